"""Fit the diffuse tail to the mean power that the paths leave.

A place whose first arrival is at t_1 has the mean power

    P(t) = level * ramp((t - t_1 - onset) / rise) * exp(-(t - onset) / decay) + noise

with a second decay time after any knee. The ramp is found against the decay's line, and that line is fitted after the
ramp, so they take turns. The level keeps the measured energy, with that of echoes too weak to be listed.

**The slopes.** One line has the decay time of the estimator of `metrics`. The mean power P_b of a block of delays
follows a Gamma distribution about

    m_b = s_b + noise,    s_b = exp(c - min(t_b, knee) / decay - max(t_b - knee, 0) / late decay)

With the ratios r_b = P_b / m_b, and J = d ln(m) / d(c, 1 / decay, 1 / late decay), the usual results for a Gamma
regression are

    deviance     D = 2 sum(r_b - 1 - ln r_b)
    dispersion   phi = sum((r_b - 1)^2) / (blocks - parameters) * (1 + rho) / (1 - rho)
    covariance   phi inverse(J' J)

where rho is the correlation of neighbouring r_b. As phi comes from the blocks' own scatter, the intervals hold for one
sweep as for a dense grid, and allow for a real room's ripple. Where the floor still holds tail, the noise is a further
unknown. With n = d ln(m) / d(noise) times its deviation, J' J then loses (J' n)(J' n)' / (phi + n' n).

**The ramp** is the best of a grid of onsets and rises, by Poisson's deviance sum(P ln(P / m) - P + m) between the
measured power P and the expected m. That weighs each delay by its energy, and punishes silence where there is
power.
"""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from analysis.core.rows import Mask, Real
from analysis.models.room.scene import LONGEST_NS
from analysis.models.room.tail import Tail, ramp
from analysis.pdp.decay import (
    DEPTH,
    DIRECT_CELLS,
    FEWEST_BLOCKS,
    FRONT_FRACTION,
    INTO_NOISE,
    LEAST_FALL,
    tail_decay_with_error,
)
from analysis.pdp.noise import CELLS_PER_BLOCK
from analysis.pdp.transform import FRONT_CELLS, DelayAxis
from analysis.statistics.intervals import Interval, decay_interval, interval
from analysis.statistics.jackknife import FEWEST_SWEEPS, student


@dataclass(frozen=True, eq=False)
class Blocks:
    """The mean delay and the mean power (B,) of equal stretches of a profile."""

    delay_ns: Real
    power: Real


@dataclass(frozen=True, eq=False)
class Profile:
    """Mean `power` (M,) once round the delay range, from the earliest first arrival on. It ends at `end_ns`.

    Delays count from the first arrival at the middle of the area, and `front_ns` holds those of typical places.
    `floor` is the PDP estimate's noise floor; in a short delay range it still holds the end of the tail. Paths under
    the power `weakest_path` were not sought, and are still in the profile.
    """

    delay_ns: Real
    power: Real
    is_measured: Mask  # the rest only bridges the holes that paths without directions leave
    end_ns: float
    floor: float
    weakest_path: float
    front_ns: Real
    axis: DelayAxis
    sweeps: int

    @property
    def cell_ns(self) -> float:
        return self.axis.cell * self.axis.step_s * 1e9

    def decays_ns(self, start_ns: Real, stop_ns: Real, noise: float | None) -> Real:
        """The PDP's own estimate of the decay time between each pair of delays (K,); NaN where nothing decays.

        Without a `noise` that is free of the tail, it starts from the floor.
        """
        first = np.searchsorted(self.delay_ns, start_ns) - round(DIRECT_CELLS * self.axis.cell)  # it skips those
        sample = first[:, None] + np.arange(len(self.power))
        is_inside = sample < np.searchsorted(self.delay_ns, np.minimum(stop_ns, self.end_ns))[:, None]
        power = self.power.take(sample, mode="clip") * is_inside
        floor = np.full(len(power), self.floor if noise is None else noise)
        return tail_decay_with_error(power, floor, self.axis, is_noise=noise is not None)[0] * 1e9

    @property
    def last_delays(self) -> slice:
        """The last eighth of the range, before the first pulse's front comes round."""
        stop = round(len(self.power) * (1 - FRONT_FRACTION))
        return slice(stop - len(self.power) // 8, stop)

    def noise_under(self, tail: float) -> float:
        """The noise, if the tail's mean power over the `last_delays` is this.

        The floor is read somewhere in those or after them, so it holds at most that much tail. Within these bounds,
        the noise is what the tail leaves there.
        """
        left = float(self.power[self.last_delays].mean()) - tail
        return max(min(left, self.floor), self.floor - tail, 0.0)

    def between(self, start_ns: float, stop_ns: float) -> Mask:
        return self.is_measured & (self.delay_ns >= start_ns) & (self.delay_ns < min(stop_ns, self.end_ns))

    def blocks(self, start_ns: float, stop_ns: float, most: int, cells: float = CELLS_PER_BLOCK) -> Blocks:
        """Between two delays, each at least so many delay cells long."""
        inside = np.flatnonzero(self.between(start_ns, stop_ns))
        count = min(int(len(inside) / (cells * self.axis.cell)), most)
        parts = np.array_split(inside, count) if count else []
        delay_ns, power = (np.array([values[part].mean() for part in parts]) for values in (self.delay_ns, self.power))
        return Blocks(delay_ns, np.maximum(power, 1e-300))


BLOCKS = 48  # enough to show a bend and to give the scatter within 10 %
RAMP_MARGIN = 1.25  # a real ramp is rounded, and ends later than the straight one
SHALLOWEST = 1 / 64  # 18 dB, which still times a decay within 2 %
ROUGHER = 1.5  # in ripple; by chance that of 48 blocks varies by a tenth

Range = tuple[float, float]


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

    def falls(self, range_ns: Range) -> Real:
        """Of each leg within these delays, in nepers."""
        at_start, at_stop = _terms(np.array(range_ns), self.knee_ns) * self.coefficients
        return np.asarray(at_start - at_stop)[1:]

    def intervals(self) -> dict[str, Interval]:
        """At 95 %, by the names of the tail's parameters."""
        half = student(self.freedom) * np.sqrt(np.diag(self.covariance))
        found = {"decay_ns": decay_interval(self.coefficients[1], half[1])}
        if self.knee_interval:
            found |= {"late_decay_ns": decay_interval(self.coefficients[2], half[2]), "knee_ns": self.knee_interval}
        return found


@dataclass(frozen=True, eq=False)
class TailFit:
    """`level` times `tail.power` is the profile. `half_energy` is half the 95 % interval of the log of its energy."""

    tail: Tail
    level: float
    intervals: dict[str, Interval]
    half_energy: float
    range_ns: Range
    ripple_db: float


def fit_tail(profile: Profile, range_ns: Range | None = None) -> TailFit | None:
    """None if nothing decays above the noise. `range_ns` fixes the delays that give the slopes."""
    clear_ns = float(profile.front_ns.max()) + FRONT_CELLS * profile.cell_ns  # of what the first path leaves behind
    if not (slopes := _straight(profile, range_ns or (clear_ns, profile.end_ns), None, at_first=not range_ns)):
        return None
    middle_ns = max(_median_delay_ns(profile, clear_ns), min(1 / slopes.coefficients[1], profile.end_ns / 2))
    onset_ns, rise_ns, ramp_intervals = fit_ramp(profile, slopes, middle_ns)

    risen_ns = float(profile.front_ns.max()) + onset_ns + RAMP_MARGIN * rise_ns + CELLS_PER_BLOCK * profile.cell_ns
    fitted_ns = range_ns or _until(profile, slopes, risen_ns, slopes.noise * INTO_NOISE, least_fall=1 / math.e)
    for _ in range(2):  # where the tail fills the delay range, the line and the noise under it depend on each other
        slopes = _straight(profile, fitted_ns, slopes.noise) or slopes
    shallow_ns = range_ns or _until(profile, slopes, risen_ns, profile.weakest_path, least_fall=SHALLOWEST)
    if shallow_ns < fitted_ns and (shallow := _straight(profile, shallow_ns, slopes.noise)):
        is_spoilt = slopes.ripple_db > ROUGHER * shallow.ripple_db  # by echoes that were too weak to be sought
        fitted_ns, slopes = (shallow_ns, shallow) if is_spoilt else (fitted_ns, slopes)
    if two := bent(profile, profile.blocks(*fitted_ns, BLOCKS), fitted_ns, slopes):
        slopes = two
        onset_ns, rise_ns, ramp_intervals = fit_ramp(profile, slopes, middle_ns)

    early_ns, *late_ns = (1 / slopes.coefficients[1:]).tolist()
    tail = Tail(early_ns, onset_ns, rise_ns, late_ns[0] if late_ns else None, slopes.knee_ns)
    with_ramp_ns = min(max(onset_ns, clear_ns), fitted_ns[0]), fitted_ns[1]
    level = _level(profile, tail, slopes.noise, range_ns or with_ramp_ns)
    intervals = slopes.intervals() | ramp_intervals
    are_bursts = intervals["decay_ns"][1] is None or _follows_other_bursts(profile, tail, clear_ns)  # as in a corridor
    if not level > 0 or (are_bursts and not range_ns):
        return None
    return TailFit(tail, level, intervals, slopes.half_energy, fitted_ns, slopes.ripple_db)


def _follows_other_bursts(profile: Profile, tail: Tail, start_ns: float) -> bool:
    """Whether it is over sooner than it took to begin, although the delays from `start_ns` to it are not silent."""
    before, during = (
        np.sum((profile.power - profile.floor)[profile.between(*span_ns)])
        for span_ns in ((start_ns, tail.onset_ns), (tail.onset_ns, tail.end_ns))
    )
    return bool(tail.end_ns - tail.onset_ns < tail.onset_ns and before > SILENCE_FRACTION * during)


def _median_delay_ns(profile: Profile, start_ns: float) -> float:
    """Half of the energy that stands over the floor after `start_ns` has arrived by then."""
    inside = profile.between(start_ns, profile.end_ns)
    energy = np.cumsum((profile.power - profile.floor) * inside)
    return max(float(profile.delay_ns[np.argmax(energy >= energy.max() / 2)]), start_ns)


def _straight(profile: Profile, range_ns: Range, noise: float | None, at_first: bool = False) -> Slopes | None:
    """`at_first` the ramp is unknown, so the line's level is taken after the tail's median delay."""
    decay_ns = profile.decays_ns(np.array(range_ns[:1]), np.array(range_ns[1:]), noise)
    if not decay_ns > 0:
        return None
    if at_first:
        median_ns = _median_delay_ns(profile, range_ns[0])
        range_ns = median_ns, median_ns + 3 * decay_ns[0]
    blocks = profile.blocks(*range_ns, BLOCKS)
    return slopes_through(profile, blocks, decay_ns) if len(blocks.power) >= FEWEST_BLOCKS // 2 else None


def _until(profile: Profile, slopes: Slopes, start_ns: float, power: float, least_fall: float) -> Range:
    """From there until the line meets this power, but no further than the decay estimator follows a tail."""
    fall = np.clip(power / slopes.power(np.array([start_ns]))[0], DEPTH, least_fall)
    return start_ns, min(start_ns - math.log(fall) / float(slopes.coefficients[1]), profile.end_ns)


def _level(profile: Profile, tail: Tail, noise: float, range_ns: Range) -> float:
    """sum(P - noise) / sum(shape) over these delays. A fraction exp(-range / decay) of P is aliased from later."""
    inside = profile.between(*range_ns)
    shape = tail.power(profile.delay_ns[inside], profile.front_ns).mean(axis=0)
    first_round = -math.expm1(-profile.axis.range_s * 1e9 / (tail.late_decay_ns or tail.decay_ns))
    return float(np.sum(profile.power[inside] - noise) / max(shape.sum(), 1e-300)) * first_round


# A bend and a ramp each add two parameters: chi-squared of two degrees of freedom, at 1 %. With the knee free, 2 % of
# straight tails reach it. That costs little, whereas a missed bend makes the delay spread a quarter too large.
EVIDENCE = 9.2
SMALLEST_BEND = 1.15  # a ratio of decay times; less moves the profile by under 1 dB
SCORING_ROUNDS = 6  # the rates have then settled to a thousandth
GREATEST_RHO = 0.8  # bounds rho, which few blocks give poorly


def _terms(delay_ns: Real, knee_ns: float | None) -> Real:
    legs = [delay_ns] if knee_ns is None else [np.minimum(delay_ns, knee_ns), np.maximum(delay_ns - knee_ns, 0)]
    return np.column_stack([np.ones(len(delay_ns)), *(-leg for leg in legs)])


def slopes_through(profile: Profile, blocks: Blocks, decays_ns: Real, knee_ns: float | None = None) -> Slopes:
    """The lines of these decay times (1 or 2,), at the level that fits the blocks."""
    design, rates = _terms(blocks.delay_ns, knee_ns), 1 / decays_ns
    at_end = _terms(profile.delay_ns[profile.last_delays], knee_ns)
    coefficients = np.append(0.0, rates)
    coefficients[0] = math.log(blocks.power.sum()) - np.logaddexp.reduce(design @ coefficients)
    for _ in range(4):  # Fisher scoring of c, which starts close
        signal = np.exp(design @ coefficients)
        noise = profile.noise_under(last := float(np.exp(at_end @ coefficients).mean()))
        ratio, weight = blocks.power / (signal + noise), signal / (signal + noise)
        coefficients[0] += math.log(max(1 + weight @ (ratio - 1) / (weight @ weight), 0.1))
    error, jacobian = ratio - 1, design * weight[:, None]
    rho = float(np.clip(error[1:] @ error[:-1] / max(error @ error, 1e-300), 0.0, GREATEST_RHO))
    spare, independent_fraction = len(ratio) - len(coefficients), (1 - rho) / (1 + rho)
    dispersion, freedom = float(error @ error) / spare / independent_fraction, max(spare * independent_fraction, 2.0)
    # The noise may lie anywhere within the tail's part of the floor. What it could mimic says nothing of the line.
    by_noise = min(last, profile.floor) / math.sqrt(12) / (signal + noise)
    mimicked = jacobian.T @ by_noise
    information = jacobian.T @ jacobian - np.outer(mimicked, mimicked) / max(dispersion + by_noise @ by_noise, 1e-300)
    return Slopes(
        coefficients,
        knee_ns,
        noise,
        covariance=dispersion * np.linalg.pinv(information, hermitian=True),
        deviance=2 * float(np.sum(error - np.log(ratio))),
        dispersion=dispersion,
        freedom=freedom,
        half_energy=student(freedom) * math.sqrt(dispersion * np.sum((signal + noise) ** 2)) / float(signal.sum()),
        ripple_db=float(np.std(10 * np.log10(ratio))),
    )


def _likeliest(profile: Profile, blocks: Blocks, straight: Slopes, knee_ns: float | None = None) -> Slopes:
    """Fisher scoring from the straight line: each step is the least-squares solution of J step = r - 1."""
    design = _terms(blocks.delay_ns, knee_ns)
    coefficients = straight.coefficients[[0, 1, 1][: design.shape[1]]]
    for _ in range(SCORING_ROUNDS):
        signal = np.exp(np.clip(design @ coefficients, -600.0, 300.0))
        expected = signal + straight.noise
        error = np.minimum(blocks.power / expected, GREATEST_RATIO) - 1
        coefficients = coefficients + np.linalg.lstsq(design * (signal / expected)[:, None], error)[0]
    return slopes_through(profile, blocks, 1 / np.maximum(coefficients[1:], 1 / LONGEST_NS), knee_ns)


def bent(profile: Profile, blocks: Blocks, range_ns: tuple[float, float], straight: Slopes) -> Slopes | None:
    """Two slopes, if the F test calls for them: F = (D_1 - D_2) / phi. Every other block is tried as the knee.

    Both the one line and the two are fitted by the likelihood that the test compares. Legs that are timed apart
    and then joined fit worse than they could, and the test then misses real bends.
    """
    knees_ns = blocks.delay_ns[2:-2:2]
    trials = [_likeliest(profile, blocks, straight, knee_ns) for knee_ns in knees_ns.tolist()]
    is_timed = [min(trial.falls(range_ns)) > math.log(LEAST_FALL) for trial in trials]
    knees_ns, trials = knees_ns[is_timed], list(compress(trials, is_timed))
    if not trials:
        return None
    deviance = np.array([trial.deviance for trial in trials])
    best = trials[deviance.argmin()]
    rates, gained = best.coefficients[1:], _likeliest(profile, blocks, straight).deviance - best.deviance
    # phi is itself estimated, so the limit is that of 2 F(2, freedom), at the same level as chi-squared's.
    least = best.freedom * math.expm1(EVIDENCE / best.freedom)
    if gained <= least * best.dispersion or rates.max() <= SMALLEST_BEND * rates.min():
        return None
    excess = (deviance - best.deviance) / best.dispersion
    likely_ns, step_ns = knees_ns[excess <= student(best.freedom) ** 2], float(blocks.delay_ns[2] - blocks.delay_ns[0])
    # A gradual bend leaves the likelihood flat, and its top to chance. Its median is steadier.
    likelihood = np.exp(-excess / 2)
    best = trials[int(np.searchsorted(np.cumsum(likelihood), likelihood.sum() / 2))]
    # The slopes move with the knee, so its uncertainty adds to theirs.
    moved = np.array([trial.coefficients for trial in trials]) - best.coefficients
    covariance = best.covariance + moved.T @ (likelihood[:, None] * moved) / likelihood.sum()
    return replace(best, covariance=covariance, knee_interval=interval(likely_ns[0] - step_ns, likely_ns[-1] + step_ns))


RAMP_BLOCKS, ONSETS, RISES = 96, 81, 25  # fine enough to give the energy within a few per cent
GREATEST_RATIO = 3.0  # over the decay's line: what a path leaves behind must not place the onset or tilt a leg
SILENCE_FRACTION = 0.05  # of the tail's body: less, before the onset, counts as silence


def fit_ramp(profile: Profile, slopes: Slopes, middle_ns: float) -> tuple[float, float, dict[str, Interval]]:
    """The onset, the rise and their intervals. The tail must have risen by `middle_ns`."""
    until_ns = 2 * middle_ns
    blocks = profile.blocks(float(profile.front_ns.min()), until_ns, RAMP_BLOCKS, cells=1.0)
    line, silence = slopes.power(blocks.delay_ns), SILENCE_FRACTION * slopes.power(np.array([middle_ns]))
    onsets_ns = np.linspace(0, until_ns, ONSETS)
    onset_ns, rise_ns = np.meshgrid(onsets_ns, np.linspace(0, 1, RISES) ** 2 * middle_ns)
    fronts_ns = np.unique(profile.front_ns)
    heard = sum(ramp(blocks.delay_ns - ns, onset_ns[..., None], rise_ns[..., None]) for ns in fronts_ns)
    expected = line * heard / len(fronts_ns) + slopes.noise + silence
    measured = np.minimum(blocks.power, GREATEST_RATIO * (line + slopes.noise)) + silence
    deviance = np.sum(measured * np.log(measured / expected) - measured + expected, axis=-1)
    freedom = max(min(len(line), until_ns / profile.cell_ns / CELLS_PER_BLOCK) - 2, 1)
    excess = (deviance - deviance.min()) / max(deviance.min() / freedom, 1e-300)
    # In a few sweeps, early fades would pass for a slow rise.
    is_abrupt = profile.sweeps < FEWEST_SWEEPS and excess[0, 0] <= EVIDENCE
    best, likely = 0 if is_abrupt else deviance.argmin(), excess <= student(freedom) ** 2
    intervals = {
        name: interval(max(grid[likely].min() - onsets_ns[1], 0), grid[likely].max() + onsets_ns[1])
        for name, grid in (("onset_ns", onset_ns), ("rise_ns", rise_ns))
    }
    return float(onset_ns.flat[best]), float(rise_ns.flat[best]), intervals
