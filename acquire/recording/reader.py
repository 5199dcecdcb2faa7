"""Reading a recording, finished or still being written."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.errors import RecordingError
from acquire.processing.drift import Drift
from acquire.processing.quality import UNUSABLE
from acquire.recording import caveats
from acquire.recording.lock import is_being_written
from acquire.recording.log import Entry, LogReader
from acquire.recording.manifest import Manifest
from analysis.summaries import Summarised, Summary
from analysis.sweeps import Real
from drivers import Point, Sweep

BATCH = 32  # visits in one read: few enough that a writer never waits long


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


@dataclass(frozen=True)
class Event:
    time: float
    kind: str
    message: str
    details: dict[str, Any]


class Visit:
    """One stop of the antenna and its sub-band sweeps: a position, a drift check, or the reference."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self.index: int = entry.meta["index"]
        x, y = (math.nan if value is None else value for value in entry.meta["position_m"])
        self.position_m: Point = (x, y)
        self.label: str = entry.meta.get("label", "")
        self.coords: dict[str, float | str] = entry.meta.get("coords", {})
        self.quality: dict[str, Any] = entry.meta["quality"]
        self.times: list[float] = [sweep["time"] for sweep in entry.meta["sweeps"]]
        self.time = self.times[-1]

    @property
    def files(self) -> list[str]:
        """Those that an imported position came from, each as `folder/name`. A name may hold a comma too."""
        return re.findall(r"(.+?(?:\.\w+(?=, )|$))(?:, )?", self.label)

    @property
    def usable(self) -> bool:
        return UNUSABLE.isdisjoint(self.quality["flags"])


def coordinate_arrays(visits: Sequence[Visit]) -> dict[str, NDArray[Any]]:
    """An array (N,) for each named coordinate of these visits: NaN, or the empty text, where one lacks it."""
    arrays: dict[str, NDArray[Any]] = {}
    for name in dict.fromkeys(name for visit in visits for name in visit.coords):
        if any(isinstance(visit.coords.get(name), str) for visit in visits):
            arrays[name] = np.array([visit.coords.get(name, "") for visit in visits], str)
        else:
            arrays[name] = np.array([visit.coords.get(name, math.nan) for visit in visits], float)
    return arrays


class Recording(Summarised):
    """A recording's raw sweeps, description and events, as they were when it was opened.

    It only reads, and may be opened while a run writes. `load_sweeps` gives the calibrated sweeps.

    Parameters
    ----------
    path : str or Path
        The recording's file.
    damaged_ok : bool, optional
        Give whatever is still whole in a damaged file, where otherwise `RecordingError` is raised.

    Attributes
    ----------
    manifest : Manifest
        The title, sub-bands, grid, regions, calibration and instruments.
    positions : list of Visit
        Each has its `index` on the grid, `position_m`, `time` and `quality`; `sweeps` reads its values.
    reference : Visit or None
        The reference sweep.
    events : list of Event
        Starts, stops, faults and warnings, each with `time`, `kind` and `message`.

    Examples
    --------
    >>> import acquire
    >>> acquire.run("anechoic", "a.db", simulate=True).status
    'complete'
    >>> recording = Recording("a.db")
    >>> [len(sweep.s21) for sweep in recording.sweeps(recording.positions[0])]
    [501, 501, 501]
    """

    manifest: Manifest

    def __init__(self, path: str | Path, damaged_ok: bool = False) -> None:
        self.path = Path(path)
        self.log = LogReader(self.path, damaged_ok)
        self.entries: list[Entry] = []
        self.visits: list[Visit] = []  # positions and checks, in the order measured
        self.by_index: dict[int, Visit] = {}
        self.reference: Visit | None = None
        self.events: list[Event] = []
        self.flag_counts: Counter[str] = Counter()
        self.axis_entries: dict[str, Entry] = {}
        self._axes: dict[str, Real] = {}
        self.refresh()
        if not hasattr(self, "manifest"):
            raise RecordingError(f"{self.path} is damaged or cut short: its description is missing")

    def refresh(self) -> None:
        """Take in what has been written since."""
        for entry in self.log.entries_after(self.entries[-1].id if self.entries else 0):
            self.take_in(entry)

    def take_in(self, entry: Entry) -> None:
        self.entries.append(entry)
        meta = entry.meta
        if entry.kind == "manifest":
            self.manifest = Manifest.from_dict(meta)
        elif entry.kind == "axis":
            self.axis_entries[meta["key"]] = entry
        elif entry.kind == "event":
            self.events.append(Event(meta["time"], meta["kind"], meta["message"], meta["details"]))
        elif entry.kind == "reference":
            self.reference = Visit(entry)
        elif entry.kind in ("position", "check"):
            self.visits.append(visit := Visit(entry))
            if entry.kind == "position":
                self.by_index[visit.index] = visit
                self.flag_counts.update(visit.quality["flags"])

    @property
    def positions(self) -> list[Visit]:
        """In grid order, whatever order they were measured in."""
        return [self.by_index[index] for index in sorted(self.by_index)]

    def last_event(self, *kinds: str) -> Event | None:
        """The latest of these kinds, such as `started`, `finished`, `stopped` or `fault`."""
        return next((event for event in reversed(self.events) if event.kind in kinds), None)

    @property
    def complete(self) -> bool:
        """Whether it holds every planned position, or its run stopped at a precision target."""
        last = self.last_event("started", "finished")
        return len(self.by_index) >= self.manifest.planned_positions or bool(last and last.kind == "finished")

    @property
    def status(self) -> str:
        return "complete" if self.complete else "incomplete"

    @property
    def drift(self) -> list[tuple[float, Drift]]:
        """(time, drift since the first visit) for that visit and each check."""
        checks = [(v.time, Drift(**v.quality["drift"])) for v in self.visits if "drift" in v.quality]
        return [(self.visits[0].time, Drift()), *checks] if checks else []

    @property
    def axes(self) -> list[Real]:
        """The sub-bands' frequencies, which all positions share; none before the first."""
        return [self._axis(part["axis"]) for visit in self.visits[:1] for part in visit.entry.meta["sweeps"]]

    def sweeps(self, visit: Visit | None) -> list[Sweep]:
        """The raw sub-band sweeps, bit for bit as the instrument gave them."""
        return next(self.read([visit])) if visit else []

    def read(self, visits: Sequence[Visit]) -> Iterator[list[Sweep]]:
        """The same for many visits, a few at a time."""
        for start in range(0, len(visits), BATCH):
            entries = [visit.entry for visit in visits[start : start + BATCH]]
            for entry, data in zip(entries, self.log.data(entries), strict=True):
                sweeps, offset = [], 0
                for part in entry.meta["sweeps"]:
                    axis = self._axis(part["axis"])
                    s21 = np.frombuffer(data, "<c8" if part["bytes"] == 8 else "<c16", len(axis), offset)
                    sweeps.append(Sweep(axis, s21, part.get("overloaded", False)))
                    offset += s21.nbytes
                yield sweeps

    def _axis(self, key: str) -> Real:
        if key not in self._axes:
            self._axes[key] = np.frombuffer(self.log.data([self.axis_entries[key]])[0], "<f8")
        return self._axes[key]

    def verify(self) -> None:
        """Check every sweep against its checksum."""
        for start in range(0, len(self.entries), BATCH):
            self.log.data(self.entries[start : start + BATCH])

    def identity(self) -> dict[str, Any]:
        """Enough to tell whether a result came from this recording. A replay has the same digest."""
        checksums = [visit.entry.meta["crc"] for visit in (self.reference, *self.positions) if visit]
        return {
            "file": self.path.name,
            "id": self.manifest.id,
            "sweeps_digest": hashlib.sha256(repr(checksums).encode()).hexdigest()[:16],
            "title": self.manifest.title,
            "origin": self.manifest.origin,
            "simulated": self.manifest.simulated,
            "status": self.status,
            "positions": len(self.by_index),
        }

    def warnings(
        self, *, of_progress: bool = True, of_drift: bool = True, visits: Sequence[Visit] | None = None
    ) -> list[str]:
        """The caveats that every result repeats: of all positions, or only of `visits`."""
        chosen = list(self.by_index.values()) if visits is None else visits
        return caveats.all_of(self, chosen, of_progress, of_drift)

    def describe_calibration(self) -> str:
        if self.reference:
            return self.manifest.calibration.describe()
        return "applied before the import" if self.manifest.provenance.get("calibrated") else "no reference sweep"

    def summary(self) -> Summary:
        manifest = self.manifest
        bands = ", ".join(f"{b.start_hz / 1e9:g}-{b.stop_hz / 1e9:g} GHz ({b.points} points)" for b in manifest.bands)
        rows = {
            "title": manifest.title,
            "sub-bands": bands,
            "calibration": self.describe_calibration(),
            "distance": f"{manifest.distance_m:g} m" if manifest.distance_m else "",
            "regions": ", ".join(manifest.regions),
        }
        return Summary(
            f"Recording {self.path.name}: {manifest.origin}, {self.status}, {len(self.by_index)} of "
            f"{manifest.planned_positions} positions",
            [row for row in rows.items() if row[1]],
            warnings=self.warnings(),
        )

    def info(self) -> dict[str, Any]:
        """What `sounder info --json` prints."""
        manifest, last = self.manifest, self.last_event("started", "finished", "stopped")
        return self.identity() | {
            "planned_positions": manifest.planned_positions,
            "sweeps": len(self.by_index) * len(manifest.bands),
            "being_written": is_being_written(self.path),
            "stop_reason": last.message if last and last.kind != "started" else None,
            "notes": manifest.notes,
            "distance_m": manifest.distance_m,
            "regions": {name: vars(region) for name, region in manifest.regions.items()},
            "sub_bands": [{"start_hz": b.start_hz, "stop_hz": b.stop_hz, "points": b.points} for b in manifest.bands],
            "calibration": self.describe_calibration(),
            "duration_s": self.visits[-1].time - self.visits[0].times[0] if self.visits else 0.0,
            "provenance": {
                "created": timestamp(manifest.created),
                "software": manifest.software,
                "format_version": manifest.format_version,
                "seed": manifest.seed,
                "instruments": manifest.instruments,
                "settings": manifest.settings,
                "campaign": manifest.campaign_text,
                **manifest.provenance,
            },
            "drift": [{"time": timestamp(time), **vars(drift)} for time, drift in self.drift],
            "warnings": self.warnings(),
            "events": [vars(event) | {"time": timestamp(event.time)} for event in self.events],
        }
