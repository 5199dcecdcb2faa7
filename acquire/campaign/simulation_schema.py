"""The `simulation` section: what stands in for the lab under `--simulate`."""

from typing import Annotated

from pydantic import Field

from acquire.campaign.fields import (
    Coordinate,
    Delay,
    Frequency,
    Length,
    Level,
    Name,
    OrOff,
    Power,
    Section,
    Share,
    Word,
)
from drivers.simulated import Fault

Decay = Annotated[Delay, Field(ge=0.5e-9, le=200e-9)]


class Sheet(Section):
    """A metal sheet that shadows the grid from `from_x` on."""

    from_x: Coordinate
    width: Length = 1.0
    distance: Length = 0.4


class BrickWall(Section):
    thickness: Length = 0.24


class Room(Section):
    size: tuple[Length, Length, Length] = (6.0, 8.0, 3.0)
    decay: Annotated[Decay | None, OrOff] = 10e-9
    """Time constant of the diffuse tail; `off` makes the room anechoic."""
    gap: Annotated[Delay, Field(ge=0)] = 0.0
    """Quiet time between the direct path and the tail."""
    wall_reflection: Annotated[Level, Field(le=0)] = -16.0
    sheet: Sheet | None = None
    brick_wall: BrickWall | None = None


class Amplifier(Section):
    gain: Level
    corner: Frequency = 8.5e9
    ripple: Annotated[Level, Field(ge=0, le=5)] = 0.8


class Drift(Section):
    gain_per_hour: Level = 0.0
    delay_per_hour: Delay = 0.0


class Faults(Section):
    rate: Share = 0.0
    """The share of sweeps and moves that a fault strikes."""
    kinds: tuple[Annotated[Fault, Word], ...] = tuple(Fault)


class Simulation(Section):
    seed: int = Field(default=0, ge=0)
    room: Room = Room()
    hpa: Amplifier | None = None
    lna: Amplifier | None = None
    noise: Annotated[Power | None, OrOff] = -70.0
    """Receiver noise in 1 kHz, or `off`."""
    attenuation: Level | None = None
    """What the attenuators really have, if not what `calibration` says."""
    analyser: Name = "keysight-pna"
    """The model that answers when the driver is `scpi`."""
    table_travel: tuple[Length, Length] | None = None
    drift: Drift = Drift()
    faults: Faults = Faults()
