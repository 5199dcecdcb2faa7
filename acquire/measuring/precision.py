"""When the model is known well enough to stop measuring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from acquire.recording.calibrated import load_sweeps
from acquire.recording.reader import Recording
from analysis import AnalysisError, FitSettings
from analysis.models.gamma.fit import estimate_lines
from analysis.models.gamma.lines import NEPERS_PER_DB
from analysis.models.model_file import Estimate
from analysis.responses.alignment import FEWEST_SWEEPS, AlignedPower

FIRST_LOOK = 32  # fewer positions give no interval worth trusting
LOOK_EVERY = 8  # one tour of the progressive order
LEVEL_ALLOWANCE = 3.5  # a0 and b0 are intercepts, and less certain than a slope by about this much
GROUPS = 64  # for the jackknife; more would only slow each look
REGION_ALLOWANCE = 2.0  # a region holds a part of the positions, and so is known less well


@dataclass(frozen=True)
class Precision:
    """How far, with 95 % confidence, the decay, a0 and b(0) are from the full grid's, as shares.

    `regions` holds the same for each named region.
    """

    positions: int
    decay_ns: float = math.nan
    decay: float = math.inf
    shape: float = math.inf
    scale: float = math.inf
    regions: dict[str, "Precision"] = field(default_factory=dict)

    def meets(self, target: float) -> bool:
        own = self.decay <= target and max(self.shape, self.scale) <= LEVEL_ALLOWANCE * target
        return own and all(region.meets(REGION_ALLOWANCE * target) for region in self.regions.values())

    def describe(self) -> str:
        return (
            f"after {self.positions} positions the decay is {self.decay_ns:.2f} ns ± {self.decay:.1%}, "
            f"a0 is known to ± {self.shape:.1%} and b0 to ± {self.scale / NEPERS_PER_DB:.2f} dB"
        ) + "".join(f"; in region {name}, the decay to ± {region.decay:.1%}" for name, region in self.regions.items())


def looks(up_to: int) -> list[int]:
    """The counts at which the model is refitted. They thin out, as each position changes less."""
    counts = [FIRST_LOOK]
    while counts[-1] <= up_to:
        counts.append(counts[-1] + LOOK_EVERY * max(counts[-1] // (10 * LOOK_EVERY), 1))
    return counts[:-1]


class StopRule:
    """Met when two looks in a row meet the target and agree on the decay: one could be luck."""

    def __init__(self, recording: Recording, order: Sequence[int], target: float) -> None:
        self._recording, self._order, self.target = recording, order, target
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
        steady = abs(now.decay_ns / before.decay_ns - 1) <= self.target / 2
        return now if before.meets(self.target) and steady else None

    def _precision(self, count: int) -> Precision:
        if count not in self._known:
            visits = [self._recording.by_index[index] for index in self._order[:count]]
            usable = [visit for visit in visits if visit.usable]
            try:
                aligned = FitSettings().align(load_sweeps(self._recording, visits=usable))
                precision = _precision(aligned, count, self._recording.manifest.planned_positions)
                if precision.meets(self.target):  # only then is it worth fitting the regions
                    precision = replace(precision, regions=self._of_regions(aligned, count))
                self._known[count] = precision
            except AnalysisError:  # no model yet, so measure on
                self._known[count] = Precision(count)
        return self._known[count]

    def _of_regions(self, aligned: AlignedPower, count: int) -> dict[str, Precision]:
        """A region with too few positions for any model, or with none left to measure, is not waited for."""
        manifest, found = self._recording.manifest, {}
        axes = manifest.grid or {"x": [], "y": []}
        position_m = np.array([(x, y) for y in axes["y"] for x in axes["x"]]).reshape(-1, 2)
        for name, region in manifest.regions.items():
            inside = region.contains(position_m)
            done, planned = int(inside[list(self._order[:count])].sum()), int(inside.sum())
            if done < planned and planned >= FEWEST_SWEEPS:
                found[name] = _precision(aligned.select(aligned.regions[name]), done, planned)
        return found


def _precision(aligned: AlignedPower, done: int, planned: int) -> Precision:
    # Groups that each span the grid show how far this sample may be from the whole grid.
    rows = np.arange(len(aligned.power))
    groups = [rows[start::GROUPS] for start in range(min(GROUPS, len(rows)))]
    return _relative(done, estimate_lines(aligned, FitSettings(), groups)[0], 1 - done / planned)


def _relative(count: int, estimate: Estimate, unmeasured_share: float) -> Precision:
    values = estimate.parameters

    def reach(name: str) -> float:
        ends = estimate.sampling_intervals[name]
        return max(math.inf if end is None else abs(end - values[name]) for end in ends) * math.sqrt(unmeasured_share)

    decay_ns, a0 = values["decay_ns"], values["a0"]
    shape = reach("a0") / a0 if a0 > 0 else math.inf
    return Precision(count, decay_ns, reach("decay_ns") / decay_ns, shape, reach("b0_db") * NEPERS_PER_DB)
