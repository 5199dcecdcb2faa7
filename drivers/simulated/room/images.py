"""The method of images for a box: each echo comes from the receiver's image in a mirrored copy of the room."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.simulated.room.waves import Real


@dataclass(frozen=True)
class Mirrors:
    """Mirror images in walls, floor and ceiling, with up to `order` reflections.

    `heights_m` are those of the grid's centre and of the other antenna, above the floor. `floor_reflection_db` is the
    gain of one reflection at the floor or the ceiling, if that is not the walls'.
    """

    order: int = 2
    heights_m: tuple[float, float] = (1.0, 1.4)
    floor_reflection_db: float | None = None


@dataclass(frozen=True)
class TruePath:
    """One path as the grid's centre sees it.

    The azimuth runs from +x towards +y, and the elevation is negative for a source under the grid.
    `power_db` is the mean of the squared gain over the band, antennas included but a horn left out.
    `source_m` is the receiver's
    mirror image (x, y, z), and `reflections` is 0 for the direct path.
    """

    delay_s: float
    azimuth_deg: float
    elevation_deg: float
    range_m: float
    power_db: float
    reflections: int
    source_m: tuple[float, float, float]


def image_cells(mirrors: Mirrors | None) -> NDArray[np.intp]:
    """Which copy of the room holds each image, counted along x, y and z, with the fewest reflections first.

    The room itself is the first. Without `mirrors`, each of the four walls gives one image.
    """
    if mirrors is None:
        return np.array([(0, 0, 0), (-1, 0, 0), (0, -1, 0), (1, 0, 0), (0, 1, 0)])
    order = mirrors.order
    cells = [c for c in itertools.product(range(-order, order + 1), repeat=3) if sum(map(abs, c)) <= order]
    return np.array(sorted(cells, key=lambda cell: sum(map(abs, cell))))


def images_of(point: Real, cells: NDArray[np.intp], lowest_corner: Real, size: Real) -> Real:
    """A point's image in each cell, shape (K, 3). Odd copies of the room are flipped, and even ones shifted."""
    flipped = 2 * (lowest_corner + (cells + 1) // 2 * size) - point
    return np.asarray(np.where(cells % 2, flipped, point + cells * size))
