"""The small interfaces between the runner, the drivers and their transports. All values are SI."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InstrumentError, SettingRefused

Point = tuple[float, float]
"""A place (x, y), in metres."""

FREQUENCY_TOLERANCE_HZ = 1e3  # the coarsest setting of a synthesiser here; it turns a 250 ns echo by 0.1 degree
LENGTH_TOLERANCE_M = 1e-9  # covers the rounding of origin + position, and is far below one motor step


class Transport(Protocol):
    """Bytes to and from one instrument.

    Every method raises `InstrumentTimeout` when its time is up, and `LinkError` when the connection fails.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import EmulatedTransport, Wiltron68BEmulator
    >>> link = EmulatedTransport(Wiltron68BEmulator(VirtualClock()))
    >>> link.open()
    >>> link.write(b"OF1\\n")
    >>> link.read_line(timeout_s=1.0)
    b'2000.0000\\r\\n'
    """

    def open(self) -> None:
        """Connect, dropping any earlier connection. Never sends a device clear."""

    def write(self, data: bytes) -> None:
        """Send one message, with its line end."""

    def read(self, count: int, timeout_s: float) -> bytes:
        """Exactly `count` bytes."""

    def read_line(self, timeout_s: float) -> bytes:
        """Bytes up to and including the next line feed."""

    def drain(self, quiet_s: float) -> bytes:
        """Whatever arrives until the instrument has been silent for `quiet_s`."""

    def close(self) -> None:
        """Disconnect. Harmless if there is no connection."""


@dataclass(frozen=True)
class SweepSettings:
    """One sub-band, as an analyser is asked to sweep it.

    Parameters
    ----------
    start_hz, stop_hz : float
        The first and the last frequency.
    points : int
        Evenly spaced frequencies, both ends included.
    power_dbm : float
        The source's level.
    if_bandwidth_hz : float
        The receiver's bandwidth.
    averages : int
        Measurements whose complex mean makes one value.
    expected_s : float
        How long the sweep should take, averaging included. It only scales the deadline.

    Examples
    --------
    >>> SweepSettings(2e9, 4e9, 501, expected_s=25.0).deadline_s
    85.0
    """

    start_hz: float
    stop_hz: float
    points: int
    power_dbm: float = 0.0
    if_bandwidth_hz: float = 1e3
    averages: int = 1
    expected_s: float = 25.0

    @property
    def deadline_s(self) -> float:
        """When to give up: the estimate may be out by a factor of three, and band switches add seconds."""
        return 3 * self.expected_s + 10

    def in_whole_hertz(self, instrument: str) -> tuple[int, int]:
        """The start and the step. Raises `SettingRefused`, naming `instrument`, if either has a fraction of a hertz."""
        step_hz = (self.stop_hz - self.start_hz) / max(self.points - 1, 1)
        if any(abs(value - round(value)) > 1e-3 for value in (self.start_hz, step_hz)):
            raise SettingRefused(f"the {instrument} takes whole hertz; change `band.start` or `band.step`")
        return round(self.start_hz), round(step_hz)

    def require_axis(self, frequency_hz: NDArray[np.floating[Any]]) -> None:
        """Raise unless the frequencies that an analyser reports, shape (F,), are those of this sub-band."""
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


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """One raw sweep.

    Parameters
    ----------
    frequency_hz : ndarray, shape (F,)
        The frequencies that the analyser reported.
    s21 : ndarray of complex, shape (F,)
        Linear, and not calibrated.
    overloaded : bool
        Whether the analyser itself reported an overload.

    Examples
    --------
    >>> Sweep(np.linspace(2e9, 4e9, 501), np.ones(501, complex))
    <Sweep: 501 points, 2 to 4 GHz>
    """

    frequency_hz: NDArray[np.floating[Any]]
    s21: NDArray[np.complexfloating[Any, Any]]
    overloaded: bool = False

    def __repr__(self) -> str:
        axis = self.frequency_hz
        span = f", {axis[0] / 1e9:g} to {axis[-1] / 1e9:g} GHz" if len(axis) else ""
        return f"<Sweep: {len(axis)} points{span}{', overloaded' if self.overloaded else ''}>"


@dataclass(frozen=True)
class Limits:
    """What an analyser or a source can do, and how long it takes.

    Parameters
    ----------
    frequency_hz, power_dbm : (float, float)
        The lowest and the highest setting.
    max_points : int
        Points in one sweep. The default is one that every SCPI family takes.
    fixed_points : bool
        True if every sweep has exactly `max_points`.
    point_overhead_s : float
        Time for one point, beyond averages / IF bandwidth.
    sweep_overhead_s : float
        Time to set up one sweep and fetch it.
    step_s : float or None
        Extra time for one point when the PC sets each frequency; None if the driver cannot do that.
    averages_sweeps : bool
        True if averaging repeats the whole sweep, and so its overhead, rather than each point.
    point_counts : tuple of int
        The only numbers of points that a sweep can have; empty if any up to `max_points` will do.
    if_bandwidths_hz : tuple of float
        The only IF bandwidths; empty if they are not known.
    max_averages : int or None
        None if it is not known.
    has_level : bool
        False if the source has no level in dBm. `SweepSettings.power_dbm` is then only nominal.
    has_if_bandwidth : bool
        False if that cannot be set.
    rf_stays_on : bool
        True if nothing switches the source off.
    multiport : bool
        True if it can measure other S-parameters than S21, and several at once.

    Examples
    --------
    >>> Limits(power_dbm=(-20, 10)).require(SweepSettings(2e9, 4e9, 501, power_dbm=15), "source")
    Traceback (most recent call last):
    drivers.errors.SettingRefused: the source gives -20 to 10 dBm, not 15 dBm; change `sweep.power`
    """

    frequency_hz: tuple[float, float] = (0.0, math.inf)
    power_dbm: tuple[float, float] = (-math.inf, math.inf)
    max_points: int = 1601
    fixed_points: bool = False
    point_overhead_s: float = 2e-4
    sweep_overhead_s: float = 0.1
    step_s: float | None = None
    averages_sweeps: bool = False
    point_counts: tuple[int, ...] = ()
    if_bandwidths_hz: tuple[float, ...] = ()
    max_averages: int | None = None
    has_level: bool = True
    has_if_bandwidth: bool = True
    rf_stays_on: bool = False
    multiport: bool = False

    def require(self, settings: SweepSettings, instrument: str) -> None:
        """Raise `SettingRefused`, naming `instrument`, for settings beyond these limits."""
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
        if self.if_bandwidths_hz and settings.if_bandwidth_hz not in self.if_bandwidths_hz:
            listed = ", ".join(f"{bandwidth:g}" for bandwidth in sorted(self.if_bandwidths_hz))
            raise SettingRefused(
                f"the {instrument}'s IF bandwidths are {listed} Hz, not {settings.if_bandwidth_hz:g} Hz; "
                "change `sweep.if_bandwidth`"
            )
        if self.max_averages == 1 != settings.averages:
            raise SettingRefused(f"the {instrument} does not average; lower `sweep.if_bandwidth` for the same effect")
        if self.max_averages and not 1 <= settings.averages <= self.max_averages:
            raise SettingRefused(
                f"the {instrument} averages 1 to {self.max_averages} times, not {settings.averages}; "
                "change `sweep.averages`"
            )


@dataclass(frozen=True)
class Reach:
    """The part of one axis' travel that a positioner can use.

    Parameters
    ----------
    allowed_m : (float, float)
        Beyond these coordinates the controller raises an alarm.
    advised_m : (float, float)
        These keep a safe distance from the limit switches as well.

    Examples
    --------
    >>> Reach(allowed_m=(0.0001, 0.9), advised_m=(0.001, 0.9)).allows(0.0)
    False
    """

    allowed_m: tuple[float, float]
    advised_m: tuple[float, float]

    def allows(self, at_m: float) -> bool:
        """Whether the carriage may go to this coordinate."""
        return self.allowed_m[0] - LENGTH_TOLERANCE_M <= at_m <= self.allowed_m[1] + LENGTH_TOLERANCE_M


@dataclass(frozen=True)
class Identity:
    """What an instrument says of itself on connecting.

    Parameters
    ----------
    name : str
        Maker, model and serial number. A run is only resumed with the same analyser.
    limits : Limits
        Of an analyser or a source.
    travel_m : (float, float)
        Of a stage.
    details : dict of str
        Anything else that belongs in the recording.
    reach : (Reach, Reach) or None
        For x and y, if a stage cannot use all of its travel.
    warnings : tuple of str
        What the operator must be told before a run.

    Examples
    --------
    >>> Identity("Acme positioner", travel_m=(0.5, 0.3)).travel_m
    (0.5, 0.3)
    """

    name: str
    limits: Limits = Limits()
    travel_m: Point = (math.inf, math.inf)
    details: dict[str, str] = field(default_factory=dict)
    reach: tuple[Reach, Reach] | None = None
    warnings: tuple[str, ...] = ()


class Analyser(Protocol):
    """What the runner needs of a network analyser. `ScpiAnalyser` has an example."""

    def connect(self) -> Identity:
        """Open the link, get in step, switch RF off and identify. Also the way back from any fault."""

    def configure(self, settings: SweepSettings) -> None:
        """Apply and verify the settings without switching RF on."""

    def sweep(self) -> Sweep:
        """Switch RF on and return one fresh sweep with the configured settings, or raise."""

    def rf_off(self) -> None:
        """Return once RF is off."""


class Source(Protocol):
    """A source on the PC's own bus. One that the analyser controls needs no driver. `Wiltron68B` has an example."""

    def connect(self) -> Identity:
        """Open the link, get in step, switch RF off and identify. Also the way back from any fault."""

    def configure(self, settings: SweepSettings) -> None:
        """Apply and verify the settings without switching RF on."""

    def rf_on(self) -> None:
        """Switch RF on, ahead of the analyser's sweep."""

    def verify(self) -> None:
        """Raise if the source lost its settings, its lock or its level since `configure`."""

    def rf_off(self) -> None:
        """Return once RF is off."""


class Stage(Protocol):
    """What the runner needs of an XY positioner, whose coordinates run from 0 to the travel. `Grbl` has an example."""

    def connect(self) -> Identity:
        """Open the link and identify, without moving."""

    def home(self) -> None:
        """Find the coordinates anew. It is called before the first move and after every fault."""

    def move_to(self, target_m: Point) -> None:
        """Return once the carriage is verified to stand at the target."""

    def verify(self) -> None:
        """Raise unless the carriage still stands at the last target."""

    def stop(self) -> None:
        """Halt, and drop any queued move."""


class Switch(Protocol):
    """What the runner needs of a unit of RF switches. `drivers/switches.py` has four."""

    def connect(self) -> Identity:
        """Open the link, get in step and identify. Also the way back from any fault."""

    def select(self, throws: Mapping[str, int]) -> None:
        """Put each named switch to its throw, counted from 0, and verify that. RF is off meanwhile."""

    def verify(self) -> None:
        """Raise unless the switches are still as selected."""


@runtime_checkable
class Multiport(Protocol):
    """An analyser that measures several S-parameters on one trigger."""

    def sweep_parameters(self) -> dict[str, Sweep]:
        """As `sweep`, for each of the parameters that it was built with, by names such as "S31"."""


@runtime_checkable
class SteppedSource(Protocol):
    """A source that the PC can keep in step with a `SteppedAnalyser`."""

    def step_to(self, frequency_hz: float) -> None:
        """Return once the source is verified to be at this frequency."""


@runtime_checkable
class SteppedAnalyser(Protocol):
    """An analyser that can measure a source on the PC's bus."""

    def sweep_in_steps(self, step_source_to: Callable[[float], None]) -> Sweep:
        """As `sweep`, but one point at a time, each after the source has been set to its frequency."""


@runtime_checkable
class Resuming(Protocol):
    """A driver whose behaviour depends on how the recording was begun."""

    def resume_from(self, details: Mapping[str, str]) -> None:
        """Take the `Identity.details` that the recording holds. It is called before `connect`."""


@runtime_checkable
class Releasing(Protocol):
    """An analyser whose own screen stands still while the PC drives it."""

    def release(self) -> None:
        """Give the screen back. It is called last of all."""


def place_text(place_m: Point) -> str:
    return f"x = {place_m[0] * 1e3:g} mm, y = {place_m[1] * 1e3:g} mm"


def require_within_travel(target_m: Point, travel_m: Point) -> None:
    for axis, value, travel in zip("xy", target_m, travel_m, strict=True):
        if not -LENGTH_TOLERANCE_M <= value <= travel + LENGTH_TOLERANCE_M:
            raise SettingRefused(
                f"{axis} = {value * 1e3:g} mm is beyond the positioner's travel of 0 to {travel * 1e3:g} mm; "
                "change `grid` or `instruments.stage.origin`"
            )
