"""The Rice factor K: steady power over fading power, by the method of moments."""

import numpy as np
from numpy.typing import ArrayLike

from analysis.statistics.jackknife import line_weights
from analysis.sweeps import Real

LEAST_VARIANCE = 1e-30  # rounding error; it keeps the K of a lone path finite


def fading_over_frequency(frequency_hz: Real, power: Real) -> Real:
    """var(P) / mean(P)^2 (N,) of the powers P = |H|^2 (N, F), each with its power law in frequency divided out.

    Antennas whose gain falls with frequency would otherwise pass for fading.
    """
    usable = frequency_hz > 0
    log_frequency, power = np.log(frequency_hz[usable] / frequency_hz[-1]), np.maximum(power[:, usable], 1e-300)
    log_power = np.log(power)
    line = log_power @ line_weights(log_frequency)
    flat = np.exp(log_power - line[:, :1] - line[:, 1:] * log_frequency)
    return np.asarray(flat.var(axis=1) / flat.mean(axis=1) ** 2)


def k_factor_db(fading: ArrayLike) -> Real:
    """K from v = var(P) / mean(P)^2: s / (1 - s), with s = sqrt(1 - v). NaN where v >= 1, as in Rayleigh fading."""
    variance = np.maximum(fading, LEAST_VARIANCE)
    steady = np.sqrt(np.where(variance < 1, 1 - variance, np.nan))
    return np.asarray(10 * np.log10(steady * (1 + steady) / variance))  # 1 - s = v / (1 + s), without cancellation
