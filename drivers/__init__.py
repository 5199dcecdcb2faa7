"""Instrument drivers. None has met real hardware: see docs/instruments.md.

`protocols.py` and `rotation.py` say what a driver must do, `errors.py` what it may raise, and `registry.py` finds one
by name. `analysers/`, `motion/` and `switches.py` hold the drivers, `links/` their transports, and `simulated/` their
emulators. The transports that need pyvisa and pyserial are not imported here.
"""

from typing import TYPE_CHECKING

from drivers.analysers.hp87xx import Hp87xx
from drivers.analysers.librevna import LibreVna
from drivers.analysers.nanovna import NanoVna
from drivers.analysers.nanovna_v2 import NanoVnaV2
from drivers.analysers.scpi import ScpiAnalyser
from drivers.analysers.wiltron68b import Wiltron68B
from drivers.analysers.wiltron360 import Wiltron360
from drivers.clock import Clock, SystemClock, VirtualClock
from drivers.errors import FatalError, InstrumentError, InstrumentTimeout, LinkError, SettingRefused
from drivers.links.trace import TracePlayback, TracingTransport
from drivers.motion.grbl.positioner import Grbl
from drivers.motion.grbl.rotator import GrblRotator
from drivers.motion.isel import Isel
from drivers.motion.manual import ManualRotator, ManualStage
from drivers.motion.marlin import Marlin
from drivers.protocols import Analyser, Identity, Limits, Point, Reach, Source, Stage, Sweep, SweepSettings, Transport
from drivers.registry import Driver, Setup, find_driver
from drivers.rotation import Pointing, RotaryAxis, Rotator
from sounder_moved import with_submodules

__all__ = [
    "Analyser",
    "Clock",
    "Driver",
    "FatalError",
    "Grbl",
    "GrblRotator",
    "Hp87xx",
    "Identity",
    "InstrumentError",
    "InstrumentTimeout",
    "Isel",
    "LibreVna",
    "Limits",
    "LinkError",
    "ManualRotator",
    "ManualStage",
    "Marlin",
    "NanoVna",
    "NanoVnaV2",
    "Point",
    "Pointing",
    "Reach",
    "RotaryAxis",
    "Rotator",
    "ScpiAnalyser",
    "SettingRefused",
    "Setup",
    "Source",
    "Stage",
    "Sweep",
    "SweepSettings",
    "SystemClock",
    "TracePlayback",
    "TracingTransport",
    "Transport",
    "VirtualClock",
    "Wiltron68B",
    "Wiltron360",
    "find_driver",
]

if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__ = with_submodules(__name__)
