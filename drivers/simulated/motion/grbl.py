"""Emulator of a GRBL 1.1h controller built for two-axis homing, and of its two main derivatives."""

import re

from drivers.clock import Clock
from drivers.motion.grbl.link import Firmware
from drivers.protocols import Point
from drivers.simulated.emulator import Emulator
from drivers.simulated.faults import Fault, Faults, move_faults
from drivers.simulated.motion.grbl_machine import Machine, Position
from drivers.simulated.motion.mechanics import Carriage, Turntable

BANNER = "Grbl 1.1h ['$' for help]"
BOOT_S = 1.0
DEAF_AFTER_ALARM_S = 0.5  # GRBL waits for its message to leave, and then forgets any reset that came meanwhile
WORK_OFFSET = {"X": -3.0, "Y": -4.0}  # not zero, so that a driver that mixes up the two coordinate systems shows
_BANNERS = {
    "grbl": BANNER,
    "grblhal": "GrblHAL 1.1f ['$' or '$HELP' for help]",
    "fluidnc": "Grbl 3.9 [FluidNC v3.9.1 (noradio) '$' for help]",
}
_VERSIONS = {"grbl": "1.1h.20190830", "grblhal": "1.1f.20250101", "fluidnc": "3.9 FluidNC v3.9.1"}
_GRBLHAL_REPORTS_OFFSET = 32  # a bit of $10
_WORD = re.compile(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))")


class GrblEmulator(Emulator):
    """It drives a `carriage` on X and Y, a `turntable` on that one's letters, or both.

    `homed_mm` is the machine position that homing sets: FluidNC's `mpos_mm`, or (0, 0) for a build that forces it.
    The travel then begins where homing leaves the carriage. Otherwise it begins on the switch.

    Homing searches on `homing_axes`, which grblHAL lists, and in vain on `dead_switches`.
    A status report takes `report_delay_s`.
    """

    _line: str
    _blocked: bool  # after a limit alarm it takes nothing but a reset

    def __init__(
        self,
        clock: Clock,
        carriage: Carriage | None,
        faults: Faults | None = None,
        firmware: Firmware = "grbl",
        homed_mm: Point | None = None,
        turntable: Turntable | None = None,
    ) -> None:
        super().__init__(clock, faults)
        self.carriage, self._turntable, self._firmware = carriage, turntable, firmware
        self._machine = Machine(carriage, turntable, firmware, homed_mm)
        self._motors, self.settings = self._machine.motors, self._machine.settings
        self.homing_axes, self.dead_switches = self._machine.switched, ""
        self.homing_cycles, self.resets_in_motion, self.report_delay_s = 0, 0, 0.0
        self._locked = bool(self.settings[22])
        self._false_alarms: set[str] = set()
        self._clear()

    def connected(self) -> None:
        super().connected()
        self.reboot()  # opening the port pulses DTR

    def reboot(self) -> None:
        """The counts become 0 wherever the axes stand."""
        self._machine.halt()
        self.replies.clear()
        self._machine.zero, self._locked = self._motors.position, bool(self.settings[22])
        self._count_lost()
        self._greet(BOOT_S)

    def alarm(self, code: int) -> None:
        """Raise an alarm that blocks the controller until it is reset."""
        self._locked = self._blocked = True
        self._restarting_until = self.clock.now() + DEAF_AFTER_ALARM_S * (self._firmware == "grbl")
        self._count_lost()
        self._say(f"ALARM:{code}", "[MSG:Reset to continue]")

    def receive(self, data: bytes) -> None:
        for character in data.decode("latin-1"):
            if character == "\x18":
                self._soft_reset()
            elif self._blocked:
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
        self._line, self._blocked, self._inches = "", False, False
        self._held_target: Position | None = None
        self._held_lines: list[str] = []
        self._stale_counts: Position | None = None
        self._silent_until = self.busy_until = self.clock.now()  # it gives no status while it homes or restarts
        self._restarting_until = self.clock.now()
        self._reports = 0

    def _count_lost(self) -> None:
        if self._turntable:
            self._turntable.on_count_lost()

    def _say(self, *lines: str, at: float | None = None) -> None:
        self.reply("".join(f"{line}\r\n" for line in lines).encode(), at=at)

    def _greet(self, delay_s: float) -> None:
        self._clear()
        self._silent_until = self._restarting_until = self.busy_until = self.clock.now() + delay_s
        self._say("", _BANNERS[self._firmware], *(["[MSG:'$H'|'$X' to unlock]"] if self._locked else []))

    def _withdraw_replies(self) -> bool:
        """Drop the replies that wait for motion to end; true if there were any."""
        count = len(self.replies)
        self.replies[:] = [reply for reply in self.replies if reply[0] <= self.clock.now()]
        self.busy_until = self.clock.now()
        return len(self.replies) < count

    def _soft_reset(self) -> None:
        if self.clock.now() < self._restarting_until:
            return
        interrupted = self._withdraw_replies() or self._blocked or bool(self._held_lines)
        if self._motors.moving:
            self._machine.halt()
            self._locked = True
            self.resets_in_motion += 1
            self._count_lost()
            self._say("ALARM:3")
        if interrupted:
            self._say("ok")  # the false ok
        self._greet(0.01)

    def _hold(self) -> None:
        if not self._locked and self._held_target is None and self.clock.now() >= self._silent_until:
            self._held_target = self._motors.target
            self._motors.brake(self.settings[110] / 60 / self.settings[120])
            self._held_lines = ["G4P0"] if self._withdraw_replies() else []

    def _resume(self) -> None:
        if self._held_target is not None:
            self._motors.move(self._held_target, self.settings[110] / 60, self.settings[120])
            self._held_target, lines, self._held_lines = None, self._held_lines, []
            for line in lines:
                self._execute(line)

    def _report(self) -> None:
        if self.clock.now() < self._silent_until:
            return
        moving, counts, mask = self._motors.moving, self._machine.counts, int(self.settings[10])
        state = f"Hold:{int(moving)}" if self._held_target is not None else "Run" if moving else "Idle"
        if self._stale_counts and not moving:
            counts, self._stale_counts = self._stale_counts, None
        if not mask & 1:
            counts = {letter: count - WORK_OFFSET.get(letter, 0.0) for letter, count in counts.items()}
        report = f"<{'Alarm' if self._locked else state}|{'MPos' if mask & 1 else 'WPos'}:{self._listed(counts)}|FS:0,0"
        if self._reports % 10 == 0 and (self._firmware != "grblhal" or mask & _GRBLHAL_REPORTS_OFFSET):
            report += f"|WCO:{self._listed(WORK_OFFSET)}"
        self._reports += 1
        self._say(report + ">", at=self.clock.now() + self.report_delay_s)

    def _listed(self, position: Position) -> str:
        values = (position.get(letter, 0.0) for letter in self._motors.letters)
        return ",".join(f"{value / 25.4:.4f}" if self.settings[13] else f"{value:.3f}" for value in values)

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
            if self.carriage:
                self.carriage.on_greeted()
            options, letters = "VZ" if self._machine.zero_at_home else "V", self._motors.letters
            axes = [f"[AXS:{len(letters)}:{letters}]"] if self._firmware == "grblhal" else []
            self._say(f"[VER:{_VERSIONS[self._firmware]}:]", f"[OPT:{options},15,128]", *axes, "ok")
        elif line == "$$":
            settings = self.settings | (self._homing_cycles() if self._firmware == "grblhal" else {})
            listed = settings.keys() - ({25, 27} if self._firmware == "fluidnc" else set())
            self._say(*(f"${key}={settings[key]:g}" for key in sorted(listed)), "ok")
        elif line == "$X":
            self._locked = False
            self._say("[MSG:Caution: Unlocked]", "ok")
        elif line == "$H" and self.settings[22]:
            self._home()
        else:
            self._say("error:5" if line == "$H" else "error:3")

    def _homing_cycles(self) -> dict[int, float]:
        """Z in the first cycle, as in stock settings, and the others in the second."""
        mask = sum(1 << self._motors.letters.index(letter) for letter in self.homing_axes)
        return dict.fromkeys(range(44, 44 + len(self._motors.letters)), 0.0) | {44: mask & 4, 45: mask & ~4}

    def _home(self) -> None:
        self.homing_cycles += 1
        if dead := [letter for letter in self.homing_axes if letter in self.dead_switches]:
            self._machine.search_in_vain(dead[0])
            self._locked = True
            self._say("ALARM:9", "ok")
            self._greet(0.5)
            return
        self._machine.home(self.homing_axes)
        self._locked = False
        self._silent_until = self.busy_until = max(self._motors.arrives, self.clock.now())
        self._say(*([f"[MSG:Homed:{self.homing_axes}]"] if self._firmware == "fluidnc" else []), "ok")

    def _g_code(self, words: list[tuple[str, float]]) -> None:
        codes = {value for letter, value in words if letter == "G"}
        values = dict(words)
        if not codes <= {0, 4, 20, 21, 53, 90} or not values.keys() <= {"G", "P", *self._motors.wired}:
            self._say("error:20")
            return
        self._inches = 20 in codes or (self._inches and 21 not in codes)
        if 4 in codes:
            self.busy_until = max(self._motors.arrives, self.clock.now()) + values.get("P", 0.0)
        counts = {
            letter: value * (25.4 if self._inches else 1.0) + (0.0 if 53 in codes else WORK_OFFSET.get(letter, 0.0))
            for letter, value in values.items()
            if letter in self._motors.wired
        }
        if not counts:
            self._say("ok")
        elif self.settings[20] and not self._machine.within_soft_limits(counts):
            self.alarm(2)
        else:
            self._move(counts)

    def _move(self, counts: Position) -> None:
        start = self._machine.counts
        self._machine.move(counts)
        self._say("ok")
        towards = self._machine.destination(counts)
        drawn = self.faults.draw(move_faults(retry_after_alarm=towards in self._false_alarms))
        fault = Fault.TABLE_ALARM if self._machine.runs_into_switch() else drawn
        self.arm(fault, within=3)
        if fault in (Fault.TABLE_REBOOT, Fault.TABLE_ALARM, Fault.FALSE_OK):
            self._machine.halt(fraction=self.faults.random.random())
        if fault is Fault.TABLE_REBOOT:
            self.reboot()
        elif fault is Fault.TABLE_ALARM:
            self._false_alarms.add(towards)
            self.alarm(1)
        elif fault is Fault.FALSE_OK:  # hold and reset: the dwell gets its ok, and no alarm comes
            self._say("ok")
            self._count_lost()
            self._greet(0.5)
        elif fault is Fault.EARLY_IDLE:
            self._stale_counts = start
