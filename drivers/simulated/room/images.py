"""The method of images for a box: each echo comes from the receiver's image in a mirrored copy of the room."""

import itertools
import math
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
class CrossPolar:
    """Co-polar over cross-polar power, in dB: of the antennas, of one reflection, and of the diffuse tail.

    A path of n reflections leaks the fraction kappa = 10^(-antennas / 10) + n 10^(-reflection / 10). Its matrix over
    V and H is [[1, sqrt(kappa) exp(j a)], [sqrt(kappa) exp(j b), exp(j c)]], with phases drawn for each path as in
    3GPP TR 38.901. The direct path has c = 0.
    """

    antennas_db: float = 30.0
    reflection_db: float = 10.0
    tail_db: float = 3.0

    def leak(self, reflections: NDArray[np.intp]) -> Real:
        return np.asarray(10 ** (-self.antennas_db / 10) + reflections * 10 ** (-self.reflection_db / 10))


@dataclass(frozen=True)
class TruePath:
    """One path as the grid's centre sees it.

    The azimuth runs from +x towards +y, and the elevation is negative for a source under the grid.
    `power_db` is the mean of the squared gain over the band, antennas included but a horn left out.
    `source_m` is the receiver's
    mirror image (x, y, z), and `reflections` is 0 for the direct path. `other_azimuth_deg` points from the other
    antenna along the path, on the same axes.
    """

    delay_s: float
    azimuth_deg: float
    elevation_deg: float
    range_m: float
    power_db: float
    reflections: int
    source_m: tuple[float, float, float]
    other_azimuth_deg: float = math.nan
    cross_polar_ratio_db: float = math.nan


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
