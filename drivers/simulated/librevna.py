"""Emulator of the LibreVNA application: text only, and a failed query gets no reply."""

import numpy as np

from drivers.simulated.bench import Bench
from drivers.simulated.faults import Faults
from drivers.simulated.swept import SweptEmulator

COMMAND_ERROR = 32
RUNS_ON_S = 0.5
_BAND = (100e3, 6e9)
_RANGES = {"start": _BAND, "stop": _BAND, "points": (2, 65_535), "bandwidth": (6, 5e4), "power": (-40.0, 0.0)}
_VALUES = {
    "VNA:FREQ:START": "start",
    "VNA:FREQ:STOP": "stop",
    "VNA:ACQ:POINTS": "points",
    "VNA:ACQ:IFBW": "bandwidth",
    "VNA:STIM:LVL": "power",
}
_FIXED_ANSWERS = {
    "*IDN?": "LibreVNA,LibreVNA-GUI,SIM00006,1.6.2",
    "DEV:CONN?": "SIM00006",
    "VNA:TRAC:LIST?": "S11,S12,S21,S22",
    "DEV:INF:LIM:MINF?": "100000",
    "DEV:INF:LIM:MAXF?": "6000000000",
    "DEV:INF:LIM:MAXP?": "65535",
    "DEV:STA:UNLEV?": "FALSE",
}
_ACCEPTED = {"DEV:CONN", "DEV:MODE", "VNA:SWEEP", "VNA:SWEEPTYPE", "VNA:ACQ:AVG"}


class LibreVnaEmulator(SweptEmulator):
    def __init__(self, bench: Bench, faults: Faults | None = None) -> None:
        self._event_status = 0
        super().__init__(bench, faults, _RANGES)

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
            case "*OPC?":
                self.answer_when_complete()
            case "*ESR?":
                self.say(str(self._event_status))
                self._event_status = 0
            case "VNA:ACQ:STOP":
                self.rf_on = False
            case "VNA:ACQ:SINGLE":
                if not (self.rf_on and self.clock.now() < self.sweep_ends + RUNS_ON_S):
                    self.rf_on = True
                    self.trigger()
            case "DEV:STA:UNLO?":
                self.say(str(self.unlocked).upper())
            case "DEV:STA:ADCOVER?":
                limit = 0.99 * self.bench.saturation(self.values["power"])
                self.say(str(bool(np.any(np.abs(self.trace) > limit))).upper())
            case "VNA:TRAC:DATA?" if argument == "S21" and self.swept:
                points = zip(self.frequencies(), self.trace, strict=True)
                self.say(",".join(f"[{f:.0f},{s.real:.6g},{s.imag:.6g}]" for f, s in points), block=True)
            case "VNA:TRAC:DATA?" if argument == "S21":
                self.say("EMPTY")
            case _:
                self._event_status |= COMMAND_ERROR
