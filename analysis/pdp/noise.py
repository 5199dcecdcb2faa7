"""The noise floor of power delay profiles, the detection threshold, and the fraction of the power that is signal.

Noise is present at every delay, so the mean of every window of a profile bounds it from above. The floor is read
from the windows that give the tightest bound. These are long where the floor is flat. Where a tail fills the delay
range, they are the short noise-only window before the first arrival.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import ndimage, special

from analysis.core.rows import Index, Mask, Real

FALSE_PATHS_PER_PROFILE = 1e-4  # so a campaign of a thousand sweeps seldom holds one
FADE_BY_CHANCE = 1e-6  # for each of about a thousand windows in which a fade could pass for the floor
CELLS_PER_BLOCK = 2  # powers of a windowed response this far apart are independent
TRUSTED_LOOKS = 8  # a real floor is not flat, so a mean of more sweeps must not chase its ripple
HALVINGS, FALL_SIGMAS = 3, 2.5  # an eighth of the noise-only delays still gives the noise
NEGLIGIBLE_FLOOR = 0.002  # of the power, 0.01 dB: what so low a floor consists of changes no metric


@lru_cache(maxsize=64)
def cfar_factor(samples: int, looks: float) -> float:
    """The detection threshold over the floor, at a constant false-alarm rate (CFAR); at least the ITU's 3 dB.

    It is the x with Q(L, L x) = P_fa / samples, for a mean of L `looks`. Q is the regularised upper Gamma function.
    """
    return max(float(special.gammainccinv(looks, FALSE_PATHS_PER_PROFILE / samples)) / looks, 2.0)


def mean_of_median(median: Real | np.floating, looks: float) -> Real:
    """The mean of powers that have this median, each a mean of `looks` exponential ones."""
    return np.asarray(median * looks / special.gammaincinv(looks, 0.5))


def looks_of(profile: Real, cell: float, sweeps: int) -> float:
    """How many independent sweeps a mean profile, of `cell` samples a cell, is worth. Copies count as one.

    For two means a and b of n exponential powers, (a - b) / (a + b) has the variance 1 / (2 n + 1), whatever
    their level. The median of its square, 0.455 variances, passes over distinct paths.
    """
    later = np.roll(profile, round(CELLS_PER_BLOCK * cell))
    variance = np.median(((profile - later) / np.maximum(profile + later, 1e-300)) ** 2) / 0.455
    return float(np.clip((1 / max(variance, 1e-9) - 1) / 2, 1, sweeps))


def noise_floor(power: Real, points: int, looks: float = 1.0, noise_window: Index | None = None) -> Real:
    """The floor (N,) of profiles (N, M), each a mean of `looks` sweeps of `points` frequencies.

    `noise_window` names samples that hold only noise in the whole recording; one sweep may be too rough to show it.
    """
    means, _, bound = _tightest_windows(power, points, looks)
    # The lowest window is the luckiest of many, so take the median of all that may be noise.
    count = (means <= bound[:, None]).sum(axis=1)
    floor = np.sort(means, axis=1)[np.arange(len(means)), count // 2]
    if noise_window is not None:
        two_sigma = 2 / math.sqrt(len(noise_window) / power.shape[1] * points / CELLS_PER_BLOCK)
        floor = np.minimum(floor, power[:, noise_window].mean(axis=1) * (1 + two_sigma))
    return np.asarray(floor)


def noise_only_window(profile: Real, points: int, looks: float) -> Index:
    """The window of one profile (M,) that bounds its noise best."""
    (means,), (length,), _ = _tightest_windows(profile[None], points, looks)
    first, stop = (means.argmin() + np.array([0, length])) * len(profile) // len(means)
    return np.arange(first, stop) % len(profile)


def _blocks(power: Real, points: int) -> Real:
    """Profiles (N, M) as B independent values (N, B): the mean of each block."""
    samples, weights = _block_samples(power.shape[1], points)
    return np.asarray(np.einsum("nsb,sb->nb", power.take(samples, axis=1), weights))


@lru_cache(maxsize=8)
def _block_samples(samples: int, points: int) -> tuple[Index, Real]:
    """Each block's samples (S, B), and their weights in its mean. A short block repeats its last one, at no weight."""
    count = max(points // CELLS_PER_BLOCK, 1)
    edges = np.arange(count + 1) * samples // count
    lengths = np.diff(edges)
    within = np.arange(lengths.max())[:, None]
    return edges[:-1] + np.minimum(within, lengths - 1), (within < lengths) / lengths


def _tightest_windows(power: Real, points: int, looks: float) -> tuple[Real, Index, Real]:
    """The sliding means (N, B) over the best of 1, 2, 4 ... blocks, that length (N,), and its bound (N,)."""
    blocks = _blocks(power, points)
    count = blocks.shape[1]
    lengths = 1 << np.arange(max(count // 3, 1).bit_length())  # up to a third of the delay range
    sums = [np.concatenate([blocks, blocks[:, : lengths[-1]]], axis=1)]  # as windows go round the end
    for length in lengths[:-1].tolist():
        sums.append(sums[-1][:, :-length] + sums[-1][:, length:])
    stacked, looks = np.array([each[:, :count] for each in sums]), min(looks, TRUSTED_LOOKS)
    # A sum of n exponential powers is Gamma distributed. The noise is at most what makes the lowest a rare fade.
    bounds = stacked.min(axis=2) * (looks / special.gammaincinv(lengths * looks, FADE_BY_CHANCE))[:, None]
    best = bounds.argmin(axis=0)
    return stacked[best, np.arange(len(best))] / lengths[best, None], lengths[best], bounds.min(axis=0)


def signal_fraction(power: Real, floor: Real, points: int, looks: float = 1.0) -> Real:
    """The fraction (N,) of the power of profiles (N, M) that is signal: 1 - noise / mean(power).

    The noise is the mean over the delays at which no signal is detected, so that a weak path is not lost in the
    scatter of all the noise around it. Where those delays are under a quarter of all, it is the `floor` (N,).
    The fraction is 0 where no signal is detected at all.
    """
    blocks = _blocks(power, points)
    peaks = _blocks_with_peaks(power, floor, points, looks)
    noise_only = ~(peaks | _blocks_with_diffuse_power(blocks, peaks, floor, looks))
    number, count = noise_only.sum(axis=1), blocks.shape[1]
    noise = np.where(4 * number > count, _level_part(blocks, noise_only, looks), floor)
    return np.where(number < count, np.maximum(1 - noise / np.maximum(blocks.mean(axis=1), 1e-300), 0.0), 0.0)


def _level_part(blocks: Real, chosen: Mask, looks: float) -> Real:
    """The mean (N,) of the `chosen` blocks (N, B), without any tail that still falls under the detection threshold.

    Counted from the strongest path on, their earlier half is left out while it is significantly above the later.
    """
    order = (np.arange(blocks.shape[1]) + blocks.argmax(axis=1)[:, None]) % blocks.shape[1]
    chosen = np.take_along_axis(chosen, order, axis=1)
    counts, sums = np.cumsum(chosen, axis=1), np.cumsum(np.take_along_axis(blocks, order, axis=1) * chosen, axis=1)
    rows, number = np.arange(len(blocks)), np.maximum(counts[:, -1], 1)
    mean = sums[:, -1] / number
    is_falling = mean > NEGLIGIBLE_FLOOR * blocks.mean(axis=1)
    for _ in range(HALVINGS):
        number = np.maximum(number // 2, 1)
        later = (sums[:, -1] - sums[rows, (counts >= (counts[:, -1] - number)[:, None]).argmax(axis=1)]) / number
        # The mean of n powers differs from that of their later half by 1 / sqrt(n) of itself.
        is_falling &= mean > later * (1 + FALL_SIGMAS / np.sqrt(2 * number * min(looks, TRUSTED_LOOKS)))
        if not is_falling.any():
            break
        mean = np.where(is_falling, later, mean)
    return np.asarray(mean)


def _blocks_with_peaks(power: Real, floor: Real, points: int, looks: float) -> Mask:
    """The blocks (N, B) in which, or next to which, a sample exceeds the detection threshold."""
    detected = power > floor[:, None] * cfar_factor(power.shape[1], looks)
    peaks = detected.take(_block_samples(power.shape[1], points)[0], axis=1).any(axis=1)
    return np.asarray(peaks | np.roll(peaks, 1, axis=1) | np.roll(peaks, -1, axis=1))


def _blocks_with_diffuse_power(blocks: Real, peaks: Mask, floor: Real, looks: float) -> Mask:
    """The blocks (N, B) around each sixteenth of the delay range whose mean, without peaks, exceeds its own threshold.

    That is the detection threshold of so many looks. Next to a peak, where a tail is expected, three standard errors
    will do.
    """
    count, floor = blocks.shape[1], floor[:, None]
    width = count // 16 | 1
    mean = ndimage.uniform_filter1d(np.where(peaks, floor, blocks), width, mode="wrap")
    is_near_peak = ndimage.maximum_filter1d(peaks, width, mode="wrap")
    factor = np.where(is_near_peak, 1 + 3 / math.sqrt(width * looks), cfar_factor(count, width * looks))
    return np.asarray(ndimage.maximum_filter1d(mean > floor * factor, 2 * width + 1, mode="wrap"))
