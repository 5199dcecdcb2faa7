"""Which delays of a mean profile belong to the decaying tail: not the gap, the noise, or a lone echo."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from analysis.errors import AnalysisError
from analysis.models.aligned.power import AlignedPower
from analysis.statistics.jackknife import line_weights
from analysis.sweeps import Index, Mask, Real

DIRECT_PATH_S = 1e-9  # the thesis' first nanosecond, which has a law of its own
NOISE_MARGIN = 4.0  # 6 dB; what noise remains is subtracted
TREND_S = 3e-9  # a median over this long passes over single echoes
ECHO_SIGMAS = 3.0  # a smooth tail strays this far at one delay in 400
ECHO_PASSES = 6  # each pass refits the line without the echoes found so far; it has settled by then
SIGMA_PER_MEDIAN_DEVIATION = 1.4826  # of a normal law
SMALLEST_SCATTER_DB = 0.15  # or a very smooth profile's slightest bend would count as an echo
FEWEST_RESOLUTIONS = 6  # two for the line, and four to tell how well it fits
FAINTEST_TAIL = 1e-9  # the Hann window's own skirt is about this high
NOISE_PASSES = 3  # the range and the noise depend on each other, and settle quickly
FLOOR_AT_SHARE = 0.9  # of the record: about where its quietest part lies
SMALLEST_GAP_DB = 1.5  # a profile this far under its line, before its crest, is still in the gap
NARROW_BAND_HZ = 500e6  # a narrower band needs 25 ns of tail or more, which an ordinary room may lack
SAMPLED_DELAYS = 200  # enough for what is averaged over the delays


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
        """A few hundred of the used delays."""
        return np.flatnonzero(self.used)[:: max(int(self.used.sum()) // SAMPLED_DELAYS, 1)]


def _about_line(delay_ns: Real, series_db: Real, fitted: Mask, inside: Mask) -> tuple[Real, Real, float]:
    """The line through the fitted samples, every residual, and their robust scatter inside the range."""
    line = series_db[fitted] @ line_weights(delay_ns[fitted])
    residual = series_db - line[0] - line[1] * delay_ns
    residual -= np.median(residual[fitted])
    scatter = SIGMA_PER_MEDIAN_DEVIATION * float(np.median(np.abs(residual[inside])))
    return line, residual, max(scatter, SMALLEST_SCATTER_DB)


def _without_echoes(delay_ns: Real, series_db: list[Real], inside: Mask) -> Mask:
    """Leave out every stretch in which a series strays far from its line, down to the stretch's feet."""
    used = inside
    for _ in range(ECHO_PASSES):
        outlying = np.zeros_like(inside)
        for series in series_db:
            _, residual, scatter = _about_line(delay_ns, series, used, inside)
            stretches = ndimage.label(inside & (np.abs(residual) > scatter))[0]
            outlying |= np.isin(stretches, stretches[inside & (np.abs(residual) > ECHO_SIGMAS * scatter)])
        if (inside & ~outlying).sum() < inside.sum() / 2:
            break
        used = inside & ~outlying
    return used


def _require_tail(inside: Mask, aligned: AlignedPower) -> None:
    needed = max(FEWEST_RESOLUTIONS * aligned.resolution_s / aligned.step_s, 8)
    if inside.sum() >= needed:
        return
    found = f"only {inside.sum() * aligned.step_s * 1e9:.1f} ns of tail are in range and above the noise floor"
    bandwidth_hz = aligned.band_hz[1] - aligned.band_hz[0]
    if bandwidth_hz < NARROW_BAND_HZ:
        raise AnalysisError(
            f"{found}, which is too little to fit: a band of {bandwidth_hz / 1e6:.4g} MHz blurs delays over "
            f"{aligned.resolution_s * 1e9:.3g} ns, and needs {needed * aligned.step_s * 1e9:.0f} ns of tail; "
            "use a wider band"
        )
    raise AnalysisError(f"{found}, which is too little to fit; an anechoic or very noisy channel has no such model")


def require_spread(aligned: AlignedPower, tail: DelayRange) -> None:
    """Refuse a tail that is only the window's own skirt, or is the same in every sweep."""
    mean = aligned.power.mean(axis=0)
    if np.quantile(mean[tail.used], 0.9) < FAINTEST_TAIL * mean.max():
        raise AnalysisError("the tail is 90 dB under the peak, which is too little to fit; is the room anechoic?")
    if np.ptp(aligned.power[:, np.flatnonzero(tail.used)[0]]) < 1e-5 * mean[tail.used][0]:
        raise AnalysisError("the sweeps are identical, so no distribution can be fitted to them")


def _until_last(mask: Mask) -> Mask:
    return np.asarray(np.logical_or.accumulate(mask[::-1])[::-1])


def fixed_range(aligned: AlignedPower, start_s: float, stop_s: float) -> Mask:
    half_step_s = aligned.step_s / 2
    inside = (aligned.delay_s > start_s - half_step_s) & (aligned.delay_s < stop_s + half_step_s)
    _require_tail(inside, aligned)
    return inside


@dataclass(frozen=True, eq=False)
class _Profile:
    """What the choice of the range looks at. `trend` is the mean without single echoes, over `trend_width` samples."""

    mean: Real
    trend: Real
    trend_width: int
    after_direct: Mask
    law_width_db: Real

    @classmethod
    def of(cls, aligned: AlignedPower) -> Self:
        mean = aligned.power.mean(axis=0)
        after_direct = aligned.delay_s > max(DIRECT_PATH_S, aligned.resolution_s) - aligned.step_s / 2
        _require_tail(after_direct, aligned)
        width = round(max(TREND_S, 4 * aligned.resolution_s) / aligned.step_s) | 1
        trend = np.zeros(len(mean))
        trend[after_direct] = ndimage.median_filter(mean[after_direct], width, mode="reflect")
        # An echo that sweeps through the delays across the grid barely lifts the mean, but widens the law.
        log_ratio = np.log(mean) - np.log(aligned.power).mean(axis=0)
        return cls(mean, trend, width, after_direct, 10 * np.log10(np.maximum(log_ratio, 1e-12)))


def choose_range(aligned: AlignedPower, range_s: tuple[float, float] | None = None) -> DelayRange:
    """Find the tail, or take `range_s` for it."""
    profile, noise = _Profile.of(aligned), aligned.floor
    for _ in range(NOISE_PASSES):
        tail = _range_above(noise, aligned, profile, range_s)
        noise = tail.noise
    return tail


def _range_above(
    noise: float, aligned: AlignedPower, profile: _Profile, range_s: tuple[float, float] | None
) -> DelayRange:
    """The range if the noise is as given, with the better estimate of the noise that follows from it."""
    delay_ns = aligned.delay_s * 1e9
    level_db = 10 * np.log10(np.maximum(profile.mean - noise, 1e-3 * profile.mean))
    # A signal shows if it lifts the mean by four of the noise's standard errors, and by 1 dB.
    faintest = max(0.25, 4 / math.sqrt(len(aligned.power)))
    clear = profile.mean > noise * (1 + faintest / 2)
    if range_s:
        inside = into_noise = fixed_range(aligned, *range_s)
    else:
        into_noise = profile.after_direct & _until_last(profile.trend > noise * (1 + faintest))
        start = _tail_start(aligned, profile.trend - noise, level_db, into_noise & clear, profile.trend_width)
        into_noise[:start] = False
        inside = into_noise & _until_last(profile.trend > NOISE_MARGIN * noise)
    _require_tail(inside & clear, aligned)

    decaying = _without_echoes(delay_ns, [level_db, profile.law_width_db], into_noise & clear)
    used = inside & decaying
    if used.sum() < (inside & clear).sum() / 3:  # so many echoes are the tail
        used = inside & clear
    level_at_zero_db, slope = level_db[decaying] @ line_weights(delay_ns[decaying])
    if slope < 0 and aligned.floor:
        # In a short record the quietest part still holds tail, which must not be taken for noise.
        left_db = level_at_zero_db + slope * FLOOR_AT_SHARE * aligned.record_s * 1e9
        noise = max(aligned.floor - 10 ** (left_db / 10), 0.0)
    return DelayRange(inside, used, decaying, noise, float(slope))


def _tail_start(aligned: AlignedPower, trend: Real, level_db: Real, usable: Mask, width: int) -> int:
    """Where the profile first reaches the line of its tail, after any quiet gap."""
    _require_tail(usable, aligned)
    delay_ns, samples = aligned.delay_s * 1e9, np.arange(len(trend))
    # The first crest near the highest: in a slow, rough decay the highest itself may be late by chance.
    near_top = int((trend >= trend.max() / 4).argmax())
    top = near_top + int(trend[near_top : near_top + 2 * width].argmax())
    after_top = usable & (samples >= top)
    if after_top.sum() < 2 * width:  # a short tail has none to spare
        after_top = usable & (samples >= near_top)
    _require_tail(after_top, aligned)
    fitted = _without_echoes(delay_ns, [level_db], after_top)
    line, _, scatter = _about_line(delay_ns, level_db, fitted, after_top)
    expected_db = line[0] + line[1] * delay_ns
    under = trend < 10 ** ((expected_db - max(SMALLEST_GAP_DB, 2 * scatter)) / 10)
    after_gap = int(np.flatnonzero(under & (samples < top)).max(initial=usable.argmax()))
    reached = (level_db >= expected_db - scatter / 2) & (samples >= after_gap)
    return min(int(reached.argmax()), after_gap + width) if reached.any() else after_gap
