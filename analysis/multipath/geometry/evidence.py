"""Which of the candidate walls are real. docs/walls.md states these rules for the user.

Every level echo implies a wall, but most come off a small object or off several surfaces in turn.

1. Of the sets of walls in which none hides another, take the one that explains most: each later path counts one, and
   so does each sign of a wall (see `Evidence`).
2. Keep a wall of that set if it has two signs, and its echo has bounced only once. That is nearly sure if the wall
   also mirrors another wall's echo, and is otherwise accepted only if nothing suggests a double bounce.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from analysis.multipath.geometry.images import Images
from analysis.multipath.geometry.mirrors import LevelImages, Prediction
from analysis.sweeps import Complex, Index, Mask, Real

FAINTEST_DB = -25.0  # a reflection coefficient; no building material reflects less
STRONG_DB = -13.0  # masonry and glass reflect more than this, and two bounces off them less
BOUNCE_DB = -6.0  # a bounce off anything but metal costs at least this
LARGE_M2 = 5.0  # a radar cross-section; people and furniture have about 1
SQUARE_WITHIN = math.radians(1.0)  # as builders leave it
VAGUEST_NORMAL = math.radians(5.0)  # a half-width; a vaguer wall is square to anything
NEAREST_RADII = 0.5  # of the array: a nearer wall would cut through it
FEWEST_SIGNS = 2

Wavefront = Literal["mirror", "scatterer", "undecided"]


@dataclass(frozen=True)
class Evidence:
    """What speaks for a wall.

    Attributes
    ----------
    reflection_db : float
        Its echo's power over that of a direct path of the same length.
    cross_section_m2 : float
        The radar cross-section that a small object would need to give that echo.
    wavefront : {"mirror", "scatterer", "undecided"}
        A mirror keeps the wavefront's radius equal to the path's length; a scatterer starts a new wave.
    is_square : bool
        Whether it is parallel or at right angles to another wall.
    later_paths : tuple of int
        The paths of two or three bounces that the walls explain only with this one.
    """

    reflection_db: float
    cross_section_m2: float
    wavefront: Wavefront
    is_square: bool
    later_paths: tuple[int, ...] = ()

    @property
    def signs(self) -> int:
        by_wavefront = {"mirror": 1, "undecided": 0, "scatterer": -1}[self.wavefront]
        by_strength = (self.reflection_db > STRONG_DB) + (self.cross_section_m2 > LARGE_M2)
        return by_strength + by_wavefront + self.is_square + min(len(self.later_paths), FEWEST_SIGNS)

    def in_words(self) -> str:
        count = len(self.later_paths)
        parts = [f"reflects {self.reflection_db:z.0f} dB", f"explains {count or 'no'} later path{'s' * (count != 1)}"]
        parts += ["is square to another wall"] * self.is_square
        parts += [f"has a {self.wavefront}'s wavefront"] * (self.wavefront != "undecided")
        return ", ".join(parts)


def supported_walls(images: Images, level: LevelImages) -> dict[int, Evidence]:
    """Each wall's evidence, by the index of its first image in `level`."""
    is_candidate = (level.reflection_db > FAINTEST_DB) & (level.normal_error < VAGUEST_NORMAL)
    is_candidate &= level.distance_m > NEAREST_RADII * images.array_radius_m
    candidates = [int(wall) for wall in np.argsort(-level.reflection_db) if wall and is_candidate[wall]]
    walls = _best_set(images, level, candidates)
    if not len(walls):
        return {}
    prediction, supported = Prediction.of(level, walls), {}
    explained = prediction.explained()
    for wall in walls.tolist():
        by_others = prediction.explained(without=wall)
        evidence = _evidence(images, level, wall, walls, tuple(level.path[explained & ~by_others].tolist()))
        if (
            evidence.signs >= FEWEST_SIGNS
            and not by_others[wall]
            and _is_single(level, wall, walls, evidence, prediction)
        ):
            supported[wall] = evidence
    return supported


def _is_single(level: LevelImages, wall: int, walls: Index, evidence: Evidence, prediction: Prediction) -> bool:
    """Whether the wall's echo can be trusted to have bounced only once."""
    later, explained = len(evidence.later_paths), prediction.explained()
    if evidence.reflection_db < STRONG_DB < level.reflection_db[1:wall].max(initial=-np.inf) and later <= FEWEST_SIGNS:
        return False  # it is as weak as a double bounce, and so few paths may match by chance
    if _mirrors_another_echo(wall, prediction):
        return True
    # Strong echoes that no wall explains reveal unseen faces, and this echo may come off those too.
    is_strange = ~explained & (level.reflection_db > evidence.reflection_db + BOUNCE_DB)
    is_strange[[0, *walls]] = False
    # Only later paths tie an oblique wall to the room. Where there are none at all, the best reflector may do.
    is_best = not explained.any() and evidence.reflection_db == level.reflection_db[1:].max()
    if is_strange[:wall].sum() > later or not (evidence.is_square or later >= FEWEST_SIGNS or is_best):
        return False
    return not _may_be_double(level, wall, walls, evidence, may_be_metal=bool(is_strange.sum() > later))


def _best_set(images: Images, level: LevelImages, candidates: list[int]) -> Index:
    """A local search: try each candidate in place of those that it conflicts with, until none improves the set."""

    @cache
    def score(chosen: frozenset[int]) -> float:
        walls = np.array(sorted(chosen))
        explained = Prediction.of(level, walls).explained()
        signs = sum(_evidence(images, level, wall, walls).signs for wall in chosen if not explained[wall])
        return float(explained.sum() + signs + level.reflection_db[walls].mean() / 1000)  # the stronger wins a tie

    best, best_score, has_improved = frozenset[int](), 0.0, True
    while has_improved:
        has_improved = False
        for candidate in candidates:
            trial = frozenset([candidate, *(wall for wall in best if not level.conflicts[wall, candidate])])
            if score(trial) > best_score:
                best, best_score, has_improved = trial, score(trial), True
    return np.array(sorted(best), np.intp)


def _evidence(images: Images, level: LevelImages, wall: int, walls: Index, later: tuple[int, ...] = ()) -> Evidence:
    path = level.path[wall]
    range_m = float(images.range_m[path])
    last_leg_m = range_m * abs(level.bounce[wall] / level.place[wall])
    # The bistatic radar equation over Friis': sigma = 4 pi (d_1 d_2 / (d_1 + d_2))^2 |reflection|^2.
    area_m2 = 4 * math.pi * (last_leg_m * (1 - last_leg_m / range_m)) ** 2 * 10 ** (level.reflection_db[wall] / 10)
    from_mirror, from_scatterer = np.abs(images.curvature_per_m[path] - 1 / np.array([range_m, last_leg_m]))
    wavefront: Wavefront = "mirror" if from_mirror < from_scatterer else "scatterer"
    if min(max(from_mirror, from_scatterer), 1 / last_leg_m - 1 / range_m) < images.bent_curvature_error()[path]:
        wavefront = "undecided"
    others = walls[walls != wall]
    error = np.hypot(level.normal_error[wall], level.normal_error[others])
    is_square = _are_square(level.normal[others] / level.normal[wall], error).any()
    return Evidence(float(level.reflection_db[wall]), float(area_m2), wavefront, bool(is_square), later)


def _are_square(turn: Complex, error: Real) -> Mask:
    """Whether these turns, as unit complex numbers, are whole right angles."""
    return np.asarray(np.abs(np.angle(turn**4)) / 4 < np.hypot(error, SQUARE_WITHIN))


def _mirrors_another_echo(wall: int, prediction: Prediction) -> bool:
    """Whether a path comes off another wall and then off this one. Only a real mirror does that.

    The reverse order proves nothing, as any echo may go on to meet another wall. At a right angle the orders coincide.
    """
    is_double = prediction.walls[:, 2] == 0
    last, first = (prediction.matches[is_double & (prediction.walls[:, at] == wall)].any(axis=0) for at in (1, 0))
    return bool((last & ~first & ~prediction.explained(without=wall)).any())


def _may_be_double(level: LevelImages, wall: int, walls: Index, evidence: Evidence, may_be_metal: bool) -> bool:
    """Whether the echo may come off another wall and then off a face whose own first echo is blocked or faint.

    That face would weaken it, unless it `may_be_metal`.
    """
    others = walls[walls < wall]
    image, earlier = level.place[wall], level.place[others]
    normal = (image - earlier) / np.abs(image - earlier)  # of that unseen face
    distance_m = ((image + earlier) / normal).real / 2
    is_outside = (distance_m > 0) & (distance_m > (level.place[0] / normal).real)
    is_weaker = level.reflection_db[wall] < level.reflection_db[others] + BOUNCE_DB
    if evidence.is_square:
        is_opposite = np.abs(np.angle(-level.normal[others] / level.normal[wall])) < 2 * VAGUEST_NORMAL
        return bool((is_outside & is_opposite & (is_weaker | may_be_metal)).any())
    aside_m = np.hypot(level.aside_m[wall], level.aside_m[others])
    error = np.hypot(aside_m / np.abs(image - earlier), level.normal_error[others])
    return bool((is_outside & (is_weaker | _are_square(normal / level.normal[others], error))).any())
