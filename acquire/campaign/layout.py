"""The positions of one site: their coordinates, their order, and the time to get from one to the next."""

import itertools
import random
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.campaign.instrument_schema import StageSection
from acquire.campaign.schema import Spec
from acquire.processing.regions import Region
from acquire.recording.manifest import Site
from acquire.recording.writer import Step
from analysis.core.rows import Index, Mask, Real

POSITIONER_M_PER_S = 0.05  # 3000 mm/min, usual for a belt drive
TURNTABLE_DEG_PER_S = 50.0  # the same 3000 units a minute, on a controller that counts degrees
RAMP_S = 0.5  # to reach either speed and brake again
BY_HAND_S = 20.0  # to walk over, set the antenna and step away


@dataclass(frozen=True, eq=False)
class Layout:
    """A position is a place of each positioner, a pointing of the antenna, and an element at each end.

    Its index counts the S-parameter fastest, then polarisations and ports, azimuth, elevation, x, y or z, and the other
    antenna's x and y. `spread` asks for the progressive order.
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
    def coords(self) -> dict[str, NDArray[Any]]:
        """Each position's coordinates beside x and y."""
        return {name: values for name, values in self._columns.items() if name not in ("x", "y")}

    @cached_property
    def order(self) -> Index:
        """The indices in the order of measurement. The slowest thing changes least often."""
        order = np.zeros(1, np.intp)
        for mover in sorted(self._movers, key=lambda mover: -mover.slowness_s):
            outer, inner = nested(order, mover.order)
            order = outer + inner * mover.stride
        return np.add.outer(order, np.arange(self.parameters)).ravel()  # one trigger serves these

    @property
    def parameters(self) -> int:
        return max(len(self.spec.sweep.ports_of), 1)

    @cached_property
    def _movers(self) -> list["_Mover"]:
        """Of two that are equally slow, the earlier one changes less often."""
        grid, instruments = self.spec.grid, self.spec.instruments
        movers, stride = list[_Mover](), self.parameters

        def add(order: Index, slowness_s: float) -> None:
            nonlocal stride
            movers.insert(0, _Mover(order, stride, slowness_s))
            stride *= len(order)

        for name, values in grid.elements.items():
            add(np.arange(len(values)), 0.0 if name in self._switched else BY_HAND_S)
        turned_by_hand = instruments.rotator and instruments.rotator.driver == "manual"
        pointings = serpentine(*(axis.count if axis else 1 for axis in (grid.azimuth, grid.elevation)))
        add(pointings, BY_HAND_S if turned_by_hand else RAMP_S / 2)  # a turntable is taken to beat any positioner
        places = serpentine(grid.x.count, grid.second.count)
        if self.spread:
            each = slice(0, stride * grid.places, stride)
            masks = [region.contains(self.position_m[each]) for region in self.regions.values()]
            places = progressive(self._on_positioner_m[each], masks)
        add(places, _hop_s(instruments.stage, grid.x.step))
        if (other := grid.other_axes) and instruments.other_stage:
            add(serpentine(other[0].count, other[1].count), _hop_s(instruments.other_stage, other[0].step))
        return movers

    @property
    def _switched(self) -> dict[str, str]:
        return self.spec.instruments.switch.names if self.spec.instruments.switch else {}

    @cached_property
    def signal_paths(self) -> tuple[dict[str, float | str], ...]:
        """The coordinates of each way through the switches and the analyser's ports."""
        switched = {name: values for name, values in self.spec.grid.elements.items() if name in self._switched}
        return tuple(
            dict(zip(switched, values, strict=True)) | ports
            for values in itertools.product(*switched.values())
            for ports in self.spec.sweep.ports_of.values() or [{}]
        )

    def step(self, index: int, site: Site | None = None) -> Step:
        """The indices of a further site go on from those of the one before."""
        row = index % len(self)
        coords: dict[str, float | str] = {name: values[row].item() for name, values in self.coords.items()}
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
        total_s = (
            0.0 if self.stands_still else self._run_s(self._on_positioner_m, stage.driver, _speed(stage), stage.settle)
        )
        if rotator:
            pointing_deg = np.column_stack([values for name, values in self.coords.items() if name.endswith("_deg")])
            total_s += self._run_s(pointing_deg, rotator.driver, TURNTABLE_DEG_PER_S, rotator.settle)
        if other := self.spec.instruments.other_stage:
            places_m = np.c_[self.coords["other_x_m"], self.coords["other_y_m"]]
            total_s += self._run_s(places_m, other.driver, _speed(other), other.settle)
        for name in self.spec.grid.elements:
            values, switch = self.coords[name][self.order], self.spec.instruments.switch
            each_s = switch.settle if switch and name in self._switched else BY_HAND_S
            total_s += each_s * (np.count_nonzero(values[1:] != values[:-1]) + 1)
        return float(total_s / len(self))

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
    def _columns(self) -> dict[str, NDArray[Any]]:
        grid, ports = self.spec.grid, list(self.spec.sweep.ports_of.values())
        axes: dict[str, Any] = {"": range(self.parameters), **grid.elements}
        axes |= {name: axis.values for name, axis in grid.axes.items()}
        slowest_first = np.meshgrid(*reversed(axes.values()), indexing="ij")
        columns = {name: values.ravel() for name, values in zip(axes, slowest_first[::-1], strict=True)}
        parameter = columns.pop("")
        return columns | {name: np.array([p[name] for p in ports])[parameter] for name in (ports or [{}])[0]}


@dataclass(frozen=True)
class _Mover:
    """Something that changes between positions: the `order` of its values, and their `stride` in the index."""

    order: Index
    stride: int
    slowness_s: float


def _speed(stage: StageSection) -> float:
    return stage.speed if stage.driver in ("isel", "marlin") else POSITIONER_M_PER_S


def _hop_s(stage: StageSection, step_m: float) -> float:
    """A motor counts as quicker than a hand however slow it is, since nobody has to wait for it."""
    return BY_HAND_S if stage.driver == "manual" else min(step_m / _speed(stage) + RAMP_S + stage.settle, BY_HAND_S - 1)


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
