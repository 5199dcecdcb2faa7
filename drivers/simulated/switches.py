"""Emulators of RF switches and relay boards."""

import re
from abc import abstractmethod

from drivers.clock import Clock
from drivers.simulated.emulator import Emulator
from drivers.simulated.faults import SWITCH_FAULTS, Fault, Faults


class SwitchEmulator(Emulator):
    """`state` holds each relay by its number, or each switch's throw by its name. A power cut clears it."""

    line_end = b"\n"

    def __init__(self, clock: Clock, faults: Faults | None = None) -> None:
        super().__init__(clock, faults)
        self.state: dict[str, int] = {}
        self._pending = b""

    def throw(self, name: str) -> int | None:
        """Where this switch's contact is, from 0; None if it joins nothing, or two at once."""
        relays = re.findall(r"\d+", name)
        if len(relays) == 1:
            return self.state.get(str(int(relays[0])), 0)
        on = [throw for throw, relay in enumerate(relays) if self.state.get(str(int(relay)))]
        return on[0] if len(on) == 1 else None

    def receive(self, data: bytes) -> None:
        *lines, self._pending = (self._pending + data).split(self.line_end)
        for line in lines:
            if self.strikes(Fault.ANALYSER_RESET):
                self.state.clear()
            self.execute(line.decode("latin-1").strip())

    @abstractmethod
    def execute(self, line: str) -> None: ...

    def _set(self, changes: dict[str, int]) -> None:
        """Each setting is one chance for a fault, unless the last has yet to strike."""
        self.state |= changes
        if not self._armed:
            self.arm(self.faults.draw(SWITCH_FAULTS), within=2)


class MiniCircuitsEmulator(SwitchEmulator):
    """It has every switch that is asked for. One with more than two throws begins with all of them open."""

    def connected(self) -> None:
        super().connected()
        self.reply(b"\n")

    def throw(self, name: str) -> int | None:
        return self.state.get(name, 0 if len(name) == 1 else None)

    def execute(self, line: str) -> None:
        reply = {"MN?": "MN=RC-4SPDT-A18", "SN?": "SN=00000001", "FIRMWARE?": "C3"}.get(
            line, "-99 Unrecognized Command"
        )
        if setting := re.fullmatch("SET([A-H])=([01])", line):
            self._set({setting[1]: int(setting[2])})
            reply = "1"
        elif line == "SWPORT?":
            reply = str(sum(self.state.get(name, 0) << bit for bit, name in enumerate("ABCDEFGH")))
        elif found := re.fullmatch(r":?(SP(\d+|D)T(?:[A-H]?|:\d+)):STATE(?:\?|:(\d+))", line):
            if found[3] is None:
                reply = str(self.state.get(found[1], -1) + 1)
            elif 1 <= int(found[3]) <= int(found[2].replace("D", "2")):
                self._set({found[1]: int(found[3]) - 1})
                reply = "1"
            else:
                reply = "4"
        self.reply(f"{reply}\r\n".encode())


class Keysight11713Emulator(SwitchEmulator):
    def execute(self, line: str) -> None:
        if line == "*IDN?":
            self.reply(b"Keysight Technologies,11713C,SIM00010,1.0\n")
        elif found := re.fullmatch(r"ROUT:(CLOS\??|OPEN) \(@(\d+)\)", line):
            if found[1] == "CLOS?":
                self.reply(b"%d\n" % self.state.get(found[2], 0))
            else:
                self._set({found[2]: int(found[1] == "CLOS")})


class NumatoEmulator(SwitchEmulator):
    """A board of eight relays."""

    line_end = b"\r"

    def execute(self, line: str) -> None:
        answer = ""
        if found := re.fullmatch("relay writeall ([0-9a-f]{2})", line):
            self._set({str(relay): int(found[1], 16) >> relay & 1 for relay in range(8)})
        elif line == "relay readall":
            answer = f"{sum(self.state.get(str(relay), 0) << relay for relay in range(8)):02X}\n\r"
        self.reply(f"{line}\n\r{answer}>".encode("latin-1"))


class LcusEmulator(SwitchEmulator):
    """It never answers, so no fault could be noticed, and none is drawn."""

    def receive(self, data: bytes) -> None:
        self._pending += data
        while len(self._pending) >= 4:
            (start, relay, on, total), self._pending = self._pending[:4], self._pending[4:]
            if start == 0xA0 and total == (start + relay + on) % 256:
                self.state[str(relay)] = on

    def execute(self, line: str) -> None:
        """It knows no text."""


SWITCHES: dict[str, type[SwitchEmulator]] = {
    "mini-circuits": MiniCircuitsEmulator,
    "keysight-11713": Keysight11713Emulator,
    "numato": NumatoEmulator,
    "lcus": LcusEmulator,
}
