"""What stands between the two antennas."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.simulated.room.waves import LIGHT_M_PER_S, Complex, Real


@dataclass(frozen=True)
class Sheet:
    """A tall metal sheet, `distance_m` from the grid's centre, that shadows the grid from x = `from_x_m`."""

    from_x_m: float
    width_m: float = 1.0
    distance_m: float = 0.4

    def diffraction(self, position: Real, centre: Real, receiver: Real, frequency_hz: Real) -> Complex:
        """Fresnel diffraction round both upright edges, relative to the free direct path. Points are (x, y)."""
        from scipy.special import fresnel

        sheet_y = centre[1] + self.distance_m

        def crossing_x(start: Real) -> float:
            fraction = (sheet_y - start[1]) / (receiver[1] - start[1])
            return float(start[0] + fraction * (receiver[0] - start[0]))

        near_x = crossing_x(np.array([self.from_x_m, centre[1]]))
        field = np.zeros(len(frequency_hz), complex)
        for edge_x, inward in ((near_x, 1), (near_x + self.width_m, -1)):
            edge = (edge_x, sheet_y)
            detour_m = math.dist(position, edge) + math.dist(edge, receiver)
            detour_m = max(detour_m - math.dist(position, receiver), 0.0)
            side = math.copysign(2, inward * (crossing_x(position) - edge_x))
            sine, cosine = fresnel(side * np.sqrt(detour_m * frequency_hz / LIGHT_M_PER_S))
            field += (1 + 1j) / 2 * ((0.5 - cosine) - 1j * (0.5 - sine))
        return field


@dataclass(frozen=True)
class BrickWall:
    """A lossy slab that every path crosses, or `count` such slabs, which do not reflect onto each other."""

    thickness_m: float = 0.24
    permittivity: float = 4.4
    loss_tangent: float = 0.018
    count: int = 1

    def transmission(self, frequency_hz: Real) -> Complex:
        index = np.sqrt(self.permittivity * (1 - 1j * self.loss_tangent))
        face = ((1 - index) / (1 + index)) ** 2
        air = np.exp(-2j * np.pi * frequency_hz * self.thickness_m / LIGHT_M_PER_S)
        slab = np.exp(-2j * np.pi * frequency_hz * self.thickness_m / LIGHT_M_PER_S * index)
        return np.asarray(((1 - face) * slab / (1 - face * slab**2) / air) ** self.count)
