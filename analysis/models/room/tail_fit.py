"""Fit the diffuse tail to the mean power that the paths leave."""

import math
from dataclasses import dataclass, replace

import numpy as np

from analysis.models.room.onset import CLUSTER_EVIDENCE, QUIET_SHARE, Beginning, Cluster
from analysis.models.room.profile import BLOCK_CELLS, FITTED_FALL_DB, Body, Profile
from analysis.models.room.slopes import Blocks, Slopes, bent, fit_slopes, likeliest_noise, unit_deviance
from analysis.models.room.tail import Tail
from analysis.reading.noise import FRONT_CELLS
from analysis.statistics.intervals import Interval, interval

BLOCKS = 48  # enough to show a bend and to give the scatter within 10 %, and each is longer than a cluster
FEWEST_BLOCKS = 6  # fewer could be a chance swell of the noise
ROUNDS = 3
NEGLIGIBLE_TAIL = 0.02  # of the power at the record's end: less than the floor's own error
RAMP_MARGIN = 1.25  # a real ramp is rounded, and ends later than the straight one
LEAST_FALL_DB = 18.0  # a range is not cut shorter for such echoes: this still times a decay within 2 %
ECHO_RATIO = 1.5  # over the line: a smaller outlier tilts it too little to give up delays for
CLUSTER_LEFT = 0.1  # of the tail's power: from there on, a cluster no longer tilts the slope

Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class TailFit:
    """`level` times `tail.power` is the profile. `energy_doubt` is half the 95 % interval of the log of its energy."""

    tail: Tail
    level: float
    intervals: dict[str, Interval]
    energy_doubt: float
    range_ns: Range
    ripple_db: float
    dispersion: float


def fit_tail(profile: Profile, range_ns: Range | None = None) -> TailFit | None:
    """None if nothing decays above the noise. `range_ns` fixes the delays that give the slopes."""
    body = profile.body()
    fitted = _fit(profile, body, range_ns, may_bend=True) if body else None
    if body and fitted and fitted.tail.knee_ns is not None:
        # A short cluster passes for a bend, and then spoils the decay time.
        straight = _fit(profile, body, range_ns, may_bend=False)
        if straight and straight.tail.cluster_share and _is_clearly_closer(straight, fitted, profile):
            return straight
    return fitted


def _is_clearly_closer(fitted: TailFit, other: TailFit, profile: Profile) -> bool:
    """By the Gamma law's likelihood, sample by sample."""
    start_ns, stop_ns = other.range_ns
    inside = (profile.delay_ns >= _after_first_path_ns(profile)) & (profile.delay_ns < stop_ns)
    delay_ns, power = profile.delay_ns[inside], profile.power[inside]
    expected = [fit.level * fit.tail.power(delay_ns, profile.front_ns).mean(axis=0) for fit in (fitted, other)]
    floor = QUIET_SHARE * np.maximum(*expected) + profile.noise + 1e-300
    own, others = (unit_deviance((power + floor) / (mean + profile.noise + floor)).sum() for mean in expected)
    samples_per_block = np.sum(delay_ns >= start_ns) / len(profile.blocks(start_ns, stop_ns, BLOCKS).power)
    return bool(others - own > CLUSTER_EVIDENCE * fitted.dispersion * samples_per_block)


def _fit(profile: Profile, body: Body, range_ns: Range | None, may_bend: bool) -> TailFit | None:
    floor, next_ns = profile.noise, (body.start_ns, body.stop_ns)
    # The beginning is found against the decay's line, and that line is fitted after the beginning: so take turns.
    for turn in range(ROUNDS):
        fitted_ns = range_ns or next_ns
        blocks = profile.blocks(*fitted_ns, BLOCKS)
        if len(blocks.power) < FEWEST_BLOCKS or not (slopes := fit_slopes(blocks)).coefficients[1] > 0:
            return None
        is_settled = turn > 0  # the first turn finds the noise, which could pass for a bend
        slopes = (is_settled and may_bend and bent(blocks, slopes)) or slopes
        middle_ns = max(body.middle_ns, min(1 / slopes.coefficients[1], body.stop_ns / 2))  # past a heavy cluster
        beginning = Beginning.of(profile, slopes, middle_ns)
        onset_ns, rise_ns, ramp_intervals = beginning.ramp()
        early_ns, *late_ns = (1 / slopes.coefficients[1:]).tolist()
        tail = Tail(early_ns, onset_ns, rise_ns, late_ns[0] if late_ns else None, slopes.knee_ns)
        tail_energy = float(slopes.power(np.array([onset_ns]))[0]) * tail.energy(np.zeros(1))
        cluster = beginning.cluster(tail, tail_energy) if is_settled else None
        profile = _with_noise(profile, slopes, floor, fitted_ns[0])
        body = replace(body, stop_ns=min(body.stop_ns, _spoilt_from_ns(profile, blocks, slopes)))
        next_ns = _next_range(profile, body, tail, _cluster_end_ns(cluster, slopes, body))
    level = _level(profile, tail, cluster, fitted_ns if range_ns or cluster else _with_ramp(fitted_ns, profile, tail))
    if not level > 0:
        return None
    intervals = slopes.intervals() | ramp_intervals
    fitted = TailFit(
        tail, level, intervals, slopes.energy_doubt(blocks), fitted_ns, slopes.ripple_db, slopes.dispersion
    )
    return _with_cluster(fitted, cluster) if cluster else fitted


def _with_noise(profile: Profile, slopes: Slopes, floor: float, start_ns: float) -> Profile:
    """In a short record even the quietest part holds some tail. The noise under it is then fitted too.

    `floor` bounds it, unless that is 0 for unknown.
    """
    last = slice(-len(profile.power) // 8, None)
    at_end = float(profile.power[last].mean())
    blocks = profile.blocks(start_ns, float(profile.delay_ns[-1]), BLOCKS)
    if slopes.power(profile.delay_ns[last]).mean() < NEGLIGIBLE_TAIL * at_end:
        return replace(profile, noise=floor or at_end, noise_is_fitted=False)
    if len(blocks.power) < FEWEST_BLOCKS:
        return profile
    is_known_to_be_faint = 0 < floor < NEGLIGIBLE_TAIL * at_end
    return replace(profile, noise=likeliest_noise(blocks, floor or at_end), noise_is_fitted=not is_known_to_be_faint)


def _spoilt_from_ns(profile: Profile, blocks: Blocks, slopes: Slopes) -> float:
    """Where the tail sinks under the weakest path that is sought, if echoes stand out of it there; else infinite."""
    signal = slopes.power(blocks.delay_ns)
    is_deep = signal < min(profile.weakest_path, signal[0] * 10 ** (-LEAST_FALL_DB / 10))
    is_echo = (slopes.weights < blocks.size) & (blocks.power > ECHO_RATIO * (signal + blocks.noise))
    is_spoilt = (is_deep & is_echo).any() and is_deep.argmax() >= 2 * FEWEST_BLOCKS
    return float(blocks.delay_ns[is_deep.argmax()]) if is_spoilt else math.inf


def _cluster_end_ns(cluster: Cluster | None, slopes: Slopes, body: Body) -> float:
    if cluster is None:
        return 0.0
    delay_ns = np.linspace(0, body.stop_ns, 500)
    return float(delay_ns[np.argmax(cluster.power(delay_ns, np.zeros(1)) < CLUSTER_LEFT * slopes.power(delay_ns))])


def _next_range(profile: Profile, body: Body, tail: Tail, cluster_end_ns: float) -> Range:
    """From where every place hears the tail whole and alone, until it has fallen far enough or is lost."""
    risen_ns = tail.onset_ns + RAMP_MARGIN * tail.rise_ns + BLOCK_CELLS * profile.cell_ns
    heard_ns = float(profile.front_ns.max()) + max(risen_ns, cluster_end_ns)
    start_ns = min(heard_ns, (body.start_ns + body.stop_ns) / 2)
    return start_ns, min(start_ns + tail.delay_at_ns(FITTED_FALL_DB) - tail.onset_ns, body.stop_ns)


def _with_ramp(fitted_ns: Range, profile: Profile, tail: Tail) -> Range:
    """The range, continued back to the onset but not into what the first path leaves behind."""
    return min(max(tail.onset_ns, _after_first_path_ns(profile)), fitted_ns[0]), fitted_ns[1]


def _after_first_path_ns(profile: Profile) -> float:
    return float(profile.front_ns.max()) + FRONT_CELLS * profile.cell_ns


def _level(profile: Profile, tail: Tail, cluster: Cluster | None, range_ns: Range) -> float:
    """The one that keeps the energy of these delays, with that of any echoes which the slopes have passed over."""
    inside = (profile.delay_ns >= range_ns[0]) & (profile.delay_ns < range_ns[1])
    delay_ns, power = profile.delay_ns[inside], profile.power[inside] - profile.noise
    if cluster:
        power = power - cluster.power(delay_ns, profile.front_ns)
    first_round = -math.expm1(-profile.record_ns / (tail.late_decay_ns or tail.decay_ns))  # the rest has wrapped
    return float(power.sum() / tail.power(delay_ns, profile.front_ns).mean(axis=0).sum()) * first_round


def _with_cluster(fitted: TailFit, cluster: Cluster) -> TailFit:
    tail_energy = fitted.level * fitted.tail.energy(np.zeros(1))
    share, *ends = (energy / (energy + tail_energy) for energy in (cluster.energy, *cluster.energy_interval))
    cluster_doubt = math.log(cluster.energy_interval[1] / cluster.energy_interval[0]) / 2
    return replace(
        fitted,
        tail=replace(fitted.tail, cluster_share=share, cluster_decay_ns=cluster.decay_ns),
        intervals=fitted.intervals | {"cluster_share": interval(*ends), "cluster_decay_ns": cluster.decay_interval},
        energy_doubt=math.hypot(share * cluster_doubt, (1 - share) * fitted.energy_doubt),
    )
