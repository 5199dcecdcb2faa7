"""First arrivals, the moments of profiles, and the delays on which the sweeps are aligned.

A sample is above the threshold if it is within so many decibels of the peak, and exceeds the noise's detection
threshold (ITU-R P.1407). Delays here are in samples of a profile.
"""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft

from analysis.core.sweeps import Index, Mask, Real
from analysis.pdp.transform import DelayAxis, rolled, window_weights

DEFAULT_THRESHOLD_DB = 25.0
SIDELOBE_MARGIN = 3.0  # the sidelobes of several paths add up
SIDELOBE_REACH_CELLS = 64  # even without a window they are 46 dB down there
NOTICEABLY_WIDER = 1.1  # fading alone changes a mean profile's delay spread by less than a tenth


@dataclass(frozen=True, eq=False)
class Arrivals:
    """A value (N,) for each profile, which is read once round from the sample `start`. `level` is its threshold.

    `onset` and `last` are the first and last samples above it; `first` and `strongest` are peaks. `energy`, `centre`
    and `spread` are the moments of what is above it. All delays but `start` are NaN where nothing is.
    """

    start: Index
    peak: Real
    level: Real
    onset: Real
    first: Real
    strongest: Real
    last: Real
    energy: Real
    centre: Real
    spread: Real

    @classmethod
    def of(cls, power: Real, level: Real, start: Index, axis: DelayAxis, window: str) -> Self:
        """Of profiles (N, M)."""
        power, at = rolled(power, start), np.arange(axis.samples, dtype=float)
        above = power > level[:, None]
        thresholded = power * above
        energy = thresholded.sum(axis=1)
        origin, divisor = np.where(energy > 0, start, np.nan), np.where(energy > 0, energy, np.nan)
        centre = thresholded @ at / divisor
        strongest = power.argmax(axis=1)
        return cls(
            start=start,
            peak=power.max(axis=1),
            level=level,
            onset=origin + above.argmax(axis=1),
            first=origin + _interpolated(power, _first_peaks(power, above, _sidelobes(window, axis))),
            strongest=origin + _interpolated(power, strongest),
            last=origin + axis.samples - 1 - above[:, ::-1].argmax(axis=1),
            energy=energy,
            centre=origin + centre,
            spread=np.sqrt(np.maximum(thresholded @ at**2 / divisor - centre**2, 0.0)),
        )

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def pooled_spread(self, alignment: Real) -> float:
        """The RMS delay spread of all profiles together, each moved by its `alignment`. NaN leaves one out."""
        rows = np.isfinite(self.first + alignment)
        weights, excess = self.energy[rows] / self.energy[rows].sum(), (self.centre - alignment)[rows]
        return float(np.sqrt(weights @ (self.spread[rows] ** 2 + (excess - weights @ excess) ** 2)))


def _first_peaks(power: Real, above: Mask, skirt: Real) -> Index:
    """In each profile, the first peak `above` that is no sidelobe of a later one; failing that, the highest."""
    is_peak = above.copy()
    is_peak[:, 1:] &= power[:, 1:] >= power[:, :-1]
    is_peak[:, :-1] &= power[:, :-1] > power[:, 1:]
    first, rows = power.argmax(axis=1), np.arange(len(power))
    while len(rows := rows[is_peak[rows].any(axis=1)]):
        at = is_peak[rows].argmax(axis=1)
        later = power[rows[:, None], np.minimum(at[:, None] + np.arange(len(skirt)), power.shape[1] - 1)]
        is_path = power[rows, at] > (later * skirt).max(axis=1)
        first[rows[is_path]], is_peak[rows, at] = at[is_path], False
        rows = rows[~is_path]
    return np.asarray(first)


def _interpolated(power: Real, at: Index) -> Real:
    """Peaks to a fraction of a sample, by a parabola through three logarithms. One at a gate's edge stays there."""
    three = np.take_along_axis(power, (at[:, None] + [-1, 0, 1]) % power.shape[1], axis=1)
    before, top, after = np.log(np.maximum(three, 1e-300)).T
    offset = np.clip(0.5 * (before - after) / np.minimum(before - 2 * top + after, -1e-12), -0.5, 0.5)
    return np.asarray(at + offset * three.all(axis=1))


@lru_cache(maxsize=8)
def _sidelobes(window: str, axis: DelayAxis) -> Real:
    """How strong, relative to a path, its sidelobes can be at each distance in samples."""
    pulse = fft.ifft(window_weights(window, axis.points), axis.samples, norm="forward")
    kernel = np.abs(pulse[: axis.samples // 2]) ** 2
    kernel[: np.argmax(np.diff(kernel) > 0)] = 0  # the main lobe
    envelope = np.maximum.accumulate(kernel[::-1])[::-1]
    return np.asarray(SIDELOBE_MARGIN * envelope[: round(SIDELOBE_REACH_CELLS * axis.cell)])


def alignment_delays(arrivals: Arrivals, axis: DelayAxis) -> Real:
    """The delay (N,) on which each sweep is aligned: its first arrival, unless that marks different paths.

    A weak early path that only some sweeps pass makes the aligned profiles wider than the sweeps themselves. Then
    the sweeps that disagree with the majority get the majority's first arrival: either at the same delay, or
    equally far before their strongest path, whichever gives the narrower mean profile.
    """
    first = arrivals.first
    if np.isfinite(first).sum() < 2:
        return first
    repaired = []
    for reference in (0 * first, arrivals.strongest):
        usual = reference + np.nanquantile(first - reference, 0.5, method="higher")
        repaired.append(np.where(np.abs(first - usual) > axis.pulse, usual, first))
    best = min(repaired, key=arrivals.pooled_spread)
    return best if arrivals.pooled_spread(first) > NOTICEABLY_WIDER * arrivals.pooled_spread(best) else first
