"""95 % intervals of a mean profile's metrics.

They cover small-scale fading: what other positions in the same area would give. A metric m is a smooth function of
the profile's samples p_i, so by the delta method

    var(m) = c sum_i (dm / dp_i)^2 var(p_i),    var(p_i) = (d_i^2 + 2 d_i s_i) / L.

d_i is the diffuse power at that delay, s_i that of a steady path, L the number of independent sweeps, and c the
number of samples over which the window correlates the fading. An interval also reaches to the value without the
window's own width, and to that without aliasing. The decay and K bring their errors from their own fits.
"""

import math

import numpy as np
from scipy import ndimage

from analysis.core.rows import Real
from analysis.pdp.checks.reach import window_spread, with_rest_of_tail
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.noise import mean_of_median
from analysis.pdp.transform import window_weights
from analysis.statistics.intervals import Interval, interval

SIGMAS = 1.96  # 95 %
DIFFUSE_CELLS = 9  # a median over these passes over one path's main lobe
STEEPEST_CORRELATION = 0.5  # -dR / d ln f at 0.5; an exponential profile has 0.375, and a Gaussian one 0.69
STEADY_PEAK = 3.0  # times the diffuse power; fading reaches this at one delay in twenty
THRESHOLD_SCATTER_DB, LEAST_THRESHOLD_SCATTER_DB = 4.5, 0.5  # of one sweep's samples against it; and of any mean's


class Uncertainty:
    """Of the aligned mean profile of `looks` independent sweeps."""

    def __init__(self, pdp: PdpEstimate, looks: float) -> None:
        self.pdp, self.looks, self._mean = pdp, looks, pdp.aligned
        axis, power = pdp.axis, pdp.aligned.power
        median = ndimage.median_filter(power, round(DIFFUSE_CELLS * axis.cell) | 1, mode="wrap")
        diffuse = mean_of_median(median, looks)
        # The median misses diffuse power that lasts only a few cells. Its peak then fades from sweep to sweep.
        peaks = pdp.arrivals.peak[np.isfinite(pdp.first_s)]
        if len(peaks) > 1:
            diffuse = np.maximum(diffuse, power * min(2 * peaks.var(ddof=1) / peaks.mean() ** 2, 1.0) ** 2)
        steady = np.maximum(power - diffuse * (1 + (STEADY_PEAK - 1) / math.sqrt(looks)), 0.0)
        weights = window_weights(pdp.frame.window, axis.points) ** 2
        correlated = axis.samples * np.sum(weights**2) / np.sum(weights) ** 2
        self._variance: Real = correlated * (diffuse**2 + 2 * diffuse * steady) / looks
        # Only diffuse power fades across the threshold, and the further from the middle, the more that matters.
        leverage = (power > self._mean.level) * (self._mean.delay_s - self._mean.arrivals.centre[0] * axis.step_s) ** 2
        fades = min(2 * (leverage @ diffuse) / (leverage @ power), 1.0) if np.nansum(leverage) > 0 else 0.0
        self._step_db = max(THRESHOLD_SCATTER_DB * math.sqrt(fades / looks), LEAST_THRESHOLD_SCATTER_DB)
        # A tail that comes round adds to itself, by 1 / (1 - exp(-range / decay)), and so stays longer above it.
        folded = -1 / math.expm1(-axis.range_s / pdp.decay_s) if pdp.frame.tail_aliased and pdp.decay_s > 0 else 1.0
        # Fades that pass it widen a profile more than they narrow it.
        higher, lower = folded * 10 ** (self._step_db / 10), 10 ** (-self._step_db / 20)
        self.at_other_thresholds_s = [self._spread_at(higher), self._spread_at(lower)]
        # Without a steady path the peak is the highest fade, which aligning stacks up. It lifts the threshold too.
        lifted = power.max() / diffuse.max() if diffuse.max() < power.max() < STEADY_PEAK * diffuse.max() else 1.0
        self._at_lowest_threshold_s = self._spread_at(lower / lifted)

    def _spread_at(self, factor: float) -> float:
        """With the threshold so many times as high, but not lowered into the noise."""
        level = self._mean.level
        return self._mean.spread_at(max(level * factor, min(level, 4 * self.pdp.mean_noise)))

    def _error(self, slope: Real | float) -> float:
        return math.sqrt(np.sum(slope**2 * self._variance))

    def path_gain_db(self) -> Interval:
        """G is the sum of all samples."""
        pdp = self.pdp
        signal = self._mean.power.sum() * pdp.path_gain / pdp.total_gain
        half_db = 10 / math.log(10) * SIGMAS * self._error(1 / signal)
        return interval(*(10 * np.log10(pdp.path_gain) + np.array([-half_db, half_db])))

    def spread_ns(self) -> Interval:
        """d ln(spread) / dp_i = ((t_i - mean)^2 / spread^2 - 1) / (2 E), above the threshold."""
        mean, axis = self._mean, self.pdp.axis
        above, spread_s = mean.power > mean.level, mean.spread_s
        if not spread_s > 0:
            return 0.0, None
        offset = (mean.delay_s - mean.arrivals.centre[0] * axis.step_s) / spread_s
        of_fading = SIGMAS * self._error(above * (offset**2 - 1) / (2 * mean.power[above].sum()))
        others_s = self.at_other_thresholds_s[0], self._at_lowest_threshold_s
        down, up = (math.hypot(of_fading, math.log(other / spread_s)) for other in others_s)
        window_s = window_spread(self.pdp.frame.window, axis, round(mean.depth_db)) * axis.step_s
        narrower_s, wider_s = sorted((spread_s, self.pdp.least_distorted.spread_s))
        if self.pdp.frame.tail_aliased:
            wider_s = float(np.fmax(wider_s, with_rest_of_tail(self.pdp)[0]))
        low_s = math.sqrt(max((narrower_s * math.exp(-down)) ** 2 - window_s**2, 0.0))
        return interval(low_s * 1e9, wider_s * math.exp(up) * 1e9)

    def coherence_bandwidth_hz(self, given_hz: float) -> Interval:
        """Where the correlation over frequency is within its error of 0.5. It also holds the value `given_hz`."""
        pdp, (at_hz, error) = self.pdp, self._crossing(given_hz)
        low_hz, high_hz = (pdp.coherence_bandwidth_hz(min(0.5 + each, 0.99)) for each in (error, -error))
        # With few fades the correlation falls steeply by chance, so the slope of a smooth profile bounds it too.
        factor = math.exp(min(error, 1.0) / STEEPEST_CORRELATION)
        unfolded_hz = with_rest_of_tail(pdp)[1] if pdp.frame.tail_aliased else math.nan
        lowest_hz = np.nanmin([low_hz, given_hz, at_hz / factor, unfolded_hz])
        return interval(lowest_hz, np.max([high_hz, given_hz, at_hz * factor]))

    def _crossing(self, given_hz: float) -> tuple[float, float]:
        """Where the correlation over frequency falls to 0.5, and its 95 % error there."""
        pdp, mean = self.pdp, self._mean
        at_hz = float(np.nan_to_num(pdp.coherence_bandwidth_hz(), nan=given_hz))
        turn = np.exp(-2j * np.pi * at_hz * mean.delay_s)
        along = (turn * np.exp(-1j * np.angle(turn @ mean.power))).real
        return at_hz, SIGMAS * self._error((along - 0.5) / (mean.power.sum() * pdp.path_gain / pdp.total_gain))
