"""Linear regression with Gaussian errors, where some values are only known to exceed a limit (the Tobit model).

With the prediction m and the standard deviation s, the log-likelihood is

    sum over measured values y:  ln(phi((y - m) / s) / s)  +  sum over limits L:  ln(1 - Phi((L - m) / s)),

where phi and Phi are the normal density and distribution function. Gustafson, Abbas, Bolin and Tufvesson (IEEE
Wireless Communications Letters, 2015) apply it to path loss. Without limits it is ordinary least squares.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from analysis.core.rows import Index, Mask, Real
from analysis.statistics import jackknife
from analysis.statistics.intervals import Interval, interval

LEAST_SIGMA = 1e-6  # values exactly on a line would have an infinite likelihood
MOST_STEPS = 100  # Newton's method takes about five, or one for each halving of a sigma that starts too large
MOST_GROUPS = 100  # of the jackknife; more would only take longer


@dataclass(frozen=True, eq=False)
class Regression:
    """The factor of each term and the errors' standard deviation, with 95 % intervals.

    `sigma` is the maximum-likelihood one: without limits, the RMS residual. It is NaN if the terms fit any values.
    """

    factors: Real
    half_widths: Real
    sigma: float
    sigma_interval: Interval

    def factor_intervals(self) -> list[Interval]:
        return [interval(at - half, at + half) for at, half in zip(self.factors, self.half_widths, strict=True)]


def censored_regression(design: Real, values: Real, is_limit: Mask, cluster: Index | None = None) -> Regression | None:
    """Fit `values` (N,) with the columns of `design` (N, P). None if the measured values cannot tell the terms apart.

    Values with the same `cluster` number need not be independent: the intervals then come from whole clusters.
    """
    measured, terms = int((~is_limit).sum()), design.shape[1]
    if measured < terms or np.linalg.matrix_rank(design[~is_limit]) < terms:
        return None
    factors, sigma, covariance = _most_likely(design, values, is_limit)
    if not (freedom := measured - terms):
        return Regression(factors, np.full(terms, np.inf), math.nan, (None, None))
    # Student's and the chi-squared interval. They are exact without limits, and hold closely with them.
    half_widths = jackknife.student(freedom) * np.sqrt(np.diag(covariance) * measured / freedom)
    sigma_ends = sigma * np.sqrt(measured / special.chdtri(freedom, [0.025, 0.975]))
    fit = Regression(factors, half_widths, sigma, interval(*sigma_ends))
    if cluster is None or len(np.unique(cluster)) == len(values):
        return fit
    return _from_whole_clusters(fit, design, values, is_limit, cluster)


def _from_whole_clusters(fit: Regression, design: Real, values: Real, is_limit: Mask, cluster: Index) -> Regression:
    """The intervals of the jackknife, which leaves out one cluster, or one group of clusters, at a time."""
    group = np.unique(cluster, return_inverse=True)[1] % MOST_GROUPS
    replicates = [np.append(fit.factors, math.log(fit.sigma))]
    for left_out in range(group.max() + 1):
        kept = group != left_out
        part = censored_regression(design[kept], values[kept], is_limit[kept])
        if part is None or math.isnan(part.sigma):
            return replace(fit, half_widths=np.full(len(fit.factors), np.inf), sigma_interval=(None, None))
        replicates.append(np.append(part.factors, math.log(part.sigma)))
    halves = jackknife.half_width(np.array(replicates))
    # Sigma is too small on average, so its interval lies about the corrected value. It always holds sigma itself.
    middle = math.log(fit.sigma) - jackknife.bias(np.array(replicates))[-1]
    ends = np.exp([min(middle - halves[-1], math.log(fit.sigma)), middle + halves[-1]])
    return replace(fit, half_widths=halves[:-1], sigma_interval=interval(*ends))


def _most_likely(design: Real, values: Real, is_limit: Mask) -> tuple[Real, float, Real]:
    """The factors, sigma, and the factors' covariance from the curvature of the likelihood.

    The search is over (factors / sigma, 1 / sigma), in which the log-likelihood is concave (Olsen, 1978), so that
    Newton's method finds the one maximum. It starts from least squares, and works in units of that fit's residuals.
    """
    start = np.linalg.lstsq(design[~is_limit], values[~is_limit])[0]
    residuals = values - design @ start
    unit = max(math.sqrt(np.sum(residuals[~is_limit | (residuals > 0)] ** 2) / np.sum(~is_limit)), LEAST_SIGMA)
    likelihood = _Likelihood(np.column_stack([-design, residuals / unit]), is_limit, LEAST_SIGMA / unit)
    at = np.append(np.zeros(len(start)), 1.0)
    for _ in range(MOST_STEPS):
        gradient, curvature = likelihood.derivatives(at)
        step = np.linalg.solve(curvature, gradient)
        if gradient @ step < 1e-12:
            break
        while likelihood.cost(at - step) > likelihood.cost(at):
            step /= 2
        at = at - step
    scaled, precision = at[:-1], at[-1]
    jacobian = unit / precision * np.column_stack([np.eye(len(start)), -scaled / precision])
    return start + unit * scaled / precision, unit / precision, jacobian @ np.linalg.solve(curvature, jacobian.T)


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """The negative log-likelihood. `rows` (N, P + 1) times the point (P + 1,) gives each z = (y - m) / sigma."""

    rows: Real
    is_limit: Mask
    least_sigma: float

    def cost(self, at: Real) -> float:
        if (precision := at[-1]) <= 0:
            return math.inf
        z = self.rows @ at
        of_measured = z[~self.is_limit] ** 2 / 2 + (self.least_sigma * precision) ** 2 / 2 - math.log(precision)
        return float(of_measured.sum() - special.log_ndtr(-z[self.is_limit]).sum())

    def derivatives(self, at: Real) -> tuple[Real, Real]:
        z, precision, measured = self.rows @ at, at[-1], np.sum(~self.is_limit)
        hazard = math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))  # phi(z) / (1 - Phi(z)), without overflow
        gradient = self.rows.T @ np.where(self.is_limit, hazard, z)
        curvature = self.rows.T * np.where(self.is_limit, np.clip(hazard * (hazard - z), 0, 1), 1.0) @ self.rows
        gradient[-1] += measured * (self.least_sigma**2 * precision - 1 / precision)
        curvature[-1, -1] += measured * (self.least_sigma**2 + 1 / precision**2)
        return gradient, curvature
