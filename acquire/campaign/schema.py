"""The campaign file's keys. Values are SI, or decibels where the file gives decibels."""

import re
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from acquire.campaign.fields import (
    Angle,
    Beamwidth,
    Fraction,
    Frequency,
    Length,
    Level,
    Loss,
    Name,
    Number,
    OrOff,
    Power,
    Section,
    Ungrouped,
    Wait,
    Word,
    whole_steps,
)
from acquire.campaign.grid_schema import Distinct, Grid, Listed, RegionSection, SiteSection
from acquire.campaign.instrument_schema import Instruments, StageSection
from acquire.campaign.simulation_schema import Decay, Simulation
from acquire.files import limits
from analysis.core.units import quantity


class Band(Section):
    """It is split into sub-bands of a length that the analyser takes, which share their edges."""

    start: Frequency
    stop: Frequency
    step: Frequency = 4e6
    """Delays up to 1 / step are unambiguous."""

    @property
    def points(self) -> int:
        return whole_steps(self.start, self.stop, self.step, limits.POINTS) + 1

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        if self.points < 2:
            raise ValueError("`stop` must be above `start`")
        return self


def _transmission(value: Any) -> Any:
    name = str(value).strip().upper()
    if not re.fullmatch("S[1-9][1-9]", name) or name[1] == name[2]:
        raise ValueError(f"{value} is no transmission between two ports, such as S31")
    return name


class SweepSection(Section):
    """A NanoVNA or LiteVNA needs no such section."""

    power: Power = -10.0
    """The source's level, before any amplifier. Required, unless the analyser has no level in dBm."""
    if_bandwidth: Frequency = 1e3
    averages: int = Field(default=1, ge=1, le=65536)
    """How many measurements enter the complex mean."""
    parameters: Annotated[tuple[Annotated[str, BeforeValidator(_transmission)], ...], Listed, Distinct] | None = None
    """What a SCPI analyser measures in place of S21, such as [S31, S41]. Of S31, `port` is 3 and `other_port` 1."""
    time: Wait | None = None
    """Of one sub-band, if you know better than the estimate. A sweep may take three times this, plus 10 s."""

    @property
    def ports_of(self) -> dict[str, dict[str, float | str]]:
        """Each parameter's coordinates. A single one has none."""
        names = self.parameters or ()
        return {n: {"port": float(n[1]), "other_port": float(n[2])} if len(names) > 1 else {} for n in names}


class Cable(Section):
    """The cable in the reference path."""

    removed: bool
    """True if the cable is taken out after the reference sweep, false if it stays in the path."""
    length: Length | None = None
    """A removed cable needs this and `velocity_factor`, or else `file`."""
    velocity_factor: Annotated[Number, Field(le=1)] | None = None
    loss: Loss = 0.0
    """At the frequency `loss_at`. It grows with the root of frequency."""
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
    isolation: bool = False
    """Also take a sweep with both ports terminated, and subtract it from every other before the reference divides."""
    closing_reference: bool = False
    """Measure the reference path again after the last position, which shows the drift over the whole run."""

    @model_validator(mode="after")
    def _needs_reference(self) -> Self:
        if self.reference.lower() == "none" and (self.attenuators or (self.cable and self.cable.removed)):
            raise ValueError("attenuators and a removed cable belong to a reference sweep, and there is none")
        if self.reference.lower() == "none" and (self.isolation or self.closing_reference):
            raise ValueError("`isolation` and `closing_reference` belong to a reference sweep, and there is none")
        return self


class Repeat(Section):
    count: Annotated[int, Field(ge=1, le=limits.POSITIONS), Ungrouped] | None = None
    """How often the grid, or the single sweep, is measured. Without it, until Ctrl-C."""
    interval: Wait | None = None
    """From the start of one pass to the start of the next. Without it, as fast as the rig goes."""


class Quality(Section):
    """The limits at which a run warns."""

    check_interval: Annotated[Wait | None, OrOff] = 7200.0
    """How often the first position of a site is measured again to show drift, or `off`."""
    min_dynamic_range: Level = 30.0
    """Of the strongest path over the noise floor. Under it, the signal counts as low."""
    max_seam_step: Fraction = 0.15
    """Between two sub-bands at their shared point, beyond noise, as a fraction of the sweep's RMS."""
    overload: Power = 0.0
    """The receiver level, source power plus raw gain, above which a sweep counts as overloaded."""
    max_drift: Level = 0.5
    """Of the gain at the repeated position, or of the closing reference."""
    max_phase_drift: Angle = 10.0


class Spec(Section):
    """A uwb-sounder campaign."""

    title: str | None = None
    """For reports, as are `notes`."""
    notes: str | None = None
    distance: Length | None = None
    """From the grid's centre to the other antenna, for path loss and ranging. Without it, a simulation takes 4 m."""
    beamwidth: Beamwidth | None = None
    """The half-power width of the turned antenna's beam."""
    expected_decay: Decay | None = None
    """By default the simulated room's. `plan` warns if 1 / step is under eight such decays plus the direct delay."""
    band: Band
    sweep: SweepSection = SweepSection()
    grid: Grid = Grid()
    sites: tuple[SiteSection, ...] = ()
    """A list, in place of `distance`. The whole grid is measured at each site."""
    repeat: Repeat | None = None
    """Measure a series in time."""
    order: Annotated[Literal["serpentine", "progressive"], Word] = "serpentine"
    """In a `progressive` order, every prefix covers the grid. In either, what is slowest to change changes least."""
    until_precise: Annotated[Fraction, Field(gt=0)] | None = None
    """Stop once the decay is known this well, such as `3 %`."""
    regions: dict[Name, RegionSection] = Field(default={})
    """Named parts of the grid, each of which is also analysed by itself."""
    instruments: Instruments
    calibration: CalibrationSection = CalibrationSection()
    quality: Quality = Quality()
    retries: int = Field(default=6, ge=0, le=1000)
    """For each sweep and each move."""
    simulation: Simulation = Simulation()

    @property
    def has_both_ends(self) -> bool:
        """Whether the other antenna moves, or there is more than one antenna or polarisation at an end."""
        return bool(self.grid.other_axes or self.grid.elements or any(self.sweep.ports_of.values()))

    # A validator sees the keys that are declared above its own, unless they were invalid.

    @field_validator("grid")
    @classmethod
    def _ports_are_named_once(cls, grid: Grid, info: ValidationInfo) -> Grid:
        parameters = len(info.data.get("sweep", SweepSection()).ports_of)
        if parameters > 1 and (grid.port or grid.other_port):
            raise ValueError("`sweep.parameters` already names the ports, so remove `port` and `other_port`")
        if (count := parameters * grid.count) > limits.POSITIONS:
            raise ValueError(f"that is {count} positions in all, and the limit is {limits.POSITIONS}")
        return grid

    @field_validator("sites")
    @classmethod
    def _sites_are_distinct(cls, sites: tuple[SiteSection, ...], info: ValidationInfo) -> tuple[SiteSection, ...]:
        if not sites:
            raise ValueError("this lists no site; add one, or remove the key")
        names = Counter(site.name.casefold() for site in sites)
        if twice := [site.name for site in sites if names[site.name.casefold()] > 1]:
            raise ValueError(f"the name {twice[0]} is given to more than one site")
        if info.data.get("distance"):
            raise ValueError("each site has its own `distance`, so remove the campaign's")
        if (count := len(sites) * info.data.get("grid", Grid()).count) > limits.POSITIONS:
            raise ValueError(f"that is {count} positions in all, and the limit is {limits.POSITIONS}")
        return sites

    @field_validator("repeat")
    @classmethod
    def _series_is_bounded(cls, repeat: Repeat | None, info: ValidationInfo) -> Repeat | None:
        sites = len(info.data.get("sites", ()))
        if repeat and sites and not repeat.count:
            raise ValueError("a series without a `count` would never leave the first site; give it one")
        each = max(sites, 1) * info.data.get("grid", Grid()).count
        if repeat and (count := each * (repeat.count or 1)) > limits.POSITIONS:
            raise ValueError(f"that is {count} positions in all, and the limit is {limits.POSITIONS}")
        return repeat

    @field_validator("instruments")
    @classmethod
    def _instruments_suit_the_grid(cls, instruments: Instruments, info: ValidationInfo) -> Instruments:
        if (grid := info.data.get("grid")) is None:
            return instruments
        switch = instruments.switch if grid.elements else None
        for coordinate in switch.names if switch else ():
            if coordinate not in grid.elements:
                raise ValueError(f"a switch selects `{coordinate}`, so the grid must list it, such as [V, H] or [1, 2]")
        other_stage = (instruments.other_stage or StageSection(driver="manual")) if grid.other_axes else None
        instruments = instruments.model_copy(update={"other_stage": other_stage, "switch": switch})
        return instruments.turning(azimuth=grid.azimuth is not None, elevation=grid.elevation is not None)
