"""The half-power width of a cut through a beam."""

import math

import numpy as np

from analysis.beam import wrapped_deg
from analysis.sweeps import Real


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
