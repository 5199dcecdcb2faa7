"""What a recording says of itself. It is plain JSON, so it does not depend on the campaign's schema."""

import time
import uuid
from dataclasses import asdict, dataclass, field, fields
from importlib.metadata import version
from typing import Any, Literal, Self

from acquire.processing.calibration import Calibration
from acquire.processing.quality import QualityLimits
from acquire.processing.regions import Region, regions_from
from drivers import SweepSettings

PASS = "repeat"  # the coordinate that counts the passes of a series, from 0


def software() -> str:
    return f"uwb-sounder {version('uwb-sounder')}"


@dataclass(frozen=True)
class Site:
    """One placement of both antennas. The distance is from the grid's centre to the other antenna."""

    name: str
    distance_m: float | None = None
    condition: str = ""
    notes: str = ""

    @property
    def coords(self) -> dict[str, float | str]:
        """What each of its sweeps carries."""
        given = {"site": self.name, "distance_m": self.distance_m, "condition": self.condition}
        return {name: value for name, value in given.items() if value}

    def describe(self) -> str:
        facts = ", ".join(filter(None, (f"{self.distance_m:g} m" if self.distance_m else "", self.condition)))
        return f"{self.name} ({facts})" if facts else self.name


@dataclass(frozen=True)
class Repeat:
    """A series in time: `count` passes over the grid, `interval_s` from the start of one to that of the next.

    Without a count it goes on until it is stopped, and without an interval as fast as the rig allows.
    """

    count: int | None = None
    interval_s: float | None = None


@dataclass(frozen=True)
class Manifest:
    """`settings` holds what a resumed run must share.

    `grid` lists the planned values of `x` and `y`, and of `z_m`, `azimuth_deg` and `elevation_deg` if it has them. It
    is measured at each of `sites`, and `planned_positions` counts them all. `coordinates` names what the positions
    may differ in beside x and y. `beamwidth_deg` is the turned antenna's half-power width, as the campaign states it.
    With `repeat`, each sweep has the number of its pass as the coordinate `repeat`, and `planned_positions` counts
    every pass, or a single one if their count is open.
    """

    origin: Literal["measured", "simulated", "imported", "replayed"]
    planned_positions: int
    bands: tuple[SweepSettings, ...]
    title: str = ""
    notes: str = ""
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    created: float = field(default_factory=time.time)
    software: str = field(default_factory=software)
    campaign_text: str | None = None
    seed: int | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    instruments: dict[str, dict[str, str]] = field(default_factory=dict)
    grid: dict[str, list[float]] | None = None
    regions: dict[str, Region] = field(default_factory=dict)
    calibration: Calibration = field(default_factory=Calibration)
    quality: QualityLimits = field(default_factory=QualityLimits)
    distance_m: float | None = None
    position_s: float | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    coordinates: tuple[str, ...] = ()
    sites: tuple[Site, ...] = ()
    beamwidth_deg: float | None = None
    repeat: Repeat | None = None

    @property
    def format_version(self) -> int:
        """The oldest whose readers would not misread it.

        One of format 1 would pool sweeps that differ in a named coordinate. One of format 2 would count the passes of
        a series as independent positions. An isolation sweep also needs format 3, which the log sees to.
        """
        return 3 if self.repeat else 2 if self.coordinates else 1

    @property
    def simulated(self) -> bool:
        """Also true of simulated sweeps that were exported and imported again, which have no seed."""
        return self.seed is not None or bool(self.provenance.get("simulated"))

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        values = {item.name: stored[item.name] for item in fields(cls) if item.name in stored}
        values["bands"] = tuple(SweepSettings(**band) for band in stored["bands"])
        values["coordinates"] = tuple(stored.get("coordinates", ()))
        values["sites"] = tuple(Site(**site) for site in stored.get("sites", ()))
        values["repeat"] = Repeat(**stored["repeat"]) if stored.get("repeat") else None
        values["regions"] = regions_from(stored["regions"])
        values["calibration"] = Calibration.from_dict(stored["calibration"])
        values["quality"] = QualityLimits(**stored["quality"])
        return cls(**values)
