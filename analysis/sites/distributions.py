"""The large-scale parameters across sites, as 3GPP TR 38.901 states them.

The spreads are log-normal, and K and the shadowing are normal in dB. Correlations are Pearson's, between those
normal values. Each site counts once, so the intervals are the textbook ones: Student's for a mean, chi-squared for a
standard deviation, and Fisher's for a correlation.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from analysis.core.rows import Real
from analysis.sites.path_loss import PathLoss
from analysis.sites.site import Site
from analysis.statistics import jackknife, ks
from analysis.statistics.intervals import Interval, interval

FEWEST_VALUES = 3  # of two, the correlation is always 1 or -1
FEWEST_TESTED = 8  # the critical values of the test of normality are not known for fewer
TEST_LEVEL = 0.01  # a study tests about eight distributions, and should seldom warn by chance
ROUNDING = 1e-6  # values that differ by less are all the same, and correlate with nothing
SHADOWING = "shadowing_db"


@dataclass(frozen=True)
class Quantity:
    """`short` names it among the parameters of a model."""

    label: str
    unit: str
    short: str
    is_log_normal: bool


METRICS = {
    "rms_delay_spread_ns": Quantity("RMS delay spread", "ns", "rms_delay_spread", True),
    "decay_ns": Quantity("Decay time", "ns", "decay", True),
    "azimuth_spread_deg": Quantity("Azimuth spread", "°", "azimuth_spread", True),
    "k_factor_db": Quantity("K-factor", "dB", "k_factor", False),
}
OWN_KEYS = {"decay_ns": "tail_decay_ns", "k_factor_db": "first_path_k_factor_db"}  # as measured from sweeps
QUANTITIES = {SHADOWING: Quantity("Shadowing", "dB", "shadowing", False)} | METRICS


@dataclass(frozen=True, eq=False)
class Distribution:
    """A metric across sites. `values` (S,), their `mean` and their `std` are in lg of its unit, or for K in dB."""

    quantity: Quantity
    values: Real

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    @property
    def std(self) -> float:
        return float(self.values.std(ddof=1))

    @property
    def parameters(self) -> dict[str, float]:
        """`median` and `lg_std`, or for K `mean` and `std`. The median is 10 to the mean of the logarithms."""
        if self.quantity.is_log_normal:
            return {"median": 10**self.mean, "lg_std": self.std}
        return {"mean": self.mean, "std": self.std}

    @property
    def intervals(self) -> dict[str, Interval]:
        count = len(self.values)
        of_mean = self.mean + np.array([-1, 1]) * jackknife.student(count - 1) * self.std / math.sqrt(count)
        of_std = self.std * np.sqrt((count - 1) / special.chdtri(count - 1, [0.025, 0.975]))
        ends = 10**of_mean if self.quantity.is_log_normal else of_mean, of_std
        return {name: interval(*pair) for name, pair in zip(self.parameters, ends, strict=True)}

    @property
    def is_rejected(self) -> bool | None:
        """By the Kolmogorov-Smirnov test with estimated parameters. None with too few sites to test."""
        if len(self.values) < FEWEST_TESTED or np.ptp(self.values) <= ROUNDING:
            return None
        statistic = ks.one_sample_statistic(special.ndtr((np.sort(self.values) - self.mean) / self.values.std()))
        return bool(statistic > ks.critical_value("normal", TEST_LEVEL, len(self.values), np.ones(())))

    def as_dict(self) -> dict[str, Any]:
        about = {"sites": len(self.values), "distribution_rejected": self.is_rejected}
        return self.parameters | {"intervals": self.intervals} | about


@dataclass(frozen=True)
class Correlation:
    """Pearson's coefficient with its 95 % interval, over the sites at which both quantities are known."""

    value: float
    interval: Interval
    sites: int


def normal_values(sites: Sequence[Site], line: PathLoss | None) -> dict[str, Real]:
    """Each quantity on its normal scale, with one value for each site (S,), and NaN where it is unknown.

    Positive shadowing is more power than the `line` predicts, as in TR 38.901. A site's several rows are averaged.
    """
    rows_of = defaultdict(list)
    for row, site in enumerate(sites):
        rows_of[site.place].append(row)
    of_rows = {}
    if line:
        distance_m, frequency_hz, loss_db = np.array([(s.distance_m, s.frequency_hz, s.path_loss_db) for s in sites]).T
        of_rows[SHADOWING] = line.loss_db(distance_m, frequency_hz) - loss_db
    for name, quantity in METRICS.items():
        values = np.array([site.metrics.get(name, math.nan) for site in sites], float)
        of_rows[name] = np.log10(np.where(values > 0, values, np.nan)) if quantity.is_log_normal else values
    return {name: np.array([_known_mean(of[rows]) for rows in rows_of.values()]) for name, of in of_rows.items()}


def _known_mean(values: Real) -> float:
    finite = [value for value in values.tolist() if math.isfinite(value)]
    return sum(finite) / len(finite) if finite else math.nan


def distributions(values: Mapping[str, Real]) -> dict[str, Distribution]:
    """Of each metric that enough sites have."""
    found = {name: Distribution(METRICS[name], values[name][np.isfinite(values[name])]) for name in METRICS}
    return {name: one for name, one in found.items() if len(one.values) >= FEWEST_VALUES}


def correlations(values: Mapping[str, Real]) -> dict[tuple[str, str], Correlation]:
    """Of each pair of quantities that vary, in the order of `QUANTITIES`."""
    found = {}
    for first, second in combinations(values, 2):
        pairs = np.array([values[first], values[second]])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        if (count := pairs.shape[1]) >= FEWEST_VALUES and np.ptp(pairs, axis=1).min() > ROUNDING:
            value = float(np.corrcoef(pairs)[0, 1])
            found[first, second] = Correlation(value, _fisher_interval(value, count), count)
    return found


def _fisher_interval(value: float, count: int) -> Interval:
    """atanh of the coefficient is nearly normal, with the variance 1 / (count - 3)."""
    if count <= 3:
        return -1.0, 1.0
    middle = math.atanh(value) if abs(value) < 1 else math.copysign(math.inf, value)
    half_width = special.ndtri(0.975) / math.sqrt(count - 3)
    return math.tanh(middle - half_width), math.tanh(middle + half_width)
