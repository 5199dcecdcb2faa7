"""Where a simulated carriage really is, and where a turntable really points, whatever their controllers count."""

import math
from collections.abc import Callable

from drivers.clock import Clock
from drivers.protocols import Point
from drivers.rotation import Pointing, RotaryAxes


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

    def halt(self, fraction: float | None = None) -> None:
        """Stop where it is, or after this fraction of the current move."""
        self.target_mm = self.position_mm if fraction is None else self._along(fraction)
        self.arrives = -math.inf

    def brake(self, duration_s: float) -> None:
        """Slow down evenly to a standstill, unless the move ends sooner."""
        now = self._clock.now()
        if now + duration_s < self.arrives:
            stops_at = self._along((now + duration_s / 2 - self._leaves) / (self.arrives - self._leaves))
            self._from_mm, self.target_mm = self.position_mm, stops_at
            self._leaves, self.arrives = now, now + duration_s

    def _along(self, fraction: float) -> Point:
        x, y = (a + fraction * (b - a) for a, b in zip(self._from_mm, self.target_mm, strict=True))
        return x, y


LEFT_AT_DEG = 17.0  # from its mark, so that a driver that takes the zero for granted shows


class Turntable:
    """`motors` holds the degrees that each motor has turned. A hand turns the antenna without turning a motor."""

    def __init__(self, clock: Clock, axes: RotaryAxes) -> None:
        self.axes = axes
        self.motors = Carriage(clock, (0.0, 0.0))
        self.on_count_lost: Callable[[], None] = lambda: None
        self._signs = [-1.0 if axis and axis.reverse else 1.0 for axis in axes]
        self._by_hand_deg = [min(axis.home_deg + LEFT_AT_DEG, axis.travel_deg[1]) if axis else 0.0 for axis in axes]

    @property
    def pointing_deg(self) -> Pointing:
        return self._angles(self.motors.position_mm)

    @property
    def heading_deg(self) -> Pointing:
        """Where it will point when the turn ends."""
        return self._angles(self.motors.target_mm)

    def point(self, target_deg: Pointing) -> None:
        """Turn the antenna by hand."""
        turned = zip(target_deg, self._signs, self.motors.position_mm, strict=True)
        self._by_hand_deg = [angle - sign * motor for angle, sign, motor in turned]

    def set_to_marks(self) -> None:
        """Turn the axes without a switch to their marks, by hand."""
        azimuth, elevation = (
            axis.home_deg if axis and not axis.switch else now
            for axis, now in zip(self.axes, self.pointing_deg, strict=True)
        )
        self.point((azimuth, elevation))

    def motor_at(self, index: int, angle_deg: float) -> float:
        """Where a motor stands when its axis has this angle."""
        return (angle_deg - self._by_hand_deg[index]) * self._signs[index]

    def _angles(self, motors_deg: tuple[float, float]) -> Pointing:
        turned = zip(self._by_hand_deg, self._signs, motors_deg, strict=True)
        azimuth, elevation = (round(by_hand + sign * motor, 9) + 0.0 for by_hand, sign, motor in turned)
        return azimuth, elevation
