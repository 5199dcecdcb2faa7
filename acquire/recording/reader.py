"""Reading a recording, finished or still being written."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from acquire.errors import RecordingError
from acquire.processing.drift import Drift
from acquire.recording import caveats
from acquire.recording.lock import is_being_written
from acquire.recording.log import Entry, LogReader
from acquire.recording.manifest import Manifest, Site
from acquire.recording.visits import Event as Event
from acquire.recording.visits import SiteProgress, describe_coordinates, parts_of
from acquire.recording.visits import Visit as Visit
from acquire.recording.visits import coordinate_arrays as coordinate_arrays
from analysis.core.results import Summarised
from analysis.core.sweeps import Real
from analysis.core.table import Table
from drivers import Sweep

BATCH = 32  # visits in one read: few enough that a writer never waits long


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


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
        Each has its `index` on the grid, `position_m`, `coords`, `time` and `quality`; `sweeps` reads its values.
    reference : Visit or None
        The reference sweep; `isolation` has the sweep with both ports terminated that belongs to it.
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
        self.first_visits: dict[str, Visit] = {}  # by the site's name, which is empty without sites
        self._site_counts: Counter[str] = Counter()
        self._finished_with: dict[str, int] = {}  # how many positions each finished site had then
        self._listed: dict[str, Site] = {}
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
            self._listed = {site.name: site for site in self.manifest.sites}
            for visit in self.visits:
                visit.relabel(self._listed)
        elif entry.kind == "axis":
            self.axis_entries[meta["key"]] = entry
        elif entry.kind == "event":
            self.events.append(Event(meta["time"], meta["kind"], meta["message"], meta["details"]))
            if meta["kind"] == "site_finished":
                self._finished_with[meta["details"]["site"]] = meta["details"]["count"]
        elif entry.kind == "reference":
            self.reference = Visit(entry)
        elif entry.kind in ("position", "check"):
            self.visits.append(visit := Visit(entry))
            visit.relabel(self._listed)
            self.first_visits.setdefault(visit.site, visit)
            if entry.kind == "position":
                self._site_counts[visit.site] += 1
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
    def sites(self) -> list[SiteProgress]:
        """The campaign's sites, or those that imported sweeps name, each with how far it has got."""
        counts = self._site_counts
        if not self._listed:
            named = [visit.described_site() for name, visit in self.first_visits.items() if name]
            return [SiteProgress(site, counts[site.name], counts[site.name], True) for site in named]
        planned = self.manifest.planned_positions // len(self._listed)
        return [
            SiteProgress(site, counts[name], planned, counts[name] >= self._finished_with.get(name, planned))
            for name, site in self._listed.items()
        ]

    @property
    def positions_left(self) -> int:
        """How many planned positions are still to come, at most. A site that has stopped early has none."""
        if self._listed:
            return sum(site.planned_positions - site.positions for site in self.sites if not site.complete)
        return max(self.manifest.planned_positions - len(self.by_index), 0)

    @property
    def complete(self) -> bool:
        """Whether it holds every planned position, or its run stopped at a precision target."""
        last = self.last_event("started", "finished")
        return not self.positions_left or bool(last and last.kind == "finished")

    @property
    def status(self) -> str:
        return "complete" if self.complete else "incomplete"

    @property
    def drift(self) -> list[tuple[float, Drift]]:
        """(time, drift) for the first visit and each check. Every site starts anew from its own first visit."""
        return [point for history in self.drift_by_site.values() for point in history]

    @property
    def drift_by_site(self) -> dict[str, list[tuple[float, Drift]]]:
        """The same for each site that has a check, by its name. Without sites, the one name is empty."""
        histories: dict[str, list[tuple[float, Drift]]] = {}
        for visit in self.visits:
            if "drift" in visit.quality:
                history = histories.setdefault(visit.site, [(self.first_visits[visit.site].time, Drift())])
                history.append((visit.time, Drift(**visit.quality["drift"])))
        return histories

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
                yield self._decoded(entry.meta["sweeps"], data)

    @property
    def isolation(self) -> list[Sweep]:
        """The raw sub-band sweeps with both ports terminated; empty unless the reference has them."""
        if not (self.reference and "isolation" in self.reference.entry.meta):
            return []
        entry = self.reference.entry
        return self._decoded(parts_of(entry), self.log.data([entry])[0])[len(entry.meta["sweeps"]) :]

    def _decoded(self, parts: Sequence[dict[str, Any]], data: bytes) -> list[Sweep]:
        sweeps, offset = [], 0
        for part in parts:
            axis = self._axis(part["axis"])
            s21 = np.frombuffer(data, "<c8" if part["bytes"] == 8 else "<c16", len(axis), offset)
            sweeps.append(Sweep(axis, s21, part.get("overloaded", False)))
            offset += s21.nbytes
        return sweeps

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
            isolation = ", with the isolation sweep subtracted" if "isolation" in self.reference.entry.meta else ""
            return self.manifest.calibration.describe() + isolation
        return "applied before the import" if self.manifest.provenance.get("calibrated") else "no reference sweep"

    def summary(self) -> Table:
        manifest = self.manifest
        bands = ", ".join(f"{b.start_hz / 1e9:g}-{b.stop_hz / 1e9:g} GHz ({b.points} points)" for b in manifest.bands)
        rows = {
            "title": manifest.title,
            "sub-bands": bands,
            "calibration": self.describe_calibration(),
            "distance": f"{manifest.distance_m:g} m" if manifest.distance_m else "",
            "regions": ", ".join(manifest.regions),
            "sites": str(len(self.sites) or ""),
        }
        return Table(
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
            "beamwidth_deg": manifest.beamwidth_deg,
            "coordinates": describe_coordinates(self.positions),
            "sites": [site.as_dict() for site in self.sites],
            "regions": {name: vars(region) for name, region in manifest.regions.items()},
            "sub_bands": [{"start_hz": b.start_hz, "stop_hz": b.stop_hz, "points": b.points} for b in manifest.bands],
            "calibration": self.describe_calibration(),
            "duration_s": self.visits[-1].time - self.visits[0].times[0] if self.visits else 0.0,
            "provenance": {
                "created": timestamp(manifest.created),
                "software": manifest.software,
                "format_version": 3 if self.isolation else manifest.format_version,
                "seed": manifest.seed,
                "instruments": manifest.instruments,
                "settings": manifest.settings,
                "campaign": manifest.campaign_text,
                **manifest.provenance,
            },
            "drift": [
                {"time": timestamp(time), **vars(drift)} | ({"site": site} if site else {})
                for site, history in self.drift_by_site.items()
                for time, drift in history
            ],
            "warnings": self.warnings(),
            "events": [vars(event) | {"time": timestamp(event.time)} for event in self.events],
        }
