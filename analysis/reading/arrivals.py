"""The first path of power profiles that span one circular record."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from analysis.errors import AnalysisError
from analysis.reading.cutting import NEGATIVE_SHARE as NEGATIVE_SHARE
from analysis.reading.cutting import Circle, silences
from analysis.reading.noise import FRONT_CELLS, sudden
from analysis.reading.noise import noise_floor as noise_floor
from analysis.reading.noise import noise_margin as noise_margin
from analysis.reading.transform import window_weights
from analysis.sweeps import Index, Real, Sweeps

DEFAULT_THRESHOLD_DB = 25.0
SIDELOBE_MARGIN = 3.0  # the sidelobes of several paths add up
SIDELOBE_REACH_CELLS = 64  # even without a window they are 46 dB down there
EARLY_S = -0.5e-9  # antennas and adapters can account for this much
NEIGHBOURS = 4  # the nearest on a square grid
JUMP_CELLS, JUMP_S = 3, 1e-9  # by this much a close echo, or an antenna's ringing, can move the first peak
LIGHT_M_PER_S = 299_792_458.0


@dataclass(frozen=True, eq=False)
class Arrivals:
    """One value for each profile. `first` is in samples, and NaN where nothing rises above the noise.

    `start` is the sample from which the record is read, once round, as rising delay. Power above `level` counts.
    """

    first: Real
    start: Index
    level: Real
    peak: Real
    noise: Real


def levels(power: Real, noise: Real, threshold_db: float, looks: float = 1.0) -> tuple[Real, Real]:
    """For each profile (N, M): the threshold's level, and the higher of that and the level that clears the floor."""
    if not 0 < threshold_db <= 200:
        raise AnalysisError(f"the threshold must be between 0 and 200 dB under the peak, not {threshold_db:g}")
    by_threshold = power.max(axis=1) * 10 ** (-threshold_db / 10)
    return by_threshold, np.maximum(by_threshold, noise * noise_margin(power.shape[1], looks))


def locate(
    power: Real,
    points: int,
    window: str,
    threshold_db: float,
    looks: float = 1.0,
    *,
    record_s: float = math.inf,
    noise: Real | None = None,
    silent_under: Real | None = None,
    start: int | None = None,
    start_is_given: bool = False,
    wraps: bool = False,
) -> Arrivals:
    """Find the first path of each profile (N, M) that was made from `points` frequencies.

    The keywords bring what the whole recording shows; see `record.survey`. A profile leaves the recording's
    `start` only where that would cut through its channel, and never if `start_is_given`.
    """
    circle = Circle(power.shape[1], points, record_s)
    peak, noise = power.max(axis=1), noise_floor(power, points, looks) if noise is None else noise
    by_threshold, level = levels(power, noise, threshold_db, looks)
    front = math.ceil(circle.length(FRONT_CELLS))
    cut, first = np.zeros(len(power), np.intp), np.full(len(power), np.nan)
    skirt = _sidelobes(window, points, circle.samples)
    for row in np.flatnonzero(peak > level):
        if start is not None and start_is_given:
            cut[row] = start - front
        elif wraps and (leaps := sudden(power[row], points)).max() > level[row]:
            quiet = silences(leaps, level[row], circle)
            cut[row] = quiet.end(quiet.chosen(start)) - front
        else:
            quiet = silences(power[row], (level if silent_under is None else silent_under)[row], circle)
            cut[row] = quiet.middle(quiet.chosen(start))
        first[row] = cut[row] + _first_path(np.roll(power[row], -cut[row]), level[row], skirt)
    if wraps:  # what lies before the first arrival is the end of the tail, and is no noise
        cut, level = np.nan_to_num(first).astype(np.intp) - front, by_threshold
    earliest = -NEGATIVE_SHARE * circle.samples if start is None else start - front
    shift = np.floor((np.nan_to_num(first) - earliest) / circle.samples).astype(np.intp) * circle.samples
    return Arrivals(first - shift, cut - shift, level, peak, noise)


def _first_path(power: Real, level: float, skirt: Real) -> float:
    """The first peak above the level that is no sidelobe of a stronger one, to a fraction of a sample."""
    loud = np.flatnonzero(power[1:-1] > level) + 1
    for at in loud[(power[loud] >= power[loud - 1]) & (power[loud] > power[loud + 1])]:
        later = power[at : at + len(skirt)]
        if power[at] > (later * skirt[: len(later)]).max():
            before, top, after = np.log(power[at - 1 : at + 2] + 1e-300)
            return float(at + 0.5 * (before - after) / min(before - 2 * top + after, -1e-12))
    return float(power.argmax())


@lru_cache(maxsize=8)
def _sidelobes(window: str, points: int, samples: int) -> Real:
    """How strong, relative to a path, its sidelobes can be at each distance in samples."""
    kernel = np.abs(fft.ifft(window_weights(window, points), samples, norm="forward"))[: samples // 2] ** 2
    kernel[: np.argmax(np.diff(kernel) > 0)] = 0  # the main lobe
    envelope = np.maximum.accumulate(kernel[::-1])[::-1]
    return np.asarray(SIDELOBE_MARGIN * envelope[: SIDELOBE_REACH_CELLS * samples // points])


def arrival_warnings(first_s: Real, sweeps: Sweeps | None = None) -> list[str]:
    """What is odd about the first arrivals (N,) of these sweeps. It is an error if there is none."""
    warnings, delays_s = [], sweeps.delays_s if sweeps else None
    if lost := int(np.isnan(first_s).sum()):
        where = " within --delays" if delays_s else ""
        if lost == len(first_s):
            raise AnalysisError(f"no sweep has a path above its noise floor{where}")
        warnings.append(f"{lost} of {len(first_s)} sweeps have no path above the noise{where} and are left out.")
    if not delays_s and (early := int((first_s < EARLY_S).sum())):
        warnings.append(
            f"{early} of {len(first_s)} sweeps start at a negative delay, down to {np.nanmin(first_s) * 1e9:.1f} ns. "
            "Was the reference cable removed without saying so, or is the sign of the phase reversed? If this is "
            "leakage, or a long delay that has wrapped round, say with --delays where the record starts."
        )
    return warnings + (_jump_warnings(first_s, sweeps) if sweeps else [])


def _jump_warnings(first_s: Real, sweeps: Sweeps) -> list[str]:
    """Moving an antenna by d changes the first arrival by at most d / c."""
    rows = np.flatnonzero(np.isfinite(first_s) & np.isfinite(sweeps.coordinates_m).all(axis=1))
    if len(rows) < 2:
        return []
    from scipy.spatial import KDTree

    position_m, own_s = sweeps.coordinates_m[rows], first_s[rows]
    distance_m, near = KDTree(position_m).query(position_m, min(NEIGHBOURS + 1, len(rows)))
    allowed_s = distance_m / LIGHT_M_PER_S + max(JUMP_CELLS / float(np.ptp(sweeps.frequency_hz)), JUMP_S)
    apart_s = np.abs(own_s[near] - own_s[:, None])
    jumps = (apart_s > allowed_s).sum(axis=1)
    if not jumps.any():
        return []
    # One odd sweep is at odds with all its neighbours, and each of those with it alone.
    odd = np.flatnonzero(jumps >= jumps[near].max(axis=1).clip(min=1))
    worst = odd[apart_s[odd].max(axis=1).argmax()]
    x_cm, y_cm = position_m[worst] * 100
    return [
        f"At {len(odd)} of {len(first_s)} positions the first arrival differs from a neighbour's by more than their "
        f"distance allows: by up to {apart_s[worst].max() * 1e9:.1f} ns, at x = {x_cm:g} cm, y = {y_cm:g} cm. A deeper "
        "--threshold finds a weak first path, --delays gates out a false one, and --exclude leaves a position out."
    ]
