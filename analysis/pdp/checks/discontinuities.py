"""Spikes and jumps along frequency, as outliers of the linear prediction error

    e(f) = H(f) - sum_i a_i H(f - i step).

A channel is a stationary process over frequency, so the power of e is exponentially distributed about a level that
changes only slowly. Each sweep's coefficients a solve the Yule-Walker equations of its own profile. Where the echoes
fill the delay range nothing can be predicted, and a jump in level is sought in the mean power instead. Last, a jump
that noise hides from both shows as power before the first arrival.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from analysis.core.rows import Complex, Index, Real
from analysis.pdp.noise import cfar_factor
from analysis.pdp.transform import window_weights

ORDER = 4  # enough to follow the strongest paths; more spread a spike over more points
BLOCK = 32  # points that share one level of the error; their median is then known to a quarter
OUTLIER = 30.0  # times that level: chance gives under one in a billion points
NOTICEABLE = 0.015  # of the power around it: a jump of 1 dB or 7 degrees, which limits K to about 25 dB
SPIKE_HEIGHT = 2.0  # over the highest of the points on both sides
NEAREST_LEAD, FURTHEST_LEAD = 6, 128  # cells: nearer are the window's own sidelobes, and further the skirt adds little
PLACES, BAND_MIDDLE = 512, 0.7  # at which a step is tried; beyond that part of the band the window hides it
LEAKED = 0.5  # of the mean noise, which the matched filter gathers from all over the band
LEVEL_BLOCKS = 48  # across the band
LEVEL_SIGMAS, LEAST_LEVEL_JUMP_DB = 5.5, 1.0


def prediction_errors(s21: Complex, power: Real) -> Real:
    """|e|^2 (N, F) of sweeps (N, F) with the profiles `power` (N, M). The first points are predicted backwards."""
    parts = power @ _lag_weights(power.shape[1])
    correlation = parts[:, : ORDER + 1] + 1j * parts[:, ORDER + 1 :]
    correlation /= np.maximum(correlation[:, :1].real, 1e-300)
    correlation[:, 0] = 1 + 1e-6  # keeps the equations of a lone path solvable
    lag = np.subtract.outer(np.arange(ORDER), np.arange(ORDER))
    matrix = np.where(lag < 0, correlation[:, np.abs(lag)].conj(), correlation[:, np.abs(lag)])
    coefficients = np.linalg.solve(matrix, correlation[:, 1:, None])
    error = s21.copy()
    for step in range(1, ORDER + 1):
        error[:, ORDER:] -= coefficients[:, step - 1] * s21[:, ORDER - step : -step]
        error[:, :ORDER] -= coefficients[:, step - 1].conj() * s21[:, step : ORDER + step]
    return np.asarray(error.real**2 + error.imag**2)


@lru_cache(maxsize=4)
def _lag_weights(samples: int) -> Real:
    angle = -2 * np.pi * np.outer(np.arange(samples) / samples, np.arange(ORDER + 1))
    return np.hstack([np.cos(angle), np.sin(angle)])


def first_outliers(errors: Real, spectra: Real, factor: float = OUTLIER / np.log(2)) -> Index:
    """The first point (N,) whose error (N, F) is `factor` times the local median, and noticeable; or -1."""
    count, points = errors.shape
    size = min(BLOCK, points)
    starts = np.unique(np.minimum(np.arange(0, points, size), points - size))
    columns = starts[:, None] + np.arange(size)
    found = np.full(count, -1)
    blocks = errors[:, columns]
    medians = np.partition(blocks, size // 2, axis=2)[:, :, size // 2]
    padded = np.pad(medians, ((0, 0), (1, 1)), mode="edge")
    limit = factor * np.maximum.reduce([padded[:, :-2], medians, padded[:, 2:]])
    for row in np.flatnonzero((blocks.max(axis=2) > limit).any(axis=1)):
        around = np.maximum(np.median(spectra[row, columns], axis=1), np.median(spectra[row]) / 4)
        points_out = columns[blocks[row] > np.maximum(limit[row], NOTICEABLE * around)[:, None]]
        found[row] = points_out.min() if len(points_out) else -1
    return found


def spike_near(spectrum: Real, point: int) -> int:
    """The highest point of a spike that begins about there, in one sweep's powers (F,); -1 if it is a jump."""
    first, stop = max(point - ORDER, 0), point + len(spectrum) // 50 + ORDER + 1  # interference may cover some points
    sides = np.concatenate([spectrum[max(first - ORDER, 0) : first], spectrum[stop : stop + ORDER]])
    top = first + int(spectrum[first:stop].argmax())
    is_abrupt = spectrum[top] > SPIKE_HEIGHT * spectrum[max(top - 2, 0) : stop].min()
    return top if is_abrupt and spectrum[top] > SPIKE_HEIGHT * sides.max(initial=0.0) else -1


def level_jump(mean_spectrum: Real) -> int:
    """The point at which the mean power (F,) jumps; or -1.

    A parabola and a step are fitted to the levels of blocks, in decibels. The step must be significant against the
    residuals, allowing for their correlation, and must fit better than a smooth pass band of degree 7.
    """
    size = len(mean_spectrum) // LEVEL_BLOCKS
    if size < 2 or not mean_spectrum.all():
        return -1
    level_db = 10 * np.log10(mean_spectrum[: size * (len(mean_spectrum) // size)].reshape(-1, size).mean(axis=1))
    count = len(level_db)
    smooth = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), 7))[0]
    trend, edges = smooth[:, :3], np.arange(count // 10, count - count // 10)
    steps = (np.arange(count)[:, None] >= edges).astype(float)
    steps, rest = steps - trend @ (trend.T @ steps), level_db - trend @ (trend.T @ level_db)
    lengths = np.sum(steps**2, axis=0)
    best = int(np.argmax((rest @ steps) ** 2 / lengths))
    jump_db = rest @ steps[:, best] / lengths[best]
    residual = rest - jump_db * steps[:, best]
    if abs(jump_db) < LEAST_LEVEL_JUMP_DB or residual @ residual > np.sum((rest - smooth @ (smooth.T @ rest)) ** 2):
        return -1
    if (level_db[edges[best] + 1] - level_db[edges[best] - 2]) / jump_db < 0.5:  # it is not abrupt
        return -1
    alike = np.clip(residual[1:] @ residual[:-1] / max(residual @ residual, 1e-300), 0.0, 0.99)
    variance = residual @ residual / (count - 4) / lengths[best] * (1 + alike) / (1 - alike)
    return int(edges[best]) * size if jump_db**2 > LEVEL_SIGMAS**2 * variance else -1


def acausal_jump(aligned: Complex, looks: float) -> int:
    """The point at which sweeps (N, F) jump; or -1. They start at zero delay, and are worth `looks` independent ones.

    A step s at the fraction u of the band gives the response the skirt s w(u) exp(-j 2 pi u d) / (pi d), d cells before
    the first arrival, where no channel has power. A filter matched to it gathers what noise hides in single points.
    """
    points = aligned.shape[1]
    lead = np.arange(NEAREST_LEAD, min(points // 4, FURTHEST_LEAD))
    if len(lead) < NEAREST_LEAD:
        return -1
    envelope = fft.ifft(aligned * window_weights("hann", points), norm="forward")
    envelope /= np.abs(envelope).max(axis=1, keepdims=True)
    front, skirt, places = envelope[:, -lead].conj(), 1 / lead, np.arange(PLACES) / PLACES
    heights = fft.fft(np.pad(front * skirt, ((0, 0), (NEAREST_LEAD, 0))), PLACES) / (skirt @ skirt)
    window = np.sin(np.pi * places) ** 2
    tapered = np.maximum(window**2 / np.mean(window**2), LEAKED)  # the window's share of the noise at each place
    best = int(np.argmax(np.sum(np.abs(heights) ** 2, axis=0) / tapered * (np.abs(places - 0.5) < BAND_MIDDLE / 2)))

    rest = np.abs(front - np.outer(heights[:, best], skirt * np.exp(2j * np.pi * places[best] * lead))) ** 2
    # What the skirt leaves is noise. A weak early path leaves a peak, which must not pass for a skirt either.
    noise = np.maximum(rest @ skirt / skirt.sum(), rest.max(axis=1) / math.log(len(lead))) + 1e-300
    power = np.abs(heights[:, best]) ** 2
    is_significant = np.mean(power / noise) * (skirt @ skirt) / tapered[best] > cfar_factor(len(lead), looks)
    is_noticeable = np.mean(power) * (np.pi / window[best]) ** 2 > 2 * NOTICEABLE
    # A spur, such as a receiver's offset at its carrier, has one frequency too. But it is as strong at every delay.
    as_spur = np.sum(np.abs(fft.fft(front, PLACES)) ** 2, axis=0).max() / len(lead)
    # The skirts of a long tail add up to one that falls more slowly, so the limit lies between it and a spur.
    is_skirt = power.sum() * (skirt @ skirt) > as_spur * skirt.mean() / math.sqrt(np.mean(skirt**2))
    return round(places[best] * points) if is_significant and is_noticeable and is_skirt else -1
