"""Transport over pyvisa: GPIB card, LAN gateway, VXI-11, HiSLIP or raw socket.

Resources are only ever opened by name, because pyvisa's discovery broadcasts on the network. No read is left to the
library to end: after a HiSLIP message, pyvisa-py returns empty reads as successes, and it takes a closed socket for
a slow one.
"""

import math
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa
from pyvisa.constants import StatusCode

from drivers.errors import InstrumentError, InstrumentTimeout, LinkError
from drivers.links.prologix import PrologixAdapter, PrologixTransport
from drivers.links.serial_port import SerialTransport, visa_port
from drivers.links.stream import CHUNK_BYTES, DRAIN_DEADLINE_S, NETWORK_ADVICE, OPEN_TIMEOUT_S, WRITE_TIMEOUT_S

__all__ = ["PrologixAdapter", "PrologixTransport", "VisaTransport", "visa_transport"]

VISA_BAUD_RATE = 9600  # the standard's default
EMPTY_READ_PAUSE_S = 0.01  # keeps a library that returns at once from using a whole core
OVERRUN_S = 2.0  # a VXI-11 server reports a timeout itself, and pyvisa-py gives that report a second to arrive


class _StrictSocket(socket.socket):
    """Ends the library's own loops: when the peer has closed, and when the deadline has passed."""

    deadline = math.inf

    def recv(self, bufsize: int, flags: int = 0, /) -> bytes:
        data = super().recv(bufsize, flags)
        self._check(bufsize, len(data))
        return data

    def recv_into(self, buffer: Any, nbytes: int = 0, flags: int = 0) -> int:
        count = super().recv_into(buffer, nbytes, flags)
        self._check(len(buffer), count)
        return count

    def _check(self, wanted: int, received: int) -> None:
        if wanted and not received:
            raise ConnectionResetError("the other end closed the connection")
        if time.monotonic() > self.deadline:
            raise TimeoutError


def _make_strict(resource: Any) -> _StrictSocket | None:
    """Replace the socket of a pyvisa-py session, if it has one: raw, HiSLIP or VXI-11."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    client = getattr(session, "interface", None)
    for owner, name in ((session, "interface"), (client, "_sync"), (client, "sock")):
        plain = getattr(owner, name, None)
        if type(plain) is socket.socket:
            strict = _StrictSocket(fileno=plain.detach())
            strict.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            strict.settimeout(WRITE_TIMEOUT_S)
            setattr(owner, name, strict)
            return strict
    return None


def _remedy(name: str) -> str:
    if name.upper().startswith("GPIB"):
        return "Check the GPIB card and its cable"
    if name.upper().startswith(("ASRL", "USB")):
        return "Check the USB cable, the port's name and your permission to use it"
    return NETWORK_ADVICE


class VisaTransport:
    """An instrument that VISA reaches directly."""

    def __init__(self, resource: str, library: str = "@py") -> None:
        self.name = resource
        self._library = library
        self._resource: Any = None
        self._socket: _StrictSocket | None = None

    def open(self) -> None:
        self.close()
        try:
            manager = pyvisa.ResourceManager(self._library)
            self._resource = manager.open_resource(self.name, open_timeout=round(OPEN_TIMEOUT_S * 1e3))
        except Exception as error:  # pyvisa-py raises plain Exception and ValueError, too
            remedy = _remedy(self.name)
            if self.name.upper().startswith("GPIB"):
                remedy = (
                    "A GPIB card needs its system driver (linux-gpib or NI-488.2) and `pip install gpib-ctypes`; "
                    "a Prologix adapter needs the `adapter` key"
                )
            raise LinkError(f"cannot open {self.name}: {' '.join(str(error).split())}. {remedy}") from error
        self._socket = _make_strict(self._resource)
        if self.name.upper().endswith("::SOCKET"):
            self._resource.read_termination = "\n"  # a socket has no end-of-message signal

    def write(self, data: bytes) -> None:
        with self._bus(WRITE_TIMEOUT_S):
            self._resource.timeout = WRITE_TIMEOUT_S * 1e3
            self._resource.write_raw(data)

    def read(self, count: int, timeout_s: float) -> bytes:
        deadline, data = time.monotonic() + timeout_s, bytearray()
        with self._bus(timeout_s):
            while len(data) < count:
                data += self._chunk(min(count - len(data), CHUNK_BYTES), deadline)[0]
        return bytes(data)

    def read_line(self, timeout_s: float) -> bytes:
        deadline, data, ended = time.monotonic() + timeout_s, bytearray(), False
        with self._bus(timeout_s):
            while not (data and ended):
                chunk, ended = self._chunk(CHUNK_BYTES, deadline)
                data += chunk
        return bytes(data)

    def drain(self, quiet_s: float) -> bytes:
        deadline = time.monotonic() + DRAIN_DEADLINE_S
        found = bytearray()
        with suppress(InstrumentTimeout):
            while time.monotonic() < deadline:
                found += self.read(1, quiet_s)  # byte by byte, because a timeout loses what had arrived
            raise InstrumentError(f"{self.name} does not stop sending")
        return bytes(found)

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            if self._socket:
                self._socket.deadline = time.monotonic() + WRITE_TIMEOUT_S
            with suppress(Exception):  # a dead link cannot be closed politely
                resource.close()

    def _chunk(self, count: int, deadline: float) -> tuple[bytes, bool]:
        """One read by the library, and whether it ended a message."""
        resource = self._resource
        resource.timeout = max((deadline - time.monotonic()) * 1e3, 1)
        with resource.ignore_warning(StatusCode.success_device_not_present, StatusCode.success_max_count_read):
            chunk, status = resource.visalib.read(resource.session, count)
        if time.monotonic() > deadline + (OVERRUN_S if chunk else 0):
            raise TimeoutError
        if not chunk:
            time.sleep(EMPTY_READ_PAUSE_S)
        return chunk, status != StatusCode.success_max_count_read

    @contextmanager
    def _bus(self, timeout_s: float) -> Iterator[None]:
        if self._resource is None:
            raise LinkError(f"{self.name} is not connected")
        if self._socket:
            self._socket.deadline = time.monotonic() + timeout_s + OVERRUN_S
        try:
            yield
        except Exception as error:  # each pyvisa-py backend lets its own exceptions through
            if isinstance(error, TimeoutError) or getattr(error, "error_code", None) == StatusCode.error_timeout:
                raise InstrumentTimeout(
                    f"{self.name} did not answer within {timeout_s:.3g} s. "
                    "Check its address and cable, and that it is switched on"
                ) from error
            raise LinkError(f"no connection to {self.name}: {error}. {_remedy(self.name)}") from error


def visa_transport(resource: str, library: str, baud_rate: int | None) -> VisaTransport | SerialTransport:
    """The transport for a VISA name. pyvisa-py would reconfigure a serial port for every read, so it gets none."""
    with suppress(ValueError):  # opening reports a bad name
        parts = pyvisa.rname.parse_resource_name(resource)
        if library == "@py" and isinstance(parts, pyvisa.rname.ASRLInstr):
            return SerialTransport(visa_port(parts.board), baud_rate or VISA_BAUD_RATE)
    return VisaTransport(resource, library)
