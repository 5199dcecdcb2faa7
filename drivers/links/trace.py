"""Bus traffic as a file of JSON lines, and that file as a transport.

Lines of no link mark where each run in the file begins, and where it shuts the rig down. A trace is a
diagnostic: only the version that wrote it is sure to play it back, because a later driver may send other commands.
"""

import json
from collections import deque
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

from drivers.clock import Clock
from drivers.errors import FatalError, InstrumentError, InstrumentTimeout, LinkError, SettingRefused
from drivers.protocols import Transport

_ERRORS = {
    error.__name__: error for error in (InstrumentError, InstrumentTimeout, LinkError, FatalError, SettingRefused)
}
_UNNAMED_VERSION = "1.1.0 or earlier"  # later ones name themselves
_LINE_START = '{"time_s"'


class TraceMismatch(SettingRefused):
    """The driver did something other than what the trace holds."""


class TraceEnded(TraceMismatch):
    """The traced run got no further."""


def is_trace(path: Path) -> bool:
    """Whether a file is empty or begins as a trace does."""
    with path.open(encoding="latin-1") as file:
        return _LINE_START.startswith(file.read(len(_LINE_START)))


def mark_start(log: TextIO, positions: int) -> None:
    """A run begins, on a recording that holds so many positions."""
    if log.tell():
        log.write("\n")  # the last run may have been killed in mid-line
    _write(log, 0.0, "", "start", b"", positions=positions, version=version("uwb-sounder"))


def mark_shutdown(log: TextIO) -> None:
    _write(log, 0.0, "", "shutdown", b"")


def _write(log: TextIO, time_s: float, link: str, action: str, data: bytes, **more: object) -> None:
    entry = {"time_s": time_s, "link": link, "action": action, "data": data.decode("latin-1")}
    log.write(json.dumps(entry | more) + "\n")
    log.flush()


class TracingTransport:
    """A transport that logs every call, and every failure, as a line of JSON.

    Parameters
    ----------
    inner : Transport
        Does the work.
    name : str
        Tells this link from others in the same log.
    log : text file
        Gets the lines. Bytes are stored as Latin-1 text, so commands stay legible.
    clock : Clock
        Gives each line its time.

    Examples
    --------
    >>> import sys
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import EmulatedTransport, Wiltron68BEmulator
    >>> clock = VirtualClock()
    >>> TracingTransport(EmulatedTransport(Wiltron68BEmulator(clock)), "source", sys.stdout, clock).open()
    {"time_s": 0.0, "link": "source", "action": "open", "data": ""}
    """

    def __init__(self, inner: Transport, name: str, log: TextIO, clock: Clock) -> None:
        self._inner, self._name, self._log, self._clock = inner, name, log, clock
        self._started = clock.now()

    def open(self) -> None:
        self._call("open", self._inner.open)

    def write(self, data: bytes) -> None:
        self._call("write", lambda: self._inner.write(data), data)

    def read(self, count: int, timeout_s: float) -> bytes:
        return self._call("read", lambda: self._inner.read(count, timeout_s))

    def read_line(self, timeout_s: float) -> bytes:
        return self._call("read_line", lambda: self._inner.read_line(timeout_s))

    def drain(self, quiet_s: float) -> bytes:
        return self._call("drain", lambda: self._inner.drain(quiet_s))

    def close(self) -> None:
        self._inner.close()

    def _call(self, action: str, call: Callable[[], bytes | None], data: bytes = b"") -> bytes:
        """A call that Ctrl-C breaks off has no outcome, and so no line."""
        try:
            data = call() or data
        except InstrumentError as error:
            self._note(action, data, error=type(error).__name__, message=str(error))
            raise
        self._note(action, data)
        return data

    def _note(self, action: str, data: bytes, **failure: str) -> None:
        _write(self._log, round(self._clock.now() - self._started, 6), self._name, action, data, **failure)


def _entries(path: Path) -> Iterator[dict[str, Any]]:
    """A broken line is what a killed run leaves if it is the last of that run, and an error anywhere else."""
    broken = None
    with path.open(encoding="utf-8-sig", errors="replace") as lines:
        for number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            try:
                entry = json.loads(line)
                entry |= {"line": number, "time_s": float(entry["time_s"]), "link": entry["link"]}
                entry |= {"action": entry["action"], "data": entry["data"].encode("latin-1")}
                entry["positions"] = int(entry.get("positions", 0))
            except (ValueError, KeyError, TypeError, AttributeError):
                entry = None
            cut_short = entry is None and not broken and _LINE_START.startswith(line.rstrip()[: len(_LINE_START)])
            if cut_short:
                broken = number
            elif entry is None or (broken and entry["action"] != "start"):
                raise TraceMismatch(f"{path}, line {broken or number}, is not a line of a bus trace")
            else:
                broken = None
                yield entry


class TracePlayback:
    """A transport that plays one link of a trace back, failures included, and insists on the same commands.

    Parameters
    ----------
    path : str or Path
        A file that `TracingTransport` wrote.
    name : str
        The link to play.
    clock : Clock
        Is advanced to the time of each line.
    positions : int
        Where the file holds several runs, play the last that began with this many positions measured.

    Raises
    ------
    SettingRefused
        On any call that differs from the traced one, or comes after the last.

    Examples
    --------
    >>> from drivers import VirtualClock, Wiltron68B
    >>> from drivers.simulated import EmulatedTransport, Wiltron68BEmulator
    >>> clock = VirtualClock()
    >>> with open("bus.trace", "w") as log:
    ...     link = TracingTransport(EmulatedTransport(Wiltron68BEmulator(clock)), "source", log, clock)
    ...     identity = Wiltron68B(link).connect()
    >>> Wiltron68B(TracePlayback("bus.trace", "source", clock)).connect() == identity
    True
    """

    def __init__(self, path: str | Path, name: str, clock: Clock, positions: int = 0) -> None:
        self._path, self._where, self._clock = path, f"{path} ({name})", clock
        self._started = clock.now()
        self._entries: deque[dict[str, Any]] = deque()
        self._version: str | None = None
        starts, wanted, shutting_down = [], True, False
        for entry in _entries(Path(path)):
            if entry["action"] == "start":
                starts.append(entry["positions"])
                wanted, shutting_down = starts[-1] == positions, False
                if wanted:
                    self._entries.clear()
                    self._version = str(entry.get("version", _UNNAMED_VERSION))
            elif entry["action"] == "shutdown":
                shutting_down = True
            elif wanted and entry["link"] == name:
                self._entries.append(entry | {"shutting_down": shutting_down})
        if starts and positions not in starts and not self._entries:
            raise TraceMismatch(
                f"{path} holds no run that began with {positions} positions measured, "
                f"only with {', '.join(map(str, starts))}; play them in turn with --resume"
            )

    def open(self) -> None:
        self._next("open")

    def write(self, data: bytes) -> None:
        self._next("write", data)

    def read(self, count: int, timeout_s: float) -> bytes:
        data = self._next("read")
        if len(data) != count:
            raise self._mismatch(f"{self._where} holds a read of {len(data)} bytes, not {count}")
        return data

    def read_line(self, timeout_s: float) -> bytes:
        return self._next("read_line")

    def drain(self, quiet_s: float) -> bytes:
        return self._next("drain")

    def close(self) -> None:
        self._entries.clear()

    def _mismatch(self, difference: str) -> TraceMismatch:
        if self._version in (None, running := version("uwb-sounder")):
            return TraceMismatch(difference)
        return TraceMismatch(
            f"{self._path} was written by uwb-sounder {self._version}, and this is {running}, which sends other "
            "commands; play a trace back with the version that wrote it"
        )

    def _next(self, action: str, sent: bytes | None = None) -> bytes:
        entry = self._entries[0] if self._entries else None
        if entry is None or entry["action"] != action or sent not in (None, entry["data"]):
            if entry is None or entry["shutting_down"]:
                raise TraceEnded(f"the run in {self._path} got no further")
            raise self._mismatch(
                f"{self._where}, line {entry['line']}, holds {entry['action']} {entry['data'][:60]!r}, "
                f"but the driver did {action} {(sent or b'')[:60]!r}"
            )
        self._entries.popleft()
        self._clock.sleep(self._started + entry["time_s"] - self._clock.now())
        if "error" in entry:
            raise _ERRORS.get(entry["error"], InstrumentError)(entry.get("message", ""))
        return bytes(entry["data"])
