"""What a strong path's imperfections leave beside it, and what therefore counts as no path of its own.

Distances are in resolution cells: the lag in units of 1 / bandwidth and the angle in beamwidths, added in quadrature.
"""

import math

from analysis.array.search.envelopes import Band
from analysis.array.search.estimation.material import SPECTRUM_S, THIN_WALL_S
from analysis.array.search.estimation.pulse import LONG_RINGING, PARALLEL_BEAMS, ringing_s, separation
from analysis.array.search.waves import DEPTH, FLAT, Track

UNRESOLVED = 0.7  # of a cell: closer paths share over half their power, and fit as one
FRAGMENT_SHARE = 0.1  # the most that an imperfect wavefront leaves one cell away; it falls with the cube of that
SHADOW_FRAGMENT_SHARE = 2.0  # the same for the waves that the edge of a shadow diffracts
THIRD_ECHO_SHARE = 0.03  # of the first: the most that crosses a thin wall four times, up to a permittivity of 6

Distance = tuple[float, float]  # in cells, and in beams


def reach_s(band: Band) -> float:
    """Beyond this lag the fragments are under the search's depth, and the pulse has ended."""
    return float(max(LONG_RINGING * ringing_s(band), (FRAGMENT_SHARE / DEPTH) ** (1 / 3) * band.cell_s))


def is_part_of(track: Track, other: Track, distance: Distance, band: Band, joins: bool) -> bool:
    """True if the two cannot be told apart, or if the search `joins` a thin wall's echoes and this is a later one."""
    (cells, beams), share = distance, track.power / other.power
    own_s = SPECTRUM_S if other.taps != FLAT and share < THIRD_ECHO_SHARE else THIN_WALL_S
    is_wall_echo = joins and share < 1 and beams < PARALLEL_BEAMS and cells * band.cell_s < own_s
    return is_wall_echo or math.hypot(cells, beams) < UNRESOLVED


def is_error_of(track: Track, stronger: Track, distance: Distance, has_shadow: bool) -> bool:
    """True if the track is weak enough to be an error of the stronger one's pulse or wavefront."""
    (cells, beams), share = distance, track.power / stronger.power
    if beams < UNRESOLVED and share < 10 * DEPTH:  # the pulse is known to 30 dB
        return True
    return share < min((SHADOW_FRAGMENT_SHARE if has_shadow else FRAGMENT_SHARE) / math.hypot(cells, beams) ** 3, 0.5)


def distance_between(track: Track, other: Track, band: Band) -> Distance:
    """The delay range is circular, so its end lies just before the first paths."""
    cells, beams = separation(track, other, band)
    return abs(math.remainder(cells, band.delay_range_s / band.cell_s)), beams
