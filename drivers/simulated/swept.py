"""What the emulators of today's analysers share: lines in, clamped settings, one triggered sweep."""

from abc import abstractmethod

import numpy as np

from drivers.simulated.bench import Bench
from drivers.simulated.emulator import Emulator
from drivers.simulated.faults import ANALYSER_FAULTS, Fault, Faults
from drivers.simulated.room import Real

POINT_OVERHEAD_S = 2e-4


class SweptEmulator(Emulator):
    """`ranges` holds the limits of start, stop, points, bandwidth and power. They clamp silently."""

    def __init__(self, bench: Bench, faults: Faults | None, ranges: dict[str, tuple[float, float]]) -> None:
        super().__init__(bench.clock, faults)
        self.bench, self.ranges = bench, ranges
        self._pending = b""
        self.reset()

    def reset(self) -> None:
        low, high = self.ranges["start"]
        self.values = {"start": low, "stop": high, "points": 201.0, "bandwidth": 1e4, "power": -10.0}
        self.rf_on = True
        self.trace = np.zeros(0, complex)
        self.sweep_ends = self.clock.now()
        self.unlocked = False

    def connected(self) -> None:
        super().connected()
        self._pending = b""

    def receive(self, data: bytes) -> None:
        *lines, self._pending = (self._pending + data).split(b"\n")
        for line in lines:
            if self.strikes(Fault.ANALYSER_RESET):
                self.reset()
            for command in line.decode("latin-1").split(";"):
                header, _, argument = command.strip().partition(" ")
                if header:
                    self.execute(header.upper().lstrip(":"), argument.strip())

    @abstractmethod
    def execute(self, header: str, argument: str) -> None: ...

    def say(self, text: str, *, block: bool = False) -> None:
        self.reply(text.encode() + b"\n", block=block)

    def set_value(self, name: str, value: float) -> None:
        low, high = self.ranges[name]
        value = self.values[name] = min(max(value, low), high)
        if name == "start":
            self.values["stop"] = max(self.values["stop"], value)
        elif name == "stop":
            self.values["start"] = min(self.values["start"], value)
        self.trace = np.zeros(0, complex)

    def frequencies(self) -> Real:
        return np.linspace(self.values["start"], self.values["stop"], int(self.values["points"]))

    def sweep_time_s(self) -> float:
        return self.values["points"] * (POINT_OVERHEAD_S + 1 / self.values["bandwidth"])

    def trigger(self, measures_s21: bool = True) -> None:
        fault = self.faults.draw(ANALYSER_FAULTS)
        self.arm(fault, within=2)
        self.unlocked = fault is Fault.LOST_LOCK
        power_dbm = self.values["power"] if self.rf_on and measures_s21 and not self.unlocked else None
        self.trace = self.bench.measure(self.frequencies(), power_dbm, self.values["bandwidth"])
        self.sweep_ends = self.clock.now() + self.sweep_time_s()

    @property
    def swept(self) -> bool:
        return len(self.trace) > 0 and max(self.clock.now(), self.busy_until) >= self.sweep_ends

    def answer_when_complete(self) -> None:
        self.busy_until = max(self.busy_until, self.sweep_ends)
        self.say("1")
