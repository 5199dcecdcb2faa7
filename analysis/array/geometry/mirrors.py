"""The image method run backwards: candidate walls, and the paths that a set of them explains.

A wall mirrors the source s to its first image i, so it is the perpendicular bisector between them:

    normal n = (i - s) / |i - s|,    distance d = Re((i + s) conj(n)) / 2,    p -> p + 2 (d - Re(p conj(n))) n

Walls stand square on the array's plane, so they keep an image's height above it. Only paths whose images are level
with the source take part.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from analysis.array.geometry.images import SLACK, Images
from analysis.core.rows import Complex, Index, Mask, Real

MOST_BOUNCES = 3  # later images are too weak and too vaguely placed to match anything but by chance
LENGTH_ERROR_M = 0.02  # the echoes of layered walls peak this much behind their faces
MATCH_WITHIN = 1.5  # half-widths, in range and heading together: 99 % of true matches
GAIN_MARGIN_DB = 6.0  # another bounce makes a path weaker, but the angles and the antennas' patterns differ
POWER_ERROR_DB = 3.0  # by about this much, a reflection changes with its angle
VAGUEST = math.radians(5.0)  # a half-width: a vaguer heading matches anything, and a vaguer wall is square to anything


def mirrored(point: Complex | complex, normal: Complex | complex, distance_m: Real | float) -> Complex:
    """The image of each point in the wall that lies `distance_m` along its unit `normal`."""
    return np.asarray(point + 2 * (distance_m - np.real(point / normal)) * normal)


@dataclass(frozen=True, eq=False)
class LevelImages:
    """The source and the images that are level with it, nearest first. `path` holds their indices among all paths.

    `aside_m` and `ahead_m` are the errors of `place`. `reflection_db` is the power over that of a direct path of the
    same length, which for one bounce is the wall's reflection coefficient. `faintest_db` is that of the weakest path
    that the search has found, were it 1 m long.
    """

    path: Index
    place: Complex
    aside_m: Real
    ahead_m: Real
    reflection_db: Real
    height_m: float
    faintest_db: float

    @classmethod
    def of(cls, images: Images, direct: int) -> Self:
        range_m, cosine, cosine_error = images.range_m, images.cosine, images.cosine_error
        height_m = range_m[direct] * math.sqrt(max(1 - cosine[direct] ** 2, 0.0))
        along_m = np.sqrt(np.maximum(range_m**2 - height_m**2, LENGTH_ERROR_M**2))
        # The height comes from the direct path's cosine: d(along) = R_0^2 cos_0 d(cos_0) / along.
        ahead_m = np.hypot(range_m[direct] * along_m[direct] * cosine_error[direct], range_m * LENGTH_ERROR_M) / along_m
        is_level = np.abs(range_m * cosine - along_m) < SLACK * np.hypot(range_m * cosine_error, ahead_m)
        later = np.flatnonzero(is_level & ~images.repeats().any(axis=1) & (range_m > range_m[direct]))
        path = np.append(direct, later)
        reflection_db = images.whole_power_db()[path] + 20 * np.log10(range_m[path])
        place, aside_m = images.heading * along_m, images.aside_error * range_m
        faintest_db = float(images.power_db.min() - reflection_db[0])
        reflection_db -= reflection_db[0]
        return cls(path, place[path], aside_m[path], ahead_m[path], reflection_db, height_m, faintest_db)

    @cached_property
    def normal(self) -> Complex:
        """Of the wall that each image implies. This and the next three mean nothing for the source itself."""
        return _Faces.between(self.place[0], self.place).normal

    @cached_property
    def distance_m(self) -> Real:
        return _Faces.between(self.place[0], self.place).distance_m

    @cached_property
    def normal_error(self) -> Real:
        """In radians: the errors of the image and the source across the line between them, over its length."""
        image, source = (np.exp(1j * np.angle(place)) / self.normal for place in (self.place, self.place[0]))
        across_m = np.hypot(
            np.hypot(self.aside_m * image.real, self.ahead_m * image.imag),
            np.hypot(self.aside_m[0] * source.real, self.ahead_m[0] * source.imag),
        )
        return np.asarray(across_m / np.maximum(np.abs(self.place - self.place[0]), 1e-9))

    @cached_property
    def bounce(self) -> Complex:
        """The point of reflection, where the line from the array to the image crosses the wall."""
        return np.asarray(self.place * self.distance_m / np.maximum((self.place / self.normal).real, 1e-9))

    @cached_property
    def conflicts(self) -> Mask:
        """(K, K): whether either wall's point of reflection lies behind the other wall."""
        behind = self.beyond_m(self.bounce[:, None]) > 0
        return np.asarray((behind | behind.T) & ~np.eye(len(self.place), dtype=bool))

    def beyond_m(self, point: complex | Complex, walls: Index | int | slice = slice(None)) -> Real:
        """How far a point lies behind these walls; negative in front of them."""
        return np.asarray((point / self.normal[walls]).real - self.distance_m[walls])

    def should_be_found(self, first: int, last: int, walls: Index) -> bool:
        """Whether a room of these walls has a path off `first` and then `last`, and the search would have found it."""
        once = self.place[first]
        if (ahead_m := -self.beyond_m(once, last)) <= 0:
            return False
        twice = once + 2 * ahead_m * self.normal[last]
        # Backwards from the array: towards the second image as far as the last wall, and then towards the first image.
        on_last = twice * self.distance_m[last] / (twice / self.normal[last]).real
        if (self.beyond_m(on_last, walls[walls != last]) > 0).any():
            return False
        short_m, over_m = -self.beyond_m(on_last, first), self.beyond_m(once, first)
        on_first = on_last + (once - on_last) * short_m / (short_m + over_m)
        if (self.beyond_m(on_first, walls[walls != first]) > 0).any():
            return False
        power_db = self.reflection_db[first] + self.reflection_db[last] - 20 * math.log10(abs(twice))
        return bool(power_db > self.faintest_db + POWER_ERROR_DB)


@dataclass(frozen=True, eq=False)
class Prediction:
    """The images of two and more bounces that some walls give, and the level images that they match.

    A wall is known by the index of its first image in `LevelImages`. Each row of `walls` (M, MOST_BOUNCES) lists one
    image's walls from the source on, padded with 0. `matches` is (M, K).
    """

    walls: Index
    matches: Mask

    @classmethod
    def of(cls, level: LevelImages, walls: Index) -> Self:
        source, *first = _with_errors(level, np.append(0, walls))
        faces = _Faces.between(source, np.array(first))
        sequence, place = np.pad(walls[:, None], ((0, 0), (0, MOST_BOUNCES - 1))), np.array(first)
        sequences, places = [], []
        for bounce in range(1, MOST_BOUNCES):
            image, wall, place = faces.mirror(place)
            sequence = sequence[image]
            sequence[:, bounce] = walls[wall]
            sequences.append(sequence)
            places.append(place)
        sequence = np.concatenate(sequences)
        is_later = np.arange(len(level.path)) > sequence.max(axis=1)[:, None]
        weakest_db = level.reflection_db[sequence].min(axis=1)
        return cls(sequence, _matches(level, np.concatenate(places), weakest_db) & is_later)

    def off(self, first: int, last: int) -> Mask:
        """(K,): the level images that come off these two walls in turn."""
        return np.asarray(self.matches[(self.walls == (first, last, 0)).all(axis=1)].any(axis=0))

    def explained(self, without: int | None = None) -> Mask:
        """(K,): the level images that the walls explain, or that they do without one of them."""
        return np.asarray(self.matches[(self.walls != without).all(axis=1)].any(axis=0))


def explained_by_unseen_face(level: LevelImages, walls: Index, before: int, echo: int) -> Mask:
    """(K,): the level images that would come off a face that mirrors the image `before` to the image `echo`.

    The face takes the place of that echo's own wall, among the other `walls`. Its first echo may well be blocked, but
    it would meet the walls in other paths.
    """
    images = np.unique([0, *walls, before, echo])
    at = dict(zip(images.tolist(), _with_errors(level, images), strict=True))
    objects, echoes = [*[0] * len(walls), before], [*walls, echo]
    faces = _Faces.between(np.array([at[k] for k in objects]), np.array([at[k] for k in echoes]))
    face_db = np.minimum(level.reflection_db[echoes] - level.reflection_db[objects], 0)

    # Paths start at the source, and at the earlier image if no wall gives it. That has had one bounce already.
    starts = [0] if before in walls else [0, before]
    place, weakest_db = np.array([at[k] for k in starts]), level.reflection_db[starts]
    bounces, is_off_face = np.arange(len(starts)), np.zeros(len(starts), bool)
    explained = np.zeros(len(level.path), bool)
    for _ in range(MOST_BOUNCES):
        image, face, place = faces.mirror(place)
        weakest_db, bounces = np.minimum(weakest_db[image], face_db[face]), bounces[image] + 1
        is_off_face = is_off_face[image] | (face == len(walls))
        counts = is_off_face & (bounces <= MOST_BOUNCES)
        explained |= _matches(level, place[counts], weakest_db[counts]).any(axis=0)
    return explained


@dataclass(frozen=True, eq=False)
class _Faces:
    """Plane mirrors, one in each row. Any further columns carry errors; see `_with_errors`."""

    normal: Complex
    distance_m: Real

    @classmethod
    def between(cls, points: Complex, images: Complex) -> Self:
        normal = np.exp(1j * np.angle(images - points))
        return cls(normal, ((images + points) / normal).real / 2)

    def mirror(self, place: Complex) -> tuple[Index, Index, Complex]:
        """Each place in every face that it lies in front of: the place's row, the face's row, and the image."""
        row, face = np.nonzero((place[:, None, 0] / self.normal[:, 0]).real < self.distance_m[:, 0])
        return row, face, mirrored(place[row], self.normal[face], self.distance_m[face])


def _matches(level: LevelImages, predicted: Complex, weakest_db: Real) -> Mask:
    """(M, K): whether a level image is a predicted one, whose weakest bounce reflects `weakest_db`."""
    is_weaker = level.reflection_db < weakest_db[:, None] + GAIN_MARGIN_DB
    is_sharp = level.aside_m < VAGUEST * np.abs(level.place)
    return np.asarray(_coincide(predicted, level) & is_weaker & is_sharp)


def _with_errors(level: LevelImages, images: Index) -> Complex:
    """(I, 1 + 2 I): these places, and then the same with each of their errors added in turn.

    Whatever is computed from the columns carries its errors along: they are its differences from the first column.
    """
    heading = np.exp(1j * np.angle(level.place[images]))
    errors = np.diag(heading * level.ahead_m[images]), np.diag(1j * heading * level.aside_m[images])
    return np.asarray(level.place[images, None] + np.hstack([np.zeros((len(images), 1)), *errors]))


def _coincide(predicted: Complex, level: LevelImages) -> Mask:
    """(M, K): whether an image, with its errors in the further columns, has a level image's range and heading."""
    ratio = np.log(predicted[:, 1:] / predicted[:, :1])  # its real part is a relative range, and the other an angle
    range_error, angle_error = (np.linalg.norm(part, axis=1)[:, None] for part in (ratio.real, ratio.imag))
    own, others = np.log(predicted[:, :1]), np.log(level.place)
    range_m = np.abs(level.place)
    in_range = (own.real - others.real) / np.hypot(range_error, level.ahead_m / range_m)
    in_angle = ((own.imag - others.imag + np.pi) % (2 * np.pi) - np.pi) / np.hypot(angle_error, level.aside_m / range_m)
    return np.asarray(in_range**2 + in_angle**2 < MATCH_WITHIN**2)
