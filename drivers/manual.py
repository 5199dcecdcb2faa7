"""A stage that is a person with a ruler."""

import math
from collections.abc import Callable

from drivers.protocols import Identity, Point, require_within_travel


class ManualStage:
    """`place` asks the operator to put the antenna somewhere, and returns once that is confirmed."""

    def __init__(self, place: Callable[[Point], None], travel_m: Point | None = None) -> None:
        self._place = place
        self._travel_m = travel_m or (math.inf, math.inf)
        self._at: Point | None = None

    def connect(self) -> Identity:
        return Identity("manual stage", travel_m=self._travel_m)

    def home(self) -> None:
        self._at = None

    def move_to(self, target_m: Point) -> None:
        require_within_travel(target_m, self._travel_m)
        if target_m != self._at:
            self._place(target_m)
            self._at = target_m

    def verify(self) -> None:
        """Nothing reports the position: the operator's word stands."""

    def stop(self) -> None:
        """Nothing moves by itself."""
