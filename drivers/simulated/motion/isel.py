"""Emulator of a three-axis isel controller in direct mode."""

import re

from drivers.clock import Clock
from drivers.simulated.emulator import Emulator
from drivers.simulated.faults import Fault, Faults, move_faults
from drivers.simulated.motion.mechanics import Carriage

_COMMAND = re.compile(r"@0([A-Za-z]?) ?((?:-?\d+,?)*)")
_INTERRUPTS = "\xfd\xfe\xff"


class IselEmulator(Emulator):
    """The commands that published drivers use. `steps_per_mm` turns its counts into the carriage's place.

    `answers` maps a command's letter to a reply that replaces the command, as a dead switch or an open cover would.
    """

    def __init__(self, clock: Clock, carriage: Carriage, steps_per_mm: float, faults: Faults | None = None) -> None:
        super().__init__(clock, faults)
        self.carriage, self._steps_per_mm = carriage, steps_per_mm
        self._line = ""
        self._reference_speed = 2000
        self._false_alarm_towards: list[int] = []
        self.answers: dict[str, bytes] = {}
        self._reboot()

    def receive(self, data: bytes) -> None:
        for character in data.decode("latin-1"):
            if character in _INTERRUPTS:
                if self.carriage.moving:
                    self.carriage.halt()
                    self.replies.clear()
                    self.busy_until = self.clock.now()
                    self.reply(b"F")
            elif character == "\r":
                line, self._line = self._line, ""
                self.reply(self._execute(line))
            else:
                self._line += character

    def _reboot(self) -> None:
        self._declared = False
        self._zero_mm = self.carriage.position_mm

    def _execute(self, line: str) -> bytes:
        match = _COMMAND.fullmatch(line)
        if not match:
            return b"5"
        letter, numbers = match[1], [int(text) for text in re.findall(r"-?\d+", match[2])]
        if not letter:
            self._declared = numbers == [3]
            self.carriage.on_greeted()
            return b"0" if self._declared else b"3"
        if not self._declared:
            return b"4"
        if letter in self.answers:
            return self.answers[letter]
        if letter not in "PdRM":
            return b"5"
        if len(numbers) != {"P": 0, "d": 2, "R": 1, "M": 4}[letter]:
            return b"7"
        if letter == "P":
            offsets = [at - zero for at, zero in zip(self.carriage.position_mm, self._zero_mm, strict=True)]
            return b"0" + b"".join(b"%06X" % (round(mm * self._steps_per_mm) % 2**24) for mm in (*offsets, 0))
        if letter == "M":
            return self._move(numbers)
        if letter == "d":
            self._reference_speed = max(numbers[0], 1)
        else:
            self._zero_mm = (0.0, 0.0)
            self.carriage.move(self._zero_mm, self._reference_speed / self._steps_per_mm)
            self.carriage.on_homed()
            self.busy_until = self.carriage.arrives
        return b"0"

    def _move(self, numbers: list[int]) -> bytes:
        if not all(30 <= speed <= 10_000 for speed in numbers[1::2]):
            return b"D"
        x, y = (zero + n / self._steps_per_mm for zero, n in zip(self._zero_mm, numbers[::2], strict=True))
        inside = 0 <= x <= self.carriage.travel_mm[0] and 0 <= y <= self.carriage.travel_mm[1]
        self.carriage.move((x, y), numbers[1] / self._steps_per_mm)
        fault = self.faults.draw(move_faults(numbers == self._false_alarm_towards)) if inside else Fault.TABLE_ALARM
        if fault is Fault.TABLE_ALARM:
            self._false_alarm_towards = numbers
        self.arm(fault, within=2)
        if fault in (Fault.TABLE_REBOOT, Fault.TABLE_ALARM, Fault.FALSE_OK):
            self.carriage.halt(fraction=self.faults.random.random() if inside else 0.0)
        if fault in (Fault.TABLE_REBOOT, Fault.TABLE_ALARM):
            self._reboot()
            return b"2" if fault is Fault.TABLE_ALARM else b"\x00"
        if fault is not Fault.EARLY_IDLE:
            self.busy_until = self.carriage.arrives
        return b"0"
