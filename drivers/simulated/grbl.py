"""Emulator of a GRBL 1.1h controller built for two-axis homing, and of its two main derivatives."""

import re

from drivers.clock import Clock
from drivers.grbl_axes import Firmware
from drivers.protocols import Point
from drivers.simulated.carriage import Carriage
from drivers.simulated.emulator import Emulator
from drivers.simulated.faults import TABLE_FAULTS, Fault, Faults

BANNER = "Grbl 1.1h ['$' for help]"
BOOT_S = 1.0
WORK_OFFSET_MM = (-3.0, -4.0)  # not zero, so that a driver that mixes up the two coordinate systems shows
_DEFAULTS = {10: 1, 13: 0, 20: 1, 21: 0, 22: 1, 23: 3, 25: 3000, 27: 1, 100: 250, 101: 250, 110: 3000, 111: 3000}
_BANNERS = {
    "grbl": BANNER,
    "grblhal": "GrblHAL 1.1f ['$' or '$HELP' for help]",
    "fluidnc": "Grbl 3.9 [FluidNC v3.9.1 (noradio) '$' for help]",
}
_VERSIONS = {"grbl": "1.1h.20190830", "grblhal": "1.1f.20250101", "fluidnc": "3.9 FluidNC v3.9.1"}
_WORD = re.compile(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))")


class GrblEmulator(Emulator):
    """`homed_mm` is the machine position that homing sets: FluidNC's `mpos_mm`, or (0, 0) for a build that forces it.

    The travel then begins where homing leaves the carriage. Otherwise it begins on the switch.
    """

    _line: str
    _deaf: bool  # after a limit alarm, to all but a reset

    def __init__(
        self,
        clock: Clock,
        carriage: Carriage,
        faults: Faults | None = None,
        firmware: Firmware = "grbl",
        homed_mm: Point | None = None,
    ) -> None:
        super().__init__(clock, faults)
        self.carriage, self._firmware = carriage, firmware
        self._homed_mm = homed_mm or ((0.0, 0.0) if firmware == "fluidnc" else None)
        self.settings: dict[int, float] = {**_DEFAULTS, 120: 100, 121: 100, 132: 0}
        self.settings |= {130: carriage.travel_mm[0], 131: carriage.travel_mm[1]}
        self.homing_axes = "XY"
        self._zero_mm = carriage.position_mm
        self._locked = True
        self._clear()

    def connected(self) -> None:
        super().connected()
        self._reboot()  # opening the port pulses DTR

    def receive(self, data: bytes) -> None:
        for character in data.decode("latin-1"):
            if character == "\x18":
                self._soft_reset()
            elif self._deaf:
                continue
            elif character == "?":
                self._report()
            elif character == "!":
                self._hold()
            elif character == "~":
                self._resume()
            elif character in "\r\n":
                line, self._line = self._line, ""
                if self._held_target is None:
                    self._execute(line)
                else:
                    self._held_lines.append(line)
            elif character != " ":
                self._line += character.upper()

    def _clear(self) -> None:
        self._line, self._deaf, self._inches = "", False, False
        self._held_target: Point | None = None
        self._held_lines: list[str] = []
        self._stale_position: Point | None = None
        self._homing_until = self.busy_until = self.clock.now()
        self._reports = 0

    def _say(self, *lines: str, at: float | None = None) -> None:
        self.reply("".join(f"{line}\r\n" for line in lines).encode(), at=at)

    def _greet(self, delay_s: float) -> None:
        self._clear()
        self.busy_until += delay_s
        self._say("", _BANNERS[self._firmware], *(["[MSG:'$H'|'$X' to unlock]"] if self._locked else []))

    def _reboot(self) -> None:
        self.carriage.halt()
        self.replies.clear()
        self._zero_mm, self._locked = self.carriage.position_mm, bool(self.settings[22])
        self._greet(BOOT_S)

    def _withdraw_replies(self) -> bool:
        """Drop the replies that wait for motion to end; true if there were any."""
        count = len(self.replies)
        self.replies[:] = [reply for reply in self.replies if reply[0] <= self.clock.now()]
        self.busy_until = self.clock.now()
        return len(self.replies) < count

    def _soft_reset(self) -> None:
        interrupted = self._withdraw_replies() or self._deaf or bool(self._held_lines)
        if self.carriage.moving:
            self.carriage.halt()
            self._locked = True
            self._say("ALARM:3")
        if interrupted:
            self._say("ok")  # the false ok
        self._greet(0.01)

    def _hold(self) -> None:
        if not self._locked and self._held_target is None and self.clock.now() >= self._homing_until:
            self._held_target = self.carriage.target_mm
            self.carriage.halt()
            self._held_lines = ["G4P0"] if self._withdraw_replies() else []

    def _resume(self) -> None:
        if self._held_target is not None:
            self.carriage.move(self._held_target, self.settings[110] / 60, self.settings[120])
            self._held_target, lines, self._held_lines = None, self._held_lines, []
            for line in lines:
                self._execute(line)

    def _report(self) -> None:
        if self.clock.now() < self._homing_until:
            return
        state = "Run" if self.carriage.moving else "Idle"
        state = "Alarm" if self._locked else "Hold:0" if self._held_target is not None else state
        position = self.carriage.position_mm
        if self._stale_position and not self.carriage.moving:
            position, self._stale_position = self._stale_position, None
        as_machine = int(self.settings[10]) & 1
        offset = (0.0, 0.0) if as_machine else WORK_OFFSET_MM
        x, y = (at - zero - shift for at, zero, shift in zip(position, self._zero_mm, offset, strict=True))
        report = f"<{state}|{'MPos' if as_machine else 'WPos'}:{self._coordinates((x, y))}|FS:0,0"
        if self._reports % 10 == 0:
            report += f"|WCO:{self._coordinates(WORK_OFFSET_MM)}"
        self._reports += 1
        self._say(report + ">", at=self.clock.now())

    def _coordinates(self, point_mm: Point) -> str:
        inches = self.settings[13]
        return ",".join(f"{value / 25.4:.4f}" if inches else f"{value:.3f}" for value in (*point_mm, 0.0))

    def _execute(self, line: str) -> None:
        if len(line) > 79:
            self._say("error:11")
        elif line.startswith("$"):
            self._system_command(line)
        elif line and self._locked:
            self._say("error:9")
        elif _WORD.sub("", line):
            self._say("error:1")
        else:
            self._g_code([(letter, float(value)) for letter, value in _WORD.findall(line)])

    def _system_command(self, line: str) -> None:
        if line == "$I":
            self.carriage.on_greeted()
            options = "VZ" if self._homed_mm == (0, 0) and self._firmware != "fluidnc" else "V"
            self._say(f"[VER:{_VERSIONS[self._firmware]}:]", f"[OPT:{options},15,128]", "ok")
        elif line == "$$":
            listed = self.settings.keys() - ({25, 27} if self._firmware == "fluidnc" else set())
            self._say(*(f"${key}={self.settings[key]:g}" for key in sorted(listed)), "ok")
        elif line == "$X":
            self._locked = False
            self._say("[MSG:Caution: Unlocked]", "ok")
        elif line == "$H" and self.settings[22]:
            self._home()
        else:
            self._say("error:5" if line == "$H" else "error:3")

    def _home(self) -> None:
        inside_mm = 0.0 if self._homed_mm else self.settings[27]
        x, y = (
            inside_mm if self._homes_low(axis) else travel - inside_mm
            for axis, travel in enumerate(self.carriage.travel_mm)
        )
        self.carriage.move((x, y), self.settings[25] / 60)
        self.carriage.on_homed()
        self._zero_mm = (x - self._homed_mm[0], y - self._homed_mm[1]) if self._homed_mm else self.carriage.travel_mm
        self._locked = False
        self._homing_until = self.busy_until = self.carriage.arrives
        self._say(*([f"[MSG:Homed:{self.homing_axes}]"] if self._firmware == "fluidnc" else []), "ok")

    def _homes_low(self, axis: int) -> bool:
        return bool(int(self.settings[23]) >> axis & 1)

    def _from_switch_mm(self, axis: int, at_mm: float) -> float:
        from_end_mm = at_mm if self._homes_low(axis) else self.carriage.travel_mm[axis] - at_mm
        return from_end_mm + (self.settings[27] if self._homed_mm else 0.0)

    def _within_soft_limits(self, axis: int, at_mm: float) -> bool:
        """With hard limits on as well, grblHAL keeps the pull-off from both ends."""
        margin_mm = self.settings[27] if self._firmware == "grblhal" and self.settings[21] else 0.0
        at_mm, travel_mm = round(at_mm, 6), self.carriage.travel_mm[axis]
        from_far_end_mm = travel_mm - at_mm if self._homes_low(axis) else at_mm
        return 0 <= at_mm <= travel_mm and min(self._from_switch_mm(axis, at_mm), from_far_end_mm) >= margin_mm

    def _g_code(self, words: list[tuple[str, float]]) -> None:
        codes = {value for letter, value in words if letter == "G"}
        values = dict(words)
        if not codes <= {0, 4, 20, 21, 53, 90} or not values.keys() <= set("GXYP"):
            self._say("error:20")
            return
        self._inches = 20 in codes or (self._inches and 21 not in codes)
        if 4 in codes:
            self.busy_until = max(self.carriage.arrives, self.clock.now()) + values.get("P", 0.0)
        if "X" not in values and "Y" not in values:
            self._say("ok")
            return
        target = list(self.carriage.target_mm)
        for axis, letter in enumerate("XY"):
            if letter in values:
                machine_mm = values[letter] * (25.4 if self._inches else 1.0)
                machine_mm += 0.0 if 53 in codes else WORK_OFFSET_MM[axis]
                if self.settings[20] and not self._within_soft_limits(axis, self._zero_mm[axis] + machine_mm):
                    self._alarm(2)
                    return
                steps_per_mm = self.settings[100 + axis]
                target[axis] = self._zero_mm[axis] + round(machine_mm * steps_per_mm) / steps_per_mm
        self._move((target[0], target[1]))

    def _move(self, target_mm: Point) -> None:
        start_mm = self.carriage.position_mm
        self.carriage.move(target_mm, self.settings[110] / 60, self.settings[120])
        self._say("ok")
        tripped = self.settings[21] and any(self._from_switch_mm(axis, target_mm[axis]) <= 0 for axis in (0, 1))
        fault = Fault.TABLE_ALARM if tripped else self.faults.draw(TABLE_FAULTS)
        self.arm(fault, within=3)
        if fault in (Fault.TABLE_REBOOT, Fault.TABLE_ALARM, Fault.FALSE_OK):
            self.carriage.halt(share=self.faults.random.random())
        if fault is Fault.TABLE_REBOOT:
            self._reboot()
        elif fault is Fault.TABLE_ALARM:
            self._alarm(1)
        elif fault is Fault.FALSE_OK:  # hold and reset: the dwell gets its ok, and no alarm comes
            self._say("ok")
            self._greet(0.5)
        elif fault is Fault.EARLY_IDLE:
            self._stale_position = start_mm

    def _alarm(self, code: int) -> None:
        self._locked = self._deaf = True
        self._say(f"ALARM:{code}", "[MSG:Reset to continue]")
