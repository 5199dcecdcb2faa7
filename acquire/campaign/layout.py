"""The positions of one site: their coordinates, their order, and the time to get from one to the next."""

import random
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acquire.campaign.schema import Spec
from acquire.processing.regions import Region
from acquire.recording.manifest import Site
from acquire.recording.writer import Step
from analysis.core.sweeps import Index, Mask, Real

POSITIONER_M_PER_S = 0.05  # 3000 mm/min, usual for a belt drive
TURNTABLE_DEG_PER_S = 50.0  # the same 3000 units a minute, on a controller that counts degrees
RAMP_S = 0.5  # to reach either speed and brake again
BY_HAND_S = 20.0  # to walk over, set the antenna and step away


@dataclass(frozen=True, eq=False)
class Layout:
    """A position is a place of the positioner together with a pointing of the antenna.

    Its index counts the azimuth fastest, then the elevation, x, and y or z. `spread` asks for the progressive order.
    """

    spec: Spec
    regions: Mapping[str, Region]
    spread: bool = False

    def __len__(self) -> int:
        return len(self._columns["x"])

    @cached_property
    def position_m(self) -> Real:
        return np.column_stack([self._columns["x"], self._columns["y"]])

    @cached_property
    def coords(self) -> dict[str, Real]:
        """Each position's coordinates beside x and y."""
        return {name: values for name, values in self._columns.items() if name not in ("x", "y")}

    @cached_property
    def order(self) -> Index:
        """The indices in the order of measurement. A rotator that is turned by hand turns as seldom as it can."""
        grid, instruments = self.spec.grid, self.spec.instruments
        pointings = serpentine(*(axis.count if axis else 1 for axis in (grid.azimuth, grid.elevation)))
        places = serpentine(grid.x.count, grid.second.count)
        if self.spread:
            each = slice(None, None, len(pointings))
            masks = [region.contains(self.position_m[each]) for region in self.regions.values()]
            places = progressive(self._on_positioner_m[each], masks)
        if instruments.rotator and instruments.rotator.driver == "manual" and instruments.stage.driver != "manual":
            pointing, place = nested(pointings, places)
        else:
            place, pointing = nested(places, pointings)
        return place * len(pointings) + pointing

    def step(self, index: int, site: Site | None = None) -> Step:
        """The indices of a further site go on from those of the one before."""
        row = index % len(self)
        coords: dict[str, float | str] = {name: float(values[row]) for name, values in self.coords.items()}
        x, y = self.position_m[row].tolist()
        return Step("position", index, (x, y), coords=coords | (site.coords if site else {}))

    @property
    def stands_still(self) -> bool:
        """Whether there is no positioner, and no need for one: the antenna is only turned, carried, or left alone."""
        spec = self.spec
        varies = bool(spec.sites or self.coords or spec.repeat)
        return spec.instruments.stage.driver == "manual" and spec.grid.places == 1 and varies

    @cached_property
    def moving_s(self) -> float:
        """The mean time before a position's sweeps, in which the antenna moves, turns and settles."""
        stage, rotator = self.spec.instruments.stage, self.spec.instruments.rotator
        speed = stage.speed if stage.driver in ("isel", "marlin") else POSITIONER_M_PER_S
        total_s = 0.0 if self.stands_still else self._run_s(self._on_positioner_m, stage.driver, speed, stage.settle)
        if rotator:
            pointing_deg = np.column_stack([values for name, values in self.coords.items() if name.endswith("_deg")])
            total_s += self._run_s(pointing_deg, rotator.driver, TURNTABLE_DEG_PER_S, rotator.settle)
        return total_s / len(self)

    def _run_s(self, targets: Real, driver: str, speed: float, settle_s: float) -> float:
        """One machine's time for the whole site."""
        hops = np.linalg.norm(np.diff(targets[self.order], axis=0), axis=1)
        moves = np.count_nonzero(hops) + 1
        if driver == "manual":
            return float(moves * (BY_HAND_S + settle_s))
        return float(hops.sum() / speed + moves * (RAMP_S + settle_s))

    @cached_property
    def _on_positioner_m(self) -> Real:
        return np.column_stack([self._columns["x"], self._columns.get("z_m", self._columns["y"])])

    @cached_property
    def _columns(self) -> dict[str, Real]:
        axes = self.spec.grid.axes
        slowest_first = np.meshgrid(*(axis.values for axis in reversed(axes.values())), indexing="ij")
        return {name: values.ravel() for name, values in zip(axes, slowest_first[::-1], strict=True)}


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
