"""Fit the diffuse tail to the mean power that the paths leave.

A place whose first arrival is at t_1 has the mean power

    P(t) = level * ramp((t - t_1 - onset) / rise) * exp(-(t - onset) / decay) + noise

with a second decay time after any knee. The ramp is found against the decay's line, and that line is fitted after the
ramp, so they take turns. The level keeps the measured energy, with that of echoes too weak to be listed.
"""

import math
from dataclasses import dataclass

import numpy as np

from analysis.models.room.estimation.onset import fit_ramp
from analysis.models.room.estimation.profile import Profile
from analysis.models.room.estimation.slopes import Slopes, bent, slopes_through
from analysis.models.room.tail import Tail
from analysis.pdp.decay import DEPTH, FEWEST_BLOCKS, INTO_NOISE
from analysis.pdp.noise import CELLS_PER_BLOCK
from analysis.pdp.transform import FRONT_CELLS
from analysis.statistics.intervals import Interval

BLOCKS = 48  # enough to show a bend and to give the scatter within 10 %
RAMP_MARGIN = 1.25  # a real ramp is rounded, and ends later than the straight one
SHALLOWEST = 1 / 64  # 18 dB, which still times a decay within 2 %
ROUGHER = 1.5  # in ripple; by chance that of 48 blocks varies by a tenth

Range = tuple[float, float]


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
    if not (slopes := _straight(profile, range_ns or (clear_ns, profile.end_ns), profile.floor, at_first=not range_ns)):
        return None
    middle_ns = max(_median_delay_ns(profile, clear_ns), min(1 / slopes.coefficients[1], profile.end_ns / 2))
    onset_ns, rise_ns, ramp_intervals = fit_ramp(profile, slopes, middle_ns)

    risen_ns = float(profile.front_ns.max()) + onset_ns + RAMP_MARGIN * rise_ns + CELLS_PER_BLOCK * profile.cell_ns
    fitted_ns = range_ns or _until(profile, slopes, risen_ns, slopes.noise * INTO_NOISE, least_fall=1 / math.e)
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
    if not level > 0 or (intervals["decay_ns"][1] is None and not range_ns):  # separate bursts, as in a corridor
        return None
    return TailFit(tail, level, intervals, slopes.half_energy, fitted_ns, slopes.ripple_db)


def _median_delay_ns(profile: Profile, start_ns: float) -> float:
    """Half of the energy that stands over the floor after `start_ns` has arrived by then."""
    inside = profile.between(start_ns, profile.end_ns)
    energy = np.cumsum((profile.power - profile.floor) * inside)
    return max(float(profile.delay_ns[np.argmax(energy >= energy.max() / 2)]), start_ns)


def _straight(profile: Profile, range_ns: Range, noise: float, at_first: bool = False) -> Slopes | None:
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
    """sum(P - noise) / sum(shape) over these delays. A share exp(-range / decay) of P has wrapped round from later."""
    inside = profile.between(*range_ns)
    shape = tail.power(profile.delay_ns[inside], profile.front_ns).mean(axis=0)
    first_round = -math.expm1(-profile.axis.range_s * 1e9 / (tail.late_decay_ns or tail.decay_ns))
    return float(np.sum(profile.power[inside] - noise) / max(shape.sum(), 1e-300)) * first_round
