"""People and objects that move through a room, or have been put into it.

A mover is a point at p(t) = p0 + v t, level with the direct path. Of the direct path's field D it leaves

    s(t) D (1 + g exp(-j 2 pi f (L(t) - d) / c)),

where d is the direct distance and L the length by way of the mover. So its echo, of gain g, has the Doppler shift
-(f / c) dL/dt. The shadow s is a stated loss and not a diffraction pattern, so that its depth and duration are known.
"""

from dataclasses import dataclass

import numpy as np

from drivers.protocols import Point
from drivers.simulated.room.waves import LIGHT_M_PER_S, Complex, Real

EDGE_WIDTHS = 0.25  # the shadow's edge, in body widths: 10 cm for a person, about a Fresnel radius indoors


@dataclass(frozen=True)
class Mover:
    """`at_m` is its place at time zero. `echo_db` is relative to the direct path; None gives no echo.

    The direct path loses `blockage_db` behind it, and half as many decibels at `width_m` / 2 from its centre.
    """

    at_m: Point
    velocity_m_per_s: Point = (0.0, 0.0)
    width_m: float = 0.4
    blockage_db: float = 0.0
    echo_db: float | None = None

    def shadow(self, first_m: Real, second_m: Real, time_s: Real) -> Real:
        """The field's factor s on the path between two antennas (x, y), at each time."""
        link, offset = second_m - first_m, self._places_m(time_s) - first_m
        along = np.clip(offset @ link / (link @ link), 0.0, 1.0)
        miss_m = np.linalg.norm(offset - along[:, None] * link, axis=1)
        inside = np.clip((0.5 - miss_m / self.width_m) / EDGE_WIDTHS, -0.5, 0.5)
        loss_db = self.blockage_db * (1 + np.sin(np.pi * inside)) / 2
        return np.asarray(10 ** (-loss_db / 20))

    def echo(self, first_m: Real, second_m: Real, frequency_hz: Real, time_s: Real) -> Complex:
        """The echo over the direct path, for each frequency at its own time."""
        if self.echo_db is None:
            return np.zeros(len(frequency_hz), complex)
        places_m = self._places_m(time_s)
        by_mover_m = np.linalg.norm(places_m - first_m, axis=1) + np.linalg.norm(places_m - second_m, axis=1)
        detour_s = (by_mover_m - np.linalg.norm(second_m - first_m)) / LIGHT_M_PER_S
        return np.asarray(10 ** (self.echo_db / 20) * np.exp(-2j * np.pi * frequency_hz * detour_s))

    def _places_m(self, time_s: Real) -> Real:
        return np.asarray(self.at_m + np.outer(time_s, self.velocity_m_per_s))
