"""The mechanics of a simulated positioner: where the carriage really is, whatever its controller counts."""

import math
from collections.abc import Callable

from drivers.clock import Clock
from drivers.protocols import Point


class Carriage:
    """Positions are millimetres from the low end of each axis."""

    def __init__(self, clock: Clock, travel_mm: Point) -> None:
        self._clock, self.travel_mm = clock, travel_mm
        self.target_mm = self._from_mm = (travel_mm[0] * 0.3, travel_mm[1] * 0.6)
        self.arrives = self._leaves = -math.inf
        self.moves = 0
        self.on_greeted: Callable[[], None] = lambda: None
        self.on_homed: Callable[[], None] = lambda: None

    @property
    def moving(self) -> bool:
        return self._clock.now() < self.arrives

    @property
    def position_mm(self) -> Point:
        if not self.moving:
            return self.target_mm
        return self._along((self._clock.now() - self._leaves) / (self.arrives - self._leaves))

    def move(self, target_mm: Point, speed_mm_per_s: float, acceleration_mm_per_s2: float = 100.0) -> None:
        """A move sent during another ends when both would have, on the straight line to its target."""
        distance_mm = math.dist(self.target_mm, target_mm)
        if distance_mm < speed_mm_per_s**2 / acceleration_mm_per_s2:
            duration_s = 2 * math.sqrt(distance_mm / acceleration_mm_per_s2)
        else:
            duration_s = distance_mm / speed_mm_per_s + speed_mm_per_s / acceleration_mm_per_s2
        self._from_mm, self._leaves = self.position_mm, self._clock.now()
        self.target_mm, self.arrives = target_mm, max(self.arrives, self._leaves) + duration_s
        self.moves += 1

    def halt(self, share: float | None = None) -> None:
        """Stop where it is, or after this share of the current move."""
        self.target_mm = self.position_mm if share is None else self._along(share)
        self.arrives = -math.inf

    def brake(self, duration_s: float) -> None:
        """Slow down evenly to a standstill, unless the move ends sooner."""
        now = self._clock.now()
        if now + duration_s < self.arrives:
            stops_at = self._along((now + duration_s / 2 - self._leaves) / (self.arrives - self._leaves))
            self._from_mm, self.target_mm = self.position_mm, stops_at
            self._leaves, self.arrives = now, now + duration_s

    def _along(self, share: float) -> Point:
        x, y = (a + share * (b - a) for a, b in zip(self._from_mm, self.target_mm, strict=True))
        return x, y
