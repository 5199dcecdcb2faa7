"""Sudden, lasting steps in the positions' errors, taken in the order of measuring.

The wavefront was fitted to the same positions and hides most of a step, so both are fitted together.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from analysis.core.sweeps import Real

SIGMAS = 6.0  # chance reaches this at none of ten thousand positions, and real errors have heavier tails
SHORTEST_RUN = 3  # fewer positions in a row are wrong by themselves
NEIGHBOURS = 4  # on each side of a step, which must show half of it
MOST_STEPS = 8
MEDIAN_DEVIATIONS = 0.6745  # the median size of a normal error


@dataclass(frozen=True, eq=False)
class StepFit:
    """`error_m` (N,) as a sum of the `smooth` columns (N, P) and of steps no smaller than `smallest_m`.

    Other waves give `alike` neighbouring positions much the same error.
    """

    error_m: Real
    smooth: Real
    smallest_m: float
    alike: float

    def steps(self, starts: list[int]) -> Real:
        return np.asarray(np.arange(len(self.error_m))[:, None] >= np.array(starts, int), float)

    def with_steps(self, starts: list[int]) -> tuple[Real, Real, float]:
        """Least squares without the outliers: the steps' sizes, what is left, and its scatter."""
        columns, kept = np.c_[self.smooth, self.steps(starts)], np.ones(len(self.error_m), bool)
        free_share = max(len(columns) - columns.shape[1], 1) / len(columns)
        for _ in range(3):
            coefficients = np.linalg.lstsq(columns[kept], self.error_m[kept], rcond=None)[0]
            left_m = self.error_m - columns @ coefficients
            scatter_m = float(np.median(np.abs(left_m))) / MEDIAN_DEVIATIONS / math.sqrt(free_share)
            kept = np.abs(left_m) <= max(SIGMAS * scatter_m, self.smallest_m)
        return coefficients[self.smooth.shape[1] :], left_m, scatter_m

    def starts(self) -> list[int]:
        """Where steps begin. One step hides another, so the likeliest are all taken before any is judged."""
        starts: list[int] = []
        while len(starts) < min(MOST_STEPS, len(self.error_m) // (2 * SHORTEST_RUN)):
            gain = self._gain_of_a_step(starts)
            if not gain.any():
                break
            starts = sorted([*starts, int(gain.argmax())])
        while starts and (evidence := self._evidence(starts)).min() < 1:
            del starts[int(evidence.argmin())]
        return starts

    def _gain_of_a_step(self, starts: list[int]) -> Real:
        """By how much one more step at each place would lower the sum of squares."""
        _, left_m, scatter_m = self.with_steps(starts)
        steady_m = ndimage.median_filter(left_m, 2 * SHORTEST_RUN - 1, mode="mirror")
        left_m = np.where(np.abs(left_m - steady_m) > max(SIGMAS * scatter_m, self.smallest_m), steady_m, left_m)
        basis, place = np.linalg.qr(np.c_[self.smooth, self.steps(starts)])[0], np.arange(len(left_m))
        overlap_m = np.cumsum((left_m - basis @ (basis.T @ left_m))[::-1])[::-1]
        not_mimicked = len(place) - place - np.sum(np.cumsum(basis[::-1], axis=0)[::-1] ** 2, axis=1)
        is_free = np.abs(place[:, None] - [0, len(place), *starts]).min(axis=1) >= SHORTEST_RUN
        return np.asarray(np.where(is_free, overlap_m**2 / np.maximum(not_mimicked, 0.1), 0.0))

    def _evidence(self, starts: list[int]) -> Real:
        """For each step, 1 or more if it is large, sure and sudden. Another wave makes errors that swell and fade."""
        sizes_m, left_m, scatter_m = self.with_steps(starts)
        columns = np.c_[self.smooth, self.steps(starts)]
        deviation_m = scatter_m * np.sqrt(self.alike * np.diag(np.linalg.pinv(columns.T @ columns))[-len(starts) :])
        size = np.abs(sizes_m) / np.maximum(SIGMAS * deviation_m, self.smallest_m)
        left_jump_m = np.array(
            [np.median(left_m[at:][:NEIGHBOURS]) - np.median(left_m[:at][-NEIGHBOURS:]) for at in starts]
        )
        shown_share = 1 + left_jump_m / (sizes_m + 1e-300)
        return np.asarray(np.minimum(size, 2 * shown_share))
