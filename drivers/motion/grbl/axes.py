"""Where an axis' travel lies in the machine coordinates of GRBL, grblHAL and FluidNC, and how much of it is usable."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from drivers.errors import SettingRefused
from drivers.protocols import Reach

Firmware = Literal["grbl", "grblhal", "fluidnc"]
SWITCH_SCATTER_MM = 0.1  # a microswitch does not trip at quite the same place twice
REPORT_ROUNDING_MM = 0.002  # the last digit of a report: 0.001 mm, or 0.0001 inch
_GRBLHAL_ZERO_AT_HOME = 8  # a bit of $22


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


def firmware_named(text: str) -> Firmware:
    """The firmware that a banner or the answer to `$I` names."""
    return "fluidnc" if "fluidnc" in text.lower() else "grblhal" if "grblhal" in text.lower() else "grbl"


def firmware_of(settings: Mapping[int, float], about: str) -> Firmware:
    """`settings` is the answer to `$$`, and `about` the banner and the answer to `$I`."""
    return firmware_named(about) if 27 in settings else "fluidnc"  # only FluidNC lists no pull-off


def has_zero_at_home(settings: Mapping[int, float], about: str) -> bool:
    """Whether this build of GRBL or grblHAL counts from where homing leaves an axis."""
    return bool(re.search(r"\[OPT:[^,\]]*Z", about) or int(settings.get(22, 0)) & _GRBLHAL_ZERO_AT_HOME)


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
