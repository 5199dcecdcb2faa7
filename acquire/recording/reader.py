"""Reading a recording, finished or still being written."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from acquire.errors import RecordingError
from acquire.processing.drift import Drift, is_broken
from acquire.recording import caveats
from acquire.recording.lock import is_being_written
from acquire.recording.log import Entry, LogReader, format_of
from acquire.recording.manifest import Manifest, Site
from acquire.recording.visits import Event as Event
from acquire.recording.visits import SiteProgress, describe_coordinates, parts_of
from acquire.recording.visits import Visit as Visit
from acquire.recording.visits import coordinate_arrays as coordinate_arrays
from analysis.core.results import Summarised
from analysis.core.rows import Real
from analysis.core.table import Table
from analysis.diagnostics import Diagnostic, for_json
from analysis.diagnostics.catalogue import measuring as catalogue
from drivers import Sweep

LATE = 0.1  # of the interval; a PC's timer and a USB link are this uneven at ten sweeps a second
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
    references : list of Visit
        With several signal paths, the reference sweep of each, the first being `reference`. Its `coords` name the path.
    closing_references : list of Visit
        The reference path, measured again at the end of a run; `reference_drift` is what they show.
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
        self.references: list[Visit] = []
        self.closing_references: list[Visit] = []
        self.late: list[Visit] = []  # the first sweeps of the passes that missed the interval
        self.events: list[Event] = []
        self.flag_counts: Counter[str] = Counter()
        self.axis_entries: dict[str, Entry] = {}
        self.first_visits: dict[str, Visit] = {}  # by the site's name, which is empty without sites
        self._checks: list[Visit] = []
        self._site_counts: Counter[str] = Counter()
        self._finished_with: dict[str, int] = {}  # how many positions each finished site had then
        self._listed: dict[str, Site] = {}
        self._axes: dict[str, Real] = {}
        self.refresh()
        if not hasattr(self, "manifest"):
            raise RecordingError(f"{self.path} is damaged or cut short: its description is missing")

    def refresh(self) -> None:
        """Take in what has been written since. Raises `RecordingError` if another file has taken its name."""
        if self.entries and not self.log.holds(self._latest_manifest):
            raise RecordingError(f"{self.path} has been removed or replaced since it was opened; open it again")
        for entry in self.log.entries_after(self.entries[-1].id if self.entries else 0):
            self.take_in(entry)

    def take_in(self, entry: Entry) -> None:
        self.entries.append(entry)
        meta = entry.meta
        if entry.kind == "manifest":
            self.manifest, self._latest_manifest = Manifest.from_dict(meta), entry
            self._listed = {site.name: site for site in self.manifest.sites}
            for visit in self.visits:
                visit.relabel(self._listed)
        elif entry.kind == "axis":
            self.axis_entries[meta["key"]] = entry
        elif entry.kind == "event":
            fields = meta["details"].get("diagnostic")
            message = Diagnostic(**fields) if fields else meta["message"]
            self.events.append(Event(meta["time"], meta["kind"], message, meta["details"]))
            if meta["kind"] == "site_finished":
                self._finished_with[meta["details"]["site"]] = meta["details"]["count"]
        elif entry.kind == "reference":
            visit = Visit(entry)
            self.references = [*(other for other in self.references if other.coords != visit.coords), visit]
            self.reference = self.references[0]
        elif entry.kind == "closing_reference":
            self.closing_references.append(Visit(entry))
        elif entry.kind in ("position", "check"):
            self.visits.append(visit := Visit(entry))
            visit.relabel(self._listed)
            self.first_visits.setdefault(visit.site, visit)
            if entry.kind == "position":
                self._site_counts[visit.site] += 1
                self.by_index[visit.index] = visit
                self.flag_counts.update(visit.quality["flags"])
            if "drift" in visit.quality:
                self._checks.append(visit)
            if self.is_late(visit):
                self.late.append(visit)

    def is_late(self, visit: Visit) -> bool:
        """Whether it began more than a tenth of the series' interval after it was due."""
        repeat = self.manifest.repeat if visit.due else None
        if not (repeat and repeat.interval_s and visit.due and visit.began):
            return False
        return visit.began - visit.due > LATE * repeat.interval_s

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
    def is_open_ended(self) -> bool:
        """Whether it is a series that goes on until it is stopped."""
        return bool(self.manifest.repeat and not self.manifest.repeat.count)

    @property
    def planned_positions(self) -> int:
        """As the manifest has it. Of an open-ended series, those of all passes that have been begun."""
        planned = self.manifest.planned_positions
        return planned * max(-(-len(self.by_index) // planned), 1) if self.is_open_ended else planned

    @property
    def positions_left(self) -> int:
        """How many planned positions are still to come, at most. A site that has stopped early has none."""
        if self._listed:
            return sum(site.planned_positions - site.positions for site in self.sites if not site.complete)
        return max(self.planned_positions - len(self.by_index), 0)

    @property
    def complete(self) -> bool:
        """Whether it holds every planned position, or its run ended at a precision target or closed a series."""
        last = self.last_event("started", "finished")
        return not (self.positions_left or self.is_open_ended) or bool(last and last.kind == "finished")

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
        for visit in self._checks:
            history = histories.setdefault(visit.site, [(self.first_visits[visit.site].time, Drift())])
            history.append((visit.time, Drift(**visit.quality["drift"])))
        return histories

    @property
    def reference_drift(self) -> list[tuple[float, Drift]]:
        """(time, drift) for the reference sweep and each closing one; empty without the latter."""
        if not (self.reference and self.closing_references):
            return []
        closing = [(visit.time, Drift(**visit.quality["drift"])) for visit in self.closing_references]
        return [(self.reference.time, Drift()), *closing]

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
        return self.isolation_of(self.reference)

    def reference_for(self, coords: Mapping[str, float | str]) -> Visit | None:
        """The reference sweep of the signal path that a sweep with these `coords` went through, if there is one."""
        return next((visit for visit in self.references if visit.coords.items() <= coords.items()), None)

    def isolation_of(self, reference: Visit | None) -> list[Sweep]:
        """The same as `isolation`, of any signal path's `reference`."""
        if not (reference and "isolation" in reference.entry.meta):
            return []
        entry = reference.entry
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

    @property
    def is_calibrated(self) -> bool | None:
        """Whether a reference calibrates its sweeps, or did before their export. Of another lab's files, None."""
        if self.reference or self.manifest.settings:
            return bool(self.reference)
        return self.manifest.provenance.get("calibrated")

    def identity(self) -> dict[str, Any]:
        """Enough to tell whether a result came from this recording. A replay has the same digest."""
        checksums = [visit.entry.meta["crc"] for visit in (*self.references, *self.positions)]
        return {
            "file": self.path.name,
            "id": self.manifest.id,
            "sweeps_digest": hashlib.sha256(repr(checksums).encode()).hexdigest()[:16],
            "title": self.manifest.title,
            "origin": self.manifest.origin,
            "simulated": self.manifest.simulated,
            "calibrated": self.is_calibrated,
            "status": self.status,
            "positions": len(self.by_index),
        }

    def warnings(
        self, *, of_progress: bool = True, of_drift: bool = True, visits: Sequence[Visit] | None = None
    ) -> list[str]:
        """The warnings that every result repeats: of all positions, or only of `visits`."""
        chosen = list(self.by_index.values()) if visits is None else visits
        found = caveats.all_of(self, chosen, of_progress and not self.is_open_ended, of_drift)
        return [*found, *self._of_schedule(), *self._of_closing_reference(of_drift)]

    def _of_schedule(self) -> list[str]:
        if not (self.late and self.manifest.repeat and (interval_s := self.manifest.repeat.interval_s)):
            return []
        longest_s = interval_s + max(visit.began - visit.due for visit in self.late if visit.began and visit.due)
        return [catalogue.MISSED_INTERVAL(interval_s=interval_s, count=len(self.late), longest_s=longest_s)]

    def _of_closing_reference(self, of_drift: bool) -> list[str]:
        """Only its gain counts: handling the cables turns the phase, which the drift checks follow within a site."""
        worst = max((drift for _, drift in self.reference_drift), key=lambda drift: abs(drift.gain_db), default=Drift())
        if is_broken(worst):
            return [catalogue.CLOSING_STEP(gain_db=worst.gain_db)]
        drifted = of_drift and self.manifest.quality.drifted(worst.gain_db, 0.0)
        return [catalogue.CLOSING_DRIFT(gain_db=worst.gain_db)] if drifted else []

    def describe_calibration(self) -> str:
        if self.reference:
            isolation = ", with the isolation sweep subtracted" if "isolation" in self.reference.entry.meta else ""
            paths = f", for each of {len(self.references)} signal paths" * (len(self.references) > 1)
            return self.manifest.calibration.describe() + paths + isolation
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
            f"{self.planned_positions} positions",
            [row for row in rows.items() if row[1]],
            warnings=self.warnings(),
        )

    def info(self) -> dict[str, Any]:
        """What `sounder info --json` prints."""
        manifest, last = self.manifest, self.last_event("started", "finished", "stopped")
        return self.identity() | {
            "planned_positions": self.planned_positions,
            "repeat": manifest.repeat and vars(manifest.repeat) | {"late_passes": len(self.late)},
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
                "format_version": max(
                    manifest.format_version, *(format_of(v.entry.kind, v.entry.meta) for v in self.references), 1
                ),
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
            "closing_references": [
                {"time": timestamp(time), **vars(drift)} for time, drift in self.reference_drift[1:]
            ],
            **for_json(self.warnings()),
            "events": [vars(event) | {"time": timestamp(event.time)} for event in self.events],
        }
