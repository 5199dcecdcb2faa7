"""Noise floor, threshold and first path of power profiles that span one circular record."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, special

from analysis.errors import AnalysisError
from analysis.responses.transform import window_weights
from analysis.sweeps import Index, Mask, Real

DEFAULT_THRESHOLD_DB = 25.0
NEGATIVE_SHARE = 0.2  # the last fifth of the record counts as negative delay
FALSE_PATHS_PER_PROFILE = 1e-4
SIDELOBE_MARGIN = 3.0
SIDELOBE_REACH_CELLS = 64


@dataclass(frozen=True, eq=False)
class Arrivals:
    """One value for each profile. `first` is in samples, and NaN where nothing rises above the noise.

    `start` is the sample from which the record is read, once round, as rising delay.
    """

    first: Real
    start: Index
    level: Real
    peak: Real
    noise: Real


def noise_floor(power: Real, points: int, looks: float = 1.0) -> Real:
    """The mean power in the quietest parts of each profile (N, M), which averages `looks` sweeps."""
    blocks = int(np.clip(points * min(looks, 8) // 48, 2, 16))
    size = power.shape[1] // blocks
    means = power[:, : blocks * size].reshape(len(power), blocks, size).mean(axis=2)
    scatter = 1 + 7 / np.sqrt(points / blocks * looks)
    quiet = means <= scatter * means.min(axis=1, keepdims=True)
    return np.asarray((means * quiet).sum(axis=1) / quiet.sum(axis=1))


def noise_margin(samples: int, looks: float) -> float:
    """The factor over the floor that noise alone hardly ever reaches, and at least the ITU's 3 dB."""
    return max(float(special.gammainccinv(looks, FALSE_PATHS_PER_PROFILE / samples)) / looks, 2.0)


def locate(power: Real, points: int, window: str, threshold_db: float, looks: float = 1.0) -> Arrivals:
    """Find the first path of each profile (N, M) that was made from `points` frequencies."""
    if not 0 < threshold_db <= 200:
        raise AnalysisError(f"the threshold must be between 0 and 200 dB under the peak, not {threshold_db:g}")
    samples = power.shape[1]
    peak, noise = power.max(axis=1), noise_floor(power, points, looks)
    level = np.maximum(peak * 10 ** (-threshold_db / 10), noise * noise_margin(samples, looks))
    above = power > level[:, None]
    start = np.zeros(len(power), np.intp)
    first = np.full(len(power), np.nan)
    skirt = _sidelobes(window, points, samples)
    for row in np.flatnonzero(peak > level):
        start[row] = _quiet_cut(above[row], int(power[row].argmax()))
        first[row] = start[row] + _first_path(np.roll(power[row], -start[row]), level[row], skirt)
    shift = np.floor(np.nan_to_num(first) / samples + NEGATIVE_SHARE).astype(np.intp) * samples
    return Arrivals(first - shift, start - shift, level, peak, noise)


def _quiet_cut(above: Mask, strongest: int) -> int:
    """The middle of the silence at which to cut the circle open.

    The usual place is just before zero delay, or half a record before a very late peak. It is kept
    unless another silence is three times as long, as when a long tail runs across it.
    """
    samples = len(above)
    negative = NEGATIVE_SHARE * samples
    strongest_delay = (strongest + negative) % samples - negative
    usual = strongest - int(min(max(strongest_delay + negative, negative), samples / 2))
    loud = np.flatnonzero(above)
    gaps = np.diff(loud, append=loud[0] + samples)
    best = int(np.argmax(gaps * np.where((usual - loud) % samples < gaps, 3, 1)))
    return int(loud[best] + gaps[best] // 2)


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


def arrival_warnings(first_s: Real) -> list[str]:
    warnings = []
    if lost := int(np.isnan(first_s).sum()):
        if lost == len(first_s):
            raise AnalysisError("no sweep has a path above its noise floor")
        warnings.append(f"{lost} of {len(first_s)} sweeps have no path above the noise and are left out.")
    if early := int((first_s < -0.5e-9).sum()):
        warnings.append(
            f"{early} of {len(first_s)} sweeps start at a negative delay, down to "
            f"{np.nanmin(first_s) * 1e9:.1f} ns. Was the reference cable removed without saying so, "
            "or is the sign of the phase reversed?"
        )
    return warnings
