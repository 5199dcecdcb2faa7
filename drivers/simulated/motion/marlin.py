"""Emulator of a 3D printer with Marlin 2.1, the firmware of Prusa's MK3, or Klipper."""

import math
import re
from functools import reduce
from operator import xor

from drivers.clock import Clock
from drivers.motion.marlin import Firmware
from drivers.simulated.emulator import Emulator
from drivers.simulated.faults import PRINTER_FAULTS, Fault, Faults
from drivers.simulated.motion.mechanics import Carriage

BOOT_S, BUSY_EVERY_S = 1.0, 2.0
HOMING_MM_PER_S, HOMING_LIFT_MM, STEPS_PER_MM = 50.0, 5.0, 80
_NAMES = {
    "marlin": "FIRMWARE_NAME:Marlin 2.1.2 (Jan 10 2023 12:00:00) SOURCE_CODE_URL:github.com/MarlinFirmware/Marlin",
    "prusa": "FIRMWARE_NAME:Prusa-Firmware 3.13.2 based on Marlin PROTOCOL_VERSION:1.0 MACHINE_TYPE:Prusa i3 MK3S",
    "klipper": "FIRMWARE_NAME:Klipper FIRMWARE_VERSION:v0.12.0",
}
_IDLE_S = {"marlin": 120.0, "prusa": 60.0, "klipper": 600.0}
_LACKS = {"marlin": ("SET_IDLE_TIMEOUT",), "prusa": ("SET_IDLE_TIMEOUT", "M211", "M410"), "klipper": ("M211", "M410")}
_NUMBERED = re.compile(r"(N(\d+) *(.*?))(?:\*(\d+))?")
_WORD = re.compile(r"([A-Z]+)=?([-+]?[\d.]*)")


class MarlinEmulator(Emulator):
    """`low_mm` is the firmware's coordinate at the low end of X and Y, where homing leaves them.

    `z_moved_mm` and `heated` show what a client did to the rest of the printer. With `dead_switch`, homing fails. A
    firmware that `always_lifts` Z before homing, as early Marlin does, ignores `R0`.
    """

    _pending: str

    def __init__(
        self, clock: Clock, carriage: Carriage, faults: Faults | None = None, firmware: Firmware = "marlin"
    ) -> None:
        super().__init__(clock, faults)
        self.carriage, self._firmware = carriage, firmware
        self.low_mm = (0.0, 0.0)
        self.z_moved_mm, self.homing_cycles = 0.0, 0
        self.heated = self.dead_switch = self.always_lifts = False
        self._power_up()

    def connected(self) -> None:
        super().connected()
        if self._firmware != "klipper":  # opening the port pulses DTR
            self.reboot()

    def reboot(self) -> None:
        """The position becomes 0 wherever the carriage stands."""
        self.carriage.halt()
        self.replies.clear()
        self._power_up()
        self._deaf_until = self.busy_until = self.clock.now() + BOOT_S
        self._say("// Klipper state: Ready" if self._firmware == "klipper" else "\xffstart\necho: External Reset")

    def receive(self, data: bytes) -> None:
        *lines, self._pending = re.split(r"[\r\n]", self._pending + data.decode("latin-1"))
        for line in (line.partition(";")[0].strip() for line in lines):
            if line and self.clock.now() >= self._deaf_until and (command := self._checked(line)):
                self._release_idle_motors()
                name, *words = _WORD.findall(command.replace("SET_IDLE_TIMEOUT", "IDLE")) or [("", "")]
                self._execute("".join(name).replace("IDLE", "SET_IDLE_TIMEOUT"), dict(words), command)

    def _power_up(self) -> None:
        self._pending, self._last_line, self._deaf_until = "", 0, -math.inf
        self._zero_mm, self._z_mm, self._mm_per_s = self.carriage.position_mm, 0.0, 25.0
        self._homed = self._relative = False
        self._idle_s = _IDLE_S[self._firmware]

    def _say(self, *lines: str, at: float | None = None) -> None:
        self.reply("".join(f"{line}\n" for line in lines).encode("latin-1"), at=at)

    def _checked(self, line: str) -> str | None:
        """The command without its number and checksum; None if the firmware asks for it again."""
        if not (numbered := _NUMBERED.fullmatch(line)):
            return line.partition("*")[0]
        if self._firmware != "klipper":
            if int(numbered[2]) != self._last_line + 1 and "M110" not in line:
                return self._ask_again("Line Number is not Last Line Number+1")
            if int(numbered[4] or -1) != reduce(xor, numbered[1].encode("latin-1")):
                return self._ask_again("checksum mismatch")
            self._last_line = int(numbered[2])
        return numbered[3]

    def _ask_again(self, why: str) -> str | None:
        self._say(f"Error:{why}, Last Line: {self._last_line}", f"Resend: {self._last_line + 1}", "ok")
        return None

    def _release_idle_motors(self) -> None:
        """In silence. The cable then pulls the carriage a little."""
        if self._homed and 0 < self._idle_s < self.clock.now() - self.carriage.arrives:
            self._release_motors()

    def _release_motors(self) -> None:
        (x, y), (zero_x, zero_y) = self.carriage.target_mm, self._zero_mm
        self.carriage.target_mm, self._zero_mm, self._homed = (x + 0.4, y), (zero_x + 0.4, zero_y), False

    def _execute(self, name: str, words: dict[str, str], command: str) -> None:
        klipper, lines = self._firmware == "klipper", []
        match "" if name in _LACKS[self._firmware] else name:
            case "G0" | "G1":
                self._move(words)
                return
            case "G28":
                self._home(words)
                return
            case "M115":
                self.carriage.on_greeted()
                name = _NAMES[self._firmware]
                self._say(f"ok {name}" if klipper else f"{name}\nCap:EMERGENCY_PARSER:0\nok")
                return
            case "M114":
                lines = [self._report()]
            case "M211":
                (x, y), (width, depth) = self.low_mm, self.carriage.travel_mm
                lines = [f"  Min:  X{x:.2f} Y{y:.2f} Z0.00   Max:  X{x + width:.2f} Y{y + depth:.2f} Z200.00"]
            case "M400":
                self._wait_for_carriage()
            case "M410":
                self.carriage.halt()
                self.busy_until = self.clock.now()
                self.replies[:] = [(min(at, self.busy_until), data) for at, data in self.replies]
            case "M18" | "M84" if klipper or "S" not in words:
                self._release_motors()
            case "M18" | "M84" | "SET_IDLE_TIMEOUT":
                self._idle_s = float(words.get("S") or words.get("TIMEOUT") or 0)
            case "G90" | "G91":
                self._relative = name == "G91"
            case "M104" | "M109" | "M140" | "M190":
                self.heated = True
            case "G21" | "M110" | "M220":
                pass
            case _:
                lines = [f'{"// " if klipper else "echo:"}Unknown command: "{command}"']
        self._say(*lines, "ok")

    def _report(self) -> str:
        """The target, even while the carriage is on its way, and so are Marlin's step counts."""
        x, y = (at - zero for at, zero in zip(self.carriage.target_mm, self._zero_mm, strict=True))
        counts = {"marlin": f" Count X:{x * STEPS_PER_MM:.0f} Y:{y * STEPS_PER_MM:.0f} Z:0", "klipper": ""}
        count = counts.get(self._firmware, f" Count X: {x:.2f} Y:{y:.2f} Z:0.00")
        return f"X:{x:.2f} Y:{y:.2f} Z:{self._z_mm:.2f} E:0.00{count}"

    def _wait_for_carriage(self) -> None:
        since = max(self.clock.now(), self.busy_until)
        self.busy_until = max(since, self.carriage.arrives)
        for beat in range(1, int((self.busy_until - since) / BUSY_EVERY_S) + 1) if self._firmware != "klipper" else ():
            self.replies.append((since + beat * BUSY_EVERY_S, b"echo:busy: processing\n"))

    def _move_z(self, to_mm: float) -> None:
        self.z_moved_mm, self._z_mm = self.z_moved_mm + abs(to_mm - self._z_mm), to_mm

    def _home(self, words: dict[str, str]) -> None:
        self.homing_cycles += 1
        if "Z" in words or not words.keys() & {"X", "Y"}:
            self._move_z(-HOMING_LIFT_MM)
        elif self.always_lifts or (self._firmware == "marlin" and words.get("R") != "0"):
            self._move_z(max(self._z_mm, HOMING_LIFT_MM))
        if self.dead_switch and self._firmware == "klipper":
            self._say("!! No trigger on x after full movement", "ok")
            return
        if self.dead_switch:
            self._deaf_until = math.inf
            self._say("echo:Homing Failed", "Error:Printer halted. kill() called!")
            return
        self.carriage.move((0.0, 0.0), HOMING_MM_PER_S)
        self._zero_mm, self._homed = (-self.low_mm[0], -self.low_mm[1]), True
        self.carriage.on_homed()
        self._wait_for_carriage()
        self._say(*([] if self._firmware == "klipper" else [self._report()]), "ok")

    def _move(self, words: dict[str, str]) -> None:
        """Klipper refuses what the others clip to the soft limits. Before homing, those have none."""
        self._mm_per_s = float(words["F"]) / 60 if words.get("F") else self._mm_per_s
        x, y = (
            float(words[letter]) + (at if self._relative else zero) if words.get(letter) else at
            for letter, at, zero in zip("XY", self.carriage.target_mm, self._zero_mm, strict=True)
        )
        clipped = min(max(x, 0.0), self.carriage.travel_mm[0]), min(max(y, 0.0), self.carriage.travel_mm[1])
        if self._firmware == "klipper" and (not self._homed or clipped != (x, y)):
            self._say(f"!! {'Move out of range' if self._homed else 'Must home axis first'}: {x} {y}", "ok")
            return
        if words.get("Z"):
            self._move_z(float(words["Z"]))
        self.carriage.move(clipped if self._homed else (x, y), self._mm_per_s, 500.0)
        self._say("ok")
        fault = self.faults.draw(PRINTER_FAULTS)
        self.arm(fault, within=2)
        if fault is Fault.FALSE_OK:
            self._say("ok")
        elif fault is Fault.TABLE_REBOOT:
            self.carriage.halt(fraction=self.faults.random.random())
            self.reboot()
