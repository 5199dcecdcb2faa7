"""The positions as an antenna array: its shape, the tiles in which paths are sought, and what it cannot tell apart."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from analysis.multipath.search.waves import LIGHT_M_PER_S
from analysis.sweeps import Index, Real

Geometry = Literal["plane", "line", "none"]

THINNEST_WAVELENGTHS = 1 / 40  # an RMS extent under this turns a wave by less than 9 degrees: it counts as none
NEAREST_SOURCE_M = 2.0  # across a tile, a wave from this far is plane to a quarter of a wavelength
WIDEST_TILE = 16.0  # wavelengths: the directions to try grow with its square
MOST_TILES = 4  # a path that none of four spread tiles sees is seen by few positions
THIN_TILE = 0.1  # of the widest tile's width
FEWEST_IN_TILE = 24  # fewer have sidelobes that rival the main lobe
MOST_IN_TILE = 192  # a tile holds no more independent samples of the tail than this
MOST_DIRECTIONS = 8000  # bounds the search's time; it is reached by positions some five wavelengths apart
AMBIGUOUS_LOBE = 0.7  # of the main lobe's amplitude: noise or a second path can then tip the choice
SMALL_WAVELENGTHS = 1.0  # under this extent, one beam covers half the room


@dataclass(frozen=True, eq=False)
class Tile:
    """Some `rows` around `centre_m`, and the plane waves' `directions` (D, 2), half a beam apart, to try on them."""

    rows: Index
    centre_m: Real
    directions: Real


@dataclass(frozen=True, eq=False)
class Aperture:
    """`offset_m` (N, 2) from `centre_m`. `axes` (1 or 2, 2) are the unit vectors along which they spread."""

    centre_m: Real
    offset_m: Real
    axes: Real
    wavelength_m: float

    @property
    def geometry(self) -> Geometry:
        return "plane" if len(self.axes) == 2 else "line"

    @cached_property
    def radius_m(self) -> float:
        return float(np.hypot(*self.offset_m.T).max())

    @cached_property
    def patches(self) -> int:
        """How many squares of half a wavelength hold a position: about the tail's independent samples."""
        return len(np.unique(np.floor(self.offset_m / (self.wavelength_m / 2)), axis=0))

    @cached_property
    def sample(self) -> Index:
        """Rows enough to stand for all."""
        return drawn(np.arange(len(self.offset_m)), 2 * MOST_IN_TILE)

    @cached_property
    def tiles(self) -> list[Tile]:
        along_m = self.offset_m @ self.axes.T
        extent_m = np.ptp(along_m, axis=0)
        side_m = min(math.sqrt(2 * self.wavelength_m * NEAREST_SOURCE_M), WIDEST_TILE * self.wavelength_m)
        counts = np.ceil(extent_m / side_m).astype(int)
        bins = np.minimum((along_m - along_m.min(axis=0)) / extent_m * counts, counts - 1).astype(int)
        label = np.unique(np.ravel_multi_index(tuple(bins.T), counts), return_inverse=True)[1]
        wanted = int(np.clip(len(label) // FEWEST_IN_TILE, 1, min(MOST_TILES, label.max() + 1)))
        chosen = ((np.arange(wanted) + 0.5) / wanted * (label.max() + 1)).astype(int)
        tiles = [self._tile(np.flatnonzero(label == number)) for number in chosen]
        # One arm of an L sees only half of a direction, so it is searched only if no tile is better.
        widths_m = [_principal(self.offset_m[tile.rows])[1][len(self.axes) - 1] for tile in tiles]
        return [tile for tile, width_m in zip(tiles, widths_m, strict=True) if width_m >= THIN_TILE * max(widths_m)]

    def _tile(self, rows: Index) -> Tile:
        if len(rows) < FEWEST_IN_TILE:
            rows = np.argsort(np.hypot(*(self.offset_m - self.offset_m[rows].mean(axis=0)).T))[:FEWEST_IN_TILE]
        rows = drawn(rows, MOST_IN_TILE)
        return Tile(rows, self.offset_m[rows].mean(axis=0), self._directions(rows, 1.0))

    def _directions(self, rows: Index, radius: float) -> Real:
        """A lattice, half a beam wide, that covers the directions up to this length. Empty if they are too many."""
        axes, extent_m = (part[: len(self.axes)] for part in _principal(self.offset_m[rows]))
        steps = self.wavelength_m / 2 / np.maximum(extent_m, self.wavelength_m / 100)
        reach = np.floor(radius / steps + 0.5)
        if np.prod(2 * reach / radius + 1) > MOST_DIRECTIONS:
            return np.empty((0, 2))
        lattice = np.stack(np.meshgrid(*(np.arange(-n, n + 1) for n in reach)), axis=-1).reshape(-1, len(axes))
        nearest = np.maximum(np.abs(lattice) - 0.5, 0) * steps
        return np.asarray((lattice * steps)[np.linalg.norm(nearest, axis=1) <= radius] @ axes)

    def warnings(self, bandwidth_hz: float) -> list[str]:
        warnings = []
        extent_m = _principal(self.offset_m)[1][len(self.axes) - 1]
        if extent_m < SMALL_WAVELENGTHS * self.wavelength_m:
            where = " in their narrowest direction" if self.geometry == "plane" else ""
            warnings.append(
                f"The positions span only {extent_m / self.wavelength_m:.1f} wavelengths{where}, so directions are "
                "coarse or ambiguous, and paths at one delay merge. An aperture of "
                f"{2 * self.wavelength_m * 100:.2g} cm or more would tell them apart."
            )
        if (lobe := self._highest_grating_lobe(bandwidth_hz)) > AMBIGUOUS_LOBE:
            warnings.append(
                f"The spacing of the positions makes directions ambiguous: a wave fits a wrong direction with "
                f"{lobe**2:.0%} of its power. Space them by half a wavelength ({self.wavelength_m * 50:.2g} cm) or "
                "less, or unevenly, or measure a wider band."
            )
        return warnings

    def _highest_grating_lobe(self, bandwidth_hz: float) -> float:
        """The most that a tile's beam takes from a wave outside its main lobe, as a share of the amplitude."""
        rows = self.tiles[0].rows
        offset_m = self.offset_m[rows] - self.tiles[0].centre_m
        lattice = self._directions(rows, 2.0)
        lead_m = lattice @ offset_m.T
        outside = lead_m.std(axis=1) > self.wavelength_m / math.sqrt(12)  # a beam's width

        def pattern(lead_m: Real) -> Real:
            waves = np.sinc(bandwidth_hz * lead_m / LIGHT_M_PER_S) * np.exp(2j * np.pi * lead_m / self.wavelength_m)
            return np.asarray(np.abs(waves.mean(axis=-1)))

        if not outside.any():
            return 0.0
        from scipy.optimize import minimize

        highest = lattice[outside][pattern(lead_m[outside]).argmax()]
        top = minimize(lambda u: -pattern(offset_m @ u), highest, method="Nelder-Mead").x
        is_lobe = np.std(offset_m @ top) > self.wavelength_m / math.sqrt(12) and np.hypot(*top) <= 2
        return float(pattern(offset_m @ (top if is_lobe else highest)))


def aperture_of(position_m: Real, wavelength_m: float) -> tuple[Aperture | None, list[str]]:
    """The array that these positions (N, 2) form. Where they form none, warnings say why, unless it is plain."""
    known = np.isfinite(position_m)
    if known[:, 0].all() and not known[:, 1].any():  # a line that is given by x alone
        position_m = np.c_[position_m[:, 0], np.zeros(len(position_m))]
    elif not known.all():
        lacking = f"{(~known.all(axis=1)).sum()} of {len(known)} sweeps lack coordinates, so no directions are given."
        return None, [lacking] if known.any() else []
    centre_m = (position_m.min(axis=0) + position_m.max(axis=0)) / 2
    axes, extent_m = _principal(position_m)
    spread = extent_m / math.sqrt(12) > THINNEST_WAVELENGTHS * wavelength_m
    if not spread.any():
        return None, ["All sweeps come from one place, so no directions are given."] if len(position_m) > 1 else []
    if spread.all():
        axes = np.eye(2)
    else:
        axes = axes[:1] * np.sign(axes[0, 0] if abs(axes[0, 0]) > 1e-3 else axes[0, 1])
        centre_m = position_m.mean(axis=0) + (centre_m - position_m.mean(axis=0)) @ axes.T @ axes
    aperture = Aperture(centre_m, position_m - centre_m, axes, wavelength_m)
    if not all(len(tile.directions) for tile in aperture.tiles):
        return None, [
            f"The positions lie too far apart for waves of {wavelength_m * 100:.2g} cm, so directions would be "
            "ambiguous and none are given. Are the coordinates in the right unit?"
        ]
    return aperture, []


def drawn(rows: Index, count: int) -> Index:
    """At most `count` of the rows, always the same. Every n-th row of a grid would have grating lobes."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:count])


def _principal(position_m: Real) -> tuple[Real, Real]:
    """The principal axes, longest first, and along each the length of an even row with the same spread."""
    centred_m = position_m - position_m.mean(axis=0)
    variances, axes = np.linalg.eigh(centred_m.T @ centred_m / len(centred_m))
    return axes.T[::-1], np.sqrt(12 * np.maximum(variances[::-1], 0))
