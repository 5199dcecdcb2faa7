"""A turntable, or a head that turns in azimuth and elevation, on axes of a GRBL-family controller."""

import math
from collections.abc import Callable, Mapping

from drivers.clock import Clock
from drivers.errors import InstrumentError, LimitTrips, SettingRefused
from drivers.motion.grbl.controller import STEPS_PER_UNIT, TRAVEL, GrblController, Position, has_zero_at_home
from drivers.motion.grbl.positioner import Grbl
from drivers.protocols import Identity, Transport
from drivers.rotation import AXIS_NAMES, Pointing, RotaryAxes, RotaryAxis, pointing_text, require_within_turn


class GrblRotator:
    """Rotary axes of a GRBL 1.1, grblHAL or FluidNC controller, whose units must be degrees.

    An axis with a switch is homed. One without counts from a mark on which the operator sets it. That zero lives only
    in the controller's step count, so the operator is asked again whenever the count may have been lost.

    Parameters
    ----------
    link : Transport or Grbl
        To the rotator's own controller, or the positioner whose controller it shares. That one is connected first.
    clock : Clock
        Times the deadlines.
    axes : (RotaryAxis or None, RotaryAxis or None)
        Azimuth and elevation.
    set_zero : callable
        ``set_zero(message, lost)`` returns once the operator has set the axes without a switch on their marks.
    timeout_s : float
        For one reply; turns and homing get the time that their angle needs.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import EmulatedTransport, GrblEmulator, Turntable
    >>> clock, axes = VirtualClock(), (RotaryAxis(travel_deg=(-180, 180)), None)
    >>> turntable = Turntable(clock, axes)
    >>> link = EmulatedTransport(GrblEmulator(clock, None, turntable=turntable))
    >>> rotator = GrblRotator(link, clock, axes, set_zero=lambda message, lost: turntable.set_to_marks())
    >>> rotator.connect().details["azimuth"]
    'axis X, -180 to 180 degrees, 200 steps a degree, set by hand at 0 degrees'
    >>> rotator.home()
    >>> rotator.turn_to((-45.0, 0.0))
    >>> turntable.pointing_deg
    (-45.0, 0.0)
    """

    def __init__(
        self,
        link: Transport | Grbl,
        clock: Clock,
        axes: RotaryAxes,
        set_zero: Callable[[str, bool], None],
        *,
        timeout_s: float = 5.0,
    ) -> None:
        self._axes, self._set_zero = axes, set_zero
        self._named = {name: axis for name, axis in zip(AXIS_NAMES, axes, strict=True) if axis}
        self._by_hand = {name: axis for name, axis in self._named.items() if not axis.switch}
        self._switched = [axis.letter for axis in self._named.values() if axis.switch]
        self._shared = isinstance(link, Grbl)
        self._require_own_axes()
        self._controller = (
            link.controller if isinstance(link, Grbl) else GrblController(link, clock, timeout_s, "rotator")
        )
        self._controller.keeps_port_open = bool(self._by_hand)
        self._zero: Position = {}  # the counts at each axis' `home_deg`
        self._upsets_at_zero: int | None = None
        self._had_zero = self._ready = False
        self._verified: Position = {}
        self._target: Position = {}
        self._limit_trips = LimitTrips()

    def resume_from(self, details: Mapping[str, str]) -> None:
        """The recording depends on a zero that this process does not know."""
        self._had_zero = True

    def connect(self) -> Identity:
        """Stop any turn, and read the settings. A port that still works is not reopened, which would lose the zero."""
        controller, self._ready = self._controller, False
        if not self._shared:
            controller.connect()
        elif not controller.letters:
            raise InstrumentError("the rotator shares the positioner's controller, which is not connected")
        self._require_settings()
        self._require_safe_homing()
        for name, axis in self._named.items():
            self._require_within_soft_limits(name, axis)
        described = {name: self._describe(axis) for name, axis in self._named.items()}
        return Identity(f"{controller.name} rotator", details=controller.details | described, warnings=self._warnings())

    def home(self) -> None:
        """Home the axes that have a switch, and have the others set on their marks unless their zero still holds."""
        controller, self._ready = self._controller, False
        if self._switched:
            homed_at = controller.homed_at or controller.home()
            self._require_homed(homed_at)
            self._zero |= {letter: homed_at[letter] for letter in self._switched}
        elif not self._shared and controller.status()[0].startswith("Alarm"):
            controller.link.command("$X")  # it waits to be homed, and there is no switch to home to
        position = controller.status()[1]
        if self._by_hand and not self._zero_holds(position):
            position = self._ask_for_zero()
        self._verified = self._target = {axis.letter: position[axis.letter] for axis in self._named.values()}
        self._ready = True

    def turn_to(self, target_deg: Pointing) -> None:
        """Turn to (azimuth, elevation), in degrees."""
        require_within_turn(target_deg, self._axes)
        self.verify()  # after an unnoticed reboot, the turn would start from a false zero and could leave the travel
        self._target = {
            axis.letter: self._count(axis, angle_deg)
            for axis, angle_deg in zip(self._axes, target_deg, strict=True)
            if axis
        }
        with self._limit_trips.moving_to(pointing_text(target_deg, self._axes)):
            self._controller.move(self._verified, self._target)
        self._verified = self._target

    def verify(self) -> None:
        """Raise unless the controller is idle at the last target, and has kept its count."""
        controller = self._controller
        homing_holds = not self._switched or controller.homed_at is not None
        marks_hold = not self._by_hand or self._upsets_at_zero == controller.link.upsets
        if not (self._ready and homing_holds and marks_hold):
            raise InstrumentError("the rotator has not been homed")
        controller.verify(self._target)

    def stop(self) -> None:
        """Brake, and drop any queued turn."""
        self._controller.stop()

    def _count(self, axis: RotaryAxis, angle_deg: float) -> float:
        """The machine coordinate of the nearest whole step that lies within the travel."""
        steps_per_deg = self._controller.setting(STEPS_PER_UNIT, axis.letter)
        exact = (angle_deg - axis.home_deg) * steps_per_deg
        steps = round(exact)
        if not axis.allows(axis.home_deg + steps / steps_per_deg):
            steps = math.trunc(exact)
        return self._zero[axis.letter] + (-steps if axis.reverse else steps) / steps_per_deg

    def _zero_holds(self, position: Position) -> bool:
        """Nothing has upset the controller, and each count lies on the way of the last turn."""
        if self._upsets_at_zero != self._controller.link.upsets:
            return False
        for letter in (axis.letter for axis in self._by_hand.values()):
            low, high = sorted((self._verified[letter], self._target[letter]))
            slack = self._controller.tolerance(letter)
            # A reboot sets the count to 0, so 0 does not tell how far an unfinished turn has got.
            if not low - slack <= position[letter] <= high + slack or (low != high and position[letter] == 0):
                return False
        return True

    def _ask_for_zero(self) -> Position:
        marks = " and ".join(f"{name} {axis.home_deg:g} degrees" for name, axis in self._by_hand.items())
        why = "has lost its zero" if self._had_zero else "has no switch to find its zero"
        self._set_zero(
            f"The rotator {why}. Turn the antenna by hand to its mark at {marks}, "
            "in the direction that unwinds the cable, and step away.",
            self._had_zero,
        )
        position = self._controller.status()[1]
        self._zero |= {axis.letter: position[axis.letter] for axis in self._by_hand.values()}
        self._upsets_at_zero, self._had_zero = self._controller.link.upsets, True
        return position

    def _require_own_axes(self) -> None:
        letters = [axis.letter for axis in self._named.values()]
        if not letters:
            raise SettingRefused("the rotator needs an `azimuth` or an `elevation` axis")
        if len(set(letters)) < len(letters):
            raise SettingRefused(f"azimuth and elevation cannot both be on the controller's axis {letters[0]}")
        if self._shared and {"X", "Y"} & set(letters):
            raise SettingRefused("X and Y drive the positioner; give the rotator another `axis`, or its own `port`")

    def _require_settings(self) -> None:
        controller = self._controller
        for name, axis in self._named.items():
            if axis.letter not in controller.letters:
                raise SettingRefused(
                    f"the {name} is on axis {axis.letter}, and the controller has only {', '.join(controller.letters)}"
                )
            if controller.setting(STEPS_PER_UNIT, axis.letter) <= 0:
                raise SettingRefused(f"the controller's steps per degree of axis {axis.letter} must be above 0")
        if controller.settings.get(13):
            raise SettingRefused("the controller reports in inches, which its firmware may apply to angles; set $13=0")
        if self._switched and not int(controller.settings.get(22, 0)) & 1:
            raise SettingRefused("homing is switched off on the rotator's controller; set $22=1, or `switch: false`")

    def _require_safe_homing(self) -> None:
        """The cycles must hold every axis that has a switch, and none that would search for one in vain."""
        controller = self._controller
        controller.require_homed_by_a_cycle(self._switched, ", or set `switch: false`")
        cycles = controller.homing_cycles or {}
        for letter in (axis.letter for axis in self._by_hand.values()) if self._shared or self._switched else ():
            if letter in cycles:
                key, bit = cycles[letter], 1 << controller.letters.index(letter)
                raise SettingRefused(
                    f"axis {letter} has no switch, but homing would turn it in search of one, and wind up the cable; "
                    f"set ${key}={int(controller.settings[key]) - bit}"
                )

    def _require_within_soft_limits(self, name: str, axis: RotaryAxis) -> None:
        if (counts := self._soft_limits(axis)) is None:
            return
        low, high = sorted(axis.home_deg + (-count if axis.reverse else count) for count in counts)
        slack = self._controller.tolerance(axis.letter) / 2
        if axis.travel_deg[0] < low - slack or axis.travel_deg[1] > high + slack:
            key = TRAVEL + self._controller.letters.index(axis.letter)
            raise SettingRefused(
                f"the controller's soft limits allow an {name} of {low:g} to {high:g} degrees, which does not hold its "
                f"`travel`; narrow that, check `home` and `direction`, raise ${key}, or set $20=0"
            )

    def _soft_limits(self, axis: RotaryAxis) -> tuple[float, float] | None:
        """How far the count may go each way from `home_deg`. None if there is no limit, or FluidNC's is not listed."""
        controller, settings = self._controller, self._controller.settings
        firmware, length = controller.link.firmware, settings.get(TRAVEL + controller.letters.index(axis.letter))
        if not (settings.get(20) and length) or firmware == "fluidnc" or (firmware == "grblhal" and not axis.switch):
            return None
        homes_low = bool(int(settings.get(23, 0)) >> controller.letters.index(axis.letter) & 1)
        zero_at_home, pull_off = has_zero_at_home(settings, controller.about), settings.get(27, 0.0)
        if not axis.switch:  # GRBL limits even an axis that it never homes, from wherever that stood at power-up
            return (0.0, length) if zero_at_home and homes_low else (-length, 0.0)
        towards_switch = 0.0 if zero_at_home else pull_off
        away = length - towards_switch
        if firmware == "grblhal" and int(settings.get(21, 0)) & 1:  # it keeps the pull-off from both ends
            towards_switch, away = 0.0, away - pull_off
        return (-towards_switch, away) if homes_low else (-away, towards_switch)

    def _require_homed(self, homed_at: Position) -> None:
        """Homing can succeed and leave an axis out. FluidNC says so; on GRBL that axis still counts 0."""
        controller = self._controller
        for letter in self._switched if controller.homing_cycles is None else ():
            if controller.link.firmware == "fluidnc":
                left_out = bool(controller.homed_letters) and letter not in controller.homed_letters
            else:
                left_out = homed_at[letter] == 0 and not has_zero_at_home(controller.settings, controller.about)
            if left_out:
                raise SettingRefused(f"homing left out axis {letter}; add it to the cycle, or set `switch: false`")

    def _describe(self, axis: RotaryAxis) -> str:
        low, high = axis.travel_deg
        return (
            f"axis {axis.letter}{', reversed' if axis.reverse else ''}, {low:g} to {high:g} degrees, "
            f"{self._controller.setting(STEPS_PER_UNIT, axis.letter):g} steps a degree, "
            f"{'homed' if axis.switch else 'set by hand'} at {axis.home_deg:g} degrees"
        )

    def _warnings(self) -> tuple[str, ...]:
        letters = " and ".join(axis.letter for axis in self._by_hand.values())
        if not (letters and (self._shared or self._switched)) or self._controller.homing_cycles is not None:
            return ()
        return (
            f"Axis {letters} has no switch, so the firmware must be set up to leave it out of homing, and does not say "
            "whether it is. Stock GRBL would turn it in search of a switch, and wind up the cable.",
        )
