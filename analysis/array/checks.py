"""What the array cannot tell apart, and wrong coordinates as the waves show them.

Coordinates that are too small, or out of order, leave a peak that fits no wavefront. Those that are too large give a
wavefront that is flatter than its delay allows.

Cables lengthen a delay and scatterers shorten a radius, but nothing makes the radius R much longer than c tau.
Coordinates that are s times too large do: they divide every direction u by s, and the curvature by about s^2.
The sag of the wavefront across the array stays the same, which gives

    s^2 = r / (1 + (r - 1) u^2 / n),    r = R / (c tau),

with R and u as fitted, and n = 2 for a plane or 1 for a line.
"""

import math
from collections.abc import Sequence

import numpy as np

from analysis.array.path import Path
from analysis.array.search.aperture import Aperture, principal_axes
from analysis.array.search.waves import LIGHT_M_PER_S, STRONG_FRACTION
from analysis.core.sweeps import Real

LEAST_SCALE = 2.0  # under the smallest confusion of units, and over what a horn's phase centre explains
SCALE_ERROR = 1.25  # as a factor: the antennas' own delay and the array's shape leave the scale this unsure
NO_WAVEFRONT = 0.5  # of the sweeps; under half of this, a few wrong positions or unresolved paths are as likely
CONFUSIONS = {  # the smaller unit and the larger one
    2.54: ("centimetres", "inches"),
    10.0: ("millimetres", "centimetres"),
    25.4: ("millimetres", "inches"),
    100.0: ("centimetres", "metres"),
    1000.0: ("millimetres", "metres"),
}

AMBIGUOUS_LOBE = 0.7  # of the main lobe's amplitude: noise or a second path can then tip the choice
SMALL_WAVELENGTHS = 1.0  # under this extent, one beam covers half the room


def wavefront_warnings(fraction: float, aperture: Aperture, first_s: Real) -> list[str]:
    """For this fraction of sweeps whose clear peak fits no wavefront. `first_s` (N,) are their first arrivals."""
    if fraction <= NO_WAVEFRONT / 2:
        return []
    if fraction <= NO_WAVEFRONT:
        return [
            f"In {fraction:.0%} of the sweeps the strongest peak fits no wavefront, so it counts as diffuse, and the "
            "powers and spreads are wrong. Are some coordinates wrong, as when a serpentine scan is read as a raster?"
        ]
    cause = _too_small(aperture, first_s) or (
        "Are the coordinates in the right order and right to a fraction of a wavelength, and is the phase stable "
        "between sweeps?"
    )
    return [f"The sweeps hold a clear path whose phases form no wavefront, so no directions are given. {cause}"]


def _too_small(aperture: Aperture, first_s: Real) -> str | None:
    """No wave crosses the array more slowly than light. One that seems to shows a lower bound of the scale."""
    known = np.isfinite(first_s)
    along_m, length_m = aperture.offset_m[known] @ aperture.axes.T, first_s[known] * LIGHT_M_PER_S
    if known.sum() < 2 * (len(aperture.axes) + 1):
        return None
    columns = np.c_[np.ones(len(along_m)), along_m]
    line = np.linalg.lstsq(columns, length_m, rcond=None)[0]
    slowness = float(np.linalg.norm(line[1:]))
    if slowness < SCALE_ERROR or np.std(length_m - columns @ line) > np.std(length_m) / 3:
        return None
    likely = [f" ({large} read as {small}?)" for s, (small, large) in CONFUSIONS.items() if s * SCALE_ERROR > slowness]
    return (
        f"The first arrival moves {slowness:.2g} times as far as the positions do, so the scale of the coordinates is "
        f"probably too small by that factor or more{likely[0] if likely else ''}. Check --unit."
    )


def scale_warnings(paths: Sequence[Path], aperture: Aperture) -> list[str]:
    """Empty unless one factor on the coordinates would make every path possible. The paths are earliest first."""
    if not paths:
        return []
    # Weaker paths may be the grating lobes of so wide a spacing.
    least_db = max(path.power_db for path in paths) + 10 * math.log10(STRONG_FRACTION)
    strong = [path for path in paths if path.power_db >= least_db]
    first = strong[0]
    length_m, least_m = first.wave.delay_s * LIGHT_M_PER_S, first.intervals["range_m"][0]
    if length_m <= 0 or not least_m:
        return []

    def scale_for(range_m: float) -> float:
        ratio, squared = range_m / length_m, min(math.hypot(*first.wave.direction), 0.99) ** 2
        return math.sqrt(ratio / (1 + (ratio - 1) * squared / len(aperture.axes)))

    # A delay origin that is too late makes the radius seem too long as well, but leaves the directions alone.
    longest = max(math.hypot(*path.wave.direction) for path in strong)
    if not LEAST_SCALE <= scale_for(least_m) <= SCALE_ERROR / max(longest, 1e-9):
        return []
    scale = scale_for(first.range_m or least_m)
    named = [
        (f"{s:g}", f" ({small} read as {large})")
        for s, (small, large) in CONFUSIONS.items()
        if 1 / SCALE_ERROR < scale / s < SCALE_ERROR
    ]
    factor, cause = named[0] if named else (f"{scale:.2g}", "")
    return [
        f"The wavefront at {first.delay_ns:.2f} ns has a radius of {least_m:.3g} m or more, but its delay allows only "
        f"{length_m:.3g} m. The scale of the coordinates is probably wrong: they seem about {factor} times too "
        f"large{cause}. All angles and ranges are then wrong; import the sweeps again with the right --unit. If the "
        "coordinates are right, the delays are counted from too late an origin."
    ]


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
    """The most that a tile's beam takes from a wave outside its main lobe, as a fraction of the amplitude."""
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
