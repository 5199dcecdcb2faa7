"""Writing a recording. Hold `writer_lock` throughout."""

import hashlib
import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from acquire.errors import RecordingError, SounderError
from acquire.recording.caveats import LOST_REFERENCE
from acquire.recording.lock import writer_lock
from acquire.recording.log import Entry, LogWriter, new_log, require_new
from acquire.recording.manifest import Manifest
from acquire.recording.reader import Recording
from acquire.recording.visits import parts_of
from analysis.core.errors import explains_types
from analysis.diagnostics import Diagnostic
from drivers import Point, Sweep


@dataclass(frozen=True)
class Step:
    """Where sweeps are taken and why. `label` names the file that an imported sweep came from.

    `coords` holds the named coordinates beside x and y; one that is unknown is left out. A step of a series is `timed`:
    the start of its sweeps is stored too, and they wait until they are `due`, in seconds since the Unix epoch.
    """

    kind: Literal["position", "check", "reference", "closing_reference"]
    index: int = -1
    position_m: Point = (math.nan, math.nan)
    label: str = ""
    coords: Mapping[str, float | str] = field(default_factory=dict, hash=False)
    timed: bool = False
    due: float | None = None

    @property
    def site(self) -> str:
        return str(self.coords.get("site", ""))


class Writer:
    """Appends to a log, and keeps `recording` in step with it if there is one."""

    def __init__(self, log: LogWriter, recording: Recording | None = None) -> None:
        self._log, self._recording = log, recording
        self._stored_axes = set(recording.axis_entries if recording else ())

    def stop_waiting(self) -> None:
        """From now on, give up at once if another program holds the file."""
        self._log.patience_s = 0.0

    def manifest(self, manifest: Manifest) -> None:
        self._append("manifest", manifest.as_dict())

    def event(self, at: float, kind: str, message: str, **details: Any) -> None:
        if isinstance(message, Diagnostic):
            details["diagnostic"] = message.as_dict()
        self._append("event", {"time": at, "kind": kind, "message": message, "details": details})

    def visit(
        self,
        step: Step,
        sweeps: Sequence[Sweep],
        times: Sequence[float],
        quality: dict[str, Any],
        *,
        began: float | None = None,
        isolation: Sequence[Sweep] = (),
    ) -> None:
        """All sub-bands in one entry, so that the position is whole or absent.

        `times` are the ends of the sub-band sweeps, and `began` the start of the first. A reference shares its entry
        with its `isolation` sweep, so that neither a kill nor damage can part the two.
        """
        stored = [*sweeps, *isolation]
        values = [np.asarray(s.s21, "<c8" if s.s21.dtype == np.complex64 else "<c16") for s in stored]
        parts = [
            {"axis": self._axis_key(sweep), "bytes": s21.itemsize} | ({"overloaded": True} if sweep.overloaded else {})
            for sweep, s21 in zip(stored, values, strict=True)
        ]
        meta = {
            "index": step.index,
            "position_m": [None if math.isnan(value) else value for value in step.position_m],
            "sweeps": [part | {"time": at} for part, at in zip(parts[: len(sweeps)], times, strict=True)],
            "quality": quality,
        }
        optional: dict[str, Any] = {"label": step.label, "coords": dict(step.coords)}
        optional |= {"began": began, "due": step.due, "isolation": parts[len(sweeps) :]}
        meta |= {name: value for name, value in optional.items() if value}
        self._append(step.kind, meta, b"".join(s21.tobytes() for s21 in values))

    def _axis_key(self, sweep: Sweep) -> str:
        """Equal frequency lists are stored once."""
        data = np.asarray(sweep.frequency_hz, "<f8").tobytes()
        key = hashlib.sha256(data).hexdigest()[:16]
        if key not in self._stored_axes:
            self._append("axis", {"key": key}, data)
            self._stored_axes.add(key)
        return key

    def _append(self, kind: str, meta: dict[str, Any], data: bytes = b"") -> None:
        entry = self._log.append(kind, meta, data)
        if self._recording:
            self._recording.take_in(entry)


def create(path: Path, manifest: Manifest) -> Recording:
    with new_log(path, manifest.format_version) as log:
        Writer(log).manifest(manifest)
    return Recording(path)


@contextmanager
def appending(recording: Recording) -> Iterator[Writer]:
    with closing(LogWriter(recording.path)) as log:
        yield Writer(log, recording)


def _copy(source: Recording, entries: Iterable[Entry], log: LogWriter) -> None:
    for entry in entries:
        if entry.kind != "about":
            log.append(entry.kind, entry.meta, source.log.data([entry])[0])


def mended(recording: Recording) -> Recording:
    """A file that ends in a cut write is rebuilt before more is added. The original stays beside it."""
    if recording.log.salvaged is None:
        return recording
    path = recording.path
    rebuilt, original = (path.with_name(f"{path.name}.{name}") for name in ("rebuilt", f"cut-{time.time():.0f}"))
    rebuilt.unlink(missing_ok=True)
    with new_log(rebuilt, recording.manifest.format_version) as log:
        _copy(recording, recording.entries, log)
    original.write_bytes(path.read_bytes())
    Path(f"{path}-journal").unlink(missing_ok=True)
    rebuilt.replace(path)
    return Recording(path)


@explains_types(SounderError)
def recover(damaged: str | Path, out: str | Path) -> Recording:
    """Copy every entry that is still whole into a new recording, which a run can resume.

    The entries are read straight from the file's pages and judged by their checksums, so the file may be cut, have
    holes, or have lost its header.

    Parameters
    ----------
    damaged : str or Path
        The damaged recording. It is not changed.
    out : str or Path
        The new recording.

    Returns
    -------
    Recording
        Its warnings say whether positions or the reference sweep are missing.

    Examples
    --------
    >>> import acquire
    >>> whole = acquire.run("anechoic", "whole.db", simulate=True).path.read_bytes()
    >>> _ = Path("damaged.db").write_bytes(bytes(100) + whole[100:])
    >>> recover("damaged.db", "saved.db").status
    'complete'
    """
    out = Path(out)
    with writer_lock(out):
        require_new(out)
        source = Recording(damaged, damaged_ok=True)
        entries = [
            entry
            for entry in source.entries
            if all(part["axis"] in source.axis_entries for part in parts_of(entry))
            and entry.meta.get("kind") != "finished"  # it may no longer be true
        ]
        expects_reference = source.manifest.provenance.get("reference", "none") != "none"
        if expects_reference and source.by_index and not any(entry.kind == "reference" for entry in entries):
            lost = f" {LOST_REFERENCE}"
        else:
            lost = ""
        if not any(entry.kind == "position" for entry in entries):
            raise RecordingError(f"no position in {damaged} is whole")
        with new_log(out, source.manifest.format_version) as log:
            _copy(source, entries, log)
            message = f"This recording was recovered from a damaged file.{lost}"
            Writer(log).event(time.time(), "recovered", message, lasting=bool(lost))
    return Recording(out)
