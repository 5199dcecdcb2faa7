"""A positioner and a rotator that are a person with a ruler or a protractor."""

import math
from collections.abc import Callable

from drivers.protocols import Identity, Point, require_within_travel
from drivers.rotation import Pointing, RotaryAxes, require_within_turn


class ManualStage:
    """A stage that is a person with a ruler.

    Parameters
    ----------
    place : callable
        Takes (x, y) in metres, asks the operator to put the antenna there, and returns once that is confirmed.
    travel_m : (float, float) or None
        The room that there is on each axis; None sets no bound.

    Examples
    --------
    >>> stage = ManualStage(lambda target_m: print("Put it at", target_m))
    >>> stage.move_to((0.01, 0.0))
    Put it at (0.01, 0.0)
    >>> stage.move_to((0.01, 0.0))
    """

    def __init__(self, place: Callable[[Point], None], travel_m: Point | None = None) -> None:
        self._place = place
        self._travel_m = travel_m or (math.inf, math.inf)
        self._at: Point | None = None

    def connect(self) -> Identity:
        """There is nothing to open."""
        return Identity("manual stage", travel_m=self._travel_m)

    def home(self) -> None:
        """Forget where the antenna is, so that the next position is asked for."""
        self._at = None

    def move_to(self, target_m: Point) -> None:
        """Ask for (x, y), in metres, unless the antenna is there already."""
        require_within_travel(target_m, self._travel_m)
        if target_m != self._at:
            self._place(target_m)
            self._at = target_m

    def verify(self) -> None:
        """Nothing reports the position: the operator's word stands."""

    def stop(self) -> None:
        """Nothing moves by itself."""


class ManualRotator:
    """A rotator that is a person with a protractor.

    Parameters
    ----------
    point : callable
        Takes (azimuth, elevation) in degrees, asks the operator to turn the antenna there, and returns once that is
        confirmed.
    axes : (RotaryAxis or None, RotaryAxis or None)
        Azimuth and elevation. Only their travel matters.

    Examples
    --------
    >>> from drivers import RotaryAxis
    >>> rotator = ManualRotator(lambda target_deg: print("Turn it to", target_deg), (RotaryAxis((0, 360)), None))
    >>> rotator.turn_to((30.0, 0.0))
    Turn it to (30.0, 0.0)
    >>> rotator.turn_to((30.0, 0.0))
    """

    def __init__(self, point: Callable[[Pointing], None], axes: RotaryAxes) -> None:
        self._point, self._axes = point, axes
        self._at: Pointing | None = None

    def connect(self) -> Identity:
        """There is nothing to open."""
        return Identity("manual rotator")

    def home(self) -> None:
        """Forget where the antenna points, so that the next pointing is asked for."""
        self._at = None

    def turn_to(self, target_deg: Pointing) -> None:
        """Ask for (azimuth, elevation), in degrees, unless the antenna points there already."""
        require_within_turn(target_deg, self._axes)
        if target_deg != self._at:
            self._point(target_deg)
            self._at = target_deg

    def verify(self) -> None:
        """Nothing reports the angles: the operator's word stands."""

    def stop(self) -> None:
        """Nothing turns by itself."""
