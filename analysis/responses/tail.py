"""Which delays of a mean profile belong to the decaying tail: not the gap, the noise, or a lone echo."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from analysis.errors import AnalysisError
from analysis.responses.alignment import AlignedPower
from analysis.statistics.jackknife import line_weights
from analysis.sweeps import Index, Mask, Real

DIRECT_PATH_S = 1e-9
NOISE_MARGIN = 4.0  # 6 dB; what noise remains is subtracted
TREND_S = 3e-9
ECHO_SIGMAS = 3.0
SMALLEST_SCATTER_DB = 0.15
FEWEST_RESOLUTIONS = 6
FAINTEST_TAIL = 1e-9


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
        """A few hundred of the used delays: enough for what is averaged over them."""
        return np.flatnonzero(self.used)[:: max(int(self.used.sum()) // 200, 1)]


def _about_line(delay_ns: Real, series_db: Real, fitted: Mask, inside: Mask) -> tuple[Real, Real, float]:
    """The line through the fitted samples, every residual, and their robust scatter inside the range."""
    line = series_db[fitted] @ line_weights(delay_ns[fitted])
    residual = series_db - line[0] - line[1] * delay_ns
    residual -= np.median(residual[fitted])
    return line, residual, max(1.4826 * float(np.median(np.abs(residual[inside]))), SMALLEST_SCATTER_DB)


def _without_echoes(delay_ns: Real, series_db: list[Real], inside: Mask) -> Mask:
    """Leave out every stretch in which a series strays far from its line, down to the stretch's feet."""
    used = inside
    for _ in range(6):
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
    if inside.sum() < max(FEWEST_RESOLUTIONS * aligned.resolution_s / aligned.step_s, 8):
        raise AnalysisError(
            f"only {inside.sum() * aligned.step_s * 1e9:.1f} ns of tail are in range and above the noise "
            "floor, which is too little to fit; an anechoic or very noisy channel has no such model"
        )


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


def choose_range(aligned: AlignedPower, range_s: tuple[float, float] | None = None) -> DelayRange:
    """Find the tail, or take `range_s` for it."""
    delay_ns, mean = aligned.delay_s * 1e9, aligned.power.mean(axis=0)
    width = round(max(TREND_S, 4 * aligned.resolution_s) / aligned.step_s) | 1
    late = aligned.delay_s > max(DIRECT_PATH_S, aligned.resolution_s) - aligned.step_s / 2
    _require_tail(late, aligned)
    trend = np.zeros(len(mean))
    trend[late] = ndimage.median_filter(mean[late], width, mode="reflect")
    # An echo that sweeps through the delays across the grid barely lifts the mean, but widens the law.
    width_db = 10 * np.log10(np.maximum(np.log(mean) - np.log(aligned.power).mean(axis=0), 1e-12))
    faintest = max(0.25, 4 / math.sqrt(len(aligned.power)))
    noise = aligned.floor
    for _ in range(3):
        level_db = 10 * np.log10(np.maximum(mean - noise, 1e-3 * mean))
        clear = mean > noise * (1 + faintest / 2)
        if range_s:
            inside = deep = fixed_range(aligned, *range_s)
        else:
            deep = late & _until_last(trend > noise * (1 + faintest))
            deep[: _tail_start(aligned, trend - noise, level_db, deep & clear, width)] = False
            inside = deep & _until_last(trend > NOISE_MARGIN * noise)
        _require_tail(inside & clear, aligned)
        decaying = _without_echoes(delay_ns, [level_db, width_db], deep & clear)
        level_at_zero_db, slope = level_db[decaying] @ line_weights(delay_ns[decaying])
        if slope < 0 and aligned.floor:
            # In a short record the quietest part still holds tail, which must not be taken for noise.
            left_db = level_at_zero_db + slope * 0.9e9 * aligned.record_s
            noise = max(aligned.floor - 10 ** (left_db / 10), 0.0)
    used = inside & decaying
    if used.sum() < (inside & clear).sum() / 3:
        used = inside & clear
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
    under = trend < 10 ** ((expected_db - max(1.5, 2 * scatter)) / 10)
    after_gap = int(np.flatnonzero(under & (samples < top)).max(initial=usable.argmax()))
    reached = (level_db >= expected_db - scatter / 2) & (samples >= after_gap)
    return min(int(reached.argmax()), after_gap + width) if reached.any() else after_gap
