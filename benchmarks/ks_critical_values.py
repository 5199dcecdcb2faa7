"""Simulates the critical values in analysis/statistics/ks.py, for tests with estimated parameters."""

import numpy as np

from analysis.statistics.ks import GAMMA_SHAPES, LEVELS, one_sample_statistic
from analysis.statistics.laws import DISTRIBUTIONS

COUNTS = np.array([8, 16, 40, 100, 400])
TRIALS = 60_000
rng = np.random.default_rng(0)


def constants(name, *parameters):
    family, quantiles = DISTRIBUTIONS[name], []
    for count in COUNTS:
        samples = np.sort(family.draw(rng, (TRIALS, count), *parameters))
        statistic = one_sample_statistic(family.cdf(samples, *family.fit(samples)))
        quantiles.append(np.quantile(statistic, 1 - np.array(LEVELS)) * np.sqrt(count))
    slope, intercept = np.polyfit(-1 / np.sqrt(COUNTS), quantiles, 1)
    return [(round(float(c), 3), round(float(k), 2)) for c, k in zip(intercept, slope, strict=True)]


cases = {"normal": [(0.0, 1.0)], "rayleigh": [(1.0,)], "gamma": [(shape, 1.0) for shape in GAMMA_SHAPES]}
table = {}
for name, parameter_sets in cases.items():
    by_level = zip(*(constants(name, *parameters) for parameters in parameter_sets), strict=True)
    table[name] = {level: list(pairs) for level, pairs in zip(LEVELS, by_level, strict=True)}
print(table)
