"""How much less sure a path's parameters are because near paths are unknown too.

With the Fisher information F of all near paths together, the factor on parameter i is the root of
inv(F)[i, i] / inv(F_own)[i, i]: the Cramer-Rao bound with the neighbours, over that without them.
"""

import math

import numpy as np
from scipy import linalg

from analysis.array.search.aperture import Aperture
from analysis.array.search.envelopes import Band
from analysis.array.search.estimation.fitting import Parameters
from analysis.array.search.estimation.pulse import separation
from analysis.array.search.extraction import Found
from analysis.array.search.waves import LIGHT_M_PER_S
from analysis.core.sweeps import Complex, Real

COUPLED_CELLS = 4.0  # paths further apart widen each other's intervals by less than 2 %
NODES = 24  # frequencies that stand for the band, between paths a few cells apart


def widening_of(path: Found, found: list[Found], band: Band, aperture: Aperture | None) -> Real:
    """For each parameter and the gain: how much less sure it is because near paths are unknown too."""
    near = [o for o in found if o is not path and math.hypot(*separation(path.track, o.track, band)) < COUPLED_CELLS]
    if not near:
        return np.ones(len(aperture.axes) + 3 if aperture else 2)
    blocks = [_derivatives(other, band, aperture) for other in (path, *near)]
    own, derivatives = len(blocks[0][0]), np.vstack([block for block, _ in blocks])
    information = (derivatives @ derivatives.conj().T).real + linalg.block_diag(*(np.diag(held) for _, held in blocks))
    scale = np.sqrt(np.diag(information))
    information = information / np.outer(scale, scale) + 1e-9 * np.eye(len(scale))
    together, alone = np.diag(np.linalg.inv(information))[:own], np.diag(np.linalg.inv(information[:own, :own]))
    return np.asarray(np.sqrt(together / alone)[:-1])  # the last is the gain's phase


def _derivatives(path: Found, band: Band, aperture: Aperture | None) -> tuple[Complex, Real]:
    """Of the path's weighted S21, by each parameter, its gain's size and its phase; and the priors on these."""
    edges = np.linspace(0, len(band.weights), min(NODES, len(band.weights)) + 1).astype(int)
    frequency_hz = np.add.reduceat(band.frequency_hz, edges[:-1]) / np.diff(edges)
    weights = np.add.reduceat(band.weights, edges[:-1])
    offset_m = aperture.offset_m[aperture.sample] if aperture else np.zeros((1, 2))
    delay_s, amplitude = path.wave.front(offset_m)
    jacobian: Real = np.ones((1, 1))
    prior: Real = np.zeros(1)
    if aperture:
        free = Parameters.of(path.wave, offset_m, amplitude, aperture.axes, band)
        jacobian, prior = free.jacobian, free.prior
    s21 = np.outer(amplitude / np.linalg.norm(amplitude), np.sqrt(weights)) * np.exp(
        1j * np.angle(path.track.gain[0]) - 2j * np.pi * np.outer(delay_s, frequency_hz)
    )
    turning = -2j * np.pi / LIGHT_M_PER_S * jacobian[:, :, None] * frequency_hz * s21
    return np.vstack([turning.reshape(len(turning), -1), s21.ravel(), 1j * s21.ravel()]), np.append(
        prior / (2 * path.signal_to_tail), [0, 0]
    )
