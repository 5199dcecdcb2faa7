"""XY table with a GRBL 1.1 controller."""

import math
import re
from contextlib import suppress

from drivers.clock import Clock
from drivers.errors import InstrumentError, InstrumentTimeout, SettingRefused
from drivers.protocols import Identity, Point, Transport, require_within_travel
from drivers.replies import number

BOOT_S = 2.5
QUIET_S = 0.1
POLL_S = 0.2  # the firmware asks for no more than five status queries a second
ARRIVAL_GRACE_S = 2.0
HOLD_DEADLINE_S = 5.0
SOFT_RESET = b"\x18"
_ALARMS = {
    "1": "a hard limit switch tripped",
    "2": "the target is beyond the soft limits",
    "3": "it was reset while moving",
    "8": "a switch stayed active after homing",
    "9": "homing found no switch; stock firmware homes Z first, so an XY table needs a two-axis build",
}
_NEEDED_SETTINGS = (22, 100, 101, 110, 111, 130, 131)


class Grbl:
    """An `ok` means queued, and an interrupted line gets one too: only a status report proves arrival."""

    def __init__(self, link: Transport, clock: Clock, *, timeout_s: float = 5.0) -> None:
        self._link, self._clock, self._timeout_s = link, clock, timeout_s
        self._settings: dict[int, float] = {}
        self._work_offset_mm: Point | None = None
        self._low_end_mm: Point | None = None
        self._target_mm: Point = (0.0, 0.0)

    def connect(self) -> Identity:
        self._link.open()
        self._low_end_mm = self._work_offset_mm = None
        with suppress(InstrumentTimeout):  # most boards reboot and greet when opened, some do not
            self._link.read_line(BOOT_S)
        self.stop()
        build = " ".join(self._command("$I", self._timeout_s))
        listing = " ".join(self._command("$$", self._timeout_s))
        self._settings = {int(key): float(value) for key, value in re.findall(r"\$(\d+)=(-?\d+\.?\d*)", listing)}
        missing = [f"${key}" for key in _NEEDED_SETTINGS if key not in self._settings]
        if missing:
            raise InstrumentError(f"the table did not report {', '.join(missing)}; is it a GRBL 1.1 board?")
        if not int(self._settings[22]) & 1:
            raise SettingRefused(
                "homing is switched off on the table, so no position could be found again; "
                "fit switches and set $22=1, or use the manual stage"
            )
        version = re.search(r"VER:([^:\]]*)", build)
        return Identity(
            f"GRBL {version[1] if version else 'of unknown version'}",
            travel_m=self._travel_m,
            details={"$I": build, "$$": listing},
        )

    def home(self) -> None:
        self._low_end_mm = None
        search_mm = 1.5 * sum(self._settings.get(key, 0.0) for key in (130, 131, 132))
        self._command("$H", search_mm / max(self._settings.get(25, 500.0), 1.0) * 60 + 60)
        state, position_mm = self._status()
        if state != "Idle":
            raise InstrumentError(f"the table is in state {state} after homing")
        # Stock machine space is negative. Builds that put zero at a switch on the low end are positive.
        homes_low = int(self._settings.get(23, 0))
        low_x, low_y = (
            0.0 if at > 0 or (at == 0 and homes_low >> axis & 1) else -self._settings[130 + axis]
            for axis, at in enumerate(position_mm)
        )
        self._low_end_mm, self._target_mm = (low_x, low_y), position_mm

    def move_to(self, target_m: Point) -> None:
        require_within_travel(target_m, self._travel_m)
        if self._low_end_mm is None:
            raise InstrumentError("the table has not been homed")
        x_mm, y_mm = target_m[0] * 1e3 + self._low_end_mm[0], target_m[1] * 1e3 + self._low_end_mm[1]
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
        while not self._line(deadline).lower().startswith("grbl"):
            pass
        self._link.drain(QUIET_S)

    @property
    def _travel_m(self) -> Point:
        return self._settings.get(130, 0.0) / 1e3, self._settings.get(131, 0.0) / 1e3

    def _arrival_problem(self) -> str | None:
        state, position_mm = self._status()
        rounding_mm = 0.002 if self._settings.get(13) else 0.001
        arrived = all(
            abs(at - wanted) <= 1 / self._settings[100 + axis] + rounding_mm
            for axis, (at, wanted) in enumerate(zip(position_mm, self._target_mm, strict=True))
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
            self._low_end_mm = None
            raise InstrumentError(f"the table raised {line}: {_ALARMS.get(line[6:], 'see its manual')}")
        if line.lower().startswith("grbl"):
            self._low_end_mm = None
            raise InstrumentError("the table restarted, so its position is unknown")
        return line

    def _line(self, deadline: float) -> str:
        remaining_s = deadline - self._clock.now()
        if remaining_s <= 0:
            raise InstrumentTimeout("the table keeps talking but does not answer; is it a GRBL 1.1 board?")
        return self._link.read_line(remaining_s).decode("latin-1").strip()
