"""Emulator of the LibreVNA application: text only, and a failed query gets no reply."""

import numpy as np

from drivers.simulated.analysers.swept import SweptEmulator
from drivers.simulated.bench import Bench
from drivers.simulated.faults import Faults

COMMAND_ERROR = 32
STATUS_DELAY_S = 0.005  # the device reads its temperatures before it sends the status of a sweep
_BAND = (100e3, 6e9)
_RANGES = {
    "start": _BAND,
    "stop": _BAND,
    "points": (2, 65_535),
    "bandwidth": (6, 5e4),
    "power": (-40.0, 0.0),
    "averages": (1, 65_535),
}
_VALUES = {
    "VNA:FREQ:START": "start",
    "VNA:FREQ:STOP": "stop",
    "VNA:ACQ:POINTS": "points",
    "VNA:ACQ:IFBW": "bandwidth",
    "VNA:STIM:LVL": "power",
    "VNA:ACQ:AVG": "averages",
}
_FIXED_ANSWERS = {
    "DEV:CONN?": "SIM00006",
    "DEV:INF:LIM:MINF?": "100000",
    "DEV:INF:LIM:MAXF?": "6000000000",
    "DEV:INF:LIM:MAXP?": "65535",
}
_BOTH_PORTS = "Acquisition.alwaysExciteBothPorts"
_ACCEPTED = {"DEV:CONN", "DEV:MODE", "VNA:SWEEP", "VNA:SWEEPTYPE"}


class LibreVnaEmulator(SweptEmulator):
    """`calibration` names the active one. A preset discards it, and loads `default_calibration`.

    The status is that of the last whole sweep while it runs. Once it stops, as it does after a single sweep, the status
    is that of the idle unit, here without any flag.
    """

    def __init__(self, bench: Bench, faults: Faults | None = None) -> None:
        self._event_status = 0
        self.version, self.default_calibration = "1.6.2", "None"
        self._both_ports = True
        self.highest_level_dbm = 0.0  # a unit that can give less takes the setting, and reports that it is unlevelled
        super().__init__(bench, faults, _RANGES)

    def reset(self) -> None:
        super().reset()
        self.calibration = self.default_calibration
        self._traces = {name: name for name in ("S11", "S12", "S21", "S22")}
        self._paused: dict[str, str] = {}
        self._single = False

    @property
    def transmits_from_port_2(self) -> bool:
        live = [parameter for name, parameter in self._traces.items() if name not in self._paused]
        return self._both_ports or any(parameter.endswith("2") for parameter in live)

    @property
    def _running(self) -> bool:
        return self.rf_on and not (self._single and self.swept)

    @property
    def _reports_sweep(self) -> bool:
        return self._running and max(self.clock.now(), self.busy_until) >= self.sweep_ends + STATUS_DELAY_S

    def execute(self, header: str, argument: str) -> None:
        if header in _FIXED_ANSWERS:
            self.say(_FIXED_ANSWERS[header])
        elif header.endswith("?") and header[:-1] in _VALUES:
            self.say(f"{self.values[_VALUES[header[:-1]]]:.12g}")
        elif header in _VALUES:
            try:
                self.set_value(_VALUES[header], float(argument))
            except ValueError:
                self._event_status |= COMMAND_ERROR
        elif header not in _ACCEPTED:
            self._act(header, argument)

    def _act(self, header: str, argument: str) -> None:
        match header:
            case "*RST":
                self.reset()
            case "*IDN?":
                self.say(f"LibreVNA,LibreVNA-GUI,SIM00006,{self.version}")
            case "VNA:CAL:ACTIVE?":
                self.say(self.calibration)
            case "VNA:CAL:RESET":
                self.calibration = "None"
            case "VNA:ACQ:FIN?":
                self.say(str(self.swept).upper())
            case "*OPC?":
                self.answer_when_complete()
            case "*ESR?":
                self.say(str(self._event_status))
                self._event_status = 0
            case "VNA:ACQ:STOP":
                self.rf_on = False
            case "VNA:ACQ:SINGLE":
                was_running, self._single = self._running, argument.upper() == "TRUE"
                if self._single and not was_running:
                    self._run()
            case "VNA:ACQ:RUN":
                self._run()
            case "VNA:ACQ:RUN?":
                self.say(str(self._running).upper())
            case "DEV:PREF" if argument.startswith(f"{_BOTH_PORTS} "):
                self._both_ports = argument.split()[1] not in ("false", "0")
            case "DEV:PREF?" if argument == _BOTH_PORTS:
                self.say(str(self._both_ports).lower())
            case "DEV:STA:UNLO?":
                self._say_status(self.unlocked)
            case "DEV:STA:UNLEV?":
                self._say_status(self.values["power"] > self.highest_level_dbm)
            case "DEV:STA:ADCOVER?":
                self._say_status(bool(np.any(np.abs(self.trace) > 0.99 * self.bench.saturation(self.values["power"]))))
            case _:
                self._on_traces(header, *argument.split())

    def _run(self) -> None:
        self.rf_on, self.averaged, averages = True, 0, int(self.values["averages"])
        self.trigger(repeats=averages, averages=averages)

    def _say_status(self, flag: bool) -> None:
        self.say(str(flag and self._reports_sweep).upper())

    def _on_traces(self, header: str, name: str = "", parameter: str = "", *_: str) -> None:
        name = {str(index): known for index, known in enumerate(self._traces)}.get(name, name)
        match header:
            case "VNA:TRAC:LIST?":
                self.say(",".join(self._traces))
            case "VNA:TRAC:NEW" if name:
                self._traces[name] = "S11"
            case "VNA:TRAC:PARAM" if name in self._traces:
                self._traces[name] = parameter
            case "VNA:TRAC:PARAM?" if name in self._traces:
                self.say(self._traces[name])
            case "VNA:TRAC:PAUSE" if name in self._traces:
                self._paused[name] = self._text_of(name)
            case "VNA:TRAC:DATA?" if name in self._traces:
                self.say(self._paused.get(name) or self._text_of(name), block=True)
            case _:
                self._event_status |= COMMAND_ERROR

    def _text_of(self, name: str) -> str:
        if not self.swept:
            return "EMPTY"
        values = self.trace if self._traces[name] == "S21" else np.zeros_like(self.trace)
        points = zip(self.frequencies().tolist(), values.tolist(), strict=True)
        return ",".join(f"[{f:.0f},{s.real:.6g},{s.imag:.6g}]" for f, s in points)
