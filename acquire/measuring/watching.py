"""A read-only page for a running campaign. It only reads the file, so it cannot harm the run."""

import ipaddress
import json
import math
import socketserver
import threading
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from acquire.errors import SounderError
from acquire.measuring.runner import at_site, remaining_s
from acquire.recording.calibrated import load_sweeps
from acquire.recording.lock import is_being_written
from acquire.recording.reader import Recording
from acquire.recording.visits import Visit, is_pointed
from analysis import AnalysisError, FitSettings
from analysis.core.sweeps import Real
from analysis.core.units import duration_text
from analysis.models.gamma.fit import estimate_lines
from analysis.models.parameter_tables import parameter_rows
from analysis.pdp.transform import envelope_power
from analysis.report.templating import live_page

STALLED_POSITIONS = 3  # a drift check and a retry may lie between two positions
STALLED_AT_LEAST_S = 60.0  # homing takes this long, however quick the positions are
REFIT_GROWTH = 1.05  # fewer new positions hardly move the estimates, and a fit takes the run's processor
DRAWN_POINTS = 800  # about a chart's width in pixels


def _curve(start: float, step: float, power: Real) -> dict[str, Any]:
    """In dB, keeping the highest of each few points."""
    stride = math.ceil(len(power) / DRAWN_POINTS)
    peaks = np.maximum.reduceat(power, np.arange(0, len(power), stride))
    return {"start": start, "step": step * stride, "values": np.round(10 * np.log10(peaks + 1e-30), 1).tolist()}


def _pointings(visits: list[Visit]) -> list[list[float | str | None]] | None:
    """[azimuth, elevation] of each, in degrees; None unless the antenna is turned."""
    if not any(is_pointed(visit.coords) for visit in visits):
        return None
    return [[visit.coords.get("azimuth_deg"), visit.coords.get("elevation_deg")] for visit in visits]


class Watcher:
    def __init__(self, path: str | Path) -> None:
        self._recording = Recording(path)
        self._lock = threading.Lock()
        self._gains_db: dict[int, float | None] = {}
        self._fitted, self._fitted_site = 0, ""
        self._estimates: dict[str, Any] = {"rows": [], "note": "No position yet."}

    def state(self) -> dict[str, Any]:
        with self._lock:
            recording = self._recording
            writing = is_being_written(recording.path)  # before the refresh, or a run that just ended looks dead
            recording.refresh()
            manifest, (state, detail) = recording.manifest, self._state(writing)
            self._add_gains()
            site = next((visit.site for visit in reversed(recording.by_index.values())), "")
            positions = [visit for visit in recording.by_index.values() if visit.site == site]
            upright = "z_m" in (manifest.grid or {})
            mishaps = [event for event in recording.events if event.kind in ("fault", "warning")]
            return {
                "title": manifest.title or recording.path.name,
                "notes": manifest.notes,
                "state": state,
                "detail": detail,
                "done": len(recording.by_index),
                "planned": manifest.planned_positions,
                "time_left": duration_text(remaining_s(recording)) if state == "running" else None,
                "grid": manifest.grid,
                "x": [None if math.isnan(v.position_m[0]) else v.position_m[0] for v in positions],
                "y": [None if math.isnan(v.position_m[1]) else v.position_m[1] for v in positions],
                "z": [visit.coords.get("z_m") for visit in positions] if upright else None,
                "pointing": _pointings(positions),
                "site": site or None,
                "sites": self._sites(),
                "gain_db": [self._gains_db[visit.index] for visit in positions],
                "latest": self._latest(),
                "estimates": self._current_estimates(positions, writing),
                "warnings": recording.warnings(of_progress=False)
                + [
                    f"{event.kind.capitalize()}: {event.message}"
                    for event in mishaps[-5:]
                    if not event.details.get("lasting")
                ],
            }

    def _state(self, writing: bool) -> tuple[str, str]:
        recording = self._recording
        last = recording.last_event("started", "finished", "stopped")
        if recording.complete:
            return "complete", last.message if last and last.kind == "finished" else ""
        if not writing:
            if last and last.kind == "stopped":
                return "stopped", f"{last.message} Continue with --resume."
            return "died", "The run ended without a word. Check that RF is off, and continue with --resume."
        if recording.entries[-1].meta.get("kind") == "waiting":
            return "waiting", f"The operator has been asked: {recording.events[-1].message}"
        # A simulated run's times lie in the future, and then the file's own time decides.
        begun = recording.last_event("started", "site_started")
        progressed = max([begun.time if begun else 0.0, *(visit.time for visit in recording.visits[-1:])])
        quiet_s = time.time() - min(progressed, recording.path.stat().st_mtime)
        if quiet_s > max(STALLED_POSITIONS * (recording.manifest.position_s or 0.0), STALLED_AT_LEAST_S):
            return "stalled", f"No position for {duration_text(quiet_s)}. Is it waiting for the operator?"
        return "running", ""

    def _sites(self) -> list[dict[str, Any]]:
        """`gain_db` is the mean power of a site's sweeps, noise included."""
        visits: dict[str, list[Visit]] = {}
        for visit in self._recording.by_index.values():
            visits.setdefault(visit.site, []).append(visit)
        rows = []
        for progress in self._recording.sites:
            own = visits.get(progress.site.name, [])
            powers = [10 ** (gain_db / 10) for visit in own if (gain_db := self._gains_db[visit.index]) is not None]
            weak = bool(own) and all("low_snr" in visit.quality["flags"] for visit in own)
            mean_db = round(10 * math.log10(np.mean(powers)), 1) if powers else None
            rows.append(progress.as_dict() | {"gain_db": mean_db, "low_snr": weak})
        return rows

    def _add_gains(self) -> None:
        if new := [visit for index, visit in self._recording.by_index.items() if index not in self._gains_db]:
            sweeps = load_sweeps(self._recording, visits=new)
            for start in range(0, len(new), 64):
                powers = np.mean(np.abs(sweeps.s21[start : start + 64]) ** 2, axis=1)
                for visit, power in zip(new[start:], powers, strict=False):
                    self._gains_db[visit.index] = round(10 * math.log10(power), 2) if 0 < power < math.inf else None

    def _latest(self) -> dict[str, Any] | None:
        visit = next((v for v in reversed(self._recording.by_index.values()) if self._gains_db[v.index]), None)
        if visit is None:
            return None
        sweeps = load_sweeps(self._recording, visits=[visit])
        with suppress(AnalysisError):
            s21, step_hz = sweeps.s21[:1], sweeps.step_hz
            power = envelope_power(sweeps.frequency_hz, s21)[0]
            return {
                "index": visit.index,
                "sweep": _curve(sweeps.frequency_hz[0] / 1e9, step_hz / 1e9, np.abs(s21[0]) ** 2),
                "response": _curve(0.0, 1e9 / (len(power) * step_hz), power),
            }
        return None

    def _current_estimates(self, positions: list[Visit], writing: bool) -> dict[str, Any]:
        done = len(positions)
        if _pointings(positions):
            return {"rows": [], "note": "A scan has no running estimates; sounder metrics gives its results."}
        if positions and positions[0].site != self._fitted_site:
            self._fitted, self._fitted_site = 0, positions[0].site
        if done > self._fitted * (REFIT_GROWTH if writing else 1):
            self._fitted, settings = done, FitSettings()
            try:
                usable = sorted((visit for visit in positions if visit.usable), key=lambda visit: visit.index)
                estimate = estimate_lines(settings.align(load_sweeps(self._recording, visits=usable)), settings)[0]
                self._estimates = {
                    "rows": [vars(row) for row in parameter_rows(estimate)],
                    "note": f"From {done} positions{at_site(self._fitted_site)}.",
                }
            except AnalysisError as error:
                self._estimates = {"rows": [], "note": f"No model yet: {error}."}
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
        try:
            state = self.server.watcher.state()
        except (SounderError, OSError) as error:
            state = {"state": "unreadable", "detail": str(error)}
        return HTTPStatus.OK, "application/json", json.dumps(state).encode()

    def log_message(self, format: str, *args: Any) -> None:
        """A request every second is not news."""
