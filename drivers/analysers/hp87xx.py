"""HP 8753 and 8720 network analysers, in their own mnemonics. From published drivers and pages of the guides."""

import re
from dataclasses import replace

import numpy as np

from drivers.analysers.scpi_link import LONGEST_ERROR_QUEUE, ScpiLink
from drivers.errors import FatalError, InstrumentError
from drivers.protocols import Identity, Limits, Sweep, SweepSettings, Transport
from drivers.replies import QUIET_S, number, quoted, read_twice, wrong_instrument

# By default the source ramps while the receiver measures. An echo that is late by t then arrives (sweep rate) * t off
# the receiver's frequency, and the IF filter weakens it, so the room would seem to decay too fast. The user's
# guide ("Sweep Types") says that the source steps instead if the sweep time is above 15 ms a point.
LONGEST_RAMP_S, STEP_S = 0.015, 0.016
POINT_COUNTS = (3, 11, 21, 51, 101, 201, 401, 801, 1601)  # without 26, which the 8720B may lack
_MAY_LACK_21_POINTS = re.compile(r"8753[A-D]")  # published drivers list 21 from the 8753E on
IF_BANDWIDTHS_HZ = (10, 30, 100, 300, 1000, 3000, 3700, 6000)  # only late models have the last two
LIMITS = Limits(
    point_overhead_s=STEP_S,
    sweep_overhead_s=0.5,
    averages_sweeps=True,
    point_counts=POINT_COUNTS,
    if_bandwidths_hz=IF_BANDWIDTHS_HZ,
    max_averages=999,
)
PRESET_DEADLINE_S = 30.0  # a preset takes a few seconds, and includes a self-test
TRANSFER_S_PER_POINT = 2e-3  # the slowest models take about a second to convert 1601 points
SYNC_ATTEMPTS = 3  # a fault leaves at most two replies owing
BYTES_PER_POINT = 8
_HARMLESS = "NOTHING TO SAY"  # the analyser notes every read that finds no reply, as each `drain` on GPIB does
_MODEL = re.compile(r"[ -~]*87(19|20|22|52|53)[ -~]*")


class _Mnemonics(ScpiLink):
    """No blank may stand between a code and its appendage: `SOUPOFF`."""

    _owed_within_s: float | None = None  # set while the wait for a held command is broken off

    def send(self, *commands: str) -> None:
        super().send(*(f"{command};" for command in commands))

    def complete(self, command: str, timeout_s: float) -> None:
        """`OPC?` comes before the command that it waits for."""
        self._owed_within_s = timeout_s
        try:
            reply = self.ask(f"OPC?;{command}", timeout_s)
        except InstrumentError:
            self._owed_within_s = None
            raise
        self._owed_within_s = None
        if number(reply, "OPC?") != 1:
            raise InstrumentError(f"the analyser did not confirm the end of {command}")

    def await_held_command(self) -> None:
        """After Ctrl-C. The analyser takes no command until its sweep ends, and buffers only 15 characters."""
        timeout_s, self._owed_within_s = self._owed_within_s, None
        if timeout_s:
            self.link.read_line(timeout_s)

    def errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < LONGEST_ERROR_QUEUE:
            code, comma, text = self.ask("OUTPERRO").partition(",")
            if not comma:
                raise InstrumentError(f"the analyser sent {quoted(code)} where an error message was due")
            if number(code, "OUTPERRO") == 0:
                break
            errors.append(text.strip(' "')[:200])
        return [error for error in errors if _HARMLESS not in error.upper()]


class Hp87xx:
    """An HP or Agilent analyser of the 8753 or 8720 family, on GPIB. Connecting presets it.

    Parameters
    ----------
    link : Transport
        To its GPIB address, which is usually 16.
    timeout_s : float
        For one reply.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import Bench, EmulatedTransport, Hp87xxEmulator, Room
    >>> analyser = Hp87xx(EmulatedTransport(Hp87xxEmulator(Bench(Room(decay_s=None), VirtualClock()))))
    >>> analyser.connect().name
    'HEWLETT PACKARD,8722D,0,7.74'
    >>> analyser.configure(SweepSettings(2e9, 5.2e9, 801, power_dbm=-5))
    >>> analyser.sweep()
    <Sweep: 801 points, 2 to 5.2 GHz>
    >>> analyser.rf_off()
    """

    def __init__(self, link: Transport, *, timeout_s: float = 5.0) -> None:
        self._bus = _Mnemonics(link, timeout_s)
        self._has_rf_switch = self._takes_sweep_time = True
        self._settings: SweepSettings | None = None
        self._block_end: bytes | None = None

    def connect(self) -> Identity:
        """Identify, preset, and hold with RF off."""
        bus, self._settings, self._block_end = self._bus, None, None
        bus.link.open()
        name = self._identify()
        bus.complete("PRES", PRESET_DEADLINE_S)
        bus.send("HOLD")
        bus.errors()
        self._has_rf_switch = self._accepts("SOUPOFF")  # a preset switches RF on
        self._takes_sweep_time = self._accepts("SWET 10")
        self.rf_off()
        details, warnings = {"correction": "off"}, []
        if not self._has_rf_switch:
            details["RF off"] = "not possible; the sweep is only held"
            warnings.append("This analyser has no RF switch, so its RF stays on while you work on the cables.")
        if not self._takes_sweep_time:
            warnings.append(
                "This analyser takes no sweep time, so its source ramps and late echoes may come out too weak. "
                "An IF bandwidth of 30 Hz makes it step."
            )
        limits = LIMITS
        if _MAY_LACK_21_POINTS.search(name):
            limits = replace(LIMITS, point_counts=tuple(count for count in POINT_COUNTS if count != 21))
        return Identity(name, limits, details=details, warnings=tuple(warnings))

    def configure(self, settings: SweepSettings) -> None:
        """Apply the settings and read each back; one that the analyser changed raises `SettingRefused`."""
        if settings == self._settings:
            return
        LIMITS.require(settings, "analyser")
        self._settings = None
        self._bus.send("HOLD;S21;LINFREQ;CORROFF;AVEROOFF;FORM2")
        self._bus.apply_and_verify(self._values(settings))
        if self._takes_sweep_time:
            self._bus.send(f"SWET {self._sweep_s(settings):.3f}")
            if number(self._bus.ask("SWET?"), "SWET?") <= settings.points * LONGEST_RAMP_S:
                raise InstrumentError("the analyser did not take the sweep time")
        self._errors()  # all is read back, so these are only remarks on the states in between
        self._settings = settings

    def sweep(self) -> Sweep:
        """One sweep, or the mean of as many as the settings ask for, in single precision. RF stays on afterwards.

        The mean is formed here. The analyser's own averaging could not be stopped before its last sweep.
        """
        bus, settings = self._bus, self._settings
        if settings is None:
            raise InstrumentError("the analyser has not been configured")
        if self._has_rf_switch:
            bus.send("SOUPON")
        total = np.zeros(settings.points, complex)
        one = replace(settings, expected_s=max(settings.expected_s / settings.averages, self._sweep_s(settings)))
        for _ in range(settings.averages):
            bus.complete("SING", one.deadline_s)
            data = read_twice(lambda: self._raw_data(settings.points), "the sweep")
            total += np.frombuffer(data, ">c8").astype(complex)
            self._require_no_errors("the sweep")
        # S21 is chosen before all else and a reset chooses S11, so it vouches for what cannot be read back.
        if differences := bus.differences(self._values(settings) | {"S21": 1, "AVERO": 0}):
            raise InstrumentError(f"the analyser has lost its settings: {differences}")
        frequency_hz = np.linspace(settings.start_hz, settings.stop_hz, settings.points)
        return Sweep(frequency_hz, (total / settings.averages).astype(np.complex64))

    def rf_off(self) -> None:
        """Hold, switch RF off and read that back. An early model without the switch is only held."""
        self._bus.await_held_command()
        self._bus.send("HOLD")
        if not self._has_rf_switch:
            self._require_no_errors("the hold")
            return
        self._bus.send("SOUPOFF")
        if self._bus.differences({"SOUP": 0}):
            raise InstrumentError("the analyser did not switch RF off")

    @staticmethod
    def _values(settings: SweepSettings) -> dict[str, float]:
        return {
            "STAR": settings.start_hz,
            "STOP": settings.stop_hz,
            "POIN": settings.points,
            "IFBW": settings.if_bandwidth_hz,
            "POWE": settings.power_dbm,
        }

    @staticmethod
    def _sweep_s(settings: SweepSettings) -> float:
        return settings.points * (STEP_S + 1 / settings.if_bandwidth_hz)

    def _identify(self) -> str:
        """Ask until the answer, and nothing else, comes back. Late replies go that way."""
        link = self._bus.link
        for _ in range(SYNC_ATTEMPTS):
            link.drain(QUIET_S)
            name = self._bus.ask("OUTPIDEN")
            if not link.drain(QUIET_S).strip() and _MODEL.fullmatch(name):
                return name
        raise InstrumentError(wrong_instrument(name, "an HP 8753 or 8720"))

    def _raw_data(self, points: int) -> bytes:
        """`#A`, a big-endian count of bytes, and pairs of 32-bit floats."""
        link, timeout_s = self._bus.link, self._bus.timeout_s + TRANSFER_S_PER_POINT * points
        self._bus.send("OUTPRAW1")
        header, length = link.read(4, timeout_s), BYTES_PER_POINT * points
        if header != b"#A" + length.to_bytes(2, "big"):
            raise InstrumentError(f"the analyser's data does not begin as a sweep of {points} points should")
        data = link.read(length, timeout_s)
        if self._block_end is None:  # whether a line end follows is not known, so look
            self._block_end = end = link.drain(QUIET_S)
        else:
            end = link.read(len(self._block_end), timeout_s) if self._block_end else b""
        if end.strip(b"\r\n"):
            raise InstrumentError("the analyser sent more than one sweep")
        return data

    def _accepts(self, command: str) -> bool:
        self._bus.send(command)
        return not self._bus.errors()

    def _errors(self) -> list[str]:
        """An overload is fatal: a retry would put the same level on the receiver again."""
        errors = self._bus.errors()
        if overloads := [error for error in errors if "OVERLOAD" in error.upper()]:
            raise FatalError(f"the analyser reports {overloads[0]}; lower `sweep.power` or add an attenuator")
        return errors

    def _require_no_errors(self, doing: str) -> None:
        if errors := self._errors():
            raise InstrumentError(f"the analyser reports errors during {doing}: {'; '.join(errors[:3])}")
