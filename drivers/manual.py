"""A stage that is a person with a ruler."""

import math
from collections.abc import Callable

from drivers.protocols import Identity, Point, require_within_travel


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
