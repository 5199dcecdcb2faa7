"""Emulators of the SCPI analysers. Each knows only its own family's commands."""

import re
from dataclasses import dataclass

import numpy as np

from drivers.simulated.bench import Bench
from drivers.simulated.faults import Faults
from drivers.simulated.room import Real
from drivers.simulated.swept import SweptEmulator

UNSWEPT = 9.91e37
_VALUES = {
    "SENS:FREQ:STAR": "start",
    "SENS:FREQ:STOP": "stop",
    "SENS:SWE:POIN": "points",
    "SENS:BAND": "bandwidth",
    "SENS:BWID": "bandwidth",
    "SOUR:POW": "power",
}
_COMMON_STATE = {"SENS:CORR:STAT": "0", "SENS:SWE:TYPE": "LIN", "SENS:AVER:STAT": "0", "FORM:BORD": "NORM"}


@dataclass(frozen=True)
class Family:
    """Headers are in short form without channel numbers. `state` holds plain settings after a preset."""

    state: dict[str, str]
    define: tuple[str, ...]
    trigger: str
    data: tuple[str, ...]
    frequencies: str
    bare_real: str = "REAL,64"
    length_digits: int = 0


_PNA = Family(
    {
        "SENS:SWE:MODE": "CONT",
        "SENS:AVER:MODE": "SWE",
        "TRIG:SOUR": "IMM",
        "CALC:PAR:SEL": '"CH1_S11_1"',
        "DISP:WIND:STAT": "1",
        "DISP:WIND:CAT": '"1"',
        "DISP:WIND:TRAC:FEED": "",
        "SYST:ACT:CHAN": "1",
    },
    ("CALC:PAR:DEF:EXT", "CALC:PAR:EXT"),
    "SENS:SWE:MODE",
    ("CALC:DATA?", "CALC:MEAS:DATA:SDAT?"),
    "CALC:X?",
)
_BUS_STATE = {"TRIG:SOUR": "INT", "INIT:CONT": "0", "CALC:PAR:COUN": "1", "CALC:PAR:SEL": ""}
_ENA = Family(_BUS_STATE, ("CALC:PAR:DEF",), "TRIG:SING", ("CALC:DATA:SDAT?",), "SENS:FREQ:DATA?", length_digits=6)
_COPPER = Family(
    _BUS_STATE | {"CALC:TRAC:FORM": "MLOG"},
    ("CALC:PAR:DEF",),
    "TRIG:SING",
    ("CALC:TRAC:DATA:FDAT?",),
    "SENS:FREQ:DATA?",
)
_ROHDE = Family(
    {"INIT:CONT": "1", "SENS:SWE:COUN": "1", "CALC:PAR:SEL": "'Trc1'", "FORM:BORD": "SWAP"},
    ("CALC:PAR:MEAS", "CALC:PAR:SDEF"),
    "INIT:IMM",
    ("CALC:DATA?",),
    "CALC:DATA:STIM?",
    bare_real="REAL,32",
)
# identity, family, highest frequency, most points
MODELS = {
    "keysight-pna": ("Keysight Technologies,N5227B,SIM00001,A.13.95.09", _PNA, 67e9, 100_001),
    "keysight-ena": ("Agilent Technologies,E5071C,SIM00002,B.13.30", _ENA, 20e9, 1601),
    "rs-znb": ("Rohde-Schwarz,ZNB20-2Port,SIM00003,2.86", _ROHDE, 20e9, 100_001),
    "rs-zva": ("Rohde&Schwarz,ZVA24-4Port,SIM00004,3.90", _ROHDE, 24e9, 60_001),
    "copper-mountain": ("CMT, M5180, SIM00005, 25.3.1/2", _COPPER, 18e9, 200_001),
}


def short_form(header: str) -> str:
    """SCPI's rule: four letters, or three if the fourth is a vowel."""
    words = [word.rstrip("0123456789") for word in header.rstrip("?").split(":")]
    short = [word if len(word) <= 4 else word[: 3 if word[3] in "AEIOU" else 4] for word in words]
    return ":".join(short) + ("?" if header.endswith("?") else "")


class ScpiEmulator(SweptEmulator):
    def __init__(self, model: str, bench: Bench, faults: Faults | None = None) -> None:
        self._identity, self._family, highest_hz, most_points = MODELS[model]
        self._errors: list[str] = []
        band = (300e3, highest_hz)
        ranges = {"points": (2.0, most_points), "bandwidth": (1.0, 3e5), "power": (-55.0, 5.0)}
        super().__init__(bench, faults, {"start": band, "stop": band, **ranges})

    def reset(self) -> None:
        super().reset()
        self._state = _COMMON_STATE | self._family.state
        self._format, self._measures_s21 = "ASC,0", False

    def execute(self, header: str, argument: str) -> None:
        header = short_form(header)
        name, query = header.rstrip("?"), header.endswith("?")
        argument = {"ON": "1", "OFF": "0"}.get(argument.upper(), argument)
        family = self._family
        if header == family.trigger and (family is not _PNA or argument.upper().startswith("SING")):
            self._trigger_if_armed()
        elif header in family.data:
            self._output(self._data())
        elif header == family.frequencies:
            self._output(self.frequencies())
        elif header in family.define:
            self._measures_s21 = "S21" in argument.upper()
        elif name in _VALUES and query:
            value = self.values[_VALUES[name]]
            self.say(f"{value:+.0f}" if _VALUES[name] == "points" else f"{value:+.11E}")
        elif name in _VALUES and re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", argument):
            self.set_value(_VALUES[name], float(argument))
        elif name in self._state and query:
            self.say(self._state[name])
        elif name in self._state:
            self._state[name] = argument
        else:
            self._common(header, argument)

    def _common(self, header: str, argument: str) -> None:
        match header:
            case "*IDN?":
                self.say(self._identity)
            case "*OPC?":
                self.answer_when_complete()
            case "*CLS":
                self._errors.clear()
            case "*RST" | "SYST:PRES":
                self.reset()
            case "SYST:FPR" if self._family is _PNA:
                self.reset()
            case "SYST:ERR?":
                self.say(self._errors.pop(0) if self._errors else '+0,"No error"')
            case "OUTP" | "OUTP:STAT":
                self.rf_on = argument == "1"
            case "OUTP?" | "OUTP:STAT?":
                self.say(str(int(self.rf_on)))
            case "FORM" | "FORM:DATA":
                wanted = argument.upper().replace(" ", "")
                self._format = {"REAL": self._family.bare_real, "ASC": "ASC,0"}.get(wanted, wanted)
            case "FORM?" | "FORM:DATA?":
                self.say(self._format.replace(",", ",+"))
            case "SENS:SWE:TIME?":
                self.say(f"{self.sweep_time_s():+.11E}")
            case "SENS:SWE:TIME":
                pass  # the emulator always sweeps as fast as it can
            case "SYST:CAP:HARD:PORT:COUN?":
                self.say("2")
            case _:
                self._errors.append('-113,"Undefined header"')

    def _trigger_if_armed(self) -> None:
        state = self._state
        if self._family.trigger == "TRIG:SING" and (state["TRIG:SOUR"], state["INIT:CONT"]) != ("BUS", "1"):
            self._errors.append('-211,"Trigger ignored"')
            return
        if self._family is _PNA:
            state["SENS:SWE:MODE"] = "HOLD"
        self.trigger(self._measures_s21)
        if self.unlocked:
            self._errors.append('+1005,"Phase lock lost"')

    def _data(self) -> Real:
        if not self.swept:
            return np.full(2 * int(self.values["points"]), UNSWEPT)
        if self._state.get("CALC:TRAC:FORM", "POL") != "POL":  # formatted data follows the display
            return np.asarray(20 * np.log10(np.abs(self.trace) + 1e-20) + 0j).view(float)
        return self.trace.view(float)

    def _output(self, numbers: Real) -> None:
        if self._format.startswith("ASC") or self._family is _COPPER:  # its socket carries text only
            self.say(",".join(f"{value:+.11E}" for value in numbers), block=True)
            return
        order = "<" if self._state["FORM:BORD"].upper().startswith("SWAP") else ">"
        payload = numbers.astype(order + ("f4" if self._format == "REAL,32" else "f8")).tobytes()
        length = str(len(payload)).zfill(self._family.length_digits)
        self.reply(f"#{len(length)}{length}".encode() + payload + b"\n", block=True)
