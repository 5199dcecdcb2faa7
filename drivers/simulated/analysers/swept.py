"""What the emulators of today's analysers share: lines in, clamped settings, one triggered sweep."""

import math
from abc import abstractmethod

import numpy as np

from drivers.simulated.bench import Bench
from drivers.simulated.emulator import Emulator
from drivers.simulated.faults import ANALYSER_FAULTS, Fault, Faults
from drivers.simulated.room import Complex, Real

POINT_OVERHEAD_S = 2e-4  # retuning: current analysers take 10 to 500 µs a point


class SweptEmulator(Emulator):
    """`ranges` holds the limits of start, stop, points, bandwidth, power and averages. They clamp silently."""

    def __init__(self, bench: Bench, faults: Faults | None, ranges: dict[str, tuple[float, float]]) -> None:
        super().__init__(bench.clock, faults)
        self.bench, self.ranges = bench, ranges
        self._pending = b""
        self.reset()

    def reset(self) -> None:
        low, high = self.ranges["start"]
        self.values = {"start": low, "stop": high, "points": 201.0, "bandwidth": 1e4, "power": -10.0, "averages": 1.0}
        self.averaged = 0  # sweeps in the trace
        self.repetition = 0  # sweeps since the PC began a mean of its own, where an emulator can tell
        self.rf_on = True
        self.traces: dict[str, Complex] = {}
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
        self.traces, self.averaged = {}, 0

    @property
    def parameters(self) -> list[str]:
        """What a trigger measures."""
        return ["S21"]

    @property
    def trace(self) -> Complex:
        return next(iter(self.traces.values()), np.zeros(0, complex))

    def frequencies(self) -> Real:
        return np.linspace(self.values["start"], self.values["stop"], int(self.values["points"]))

    def sweep_time_s(self) -> float:
        return self.values["points"] * (POINT_OVERHEAD_S + 1 / self.values["bandwidth"])

    def trigger(self, has_signal: bool = True, repeats: int = 1, averages: int = 1, by_point: bool = False) -> None:
        """Sweep `repeats` times into a running mean of at most `averages`, which remembers until it is cleared.

        `by_point` repeats each point rather than the sweep, and so starts afresh.
        """
        self.averaged = 0 if by_point else self.averaged
        within_mean = 0 < self.averaged < averages or self.repetition
        fault = None if within_mean else self.faults.draw(ANALYSER_FAULTS)  # one chance for a mean
        self.arm(fault, within=2)
        self.unlocked = fault is Fault.LOST_LOCK
        power_dbm = self.values["power"] if has_signal and not self.unlocked else None
        before, self.averaged = self.averaged, min(self.averaged + repeats, averages)
        weight = min(repeats / self.averaged, 1.0)
        # The bench gives the same noise for the same sweep. Scale it to leave 1 / sqrt(n) of it in the mean.
        noise = (1 / math.sqrt(self.averaged) - (1 - weight) / math.sqrt(max(before, 1))) / weight
        bandwidth_hz, each_s = self.values["bandwidth"] * noise**2, self.sweep_time_s()
        for name in self.parameters:
            new = self.bench.measure(self.frequencies(), power_dbm, bandwidth_hz, each_s, self.repetition, name)
            self.traces[name] = new if weight == 1 else (1 - weight) * self.traces.get(name, new) + weight * new
        saved_s = by_point * (repeats - 1) * self.values["points"] * POINT_OVERHEAD_S
        driven_ports = len({name[2] for name in self.parameters})
        self.sweep_ends = self.clock.now() + driven_ports * (repeats * each_s - saved_s)

    @property
    def swept(self) -> bool:
        return len(self.trace) > 0 and max(self.clock.now(), self.busy_until) >= self.sweep_ends

    def answer_when_complete(self) -> None:
        self.busy_until = max(self.busy_until, self.sweep_ends)
        self.say("1")
