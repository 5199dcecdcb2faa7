"""The azimuth spread (3GPP TR 38.901, annex A.1): sqrt(-2 ln |m|), m = sum P exp(j phi) / sum P.

The paths give their terms of the first circular moment m directly. The diffuse power's term is read from the beams of
the residual. Beams are wide and have sidelobes, so they shrink that moment; the same beams on single plane waves
say by how much, and this is divided out.
"""

import math
from collections.abc import Sequence

import numpy as np

from analysis.multipath.path import Path
from analysis.multipath.search.aperture import Aperture
from analysis.multipath.search.waves import LIGHT_M_PER_S
from analysis.sweeps import Complex, Real, Sweeps, rows_at

SUB_BANDS = 48  # a tile's beams hardly turn within one
TEST_AZIMUTHS = 16
LEAST_RESPONSE = 0.05  # beams that keep less of a plane wave's moment cannot tell the tail's


def mean_power(path: Path) -> float:
    """Over all the positions, also those in the path's shadow."""
    return float(path.seen_share * 10 ** (path.power_db / 10))


def moment_of(paths: Sequence[Path]) -> complex:
    azimuths = np.radians(np.array([path.azimuth_deg for path in paths], float))
    return complex(np.average(np.exp(1j * azimuths), weights=[mean_power(path) for path in paths]))


def spread_deg(moment: complex) -> float:
    return math.degrees(math.sqrt(max(0.0, -2 * math.log(max(abs(moment), 1e-12)))))


def diffuse_moment(residual: Sweeps, aperture: Aperture, noise_share: float) -> complex | None:
    """The moment of the residual, of whose power this share is noise. None if the array is too small to tell."""
    tile = aperture.tiles[0]
    lead_s = (aperture.offset_m[tile.rows] - tile.centre_m) / LIGHT_M_PER_S
    lengths = np.hypot(*tile.directions.T)
    turning = tile.directions @ [1, 1j] / np.maximum(lengths, 1e-9)  # exp(j phi) of each beam
    azimuths = np.arange(TEST_AZIMUTHS) * 2 * np.pi / TEST_AZIMUTHS
    tests = np.c_[np.cos(azimuths), np.sin(azimuths)]
    s21 = rows_at(residual.s21, tile.rows)
    moment, response, total = 0j, 0.0, 0.0
    for part in np.array_split(np.arange(s21.shape[1]), min(SUB_BANDS, s21.shape[1])):
        frequency_hz, power = float(residual.frequency_hz[part].mean()), float(np.sum(np.abs(s21[:, part]) ** 2))
        steering = _plane_waves(tile.directions, lead_s, frequency_hz).conj()
        moment += np.sum(turning @ np.abs(steering @ s21[:, part]) ** 2)
        patterns = np.abs(steering @ _plane_waves(tests, lead_s, frequency_hz).T) ** 2 * power / len(lead_s)
        response += float(np.mean(turning @ patterns * np.exp(-1j * azimuths)).real)
        total += float(patterns.sum(axis=0).mean())
    if response <= LEAST_RESPONSE * total or noise_share >= 1:
        return None
    moment /= response * (1 - noise_share)  # noise fills all beams alike, and adds nothing to the moment
    return moment / max(abs(moment), 1.0)


def _plane_waves(directions: Real, lead_s: Real, frequency_hz: float) -> Complex:
    return np.asarray(np.exp(2j * np.pi * frequency_hz * directions @ lead_s.T))
