"""One or two straight lines, in decibels, through the tail: their level, their intervals, and the choice between them.

The decay times are those of the reading's estimator. The mean power P_b of a block of delays follows a Gamma
distribution about

    m_b = s_b + noise,    s_b = exp(c - min(t_b, knee) / decay - max(t_b - knee, 0) / late decay)

With the ratios r_b = P_b / m_b, and J = d ln(m) / d(c, 1 / decay, 1 / late decay), the usual results for a Gamma
regression are

    deviance     D = 2 sum(r_b - 1 - ln r_b)
    dispersion   phi = sum((r_b - 1)^2) / (blocks - parameters) * (1 + rho) / (1 - rho)
    covariance   phi inverse(J' J)

where rho is the correlation of neighbouring r_b. As phi comes from the blocks' own scatter, the intervals hold for one
sweep as for a dense grid, and allow for a real room's ripple.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from analysis.core.sweeps import Real
from analysis.models.room.estimation.profile import Blocks, Profile
from analysis.statistics.intervals import Interval, decay_interval, interval
from analysis.statistics.jackknife import student

BEND_EVIDENCE = 14.0  # the fall in D / phi that a straight tail reaches in under 1 % of rooms, with the knee free
SMALLEST_BEND = 1.15  # a ratio of decay times; less moves the profile by under 1 dB
MOST_ALIKE = 0.8  # bounds rho, which few blocks give poorly


@dataclass(frozen=True, eq=False)
class Slopes:
    """`coefficients` are c and each leg's rate in 1/ns. `half_energy` is the 95 % half-width of ln(sum of s_b)."""

    coefficients: Real
    knee_ns: float | None
    noise: float
    covariance: Real
    deviance: float
    dispersion: float
    freedom: float
    half_energy: float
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


def _terms(delay_ns: Real, knee_ns: float | None) -> Real:
    legs = [delay_ns] if knee_ns is None else [np.minimum(delay_ns, knee_ns), np.maximum(delay_ns - knee_ns, 0)]
    return np.column_stack([np.ones(len(delay_ns)), *(-leg for leg in legs)])


def slopes_through(profile: Profile, blocks: Blocks, decays_ns: Real, knee_ns: float | None = None) -> Slopes:
    """The lines of these decay times (1 or 2,), at the level that fits the blocks."""
    design, rates = _terms(blocks.delay_ns, knee_ns), 1 / decays_ns
    at_end = _terms(profile.delay_ns[-len(profile.delay_ns) // 8 :], knee_ns)  # where the floor was read
    coefficients = np.append(0.0, rates)
    coefficients[0] = math.log(blocks.power.sum()) - np.logaddexp.reduce(design @ coefficients)
    for _ in range(4):  # Fisher scoring of c, which starts close
        signal = np.exp(design @ coefficients)
        noise = max(profile.floor - float(np.exp(at_end @ coefficients).mean()), 0.0)
        ratio, share = blocks.power / (signal + noise), signal / (signal + noise)
        coefficients[0] += math.log(max(1 + share @ (ratio - 1) / (share @ share), 0.1))
    error, jacobian = ratio - 1, design * share[:, None]
    rho = float(np.clip(error[1:] @ error[:-1] / max(error @ error, 1e-300), 0.0, MOST_ALIKE))
    spare, independent_share = len(ratio) - len(coefficients), (1 - rho) / (1 + rho)
    dispersion, freedom = float(error @ error) / spare / independent_share, max(spare * independent_share, 2.0)
    return Slopes(
        coefficients,
        knee_ns,
        noise,
        covariance=dispersion * np.linalg.pinv(jacobian.T @ jacobian, hermitian=True),
        deviance=2 * float(np.sum(error - np.log(ratio))),
        dispersion=dispersion,
        freedom=freedom,
        half_energy=student(freedom) * math.sqrt(dispersion * np.sum((signal + noise) ** 2)) / float(signal.sum()),
        ripple_db=float(np.std(10 * np.log10(ratio))),
    )


def bent(profile: Profile, blocks: Blocks, range_ns: tuple[float, float], straight: Slopes) -> Slopes | None:
    """Two slopes, if the data call for them. Every other block is tried as the knee."""
    knees_ns = blocks.delay_ns[2:-2:2]
    start_ns, stop_ns = (np.full(len(knees_ns), end_ns) for end_ns in range_ns)
    legs_ns = profile.decays_ns(np.r_[start_ns, knees_ns], np.r_[knees_ns, stop_ns], straight.noise).reshape(2, -1).T
    is_timed = np.isfinite(legs_ns).all(axis=1)
    knees_ns, legs_ns = knees_ns[is_timed], legs_ns[is_timed]
    trials = [slopes_through(profile, blocks, *trial) for trial in zip(legs_ns, knees_ns.tolist(), strict=True)]
    if not trials:
        return None
    deviance = np.array([trial.deviance for trial in trials])
    best, decays_ns = trials[deviance.argmin()], legs_ns[deviance.argmin()]
    is_clear = straight.deviance - best.deviance > BEND_EVIDENCE * best.dispersion
    if not (is_clear and decays_ns.max() > SMALLEST_BEND * decays_ns.min()):
        return None
    excess = (deviance - best.deviance) / best.dispersion
    likely_ns, step_ns = knees_ns[excess <= student(best.freedom) ** 2], float(blocks.delay_ns[2] - blocks.delay_ns[0])
    # The slopes move with the knee, so its uncertainty adds to theirs.
    likelihood, moved = np.exp(-excess / 2), np.array([trial.coefficients for trial in trials]) - best.coefficients
    covariance = best.covariance + moved.T @ (likelihood[:, None] * moved) / likelihood.sum()
    return replace(best, covariance=covariance, knee_interval=interval(likely_ns[0] - step_ns, likely_ns[-1] + step_ns))
