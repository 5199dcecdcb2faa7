"""How alike neighbouring positions are, and how to split or thin a grid because of it.

Where coordinates are unknown, sweeps are taken to lie on a line in the order given.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.core.rows import Index, Real

COMPARED = 160  # positions that are compared with all others; more change the curve by under 0.01
DELAYS = 200  # draws of the field, likewise
BINS = 48  # of a quarter of the spacing each, so twelve spacings are looked at
UNCORRELATED = 0.05  # about the scatter of the estimate
TESTABLE = 0.15  # with less, the test of fit keeps its level


@dataclass(frozen=True, eq=False)
class Correlation:
    """The correlation of power against distance, and the number of independent positions it leaves.

    `dilution` is below 1 where places hold several unrelated sweeps, as of two rooms on one grid. Only that fraction
    of a sweep's neighbours are its own.
    """

    distance_m: Real
    power: Real
    effective_positions: float
    has_coordinates: bool
    dilution: float = 1.0

    @property
    def testing_distance(self) -> float:
        """Positions further apart than this are independent enough for a test of fit."""
        alike = _reach(self.distance_m, self.power, TESTABLE * self.dilution)
        if alike == 0:
            return -1.0
        return float(self.distance_m[alike - 1 : alike + 1].mean())

    def as_dict(self) -> dict[str, Any]:
        shown = len(self.power) if self.has_coordinates else 0
        return {
            "distance_m": self.distance_m[:shown].tolist(),
            "power_correlation": self.power[:shown].tolist(),
            "effective_positions": self.effective_positions,
        }


def _reach(distance: Real, correlation: Real, least: float) -> int:
    """How many of the nearest distances are correlated. Unrelated sweeps at one place say nothing of its neighbours."""
    unlike = np.append(correlation, 0.0) < least
    if len(distance) > 1 and distance[0] == 0 and not unlike[1]:
        unlike[0] = False
    return int(unlike.argmax())


def places(position_m: Real) -> Real:
    if np.isfinite(position_m).all():
        return position_m
    return np.column_stack([np.arange(len(position_m)), np.zeros(len(position_m))])


def spatial_correlation(power: Real, position_m: Real, floor: float = 0.0, link: Index | None = None) -> Correlation:
    """From powers (N, T): each delay whose mean is above `floor` is one more draw of the field.

    With `link` (N,), the curve compares only sweeps with the same number: those of one polarisation, or of one place of
    the other antenna. All pairs still count for the independent positions.
    """
    count, known = len(power), bool(np.isfinite(position_m).all())
    delays = np.flatnonzero(power.mean(axis=0) > floor)
    field = power[:, delays[:: max(len(delays) // DELAYS, 1)]]
    if count < 4 or field.shape[1] < 8:
        return Correlation(np.zeros(0), np.zeros(0), float(count), known)
    field = field / field.mean(axis=0) - 1
    field /= np.maximum(field.std(axis=0), 1e-12)
    field -= field.mean(axis=1, keepdims=True)  # a position's overall gain is large-scale, not fading
    field /= np.maximum(np.linalg.norm(field, axis=1, keepdims=True), 1e-12)
    compared = np.sort(np.random.default_rng(0).permutation(count)[:COMPARED])
    at = places(position_m)
    distance = np.hypot(at[compared, 0, None] - at[:, 0], at[compared, 1, None] - at[:, 1])
    others = compared[:, None] != np.arange(count)
    nearest = np.where(distance > 0, distance, np.inf).min(axis=1)
    width = float(np.median(nearest)) / 4 if np.isfinite(nearest).all() else 1.0
    near = others & (distance < BINS * width)
    bins = np.maximum(np.rint(distance[near] / width).astype(np.intp), distance[near] > 0)  # 0 holds repeats alone
    pairs = np.bincount(bins)
    filled = pairs > 0
    mean_distance = np.bincount(bins, distance[near])[filled] / pairs[filled]
    observed = np.bincount(bins, (field[compared] @ field.T)[near])[filled] / pairs[filled]
    neighbours = pairs[filled] / len(compared)
    repeats = neighbours[0] if len(neighbours) and mean_distance[0] == 0 else 0.0
    dilution = float((1 + repeats * max(observed[0], 0.0)) / (1 + repeats)) if repeats else 1.0
    reach = _reach(mean_distance, observed, UNCORRELATED * dilution)
    # Taking off the grid's mean lowers every correlation by about 1 / effective; solve for that.
    total = 1 + observed[:reach] @ neighbours[:reach]
    effective = float(np.clip((count + total - 1 - neighbours[:reach].sum()) / total, 1, count))
    if link is not None and (alike := (link[compared, None] == link)[near]).any() and not alike.all():
        pairs, dilution = np.bincount(bins[alike]), 1.0
        mean_distance, observed = (
            np.bincount(bins[alike], values[near][alike])[pairs > 0] / pairs[pairs > 0]
            for values in (distance, field[compared] @ field.T)
        )
    return Correlation(mean_distance, observed + (1 - observed) / effective, effective, known, dilution)


def thinned(position_m: Real, distance: float) -> Index:
    """Positions that are all more than `distance` apart."""
    at = places(position_m)
    if distance < 0:
        return np.arange(len(at))
    free = np.ones(len(at), bool)
    chosen = []
    for row in np.lexsort(at.T):
        if free[row]:
            chosen.append(row)
            free &= (at[:, 0] - at[row, 0]) ** 2 + (at[:, 1] - at[row, 1]) ** 2 > distance**2
    return np.array(chosen)


def blocks(position_m: Real, count: int) -> list[Index]:
    """Split the positions into `count` compact patches of equal size."""
    at = places(position_m)

    def split(rows: Index, parts: int) -> list[Index]:
        if parts == 1:
            return [rows]
        along = int(np.ptp(at[rows], axis=0).argmax())
        rows = rows[np.lexsort((at[rows, 1 - along], at[rows, along]))]
        cut = len(rows) * (parts // 2) // parts
        return split(rows[:cut], parts // 2) + split(rows[cut:], parts - parts // 2)

    return split(np.arange(len(at)), count)
