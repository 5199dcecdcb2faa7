"""The Gamma model's seven parameters and their intervals (Moorfeld, section 5.4)."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.errors import AnalysisError
from analysis.responses.alignment import AlignedPower
from analysis.responses.tail import DIRECT_PATH_S, DelayRange
from analysis.statistics import jackknife
from analysis.statistics.intervals import Interval, decay_interval, interval
from analysis.statistics.laws import gamma_shape
from analysis.sweeps import Index, Real

NEPERS_PER_DB = math.log(10) / 20  # of 20 log10 b, as the thesis writes it
R_LIMIT_DB = 200.0
MOST_UNSEEN = 3.0
_LINE_PARAMETERS = ("a0", "a_slope_per_ns", "b0_db", "b_slope_db_per_ns")
# The columns of an estimate, after the two lines.
_LOG_POWER, _LOG_SLOPE, _EPSILON_SQUARED, _R = 4, 5, 6, 7


@dataclass(frozen=True, eq=False)
class Lines:
    parameters: dict[str, float]
    intervals: dict[str, Interval]
    sampling_intervals: dict[str, Interval]
    mean_power_db: float  # of the decay's line at zero delay


def fit_lines(
    aligned: AlignedPower, tail: DelayRange, groups: list[Index], corrected: bool, effective_positions: float
) -> Lines:
    """With `corrected`, the bias from having few independent positions is taken out."""
    delay_ns = aligned.delay_s * 1e9
    mean = jackknife.replicate_means(np.array([aligned.power[rows].sum(0) for rows in groups]), groups)
    logs = np.array([np.log(aligned.power[rows]).sum(0) for rows in groups])
    shape = np.ones_like(mean)
    shape[:, tail.inside] = gamma_shape((np.log(mean) - jackknife.replicate_means(logs, groups))[:, tail.inside])
    # Noise and a diffuse tail are both Gaussian, so noise changes the scale and leaves the shape.
    log_signal = np.log(np.maximum(mean - tail.noise, 0.02 * mean))
    b_db = (log_signal - np.log(shape)) / NEPERS_PER_DB
    series = [
        (delay_ns[mask], values[:, mask])
        for mask, values in ((tail.used, shape), (tail.used, b_db), (tail.decaying, log_signal))
    ]
    lines = [values @ jackknife.line_weights(at_ns) for at_ns, values in series]
    inside_ns = delay_ns[tail.inside]
    b_residual = b_db[:, tail.inside] - lines[1][:, :1] - lines[1][:, 1:] * inside_ns
    estimates = np.column_stack([*lines, np.mean(b_residual**2, axis=1)])
    # Patches that touch are correlated too, so the jackknife sees only part of the variance and the bias.
    # The variance of the mean is known from the effective number of positions, and gives that part.
    seen = np.mean(jackknife.variance(mean[:, tail.sampled]) / (aligned.power[:, tail.sampled].var(axis=0) + 1e-300))
    unseen = float(np.clip(1 / max((effective_positions - 1) * seen, 1e-9), 1.0, MOST_UNSEEN))
    estimates = estimates[0] + (estimates - estimates[0]) * np.sqrt(unseen)
    if corrected:
        # The estimate of a runs high by n / (n - 3), so it is its reciprocal whose bias goes as 1 / n.
        reciprocal = 1 / series[0][1].mean(axis=1)
        estimates[:, :2] *= reciprocal[0] / max(
            reciprocal[0] - unseen * float(jackknife.bias(reciprocal)), reciprocal[0] / 2
        )
        estimates[:, 2:] -= np.sqrt(unseen) * jackknife.bias(estimates[:, 2:])
    if not estimates[0, _LOG_SLOPE] < 0:
        raise AnalysisError(
            f"the mean power does not decay between {inside_ns[0]:.1f} and {inside_ns[-1]:.1f} ns; "
            "choose other delays with --range"
        )
    first_ns = delay_ns[aligned.delay_s < DIRECT_PATH_S - aligned.step_s / 1e3]
    leading = jackknife.replicate_means(np.array([aligned.leading[rows].sum() for rows in groups]), groups)
    direct = leading + (mean[:, : len(first_ns)] - tail.noise).sum(axis=1)
    estimates = np.column_stack([estimates, _solve_r(estimates, first_ns, direct)])

    sampling = jackknife.half_width(estimates)
    terms = int(np.clip(tail.used.sum() * aligned.step_s / max(aligned.resolution_s, 0.4e-9) / 4, 3, 24))
    of_lines = np.concatenate([_room_variance_of_line(at_ns, values, terms) for at_ns, values in series])
    room = np.append(of_lines, _room_variance_of_rest(b_residual[0], estimates, first_ns, of_lines[2], terms))
    overall = np.hypot(sampling, jackknife.student(terms) * np.sqrt(room))
    best = estimates[0]
    parameters = dict(zip(_LINE_PARAMETERS, best, strict=False)) | {
        "epsilon_db": math.sqrt(max(best[_EPSILON_SQUARED], 0.0)),
        "r_db": best[_R],
        "decay_ns": -1 / best[_LOG_SLOPE],
    }
    return Lines(
        {name: float(value) for name, value in parameters.items()},
        _intervals(best, overall),
        _intervals(best, sampling),
        float(best[_LOG_POWER] * 10 / math.log(10)),
    )


def _solve_r(estimates: Real, first_ns: Real, energy: Real) -> Real:
    """The r at which the model's first nanosecond holds the measured energy.

    The fitted b is no guide there: a steady direct path has a huge a, and so a tiny b.
    """
    a0, a_slope, b0, b_slope = estimates[:, :4].T[:, :, None]
    lognormal_gain = 0.5 * NEPERS_PER_DB**2 * np.maximum(estimates[:, _EPSILON_SQUARED, None], 0.0)
    base = np.maximum(a0 + a_slope * first_ns, 1e-3) * np.exp((b0 + b_slope) * NEPERS_PER_DB + lognormal_gain)
    low, high = np.full(len(energy), -R_LIMIT_DB), np.full(len(energy), R_LIMIT_DB)
    for _ in range(40):
        middle = (low + high) / 2
        too_much = (base * np.exp(middle[:, None] * (1 - first_ns) * NEPERS_PER_DB)).sum(axis=1) > energy
        low, high = np.where(too_much, low, middle), np.where(too_much, middle, high)
    return np.asarray((low + high) / 2)


def _room_variance_of_line(delay_ns: Real, replicates: Real, terms: int) -> Real:
    """What more positions cannot remove from an intercept and a slope: the room's own ripple."""
    residual = jackknife.residuals(delay_ns, replicates)
    deviations = residual[1:] - residual[1:].mean(axis=0)
    sampling = (len(deviations) - 1) * jackknife.long_run_variance(deviations, terms).mean()
    density = max(float(jackknife.long_run_variance(residual[0], terms) - sampling), 0.0)
    return np.asarray(density * (jackknife.line_weights(delay_ns) ** 2).sum(axis=0))


def _room_variance_of_rest(b_residual: Real, estimates: Real, first_ns: Real, of_b0: float, terms: int) -> Real:
    """The same for the square of epsilon, and for r."""
    squares = b_residual**2
    total = jackknife.long_run_variance(squares - squares.mean(), terms) / len(squares)
    of_epsilon = max(float(total - jackknife.variance(estimates)[_EPSILON_SQUARED]), 0.0)

    # r answers to the ripple within the first nanosecond, and to the line's error there.
    share = np.exp(estimates[0, _R] * (1 - first_ns) * NEPERS_PER_DB)
    share /= share.sum()
    ripple = np.convolve(b_residual, share, "valid").var() * max(estimates[0, _EPSILON_SQUARED], 0.0)
    of_r = (ripple / squares.mean() + of_b0) / (share @ (1 - first_ns)) ** 2
    return np.array([of_epsilon, of_r])


def _intervals(best: Real, half: Real) -> dict[str, Interval]:
    low, high = best - half, best + half
    return {name: interval(low[column], high[column]) for column, name in enumerate(_LINE_PARAMETERS)} | {
        "epsilon_db": interval(*(math.sqrt(max(end[_EPSILON_SQUARED], 0.0)) for end in (low, high))),
        "r_db": interval(low[_R], high[_R]),
        "decay_ns": decay_interval(-best[_LOG_SLOPE], half[_LOG_SLOPE]),
    }
