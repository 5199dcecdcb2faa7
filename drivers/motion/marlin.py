"""A 3D printer as an XY positioner: Marlin, Prusa's firmware, or Klipper through its host's pseudo-terminal.

An `ok` means queued, and `M114` reports the target. So only the `ok` of `M400` proves arrival, and `M114` only shows
that the target was taken as given. No command here moves Z or heats.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from math import dist
from operator import xor
from typing import Literal

from drivers.clock import Clock
from drivers.errors import FatalError, InstrumentError, InstrumentTimeout, SettingRefused
from drivers.protocols import Identity, Point, Transport, place_text, require_within_travel
from drivers.replies import QUIET_S, quoted

Firmware = Literal["marlin", "prusa", "klipper"]
BOOT_S = 2.5  # an Arduino's bootloader waits up to 2 s after the port is opened
IDENTIFY_ATTEMPTS = 3  # a board ignores what it hears while it boots, which takes some of them ten seconds
HOMING_DEADLINE_S = 120.0  # two axes of 50 cm at 10 mm/s; printers home at 30 to 50
REPORT_ROUNDING_MM = 0.011  # `M114` has two decimals
KLIPPER_IDLE_S = 10_000_000  # it has no "never"; this is four months

# Motors are released after minutes of rest, and then forget their place. On Klipper, `M84 S0` would release them.
_KEEP_MOTORS_ON = {"marlin": "M84 S0", "prusa": "M84 S0", "klipper": f"SET_IDLE_TIMEOUT TIMEOUT={KLIPPER_IDLE_S}"}
_HOME_X_AND_Y = {"marlin": "G28 X Y R0", "prusa": "G28 X Y", "klipper": "G28 X Y"}  # without R0, Marlin lifts Z first
_NUMBER = r" *(-?\d+\.?\d*)"
_POSITION = re.compile(rf"X:{_NUMBER} *Y:{_NUMBER} *Z:{_NUMBER}")
_SOFT_LIMITS = re.compile(rf"Min: *X{_NUMBER} *Y{_NUMBER}.*Max: *X{_NUMBER} *Y{_NUMBER}")
_NAME = re.compile(r"FIRMWARE_NAME:(.*?)(?= +[A-Z_]{4,}:|$)")
_RESTARTED = re.compile(r"(?<![ :\w])start$")
_PASSING = re.compile(r"checksum|line number|^resend|must home", re.IGNORECASE)  # connecting and homing cure these


class Marlin:
    """The X and Y axes of a Cartesian or CoreXY 3D printer. Its coordinates count from the low end of each.

    Parameters
    ----------
    link : Transport
        A serial port, usually at 115,200 or 250,000 baud.
    clock : Clock
        Times the deadlines.
    travel_m : (float, float) or None
        Needed unless the firmware reports its soft limits, as Marlin does. The smaller of the two holds.
    speed_m_per_s : float
        Of each move.
    timeout_s : float
        For one reply; moves and homing get the time that their distance needs.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import Carriage, EmulatedTransport, MarlinEmulator
    >>> clock = VirtualClock()
    >>> carriage = Carriage(clock, travel_mm=(220.0, 220.0))
    >>> printer = Marlin(EmulatedTransport(MarlinEmulator(clock, carriage)), clock)
    >>> printer.connect().travel_m
    (0.22, 0.22)
    >>> printer.home()
    >>> printer.move_to((0.05, 0.1))
    >>> carriage.position_mm
    (50.0, 100.0)
    """

    def __init__(
        self,
        link: Transport,
        clock: Clock,
        *,
        travel_m: Point | None = None,
        speed_m_per_s: float = 0.01,
        timeout_s: float = 5.0,
    ) -> None:
        self._link, self._clock, self._timeout_s = link, clock, timeout_s
        self._stated_travel_m, self._speed_mm_per_s = travel_m, speed_m_per_s * 1e3
        self._firmware: Firmware | None = None
        self._line_number: int | None = None
        self._low_mm, self._travel_m = (0.0, 0.0), (0.0, 0.0)
        self._target_mm: Point | None = None  # None until it is homed
        self._height_matters = self._may_be_moving = self._halted = False

    def resume_from(self, details: Mapping[str, str]) -> None:
        """The recording depends on the antenna's height."""
        self._height_matters = True

    def connect(self) -> Identity:
        """Open the port, identify the firmware before all else, and keep the motors on."""
        self._firmware, self._target_mm, self._halted = None, None, False
        self._link.open()
        with suppress(InstrumentTimeout):  # many boards reboot and greet when opened, some do not
            self._link.read_line(BOOT_S)
        name = self._identify(self._timeout_s)
        known: tuple[Firmware, ...] = ("klipper", "prusa", "marlin")  # Prusa's name mentions Marlin, too
        self._firmware = next((firmware for firmware in known if firmware in name.lower()), None)
        if self._firmware is None:
            raise SettingRefused(f"the printer runs {quoted(name)}; this driver knows Marlin, Prusa's and Klipper")
        self._number_lines()
        for command in (_KEEP_MOTORS_ON[self._firmware], "G21", "G90", "M220 S100"):
            self._command(command, optional=command == "G21")  # firmware without inches may not know millimetres
        self._read_travel()
        return Identity(name, travel_m=self._travel_m)

    def home(self) -> None:
        """Home X and Y. Whatever breaks that off is fatal, because the next try would search as blindly."""
        if self._firmware is None:
            raise InstrumentError("the printer is not connected")
        self._target_mm, z_before_mm, self._may_be_moving = None, self._position_mm()[2], True
        try:
            self._command(_HOME_X_AND_Y[self._firmware], HOMING_DEADLINE_S)
            self._command("M400", HOMING_DEADLINE_S)
        except InstrumentError as error:
            raise FatalError(f"homing failed, and is not tried again: {error}") from error
        self._may_be_moving = False
        x_mm, y_mm, z_mm = self._position_mm()
        if self._height_matters and abs(z_mm - z_before_mm) > REPORT_ROUNDING_MM:
            raise FatalError(
                f"the printer's firmware moved Z by {z_mm - z_before_mm:g} mm on homing, so the antenna is no longer "
                "at the height of the earlier sweeps. Start a new recording; Marlin 2 leaves Z alone"
            )
        self._read_travel()  # homing undoes any shift of the coordinates
        self._target_mm, self._height_matters = (x_mm, y_mm), True

    def move_to(self, target_m: Point) -> None:
        """Go to (x, y), in metres from the low end of each axis."""
        require_within_travel(target_m, self._travel_m)
        if self._target_mm is None:  # Marlin would move, and without limits
            raise InstrumentError("the printer has not been homed")
        x_mm, y_mm = (round(low + at * 1e3, 3) + 0.0 for low, at in zip(self._low_mm, target_m, strict=True))
        travel_s = dist(self._target_mm, (x_mm, y_mm)) / self._speed_mm_per_s
        self._target_mm, self._may_be_moving = None, True
        self._command(f"G1 X{x_mm:.3f} Y{y_mm:.3f} F{self._speed_mm_per_s * 60:.6g}")
        self._command("M400", 3 * travel_s + 10 + self._timeout_s)  # the firmware may cap the speed
        if (found_m := self._elsewhere_than((x_mm, y_mm))) is not None:
            raise SettingRefused(
                f"the printer cut the move to {place_text(target_m)} short at {place_text(found_m)}; "
                "keep `grid` and `instruments.stage.travel` within its soft limits"
            )
        self._target_mm, self._may_be_moving = (x_mm, y_mm), False

    def verify(self) -> None:
        """Raise if the printer has restarted, or was moved from its own panel."""
        if self._target_mm is None:
            raise InstrumentError("the printer has not been homed")
        if (found_m := self._elsewhere_than(self._target_mm)) is not None:
            self._target_mm = None
            raise InstrumentError(f"the printer has left its target, and reports {place_text(found_m)}")

    def stop(self) -> None:
        """Marlin halts without braking. The others have no such command, and are waited for. Then it must be homed."""
        self._target_mm = None
        if self._firmware is None or self._halted:
            return
        if self._firmware == "marlin":
            self._link.write(b"M410\n")
        with suppress(FatalError):  # a halted printer stands still; Marlin halts if its homing is broken off
            self._identify(HOMING_DEADLINE_S / IDENTIFY_ATTEMPTS if self._may_be_moving else self._timeout_s)
            self._number_lines()
            self._command("M400", HOMING_DEADLINE_S)
        self._may_be_moving = False

    def _identify(self, timeout_s: float) -> str:
        """The firmware's name. Replies that were still owing come before it, so this also gets back in step."""
        heard = ""
        for _ in range(IDENTIFY_ATTEMPTS):
            self._link.drain(QUIET_S)
            self._link.write(b"M115\n")
            deadline, name = self._clock.now() + timeout_s, None
            latest = deadline + HOMING_DEADLINE_S
            with suppress(InstrumentTimeout):
                while True:
                    heard = self._line(deadline) or heard
                    if "halted" in heard or heard.startswith("!!"):
                        raise FatalError(f"the printer reports {quoted(heard)}; see to the cause, and restart it")
                    if "busy" in heard:  # with the move of a run that was killed
                        deadline = min(self._clock.now() + timeout_s, latest)
                    name = _NAME.search(heard) or name
                    if name and heard.startswith("ok"):  # Klipper's name is on that very line
                        self._link.drain(QUIET_S)
                        return name[1].strip()[:100]
        raise InstrumentTimeout(
            f"asked for its firmware, the printer sent {quoted(heard)}. Try `baud_rate: 250000` and 115200, and "
            "switch it off and on; Klipper answers at its host's ~/printer_data/comms/klippy.serial"
        )

    def _number_lines(self) -> None:
        """The firmware refuses a garbled line, and after a restart any line, even if its greeting was missed."""
        self._line_number = None if self._firmware == "klipper" else 0  # Klipper checks neither
        if self._line_number is not None:
            self._command("M110 N0")

    def _read_travel(self) -> None:
        reply = self._command("M211", optional=True) if self._firmware == "marlin" else ""
        travel_m = self._stated_travel_m
        if limits := _SOFT_LIMITS.search(reply):
            low_x, low_y, high_x, high_y = map(float, limits.groups())
            x_m, y_m = round((high_x - low_x) / 1e3, 6), round((high_y - low_y) / 1e3, 6)
            self._low_mm = low_x, low_y
            travel_m = (min(x_m, travel_m[0]), min(y_m, travel_m[1])) if travel_m else (x_m, y_m)
        if travel_m is None:
            raise SettingRefused(
                "this printer does not report its travel; give `instruments.stage.travel`, such as [220 mm, 220 mm]"
            )
        self._travel_m = travel_m

    def _position_mm(self) -> tuple[float, float, float]:
        reply = self._command("M114")
        if not (found := _POSITION.findall(re.sub(r"Count.*", "", reply))):
            raise InstrumentError(f"asked for its position, the printer sent {quoted(reply)}")
        x, y, z = map(float, found[-1])
        return x, y, z

    def _elsewhere_than(self, target_mm: Point) -> Point | None:
        """The reported place in the positioner's coordinates, unless that is the target."""
        x, y, _ = self._position_mm()
        if max(abs(x - target_mm[0]), abs(y - target_mm[1])) <= REPORT_ROUNDING_MM:
            return None
        return (x - self._low_mm[0]) / 1e3, (y - self._low_mm[1]) / 1e3

    def _command(self, command: str, timeout_s: float | None = None, optional: bool = False) -> str:
        """Send one line, and return what comes up to its `ok`. That also follows errors and unknown commands."""
        line = command.encode("ascii")
        if self._line_number is not None:
            line = b"N%d %b" % (self._line_number, line)
            line, self._line_number = b"%b*%d" % (line, reduce(xor, line)), self._line_number + 1
        self._link.write(line + b"\n")
        deadline, heard = self._clock.now() + (timeout_s or self._timeout_s), ""
        while True:
            reply = self._line(deadline)
            if _RESTARTED.search(reply):
                self._target_mm = None
                raise InstrumentError("the printer restarted, so its position is unknown")
            if reply.lower().startswith(("error", "!!", "resend")) or "Homing Failed" in reply:
                self._target_mm, self._halted = None, "halted" in reply or "Homing Failed" in reply
                kind = InstrumentError if _PASSING.search(reply) else FatalError
                raise kind(f"the printer answered '{command}' with {quoted(reply)}")
            if "unknown" in reply.lower() and command.split()[0][1:] in reply and not optional:
                raise SettingRefused(f"the printer's firmware does not know '{command}', which this driver needs")
            heard += f"{reply}\n"
            if re.match(r"ok\b", reply):
                return heard

    def _line(self, deadline: float) -> str:
        remaining_s = deadline - self._clock.now()
        if remaining_s <= 0:
            raise InstrumentTimeout("the printer keeps talking, but does not answer")
        return re.sub(rb"[^ -~]", b"", self._link.read_line(remaining_s)).decode("ascii").strip()
