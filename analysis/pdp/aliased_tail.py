"""A tail that outlasts the delay range T: whether there is one, where it starts, and the noise under it.

An exponential that comes round adds to itself and stays the same exponential. So the profile is a sawtooth,

    m(t) = A exp(-((t - t_0) mod T) / decay) + n,

and its lowest level is the end of the tail, not the noise n. The powers are Gamma distributed about m, and both t_0
and n are estimated by maximum likelihood.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import fft, ndimage

from analysis.core.rows import Real
from analysis.pdp.noise import CELLS_PER_BLOCK, FALSE_PATHS_PER_PROFILE, cfar_factor, mean_of_median
from analysis.pdp.origin import NEGATIVE_FRACTION
from analysis.pdp.transform import DelayAxis, pulse_power

SLOWEST_FALL_DB = 1.0  # from one part of the delay range to the next; a floor's own ripple may reach this
STEADY_FALL = 0.4  # by this fraction the fall may change from one part to the next, as real tails bend
MAIN_LOBE_CELLS = 2  # to each side of a Hann-windowed path
FIRST_PEAK_CELLS = 1.25  # a diffuse profile peaks 0.7 cells after its start, give or take 0.5
DEAD_BY_CHANCE = 0.05  # a sweep has the tail unless noise alone is over this fraction as likely
PARTS = 14  # sixteenths of the delay range, less that of the early echoes and that of the first pulse's front
FALLS = np.geomspace(0.1, 30, 600)  # T / decay, in steps of 1 %: from a flat tail to one that sinks into any noise
REWEIGHTINGS = 3  # the levels have then settled to far under their error
SIGNIFICANT_DEVIANCE = 3.84  # 95 % of chi-squared with one degree of freedom


def tail_is_aliased(profile: Real, floor: float, points: int, looks: float = 1.0) -> bool:
    """True if the floor of a profile (M,) is the end of its tail. Noise is flat, and such a tail still falls.

    The fall is read from the medians of three equal parts that end at the steepest rise. Short parts pass over
    early echoes, and long ones show a slower fall.
    """
    if not profile.min() > 0:
        return False
    width = len(profile) // 16 | 1
    level = np.log(np.maximum(ndimage.uniform_filter1d(profile, width, mode="wrap"), 1e-15 * profile.max()))
    rise = int(np.argmax(np.roll(level, -width // 2) - np.roll(level, width // 2)))
    for size in (len(profile) // 5, len(profile) * 3 // 10):
        parts = np.median(np.roll(profile, -rise)[-3 * size :].reshape(3, -1), axis=1)
        earlier_db, later_db = -np.diff(10 * np.log10(parts))
        # The median of n exponential powers scatters by 6.3 dB / sqrt(n), and a fall is the difference of two.
        sigma_db = 6.3 * math.sqrt(2 / (points * size / len(profile) / CELLS_PER_BLOCK * looks))
        falls = earlier_db + later_db > 3 * sigma_db and later_db > max(sigma_db, SLOWEST_FALL_DB)
        steadily = abs(later_db - earlier_db) < STEADY_FALL * max(later_db, earlier_db) + 2 * sigma_db
        if falls and steadily and floor > parts[-1] * 10 ** (-later_db / 20) / 2:  # not far under the tail's end
            return True
    return False


@dataclass(frozen=True)
class Sawtooth:
    """The tail of a recording's typical profile: it falls by `fall` nepers, T / decay, from the sample `onset` on.

    The likelihood of an onset t_0 falls with the cost c(t_0) = sum p(t) exp(((t - t_0) mod T) / decay). What is under
    the `threshold`, a fraction of the peak, is no arrival, so that much is added to every power.
    """

    fall: float
    onset: int
    threshold: float

    @classmethod
    def of(cls, profile: Real, floor: float, looks: float, threshold: float) -> Self | None:
        """The median of the profile (M,) lies half way down the tail. None if that is too low to hide a first peak."""
        pedestal, middle = threshold * profile.max(), mean_of_median(np.median(profile), looks)
        if not middle > pedestal:
            return None
        fall = max(2 * math.log((middle + pedestal) / (floor + pedestal)), FALLS[0])
        return cls(fall, int(cls(fall, 0, threshold)._costs(profile[None]).argmin()), threshold)

    def _costs(self, power: Real) -> Real:
        rising = np.exp(self.fall * np.arange(power.shape[1]) / power.shape[1])
        weighted = (power + self.threshold * power.max(axis=1, keepdims=True) + 1e-300) * rising
        sums = np.cumsum(weighted, axis=1)
        return np.asarray((sums[:, -1:] + math.expm1(self.fall) * (sums - weighted)) / rising)

    def first_arrivals(self, power: Real, detected: Real, axis: DelayAxis, window: str) -> Real:
        """The sample (N,) at which each profile's (N, M) tail starts; NaN where the first peak `detected` stands.

        Without a strong first path, the first peak to be detected in the tail is some fade, long after its start.
        One sweep places that start only roughly, so it keeps the recording's unless its own fits significantly better.
        """
        samples, rows, cost = axis.samples, np.arange(len(power)), self._costs(power)
        # The log-likelihood ratio of two onsets is that of their costs, times the number of independent powers.
        significant = FALSE_PATHS_PER_PROFILE ** (-CELLS_PER_BLOCK / axis.points)
        is_own = cost[:, self.onset] > significant * cost.min(axis=1)
        onset = np.where(is_own, cost.argmin(axis=1), self.onset)
        least, peak = cost[rows, onset], np.nan_to_num(detected).round().astype(np.intp)
        if_flat = cost.mean(axis=1) * self.fall / (2 * math.sinh(self.fall / 2))
        has_tail = if_flat > least * DEAD_BY_CHANCE ** (-CELLS_PER_BLOCK / axis.points)
        is_fade = power[rows, peak % samples] < cfar_factor(samples, 1) * least / samples
        is_late = cost[rows, (peak - round(MAIN_LOBE_CELLS * axis.cell)) % samples] > significant * least
        lead = (peak - onset + axis.pulse) % samples - axis.pulse
        is_replaced = np.isnan(detected) | ((is_fade | is_late) & (lead < (1 - NEGATIVE_FRACTION) * samples))
        from_zero = onset - samples * (onset > (1 - NEGATIVE_FRACTION) * samples)
        start = np.where(np.isnan(detected), from_zero, peak - lead) + self._front(axis, window)
        is_first_peak = detected - start < FIRST_PEAK_CELLS * axis.cell
        return np.where(has_tail & is_replaced & ~is_first_peak, start, np.nan)

    def _front(self, axis: DelayAxis, window: str) -> float:
        """In samples. The pulse spreads the edge, and the onset is where that passes the power at which the tail's
        top and its end are equally likely."""
        edge = np.cumsum(fft.fftshift(pulse_power(window, axis)))
        passed = (self.fall / -math.expm1(-self.fall) - 1) / math.expm1(self.fall)
        return axis.samples // 2 - float(np.interp(passed, edge / edge[-1], np.arange(axis.samples) + 1.0))


class NoiseUnderTail(NamedTuple):
    """The noise n, which is 0 unless it is significant, and the ends of its 95 % interval."""

    power: float = 0.0
    least: float = 0.0
    most: float = 0.0


def noise_under_tail(profile: Real, floor: float, cell: float, looks: float) -> NoiseUnderTail:
    """From a mean profile (M,) of `looks` sweeps, read from its first path on. Noise shows as the tail levels off.

    So does a tail that bends, but the noise is no higher than the `floor`.
    """
    size = len(profile) // (PARTS + 2)
    levels = _diffuse_levels(profile[size : (PARTS + 1) * size].reshape(PARTS, size))
    if size < cell or not levels.all():
        return NoiseUnderTail()
    scale = levels.min()
    levels, tails = levels / scale, np.exp(-np.outer(FALLS, np.arange(PARTS) / (PARTS + 2)))
    amplitude, noise, curvature = _fitted(levels, tails)
    misfit = _deviance(levels, amplitude * tails + noise)
    without = _deviance(levels, tails * np.mean(levels / tails, axis=1, keepdims=True))
    # A real tail is rougher than fading makes it, and its own misfit then sets the scale.
    dispersion = max(CELLS_PER_BLOCK * cell / (size * looks), misfit.min() / (PARTS - 3))
    limit = misfit.min() + SIGNIFICANT_DEVIANCE * dispersion
    allowed = misfit <= limit
    leeway = np.sqrt((limit - misfit[allowed]) / curvature[allowed, 0])  # of n, at each of those decays
    possible = scale * np.maximum(noise[allowed, 0] + [-leeway, leeway], 0.0)
    best = scale * noise[misfit.argmin(), 0] * (without.min() > limit)
    return NoiseUnderTail(*(min(float(each), floor) for each in (best, possible.min(), possible.max())))


def _diffuse_levels(parts: Real) -> Real:
    """The mean power of each row, without its distinct echoes: geometric means, scaled as in a typical row."""
    geometric = np.exp(np.log(np.maximum(parts, 1e-300)).mean(axis=1))
    return np.asarray(geometric * np.median(parts.mean(axis=1) / geometric) * parts.all(axis=1))


def _fitted(levels: Real, tails: Real) -> tuple[Real, Real, Real]:
    """A and n >= 0 (K, 1) for each shape (K, P) of the tail, by iteratively reweighted least squares.

    The last is how the deviance grows with the square of a change of n.
    """
    expected = np.broadcast_to(levels, tails.shape)
    for _ in range(REWEIGHTINGS):
        weights = expected**-2.0 / np.sum(expected**-2.0, axis=1, keepdims=True)
        x, y, xx, xy = (
            np.sum(weights * each, axis=1, keepdims=True) for each in (tails, levels, tails**2, tails * levels)
        )
        noise = np.clip(y - x * (xy - x * y) / (xx - x * x), 0.0, y)
        amplitude = np.maximum(xy - noise * x, 0.0) / xx
        expected = amplitude * tails + noise
    return amplitude, noise, np.sum(expected**-2.0, axis=1, keepdims=True) * (1 - x * x / xx)


def _deviance(levels: Real, expected: Real) -> Real:
    """That (K,) of Gamma distributed levels (P,) from each row of `expected` (K, P)."""
    ratio = levels / expected
    return np.asarray(2 * np.sum(ratio - 1 - np.log(ratio), axis=1))
