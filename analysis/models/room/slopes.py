"""One or two straight lines, in decibels, through a noisy power profile.

A block's mean power follows a Gamma law, so the lines are fitted by that likelihood. Unlike a fit to decibels, it
keeps the profile's energy, however rough the profile is. The intervals come from the blocks' own scatter, so they
hold for one sweep as for a dense grid, and allow for a real room's ripple.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from analysis.statistics.intervals import Interval, decay_interval, interval
from analysis.statistics.jackknife import student
from analysis.sweeps import Real

OUTLIER_SIGMAS = 3.0  # a block further from the line holds an echo that was not taken out, and counts for less
FINEST_SCATTER = 1e-3  # keeps an exact profile from being all outliers
BEND_EVIDENCE = 14.0  # the F statistic that a straight tail reaches in under 1 % of rooms, with the knee free
SMALLEST_BEND = 1.15  # a ratio of decay times; less moves the profile by under 1 dB
SHORTEST_LEG = 0.1  # of the blocks: a shorter leg would follow one cluster, and its slope would mean nothing
MOST_ALIKE = 0.8  # bounds the correlation of neighbouring blocks, which few blocks give poorly
ITERATIONS = 25


@dataclass(frozen=True, eq=False)
class Blocks:
    """Each block's mean delay and mean power (B,), and its size against the others."""

    delay_ns: Real
    power: Real
    size: Real
    noise: float
    noise_is_fitted: bool


@dataclass(frozen=True, eq=False)
class Slopes:
    """`coefficients` are the log of the power at zero delay, without the noise, and then each leg's rate in 1/ns."""

    coefficients: Real
    knee_ns: float | None
    covariance: Real
    deviance: float
    dispersion: float  # the deviance that one more parameter removes by chance
    freedom: float
    weights: Real
    ripple_db: float
    knee_interval: Interval | None = None

    def power(self, delay_ns: Real) -> Real:
        return np.asarray(np.exp(np.minimum(_terms(delay_ns, self.knee_ns) @ self.coefficients, 300.0)))

    def intervals(self) -> dict[str, Interval]:
        """At 95 %, by the names of the tail's parameters."""
        half = student(self.freedom) * np.sqrt(np.diag(self.covariance))
        found = {"decay_ns": decay_interval(self.coefficients[1], half[1])}
        if self.knee_interval:
            found |= {"late_decay_ns": decay_interval(self.coefficients[2], half[2]), "knee_ns": self.knee_interval}
        return found

    def energy_doubt(self, blocks: Blocks) -> float:
        """Half the 95 % interval of the log of these blocks' summed energy."""
        signal = self.power(blocks.delay_ns)
        variance = self.dispersion * blocks.size @ (signal + blocks.noise) ** 2
        return student(self.freedom) * math.sqrt(variance) / float(blocks.size @ signal)


def _terms(delay_ns: Real, knee_ns: float | None) -> Real:
    legs = [delay_ns] if knee_ns is None else [np.minimum(delay_ns, knee_ns), np.maximum(delay_ns - knee_ns, 0)]
    return np.column_stack([np.ones(len(delay_ns)), *(-leg for leg in legs)])


def fit_slopes(blocks: Blocks, knee_ns: float | None = None, weights: Real | None = None) -> Slopes:
    """By Fisher scoring. Without `weights`, outlying blocks get Huber's."""
    design = _terms(blocks.delay_ns, knee_ns)
    start = np.log(np.maximum(blocks.power - blocks.noise, 0.2 * blocks.power))
    coefficients = np.linalg.lstsq(design, start)[0]
    weight = blocks.size if weights is None else weights
    for _ in range(ITERATIONS):
        signal = np.exp(np.clip(design @ coefficients, start.min() - 20, start.max() + 20))
        ratio = blocks.power / (signal + blocks.noise)
        if weights is None:
            weight = blocks.size * _huber(ratio, blocks.size)
        jacobian = design * (signal / (signal + blocks.noise))[:, None]
        inverse = np.linalg.pinv(jacobian.T @ (weight[:, None] * jacobian), hermitian=True)
        step = inverse @ jacobian.T @ (weight * (ratio - 1))
        largest = np.abs(design @ step).max()
        coefficients = coefficients + step / max(largest, 1.0)  # a full step overshoots from far under an echo
        if largest < 1e-5:
            break
    if blocks.noise_is_fitted:  # its error adds to theirs
        jacobian = np.column_stack([jacobian, blocks.power.min() / (signal + blocks.noise)])
        inverse = np.linalg.pinv(jacobian.T @ (weight[:, None] * jacobian), hermitian=True)[:-1, :-1]
    misfit = (ratio - 1) * weight / np.sqrt(blocks.size)
    alike = float(np.clip(misfit[1:] @ misfit[:-1] / max(misfit @ misfit, 1e-300), 0.0, MOST_ALIKE))
    independent_share = (1 - alike) / (1 + alike)
    spare = len(ratio) - len(coefficients)
    dispersion = max(float(misfit @ misfit) / spare, FINEST_SCATTER**2) / independent_share
    deviance = float(weight @ unit_deviance(ratio))
    ripple_db = float(np.std(10 * np.log10(ratio)))
    freedom = max(spare * independent_share, 2.0)
    return Slopes(coefficients, knee_ns, dispersion * inverse, deviance, dispersion, freedom, weight, ripple_db)


def bent(blocks: Blocks, straight: Slopes) -> Slopes | None:
    """Two slopes, if the data call for them."""
    leg = max(math.ceil(SHORTEST_LEG * len(blocks.power)), 4)
    knees_ns = blocks.delay_ns[leg:-leg]
    if not len(knees_ns):
        return None
    trials = [fit_slopes(blocks, knee_ns, straight.weights) for knee_ns in knees_ns]
    deviance = np.array([trial.deviance for trial in trials])
    best = fit_slopes(blocks, float(knees_ns[deviance.argmin()]))
    rates = best.coefficients[1:]
    is_clear = straight.deviance - deviance.min() > BEND_EVIDENCE * best.dispersion
    if not (is_clear and rates.min() > 0 and rates.max() > SMALLEST_BEND * rates.min()):
        return None
    likely_ns = knees_ns[deviance <= deviance.min() + student(best.freedom) ** 2 * best.dispersion]
    block_ns = float(np.median(np.diff(blocks.delay_ns)))
    # The slopes move with the knee, so its uncertainty adds to theirs.
    likelihood = np.exp((deviance.min() - deviance) / (2 * best.dispersion))
    moved = np.array([trial.coefficients for trial in trials]) - best.coefficients
    covariance = best.covariance + moved.T @ (likelihood[:, None] * moved) / likelihood.sum()
    return replace(
        best, covariance=covariance, knee_interval=interval(likely_ns[0] - block_ns, likely_ns[-1] + block_ns)
    )


def likeliest_noise(blocks: Blocks, highest: float) -> float:
    """The floor, from 0 to `highest`, over which one straight line fits best."""
    from scipy.optimize import minimize_scalar

    def deviance(share: float) -> float:
        return fit_slopes(replace(blocks, noise=share * highest), weights=blocks.size).deviance

    return float(minimize_scalar(deviance, bounds=(0, 1), options={"xatol": 0.005}).x) * highest


def unit_deviance(ratio: Real) -> Real:
    """Of the Gamma law, for measured powers over their expected ones."""
    return np.asarray(np.maximum(2 * (ratio - 1 - np.log(ratio)), 0.0))


def _huber(ratio: Real, size: Real) -> Real:
    """Weights that let no block pull harder than one at the limit."""
    scatter = max(1.4826 * float(np.median(np.sqrt(size * unit_deviance(ratio)))), FINEST_SCATTER)
    limit = np.expm1(OUTLIER_SIGMAS * scatter / np.sqrt(size))
    return np.asarray(limit / np.maximum(np.abs(ratio - 1), limit))
