"""A recording, or generated channels, in other tools' formats."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from acquire.errors import SounderError
from acquire.exporting.array_writers import Variable, array_format, write_arrays
from acquire.files.outputs import new_folder
from acquire.files.text import spreadsheet_safe
from acquire.processing.stitch import reference_at
from acquire.recording.calibrated import LazyRows, Processing, choose_positions, load_sweeps, opened, raw_rows
from acquire.recording.manifest import software
from acquire.recording.reader import Recording, Visit
from analysis import Responses, Sweeps, complex_envelope, impulse_response
from analysis.sweeps import Complex, Real

Data = Literal["calibrated", "raw", "impulse", "envelope"]
FOLDER_FORMATS = {"touchstone": ".s2p", "csv": ".csv"}


def export(
    recording: str | Path | Recording,
    out: str | Path,
    *,
    data: Data = "calibrated",
    format: str | None = None,
    processing: Processing | None = None,
    window: str = "hann",
) -> Sweeps:
    """Every position is written, also one with non-finite values. Returns the sweeps, for their warnings.

    A window cannot be undone, so `impulse` and `envelope` add responses to the calibrated sweeps.
    """
    recording, out = opened(recording), Path(out)
    if data not in ("calibrated", "raw", "impulse", "envelope"):
        raise SounderError(f"the data to export is calibrated, raw, impulse or envelope, not {data!r}")
    if format not in FOLDER_FORMATS:
        try:
            format = array_format(out, format)
        except SounderError:
            raise SounderError(
                "export to a .npz, .mat or .nc file, or to a folder with --format touchstone or csv"
            ) from None
    processing = processing or Processing()
    if data == "raw" and processing != Processing(exclude=processing.exclude):
        raise SounderError("raw sweeps are exported as measured, so processing options do not apply")
    sweeps = load_sweeps(recording, processing, visits=recording.positions)
    visits = choose_positions(recording, processing, recording.positions).visits
    variables = _raw(recording, visits) if data == "raw" else _calibrated(sweeps)
    variables["position_m"] = Variable(sweeps.coordinates_m, ("position", "axis"), "m")
    if data in ("impulse", "envelope"):
        transform = impulse_response if data == "impulse" else complex_envelope
        delay_s = transform(sweeps.frequency_hz, sweeps.s21[:1], window)[0]
        variables["delay_ns"] = Variable(delay_s * 1e9, ("delay_ns",), "ns")
        variables["h"] = Variable(_Mapped(sweeps, transform, window), ("position", "delay_ns"))
    if format in FOLDER_FORMATS:
        _write_folder(out, format, variables, [visit.label for visit in visits])
    else:
        about: dict[str, Any] = {"data": data, "window": window if "h" in variables else None, "software": software()}
        about |= {"source": sweeps.source, "warnings": sweeps.warnings}
        write_arrays(out, variables, json.dumps(about), format)
    return sweeps


class _Mapped:
    """The responses of a slice of sweeps, computed when asked for."""

    def __init__(self, sweeps: Sweeps, transform: Any, window: str) -> None:
        self._sweeps, self._transform, self._window = sweeps, transform, window

    def __len__(self) -> int:
        return len(self._sweeps)

    def __getitem__(self, rows: slice) -> Any:
        return self._transform(self._sweeps.frequency_hz, self._sweeps.s21[rows], self._window)[1]


def _calibrated(sweeps: Sweeps) -> dict[str, Variable]:
    return {
        "frequency_hz": Variable(sweeps.frequency_hz, ("frequency_hz",), "Hz"),
        "s21": Variable(sweeps.s21, ("position", "frequency_hz")),
    }


def _raw(recording: Recording, visits: Sequence[Visit]) -> dict[str, Variable]:
    """The sub-bands end to end, with what is needed to calibrate them: s21 / reference * reference_path."""
    axes = recording.axes
    frequency_hz, along = np.concatenate(axes), ("frequency_hz",)
    rows = LazyRows(visits, len(frequency_hz), lambda some: raw_rows(recording, some))
    variables = {
        "frequency_hz": Variable(frequency_hz, along, "Hz"),
        "sub_band": Variable(np.repeat(np.arange(len(axes)), list(map(len, axes))), along),
        "s21": Variable(rows, ("position", *along)),
    }
    if reference := recording.sweeps(recording.reference):
        variables["reference"] = Variable(np.concatenate([reference_at(axis, reference) for axis in axes]), along)
        variables["reference_path"] = Variable(recording.manifest.calibration.reference_path(frequency_hz), along)
    return variables


def _write_table(path: Path, header: str, row_format: str, axis: Real, values: Complex) -> None:
    columns = (axis, values.real, values.imag) if np.iscomplexobj(values) else (axis, values)
    path.write_text(header + "\n" + (row_format + "\n") * len(axis) % tuple(np.column_stack(columns).ravel().tolist()))


def _write_folder(out: Path, format: str, variables: dict[str, Variable], labels: Sequence[str]) -> None:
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

        table = csv.writer(file)
        table.writerow(["file", "x_m", "y_m", "position", "source"])
        for rows, block in variables["s21"].blocks():
            for index, s21 in enumerate(block, rows.start):
                for name in write_sweep(f"p{index:05d}", s21):
                    table.writerow([name, *position_m[index], index, spreadsheet_safe(labels[index])])
        for name in variables.keys() & {"reference", "reference_path"}:
            write_sweep(name, np.asarray(variables[name].values))
        if responses := variables.get("h"):
            delay_ns = np.asarray(variables["delay_ns"].values)
            layout = ("delay_ns,h_re,h_im", "%r,%r,%r") if responses.is_complex else ("delay_ns,h", "%r,%r")
            for rows, block in responses.blocks():
                for index, h in enumerate(block, rows.start):
                    _write_table(folder / f"p{index:05d}_impulse.csv", *layout, delay_ns, h)


def save_responses(out: str | Path, responses: Responses, about: dict[str, Any]) -> None:
    variables = {
        "delay_ns": Variable(np.round(responses.delay_s * 1e9, 12), ("delay_ns",), "ns"),
        "h": Variable(responses.h, ("channel", "delay_ns")),
        "carrier_hz": Variable(np.array([responses.carrier_hz]), ("one",), "Hz"),
        "tap_gain": Variable(np.array([responses.tap_gain]), ("one",)),
    }
    write_arrays(Path(out), variables, json.dumps(about | {"software": software()}))


def save_transfer_functions(out: str | Path, frequency_hz: Real, s21: Complex, about: dict[str, Any]) -> None:
    write_arrays(Path(out), _calibrated(Sweeps(frequency_hz, s21)), json.dumps(about | {"software": software()}))
