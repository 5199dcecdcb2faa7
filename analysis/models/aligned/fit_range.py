"""The delays through which a model's lines are fitted: the diffuse tail, without gaps, distinct echoes or noise.

With the mean power P(t) over N positions and the noise's power n, the tail is the straight line

    10 lg(P(t) - n) = c + slope t

by Theil and Sen's estimator, the median slope of all pairs of points, which echoes do not tilt. So one pass finds
the echoes, and a small change in the data makes only a small change in the range.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from analysis.core.errors import AnalysisError
from analysis.core.rows import Index, Mask, Real
from analysis.models.aligned.power import AlignedPower

LEAST_SNR = 3.0  # where a distribution is fitted, the power is 6 dB over the noise's, which is then subtracted
START_FRACTION = 0.25  # of the trend's top: what is weaker before it is the gap after the direct path
DIRECT_PULSE_S = 1e-9  # the thesis' first nanosecond, which has a parameter of its own
TREND_S = 3e-9  # a median over this long passes over single echoes
ECHO_SIGMAS = 3.0  # a smooth tail is this far off its line at one delay in 400
SMALLEST_SCATTER_DB = 0.15  # or a very smooth profile's slightest bend would count as an echo
FEWEST_RESOLUTIONS = 6  # two for the line, and four to tell how well it fits
FAINTEST_TAIL = 1e-9  # the Hann window's own skirt is about this high
SAMPLED_DELAYS = 200  # enough for a line, and for what is averaged over the delays


@dataclass(frozen=True, eq=False)
class DelayRange:
    """`inside` masks the range, and `used` leaves out its distinct echoes too.

    `decaying` is `used` continued into the noise: a mean can be freed of noise, a distribution cannot.
    `noise` is a power, and `slope_db_per_ns` a first estimate of the decay.
    """

    inside: Mask
    used: Mask
    decaying: Mask
    noise: float = 0.0
    slope_db_per_ns: float = math.nan

    @property
    def sampled(self) -> Index:
        return _sampled(self.used)


def choose_range(aligned: AlignedPower, range_s: tuple[float, float] | None = None) -> DelayRange:
    """Find the tail, or take `range_s` for it."""
    mean, noise, delay_ns = aligned.power.mean(axis=0), aligned.noise, aligned.delay_s * 1e9
    # A signal is detected if it lifts the mean by four of the noise's standard errors, n / sqrt(N), and by 1 dB.
    detection_snr = max(0.25, 4 / math.sqrt(len(aligned.power)))
    above_noise = mean > noise * (1 + detection_snr / 2)
    if range_s:
        inside = into_noise = fixed_range(aligned, *range_s)
    else:
        trend = _trend(aligned, mean)
        into_noise = _from_first(trend >= trend.max() * START_FRACTION) & _until_last(trend > noise * detection_snr)
        inside = into_noise & _until_last(trend > noise * LEAST_SNR)
    _enough(inside & above_noise, aligned)

    level_db = 10 * np.log10(np.maximum(mean - noise, 1e-3 * mean))
    slope, level_sigmas = _off_line(delay_ns, level_db, into_noise & above_noise)
    if not range_s:  # after a gap, the tail starts where the profile reaches its line
        inside = inside & _from_first(into_noise & (level_sigmas > -0.5))
        into_noise = into_noise & _from_first(inside)
    decaying = into_noise & above_noise
    width_sigmas = _off_line(delay_ns, _width_db(aligned.power), decaying)[1]
    smooth = decaying & ~_echoes(level_sigmas, into_noise) & ~_echoes(width_sigmas, into_noise)
    if (inside & smooth).sum() >= _enough(inside & above_noise, aligned).sum() / 3:  # more echoes are the tail itself
        decaying = smooth
    return DelayRange(inside, inside & decaying, decaying, noise, slope)


def _trend(aligned: AlignedPower, mean: Real) -> Real:
    """The running median of P(t) - n after the direct pulse, and 0 within it."""
    after_direct = _enough(aligned.delay_s > max(DIRECT_PULSE_S, aligned.resolution_s) - aligned.step_s / 2, aligned)
    trend, width = np.zeros(len(mean)), round(max(TREND_S, 4 * aligned.resolution_s) / aligned.step_s) | 1
    trend[after_direct] = ndimage.median_filter(mean[after_direct], width, mode="reflect") - aligned.noise
    return trend


def _width_db(power: Real) -> Real:
    """10 lg(ln mean(P) - mean(ln P)), the statistic that gives a Gamma distribution's shape.

    An echo that sweeps through the delays across the grid barely lifts the mean, but widens the distribution.
    """
    return np.asarray(10 * np.log10(np.maximum(np.log(power.mean(axis=0)) - np.log(power).mean(axis=0), 1e-12)))


def _echoes(sigmas: Real, searched: Mask) -> Mask:
    """Hysteresis thresholding: stretches that are one deviation off the line throughout, and three somewhere."""
    stretches = ndimage.label(searched & (np.abs(sigmas) > 1))[0]
    return np.isin(stretches, stretches[searched & (np.abs(sigmas) > ECHO_SIGMAS)])


def fixed_range(aligned: AlignedPower, start_s: float, stop_s: float) -> Mask:
    return _enough(np.abs(aligned.delay_s - (start_s + stop_s) / 2) < (stop_s - start_s + aligned.step_s) / 2, aligned)


def require_spread(aligned: AlignedPower, tail: DelayRange) -> None:
    """Refuse a tail that is only the window's own skirt, or is the same in every sweep."""
    mean = aligned.power.mean(axis=0)
    if np.quantile(mean[tail.used], 0.9) < FAINTEST_TAIL * mean.max():
        raise AnalysisError("the tail is 90 dB under the peak, which is too little to fit; is the room anechoic?")
    if np.ptp(aligned.power[:, np.flatnonzero(tail.used)[0]]) < 1e-5 * mean[tail.used][0]:
        raise AnalysisError("the sweeps are identical, so no distribution can be fitted to them")


def _off_line(delay_ns: Real, series_db: Real, fitted: Mask) -> tuple[float, Real]:
    """The slope of the line through the `fitted` samples, and each sample's distance from it in robust deviations."""
    at = _sampled(fitted)
    one, other = at[np.array(np.triu_indices(len(at), 1))]
    slope = float(np.median((series_db[other] - series_db[one]) / (delay_ns[other] - delay_ns[one])))
    residual = series_db - slope * delay_ns
    residual -= np.median(residual[fitted])
    # The median deviation of a normal distribution is 0.6745 standard deviations.
    return slope, residual / max(float(np.median(np.abs(residual[fitted]))) / 0.6745, SMALLEST_SCATTER_DB)


def _sampled(mask: Mask) -> Index:
    return np.flatnonzero(mask)[:: max(int(mask.sum()) // SAMPLED_DELAYS, 1)]


def _from_first(mask: Mask) -> Mask:
    return np.asarray(np.logical_or.accumulate(mask))


def _until_last(mask: Mask) -> Mask:
    return _from_first(mask[::-1])[::-1]


def _enough(tail: Mask, aligned: AlignedPower) -> Mask:
    needed_s = max(FEWEST_RESOLUTIONS * aligned.resolution_s, 8 * aligned.step_s)
    if tail.sum() * aligned.step_s < needed_s * (1 - 1e-9):
        raise AnalysisError(
            f"only {tail.sum() * aligned.step_s * 1e9:.1f} ns of tail are in range and above the noise floor, which "
            f"is too little to fit: a band of {np.ptp(aligned.band_hz) / 1e6:.5g} MHz needs {needed_s * 1e9:.3g} ns. "
            "An anechoic or very noisy channel has no such model; for a short tail, use a wider band"
        )
    return tail
