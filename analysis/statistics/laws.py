"""Maximum-likelihood fits of four distributions to many samples at once (Moorfeld, section 5.3).

Samples are the rows of an array (T, N); each parameter has the shape (T, 1).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from analysis.core.errors import explains_types
from analysis.core.rows import Real

NO_SPREAD = 1e-12  # rounding error of the logarithms


def gamma_shape(log_ratio: Real) -> Real:
    """The shape a that solves ln a - digamma(a) = ln(mean) - mean(ln), by Newton's method."""
    log_ratio = np.maximum(log_ratio, NO_SPREAD)  # a noise-free direct path is the same everywhere
    shape = (3 - log_ratio + np.sqrt((log_ratio - 3) ** 2 + 24 * log_ratio)) / (12 * log_ratio)
    for _ in range(4):  # the start is within 1.5 %, and exact for a huge shape
        above = shape + 2  # trigamma's series converges here; the slope need not be exact
        trigamma = 1 / shape**2 + 1 / (shape + 1) ** 2 + 1 / above + 1 / (2 * above**2) + 1 / (6 * above**3)
        slope = np.minimum(1 / shape - trigamma, -0.5 / shape**2)
        shape = shape - (shape < 1e6) * (np.log(shape) - special.digamma(shape) - log_ratio) / slope
    return np.asarray(shape)


def _mean(samples: Real) -> Real:
    return np.asarray(samples.mean(axis=-1, keepdims=True))


def _moments(samples: Real) -> tuple[Real, Real]:
    return _mean(samples), samples.std(axis=-1, keepdims=True)


def _fit_gamma(samples: Real) -> tuple[Real, Real]:
    mean = _mean(samples)
    shape = gamma_shape(np.log(mean) - _mean(np.log(samples)))
    return shape, mean / shape


@dataclass(frozen=True)
class Distribution:
    parameters: tuple[str, ...]
    fit: Callable[[Real], tuple[Real, ...]]
    cdf: Callable[..., Real]
    draw: Callable[..., Real]


DISTRIBUTIONS = {
    "normal": Distribution(
        ("mean", "sigma"),
        _moments,
        lambda x, mean, sigma: special.ndtr((x - mean) / sigma),
        lambda rng, size, mean, sigma: mean + sigma * rng.standard_normal(size),
    ),
    "lognormal": Distribution(
        ("mu", "sigma"),
        lambda samples: _moments(np.log(samples)),
        lambda x, mu, sigma: special.ndtr((np.log(x) - mu) / sigma),
        lambda rng, size, mu, sigma: np.exp(mu + sigma * rng.standard_normal(size)),
    ),
    "rayleigh": Distribution(
        ("scale",),
        lambda samples: (np.sqrt(_mean(samples**2) / 2),),
        lambda x, scale: -np.expm1(-0.5 * (x / scale) ** 2),
        lambda rng, size, scale: scale * rng.rayleigh(size=size),
    ),
    "gamma": Distribution(
        ("a", "b"),
        _fit_gamma,
        lambda x, a, b: special.gammainc(a, x / b),
        lambda rng, size, a, b: b * rng.standard_gamma(a, size),
    ),
}


@explains_types()
def fit_distributions(power: Real) -> dict[str, dict[str, Real]]:
    """Fit four distributions to the powers at every delay, by maximum likelihood (Moorfeld, section 5.3).

    Parameters
    ----------
    power : (N, T) array
        Positive powers, a row for each position and a column for each delay.

    Returns
    -------
    dict
        `result[name][parameter]` has the shape (T,). The names are `normal` (mean, sigma), `lognormal` (mu, sigma),
        `rayleigh` (scale) and `gamma` (shape a, scale b).

    Examples
    --------
    >>> power = np.random.default_rng(0).gamma(2.0, 3.0, (5000, 1))
    >>> fit_distributions(power)["gamma"]["a"].round(1)
    array([2.])
    """
    parts = np.array_split(power.T, max(power.size >> 20, 1))
    fits = {
        name: np.concatenate([np.hstack(family.fit(part)) for part in parts]) for name, family in DISTRIBUTIONS.items()
    }
    return {name: dict(zip(DISTRIBUTIONS[name].parameters, fit.T, strict=True)) for name, fit in fits.items()}
