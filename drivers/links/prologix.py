"""GPIB through a Prologix adapter, on USB or Ethernet, or through an AR488, its imitation on an Arduino.

The adapter is spoken to directly. pyvisa-py's own session sets the port's timeouts between writes, and sends
settings that the adapter saves to its EEPROM before saving can be switched off.
"""

import re
import time
from typing import Any

from pyvisa import rname

from drivers.errors import InstrumentError, SettingRefused
from drivers.links.serial_port import SerialTransport, visa_port
from drivers.links.stream import DRAIN_DEADLINE_S, SocketTransport, StreamTransport
from drivers.replies import QUIET_S

BAUD_RATE = 115_200  # the USB model ignores it; its imitations use this one
LONGEST_READ_S = 3.0  # the most that `++read_tmo_ms` takes
MARGIN_S = 0.2  # for bytes that the adapter took just before it gave up to reach the PC
BOOT_S = 4.0  # opening the port reboots an Arduino Uno or Nano, whose bootloader waits up to 2 s
BOOT_POLL_S = 0.25
AR488_LONGEST_MESSAGE = 127  # it sends its buffer of 128 bytes as a message of its own when that is full
FIRST_SECONDARY_ADDRESS = 96  # the adapter counts them as the bus does, and VISA from 0
_INSTRUMENT_ADVICE = "Check its address and cable, and that it is switched on"
# Be the controller; read only on request; end each message with EOI alone; add nothing to replies.
_SET_UP = b"++mode 1\n++auto 0\n++eos 3\n++eoi 1\n++eot_enable 0\n"


def _parsed(name: str, kinds: tuple[type, ...], example: str) -> Any:
    try:
        parts = rname.parse_resource_name(name)
    except ValueError:
        parts = None
    if not isinstance(parts, kinds) or not getattr(parts, "port", "0").isdecimal():
        raise SettingRefused(f"{name} is not a VISA resource name such as {example}")
    return parts


def _milliseconds(wait_s: float) -> str:
    return str(max(round(wait_s * 1e3), 1))


def _bus_address(resource: str, primary: str, secondary: str | None) -> str:
    """The argument of `++addr`. A secondary address may be given as VISA or as the adapter counts it."""
    if not primary.isdecimal() or int(primary) > 30:
        raise SettingRefused(f"{resource} has no GPIB address from 0 to 30")
    if secondary is None:
        return primary
    if not secondary.isdecimal() or not (int(secondary) <= 30 or 0 <= int(secondary) - FIRST_SECONDARY_ADDRESS <= 30):
        raise SettingRefused(f"{resource} has no secondary address from 0 to 30")
    return f"{primary} {FIRST_SECONDARY_ADDRESS + int(secondary) % FIRST_SECONDARY_ADDRESS}"


class PrologixAdapter:
    """One adapter, shared by the instruments on its bus."""

    def __init__(self, resource: str) -> None:
        examples = "PRLGX-ASRL0::/dev/ttyUSB1::INTFC or PRLGX-TCPIP0::host::1234::INTFC"
        parts = _parsed(resource, (rname.PrlgxASRLIntfc, rname.PrlgxTCPIPIntfc), examples)
        self.name, self.board = resource, parts.board
        self.wire: StreamTransport
        if isinstance(parts, rname.PrlgxASRLIntfc):
            self.wire = SerialTransport(visa_port(parts.serial_device), BAUD_RATE)
            self.wire.advice = "Check the Prologix adapter's USB cable"
        else:
            self.wire = SocketTransport(parts.host_address, int(parts.port))
            self.wire.advice = "Check the Prologix adapter's address, power and network cable"
        self._settings: dict[str, str] = {}
        self._talker: str | None = None
        self.version = b""  # its answer to `++ver`, if it gives one
        self.has_answered = False

    def reopen(self) -> None:
        self.close()
        self.wire.open()
        if self.version or not self.has_answered:  # one that works without giving a version is not waited for again
            self.version = self._await_version()
        # A Prologix saves every setting to its EEPROM until it gets `++savecfg 0`. An AR488 saves only on that command.
        self.wire.write(_SET_UP if self._is_ar488 else b"++savecfg 0\n" + _SET_UP)

    def close(self) -> None:
        self._settings, self._talker = {}, None
        self.wire.close()

    def send(self, address: str, message: bytes) -> None:
        """One GPIB message. What is left of earlier replies is dropped."""
        if self._is_ar488 and len(message) > AR488_LONGEST_MESSAGE:
            raise SettingRefused(
                f"an AR488 adapter would cut this message of {len(message)} bytes; "
                f"the driver must keep to {AR488_LONGEST_MESSAGE}"
            )
        self._talker = None
        deadline = time.monotonic() + DRAIN_DEADLINE_S
        while self.wire.receive(0):
            if time.monotonic() > deadline:
                raise InstrumentError(f"{self.name} does not stop sending")
        escaped = re.sub(rb"[\x1b\r\n+]", b"\x1b\\g<0>", message)
        # On an AR488 the read timeout also limits how long an instrument may take to accept a byte.
        self.wire.write(self._changed(addr=address, read_tmo_ms=_milliseconds(LONGEST_READ_S)) + escaped + b"\r\n")

    def receive(self, address: str, wait_s: float) -> bytes:
        """More of the reply that is under way, or else the start of a new one: a request fetches just one."""
        wait_s = min(wait_s, LONGEST_READ_S)
        if self._talker == address and (data := self.wire.receive(wait_s)):
            return data
        self.wire.write(self._changed(addr=address, read_tmo_ms=_milliseconds(wait_s)) + b"++read eoi\n")
        data = self.wire.receive(wait_s + MARGIN_S)
        self._talker = address if data else None
        self.has_answered |= bool(data)
        return data

    @property
    def _is_ar488(self) -> bool:
        return b"AR488" in self.version

    def _await_version(self) -> bytes:
        """Ask until it answers. An AR488 can be set to give a Prologix's version, but not to `++ver real`."""
        deadline = time.monotonic() + BOOT_S
        while time.monotonic() < deadline:
            self.wire.write(b"++ver\n")
            if answer := self.wire.receive(BOOT_POLL_S):
                self.wire.write(b"++ver real\n")
                self.has_answered = True
                return answer + self.wire.drain(QUIET_S)
        return b""

    def _changed(self, **settings: str) -> bytes:
        """Commands for those settings that the adapter does not have yet."""
        lines = [f"++{name} {value}\n" for name, value in settings.items() if self._settings.get(name) != value]
        self._settings |= settings
        return "".join(lines).encode()


class PrologixTransport(StreamTransport):
    """A GPIB instrument behind a Prologix adapter. A slow reply is asked for again until the deadline."""

    def __init__(self, resource: str, adapter: PrologixAdapter) -> None:
        super().__init__(resource, _INSTRUMENT_ADVICE)
        parts = _parsed(resource, (rname.GPIBInstr,), "GPIB0::6::INSTR")
        if parts.board != adapter.board:
            raise SettingRefused(f"{resource} and its adapter {adapter.name} need the same board number")
        self._adapter = adapter
        self._address = _bus_address(resource, parts.primary_address, parts.secondary_address)

    def open(self) -> None:
        self._unread.clear()
        self._adapter.reopen()
        silent = f"Its adapter {self._adapter.name} does not answer either. {self._adapter.wire.advice}"
        self.advice = _INSTRUMENT_ADVICE if self._adapter.has_answered else silent

    def write(self, data: bytes) -> None:
        self._unread.clear()
        self._adapter.send(self._address, data.removesuffix(b"\n"))

    def receive(self, wait_s: float) -> bytes:
        return self._adapter.receive(self._address, wait_s)

    def close(self) -> None:
        super().close()
        self._adapter.close()
