"""A directional antenna on a turntable."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drivers.simulated.room.waves import Real

AIRY_FIRST_NULL = 3.8317  # the first zero of J1; the half-power point lies inside it


def unit_vector(azimuth_deg: float, elevation_deg: float) -> Real:
    """The azimuth runs from +x towards +y, and the elevation upwards."""
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    level = math.cos(elevation)
    return np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])


@dataclass(frozen=True)
class Horn:
    """A horn with the pattern of an evenly lit circular aperture of radius a.

    At the angle psi from the boresight, its field relative to an isotropic antenna is::

        ka * 2 J1(u) / u * ((1 + cos psi) + b (1 - cos psi)) / 2,    u = ka sin psi

    The first sidelobe is 18 to 19 dB down, and b sets the back lobe. As in a real horn, the beam narrows and the gain
    rises with frequency.

    Parameters
    ----------
    beamwidth_deg : float
        The half-power width at `at_hz`, in both planes.
    at_hz : float
    offset_m : float
        How far the phase centre is in front of the turntable's axes.
    back_lobe_db : float
        The gain straight backwards, relative to the peak.

    Examples
    --------
    >>> horn = Horn(beamwidth_deg=20.0, at_hz=28e9)
    >>> horn.gain_db(28e9, [0.0, 10.0, 180.0]).round(1).tolist()
    [19.3, 16.3, -10.7]
    """

    beamwidth_deg: float
    at_hz: float
    offset_m: float = 0.0
    back_lobe_db: float = -30.0

    def field(self, frequency_hz: Real, cosines: Real) -> Real:
        """The field's gain (F, K) towards K directions, given by the cosines of their angles from the boresight."""
        ka = self._ka * frequency_hz[:, None] / self.at_hz
        return np.asarray(ka * self._pattern(ka, cosines))

    def gain_db(self, frequency_hz: float, off_boresight_deg: Real | list[float] | float = 0.0) -> Real:
        """The gain in dBi at one frequency, at these angles from the boresight."""
        ka = self._ka * frequency_hz / self.at_hz
        return np.asarray(20 * np.log10(np.abs(ka * self._pattern(ka, np.cos(np.radians(off_boresight_deg))))))

    def _pattern(self, ka: Real | float, cosines: Real | float) -> Real:
        from scipy.special import j1

        u = ka * np.sqrt(np.maximum(1 - np.square(cosines), 1e-18))  # not 0, where J1(u) / u has only a limit
        obliquity = ((1 + cosines) + 10 ** (self.back_lobe_db / 20) * (1 - cosines)) / 2
        return np.asarray(2 * j1(u) / u * obliquity)

    @cached_property
    def _ka(self) -> float:
        """The aperture's circumference in wavelengths at `at_hz` that gives the beamwidth."""
        from scipy.optimize import brentq

        half = math.radians(self.beamwidth_deg / 2)
        widest = AIRY_FIRST_NULL / math.sin(half)
        return float(brentq(lambda ka: float(self._pattern(ka, math.cos(half))) ** 2 - 0.5, 1e-6, widest))
