"""Kolmogorov-Smirnov tests of the four distributions at every delay."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.core.rows import Mask, Real
from analysis.core.table import Cell, Table
from analysis.statistics.laws import DISTRIBUTIONS

LEVELS = (0.05, 0.01)
# With estimated parameters, sqrt(n) D exceeds c - k / sqrt(n) at the given level. The pairs (c, k) come
# from benchmarks/ks_critical_values.py. The Gamma distribution's depend on its shape.
GAMMA_SHAPES = (0.25, 0.5, 1.0, 2.0, 4.0, 16.0)
_CRITICAL = {
    "normal": {0.05: [(0.915, 0.24)], 0.01: [(1.074, 0.33)]},
    "rayleigh": {0.05: [(1.103, 0.25)], 0.01: [(1.305, 0.3)]},
    "gamma": {
        0.05: [(1.01, 0.29), (0.973, 0.26), (0.948, 0.27), (0.929, 0.24), (0.921, 0.23), (0.919, 0.25)],
        0.01: [(1.196, 0.38), (1.145, 0.34), (1.113, 0.33), (1.088, 0.31), (1.079, 0.31), (1.071, 0.31)],
    },
}


@dataclass(frozen=True, eq=False)
class KsTest:
    """For each distribution: the statistic at every delay, and where it is accepted at each level."""

    description: str
    positions: int
    statistic: dict[str, Real]
    accepted: dict[str, dict[float, Mask]]

    @property
    def best(self) -> str:
        return min(self.statistic, key=lambda name: self.statistic[name].mean())

    def as_dict(self) -> dict[str, Any]:
        return {
            "test": self.description,
            "positions": self.positions,
            "delays": len(self.statistic["gamma"]),
            "accepted": {
                name: {f"{level:.0%}": float(mask.mean()) for level, mask in levels.items()}
                for name, levels in self.accepted.items()
            },
            "mean_statistic": {name: float(values.mean()) for name, values in self.statistic.items()},
            "best": self.best,
        }


def acceptance_table(test: Mapping[str, Any]) -> Table:
    """The fraction of the delays at which each distribution is accepted, from what `KsTest.as_dict` gives."""
    tested = f"{test['delays']} delays, and the {test['positions']} positions that lie far enough apart to test"
    rows = [
        (name, *(Cell(f"{fraction:.0%}", fraction) for fraction in levels.values()))
        for name, levels in test["accepted"].items()
    ]
    return Table(
        f"Kolmogorov-Smirnov ({test['test']}): {tested}", rows, ("distribution", "accepted at 5 %", "at 1 %"), left=1
    )


def one_sample_statistic(sorted_cdf: Real) -> Real:
    count = sorted_cdf.shape[-1]
    excess = sorted_cdf - (np.arange(count) + 0.5) / count
    return np.asarray(np.abs(excess).max(axis=-1) + 0.5 / count)


def two_sample_statistic(first: Real, second: Real) -> Real:
    """Row by row, for continuous samples (no ties between the two)."""
    order = np.argsort(np.hstack([np.sort(first), np.sort(second)]), kind="stable")
    steps = np.where(order < first.shape[1], second.shape[1], -first.shape[1])
    return np.asarray(np.abs(np.cumsum(steps, axis=1)).max(axis=1) / (first.shape[1] * second.shape[1]))


def critical_value(name: str, level: float, count: int, shape: Real) -> Real:
    values = [c / math.sqrt(count) - k / count for c, k in _CRITICAL[name.removeprefix("log")][level]]
    return np.asarray(np.interp(np.log(shape), np.log(GAMMA_SHAPES[: len(values)]), values))


def fitted_test(power: Real) -> KsTest:
    """One-sample test on independent positions (N, T) that allows for the parameters being estimated."""
    samples = np.sort(power.T, axis=1)
    fits = {name: family.fit(samples) for name, family in DISTRIBUTIONS.items()}
    statistic = {name: one_sample_statistic(family.cdf(samples, *fits[name])) for name, family in DISTRIBUTIONS.items()}
    shape = fits["gamma"][0][:, 0]
    accepted = {
        name: {level: values < critical_value(name, level, len(power), shape) for level in LEVELS}
        for name, values in statistic.items()
    }
    description = "one-sample, estimated parameters, uncorrelated positions"
    return KsTest(description, len(power), statistic, accepted)


def thesis_test(power: Real, seed: int) -> KsTest:
    """The published test: all positions against as many random draws from the fitted distribution (eq. 5.26)."""
    rng = np.random.default_rng(seed)
    parts = np.array_split(power.T, max(power.size >> 20, 1))
    statistic = {
        name: np.concatenate([two_sample_statistic(x, family.draw(rng, x.shape, *family.fit(x))) for x in parts])
        for name, family in DISTRIBUTIONS.items()
    }
    accepted = {
        name: {level: values < math.sqrt(-math.log(level / 2) / len(power)) for level in LEVELS}
        for name, values in statistic.items()
    }
    return KsTest("two-sample against draws from the fitted distribution", len(power), statistic, accepted)
