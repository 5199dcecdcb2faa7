"""The time origin: where the circular delay axis starts, and what before zero delay is leakage.

A sweep gives delays only modulo the delay range T, so a weak component may be early or late. The axis starts in a
gap: a stretch with no sample above the threshold. Read once round from the end e of a gap, a profile with the power
fractions p_i at the delays t_i has the mean excess delay

    m(e) = sum_i p_i ((t_i - e) mod T).

1. Minimum excess delay: a channel begins strongly and decays, so it starts after the long gap with the least m(e).
2. Causality: a calibrated channel has no negative delays, so the gap at zero delay is preferred wherever it is a
   plausible start.

Only the first rule does not depend on the cables, and a diagnostic says where the two disagree. The recording starts
where most of its sweeps' gaps overlap. Delays here are in samples of a profile.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.core.rows import Index, Mask, Real
from analysis.pdp.transform import DelayAxis

NEGATIVE_FRACTION = 0.2  # a channel that starts in the last fifth of the delay range is reported before zero
MOST_LEAKAGE = 0.1  # of the energy and of the peak: a direct path before zero, from an undeclared cable, has more
LONG_GAP = 1 / 3  # of the longest gap; a shorter one lies between the paths of one channel
EARLY_PEAK = 1 / 3  # of the delay range: a step that suits the room puts the strongest path before this
LEAKAGE_CONTRAST = 30.0  # 15 dB over the median of its surroundings, which a fading tail never reaches


@dataclass(frozen=True)
class Gap:
    """The samples under the threshold between the sample `after` and the one `length` later."""

    after: int
    length: int

    @property
    def middle(self) -> int:
        return self.after + (self.length + 1) // 2

    def holds(self, sample: int, axis: DelayAxis) -> bool:
        return 0 < (sample - self.after) % axis.samples <= self.length


def starting_gaps(thresholded: Real, axis: DelayAxis) -> tuple[Gap, Gap]:
    """The gap in which a profile starts by both rules, and the one of minimum excess delay.

    `thresholded` (M,) is the profile, with zeros under the threshold. Some sample must be above it.
    """
    above = np.flatnonzero(thresholded)
    length = np.diff(above, append=above[0] + axis.samples)  # of the gap after each
    is_gap = length >= min(2 * axis.pulse, length.max())  # anything shorter is a fade
    is_long = is_gap & (length >= LONG_GAP * length.max())
    chosen = least_excess = int(np.where(is_long, _mean_excess_delays(thresholded, above, length), np.inf).argmin())

    at_zero = is_gap & _reaches_zero(above, length, axis)
    if at_zero.any() and not at_zero[least_excess]:
        end = (above + length + axis.pulse) % axis.samples
        causal = int(np.where(at_zero, end, -1).argmax())  # of two, the later
        if 2 * length[causal] >= length.max() or _looks_calibrated(thresholded):
            chosen = causal
    return Gap(int(above[chosen]), int(length[chosen])), Gap(int(above[least_excess]), int(length[least_excess]))


def _mean_excess_delays(thresholded: Real, above: Index, length: Index) -> Real:
    """m(e) = sum p_i t_i + T (sum of the p_i before e) - e, as all that lies before e moves to the end."""
    fraction = thresholded[above] / thresholded.sum()
    return np.asarray(above @ fraction + len(thresholded) * np.cumsum(fraction) - (above + length))


def _reaches_zero(after: Index, length: Index, axis: DelayAxis) -> Mask:
    """A path at zero delay reaches to both sides of it, so a gap that comes within one pulse of zero will do."""
    return np.asarray((axis.pulse - after) % axis.samples < length + 2 * axis.pulse)


def _looks_calibrated(thresholded: Real) -> bool:
    """The strongest path comes early, and no more energy than that of leakage comes before zero."""
    samples = len(thresholded)
    before_zero = thresholded[np.arange(samples) >= (1 - NEGATIVE_FRACTION) * samples]
    return bool(thresholded.argmax() < EARLY_PEAK * samples and before_zero.sum() < MOST_LEAKAGE * thresholded.sum())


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
    return int(np.floor(sample / axis.samples + NEGATIVE_FRACTION)) * axis.samples


@dataclass(frozen=True)
class Leakage:
    """A component from the sample `start` to `stop`. Its `peak` has `depth` times the power of the highest."""

    start: int
    peak: int
    stop: int
    depth: float


def leakage(thresholded: Real, typical: Real, axis: DelayAxis) -> list[Leakage]:
    """Weak, lone components at or shortly before zero delay. They come too early to be paths.

    `thresholded` (M,) is as above, of all sweeps together. `typical` (M,) is their median profile, which keeps only
    what stays at one delay.
    """
    above = np.flatnonzero(thresholded)
    # From the earliest negative delay on, a component across zero stays in one piece.
    above = np.sort(np.where(above >= (1 - NEGATIVE_FRACTION) * axis.samples, above - axis.samples, above))
    groups = np.split(above, np.flatnonzero(np.diff(above) >= 2 * axis.pulse) + 1)
    peaks = [int(group[typical[group].argmax()]) for group in groups]
    early = sum(peak < axis.pulse / 2 for peak in peaks)
    if not 0 < early < len(groups):
        return []
    before_zero = thresholded[np.concatenate(groups[:early])]
    if before_zero.sum() >= MOST_LEAKAGE * thresholded.sum() or before_zero.max() >= MOST_LEAKAGE * thresholded.max():
        return []
    reach, found = max(axis.samples // 20, 8 * axis.pulse), []
    for group, peak in zip(groups[:early], peaks, strict=False):
        surroundings = np.median(typical[np.arange(peak - reach, peak + reach) % axis.samples])
        follows_gap = group[0] + axis.samples - above[-1] >= 2 * axis.pulse
        # Further from the channel than this, it is as likely to be a late echo.
        is_near = peak > -axis.pulse or groups[early][0] - peak < EARLY_PEAK * axis.samples
        if typical[peak] > LEAKAGE_CONTRAST * surroundings and follows_gap and is_near:
            found.append(Leakage(int(group[0]), peak, int(group[-1]), float(typical[peak] / typical.max())))
    return found
