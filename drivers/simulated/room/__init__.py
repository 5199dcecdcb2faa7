"""A physical room: a direct path, mirror images and a reverberant tail. It knows no channel model.

Coordinates are the grid's, in metres, with z upwards from the grid's centre. The transmitter is on the grid; the
receiver stands `distance_m` from the grid's centre, in +y. Read the files in this order:

- `waves.py`: the phase of many delays at many frequencies.
- `obstacles.py`: a metal sheet (Fresnel diffraction at two knife edges) and brick walls (lossy slabs).
- `horn.py`: a turned antenna, whose pattern is that of a circular aperture.
- `box.py`: the room. Its echoes come from the method of images, and its tail from room electromagnetics.
"""

from drivers.simulated.room.box import DIRECTIONS, Mirrors, Room, TailDirection, TruePath
from drivers.simulated.room.horn import Horn
from drivers.simulated.room.obstacles import BrickWall, Sheet
from drivers.simulated.room.waves import LIGHT_M_PER_S, Complex, Real, phasors

__all__ = [
    "DIRECTIONS",
    "LIGHT_M_PER_S",
    "BrickWall",
    "Complex",
    "Horn",
    "Mirrors",
    "Real",
    "Room",
    "Sheet",
    "TailDirection",
    "TruePath",
    "phasors",
]
