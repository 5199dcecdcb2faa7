"""When the model is known well enough to stop measuring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acquire.recording.calibrated import load_sweeps
from acquire.recording.reader import Recording
from analysis import AnalysisError, FitSettings
from analysis.models.gamma.fit import estimate_lines
from analysis.models.gamma.lines import NEPERS_PER_DB
from analysis.models.model_file import Estimate

FIRST_LOOK = 32
LOOK_EVERY = 8  # one tour of the progressive order
LEVEL_ALLOWANCE = 3.5  # a0 and b0 are intercepts, and less certain than a slope by about this much
GROUPS = 64


@dataclass(frozen=True)
class Precision:
    """How far, with 95 % confidence, the decay, a0 and b(0) are from the full grid's, as shares."""

    positions: int
    decay_ns: float = math.nan
    decay: float = math.inf
    shape: float = math.inf
    scale: float = math.inf

    def meets(self, target: float) -> bool:
        return self.decay <= target and max(self.shape, self.scale) <= LEVEL_ALLOWANCE * target

    def describe(self) -> str:
        return (
            f"after {self.positions} positions the decay is {self.decay_ns:.2f} ns ± {self.decay:.1%}, "
            f"a0 is known to ± {self.shape:.1%} and b0 to ± {self.scale / NEPERS_PER_DB:.2f} dB"
        )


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
            settings = FitSettings()
            try:
                aligned = settings.align(load_sweeps(self._recording, visits=usable))
                # Groups that each span the grid show how far this sample may be from the whole grid.
                rows = np.arange(len(aligned.power))
                groups = [rows[start::GROUPS] for start in range(min(GROUPS, len(rows)))]
                unmeasured = 1 - count / self._recording.manifest.planned_positions
                self._known[count] = _relative(count, estimate_lines(aligned, settings, groups)[0], unmeasured)
            except AnalysisError:  # no model yet, so measure on
                self._known[count] = Precision(count)
        return self._known[count]


def _relative(count: int, estimate: Estimate, unmeasured_share: float) -> Precision:
    values = estimate.parameters

    def reach(name: str) -> float:
        ends = estimate.sampling_intervals[name]
        return max(math.inf if end is None else abs(end - values[name]) for end in ends) * math.sqrt(unmeasured_share)

    decay_ns, a0 = values["decay_ns"], values["a0"]
    shape = reach("a0") / a0 if a0 > 0 else math.inf
    return Precision(count, decay_ns, reach("decay_ns") / decay_ns, shape, reach("b0_db") * NEPERS_PER_DB)
