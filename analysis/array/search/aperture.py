"""The positions as an antenna array: its shape, the tiles in which paths are sought, and what it cannot tell apart."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np
from scipy import linalg

from analysis.array.search.waves import Track, Wave
from analysis.core.coordinates import grouped_rows
from analysis.core.errors import AnalysisError
from analysis.core.rows import Complex, Index, Mask, Real
from analysis.diagnostics.catalogue import paths as catalogue

UP = np.array([0.0, 0.0, 1.0])
OTHERS = "other antenna's "  # before "positions", in a sentence

THINNEST_WAVELENGTHS = 1 / 40  # an RMS extent under this turns a wave by less than 9 degrees: it counts as none
THICKEST_WAVELENGTHS = 1 / 12  # an RMS thickness under this, 30 degrees, is the roughness of a plane
NEAR_SOURCE_WAVELENGTHS = 100 / 3  # 2 m at 5 GHz: few sources are nearer
TILE_WAVELENGTHS = math.sqrt(2 * NEAR_SOURCE_WAVELENGTHS)  # across it, that wave is plane to a quarter of a wavelength
MOST_TILES = 4  # a path that none of four spread tiles sees is seen by few positions
THIN_TILE = 0.1  # of the widest tile's width
FEWEST_IN_TILE = 24  # fewer have sidelobes that rival the main lobe
ENOUGH_ROWS = 192  # a tile holds no more independent samples of the tail, and so many stand for any array
MOST_DIRECTIONS = 8000  # bounds the search's time; it is reached by positions some five wavelengths apart
# With two ends, every direction is tried with every other. So the lattice is wider, which loses 0.3 dB more along each
# of its axes, and the tile shrinks until the pairs are this few. It never has more than the second number.
JOINT_STEP_BEAMS = 0.6
FEW_JOINT_DIRECTIONS, MOST_JOINT_DIRECTIONS = 4000, 30_000
SAME_PLACE_WAVELENGTHS = 1e-3


@dataclass(frozen=True, eq=False)
class Tile:
    """Some `rows` around `centre_m`, and the plane waves' `directions` to try: (D, 2), or (D, 4) at two ends."""

    rows: Index
    centre_m: Real
    directions: Real


@dataclass(frozen=True, eq=False)
class Aperture:
    """The virtual array, in the two coordinates of its own plane: x and y, or a horizontal one and the height.

    The positions lie `offset_m` (N, 2) from `centre_m`, and spread along the unit vectors `axes` (1 or 2, 2).
    The rows of `frame` (3, 3) are the plane's two axes and its normal, in the room's x, y and z. The plane lies
    `normal_m` along that normal from the room's origin.

    Where the second antenna moves too, `other` is its array, with the same rows. Where the sweeps differ in
    polarisation, `link` (N,) numbers each one's pair of `pol` and `other_pol` among the `links`.
    """

    centre_m: Real
    offset_m: Real
    axes: Real
    wavelength_m: float
    frame: Real = field(default_factory=lambda: np.eye(3))
    normal_m: float = 0.0
    other: "Aperture | None" = None
    link: Index | None = None
    links: tuple[tuple[str, str], ...] = ()

    @property
    def geometry(self) -> Literal["plane", "line"]:
        return "plane" if len(self.axes) == 2 else "line"

    @property
    def orientation(self) -> Literal["level", "upright", "tilted"]:
        return "level" if self.frame[2, 2] == 1 else "upright" if self.frame[2, 2] == 0 else "tilted"

    @property
    def is_level(self) -> bool:
        return self.orientation == "level"

    @property
    def origin_m(self) -> Real:
        """The middle, in the room's x, y and z."""
        return self.in_room_m(np.zeros(2))

    @property
    def line_direction(self) -> Real:
        """A line's rising direction in the room: x and y, and z unless it is level."""
        return np.asarray(self.axes[0] @ self.frame[:2])[: 2 if self.is_level else 3]

    def in_room_m(self, offset_m: Real) -> Real:
        return np.asarray((offset_m + self.centre_m) @ self.frame[:2] + self.normal_m * self.frame[2])

    def angles_deg(self, direction: Real) -> tuple[Real, Real]:
        """The room's azimuth and elevation of directions (..., 2) in the plane, on the side of its normal."""
        direction = direction / np.maximum(np.linalg.norm(direction, axis=-1, keepdims=True), 1)
        outwards = np.sqrt(np.maximum(1 - np.sum(direction**2, axis=-1, keepdims=True), 0))
        x, y, z = (direction @ self.frame[:2] + outwards * self.frame[2] + 0.0).T
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

    def direction_of(self, azimuth_deg: Real, elevation_deg: float) -> Real:
        """The directions (D, 2) in the plane that these angles of the room have."""
        azimuth, elevation = np.radians(azimuth_deg), math.radians(elevation_deg)
        level = np.c_[np.cos(azimuth), np.sin(azimuth), np.zeros(len(azimuth))]
        return np.asarray((level * math.cos(elevation) + UP * math.sin(elevation)) @ self.frame[:2].T)

    def notes(self, whose: str = "") -> list[str]:
        """How to read the angles, where the positions are not a level plane."""
        notes = self.other.notes(OTHERS) if self.other else []
        if self.geometry == "line":
            direction = ", ".join(f"{part + 0.0:.2f}" for part in self.line_direction.round(2))
            return [
                f"The {whose}positions form a line, so the azimuth is the angle to its direction ({direction}).",
                *notes,
            ]
        if self.is_level:
            return notes
        note = (
            "The {}positions form {} plane, which cannot tell its two sides apart. Each path is given on the side "
            "towards ({:.2f}, {:.2f}, {:.2f}), and may be the mirror image of that."
        )
        kind = "an upright" if self.orientation == "upright" else "a tilted"
        return [note.format(whose, kind, *self.frame[2].round(2) + 0.0), *notes]

    @property
    def loose_curvature_per_m(self) -> float:
        """That of a near source: the standard deviation of the weak prior on any curvature."""
        return 1 / (NEAR_SOURCE_WAVELENGTHS * self.wavelength_m)

    @property
    def ends(self) -> "list[Aperture]":
        """Each end as an array by itself."""
        return [replace(self, other=None, link=None, links=()), *([self.other] if self.other else [])]

    @property
    def link_count(self) -> int:
        return max(len(self.links), 1)

    @cached_property
    def pairs_m(self) -> Real:
        """The offsets at all ends that move: (N, 2) or (N, 4)."""
        return np.c_[self.offset_m, self.other.offset_m] if self.other else self.offset_m

    @cached_property
    def basis(self) -> Real:
        """Its rows are the changes of `Wave.shape` that the positions can tell."""
        blocks = [self.axes, 1.0, *([self.other.axes, 1.0, np.kron(self.axes, self.other.axes)] if self.other else [])]
        return np.asarray(linalg.block_diag(*blocks))

    @cached_property
    def is_direction(self) -> Mask:
        """For each row of `basis`. The others are curvatures and couplings."""
        return np.asarray(np.abs(self.basis) @ np.isin(np.arange(self.basis.shape[1]), (0, 1, 3, 4)) > 0)

    def front(self, wave: Wave, rows: Index | slice = slice(None)) -> tuple[Real, Real | Complex]:
        """The wave's delay in these rows, and its amplitude relative to its gain, with each row's polarisation."""
        delay_s, amplitude = wave.front(self.pairs_m[rows])
        if self.link is None or not wave.link_gains:
            return delay_s, amplitude
        return delay_s, amplitude * np.array(wave.link_gains)[self.link[rows]]

    def track(self, wave: Wave) -> Track:
        delay_s, amplitude = self.front(wave)
        return Track(delay_s, np.asarray(wave.gain * amplitude), wave.taps)

    def take(self, rows: Index) -> "Aperture":
        """Some rows, about the same middle."""
        other, link = self.other and self.other.take(rows), None if self.link is None else self.link[rows]
        return replace(self, offset_m=self.offset_m[rows], other=other, link=link)

    def about(self, centre_m: Real) -> "Aperture":
        """With the offsets counted from this one of `pairs_m`."""
        return replace(self, offset_m=self.offset_m - centre_m[:2], other=self.other and self.other.about(centre_m[2:]))

    def by_link(self, rows: Index) -> list[Index]:
        return [rows] if self.link is None else [rows[some] for some in grouped_rows([self.link[rows]])]

    def same_places(self, offset_m: Real) -> list[Index]:
        """The rows that share these offsets (N, K) and their polarisation."""
        places = np.round(offset_m / (SAME_PLACE_WAVELENGTHS * self.wavelength_m)) + 0.0
        return grouped_rows([*places.T, np.zeros(len(places)) if self.link is None else self.link])

    @cached_property
    def one_view(self) -> Index:
        """The most rows in which only the first antenna moves."""
        return max(self.same_places(self.pairs_m[:, 2:]), key=len)

    @cached_property
    def radius_m(self) -> float:
        return float(np.hypot(*self.offset_m.T).max())

    @property
    def crossing_m(self) -> float:
        """The most by which a path is longer or shorter in any sweep than between the middles."""
        return self.radius_m + (self.other.radius_m if self.other else 0.0)

    @cached_property
    def patches(self) -> int:
        """How many squares of half a wavelength hold a position: about the tail's independent samples."""
        return len(np.unique(np.floor(self.pairs_m / (self.wavelength_m / 2)), axis=0))

    @cached_property
    def sample(self) -> Index:
        """Rows enough to stand for all."""
        return drawn(np.arange(len(self.offset_m)), 2 * ENOUGH_ROWS)

    @cached_property
    def distinct(self) -> Index:
        """The rows without the repeats, which add nothing to a beam's shape."""
        places = np.round(self.pairs_m / (SAME_PLACE_WAVELENGTHS * self.wavelength_m)) + 0.0
        return np.sort(np.unique(places if self.link is None else np.c_[places, self.link], True, axis=0)[1])

    @cached_property
    def tiles(self) -> list[Tile]:
        if self.other:
            return [self._joint_tile()]
        along_m = self.offset_m[self.distinct] @ self.axes.T
        extent_m = np.ptp(along_m, axis=0)
        counts = np.ceil(extent_m / (TILE_WAVELENGTHS * self.wavelength_m)).astype(int)
        bins = np.minimum((along_m - along_m.min(axis=0)) / extent_m * counts, counts - 1).astype(int)
        label = np.unique(np.ravel_multi_index(tuple(bins.T), counts), return_inverse=True)[1]
        wanted = int(np.clip(len(label) // self.link_count // FEWEST_IN_TILE, 1, min(MOST_TILES, label.max() + 1)))
        chosen = ((np.arange(wanted) + 0.5) / wanted * (label.max() + 1)).astype(int)
        tiles = [self._tile(self.distinct[label == number]) for number in chosen]
        # One arm of an L sees only half of a direction, so it is searched only if no tile is better.
        widths_m = [self.width_m(tile.rows) for tile in tiles]
        return [tile for tile, width_m in zip(tiles, widths_m, strict=True) if width_m >= THIN_TILE * max(widths_m)]

    def width_m(self, rows: Index | slice = slice(None)) -> float:
        """The length of a line of these positions, or a plane's extent where it is narrowest."""
        return float(principal_axes(self.offset_m[rows])[1][len(self.axes) - 1])

    @cached_property
    def core(self) -> Tile:
        """The positions nearest to the middle, across which even a near source gives a plane wave."""
        offset_m = self.offset_m[self.distinct]
        middle_m = offset_m[np.hypot(*offset_m.T).argmin()]
        return self._tile(self.distinct[np.hypot(*(offset_m - middle_m).T) <= self.wavelength_m])

    def _tile(self, rows: Index) -> Tile:
        if len(rows) < (fewest := FEWEST_IN_TILE * self.link_count):
            distance_m = np.hypot(*(self.offset_m[self.distinct] - self.offset_m[rows].mean(axis=0)).T)
            rows = self.distinct[np.argsort(distance_m)[:fewest]]
        rows = drawn(rows, ENOUGH_ROWS * self.link_count)
        return Tile(rows, self.offset_m[rows].mean(axis=0), self.directions(rows, 1.0))

    def _joint_tile(self) -> Tile:
        """Of the places around the middle pair at each end, those with the most rows whose directions are few."""
        pairs_m, ends = self.pairs_m[self.distinct], self.ends
        distance_m = np.linalg.norm(
            (pairs_m - pairs_m[np.linalg.norm(pairs_m, axis=1).argmin()]).reshape(-1, 2, 2), axis=2
        )
        radii_m = np.quantile(distance_m, 2 ** -np.arange(0, 5.5, 0.5), axis=0, method="higher")
        radii_m = np.minimum(radii_m, TILE_WAVELENGTHS * self.wavelength_m / math.sqrt(2))
        fewest, choices = min(FEWEST_IN_TILE * self.link_count, len(pairs_m)), []
        for reach_m in product(*map(np.unique, radii_m.T)):
            rows = self.distinct[(distance_m <= reach_m).all(axis=1)]
            lattices = [end.directions(rows, 1.0, JOINT_STEP_BEAMS) for end in ends]
            if len(rows) >= fewest and 0 < (count := len(lattices[0]) * len(lattices[1])) <= MOST_JOINT_DIRECTIONS:
                choices.append(((max(count, FEW_JOINT_DIRECTIONS), -len(rows)), rows, lattices))
        if not choices:
            return Tile(self.distinct, pairs_m.mean(axis=0), np.empty((0, 4)))
        _, rows, (first, second) = min(choices, key=lambda choice: choice[0])
        rows = drawn(rows, ENOUGH_ROWS * self.link_count)
        directions = np.c_[np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))]
        return Tile(rows, self.pairs_m[rows].mean(axis=0), directions)

    def directions(self, rows: Index, radius: float, step_beams: float = 0.5) -> Real:
        """A lattice that covers the first end's directions up to this length. Empty if they are too many."""
        axes, extent_m = (part[: len(self.axes)] for part in principal_axes(self.offset_m[rows]))
        steps = self.wavelength_m * step_beams / np.maximum(extent_m, self.wavelength_m / 100)
        reach = np.floor(radius / steps + 0.5)
        if np.prod(2 * reach / radius + 1) > MOST_DIRECTIONS:
            return np.empty((0, 2))
        lattice = np.stack(np.meshgrid(*(np.arange(-n, n + 1) for n in reach)), axis=-1).reshape(-1, len(axes))
        nearest = np.maximum(np.abs(lattice) - 0.5, 0) * steps
        return np.asarray((lattice * steps)[np.linalg.norm(nearest, axis=1) <= radius] @ axes)


def both_ends(first: Aperture, other: Aperture) -> tuple[Aperture | None, list[str]]:
    """The array of pairs. Each end must also move in ways that the other does not, or only u + v can be told."""
    along_m = np.c_[first.offset_m @ first.axes.T, other.offset_m @ other.axes.T]
    if len(_spread_axes(along_m, first.wavelength_m)) < along_m.shape[1]:
        return None, [catalogue.ENDS_MOVE_TOGETHER()]
    aperture = replace(first, other=other)
    if not len(aperture.tiles[0].directions):
        return None, [catalogue.TOO_FAR_APART(wavelength_cm=first.wavelength_m * 100)]
    return aperture, []


def aperture_of(position_m: Real, wavelength_m: float) -> tuple[Aperture | None, list[str]]:
    """The array that these positions (N, 3) form. Where they form none, warnings say why, unless it is plain."""
    known = np.isfinite(position_m)
    given = [values[is_known] for values, is_known in zip(position_m.T, known.T, strict=True)]
    # A coordinate that is never given, or never differs, is the same for all sweeps.
    lacking = ~known[:, [len(np.unique(values)) > 1 for values in given]].all(axis=1)
    if lacking.any():
        return None, [
            catalogue.MISSING_COORDINATES(count=lacking.sum(), total=len(known), rows=np.flatnonzero(lacking))
        ]
    if not known.any():
        return None, []
    position_m = np.where(known, position_m, [values[0] if len(values) else 0.0 for values in given])
    frame = _frame(position_m, wavelength_m)
    plane_m, normal_m = position_m @ frame[:2].T, float(np.mean(position_m @ frame[2]))
    centre_m = (plane_m.min(axis=0) + plane_m.max(axis=0)) / 2
    axes = _spread_axes(plane_m, wavelength_m)
    if not len(axes):
        return None, [catalogue.ONE_PLACE()] if len(plane_m) > 1 else []
    if len(axes) == 2:
        axes = np.eye(2)
    else:
        axes = axes * np.sign(axes[0, 0] if abs(axes[0, 0]) > 1e-3 else axes[0, 1])
        centre_m = plane_m.mean(axis=0) + (centre_m - plane_m.mean(axis=0)) @ axes.T @ axes
    aperture = Aperture(centre_m, plane_m - centre_m, axes, wavelength_m, frame, normal_m)
    if not all(len(tile.directions) for tile in aperture.tiles):
        return None, [catalogue.TOO_FAR_APART(wavelength_cm=wavelength_m * 100)]
    if (rough_m := np.std(position_m @ frame[2])) > THINNEST_WAVELENGTHS * wavelength_m:
        return aperture, [catalogue.OFF_A_PLANE(rms_mm=rough_m * 1e3)]
    return aperture, []


def _frame(position_m: Real, wavelength_m: float) -> Real:
    """The rows of `Aperture.frame` for these positions (N, 3)."""
    axes, height_m = _spread_axes(position_m, wavelength_m), position_m[:, 2].std()
    if len(axes) == 3 and np.std(position_m @ axes[2]) > THICKEST_WAVELENGTHS * wavelength_m:
        x, y, z = np.ptp(position_m, axis=0) * 100
        raise AnalysisError(
            f"the positions fill a volume of {x:.3g} x {y:.3g} x {z:.3g} cm, and the search for paths models only a "
            "plane or a line. Choose one plane, for example with --select z_m=HEIGHT"
        )
    if height_m <= THICKEST_WAVELENGTHS * wavelength_m or not len(axes):
        return np.eye(3)
    # A line that is not level is given the upright plane that holds it.
    normal = np.cross(axes[0], axes[1] if len(axes) > 1 else UP)
    if abs(normal[2]) * height_m <= THINNEST_WAVELENGTHS * wavelength_m:
        normal[2] = 0.0
    normal = normal / np.linalg.norm(normal) if np.linalg.norm(normal) > 1e-9 else np.array([0.0, 1.0, 0.0])
    along_x = abs(normal[1]) >= abs(normal[0])  # the plane runs more along x than along y
    normal *= np.sign(normal[2] or normal[int(along_x)])
    horizontal = np.cross(UP, normal) / np.linalg.norm(np.cross(UP, normal))
    upwards = np.cross(normal, horizontal)
    horizontal, upwards = horizontal * np.sign(horizontal[int(not along_x)]), upwards * np.sign(upwards[2])
    return np.array([horizontal + 0.0, upwards + 0.0, normal + 0.0])  # without negative zeros


def _spread_axes(position_m: Real, wavelength_m: float) -> Real:
    """The principal axes along which the positions are spread enough to turn a wave."""
    axes, extent_m = principal_axes(position_m)
    return np.asarray(axes[extent_m / math.sqrt(12) > THINNEST_WAVELENGTHS * wavelength_m])


def drawn(rows: Index, count: int) -> Index:
    """At most `count` of the rows, always the same. Every n-th row of a grid would have grating lobes."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:count])


def principal_axes(position_m: Real) -> tuple[Real, Real]:
    """The principal axes, longest first, and along each the length of an even row with the same spread."""
    centred_m = position_m - position_m.mean(axis=0)
    variances, axes = np.linalg.eigh(centred_m.T @ centred_m / len(centred_m))
    return axes.T[::-1], np.sqrt(12 * np.maximum(variances[::-1], 0))
