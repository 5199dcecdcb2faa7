"""XY positioner with a GRBL 1.1, grblHAL or FluidNC controller."""

from collections.abc import Mapping

from drivers.clock import Clock
from drivers.errors import InstrumentError, SettingRefused
from drivers.motion.grbl.axes import Axis, read_axes
from drivers.motion.grbl.controller import GrblController, Position
from drivers.motion.limit_trips import LimitTrips
from drivers.protocols import Identity, Point, Transport, place_text, require_within_travel

ZERO_KEY = "zero"  # in a recording: its coordinates count from the true low end


class Grbl:
    """An XY positioner whose controller speaks GRBL 1.1. It must be able to home.

    Its coordinates count from the low end of each axis, whichever way the firmware counts.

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
    >>> positioner = Grbl(EmulatedTransport(GrblEmulator(clock, carriage)), clock)
    >>> positioner.connect().travel_m
    (0.9, 0.3)
    >>> positioner.home()
    >>> positioner.move_to((0.05, 0.1))
    >>> carriage.position_mm
    (50.0, 100.0)
    """

    def __init__(self, link: Transport, clock: Clock, *, timeout_s: float = 5.0) -> None:
        self.controller = GrblController(link, clock, timeout_s, "positioner")
        self._axes: tuple[Axis, ...] = ()
        self._homed_at: Position | None = None
        self._zero_by_sign = False
        self._limit_trips = LimitTrips()
        self._target: Position = {"X": 0.0, "Y": 0.0}

    def resume_from(self, details: Mapping[str, str]) -> None:
        """Keep the zero that a recording was begun with, so that it goes on at the same places."""
        self._zero_by_sign = ZERO_KEY not in details

    def connect(self) -> Identity:
        """Open the port, stop any move, and read the settings."""
        controller = self.controller
        controller.connect()
        x, y = self._axes = read_axes(controller.settings, controller.about)
        controller.require_homed_by_a_cycle("XY")
        details = controller.details | {ZERO_KEY: "at the low end of each axis"}
        return Identity(controller.name, travel_m=self._travel_m, details=details, reach=(x.reach, y.reach))

    def home(self) -> None:
        """Run the homing cycle, and learn from it where the travel lies."""
        self._homed_at = None
        homed_at, homed = self.controller.home(), self.controller.homed_letters
        if homed and not {"X", "Y"} <= set(homed):
            raise SettingRefused(f"the positioner homed only {homed}; give both x and y a homing `cycle` of 1 or more")
        for axis, letter in zip(self._axes, "XY", strict=True):
            if axis.low_end_mm(homed_at[letter]) is None and not self._zero_by_sign:
                raise SettingRefused(
                    f"after homing the positioner reports {axis.name} = {homed_at[letter]:g} mm, which does not fit "
                    "its travel, homing direction ($23) and pull-off ($27), so its range cannot be known; set it up "
                    "to count from one end of the travel"
                )
        self._homed_at = self._target = {letter: homed_at[letter] for letter in "XY"}

    def move_to(self, target_m: Point) -> None:
        """Go to (x, y), in metres from the low end of each axis."""
        require_within_travel(target_m, self._travel_m)
        if self._homed_at is None or self.controller.homed_at is None:
            raise InstrumentError("the positioner has not been homed")
        x_mm, y_mm = map(self._machine_mm, self._axes, self._homed_at.values(), target_m)
        start, self._target = self._target, {"X": x_mm, "Y": y_mm}
        with self._limit_trips.moving_to(place_text(target_m)):
            self.controller.move(start, self._target)

    def verify(self) -> None:
        """Raise unless the controller is idle at the last target."""
        self.controller.verify(self._target)

    def stop(self) -> None:
        """Brake, wait for the standstill, and drop any queued move."""
        self.controller.stop()

    @property
    def _travel_m(self) -> Point:
        settings = self.controller.settings
        return settings.get(130, 0.0) / 1e3, settings.get(131, 0.0) / 1e3

    def _machine_mm(self, axis: Axis, homed_mm: float, target_m: float) -> float:
        low_end_mm, by_sign_mm = axis.low_end_mm(homed_mm), axis.zero_by_sign_mm(homed_mm)
        if low_end_mm is None:
            low_end_mm = by_sign_mm
        machine_mm = target_m * 1e3 + (by_sign_mm if self._zero_by_sign else low_end_mm)
        if not axis.reach.allows((machine_mm - low_end_mm) / 1e3):
            raise SettingRefused(
                f"{axis.name} = {target_m * 1e3:g} mm is on or beyond a limit of the positioner's travel; "
                "change `grid` or `instruments.stage.origin`"
            )
        return machine_mm
