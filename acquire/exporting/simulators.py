"""Measured or generated channels for link simulators: Sionna's arrays, or a tapped delay line."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from acquire.errors import SounderError
from acquire.exporting.sionna_arrays import SionnaPaths, paths_of_responses, paths_of_sweeps
from acquire.files import outputs
from acquire.files.about import SIDECAR
from acquire.recording.calibrated import Processing, load_sweeps
from acquire.recording.manifest import software
from acquire.recording.reader import Recording
from analysis import Generator, Responses, Sweeps
from analysis.channel.delay_line import DelayLine, generated_delay_line, measured_delay_line
from analysis.core.sweeps import Complex, ComputedRows, Index
from analysis.pdp.decay import FRONT_FRACTION

SIMULATOR_FORMATS = {"sionna": ".npz", "tdl": ".csv"}
TDL_COLUMNS = "delay_s,power_db,k_factor_db"
TDL = outputs.starting_with("a tapped delay line", TDL_COLUMNS)
ABOUT_TDL = outputs.starting_with("the notes of a tapped delay line", r'\{\s*"data": "tdl"')
RANGE_OVER_RESPONSE = 1.25  # leaves room at the end of the delay range for the front of the first pulse
FEWEST_TAPS = 64  # a short response in a narrow band still needs that room


@dataclass(frozen=True)
class HandOver:
    """The files of one format. A CSV has no room for notes, so they go into `sidecar`."""

    format: str
    file: outputs.Output
    sidecar: outputs.Output | None = None

    def write_sweeps(self, sweeps: Sweeps, about: Mapping[str, Any]) -> tuple[str, ...]:
        """Returns the warnings, the sweeps' own among them."""
        about = {**about, "band_hz": sweeps.band_hz, "channels": len(sweeps)}
        found = paths_of_sweeps(sweeps) if self.format == "sionna" else measured_delay_line(sweeps)
        return self._write(found, about, found.warnings)

    def write_responses(
        self, responses: Responses, band_hz: tuple[float, float], about: Mapping[str, Any], warnings: Iterable[str] = ()
    ) -> tuple[str, ...]:
        """Generated channels, for use within this band. Returns the warnings, with those given."""
        about = {**about, "band_hz": band_hz, "channels": len(responses.h)}
        if self.format == "sionna":
            return self._write(paths_of_responses(responses, sum(band_hz) / 2), about, tuple(warnings))
        # Channels that belong to places may count their delays as the recording does, and not from the first arrival.
        line_of = generated_delay_line if responses.position_m is None else measured_delay_line
        line = line_of(_as_sweeps(responses, band_hz))
        return self._write(line, about, (*warnings, *line.warnings))

    def _write(
        self, content: SionnaPaths | DelayLine, about: Mapping[str, Any], warnings: tuple[str, ...]
    ) -> tuple[str, ...]:
        notes = json.dumps({"data": self.format, **about, "warnings": warnings, "software": software()}, indent=1)
        if isinstance(content, DelayLine):
            rows = zip(content.delay_s, content.power_db, content.k_factor_db, strict=True)
            self.file.write_text(TDL_COLUMNS + "\n" + "".join("{:.9g},{:.4f},{:.2f}\n".format(*row) for row in rows))
        else:
            with self.file.writing() as partial:
                content.write(partial, notes)
        if self.sidecar:
            self.sidecar.write_text(notes + "\n")
        return warnings


def hand_over(format: str, out: Path, inputs: Iterable[str | Path | None]) -> HandOver:
    """Claims the files, before any work."""
    if format not in SIMULATOR_FORMATS:
        raise SounderError(f"there is no simulator format {format!r}; choose {' or '.join(SIMULATOR_FORMATS)}")
    if out.suffix.lower() != SIMULATOR_FORMATS[format]:
        raise SounderError(f"--format {format} needs a file with the suffix {SIMULATOR_FORMATS[format]}, not {out}")
    inputs = list(inputs)
    if format == "sionna":
        return HandOver(format, outputs.claim(out, outputs.arrays_like({"data": format}), inputs))
    sidecar = out.with_suffix(f".{SIDECAR}")
    return HandOver(format, outputs.claim(out, TDL, inputs), outputs.claim(sidecar, ABOUT_TDL, inputs))


def export_for_simulator(recording: Recording, out: Path, format: str, processing: Processing) -> Sweeps:
    """Returns the sweeps, with every warning of the export. Those with non-finite values are left out."""
    files = hand_over(format, out, [recording.path])
    sweeps = load_sweeps(recording, processing)
    return replace(sweeps, warnings=files.write_sweeps(sweeps, {"source": sweeps.source}))


def widest_band(source: Generator) -> tuple[float, float]:
    """The model's band, or as much of its middle as its taps resolve."""
    start_hz, stop_hz = source.band_hz
    spare_hz = max(stop_hz - start_hz - source.widest_hz, 0.0) / 2
    return start_hz + spare_hz, stop_hz - spare_hz


def _as_sweeps(responses: Responses, band_hz: tuple[float, float]) -> Sweeps:
    """On a step so fine that no echo wraps round, and what precedes zero delay counts as the first pulse's front."""
    range_s = RANGE_OVER_RESPONSE * float(max(responses.delay_s[-1], -responses.delay_s[0] / FRONT_FRACTION))
    frequency_hz = np.linspace(*band_hz, max(math.ceil(range_s * (band_hz[1] - band_hz[0])), FEWEST_TAPS) + 1)

    def compute(rows: Index) -> Complex:
        some = Responses(responses.delay_s, responses.h[rows], responses.carrier_hz, responses.tap_gain)
        return some.transfer_functions(frequency_hz)

    return Sweeps(frequency_hz, ComputedRows((len(responses.h), len(frequency_hz)), compute), responses.position_m)
