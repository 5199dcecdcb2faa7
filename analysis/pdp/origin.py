"""The time origin: where the circular delay axis starts, and what before zero delay is leakage.

A sweep gives delays only modulo the delay range, so a weak component may be early or late. The axis starts in a
gap, a stretch in which nothing counts. Two facts choose each sweep's gap:

1. A calibrated channel has no negative delays. So the gap at zero delay is taken if it is half as long as the
   longest; or if the strongest path follows within a third of the delay range, and little comes before zero.
2. A channel begins strongly and decays. So otherwise that long gap is taken after which the energy comes soonest.

The recording starts where most of its sweeps' gaps overlap.
Only the second fact does not depend on the cables. Where the two disagree, the reading warns.
Everything here counts in samples of a profile.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.core.sweeps import Real
from analysis.pdp.transform import DelayAxis

NEGATIVE_SHARE = 0.2  # a channel that starts in the last fifth of the delay range is reported as starting before zero
WEAK = 0.1  # of the energy: a direct path before zero, from an undeclared cable, has more
LONG_GAP = 1 / 3  # of the longest gap; a shorter one lies between the paths of one channel
STANDS_OUT = 30.0  # 15 dB over the median of its surroundings, which a fading tail never reaches


@dataclass(frozen=True)
class Gap:
    """The quiet samples between the loud sample `after` and the one `length` later."""

    after: int
    length: int

    @property
    def middle(self) -> int:
        return self.after + (self.length + 1) // 2

    def holds(self, sample: int, axis: DelayAxis) -> bool:
        return 0 < (sample - self.after) % axis.samples <= self.length


def starting_gaps(counted: Real, axis: DelayAxis) -> tuple[Gap, Gap]:
    """The gap in which a profile starts, and the one that the second rule alone would choose.

    `counted` (M,) is the profile, with zeros where it does not count. Something must count.
    """
    loud = np.flatnonzero(counted)
    share = counted[loud] / counted.sum()
    length = np.diff(loud, append=loud[0] + axis.samples)
    is_gap = length >= min(2 * axis.pulse, length.max())  # anything shorter is a fade
    is_long = is_gap & (length >= LONG_GAP * length.max())
    # Starting after a loud sample moves all the energy up to it to the end.
    mean_excess = loud @ share + axis.samples * np.cumsum(share) - (loud + length)
    soonest = int(np.where(is_long, mean_excess, np.inf).argmin())

    # A path at zero delay reaches to both sides of it, so a gap that comes that near will do; of two, the later.
    at_zero = is_gap & ((axis.pulse - loud) % axis.samples < length + 2 * axis.pulse)
    chosen = int(np.where(at_zero, (loud + length + axis.pulse) % axis.samples, -1).argmax())
    is_early = counted.argmax() < LONG_GAP * axis.samples
    little_before_zero = share[loud >= (1 - NEGATIVE_SHARE) * axis.samples].sum() < WEAK
    is_plausible = at_zero[chosen] and (2 * length[chosen] >= length.max() or (is_early and little_before_zero))
    chosen = chosen if is_plausible and not at_zero[soonest] else soonest
    return Gap(int(loud[chosen]), int(length[chosen])), Gap(int(loud[soonest]), int(length[soonest]))


def common_start(gaps: Sequence[Gap], axis: DelayAxis) -> int:
    """The middle of the stretch that most of these gaps share. Of several, as for many sites, the one at zero."""
    votes = np.zeros(2 * axis.samples + 1)
    for gap in gaps:
        votes[gap.after + 1 : gap.after + gap.length + 1] += 1
    votes = votes[:-1].reshape(2, -1).sum(axis=0)
    best = -axis.pulse if votes[-axis.pulse] == votes.max() else int(votes.argmax())
    fewer = np.roll(votes < votes.max(), -best)
    start = best + (int(fewer.argmax()) - int(fewer[::-1].argmax())) // 2
    onsets = sorted((gap.after + gap.length - start) % axis.samples for gap in gaps)
    return start - whole_ranges(start + onsets[(len(gaps) - 1) // 2], axis)


def whole_ranges(sample: float, axis: DelayAxis) -> int:
    """The multiple of the delay range to take from this sample, so that it is at most a fifth of a range early."""
    return int(np.floor(sample / axis.samples + NEGATIVE_SHARE)) * axis.samples


@dataclass(frozen=True)
class Leakage:
    """A component from the sample `start` to `stop`. Its `peak` has `depth` times the power of the highest."""

    start: int
    peak: int
    stop: int
    depth: float


def leakage(counted: Real, typical: Real, axis: DelayAxis) -> list[Leakage]:
    """Weak, lone components at or shortly before zero delay. They come too early to be paths.

    `counted` (M,) is as above, of all sweeps together. `typical` (M,) is their median profile, in which only what
    stays at one delay stands out.
    """
    loud = np.flatnonzero(counted)
    # Counted from the earliest negative delay, a component across zero stays in one piece.
    loud = np.sort(np.where(loud >= (1 - NEGATIVE_SHARE) * axis.samples, loud - axis.samples, loud))
    groups = np.split(loud, np.flatnonzero(np.diff(loud) >= 2 * axis.pulse) + 1)
    peaks = [int(group[typical[group].argmax()]) for group in groups]
    early = sum(peak < axis.pulse / 2 for peak in peaks)
    if not 0 < early < len(groups):
        return []
    before_zero = counted[np.concatenate(groups[:early])]
    if before_zero.sum() >= WEAK * counted.sum() or before_zero.max() >= WEAK * counted.max():
        return []
    reach, found = max(axis.samples // 20, 8 * axis.pulse), []
    for group, peak in zip(groups[:early], peaks, strict=False):
        surroundings = np.median(typical[np.arange(peak - reach, peak + reach) % axis.samples])
        is_lone = typical[peak] > STANDS_OUT * surroundings and group[0] + axis.samples - loud[-1] >= 2 * axis.pulse
        # Further from the channel than this, it is as likely to be a late echo.
        if is_lone and (peak > -axis.pulse or groups[early][0] - peak < LONG_GAP * axis.samples):
            found.append(Leakage(int(group[0]), peak, int(group[-1]), float(typical[peak] / typical.max())))
    return found
