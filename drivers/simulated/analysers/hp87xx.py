"""Emulator of an HP 8720 or 8753: the mnemonics that published drivers use."""

import re
from collections.abc import Collection

import numpy as np

from drivers.simulated.analysers.swept import SweptEmulator
from drivers.simulated.bench import Bench
from drivers.simulated.faults import Faults

PRESET_S = 2.0
LONGEST_RAMP_S = 0.015  # for each point; a slower sweep is stepped
_RANGES = {
    "start": (50e6, 40e9),
    "stop": (50e6, 40e9),
    "points": (3, 1601),
    "bandwidth": (10, 3000),
    "power": (-75.0, 10.0),
    "averages": (1, 999),
}
_STEPS = {"points": (3, 11, 21, 51, 101, 201, 401, 801, 1601), "bandwidth": (10, 30, 100, 300, 1000, 3000)}
_STEPS_OF_8753D = {"points": (3, 11, 26, 51, 101, 201, 401, 801, 1601)}
_VALUES = {"STAR": "start", "STOP": "stop", "POIN": "points", "IFBW": "bandwidth", "POWE": "power"}
_VALUES |= {"AVERFACT": "averages"}
_SWITCHES = ("AVERO", "CORR", "SOUP", "DEBU")
_PARAMETERS = ("S11", "S21", "S12", "S22")
_FORMATS = {"FORM2": ">f4", "FORM3": ">f8", "FORM5": "<f4"}
_UNITS = {"": 1.0, "HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "DB": 1.0, "S": 1.0}
_WITH_NUMBER = re.compile(rf"({'|'.join([*_VALUES, 'NUMG', 'SWET'])})([-+]?[\d.]+(?:E[-+]?\d+)?)({'|'.join(_UNITS)})")
_WITH_STATE = re.compile(rf"({'|'.join(_SWITCHES)})(ON|OFF|1|0)")


class Hp87xxEmulator(SweptEmulator):
    """`lacks` names mnemonics that an early model would not know, and `block_end` is what follows binary data.

    `ramped` tells whether the source ramped during the last sweep. The data does not show what that does to echoes.
    """

    def __init__(
        self, bench: Bench, faults: Faults | None = None, lacks: Collection[str] = (), block_end: bytes = b""
    ) -> None:
        self.identity, self._lacks, self._block_end = "HEWLETT PACKARD,8722D,0,7.74", tuple(lacks), block_end
        self.ramped = False
        super().__init__(bench, faults, _RANGES)

    def reset(self) -> None:
        super().reset()
        self.values |= {"bandwidth": 3000.0, "averages": 16.0}
        self.errors: list[str] = []
        self._switches = dict.fromkeys(_SWITCHES, False) | {"SOUP": True}
        self._parameter, self._format, self._active = "S11", "FORM4", "STAR"
        self._chosen_time_s, self._held, self._confirms_next = 0.0, False, False

    def sweep_time_s(self) -> float:
        return max(self._chosen_time_s, super().sweep_time_s())

    def found_silent(self) -> None:
        if self.clock.now() >= self.busy_until and not self.replies:
            self.errors.append('31,"ADDRESSED TO TALK WITH NOTHING TO SAY"')

    def execute(self, header: str, argument: str) -> None:
        # A blank may stand before a number or a unit, but not between a code and its appendage.
        command = (header + argument).upper().replace(" ", "")
        if argument and not _WITH_NUMBER.fullmatch(command):
            command = f"{header} {argument}"
        confirms, self._confirms_next = self._confirms_next, False
        if command.startswith(self._lacks) or not (self._set(command) or self._answer(command) or self._act(command)):
            self.errors.append('33,"SYNTAX ERROR"')
        if confirms:
            self.say("1")

    def _set(self, command: str) -> bool:
        if match := _WITH_STATE.fullmatch(command):
            self._switches[match[1]] = match[2] in ("ON", "1")
            self.rf_on = self._switches["SOUP"]
            self.repetition = 0 if match[1] == "SOUP" else self.repetition
        elif match := _WITH_NUMBER.fullmatch(command):
            self._enter(match[1], float(match[2]) * _UNITS[match[3]])
        elif command in _VALUES:
            self._active = command
        elif command in _PARAMETERS:
            self._parameter, self.averaged = command, 0
        elif command in (*_FORMATS, "FORM4"):
            self._format = command
        else:
            return False
        return True

    def _enter(self, mnemonic: str, value: float) -> None:
        if mnemonic == "NUMG":
            self._sweep(max(int(value), 1))
        elif mnemonic == "SWET":
            self._chosen_time_s = value
        else:
            name, steps = _VALUES[mnemonic], _STEPS | (_STEPS_OF_8753D if "8753D" in self.identity else {})
            self.set_value(name, min(steps.get(name, (value,)), key=lambda step: abs(step - value)))
            if 0 < self._chosen_time_s < self.sweep_time_s():
                self.errors.append('11,"SWEEP TIME INCREASED"')

    def _answer(self, command: str) -> bool:
        numbers = {f"{mnemonic}?": self.values[name] for mnemonic, name in _VALUES.items()}
        numbers |= {"OUTPACTI": numbers[f"{self._active}?"], "SWET?": self.sweep_time_s()}
        states = {f"{name}?": state for name, state in self._switches.items()}
        states |= {f"{name}?": name == self._parameter for name in _PARAMETERS}
        states |= {"TRIG?": self._held, "HOLD?": self._held, "NOOP?": False}
        if command in numbers:
            self.say(f"{numbers[command]: .15E}")
        elif command in states:
            self.say(str(int(states[command])))
        elif command in ("OUTPIDEN", "IDN?", "*IDN?"):
            self.say(self.identity)
        elif command == "OUTPERRO":
            self.say(self.errors.pop(0) if self.errors else '  0,"NO ERRORS"')
        elif command in ("OUTPRAW1", "OUTPDATA"):
            self._output()
        else:
            return False
        return True

    def _act(self, command: str) -> bool:
        match command:
            case "OPC?":
                self._confirms_next = True
            case "PRES":
                self.reset()
                self.busy_until = max(self.clock.now(), self.busy_until) + PRESET_S
            case "SING":
                self._sweep(1)
            case "AVERREST":
                self.averaged = 0
            case "HOLD" | "CONT":
                self._held = command == "HOLD"
            case _:
                return command in ("LINFREQ", "CLES")
        return True

    def _sweep(self, repeats: int) -> None:
        """It takes no further command until the sweeps are done, and then holds."""
        averages = int(self.values["averages"]) if self._switches["AVERO"] else 1
        self.trigger(self.rf_on and self._parameter == "S21", repeats, averages)
        self.repetition += 1
        self.ramped = self._chosen_time_s <= LONGEST_RAMP_S * self.values["points"] and self.values["bandwidth"] > 30
        self.busy_until, self._held = max(self.busy_until, self.sweep_ends), True
        if self.unlocked:
            self.errors.append('8,"PHASE LOCK LOST"')

    def _output(self) -> None:
        trace = self.trace if len(self.trace) else np.zeros(int(self.values["points"]), complex)
        if self._format == "FORM4":
            self.reply(b"".join(b"%24.15E,%24.15E\n" % (value.real, value.imag) for value in trace), block=True)
            return
        payload = trace.view(float).astype(_FORMATS[self._format]).tobytes()
        count = len(payload).to_bytes(2, "little" if self._format == "FORM5" else "big")
        self.reply(b"#A" + count + payload + self._block_end, block=True)
