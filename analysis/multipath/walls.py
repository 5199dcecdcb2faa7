"""The room from above: the other antenna, its mirror images, and the walls between them.

A wall is the perpendicular bisector between the direct path's source and a first mirror image. A path counts as one
only if nothing else explains it, it lies level with the source, and more bears it out: its wavefront's radius, a
second echo off the same wall, or right angles to other walls.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.multipath.waves import LIGHT_M_PER_S
from analysis.sweeps import Real

if TYPE_CHECKING:
    from analysis.multipath.results import Path

SLACK = 2.0  # times a 95 % half-width: a true match is hardly ever refused
BUILT_WITHIN = 0.02  # of the range: real walls are not quite flat, upright or thin
LEVEL_WITHIN = 0.005  # of the elevation's cosine, for the same reason
ANTENNA_DELAY_M = 0.1  # a calibrated link is this much longer than the air between its antennas, at most
WIDEST_AZIMUTH_DEG = 5.0  # half-width; a vaguer direction places nothing
WIDEST_RANGE = 0.25  # half-width, as a share; a vaguer distance to the source places nothing
TELLING_RANGE = 0.5  # a wavefront must rule out a scatterer at this share of the image's range
SQUARE_WITHIN_DEG = 2.0  # one scatterer in twenty mimics a wall as square as this
STRONGER_ECHO_DB = 6.0  # a first path this far under a later one is not the direct one, or is blocked
FREE_END_M = 1.0  # drawn beyond the point of reflection, where no other wall ends it


@dataclass(frozen=True, eq=False)
class Wall:
    """`ends_m` (2, 2) in grid coordinates. Its normal points to `azimuth_deg`, `distance_m` from the grid's middle.

    `path` is the index of its first echo, and `second_echoes` counts the later paths that bear it out.
    """

    ends_m: Real
    distance_m: float
    azimuth_deg: float
    path: int
    second_echoes: int


@dataclass(frozen=True, eq=False)
class Plan:
    """`images_m` (K, 2) holds each path's apparent source in grid coordinates; that of path `direct` is `source_m`."""

    images_m: Real
    direct: int
    walls: tuple[Wall, ...]

    @property
    def source_m(self) -> Real:
        return np.asarray(self.images_m[self.direct])

    def as_dict(self) -> dict[str, Any]:
        walls = [vars(wall) | {"ends_m": wall.ends_m.tolist()} for wall in self.walls]
        return {"source_m": self.source_m.tolist(), "walls": walls}


@dataclass(frozen=True, eq=False)
class _Image:
    """A path's apparent source, from the grid's middle. `cosine` is its elevation's; errors are half-widths."""

    number: int
    range_m: float
    heading: Real
    heading_error: float
    cosine: float
    cosine_error: float
    ranges_m: tuple[float, float]

    def place_m(self, height_m: float) -> Real:
        return self.heading * math.sqrt(max(self.range_m**2 - height_m**2, 0.0))

    def lies_over(self, place_m: Real, slack_m: float) -> bool:
        """Whether it is at this place of the plan, at whatever height its range calls for."""
        reach_m = slack_m + BUILT_WITHIN * self.range_m
        ahead_m = float(place_m @ self.heading)
        aside_m = float(np.linalg.norm(place_m - ahead_m * self.heading))
        return aside_m < reach_m + SLACK * self.heading_error * ahead_m and self._is_as_far(ahead_m, reach_m)

    def is_level(self, height_m: float) -> bool:
        return self._is_as_far(float(np.linalg.norm(self.place_m(height_m))), LEVEL_WITHIN * self.range_m)

    def _is_as_far(self, along_floor_m: float, reach_m: float) -> bool:
        return abs(along_floor_m - self.cosine * self.range_m) < reach_m + SLACK * self.cosine_error * self.range_m


@dataclass(frozen=True, eq=False)
class _Mirror:
    """The points p with p . normal = distance_m."""

    image: _Image
    place_m: Real
    normal: Real
    distance_m: float

    def mirrored(self, place_m: Real) -> Real:
        return np.asarray(place_m + 2 * (self.distance_m - place_m @ self.normal) * self.normal)

    def is_square_to(self, other: "_Mirror") -> bool:
        """Whether they are parallel or at right angles, more exactly than chance would often make them."""
        cosine = min(abs(float(self.normal @ other.normal)), 1.0)
        return min(math.acos(cosine), math.asin(cosine)) < math.radians(SQUARE_WITHIN_DEG)

    @property
    def bounce_m(self) -> Real:
        return np.asarray(self.place_m * self.distance_m / (self.place_m @ self.normal))

    @property
    def error_m(self) -> float:
        return self.image.heading_error * self.image.range_m


def plan_of(paths: Sequence["Path"], centre_m: Real) -> Plan | None:
    """From the paths of a plane, earliest first. None where they do not place the other antenna."""
    if not paths or _half_width(paths[0], "azimuth_deg") > WIDEST_AZIMUTH_DEG:
        return None
    extra_m = _extra_length_m(paths)
    if extra_m is None:
        return None
    images = [_image(number, path, extra_m) for number, path in enumerate(paths)]
    direct = images[0]
    height_m = direct.range_m * math.sqrt(1 - direct.cosine**2)
    is_clear = paths[0].power_db > max(path.power_db for path in paths) - STRONGER_ECHO_DB
    walls = _walls(images, height_m) if is_clear and _may_be_mirrored(direct) else []
    places_m = np.array([image.heading * image.cosine * image.range_m for image in images])
    for wall in walls:
        places_m[wall.path] = images[wall.path].place_m(height_m)
    return Plan(places_m + centre_m, 0, tuple(replace(wall, ends_m=wall.ends_m + centre_m) for wall in walls))


def _extra_length_m(paths: Sequence["Path"]) -> float | None:
    """What cables and antennas add to every path's length: the first one's delay, less its wavefront's radius."""
    first = paths[0]
    length_m, (nearest_m, furthest_m) = first.wave.delay_s * LIGHT_M_PER_S, _ranges_m(first)
    error_m = (furthest_m - nearest_m) / 2
    agrees = _ranges_m(first, SLACK)[0] - ANTENNA_DELAY_M <= length_m <= _ranges_m(first, SLACK)[1] + ANTENNA_DELAY_M
    if first.range_m is None or error_m > WIDEST_RANGE * first.range_m:
        return 0.0 if agrees and length_m > 0 else None
    # Where the delays seem calibrated, they share the say with the wavefront.
    return (length_m - first.range_m) / (1 + (error_m / ANTENNA_DELAY_M) ** 2 if agrees else 1)


def _ranges_m(path: "Path", widening: float = 1.0) -> tuple[float, float]:
    """The interval of the range, widened in curvature, where it is even."""
    curvature = path.wave.curvature_per_m
    half = widening * (1 / (path.intervals["range_m"][0] or math.inf) - curvature)
    return 1 / (curvature + half), 1 / (curvature - half) if curvature > half else math.inf


def _half_width(path: "Path", name: str) -> float:
    return float(np.ptp(np.array(path.intervals[name], float))) / 2


def _image(number: int, path: "Path", extra_m: float) -> _Image:
    azimuth, elevation = np.radians(np.array([path.azimuth_deg, path.elevation_deg], float))
    cosines = np.cos(np.radians(np.array(path.intervals["elevation_deg"], float)))
    return _Image(
        number,
        path.wave.delay_s * LIGHT_M_PER_S - extra_m,
        np.array([math.cos(azimuth), math.sin(azimuth)]),
        math.radians(_half_width(path, "azimuth_deg")),
        math.cos(elevation),
        math.cos(elevation) - float(cosines[1]),
        _ranges_m(path, SLACK),
    )


def _may_be_mirrored(image: _Image) -> bool:
    """A mirror keeps the wavefront's radius equal to the path's length; a scatterer starts a new wave."""
    nearest_m, furthest_m = image.ranges_m
    return nearest_m * (1 - 5 * BUILT_WITHIN) <= image.range_m <= furthest_m * (1 + 5 * BUILT_WITHIN)


def _walls(images: list[_Image], height_m: float) -> list[Wall]:
    source_m = images[0].place_m(height_m)
    sharp = [i for i in images[1:] if i.heading_error < math.radians(WIDEST_AZIMUTH_DEG) and _may_be_mirrored(i)]
    mirrors: list[_Mirror] = []
    for image in sharp:
        place_m = image.place_m(height_m)
        if not image.is_level(height_m) or any(image.lies_over(*known) for known in _expected(source_m, mirrors)):
            continue
        normal = (place_m - source_m) / np.linalg.norm(place_m - source_m)
        mirror = _Mirror(image, place_m, normal, float(normal @ (place_m + source_m)) / 2)
        if all(mirror.bounce_m @ other.normal < other.distance_m for other in mirrors):
            mirrors.append(mirror)
    echoes = {mirror: _second_echoes(mirror, mirrors, sharp) for mirror in mirrors}
    sure = [m for m in mirrors if echoes[m] or m.image.ranges_m[0] > TELLING_RANGE * m.image.range_m]
    kept = [mirror for mirror in mirrors if mirror in sure or _is_square(mirror, mirrors, sure)]
    return [
        Wall(_ends_m(m, kept), m.distance_m, math.degrees(math.atan2(*m.normal[::-1])), m.image.number, echoes[m])
        for m in kept
    ]


def _is_square(mirror: _Mirror, mirrors: list[_Mirror], sure: list[_Mirror]) -> bool:
    """To a wall that is borne out otherwise, or to two that are not."""
    square = [other for other in mirrors if other is not mirror and mirror.is_square_to(other)]
    return len(square) >= 2 or any(other in sure for other in square)


def _expected(source_m: Real, mirrors: list[_Mirror]) -> list[tuple[Real, float]]:
    """Places, with their errors, over which these walls put images of up to two bounces. Floors add none."""
    twice = [place for mirror in mirrors for place in _twice_mirrored(mirror, mirrors)]
    return [(source_m, 0.0), *((mirror.place_m, mirror.error_m) for mirror in mirrors), *twice]


def _twice_mirrored(mirror: _Mirror, mirrors: list[_Mirror]) -> list[tuple[Real, float]]:
    pairs = [pair for other in mirrors if other is not mirror for pair in ((mirror, other), (other, mirror))]
    return [(second.mirrored(first.place_m), first.error_m + 2 * second.error_m) for first, second in pairs]


def _second_echoes(mirror: _Mirror, mirrors: list[_Mirror], images: list[_Image]) -> int:
    """The paths that bounce off this wall and also off the floor, the ceiling or another wall."""
    places = [(mirror.place_m, mirror.error_m), *_twice_mirrored(mirror, mirrors)]
    later = [i for i in images if i.number > mirror.image.number and all(i is not m.image for m in mirrors)]
    return sum(any(image.lies_over(*place) for place in places) for image in later)


def _ends_m(mirror: _Mirror, mirrors: list[_Mirror]) -> Real:
    """From corner to corner. An end without a corner in reach stops soon after the point of reflection."""
    along = np.array([-mirror.normal[1], mirror.normal[0]])
    reach_m = max(other.image.range_m for other in mirrors)
    ends_m = []
    for way in (-along, along):
        ahead = [other for other in mirrors if other is not mirror and way @ other.normal > 1e-6]
        corners_m = [(other.distance_m - mirror.bounce_m @ other.normal) / (way @ other.normal) for other in ahead]
        ends_m.append(mirror.bounce_m + way * min((m for m in corners_m if 0 < m < reach_m), default=FREE_END_M))
    return np.array(ends_m)
