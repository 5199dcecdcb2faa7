"""The Rice factor K: steady power over fading power, by the method of moments over frequency.

The pass band of the antennas, the noise, and frequencies that hold no data are not fading, and are taken out first.
"""

import numpy as np
from numpy.polynomial import Legendre
from numpy.typing import ArrayLike

from analysis.reading.decay import frequency_exponent
from analysis.reading.result import Reading
from analysis.sweeps import Real

LEAST_VARIANCE = 1e-30  # rounding error; it keeps the K of a lone path finite
SHAPE_DEGREE = 6  # two ripples across the band: echoes that make slower ones are within the first path's main lobe
POINTS_PER_DEGREE = 8  # or the shape of a short sweep would follow its fading
NOISE_KNOWN_TO = 0.1  # of itself, so taking it out can raise K by 10 dB at most


class Fading:
    """Gives v = var(P) / mean(P)^2 of a reading's powers P = |H|^2, relative to the smooth shape of their band."""

    def __init__(self, reading: Reading) -> None:
        frequency_hz, measured = reading.sweeps.frequency_hz, reading.survey.measured
        self._reading, self._used = reading, measured & (frequency_hz > 0)
        used_hz, mean = frequency_hz[self._used], reading.mean_spectrum[self._used]
        self._log_frequency = np.log(used_hz / used_hz[-1])
        self._power_law = np.exp(-2 * reading.frequency_exponent * self._log_frequency)
        rest = np.log(np.maximum(mean / self._power_law, 1e-300))
        degree = min(SHAPE_DEGREE, len(used_hz) // POINTS_PER_DEGREE)
        self._pass_band = np.exp(Legendre.fit(used_hz, rest - rest.mean(), degree)(used_hz))

    @property
    def of_pass_band(self) -> float:
        """The v of the shape itself, beyond a power law in frequency."""
        return float(self._pass_band.var() / self._pass_band.mean() ** 2)

    def of(self, power: Real, noise: Real) -> Real:
        """For powers (N, F) with the mean noise power (N,) in each point. Each has its own tilt."""
        reading, noise = self._reading, noise[:, None]
        tilt = frequency_exponent(reading.sweeps.frequency_hz, power, reading.survey.measured)
        power, shape = power[:, self._used], self._pass_band * np.exp(-2 * tilt[:, None] * self._log_frequency)
        shape *= (power / shape).mean(axis=1, keepdims=True)
        # Points that are mostly noise count less. For Gaussian noise n, E P = S + n and E P^2 = S^2 + 4 S n + 2 n^2.
        signal = np.maximum(shape - noise, NOISE_KNOWN_TO * shape)
        weights = (signal / shape) ** 4
        first = np.average((power - noise) / signal, axis=1, weights=weights)
        second = np.average((power**2 - 4 * noise * power + 2 * noise**2) / signal**2, axis=1, weights=weights)
        with_noise = (power / shape).var(axis=1)
        return np.asarray(np.maximum(second / first**2 - 1, NOISE_KNOWN_TO * with_noise))


def k_factor_db(fading: ArrayLike) -> Real:
    """K from v = var(P) / mean(P)^2: s / (1 - s), with s = sqrt(1 - v). NaN where v >= 1, as in Rayleigh fading."""
    variance = np.maximum(fading, LEAST_VARIANCE)
    steady = np.sqrt(np.where(variance < 1, 1 - variance, np.nan))
    return np.asarray(10 * np.log10(steady * (1 + steady) / variance))  # 1 - s = v / (1 + s), without cancellation
