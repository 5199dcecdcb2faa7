"""The Gamma model's seven parameters and their intervals (Moorfeld, section 5.4).

Every quantity is computed as jackknife replicates: the first row from all positions, and each further row
without one patch of the grid.
"""

import math
from dataclasses import dataclass

import numpy as np

from analysis.core.errors import AnalysisError
from analysis.core.rows import Index, Real
from analysis.models.aligned.fit_range import DIRECT_PULSE_S, DelayRange
from analysis.models.aligned.power import AlignedPower
from analysis.statistics import jackknife
from analysis.statistics.intervals import Interval, decay_interval, interval
from analysis.statistics.laws import gamma_shape

NEPERS_PER_DB = math.log(10) / 20  # of 20 log10 b, as the thesis writes it
R_LIMIT_DB = 200.0  # far beyond any room; it only bounds the search
R_BISECTIONS = 40  # which leave less than a billionth of a decibel
MOST_UNSEEN = 3.0  # beyond this, the ratio says more about its own scatter than about the patches
LEAST_SIGNAL = 0.02  # of the mean: keeps the logarithm finite where the noise estimate exceeds it
NARROWEST_RIPPLE_S = 0.4e-9  # the default smoothing leaves none narrower
FEWEST_TERMS, MOST_TERMS = 3, 24  # slow cosines that measure the ripple; more would not be slow

Replicates = dict[str, Real]


@dataclass(frozen=True, eq=False)
class Lines:
    parameters: dict[str, float]
    intervals: dict[str, Interval]
    sampling_intervals: dict[str, Interval]
    mean_power_db: float  # of the decay's line at zero delay


@dataclass(frozen=True, eq=False)
class _Series:
    """Replicates (G + 1, T) of a quantity at the delays through which its line is fitted."""

    intercept: str
    slope: str
    delay_ns: Real
    values: Real

    def line(self) -> Replicates:
        intercept, slope = (self.values @ jackknife.line_weights(self.delay_ns)).T
        return {self.intercept: intercept, self.slope: slope}

    def room_variances(self, terms: int) -> dict[str, float]:
        """What more positions cannot remove from the intercept and the slope: the room's own ripple."""
        residual = jackknife.residuals(self.delay_ns, self.values)
        deviations = residual[1:] - residual[1:].mean(axis=0)
        sampling = (len(deviations) - 1) * jackknife.long_run_variance(deviations, terms).mean()
        density = max(float(jackknife.long_run_variance(residual[0], terms) - sampling), 0.0)
        of_intercept, of_slope = density * (jackknife.line_weights(self.delay_ns) ** 2).sum(axis=0)
        return {self.intercept: of_intercept, self.slope: of_slope}


def fit_lines(
    aligned: AlignedPower, tail: DelayRange, groups: list[Index], corrected: bool, effective_positions: float
) -> Lines:
    """With `corrected`, the bias from having few independent positions is taken out."""
    delay_ns = aligned.delay_s * 1e9
    mean, shape = _gamma_by_delay(aligned, tail, groups)
    # Noise and a diffuse tail are both Gaussian, so noise changes the scale and leaves the shape.
    log_signal = np.log(np.maximum(mean - tail.noise, LEAST_SIGNAL * mean))
    b_db = (log_signal - np.log(shape)) / NEPERS_PER_DB

    of_a = _Series("a0", "a_slope_per_ns", delay_ns[tail.used], shape[:, tail.used])
    of_b = _Series("b0_db", "b_slope_db_per_ns", delay_ns[tail.used], b_db[:, tail.used])
    of_power = _Series("log_power", "log_slope_per_ns", delay_ns[tail.decaying], log_signal[:, tail.decaying])
    found = of_a.line() | of_b.line() | of_power.line()
    inside_ns = delay_ns[tail.inside]
    ripple_db = b_db[:, tail.inside] - found["b0_db"][:, None] - found["b_slope_db_per_ns"][:, None] * inside_ns
    found["epsilon_squared"] = np.mean(ripple_db**2, axis=1)

    unseen = _unseen_factor(aligned.power[:, tail.sampled], mean[:, tail.sampled], effective_positions)
    found = {name: values[0] + (values - values[0]) * math.sqrt(unseen) for name, values in found.items()}
    if corrected:
        found = _without_bias(found, of_a, unseen)
    if not found["log_slope_per_ns"][0] < 0:
        raise AnalysisError(
            f"the mean power does not decay between {inside_ns[0]:.1f} and {inside_ns[-1]:.1f} ns; "
            "choose other delays with --range"
        )

    first_ns = delay_ns[aligned.delay_s < DIRECT_PULSE_S - aligned.step_s / 1e3]
    first_energy = _replicate_means(aligned.leading, groups) + (mean[:, : len(first_ns)] - tail.noise).sum(axis=1)
    found["r_db"] = _solve_r(found, first_ns, first_energy)

    terms = _ripple_terms(aligned, tail)
    room = of_a.room_variances(terms) | of_b.room_variances(terms) | of_power.room_variances(terms)
    room["epsilon_squared"] = _room_variance_of_epsilon(ripple_db[0], found, terms)
    room["r_db"] = _room_variance_of_r(ripple_db[0], found, first_ns, room["b0_db"])
    return _as_lines(found, room, terms)


def _replicate_means(values: Real, groups: list[Index]) -> Real:
    return jackknife.replicate_means(np.array([values[rows].sum(axis=0) for rows in groups]), groups)


def _gamma_by_delay(aligned: AlignedPower, tail: DelayRange, groups: list[Index]) -> tuple[Real, Real]:
    """The mean power, and the Gamma shape a. Outside the range, where it is not needed, a is 1."""
    mean = _replicate_means(aligned.power, groups)
    sums_of_logs = np.array([np.log(aligned.power[rows]).sum(axis=0) for rows in groups])
    log_ratio = np.log(mean) - jackknife.replicate_means(sums_of_logs, groups)
    shape = np.ones_like(mean)
    shape[:, tail.inside] = gamma_shape(log_ratio[:, tail.inside])
    return mean, shape


def _unseen_factor(power: Real, mean: Real, effective_positions: float) -> float:
    """Patches that touch are correlated too, so the jackknife sees only part of the variance and the bias.

    The variance of the mean is known from the effective number of positions. Over the jackknife's, it gives the factor.
    """
    seen = np.mean(jackknife.variance(mean) / (power.var(axis=0) + 1e-300))
    return float(np.clip(1 / max((effective_positions - 1) * seen, 1e-9), 1.0, MOST_UNSEEN))


def _without_bias(found: Replicates, of_a: _Series, unseen: float) -> Replicates:
    # The estimate of a runs high by n / (n - 3), so it is its reciprocal whose bias goes as 1 / n.
    reciprocal = 1 / of_a.values.mean(axis=1)
    unbiased = max(reciprocal[0] - unseen * float(jackknife.bias(reciprocal)), reciprocal[0] / 2)
    return {
        name: values * (reciprocal[0] / unbiased)
        if name in (of_a.intercept, of_a.slope)
        else values - math.sqrt(unseen) * jackknife.bias(values)  # the replicates were widened by the other root
        for name, values in found.items()
    }


def _solve_r(found: Replicates, first_ns: Real, energy: Real) -> Real:
    """The r at which the model's first nanosecond holds the measured energy.

    The fitted b is no guide there: a steady direct path has a huge a, and so a tiny b.
    """
    shape = np.maximum(found["a0"][:, None] + found["a_slope_per_ns"][:, None] * first_ns, 1e-3)
    b_at_1ns = np.exp((found["b0_db"] + found["b_slope_db_per_ns"]) * NEPERS_PER_DB)
    mean_of_ripple = np.exp(0.5 * NEPERS_PER_DB**2 * np.maximum(found["epsilon_squared"], 0.0))
    without_r = shape * (b_at_1ns * mean_of_ripple)[:, None]
    low, high = np.full(len(energy), -R_LIMIT_DB), np.full(len(energy), R_LIMIT_DB)
    for _ in range(R_BISECTIONS):
        middle = (low + high) / 2
        too_much = (without_r * np.exp(middle[:, None] * (1 - first_ns) * NEPERS_PER_DB)).sum(axis=1) > energy
        low, high = np.where(too_much, low, middle), np.where(too_much, middle, high)
    return np.asarray((low + high) / 2)


def _ripple_terms(aligned: AlignedPower, tail: DelayRange) -> int:
    """One slow cosine for every four independent delays."""
    independent = tail.used.sum() * aligned.step_s / max(aligned.resolution_s, NARROWEST_RIPPLE_S)
    return int(np.clip(independent / 4, FEWEST_TERMS, MOST_TERMS))


def _room_variance_of_epsilon(ripple_db: Real, found: Replicates, terms: int) -> float:
    squares = ripple_db**2
    total = jackknife.long_run_variance(squares - squares.mean(), terms) / len(squares)
    return max(float(total - jackknife.variance(found["epsilon_squared"])), 0.0)


def _room_variance_of_r(ripple_db: Real, found: Replicates, first_ns: Real, of_b0: float) -> float:
    """r answers to the ripple within the first nanosecond, and to the line's error there."""
    weight = np.exp(found["r_db"][0] * (1 - first_ns) * NEPERS_PER_DB)
    weight /= weight.sum()
    surviving = np.convolve(ripple_db, weight, "valid").var() / np.mean(ripple_db**2)
    of_ripple = surviving * max(found["epsilon_squared"][0], 0.0)
    return float((of_ripple + of_b0) / (weight @ (1 - first_ns)) ** 2)


def _as_lines(found: Replicates, room_variance: dict[str, float], terms: int) -> Lines:
    best = {name: float(values[0]) for name, values in found.items()}
    sampling = {name: float(jackknife.half_width(values)) for name, values in found.items()}
    overall = {
        name: math.hypot(half, jackknife.student(terms) * math.sqrt(room_variance[name]))
        for name, half in sampling.items()
    }
    plain = ("a0", "a_slope_per_ns", "b0_db", "b_slope_db_per_ns")

    def epsilon(square: float) -> float:
        return math.sqrt(max(square, 0.0))

    def intervals(half: dict[str, float]) -> dict[str, Interval]:
        ends = {name: (best[name] - half[name], best[name] + half[name]) for name in best}
        return {name: interval(*ends[name]) for name in plain} | {
            "epsilon_db": interval(*map(epsilon, ends["epsilon_squared"])),
            "r_db": interval(*ends["r_db"]),
            "decay_ns": decay_interval(-best["log_slope_per_ns"], half["log_slope_per_ns"]),
        }

    parameters = {name: best[name] for name in plain} | {
        "epsilon_db": epsilon(best["epsilon_squared"]),
        "r_db": best["r_db"],
        "decay_ns": -1 / best["log_slope_per_ns"],
    }
    return Lines(parameters, intervals(overall), intervals(sampling), best["log_power"] * 10 / math.log(10))
