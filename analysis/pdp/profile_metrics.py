"""The delay metrics and levels of a power delay profile: of any one, and of an estimate's mean."""

import math

import numpy as np
from scipy import fft

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.rows import Real
from analysis.pdp.estimate import PdpEstimate

WINDOW_PERCENTS = (50, 75, 90)  # these and the next are the ITU's
INTERVAL_LEVELS_DB = (9, 12, 15)
COHERENCE_PADDING = 16  # the transform is then smooth enough for a straight line between two samples
JUST_UNDER = 0.999  # a peak that is only just above the threshold may read a little lower once it is aligned

MetricValues = dict[str, float]


@explains_types()
def profile_metrics(delay_s: Real, power: Real, first_arrival_s: float, level: float = 0.0) -> MetricValues:
    """The delay metrics of one power delay profile, after ITU-R P.1407.

    Parameters
    ----------
    delay_s : (T,) array
        Evenly spaced and rising, in seconds.
    power : (T,) array
        Linear, on any scale.
    first_arrival_s : float
        Excess delays count from here.
    level : float, optional
        Samples at or under this power are left out.

    Returns
    -------
    dict
        `first_arrival_ns`, `mean_excess_delay_ns` and `rms_delay_spread_ns`; the coherence bandwidths at 0.5 and 0.9;
        the delay windows and intervals; and the numbers of peaks, `paths` and `paths_10db`.

    Examples
    --------
    >>> delay_s = np.arange(0, 200e-9, 1e-11)
    >>> found = profile_metrics(delay_s, np.exp(-delay_s / 10e-9), first_arrival_s=0.0)
    >>> round(found["rms_delay_spread_ns"], 2), round(found["coherence_bandwidth_hz"] / 1e6, 1)
    (10.0, 27.6)
    """
    above = np.flatnonzero(power > level)
    if not len(above):
        raise AnalysisError(
            "the profile nowhere rises above its floor: it is noise, or its echoes fill the delay range"
        )
    step_ns = float(delay_s[1] - delay_s[0]) * 1e9
    span = slice(above[0], above[-1] + 1)
    kept = np.where(power[span] > level, power[span], 0.0)
    fraction, delay_ns = kept / kept.sum(), delay_s[span] * 1e9
    mean_ns = float(fraction @ delay_ns)
    found = {
        "first_arrival_ns": first_arrival_s * 1e9,
        "mean_excess_delay_ns": mean_ns - first_arrival_s * 1e9,
        "rms_delay_spread_ns": math.sqrt(fraction @ (delay_ns - mean_ns) ** 2),
    }
    padded = fft.next_fast_len(COHERENCE_PADDING * len(fraction), real=True)
    coherence = np.abs(fft.rfft(fraction.astype(np.float32), padded))
    for name, limit in (("coherence_bandwidth_hz", 0.5), ("coherence_bandwidth_90_hz", 0.9)):
        at = int(np.argmax(coherence < limit))
        crossing = at - (limit - coherence[at]) / (coherence[at - 1] - coherence[at]) if at else math.nan
        found[name] = float(crossing) / (padded * step_ns * 1e-9)
    cumulative, edges_ns = np.append(0.0, np.cumsum(fraction)), np.arange(len(fraction) + 1) * step_ns
    for percent in WINDOW_PERCENTS:
        early, late = np.interp([0.5 - percent / 200, 0.5 + percent / 200], cumulative, edges_ns)
        found[f"delay_window_{percent}_ns"] = late - early
    strongest = kept.max()
    for depth_db in INTERVAL_LEVELS_DB:
        inside = np.flatnonzero(kept >= strongest * 10 ** (-depth_db / 10))
        found[f"delay_interval_{depth_db}db_ns"] = (inside[-1] - inside[0] + 1) * step_ns
    padded_power = np.concatenate(([0.0], kept, [0.0]))
    peaks = kept[(kept >= padded_power[:-2]) & (kept > padded_power[2:])]
    return found | {"paths": len(peaks), "paths_10db": int((peaks >= strongest / 10).sum())}


def level_metrics(gain: float, exponent: float, peak: float, floor: float, level: float) -> MetricValues:
    """From linear powers: the path gain, and a profile's peak, its floor, and its threshold."""
    gain_db, peak_db, floor_db, level_db = (
        10 * math.log10(p) if p > 0 else math.nan for p in (gain, peak, floor, level)
    )
    return {
        "path_gain_db": gain_db,
        "frequency_decay_exponent": exponent if peak > 0 else math.nan,
        "noise_floor_db": floor_db,
        "dynamic_range_db": peak_db - floor_db,
        "threshold_db": peak_db - level_db,
    }


def mean_metrics(pdp: PdpEstimate) -> MetricValues:
    """The delay metrics and the levels. The mean profile is placed at the sweeps' mean first arrival."""
    pdp.require_paths()
    mean, peak = pdp.aligned, float(pdp.aligned.power.max())
    found = profile_metrics(mean.delay_s, mean.power, 0.0, min(mean.level, JUST_UNDER * peak))
    found["first_arrival_ns"] = float(np.nanmean(pdp.alignment_s)) * 1e9
    return found | level_metrics(pdp.path_gain, pdp.frequency_exponent, peak, mean.floor, mean.level)
