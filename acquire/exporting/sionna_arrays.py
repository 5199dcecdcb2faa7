"""Channels as Sionna's `CIRDataset` takes them: H(f) = sum of a exp(-j 2 pi (f - carrier) tau)."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from acquire.exporting.coordinate_arrays import by_array_name
from analysis import Responses, Sweeps
from analysis.pdp.estimating import estimate_pdp


@dataclass(frozen=True, eq=False)
class SionnaPaths:
    """The paths' gains (N, P), their delays (N, P) or (P,), and what else the file holds."""

    gains: NDArray[np.complex64]
    delay_s: NDArray[np.float32]
    carrier_hz: float
    extras: dict[str, NDArray[Any]]
    warnings: tuple[str, ...] = ()

    def write(self, path: Path, about: str) -> None:
        """`a` is [sample, rx, rx antenna, tx, tx antenna, path, time], and `tau` [sample, rx, tx, path]."""
        count, paths = self.gains.shape
        arrays = {
            "a": self.gains.reshape(count, 1, 1, 1, 1, paths, 1),
            "tau": np.broadcast_to(self.delay_s, (count, paths))[:, None, None],
            "carrier_hz": np.float64(self.carrier_hz),
            **self.extras,
            "about": np.array(about),
        }
        with path.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]


def paths_of_sweeps(sweeps: Sweeps) -> SionnaPaths:
    """A path for each frequency, evenly over the delay range. That gives every sweep back, at its own frequencies."""
    pdp, frequency_hz, points = estimate_pdp(sweeps), sweeps.frequency_hz, len(sweeps.frequency_hz)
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
    extras = {"frequency_hz": frequency_hz, "position_m": sweeps.coordinates_m} | by_array_name(sweeps.coords)
    return SionnaPaths(
        gains, stored_s, carrier_hz, extras, pdp.warnings(using=tuple(sweeps.coords))
    )  # each sweep stays apart


def paths_of_responses(responses: Responses, carrier_hz: float) -> SionnaPaths:
    """A path for each of a model's taps that is not zero. Channels with fewer are filled up with gains of zero."""
    most = max(int(np.count_nonzero(responses.h, axis=1).max()), 1)
    taps = np.array([np.argsort(row == 0, kind="stable")[:most].astype(np.int32) for row in responses.h])
    to_carrier = np.exp(-2j * np.pi * (carrier_hz - responses.carrier_hz) * responses.delay_s)
    gains = np.take_along_axis(responses.h, taps, axis=1) * (responses.tap_gain * to_carrier)[taps]
    extras = by_array_name(responses.coords) | (
        {} if responses.position_m is None else {"position_m": responses.position_m}
    )
    return SionnaPaths(gains.astype(np.complex64), responses.delay_s.astype(np.float32)[taps], carrier_hz, extras)
