"""The measured area: the outline of the positions, which is a polygon, a line or a point."""

import numpy as np

from analysis.core.rows import Real

THIN = 1e-6  # of its length: an outline narrower than this is a line
MOST_CORNERS = 32  # a circle's outline then lacks under 1 % of its area
FAR_WIDTHS = 0.5  # errors of direction grow with the distance from the middle, and have doubled this far outside


def outline(position_m: Real) -> Real:
    """The corners (K, 2) of the positions' convex hull, in order."""
    along, across = _axes(position_m)
    if np.ptp(position_m @ across) <= THIN * np.ptp(position_m @ along):
        return position_m[[np.argmin(position_m @ along), np.argmax(position_m @ along)]]
    furthest = np.argmax(_directions(along, MOST_CORNERS, turn=0.5) @ position_m.T, axis=1)
    return np.asarray(position_m[furthest[furthest != np.roll(furthest, 1)]])


def places_in(corners_m: Real, uniform: Real) -> Real:
    """Places (N, 2) spread evenly over the outline, from numbers (N, 2) spread evenly between 0 and 1."""
    sides = corners_m[1:] - corners_m[0]
    areas = np.abs(sides[:-1, 0] * sides[1:, 1] - sides[:-1, 1] * sides[1:, 0])  # a fan of triangles
    if not areas.sum():
        return np.asarray(corners_m[0] + uniform[:, :1] * (corners_m[-1] - corners_m[0]))
    along_rim = np.interp(uniform[:, 0], np.append(0, np.cumsum(areas)) / areas.sum(), np.arange(len(sides)))
    rim = np.column_stack([np.interp(along_rim, np.arange(len(sides)), side) for side in sides.T])
    return np.asarray(corners_m[0] + np.sqrt(uniform[:, 1:]) * rim)


def typical_places(corners_m: Real, count: int = 64) -> Real:
    """A Fibonacci lattice over the outline, for means that are the same every time."""
    number = np.arange(count) + 0.5
    return places_in(corners_m, np.c_[number / count, number * (np.sqrt(5) - 1) / 2 % 1])


def far_outside(corners_m: Real, position_m: Real, slack_m: float) -> Real:
    """For each place, how far it lies outside the outline if that is far for its width that way, and otherwise 0."""
    directions = _directions(_axes(corners_m)[0], 4 * MOST_CORNERS)
    reach = directions @ corners_m.T
    beyond_m = position_m @ directions.T - reach.max(axis=1)
    is_far = (beyond_m > FAR_WIDTHS * np.ptp(reach, axis=1) + slack_m).any(axis=1)
    return np.asarray(np.where(is_far, beyond_m.max(axis=1), 0.0))


def _axes(position_m: Real) -> Real:
    """The directions of the greatest and the least extent."""
    centred = position_m - position_m.mean(axis=0)
    return np.asarray(np.linalg.eigh(centred.T @ centred)[1].T[::-1])


def _directions(first: Real, count: int, turn: float = 0.0) -> Real:
    angle = np.arctan2(first[1], first[0]) + 2 * np.pi * (np.arange(count) + turn) / count
    return np.asarray(np.c_[np.cos(angle), np.sin(angle)])
