"""Emulators that speak the instruments' bytes, and the physical room behind them."""

from typing import TYPE_CHECKING

from drivers.simulated.analysers.hp87xx import Hp87xxEmulator
from drivers.simulated.analysers.librevna import LibreVnaEmulator
from drivers.simulated.analysers.nanovna import NanoVnaEmulator
from drivers.simulated.analysers.nanovna_v2 import NanoVnaV2Emulator
from drivers.simulated.analysers.scpi import ScpiEmulator
from drivers.simulated.analysers.wiltron68b import Wiltron68BEmulator
from drivers.simulated.analysers.wiltron360 import Wiltron360Emulator
from drivers.simulated.bench import Bench, Response, Slip, amplifier, coax, flat, leakage
from drivers.simulated.emulator import EmulatedTransport, Emulator
from drivers.simulated.faults import Fault, Faults
from drivers.simulated.motion.grbl import GrblEmulator
from drivers.simulated.motion.isel import IselEmulator
from drivers.simulated.motion.marlin import MarlinEmulator
from drivers.simulated.motion.mechanics import Carriage, Turntable
from drivers.simulated.room import BrickWall, CrossPolar, Horn, Mirrors, Mover, Room, Sheet, TailDirection, TruePath
from sounder_moved import with_submodules

__all__ = [
    "Bench",
    "BrickWall",
    "Carriage",
    "CrossPolar",
    "EmulatedTransport",
    "Emulator",
    "Fault",
    "Faults",
    "GrblEmulator",
    "Horn",
    "Hp87xxEmulator",
    "IselEmulator",
    "LibreVnaEmulator",
    "MarlinEmulator",
    "Mirrors",
    "Mover",
    "NanoVnaEmulator",
    "NanoVnaV2Emulator",
    "Response",
    "Room",
    "ScpiEmulator",
    "Sheet",
    "Slip",
    "TailDirection",
    "TruePath",
    "Turntable",
    "Wiltron68BEmulator",
    "Wiltron360Emulator",
    "amplifier",
    "coax",
    "flat",
    "leakage",
]

if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__ = with_submodules(__name__)
