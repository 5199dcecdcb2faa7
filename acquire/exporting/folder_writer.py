"""Sweeps into a folder of Touchstone or CSV files, with a table of positions and a description."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acquire.exporting.array_writers import Arrays, Variable
from acquire.files.about import SIDECAR
from acquire.files.outputs import new_folder
from analysis.core.rows import Complex, Real
from analysis.core.table import spreadsheet_safe

FOLDER_FORMATS = {"touchstone": ".s2p", "csv": ".csv"}


def _write_table(path: Path, header: str, row_format: str, axis: Real, values: Complex) -> None:
    columns = (axis, values.real, values.imag) if np.iscomplexobj(values) else (axis, values)
    path.write_text(header + "\n" + (row_format + "\n") * len(axis) % tuple(np.column_stack(columns).ravel().tolist()))


def write_folder(
    out: Path, format: str, variables: dict[str, Variable], labels: Sequence[str], about: dict[str, Any], coords: Arrays
) -> None:
    """`labels` name the files that imported positions came from. `coords` become further columns of the table."""
    frequency_hz, suffix = np.asarray(variables["frequency_hz"].values), FOLDER_FORMATS[format]
    band_of = np.asarray(variables["sub_band"].values) if "sub_band" in variables else np.zeros(len(frequency_hz))
    # Other readers take a step back in frequency for noise data, so each raw sub-band gets its own file.
    bands = {f"_b{band:.0f}" if "sub_band" in variables else "": band_of == band for band in np.unique(band_of)}
    header, row_format = "frequency_hz,s21_re,s21_im", "%r,%r,%r"
    if format == "touchstone":
        header, row_format = ("! Only S21 was measured; the zeros are fillers.\n# Hz S RI R 50", "%r 0 0 %r %r 0 0 0 0")
    position_m = np.asarray(variables["position_m"].values).tolist()
    with new_folder(out) as folder, (folder / "positions.csv").open("w", newline="", encoding="utf-8") as file:

        def write_sweep(stem: str, s21: Complex) -> list[str]:
            for ending, points in bands.items():
                _write_table(folder / f"{stem}{ending}{suffix}", header, row_format, frequency_hz[points], s21[points])
            return [f"{stem}{ending}{suffix}" for ending in bands]

        (folder / SIDECAR).write_text(json.dumps(about, indent=1) + "\n")
        table = csv.writer(file)
        table.writerow(["file", "x_m", "y_m", "position", "source", *coords])
        for rows, block in variables["s21"].blocks():
            for index, s21 in enumerate(block, rows.start):
                row = [*position_m[index], index, labels[index], *(values[index].item() for values in coords.values())]
                cells = [spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in row]
                table.writerows([name, *cells] for name in write_sweep(f"p{index:05d}", s21))
        for name in variables.keys() & {"reference", "reference_path", "isolation"}:
            write_sweep(name, np.asarray(variables[name].values))
        if responses := variables.get("h"):
            delay_ns = np.asarray(variables["delay_ns"].values)
            layout = ("delay_ns,h_re,h_im", "%r,%r,%r") if responses.is_complex else ("delay_ns,h", "%r,%r")
            for rows, block in responses.blocks():
                for index, h in enumerate(block, rows.start):
                    _write_table(folder / f"p{index:05d}_impulse.csv", *layout, delay_ns, h)
