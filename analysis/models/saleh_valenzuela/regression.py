"""Approximate Bayesian computation with a learnt regression, in place of a likelihood that cannot be written down.

1. Simulate campaigns from the prior, and learn the parameters from their sites' features.
2. The estimate is the mean of several such regressions, each of which has left out other campaigns.
3. The left-out campaigns' errors give the intervals. Their size depends on the channel, so ln |error| is regressed on
   the estimates, and the interval is that size times the 2.5 and 97.5 % points of error / size.
   Of the left-out campaigns with the nearest estimates, the fraction with a single cluster is that model's probability.
4. The test of fit regresses the summary statistics on the estimates in the same way, and takes the Mahalanobis distance
   of the residuals. Its p-value is the fraction of the left-out campaigns that are as far.

Bharti, Briol and Pedersen (arXiv 2012.09612) also fit this model by simulation, from temporal moments with a kernel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.core.rows import Real
from analysis.models.saleh_valenzuela.process import Process
from analysis.models.saleh_valenzuela.simulation import Measurement, Simulator, draw_process
from analysis.models.saleh_valenzuela.summaries import campaign_summary
from analysis.statistics.set_regression import SetNetwork, discriminants, train

SIMULATED_SITES = 90_000  # sets the time of a fit. Fewer make the errors grow, and the intervals with them
MOST_CAMPAIGNS = 4500  # each has a fixed cost, however few its sites
NETWORKS, FOLDS = 3, 6  # so half of the campaigns are left out once
NEIGHBOURS = 30  # few, as the probability of a single cluster changes abruptly
SHRINKAGE = 0.05  # added to the residuals' unit variances, as their covariance has only four rows to a column
LEAST_ERROR, RIDGE = 0.03, 3.0  # keep an error that is zero by chance, and a rare estimate, from deciding the sizes
K_OFFSET = 0.05  # in ln(K + this), no direct path and a negligible one are close together
STEPS = 100  # of the progress; the simulation takes three quarters

# What is regressed, each with its weight: the four parameters' logarithms, and the terms that could pass for them.
TARGETS = {"cluster_rate": 1.0, "ray_rate": 1.5, "cluster_decay": 1.5, "ray_decay": 1.5, "k_factor": 0.7, "single": 0.4}
TARGETS |= dict.fromkeys(("soft_onset", "long_gaps", "few_clusters", "cluster_shadowing"), 0.4)
TARGETS |= dict.fromkeys(("nakagami_m", "k_factor_std"), 0.2)


def targets_of(process: Process) -> list[float]:
    """In the order of `TARGETS`. What has no meaning in this process is NaN."""
    if_clusters = math.nan if process.mean_clusters == 0 else 1.0
    # A Nakagami power's natural logarithm has the variance 1 / (m - 1/2), nearly. So log-normal rays have an m too.
    m = 0.5 + (10 / math.log(10) / process.ray_shadowing_db) ** 2 if process.ray_shadowing_db else process.nakagami_m
    return [
        math.log(process.cluster_rate_per_ns) * if_clusters,
        math.log(process.ray_rate_per_ns),
        math.log(process.cluster_decay_ns) * if_clusters,
        math.log(process.ray_decay_ns),
        math.log(10 ** (process.k_factor_db / 10) + K_OFFSET),
        float(process.mean_clusters == 0),
        process.soft_onset,
        process.long_gap_fraction,
        if_clusters / (1 + process.mean_clusters),
        process.cluster_shadowing_db * if_clusters,
        math.log(m),
        process.k_factor_std_db if process.k_factor_db > -math.inf else math.nan,
    ]


@dataclass(frozen=True)
class Posterior:
    """Each target's `estimate` and the `low` and `high` end of its 95 % interval, and the two tests."""

    estimate: dict[str, float]
    low: dict[str, float]
    high: dict[str, float]
    single_probability: float
    distance: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Reference:
    """What is kept of the simulation: the regression, and the left-out campaigns' truths, estimates and summaries."""

    mean: Real
    directions: Real
    networks: list[SetNetwork]
    centre: Real
    scale: Real
    truths: Real
    estimates: Real
    summaries: Real

    def posterior(self, features: Real) -> Posterior:
        """Of a campaign's features (R, S, K), from R sweeps at each of its S sites."""
        every = (features.reshape(1, -1, features.shape[2]).astype(np.float32) - self.mean) @ self.directions
        estimate = np.mean([network(every)[0] for network in self.networks], axis=0)
        terms = _terms(estimate[None])
        sizes, quantiles = self._errors
        low, high = quantiles * np.exp(terms @ sizes)
        ends = estimate, estimate + np.minimum(low, 0), estimate + np.maximum(high, 0)
        named = [dict(zip(TARGETS, (end * self.scale + self.centre).tolist(), strict=True)) for end in ends]
        nearest = np.argsort(np.sum((self.estimates - estimate) ** 2, axis=1))[:NEIGHBOURS]
        summary = np.mean([campaign_summary(one) for one in features], axis=0)
        distance = float(self._test.distances(terms, summary[None])[0])
        single_probability = float(np.isnan(self.truths[nearest, 0]).mean())
        return Posterior(named[0], named[1], named[2], single_probability, distance, self._test.p_value(distance))

    @cached_property
    def _errors(self) -> tuple[Real, Real]:
        """Of the campaigns with clusters: the regression of each error's size, and the points of error / size."""
        clustered = np.isfinite(self.truths[:, 0])
        terms, errors = _terms(self.estimates[clustered]), np.nan_to_num(self.truths - self.estimates)[clustered]
        sizes = _ridge(terms, np.log(np.abs(errors) + LEAST_ERROR / self.scale))
        return sizes, np.quantile(errors / np.exp(terms @ sizes), [0.025, 0.975], axis=0)

    @cached_property
    def _test(self) -> "GoodnessOfFit":
        return GoodnessOfFit(_terms(self.estimates), self.summaries.astype(float))


class GoodnessOfFit:
    """How far a campaign's summaries s lie from those that its estimates predict:

        z = (s - predicted s) / predicted size of that residual,    distance^2 = z' C^-1 z / number of summaries

    Two thirds of the simulated campaigns give the covariance C, and the others the distances of true models.
    """

    def __init__(self, terms: Real, summaries: Real) -> None:
        self._mean, self._deviation = summaries.mean(axis=0), summaries.std(axis=0) + 1e-6
        standardised = (summaries - self._mean) / self._deviation
        self._means = _ridge(terms, standardised)
        self._sizes = _ridge(terms, np.log(np.abs(standardised - terms @ self._means) + LEAST_ERROR))
        z, third = self._residuals(terms, summaries), len(terms) // 3
        self._inverse = np.linalg.inv(np.cov(z[third:].T) + np.diag(SHRINKAGE * z.var(axis=0) + 1e-6))
        self._of_true_models = self.distances(terms[:third], summaries[:third])

    def _residuals(self, terms: Real, summaries: Real) -> Real:
        residuals = (summaries - self._mean) / self._deviation - terms @ self._means
        return np.asarray(residuals / np.exp(terms @ self._sizes))

    def distances(self, terms: Real, summaries: Real) -> Real:
        z = self._residuals(terms, summaries)
        return np.asarray(np.sqrt(np.mean(z @ self._inverse * z, axis=1)))

    def p_value(self, distance: float) -> float:
        return float((1 + np.sum(self._of_true_models >= distance)) / (1 + len(self._of_true_models)))


def _ridge(terms: Real, values: Real) -> Real:
    return np.linalg.solve(terms.T @ terms + RIDGE * np.eye(terms.shape[1]), terms.T @ values)


def _terms(estimates: Real) -> Real:
    """A constant, the estimates (N, P), and the products of those that are no nuisance terms."""
    first, second = np.triu_indices(list(TARGETS).index("single") + 1)
    return np.column_stack([np.ones(len(estimates)), estimates, estimates[:, first] * estimates[:, second]])


def simulate_reference(measurement: Measurement, seed: int, progress: Callable[[int], None]) -> Reference:
    """`progress` hears how many of the `STEPS` are done."""
    rng = np.random.default_rng(seed)
    simulator, count = Simulator(measurement, rng), min(SIMULATED_SITES // len(measurement.floor_db), MOST_CAMPAIGNS)
    processes, campaigns = [draw_process(rng, measurement.unit) for _ in range(count)], []
    for process in processes:
        campaigns.append(simulator.campaign(process).astype(np.float32))
        progress(len(campaigns) * (STEPS * 3 // 4) // count)
    features, truths = np.array(campaigns), np.array([targets_of(process) for process in processes])
    centre, scale = np.nanmean(truths, axis=0), np.nanstd(truths, axis=0) / list(TARGETS.values())
    mean, directions = discriminants(features)
    sets, truths, fold = (features - mean) @ directions, (truths - centre) / scale, np.arange(count) % FOLDS
    networks, estimates = [], np.empty_like(truths)
    for number in range(NETWORKS):
        networks.append(train(sets[fold != number], truths[fold != number], rng))
        estimates[fold == number] = networks[-1](sets[fold == number])
        progress(STEPS - (NETWORKS - 1 - number) * (STEPS // 4) // NETWORKS)
    left_out = fold < NETWORKS
    summaries = np.array([campaign_summary(one) for one in features[left_out]])
    return Reference(mean, directions, networks, centre, scale, truths[left_out], estimates[left_out], summaries)
