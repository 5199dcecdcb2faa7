"""Each path's apparent source, or image, as seen from the middle of the virtual array.

Points in the array's plane are complex numbers x + jy. An image at the range R, in the direction u, lies over the
point R (ux + j uy), and R sqrt(1 - ux^2 - uy^2) out of the plane. All errors here are 95 % half-widths.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from analysis.array.path import Path
from analysis.array.search.aperture import Aperture
from analysis.array.search.waves import LIGHT_M_PER_S
from analysis.core.rows import Complex, Mask, Real

SLACK = 2.0  # times a half-width: a true match is hardly ever refused
LEAST_DIRECTION_ERROR = math.radians(0.2)  # real surfaces are not quite flat or plumb
# Edges and unresolved neighbours bend a wavefront, by about so many wavelengths at the array's rim.
DIRECT_BEND, ECHO_BEND = 1 / 200, 1 / 25
DIRECT_WITHIN_DB = 6.0  # of the strongest path: a reflection may be as strong as the direct path, but not much stronger
REPEAT_WITHIN_M = 1.0  # the echo from the back of 20 cm of concrete is this much longer than that from its front
THIN_WALL_M = 0.2  # the same for 6 cm of plasterboard or wood, whose back reflects as much as its front
REPEAT_GAIN_DB = 6.0  # a later path that is this much stronger is no repeat


@dataclass(frozen=True, eq=False)
class Images:
    """Arrays (K,), earliest path first. The direction in the plane is `cosine` times the unit vector `heading`.

    `cosine_error` lies along the heading and `aside_error` across it. `range_m` starts as c times the delay.
    """

    power_db: Real
    seen_share: Real
    range_m: Real
    heading: Complex
    aside_error: Real
    cosine: Real
    cosine_error: Real
    curvature_per_m: Real
    curvature_error: Real
    array_radius_m: float
    wavelength_m: float

    @classmethod
    def of(cls, paths: Sequence[Path], aperture: Aperture) -> Self:
        direction = np.array([complex(*path.wave.direction) for path in paths])
        heading = np.exp(1j * np.angle(direction))
        covariance = np.array([path.front_covariance for path in paths], float)

        def error_along(unit: Complex) -> Real:
            xy = np.c_[unit.real, unit.imag]
            variance = np.einsum("ki,kij,kj->k", xy, covariance[:, :2, :2], xy)
            return np.asarray(np.sqrt(variance + LEAST_DIRECTION_ERROR**2))

        return cls(
            power_db=np.array([path.power_db for path in paths]),
            seen_share=np.array([path.seen_share for path in paths]),
            range_m=np.array([path.wave.delay_s for path in paths]) * LIGHT_M_PER_S,
            heading=heading,
            aside_error=error_along(1j * heading),
            cosine=np.abs(direction),
            cosine_error=error_along(heading),
            curvature_per_m=np.array([path.wave.curvature_per_m for path in paths]),
            curvature_error=np.sqrt(covariance[:, 2, 2]),
            array_radius_m=aperture.radius_m,
            wavelength_m=aperture.wavelength_m,
        )

    @property
    def lead(self) -> int:
        """The first of the strong paths: the line of sight, if there is one."""
        return int(np.argmax(self.power_db > self.power_db.max() - DIRECT_WITHIN_DB))

    def nearer_by(self, offset_m: float) -> Self:
        return replace(self, range_m=self.range_m - offset_m)

    def bent_curvature_error(self, bend: float = ECHO_BEND) -> Real:
        """With such a bend added. The curvature 1 / R delays the rim, at the radius a, by a^2 / 2R."""
        return np.asarray(np.hypot(self.curvature_error, 2 * bend * self.wavelength_m / self.array_radius_m**2))

    def in_line(self) -> Mask:
        """(K, K): whether two paths may come from one heading."""
        heading_error = self.aside_error / np.maximum(self.cosine, 1e-9)
        apart = np.abs(np.angle(self.heading[:, None] / self.heading))
        return np.asarray(apart < SLACK * np.hypot(heading_error[:, None], heading_error))

    def whole_power_db(self) -> Real:
        """Each path's power with that of its repeats from the back of a thin wall."""
        is_same_wall = self.repeats() & (self.range_m[:, None] - self.range_m < THIN_WALL_M)
        power = 10 ** (self.power_db / 10)
        return np.asarray(10 * np.log10(power + power @ is_same_wall))

    def repeats(self) -> Mask:
        """(K, K): whether the row's path closely follows the column's from the same direction.

        It then comes from inside the same wall, from the antenna's ringing, or off a floor that is not resolved.
        """
        later_m = self.range_m[:, None] - self.range_m
        steeper = np.abs(self.cosine[:, None] - self.cosine)
        is_alike = self.in_line() & (steeper < SLACK * np.hypot(self.cosine_error[:, None], self.cosine_error))
        is_weaker = self.power_db[:, None] < self.power_db + REPEAT_GAIN_DB
        return np.asarray(is_alike & is_weaker & (later_m > 0) & (later_m < REPEAT_WITHIN_M))
