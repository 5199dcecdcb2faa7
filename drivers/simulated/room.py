"""A physical room: direct path, mirror images and a reverberant tail. It knows no channel model.

Coordinates are the grid's, in metres, with z upwards from the grid. The transmitter is on the grid; the
receiver stands `distance_m` from the grid's centre, in +y.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import Point

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]

LIGHT_M_PER_S = 299_792_458.0
DIRECTIONS = 96  # of the tail: enough for its powers to be Gaussian and to decorrelate within a wavelength
RAY_SPACING_S = 50e-12  # the tail's spectrum repeats after 20 GHz
TAIL_DECAYS = 16  # 70 dB down
CACHED_BYTES = 200e6
_OFF_CENTRE = (0.41, 0.37)  # where the link stands in the free floor, so that the walls' echoes differ in delay
_ANTENNA_RINGING = ((0.0, 1.0), (0.45e-9, 0.2), (0.85e-9, 0.07))


def phasors(frequency_hz: Real, delay_s: Real) -> Complex:
    """exp(-j 2 pi f tau), shape (F, K). An even axis needs only 2 sqrt(F) exponentials for each delay."""
    count = len(frequency_hz)
    step_hz = (frequency_hz[-1] - frequency_hz[0]) / max(count - 1, 1)
    if np.abs(frequency_hz - frequency_hz[0] - step_hz * np.arange(count)).max() > 1e-3:
        return np.asarray(np.exp(-2j * np.pi * np.outer(frequency_hz, delay_s)))
    side = math.isqrt(count) + 1
    coarse = np.exp(-2j * np.pi * np.outer(frequency_hz[0] + step_hz * side * np.arange(side), delay_s))
    fine = np.exp(-2j * np.pi * np.outer(step_hz * np.arange(side), delay_s))
    return np.asarray(coarse[:, None] * fine).reshape(side * side, len(delay_s))[:count]


@dataclass(frozen=True)
class Sheet:
    """A tall metal sheet, `distance_m` from the grid's centre, that shadows the grid from x = `from_x_m`."""

    from_x_m: float
    width_m: float = 1.0
    distance_m: float = 0.4


@dataclass(frozen=True)
class BrickWall:
    """A lossy slab that every path crosses."""

    thickness_m: float = 0.24
    permittivity: float = 4.4
    loss_tangent: float = 0.018

    def transmission(self, frequency_hz: Real) -> Complex:
        index = np.sqrt(self.permittivity * (1 - 1j * self.loss_tangent))
        face = ((1 - index) / (1 + index)) ** 2
        air = np.exp(-2j * np.pi * frequency_hz * self.thickness_m / LIGHT_M_PER_S)
        slab = np.exp(-2j * np.pi * frequency_hz * self.thickness_m / LIGHT_M_PER_S * index)
        return np.asarray((1 - face) * slab / (1 - face * slab**2) / air)


@dataclass(frozen=True)
class Mirrors:
    """Mirror images in walls, floor and ceiling, with up to `order` reflections.

    `heights_m` are those of the grid and of the other antenna, above the floor.
    """

    order: int = 2
    heights_m: tuple[float, float] = (1.0, 1.4)


@dataclass(frozen=True)
class TruePath:
    """One path as the grid's centre sees it.

    The azimuth runs from +x towards +y, and the elevation is negative for a source under the grid.
    `power_db` is the mean of the squared gain over the band, antennas included. `source_m` is the receiver's
    mirror image (x, y, z), and `reflections` is 0 for the direct path.
    """

    delay_s: float
    azimuth_deg: float
    elevation_deg: float
    range_m: float
    power_db: float
    reflections: int
    source_m: tuple[float, float, float]


@dataclass(frozen=True)
class Room:
    """A box-shaped room with one link in it.

    Parameters
    ----------
    seed : int
        Draws the diffuse tail.
    grid_corners_m : two points
        The grid's lowest and highest (x, y).
    distance_m : float
        From the grid's centre to the other antenna.
    size_m : (x, y, height)
    decay_s : float or None
        The tail's time constant. None makes the room anechoic.
    gap_s : float
        Delays the tail beyond the direct path.
    wall_reflection_db : float
        The gain of one reflection.
    sheet, brick_wall : Sheet, BrickWall, optional
        Obstacles.
    mirrors : Mirrors, optional
        Without it, the antennas are level and each of the four walls gives one echo.
    diffuse_share : float, optional
        The tail's share of the unblocked power at the grid's centre. By default it follows from the volume.

    Examples
    --------
    >>> paths = Room(mirrors=Mirrors(order=2)).paths(np.linspace(2e9, 8e9, 61))
    >>> len(paths), round(paths[0].range_m, 6)
    (25, 4.0)
    """

    seed: int = 0
    grid_corners_m: tuple[Point, Point] = ((0.0, 0.0), (0.0, 0.0))
    distance_m: float = 4.0
    size_m: tuple[float, float, float] = (6.0, 8.0, 3.0)
    decay_s: float | None = 10e-9
    gap_s: float = 0.0
    wall_reflection_db: float = -16.0
    sheet: Sheet | None = None
    brick_wall: BrickWall | None = None
    mirrors: Mirrors | None = None
    diffuse_share: float | None = None

    @cached_property
    def centre_m(self) -> Real:
        return np.asarray(np.mean(self.grid_corners_m, axis=0))

    @cached_property
    def receiver_m(self) -> Real:
        """Its (x, y)."""
        along_floor_m = math.sqrt(self.distance_m**2 - self._rise_m**2) if self._rise_m else self.distance_m
        return np.array([self.centre_m[0], self.centre_m[1] + along_floor_m])

    @cached_property
    def walls_m(self) -> Real:
        """The room's lowest and highest corner (x, y), shape (2, 2)."""
        size = np.array(self.size_m[:2])
        low = self.centre_m - np.multiply(_OFF_CENTRE, [size[0], size[1] - self.distance_m])
        return np.array([low, low + size])

    def channel(self, position_m: Point, frequency_hz: Real) -> Complex:
        """The true S21 between the antennas' connectors, shape (F,)."""
        position = np.array(position_m)
        common, tails = self._spectra(frequency_hz)
        lengths_m = self._lengths_m(position)
        paths = phasors(frequency_hz, lengths_m / LIGHT_M_PER_S) / lengths_m
        field = paths[:, 0] * self._past_sheet(position, frequency_hz)
        for count in range(1, self._reflections[-1] + 1):
            first, stop = np.searchsorted(self._reflections, [count, count + 1])
            field += paths[:, first:stop].sum(axis=1) * self._reflection**count
        if tails is not None:
            advance_s = self._directions @ (position - self.centre_m) / LIGHT_M_PER_S
            field += np.einsum("fk,fk->f", tails, phasors(frequency_hz, -advance_s))
        return np.asarray(common * field)

    def paths(self, frequency_hz: Real) -> list[TruePath]:
        """The direct path and every mirror image, earliest first, with their powers over this band."""
        common = self._common(frequency_hz)
        found = []
        for source, count, range_m in zip(
            self._images_m.tolist(), self._reflections.tolist(), self._lengths_m(self.centre_m).tolist(), strict=True
        ):
            x, y = source[:2] - self.centre_m
            gain = self._reflection**count if count else self._past_sheet(self.centre_m, frequency_hz)
            found.append(
                TruePath(
                    delay_s=range_m / LIGHT_M_PER_S,
                    azimuth_deg=math.degrees(math.atan2(y, x)),
                    elevation_deg=math.degrees(math.asin(source[2] / range_m)),
                    range_m=range_m,
                    power_db=10 * math.log10(np.mean(np.abs(common * gain / range_m) ** 2)),
                    reflections=count,
                    source_m=tuple(source),
                )
            )
        return sorted(found, key=lambda path: path.delay_s)

    @property
    def _rise_m(self) -> float:
        """How far the receiver is above the grid."""
        return self.mirrors.heights_m[1] - self.mirrors.heights_m[0] if self.mirrors else 0.0

    @property
    def _reflection(self) -> float:
        return float(-(10 ** (self.wall_reflection_db / 20)))

    @cached_property
    def _cells(self) -> NDArray[np.intp]:
        """Which mirrored copy of the room holds each image, counted along x, y and z. The room itself is first."""
        if self.decay_s is None:
            return np.zeros((1, 3), np.intp)
        if self.mirrors is None:
            return np.array([(0, 0, 0), (-1, 0, 0), (0, -1, 0), (1, 0, 0), (0, 1, 0)])
        order = self.mirrors.order
        cells = [c for c in itertools.product(range(-order, order + 1), repeat=3) if sum(map(abs, c)) <= order]
        return np.array(sorted(cells, key=lambda cell: sum(map(abs, cell))))

    @cached_property
    def _reflections(self) -> NDArray[np.intp]:
        return np.asarray(np.abs(self._cells).sum(axis=1))

    @cached_property
    def _images_m(self) -> Real:
        """The receiver and its images, shape (K, 3). Odd copies of the room are flipped, and even ones shifted."""
        floor_m = -self.mirrors.heights_m[0] if self.mirrors else 0.0
        low, size = np.append(self.walls_m[0], floor_m), np.array(self.size_m)
        receiver = np.append(self.receiver_m, self._rise_m)
        flipped = 2 * (low + (self._cells + 1) // 2 * size) - receiver
        return np.asarray(np.where(self._cells % 2, flipped, receiver + self._cells * size))

    def _lengths_m(self, position: Real) -> Real:
        return np.asarray(np.hypot(np.hypot(*(self._images_m[:, :2] - position).T), self._images_m[:, 2]))

    @cached_property
    def _directions(self) -> Real:
        """Departure directions spread evenly over the sphere, projected on the table: shape (K, 2)."""
        order = np.arange(DIRECTIONS)
        height = (order + 0.5) / DIRECTIONS  # the lower half would project on the same points
        turn = np.random.default_rng([self.seed, 1]).uniform(0, 2 * np.pi)
        azimuth = turn + order * np.pi * (3 - math.sqrt(5))
        return np.asarray(np.sqrt(1 - height**2)[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth)])

    @cached_property
    def _cache(self) -> dict[bytes, tuple[Complex, Complex | None]]:
        return {}

    def _spectra(self, frequency_hz: Real) -> tuple[Complex, Complex | None]:
        key = frequency_hz.tobytes()
        if key not in self._cache:
            if sum(len(known) for known in self._cache) * 2 * DIRECTIONS > CACHED_BYTES:
                self._cache.clear()
            tails = self._tails(frequency_hz, self.decay_s) if self.decay_s else None
            self._cache[key] = self._common(frequency_hz), tails
        return self._cache[key]

    def _common(self, frequency_hz: Real) -> Complex:
        """What every path shares: the antennas, free space at one metre, and the brick wall."""
        common = self._antennas(frequency_hz) * LIGHT_M_PER_S / (4 * np.pi * frequency_hz)
        return np.asarray(common * self.brick_wall.transmission(frequency_hz) if self.brick_wall else common)

    @staticmethod
    def _antennas(frequency_hz: Real) -> Complex:
        """Both antennas: a pass band whose gain rises with frequency, and a nanosecond of ringing."""
        delays_s, gains = np.array(_ANTENNA_RINGING).T
        pass_band = np.sqrt(frequency_hz / 5e9 / (1 + (1.5e9 / frequency_hz) ** 6))
        return np.asarray(pass_band * (phasors(frequency_hz, delays_s) @ gains))

    def _tails(self, frequency_hz: Real, decay_s: float) -> Complex:
        """Each direction's spectrum, shape (F, K), relative to free space at one metre.

        Room electromagnetics gives the power: 4 pi c / V exp(-tau / decay) for each second of delay.
        """
        (x0, y0), (x1, y1) = self.grid_corners_m
        corners = np.array([(x0, y0), (x0, y1), (x1, y0), (x1, y1)])
        direct_m = np.array([self._lengths_m(corner)[0] for corner in corners])
        # No echo may overtake the direct path anywhere on the grid.
        earliest_m = (direct_m + self._directions @ (corners - self.centre_m).T).max(axis=1)
        onset_s = earliest_m / LIGHT_M_PER_S + self.gap_s + 0.3e-9
        excess_s = np.arange(0, TAIL_DECAYS * decay_s, RAY_SPACING_S)
        density = 4 * np.pi * LIGHT_M_PER_S / math.prod(self.size_m)
        power = density * RAY_SPACING_S / DIRECTIONS * np.exp(-(excess_s[:, None] + onset_s) / decay_s)
        if self.diffuse_share is not None:
            distinct = np.sum((self._reflection**self._reflections / self._lengths_m(self.centre_m)) ** 2)
            power *= distinct * self.diffuse_share / (1 - self.diffuse_share) / power.sum()
        draws = np.random.default_rng([self.seed, 2]).standard_normal((*power.shape, 2))
        rays = draws.view(complex)[..., 0] * np.sqrt(power / 2)
        parts = np.array_split(frequency_hz, -(-len(frequency_hz) // 512))
        return np.concatenate([(phasors(part, excess_s) @ rays) * phasors(part, onset_s) for part in parts])

    def _past_sheet(self, position: Real, frequency_hz: Real) -> Complex | float:
        """Fresnel diffraction round both upright edges, relative to the free direct path."""
        if self.sheet is None:
            return 1.0
        from scipy.special import fresnel

        sheet_y = self.centre_m[1] + self.sheet.distance_m

        def crossing_x(start: Real) -> float:
            share = (sheet_y - start[1]) / (self.receiver_m[1] - start[1])
            return float(start[0] + share * (self.receiver_m[0] - start[0]))

        near_x = crossing_x(np.array([self.sheet.from_x_m, self.centre_m[1]]))
        field = np.zeros(len(frequency_hz), complex)
        for edge_x, inward in ((near_x, 1), (near_x + self.sheet.width_m, -1)):
            edge = (edge_x, sheet_y)
            detour_m = math.dist(position, edge) + math.dist(edge, self.receiver_m)
            detour_m = max(detour_m - math.dist(position, self.receiver_m), 0.0)
            side = math.copysign(2, inward * (crossing_x(position) - edge_x))
            sine, cosine = fresnel(side * np.sqrt(detour_m * frequency_hz / LIGHT_M_PER_S))
            field += (1 + 1j) / 2 * ((0.5 - cosine) - 1j * (0.5 - sine))
        return field
