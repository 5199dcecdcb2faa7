"""The path gain of one site, and that of free space."""

import math

import numpy as np

from analysis.errors import AnalysisError
from analysis.reading.arrivals import LIGHT_M_PER_S
from analysis.sweeps import Complex, Real, Sweeps


def free_space(frequency_hz: Real, distance_m: float) -> Complex:
    """S21 (F,) between two isotropic antennas, by Friis' formula."""
    wavelengths = distance_m * frequency_hz / LIGHT_M_PER_S
    return np.asarray(np.exp(-2j * np.pi * wavelengths) / (4 * np.pi * wavelengths))


def mean_path_gain_db(sweeps: Sweeps) -> float:
    """The local mean: |S21|^2 averaged over frequency and positions, which removes small-scale fading.

    Parameters
    ----------
    sweeps : Sweeps
        One site. The axis need not be even.

    Returns
    -------
    float
        In decibels; the path loss is its negative.

    Examples
    --------
    >>> round(mean_path_gain_db(Sweeps([3e9, 4e9], np.array([[1e-3, 1e-3j], [1e-3j, -1e-3]]))), 6)
    -60.0
    """
    total = sum(float(np.mean(np.abs(s21) ** 2, axis=1).sum()) for _, s21 in sweeps.chunks())
    if not total > 0:
        raise AnalysisError("these sweeps are zero throughout, so they have no path gain")
    return 10 * math.log10(total / len(sweeps))
