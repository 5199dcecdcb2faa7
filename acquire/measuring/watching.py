"""A read-only page for a running campaign. It only reads the file, so it cannot harm the run.

Of many sites it shows the latest in detail. What it sends does not grow with the length of a series.
"""

import base64
import ipaddress
import json
import math
import socketserver
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from acquire.campaign.planning import ISOLATION_SWEEPS
from acquire.errors import RecordingError, SounderError
from acquire.files.outputs import require_folder_for
from acquire.measuring.precision import running_estimate
from acquire.measuring.replaying import LONGEST_PAUSE_S, played_s
from acquire.measuring.runner import at_site, remaining_s
from acquire.processing.quality import Inspector
from acquire.recording.calibrated import calibrated_rows, calibrator_of, calibrators_for, load_sweeps
from acquire.recording.lock import is_being_written, prompt_of
from acquire.recording.reader import Recording
from acquire.recording.visits import Visit, describe_path, is_pointed
from analysis import AnalysisError
from analysis.core.rows import Complex, Real
from analysis.core.units import duration_text
from analysis.core.vocabulary import POLARISATIONS, PORTS
from analysis.diagnostics import ranked
from analysis.diagnostics.flags import with_flags
from analysis.models.model_file import estimate_table
from analysis.pdp.noise import noise_floor, signal_fraction
from analysis.pdp.transform import envelope_power
from analysis.report.templating import live_page

STALLED_POSITIONS = 3  # a drift check and a retry may lie between two positions
STALLED_AT_LEAST_S = 60.0  # homing takes this long, however quick the positions are
REFIT_GROWTH = 1.05  # fewer new positions hardly move the estimates, and a fit takes the run's processor
REST_PER_FIT = 4.0  # while a run writes, fits take a fifth of the time at most
DRAWN_POINTS = 800  # about a chart's width in pixels
BLOCK = 64  # sweeps in memory at once
CATCH_UP = 4096  # sweeps of a series read for one answer, the newest first: under a second's work
RECENT_PASSES, DRAWN_DELAYS = 240, 200  # the columns and rows of the profile over time
DRAWN_RANGE_DB = 50.0
ESTIMATE_KEYS = ("name", "value", "unit", "interval", "label", "per_sample")
ELEMENTS = (*PORTS, *POLARISATIONS)
OF_A_LINK = (*ELEMENTS, "other_x_m", "other_y_m")  # the map shows the sweeps that share these with the latest
ASKED = "The operator has been asked:"


class Watcher:
    """Follows a path. The recording there may appear later, be deleted, or be replaced by another."""

    def __init__(self, path: str | Path) -> None:
        self._path, self._lock = Path(path), threading.Lock()
        require_folder_for(self._path)
        self._view = _View(Recording(path)) if self._path.exists() else None

    def state(self) -> dict[str, Any]:
        with self._lock:
            writing = is_being_written(self._path)  # before the refresh, or a run that just ended looks dead
            prompt = prompt_of(self._path) if writing else None
            try:
                return self._refreshed().state(writing, prompt)
            except (SounderError, OSError) as error:
                self._view = None
                if self._path.exists():
                    return {"state": "unreadable", "detail": str(error)}
        if prompt and prompt[0]:
            return {"state": "waiting", "detail": f"{ASKED} {prompt[0]}"}
        if writing:
            return {"state": "starting", "detail": "The run has not made its recording yet."}
        return {"state": "absent", "detail": f"There is no {self._path.name}. This page will follow a run into it."}

    def _refreshed(self) -> "_View":
        if self._view:
            with suppress(RecordingError):  # if it is damaged rather than replaced, opening it anew says so
                self._view.recording.refresh()
                return self._view
        self._view = _View(Recording(self._path))
        return self._view


def _condition(recording: Recording, writing: bool, prompt: tuple[str, float] | None) -> tuple[str, str]:
    """The word for the run's state, and a sentence."""
    is_replay, last = recording.manifest.origin == "replayed", recording.last_event("started", "finished", "stopped")
    asked, answered = prompt or ("", 0.0)
    if writing and not prompt and recording.entries[-1].meta.get("kind") == "waiting":  # a run of release 1.2
        asked = recording.events[-1].message
    if asked:
        return "waiting", f"{ASKED} {asked}"
    if writing and (not recording.complete or (last and last.kind == "started")):
        if (quiet_s := min(_quiet_s(recording), time.time() - answered)) > _longest_quiet_s(recording):
            return "stalled", f"No position for {duration_text(quiet_s)}. See what its terminal says."
        return "replaying" if is_replay else "running", ""
    resume = f"continue with `sounder {'replay' if is_replay else 'run'} --resume`."
    closing = recording.last_event("closing", "finished")
    if recording.complete and closing and closing.kind == "closing":
        return "complete", f"Only the closing reference sweep is missing; {resume}"
    if recording.complete:
        finished = recording.last_event("started", "finished")
        return "complete", finished.message if finished and finished.kind == "finished" else ""
    if last and last.kind == "stopped":
        return "stopped", last.message if last.details.get("at_end") else f"{last.message} You can {resume}"
    if is_replay:
        return "died", f"The replay ended without a word; {resume}"
    return "died", f"The run ended without a word. Check that RF is off, and {resume}"


def _quiet_s(recording: Recording) -> float:
    """A replay's times lie in the past and a simulated run's in the future. Then the file's own time decides."""
    written = recording.path.stat().st_mtime
    if recording.manifest.origin == "replayed":
        return time.time() - written
    begun = recording.last_event("started", "site_started")
    progressed = max([begun.time if begun else 0.0, *(visit.time for visit in recording.visits[-1:])])
    return time.time() - min(progressed, written)


def _longest_quiet_s(recording: Recording) -> float:
    manifest, started = recording.manifest, recording.last_event("started")
    if manifest.origin == "replayed":
        speed = started and started.details.get("speed")
        return STALLED_AT_LEAST_S + (len(manifest.bands) * LONGEST_PAUSE_S / speed if speed else 0.0)
    # The isolation sweeps are several positions' work, of which nothing is stored meanwhile.
    positions = STALLED_POSITIONS + ISOLATION_SWEEPS * (not recording.visits)
    interval_s = (manifest.repeat and manifest.repeat.interval_s) or 0.0
    return max(positions * (manifest.position_s or 0.0), STALLED_AT_LEAST_S) + interval_s


def _time_left_s(recording: Recording, state: str) -> float | None:
    if state == "replaying":
        pace = started.details if (started := recording.last_event("started")) else {}
        if not pace.get("speed"):  # then it goes as fast as it can
            return None
        return float(max(pace["duration_s"] - played_s(recording.visits[pace["from"] :]), 0.0) / pace["speed"])
    left_s = remaining_s(recording) if state == "running" else math.nan
    return left_s if 0 < left_s < math.inf else None


def _where(visit: Visit, grid: dict[str, list[float]] | None) -> str:
    """The angles, and the place along each axis on which the positioner moves."""
    values = {"x": visit.position_m[0], "y": visit.position_m[1], **visit.coords}
    angles = [f"{name} {values[f'{name}_deg']:g}°" for name in ("azimuth", "elevation") if f"{name}_deg" in values]
    moved = [name for name in ("x", "y", "z_m") if len((grid or {}).get(name, ())) > 1]
    place = [f"{name[0]} = {float(values[name]) * 100:g} cm" for name in moved]
    return ", ".join(filter(None, (*angles, *place, _link_text(visit.coords))))


def _link_text(coords: Mapping[str, float | str]) -> str:
    elements = describe_path({name: coords[name] for name in ELEMENTS if name in coords})
    place = [
        f"other {axis} = {float(coords[f'other_{axis}_m']) * 100:g} cm" for axis in "xy" if f"other_{axis}_m" in coords
    ]
    return ", ".join(filter(None, (elements, *place)))


def _curve(start: float, step: float, power: Real) -> dict[str, Any]:
    """In dB, keeping the highest of each few points."""
    stride = math.ceil(len(power) / DRAWN_POINTS)
    peaks = np.maximum.reduceat(power, np.arange(0, len(power), stride))
    return {"start": start, "step": step * stride, "values": np.round(10 * np.log10(peaks + 1e-30), 1).tolist()}


def _listed(values: Real, digits: int) -> list[float | None]:
    return [None if math.isnan(value) else value for value in np.round(values, digits).tolist()]


class _View:
    """What the page shows of one recording. Each sweep is read once."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self._inspector: Inspector | None = None
        self._seen = 0
        self._by_site: dict[str, list[Visit]] = {}
        self._unread: list[Visit] = []
        self._gains_db: dict[int, float] = {}  # NaN where no signal exceeds the noise
        self._fitted, self._fitted_site, self._rested = 0, "", 0.0
        self._estimates: dict[str, Any] = {"rows": [], "note": "No position yet."}

    def state(self, writing: bool, prompt: tuple[str, float] | None) -> dict[str, Any]:
        recording = self.recording
        manifest, (state, detail) = recording.manifest, _condition(recording, writing, prompt)
        self._take_in()
        site = next((visit.site for visit in reversed(recording.by_index.values())), "")
        positions = everything = self._by_site.get(site, [])
        if repeat := manifest.repeat:
            each_pass = manifest.planned_positions // (repeat.count or 1) // max(len(manifest.sites), 1)
            positions = everything[-each_pass:]
        links = self._links(positions)
        if (
            far := {name: value for name, value in positions[-1].coords.items() if name in OF_A_LINK}
            if positions
            else {}
        ):
            positions = [visit for visit in positions if far.items() <= visit.coords.items()]
        turned = any(is_pointed(visit.coords) for visit in positions)
        differ = not set(OF_A_LINK).isdisjoint(manifest.coordinates)
        without_model = "scan" if turned else "series" if repeat else "matrix of links" if differ else ""
        left_s = _time_left_s(recording, state)
        mishaps = [event for event in recording.events if event.kind in ("fault", "warning")][-5:]
        return {
            "title": manifest.title or recording.path.name,
            "notes": manifest.notes,
            "state": state,
            "detail": detail,
            "done": len(recording.by_index),
            "planned": recording.planned_positions,
            "left": 0 if state == "complete" else None if recording.is_open_ended else recording.positions_left,
            "time_left": None if left_s is None else duration_text(left_s),
            "time_left_s": left_s,
            "grid": manifest.grid,
            "x": [None if math.isnan(visit.position_m[0]) else visit.position_m[0] for visit in positions],
            "y": [None if math.isnan(visit.position_m[1]) else visit.position_m[1] for visit in positions],
            "z": [visit.coords.get("z_m") for visit in positions] if "z_m" in (manifest.grid or {}) else None,
            "pointing": [[v.coords.get("azimuth_deg"), v.coords.get("elevation_deg")] for v in positions]
            if turned
            else None,
            "site": site or None,
            "sites": self._sites(),
            "links": links,
            "link": _link_text(far),
            "gain_db": _listed(self._gains_of(positions), 2),
            "latest": self._latest(),
            "series": self._series(everything[::each_pass]) if repeat and everything else None,
            "estimates": self._current_estimates(positions, without_model, writing),
            "warnings": [with_flags(warning) for warning in ranked(recording.warnings(of_progress=False))]
            + [
                f"{event.kind.capitalize()}: {with_flags(event.message)}"
                for event in mishaps
                if not event.details.get("lasting")
            ],
        }

    def _take_in(self) -> None:
        for visit in self.recording.visits[self._seen :]:
            if visit.entry.kind == "position":
                self._by_site.setdefault(visit.site, []).append(visit)
                self._unread += [visit] * visit.usable
        self._seen = len(self.recording.visits)
        kept = max(len(self._unread) - CATCH_UP, 0) if self.recording.manifest.repeat else 0
        for start in range(kept, len(self._unread), BLOCK):
            visits = self._unread[start : start + BLOCK]
            gains_db = self._path_gains_db(self._calibrated(visits))
            self._gains_db.update(zip((visit.index for visit in visits), gains_db.tolist(), strict=True))
        del self._unread[kept:]

    @property
    def inspector(self) -> Inspector:
        self._inspector = self._inspector or Inspector(calibrator_of(self.recording), self.recording.manifest.quality)
        return self._inspector

    def _calibrated(self, visits: Sequence[Visit]) -> Complex:
        return calibrated_rows(self.recording, visits, calibrators_for(self.recording, visits))

    def _path_gains_db(self, s21: Complex) -> Real:
        """The mean power of each sweep, less its noise."""
        power = np.mean(np.abs(s21) ** 2, axis=1)
        if self.inspector.has_delays:
            profiles, points = envelope_power(self.inspector.frequency_hz, s21), s21.shape[1]
            power *= signal_fraction(profiles, noise_floor(profiles, points), points)
        return np.asarray(10 * np.log10(np.where(power > 0, power, np.nan)))

    def _gains_of(self, visits: Sequence[Visit]) -> Real:
        return np.array([self._gains_db.get(visit.index, math.nan) for visit in visits])

    def _level(self, visits: Sequence[Visit]) -> dict[str, Any]:
        """`gain_db` is their mean power, less the noise. A sweep under the noise adds nothing."""
        powers = np.nan_to_num(10 ** (self._gains_of([v for v in visits if v.index in self._gains_db]) / 10))
        return {
            "gain_db": round(10 * math.log10(powers.mean()), 1) if powers.any() else None,
            "low_snr": bool(visits) and all("low_snr" in visit.quality["flags"] for visit in visits),
        }

    def _sites(self) -> list[dict[str, Any]]:
        return [each.as_dict() | self._level(self._by_site.get(each.site.name, [])) for each in self.recording.sites]

    def _links(self, visits: Sequence[Visit]) -> list[dict[str, Any]]:
        """The level of each combination of ports and polarisations, in which a dead one shows."""
        groups: dict[str, list[Visit]] = {}
        if not set(ELEMENTS).isdisjoint(self.recording.manifest.coordinates):
            for visit in visits:
                named = describe_path({name: visit.coords[name] for name in ELEMENTS if name in visit.coords})
                groups.setdefault(named, []).append(visit)
        return [{"name": name, "positions": len(own)} | self._level(own) for name, own in sorted(groups.items())]

    def _latest(self) -> dict[str, Any] | None:
        visit = next((visit for visit in reversed(self.recording.by_index.values()) if visit.usable), None)
        if visit is None:
            return None
        with suppress(AnalysisError):  # an uneven axis has no delays
            s21, frequency_hz = self._calibrated([visit]), self.inspector.frequency_hz
            power, step_hz = envelope_power(frequency_hz, s21)[0], self._step_hz
            return {
                "index": visit.index,
                "where": _where(visit, self.recording.manifest.grid),
                "sweep": _curve(frequency_hz[0] / 1e9, step_hz / 1e9, np.abs(s21[0]) ** 2),
                "response": _curve(0.0, 1e9 / (len(power) * step_hz), power),
            }
        return None

    @property
    def _step_hz(self) -> float:
        return float(np.diff(self.inspector.frequency_hz).mean())

    def _series(self, passes: list[Visit]) -> dict[str, Any]:
        """Of the position that leads each pass: its gain's range over the whole series, and its latest profiles."""
        time_s = np.array([visit.time for visit in passes]) - passes[0].time
        columns = (time_s * (DRAWN_POINTS - 1) / (time_s[-1] or 1.0)).astype(int)
        starts, gains_db = np.flatnonzero(np.diff(columns, prepend=-1)), self._gains_of(passes)
        recent = [row for row in range(max(len(passes) - RECENT_PASSES, 0), len(passes)) if passes[row].usable]
        profiles = None
        with suppress(AnalysisError):  # a few frequencies have no delays
            profiles = self._profiles([passes[row] for row in recent], time_s[recent]) if recent else None
        return {
            "passes": len(passes),
            "where": _where(passes[0], self.recording.manifest.grid),
            "pace_s": float(np.median(np.diff(time_s))) if len(passes) > 1 else 1.0,
            "unread": len(self._unread),
            "time_s": _listed(time_s[starts], 4),
            "lowest_db": _listed(np.fmin.reduceat(gains_db, starts), 1),
            "highest_db": _listed(np.fmax.reduceat(gains_db, starts), 1),
            "profiles": profiles,
        }

    def _profiles(self, visits: list[Visit], time_s: Real) -> dict[str, Any]:
        """`levels` has a byte for each pass and delay, the delay running fastest: 255 is `top_db`."""
        blocks = []
        for start in range(0, len(visits), BLOCK):
            power = envelope_power(self.inspector.frequency_hz, self._calibrated(visits[start : start + BLOCK]))
            blocks.append(power.astype(np.float32))
        power = np.concatenate(blocks)
        step_ns, mean = 1e9 / (power.shape[1] * self._step_hz), power.mean(axis=0)
        # Up to the last echo that can be seen, leaving out the lobes of the first that wrap round to the end.
        visible = mean[: len(mean) * 9 // 10] > max(4 * np.median(mean), mean.max() * 10 ** (-DRAWN_RANGE_DB / 10))
        shown = min(round(1.2 * np.flatnonzero(visible)[-1]) + 8, len(mean)) if visible.any() else len(mean)
        stride = math.ceil(shown / DRAWN_DELAYS)
        level_db = 10 * np.log10(np.maximum.reduceat(power[:, :shown], np.arange(0, shown, stride), axis=1) + 1e-30)
        top_db = math.ceil(level_db.max())
        levels = np.rint(255 * (1 + (level_db - top_db) / DRAWN_RANGE_DB).clip(0)).astype(np.uint8)
        return {
            "time_s": _listed(time_s, 4),
            "step_ns": step_ns * stride,
            "top_db": top_db,
            "range_db": DRAWN_RANGE_DB,
            "levels": base64.b64encode(levels.tobytes()).decode(),
        }

    def _current_estimates(self, positions: list[Visit], without_model: str, writing: bool) -> dict[str, Any]:
        if without_model:
            return {"rows": [], "note": f"A {without_model} has no running estimates; `sounder metrics` analyses it."}
        if positions and np.isnan(self._gains_of(positions)).all():
            return {"rows": [], "note": f"No position{at_site(positions[0].site)} has a signal above the noise."}
        if positions and positions[0].site != self._fitted_site:
            self._fitted, self._fitted_site, self._rested = 0, positions[0].site, 0.0
        done, began = len(positions), time.monotonic()
        if done <= self._fitted or (writing and (done <= self._fitted * REFIT_GROWTH or began < self._rested)):
            return self._estimates
        try:
            usable = sorted((visit for visit in positions if visit.usable), key=lambda visit: visit.index)
            kind, estimate = running_estimate(load_sweeps(self.recording, visits=usable))
            self._estimates = {
                "rows": [dict(zip(ESTIMATE_KEYS, row, strict=True)) for row in estimate_table(estimate, kind).rows],
                "note": f"From {done} positions{at_site(self._fitted_site)}, by the model of `fit --kind {kind}`.",
            }
        except AnalysisError as error:
            self._estimates = {"rows": [], "note": f"No model yet: {error}."}
        self._fitted, self._rested = done, time.monotonic() + REST_PER_FIT * (time.monotonic() - began)
        return self._estimates


class WatchServer(socketserver.ThreadingTCPServer):
    """Call `serve_forever`. Port 0 takes a free one."""

    daemon_threads = allow_reuse_address = True

    def __init__(self, recording: str | Path, host: str = "127.0.0.1", port: int = 0) -> None:
        self.watcher, self.page = Watcher(recording), live_page().encode()
        try:
            super().__init__((host, port), _Handler)
        except (OSError, OverflowError) as error:
            raise SounderError(f"cannot listen on {host}, port {port}: {error}; choose another --port") from error
        self.loopback = ipaddress.ip_address(self.socket.getsockname()[0]).is_loopback
        self.url = f"http://{host}:{self.socket.getsockname()[1]}/"


class _Handler(BaseHTTPRequestHandler):
    server: WatchServer
    timeout = 30

    def do_GET(self) -> None:
        status, kind, body = self._answer()
        with suppress(ConnectionError):
            self.send_response(status)
            self.send_header("Content-Type", f"{kind}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Cache-Control", "no-store")
            self.send_header("X-Content-Type-Options", "nosniff")
            self.end_headers()
            self.wfile.write(body)

    def _answer(self) -> tuple[HTTPStatus, str, bytes]:
        # A web page elsewhere could point its own name at loopback; it cannot send ours.
        host = self.headers.get("Host", "").partition(":")[0]
        if self.server.loopback and host not in ("localhost", "127.0.0.1", urlsplit(self.server.url).hostname):
            return HTTPStatus.FORBIDDEN, "text/plain", b"Open this page as localhost."
        route = self.path.partition("?")[0]
        if route == "/":
            return HTTPStatus.OK, "text/html", self.server.page
        if route != "/state":
            return HTTPStatus.NOT_FOUND, "text/plain", b"Not found."
        return HTTPStatus.OK, "application/json", json.dumps(self.server.watcher.state()).encode()

    def log_message(self, format: str, *args: Any) -> None:
        """A request every second is not news."""
