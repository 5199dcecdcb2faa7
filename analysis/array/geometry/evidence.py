"""Which of the candidate walls are real. docs/walls.md gives their outline and accuracy.

Every level echo implies a wall, but most come off a small object or off several surfaces in turn.

1. Of the sets of walls in which none hides another, take the one that explains most.
2. Give a wall of that set if its echo comes off a large face, and in a single bounce; see `Evidence`.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from typing import Literal

import numpy as np

from analysis.array.geometry.images import Images
from analysis.array.geometry.mirrors import POWER_ERROR_DB, VAGUEST, LevelImages, Prediction, explained_by_unseen_face
from analysis.core.rows import Index, Mask

FAINTEST_DB = -25.0  # a reflection coefficient; no building material reflects less
WALL_LIKE_DB = -12.0  # brick reflects -10 dB head on, and concrete and glass more; edges and small objects less
SQUARE_WITHIN = math.radians(1.0)  # as builders leave it
NEAREST_RADII = 0.5  # of the array: a nearer wall would cut through it
LEAST_SEEN = 0.5  # of the array: a wall's echo covers most of it

Wavefront = Literal["mirror", "scatterer", "undecided"]


@dataclass(frozen=True)
class Evidence:
    """What speaks for a wall, and against it. Paths are given by their indices.

    Attributes
    ----------
    reflection_db : float
        Its echo's power over that of a direct path of the same length.
    wavefront : {"mirror", "scatterer", "undecided"}
        A mirror keeps the wavefront's radius equal to the path's length; a scatterer starts a new wave.
    square_walls : int
        The other walls that are parallel or at right angles to it.
    later_paths : tuple of int
        The paths of two or three bounces that the walls explain only with this one.
    mirrored_walls : int
        The other walls whose first echo it reflects.
    paths_if_double : int or None
        The most later paths that are explained if its echo is an earlier one that has met an unseen face. None if no
        earlier echo is strong enough for that.
    rival_paths : tuple of int
        The echoes about as strong as its own, or stronger, that no wall explains.
    missing_paths : int
        The double bounces off it and another wall that should have been found, and were not.
    """

    reflection_db: float
    wavefront: Wavefront
    square_walls: int
    later_paths: tuple[int, ...]
    mirrored_walls: int
    paths_if_double: int | None
    rival_paths: tuple[int, ...]
    missing_paths: int

    @property
    def contrary_paths(self) -> int:
        """The paths that speak against it: those that it should explain and does not, and those that it should give."""
        return len(self.rival_paths) + self.missing_paths

    doubts = contrary_paths  # its name in release 1.2.0

    @property
    def is_large_face(self) -> bool:
        """It mirrors another wall's echo. Where no such path is missed, its own echo may show it instead."""
        closes_a_box = self.square_walls >= 3
        is_like_a_walls = self.wavefront != "scatterer" and (self.reflection_db > WALL_LIKE_DB or closes_a_box)
        return self.mirrored_walls > 0 or (is_like_a_walls and not self.missing_paths)

    @property
    def is_single_bounce(self) -> bool:
        """With n later paths explained as a single bounce, and m as a double one: n >= m, and two of these hold.

        1. n > m.
        2. It is square to two other walls.
        3. n is at least the number of `contrary_paths`.
        """
        as_single = len(self.later_paths)
        as_double = -math.inf if self.paths_if_double is None else self.paths_if_double
        signs = as_single > as_double, self.square_walls >= 2, as_single >= self.contrary_paths
        return as_single >= as_double and sum(signs) >= 2

    def in_words(self) -> str:
        count = len(self.later_paths)
        words = f"reflects {self.reflection_db:z.0f} dB and explains {count or 'no'} later path{'s' * (count != 1)}"
        return words + (f" (a double bounce would explain {self.paths_if_double})" if self.paths_if_double else "")


def supported_walls(images: Images, level: LevelImages) -> dict[int, Evidence]:
    """Each wall's evidence, by the index of its first image in `level`."""
    chosen = _best_set(images, level, _candidates(images, level))
    evidence = _evidence(images, level, chosen) if len(chosen) else {}
    return {
        wall: its
        for wall, its in evidence.items()
        if images.seen_share[level.path[wall]] > LEAST_SEEN and its.is_large_face and its.is_single_bounce
    }


def _candidates(images: Images, level: LevelImages) -> list[int]:
    """The images that may be a wall's first, strongest first. For the image i and the source s, at the ranges R:

    reflection coefficient      P_i R_i^2 / (P_s R_s^2) > `FAINTEST_DB`
    error of the wall's normal  (error of i - s across itself) / |i - s| < `VAGUEST`
    distance of the wall        (|i|^2 - |s|^2) / (2 |i - s|) > `NEAREST_RADII` times the array's radius
    """
    reflects = level.reflection_db > FAINTEST_DB
    has_a_normal = level.normal_error < VAGUEST
    clears_the_array = level.distance_m > NEAREST_RADII * images.array_radius_m
    is_candidate = reflects & has_a_normal & clears_the_array
    return [int(image) for image in np.argsort(-level.reflection_db) if image and is_candidate[image]]


def _evidence(images: Images, level: LevelImages, chosen: Index) -> dict[int, Evidence]:
    prediction = Prediction.of(level, chosen)
    explained = prediction.explained()
    walls = chosen[~explained[chosen]]  # the others' echoes are multiple bounces off these
    is_other_echo = ~np.isin(np.arange(len(level.path)), [0, *walls])
    missing = [
        pair
        for pair in permutations(walls.tolist(), 2)
        if level.should_be_found(*pair, walls) and not prediction.off(*pair).any()
    ]

    def evidence_for(wall: int) -> Evidence:
        others, own_db = walls[walls != wall], float(level.reflection_db[wall])
        is_open = is_other_echo & ~prediction.explained(without=wall)  # what the other walls leave to be explained
        is_as_strong = level.reflection_db > own_db - POWER_ERROR_DB
        is_later, is_rival = is_open & explained, is_open & ~explained & is_as_strong
        if_double = [
            int(np.delete(is_open & explained_by_unseen_face(level, others, before, wall), before).sum())
            for before in range(1, wall)
            if is_as_strong[before]  # another bounce makes no echo stronger
        ]
        return Evidence(
            reflection_db=own_db,
            wavefront=_wavefront(images, level, wall),
            square_walls=int(_are_square(level, wall, others).sum()),
            later_paths=tuple(level.path[is_later].tolist()),
            mirrored_walls=sum(bool((prediction.off(other, wall) & is_later).any()) for other in others),
            paths_if_double=max(if_double, default=None),
            rival_paths=tuple(level.path[is_rival].tolist()),
            missing_paths=sum(wall in pair for pair in missing),
        )

    return {wall: evidence_for(wall) for wall in walls.tolist()}


def _best_set(images: Images, level: LevelImages, candidates: list[int]) -> Index:
    """A local search: try each candidate in place of those that it conflicts with, until none improves the set.

        score = later paths explained + sum over the walls of ([strong] + [mirror] - [scatterer] + [square to another])

    Each bracket is 1 or 0. A wall whose own echo the others explain adds nothing.
    """
    points = {"mirror": 1, "undecided": 0, "scatterer": -1}
    alone = {w: int(level.reflection_db[w] > WALL_LIKE_DB) + points[_wavefront(images, level, w)] for w in candidates}

    @cache
    def score(chosen: frozenset[int]) -> float:
        walls = np.array(sorted(chosen))
        explained = Prediction.of(level, walls).explained()
        own = sum(alone[w] + _are_square(level, w, walls[walls != w]).any() for w in chosen if not explained[w])
        return float(explained.sum() + own + level.reflection_db[walls].mean() / 1000)  # the stronger wins a tie

    best, best_score, has_improved = frozenset[int](), -math.inf, True
    while has_improved:
        has_improved = False
        for candidate in candidates:
            trial = frozenset([candidate, *(wall for wall in best if not level.conflicts[wall, candidate])])
            if score(trial) > best_score:
                best, best_score, has_improved = trial, score(trial), True
    return np.array(sorted(best), np.intp)


def _wavefront(images: Images, level: LevelImages, wall: int) -> Wavefront:
    """Whether the echo's radius is its whole length, or only its last leg, from the point of reflection."""
    path = level.path[wall]
    range_m = float(images.range_m[path])
    last_leg_m = range_m * abs(level.bounce[wall] / level.place[wall])
    from_mirror, from_scatterer = np.abs(images.curvature_per_m[path] - 1 / np.array([range_m, last_leg_m]))
    if min(max(from_mirror, from_scatterer), 1 / last_leg_m - 1 / range_m) < images.bent_curvature_error()[path]:
        return "undecided"
    return "mirror" if from_mirror < from_scatterer else "scatterer"


def _are_square(level: LevelImages, wall: int, others: Index) -> Mask:
    """Whether each of the others is turned against this wall by whole right angles."""
    error = np.hypot(np.hypot(level.normal_error[wall], level.normal_error[others]), SQUARE_WITHIN)
    return np.asarray(np.abs(np.angle((level.normal[others] / level.normal[wall]) ** 4)) / 4 < error)
