"""Power over angle: the azimuth spread, and the maps for pictures.

The azimuth spread (3GPP TR 38.901, annex A.1): sqrt(-2 ln |m|), m = sum P exp(j phi) / sum P.

The paths give their terms of the first circular moment m directly. The diffuse power's term is read from the beams of
the residual. Beams are wide and have sidelobes, so they shrink that moment; the same beams on single plane waves
say by how much, and this is divided out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from analysis.array.path import Path
from analysis.array.search.aperture import ENOUGH_ROWS, Aperture, drawn
from analysis.array.search.envelopes import Band, Envelopes, phasor
from analysis.array.search.spectra import Profiles
from analysis.array.search.waves import LIGHT_M_PER_S, Wave
from analysis.core.rows import Complex, Real, rows_at
from analysis.core.sweeps import Sweeps

SUB_BANDS = 48  # a tile's beams hardly turn within one
LEAST_KEPT = 0.2  # beams that keep less of a plane wave's moment cannot tell the tail's

STEP_DEG = 2.0
MOST_DELAYS = 800
LEAD, TRAIL = 0.05, 0.15  # of the time from the first path to the last, shown before and after them
SHORTEST_CELLS = 100
JOINT_FREQUENCIES, JOINT_ROWS = 48, 1024  # enough to average the fading, and for low sidelobes


def mean_power(path: Path) -> float:
    """Over all the sweeps: also those in the path's shadow, and in every polarisation."""
    return float(path.seen_share * abs(path.wave.gain) ** 2)


def moment_of(paths: Sequence[Path]) -> complex:
    azimuths = np.radians(np.array([path.azimuth_deg for path in paths], float))
    return complex(np.average(np.exp(1j * azimuths), weights=[mean_power(path) for path in paths]))


def diffuse_moment(residual: Sweeps, aperture: Aperture, noise_fraction: float) -> complex | None:
    """The moment of the residual, of whose power this fraction is noise. None if the array is too small to tell."""
    residual, aperture = residual[aperture.one_view], aperture.take(aperture.one_view).ends[0]
    if len(aperture.offset_m) < 3 or aperture.width_m() < aperture.wavelength_m / 10:
        return None
    tile = aperture.tiles[0]
    lead_s = (aperture.offset_m[tile.rows] - tile.centre_m) / LIGHT_M_PER_S
    lengths = np.hypot(*tile.directions.T)
    turning = tile.directions @ [1, 1j] / np.maximum(lengths, 1e-9)  # exp(j phi) of each beam
    # Plane waves from all round, and from the horizon up to where a room's diffuse power mostly comes from.
    tests = np.outer(np.cos(np.radians([0, 20, 40])), np.exp(2j * np.pi * np.arange(12) / 12)).ravel()
    s21 = rows_at(residual.s21, tile.rows)
    noise = noise_fraction * float(np.mean(np.abs(s21) ** 2))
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


@dataclass(frozen=True, eq=False)
class PowerMap:
    """`power` (A, T) of the beam towards each of `azimuth_deg` at each of `delay_s`. A path peaks near its power."""

    delay_s: Real
    azimuth_deg: Real
    power: Real


@dataclass(frozen=True, eq=False)
class JointSpectrum:
    """`power` (A, B) towards each `azimuth_deg` and `other_azimuth_deg`, at all delays. A path peaks near its power."""

    azimuth_deg: Real
    other_azimuth_deg: Real
    power: Real


def power_map(
    measured: Sweeps, aperture: Aperture, pulse: Complex, paths: Sequence[Path], profiles: Profiles
) -> PowerMap:
    band, rows = Band(measured.frequency_hz, pulse), drawn(aperture.one_view, ENOUGH_ROWS)
    spectra = rows_at(measured.s21, rows)
    scale = float(np.abs(spectra).max()) or 1.0
    span_s = _span_s(paths, profiles, band)
    envelopes = Envelopes((spectra / scale).astype(np.complex64), band, span_s, aperture.radius_m / LIGHT_M_PER_S)
    azimuth_deg, cones = _cones(aperture)
    # One focus serves all delays: the strongest path's, as the early paths are the ones that need any.
    strongest = max(paths, key=lambda path: path.power_db, default=None)
    curvature = 0.75 / strongest.range_m if strongest and strongest.range_m else 0.0
    offset_m, power = aperture.offset_m[rows], np.zeros((1, 1), np.float32)
    for cone in cones:
        delays_s = np.array([Wave(0.0, 1.0, (ux, uy), curvature).front(offset_m)[0] for ux, uy in cone])
        power = np.maximum(power, envelopes.beams(envelopes.rows, delays_s))
    starts = np.arange(0, power.shape[1], -(-power.shape[1] // MOST_DELAYS))
    delay_s = envelopes.searched_s[starts] + (starts[1] - 1) / 2 * envelopes.step_s
    return PowerMap(delay_s, azimuth_deg, np.maximum.reduceat(power, starts, axis=1).astype(float) * scale**2)


def joint_spectrum(measured: Sweeps, first: Aperture, other: Aperture) -> JointSpectrum:
    """Bartlett's: the mean over frequency of |mean_n H_n exp(-j 2 pi f (u p_n + v q_n) / c)|^2, and over the links."""
    columns = np.unique(np.linspace(0, len(measured.frequency_hz) - 1, JOINT_FREQUENCIES).round().astype(int))
    groups = first.by_link(drawn(first.distinct, JOINT_ROWS))
    (azimuth_deg, cones), (other_deg, other_cones) = _cones(first), _cones(other)
    # Walls and floors keep the size of a path's elevation, so two level planes are steered to the same one.
    are_alike = first.is_level and other.is_level and first.geometry == other.geometry
    steerings = list(zip(cones, other_cones, strict=True) if are_alike else product(cones[::2], other_cones[::2]))
    power = np.zeros((len(steerings), len(azimuth_deg), len(other_deg)))
    for rows in groups:
        s21 = rows_at(measured.s21, rows)[:, columns].T
        for steered, (cone, other_cone) in zip(power, steerings, strict=True):
            lead_s, other_s = (
                cone @ first.offset_m[rows].T / LIGHT_M_PER_S,
                other.offset_m[rows] @ other_cone.T / LIGHT_M_PER_S,
            )
            for frequency_hz, values in zip(measured.frequency_hz[columns], s21.astype(np.complex64), strict=True):
                steered += (
                    np.abs(phasor(-frequency_hz * lead_s) * values @ phasor(-frequency_hz * other_s) / len(rows)) ** 2
                )
    return JointSpectrum(azimuth_deg, other_deg, power.max(axis=0) / (len(columns) * len(groups)))


def _cones(aperture: Aperture) -> tuple[Real, list[Real]]:
    """The azimuths (A,) of a picture, and their directions (A, 2) at each elevation. It shows the strongest."""
    if aperture.geometry == "line":
        azimuth_deg = np.arange(0, 180 + STEP_DEG, STEP_DEG)
        return azimuth_deg, [np.outer(np.cos(np.radians(azimuth_deg)), aperture.axes[0])]
    azimuth_deg = np.arange(-180, 180 + STEP_DEG, STEP_DEG)
    # A level plane has wide beams in elevation, and an upright one narrow ones.
    elevations_deg = (0, 25, 40, 55) if aperture.is_level else range(-60, 61, 8)
    return azimuth_deg, [aperture.direction_of(azimuth_deg, elevation_deg) for elevation_deg in elevations_deg]


def _span_s(paths: Sequence[Path], profiles: Profiles, band: Band) -> tuple[float, float]:
    delays_s = [path.wave.delay_s for path in paths] or [float(profiles.delay_s[profiles.measured.argmax()])]
    length_s = max(delays_s[-1] - delays_s[0], SHORTEST_CELLS * band.cell_s)
    first_s = max(delays_s[0] - LEAD * length_s, float(profiles.delay_s[0]))
    return first_s, min(delays_s[0] + (1 + TRAIL) * length_s, float(profiles.delay_s[-1]))
