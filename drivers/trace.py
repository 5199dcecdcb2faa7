"""Bus traffic as a file of JSON lines, and that file as a transport."""

import json
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

from drivers.clock import Clock
from drivers.errors import InstrumentError, InstrumentTimeout, LinkError, SettingRefused
from drivers.protocols import Transport

_ERRORS = {error.__name__: error for error in (InstrumentError, InstrumentTimeout, LinkError)}


class TraceMismatch(SettingRefused):
    """The driver did something other than what the trace holds."""


class TracingTransport:
    """Logs every call on `inner`. Bytes are stored as Latin-1 text, so commands stay legible."""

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
        failure = {}
        try:
            data = call() or data
        except InstrumentError as error:
            failure = {"error": type(error).__name__, "message": str(error)}
            raise
        finally:
            elapsed_s = round(self._clock.now() - self._started, 6)
            entry = {"time_s": elapsed_s, "link": self._name, "action": action}
            self._log.write(json.dumps(entry | {"data": data.decode("latin-1")} | failure) + "\n")
            self._log.flush()
        return data


class TracePlayback:
    """Plays one link of a trace back, failures included, and insists on the same commands."""

    def __init__(self, path: str | Path, name: str, clock: Clock) -> None:
        self._where, self._clock = f"{path} ({name})", clock
        self._started = clock.now()
        self._entries: deque[dict[str, Any]] = deque()
        with Path(path).open("rb") as lines:
            for number, line in enumerate(lines, 1):
                try:
                    entry = json.loads(line)
                    entry |= {"line": number, "time_s": float(entry["time_s"]), "action": entry["action"]}
                    entry["data"] = entry["data"].encode("latin-1")
                    if entry["link"] == name:
                        self._entries.append(entry)
                except (ValueError, KeyError, TypeError, AttributeError) as error:
                    raise TraceMismatch(f"{path}, line {number}, is not a line of a bus trace") from error

    def open(self) -> None:
        self._next("open")

    def write(self, data: bytes) -> None:
        self._next("write", data)

    def read(self, count: int, timeout_s: float) -> bytes:
        data = self._next("read")
        if len(data) != count:
            raise TraceMismatch(f"{self._where} holds a read of {len(data)} bytes, not {count}")
        return data

    def read_line(self, timeout_s: float) -> bytes:
        return self._next("read_line")

    def drain(self, quiet_s: float) -> bytes:
        return self._next("drain")

    def close(self) -> None:
        self._entries.clear()

    def _next(self, action: str, sent: bytes | None = None) -> bytes:
        if not self._entries:
            raise TraceMismatch(f"{self._where} ends before the driver's {action}")
        entry = self._entries.popleft()
        data: bytes = entry["data"]
        if entry["action"] != action or sent not in (None, data):
            raise TraceMismatch(
                f"{self._where}, line {entry['line']}, holds {entry['action']} {data[:60]!r}, "
                f"but the driver did {action} {(sent or b'')[:60]!r}"
            )
        self._clock.sleep(self._started + entry["time_s"] - self._clock.now())
        if "error" in entry:
            raise _ERRORS.get(entry["error"], InstrumentError)(entry.get("message", ""))
        return data
