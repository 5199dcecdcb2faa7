"""Where to cut the circular record open, and what just before zero delay is leakage.

A sweep gives delays only modulo its record. The channel starts after one of the record's silences: usually the
longest, and by physics the one that holds zero delay. Everything here counts in samples of a profile.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.sweeps import Index, Real

NEGATIVE_SHARE = 0.2  # a channel that starts in the last fifth of the record is reported as starting before zero
WEAK = 0.1  # of the energy, and of the peak: a direct path before zero, from an undeclared cable, has more
LONE_CELLS, LONE_S = 6, 3e-9  # a silence longer than both is no fade, and no gap in an antenna's ringing
LONGEST_BLOCKED_LEAD_S = 45e-9  # measured blocked links have their strongest path up to 40 ns after their first
AT_ZERO_CELLS, AT_ZERO_S = 4, 1e-9  # a path at zero delay is this wide, and a calibration may be off by this much
ZERO_WEIGHT = 3.0  # the silence at zero is the start, unless another is this many times as long
ZERO_WEIGHT_WHEN_LATE = 2.0  # less if the strongest path is in the second half, as after long cables
ZERO_WEIGHT_WHEN_PROMPT = 10.0  # more if it is no mere fade, and the channel follows within a blocked link's lead
WEAK_START_WEIGHT = 0.5  # for a start that little follows within a blocked link's lead
CLOSE_SECOND = 0.7  # a rival with this share of the best score leaves the start in doubt
ACCEPTABLE = 1 / 3  # a sweep follows its recording if the silence there has this share of its best score or length
SCATTERED_SHARE = 0.1  # of the record: sweeps whose onsets differ by more come from several sites
STANDS_OUT = 30.0  # 15 dB over the median of its surroundings, which a fading tail never reaches
NEARER_AS_LEAKAGE = 2.0  # leakage is at least this many times nearer to the channel than it would be as an echo


@dataclass(frozen=True)
class Circle:
    """One record: `samples` of a profile, from `points` frequencies, over `record_s`."""

    samples: int
    points: int
    record_s: float

    def length(self, cells: float = 0.0, seconds: float = 0.0) -> float:
        """The longer of so many resolution cells and so many seconds, in samples."""
        return max(cells / self.points, seconds / self.record_s) * self.samples

    @property
    def step_s(self) -> float:
        return self.record_s / self.samples

    @cached_property
    def lone(self) -> float:
        return self.length(LONE_CELLS, LONE_S)

    @cached_property
    def at_zero(self) -> int:
        return round(self.length(AT_ZERO_CELLS, AT_ZERO_S))

    @cached_property
    def negative_from(self) -> float:
        return (1 - NEGATIVE_SHARE) * self.samples


@dataclass(frozen=True, eq=False)
class Silences:
    """A profile's silences. Each lies between the loud sample `after` and the one `length` later."""

    after: Index
    length: Index
    score: Real
    samples: int

    def holding(self, sample: int, within: int = 0) -> int | None:
        """The longest silence that comes this near to the sample, if any does."""
        found = np.flatnonzero((sample + within - self.after - 1) % self.samples < self.length - 1 + 2 * within)
        return int(found[self.length[found].argmax()]) if len(found) else None

    def chosen(self, proposed: int | None = None) -> int:
        """The best silence, or the one at the recording's `proposed` start if this profile can live with it."""
        common = None if proposed is None else self.holding(proposed)
        if common is not None and any(v[common] >= ACCEPTABLE * v.max() for v in (self.score, self.length)):
            return common
        return int(self.score.argmax())

    def middle(self, silence: int) -> int:
        return int(self.after[silence] + self.length[silence] // 2)

    def end(self, silence: int) -> int:
        return int(self.after[silence] + self.length[silence])

    def in_doubt(self, silence: int) -> bool:
        rival = np.delete(self.score, silence).max(initial=0.0)
        longest_denied = self.length[self.score == 0].max(initial=0)
        return bool(rival > CLOSE_SECOND * self.score[silence] or longest_denied > 2 * self.length[silence])


def silences(power: Real, level: float, circle: Circle) -> Silences:
    """Score each silence of one profile (M,) as the start of its channel. Something must be above `level`."""
    loud = np.flatnonzero(power > level)
    gaps = np.diff(loud, append=loud[0] + circle.samples)
    last_loud = np.flatnonzero(gaps >= min(gaps.max(), 2))
    after, length = loud[last_loud], gaps[last_loud]
    found = Silences(after, length, length.astype(float), circle.samples)

    # How long after each silence the first tenth of the energy has arrived.
    energy = np.cumsum(np.tile(power[loud], 2)) / power[loud].sum()
    arrived = np.append(loud, loud + circle.samples)[np.searchsorted(energy, energy[last_loud] + WEAK)]
    prompt = arrived - (after + length) <= circle.length(seconds=LONGEST_BLOCKED_LEAD_S)
    found.score[~prompt] *= WEAK_START_WEIGHT

    strongest = int(power.argmax())
    if strongest >= circle.negative_from:  # the channel itself is before zero, so zero says nothing
        if (usual := found.holding(strongest - round(NEGATIVE_SHARE * circle.samples))) is not None:
            found.score[usual] *= ZERO_WEIGHT
        return found

    at_zero, front = _after_weak_front(found, power, loud, circle)
    found.score[np.isin((after + length) % circle.samples, front)] = 0.0
    weight = ZERO_WEIGHT_WHEN_PROMPT if at_zero is not None and prompt[at_zero] else ZERO_WEIGHT
    at_zero = found.holding(0, within=circle.at_zero) if at_zero is None else at_zero
    if at_zero is not None:
        found.score[at_zero] *= weight if strongest < circle.samples / 2 else ZERO_WEIGHT_WHEN_LATE
    return found


def _after_weak_front(found: Silences, power: Real, loud: Index, circle: Circle) -> tuple[int | None, Index]:
    """A real silence at zero with little or nothing at the negative delays before it, and those loud samples."""
    for silence in (found.holding(circle.at_zero), found.holding(0, within=circle.at_zero)):
        if silence is None or found.length[silence] < circle.lone:
            continue
        front = loud[(loud >= circle.negative_from) | (loud < found.end(silence) % circle.samples)]
        if _is_weak(power[front], power[loud]):
            return silence, front
    return None, loud[:0]


def _is_weak(part: Real, whole: Real) -> bool:
    return bool(part.sum() < WEAK * whole.sum() and part.max(initial=0.0) < WEAK * whole.max())


def common_start(each: list[Silences], circle: Circle) -> int:
    """The sample at which most sweeps would start. The onset after it lies in the reported range of delays."""
    votes = np.zeros(2 * circle.samples + 1)
    for found in each:
        np.add.at(votes, found.after + 1, found.score / found.score.max())
        np.add.at(votes, found.after + found.length, -found.score / found.score.max())
    votes = np.cumsum(votes)[:-1].reshape(2, -1).sum(axis=0)
    best = int(votes.argmax())
    onsets = [(found.end(found.chosen()) - best) % circle.samples for found in each]
    scattered = np.ptp(np.quantile(onsets, [0.25, 0.75])) > SCATTERED_SHARE * circle.samples
    if scattered and votes[-circle.at_zero] > votes[best] / 2:  # zero is all that several sites have in common
        return -circle.at_zero
    beaten = np.roll(votes < votes[best] - 1e-6, -best)
    onset, length = best + int(beaten.argmax()), int(beaten.argmax() + beaten[::-1].argmax())
    reported_onset = onset - int(onset / circle.samples + NEGATIVE_SHARE) * circle.samples
    return reported_onset - (length + 1) // 2


@dataclass(frozen=True)
class Stray:
    """A weak, lone component at or just before zero delay, from `start` to `stop`, and `depth` under the peak."""

    start: int
    peak: int
    stop: int
    depth: float
    is_leakage: bool


def strays(typical: Real, share: Real, circle: Circle) -> list[Stray]:
    """Components that cannot start the channel: leakage, or very late echoes.

    `typical` (M,) is the median profile, in which only what stays at one delay stands out. `share` (M,) is the
    sweeps' mean share of energy at each sample, and zero where none is loud.
    """
    loud = np.flatnonzero(share)
    if not len(loud) or share.argmax() >= circle.negative_from:
        return []
    # Counted from the start of the negative delays, a component across zero stays in one piece.
    loud = np.sort(np.where(loud >= circle.negative_from, loud - circle.samples, loud))
    groups = np.split(loud, np.flatnonzero(np.diff(loud) >= circle.lone) + 1)
    peaks = [int(group[typical[group].argmax()]) for group in groups]
    early = sum(peak < circle.at_zero / 2 for peak in peaks)
    if not 0 < early < len(groups) or not _is_weak(share[np.concatenate(groups[:early])], share):
        return []
    onset, reach = int(groups[early][0]), max(circle.samples // 20, round(4 * circle.lone))
    found = []
    for group, peak in zip(groups[:early], peaks, strict=False):
        surroundings = np.median(typical[np.arange(peak - reach, peak + reach) % circle.samples])
        follows_a_path = group[0] + circle.samples - loud[-1] < circle.lone
        if typical[peak] > STANDS_OUT * surroundings and not follows_a_path:
            lead = onset - peak
            is_leakage = peak > -circle.at_zero or circle.samples - lead > NEARER_AS_LEAKAGE * lead
            found.append(Stray(int(group[0]), peak, int(group[-1]), typical[peak] / typical.max(), is_leakage))
    return found
