"""Which of the candidate walls are real. docs/walls.md states these rules for the user.

Every level echo implies a wall, but most come off a small object or off several surfaces in turn.

1. Of the sets of walls in which none hides another, take the one that explains most.
2. Give a wall of that set if it has most of the eleven signs of a real one; see `Evidence.signs`.

No sign is proof, and a real wall may lack any one. The signs were chosen on ray-traced rooms, and then tried on others.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from typing import Literal

import numpy as np

from analysis.multipath.geometry.images import Images
from analysis.multipath.geometry.mirrors import POWER_ERROR_DB, VAGUEST, LevelImages, Prediction
from analysis.sweeps import Index, Mask

FAINTEST_DB = -25.0  # a reflection coefficient; no building material reflects less
STRONG_DB = -10.0  # masonry and glass reflect more than this, and two bounces off them less
BOUNCE_DB = 6.0  # a bounce off anything but metal costs at least this
SQUARE_WITHIN = math.radians(1.0)  # as builders leave it
NEAREST_RADII = 0.5  # of the array: a nearer wall would cut through it
MANY_PATHS = 4  # an echo that is no wall's can go on to meet each of three other walls
FEWEST_SIGNS = 6  # most of the eleven

Wavefront = Literal["mirror", "scatterer", "undecided"]


@dataclass(frozen=True)
class Evidence:
    """What speaks for a wall, and against it. Paths are given by their indices.

    Attributes
    ----------
    reflection_db : float
        Its echo's power over that of a direct path of the same length.
    over_earlier_db : float or None
        That over the highest `reflection_db` of the earlier echoes, if there are any. A double bounce follows the
        echo off its first face, and is weaker.
    wavefront : {"mirror", "scatterer", "undecided"}
        A mirror keeps the wavefront's radius equal to the path's length; a scatterer starts a new wave.
    square_walls : int
        The other walls that are parallel or at right angles to it.
    later_paths : tuple of int
        The paths of two or three bounces that the walls explain only with this one.
    mirrored_walls : int
        The other walls whose first echo it reflects.
    mirrored_in_order : int
        Those of them that are not at right angles to it. At a right angle, both orders of the bounces give one image.
    rival_paths : tuple of int
        The echoes about as strong as its own, or stronger, that no wall explains. They reveal unseen faces, off which
        its own echo may have come.
    missing_paths : int
        The double bounces off it and another wall that should have been found, and were not.
    hiding_paths : tuple of int
        The earlier echoes that no wall explains, and whose own wall could not stand together with this one.
    """

    reflection_db: float
    over_earlier_db: float | None
    wavefront: Wavefront
    square_walls: int
    later_paths: tuple[int, ...]
    mirrored_walls: int
    mirrored_in_order: int
    rival_paths: tuple[int, ...]
    missing_paths: int
    hiding_paths: tuple[int, ...]

    @property
    def doubts(self) -> int:
        return len(self.rival_paths) + self.missing_paths

    @property
    def signs(self) -> dict[str, bool]:
        """Each sign of a real wall, and whether this one has it."""
        over_earlier_db = math.inf if self.over_earlier_db is None else self.over_earlier_db
        closes_a_plain_box = self.square_walls >= 3 and not self.doubts
        return {
            "strong": self.reflection_db > STRONG_DB or closes_a_plain_box,
            "no scatterer": self.wavefront != "scatterer",
            "not outdone": over_earlier_db > -BOUNCE_DB,
            "strongest yet": over_earlier_db > POWER_ERROR_DB,
            "in the open": len(self.hiding_paths) <= 1,
            "square": self.square_walls >= 2,
            "mirrors": self.mirrored_walls > 0,
            "mirrors in order": self.mirrored_in_order > 0,
            "explains many": len(self.later_paths) >= MANY_PATHS,
            "meets doubts": len(self.later_paths) >= self.doubts,
            "outweighs doubts": len(self.later_paths) >= self.doubts + MANY_PATHS,
        }

    def in_words(self) -> str:
        count, signs = len(self.later_paths), self.signs
        return (
            f"reflects {self.reflection_db:z.0f} dB, explains {count or 'no'} later path{'s' * (count != 1)}, "
            f"and has {sum(signs.values())} of the {len(signs)} signs of a wall"
        )


def supported_walls(images: Images, level: LevelImages) -> dict[int, Evidence]:
    """Each wall's evidence, by the index of its first image in `level`."""
    is_candidate = (level.reflection_db > FAINTEST_DB) & (level.normal_error < VAGUEST)
    is_candidate &= level.distance_m > NEAREST_RADII * images.array_radius_m
    is_candidate[0] = False  # the source
    chosen = _best_set(images, level, [int(wall) for wall in np.argsort(-level.reflection_db) if is_candidate[wall]])
    if not len(chosen):
        return {}
    prediction = Prediction.of(level, chosen)
    explained = prediction.explained()
    is_rival = ~explained
    is_rival[[0, *chosen]] = False
    walls = chosen[~explained[chosen]]  # the others' echoes are multiple bounces off these
    missing = [
        pair
        for pair in permutations(walls.tolist(), 2)
        if level.should_be_found(*pair, walls) and not prediction.off(*pair).any()
    ]

    def paths(mask: Mask) -> tuple[int, ...]:
        return tuple(level.path[mask].tolist())

    def evidence_for(wall: int) -> Evidence:
        others, own_db = walls[walls != wall], float(level.reflection_db[wall])
        is_later = explained & ~prediction.explained(without=wall)
        is_earlier = np.arange(len(level.path)) < wall
        is_mirrored = np.array([(prediction.off(other, wall) & is_later).any() for other in others], bool)
        is_square = _are_square(level, wall, others)
        is_at_right_angles = is_square & (np.abs((level.normal[others] / level.normal[wall]).real) < 0.5)
        return Evidence(
            reflection_db=own_db,
            over_earlier_db=own_db - float(level.reflection_db[1:wall].max()) if wall > 1 else None,
            wavefront=_wavefront(images, level, wall),
            square_walls=int(is_square.sum()),
            later_paths=paths(is_later),
            mirrored_walls=int(is_mirrored.sum()),
            mirrored_in_order=int((is_mirrored & ~is_at_right_angles).sum()),
            rival_paths=paths(is_rival & (level.reflection_db > own_db - POWER_ERROR_DB)),
            missing_paths=sum(wall in pair for pair in missing),
            hiding_paths=paths(is_rival & is_candidate & is_earlier & level.conflicts[wall]),
        )

    evidence = {wall: evidence_for(wall) for wall in walls.tolist()}
    return {wall: its for wall, its in evidence.items() if sum(its.signs.values()) >= FEWEST_SIGNS}


def _best_set(images: Images, level: LevelImages, candidates: list[int]) -> Index:
    """A local search: try each candidate in place of those that it conflicts with, until none improves the set.

    Each later path that the set explains counts one. So does each wall that is strong, has a mirror's wavefront, or is
    square to another; a scatterer's wavefront counts against it.
    """
    points = {"mirror": 1, "undecided": 0, "scatterer": -1}
    alone = {w: int(level.reflection_db[w] > STRONG_DB) + points[_wavefront(images, level, w)] for w in candidates}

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
