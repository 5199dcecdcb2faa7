"""Wiltron 360B network analyser, in its own command language (GPIB programming manual 10410-00113).

A device clear would reset it, so none is ever sent. Every reply is read by byte count, because binary
blocks have no terminator and the text terminator is a front-panel choice.
"""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from drivers.clock import Clock
from drivers.errors import InstrumentError, InstrumentTimeout, SettingRefused
from drivers.protocols import Identity, Limits, Sweep, SweepSettings, Transport
from drivers.replies import number, read_twice

# The overheads give the 25 s sweep and the 80 s position that Moorfeld reports.
LIMITS = Limits(max_points=501, fixed_points=True, point_overhead_s=0.0489, sweep_overhead_s=1.0)
IF_BANDWIDTHS = {10e3: "IFN", 1e3: "IFR", 100.0: "IFM"}
SWEEP_DONE, SYNTAX_ERROR, OUT_OF_RANGE, NOT_POSSIBLE, SECONDARY_NEWS = 2, 4, 8, 16, 32
_SECONDARY_FAULTS = {2: "a failed self-test", 4: "a hardware error (lost source lock?)", 128: "a restart"}
QUIET_S = 0.1
POLL_S = 0.1
SYNC_ATTEMPTS = 3

SweepWait = Literal["auto", "poll", "wfs"]


def parse_identity(reply: bytes) -> Identity:
    """`OID` has fixed-width fields that run together."""
    text = reply.decode("latin-1")
    if text[:4].strip() not in ("360", "360B"):
        raise InstrumentError(f"OID was answered with {reply!r}; is a Wiltron 360B at this address?")
    low, high, weakest, strongest = (
        number(text[start:stop], "OID") for start, stop in ((4, 13), (13, 22), (22, 28), (28, 34))
    )
    limits = replace(LIMITS, frequency_hz=(round(low * 1e9), round(high * 1e9)), power_dbm=(weakest, strongest))
    name = f"Wiltron {text[:4].strip()}, software {text[34:40].strip()}"
    return Identity(name, limits, details={"OID": text})


class Wiltron360:
    """With `own_source` false, the 68169B is on the PC's bus and the receiver tracks it.

    `sweep_wait` "poll" watches the status byte and "wfs" blocks in a read. "auto" polls, and changes
    over if polling has never seen a sweep end.
    """

    def __init__(
        self,
        link: Transport,
        clock: Clock,
        *,
        timeout_s: float = 5.0,
        sweep_wait: SweepWait = "auto",
        own_source: bool = True,
    ) -> None:
        self.link, self.clock, self.timeout_s = link, clock, timeout_s
        self.sweep_wait = sweep_wait
        self._own_source = own_source
        self._limits = LIMITS
        self._settings: SweepSettings | None = None
        self._text_end = self._status_end = b""
        self._last_sweep_s = 0.0

    def connect(self) -> Identity:
        self.link.open()
        self._settings = None
        identity = self._synchronise()
        self._limits = identity.limits
        # Whether a status byte is followed by a terminator is not documented, so look.
        self.send("CSB")
        self.send("OPB")
        self.link.read(1, self.timeout_s)
        self._status_end = self.link.drain(QUIET_S)
        if self._status_end.strip(b"\r\n"):
            raise InstrumentError(f"the status byte was followed by {self._status_end[:20]!r}")
        self.rf_off()
        ends = {"text terminator": repr(self._text_end), "status terminator": repr(self._status_end)}
        return replace(identity, details=identity.details | ends)

    def configure(self, settings: SweepSettings) -> None:
        self._limits.require(settings, "360B")
        if settings.points != LIMITS.max_points:
            raise SettingRefused(f"the 360B sweeps 501 points, not {settings.points}")
        if settings.if_bandwidth_hz not in IF_BANDWIDTHS:
            raise SettingRefused("the 360B's IF bandwidths are 100 Hz, 1 kHz and 10 kHz")
        if not 1 <= settings.averages <= 4095:
            raise SettingRefused("the 360B averages 1 to 4095 times")
        self._settings = None
        # One message sets everything, so the frequency list vouches for the rest after a reset.
        self.command(
            f"HLD RH0 {'' if self._own_source else 'TK0 '}SWP TIN "
            f"{self.range_command(settings.start_hz, settings.stop_hz)} FHI CH1 DSP S21 FQD COF SOF "
            f"{IF_BANDWIDTHS[settings.if_bandwidth_hz]} "
            + (f"AVG {settings.averages} XX1" if settings.averages > 1 else "AOF")
            + (f" PWR {settings.power_dbm:.2f} DBM" if self._own_source else "")
        )
        self._settings = settings

    def sweep(self) -> Sweep:
        if self._settings is None:
            raise InstrumentError("the 360B has not been configured")
        if self.sweep_wait == "wfs":
            self._sweep_and_block(self._settings)
        else:
            self._sweep_and_poll(self._settings)
        data = read_twice(lambda: self._block("FMC LSB ORD", 8), "the sweep")
        frequency_hz = self.frequencies()
        self._settings.require_axis(frequency_hz)
        self.checked_status("the sweep")
        if len(data) != 8 * len(frequency_hz):
            raise InstrumentError(f"the sweep has {len(data) // 8} points for {len(frequency_hz)} frequencies")
        return Sweep(frequency_hz, np.frombuffer(data, "<c8"))

    def rf_off(self) -> None:
        self.command("HLD RH0")

    def range_command(self, start_hz: float, stop_hz: float) -> str:
        """Goes by way of the lowest start, so that start and stop never cross."""
        lowest_hz = self._limits.frequency_hz[0]
        return f"SRT {lowest_hz / 1e6:.4f} MHZ STP {stop_hz / 1e6:.4f} MHZ SRT {start_hz / 1e6:.4f} MHZ"

    def frequencies(self) -> NDArray[np.float64]:
        return np.frombuffer(read_twice(lambda: self._block("FMB LSB OFV", 8), "the frequencies"), "<f8")

    def send(self, message: str) -> None:
        self.link.write(message.encode("ascii") + b"\n")

    def command(self, message: str) -> None:
        # A syntax error silences the rest of its message, so the status is asked in one of its own.
        self.send(f"CSB {message}")
        self.checked_status(f"`{message}`")

    def checked_status(self, doing: str) -> int:
        status = self._status_byte("OPB")
        if status & SECONDARY_NEWS:
            secondary = self._status_byte("OEB")
            for bit, fault in _SECONDARY_FAULTS.items():
                if secondary & bit:
                    raise InstrumentError(f"the 360B reports {fault} during {doing}")
        if status & SYNTAX_ERROR:
            raise InstrumentError(f"the 360B did not understand {doing}")
        if status & (OUT_OF_RANGE | NOT_POSSIBLE):
            raise SettingRefused(f"the 360B refused {doing} as out of range or not possible")
        return status

    def _synchronise(self) -> Identity:
        """Ask who it is until the answer, and nothing else, comes back. Late replies go that way."""
        for _ in range(SYNC_ATTEMPTS):
            self.link.drain(QUIET_S)
            self.send("OID")
            reply = self.link.read(40, self.timeout_s)
            self._text_end = self.link.drain(QUIET_S)
            if not self._text_end.strip(b"\r\n"):
                return parse_identity(reply)
        raise InstrumentError(f"OID was answered with {reply!r} and more; is a 360B at this address?")

    def _sweep_and_poll(self, settings: SweepSettings) -> None:
        started = self.clock.now()
        self.send("RH1 CSB TRS")
        self.clock.sleep(0.98 * min(self._last_sweep_s, settings.expected_s))
        try:
            while not self.checked_status("the sweep") & SWEEP_DONE:
                if self.clock.now() - started > settings.deadline_s:
                    raise InstrumentTimeout(
                        f"the 360B did not finish its sweep within {settings.deadline_s:.0f} s; "
                        "if sweeps take that long, set `sweep.time`"
                    )
                self.clock.sleep(POLL_S)
        except InstrumentTimeout:
            if self.sweep_wait == "auto" and not self._last_sweep_s:
                self.sweep_wait = "wfs"
            raise
        self._last_sweep_s = max(self.clock.now() - started, math.ulp(0))

    def _sweep_and_block(self, settings: SweepSettings) -> None:
        # OID marks the end: unlike ONP, its length is documented.
        self.send("RH1 CSB CTN TRS WFS HLD OID")
        parse_identity(self.link.read(40 + len(self._text_end), settings.deadline_s))

    def _status_byte(self, mnemonic: str) -> int:
        self.send(mnemonic)
        return self.link.read(1 + len(self._status_end), self.timeout_s)[0]

    def _block(self, message: str, item_size: int) -> bytes:
        self.send(message)
        header = self.link.read(4, self.timeout_s)
        length = int.from_bytes(header[2:], "little")
        if header[:2] != b"#A" or length % item_size or not 0 < length <= item_size * LIMITS.max_points:
            raise InstrumentError(f"`{message}` was answered with {header!r}, not a block header")
        return self.link.read(length, self.timeout_s)
