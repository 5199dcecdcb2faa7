"""How power falls: with delay, in a profile's diffuse tail, and with frequency.

For the tail, an exponential over a noise floor is fitted by maximum likelihood to the powers, which are
Gamma distributed. Distinct echoes are left out. All profiles are fitted at once.
"""

import numpy as np
from scipy import ndimage

from analysis.core.rows import Mask, Real
from analysis.pdp.transform import DelayAxis
from analysis.statistics.jackknife import line_weights

DIRECT_CELLS = 4  # the first path's main lobe and its strongest sidelobes
BLOCK_CELLS = 3  # a block holds most of one echo, and averaging over it leaves an exponential's slope as it is
TREND_BLOCKS = 7  # a median over these ignores an echo and its ringing
FRONT_FRACTION = 1 / 16  # of the delay range, at its end: the front of the first pulse comes round there
LOWEST_FRACTION = 1 / 20  # of the band's top: no antenna follows a power law further down
DEPTH = 1e-4  # 40 dB: what comes later is of no use to a link, and real tails bend there
FLOOR_MARGIN = 3.0  # the trend of noise alone hardly ever reaches this
INTO_NOISE = 0.3  # the fit follows the tail until it is this fraction of the noise, where its weight has faded
CUT_OFF = 30.0  # a tail that ends 15 dB over the floor has not sunk into it
FAINTEST = 1e-6  # of the peak; the Hann window's own skirt stays under this
FEWEST_BLOCKS = 8
LEAST_FALL = 4.0  # 6 dB; over less, one sweep's slope is mostly chance
ECHO_SPREADS = 1.5  # interquartile ranges over the median, in decibels: 1 in 200 of a diffuse tail's blocks
ROUGHEST = 10.0  # the ratio of the quartiles is 2.8 in a diffuse tail, and far more between lone paths
DISPERSION = 1.94 / BLOCK_CELLS  # of one sweep's blocks: a Hann window correlates the fading over 1.94 cells
NEIGHBOURING_BLOCKS = 1.3  # their correlation adds this much to the variance that single blocks show
ROUNDS = 8  # the slope has then settled to a thousandth


def frequency_exponent(frequency_hz: Real, spectra: Real, measured: Mask) -> Real:
    """The exponent k (N,) of the line through log |H|^2 = c - 2 k log f, at the `measured` frequencies of (N, F)."""
    usable = measured & (frequency_hz > LOWEST_FRACTION * frequency_hz[-1])
    if usable.sum() < 2:
        return np.full(len(spectra), np.nan)
    spectra = spectra[:, usable]
    log_power = np.log(np.maximum(spectra, 1e-12 * spectra.max(axis=1, keepdims=True) + 1e-300))
    return np.asarray(-0.5 * log_power @ line_weights(np.log(frequency_hz[usable]))[:, 1])


def tail_decay_s(power: Real, floor: Real, axis: DelayAxis) -> Real:
    """The decay (N,) of Hann-windowed profiles (N, M) that start at their first arrival; NaN without a tail.

    `floor` (N,) is their noise floor. Beyond a gate they are zero.
    """
    return tail_decay_with_error(power, floor, axis)[0]


def tail_decay_with_error(
    power: Real, floor: Real, axis: DelayAxis, looks: float = 1.0, is_noise: bool = False
) -> tuple[Real, Real]:
    """The same, and the relative standard error (N,) of its rate, for means of `looks` independent sweeps.

    `is_noise` says that the floor is known to hold none of the tail.
    """
    samples, (decay_s, error) = _in_blocks(power, axis), np.full((2, len(power)), np.nan)
    if samples.shape[1] < FEWEST_BLOCKS:
        return decay_s, error
    peak = np.maximum(power.max(axis=1, keepdims=True), 1e-300)
    blocks, floor = np.maximum(samples.mean(axis=2) / peak, 1e-30), floor[:, None] / peak
    is_open, trend = np.logical_and.accumulate(samples[:, :, -1] > 0, axis=1), _trend(blocks)
    inside = _tail(trend, floor) & is_open
    found = (inside.sum(axis=1) >= FEWEST_BLOCKS) & (trend.max(axis=1) > FAINTEST)
    if found.any():
        in_blocks, error[found] = _decay(
            blocks[found], trend[found], inside[found], is_open[found], floor[found], looks, is_noise
        )
        decay_s[found] = samples.shape[2] * axis.step_s * in_blocks
    return decay_s, error


def tail_top(power: Real, axis: DelayAxis) -> Real:
    """The highest level (N,) of the tails of such profiles, without their distinct echoes."""
    return np.asarray(_trend(_in_blocks(power, axis).mean(axis=2)).max(axis=1))


def _in_blocks(power: Real, axis: DelayAxis) -> Real:
    """The samples after the first path, as (N, blocks, samples of a block)."""
    size, skipped = round(BLOCK_CELLS * axis.cell), round(DIRECT_CELLS * axis.cell)
    count = (round(axis.samples * (1 - FRONT_FRACTION)) - skipped) // size
    return power[:, skipped : skipped + count * size].reshape(len(power), count, size)


def _trend(blocks: Real) -> Real:
    return np.asarray(ndimage.median_filter(blocks, (1, TREND_BLOCKS), mode="mirror"))


def _tail(trend: Real, floor: Real) -> Mask:
    """From where the trend first nears its top, after any gap, to where it has faded."""
    top = trend.max(axis=1, keepdims=True)
    started = np.logical_or.accumulate(trend >= top / 2, axis=1)
    started[:, 1:] &= started[:, :-1].copy()  # the block that holds an onset is partly empty
    above = trend > np.maximum(DEPTH * top, FLOOR_MARGIN * floor)
    # The end that has most blocks above before it and fewest below: neither a fade nor a late echo moves it.
    end = np.cumsum(np.where(above, 1, -1) * started, axis=1).argmax(axis=1, keepdims=True)
    return np.asarray(started & (np.arange(trend.shape[1]) <= end))


def _decay(
    blocks: Real, trend: Real, inside: Mask, is_open: Mask, floor: Real, looks: float, is_noise: bool
) -> tuple[Real, Real]:
    """In blocks, by Fisher scoring: each round is a weighted line through the tail's linearised logarithm.

    The slope's variance is the dispersion of the blocks over sum w (t - mean t)^2.
    """
    at = np.arange(blocks.shape[1], dtype=float)
    level, slope = _line(at, np.log(trend), inside.astype(float))
    end = blocks.shape[1] - inside[:, ::-1].argmax(axis=1, keepdims=True)
    # Only a tail that sinks into the floor goes on beyond its end. One that is cut off does not.
    beyond = is_open & (at >= end) & (level + slope * end < np.log(CUT_OFF * floor + 1e-300))
    faintest = DEPTH * trend.max(axis=1, keepdims=True)
    for _ in range(ROUNDS):
        log_tail = np.clip(level + slope * at, -100.0, 100.0)
        tail = np.exp(log_tail)
        # In a short delay range the floor still holds tail, which must not be taken for noise.
        noise = floor if is_noise else np.maximum(floor - tail[:, -(len(at) // 8) :].mean(axis=1, keepdims=True), 0.0)
        expected = tail + noise
        low, middle, high = _quartiles(blocks / expected, inside)
        followed = inside | (beyond & (tail > np.maximum(INTO_NOISE * noise, faintest)))
        diffuse = followed & (blocks / expected <= middle * (high / low) ** ECHO_SPREADS)
        weights = diffuse * (tail / expected) ** 2
        level, slope = _line(at, log_tail + (blocks - expected) / tail, weights)
    fall = -slope[:, 0] * inside.sum(axis=1)
    is_tail = (fall > np.log(LEAST_FALL)) & (high / low < ROUGHEST)[:, 0]
    seen = np.sum(diffuse * (blocks / expected - 1) ** 2, axis=1) / np.maximum(diffuse.sum(axis=1) - 2, 1)
    dispersion = np.maximum(seen * NEIGHBOURING_BLOCKS, DISPERSION / looks)
    leverage = weights @ at**2 - (weights @ at) ** 2 / weights.sum(axis=1)
    rate = np.where(is_tail, -slope[:, 0], np.nan)
    return 1 / rate, np.sqrt(dispersion / np.maximum(leverage, 1e-12)) / rate


def _line(x: Real, y: Real, weights: Real) -> tuple[Real, Real]:
    """Each row's weighted least-squares intercept and slope, both (N, 1)."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    mean_x, weighted_y = weights @ x, weights * y
    mean_y = weighted_y.sum(axis=1)
    slope = (weighted_y @ x - mean_x * mean_y) / np.maximum(weights @ x**2 - mean_x**2, 1e-12)
    return (mean_y - slope * mean_x)[:, None], slope[:, None]


def _quartiles(values: Real, inside: Mask) -> list[Real]:
    """Of each row's values inside the mask: three arrays (N, 1)."""
    ordered, count = np.sort(np.where(inside, values, np.inf), axis=1), inside.sum(axis=1, keepdims=True)
    return [np.take_along_axis(ordered, count * quarter // 4, axis=1) for quarter in (1, 2, 3)]
