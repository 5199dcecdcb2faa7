"""Measured or generated channels for link simulators: Sionna's arrays, or a tapped or clustered delay line.

Sionna's `CIRDataset` takes paths: H(f) = sum of a exp(-j 2 pi (f - carrier) tau).
"""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from acquire.errors import SounderError
from acquire.exporting.array_writers import by_array_name, coordinates_of
from acquire.exporting.cdl import Cdl
from acquire.files import outputs
from acquire.files.about import SIDECAR
from acquire.recording.manifest import software
from analysis import Generator, Responses, Sweeps
from analysis.channel.delay_line import DelayLine, generated_delay_line, measured_delay_line
from analysis.channel.estimate import pdp_of
from analysis.channel.paths import find_paths
from analysis.core.rows import Complex, ComputedRows, Index
from analysis.diagnostics import for_json, ranked
from analysis.diagnostics.catalogue import models as entries
from analysis.mimo.matrices import matrices
from analysis.models.catalogue import from_model
from analysis.models.drawn import ANGLES, NO_CLUSTERS, Clusters, with_tail
from analysis.models.room.fit import fit_room
from analysis.pdp.decay import FRONT_FRACTION
from analysis.scan.pointings import is_scan

SIMULATOR_FORMATS = {"sionna": (".npz",), "tdl": (".csv",), "cdl": (".mat", ".json")}
TDL_COLUMNS = "delay_s,power_db,k_factor_db"
TDL = outputs.starting_with("a tapped delay line", TDL_COLUMNS)
ABOUT_TDL = outputs.starting_with("the notes of a tapped delay line", r'\{\s*"data": "tdl"')
CDL_JSON = outputs.starting_with("a clustered delay line", r'\{\s*"data": "cdl"')
RANGE_OVER_RESPONSE = 1.25  # leaves room at the end of the delay range for the front of the first pulse
NOTICED_TAIL = 0.02  # of the power: as a late tail, it holds a tenth of the delay spread
FEWEST_TAPS = 64  # a short response in a narrow band still needs that room


@dataclass(frozen=True, eq=False)
class SionnaPaths:
    """The paths' gains (N, P) or (N, R, T, P), their delays (N, P) or (P,), and what else the file holds."""

    gains: NDArray[np.complex64]
    delay_s: NDArray[np.float32]
    carrier_hz: float
    extras: dict[str, NDArray[Any]]
    warnings: tuple[str, ...] = ()

    def with_antenna_axes(self, sweeps: Sweeps) -> Self:
        """If these rows form whole matrices of one shape, each is a sample. The paths' delays must be common to all."""
        found = matrices(sweeps)
        if not found:
            return self
        is_whole = all(each.is_complete and each.rows.shape == found[0].rows.shape for each in found)
        if not is_whole or len(found) * found[0].rows.size != len(sweeps):
            return replace(self, warnings=(*self.warnings, entries.NO_ANTENNA_AXES()))
        rows = np.array([each.rows for each in found])
        extras = {name: values if name == "frequency_hz" else values[rows] for name, values in self.extras.items()}
        return replace(self, gains=self.gains[rows], extras=extras)

    def write(self, path: Path, about: str) -> None:
        """`a` is [sample, rx, rx antenna, tx, tx antenna, path, time], and `tau` [sample, rx, tx, path]."""
        count, *antennas, paths = self.gains.shape
        receiving, sending = antennas or (1, 1)
        arrays = {
            "a": self.gains.reshape(count, 1, receiving, 1, sending, paths, 1),
            "tau": np.broadcast_to(self.delay_s, (count, paths))[:, None, None],
            "carrier_hz": np.float64(self.carrier_hz),
            **self.extras,
            "about": np.array(about),
        }
        with path.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]


def paths_of_sweeps(sweeps: Sweeps) -> SionnaPaths:
    """A path for each frequency, evenly over the delay range. That gives every sweep back, at its own frequencies."""
    pdp, frequency_hz, points = pdp_of(sweeps), sweeps.frequency_hz, len(sweeps.frequency_hz)
    pdp.require_paths()
    # Simulators expect no negative delay, so there is none unless a path has one.
    start_s = pdp.start_s if np.nanmin(pdp.first_s) < 0 else max(pdp.start_s, 0.0)
    spacing_s = pdp.axis.range_s / points
    taps = math.ceil(start_s / spacing_s) + np.arange(points)
    carrier_hz, delay_s = sum(sweeps.band_hz) / 2, taps * spacing_s
    stored_s = delay_s.astype(np.float32)
    rounding_s = np.empty(points)
    rounding_s[taps % points] = stored_s - delay_s
    to_carrier = np.exp(2j * np.pi * (frequency_hz[0] - carrier_hz) * delay_s)
    gains = np.empty((len(sweeps), points), np.complex64)
    for rows, s21 in pdp.sweeps.chunks():
        # Single precision moves a path at 5 us by 0.2 ps. Its effect is taken off beforehand, to first order.
        moved = -2j * np.pi * (frequency_hz - carrier_hz) * fft.fft(fft.ifft(s21) * rounding_s)
        gains[rows] = fft.ifft(s21 - moved)[:, taps % points] * to_carrier
    extras = {"frequency_hz": frequency_hz, "position_m": sweeps.coordinates_m} | by_array_name(coordinates_of(sweeps))
    warnings = pdp.warnings(using=tuple(sweeps.coords))  # each sweep stays apart
    return SionnaPaths(gains, stored_s, carrier_hz, extras, warnings).with_antenna_axes(sweeps)


def paths_of_responses(responses: Responses, carrier_hz: float) -> SionnaPaths:
    """A path for each of a model's taps that is not zero. Channels with fewer are filled up with gains of zero."""
    to_carrier = responses.tap_gain * np.exp(-2j * np.pi * (carrier_hz - responses.carrier_hz) * responses.delay_s)
    places = {} if responses.position_m is None else {"position_m": responses.position_m}
    extras, delay_s = by_array_name(responses.coords) | places, responses.delay_s.astype(np.float32)
    if places:  # such a model fills every tap
        paths = SionnaPaths((responses.h * to_carrier).astype(np.complex64), delay_s, carrier_hz, extras)
        return paths.with_antenna_axes(_as_sweeps(responses, (carrier_hz, 2 * carrier_hz)))
    most = max(int(np.count_nonzero(responses.h, axis=1).max()), 1)
    taps = np.array([np.argsort(row == 0, kind="stable")[:most].astype(np.int32) for row in responses.h])
    gains = np.take_along_axis(responses.h, taps, axis=1) * to_carrier[taps]
    return SionnaPaths(gains.astype(np.complex64), delay_s[taps], carrier_hz, extras)


def measured_clusters(sweeps: Sweeps) -> tuple[Clusters, tuple[str, ...]]:
    """Those of the room model, with its diagnostics. A directional scan has no such model, and gives its paths."""
    if not is_scan(sweeps):
        source = from_model(fit_room(replace(sweeps, regions={})))
        assert source.clusters
        return source.clusters(), source.warnings
    found = find_paths(sweeps)
    if not found.paths:
        raise SounderError("this scan has no distinct path, so it gives no clusters")
    delay_ns, power_db, *angles = (
        np.array([getattr(path, name, None) for path in found.paths], float)
        for name in ("delay_ns", "power_db", *ANGLES)
    )
    clusters = Clusters(delay_ns - delay_ns.min(), 10 ** (power_db / 10), dict(zip(ANGLES, angles, strict=True)))
    lacking = [entries.CDL_WITHOUT_TAIL(fraction=rest)] if (rest := found.diffuse_share or 0) > NOTICED_TAIL else []
    return clusters, (*found.warnings, *lacking)


@dataclass(frozen=True)
class HandOver:
    """The files of one format. A CSV has no room for notes, so they go into `sidecar`."""

    format: str
    file: outputs.Output
    sidecar: outputs.Output | None = None

    def write_sweeps(self, sweeps: Sweeps, about: Mapping[str, Any]) -> tuple[str, ...]:
        """Returns the warnings, the sweeps' own among them."""
        about = {**about, "band_hz": sweeps.band_hz, "channels": len(sweeps)}
        if self.format == "cdl":
            return self.write_clusters(*measured_clusters(sweeps), about)
        found = paths_of_sweeps(sweeps) if self.format == "sionna" else measured_delay_line(sweeps)
        return self._write(found, about, found.warnings)

    def write_responses(
        self, responses: Responses, band_hz: tuple[float, float], about: Mapping[str, Any], warnings: Iterable[str] = ()
    ) -> tuple[str, ...]:
        """Generated channels, for use within this band. Returns the warnings, with those given."""
        about = {**about, "band_hz": band_hz, "channels": len(responses.h)}
        if self.format == "sionna":
            paths = paths_of_responses(responses, sum(band_hz) / 2)
            return self._write(paths, about, (*warnings, *paths.warnings))
        # Channels that belong to places may count their delays as the recording does, and not from the first arrival.
        line_of = generated_delay_line if responses.position_m is None else measured_delay_line
        line = line_of(_as_sweeps(responses, band_hz))
        if self.format == "cdl":  # of a model without directions
            power = 10 ** (line.power_db / 10)
            clusters = with_tail(NO_CLUSTERS, line.delay_s * 1e9, power, float(power.sum()))
            return self.write_clusters(clusters, tuple(warnings), about)
        return self._write(line, about, (*warnings, *line.warnings))

    def write_clusters(self, clusters: Clusters, warnings: Iterable[str], about: Mapping[str, Any]) -> tuple[str, ...]:
        cdl = Cdl.of(clusters)
        return self._write(cdl, about, (*warnings, entries.CDL_ASSUMED(keys=", ".join(cdl.assumed))))

    def _write(
        self, content: SionnaPaths | DelayLine | Cdl, about: Mapping[str, Any], warnings: tuple[str, ...]
    ) -> tuple[str, ...]:
        described = {"data": self.format, **about, **for_json(warnings), "software": software()}
        notes = json.dumps(described, indent=1)
        if isinstance(content, DelayLine):
            rows = zip(content.delay_s, content.power_db, content.k_factor_db, strict=True)
            self.file.write_text(TDL_COLUMNS + "\n" + "".join("{:.9g},{:.4f},{:.2f}\n".format(*row) for row in rows))
        elif isinstance(content, Cdl) and self.file.path.suffix.lower() == ".json":
            self.file.write_text(json.dumps(described | content.for_sionna(), indent=1) + "\n")
        else:
            with self.file.writing() as partial:
                (content.write_mat if isinstance(content, Cdl) else content.write)(partial, notes)
        if self.sidecar:
            self.sidecar.write_text(notes + "\n")
        return ranked(warnings)


def hand_over(format: str, out: Path, inputs: Iterable[str | Path | None]) -> HandOver:
    """Claims the files, before any work."""
    if format not in SIMULATOR_FORMATS:
        raise SounderError(f"there is no simulator format {format!r}; choose {' or '.join(SIMULATOR_FORMATS)}")
    if out.suffix.lower() not in SIMULATOR_FORMATS[format]:
        suffixes = " or ".join(SIMULATOR_FORMATS[format])
        raise SounderError(f"--format {format} needs a file with the suffix {suffixes}, not {out}")
    inputs = list(inputs)
    if format != "tdl":
        kind = CDL_JSON if out.suffix.lower() == ".json" else outputs.arrays_like({"data": format})
        return HandOver(format, outputs.claim(out, kind, inputs))
    sidecar = out.with_suffix(f".{SIDECAR}")
    return HandOver(format, outputs.claim(out, TDL, inputs), outputs.claim(sidecar, ABOUT_TDL, inputs))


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

    rows = ComputedRows((len(responses.h), len(frequency_hz)), compute)
    links = {} if responses.position_m is None else responses.coords
    return Sweeps(frequency_hz, rows, responses.position_m, coords=links)
