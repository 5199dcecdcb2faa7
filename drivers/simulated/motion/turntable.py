"""The mechanics of a simulated rotator: where the antenna really points, whatever its controller counts."""

from collections.abc import Callable

from drivers.clock import Clock
from drivers.rotation import Pointing, RotaryAxes
from drivers.simulated.motion.carriage import Carriage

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
