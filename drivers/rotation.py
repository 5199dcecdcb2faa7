"""What turns an antenna: the `Rotator` protocol, and the limits of its axes.

Angles are in degrees and never wrap: from 350 to 10, the antenna turns back by 340. So an angle also says how far the
cable is wound.
"""

from dataclasses import dataclass
from typing import Protocol

from drivers.errors import SettingRefused
from drivers.protocols import Identity

Pointing = tuple[float, float]
"""Where an antenna points: (azimuth, elevation) in degrees. An axis that the rig lacks is at 0."""

AXIS_NAMES = ("azimuth", "elevation")
AXIS_LETTERS = "XYZABC"
ANGLE_TOLERANCE_DEG = 1e-9  # covers the rounding of start + n * step, and is far below one motor step


@dataclass(frozen=True)
class RotaryAxis:
    """One axis of a rotator, in the angles of the campaign's grid.

    Parameters
    ----------
    travel_deg : (float, float)
        The lowest and the highest angle that the cable and the mechanics allow.
    letter : str
        The axis of a G-code controller that drives it: X, Y, Z, A, B or C.
    home_deg : float
        The angle at which homing leaves the antenna. Without a switch, the mark at which the operator sets it.
    switch : bool
        Whether the axis has a homing switch.
    reverse : bool
        True if the angle falls as the controller's count rises.

    Raises
    ------
    SettingRefused
        If the travel is empty or does not hold `home_deg`, or the letter names no axis.

    Examples
    --------
    >>> RotaryAxis(travel_deg=(-180, 180)).allows(190)
    False
    """

    travel_deg: tuple[float, float]
    letter: str = "X"
    home_deg: float = 0.0
    switch: bool = False
    reverse: bool = False

    def __post_init__(self) -> None:
        low, high = self.travel_deg
        if not low < high:
            raise SettingRefused(f"the travel from {low:g} to {high:g} degrees is empty; give the lower end first")
        if not self.allows(self.home_deg):
            raise SettingRefused(
                f"`home` is {self.home_deg:g} degrees, outside the travel of {low:g} to {high:g} degrees"
            )
        if self.letter not in set(AXIS_LETTERS):
            raise SettingRefused(f"a controller has no axis {self.letter!r}; choose one of {', '.join(AXIS_LETTERS)}")

    def allows(self, angle_deg: float) -> bool:
        """Whether the antenna may turn to this angle."""
        return self.travel_deg[0] - ANGLE_TOLERANCE_DEG <= angle_deg <= self.travel_deg[1] + ANGLE_TOLERANCE_DEG


RotaryAxes = tuple[RotaryAxis | None, RotaryAxis | None]
"""The azimuth and the elevation axis; None for one that the rig lacks."""


class Rotator(Protocol):
    """What the runner needs of a turntable, or of a head that turns in azimuth and elevation.

    `ManualRotator` has an example.
    """

    def connect(self) -> Identity:
        """Open the link and identify, without moving."""

    def home(self) -> None:
        """Make sure that the angles are known. It is called before the first turn and after every fault."""

    def turn_to(self, target_deg: Pointing) -> None:
        """Return once the antenna is verified to point there. Never take a short way that leaves the travel."""

    def verify(self) -> None:
        """Raise unless the antenna still points at the last target."""

    def stop(self) -> None:
        """Halt, and drop any queued turn."""


def pointing_text(pointing_deg: Pointing, axes: RotaryAxes) -> str:
    """The angles of those axes that the rig has, in words."""
    named = zip(AXIS_NAMES, pointing_deg, axes, strict=True)
    return " and ".join(f"{name} {angle_deg:g}" for name, angle_deg, axis in named if axis) + " degrees"


def require_within_turn(target_deg: Pointing, axes: RotaryAxes) -> None:
    """Raise `SettingRefused` for an angle beyond its axis' travel, or other than 0 on an axis that the rig lacks."""
    for name, angle_deg, axis in zip(AXIS_NAMES, target_deg, axes, strict=True):
        if axis is None and angle_deg != 0:
            raise SettingRefused(
                f"the rotator has no {name} axis, so it cannot turn to {angle_deg:g} degrees; "
                f"change `grid.{name}`, or describe the axis in `instruments.rotator.{name}`"
            )
        if axis and not axis.allows(angle_deg):
            low, high = axis.travel_deg
            raise SettingRefused(
                f"the {name} {angle_deg:g} degrees is beyond the rotator's travel of {low:g} to {high:g} degrees; "
                f"change `grid.{name}`. Angles do not wrap round, because the cable winds up"
            )
