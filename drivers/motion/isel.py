"""XY positioner with an isel controller ("@" protocol). Experimental: written without the maker's manual."""

import math

from drivers.errors import FatalError, InstrumentError, LimitTripped, LimitTrips, SettingRefused
from drivers.protocols import Identity, Point, Transport, place_text, require_within_travel
from drivers.replies import QUIET_S, quoted

BREAK = b"\xff"
# Only what a new reference run cures is retried. Any other byte is taken for noise on the line, or from a restart.
_REPLIES: dict[bytes, tuple[type[InstrumentError], str]] = {
    b"1": (SettingRefused, "a number is out of range; check `steps_per_mm` and `travel`"),
    b"2": (LimitTripped, "a limit switch tripped"),
    b"3": (SettingRefused, "it has no such axes"),
    b"4": (InstrumentError, "no axes are declared, so it has restarted"),
    b"5": (InstrumentError, "syntax error"),
    b"7": (SettingRefused, "it wants another number of parameters"),
    b"9": (FatalError, "system fault or emergency stop"),
    b"D": (SettingRefused, "the speed is out of range; change `instruments.stage.speed`"),
    b"F": (FatalError, "its stop button was pressed"),
    b"H": (FatalError, "the cover is open"),
    b"R": (InstrumentError, "it needs a reference run"),
}


def parse_steps(digits: bytes) -> int:
    """Six hexadecimal digits in two's complement."""
    try:
        return int.from_bytes(bytes.fromhex(digits.decode("ascii")), "big", signed=True)
    except ValueError as error:
        raise InstrumentError(f"the positioner gives its position as {quoted(digits)}") from error


class Isel:
    """A positioner with an isel controller, which knows neither its steps per millimetre nor its travel.

    Parameters
    ----------
    link : Transport
        Usually a serial port at 19,200 baud.
    steps_per_mm : float
        Motor steps in a turn, over the screw's pitch.
    travel_m : (float, float)
        From the reference point.
    speed_m_per_s : float
        For moves and for the reference run.
    timeout_s : float
        For one reply; moves get the time that their distance needs.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import Carriage, EmulatedTransport, IselEmulator
    >>> clock = VirtualClock()
    >>> carriage = Carriage(clock, travel_mm=(900.0, 300.0))
    >>> link = EmulatedTransport(IselEmulator(clock, carriage, 160))
    >>> positioner = Isel(link, steps_per_mm=160, travel_m=(0.9, 0.3))
    >>> positioner.connect().name
    'isel controller with 3 axes'
    >>> positioner.home()
    >>> positioner.move_to((0.05, 0.1))
    >>> carriage.position_mm
    (50.0, 100.0)
    """

    def __init__(
        self,
        link: Transport,
        *,
        steps_per_mm: float | None,
        travel_m: Point | None,
        speed_m_per_s: float = 0.01,
        timeout_s: float = 5.0,
    ) -> None:
        if steps_per_mm is None or travel_m is None:
            raise SettingRefused("the isel positioner needs `steps_per_mm` and `travel` in `instruments.stage`")
        self._link, self._timeout_s, self._travel_m = link, timeout_s, travel_m
        self._steps_per_m = steps_per_mm * 1e3
        self._speed = max(round(speed_m_per_s * self._steps_per_m), 1)
        self._position_digits = 18
        self._target: tuple[int, int] | None = None
        self._limit_trips = LimitTrips()

    def connect(self) -> Identity:
        """Open the port, stop any move, and declare the axes."""
        self._link.open()
        self._target = None
        self.stop()
        self._command("@03", self._timeout_s)
        self._command("@0P", self._timeout_s)
        # Six digits for each axis that the controller has, whatever was declared.
        digits = self._link.read(12, self._timeout_s) + self._link.drain(QUIET_S)
        if len(digits) % 6:
            raise InstrumentError(f"the positioner gives its position as {quoted(digits)}; is this an isel controller?")
        self._position_digits = len(digits)
        return Identity(f"isel controller with {len(digits) // 6} axes", travel_m=self._travel_m)

    def home(self) -> None:
        """Make the reference run, which sets (0, 0). If it fails, another would search as blindly, so that is fatal."""
        self._target = None
        self._command(f"@0d{self._speed},{self._speed}", self._timeout_s)
        try:
            self._command("@0R3", self._deadline_s(sum(self._travel_m) * self._steps_per_m))
        except SettingRefused:
            raise
        except InstrumentError as error:
            raise FatalError(f"the reference run failed, and is not tried again: {error}") from error
        self._target = (0, 0)
        self.verify()

    def move_to(self, target_m: Point) -> None:
        """Go to (x, y), in metres from the reference point."""
        require_within_travel(target_m, self._travel_m)
        if self._target is None:
            raise InstrumentError("the positioner has not been homed")
        x, y = (round(value * self._steps_per_m) for value in target_m)
        deadline_s = self._deadline_s(math.dist(self._target, (x, y)))
        self._target = (x, y)
        with self._limit_trips.moving_to(place_text(target_m)):
            self._command(f"@0M{x},{self._speed},{y},{self._speed}", deadline_s)
        self.verify()

    def verify(self) -> None:
        """Raise unless the step count is that of the last target."""
        self._command("@0P", self._timeout_s)
        digits = self._link.read(self._position_digits, self._timeout_s)
        position = (parse_steps(digits[:6]), parse_steps(digits[6:12]))
        if position != self._target:
            raise InstrumentError(f"the positioner stands at {position} steps, not at {self._target}")

    def stop(self) -> None:
        """Break off any move. A controller that does not know the break byte gets a line end, to be rid of it."""
        self._link.write(BREAK + b"\r")
        self._link.drain(QUIET_S)

    def _deadline_s(self, steps: float) -> float:
        return 3 * steps / self._speed + self._timeout_s

    def _command(self, command: str, timeout_s: float) -> None:
        self._link.write(command.encode("ascii") + b"\r")
        reply = self._link.read(1, timeout_s)
        if reply != b"0":
            kind, cause = _REPLIES.get(reply, (InstrumentError, "unknown error"))
            raise kind(f"the positioner answered '{command}' with {quoted(reply)}: {cause}")
