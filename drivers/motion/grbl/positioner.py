"""An XY positioner with a GRBL 1.1, grblHAL or FluidNC controller, and where its travel lies in machine coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass

from drivers.clock import Clock
from drivers.errors import InstrumentError, LimitTrips, SettingRefused
from drivers.motion.grbl.controller import REPORT_ROUNDING_MM, GrblController, Position, firmware_of, has_zero_at_home
from drivers.motion.grbl.link import Firmware
from drivers.protocols import Identity, Point, Reach, Transport, place_text, require_within_travel

SWITCH_SCATTER_MM = 0.1  # a microswitch does not trip at quite the same place twice


@dataclass(frozen=True)
class Axis:
    """`zero_at_home` builds count from where homing leaves the carriage, which is the pull-off clear of the switch."""

    name: str
    firmware: Firmware
    travel_mm: float
    step_mm: float
    homes_low: bool
    pull_off_mm: float
    zero_at_home: bool
    hard_limits: bool
    soft_limits: bool

    def low_end_mm(self, homed_mm: float) -> float | None:
        """The machine coordinate of the travel's low end, if the position after homing shows it."""
        if self.firmware == "fluidnc":  # homing sets any coordinate, and the travel runs away from the switch
            return homed_mm if self.homes_low else homed_mm - self.travel_mm
        # The others have zero at one end of the travel. grblHAL can have a pull-off of its own for each axis.
        slack_mm = self.step_mm + REPORT_ROUNDING_MM
        furthest_mm = self.travel_mm / 2 if self.firmware == "grblhal" else self.pull_off_mm
        for low_mm in (-self.travel_mm, 0.0):
            inside_mm = homed_mm - low_mm if self.homes_low else low_mm + self.travel_mm - homed_mm
            if -slack_mm <= inside_mm <= furthest_mm + slack_mm:
                return low_mm
        return None

    def zero_by_sign_mm(self, homed_mm: float) -> float:
        """Where recordings that name no zero have theirs. On FluidNC that need not be an end of the travel."""
        return 0.0 if homed_mm > 0 or (homed_mm == 0 and self.homes_low) else -self.travel_mm

    @property
    def reach(self) -> Reach:
        """Without hard limits a switch may be pressed, and FluidNC's travel begins clear of it."""
        allowed_mm = advised_mm = (0.0, 0.0)  # to keep from the homing end, and from the far end
        if self.hard_limits and self.firmware != "fluidnc":
            if not self.zero_at_home:
                allowed_mm = (SWITCH_SCATTER_MM, 0.0)
                advised_mm = (max(self.pull_off_mm, SWITCH_SCATTER_MM), 0.0)
            if self.firmware == "grblhal" and self.soft_limits:
                allowed_mm = advised_mm = (advised_mm[0], self.pull_off_mm)
        return Reach(self._span_m(*allowed_mm), self._span_m(*advised_mm))

    def _span_m(self, from_home_mm: float, from_far_mm: float) -> tuple[float, float]:
        low_mm, high_mm = (from_home_mm, from_far_mm) if self.homes_low else (from_far_mm, from_home_mm)
        return low_mm / 1e3, (self.travel_mm - high_mm) / 1e3


def read_axes(settings: Mapping[int, float], about: str) -> tuple[Axis, Axis]:
    """The positioner's x and y axis."""
    if missing := [f"${key}" for key in (100, 101, 110, 111, 130, 131) if key not in settings]:
        raise SettingRefused(f"the positioner did not report {', '.join(missing)}; is it a GRBL 1.1 board?")
    if not {22, 23} <= settings.keys():
        raise SettingRefused(
            "the positioner does not say whether and which way it homes ($22, $23), so its range cannot be known; "
            "FluidNC lists them from version 3.7.13"
        )
    if not int(settings[22]) & 1:
        raise SettingRefused(
            "homing is switched off on the positioner, so no position could be found again; "
            "fit switches and set $22=1, or use the manual stage"
        )
    if min(settings[key] for key in (100, 101, 130, 131)) <= 0:
        raise SettingRefused("the positioner's steps per mm ($100, $101) and travel ($130, $131) must be above 0")
    x, y = (
        Axis(
            name,
            firmware_of(settings, about),
            travel_mm=settings[130 + index],
            step_mm=1 / settings[100 + index],
            homes_low=bool(int(settings[23]) >> index & 1),
            pull_off_mm=settings.get(27, 0.0),
            zero_at_home=has_zero_at_home(settings, about),
            hard_limits=bool(int(settings.get(21, 0)) & 1),
            soft_limits=bool(settings.get(20)),
        )
        for index, name in enumerate("xy")
    )
    return x, y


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
