"""The listed paths against the profile that they came from. These checks hold for arrays and for scans.

The paths rebuild the measured profile but for the residual, which should be a smooth tail. So the residual has no
peak of its own, and no path has more power than was measured about its delay.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from analysis.array.angular import mean_power
from analysis.array.geometry.images import DIRECT_WITHIN_DB
from analysis.array.path import Path
from analysis.array.search.spectra import Profiles
from analysis.core.rows import Real
from analysis.diagnostics.catalogue import paths as catalogue
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.transform import LIGHT_M_PER_S

HANN_CELLS = 1.5  # the window's equivalent noise bandwidth: a path's profile has this area under a peak of 1
NAMED_PEAK = 10**-1.5  # of the highest: a weaker path changes the spreads and K by little
OVER_TAIL = 20.0  # one sweep's Rayleigh tail seldom exceeds its upper quartile by half that, and it decays meanwhile
SIDE_CELLS = 10  # few enough for a tail to stay level, and more than another path fills
LEFT_FRACTION = 0.5  # of the measured power at a peak: with less left, a listed path stands for it
MOST_EXCESS = 4.0  # 6 dB: the window weights a path's spectrum, and an unresolved neighbour may weaken its peak
DISTANCE_ERROR = 0.1  # relative: a stated distance is seldom better than paced out
NAMED = 3  # peaks in a warning


def profile_warnings(profiles: Profiles, paths: Sequence[Path], cell_s: float, crossing_s: float = 0.0) -> list[str]:
    """`cell_s` is 1 / bandwidth. A path's delay differs between the sweeps by up to `crossing_s` either way."""
    if not paths:
        return []
    per_cell = cell_s / float(profiles.delay_s[1] - profiles.delay_s[0])
    return [*_unlisted_peaks(profiles, per_cell), *_unsupported_paths(profiles, paths, cell_s, crossing_s)]


def _unlisted_peaks(profiles: Profiles, per_cell: float) -> list[str]:
    residual, highest = profiles.residual, profiles.measured.max()
    is_peak = residual >= ndimage.maximum_filter1d(residual, round(4 * per_cell) | 1)
    is_peak &= (residual > NAMED_PEAK * highest) & (residual > LEFT_FRACTION * profiles.measured)
    at = np.array(
        [peak for peak in np.flatnonzero(is_peak).tolist() if _exceeds_tail(residual, peak, per_cell)], np.intp
    )
    if not len(at):
        return []
    at = at[np.argsort(-residual[at])][:NAMED]
    delays = ", ".join(f"{delay_s * 1e9:.2f}" for delay_s in profiles.delay_s[at])
    return [catalogue.UNLISTED_PEAK(delays=delays, under_db=10 * math.log10(highest / residual[at[0]]))]


def _exceeds_tail(residual: Real, peak: int, per_cell: float) -> bool:
    """Against the higher of its two sides: one may lie before the tail begins, and the other where it has decayed."""
    beside = np.arange(round(2 * per_cell), round(SIDE_CELLS * per_cell))
    sides = residual.take(peak + np.outer([-1, 1], beside), mode="wrap")
    return bool(residual[peak] > OVER_TAIL * np.quantile(sides, 0.75, axis=1).max())


def _unsupported_paths(profiles: Profiles, paths: Sequence[Path], cell_s: float, crossing_s: float) -> list[str]:
    """A path of the power P puts the area P `HANN_CELLS` / bandwidth under the profile, wherever the sweeps have it."""
    step_s = float(profiles.delay_s[1] - profiles.delay_s[0])
    range_s, excesses = step_s * len(profiles.delay_s), []
    for path in paths:
        lag_s = (profiles.delay_s - path.wave.delay_s + range_s / 2) % range_s - range_s / 2
        area = profiles.measured[np.abs(lag_s) <= crossing_s + 2 * HANN_CELLS * cell_s].sum() * step_s
        excesses.append(mean_power(path) * HANN_CELLS * cell_s / max(area, 1e-300))
    if max(excesses) <= MOST_EXCESS:
        return []
    worst = paths[int(np.argmax(excesses))]
    return [catalogue.UNSUPPORTED_PATH(delay_ns=worst.delay_ns, over_db=10 * math.log10(max(excesses)))]


def early_path_warnings(paths: Sequence[Path], pdp: PdpEstimate) -> list[str]:
    """Nothing arrives before distance / c. If the strong paths do, the profile's own diagnostic says so."""
    if not (paths and pdp.sweeps.distance_m):
        return []
    light_s, cell_s = pdp.sweeps.distance_m / LIGHT_M_PER_S, pdp.axis.range_s / pdp.axis.points
    least_db = max(path.power_db for path in paths) - DIRECT_WITHIN_DB
    lead_s = min(path.wave.delay_s for path in paths if path.power_db > least_db)
    earliest_s = min(light_s * (1 - DISTANCE_ERROR), lead_s) - 2 * HANN_CELLS * cell_s
    early = [path for path in paths if path.wave.delay_s < earliest_s]
    if not early:
        return []
    start_s, stop_s = (early[-1].wave.delay_s + earliest_s) / 2, pdp.start_s + 0.99 * pdp.axis.range_s
    return [catalogue.EARLY_PATH(delay_ns=early[-1].delay_ns, light_ns=light_s * 1e9, start_s=start_s, stop_s=stop_s)]
