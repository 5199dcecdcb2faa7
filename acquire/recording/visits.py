"""What a recording's entries hold: events, and the visits with their coordinates."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.processing.quality import UNUSABLE
from acquire.recording.log import Entry
from acquire.recording.manifest import Site
from drivers import Point


@dataclass(frozen=True)
class Event:
    time: float
    kind: str
    message: str
    details: dict[str, Any]


def parts_of(entry: Entry) -> list[dict[str, Any]]:
    """The descriptions of the sweeps in an entry's data, in their order there."""
    return [*entry.meta.get("sweeps", ()), *entry.meta.get("isolation", ())]


class Visit:
    """One stop of the antenna and its sub-band sweeps: a position, a drift check, or a reference.

    `times` are the ends of its sub-band sweeps and `time` the last of them, in seconds since the Unix epoch. `began`
    is the start of the first; it is stored for a series in time, and otherwise None. `due` is when a schedule wanted
    it to begin.
    """

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self.index: int = entry.meta["index"]
        x, y = (math.nan if value is None else value for value in entry.meta["position_m"])
        self.position_m: Point = (x, y)
        self.label: str = entry.meta.get("label", "")
        self.coords: dict[str, float | str] = entry.meta.get("coords", {})
        self.site = str(self.coords.get("site", ""))
        self.quality: dict[str, Any] = entry.meta["quality"]
        self.times: list[float] = [sweep["time"] for sweep in entry.meta["sweeps"]]
        self.time = self.times[-1]
        self.began: float | None = entry.meta.get("began")
        self.due: float | None = entry.meta.get("due")

    def relabel(self, listed: Mapping[str, Site]) -> None:
        """The manifest's distance and condition outrank the entry's: they may have been corrected since."""
        if site := listed.get(self.site):
            self.coords = {n: v for n, v in self.coords.items() if n not in ("distance_m", "condition")} | site.coords

    def described_site(self) -> Site:
        distance_m = self.coords.get("distance_m")
        return Site(
            self.site, None if isinstance(distance_m, str) else distance_m, str(self.coords.get("condition", ""))
        )

    @property
    def files(self) -> list[str]:
        """Those that an imported position came from, each as `folder/name`. A name may hold a comma too."""
        return re.findall(r"(.+?(?:\.\w+(?=, )|$))(?:, )?", self.label)

    @property
    def usable(self) -> bool:
        return UNUSABLE.isdisjoint(self.quality["flags"])


def describe_path(coords: Mapping[str, float | str]) -> str:
    """Such as "port 3, other_port 1"."""
    return ", ".join(f"{name} {value if isinstance(value, str) else f'{value:g}'}" for name, value in coords.items())


def is_pointed(coords: Mapping[str, float | str]) -> bool:
    """Whether these are the coordinates of a turned antenna."""
    return "azimuth_deg" in coords or "elevation_deg" in coords


def coordinate_arrays(visits: Sequence[Visit]) -> dict[str, NDArray[Any]]:
    """An array (N,) for each named coordinate of these visits: NaN, or the empty text, where one lacks it."""
    arrays: dict[str, NDArray[Any]] = {}
    for name in dict.fromkeys(name for visit in visits for name in visit.coords):
        if any(isinstance(visit.coords.get(name), str) for visit in visits):
            arrays[name] = np.array([visit.coords.get(name, "") for visit in visits], str)
        else:
            arrays[name] = np.array([visit.coords.get(name, math.nan) for visit in visits], float)
    return arrays


def describe_coordinates(visits: Sequence[Visit]) -> dict[str, dict[str, Any]]:
    """For each named coordinate, the `count` of its distinct values, and their `range` or, of text, the `values`."""
    described: dict[str, dict[str, Any]] = {}
    for name, values in coordinate_arrays(visits).items():
        if values.dtype.kind == "U":
            labels = list(dict.fromkeys(filter(None, values.tolist())))
            described[name] = {"count": len(labels), "values": labels}
        elif len(numbers := np.unique(values[np.isfinite(values)])):
            described[name] = {"count": len(numbers), "range": numbers[[0, -1]].tolist()}
    return described


@dataclass(frozen=True)
class SiteProgress:
    """A site is `complete` once it has its planned positions, or has stopped early at a precision target."""

    site: Site
    positions: int
    planned_positions: int
    complete: bool

    def as_dict(self) -> dict[str, Any]:
        status = "complete" if self.complete else "incomplete" if self.positions else "not begun"
        return vars(self.site) | {
            "positions": self.positions,
            "planned_positions": self.planned_positions,
            "status": status,
        }


def as_ranges(indices: Iterable[int]) -> str:
    """As `exclude` takes them, such as 3,10-14. Consecutive indices differ equally from their rank."""
    runs = ([index for _, index in run] for _, run in groupby(enumerate(sorted(indices)), lambda at: at[1] - at[0]))
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
