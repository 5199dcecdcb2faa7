"""Instrument drivers. None has met real hardware: see docs/instruments.md.

The transports that need pyvisa and pyserial are in `drivers.visa` and `drivers.serial_port`.
"""

from drivers.clock import Clock, SystemClock, VirtualClock
from drivers.errors import FatalError, InstrumentError, InstrumentTimeout, LinkError, SettingRefused
from drivers.grbl import Grbl
from drivers.grbl_rotator import GrblRotator
from drivers.hp87xx import Hp87xx
from drivers.isel import Isel
from drivers.librevna import LibreVna
from drivers.manual import ManualRotator, ManualStage
from drivers.protocols import Analyser, Identity, Limits, Point, Reach, Source, Stage, Sweep, SweepSettings, Transport
from drivers.registry import Driver, Setup, find_driver
from drivers.rotation import Pointing, RotaryAxis, Rotator
from drivers.scpi import ScpiAnalyser
from drivers.trace import TracePlayback, TracingTransport
from drivers.wiltron68b import Wiltron68B
from drivers.wiltron360 import Wiltron360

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
