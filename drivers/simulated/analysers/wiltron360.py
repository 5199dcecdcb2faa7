"""Emulator of the Wiltron 360B: its grammar, status bytes, frequency grid, formats and timing."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from drivers.simulated.analysers.wiltron68b import Wiltron68BEmulator
from drivers.simulated.bench import Bench
from drivers.simulated.emulator import Emulator
from drivers.simulated.faults import ANALYSER_FAULTS, Fault, Faults
from drivers.simulated.room import Complex, Real

SWEEP_DONE, SYNTAX_ERROR, OUT_OF_RANGE, SECONDARY_NEWS = 2, 4, 8, 32
HARDWARE_ERROR, POWER_ON = 4, 128
# These two give the 25 s sweep and the 80 s position that Moorfeld reports.
POINT_S = 0.0489
BLOCK_S_PER_BYTE = 1 / 17_000
RETUNE_S = 0.0486  # with two transfers of the point, 50 ms; no figure is published
STEP_UNIT_HZ = 100e3  # fits a sweep captured from a 360
_UNITS = {"GHZ": 1e9, "MHZ": 1e6, "KHZ": 1e3, "DBM": 1.0, "XX1": 1.0, "XX3": 1e3, "XM3": 1e-3}
_BAND = (40e6, 40e9)
_RANGES = {"SRT": _BAND, "STP": _BAND, "CWF": _BAND, "CWP": (1, 501), "PWR": (-20.0, 10.0), "AVG": (1, 4095)}
_COMMAND = re.compile(
    rf"[\s,;]*(?:({'|'.join(_RANGES)})[\s,;]*([-+]?(?:\d+\.?\d*|\.\d+))[\s,;]*({'|'.join(_UNITS)})|(\S{{1,3}}))"
)
# Mnemonics that choose one of several states; the first of each is the state after a reset.
_CHOICES = {
    "points": ("FME", "FHI", "FLO"),
    "parameter": ("S11", "S12", "S21", "S22"),
    "bandwidth": ("IFN", "IFR", "IFM"),
    "format": ("FMA", "FMB", "FMC"),
    "order": ("MSB", "LSB"),
    "rf_in_hold": ("RH1", "RH0"),
    "motion": ("CTN", "HLD"),
    "receiver": ("SDR", "TK0"),
}
_CHOICE_OF = {mnemonic: name for name, mnemonics in _CHOICES.items() for mnemonic in mnemonics}
_ACCEPTED = {"TIN", "CH1", "DSP", "FQD", "SOF", "MPH", "RIM", "RTL", "AH0", "AH1"}
_BANDWIDTHS_HZ = {"IFN": 1e4, "IFR": 1e3, "IFM": 1e2}


@dataclass(frozen=True)
class Quirks:
    """Behaviour that the manual leaves open."""

    model: bytes = b"360B"
    text_end: bytes = b"\r\n"
    status_end: bytes = b""
    reports_sweep_done: bool = True
    refuses_crossing: bool = True
    swp_releases_hold: bool = True
    calibrated_hz: tuple[float, float] | None = None  # a calibration that is on at first, and bounds the range


@dataclass
class _Pass:
    """CW points that rise through the sweep's own frequencies. They get the values of one sweep, noise included."""

    conditions: tuple[float | None, float]
    index_of: dict[float, int]
    s21: Complex
    last_hz: float = 0.0


def ascii_number(value: float) -> bytes:
    """The 24-character form, whose exponent is a multiple of three."""
    exponent = 3 * math.floor(math.log10(abs(value)) / 3) if value else 0
    return b"%s%019.15fE%+03d" % (b"-" if value < 0 else b" ", abs(value) / 10.0**exponent, exponent)


@lru_cache(maxsize=4096)  # a stepped sweep sends the same messages at every position
def _commands(message: bytes) -> list[tuple[str, str, str, str]]:
    return _COMMAND.findall(message.decode("latin-1").upper())


class Wiltron360Emulator(Emulator):
    """With a `source`, that one is on the PC's bus, and lock is lost at any point where the two frequencies differ."""

    def __init__(
        self,
        bench: Bench,
        faults: Faults | None = None,
        source: Wiltron68BEmulator | None = None,
        quirks: Quirks | None = None,
    ) -> None:
        super().__init__(bench.clock, faults)
        self._bench, self._source, self._quirks = bench, source, quirks or Quirks()
        self.device_clears = 0
        self.reset()
        self._secondary = POWER_ON
        self._calibrated_hz = self._quirks.calibrated_hz

    def reset(self) -> None:
        self._values = {"SRT": 40e6, "STP": 40e9, "CWF": 40e6, "CWP": 501.0, "PWR": 0.0, "AVG": 1.0}
        self._active, self._cw, self._calibrated_hz = "", False, None
        self._pass: _Pass | None = None
        self._state = {name: mnemonics[0] for name, mnemonics in _CHOICES.items()}
        self._primary = self._secondary = 0
        self._trace = np.zeros(0, complex)
        self._running: tuple[float, Complex] | None = None

    def device_clear(self) -> None:
        self.device_clears += 1
        self.replies.clear()
        self.reset()

    @property
    def rf_on(self) -> bool:
        if self._source:
            return self._source.rf_on
        return self._state["motion"] == "CTN" or self._state["rf_in_hold"] == "RH1" or bool(self._running)

    @property
    def tracking(self) -> bool:
        """Whether the receiver follows a source that the 360B does not control. That lasts until `SDR`."""
        return self._state["receiver"] == "TK0"

    @property
    def status_byte(self) -> int:
        self._finish_sweep()
        return self._primary | (SECONDARY_NEWS if self._secondary else 0)

    def receive(self, data: bytes) -> None:
        if self.strikes(Fault.ANALYSER_RESET):
            self.reset()
            self._secondary = self.faults.random.choice((0, POWER_ON))
        for name, value, unit, mnemonic in _commands(bytes(data)):
            if self._running:
                self._finish_sweep()
            if name:
                self._set(name, float(value) * _UNITS[unit])
            elif not self._execute(mnemonic):
                self._primary |= SYNTAX_ERROR
                return

    def _set(self, name: str, value: float) -> None:
        wanted = self._values | {name: round(value, 3)}
        crosses = wanted["SRT"] >= wanted["STP"] and self._quirks.refuses_crossing
        low, high = _RANGES[name]
        if name == "CWF":
            low, high = wanted["SRT"], wanted["STP"]
        elif name in ("SRT", "STP") and self._calibrated_hz:
            low, high = self._calibrated_hz
        self._active = name
        if crosses or not low <= wanted[name] <= high:
            self._primary |= OUT_OF_RANGE
            return
        self._values = wanted
        if name == "CWF":
            self._cw, self.busy_until = True, max(self.clock.now(), self.busy_until) + RETUNE_S
        else:
            self._pass = None

    def _execute(self, mnemonic: str) -> bool:
        if mnemonic in _CHOICE_OF:
            self._state[_CHOICE_OF[mnemonic]] = mnemonic
            if mnemonic == "HLD":
                self._running = None  # stops even in mid-sweep
            return True
        match mnemonic:
            case "OPB" | "OEB":
                status = self.status_byte if mnemonic == "OPB" else self._secondary
                self.reply(bytes([status]) + self._quirks.status_end)
            case "CSB":
                self._primary = self._secondary = 0
            case "SWP":
                self._cw = False
                if self._quirks.swp_releases_hold:
                    self._state["motion"] = "CTN"
            case "COF":
                self._calibrated_hz = None
            case "OAP":
                self.reply(ascii_number(self._values.get(self._active, 0.0)) + self._quirks.text_end)
            case "AOF":
                self._values["AVG"] = 1.0
            case "RST":
                self.reset()
            case "TRS":
                self._trigger()
            case "WFS":
                if self._running:
                    self.busy_until = self._running[0]
            case "OID":
                self.reply(self._quirks.model + b" 0.04000040.000000-020.0 010.0 04.05" + self._quirks.text_end)
            case "ONP":
                self.reply(ascii_number(self._points()) + self._quirks.text_end)
            case "OFV":
                self._output(self._frequencies(), 1)
            case "ORD" | "OCD":
                points = self._points()
                trace = self._trace if len(self._trace) == points else np.zeros(points, complex)
                self._output(trace.view(float), 2)
            case _:
                return mnemonic in _ACCEPTED
        return True

    def _points(self) -> int:
        return int(self._values["CWP"]) if self._cw else len(self._swept_frequencies())

    def _frequencies(self) -> Real:
        return np.full(self._points(), self._values["CWF"]) if self._cw else self._swept_frequencies()

    def _swept_frequencies(self) -> Real:
        """The step is rounded up and the last point clipped, so an awkward span is uneven."""
        start, stop = self._values["SRT"], self._values["STP"]
        step = math.ceil(round((stop - start) / 500 / STEP_UNIT_HZ, 6)) * STEP_UNIT_HZ
        stride = {"FHI": 1, "FME": 3, "FLO": 6}[self._state["points"]]
        below_stop = start + step * np.arange(0, 500, stride)
        return np.append(below_stop[below_stop < stop], stop)

    def _trigger(self) -> None:
        bandwidth_hz = _BANDWIDTHS_HZ[self._state["bandwidth"]] / self._values["AVG"]
        cw_hz, power_dbm = self._values["CWF"], self._locked_level_dbm()
        carries_on = self._cw and self._pass and self._pass.last_hz < cw_hz  # a pass is one chance for a fault
        fault = None if carries_on else self.faults.draw(ANALYSER_FAULTS)
        self.arm(fault, within=4)
        if fault is Fault.LOST_LOCK or power_dbm is None:
            power_dbm = None
            self._secondary |= HARDWARE_ERROR
        power_dbm = power_dbm if self._state["parameter"] == "S21" else None
        if self._cw:
            self._pass = self._pass if carries_on else None
            s21 = self._cw_point(cw_hz, power_dbm, bandwidth_hz).repeat(self._points())
        else:
            s21 = self._bench.measure(self._swept_frequencies(), power_dbm, bandwidth_hz)
        self._running = (max(self.clock.now(), self.busy_until) + len(s21) * (POINT_S + 1 / bandwidth_hz), s21)

    def _locked_level_dbm(self) -> float | None:
        if not self._source:
            return None if self.tracking else self._values["PWR"]
        if not self.tracking or not self._cw:  # nothing ties two sweeps together
            return None
        return self._source.level_dbm(self._values["CWF"], self._values["CWF"])

    def _cw_point(self, cw_hz: float, power_dbm: float | None, bandwidth_hz: float) -> Complex:
        if not self._pass or self._pass.conditions != (power_dbm, bandwidth_hz):
            frequency_hz = self._swept_frequencies()
            index_of = {value: index for index, value in enumerate(frequency_hz.tolist())}
            s21 = self._bench.measure(frequency_hz, power_dbm, bandwidth_hz)
            self._pass = _Pass((power_dbm, bandwidth_hz), index_of, s21)
        self._pass.last_hz = cw_hz
        if (index := self._pass.index_of.get(cw_hz)) is None:
            return self._bench.measure(np.array([cw_hz]), power_dbm, bandwidth_hz)
        return self._pass.s21[index : index + 1]

    def _finish_sweep(self) -> None:
        if self._running and max(self.clock.now(), self.busy_until) >= self._running[0]:
            self._trace, self._running = self._running[1], None
            if self._state["motion"] == "HLD" and self._quirks.reports_sweep_done:
                self._primary |= SWEEP_DONE

    def _output(self, numbers: Real, columns: int) -> None:
        if self._state["format"] == "FMA":
            data = b"".join(b",".join(map(ascii_number, row)) + b"\n" for row in numbers.reshape(-1, columns))
        else:
            little = self._state["order"] == "LSB"
            kind = ("<" if little else ">") + ("f8" if self._state["format"] == "FMB" else "f4")
            payload = numbers.astype(kind).tobytes()
            data = b"#A" + len(payload).to_bytes(2, "little" if little else "big") + payload
        self.busy_until = max(self.clock.now(), self.busy_until) + len(data) * BLOCK_S_PER_BYTE
        self.reply(data, block=True)
