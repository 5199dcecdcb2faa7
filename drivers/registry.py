"""Drivers by name: the built-in ones, and those that other packages add through entry points."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import entry_points
from typing import Any, Literal

from drivers import switches
from drivers.analysers import hp87xx, librevna, nanovna, nanovna_v2, wiltron68b, wiltron360
from drivers.analysers.scpi import ScpiAnalyser
from drivers.analysers.scpi_dialects import DIALECTS, Dialect
from drivers.analysers.wiltron68b import Wiltron68B
from drivers.clock import Clock
from drivers.errors import FatalError, SettingRefused
from drivers.motion.grbl.positioner import Grbl
from drivers.motion.grbl.rotator import GrblRotator
from drivers.motion.isel import Isel
from drivers.motion.manual import ManualRotator, ManualStage
from drivers.motion.marlin import Marlin
from drivers.protocols import Analyser, Limits, Point, Source, Stage, Switch, Transport
from drivers.rotation import Pointing, RotaryAxes, Rotator

Role = Literal["analyser", "source", "stage", "other_stage", "rotator", "switch"]


def _nobody(*request: object) -> None:
    raise FatalError("the rotator needs an operator, and its `Setup` names none")


@dataclass(frozen=True)
class Setup:
    """What a driver is built from.

    Parameters
    ----------
    clock : Clock
        For every wait.
    connection : callable
        Returns the transport that the campaign names, not yet open.
    place : callable
        Asks the operator to put the antenna at (x, y), in metres on the positioner, with RF off.
    timeout_s : float
        For one reply.
    options : mapping
        The instrument's section of the campaign file in SI units, and its `options` as text.
    axes : (RotaryAxis or None, RotaryAxis or None)
        A rotator's azimuth and elevation axis; None for one that the rig lacks.
    point : callable
        Asks the operator to turn the antenna to (azimuth, elevation), in degrees, with RF off.
    set_zero : callable
        ``set_zero(message, lost)`` asks the operator to set the axes without a switch on their marks, with RF off.
        `lost` is true if the recording already depends on an earlier zero.
    stage : Stage or None
        The positioner's driver, for a rotator that names no link of its own and so shares that controller.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> setup = Setup(VirtualClock(), connection=lambda: None, place=print, options={"travel": (0.5, 0.3)})
    >>> find_driver("stage", "manual").build(setup).connect().travel_m
    (0.5, 0.3)
    """

    clock: Clock
    connection: Callable[[], Transport]
    place: Callable[[Point], None]
    timeout_s: float = 5.0
    options: Mapping[str, Any] = field(default_factory=dict)
    axes: RotaryAxes = (None, None)
    point: Callable[[Pointing], None] = _nobody
    set_zero: Callable[[str, bool], None] = _nobody
    stage: Stage | None = None


@dataclass(frozen=True)
class Driver:
    """What an entry point in the group `uwb_sounder.analysers`, `.sources`, `.stages`, `.rotators` or `.switches` is.

    Parameters
    ----------
    build : callable
        Makes the driver from a `Setup`, without connecting.
    limits : Limits
        Let a campaign be planned before the instrument has been asked for its own.
    baud_rate : int
        For a serial port, unless the campaign gives one.

    Examples
    --------
    >>> Driver(lambda setup: ManualStage(setup.place), baud_rate=9600).baud_rate
    9600
    """

    build: Callable[[Setup], Analyser | Source | Stage | Rotator | Switch]
    limits: Limits = field(default_factory=Limits)
    baud_rate: int = 115_200


def is_hislip(resource: str | None) -> bool:
    return "::hislip" in (resource or "").lower()


def _wiltron360(setup: Setup) -> Analyser:
    return wiltron360.Wiltron360(
        setup.connection(),
        setup.clock,
        timeout_s=setup.timeout_s,
        sweep_wait=setup.options.get("sweep_wait", "auto"),
        own_source=setup.options.get("own_source", True),
    )


def _scpi(dialect: Dialect | None, setup: Setup) -> Analyser:
    return ScpiAnalyser(
        setup.connection(),
        timeout_s=setup.timeout_s,
        dialect=dialect,
        hislip=is_hislip(setup.options.get("resource")),
        set_power=setup.options.get("set_power", True),
        parameters=setup.options.get("parameters") or ("S21",),
    )


def _nanovna(family: type[nanovna.NanoVna | nanovna_v2.NanoVnaV2], setup: Setup) -> Analyser:
    return family(setup.connection(), timeout_s=setup.timeout_s, power_step=setup.options.get("power_step"))


def _marlin(setup: Setup) -> Stage:
    return Marlin(
        setup.connection(),
        setup.clock,
        travel_m=setup.options.get("travel"),
        speed_m_per_s=setup.options.get("speed", 0.01),
        timeout_s=setup.timeout_s,
    )


def _isel(setup: Setup) -> Stage:
    return Isel(
        setup.connection(),
        steps_per_mm=setup.options.get("steps_per_mm"),
        travel_m=setup.options.get("travel"),
        speed_m_per_s=setup.options.get("speed", 0.01),
        timeout_s=setup.timeout_s,
    )


def _grbl_rotator(setup: Setup) -> Rotator:
    if not (setup.stage is None or isinstance(setup.stage, Grbl)):
        raise SettingRefused("`instruments.rotator` needs its own `port`: only a grbl positioner shares its controller")
    link = setup.stage or setup.connection()
    return GrblRotator(link, setup.clock, setup.axes, setup.set_zero, timeout_s=setup.timeout_s)


BUILT_IN: dict[Role, dict[str, Driver]] = {
    "analyser": {
        "wiltron360": Driver(_wiltron360, wiltron360.LIMITS),
        "scpi": Driver(partial(_scpi, None), Limits(averages_sweeps=True, multiport=True)),
        **{d.name: Driver(partial(_scpi, d), d.limits) for d in DIALECTS},
        "hp87xx": Driver(lambda setup: hp87xx.Hp87xx(setup.connection(), timeout_s=setup.timeout_s), hp87xx.LIMITS),
        "librevna": Driver(
            lambda setup: librevna.LibreVna(setup.connection(), timeout_s=setup.timeout_s), librevna.LIMITS
        ),
        "litevna": Driver(partial(_nanovna, nanovna_v2.NanoVnaV2), nanovna_v2.LITEVNA_LIMITS),
        "nanovna-v2": Driver(partial(_nanovna, nanovna_v2.NanoVnaV2), nanovna_v2.V2_LIMITS),
        "nanovna": Driver(partial(_nanovna, nanovna.NanoVna), nanovna.LIMITS),
    },
    "source": {
        "wiltron68b": Driver(lambda setup: Wiltron68B(setup.connection(), timeout_s=setup.timeout_s), wiltron68b.LIMITS)
    },
    "stage": {
        "grbl": Driver(lambda setup: Grbl(setup.connection(), setup.clock, timeout_s=setup.timeout_s)),
        "isel": Driver(_isel, baud_rate=19_200),
        "marlin": Driver(_marlin),
        "manual": Driver(lambda setup: ManualStage(setup.place, setup.options.get("travel"))),
    },
    "rotator": {"grbl": Driver(_grbl_rotator), "manual": Driver(lambda setup: ManualRotator(setup.point, setup.axes))},
    "switch": {
        "mini-circuits": Driver(lambda setup: switches.MiniCircuits(setup.connection(), timeout_s=setup.timeout_s)),
        "keysight-11713": Driver(lambda setup: switches.Keysight11713(setup.connection(), timeout_s=setup.timeout_s)),
        "numato": Driver(lambda setup: switches.Numato(setup.connection(), timeout_s=setup.timeout_s)),
        "lcus": Driver(lambda setup: switches.Lcus(setup.connection()), baud_rate=9600),
    },
}


def find_driver(role: Role, name: str) -> Driver:
    """Look a driver up by the name that a campaign gives it.

    Parameters
    ----------
    role : {"analyser", "source", "stage", "other_stage", "rotator", "switch"}
    name : str
        Of a built-in driver, or of another package's entry point.

    Returns
    -------
    Driver

    Raises
    ------
    SettingRefused
        If there is none, or it fails to load.

    Examples
    --------
    >>> find_driver("analyser", "wiltron360").limits.max_points
    501
    """
    role = "stage" if role == "other_stage" else role
    if name in BUILT_IN[role]:
        return BUILT_IN[role][name]
    plugins = entry_points(group=f"uwb_sounder.{role}{'es' if role == 'switch' else 's'}")
    if name not in plugins.names:
        known = [*BUILT_IN[role], *sorted(plugins.names)]
        nearest = "".join(f" Did you mean {match}?" for match in difflib.get_close_matches(name, known, 1))
        raise SettingRefused(f"there is no {role} driver {name!r}.{nearest} Installed: {', '.join(known)}")
    try:
        driver = plugins[name].load()
    except Exception as error:  # somebody else's code
        raise SettingRefused(f"the {role} driver {name!r} failed to load: {error}") from error
    if not isinstance(driver, Driver):
        raise SettingRefused(f"the entry point {plugins[name].value} is not a drivers.Driver")
    return driver
