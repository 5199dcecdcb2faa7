"""The `simulation` section: what stands in for the lab under `--simulate`."""

from typing import Annotated

from pydantic import Field

from acquire.campaign.fields import Delay, Frequency, Length, Level, Name, OrOff, Power, Section, Share, Word
from acquire.campaign.room_schema import Horn, Leakage, Mover, Room, Slip
from drivers.simulated import Fault


class Amplifier(Section):
    gain: Level
    corner: Frequency = 8.5e9
    ripple: Annotated[Level, Field(ge=0, le=5)] = 0.8


class Drift(Section):
    gain_per_hour: Level = 0.0
    delay_per_hour: Delay = 0.0


class Crosstalk(Section):
    gain: Level
    """In the raw sweep, at the top of the band. It falls by 20 dB a decade towards lower frequencies."""
    delay: Delay = 1e-9


class Faults(Section):
    rate: Share = 0.0
    """The share of sweeps and moves that a fault strikes."""
    kinds: tuple[Annotated[Fault, Word], ...] = tuple(Fault)


class Simulation(Section):
    seed: int = Field(default=0, ge=0)
    room: Room = Room()
    rooms: dict[Name, Room] = Field(default={})
    """Further rooms, which sites can name."""
    movers: tuple[Mover, ...] = ()
    horn: Horn = Horn()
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
    leakage: Leakage | None = None
    crosstalk: Crosstalk | None = None
    """From port to port inside the analyser, whatever is connected."""
    slip: Slip | None = None
    faults: Faults = Faults()
