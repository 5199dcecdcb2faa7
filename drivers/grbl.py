"""XY table with a GRBL 1.1, grblHAL or FluidNC controller."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress

from drivers.clock import Clock
from drivers.errors import InstrumentError, InstrumentTimeout, SettingRefused
from drivers.grbl_axes import REPORT_ROUNDING_MM, Axis, read_axes
from drivers.protocols import Identity, Point, Transport, require_within_travel
from drivers.replies import QUIET_S, number

BOOT_S = 2.5  # an Arduino's bootloader waits up to 2 s after the port is opened
POLL_S = 0.2  # the firmware asks for no more than five status queries a second
ARRIVAL_GRACE_S = 2.0  # a report just after a move may still show the old position
HOLD_DEADLINE_S = 5.0  # braking from 50 mm/s at the default 10 mm/s² takes this long
SOFT_RESET = b"\x18"
ZERO_KEY = "zero"  # in a recording: its table coordinates count from the true low end
_ALARMS = {
    "1": "a hard limit switch tripped",
    "2": "the target is beyond the soft limits",
    "3": "it was reset while moving",
    "8": "a switch stayed active after homing",
    "9": "homing found no switch; stock firmware homes Z first, so an XY table needs a two-axis build",
}
_NEEDED_SETTINGS = (100, 101, 110, 111, 130, 131)


class Grbl:
    """A table whose controller speaks GRBL 1.1. It must be able to home.

    An `ok` means queued, and an interrupted line gets one too, so only a status report proves arrival. Table
    coordinates count from the low end of each axis, whichever way the firmware counts.

    Parameters
    ----------
    link : Transport
        Usually a serial port at 115,200 baud.
    clock : Clock
        Times the deadlines.
    timeout_s : float
        For one reply; moves and homing get the time that their distance needs.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import Carriage, EmulatedTransport, GrblEmulator
    >>> clock = VirtualClock()
    >>> carriage = Carriage(clock, travel_mm=(900.0, 300.0))
    >>> table = Grbl(EmulatedTransport(GrblEmulator(clock, carriage)), clock)
    >>> table.connect().travel_m
    (0.9, 0.3)
    >>> table.home()
    >>> table.move_to((0.05, 0.1))
    >>> carriage.position_mm
    (50.0, 100.0)
    """

    def __init__(self, link: Transport, clock: Clock, *, timeout_s: float = 5.0) -> None:
        self._link, self._clock, self._timeout_s = link, clock, timeout_s
        self._settings: dict[int, float] = {}
        self._axes: tuple[Axis, ...] = ()
        self._banner = ""
        self._work_offset_mm: Point | None = None
        self._homed_mm: Point | None = None
        self._zero_by_sign = False
        self._target_mm: Point = (0.0, 0.0)

    def resume_from(self, details: Mapping[str, str]) -> None:
        """Keep the zero that a recording was begun with, so that it goes on at the same places."""
        self._zero_by_sign = ZERO_KEY not in details

    def connect(self) -> Identity:
        """Open the port, stop any move, and read the settings."""
        self._link.open()
        self._homed_mm = self._work_offset_mm = None
        with suppress(InstrumentTimeout):  # most boards reboot and greet when opened, some do not
            self._link.read_line(BOOT_S)
        self.stop()
        build = " ".join(self._command("$I", self._timeout_s))
        listing = " ".join(self._command("$$", self._timeout_s))
        self._settings = {int(key): float(value) for key, value in re.findall(r"\$(\d+)=(-?\d+\.?\d*)", listing)}
        missing = [f"${key}" for key in _NEEDED_SETTINGS if key not in self._settings]
        if missing:
            raise InstrumentError(f"the table did not report {', '.join(missing)}; is it a GRBL 1.1 board?")
        x, y = self._axes = read_axes(self._settings, f"{self._banner} {build}")
        version = re.search(r"VER:([^:\]]*)", build)
        return Identity(
            f"GRBL {version[1].strip() if version else 'of unknown version'}",
            travel_m=self._travel_m,
            details={"$I": build, "$$": listing, ZERO_KEY: "at the low end of each axis"},
            reach=(x.reach, y.reach),
        )

    def home(self) -> None:
        """Run the homing cycle, and learn from it where the travel lies."""
        self._homed_mm = None
        search_mm = 1.5 * sum(self._settings.get(key, 0.0) for key in (130, 131, 132))  # the firmware's own limit
        said = self._command("$H", search_mm / max(self._settings.get(25, 500.0), 1.0) * 60 + 60)
        homed = "".join(re.findall(r"Homed:\s*([A-Z]+)", " ".join(said)))  # only FluidNC says so
        if homed and not {"X", "Y"} <= set(homed):
            raise SettingRefused(f"the table homed only {homed}; give both x and y a homing `cycle` of 1 or more")
        state, position_mm = self._status()
        if state != "Idle":
            raise InstrumentError(f"the table is in state {state} after homing")
        for axis, homed_mm in zip(self._axes, position_mm, strict=False):
            if axis.low_end_mm(homed_mm) is None and not self._zero_by_sign:
                raise SettingRefused(
                    f"after homing the table reports {axis.name} = {homed_mm:g} mm, which does not fit its travel, "
                    "homing direction ($23) and pull-off ($27), so its range cannot be known; set it up to count "
                    "from one end of the travel"
                )
        self._homed_mm = self._target_mm = position_mm

    def move_to(self, target_m: Point) -> None:
        """Go to (x, y), in metres from the low end of each axis."""
        require_within_travel(target_m, self._travel_m)
        if self._homed_mm is None:
            raise InstrumentError("the table has not been homed")
        x_mm, y_mm = map(self._machine_mm, self._axes, self._homed_mm, target_m)
        slowest_mm_per_s = max(min(self._settings[110], self._settings[111]), 1.0) / 60
        travel_s = math.dist(self._target_mm, (x_mm, y_mm)) / slowest_mm_per_s
        self._target_mm = (x_mm, y_mm)
        self._command(f"G21 G90 G53 G0 X{x_mm:.3f} Y{y_mm:.3f}", self._timeout_s)
        self._command("G4 P0.01", 2 * travel_s + 10 + self._timeout_s)
        deadline = self._clock.now() + ARRIVAL_GRACE_S
        while problem := self._arrival_problem():
            if self._clock.now() > deadline:
                raise InstrumentError(problem)
            self._clock.sleep(POLL_S)

    def verify(self) -> None:
        """Raise unless the controller is idle at the last target."""
        if problem := self._arrival_problem():
            raise InstrumentError(problem)

    def stop(self) -> None:
        """Brake, then reset: the one way to drop queued moves without losing steps."""
        self._link.drain(QUIET_S)
        self._link.write(b"!")
        deadline = self._clock.now() + HOLD_DEADLINE_S
        while self._clock.now() < deadline:
            self._link.write(b"?")  # unanswered while homing or after a limit alarm
            if not re.search(rb"<(Run|Jog|Hold:1)", self._link.drain(POLL_S)):
                break
        self._link.write(SOFT_RESET)
        deadline = self._clock.now() + self._timeout_s
        while not (line := self._line(deadline)).lower().startswith("grbl"):
            pass
        self._banner = line
        self._link.drain(QUIET_S)

    @property
    def _travel_m(self) -> Point:
        return self._settings.get(130, 0.0) / 1e3, self._settings.get(131, 0.0) / 1e3

    def _machine_mm(self, axis: Axis, homed_mm: float, target_m: float) -> float:
        low_end_mm, by_sign_mm = axis.low_end_mm(homed_mm), axis.zero_by_sign_mm(homed_mm)
        if low_end_mm is None:
            low_end_mm = by_sign_mm
        machine_mm = target_m * 1e3 + (by_sign_mm if self._zero_by_sign else low_end_mm)
        if not axis.reach.allows((machine_mm - low_end_mm) / 1e3):
            raise SettingRefused(
                f"{axis.name} = {target_m * 1e3:g} mm is on or beyond a limit of the table's travel; "
                "change `grid` or `instruments.stage.origin`"
            )
        return machine_mm

    def _arrival_problem(self) -> str | None:
        state, position_mm = self._status()
        arrived = all(
            abs(at - wanted) <= axis.step_mm + REPORT_ROUNDING_MM
            for axis, at, wanted in zip(self._axes, position_mm, self._target_mm, strict=True)
        )
        if state == "Idle" and arrived:
            return None
        return f"the table is {state} at {position_mm} mm, not Idle at {self._target_mm} mm"

    def _status(self) -> tuple[str, Point]:
        self._link.write(b"?")
        deadline = self._clock.now() + self._timeout_s
        while not (line := self._healthy_line(deadline)).startswith("<"):
            pass
        state, *rest = line.strip("<>").split("|")
        fields = {name: value for name, _, value in (item.partition(":") for item in rest)}
        if "WCO" in fields:
            self._work_offset_mm = self._millimetres(fields["WCO"])
        if "MPos" in fields:
            return state, self._millimetres(fields["MPos"])
        if "WPos" not in fields or self._work_offset_mm is None:
            raise InstrumentError(f"the table's status {line!r} gives no machine position; set $10=1")
        x_mm, y_mm = self._millimetres(fields["WPos"])
        return state, (x_mm + self._work_offset_mm[0], y_mm + self._work_offset_mm[1])

    def _millimetres(self, field: str) -> Point:
        x, _, rest = field.partition(",")
        scale = 25.4 if self._settings.get(13) else 1.0
        return number(x, "?") * scale, number(rest.partition(",")[0], "?") * scale

    def _command(self, command: str, timeout_s: float) -> list[str]:
        self._link.write(command.encode("ascii") + b"\n")  # CR LF would earn two replies
        deadline = self._clock.now() + timeout_s
        payload = []
        while (line := self._healthy_line(deadline)) != "ok":
            if line.startswith("error:"):
                raise InstrumentError(f"the table answered `{command}` with {line}")
            payload.append(line)
        return payload

    def _healthy_line(self, deadline: float) -> str:
        line = self._line(deadline)
        if line.startswith("ALARM:"):
            self._homed_mm = None
            raise InstrumentError(f"the table raised {line}: {_ALARMS.get(line[6:], 'see its manual')}")
        if line.lower().startswith("grbl"):
            self._homed_mm = None
            raise InstrumentError("the table restarted, so its position is unknown")
        return line

    def _line(self, deadline: float) -> str:
        remaining_s = deadline - self._clock.now()
        if remaining_s <= 0:
            raise InstrumentTimeout("the table keeps talking but does not answer; is it a GRBL 1.1 board?")
        return self._link.read_line(remaining_s).decode("latin-1").strip()
