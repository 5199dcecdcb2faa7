"""The campaign file's keys. Values are SI, or decibels where the file gives decibels."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from acquire.campaign.fields import (
    Angle,
    Coordinate,
    Duration,
    Frequency,
    Length,
    Level,
    Loss,
    Name,
    Number,
    OrOff,
    Power,
    Section,
    Share,
    Speed,
    Wait,
    Word,
)
from acquire.campaign.room_schema import Decay
from acquire.campaign.simulation_schema import Simulation
from acquire.files import limits
from acquire.units import quantity


def _steps(start: float, stop: float, step: float, limit: int) -> int:
    steps = (stop - start) / step
    if steps < 0:
        raise ValueError("`stop` is below `start`")
    if steps >= limit:
        raise ValueError(f"that is {steps + 1:.3g} points, and the limit is {limit}")
    if abs(steps - round(steps)) > 1e-6:
        raise ValueError(f"`start` to `stop` is {steps:.4g} steps; it must be a whole number of them")
    return round(steps)


class Band(Section):
    start: Frequency
    stop: Frequency
    step: Frequency = 4e6
    """Delays up to 1 / step are unambiguous."""

    @property
    def points(self) -> int:
        return _steps(self.start, self.stop, self.step, limits.POINTS) + 1

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        if self.points < 2:
            raise ValueError("`stop` must be above `start`")
        return self


class SweepSection(Section):
    power: Power
    """The source's level, before any amplifier."""
    if_bandwidth: Frequency = 1e3
    averages: int = Field(default=1, ge=1, le=65536)
    time: Wait | None = None
    """How long one sub-band takes, if you know better than the estimate. Deadlines follow it."""


class Axis(Section):
    start: Coordinate = 0.0
    stop: Coordinate = 0.0
    step: Length = 0.01

    @property
    def count(self) -> int:
        return _steps(self.start, self.stop, self.step, limits.POSITIONS) + 1

    @property
    def values(self) -> list[float]:
        return [round(self.start + index * self.step, 9) for index in range(self.count)]

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        _steps(self.start, self.stop, self.step, limits.POSITIONS)
        return self


class Grid(Section):
    x: Axis = Axis()
    y: Axis = Axis()

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if (count := self.x.count * self.y.count) > limits.POSITIONS:
            raise ValueError(f"that is {count} positions, and the limit is {limits.POSITIONS}")
        return self


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("the lower end must come first")
    return ends


Span = Annotated[tuple[Coordinate, Coordinate], AfterValidator(_rising)]


class RegionSection(Section):
    """A rectangle, edges included. An axis that is left out has no bounds."""

    x: Span | None = None
    y: Span | None = None


class Instrument(Section):
    driver: Annotated[Name, Word]
    resource: Name | None = None
    """VISA resource name."""
    adapter: Name | None = None
    """The Prologix adapter in front of `resource`."""
    visa_library: Literal["@py", "@ivi"] = "@py"
    port: Name | None = None
    """Serial port or pyserial URL."""
    baud_rate: int | None = Field(default=None, gt=0)
    timeout: Wait = 5.0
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


def _direction(value: Any) -> Any:
    return {"+1": "+", "1": "+", "-1": "-", "forward": "+", "reverse": "-"}.get(str(value).lower(), value)


Direction = Annotated[Literal["+", "-"], BeforeValidator(_direction, json_schema_input_type=str | int)]


class StageSection(Instrument):
    origin: tuple[Coordinate, Coordinate] = (0.0, 0.0)
    """Where the grid's (0, 0) is, from the low end of each of the table's axes."""
    direction: tuple[Direction, Direction] = ("+", "+")
    """Whether the grid's x and y run with the table's, or against them."""
    travel: tuple[Length, Length] | None = None
    settle: Duration = 0.5
    steps_per_mm: Number | None = None
    speed: Speed = 0.01
    """The isel table's speed."""

    def to_table(self, grid_m: tuple[float, float]) -> tuple[float, float]:
        x, y = (at + sign * value for at, sign, value in zip(self.origin, self._signs, grid_m, strict=True))
        return x, y

    def to_grid(self, table_m: tuple[float, float]) -> tuple[float, float]:
        x, y = (sign * (value - at) for at, sign, value in zip(self.origin, self._signs, table_m, strict=True))
        return round(x, 9), round(y, 9)

    @property
    def _signs(self) -> list[float]:
        return [1.0 if sign == "+" else -1.0 for sign in self.direction]


class Instruments(Section):
    analyser: AnalyserSection
    source: Instrument | None = None
    """Only for a source on the PC's own bus."""
    stage: StageSection = StageSection(driver="manual")

    @model_validator(mode="after")
    def _power_is_optional_for_scpi_only(self) -> Self:
        if not self.analyser.set_power and self.analyser.driver in ("wiltron360", "librevna"):
            raise ValueError(f"{self.analyser.driver} always sets the power; remove `set_power`")
        return self


class Cable(Section):
    removed: bool
    """True if the cable is taken out after the reference sweep, false if it stays in the path."""
    length: Length | None = None
    velocity_factor: Annotated[Number, Field(le=1)] | None = None
    loss: Loss = 0.0
    loss_at: Frequency = 1e9
    file: Name | None = None
    """A Touchstone file of the cable, in place of the other keys."""

    @model_validator(mode="after")
    def _described_once(self) -> Self:
        if self.file and (self.length or self.velocity_factor or self.loss):
            raise ValueError("give either `file`, or `length`, `velocity_factor` and `loss`")
        if self.removed and not self.file and not (self.length and self.velocity_factor):
            raise ValueError("a removed cable needs `length` and `velocity_factor`, or `file`")
        return self


def _attenuator(value: Any) -> Any:
    if isinstance(value, str) and value.lower().endswith((".s2p", ".ts")):
        return value
    attenuation_db = quantity(value, "level")
    if not 0 <= attenuation_db <= 300:
        raise ValueError("an attenuation is 0 to 300 dB; write it without a minus")
    return attenuation_db


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Attenuator = Annotated[float | Name, BeforeValidator(_attenuator, json_schema_input_type=str)]


class CalibrationSection(Section):
    reference: Name = "measure"
    """`measure`, `none`, or an earlier recording whose reference sweeps are reused."""
    attenuators: Annotated[
        tuple[Attenuator, ...], BeforeValidator(_listed, json_schema_input_type=list[str] | str)
    ] = ()
    """Each is a nominal value such as `20 dB`, or a Touchstone file."""
    cable: Cable | None = None

    @model_validator(mode="after")
    def _needs_reference(self) -> Self:
        if self.reference.lower() == "none" and (self.attenuators or (self.cable and self.cable.removed)):
            raise ValueError("attenuators and a removed cable belong to a reference sweep, and there is none")
        return self


class Quality(Section):
    check_interval: Annotated[Wait | None, OrOff] = 7200.0
    """How often the first position is measured again to show drift, or `off`."""
    min_dynamic_range: Level = 30.0
    max_seam_step: Share = 0.15
    overload: Power = 0.0
    """The receiver level above which a sweep counts as overloaded."""
    max_drift: Level = 0.5
    max_phase_drift: Angle = 10.0


class Spec(Section):
    """A uwb-sounder campaign."""

    title: str | None = None
    notes: str | None = None
    distance: Length | None = None
    """From the grid's centre to the other antenna."""
    expected_decay: Decay | None = None
    """A guess at the room's decay time, to check the frequency step against."""
    band: Band
    sweep: SweepSection
    grid: Grid = Grid()
    order: Annotated[Literal["serpentine", "progressive"], Word] = "serpentine"
    until_precise: Annotated[Share, Field(gt=0)] | None = None
    regions: dict[Name, RegionSection] = Field(default={})
    instruments: Instruments
    calibration: CalibrationSection = CalibrationSection()
    quality: Quality = Quality()
    retries: int = Field(default=6, ge=0, le=1000)
    simulation: Simulation = Simulation()
