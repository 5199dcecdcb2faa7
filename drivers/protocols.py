"""The small interfaces between the runner, the drivers and their transports. All values are SI."""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InstrumentError, SettingRefused

Point = tuple[float, float]
FREQUENCY_TOLERANCE_HZ = 1e3


class Transport(Protocol):
    """Bytes to and from one instrument. Raises `InstrumentTimeout` or `LinkError`."""

    def open(self) -> None:
        """Connect, dropping any earlier connection. Never sends a device clear."""

    def write(self, data: bytes) -> None: ...

    def read(self, count: int, timeout_s: float) -> bytes:
        """Exactly `count` bytes."""

    def read_line(self, timeout_s: float) -> bytes:
        """Bytes up to and including the next line feed."""

    def drain(self, quiet_s: float) -> bytes:
        """Whatever arrives until the instrument has been silent for `quiet_s`."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class SweepSettings:
    """One sub-band. `expected_s` only scales the deadline."""

    start_hz: float
    stop_hz: float
    points: int
    power_dbm: float = 0.0
    if_bandwidth_hz: float = 1e3
    averages: int = 1
    expected_s: float = 25.0

    @property
    def deadline_s(self) -> float:
        return 3 * self.expected_s + 10

    def require_axis(self, frequency_hz: NDArray[np.floating[Any]]) -> None:
        """Raise unless the frequencies that an analyser reports are those of this sub-band."""
        if (
            len(frequency_hz) != self.points
            or not abs(frequency_hz[0] - self.start_hz) <= FREQUENCY_TOLERANCE_HZ
            or not abs(frequency_hz[-1] - self.stop_hz) <= FREQUENCY_TOLERANCE_HZ
        ):
            span = f" from {frequency_hz[0]:g} to {frequency_hz[-1]:g} Hz" if len(frequency_hz) else ""
            raise InstrumentError(
                f"the analyser reports {len(frequency_hz)} points{span}, not {self.points} from "
                f"{self.start_hz:g} to {self.stop_hz:g} Hz; it has lost its settings"
            )


@dataclass(frozen=True, eq=False)
class Sweep:
    """Raw S21, shape (F,), at the frequencies that the analyser reported."""

    frequency_hz: NDArray[np.floating[Any]]
    s21: NDArray[np.complexfloating[Any, Any]]
    overloaded: bool = False


@dataclass(frozen=True)
class Limits:
    """What an analyser or a source can do, and how long it takes."""

    frequency_hz: tuple[float, float] = (0.0, math.inf)
    power_dbm: tuple[float, float] = (-math.inf, math.inf)
    max_points: int = 1601
    fixed_points: bool = False
    point_overhead_s: float = 2e-4
    sweep_overhead_s: float = 0.1

    def require(self, settings: SweepSettings, instrument: str) -> None:
        low, high = self.frequency_hz
        if settings.start_hz < low or settings.stop_hz > high:
            raise SettingRefused(
                f"the {instrument} covers {low / 1e9:g} to {high / 1e9:g} GHz and cannot sweep "
                f"{settings.start_hz / 1e9:g} to {settings.stop_hz / 1e9:g} GHz; change `band`"
            )
        low, high = self.power_dbm
        if not low <= settings.power_dbm <= high:
            raise SettingRefused(
                f"the {instrument} gives {low:g} to {high:g} dBm, not {settings.power_dbm:g} dBm; change `sweep.power`"
            )


@dataclass(frozen=True)
class Identity:
    """What an instrument says of itself. `details` goes into the recording."""

    name: str
    limits: Limits = Limits()
    travel_m: Point = (math.inf, math.inf)
    details: dict[str, str] = field(default_factory=dict)


class Analyser(Protocol):
    def connect(self) -> Identity:
        """Open the link, get in step, switch RF off and identify. Also the way back from any fault."""

    def configure(self, settings: SweepSettings) -> None:
        """Apply and verify the settings without switching RF on."""

    def sweep(self) -> Sweep:
        """Switch RF on and return one fresh sweep with the configured settings, or raise."""

    def rf_off(self) -> None: ...


class Source(Protocol):
    """A source on the PC's own bus. One that the analyser controls needs no driver."""

    def connect(self) -> Identity: ...

    def configure(self, settings: SweepSettings) -> None: ...

    def rf_on(self) -> None: ...

    def verify(self) -> None:
        """Raise if the source lost its settings, its lock or its level since `configure`."""

    def rf_off(self) -> None: ...


class Stage(Protocol):
    """Table coordinates run from 0 to the travel on each axis."""

    def connect(self) -> Identity:
        """Open the link and identify, without moving."""

    def home(self) -> None: ...

    def move_to(self, target_m: Point) -> None:
        """Return once the carriage is verified to stand at the target."""

    def verify(self) -> None:
        """Raise unless the carriage still stands at the last target."""

    def stop(self) -> None: ...


def require_within_travel(target_m: Point, travel_m: Point) -> None:
    for axis, value, travel in zip("xy", target_m, travel_m, strict=True):
        if not -1e-9 <= value <= travel + 1e-9:
            raise SettingRefused(
                f"{axis} = {value * 1e3:g} mm is beyond the table's travel of 0 to {travel * 1e3:g} mm; "
                "change `grid` or `instruments.stage.origin`"
            )
