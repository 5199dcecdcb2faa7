"""Transport over pyvisa: GPIB card, LAN gateway, raw socket or Prologix adapter.

Resources are only ever opened by name, because pyvisa's discovery broadcasts on the network.
"""

import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa

from drivers.errors import InstrumentError, InstrumentTimeout, LinkError, SettingRefused

OPEN_TIMEOUT_MS = 5000
WRITE_TIMEOUT_S = 5.0
DRAIN_DEADLINE_S = 60.0
PROLOGIX_LONGEST_READ_S = 3.0
PROLOGIX_MARGIN_S = 0.2


class _StrictSocket(socket.socket):
    """Reports a closed peer. pyvisa-py takes one for stale input, and discards it for ever."""

    def recv(self, bufsize: int, flags: int = 0, /) -> bytes:
        data = super().recv(bufsize, flags)
        if bufsize and not data:
            raise ConnectionResetError("the other end closed the connection")
        return data


def _open_resource(name: str, library: str) -> Any:
    try:
        resource: Any = pyvisa.ResourceManager(library).open_resource(name, open_timeout=OPEN_TIMEOUT_MS)
    except Exception as error:  # pyvisa-py raises plain Exception and ValueError, too
        raise LinkError(f"cannot open {name}: {' '.join(str(error).split())}. {_remedy(name)}") from error
    session: Any = getattr(resource.visalib, "sessions", {}).get(resource.session)
    if type(getattr(session, "interface", None)) is socket.socket:
        session.interface = _StrictSocket(fileno=session.interface.detach())
        session.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        session.interface.settimeout(WRITE_TIMEOUT_S)
    return resource


def _remedy(name: str) -> str:
    if name.upper().startswith("GPIB"):
        return (
            "A GPIB card needs its system driver (linux-gpib or NI-488.2) and `pip install gpib-ctypes`; "
            "a Prologix adapter needs the `adapter` key"
        )
    if "ASRL" in name.upper():
        return "Check the USB cable, the port's name and your permission to use it"
    return "Check the address, the network cable, and that the instrument's server is switched on"


class VisaTransport:
    """An instrument that VISA reaches directly."""

    def __init__(self, resource: str, library: str = "@py") -> None:
        self.name = resource
        self._library = library
        self._resource: Any = None

    def open(self) -> None:
        self.close()
        self._resource = _open_resource(self.name, self._library)
        if self.name.upper().endswith("::SOCKET"):
            self._resource.read_termination = "\n"  # a socket has no end-of-message signal

    def write(self, data: bytes) -> None:
        with self._bus(WRITE_TIMEOUT_S):
            self._resource.write_raw(data)

    def read(self, count: int, timeout_s: float) -> bytes:
        with self._bus(timeout_s):
            return bytes(self._resource.read_bytes(count))

    def read_line(self, timeout_s: float) -> bytes:
        with self._bus(timeout_s):
            return bytes(self._resource.read_raw())

    def drain(self, quiet_s: float) -> bytes:
        deadline = time.monotonic() + DRAIN_DEADLINE_S
        found = bytearray()
        with suppress(InstrumentTimeout):
            while time.monotonic() < deadline:
                found += self.read(1, quiet_s)
            raise InstrumentError(f"{self.name} does not stop sending")
        return bytes(found)

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):  # a dead link cannot be closed politely
                resource.close()

    def _set_timeout(self, seconds: float) -> None:
        self._resource.timeout = max(seconds * 1e3, 1)

    @contextmanager
    def _bus(self, timeout_s: float) -> Iterator[None]:
        if self._resource is None:
            raise LinkError(f"{self.name} is not connected")
        try:
            self._set_timeout(timeout_s)
            yield
        except Exception as error:  # each pyvisa-py backend lets its own exceptions through
            if getattr(error, "error_code", None) == pyvisa.constants.StatusCode.error_timeout:
                raise InstrumentTimeout(
                    f"{self.name} did not answer within {timeout_s:.3g} s. "
                    "Check its address and cable, and that it is switched on"
                ) from error
            raise LinkError(f"no connection to {self.name}: {error}. {_remedy(self.name)}") from error


class PrologixAdapter:
    """One adapter, shared by the instruments on its bus."""

    def __init__(self, resource: str) -> None:
        self.name = resource
        self.resource: Any = None
        self.members: list[PrologixTransport] = []

    def reopen(self) -> None:
        self.close()
        self.resource = _open_resource(self.name, "@py")
        for member in self.members:
            member.attach()

    def close(self) -> None:
        for member in self.members:
            VisaTransport.close(member)
        resource, self.resource = self.resource, None
        if resource is not None:
            with suppress(Exception):
                resource.close()


class PrologixTransport(VisaTransport):
    """A GPIB instrument behind a Prologix adapter, which gives up on any read after 3 s."""

    def __init__(self, resource: str, adapter: PrologixAdapter) -> None:
        super().__init__(resource)
        try:
            boards = {pyvisa.rname.parse_resource_name(name).board for name in (resource, adapter.name)}  # type: ignore[attr-defined]
        except ValueError as error:
            raise SettingRefused(f"not a VISA resource name: {error}") from error
        if len(boards) != 1:
            raise SettingRefused(f"{resource} and its adapter {adapter.name} need the same board number")
        self._adapter = adapter
        self._talking = False
        adapter.members.append(self)

    def open(self) -> None:
        self._adapter.reopen()

    def attach(self) -> None:
        self._resource = _open_resource(self.name, "@py")
        self._talking = False

    def write(self, data: bytes) -> None:
        self._talking = False
        super().write(data.removesuffix(b"\n") + b"\r\n")

    def read(self, count: int, timeout_s: float) -> bytes:
        first = self._address_to_talk(timeout_s) if count else b""
        return first + (super().read(count - len(first), timeout_s) if count > len(first) else b"")

    def read_line(self, timeout_s: float) -> bytes:
        first = self._address_to_talk(timeout_s)
        return first if first == b"\n" else first + super().read_line(timeout_s)

    def drain(self, quiet_s: float) -> bytes:
        # The adapter fetches one message for each request, so ask until there is none.
        found = super().drain(quiet_s) if self._talking else b""
        deadline = time.monotonic() + DRAIN_DEADLINE_S
        while time.monotonic() < deadline:
            self._talking = False
            message = super().drain(quiet_s)
            if not message:
                return found
            found += message
        raise InstrumentError(f"{self.name} does not stop sending")

    def close(self) -> None:
        self._adapter.close()

    def _address_to_talk(self, timeout_s: float) -> bytes:
        """The first byte of a new reply, asking the adapter again each time it gives up."""
        deadline = time.monotonic() + timeout_s
        while not self._talking:
            wait_s = min(max(deadline - time.monotonic(), 0.01), PROLOGIX_LONGEST_READ_S)
            with self._bus(WRITE_TIMEOUT_S):
                # Any write also makes pyvisa-py send `++read eoi` again.
                self._adapter.resource.write(f"++read_tmo_ms {round(wait_s * 1e3)}")
            try:
                first = super().read(1, wait_s + PROLOGIX_MARGIN_S)
            except InstrumentTimeout:
                if time.monotonic() >= deadline:
                    raise
            else:
                self._talking = True
                return first
        return b""

    def _set_timeout(self, seconds: float) -> None:
        self._adapter.resource.timeout = max(seconds * 1e3, 1)  # the instrument's own is ignored
