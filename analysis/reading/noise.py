"""The noise floor of power profiles that span one circular record, also where a tail fills that record."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from analysis.sweeps import Mask, Real

FALSE_PATHS_PER_PROFILE = 1e-4  # so a campaign of a thousand sweeps seldom holds one
CELLS_PER_BLOCK = 48  # a block's mean then scatters by less than a fifth
BLOCK_SIGMAS = 7.0  # the lowest of 16 blocks is two under the mean and the highest two over, in cells 1.5 wide
TRUSTED_LOOKS = 8  # neighbouring sweeps are alike, so more of them are not counted on
CELLS_PER_LOOK = 2.0  # powers of a windowed response this far apart are independent
FRONT_CELLS = 3  # a pulse's front, before its peak
SILENCE_CELLS = (6, 12, 24, 48)  # lengths of silence that are tried; fades in one sweep are shorter than the first
SILENCE_BY_CHANCE = 1e-6  # for each of about a thousand places where a fade could mimic one
TAIL_END_SHARE = 0.5  # the very end of a tail is up to 3 dB under its quietest blocks
DEEP_FADE = 0.1  # a tail stays this far under its mean for a cell or two at most
SLOWEST_FALL_DB = 1.0  # in a fifth of the record; a floor's own ripple may reach this
STEADY_FALL = 0.4  # by this share the fall may change from one fifth to the next, as real tails bend


def noise_floor(power: Real, points: int, looks: float = 1.0) -> Real:
    """The mean power in the quietest blocks of each profile (N, M), which averages `looks` sweeps."""
    blocks = int(np.clip(points * min(looks, TRUSTED_LOOKS) // CELLS_PER_BLOCK, 2, 16))
    size = power.shape[1] // blocks
    means = power[:, : blocks * size].reshape(len(power), blocks, size).mean(axis=2)
    scatter = 1 + BLOCK_SIGMAS / np.sqrt(points / blocks * looks)
    quiet = means <= scatter * means.min(axis=1, keepdims=True)
    return np.asarray((means * quiet).sum(axis=1) / quiet.sum(axis=1))


def noise_margin(samples: int, looks: float) -> float:
    """The factor over the floor that noise alone hardly ever reaches, and at least the ITU's 3 dB."""
    return max(float(special.gammainccinv(looks, FALSE_PATHS_PER_PROFILE / samples)) / looks, 2.0)


@dataclass(frozen=True, eq=False)
class Floor:
    """What the quietest blocks of a recording's profiles hold. Usually it is noise.

    Where they hold tail, `silence` masks a short stretch that holds only noise. If there is none, the tail
    `wraps` round, and the noise is somewhere under it.
    """

    silence: Mask | None = None
    wraps: bool = False

    def noise(self, power: Real, points: int, looks: float = 1.0) -> Real:
        """The floor of each profile (N, M)."""
        in_blocks = noise_floor(power, points, looks)
        if self.silence is None:
            return in_blocks
        # A short silence may read low by chance, and noise would then pass for a first path.
        draws = self.silence.mean() * points / CELLS_PER_LOOK * looks
        return np.asarray(np.minimum(in_blocks, power[:, self.silence].mean(axis=1) * (1 + 2 / math.sqrt(draws))))

    def silent_under(self, level: Real, power: Real, points: int) -> Real:
        """What counts as silence in cutting each profile open. Where a tail fills the record, its fades do not."""
        if self.silence is None:
            return level
        above_noise = self.noise(power, points) * noise_margin(power.shape[1], 1)
        return np.asarray(np.minimum(level, np.maximum(noise_floor(power, points) * DEEP_FADE, above_noise)))


def _sliding_mean(power: Real, width: int) -> Real:
    """Round the circle. A running sum carries the peak's rounding error into the silence, hence the bound."""
    return np.asarray(np.maximum(ndimage.uniform_filter1d(power, width, mode="wrap"), 1e-15 * power.max()))


def sudden(power: Real, points: int) -> Real:
    """The profile (M,) where it leaps clear of the delays just before, and 0 elsewhere. A tail never does."""
    width, front = len(power) // 16 | 1, round(FRONT_CELLS * len(power) / points)
    before = np.roll(_sliding_mean(power, width), width // 2 + front)
    return np.where(power > before * noise_margin(len(power), 1), power, 0.0)


def floor_of(profile: Real, points: int, looks: float = 1.0) -> Floor:
    """Tell noise from tail in one profile (M,). Noise is flat, whereas a tail falls until the record ends."""
    if points < CELLS_PER_BLOCK or not profile.min() > 0:
        return Floor()
    earlier_db, later_db = _last_falls_db(profile)
    # The median of n exponential powers scatters by 6.3 dB / sqrt(n), and a fall is the difference of two.
    sigma_db = 6.3 * math.sqrt(2 / (points / 5 / CELLS_PER_LOOK * min(looks, TRUSTED_LOOKS)))
    significant_db = max(3 * sigma_db, SLOWEST_FALL_DB)
    if earlier_db + later_db < significant_db:
        return Floor()
    if (silence := _silence(profile, points, looks)) is not None:
        return Floor(silence=silence)
    steady = abs(later_db - earlier_db) < STEADY_FALL * max(later_db, earlier_db) + 2 * sigma_db
    return Floor(wraps=later_db > significant_db and steady)


def _last_falls_db(profile: Real) -> tuple[float, float]:
    """How far the profile falls from one to the next of the three fifths of the record before its steepest rise."""
    samples = len(profile)
    width = samples // 16 | 1
    level = np.log(_sliding_mean(profile, width))
    rise = int(np.argmax(np.roll(level, -width // 2) - np.roll(level, width // 2)))
    fifths = np.roll(profile, -rise)[-3 * (samples // 5) :].reshape(3, -1)
    earlier_db, later_db = -np.diff(10 * np.log10(np.median(fifths, axis=1)))
    return float(earlier_db), float(later_db)


def _silence(profile: Real, points: int, looks: float) -> Mask | None:
    """The shortest stretch that is too far under the quietest blocks to be a fade; None if there is none."""
    in_blocks = noise_floor(profile[None], points, looks)[0]
    for cells in (cells for cells in SILENCE_CELLS if cells < points / 4):
        width, draws = round(cells * len(profile) / points) | 1, cells / CELLS_PER_LOOK
        means = _sliding_mean(profile, width)
        deepest_fade = float(special.gammaincinv(draws, SILENCE_BY_CHANCE)) / draws
        if means.min() < in_blocks * TAIL_END_SHARE * deepest_fade:
            return _around(profile, means, width)
    return None


def _around(profile: Real, means: Real, width: int) -> Mask:
    """The whole silence around the lowest mean. That mean alone is the luckiest of many, and reads low."""
    lowest, luck = int(means.argmin()), 10.0
    loud = np.roll(means > luck * means[lowest], -lowest)
    after, before = int(loud.argmax()), int(loud[::-1].argmax())
    reach = np.arange(-max(before, width // 2), max(after, width // 2 + 1))
    silence = np.zeros(len(profile), bool)
    silence[(lowest + reach) % len(profile)] = True
    return silence
