"""The path gain of one site, and that of free space."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.channel.estimate import pdp_of
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.sweeps import Sweeps, has_delays
from analysis.scan.pointings import refuse_scan


@dataclass(frozen=True)
class SiteGain:
    """A site's path gain without the noise, and the least gain at which one path is detected in that noise.

    Where the site is `below_noise`, `gain_db` is NaN. `limit_db` is NaN where the noise cannot be read.
    `total_db` is the plain mean, with the noise.
    """

    gain_db: float
    limit_db: float
    total_db: float
    warnings: tuple[str, ...]

    @property
    def below_noise(self) -> bool:
        return math.isnan(self.gain_db)


def site_gain(sweeps: Sweeps) -> SiteGain:
    """The noise is told from the signal by its delays. An uneven or very short axis has none, and keeps its noise."""

    def decibels(power: float) -> float:
        return 10 * math.log10(power) if power > 0 else math.nan

    warnings: tuple[str, ...]
    if has_delays(sweeps):
        pdp = pdp_of(sweeps)
        gain, limit, total, warnings = pdp.path_gain, pdp.gain_limit, pdp.total_gain, pdp.warnings()
    else:
        gain = total = sum(float(np.mean(np.abs(s21) ** 2, axis=1).sum()) for _, s21 in sweeps.chunks()) / len(sweeps)
        limit, warnings = 0.0, sweeps.warnings
    if not total > 0:
        raise AnalysisError("these sweeps are zero throughout, so they have no path gain")
    return SiteGain(decibels(gain), decibels(limit), decibels(total), warnings)


@explains_types()
def mean_path_gain_db(sweeps: Sweeps) -> float:
    """The local mean: ``|S21|^2`` averaged over frequency and positions, which removes small-scale fading.

    The noise is taken out. If no signal is detected, the plain mean is returned, which is an upper bound.

    Parameters
    ----------
    sweeps : Sweeps
        One site. The axis need not be even, but only an even one shows the noise.

    Returns
    -------
    float
        In decibels; the path loss is its negative.

    Examples
    --------
    >>> round(mean_path_gain_db(Sweeps([3e9, 4e9], np.array([[1e-3, 1e-3j], [1e-3j, -1e-3]]))), 6)
    -60.0
    """
    refuse_scan(sweeps, "a mean over the sweeps")
    found = site_gain(sweeps)
    return found.total_db if found.below_noise else found.gain_db
