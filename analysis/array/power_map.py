"""The measured power over delay and azimuth, for a picture."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.array.path import Path
from analysis.array.search.aperture import ENOUGH_ROWS, Aperture, drawn
from analysis.array.search.envelopes import Band, Envelopes
from analysis.array.search.spectra import Profiles
from analysis.array.search.waves import LIGHT_M_PER_S, Wave
from analysis.core.sweeps import Complex, Real, Sweeps, rows_at

STEP_DEG = 2.0
MOST_DELAYS = 800
LEAD, TRAIL = 0.05, 0.15  # of the time from the first path to the last, shown before and after them
SHORTEST_CELLS = 100


@dataclass(frozen=True, eq=False)
class PowerMap:
    """`power` (A, T) of the beam towards each of `azimuth_deg` at each of `delay_s`. A path peaks near its power."""

    delay_s: Real
    azimuth_deg: Real
    power: Real


def power_map(
    measured: Sweeps, aperture: Aperture, pulse: Complex, paths: Sequence[Path], profiles: Profiles
) -> PowerMap:
    band, rows = Band(measured.frequency_hz, pulse), drawn(np.arange(len(aperture.offset_m)), ENOUGH_ROWS)
    spectra = rows_at(measured.s21, rows)
    scale = float(np.abs(spectra).max()) or 1.0
    span_s = _span_s(paths, profiles, band)
    envelopes = Envelopes((spectra / scale).astype(np.complex64), band, span_s, aperture.radius_m / LIGHT_M_PER_S)
    if aperture.geometry == "line":
        azimuth_deg = np.arange(0, 180 + STEP_DEG, STEP_DEG)
        cones = [np.outer(np.cos(np.radians(azimuth_deg)), aperture.axes[0])]
    else:
        azimuth_deg = np.arange(-180, 180 + STEP_DEG, STEP_DEG)
        # The strongest elevation is shown. A level plane has wide beams in elevation, and an upright one narrow ones.
        elevations_deg = (0, 25, 40, 55) if aperture.is_level else range(-60, 61, 8)
        cones = [aperture.direction_of(azimuth_deg, elevation_deg) for elevation_deg in elevations_deg]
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


def _span_s(paths: Sequence[Path], profiles: Profiles, band: Band) -> tuple[float, float]:
    delays_s = [path.wave.delay_s for path in paths] or [float(profiles.delay_s[profiles.measured.argmax()])]
    length_s = max(delays_s[-1] - delays_s[0], SHORTEST_CELLS * band.cell_s)
    first_s = max(delays_s[0] - LEAD * length_s, float(profiles.delay_s[0]))
    return first_s, min(delays_s[0] + (1 + TRAIL) * length_s, float(profiles.delay_s[-1]))
