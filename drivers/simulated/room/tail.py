"""The diffuse tail: plane waves in many directions, each a dense train of rays with complex Gaussian gains."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.simulated.room.waves import Complex, Real, phasors

DIRECTIONS = 96  # enough for the tail's powers to be Gaussian and to decorrelate within a wavelength
TAIL_DECAYS = 16  # 70 dB down


@dataclass(frozen=True)
class TailDirection:
    """The part of the diffuse tail that leaves in one direction. It decays from `onset_s` on.

    The angles, and the power of the whole part, are counted as for a `TruePath`.
    """

    onset_s: float
    azimuth_deg: float
    elevation_deg: float
    power_db: float


def spread_directions(seed: int) -> tuple[Real, Real]:
    """Unit vectors spread evenly over the sphere, as their (x, y), shape (K, 2), and their z, shape (K,).

    They form a Fibonacci spiral: even steps in height, and the golden angle in azimuth. Every other one points down.
    """
    order = np.arange(DIRECTIONS)
    height = (order + 0.5) / DIRECTIONS
    azimuth = np.random.default_rng([seed, 1]).uniform(0, 2 * np.pi) + order * np.pi * (3 - math.sqrt(5))
    return np.sqrt(1 - height**2)[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth)], height * (-1.0) ** order


def tail_spectra(frequency_hz: Real, onset_s: Real, excess_s: Real, power: Real, seed: int) -> Complex:
    """Each direction's spectrum (F, K). Its T rays come `excess_s` after its `onset_s`, with mean `power` (T, K)."""
    draws = np.random.default_rng([seed, 2]).standard_normal((*power.shape, 2))
    rays = draws.view(complex)[..., 0] * np.sqrt(power / 2)
    parts = np.array_split(frequency_hz, -(-len(frequency_hz) // 512))  # bounds the memory
    return np.concatenate([(phasors(part, excess_s) @ rays) * phasors(part, onset_s) for part in parts])
