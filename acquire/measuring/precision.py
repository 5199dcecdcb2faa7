"""When the model is known well enough to stop measuring."""

import math
from dataclasses import dataclass
from typing import Any

from acquire.channel import load_sweeps
from acquire.quality import UNUSABLE
from acquire.recording.reader import Recording
from analysis import AnalysisError, FitSettings
from analysis.gamma import estimate_lines

FIRST_LOOK = 32
LOOK_EVERY = 8  # one tour of the progressive order
LEVEL_ALLOWANCE = 3.0  # a0 and b0 are intercepts, and less certain than a slope by about this much
_NEPERS_PER_DB = math.log(10) / 20


@dataclass(frozen=True)
class Precision:
    """Relative half-widths of the 95 % sampling intervals of the decay, a0 and b(0)."""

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
            f"a0 is known to ± {self.shape:.1%} and b0 to ± {self.scale / _NEPERS_PER_DB:.2f} dB"
        )


def looks(up_to: int) -> list[int]:
    """The counts at which the model is refitted. They thin out, as each position changes less."""
    counts = [FIRST_LOOK]
    while counts[-1] <= up_to:
        counts.append(counts[-1] + LOOK_EVERY * max(counts[-1] // (10 * LOOK_EVERY), 1))
    return counts[:-1]


class StopRule:
    """Met when two looks in a row meet the target and agree on the decay: one could be luck."""

    def __init__(self, recording: Recording, target: float) -> None:
        self._recording, self.target = recording, target
        self._known: dict[int, Precision] = {}

    def reached(self) -> Precision | None:
        counts = looks(len(self._recording.by_index))
        if len(counts) < 2 or counts[-1] != len(self._recording.by_index):
            return None
        now = self._precision(counts[-1])
        if not now.meets(self.target):
            return None
        before = self._precision(counts[-2])
        steady = abs(now.decay_ns / before.decay_ns - 1) <= self.target / 2
        return now if before.meets(self.target) and steady else None

    def _precision(self, count: int) -> Precision:
        if count not in self._known:
            visits = list(self._recording.by_index.values())[:count]
            usable = [visit for visit in visits if not UNUSABLE.intersection(visit.quality["flags"])]
            settings = FitSettings()
            try:
                estimate = estimate_lines(settings.align(load_sweeps(self._recording, visits=usable)), settings)[0]
                self._known[count] = _relative(count, estimate.parameters, estimate.sampling_intervals)
            except AnalysisError:  # no model yet, so measure on
                self._known[count] = Precision(count)
        return self._known[count]


def _relative(count: int, values: dict[str, float], intervals: dict[str, Any]) -> Precision:
    def reach(name: str) -> float:
        return float(max(math.inf if end is None else abs(end - values[name]) for end in intervals[name]))

    decay_ns, a0 = values["decay_ns"], values["a0"]
    shape = reach("a0") / a0 if a0 > 0 else math.inf
    return Precision(count, decay_ns, reach("decay_ns") / decay_ns, shape, reach("b0_db") * _NEPERS_PER_DB)
