"""Emulator of the 68169B source."""

import re

from drivers.clock import Clock
from drivers.simulated.emulator import Emulator
from drivers.simulated.faults import LINK_FAULTS, Fault, Faults

IDENTITY = b"6869 0.0140.00 -20.010.01.20012345B1"
SWITCHING_S = 0.04  # an estimate for a YIG-tuned synthesiser
LOCK_ERROR, RANGE_ERROR, SYNTAX_ERROR = 8, 16, 32
_UNITS = {"GH": 1e9, "MH": 1e6, "KH": 1e3, "HZ": 1.0, "DM": 1.0, "SPS": 1.0}
_COMMAND = re.compile(
    r"(?P<cw>C(?=F1))?(?P<register>F1|F2|L1|SNS)(?P<value>-?\d+\.?\d*)(?P<unit>GH|MH|KH|HZ|DM|SPS)"
    r"|(?P<plain>RF[01]|CSB|SF1|SSP|LOG|RST|OSB|OF[12]|OL1|OI)|."
)
_RANGES = {"F1": (1e7, 4e10), "F2": (1e7, 4e10), "L1": (-20.0, 10.0), "SNS": (1.0, 1e4)}


class Wiltron68BEmulator(Emulator):
    """The native language, as far as the driver uses it. `Wiltron360Emulator` asks it for its frequency."""

    def __init__(self, clock: Clock, faults: Faults | None = None) -> None:
        super().__init__(clock, faults)
        self.reset()

    def reset(self) -> None:
        self.registers = {"F1": 2e9, "F2": 20e9, "L1": 0.0, "SNS": 50.0}
        self.rf_on = True  # as on the real unit
        self.status = 0
        self._cw = False

    def level_dbm(self, start_hz: float, stop_hz: float) -> float | None:
        """The level, if RF is on and covers just this range. In CW both ends are the one frequency."""
        low_hz, high_hz = self.registers["F1"], self.registers["F1" if self._cw else "F2"]
        same_range = abs(low_hz - start_hz) + abs(high_hz - stop_hz) < 1e3
        return self.registers["L1"] if self.rf_on and same_range and not self.status & LOCK_ERROR else None

    def receive(self, data: bytes) -> None:
        text = re.sub(r"[^A-Z0-9.,-]", "", data.decode("latin-1").upper())
        for match in _COMMAND.finditer(text.replace(",", "")):
            if register := match["register"]:
                value = float(match["value"]) * _UNITS[match["unit"]]
                if _RANGES[register][0] <= value <= _RANGES[register][1]:
                    self.registers[register] = value
                else:
                    self.status |= RANGE_ERROR
                if match["cw"]:
                    self._cw, self.busy_until = True, max(self.busy_until, self.clock.now()) + SWITCHING_S
            elif match["plain"]:
                self._execute(match["plain"])
            else:
                self.status |= SYNTAX_ERROR
                return

    def _execute(self, command: str) -> None:
        match command:
            case "RF0":
                self.rf_on = False
            case "RF1":
                self.rf_on = True
                fault = self.faults.draw((*LINK_FAULTS, Fault.LOST_LOCK))
                self.arm(fault, within=4)
                self.status |= LOCK_ERROR if fault is Fault.LOST_LOCK else 0
            case "SF1":
                self._cw = False
            case "CSB":
                self.status = 0
            case "RST":
                self.reset()
            case "OI":
                self.reply(IDENTITY + b"\r\n")
            case "OSB":
                self.reply(bytes([self.status]))
                self.status = 0
            case "OF1" | "OF2":
                self.reply(b"%.4f\r\n" % (self.registers[command[1:]] / 1e6))
            case "OL1":
                self.reply(b"%.2f\r\n" % self.registers["L1"])
