"""The diffuse power around a delay, and how far over it a peak must be to count as a path.

The tail, not the noise, makes false paths. Its level is read from the residual on both sides of the peak, and the
threshold allows for the error of that reading, as in a radar's constant false alarm rate.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from analysis.core.sweeps import Real

LOOKS_FOR_LEVEL = 100  # independent values on each side: the level is then known to a tenth
WINDOW_DECAYS = 2.0  # a tail is taken as exponential for no longer than this
FEWEST_CELLS = 8  # on a side, however fast the tail decays
OUTLIER_CHANCE = 1e-3  # a value this rare is another path, and no part of the level
TYPICAL_CELLS = 33  # a running median of this length ignores paths, and follows any tail


@dataclass(frozen=True)
class Level:
    """A mean power, and the number of independent values that it rests on."""

    power: float
    looks: float


def typical(profile: Real, per_cell: float) -> Real:
    """The profile's running median."""
    return np.asarray(ndimage.median_filter(profile, round(TYPICAL_CELLS * per_cell) | 1, mode="reflect"))


def median(values: Real) -> float:
    """Of a few hundred finite values, on which `np.median` spends most of its time checking."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def without_outliers(power: Real, looks: float) -> Real:
    """The values, each a mean of `looks` exponential ones, that belong to their own bulk."""
    limit = max(special.gammainccinv(looks, OUTLIER_CHANCE) / special.gammainccinv(looks, 0.5), 2.0)
    return power[power <= limit * median(power)]


def level_at(profile: Real, at: int, per_cell: float, decay: float, looks: float, fewest_cells: float = 1.0) -> Level:
    """The level at sample `at` of a profile whose values average `looks`, and are NaN where they say nothing.

    Each side is corrected for the tail's decay, and the higher one counts: a tail may begin at any delay.
    """
    longest = max(WINDOW_DECAYS * decay, FEWEST_CELLS * per_cell)
    reach = math.ceil(min(max(LOOKS_FOR_LEVEL / looks, fewest_cells) * per_cell, longest))
    if at + reach / 2 > len(profile):  # the earlier side must stand alone, and may be noise, which does not decay
        decay = math.inf
    sides = []
    for first, last in ((at - reach, at), (at, at + reach)):
        samples = np.arange(max(first, 0), min(last + 1, len(profile)))
        levelled = profile[samples] * np.exp(np.clip((samples - at) / decay, -WINDOW_DECAYS, WINDOW_DECAYS))
        levelled = levelled[np.isfinite(levelled)]
        if len(levelled):
            kept = without_outliers(levelled, looks)
            sides.append(Level(float(kept.mean()), looks * max(len(kept) / per_cell, 1.0)))
    # A side that the end of the search cuts short would only raise the threshold.
    enough = max((side.looks for side in sides), default=0.0) / 2
    return max((side for side in sides if side.looks >= enough), key=lambda side: side.power, default=Level(np.inf, 1))


def peak_threshold(sizes: Real, chance: float, looks: float = 1.0) -> float:
    """The factor over its mean power that a noise field exceeds anywhere with this chance.

    `sizes` holds, for each dimension searched, the RMS phase in radians that a wave turns from end to end. Rice's
    formula gives the peaks over a high threshold T: each dimension multiplies them by size * sqrt(T / pi).
    A mean of several `looks` at the field is Gamma distributed.
    """
    threshold = 10.0
    for _ in range(6):
        excess = max(looks * (threshold - 1) ** 2 / threshold, 1.0) if looks > 1 else threshold
        trials = float(np.prod(1 + sizes * math.sqrt(excess / math.pi)))
        threshold = float(special.gammainccinv(looks, chance / trials)) / looks
    return threshold


def allowing_for(level_looks: float, threshold: float, looks: float = 1.0) -> float:
    """The threshold with the same chance over a level that is itself estimated, from Fisher's F distribution."""
    share = float(special.betaincinv(level_looks, looks, special.gammaincc(looks, looks * threshold)))
    return (1 / max(share, 1e-300) - 1) * level_looks / looks
