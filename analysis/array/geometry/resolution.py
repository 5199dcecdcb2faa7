"""What a virtual array cannot tell apart: it may be too small, or have grating lobes."""

import math

import numpy as np

from analysis.array.search.aperture import Aperture, principal_axes
from analysis.array.search.waves import LIGHT_M_PER_S
from analysis.core.sweeps import Real

AMBIGUOUS_LOBE = 0.7  # of the main lobe's amplitude: noise or a second path can then tip the choice
SMALL_WAVELENGTHS = 1.0  # under this extent, one beam covers half the room


def size_warnings(aperture: Aperture) -> list[str]:
    wavelengths = principal_axes(aperture.offset_m)[1][len(aperture.axes) - 1] / aperture.wavelength_m
    if wavelengths >= SMALL_WAVELENGTHS:
        return []
    where = " in their narrowest direction" if aperture.geometry == "plane" else ""
    return [
        f"The positions span only {wavelengths:.1f} wavelengths{where}, so directions are coarse or ambiguous, and "
        f"paths at one delay merge. An aperture of {2 * aperture.wavelength_m * 100:.2g} cm or more would tell them "
        "apart."
    ]


def spacing_warnings(aperture: Aperture, bandwidth_hz: float) -> list[str]:
    if (lobe := _highest_grating_lobe(aperture, bandwidth_hz)) <= AMBIGUOUS_LOBE:
        return []
    return [
        f"The spacing of the positions makes directions ambiguous: a wave fits a wrong direction with {lobe**2:.0%} "
        f"of its power. Space them by half a wavelength ({aperture.wavelength_m * 50:.2g} cm) or less, or unevenly, "
        "or measure a wider band."
    ]


def _highest_grating_lobe(aperture: Aperture, bandwidth_hz: float) -> float:
    """The most that a tile's beam takes from a wave outside its main lobe, as a share of the amplitude."""
    tile, wavelength_m = aperture.tiles[0], aperture.wavelength_m
    offset_m, beam_m = aperture.offset_m[tile.rows] - tile.centre_m, wavelength_m / math.sqrt(12)
    lattice = aperture.directions(tile.rows, 2.0)  # two real directions differ by up to 2
    lead_m = lattice @ offset_m.T
    outside = lead_m.std(axis=1) > beam_m

    def pattern(lead_m: Real) -> Real:
        waves = np.sinc(bandwidth_hz * lead_m / LIGHT_M_PER_S) * np.exp(2j * np.pi * lead_m / wavelength_m)
        return np.asarray(np.abs(waves.mean(axis=-1)))

    if not outside.any():
        return 0.0
    heights = pattern(lead_m[outside])
    if heights.max() < AMBIGUOUS_LOBE / 3:  # a lattice of half beams reads over a third of any lobe
        return float(heights.max())
    from scipy.optimize import minimize

    highest = lattice[outside][heights.argmax()]
    top = minimize(lambda u: -pattern(offset_m @ u), highest, method="Nelder-Mead").x
    is_lobe = np.std(offset_m @ top) > beam_m and np.hypot(*top) <= 2
    return float(pattern(offset_m @ (top if is_lobe else highest)))
