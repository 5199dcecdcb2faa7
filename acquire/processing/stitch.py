"""Raw sub-band sweeps to one calibrated sweep."""

from collections.abc import Sequence

import numpy as np

from acquire.errors import SounderError
from acquire.processing.calibration import Calibration
from analysis.core.rows import Complex, Real
from drivers import Sweep

SAME_FRACTION_OF_STEP = 0.005  # two frequencies this close are one, rounded differently


def _tolerance_hz(axes: Sequence[Real]) -> float:
    steps = [np.diff(axis).min() for axis in axes if len(axis) > 1]
    return float(SAME_FRACTION_OF_STEP * min(steps)) if steps else 1.0


def same_axis(first: Real, second: Real) -> bool:
    return len(first) == len(second) and (
        np.array_equal(first, second) or np.abs(first - second).max() <= _tolerance_hz([first])
    )


def joined(sweeps: Sequence[Sweep]) -> Complex:
    return np.concatenate([sweep.s21 for sweep in sweeps], dtype=complex)


class Stitcher:
    """Merges sub-bands that lie end to end in the last dimension. A point measured twice is averaged."""

    def __init__(self, axes: Sequence[Real]) -> None:
        every = np.concatenate(axes)
        order = np.argsort(every, kind="stable")
        self.tolerance_hz = _tolerance_hz(axes)
        new = np.diff(every[order], prepend=-np.inf) > self.tolerance_hz
        self._first, self._again = order[new], order[~new]
        self._seam = (np.cumsum(new) - 1)[~new]
        self._shared, repeats = np.unique(self._seam, return_counts=True)
        self._counts = 1 + repeats
        self.frequency_hz: Real = every[self._first]
        self.seams_hz: Real = np.unique([axis[0] for axis in axes])[1:]

    def merge(self, values: Complex) -> Complex:
        merged = values[..., self._first]
        np.add.at(merged.T, self._seam, values[..., self._again].T)
        merged[..., self._shared] /= self._counts
        return merged

    def disagreement(self, values: Complex) -> Real:
        """How far apart the measurements of each shared point are."""
        return np.asarray(np.abs(values[..., self._again] - values[..., self._first[self._seam]]))


class Calibrator:
    """The response and isolation calibration: H = (M - I) / (R - I) * A * C.

    M is the raw sweep, R the reference sweep, and A * C the known parts of the reference path. I is the isolation
    sweep, the analyser's crosstalk, which adds to M and R alike; without one it is 0. Without a reference, H = M.
    """

    def __init__(
        self,
        axes: Sequence[Real],
        reference: Sequence[Sweep],
        calibration: Calibration,
        isolation: Sequence[Sweep] = (),
    ) -> None:
        self.stitcher = Stitcher(axes)
        self.crosstalk = np.concatenate([reference_at(axis, isolation) for axis in axes]) if isolation else None
        self.factor: Complex = np.ones(sum(map(len, axes)), complex)
        if reference:
            measured = self._without_crosstalk(np.concatenate([reference_at(axis, reference) for axis in axes]))
            if not (np.isfinite(measured).all() and measured.all()):
                raise SounderError("the reference sweep is zero or not finite at some frequency; take it again")
            self.factor = calibration.reference_path(np.concatenate(axes)) / measured

    def sub_bands(self, raw: Complex) -> Complex:
        """H of the sub-bands, which lie end to end in `raw` and stay so."""
        return self._without_crosstalk(raw) * self.factor

    def calibrated(self, raw: Complex) -> Complex:
        """H on the stitched axis."""
        with np.errstate(invalid="ignore"):  # a non-finite value stays one, and is flagged elsewhere
            return self.stitcher.merge(self.sub_bands(raw))

    def _without_crosstalk(self, raw: Complex) -> Complex:
        return raw if self.crosstalk is None else raw - self.crosstalk


def reference_at(axis: Real, reference: Sequence[Sweep]) -> Complex:
    """The reference of the same sub-band, or else its values at the same frequencies. Never interpolated."""
    if same := [sweep.s21 for sweep in reference if same_axis(sweep.frequency_hz, axis)]:
        return np.asarray(np.mean(same, axis=0, dtype=complex))
    whole = Stitcher([sweep.frequency_hz for sweep in reference])
    at = np.searchsorted(whole.frequency_hz, axis - whole.tolerance_hz).clip(max=len(whole.frequency_hz) - 1)
    missing = np.abs(whole.frequency_hz[at] - axis) > whole.tolerance_hz
    if missing.any():
        raise SounderError(
            f"the reference has no point at {axis[missing][0] / 1e9:g} GHz, in the sub-band from "
            f"{axis[0] / 1e9:g} to {axis[-1] / 1e9:g} GHz; it must be measured at the sweeps' frequencies"
        )
    return np.asarray(whole.merge(joined(reference))[at])
