"""Drivers by name: the built-in ones, and those that other packages add through entry points."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import entry_points
from typing import Any, Literal

from drivers import librevna, wiltron360
from drivers.clock import Clock
from drivers.errors import SettingRefused
from drivers.grbl import Grbl
from drivers.isel import Isel
from drivers.manual import ManualStage
from drivers.protocols import Analyser, Limits, Point, Source, Stage, Transport
from drivers.scpi import ScpiAnalyser
from drivers.scpi_dialects import DIALECTS, Dialect
from drivers.wiltron68b import Wiltron68B

Role = Literal["analyser", "source", "stage"]


@dataclass(frozen=True)
class Setup:
    """What a driver is built from. `options` holds its section of the campaign file, in SI units."""

    clock: Clock
    connection: Callable[[], Transport]
    place: Callable[[Point], None]
    timeout_s: float = 5.0
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Driver:
    """`limits` lets a campaign be planned before the instrument has been asked for its own."""

    build: Callable[[Setup], Analyser | Source | Stage]
    limits: Limits = field(default_factory=Limits)
    baud_rate: int = 115_200


def _wiltron360(setup: Setup) -> Analyser:
    return wiltron360.Wiltron360(
        setup.connection(),
        setup.clock,
        timeout_s=setup.timeout_s,
        sweep_wait=setup.options.get("sweep_wait", "auto"),
        own_source=setup.options.get("own_source", True),
    )


def _scpi(dialect: Dialect | None, setup: Setup) -> Analyser:
    hislip = "hislip" in (setup.options.get("resource") or "").lower()
    return ScpiAnalyser(setup.connection(), timeout_s=setup.timeout_s, dialect=dialect, hislip=hislip)


def _isel(setup: Setup) -> Stage:
    return Isel(
        setup.connection(),
        steps_per_mm=setup.options.get("steps_per_mm"),
        travel_m=setup.options.get("travel"),
        speed_m_per_s=setup.options.get("speed", 0.01),
        timeout_s=setup.timeout_s,
    )


BUILT_IN: dict[Role, dict[str, Driver]] = {
    "analyser": {
        "wiltron360": Driver(_wiltron360, wiltron360.LIMITS),
        "scpi": Driver(partial(_scpi, None)),
        **{d.name: Driver(partial(_scpi, d), Limits(max_points=d.max_points)) for d in DIALECTS},
        "librevna": Driver(
            lambda setup: librevna.LibreVna(setup.connection(), timeout_s=setup.timeout_s),
            Limits(max_points=librevna.MAX_POINTS),
        ),
    },
    "source": {"wiltron68b": Driver(lambda setup: Wiltron68B(setup.connection(), timeout_s=setup.timeout_s))},
    "stage": {
        "grbl": Driver(lambda setup: Grbl(setup.connection(), setup.clock, timeout_s=setup.timeout_s)),
        "isel": Driver(_isel, baud_rate=19_200),
        "manual": Driver(lambda setup: ManualStage(setup.place, setup.options.get("travel"))),
    },
}


def find_driver(role: Role, name: str) -> Driver:
    if name in BUILT_IN[role]:
        return BUILT_IN[role][name]
    plugins = entry_points(group=f"uwb_sounder.{role}s")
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
