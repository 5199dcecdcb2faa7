"""The delays through which a model's lines are fitted: the diffuse tail, without gaps, distinct echoes or noise.

The tail is a straight line in decibels. The line is Theil and Sen's, the median slope of all pairs of points, which
echoes do not tilt. So one pass finds them, and a small change in the data makes only a small change in the range.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from analysis.core.errors import AnalysisError
from analysis.core.sweeps import Index, Mask, Real
from analysis.models.aligned.power import AlignedPower
from analysis.pdp.transform import RINGING_S

NOISE_MARGIN = 4.0  # 6 dB; what noise remains is subtracted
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
    # A signal shows if it lifts the mean by four of the noise's standard errors, and by 1 dB.
    faintest = max(0.25, 4 / math.sqrt(len(aligned.power)))
    clear = mean > noise * (1 + faintest / 2)
    if range_s:
        inside = into_noise = fixed_range(aligned, *range_s)
    else:
        after_direct = _enough(aligned.delay_s > max(RINGING_S, aligned.resolution_s) - aligned.step_s / 2, aligned)
        trend, width = np.zeros(len(mean)), round(max(TREND_S, 4 * aligned.resolution_s) / aligned.step_s) | 1
        trend[after_direct] = ndimage.median_filter(mean[after_direct], width, mode="reflect") - noise
        into_noise = np.logical_or.accumulate(trend >= trend.max() / 4) & _until_last(trend > noise * faintest)
        inside = into_noise & _until_last(trend > (NOISE_MARGIN - 1) * noise)
    _enough(inside & clear, aligned)

    level_db = 10 * np.log10(np.maximum(mean - noise, 1e-3 * mean))
    slope, of_level = _off_line(delay_ns, level_db, into_noise & clear)
    if not range_s:  # after a gap, the tail starts where the profile reaches its line
        inside = inside & np.logical_or.accumulate(into_noise & (of_level > -0.5))
        into_noise = into_noise & np.logical_or.accumulate(inside)
    # An echo that sweeps through the delays across the grid barely lifts the mean, but widens the distribution.
    width_db = 10 * np.log10(np.maximum(np.log(mean) - np.log(aligned.power).mean(axis=0), 1e-12))
    decaying = into_noise & clear
    for sigmas in (of_level, _off_line(delay_ns, width_db, decaying)[1]):
        stretches = ndimage.label(into_noise & (np.abs(sigmas) > 1))[0]  # an echo is left out down to its feet
        decaying = decaying & ~np.isin(stretches, stretches[into_noise & (np.abs(sigmas) > ECHO_SIGMAS)])
    if (inside & decaying).sum() < _enough(inside & clear, aligned).sum() / 3:  # so many echoes are the tail
        decaying = into_noise & clear
    return DelayRange(inside, inside & decaying, decaying, noise, slope)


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


def _until_last(mask: Mask) -> Mask:
    return np.asarray(np.logical_or.accumulate(mask[::-1])[::-1])


def _enough(tail: Mask, aligned: AlignedPower) -> Mask:
    needed_s = max(FEWEST_RESOLUTIONS * aligned.resolution_s, 8 * aligned.step_s)
    if tail.sum() * aligned.step_s < needed_s * (1 - 1e-9):
        raise AnalysisError(
            f"only {tail.sum() * aligned.step_s * 1e9:.1f} ns of tail are in range and above the noise floor, which "
            f"is too little to fit: a band of {np.ptp(aligned.band_hz) / 1e6:.5g} MHz needs {needed_s * 1e9:.3g} ns. "
            "An anechoic or very noisy channel has no such model; for a short tail, use a wider band"
        )
    return tail
