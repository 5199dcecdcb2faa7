"""The metrics of a reading's mean profile."""

import math

import numpy as np

from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.noise import signal_fraction
from analysis.pdp.profile_metrics import MetricValues, level_metrics, profile_metrics

# Models have parameters of these names too, so the output says which are meant.
DEFINITIONS = {
    "decay_ns": "that of the diffuse tail, without distinct echoes",
    "k_factor_db": "by the moments of the power over frequency",
}
JUST_UNDER = 0.999  # a peak that has only just counted may read a little lower once it is aligned
HIGHEST_K = 1e4  # 40 dB: beyond this, the rest is the window's own sidelobes


def mean_metrics(pdp: PdpEstimate) -> MetricValues:
    """The delay metrics and the levels. The mean profile is placed at the sweeps' mean first arrival."""
    pdp.require_paths()
    mean, peak = pdp.aligned, float(pdp.aligned.power.max())
    found = profile_metrics(mean.delay_s, mean.power, 0.0, min(mean.level, JUST_UNDER * peak))
    found["first_arrival_ns"] = float(np.nanmean(pdp.alignment_s)) * 1e9
    return found | level_metrics(pdp.path_gain, pdp.frequency_exponent, peak, mean.floor, mean.level)


def direct_k_factor_db(pdp: PdpEstimate) -> float:
    """The power of the first path over that of all the rest, in the mean profile and without the noise.

    This is the K of 3GPP TR 38.901. The tail that lies under the first path is taken to be as high as just after it.
    """
    mean, pulse = pdp.aligned, pdp.axis.pulse
    power, shown = np.roll(mean.from_zero, pulse), mean.power[None, mean.power > 0]
    floor, points = np.array([mean.floor]), round(shown.size / pdp.axis.cell)
    total = power.sum() * (signal_fraction(shown, floor, points, mean.looks)[0] if pdp.floor_is_noise else 1.0)
    tail = max(float(np.median(power[2 * pulse : 4 * pulse])) - pdp.mean_noise, 0.0)
    direct = power[: 2 * pulse + 1].sum() - pulse * (2 * pdp.mean_noise + tail)
    direct = max(direct, pdp.axis.cell * tail, total / HIGHEST_K)  # a weaker path cannot be told from the tail
    return 10 * math.log10(direct / max(total - direct, direct / HIGHEST_K)) if total > 0 else math.nan
