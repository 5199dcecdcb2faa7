"""First arrivals, the moments of profiles, and the delays on which the sweeps are aligned.

A sample is above the threshold if it is within so many decibels of the peak, and exceeds the noise's detection
threshold (ITU-R P.1407). Delays here are in samples of a profile.
"""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Self

import numpy as np

from analysis.core.rows import Index, Mask, Real
from analysis.pdp.transform import DelayAxis, pulse_power, rolled

DEFAULT_THRESHOLD_DB = 25.0
SIDELOBE_MARGIN = 3.0  # the sidelobes of several paths add up
SIDELOBE_REACH_CELLS = 64  # even without a window they are 46 dB down there
JITTER = 1.02  # less is not worth a departure from the first arrivals
NOTICEABLY_WIDER = 1.1  # fading alone changes a mean profile's delay spread by less than a tenth


@dataclass(frozen=True, eq=False)
class Arrivals:
    """A value (N,) for each profile, which is read once round from the sample `start`. `level` is its threshold.

    `onset` and `last` are the first and last samples above it; `first` and `strongest` are peaks. `energy`, `centre`
    and `spread` are the moments of what is above it. `slow_rise` is how much longer than a lone path the
    profile takes from the threshold to its first peak. All delays but `start` are NaN where nothing is above it.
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
    slow_rise: Real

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
        first_peak, onset = _first_peaks(power, above, _sidelobes(window, axis)), above.argmax(axis=1)
        first, depth = (
            _interpolated(power, first_peak),
            level / np.maximum(power[np.arange(len(power)), first_peak], 1e-300),
        )
        main_lobe = _main_lobe(window, axis)
        front = np.interp(-np.sqrt(depth), -np.sqrt(main_lobe), np.arange(len(main_lobe)))
        return cls(
            start=start,
            peak=power.max(axis=1),
            level=level,
            onset=origin + onset,
            first=origin + first,
            strongest=origin + _interpolated(power, strongest),
            last=origin + axis.samples - 1 - above[:, ::-1].argmax(axis=1),
            energy=energy,
            centre=origin + centre,
            spread=np.sqrt(np.maximum(thresholded @ at**2 / divisor - centre**2, 0.0)),
            slow_rise=np.where(energy > 0, first - onset + 0.5 - front, np.nan),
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
def _main_lobe(window: str, axis: DelayAxis) -> Real:
    """The power of a lone path, from its peak to its first null."""
    kernel = pulse_power(window, axis)[: axis.samples // 2]
    return kernel[: np.argmax(np.diff(kernel) > 0) + 1]


@lru_cache(maxsize=8)
def _sidelobes(window: str, axis: DelayAxis) -> Real:
    """How strong, relative to a path, its sidelobes can be at each distance in samples."""
    kernel = pulse_power(window, axis)[: axis.samples // 2].copy()
    kernel[: len(_main_lobe(window, axis)) - 1] = 0
    envelope = np.maximum.accumulate(kernel[::-1])[::-1]
    return np.asarray(SIDELOBE_MARGIN * envelope[: round(SIDELOBE_REACH_CELLS * axis.cell)])


def alignment_delays(arrivals: Arrivals, axis: DelayAxis) -> Real:
    """The delay (N,) on which each sweep is aligned: its first arrival, unless that marks different paths.

    A weak early path that only some sweeps pass makes the aligned profiles wider than the sweeps themselves. Then
    the sweeps that disagree with the majority get the majority's first arrival: either at the same delay, or
    equally far before their strongest path, whichever gives the narrower mean profile.

    Without a steady first path, fading moves the first peak by about a cell. Where aligning on that only widens the
    profile, all sweeps get the mean first arrival.
    """
    first = arrivals.first
    if np.isfinite(first).sum() < 2:
        return first
    repaired = []
    for reference in (0 * first, arrivals.strongest):
        usual = reference + np.nanquantile(first - reference, 0.5, method="higher")
        repaired.append(np.where(np.abs(first - usual) > axis.pulse, usual, first))
    best = min(repaired, key=arrivals.pooled_spread)
    if (
        arrivals.pooled_spread(first) > NOTICEABLY_WIDER * arrivals.pooled_spread(best)
        and (best != first)[np.isfinite(first)].any()
    ):
        return best
    common = 0 * first + np.nanmean(first)
    is_fading = np.nanmax(np.abs(first - common)) <= axis.pulse
    return common if is_fading and arrivals.pooled_spread(first) > JITTER * arrivals.pooled_spread(common) else first
