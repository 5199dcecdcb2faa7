"""The two smooth spectra of a room, as a few knots: the paths' pulse, and the power of the diffuse field."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from analysis.core.sweeps import Complex, Real

PULSE_KNOTS = (2, 5, 9, 17, 33, 65, 129, 257)
PULSE_ERROR = 1e-4  # of its energy: far under what the paths leave unexplained
MOST_BANDS = 16  # an antenna's gain changes no faster than this, apart from its ringing
CELLS_PER_BAND = 100  # independent values, which give a band's power within 0.5 dB


def pulse_knots(frequency_hz: Real, pulse: Complex) -> list[tuple[float, float]]:
    """The fewest evenly spaced values (re, im) through which a spline gives the pulse back."""
    band_hz, exact = (frequency_hz[0], frequency_hz[-1]), np.c_[pulse.real, pulse.imag]
    for count in PULSE_KNOTS:
        knots = [
            (round(z.real, 6), round(z.imag, 6))
            for z in pulse_at(exact, band_hz, np.linspace(*band_hz, count)).tolist()
        ]
        if np.mean(np.abs(pulse_at(knots, band_hz, frequency_hz) - pulse) ** 2) < PULSE_ERROR:
            break
    return knots


def pulse_at(knots: Sequence[tuple[float, float]] | Real, band_hz: tuple[float, float], frequency_hz: Real) -> Complex:
    """Beyond the band it keeps its last value."""
    from scipy.interpolate import make_interp_spline  # slow to import, and not needed to read a model

    values = np.array(knots) @ [1, 1j]
    if len(values) == 1:
        return np.full(len(frequency_hz), values[0])
    spline = make_interp_spline(np.linspace(*band_hz, len(values)), values, k=min(len(values) - 1, 3))
    return np.asarray(spline(np.clip(frequency_hz, *band_hz)))


def diffuse_spectrum_db(s21: Complex, gate: Real, cells: float) -> list[float]:
    """The mean power in equal parts of the band, of what `gate` (F,) keeps of these sweeps' plain responses.

    `cells` is about how many independent values that leaves.
    """
    power = np.mean(np.abs(fft.fft(fft.ifft(s21) * gate)) ** 2, axis=0)
    bands = int(np.clip(cells / CELLS_PER_BAND, 1, min(MOST_BANDS, len(power) // 4)))
    means = np.array([part.mean() for part in np.array_split(power, bands)]) / power.mean()
    return [round(float(level), 2) for level in 10 * np.log10(np.maximum(means, 1e-30))]


def diffuse_power_at(spectrum_db: Sequence[float], band_hz: tuple[float, float], frequency_hz: Real) -> Real:
    """Straight in decibels between the parts' middles, with a mean of 1 over the band."""
    if len(spectrum_db) == 1:
        return np.ones(len(frequency_hz))
    # The outer two lines go on to the band's edges.
    first, last = (1.5 * spectrum_db[end] - 0.5 * spectrum_db[inner] for end, inner in ((0, 1), (-1, -2)))
    knots_hz = np.r_[band_hz[0], np.linspace(*band_hz, 2 * len(spectrum_db) + 1)[1::2], band_hz[1]]
    levels_db = [first, *spectrum_db, last]
    mean = np.mean(10 ** (np.interp(np.linspace(*band_hz, 513), knots_hz, levels_db) / 10))
    return np.asarray(10 ** (np.interp(frequency_hz, knots_hz, levels_db) / 10) / mean)
