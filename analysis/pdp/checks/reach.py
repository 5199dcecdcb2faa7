"""The measurement's reach: the resolution against the delay spread, the delay range against the tail, and the
dynamic range against the threshold. `analysis.pdp.precision` adds the number of fades against each value.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft

from analysis.diagnostics import Diagnostic, Severity, keys
from analysis.diagnostics.catalogue import profile as catalogue
from analysis.pdp.decay import tail_top
from analysis.pdp.estimate import Floor, PdpEstimate
from analysis.pdp.noise import cfar_factor, mean_of_median
from analysis.pdp.profile_metrics import mean_metrics, profile_metrics
from analysis.pdp.transform import DelayAxis, pulse_power

CAUTION_FRACTION, CAUTION_DB = 0.25, 1.0  # the limits of a caution
# The checks' own estimates of an error scatter, so they start a little under those.
NOTICED_RATIO, NOTICED_DB = 1.2, 0.8
NOTICED_SHORTFALL = 1.28  # a value is 25 % too low only if the truth is 1.33 times as high
NOTICED_GAIN_DB = 0.95  # a floor's part of the gain hardly scatters
TRUSTED_RANGE_DB = 18.0  # ITU: a cut-off 3 dB over the noise, and the peak 15 dB over that
TRUSTED_TAIL_DB = 20.0  # over less, the first echoes of real rooms outweigh their diffuse tail
LEAST_DEPTH = 6.0  # 8 dB under the peak; a first path is seldom weaker than that where echoes fill the delay range
FEW_WINDOWS = 4.0  # times its own spread: beyond this the window adds under 3 %
FEWEST_STEPS = 0.85  # in a coherence bandwidth: a tail that falls by 9 dB over the range gives 0.7, a quarter too many
UNFOLDED_RANGES = 4  # a tail that has a decay has then fallen by 25 dB
ROOM_ECHOES_S = 50e-9  # even a small room's echoes last longer, so in less a high floor may well be theirs


def diagnostics(pdp: PdpEstimate, is_floor_explained: bool) -> list[Diagnostic]:
    """Where a fault of the sweeps `is_floor_explained`, more power or a finer step would be false advice."""
    if np.isnan(pdp.first_s).all():
        return []
    found = list(_resolution(pdp))
    if not is_floor_explained:
        found += _delay_range(pdp)
        if not pdp.frame.directional:  # a scan's noise is judged in its omnidirectional profile
            found += [*_dynamic_range(pdp), *_floor_in_gain(pdp)]
    return found


def _resolution(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    """The profile is the channel's convolved with the window's pulse, so the squares of their delay spreads add."""
    mean, axis = pdp.aligned, pdp.axis
    spread_s, window_s = mean.spread_s, window_spread(pdp.frame.window, axis, round(mean.depth_db)) * axis.step_s
    own_s = math.sqrt(max(min(spread_s, pdp.least_distorted.spread_s) ** 2 - window_s**2, 0.0))
    if NOTICED_RATIO * own_s < spread_s < FEW_WINDOWS * window_s:
        yield catalogue.UNRESOLVED_SPREAD(window_ns=window_s * 1e9, spread_ns=spread_s * 1e9, own_ns=own_s * 1e9)


@lru_cache(maxsize=64)
def window_spread(window: str, axis: DelayAxis, depth_db: int) -> float:
    """The RMS delay spread of one path, in samples, down to this depth."""
    pulse = pulse_power(window, axis)
    pulse = np.where(pulse >= pulse[0] * 10 ** (-depth_db / 10), pulse, 0.0)
    return math.sqrt(pulse @ fft.fftfreq(axis.samples, 1 / axis.samples) ** 2 / pulse.sum())


def _delay_range(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    range_ns, mean = pdp.axis.range_s * 1e9, pdp.aligned
    affects = [*keys.ARRIVAL] * _may_hide_first_path(pdp)
    if pdp.floor_kind is Floor.ALIASED_TAIL:
        if affects or 4 * mean.floor > mean.level:
            given, (spread_s, coherence_hz) = mean_metrics(pdp), with_rest_of_tail(pdp)
            affects += [*keys.MOMENTS] * (not spread_s < NOTICED_SHORTFALL * mean.spread_s)
            given_hz = given["coherence_bandwidth_hz"]
            is_narrower = (
                given_hz > NOTICED_RATIO * coherence_hz if spread_s > 0 else given_hz * pdp.axis.range_s < FEWEST_STEPS
            )
            affects += [*keys.COHERENCE] * bool(is_narrower)
            affects += [*keys.TAPS] * bool(affects)
            severity: Severity | None = None if affects else "note"
            yield catalogue.DELAY_ALIASING(what="tail outlasts", range_ns=range_ns, affects=affects, severity=severity)
    elif pdp.floor_kind is Floor.ALIASED_ECHOES or (pdp.axis.range_s < ROOM_ECHOES_S and pdp.is_mostly_noise_limited):
        yield catalogue.DELAY_ALIASING(
            what="floor is high for", range_ns=range_ns, affects=[*keys.SPREAD, *keys.TAPS, *affects]
        )
    elif pdp.fills_delay_range:
        yield catalogue.DELAY_ALIASING(
            what="profile fills much of", range_ns=range_ns, affects=[*keys.SPREAD, *keys.TAPS, *affects]
        )


def _may_hide_first_path(pdp: PdpEstimate) -> bool:
    """What comes round lies under the first path. It hides one that is not much weaker than the strongest; or the
    mean profile shows a peak in it, which may as well be an early path as a late echo."""
    mean, axis = pdp.aligned, pdp.axis
    detection = cfar_factor(axis.samples, mean.looks if pdp.frame.sawtooth else 1)
    if np.median(pdp.arrivals.peak) < LEAST_DEPTH * detection * np.median(pdp.floor):
        return True
    if not pdp.frame.sawtooth:
        return False
    size = axis.samples // 16  # short enough for the tail to be level
    before = mean.from_zero[: -axis.pulse][-4 * size :].reshape(4, size)
    level = mean_of_median(np.median(before, axis=1), mean.looks)
    return bool(np.any(before.max(axis=1) > np.maximum(2 * detection * level, mean.level)))


def with_rest_of_tail(pdp: PdpEstimate) -> tuple[float, float]:
    """The delay spread and coherence bandwidth if the tail went on beyond the delay range, at its own decay.

    Both are NaN if it has none. What has come round, floor * exp(-t / decay), is moved back to where it belongs.
    """
    mean, axis = pdp.aligned, pdp.axis
    if not pdp.decay_s > 0:
        return math.nan, math.nan
    excess_s = (np.arange(UNFOLDED_RANGES * axis.samples) - axis.pulse) * axis.step_s
    end = _tail_end(pdp)
    come_round = end * np.exp(-excess_s[: -axis.samples] / pdp.decay_s)
    within = np.roll(mean.from_zero, axis.pulse) - pdp.noise_under_tail - come_round[: axis.samples]
    power = np.append(within, -math.expm1(-axis.range_s / pdp.decay_s) * come_round)
    # A peak that is only the highest fade would lift the threshold.
    top = end * math.expm1(min(axis.range_s / pdp.decay_s, 100.0))
    is_fade = top < power.max() < top * cfar_factor(axis.samples, mean.looks)
    level = (top if is_fade else power.max()) * 10 ** (-pdp.frame.threshold_db / 10)
    found = profile_metrics(excess_s, power, 0.0, level)
    return found["rms_delay_spread_ns"] * 1e-9, found["coherence_bandwidth_hz"]


def _tail_end(pdp: PdpEstimate) -> float:
    """The level of the fitted tail after one delay range."""
    power = np.roll(pdp.aligned.from_zero, -pdp.axis.pulse)[: -2 * pdp.axis.pulse]
    later = slice(len(power) // 2, None)
    fall = np.exp((len(power) + pdp.axis.pulse - np.arange(len(power))[later]) * pdp.axis.step_s / pdp.decay_s)
    return max(float(np.sum(power[later] - pdp.noise_under_tail) / fall.sum()), 0.0)


def _dynamic_range(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    mean, threshold_db = pdp.aligned, pdp.frame.threshold_db
    if pdp.frame.tail_aliased:
        return
    rows, missing_db = np.flatnonzero(pdp.noise_limited), threshold_db - mean.depth_db
    # The last decibels that were reached show how much the missing ones would add.
    growth = (mean.spread_s / mean.spread_at(mean.level * 2)) ** (missing_db / 3) if missing_db > 0 else 1.0
    if growth > 1.1 or missing_db > 5:
        is_faint = mean.power.max() < mean.floor * 10 ** (TRUSTED_RANGE_DB / 10)
        affects = keys.EVERY if is_faint else (*keys.SPREAD, *keys.ARRIVAL) if missing_db > 5 else None
        yield catalogue.NOISE_LIMITED(depth_db=mean.depth_db, threshold_db=threshold_db, affects=affects)
    elif len(rows):
        yield catalogue.NOISE_LIMITED_SWEEPS(
            count=len(rows), total=len(pdp.sweeps), threshold_db=threshold_db, rows=rows
        )
    if np.isfinite(pdp.decay_s) and mean.floor > 0:
        height_db = 10 * np.log10(tail_top(mean.from_zero[None], pdp.axis)[0] / mean.floor)
        if height_db < TRUSTED_TAIL_DB:
            yield catalogue.SHALLOW_TAIL(height_db=height_db)


def _floor_in_gain(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    """A flat floor is noise, or a tail many times as long as the delay range. Only a tail that ends tells which."""
    if pdp.floor_is_known_noise:
        return
    is_subtracted, with_floor = pdp.subtracts_noise or pdp.noise_under_tail > 0, pdp.total_gain
    noticed_db = NOTICED_GAIN_DB
    if is_subtracted:
        without = pdp.path_gain
    elif pdp.floor_kind is Floor.ALIASED_TAIL:  # far under a peak, much of it may still be noise
        without = with_floor * (1 - pdp.noise_in_tail.most / pdp.aligned.power.mean())
        noticed_db = NOTICED_DB / 2
    else:
        without = with_floor * pdp.signal_fraction * (pdp.floor_kind is not Floor.MISSING_FREQUENCIES)
    if without > 0 and with_floor > without * 10 ** (noticed_db / 10):
        lower_db, higher_db = 10 * np.log10([without, with_floor])
        if is_subtracted:
            yield catalogue.NOISE_IN_GAIN(done="Without", given_db=lower_db, other_db=higher_db)
        else:
            yield catalogue.NOISE_IN_GAIN(done="With", given_db=higher_db, other_db=lower_db)
