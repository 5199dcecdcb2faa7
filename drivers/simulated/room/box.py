"""A box-shaped room with one link in it."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import Point
from drivers.simulated.room.horn import Horn, unit_vector
from drivers.simulated.room.images import CrossPolar, Mirrors, TruePath, image_cells, images_of
from drivers.simulated.room.movers import Mover
from drivers.simulated.room.obstacles import BrickWall, Sheet
from drivers.simulated.room.tail import DIRECTIONS, TAIL_DECAYS, TailDirection, spread_directions, tail_spectra
from drivers.simulated.room.waves import LIGHT_M_PER_S, Complex, Real, phasors

CACHED_BYTES = 200e6
_OFF_CENTRE = (0.41, 0.37)  # where the link stands in the free floor, so that the walls' echoes differ in delay
_ANTENNA_RINGING = ((0.0, 1.0), (0.45e-9, 0.2), (0.85e-9, 0.07))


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
        The tail's fraction of the unblocked power at the grid's centre. By default it follows from the volume.
    blockage_db : float
        The loss of the direct path, and of those by floor and ceiling alone, in something that hides the other antenna.
    grid_heights_m : (float, float)
        The lowest and highest z of an upright grid.
    horn : Horn, optional
        The antenna that is turned.
    ideal_antennas : bool
        Isotropic antennas, in place of a pair whose gain rises with frequency and which rings for a nanosecond.
    ray_spacing_s : float
        Between the tail's rays. Its spectrum repeats after the inverse of this, so that must exceed the bandwidth.
    movers : tuple of Mover
        People and objects, which `channel` includes and `paths` does not.
    cross_polar : CrossPolar
        How much of one polarisation leaks into the other.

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
    blockage_db: float = 0.0
    grid_heights_m: tuple[float, float] = (0.0, 0.0)
    horn: Horn | None = None
    ideal_antennas: bool = False
    ray_spacing_s: float = 50e-12
    movers: tuple[Mover, ...] = ()
    cross_polar: CrossPolar = field(default_factory=CrossPolar)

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

    def channel(
        self,
        position_m: Point,
        frequency_hz: Real,
        z_m: float | None = None,
        pointing_deg: tuple[float, float] | None = None,
        time_s: Real | float = 0.0,
        other_offset_m: Point = (0.0, 0.0),
        pols: str | None = None,
    ) -> Complex:
        """The true S21 between the antennas' connectors, shape (F,).

        `z_m` is the height on an upright grid. With `pointing_deg` (azimuth, elevation), the antenna is the `horn`.
        `time_s` places the movers: one time, or one for each frequency. `other_offset_m` moves the other antenna by
        (x, y). `pols` is "VV", "VH", "HV" or "HH": this end's polarisation, and the other's.
        """
        common, tails = self._spectra(frequency_hz)
        position, up_m = np.array(position_m, float), 0.0 if z_m is None else z_m - sum(self.grid_heights_m) / 2
        offset = np.array([*other_offset_m, 0.0])
        images_m, receiver = self._images_m + self._mirroring * offset, self.receiver_m + offset[:2]
        to_paths: Complex | Real | float = 1.0
        to_tail: Complex | Real | float = 1.0
        if self.horn and pointing_deg is not None:
            boresight = unit_vector(*pointing_deg)
            phase_centre = np.append(position, up_m) + self.horn.offset_m * boresight
            position, up_m = phase_centre[:2], float(phase_centre[2])
            cosines = (images_m - phase_centre) @ boresight / self._lengths_m(position, up_m, images_m)
            to_paths = self.horn.field(frequency_hz, cosines)
            to_tail = self.horn.field(frequency_hz, np.column_stack(self._directions) @ boresight)

        if pols not in (None, "VV"):
            of_paths, of_tail = self._polarised(str(pols))
            to_paths, to_tail = to_paths * of_paths, to_tail * of_tail

        lengths_m = self._lengths_m(position, up_m, images_m)
        paths = phasors(frequency_hz, lengths_m / LIGHT_M_PER_S) / lengths_m * (to_paths * self._further_gains)
        total = paths[:, 0] * self._past_sheet(position, frequency_hz, receiver)
        if self.movers:
            total *= self._past_movers(position, receiver, frequency_hz, np.broadcast_to(time_s, len(frequency_hz)))
        for count in range(1, self._reflections[-1] + 1):
            first, stop = np.searchsorted(self._reflections, [count, count + 1])
            total += paths[:, first:stop].sum(axis=1) * self._reflection**count
        if tails is not None:
            level, upwards = self._directions
            advance_s = (level @ (position - self.centre_m) + upwards * up_m) / LIGHT_M_PER_S
            if offset.any():
                advance_s = advance_s + level[self._pairing] @ offset[:2] / LIGHT_M_PER_S
            advanced = phasors(frequency_hz, -advance_s)
            total += np.einsum("fk,fk->f", tails, advanced if isinstance(to_tail, float) else advanced * to_tail)
        return np.asarray(common * total)

    def paths(self, frequency_hz: Real) -> list[TruePath]:
        """The direct path and every mirror image, earliest first, with their powers over this band."""
        common, found = self._common(frequency_hz), []
        for image, range_m in enumerate(self._lengths_m(self.centre_m).tolist()):
            source, count = self._images_m[image].tolist(), int(self._reflections[image])
            x, y = source[:2] - self.centre_m
            back_x, back_y = -self._mirroring[image, :2] * (x, y)
            gain = self._reflection**count if count else self._past_sheet(self.centre_m, frequency_hz, self.receiver_m)
            power = np.mean(np.abs(common * gain * self._further_gains[image] / range_m) ** 2)
            found.append(
                TruePath(
                    delay_s=range_m / LIGHT_M_PER_S,
                    azimuth_deg=math.degrees(math.atan2(y, x)),
                    elevation_deg=math.degrees(math.asin(source[2] / range_m)),
                    range_m=range_m,
                    power_db=10 * math.log10(power),
                    reflections=count,
                    source_m=tuple(source),
                    other_azimuth_deg=math.degrees(math.atan2(back_y, back_x)),
                    cross_polar_ratio_db=-10 * math.log10(self.cross_polar.leak(self._reflections)[image]),
                )
            )
        return sorted(found, key=lambda path: path.delay_s)

    def tail(self, frequency_hz: Real) -> list[TailDirection]:
        """The diffuse tail by direction, with the powers that this seed drew in this band. Empty if anechoic."""
        common, tails = self._spectra(frequency_hz)
        if tails is None:
            return []
        level, upwards = self._directions
        azimuth_deg = np.degrees(np.arctan2(level[:, 1], level[:, 0]))
        power_db = 10 * np.log10(np.mean(np.abs(common[:, None] * tails) ** 2, axis=0))
        columns = np.c_[self._onsets_s, azimuth_deg, np.degrees(np.arcsin(upwards)), power_db]
        return [TailDirection(*row) for row in columns.tolist()]

    @property
    def _rise_m(self) -> float:
        """How far the receiver is above the grid."""
        return self.mirrors.heights_m[1] - self.mirrors.heights_m[0] if self.mirrors else 0.0

    @property
    def _reflection(self) -> float:
        return float(-(10 ** (self.wall_reflection_db / 20)))

    @cached_property
    def _cells(self) -> NDArray[np.intp]:
        return image_cells(self.mirrors) if self.decay_s else np.zeros((1, 3), np.intp)

    @cached_property
    def _reflections(self) -> NDArray[np.intp]:
        return np.asarray(np.abs(self._cells).sum(axis=1))

    @cached_property
    def _floor_gains(self) -> Real:
        """Of each image, for what floor and ceiling reflect less or more than walls."""
        if not self.mirrors or self.mirrors.floor_reflection_db is None:
            return np.ones(len(self._cells))
        more_db = self.mirrors.floor_reflection_db - self.wall_reflection_db
        return np.asarray(10 ** (more_db / 20 * np.abs(self._cells[:, 2])))

    @cached_property
    def _further_gains(self) -> Real:
        """Of each image, beyond its distance and a wall's gain for each reflection."""
        meets_no_wall = ~self._cells[:, :2].any(axis=1)
        return np.asarray(self._floor_gains * 10 ** (-self.blockage_db / 20 * meets_no_wall))

    @cached_property
    def _images_m(self) -> Real:
        floor_m = -self.mirrors.heights_m[0] if self.mirrors else 0.0
        receiver, corner = np.append(self.receiver_m, self._rise_m), np.append(self.walls_m[0], floor_m)
        return images_of(receiver, self._cells, corner, np.array(self.size_m))

    def _lengths_m(self, position: Real, up_m: float = 0.0, images_m: Real | None = None) -> Real:
        images_m = self._images_m if images_m is None else images_m
        return np.asarray(np.hypot(np.hypot(*(images_m[:, :2] - position).T), images_m[:, 2] - up_m))

    @cached_property
    def _mirroring(self) -> Real:
        """-1 along each axis on which an image moves against the other antenna, and else 1."""
        return np.asarray(1.0 - 2 * (self._cells % 2))

    @cached_property
    def _pairing(self) -> NDArray[np.intp]:
        """For each of the tail's directions, the one in which it leaves the other antenna. The two are unrelated."""
        return np.random.default_rng([self.seed, 4]).permutation(DIRECTIONS)

    def _polarised(self, pols: str) -> tuple[Complex, Complex]:
        """The factor of each image, and of each direction of the tail, over that between two V antennas."""
        rng = np.random.default_rng([self.seed, 5, ("VH", "HV", "HH").index(pols)])
        of_tail, of_paths = (np.exp(2j * np.pi * rng.random(count)) for count in (DIRECTIONS, len(self._cells)))
        if pols == "HH":
            return np.where(self._reflections, of_paths, 1.0), of_tail
        leak = self.cross_polar.leak(self._reflections)
        return np.sqrt(leak) * of_paths, 10 ** (-self.cross_polar.tail_db / 20) * of_tail

    @cached_property
    def _directions(self) -> tuple[Real, Real]:
        return spread_directions(self.seed)

    @cached_property
    def _onsets_s(self) -> Real:
        """When the tail starts in each direction. No echo may overtake the direct path anywhere on the grid."""
        (x0, y0), (x1, y1) = self.grid_corners_m
        corners = np.array([(x0, y0), (x0, y1), (x1, y0), (x1, y1)])
        level, upwards = self._directions
        along_floor_m = level @ (corners - self.centre_m).T
        half_height_m = (self.grid_heights_m[1] - self.grid_heights_m[0]) / 2
        earliest_m = [
            [self._lengths_m(corner, up_m)[0] for corner in corners] + along_floor_m + upwards[:, None] * up_m
            for up_m in (-half_height_m, half_height_m)
        ]
        return np.asarray(np.max(earliest_m, axis=(0, 2)) / LIGHT_M_PER_S + self.gap_s + 0.3e-9)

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
        antennas = np.ones(len(frequency_hz), complex) if self.ideal_antennas else self._antennas(frequency_hz)
        common = antennas * LIGHT_M_PER_S / (4 * np.pi * frequency_hz)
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
        onset_s, excess_s = self._onsets_s, np.arange(0, TAIL_DECAYS * decay_s, self.ray_spacing_s)
        density = 4 * np.pi * LIGHT_M_PER_S / math.prod(self.size_m)
        power = density * self.ray_spacing_s / DIRECTIONS * np.exp(-(excess_s[:, None] + onset_s) / decay_s)
        if self.diffuse_share is not None:
            unblocked = self._reflection**self._reflections * self._floor_gains / self._lengths_m(self.centre_m)
            power *= np.sum(unblocked**2) * self.diffuse_share / (1 - self.diffuse_share) / power.sum()
        return tail_spectra(frequency_hz, onset_s, excess_s, power, self.seed)

    def _past_movers(self, position: Real, receiver: Real, frequency_hz: Real, time_s: Real) -> Complex:
        shadow = math.prod(mover.shadow(position, receiver, time_s) for mover in self.movers)
        echoes = sum(mover.echo(position, receiver, frequency_hz, time_s) for mover in self.movers)
        return np.asarray(shadow * (1 + echoes))

    def _past_sheet(self, position: Real, frequency_hz: Real, receiver: Real) -> Complex | float:
        return self.sheet.diffraction(position, self.centre_m, receiver, frequency_hz) if self.sheet else 1.0
