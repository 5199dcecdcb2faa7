"""Part of a band, and an uneven axis made even."""

import numpy as np

from acquire.errors import SounderError
from acquire.files import limits
from analysis.core.rows import Complex, Real
from analysis.diagnostics.catalogue.recording import RESAMPLED
from analysis.pdp.origin import NEGATIVE_FRACTION

RELIABLE_TURNS = 0.2  # a cubic spline follows a phase that turns up to this far between two points


def columns_within(frequency_hz: Real, band_hz: tuple[float, float], tolerance_hz: float) -> slice:
    first, last = np.searchsorted(frequency_hz, [band_hz[0] - tolerance_hz, band_hz[1] + tolerance_hz])
    outside = band_hz[0] < frequency_hz[0] - tolerance_hz or band_hz[1] > frequency_hz[-1] + tolerance_hz
    if outside or last - first < 2:
        raise SounderError(
            f"the band must lie within the measured {frequency_hz[0] / 1e9:.9g} to "
            f"{frequency_hz[-1] / 1e9:.9g} GHz, and hold two or more points"
        )
    return slice(first, last)


def even_axis(frequency_hz: Real) -> Real:
    """Over the same band, at the usual step."""
    points = round(np.ptp(frequency_hz) / np.median(np.diff(frequency_hz))) + 1 if len(frequency_hz) > 3 else 0
    if not 4 <= points <= limits.POINTS:
        raise SounderError(f"this axis cannot be resampled: it would have {points} points")
    return np.linspace(frequency_hz[0], frequency_hz[-1], points)


def resampled(frequency_hz: Real, s21: Complex, even_hz: Real) -> Complex:
    """A cubic spline, with each sweep's mean delay taken out so that its phase turns slowly."""
    from scipy.interpolate import CubicSpline

    if not np.isfinite(s21).all():
        raise SounderError("sweeps with non-finite values cannot be resampled")
    steps_hz = np.diff(frequency_hz)
    usual = np.argsort(np.abs(steps_hz - np.median(steps_hz)))[: max(len(steps_hz) // 4, 1)]
    turn = np.angle((s21[:, usual + 1] * s21[:, usual].conj()).sum(axis=1))
    share_of_range = (-turn / (2 * np.pi) + NEGATIVE_FRACTION) % 1 - NEGATIVE_FRACTION
    delay_s = share_of_range[:, None] / steps_hz[usual].mean()
    slow = CubicSpline(frequency_hz, s21 * np.exp(2j * np.pi * frequency_hz * delay_s), axis=1)
    return np.asarray(slow(even_hz) * np.exp(-2j * np.pi * even_hz * delay_s))


def resampling_warning(frequency_hz: Real) -> str:
    widest_hz = np.diff(frequency_hz).max()
    return RESAMPLED(step_mhz=widest_hz / 1e6, delay_ns=1e9 * RELIABLE_TURNS / widest_hz)
