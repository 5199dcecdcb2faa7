"""The earlier interface of the reading, until its last users have moved to `stage`."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from analysis.reading.stage import read
from analysis.sweeps import Sweeps


@dataclass(frozen=True, eq=False)
class Record:
    sweeps: Sweeps
    reading: Any

    def __getattr__(self, name: str) -> Any:
        reading, axis = self.reading, self.reading.axis
        circle = SimpleNamespace(samples=axis.samples, points=axis.points, step_s=axis.step_s, record_s=axis.range_s)
        old = {"circle": circle, "floor": reading.survey, "start": reading.survey.start}
        old |= {"warnings": (*reading.survey.doubts, *reading.faults)}
        return old[name] if name in old else getattr(reading, name)

    def chunks(self) -> Any:
        return [(read(self.sweeps).arrivals,)]


def survey(sweeps: Sweeps) -> Any:
    return Record((reading := read(sweeps)).sweeps, reading)
