"""The keys that say where sweeps are taken: `grid`, `regions` and `sites`."""

import math
import re
import unicodedata
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from acquire.campaign.fields import Angle, Bearing, Coordinate, Length, Name, Section, rising, whole_steps
from acquire.campaign.simulation_schema import SiteScene
from acquire.files import limits
from analysis.core.vocabulary import POLARISATIONS, PORTS, as_label


class Steps(Section):
    """Evenly spaced values, both ends included."""

    start: float
    stop: float
    step: float

    @property
    def count(self) -> int:
        return whole_steps(self.start, self.stop, self.step, limits.POSITIONS) + 1

    @property
    def values(self) -> list[float]:
        return [round(self.start + index * self.step, 9) for index in range(self.count)]

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        whole_steps(self.start, self.stop, self.step, limits.POSITIONS)
        return self


class Axis(Steps):
    """Evenly spaced places, both ends included. An axis that is left out has one point."""

    start: Coordinate = 0.0
    stop: Coordinate = 0.0
    step: Length = 0.01


class Azimuths(Steps):
    """Counted from +x towards +y. They do not wrap round."""

    start: Bearing = 0.0
    stop: Bearing = 0.0
    step: Angle = 10.0


class Elevations(Steps):
    """Counted upwards from the horizon."""

    start: Annotated[Bearing, Field(ge=-90, le=90)] = 0.0
    stop: Annotated[Bearing, Field(ge=-90, le=90)] = 0.0
    step: Angle = 10.0


def _distinct(values: tuple[object, ...]) -> tuple[object, ...]:
    if not values or len(set(values)) < len(values):
        raise ValueError("list at least one, and each only once")
    return values


def _polarisation(value: object) -> object:
    """Spelt as an imported one is."""
    return as_label(value, "pol") if isinstance(value, str) else value


def _listed(value: object) -> object:
    """One value needs no brackets. YAML takes `V, H` or `[V H]` for one as well, which would halve the campaign."""
    values = [value] if isinstance(value, str) else value
    for text in values if isinstance(values, list) else ():
        if len(parts := re.findall(r"[^\s,;]+", str(text))) > 1:
            raise ValueError(f"write {text} as one word, or as the list [{', '.join(parts)}]")
    return values


Listed = BeforeValidator(_listed)
Distinct = AfterValidator(_distinct)
Polarisations = Annotated[tuple[Annotated[Name, BeforeValidator(_polarisation)], ...], Listed, Distinct]
Ports = Annotated[tuple[Annotated[int, Field(ge=1, le=9999)], ...], Listed, Distinct]
ELEMENTS = (*POLARISATIONS, *PORTS)


class Grid(Section):
    """Every combination of these values is a position."""

    x: Axis = Axis()
    y: Axis = Axis()
    z: Axis | None = None
    """In place of `y`, if the positioner stands upright and its second axis is the height."""
    azimuth: Azimuths | None = None
    elevation: Elevations | None = None
    other_x: Axis | None = None
    """The other antenna's places, on the same axes but from an origin of their own."""
    other_y: Axis | None = None
    pol: Polarisations | None = None
    """Such as [V, H]. A switch selects each, or else the operator turns the antenna."""
    other_pol: Polarisations | None = None
    port: Ports | None = None
    """The numbers of several antennas at this end, of which a switch or the operator connects one at a time."""
    other_port: Ports | None = None

    @property
    def elements(self) -> dict[str, list[float | str]]:
        """The listed polarisations and ports, by the name of the coordinate."""
        listed = {name: getattr(self, name) for name in ELEMENTS}
        return {name: [v if "pol" in name else float(v) for v in values] for name, values in listed.items() if values}

    @property
    def other_axes(self) -> tuple[Axis, Axis] | None:
        """None unless the other antenna is moved."""
        return (self.other_x or Axis(), self.other_y or Axis()) if self.other_x or self.other_y else None

    @property
    def axes(self) -> dict[str, Steps]:
        """By the name of the coordinate, with the one that runs fastest first."""
        axes = {"azimuth_deg": self.azimuth, "elevation_deg": self.elevation, "x": self.x, "y": self.y, "z_m": self.z}
        others = zip(("other_x_m", "other_y_m"), self.other_axes or (), strict=False)
        return {name: axis for name, axis in (*axes.items(), *others) if axis}

    @property
    def count(self) -> int:
        return math.prod(axis.count for axis in self.axes.values()) * math.prod(map(len, self.elements.values()))

    @property
    def places(self) -> int:
        """How many stops the positioner makes."""
        return self.x.count * self.second.count

    @property
    def second(self) -> Axis:
        """What the positioner's second axis runs through."""
        return self.z or self.y

    @property
    def turns(self) -> bool:
        return bool(self.azimuth or self.elevation)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.z and "y" in self.model_fields_set:
            raise ValueError("a positioner has two axes: give `y` if it lies flat, or `z` if it stands upright")
        if self.count > limits.POSITIONS:
            raise ValueError(f"that is {self.count} positions, and the limit is {limits.POSITIONS}")
        return self


Span = Annotated[tuple[Coordinate, Coordinate], AfterValidator(rising)]


class RegionSection(Section):
    """A region is a rectangle, edges included. An axis that is left out has no bounds."""

    x: Span | None = None
    y: Span | None = None


def _label(kind: str) -> BeforeValidator:
    """Spelt as an imported label is, so that both kinds of site can be studied together."""

    def spelt(value: object) -> object:
        return as_label(unicodedata.normalize("NFC", value), kind) if isinstance(value, str) else value

    return BeforeValidator(spelt, json_schema_input_type=str | int)


class SiteSection(Section):
    """A site is one placement of both antennas."""

    name: Annotated[Name, _label("site")]
    distance: Length
    """From the grid's centre to the other antenna."""
    condition: Annotated[Name, _label("condition")] | None = None
    """`los` with a line of sight, `nlos` without, or a label of your own."""
    notes: Annotated[str, _label("notes")] | None = None
    """Shown to the operator who sets the site up."""
    simulation: SiteScene = SiteScene()
