"""From a direction in the array's plane, and its error ellipse, to angles of arrival with their intervals."""

import math

import numpy as np

from analysis.array.search.aperture import UP, Aperture
from analysis.core.sweeps import Real
from analysis.statistics.intervals import Interval, interval

Angles = tuple[dict[str, float], dict[str, Interval]]


def angles_of(direction: Real, covariance: Real, aperture: Aperture) -> Angles:
    """The values and the intervals, by key. The covariance (2, 2) is scaled to the intervals' half-widths."""
    return (_angles_to_line if aperture.geometry == "line" else _angles_in_room)(direction, covariance, aperture)


def _angles_to_line(direction: Real, covariance: Real, aperture: Aperture) -> Angles:
    """The angle to the line. Noise may push a measured cosine past 1; the interval then starts from 1."""
    (axis,) = aperture.axes
    cosine, half_width = np.clip(axis @ direction, -1, 1), math.sqrt(axis @ covariance @ axis)
    angle, low, high = np.degrees(np.arccos(np.clip(cosine + np.array([0, 1, -1]) * half_width, -1, 1))).tolist()
    values, intervals = {"azimuth_deg": angle}, {"azimuth_deg": interval(low, high)}
    if not aperture.is_level and np.allclose(aperture.line_direction, UP, atol=1e-3):
        values["elevation_deg"], intervals["elevation_deg"] = 90 - angle, interval(90 - high, 90 - low)
    return values, intervals


def _angles_in_room(direction: Real, covariance: Real, aperture: Aperture) -> Angles:
    """The azimuth and the elevation, with their extremes on the direction's error ellipse."""
    direction = direction / max(float(np.linalg.norm(direction)), 1.0)
    variances, axes = np.linalg.eigh(covariance)
    half_axes, turn = np.sqrt(np.maximum(variances, 1e-30)), np.linspace(0, 2 * np.pi, 180, endpoint=False)
    ellipse = direction + np.c_[np.cos(turn), np.sin(turn)] * half_axes @ axes.T
    azimuth, elevation = aperture.angles_deg(np.vstack([direction, ellipse]))
    azimuth = azimuth[0] + (azimuth - azimuth[0] + 180) % 360 - 180
    values = {"azimuth_deg": float(azimuth[0]), "elevation_deg": float(elevation[0])}
    intervals: dict[str, Interval] = {"azimuth_deg": ends(azimuth), "elevation_deg": ends(elevation)}
    zenith = aperture.frame[:2] @ UP
    if aperture.frame[2, 2] and np.linalg.norm((zenith - direction) @ axes / half_axes) <= 1:
        intervals = {
            "azimuth_deg": ends(azimuth[0] + np.array([-180, 180])),
            "elevation_deg": ends(np.append(elevation, 90)),
        }
    return values, intervals


def ends(values: Real) -> tuple[float, float]:
    return float(values.min()), float(values.max())
