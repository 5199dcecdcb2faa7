"""The room from above: the other antenna, its mirror images, and the walls between them.

A wall is the perpendicular bisector between the direct path's source and a first mirror image. A lamp at the point of
reflection would give the same delay and direction, so a wall needs more. Three kinds of evidence are added, as
logarithms of odds: the wavefront's radius, second echoes off the same wall, and right angles to other walls.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from analysis.multipath.geometry.images import BUILT_WITHIN, SLACK, WIDEST_HEADING, FoundPath, Image, images_of
from analysis.multipath.search.aperture import Aperture
from analysis.sweeps import Real

SURE = math.log(30)  # about one scatterer in a hundred then passes for a wall
CLUSTERED = math.log(10)  # real paths crowd together, so they match by chance more often than scattered ones
RULED_OUT = -math.log(30)
RADIUS_WITHIN = 0.03  # of the curvature: a standard deviation for walls that are not quite flat
SQUARE_WITHIN = math.radians(0.5)  # a standard deviation, as builders leave it
STRONGER_ECHO_DB = 6.0  # a first path this far under a later one may not be the direct one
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
class Layout:
    """What the paths tell of the room: its plan, or a note on why there is none."""

    plan: Plan | None = None
    note: str = "The positions do not span a plane, so the other antenna cannot be placed."
    warnings: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        return (self.plan.as_dict() if self.plan else {"source_m": None, "walls": []}) | {"source_note": self.note}

    def lines(self) -> list[str]:
        walls = self.plan.walls if self.plan else ()
        return [f"Wall: {wall.distance_m:.2f} m away towards {wall.azimuth_deg:.1f} degrees" for wall in walls]


def layout_of(
    paths: Sequence[FoundPath], aperture: Aperture | None, distance_m: float | None = None, upright: bool = False
) -> Layout:
    """From the paths, earliest first, and any stated distance to the other antenna."""
    if aperture is None or aperture.geometry != "plane" or upright:
        return Layout()
    plan = plan_of(paths, aperture.centre_m, distance_m)
    return Layout(plan, "The first path is taken as the line of sight." if plan else "No path places the antenna.")


@dataclass(frozen=True, eq=False)
class _Mirror:
    """The points p with p . normal = distance_m, which would put `image` at `place_m`. Errors are half-widths."""

    image: Image
    place_m: Real
    normal: Real
    distance_m: float
    normal_error: float

    @classmethod
    def between(cls, source_m: Real, image: Image, height_m: float) -> "_Mirror":
        place_m = image.place_m(height_m)
        apart_m = float(np.linalg.norm(place_m - source_m))
        normal, normal_error = (place_m - source_m) / apart_m, image.heading_error * image.range_m / apart_m
        return cls(image, place_m, normal, float(normal @ (place_m + source_m)) / 2, normal_error)

    @property
    def bounce_m(self) -> Real:
        return np.asarray(self.place_m * self.distance_m / (self.place_m @ self.normal))

    @property
    def error_m(self) -> float:
        return self.image.heading_error * self.image.range_m

    def hides(self, other: "_Mirror") -> bool:
        return bool(other.bounce_m @ self.normal > self.distance_m)

    def mirrored(self, place_m: Real) -> Real:
        return np.asarray(place_m + 2 * (self.distance_m - place_m @ self.normal) * self.normal)


def plan_of(paths: Sequence[FoundPath], centre_m: Real, distance_m: float | None = None) -> Plan | None:
    """From the paths of a plane, earliest first, and any stated distance to the other antenna.

    None where they do not place that antenna.
    """
    if not (images := images_of(paths, distance_m)):
        return None
    places_m = np.array([image.heading * image.cosine * image.range_m for image in images])
    is_direct = paths[0].power_db > max(path.power_db for path in paths) - STRONGER_ECHO_DB
    mirrors = _supported([image for image in images if image.heading_error < WIDEST_HEADING]) if is_direct else {}
    walls = []
    for mirror, echoes in mirrors.items():
        places_m[mirror.image.number] = mirror.place_m
        azimuth_deg = math.degrees(math.atan2(mirror.normal[1], mirror.normal[0]))
        ends_m = _ends_m(mirror, list(mirrors)) + centre_m
        walls.append(Wall(ends_m, mirror.distance_m, azimuth_deg, mirror.image.number, echoes))
    return Plan(places_m + centre_m, 0, tuple(walls))


def _supported(images: list[Image]) -> dict[_Mirror, int]:
    """The walls, each with its number of second echoes."""
    direct, *later = images
    height_m = direct.range_m * math.sqrt(1 - direct.cosine**2)
    source_m = direct.place_m(height_m)
    overhead = [image for image in later if image.lies_over(source_m)]  # off the floor and the ceiling
    heights_m = [height_m, *(math.sqrt(max(image.range_m**2 - float(source_m @ source_m), 0.0)) for image in overhead)]
    level = [_Mirror.between(source_m, i, height_m) for i in later if i not in overhead and i.may_have(height_m)]
    possible: list[_Mirror] = []
    for mirror in level:
        is_repeat = any(mirror.image.lies_over(other.place_m, other.error_m) for other in possible)
        if not is_repeat and mirror.normal_error < WIDEST_HEADING / 2 and _by_radius(mirror) > RULED_OUT:
            possible.append(mirror)
    walls: dict[_Mirror, int] = {}
    # Scatterers and second echoes are weaker for their range than first echoes, which settles any conflict.
    for mirror in sorted(possible, key=lambda m: -m.image.power_db - 20 * math.log10(m.image.range_m)):
        twice = [place for wall in walls for place in _twice_mirrored(wall, list(walls))]
        is_in_conflict = any(wall.hides(mirror) or mirror.hides(wall) for wall in walls)
        if is_in_conflict or any(mirror.image.lies_over(*place) for place in twice):
            continue
        echoes, by_echoes = _by_second_echoes(mirror, possible, later, heights_m)
        if _by_radius(mirror) + by_echoes + _by_right_angles(mirror, possible) > SURE:
            walls[mirror] = echoes
    return dict(sorted(walls.items(), key=lambda item: item[0].image.number))


def _by_radius(mirror: _Mirror) -> float:
    """A mirror keeps the wavefront's radius equal to the path's length; a scatterer starts a new wave."""
    image = mirror.image
    deviation = math.hypot(image.curvature_error / 2, RADIUS_WITHIN / image.range_m)
    scatterer_m = image.range_m * float(np.linalg.norm(mirror.bounce_m) / np.linalg.norm(mirror.place_m))
    as_mirror, as_scatterer = ((image.curvature_per_m - 1 / m) / deviation for m in (image.range_m, scatterer_m))
    # A wavefront that is far from the mirror's speaks against it, however much further it is from the scatterer's.
    return (as_scatterer**2 - as_mirror**2) / 2 if abs(as_mirror) < 2 * SLACK else -math.inf


def _by_second_echoes(
    mirror: _Mirror, mirrors: list[_Mirror], images: list[Image], heights_m: list[float]
) -> tuple[int, float]:
    """How many paths come off this wall and then the floor, the ceiling or another wall, and the evidence of that."""
    expected = [(mirror.place_m, 0.0, height_m) for height_m in heights_m[1:]]
    expected += [(*place, heights_m[0]) for place in _twice_mirrored(mirror, mirrors)]
    weaker = [i for i in images if i.number > mirror.image.number and i.power_db < mirror.image.power_db]
    found, by_chance = set(), 0.0
    for place_m, error_m, height_m in expected:
        range_m, aside_m = math.hypot(*place_m, height_m), max(error_m, mirror.error_m)
        reach_m = BUILT_WITHIN * range_m + SLACK * error_m
        about_there = [i for i in weaker if abs(i.range_m - range_m) < range_m / 4 and i.heading @ place_m > 0]
        matches = [i for i in about_there if abs(i.range_m - range_m) < reach_m and i.lies_over(place_m, aside_m)]
        found |= {image.number for image in matches[:1]}
        # The share of that half ring in which each would have matched.
        by_chance += sum(8 * reach_m * (i.aside_m + SLACK * aside_m) / (math.pi * range_m**2) for i in about_there)
    if not found:
        return 0, 0.0
    return len(found), max(-math.log(special.gammainc(len(found), by_chance)) - CLUSTERED, 0.0)


def _by_right_angles(mirror: _Mirror, mirrors: list[_Mirror]) -> float:
    """Many walls are parallel or square to another one. A scatterer's bisector lies at any angle."""
    odds = []
    for other in (other for other in mirrors if other is not mirror):
        cosine = min(abs(float(mirror.normal @ other.normal)), 1.0)
        deviation = math.hypot(SQUARE_WITHIN, mirror.normal_error / 2, other.normal_error / 2)
        askew = min(math.acos(cosine), math.asin(cosine)) / deviation
        odds.append(math.pi / 2 * math.exp(-(askew**2) / 2) / (math.sqrt(2 * math.pi) * deviation))
    return math.log(max(float(np.mean(odds or 0.0)), 1.0))


def _twice_mirrored(mirror: _Mirror, mirrors: list[_Mirror]) -> list[tuple[Real, float]]:
    """The places, with their errors, of the images in this mirror and one other."""
    pairs = [pair for other in mirrors if other is not mirror for pair in ((mirror, other), (other, mirror))]
    return [(second.mirrored(first.place_m), math.hypot(first.error_m, second.error_m)) for first, second in pairs]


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
