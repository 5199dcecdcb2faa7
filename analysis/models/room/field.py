"""A diffuse field: Gaussian, white along delay, and continuous in space.

Waves come evenly from the whole sphere, so two places d apart correlate by sin(k d) / (k d) at the wavenumber k.
"""

import numpy as np

from analysis.array.search.waves import LIGHT_M_PER_S
from analysis.core.sweeps import CHUNK_SAMPLES, Complex, Real

# At each frequency. Every frequency has its own, and a tail mixes dozens of them, so these few act as many.
DIRECTIONS = 32
SEEDS = 1 << 62  # a field is known by its seed, drawn from so many


def white(rng: np.random.Generator, *shape: int) -> Complex:
    """Complex Gaussian values of unit power."""
    return np.asarray(rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5))


def field_at(rng: np.random.Generator, offset_m: Real, frequency_hz: Real) -> Complex:
    """One draw's spectrum (N, F), of unit power. A place's value does not depend on which others are asked for."""
    amplitude = (white(rng, len(frequency_hz), DIRECTIONS, 1) / np.sqrt(DIRECTIONS)).astype(np.complex64)
    wavenumber = 2 * np.pi * frequency_hz / LIGHT_M_PER_S
    wavevector = (wavenumber[:, None, None] * _directions(rng, len(frequency_hz))).astype(np.float32)
    spectrum = np.empty((len(offset_m), len(frequency_hz)), complex)
    rows_at_once = max(CHUNK_SAMPLES // amplitude.size, 1)
    for start in range(0, len(offset_m), rows_at_once):
        rows = slice(start, start + rows_at_once)
        phase = offset_m[rows].astype(np.float32) @ wavevector  # single precision holds 0.1 degrees at 100 m
        parts = amplitude.view(np.float32)
        cosines, sines = ((wave(phase) @ parts).view(np.complex64)[..., 0] for wave in (np.cos, np.sin))
        spectrum[rows] = (cosines + 1j * sines).T
    return spectrum


def _directions(rng: np.random.Generator, count: int) -> Real:
    """(count, 2, DIRECTIONS): Fibonacci lattices on the sphere, each shifted at random, seen from above."""
    number = np.arange(DIRECTIONS)
    height = (number + rng.uniform(size=(count, 1))) / DIRECTIONS  # the lower half looks the same from above
    azimuth = 2 * np.pi * (number * (np.sqrt(5) - 1) / 2 + rng.uniform(size=(count, 1)))
    return np.asarray(np.sqrt(1 - height**2)[:, None] * np.stack([np.cos(azimuth), np.sin(azimuth)], axis=1))
