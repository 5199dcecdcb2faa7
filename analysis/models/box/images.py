"""A box, and the mirror images of an antenna in it. Places are (x, y, z) from a corner of the floor."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np

from analysis.array.geometry.mirrors import mirrored
from analysis.core.errors import AnalysisError
from analysis.core.rows import Index, Real
from analysis.pdp.transform import LIGHT_M_PER_S

MOST_REFLECTIONS = 8  # a corridor's grazing echoes are still strong after six
MOST_IMAGES = 200  # all of five reflections; later ones arrive too densely to be told from the tail
FAINTEST = 1e-4  # of the strongest echo: as deep as paths are sought
SIDES_M = (0.01, 1000.0)  # from a device's case to a hangar
NEAREST_M = 1e-3  # between the antennas: the power grows without limit there
# Each image's reflections along x, y and z, signed by the side on which it lies. The direct path is first.
_RANGE = range(-MOST_REFLECTIONS, MOST_REFLECTIONS + 1)
LATTICE = np.array(sorted(product(_RANGE, repeat=3), key=lambda cell: sum(map(abs, cell))))
LATTICE = LATTICE[np.abs(LATTICE).sum(axis=1) <= MOST_REFLECTIONS]


@dataclass(frozen=True)
class Materials:
    """One reflection's gain, in dB. At the angle of incidence a, a wall's is `wall_db` cos(a) ^ `incidence_exponent`.

    The exponent 0 gives one gain for all angles. With 1 it is within 0.3 dB of Fresnel's for a vertical field on brick
    or concrete. `floor_db` is that of floor and ceiling, and includes the antennas' lower gain towards them.
    """

    wall_db: float
    floor_db: float
    incidence_exponent: float = 0.0

    def power(self, cells: Index, towards_m: Real) -> Real:
        """g^n / d^2 (..., K) of the images in these `cells` (K, 3), which lie `towards_m` (..., K, 3) from a place."""
        length_m = np.linalg.norm(towards_m, axis=-1)
        cosines = np.abs(towards_m[..., :2]) / length_m[..., None]
        at_walls = np.sum(np.abs(cells[:, :2]) * cosines**self.incidence_exponent, axis=-1)
        return np.asarray(10 ** ((self.wall_db * at_walls + self.floor_db * np.abs(cells[:, 2])) / 10) / length_m**2)


@dataclass(frozen=True, eq=False)
class Box:
    size_m: Real

    @classmethod
    def of_size(cls, room_size_m: Any) -> Self:
        size_m = _numbers(room_size_m, (3,), "`room_size_m` needs three lengths: along x, along y, and the height")
        if not ((size_m >= SIDES_M[0]) & (size_m <= SIDES_M[1])).all():
            raise AnalysisError(f"each side of the room must be from {SIDES_M[0]:g} to {SIDES_M[1]:g} m")
        return cls(size_m)

    def __str__(self) -> str:
        return "{:g} x {:g} x {:g} m".format(*self.size_m)

    @property
    def volume_m3(self) -> float:
        return float(self.size_m.prod())

    @cached_property
    def face_areas_m2(self) -> Real:
        """Of the two faces across each axis together."""
        return np.asarray(2 * self.volume_m3 / self.size_m)

    @property
    def mean_free_time_ns(self) -> float:
        """4 V / (c S), between two reflections."""
        return 4e9 * self.volume_m3 / (LIGHT_M_PER_S * float(self.face_areas_m2.sum()))

    def eyring_decay_ns(self, materials: Materials) -> float:
        """ln g is the mean over the surface, and over diffuse incidence, where the mean of cos^p is 2 / (2 + p)."""
        wall_db = materials.wall_db * 2 / (2 + materials.incidence_exponent)
        mean_db = float(np.average([wall_db, wall_db, materials.floor_db], weights=self.face_areas_m2))
        return -self.mean_free_time_ns / (mean_db * math.log(10) / 10)

    def antennas(self, antennas_at_m: Any) -> Real:
        """Two checked places (2, 3)."""
        places_m = _numbers(antennas_at_m, (2, 3), "`antennas_at_m` needs two places, each with x, y and z")
        self.require_links(places_m[:1], places_m[1:])
        return places_m

    def require_links(self, place_m: Real, other_m: Real) -> None:
        both_m = np.vstack([place_m, other_m])
        if (outside := ((both_m < 0) | (both_m > self.size_m)).any(axis=1)).any():
            place = "({:g}, {:g}, {:g}) m".format(*both_m[outside.argmax()])
            raise AnalysisError(
                f"the place {place} is outside the room of {self}. Places count from a corner; see `antennas_at_m`"
            )
        if np.linalg.norm(place_m - other_m, axis=1).min() < NEAREST_M:
            raise AnalysisError("the two antennas of a link are at one place")

    def images(self, source_m: Real, cells: Index) -> Real:
        """(..., K, 3) of sources (..., 3). Two reflections along an axis shift a place by twice the room's side."""
        source_m = source_m[..., None, :]
        in_far_face = mirrored(source_m + 0j, 1.0, self.size_m).real
        return np.asarray(np.where(cells % 2, in_far_face, source_m) + cells // 2 * 2 * self.size_m)

    def clusters(self, materials: Materials) -> Index:
        """The cells (K, 3) of the direct path and of the images that are strongest from the room's middle."""
        echoes = LATTICE[1:]
        power = materials.power(echoes, echoes * self.size_m)
        kept = np.argsort(-power, kind="stable")[:MOST_IMAGES]
        return np.vstack([LATTICE[:1], echoes[np.sort(kept[power[kept] >= FAINTEST * power.max()])]])


def _numbers(given: Any, shape: tuple[int, ...], needs: str) -> Real:
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        raise AnalysisError(f"{needs}, in metres") from None
    if values.shape != shape or not np.isfinite(values).all():
        raise AnalysisError(f"{needs}, in metres")
    return values
