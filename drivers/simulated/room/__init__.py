"""A physical room: a direct path, mirror images and a reverberant tail. It knows no channel model.

Coordinates are the grid's, in metres, with z upwards from the grid's centre. The transmitter is on the grid; the
receiver stands `distance_m` from the grid's centre, in +y. Read the files in this order:

- `waves.py`: the phase of many delays at many frequencies.
- `obstacles.py`: a metal sheet (Fresnel diffraction at two knife edges) and brick walls (lossy slabs).
- `horn.py`: a turned antenna, whose pattern is that of a circular aperture.
- `images.py`: the echoes, by the method of images.
- `tail.py`: the diffuse tail's directions and rays.
- `movers.py`: people and objects that shadow the direct path and echo, as time passes.
- `box.py`: the room, which adds them up. Room electromagnetics gives the tail's level.
"""

from drivers.simulated.room.box import Room
from drivers.simulated.room.horn import Horn
from drivers.simulated.room.images import CrossPolar, Mirrors, TruePath
from drivers.simulated.room.movers import Mover
from drivers.simulated.room.obstacles import BrickWall, Sheet
from drivers.simulated.room.tail import DIRECTIONS, TailDirection
from drivers.simulated.room.waves import LIGHT_M_PER_S, Complex, Real, phasors

__all__ = [
    "DIRECTIONS",
    "LIGHT_M_PER_S",
    "BrickWall",
    "Complex",
    "CrossPolar",
    "Horn",
    "Mirrors",
    "Mover",
    "Real",
    "Room",
    "Sheet",
    "TailDirection",
    "TruePath",
    "phasors",
]
