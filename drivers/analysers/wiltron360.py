"""Wiltron 360B network analyser, in its own command language (GPIB programming manual 10410-00113).

A device clear would reset it, so none is ever sent. Every reply is read by byte count, because binary
blocks have no terminator and the text terminator is a front-panel choice.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from drivers.clock import Clock
from drivers.errors import FatalError, InstrumentError, InstrumentTimeout, SettingRefused
from drivers.protocols import FREQUENCY_TOLERANCE_HZ, Identity, Limits, Sweep, SweepSettings, Transport
from drivers.replies import QUIET_S, number, quoted, read_twice, wrong_instrument

IF_BANDWIDTHS = {10e3: "IFN", 1e3: "IFR", 100.0: "IFM"}
# The overheads give the 25 s sweep and the 80 s position that Moorfeld reports. No time is published for a change
# of CW frequency: it is taken to cost as much again as a point, with its four exchanges on the bus.
LIMITS = Limits(
    max_points=501,
    fixed_points=True,
    point_overhead_s=0.0489,
    sweep_overhead_s=1.0,
    step_s=0.05,
    if_bandwidths_hz=tuple(IF_BANDWIDTHS),
    max_averages=4095,
)
SWEEP_DONE, SYNTAX_ERROR, OUT_OF_RANGE, NOT_POSSIBLE, SECONDARY_NEWS = 2, 4, 8, 16, 32
_FAULT_BITS = SYNTAX_ERROR | OUT_OF_RANGE | NOT_POSSIBLE | SECONDARY_NEWS
_SECONDARY_FAULTS = {
    2: (FatalError, "a failed self-test"),
    4: (InstrumentError, "a hardware error (lost source lock?)"),
    128: (InstrumentError, "a restart"),
}
POLL_S = 0.1  # adds at most 0.4 % to a sweep
SYNC_ATTEMPTS = 3  # a fault leaves at most two replies owing

SweepWait = Literal["auto", "poll", "wfs"]


def parse_identity(reply: bytes) -> Identity:
    """`OID` has fixed-width fields that run together."""
    text = reply.decode("latin-1")
    if text[:4].strip() not in ("360", "360B"):
        raise InstrumentError(wrong_instrument(reply, "a Wiltron 360B"))
    low, high, weakest, strongest = (
        number(text[start:stop], "OID") for start, stop in ((4, 13), (13, 22), (22, 28), (28, 34))
    )
    limits = replace(LIMITS, frequency_hz=(round(low * 1e9), round(high * 1e9)), power_dbm=(weakest, strongest))
    name = f"Wiltron {text[:4].strip()}, software {text[34:40].strip()}"
    return Identity(name, limits, details={"OID": text})


class Wiltron360:
    """A Wiltron 360B network analyser on GPIB.

    Parameters
    ----------
    link : Transport
        To the "360 GPIB" connector, not to the system bus.
    clock : Clock
        Times the polling.
    timeout_s : float
        For one reply.
    sweep_wait : {"auto", "poll", "wfs"}
        "poll" watches the status byte and "wfs" blocks in a read. "auto" polls, and changes over if polling has
        never seen a sweep end.
    own_source : bool
        False if the source is on the PC's bus. The receiver then tracks it, and `sweep_in_steps` keeps the two at
        the same frequency.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import Bench, EmulatedTransport, Room, Wiltron360Emulator
    >>> bench = Bench(Room(decay_s=None), VirtualClock())
    >>> analyser = Wiltron360(EmulatedTransport(Wiltron360Emulator(bench)), bench.clock)
    >>> analyser.connect().name
    'Wiltron 360B, software 04.05'
    >>> analyser.configure(SweepSettings(2e9, 4e9, 501))
    >>> analyser.sweep()
    <Sweep: 501 points, 2 to 4 GHz>
    >>> analyser.rf_off()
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
        self._own_source, self._tracking = own_source, False
        self._limits = LIMITS
        self._settings: SweepSettings | None = None
        self._text_end = self._status_end = b""
        self._number_bytes = 0
        self._last_sweep_s = 0.0

    def connect(self) -> Identity:
        """Get in step, read the limits from `OID`, and hold with RF off."""
        self.link.open()
        self._settings, self._number_bytes = None, 0
        identity = self._synchronise()
        self._limits = identity.limits
        # Whether a status byte is followed by a terminator is not documented, so look.
        self.send("CSB")
        self.send("OPB")
        self.link.read(1, self.timeout_s)
        self._status_end = self.link.drain(QUIET_S)
        if self._status_end.strip(b"\r\n"):
            raise InstrumentError(f"the 360B's status was followed by {quoted(self._status_end)}")
        self.rf_off()
        ends = {"text terminator": repr(self._text_end), "status terminator": repr(self._status_end)}
        return replace(identity, details=identity.details | ends)

    def configure(self, settings: SweepSettings) -> None:
        """Set up raw S21 over one sub-band of 501 points. It ends in hold."""
        self._limits.require(settings, "360B")
        if settings.points != LIMITS.max_points:
            raise SettingRefused(f"the 360B sweeps 501 points, not {settings.points}")
        self._settings = None
        # Two messages, because an AR488 adapter cuts one at 128 bytes. The range is in the first, so the frequency list
        # vouches for all the rest after a reset. Correction goes off before it, because a calibration bounds the range.
        # `SWP` leaves CW mode and may release hold, so it is sent here only if the RF is not the 360B's to switch on.
        receiver = "SDR" if self._own_source else "TK0 SWP"
        self._tracking = not self._own_source
        band = self.range_command(settings.start_hz, settings.stop_hz)
        self.command(f"HLD RH0 COF {receiver} HLD TIN {band}", "the frequency range")
        self.command(
            f"HLD RH0 FHI CH1 DSP S21 FQD SOF {IF_BANDWIDTHS[settings.if_bandwidth_hz]} "
            + (f"AVG {settings.averages} XX1" if settings.averages > 1 else "AOF")
            + (f" PWR {settings.power_dbm:.2f} DBM" if self._own_source else "")
            + " HLD",
            "the power, IF bandwidth or averaging",
        )
        self._settings = settings

    def sweep(self) -> Sweep:
        """One sweep by the 360B itself, in single precision. RF stays on afterwards."""
        settings = self._configured()
        if self.sweep_wait == "wfs":
            self._sweep_and_block(settings)
        else:
            self._sweep_and_poll(settings)
        data = read_twice(lambda: self._block("FMC LSB ORD", 8), "the sweep")
        frequency_hz = self.frequencies()
        settings.require_axis(frequency_hz)
        self.checked_status("the sweep")
        if len(data) != 8 * len(frequency_hz):
            raise InstrumentError(f"the sweep has {len(data) // 8} points for {len(frequency_hz)} frequencies")
        return Sweep(frequency_hz, np.frombuffer(data, "<c8"))

    def sweep_in_steps(self, step_source_to: Callable[[float], None]) -> Sweep:
        """One CW point at a time, each after `step_source_to(frequency_hz)` has returned."""
        settings = self._configured()
        self.command(f"CWF {settings.start_hz / 1e6:.4f} MHZ CWP 1 XX1 RH1 HLD", "a single frequency")
        deadline_s = self.timeout_s + settings.deadline_s / settings.points
        frequency_hz, data = [], b""
        for wanted_hz in np.linspace(settings.start_hz, settings.stop_hz, settings.points).tolist():
            step_source_to(wanted_hz)
            frequency_hz.append(self._step_to(wanted_hz))
            data += self._point(deadline_s)
        return Sweep(np.array(frequency_hz, float), np.frombuffer(data, "<c8"))

    def rf_off(self) -> None:
        """Hold, with RF off in hold. A receiver that tracked a source on the PC's bus goes back to standard mode."""
        self.command("HLD RH0", "the hold")
        if self._tracking:
            # Unchecked, because the 360B may now miss the source on its own bus. The status shows that it arrived.
            self.send("SDR HLD RH0")
            self._status_byte("OPB")
            self._tracking, self._settings = False, None

    def range_command(self, start_hz: float, stop_hz: float) -> str:
        """Goes by way of the lowest start, so that start and stop never cross."""
        lowest_hz = self._limits.frequency_hz[0]
        return f"SRT {lowest_hz / 1e6:.4f} MHZ STP {stop_hz / 1e6:.4f} MHZ SRT {start_hz / 1e6:.4f} MHZ"

    def frequencies(self) -> NDArray[np.float64]:
        """The sweep's frequencies in Hz, shape (F,), as the 360B lists them."""
        return np.frombuffer(read_twice(lambda: self._block("FMB LSB OFV", 8), "the frequencies"), "<f8")

    def send(self, message: str) -> None:
        """Send mnemonics, unchecked."""
        self.link.write(message.encode("ascii") + b"\n")

    def command(self, message: str, doing: str = "a command") -> None:
        """Send mnemonics and raise, naming `doing`, if one fails."""
        # A syntax error silences the rest of its message, so the status is asked for in another.
        self.send(f"CSB {message}")
        self.checked_status(doing)

    def checked_status(self, doing: str) -> int:
        """The primary status byte. Any fault in it is raised, naming `doing`."""
        status = self._status_byte("OPB")
        # Some of these faults stop a run, so a garbled byte must not pass for one. They stay set until cleared.
        if status & _FAULT_BITS and (self._status_byte("OPB") ^ status) & _FAULT_BITS:
            raise InstrumentError(f"the 360B's status was garbled during {doing}")
        if status & SECONDARY_NEWS:
            secondary = self._status_byte("OEB")
            for bit, (kind, fault) in _SECONDARY_FAULTS.items():
                if secondary & bit:
                    raise kind(f"the 360B reports {fault} during {doing}")
        if status & SYNTAX_ERROR:
            raise InstrumentError(f"the 360B did not understand {doing}")
        if status & (OUT_OF_RANGE | NOT_POSSIBLE):
            raise SettingRefused(f"the 360B refused {doing} as out of range or not possible")
        return status

    def _configured(self) -> SweepSettings:
        if self._settings is None:
            raise InstrumentError("the 360B has not been configured")
        return self._settings

    def _step_to(self, wanted_hz: float) -> int:
        """Returns the frequency that the 360B reports, without the 0.1 Hz of noise in its text."""
        self.send(f"CSB CWF {wanted_hz / 1e6:.4f} MHZ OAP")
        if self._number_bytes:
            reply = self.link.read(self._number_bytes, self.timeout_s)
        else:  # the length of this reply is not documented, so look
            reply = self.link.read(1, self.timeout_s) + self.link.drain(QUIET_S)
        found_hz = round(number(reply, "OAP"))
        if abs(found_hz - wanted_hz) > FREQUENCY_TOLERANCE_HZ:
            raise InstrumentError(
                f"the 360B is at {found_hz} Hz and the source at {wanted_hz:.0f} Hz; "
                "keep `band.start` and `band.step` multiples of 100 kHz"
            )
        self._number_bytes = len(reply)
        return found_hz

    def _point(self, deadline_s: float) -> bytes:
        value = self._block("CTN TRS WFS HLD FMC LSB ORD", 8, deadline_s)
        if len(value) != 8:
            raise InstrumentError(f"the 360B sent {len(value) // 8} CW points, not one; it has lost its settings")
        if self._block("ORD", 8) != value:
            raise InstrumentError("two transfers of a point differ; one was garbled")
        self.checked_status("a point")
        return value

    def _synchronise(self) -> Identity:
        """Ask who it is until the answer, and nothing else, comes back. Late replies go that way."""
        for _ in range(SYNC_ATTEMPTS):
            self.link.drain(QUIET_S)
            self.send("OID")
            reply = self.link.read(40, self.timeout_s)
            self._text_end = self.link.drain(QUIET_S)
            if not self._text_end.strip(b"\r\n"):
                return parse_identity(reply)
        raise InstrumentError(wrong_instrument(reply + self._text_end, "a Wiltron 360B"))

    def _sweep_and_poll(self, settings: SweepSettings) -> None:
        started = self.clock.now()
        self.send("SWP HLD RH1 CSB TRS")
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
        self.send("SWP RH1 CSB CTN TRS WFS HLD OID")
        parse_identity(self.link.read(40 + len(self._text_end), settings.deadline_s))

    def _status_byte(self, mnemonic: str) -> int:
        self.send(mnemonic)
        return self.link.read(1 + len(self._status_end), self.timeout_s)[0]

    def _block(self, message: str, item_size: int, wait_s: float | None = None) -> bytes:
        self.send(message)
        header = self.link.read(4, wait_s or self.timeout_s)
        length = int.from_bytes(header[2:], "little")
        if header[:2] != b"#A" or length % item_size or not 0 < length <= item_size * LIMITS.max_points:
            raise InstrumentError("the 360B's data does not begin as a binary block should")
        return self.link.read(length, self.timeout_s)
