"""The room as the paths show it: the other antenna, its mirror images, and the walls between them.

Read `images.py`, `source.py`, `mirrors.py` and `evidence.py` in that order; this module puts their results together.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from analysis.array.geometry.evidence import Evidence, supported_walls
from analysis.array.geometry.images import Images
from analysis.array.geometry.mirrors import VAGUEST, LevelImages
from analysis.array.geometry.source import TRUSTED_M, Source, source_of
from analysis.array.path import Path
from analysis.array.search.aperture import Aperture
from analysis.core.rows import Complex, Real
from analysis.diagnostics import ranked
from analysis.diagnostics.catalogue.paths import ASSUMED_CALIBRATED

FREE_END_M = 1.0  # a wall is drawn this far beyond the point of reflection, where no other wall ends it
TRIAL_CABLE_M = 2 * TRUSTED_M  # any cable that misplaces the source is nearer to this than to none
FEWEST_PATHS = 3  # any two echoes imply two walls, whatever the delay


@dataclass(frozen=True, eq=False)
class Wall:
    """`ends_m` (2, 2) in the room's x and y. Its normal points to `azimuth_deg`, `distance_m` from the array's middle.

    `path` is the index of its first echo, and `second_echoes` counts the later paths that only it explains.
    """

    ends_m: Real
    distance_m: float
    azimuth_deg: float
    path: int
    second_echoes: int
    evidence: Evidence

    def as_dict(self) -> dict[str, Any]:
        evidence = {key: list(v) if isinstance(v, tuple) else v for key, v in asdict(self.evidence).items()}
        return vars(self) | {"ends_m": self.ends_m.tolist(), "evidence": evidence}

    def in_words(self) -> str:
        return f"{self.distance_m:.2f} m away towards {self.azimuth_deg:z.1f} degrees; it {self.evidence.in_words()}"


@dataclass(frozen=True, eq=False)
class Plan:
    """`images_m` (K, 2) holds each path's apparent source in x and y; that of path `direct` is `source_m`."""

    images_m: Real
    direct: int
    walls: tuple[Wall, ...]

    @property
    def source_m(self) -> Real:
        return np.asarray(self.images_m[self.direct])

    def as_dict(self) -> dict[str, Any]:
        return {"source_m": self.source_m.tolist(), "walls": [wall.as_dict() for wall in self.walls]}


@dataclass(frozen=True, eq=False)
class Layout:
    """What the paths tell of the room. `note` says how the other antenna was placed, or why it was not.

    Only a level plane of positions gives a `plan`. An upright one gives the `walls` that stand square on it, and the
    heights of the floor and the ceiling.
    """

    plan: Plan | None = None
    note: str = "The other antenna is placed only from positions that span a plane and give directions."
    source: Source | None = None
    walls: tuple[Wall, ...] = ()
    floor_z_m: float | None = None
    ceiling_z_m: float | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.source.warnings if self.source else ()

    @property
    def delay_offset_m(self) -> float | None:
        """By how much c times a path's delay exceeds its range; None if that is unknown."""
        return self.source.offset_m if self.source else None

    def as_dict(self) -> dict[str, Any]:
        interval_m = self.source and self.source.range_interval_m
        return {
            "source_m": self.plan.source_m.tolist() if self.plan else None,
            "source_note": self.note,
            "source_range_interval_m": list(interval_m) if interval_m else None,
            "delay_offset_m": self.delay_offset_m,
            "walls": [wall.as_dict() for wall in self.walls],
            "floor_z_m": self.floor_z_m,
            "ceiling_z_m": self.ceiling_z_m,
        }

    def lines(self, marked: Mapping[str, str] = MappingProxyType({})) -> list[str]:
        """For the terminal, with the diagnostics' marks by key. Positions that span no plane have none."""
        if self.source is None:
            return []
        place = "at ({:z.2f}, {:z.2f}) m".format(*self.plan.source_m) if self.plan else "not placed"
        heights = {"Floor": self.floor_z_m, "Ceiling": self.ceiling_z_m}
        return [
            f"Other antenna{marked.get('source_m', '') * bool(self.plan)}: {place}. {self.note}",
            *(f"Wall{marked.get('walls', '')}: {wall.in_words()}." for wall in self.walls),
            *(f"{name}: at z = {z_m:z.2f} m." for name, z_m in heights.items() if z_m is not None),
        ]


def layout_of(
    paths: Sequence[Path], aperture: Aperture | None, distance_m: float | None = None, upright: bool = False
) -> Layout:
    """From the paths, earliest first, and any stated distance to the other antenna."""
    if aperture is None or aperture.geometry != "plane":
        return Layout()
    if not paths:
        return Layout(note="There is no distinct path, so the other antenna cannot be placed.")
    images = Images.of(paths, aperture)
    source = source_of(images, distance_m)
    if source.direct is None or source.offset_m is None:
        return Layout(note=source.note, source=source)
    if images.aside_error[source.direct] > VAGUEST:
        return Layout(note="The array is too small to give the direction of the other antenna.", source=source)
    images = images.nearer_by(source.offset_m)
    level = LevelImages.of(images, source.direct)
    supported = supported_walls(images, level)
    if not source.is_confirmed and not _bear_out_the_delay(supported, images, source.direct):
        return _unconfirmed_layout(source)
    if upright:
        return _upright_layout(source, level, supported, aperture)
    places = images.heading * np.minimum(images.cosine, 1) * images.range_m
    places[level.path] = level.place
    walls = tuple(
        _wall(level, wall, evidence, _xy(_ends(level, wall, list(supported))) + aperture.centre_m, level.normal[wall])
        for wall, evidence in supported.items()
    )
    return Layout(Plan(_xy(places) + aperture.centre_m, source.direct, walls), source.note, source, walls)


def _bear_out_the_delay(supported: dict[int, Evidence], images: Images, direct: int) -> bool:
    """The walls must explain a few paths. Allowing for a cable must not explain more, but for one by chance."""
    explained = _paths_explained(supported)
    if explained < FEWEST_PATHS:
        return False
    if images.range_m[direct] <= TRIAL_CABLE_M:  # the direct path is too short to hold such a cable
        return True
    nearer = images.nearer_by(TRIAL_CABLE_M)
    return _paths_explained(supported_walls(nearer, LevelImages.of(nearer, direct))) <= explained + 1


def _paths_explained(supported: dict[int, Evidence]) -> int:
    return len(supported) + len({path for evidence in supported.values() for path in evidence.later_paths})


def _unconfirmed_layout(source: Source) -> Layout:
    note = (
        f"Neither the wavefronts nor the walls settle whether the delays are calibrated. {source.note} {source.advice}"
    )
    kept = tuple(found for found in ranked(source.warnings) if found.code != ASSUMED_CALIBRATED.code)
    return Layout(note=note.strip(), source=replace(source, direct=None, warnings=kept))


def _upright_layout(source: Source, level: LevelImages, supported: dict[int, Evidence], aperture: Aperture) -> Layout:
    """The plane's axes are a horizontal one and the height. A wall is drawn to both sides, as either may hold it."""
    along, across = aperture.frame[[0, 2], :2]
    walls, heights_m = [], {}
    for wall, evidence in supported.items():
        normal, distance_m = level.normal[wall], float(level.distance_m[wall])
        if abs(normal.real) < VAGUEST:
            heights_m[bool(normal.imag > 0)] = float(aperture.centre_m[1]) + math.copysign(distance_m, normal.imag)
        elif abs(normal.imag) < VAGUEST:
            facing = math.copysign(1, normal.real) * along
            reach_m = max(level.height_m * abs(level.bounce[wall] / level.place[wall]), FREE_END_M)
            ends_m = aperture.origin_m[:2] + distance_m * facing + np.outer([-reach_m, reach_m], across)
            walls.append(_wall(level, wall, evidence, ends_m, complex(*facing)))
    note = (
        "An upright plane cannot tell on which of its sides the other antenna is, nor place the walls that are "
        f"parallel to it. {source.note}"
    )
    return Layout(None, note, source, tuple(walls), heights_m.get(False), heights_m.get(True))


def _wall(level: LevelImages, wall: int, evidence: Evidence, ends_m: Real, normal: complex) -> Wall:
    azimuth_deg, path = math.degrees(np.angle(normal)), int(level.path[wall])
    return Wall(ends_m, float(level.distance_m[wall]), azimuth_deg, path, len(evidence.later_paths), evidence)


def _ends(level: LevelImages, wall: int, walls: list[int]) -> Complex:
    """From corner to corner. An end without a corner in reach stops soon after the point of reflection."""
    bounce, reach_m, ends = level.bounce[wall], np.abs(level.place[walls]).max(), []
    for way in (-1j * level.normal[wall], 1j * level.normal[wall]):
        ahead = [other for other in walls if (way / level.normal[other]).real > 1e-6]
        corners_m = (level.distance_m[ahead] - (bounce / level.normal[ahead]).real) / (way / level.normal[ahead]).real
        ends.append(bounce + way * min((m for m in corners_m if 0 < m < reach_m), default=FREE_END_M))
    return np.array(ends)


def _xy(points: Complex) -> Real:
    return np.asarray(np.c_[points.real, points.imag])
