"""What all emulators share: a queue of timed replies, the faults of a link, and an in-process transport."""

import bisect
import math
from abc import ABC, abstractmethod

from drivers.clock import Clock
from drivers.errors import InstrumentTimeout, LinkError
from drivers.simulated.faults import BLOCK_FAULTS, LINK_FAULTS, Fault, Faults

LATE_S = 7.0  # just beyond the drivers' default timeout


class Emulator(ABC):
    def __init__(self, clock: Clock, faults: Faults | None = None) -> None:
        self.clock, self.faults = clock, faults or Faults()
        self.replies: list[tuple[float, bytes]] = []
        self.hung_up = False
        self.busy_until = -math.inf
        self._armed: Fault | None = None
        self._countdown = 0

    @abstractmethod
    def receive(self, data: bytes) -> None:
        """Take one GPIB message, or any piece of a byte stream."""

    def connected(self) -> None:
        """A client has opened the link."""
        self.hung_up = False

    def found_silent(self) -> None:  # noqa: B027 (most instruments take no notice)
        """A client has waited for a reply in vain."""

    def take_reply(self, by: float) -> tuple[float, bytes] | None:
        """The next reply and its time, if it is ready by then."""
        return self.replies.pop(0) if self.replies and self.replies[0][0] <= by else None

    def arm(self, fault: Fault | None, within: int) -> None:
        """Let a fault of the link or a reset strike one of the next `within` chances."""
        if fault in (*LINK_FAULTS, *BLOCK_FAULTS, Fault.ANALYSER_RESET):
            self._armed, self._countdown = fault, self.faults.random.randrange(within)

    def strikes(self, *kinds: Fault) -> Fault | None:
        if self._armed not in kinds:
            return None
        self._countdown -= 1
        if self._countdown >= 0:
            return None
        fault, self._armed = self._armed, None
        return fault

    def reply(self, data: bytes, *, at: float | None = None, block: bool = False) -> None:
        """Queue a reply for the time `at`, or else for when earlier work is done."""
        ready = max(self.clock.now(), self.busy_until) if at is None else at
        match self.strikes(*LINK_FAULTS, *(BLOCK_FAULTS if block else ())):
            case Fault.TIMEOUT:
                return
            case Fault.DROPPED_CONNECTION:
                self.hung_up = True
                return
            case Fault.LATE_REPLY:
                ready = self.busy_until = ready + LATE_S
            case Fault.CUT_BLOCK:
                data = data[: self.faults.random.randrange(1, len(data))]
            case Fault.GARBLED_BLOCK:
                where = self.faults.random.randrange(len(data))
                data = data[:where] + bytes([data[where] ^ 1]) + data[where + 1 :]
        bisect.insort(self.replies, (ready, data), key=lambda reply: reply[0])


class EmulatedTransport:
    """A link to an emulator in this process. Waiting for a reply advances the clock."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator, self._clock = emulator, emulator.clock
        self._buffer = b""
        self._open = False

    def open(self) -> None:
        self._buffer, self._open = b"", True
        self._emulator.connected()

    def write(self, data: bytes) -> None:
        self._require_connection()
        self._emulator.receive(data)

    def read(self, count: int, timeout_s: float) -> bytes:
        deadline = self._clock.now() + timeout_s
        while len(self._buffer) < count:
            self._fetch_or_time_out(deadline, timeout_s)
        data, self._buffer = self._buffer[:count], self._buffer[count:]
        return data

    def read_line(self, timeout_s: float) -> bytes:
        deadline = self._clock.now() + timeout_s
        while b"\n" not in self._buffer:
            self._fetch_or_time_out(deadline, timeout_s)
        return self.read(self._buffer.index(b"\n") + 1, timeout_s)

    def drain(self, quiet_s: float) -> bytes:
        while self._fetch(self._clock.now() + quiet_s):
            pass
        return self.read(len(self._buffer), quiet_s)

    def close(self) -> None:
        self._open = False

    def _require_connection(self) -> None:
        if self._emulator.hung_up or not self._open:
            raise LinkError("the connection to the simulated instrument is closed")

    def _fetch(self, deadline: float) -> bool:
        self._require_connection()
        ready, data = self._emulator.take_reply(deadline) or (deadline, b"")
        self._clock.sleep(ready - self._clock.now())
        self._buffer += data
        if not data:
            self._emulator.found_silent()
        return bool(data)

    def _fetch_or_time_out(self, deadline: float, timeout_s: float) -> None:
        if not self._fetch(deadline):
            self._buffer = b""
            raise InstrumentTimeout(f"the simulated instrument did not answer within {timeout_s:.3g} s")
