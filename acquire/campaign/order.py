"""The order in which a grid's positions are visited."""

import random
from collections.abc import Iterable

import numpy as np

from analysis.core.sweeps import Index, Mask, Real

TOUR = 8


def serpentine(columns: int, rows: int) -> Index:
    indices = np.arange(columns * rows).reshape(rows, columns)
    indices[1::2] = indices[1::2, ::-1]
    return indices.ravel()


def nested(outer: Index, inner: Index) -> tuple[Index, Index]:
    """Both orders for a run through `inner` at each of `outer`. Every other run goes backwards, so none is undone."""
    runs = np.tile(inner, (len(outer), 1))
    runs[1::2] = runs[1::2, ::-1]
    return np.repeat(outer, len(inner)), runs.ravel()


def progressive(position_m: Real, regions: Iterable[Mask]) -> Index:
    """Every prefix is spread evenly over the grid, and holds each region in proportion.

    Each eight positions are then visited nearest first, which halves the positioner's travel.
    """
    membership = np.column_stack([np.zeros(len(position_m), bool), *regions])
    part_of = np.unique(membership, axis=0, return_inverse=True)[1].ravel()
    chance = random.Random(0)
    points = [(x, y, index) for index, (x, y) in enumerate(position_m.tolist())]
    parts = [_spread([points[i] for i in np.flatnonzero(part_of == part)], chance) for part in set(part_of)]
    turn = np.concatenate([(np.arange(len(part)) + 0.5) / len(part) for part in parts])
    order = np.concatenate(parts)[np.argsort(turn, kind="stable")].tolist()
    places = (position_m[:, 0] + 1j * position_m[:, 1]).tolist()
    toured, here = [], places[0]
    for start in range(0, len(order), TOUR):
        waiting = order[start : start + TOUR]
        while waiting:
            distances = [abs(places[index] - here) for index in waiting]
            toured.append(waiting.pop(distances.index(min(distances))))
            here = places[toured[-1]]
    return np.array(toured, np.intp)


def _spread(points: list[tuple[float, float, int]], chance: random.Random) -> list[int]:
    """Halve the longer side and take from the two halves in turn. Chance decides which half leads."""
    if len(points) == 1:
        return [points[0][2]]
    xs, ys, _ = zip(*points, strict=True)
    points.sort(key=None if max(xs) - min(xs) >= max(ys) - min(ys) else lambda point: point[1::-1])
    if chance.random() < 0.5:
        points.reverse()
    half = (len(points) + 1) // 2
    order = [0] * len(points)
    order[0::2], order[1::2] = _spread(points[:half], chance), _spread(points[half:], chance)
    return order
