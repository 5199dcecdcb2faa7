"""The azimuth spread (3GPP TR 38.901, annex A.1): sqrt(-2 ln |m|), m = sum P exp(j phi) / sum P.

The paths give their terms of the first circular moment m directly. The diffuse power's term is read from the beams of
the residual. Beams are wide and have sidelobes, so they shrink that moment; the same beams on single plane waves
say by how much, and this is divided out.
"""

from collections.abc import Sequence

import numpy as np

from analysis.array.path import Path
from analysis.array.search.aperture import Aperture
from analysis.array.search.waves import LIGHT_M_PER_S
from analysis.core.sweeps import Complex, Real, Sweeps, rows_at

SUB_BANDS = 48  # a tile's beams hardly turn within one
LEAST_KEPT = 0.2  # beams that keep less of a plane wave's moment cannot tell the tail's


def mean_power(path: Path) -> float:
    """Over all the positions, also those in the path's shadow."""
    return float(path.seen_share * 10 ** (path.power_db / 10))


def moment_of(paths: Sequence[Path]) -> complex:
    azimuths = np.radians(np.array([path.azimuth_deg for path in paths], float))
    return complex(np.average(np.exp(1j * azimuths), weights=[mean_power(path) for path in paths]))


def diffuse_moment(residual: Sweeps, aperture: Aperture, noise_share: float) -> complex | None:
    """The moment of the residual, of whose power this share is noise. None if the array is too small to tell."""
    tile = aperture.tiles[0]
    lead_s = (aperture.offset_m[tile.rows] - tile.centre_m) / LIGHT_M_PER_S
    lengths = np.hypot(*tile.directions.T)
    turning = tile.directions @ [1, 1j] / np.maximum(lengths, 1e-9)  # exp(j phi) of each beam
    # Plane waves from all round, and from the horizon up to where a room's diffuse power mostly comes from.
    tests = np.outer(np.cos(np.radians([0, 20, 40])), np.exp(2j * np.pi * np.arange(12) / 12)).ravel()
    s21 = rows_at(residual.s21, tile.rows)
    noise = noise_share * float(np.mean(np.abs(s21) ** 2))
    kept, moments, powers = [], [], []
    for part in np.array_split(np.arange(s21.shape[1]), min(SUB_BANDS, s21.shape[1])):
        frequency_hz = float(residual.frequency_hz[part].mean())
        steering = _plane_waves(tile.directions, lead_s, frequency_hz).conj()
        patterns = np.abs(steering @ _plane_waves(np.c_[tests.real, tests.imag], lead_s, frequency_hz).T) ** 2
        kept.append(np.mean(turning @ patterns / patterns.sum(axis=0) * np.exp(-1j * np.angle(tests))).real)
        beams = np.mean(np.abs(steering @ s21[:, part]) ** 2, axis=1) - len(lead_s) * noise
        moments.append(turning @ beams / patterns.sum())
        powers.append(beams.sum() / patterns.sum())
    if max(kept) < LEAST_KEPT:
        return None
    # Grating lobes spoil the moment by an amount that depends on the elevation, so such sub-bands are left out.
    is_used = np.array(kept) >= 0.95 * max(kept)
    moment, power = complex(np.sum(np.divide(moments, kept), where=is_used)), float(np.sum(powers, where=is_used))
    return moment / max(abs(moment), power) if power > 0 else 0j


def _plane_waves(directions: Real, lead_s: Real, frequency_hz: float) -> Complex:
    return np.asarray(np.exp(2j * np.pi * frequency_hz * directions @ lead_s.T))
