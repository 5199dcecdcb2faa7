"""Finds the few sweeps of a set that are unlike the rest, as a reference sweep among a room's positions is."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.core.rows import Complex, Mask, Real

FEWEST_POINTS = 32  # the level of a shorter sweep fades by itself, and its ripple says little
# The least gap that counts, however alike the rest are. Each is more than neighbours in one room differ by.
LEVEL_GAP_DB = 8.0
RIPPLE_GAP = math.log(2.5)
DELAY_GAP_NS = 10.0
FLAT_DB = 0.3  # any cable ripples this much, so flatter sweeps are all alike
# More sweeps than this are no misplaced files but a group, such as those in a shadow.
FEW, FEW_SHARE, MOST_SHARE = 3, 0.03, 0.25
FULL_RANGE_FROM = 12  # sweeps; fewer show only part of their range, as sites at 1, 2, 4 and 8 m do


@dataclass(frozen=True)
class Outliers:
    """`how` says in what ways they differ."""

    indices: list[int]
    how: list[str]


class Traits:
    """Keeps three numbers of each sweep: its level, its ripple about a smooth trend, and its mean delay."""

    def __init__(self, frequency_hz: Real) -> None:
        self._rows: list[tuple[int, float, float, complex]] = []
        self._judged = len(frequency_hz) >= FEWEST_POINTS
        if self._judged:
            steps_hz = np.diff(frequency_hz)
            self._step_hz = float(np.sort(steps_hz)[len(steps_hz) // 2])
            self._usual = np.flatnonzero(np.isclose(steps_hz, self._step_hz, rtol=0.01))
            self._trends = np.linalg.qr(np.vander(np.linspace(-1, 1, len(frequency_hz)), 4))[0]

    def add(self, index: int, s21: Complex) -> None:
        with np.errstate(over="ignore"):
            power = s21.real**2 + s21.imag**2
        if not (self._judged and 0 < (mean := power.mean()) < math.inf):
            return
        level_db = 10 * np.log10(power / mean + 1e-6)  # a point of zero must not be all of the ripple
        ripple_db = float(np.std(level_db - self._trends @ (level_db @ self._trends)))
        turn = complex(np.vdot(s21[self._usual + 1], s21[self._usual]) / mean)  # its angle is 2 pi * step * delay
        self._rows.append((index, 10 * math.log10(mean), max(ripple_db, FLAT_DB), turn))

    def outliers(self) -> Outliers:
        if len(self._rows) < 3:  # of two, neither is the rest
            return Outliers([], [])
        indices, level_db, ripple_db, turn = map(np.array, zip(*self._rows, strict=True))
        delay_s = np.angle(turn * turn.sum().conj()) / (2 * np.pi * self._step_hz)  # about the mean, as it wraps
        found, how = np.zeros(len(indices), bool), []
        for values, gap, lower, higher in [
            (level_db, LEVEL_GAP_DB, "{:.0f} dB weaker", "{:.0f} dB stronger"),
            (np.log(ripple_db), RIPPLE_GAP, "far less fading", "far more fading"),
            (delay_s * 1e9, DELAY_GAP_NS, "{:.0f} ns earlier", "{:.0f} ns later"),
        ]:
            if (apart := _apart(values, gap)).any():
                found |= apart
                furthest = max(values[apart] - np.median(values), key=abs)
                how.append((higher if furthest > 0 else lower).format(abs(furthest)))
        return Outliers(indices[found].tolist(), how)


def _apart(values: Real, least_gap: float) -> Mask:
    """The few values at either end that a gap parts from the rest, and one wider than all the rest's range."""
    count, rising = len(values), np.sort(values)
    few = max(min(FEW, int(MOST_SHARE * count)), int(FEW_SHARE * count), 1)
    core_range = (rising[-1 - few] - rising[few]) * max(FULL_RANGE_FROM / count, 1)
    gaps = np.flatnonzero(np.diff(rising) > max(least_gap, core_range))
    below, above = gaps[gaps < few], gaps[gaps >= count - 1 - few]
    low, high = rising[below.max() + 1] if len(below) else -np.inf, rising[above.min()] if len(above) else np.inf
    apart: Mask = (values < low) | (values > high)
    return apart if 2 * apart.sum() < count else np.zeros(count, bool)
