"""Blockages: the times in which the first path of a link is much weaker than it is when nothing is in its way.

With the path's amplitude g(t) and its unblocked level G, the loss is L(t) = 20 lg(G / g). A blockage is a dip of L
that reaches `BLOCKED_DB`, and that the scatter of g does not explain. Its depth is the loss at its floor, and it
lasts while L exceeds half of that.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from analysis.core.rows import Index, Real

BLOCKED_DB = 3.0  # the usual threshold of blockage studies; a dip ends when it has recovered to half of this
FALSE_ALARM = 0.002  # the chance that a still series shows a blockage, however long it is
MEDIAN_STEP = 0.9539  # the median of |x1 - x2| for two independent unit Gaussians
MEDIAN_EFFICIENCY = 0.3  # a deviation from that median is as good as one from this fraction of the samples
LEVEL_SIGMAS = 2.0  # samples this near the unblocked level belong to it, and not to the skirts of a dip


@dataclass(frozen=True)
class Blockage:
    """`rows` are the sweeps within it. `is_cut`: it meets an end of its stretch. `floor_power` is without the noise.

    `unblocked` is the amplitude that its depth counts from.
    """

    start_s: float
    duration_s: float
    depth_db: float
    rows: Index
    is_cut: bool
    floor_power: float
    unblocked: float


def blockages(time_s: Real, amplitude: Real, noise: float, stretches: list[Index], tested: int) -> list[Blockage]:
    """Of one link's amplitudes (N,), whose noise has this power. Dips are sought within each unbroken stretch.

    `tested` counts the sweeps of all links, over which the chance of a false alarm is shared.
    """
    deviation = scatter(amplitude)
    level = _unblocked(amplitude, deviation)
    sigmas = -special.stdtrit(max(MEDIAN_EFFICIENCY * len(amplitude), 1), FALSE_ALARM / tested)
    found = []
    for stretch in stretches:
        dips, _ = ndimage.label(amplitude[stretch] < level * 10 ** (-BLOCKED_DB / 2 / 20))
        for (dip,) in ndimage.find_objects(dips):
            deficit = level - amplitude[stretch[dip]]
            is_significant = max(deficit.max(), deficit.sum() / math.sqrt(len(deficit))) > sigmas * deviation
            if is_significant and (one := _measured(time_s, amplitude, stretch, dip, level, noise)):
                found.append(one)
    return found


def scatter(amplitude: Real) -> float:
    """The standard deviation from sweep to sweep, by the median step, which a blockage's few edges do not move."""
    return float(np.median(np.abs(np.diff(amplitude)))) / MEDIAN_STEP


def _unblocked(amplitude: Real, deviation: float) -> float:
    """The highest level at which the link dwells, by mean shift from the top. It may be blocked most of the time."""
    level = float(ndimage.median_filter(amplitude, 3, mode="mirror").max())
    coarse = level * (1 - 10 ** (-BLOCKED_DB / 20))
    for width in (coarse, min(LEVEL_SIGMAS * deviation, coarse)):
        for _ in amplitude:
            near = amplitude[np.abs(amplitude - level) <= width]
            if not len(near) or level == (level := float(np.median(near))):
                break
    return level


def _measured(time_s: Real, amplitude: Real, stretch: Index, dip: slice, level: float, noise: float) -> Blockage | None:
    within = amplitude[stretch[dip]]
    deep = np.flatnonzero(within <= math.sqrt(level * ndimage.median_filter(within, 3).min()))
    plateau = within[deep[len(deep) // 3 : len(deep) - len(deep) // 3]]  # the floor of a round dip as of a flat one
    # Only the noise in quadrature with the path raises the median.
    floor_power = max(float(np.median(plateau**2)) - noise / 2, noise / math.sqrt(len(plateau)), 1e-30 * level**2)
    depth_db = 10 * math.log10(level**2 / floor_power)
    if depth_db < BLOCKED_DB:
        return None
    loss_db = 20 * np.log10(level / np.maximum(amplitude[stretch], 1e-15 * level))
    half_db = min(depth_db, loss_db[dip].max()) / 2
    # The span whose loss exceeds that by most in sum: a single noisy sample beside it then moves no edge.
    excess = np.append(0, np.cumsum(loss_db[dip] - half_db))
    stop = int(np.argmax(excess - np.minimum.accumulate(excess)))
    first, last = dip.start + int(excess[:stop].argmin()), dip.start + stop - 1

    def crossing_s(inside: int, outside: int) -> float:
        if not 0 <= outside < len(stretch):
            return float(time_s[stretch[inside]])
        return float(np.interp(half_db, loss_db[[outside, inside]], time_s[stretch[[outside, inside]]]))

    start_s, stop_s = crossing_s(first, first - 1), crossing_s(last, last + 1)
    is_cut = first == 0 or last == len(stretch) - 1
    return Blockage(start_s, stop_s - start_s, depth_db, stretch[first : last + 1], is_cut, floor_power, level)
