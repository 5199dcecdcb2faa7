"""What the array cannot tell apart, and wrong coordinates and phases as the waves show them.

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
from itertools import pairwise

import numpy as np

from analysis.array.path import Path
from analysis.array.search.aperture import Aperture, drawn
from analysis.array.search.envelopes import taper
from analysis.array.search.spectra import Spectra
from analysis.array.search.waves import LIGHT_M_PER_S, STRONG_FRACTION
from analysis.core.coordinates import grouped_rows
from analysis.core.rows import Complex, Index, Real
from analysis.diagnostics.catalogue import paths as catalogue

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

MOST_INCOHERENT = 0.05  # of the strongest path: moved to the rest, this lowers a K of 6 dB by 1 dB
ONE_DB = 10**0.1
LEAST_DRIFT_DEG = 9.0  # the smallest error that the check of the positioner names
SAME_CHANNEL = 0.8  # correlation: two sweeps with less are not one channel with a turned phase
MOST_ROW_PAIRS = 16  # bounds the time
MIRROR_GAIN = 0.3  # of coherence, at some delay: waves from broadside alone differ by far less
MIRROR_DEVIATIONS = 5.0  # by which the mirrored rows must fit better
AMBIGUOUS_LOBE = 0.7  # of the main lobe's amplitude: noise or a second path can then tip the choice
SMALL_WAVELENGTHS = 1.0  # under this extent, one beam covers half the room


def wavefront_warnings(fraction: float, aperture: Aperture, first_s: Real) -> list[str]:
    """For this fraction of sweeps whose clear peak fits no wavefront. `first_s` (N,) are their first arrivals."""
    if fraction <= NO_WAVEFRONT / 2:
        return []
    if fraction <= NO_WAVEFRONT:
        return [catalogue.PARTIAL_WAVEFRONT(fraction=fraction)]
    return [_too_small(aperture, first_s) or catalogue.NO_WAVEFRONT()]


def incoherence_warnings(fraction: float, of_total: float) -> list[str]:
    """For the `incoherent_fraction` f of the strongest path, which holds the fraction p `of_total` of all power.

    Were it coherent, K = p / (1 - p) would be higher by the factor (1 + f) (1 - p) / (1 - p - f p).
    """
    rest = 1 - of_total
    if fraction <= MOST_INCOHERENT or (1 + fraction) * rest < ONE_DB * (rest - fraction * of_total):
        return []
    return [catalogue.INCOHERENT_PEAK(fraction=fraction / (1 + fraction))]


def mirrored_rows_warnings(spectra: Spectra, aperture: Aperture) -> list[str]:
    """A wave crosses from one row j of a grid to the next with one phase step, so that at its delay t

        C(t) = |sum_x h(x, j, t) conj(h(x, j + 1, t))|^2 / (power of row j * power of row j + 1)

    is near 1. Where every second row is mirrored, C is higher with row j + 1 reversed. A wave from broadside, which
    such a fault does not disturb, is alike both ways. The gain of C, summed over the delay cells, is held against the
    deviation that chance gives it. Chance loses as often as it gains, so that is read from the losses.
    """
    window = taper(spectra.s21.shape[1]).astype(np.float32)
    view, aperture = aperture.one_view, aperture.take(aperture.one_view)
    for axis, name in enumerate("xy" if aperture.is_level else ("the horizontal", "z")):
        along_m = aperture.offset_m[:, axis]
        lines = grouped_rows([np.round(aperture.offset_m[:, 1 - axis] / aperture.wavelength_m * 20)])
        lines.sort(key=lambda rows: aperture.offset_m[rows[0], 1 - axis])
        lines = [
            rows[np.unique(np.round(along_m[rows] / aperture.wavelength_m * 20), return_index=True)[1]]
            for rows in lines
        ]
        pairs = [(one, other) for one, other in pairwise(lines) if len(one) == len(other) > 2]
        if not pairs:
            continue
        gains, chosen = np.zeros(len(window)), drawn(np.arange(len(pairs)), MOST_ROW_PAIRS)
        for number in chosen:
            one, other = (np.fft.ifft(spectra.s21[view[rows]] * window) for rows in pairs[number])
            powers = np.maximum(np.sum(abs(one) ** 2, axis=0, dtype=float) * np.sum(abs(other) ** 2, axis=0), 1e-300)
            mirrored, stated = (abs(np.sum(one * row.conj(), axis=0)) ** 2 / powers for row in (other[::-1], other))
            gains += (mirrored - stated) / len(chosen)
        deviation = math.sqrt(2) * np.linalg.norm(np.minimum(gains, 0))
        if gains.max() > MIRROR_GAIN and gains.sum() > MIRROR_DEVIATIONS * deviation:
            return [catalogue.MIRRORED_ROWS(axis=name)]
    return []


def drift_warnings(s21: Complex, aperture: Aperture, order: Index) -> list[str]:
    """A place that is measured twice shows the rig's phase drift, angle(sum_f conj(H_first) H_last).

    Spread over an aperture of the length L, a drift of phi turns a wavefront by phi / (2 pi) * wavelength / L.
    """
    in_order = aperture.take(order)
    repeats = [order[rows[[0, -1]]] for rows in in_order.same_places(in_order.pairs_m) if len(rows) > 1]
    products = np.array(
        [np.vdot(*s21[rows]) / max(np.prod(np.linalg.norm(s21[rows], axis=1)), 1e-30) for rows in repeats]
    )
    drifts_deg = np.abs(np.angle(products, deg=True)) * (np.abs(products) > SAME_CHANNEL)
    if drifts_deg.max(initial=0.0) < LEAST_DRIFT_DEG:
        return []
    (first, last), degrees = repeats[drifts_deg.argmax()], drifts_deg.max()
    tilt_deg = degrees / (2 * np.pi) * aperture.wavelength_m / aperture.width_m()
    return [catalogue.PHASE_DRIFT(degrees=degrees, first=first, last=last, tilt_deg=tilt_deg, rows=(first, last))]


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
    return catalogue.SCALE_TOO_SMALL(factor=slowness, cause=likely[0] if likely else "")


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
        catalogue.SCALE_TOO_LARGE(
            delay_ns=first.delay_ns, radius_m=least_m, length_m=length_m, factor=factor, cause=cause
        )
    ]


def size_warnings(aperture: Aperture, whose: str = "") -> list[str]:
    wavelengths = aperture.width_m() / aperture.wavelength_m
    if wavelengths >= SMALL_WAVELENGTHS:
        return []
    where = " in their narrowest direction" if aperture.geometry == "plane" else ""
    return [
        catalogue.SMALL_APERTURE(
            whose=whose, wavelengths=wavelengths, where=where, wanted_cm=aperture.wavelength_m * 200
        )
    ]


def spacing_warnings(aperture: Aperture, bandwidth_hz: float, whose: str = "") -> list[str]:
    if (lobe := _highest_grating_lobe(aperture, bandwidth_hz)) <= AMBIGUOUS_LOBE:
        return []
    return [catalogue.GRATING_LOBES(whose=whose, power=lobe**2, wanted_cm=aperture.wavelength_m * 40)]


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
