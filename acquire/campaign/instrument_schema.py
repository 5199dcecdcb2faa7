"""The keys under `instruments`."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from acquire.campaign.fields import (
    Bearing,
    Coordinate,
    Duration,
    Length,
    Name,
    Number,
    Section,
    Speed,
    Wait,
    Word,
    rising,
)
from acquire.files import limits
from drivers import RotaryAxis, SettingRefused
from drivers.rotation import AXIS_NAMES, RotaryAxes


class Instrument(Section):
    """Each instrument's section also takes these keys."""

    driver: Annotated[Name, Word]
    """A built-in driver, or another package's."""
    resource: Name | None = None
    """VISA resource name."""
    adapter: Name | None = None
    """The Prologix adapter in front of `resource`."""
    visa_library: Literal["@py", "@ivi"] = "@py"
    """`@ivi` takes an installed vendor VISA. Write it in quotes."""
    port: Name | None = None
    """Serial port or pyserial URL."""
    baud_rate: int | None = Field(default=None, gt=0)
    """By default the driver's."""
    timeout: Wait = 5.0
    """For one reply."""
    options: dict[str, Annotated[str, Field(json_schema_extra={"type": ["string", "number", "boolean"]})]] = Field(
        default={}
    )
    """Text for a driver from another package."""


class AnalyserSection(Instrument):
    sweep_wait: Annotated[Literal["auto", "poll", "wfs"], Word] = "auto"
    """How the 360B's driver waits for a sweep."""
    max_points: int | None = Field(default=None, ge=2, le=limits.POINTS)
    """Points in one sweep, where the unit differs from its family."""
    set_power: bool = True
    """False for a SCPI analyser that takes no level in dBm; `sweep.power` then says what level it has."""
    power_step: int | None = Field(default=None, ge=0, le=3)
    """The source's drive on a NanoVNA or LiteVNA, which has no level in dBm. 3 is the highest."""


def _direction(value: Any) -> Any:
    return {"+1": "+", "1": "+", "-1": "-", "forward": "+", "reverse": "-"}.get(str(value).lower(), value)


Direction = Annotated[Literal["+", "-"], BeforeValidator(_direction, json_schema_input_type=str | int)]


class StageSection(Instrument):
    origin: tuple[Coordinate, Coordinate] = (0.0, 0.0)
    """Where the grid's (0, 0) is, from the low end of each of the positioner's axes."""
    direction: tuple[Direction, Direction] = ("+", "+")
    """Whether the grid's x and y run with the positioner's, or against them."""
    travel: tuple[Length, Length] | None = None
    """Lets `plan` check the grid. A run also asks GRBL and Marlin."""
    settle: Duration = 0.5
    """The wait after each move."""
    steps_per_mm: Number | None = None
    """Required for an isel positioner."""
    speed: Speed = 0.01
    """The speed of an isel positioner or a printer."""

    def to_positioner(self, grid_m: tuple[float, float]) -> tuple[float, float]:
        x, y = (at + sign * value for at, sign, value in zip(self.origin, self._signs, grid_m, strict=True))
        return x, y

    def to_grid(self, positioner_m: tuple[float, float]) -> tuple[float, float]:
        x, y = (sign * (value - at) for at, sign, value in zip(self.origin, self._signs, positioner_m, strict=True))
        return round(x, 9), round(y, 9)

    @property
    def _signs(self) -> list[float]:
        return [1.0 if sign == "+" else -1.0 for sign in self.direction]


def _upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


class RotaryAxisSection(Section):
    """One axis of a rotator, in the grid's angles."""

    travel: Annotated[tuple[Bearing, Bearing], AfterValidator(rising)] | None = None
    """The lowest and the highest angle that the cable allows. Required, unless the driver is `manual`."""
    axis: Annotated[Literal["X", "Y", "Z", "A", "B", "C"], BeforeValidator(_upper)] | None = None
    """The controller's axis that drives it. By default X and Y, or Z and A on the positioner's controller."""
    home: Bearing = 0.0
    """The angle after homing or, without a switch, that of the mark at which the operator sets the antenna."""
    switch: bool = False
    """Whether the axis has a homing switch."""
    direction: Direction = "+"
    """Whether the angle rises with the controller's count, or falls."""


class RotatorSection(Instrument):
    """Without `port` and `resource`, it is on the positioner's controller."""

    azimuth: RotaryAxisSection | None = None
    elevation: RotaryAxisSection | None = None
    settle: Duration = 0.5
    """The wait after each turn."""

    @property
    def has_own_link(self) -> bool:
        return bool(self.port or self.resource)

    @property
    def axes(self) -> RotaryAxes:
        """Unless the file says otherwise, they are the first axes that the controller has free."""
        azimuth, elevation = (
            RotaryAxis(
                section.travel or (-math.inf, math.inf),
                section.axis or free,
                section.home,
                section.switch,
                section.direction == "-",
            )
            if section
            else None
            for section, free in zip((self.azimuth, self.elevation), "XY" if self.has_own_link else "ZA", strict=True)
        )
        return azimuth, elevation

    @model_validator(mode="after")
    def _axes_are_bounded(self) -> Self:
        for name in AXIS_NAMES:
            if self.driver != "manual" and (section := getattr(self, name)) and not section.travel:
                raise ValueError(f"`{name}` needs `travel`, such as [-180 deg, 180 deg], since the cable winds up")
        try:
            letters = [axis.letter for axis in self.axes if axis]
        except SettingRefused as error:
            raise ValueError(str(error)) from None
        if len(set(letters)) < len(letters):
            raise ValueError(f"`azimuth` and `elevation` are both on the axis {letters[0]}")
        return self


SwitchName = Annotated[Name, BeforeValidator(_upper, json_schema_input_type=str | int)]


class SwitchSection(Instrument):
    """Each key names the switch that selects that coordinate. Its throws are the grid's values, in their order."""

    pol: SwitchName | None = None
    other_pol: SwitchName | None = None
    antenna: SwitchName | None = None
    """For `grid.port`, since `port` here is the unit's own serial port."""
    other_antenna: SwitchName | None = None
    settle: Duration = 0.05
    """The wait after switching."""

    @property
    def names(self) -> dict[str, str]:
        """The switches, by the coordinate that each selects."""
        names = {"pol": self.pol, "other_pol": self.other_pol, "port": self.antenna, "other_port": self.other_antenna}
        return {coordinate: name for coordinate, name in names.items() if name}

    @model_validator(mode="after")
    def _selects_something(self) -> Self:
        if not self.names or len(set(self.names.values())) < len(self.names):
            raise ValueError("name a switch of its own for `pol`, `other_pol`, `antenna` or `other_antenna`")
        return self


class Instruments(Section):
    analyser: AnalyserSection
    source: Instrument | None = None
    """Only for a source on the PC's own bus."""
    stage: StageSection = StageSection(driver="manual")
    """The XY positioner. By default the antenna is placed by hand."""
    rotator: RotatorSection | None = None
    """Used if the grid has an azimuth or an elevation. By default the antenna is turned by hand."""
    other_stage: StageSection | None = None
    """Used if the grid has `other_x` or `other_y`. By default the other antenna is placed by hand."""
    switch: SwitchSection | None = None
    """Used if the grid lists a polarisation or a port."""
    bench_port: int | None = Field(default=None, ge=1, le=65535)
    """Written by `sounder simulate`: the loopback port at which its bench hears what the operator is asked to do."""

    def turning(self, *, azimuth: bool, elevation: bool) -> "Instruments":
        """With the rotator that a grid of these angles needs, which may be none."""
        needed = [name for name, wanted in zip(AXIS_NAMES, (azimuth, elevation), strict=True) if wanted]
        rotator = self.rotator or RotatorSection(driver="manual")
        missing = [name for name in needed if getattr(rotator, name) is None]
        if missing and rotator.driver != "manual":
            raise ValueError(
                f"the grid has an {missing[0]}, so `rotator` needs one too, such as "
                f"`{missing[0]}: {{travel: [-90 deg, 90 deg]}}`"
            )
        if needed and rotator.driver == "grbl" and not rotator.has_own_link:
            if self.stage.driver != "grbl":
                raise ValueError("`rotator` needs a `port`, unless it shares the controller of a `grbl` stage")
            if any(axis and axis.letter in "XY" for axis in rotator.axes):
                raise ValueError("X and Y drive the positioner; give `rotator` another `axis`, or its own `port`")
        rotator = rotator.model_copy(update=dict.fromkeys(missing, RotaryAxisSection()))
        return self.model_copy(update={"rotator": rotator if needed else None})

    @model_validator(mode="after")
    def _power_is_optional_for_scpi_only(self) -> Self:
        if not self.analyser.set_power and self.analyser.driver in ("wiltron360", "librevna", "hp87xx"):
            raise ValueError(f"{self.analyser.driver} always sets the power; remove `set_power`")
        return self
