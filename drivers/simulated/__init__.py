"""Emulators that speak the instruments' bytes, and the physical room behind them."""

from drivers.simulated.bench import Bench, Response, Slip, amplifier, coax, flat, leakage
from drivers.simulated.carriage import Carriage
from drivers.simulated.emulator import EmulatedTransport, Emulator
from drivers.simulated.faults import Fault, Faults
from drivers.simulated.grbl import GrblEmulator
from drivers.simulated.hp87xx import Hp87xxEmulator
from drivers.simulated.isel import IselEmulator
from drivers.simulated.librevna import LibreVnaEmulator
from drivers.simulated.room import BrickWall, Horn, Mirrors, Room, Sheet, TailDirection, TruePath
from drivers.simulated.scpi import ScpiEmulator
from drivers.simulated.turntable import Turntable
from drivers.simulated.wiltron68b import Wiltron68BEmulator
from drivers.simulated.wiltron360 import Wiltron360Emulator

__all__ = [
    "Bench",
    "BrickWall",
    "Carriage",
    "EmulatedTransport",
    "Emulator",
    "Fault",
    "Faults",
    "GrblEmulator",
    "Horn",
    "Hp87xxEmulator",
    "IselEmulator",
    "LibreVnaEmulator",
    "Mirrors",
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
