"""Which of the candidate walls are real. docs/walls.md states these rules for the user.

Every level echo implies a wall, but most come off a small object or off several surfaces in turn.

1. Of the sets of walls in which none hides another, take the one that explains most: each later path counts one, and
   so does each sign of a wall (see `Evidence`).
2. Keep a wall of that set if it has two signs, its echo cannot be a double bounce, and it explains at least as many
   later paths as there are doubts about it.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import permutations
from typing import Literal

import numpy as np

from analysis.multipath.geometry.images import Images
from analysis.multipath.geometry.mirrors import POWER_ERROR_DB, VAGUEST, LevelImages, Prediction
from analysis.sweeps import Complex, Index, Mask, Real

FAINTEST_DB = -25.0  # a reflection coefficient; no building material reflects less
STRONG_DB = -13.0  # masonry and glass reflect more than this, and two bounces off them less
BOUNCE_DB = -6.0  # a bounce off anything but metal costs at least this
LARGE_M2 = 5.0  # a radar cross-section; people and furniture have about 1
SQUARE_WITHIN = math.radians(1.0)  # as builders leave it
NEAREST_RADII = 0.5  # of the array: a nearer wall would cut through it
FEWEST_SIGNS = 2

Wavefront = Literal["mirror", "scatterer", "undecided"]


@dataclass(frozen=True)
class Evidence:
    """What speaks for a wall, and against it.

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
    rival_paths : tuple of int
        The echoes about as strong as its own, or stronger, that no wall explains. They reveal unseen faces, off which
        its own echo may have come.
    missing_paths : int
        The double bounces off it and another wall that should have been found, and were not.
    """

    reflection_db: float
    cross_section_m2: float
    wavefront: Wavefront
    is_square: bool
    later_paths: tuple[int, ...] = ()
    rival_paths: tuple[int, ...] = ()
    missing_paths: int = 0

    @property
    def doubts(self) -> int:
        return len(self.rival_paths) + self.missing_paths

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
    is_candidate = (level.reflection_db > FAINTEST_DB) & (level.normal_error < VAGUEST)
    is_candidate &= level.distance_m > NEAREST_RADII * images.array_radius_m
    candidates = [int(wall) for wall in np.argsort(-level.reflection_db) if wall and is_candidate[wall]]
    walls = _best_set(images, level, candidates)
    if not len(walls):
        return {}
    prediction = Prediction.of(level, walls)
    explained = prediction.explained()
    is_rival = ~explained
    is_rival[[0, *walls]] = False
    standing = walls[~explained[walls]]  # the others' echoes are multiple bounces off these
    missing = [
        pair
        for pair in permutations(standing.tolist(), 2)
        if level.should_be_found(*pair, standing) and not prediction.off(*pair).any()
    ]
    supported = {}
    for wall in standing.tolist():
        is_later = explained & ~prediction.explained(without=wall)
        is_as_strong = level.reflection_db > level.reflection_db[wall] - POWER_ERROR_DB
        evidence = replace(
            _evidence(images, level, wall, walls),
            later_paths=tuple(level.path[is_later].tolist()),
            rival_paths=tuple(level.path[is_rival & is_as_strong].tolist()),
            missing_paths=sum(wall in pair for pair in missing),
        )
        # Any echo may go on to meet another wall, but only a real mirror reflects another wall's echo.
        is_mirror = any((prediction.off(other, wall) & is_later).any() for other in walls)
        is_single = is_mirror or not _may_be_double(level, wall, walls, evidence.is_square)
        if evidence.signs >= FEWEST_SIGNS and is_single and _outweighs_its_doubts(level, wall, evidence):
            supported[wall] = evidence
    return supported


def _outweighs_its_doubts(level: LevelImages, wall: int, evidence: Evidence) -> bool:
    """A double bounce follows a stronger echo. So a square wall whose echo follows none needs no later paths."""
    is_strongest_yet = evidence.reflection_db >= level.reflection_db[1:wall].max(initial=-np.inf)
    return len(evidence.later_paths) >= evidence.doubts or bool(evidence.is_square and is_strongest_yet)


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


def _evidence(images: Images, level: LevelImages, wall: int, walls: Index) -> Evidence:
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
    return Evidence(float(level.reflection_db[wall]), float(area_m2), wavefront, bool(is_square))


def _are_square(turn: Complex, error: Real) -> Mask:
    """Whether these turns, as unit complex numbers, are whole right angles."""
    return np.asarray(np.abs(np.angle(turn**4)) / 4 < np.hypot(error, SQUARE_WITHIN))


def _may_be_double(level: LevelImages, wall: int, walls: Index, is_square: bool) -> bool:
    """Whether the echo may come off another wall and then off a face whose own first echo is blocked or faint."""
    others = walls[walls < wall]
    image, earlier = level.place[wall], level.place[others]
    normal = (image - earlier) / np.abs(image - earlier)  # of that unseen face
    distance_m = ((image + earlier) / normal).real / 2
    is_outside = (distance_m > 0) & (distance_m > (level.place[0] / normal).real)
    is_weaker = level.reflection_db[wall] < level.reflection_db[others] + BOUNCE_DB
    if is_square:
        is_opposite = np.abs(np.angle(-level.normal[others] / level.normal[wall])) < 2 * VAGUEST
        return bool((is_outside & is_opposite & is_weaker).any())
    aside_m = np.hypot(level.aside_m[wall], level.aside_m[others])
    error = np.hypot(aside_m / np.abs(image - earlier), level.normal_error[others])
    return bool((is_outside & (is_weaker | _are_square(normal / level.normal[others], error))).any())
