"""Fit the diffuse tail to the mean power that the paths leave."""

import math
from dataclasses import dataclass, replace

import numpy as np

from analysis.models.room.slopes import Blocks, Slopes, bent, fit_slopes, likeliest_noise
from analysis.models.room.tail import Tail, ramp
from analysis.responses.alignment import FEWEST_SWEEPS
from analysis.responses.noise import FRONT_CELLS
from analysis.statistics.intervals import Interval, interval
from analysis.statistics.jackknife import student
from analysis.sweeps import Real

BLOCKS = 48  # enough to show a bend and to give the scatter within 10 %, and each is longer than a cluster
FEWEST_BLOCKS = 6
BLOCK_CELLS = 2.0  # powers of a windowed response this far apart are independent
FITTED_FALL_DB = 40.0  # deeper delays hold no energy that matters, and floors of every kind
SEARCH_CELLS, SEARCH_GROWTH = 8, 0.25  # the first look takes blocks that grow with delay, so it suits any decay
LOUDEST_RATIO = 3.0  # over the decay's line: what a strong path leaves behind must not place the onset
QUIET_SHARE = 0.05  # of the tail's body: less, before the onset, counts as silence
NEGLIGIBLE_TAIL = 0.02  # of the power at the record's end: less than the floor's own error
ONSETS, RISES, RAMP_BLOCKS = 81, 25, 96  # a grid fine enough to give the energy within a few per cent
RAMP_EVIDENCE = 9.2  # chi-squared at 1 %: in a few sweeps, early fades would otherwise pass for a slow rise
RAMP_MARGIN = 1.25  # a real ramp is rounded, and ends later than the straight one


@dataclass(frozen=True, eq=False)
class Profile:
    """Mean power (T,) at rising delays after the first arrival at the middle of the area. Unusable ones are left out.

    `front_ns` holds the first arrivals of typical places on that scale, and `cell_ns` is 1 / bandwidth.
    """

    delay_ns: Real
    power: Real
    noise: float
    front_ns: Real
    cell_ns: float
    record_ns: float
    sweeps: int
    noise_is_fitted: bool = False

    def blocks(self, start_ns: float, stop_ns: float, most: int, cells: float = BLOCK_CELLS) -> Blocks:
        inside = (self.delay_ns >= start_ns) & (self.delay_ns < stop_ns)
        count = int(np.clip((stop_ns - start_ns) / (cells * self.cell_ns), 1, most))
        block = ((self.delay_ns[inside] - start_ns) / (stop_ns - start_ns) * count).astype(np.intp)
        size = np.bincount(block)
        delay_ns, power = (
            np.bincount(block, v[inside])[size > 0] / size[size > 0] for v in (self.delay_ns, self.power)
        )
        return Blocks(
            delay_ns, np.maximum(power, 1e-300), size[size > 0] / size.max(initial=1), self.noise, self.noise_is_fitted
        )


@dataclass(frozen=True, eq=False)
class TailFit:
    """`level` times `tail.power` is the profile. `energy_doubt` is half the 95 % interval of the log of its energy."""

    tail: Tail
    level: float
    intervals: dict[str, Interval]
    energy_doubt: float
    range_ns: tuple[float, float]
    ripple_db: float


def fit_tail(profile: Profile, range_ns: tuple[float, float] | None = None) -> TailFit | None:
    """None if nothing decays above the noise. `range_ns` fixes the delays that give the slopes."""
    body = _body(profile)
    if body is None:
        return None
    floor, next_ns = profile.noise, (body.start_ns, body.stop_ns)
    # The onset is found against the decay's line, and that line is fitted after the onset: so take turns.
    for may_bend in (False, False, True):
        fitted_ns = range_ns or next_ns
        blocks = profile.blocks(*fitted_ns, BLOCKS)
        if len(blocks.power) < FEWEST_BLOCKS or not (slopes := fit_slopes(blocks)).coefficients[1] > 0:
            return None
        slopes = (may_bend and bent(blocks, slopes)) or slopes
        onset, intervals = _fit_onset(profile, slopes, 2 * body.middle_ns)
        tail = _tail(slopes, **onset)
        profile = _with_noise(profile, slopes, floor, fitted_ns[0])
        next_ns = _next_range(profile, tail, body)
    after_first_path_ns = float(profile.front_ns.max()) + FRONT_CELLS * profile.cell_ns
    level = _level(
        profile, tail, range_ns or (min(max(tail.onset_ns, after_first_path_ns), fitted_ns[0]), fitted_ns[1])
    )
    if not level > 0:
        return None
    return TailFit(
        tail, level, slopes.intervals() | intervals, slopes.energy_doubt(blocks), fitted_ns, slopes.ripple_db
    )


@dataclass(frozen=True)
class _Body:
    """A first look at a tail: where it has risen after any gap, where it holds most energy, and where it is lost."""

    start_ns: float
    middle_ns: float
    stop_ns: float


def _body(profile: Profile) -> _Body | None:
    edges = [0.0]
    while edges[-1] < profile.delay_ns[-1]:
        edges.append(edges[-1] + max(SEARCH_CELLS * profile.cell_ns, SEARCH_GROWTH * edges[-1]))
    edges_ns = np.minimum(edges, profile.delay_ns[-1])
    parts = np.split(profile.power, np.searchsorted(profile.delay_ns, edges_ns))[1:-1]
    # The median ignores what strong paths leave behind. For one sweep it is ln 2 of the mean.
    level = np.array([min(part.mean(), np.median(part) / math.log(2)) if len(part) else np.nan for part in parts])
    signal = np.where(level > 2 * profile.noise, level - profile.noise, 0.0)
    if not signal.any():
        return None
    heaviest = int(np.argmax(signal * np.diff(edges_ns)))
    lost = (signal <= signal[heaviest] * 10 ** (-FITTED_FALL_DB / 10)) & ~np.isnan(level)
    lost_for_good = np.append(lost & np.append(lost[1:], True), True)
    stop_ns = float(edges_ns[heaviest + int(lost_for_good[heaviest:].argmax())])
    under_half = np.flatnonzero(signal[:heaviest] < signal[heaviest] / 2)
    risen = min(int(under_half.max(initial=-1)) + 2, heaviest)
    middle_ns = min(float(edges_ns[heaviest : heaviest + 2].mean()), (edges_ns[heaviest] + stop_ns) / 2)
    return _Body(float(edges_ns[risen]), middle_ns, stop_ns)


def _level(profile: Profile, tail: Tail, range_ns: tuple[float, float]) -> float:
    """The one that keeps the energy of these delays, with that of any echoes which the slopes have passed over."""
    inside = (profile.delay_ns >= range_ns[0]) & (profile.delay_ns < range_ns[1])
    shape = tail.power(profile.delay_ns[inside], profile.front_ns).mean(axis=0)
    first_round = -math.expm1(-profile.record_ns / (tail.late_decay_ns or tail.decay_ns))  # the rest has wrapped
    return float(np.sum(profile.power[inside] - profile.noise) / shape.sum()) * first_round


def _with_noise(profile: Profile, slopes: Slopes, floor: float, start_ns: float) -> Profile:
    """In a short record even the quietest part holds some tail. The noise under it is then fitted too.

    `floor` bounds it, unless that is 0 for unknown.
    """
    last = slice(-len(profile.power) // 8, None)
    at_end = float(profile.power[last].mean())
    blocks = profile.blocks(start_ns, float(profile.delay_ns[-1]), BLOCKS)
    if slopes.power(profile.delay_ns[last]).mean() < NEGLIGIBLE_TAIL * at_end or len(blocks.power) < FEWEST_BLOCKS:
        return replace(profile, noise=floor, noise_is_fitted=False)
    return replace(
        profile,
        noise=likeliest_noise(blocks, floor or at_end),
        noise_is_fitted=not 0 < floor < NEGLIGIBLE_TAIL * at_end,
    )


def _next_range(profile: Profile, tail: Tail, body: _Body) -> tuple[float, float]:
    """From where every place hears the whole tail, until it has fallen far enough or is lost."""
    heard_ns = profile.front_ns.max() + tail.onset_ns + RAMP_MARGIN * tail.rise_ns + BLOCK_CELLS * profile.cell_ns
    start_ns = min(float(heard_ns), (body.middle_ns + body.stop_ns) / 2)
    fallen_ns = start_ns + tail.delay_at_ns(FITTED_FALL_DB) - tail.onset_ns
    return start_ns, min(fallen_ns, body.stop_ns)


def _tail(slopes: Slopes, onset_ns: float, rise_ns: float) -> Tail:
    early_ns, *late_ns = (1 / slopes.coefficients[1:]).tolist()
    return Tail(early_ns, onset_ns, rise_ns, late_ns[0] if late_ns else None, slopes.knee_ns)


def _fit_onset(profile: Profile, slopes: Slopes, until_ns: float) -> tuple[dict[str, float], dict[str, Interval]]:
    """The ramp under which the decay's line best gives the early profile, from a grid of them.

    The misfit is Poisson's deviance. It weighs each delay by its energy, and punishes silence where there is some.
    """
    blocks = profile.blocks(float(profile.front_ns.min()), until_ns, RAMP_BLOCKS, cells=1.0)
    line = slopes.power(blocks.delay_ns)
    floor = QUIET_SHARE * float(slopes.power(np.array([until_ns / 2]))[0])
    measured = np.minimum(blocks.power, LOUDEST_RATIO * (line + blocks.noise)) + floor
    onset_ns, rise_ns = np.meshgrid(np.linspace(0, until_ns, ONSETS), np.linspace(0, 1, RISES) ** 2 * until_ns / 2)
    heard = sum(ramp(blocks.delay_ns - ns, onset_ns[..., None], rise_ns[..., None]) for ns in profile.front_ns)
    expected = line * heard / len(profile.front_ns) + blocks.noise + floor
    misfit = (measured * np.log(measured / expected) - measured + expected) @ blocks.size
    best = np.unravel_index(misfit.argmin(), misfit.shape)
    independent = max(min(len(line), until_ns / profile.cell_ns / BLOCK_CELLS) - 2, 1)
    likely = misfit <= misfit[best] * (1 + student(independent) ** 2 / independent)
    if profile.sweeps < FEWEST_SWEEPS and misfit[0, 0] <= misfit[best] * (1 + RAMP_EVIDENCE / independent):
        best = (np.intp(0), np.intp(0))
    grids, step_ns = {"onset_ns": onset_ns, "rise_ns": rise_ns}, until_ns / (ONSETS - 1)
    return {name: float(grid[best]) for name, grid in grids.items()}, {
        name: interval(max(grid[likely].min() - step_ns, 0), grid[likely].max() + step_ns)
        for name, grid in grids.items()
    }
