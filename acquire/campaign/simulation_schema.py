"""The `simulation` section: the radio scene, and what else stands in for the lab under `--simulate`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from acquire.campaign.fields import (
    Beamwidth,
    Coordinate,
    Delay,
    Fraction,
    Frequency,
    Length,
    Level,
    Name,
    OrOff,
    Power,
    Section,
    Velocity,
    Word,
)
from drivers.simulated import Fault

Decay = Annotated[Delay, Field(ge=0.5e-9, le=200e-9)]


class Sheet(Section):
    """A metal sheet that shadows the grid from `from_x` on."""

    from_x: Coordinate
    width: Length = 1.0
    distance: Length = 0.4
    """From the grid."""


class BrickWall(Section):
    thickness: Length = 0.24
    count: int = Field(default=1, ge=1, le=20)
    """How many such walls every path crosses."""


class Mirrors(Section):
    """Mirror images in walls, floor and ceiling, in place of one reflection from each of four walls."""

    order: int = Field(default=2, ge=0, le=10)
    """The most reflections in one path."""
    heights: tuple[Length, Length] = (1.0, 1.4)
    """Of the grid's centre and of the other antenna, above the floor."""
    floor_reflection: Annotated[Level, Field(le=0)] | None = None
    """Of floor and ceiling, if it is not that of the walls."""


class Room(Section):
    size: tuple[Length, Length, Length] = (6.0, 8.0, 3.0)
    decay: Annotated[Decay | None, OrOff] = 10e-9
    """Time constant of the diffuse tail; `off` makes the room anechoic."""
    gap: Annotated[Delay, Field(ge=0)] = 0.0
    """Quiet time between the direct path and the tail."""
    wall_reflection: Annotated[Level, Field(le=0)] = -16.0
    """Of each reflection."""
    sheet: Sheet | None = None
    brick_wall: BrickWall | None = None
    mirrors: Mirrors | None = None
    diffuse_share: Annotated[Fraction, Field(gt=0, lt=1)] | None = None
    """The tail's fraction of the power; by default it follows from the room's volume."""
    ideal_antennas: bool = False
    """Isotropic antennas that do not ring."""

    @model_validator(mode="after")
    def _echoes_need_a_room(self) -> Self:
        if self.decay is None and (self.mirrors or self.diffuse_share):
            raise ValueError("`decay: off` is anechoic, so it has no `mirrors` and no `diffuse_share`")
        if self.mirrors and max(self.mirrors.heights) >= self.size[2]:
            raise ValueError("the antennas' `heights` must be under the ceiling")
        return self


class SiteScene(Section):
    """What surrounds one site under `--simulate`. It is a room of its own, drawn from the seed and its name."""

    room: Name | None = None
    """One of `simulation.rooms`; by default `simulation.room`. Without a `size`, it grows to hold the link."""
    walls: int | None = Field(default=None, ge=0, le=20)
    """How many brick walls every path crosses; by default the room's."""
    blockage: Annotated[Level, Field(ge=0)] | None = None
    """The further loss of the direct path and its echoes from floor and ceiling; by default 20 dB for `nlos`."""


class Horn(Section):
    """The antenna of a grid that has an azimuth or an elevation."""

    beamwidth: Beamwidth | None = None
    """At the centre of the band; by default the campaign's `beamwidth`, or 30 degrees."""
    offset: Annotated[Coordinate, Field(ge=-1, le=1)] = 0.0
    """How far its phase centre is in front of the turntable's axis."""
    back_lobe: Annotated[Level, Field(le=-10)] = -30.0


class Mover(Section):
    """A person or an object, in the grid's x and y. The other antenna is in +y."""

    at: tuple[Coordinate, Coordinate]
    """Its place when the series begins."""
    velocity: tuple[Velocity, Velocity] = (0.0, 0.0)
    width: Length = 0.4
    """At its edges, the loss is half as many dB."""
    blockage: Annotated[Level, Field(ge=0)] = 0.0
    """The direct path's loss while it stands in the way."""
    echo: Level | None = None
    """Its echo, relative to the direct path."""


class Leakage(Section):
    """A signal that bypasses the room, as it shows in calibrated sweeps."""

    gain: Annotated[Level, Field(le=0)]
    delay: Delay = 0.0
    """It may be negative."""


class Slip(Section):
    """The positioner loses steps once. Resuming homes it, and the count starts again."""

    after: int = Field(ge=0)
    """How many positions are measured before that."""
    by: tuple[Coordinate, Coordinate]
    """How far the antenna is off from then on, in the grid's x and y."""


class Amplifier(Section):
    gain: Level
    corner: Frequency = 8.5e9
    ripple: Annotated[Level, Field(ge=0, le=5)] = 0.8


class Drift(Section):
    gain_per_hour: Level = 0.0
    delay_per_hour: Delay = 0.0


class CrossPolar(Section):
    """Co-polar over cross-polar power."""

    antennas: Annotated[Level, Field(ge=0)] = 30.0
    reflection: Annotated[Level, Field(ge=0)] = 10.0
    """Of one reflection."""
    tail: Annotated[Level, Field(ge=0)] = 3.0


class Crosstalk(Section):
    gain: Level
    """In the raw sweep, at the top of the band. It falls by 20 dB a decade towards lower frequencies."""
    delay: Delay = 1e-9


class Faults(Section):
    rate: Fraction = 0.0
    """The fraction of sweeps and moves that a fault strikes."""
    kinds: tuple[Annotated[Fault, Word], ...] = tuple(Fault)


class Simulation(Section):
    """What stands in for the lab under `--simulate` and `sounder simulate`."""

    seed: int = Field(default=0, ge=0)
    """`--seed` overrides it."""
    room: Room = Room()
    rooms: dict[Name, Room] = Field(default={})
    """Further rooms, which sites can name."""
    movers: tuple[Mover, ...] = ()
    """A list."""
    cross_polar: CrossPolar | None = None
    element_spacing: Length | None = None
    """Along x, between the antennas on the ports of one end; by default 5 cm."""
    horn: Horn = Horn()
    hpa: Amplifier | None = None
    """The transmitter's amplifier."""
    lna: Amplifier | None = None
    """The receiver's amplifier."""
    noise: Annotated[Power | None, OrOff] = -70.0
    """Receiver noise in 1 kHz, or `off`."""
    attenuation: Level | None = None
    """What the attenuators really have, if not what `calibration` says."""
    analyser: Name = "keysight-pna"
    """The model that answers when the driver is `scpi`."""
    table_travel: tuple[Length, Length] | None = None
    """Of the simulated positioner; by default `stage.travel`, or [1 m, 50 cm]."""
    drift: Drift = Drift()
    leakage: Leakage | None = None
    crosstalk: Crosstalk | None = None
    """From port to port inside the analyser, whatever is connected."""
    slip: Slip | None = None
    faults: Faults = Faults()
