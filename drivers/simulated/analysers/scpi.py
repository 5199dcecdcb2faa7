"""Emulators of the SCPI analysers. Each knows only its own family's commands."""

import re
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from drivers.simulated.analysers.scpi_families import (
    ANRITSU,
    COMMON_STATE,
    COPPER_MOUNTAIN,
    FIELDFOX,
    MODELS,
    PNA,
    Family,
)
from drivers.simulated.analysers.swept import SweptEmulator
from drivers.simulated.bench import Bench
from drivers.simulated.faults import Faults
from drivers.simulated.room import Real

__all__ = ["MODELS", "Family", "ScpiEmulator", "short_form"]

UNSWEPT = 9.91e37
_VALUES = {
    "SENS:FREQ:STAR": "start",
    "SENS:FREQ:STOP": "stop",
    "SENS:SWE:POIN": "points",
    "SENS:BWID": "bandwidth",
    "SENS:AVER:COUN": "averages",
}
_SYNONYMS = {
    "SENS:BAND": "SENS:BWID",
    "SENS:AVER:STAT": "SENS:AVER",
    "OUTP:STAT": "OUTP",
    "FORM:DATA": "FORM",
    "INIT:IMM": "INIT",
    "INST:SEL": "INST",
    "SOUR:POW:ALC:MODE": "SOUR:POW:ALC",
    "CALC:TRAC:FORM": "CALC:FORM",
    "CALC:SEL:DATA:SDAT": "CALC:DATA:SDAT",
}


@lru_cache(maxsize=1024)
def short_form(header: str) -> str:
    """SCPI's rule: four letters, or three if the fourth is a vowel."""
    words = [word.rstrip("0123456789") for word in header.rstrip("?").split(":")]
    short = [word if len(word) <= 4 else word[: 3 if word[3] in "AEIOU" else 4] for word in words]
    return ":".join(short) + ("?" if header.endswith("?") else "")


class ScpiEmulator(SweptEmulator):
    """`lacks` holds short headers that this unit does not know. Copper Mountain sends binary only with `hislip`.

    It has `ports` ports. It measures S21, or else the defined parameters that the bench has antennas for.
    """

    def __init__(
        self, model: str, bench: Bench, faults: Faults | None = None, lacks: Collection[str] = (), hislip: bool = False
    ) -> None:
        self.identity, self._family, highest_hz, most_points = MODELS[model]
        self.ports = 2 if self._family is FIELDFOX else 4
        self._lacks, self._text_only = lacks, self._family is COPPER_MOUNTAIN and not hislip
        self._values = _VALUES | {self._family.power: "power"}
        self._errors: list[str] = []
        band = (300e3, highest_hz)
        ranges = {"points": (2.0, most_points), "bandwidth": (1.0, 3e5), "power": (-55.0, 5.0)}
        super().__init__(
            bench, faults, {"start": band, "stop": band, "averages": (1, self._family.most_averages), **ranges}
        )

    def reset(self) -> None:
        super().reset()
        self.state = COMMON_STATE | self._family.state
        self._bits = 0
        self._parameters: dict[str, str] = {}
        self._selected = "1"
        self._armed_once = False

    @property
    def parameters(self) -> list[str]:
        return [name for name in dict.fromkeys(self._parameters.values()) if name in self.bench.ports_of] or ["S21"]

    def execute(self, header: str, argument: str) -> None:
        trace = number[1] if (number := re.search(r":PAR[A-Z]*(\d+):", header)) else None
        name, query = short_form(header).rstrip("?"), "?" * header.endswith("?")
        name = _SYNONYMS.get(name, name)
        argument = {"ON": "1", "OFF": "0"}.get(argument.upper(), argument)
        known = name not in self._lacks and (
            self._measurement(name + query, argument, trace)
            or (self._query(name) if query else self._setting(name, argument))
        )
        if not known:
            self._errors.append(f'-113,"Undefined header;{header}"')
        if self._family is ANRITSU:
            self.rf_on = self.state["SENS:HOLD:FUNC"] != "HOLD" or self.state["SYST:HOLD:RF"] == "1"
        else:
            self.rf_on = self.state["OUTP"] == "1"

    def _measurement(self, header: str, argument: str, trace: str | None) -> bool:
        """Traces have numbers in the header, or else names in the argument."""
        family, words = self._family, [word.strip("'\" ") for word in argument.split(",")]
        if header == family.trigger and (family is not PNA or argument.upper().startswith("SING")):
            self._trigger_if_armed()
        elif header in family.data:
            self._output(self._data(trace or self._selected, formatted="FDAT" in header))
        elif header == family.frequencies:
            self._output(self.frequencies())
        elif header in family.define and "CAT" not in self.state.get("INST", ""):
            if max(map(int, re.findall(r"\d", words[-1])), default=0) > self.ports:
                self._errors.append('-224,"Illegal parameter value"')
                return True
            self._parameters[trace or words[0]] = words[-1].upper()
            self._selected = self._selected if trace else words[0]
        elif header.endswith("?") and header[:-1] in family.define:
            parameter = self._parameters.get(trace or words[0], "S11")
            self.say(parameter if trace else f"'{parameter}'")
        elif header == "CALC:PAR:SEL":
            self._selected = trace or words[0]
        elif header == "CALC:PAR:SEL?":
            self.say(f'"{self._selected}"')
        elif header == "SENS:AVER:CLE":
            self.averaged = 0
        else:
            return False
        return True

    def _query(self, name: str) -> bool:
        if name in self._values:
            value = self.values[self._values[name]]
            self.say(format(value, "+.0f" if self._values[name] in ("points", "averages") else self._family.number))
        elif name in self.state:
            self.say(self.state[name])
        elif f"{name}?" in self._family.answers:
            self.say(self._family.answers[f"{name}?"])
        elif name == "*IDN":
            self.say(self.identity)
        elif name == "*OPC":
            self.answer_when_complete()
        elif name == "SYST:ERR":
            self.say(self._errors.pop(0) if self._errors else self._family.no_error)
        elif name == "FORM":
            self.say(self._family.formats[self._bits // 32])
        elif name == "SENS:SWE:TIME":
            self.say(f"{self.sweep_time_s():+.11E}")
        elif name in ("SENS:FREQ:CENT", "SENS:FREQ:SPAN"):
            start, stop = self.values["start"], self.values["stop"]
            self.say(f"{(start + stop) / 2 if name.endswith('CENT') else stop - start:+.11E}")
        else:
            return False
        return True

    def _setting(self, name: str, argument: str) -> bool:
        if name in self._values and re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", argument):
            self.set_value(self._values[name], float(argument))
        elif name in self.state:
            self.state[name] = argument
        elif name == "*CLS":
            self._errors.clear()
        elif name in ("*RST", "SYST:PRES") or (name == "SYST:FPR" and self._family is PNA):
            self.reset()
            if self._family is FIELDFOX:
                self.state["INST"] = '"CAT"'  # the cable tester
        elif name == "FORM":
            wanted = self._family.bare_real if argument.upper() == "REAL" else argument
            self._bits = 32 if wanted.endswith("32") else 64 if wanted.endswith("64") else 0
        elif name == "INIT" and "INIT:CONT" in self.state:
            self._armed_once = True
        elif name == "*WAI":
            self.busy_until = max(self.busy_until, self.sweep_ends)
        else:  # the emulator always sweeps as fast as it can
            return name == "SENS:SWE:TIME" or name in self._family.accepted
        return True

    def _trigger_if_armed(self) -> None:
        state = self.state
        if self._family.trigger == "TRIG:SING" and self._family is not ANRITSU:
            armed, self._armed_once = self._armed_once or state["INIT:CONT"] == "1", False
            if not armed or state["TRIG:SOUR"] != "BUS":
                self._errors.append('-211,"Trigger ignored"')
                return
        if self._family is PNA:
            state["SENS:SWE:MODE"] = "HOLD"
        mode = state.get("SENS:AVER:TYP", state.get("SENS:AVER:MODE", "SWE")).upper()
        # Left to itself, a ZNB averages the magnitudes of a trace in dB, which lowers no noise floor.
        averages = int(self.values["averages"]) if state.get("SENS:AVER", "1") == "1" and mode != "AUTO" else 1
        by_point = mode.startswith("POIN")
        repeats = averages if by_point else int(state.get("SENS:SWE:COUN", 1))
        self.trigger(state.get("OUTP", "1") == "1", repeats, averages, by_point)
        if self.unlocked:
            self._errors.append('+1005,"Phase lock lost"')

    def _data(self, trace: str, formatted: bool) -> Real:
        if not self.swept:
            return np.full(2 * int(self.values["points"]), UNSWEPT)
        values = self.traces.get(self._parameters.get(trace, ""), np.zeros_like(self.trace))
        if formatted and self.state["CALC:FORM"] != "POL":  # it follows the display
            values = 20 * np.log10(np.abs(values) + 1e-20) + 0j
        return values.view(float)

    def _output(self, numbers: Real) -> None:
        if self._bits and not self._text_only:
            order = "<" if self.state["FORM:BORD"].upper().startswith("SWAP") else ">"
            payload = numbers.astype(f"{order}f{self._bits // 8}").tobytes()
        else:
            payload = ",".join(f"{value:+.11E}" for value in numbers.tolist()).encode()
            if self._family is not ANRITSU:  # which frames text, too
                self.reply(payload + b"\n", block=True)
                return
        length = str(len(payload)).zfill(self._family.length_digits)
        self.reply(f"#{len(length)}{length}".encode() + payload + b"\n", block=True)
