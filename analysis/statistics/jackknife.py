"""Bias and variance by leaving out one patch of the grid at a time, and variance along delay."""

import numpy as np
from scipy import fft, special

from analysis.core.rows import Index, Real
from analysis.statistics.spatial import blocks

FEWEST_SWEEPS = 5  # the estimate of a Gamma shape has a variance only from here on
FEWEST_PATCHES, MOST_PATCHES = 5, 32  # fewer give no variance to speak of, and more hardly a better one
CORRELATION_AREAS = 12  # in one patch, so that most of its positions are far from its edge


def patches(position_m: Real, effective_positions: float) -> list[Index]:
    """Patches that are large against the correlation distance, so that they are nearly independent."""
    count = len(position_m)
    size = 1 + CORRELATION_AREAS * (count / effective_positions - 1)
    return blocks(position_m, min(max(round(count / size), FEWEST_PATCHES), MOST_PATCHES, count))


def replicate_means(sums: Real, groups: list[Index]) -> Real:
    """From each patch's sums (G, ...): the mean of all, then the mean without each patch (G + 1, ...)."""
    sizes = np.array([0, *map(len, groups)]).reshape(-1, *[1] * (sums.ndim - 1))
    left_out = np.concatenate([np.zeros_like(sums[:1]), sums])
    return np.asarray((sums.sum(axis=0) - left_out) / (sizes.sum() - sizes))


def bias(replicates: Real) -> Real:
    return np.asarray((len(replicates) - 2) * (replicates[1:].mean(axis=0) - replicates[0]))


def variance(replicates: Real) -> Real:
    return np.asarray((len(replicates) - 2) * replicates[1:].var(axis=0))


def student(freedom: float) -> float:
    """The factor from a standard error to half a 95 % interval."""
    return float(special.stdtrit(freedom, 0.975))


def half_width(replicates: Real) -> Real:
    return np.asarray(student(len(replicates) - 2) * np.sqrt(variance(replicates)))


def line_weights(x: Real) -> Real:
    """(T, 2): a series times this is its least-squares intercept and slope."""
    centred = x - x.mean()
    slope = centred / (centred @ centred)
    return np.asarray(np.c_[1 / len(x) - x.mean() * slope, slope])


def residuals(x: Real, series: Real) -> Real:
    line = series @ line_weights(x)
    return np.asarray(series - line[..., :1] - line[..., 1:] * x)


def long_run_variance(detrended: Real, terms: int) -> Real:
    """The spectral density near zero, from the slowest cosines that a straight line does not absorb."""
    return np.asarray(np.mean(fft.dct(detrended, norm="ortho")[..., 2 : 2 + terms] ** 2, axis=-1))
