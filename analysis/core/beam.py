"""The beam of an antenna that is turned: its half-power width, or its measured pattern."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analysis.core.errors import AnalysisError, require_types
from analysis.core.rows import Real

WIDEST_DEG = 180.0  # an antenna with a wider beam tells no directions apart


@dataclass(frozen=True, eq=False)
class Pattern:
    """A power pattern in azimuth, as a turntable measured it.

    Attributes
    ----------
    offset_deg : (A,) array
        Where the antenna pointed, less the azimuth of the source. Rising, from -180 to 180.
    frequency_hz : (B,) array
        The middles of the parts of the band, rising.
    power : (A, B) array
        Linear. In each part of the band it is 1 towards the source.
    """

    offset_deg: Real
    frequency_hz: Real
    power: Real

    def at(self, offset_deg: ArrayLike, frequency_hz: float) -> Real:
        """The power at these offsets. Its logarithm is interpolated, by cubics that do not overshoot."""
        from scipy.interpolate import PchipInterpolator

        level = np.log([np.interp(frequency_hz, self.frequency_hz, row) for row in self.power])
        three_turns_deg = np.concatenate([self.offset_deg + turn for turn in (-360, 0, 360)])
        return np.asarray(np.exp(PchipInterpolator(three_turns_deg, np.tile(level, 3))(wrapped_deg(offset_deg))))


@dataclass(frozen=True)
class Beam:
    """The shape of a turned antenna's beam. Its peak counts as 1, so the antenna's gain stays in the sweeps.

    Parameters
    ----------
    width_deg : float
        The full width in azimuth between the half-power points, at the middle of the band.
    elevation_width_deg : float, optional
        The same in elevation. Default: `width_deg`.
    other : Beam, optional
        The second antenna's beam, where both are turned. Default: the same as the first one's.
    pattern : Pattern, optional
        The measured pattern, as `measured_beam` gives it. Without it, the main lobe is taken to be Gaussian, and
        the sidelobes are read from the scan itself.

    Examples
    --------
    >>> Beam(20.0).main_lobe([0.0, 10.0, 20.0]).tolist()
    [1.0, 0.5, 0.0625]
    """

    width_deg: float
    elevation_width_deg: float | None = None
    other: "Beam | None" = None
    pattern: Pattern | None = None

    def __post_init__(self) -> None:
        require_types(self, "width_deg", "elevation_width_deg", "other")
        for width_deg in self.widths_deg:
            if not (math.isfinite(width_deg) and 0 < width_deg <= WIDEST_DEG):
                raise AnalysisError(f"a beamwidth must be over 0 and at most {WIDEST_DEG:g} degrees, not {width_deg:g}")

    @property
    def widths_deg(self) -> tuple[float, float]:
        """In azimuth and in elevation."""
        return self.width_deg, self.width_deg if self.elevation_width_deg is None else self.elevation_width_deg

    def main_lobe(self, across_deg: ArrayLike, up_deg: ArrayLike = 0.0) -> Real:
        """The power of a Gaussian beam of these widths, so far beside and above its axis."""
        width_deg, height_deg = self.widths_deg
        return np.asarray(
            0.5 ** ((2 * np.divide(across_deg, width_deg)) ** 2 + (2 * np.divide(up_deg, height_deg)) ** 2)
        )

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the pattern's values."""
        return {
            "width_deg": self.width_deg,
            "elevation_width_deg": self.widths_deg[1],
            "measured": self.pattern is not None,
            "other": self.other and self.other.as_dict(),
        }


def wrapped_deg(angle_deg: ArrayLike) -> Real:
    """The same angles, over -180 and up to 180."""
    return np.asarray(180 - (180 - np.asarray(angle_deg, float)) % 360)


def half_power_points_deg(angle_deg: Real, power: Real) -> tuple[float, float]:
    """Where the highest lobe has fallen to half, below and above its peak; NaN where the cut ends before that.

    Between two samples, the root of the fall in decibels is taken as a straight line. That is exact for a Gaussian
    beam, however coarse the steps.
    """
    middle_deg = float(angle_deg[power.argmax()])
    order = np.argsort(wrapped_deg(angle_deg - middle_deg))
    offset_deg, level = (
        wrapped_deg(angle_deg - middle_deg)[order],
        np.log(np.maximum(power[order], 1e-12 * power.max())),
    )
    top = int(level.argmax())
    if top in (0, len(level) - 1):
        return math.nan, math.nan
    parabola = np.polynomial.Polynomial.fit(offset_deg[top - 1 : top + 2], level[top - 1 : top + 2], 2)
    peak_deg = float(parabola.deriv().roots()[0]) if level[top] > level[top - 1] else 0.0
    fall = np.sqrt(np.maximum(parabola(peak_deg) - level, 0) / math.log(2))  # 1 at half power
    points = []
    for side, beyond in ((-1, np.flatnonzero(offset_deg < peak_deg)[::-1]), (1, np.flatnonzero(offset_deg > peak_deg))):
        falls, aside_deg = np.r_[0, fall[beyond]], np.r_[0, np.abs(offset_deg[beyond] - peak_deg)]
        at = int(np.argmax(falls >= 1))
        crossing_deg = np.interp(1, falls[at - 1 : at + 1], aside_deg[at - 1 : at + 1]) if at else math.nan
        points.append(middle_deg + peak_deg + side * float(crossing_deg))
    return points[0], points[1]


def half_power_width_deg(angle_deg: Real, power: Real) -> float:
    low_deg, high_deg = half_power_points_deg(angle_deg, power)
    return high_deg - low_deg
