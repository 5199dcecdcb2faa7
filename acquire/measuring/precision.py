"""When the model is known well enough to stop measuring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from acquire.recording.calibrated import load_sweeps
from acquire.recording.reader import Recording
from analysis import AnalysisError, FitSettings, Sweeps
from analysis.channel.estimate import pdp_of
from analysis.core.rows import Real
from analysis.models.aligned.power import AlignedPower
from analysis.models.gamma.fit import estimate_lines
from analysis.models.gamma.lines import NEPERS_PER_DB
from analysis.models.model_file import Estimate, Kind
from analysis.statistics.intervals import Interval
from analysis.statistics.jackknife import FEWEST_SWEEPS

FIRST_LOOK = 32  # fewer positions give no interval worth trusting
LOOK_EVERY = 8  # one tour of the progressive order
LEVEL_ALLOWANCE = 3.5  # a0 and b0 are intercepts, and less certain than a slope by about this much
GROUPS = 64  # for the jackknife; more would only slow each look
REGION_ALLOWANCE = 2.0  # a region holds a part of the positions, and so is known less well
# With more ripple than this, each new position changes which echoes the Gamma fit leaves out. Its decay then moves
# by a tenth, which its interval does not show. A smooth room has under 1 dB, and the thesis' rooms over 4.
ROUGH_EPSILON_DB = 2.5


@dataclass(frozen=True)
class Precision:
    """How far, with 95 % confidence, the decay, a0 and b(0) are from the full grid's, as fractions.

    `regions` holds the same for each named region. In a `rough` room the decay is the room model's, and `scale`
    stands for its diffuse fraction. `warnings` are the diagnostics of these sweeps' power delay profile.
    """

    positions: int
    decay_ns: float = math.nan
    decay: float = math.inf
    shape: float = math.inf
    scale: float = math.inf
    regions: dict[str, "Precision"] = field(default_factory=dict)
    rough: bool = False
    warnings: tuple[str, ...] = ()

    def meets(self, target: float) -> bool:
        own = self.decay <= target and max(self.shape, self.scale) <= LEVEL_ALLOWANCE * target
        return own and all(region.meets(REGION_ALLOWANCE * target) for region in self.regions.values())

    def describe(self) -> str:
        decay = f"decay is {self.decay_ns:.2f} ns ± {self.decay:.1%}"
        regions = "".join(f"; in region {name}, the decay to ± {part.decay:.1%}" for name, part in self.regions.items())
        if self.rough:
            return (
                f"after {self.positions} positions the room model's {decay}, and its diffuse fraction is known to "
                f"± {self.scale:.1%} of itself{regions}. That holds for `fit --kind room`: this room's echoes are so "
                "strong that the Gamma model would still change with more positions"
            )
        return (
            f"after {self.positions} positions the {decay}, a0 is known to ± {self.shape:.1%} and b0 to "
            f"± {self.scale / NEPERS_PER_DB:.2f} dB{regions}"
        )


def looks(up_to: int) -> list[int]:
    """The counts at which the model is refitted. They thin out, as each position changes less."""
    counts = [FIRST_LOOK]
    while counts[-1] <= up_to:
        counts.append(counts[-1] + LOOK_EVERY * max(counts[-1] // (10 * LOOK_EVERY), 1))
    return counts[:-1]


class StopRule:
    """Met when two looks in a row meet the target and agree on the decay: one could be luck."""

    def __init__(self, recording: Recording, order: Sequence[int], target: float, position_m: Real) -> None:
        """`order` holds the indices of one site's positions, and `position_m` (N, 2) their places in that order."""
        self._recording, self._order, self.target = recording, order, target
        self._position_m = position_m
        self._prefix = 0
        self._known: dict[int, Precision] = {}

    def reached(self) -> Precision | None:
        """Only a prefix of the progressive order counts: positions measured in another may be all in one corner."""
        while self._prefix < len(self._order) and self._order[self._prefix] in self._recording.by_index:
            self._prefix += 1
        counts = looks(self._prefix)
        if len(counts) < 2:
            return None
        now = self._precision(counts[-1])
        if not now.meets(self.target):
            return None
        before = self._precision(counts[-2])
        steady = before.rough == now.rough and abs(now.decay_ns / before.decay_ns - 1) <= self.target / 2
        return now if before.meets(self.target) and steady else None

    def _precision(self, count: int) -> Precision:
        if count not in self._known:
            try:
                self._known[count] = self._look(count)
            except AnalysisError:  # no model yet, so measure on
                self._known[count] = Precision(count)
        return self._known[count]

    def _look(self, count: int) -> Precision:
        visits = [self._recording.by_index[index] for index in self._order[:count]]
        sweeps = load_sweeps(self._recording, visits=[visit for visit in visits if visit.usable])
        pdp = pdp_of(sweeps)
        return replace(self._of_sweeps(sweeps, count), warnings=(*pdp.frame.diagnostics, *pdp.diagnostics))

    def _of_sweeps(self, sweeps: Sweeps, count: int) -> Precision:
        aligned = FitSettings().align(sweeps)
        whole, open_regions = _gamma_estimate(aligned), self._open_regions(count)
        if _is_rough(whole):
            return _of_rough_room(sweeps, count, list(open_regions))
        precision = _of_gamma(whole, count, len(self._order))
        if not precision.meets(self.target):  # then the regions are not worth fitting yet
            return precision
        regions = {
            name: _of_gamma(_gamma_estimate(aligned.select(aligned.regions[name])), *counts)
            for name, counts in open_regions.items()
        }
        return replace(precision, regions=regions)

    def _open_regions(self, count: int) -> dict[str, tuple[int, int]]:
        """The positions done and planned in each region that has some left, and enough in all for a model."""
        found = {}
        for name, region in self._recording.manifest.regions.items():
            inside = region.contains(self._position_m)
            done, planned = int(inside[:count].sum()), int(inside.sum())
            if done < planned and planned >= FEWEST_SWEEPS:
                found[name] = done, planned
        return found


def running_estimate(sweeps: Sweeps) -> tuple[Kind, Estimate]:
    """The kind of model to which a precision target applies in this room, and its fit. The live page shows it."""
    from analysis import fit_room

    gamma = estimate_lines(FitSettings().align(sweeps), FitSettings())[0]
    return ("room", fit_room(sweeps)) if _is_rough(gamma) else ("gamma", gamma)


def _is_rough(gamma: Estimate) -> bool:
    return gamma.parameters["epsilon_db"] > ROUGH_EPSILON_DB


def _gamma_estimate(aligned: AlignedPower) -> Estimate:
    # Groups that each span the grid show how far this sample may be from the whole grid.
    rows = np.arange(len(aligned.power))
    groups = [rows[start::GROUPS] for start in range(min(GROUPS, len(rows)))]
    return estimate_lines(aligned, FitSettings(), groups)[0]


def _reach(value: float, ends: Interval) -> float:
    return max(math.inf if end is None else abs(end - value) for end in ends)


def _of_gamma(estimate: Estimate, done: int, planned: int) -> Precision:
    values = estimate.parameters

    def reach(name: str) -> float:
        """From the full grid's value, to which only the unmeasured fraction can still add."""
        return _reach(values[name], estimate.sampling_intervals[name]) * math.sqrt(1 - done / planned)

    decay_ns, a0 = values["decay_ns"], values["a0"]
    shape = reach("a0") / a0 if a0 > 0 else math.inf
    return Precision(done, decay_ns, reach("decay_ns") / decay_ns, shape, reach("b0_db") * NEPERS_PER_DB)


def _of_rough_room(sweeps: Sweeps, count: int, regions: list[str]) -> Precision:
    from analysis import fit_room

    def precision(estimate: Estimate | None) -> Precision:
        if estimate is None or "decay_ns" not in estimate.parameters:
            return Precision(count, rough=True)
        values = estimate.parameters
        decay, fraction = (_reach(values[n], estimate.intervals[n]) / values[n] for n in ("decay_ns", "diffuse_share"))
        return Precision(count, values["decay_ns"], decay, shape=0.0, scale=fraction, rough=True)

    model = fit_room(sweeps)
    return replace(precision(model), regions={name: precision(model.regions.get(name)) for name in regions})
