"""An antenna that moves through a room model: its time-variant response, and Bello's scattering function."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from analysis.array.search.waves import LIGHT_M_PER_S
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.results import Summarised
from analysis.core.rows import Complex, Real
from analysis.core.table import Table
from analysis.models.catalogue import estimate_of, generator
from analysis.models.drawn import MOST_VALUES, Responses
from analysis.models.generating import Generator
from analysis.models.model_file import Model, load_model
from analysis.models.room.scene import Room
from analysis.pdp.transform import window_weights

SAMPLES_PER_WAVELENGTH = 4  # the shortest one; 2 is the least that tells approaching from receding
FEWEST_INSTANTS = 8  # the window over time needs some
MOST_INSTANTS = 1 << 16  # 600 m at 8 GHz, far beyond any measured area
DOPPLER_MARGIN = 1.25  # beyond the greatest shift, so that a path along the track shows its whole peak
DOPPLER_OVERSAMPLING = 4  # samples in a resolution cell: a peak then reads within 0.1 dB
DELAY_OVERSAMPLING = 3  # as for measured profiles


@dataclass(frozen=True, eq=False, repr=False)
class Scattering(Summarised):
    """Bello's scattering function: mean power over delay and Doppler shift.

    Attributes
    ----------
    delay_s : (T,) array
        On the recording's scale, at the middle of the track.
    doppler_hz : (V,) array
        At `carrier_hz`. It is positive for a path that the antenna moves towards.
    power : (V, T) array
        One path of gain g peaks at abs(g)^2.
    carrier_hz, greatest_doppler_hz : float
        The middle of the band, and the speed over its wavelength.
    """

    delay_s: Real
    doppler_hz: Real
    power: Real
    carrier_hz: float
    greatest_doppler_hz: float

    @property
    def doppler_spread_hz(self) -> float:
        """The RMS width of the Doppler spectrum, with the track's own resolution in it."""
        weight = self.power.sum(axis=1) / self.power.sum()
        return math.sqrt(weight @ (self.doppler_hz - weight @ self.doppler_hz) ** 2)

    def summary(self) -> Table:
        rows = [
            ("greatest shift", f"{self.greatest_doppler_hz:.4g} Hz"),
            ("RMS Doppler spread", f"{self.doppler_spread_hz:.3g} Hz"),
        ]
        shape = f"{len(self.doppler_hz)} shifts x {len(self.delay_s)} delays"
        return Table(f"Scattering function at {self.carrier_hz / 1e9:g} GHz, {shape}", rows)


@dataclass(frozen=True, eq=False, repr=False)
class MovingAntenna(Summarised):
    """A straight track through a room model. `moving_antenna` makes it, and has an example.

    Attributes
    ----------
    time_s : (M,) array
    position_m : (M, 2) array
    speed_m_per_s : float
    source : Generator
        Of the channels along the track. It gives transfer functions too, a row for each instant.
    """

    time_s: Real
    position_m: Real
    speed_m_per_s: float
    source: Generator

    def summary(self) -> Table:
        start, stop = (f"({x:.3g}, {y:.3g}) m" for x, y in self.position_m[[0, -1]])
        title = f"Antenna from {start} to {stop} at {self.speed_m_per_s:.3g} m/s, {len(self.time_s)} instants"
        return Table(title, warnings=self.source.warnings)

    def responses(self, seed: int = 0) -> Responses:
        """The time-variant impulse response h(t, delay), with a row for each of `time_s`."""
        return self.source.impulse_responses(1, seed)

    def scattering_function(
        self, band_hz: tuple[float, float] | None = None, count: int = 4, seed: int = 0
    ) -> Scattering:
        """The mean squared Fourier transform of h(t, delay) over time (Moorfeld 2002, section 2.3).

        A Doppler shift is proportional to frequency, so over a wide band a path would smear. Here each frequency's
        shifts are scaled to the band's middle. In a narrow band that changes nothing. Time and frequency have Hann
        windows.

        Parameters
        ----------
        band_hz : (start, stop), optional
            By default the model's whole band.
        count, seed : int
            How many diffuse fields to average, and their seed.

        Returns
        -------
        Scattering
        """
        start_hz, stop_hz = band_hz or self.source.band_hz
        if reason := self.source.shortfall(start_hz, stop_hz) or (start_hz >= stop_hz and "its start is not lower"):
            raise AnalysisError(f"the band {start_hz / 1e9:g} to {stop_hz / 1e9:g} GHz cannot be used: {reason}")
        if count < 1:
            raise AnalysisError("a scattering function needs one diffuse field or more")
        carrier_hz = (start_hz + stop_hz) / 2
        greatest_hz = self.speed_m_per_s * carrier_hz / LIGHT_M_PER_S
        shift_hz = 1 / (DOPPLER_OVERSAMPLING * self.time_s[-1])
        reach = math.ceil(DOPPLER_MARGIN * greatest_hz / shift_hz) + 2 * DOPPLER_OVERSAMPLING
        doppler_hz = np.arange(-reach, reach + 1) * shift_hz
        responses = self.source.impulse_responses(count, seed)
        points = math.ceil(np.ptp(responses.delay_s) * (stop_hz - start_hz)) + FEWEST_INSTANTS
        samples = DELAY_OVERSAMPLING * points
        if count * len(doppler_hz) * samples > MOST_VALUES:
            raise AnalysisError("this scattering function is too large; shorten the track, or narrow band_hz")
        frequency_hz, step_hz = np.linspace(start_hz, stop_hz, points, retstep=True)
        s21 = responses.transfer_functions(frequency_hz).reshape(count, len(self.time_s), points)
        shifted = self._over_doppler(s21, doppler_hz, frequency_hz / carrier_hz)
        shifted *= window_weights("hann", points) * np.exp(2j * np.pi * frequency_hz * responses.delay_s[0])
        power = sum(np.abs(fft.ifft(draw, samples, norm="forward")) ** 2 for draw in shifted) / count
        delay_s = responses.delay_s[0] + np.arange(samples) / (samples * step_hz)
        return Scattering(delay_s, doppler_hz, np.asarray(power), carrier_hz, greatest_hz)

    def _over_doppler(self, s21: Complex, doppler_hz: Real, scales: Real) -> Complex:
        """From (K, M, F) over time to (K, V, F) over these shifts, times each frequency's scale."""
        from scipy.signal import zoom_fft

        windowed = s21 * window_weights("hann", len(self.time_s))[:, None]
        shifted = np.empty((len(s21), len(doppler_hz), len(scales)), complex)
        for column, scale in enumerate(scales):
            ends_hz = doppler_hz[[0, -1]] * max(scale, 1e-9)
            spectrum = zoom_fft(windowed[..., column], ends_hz, len(doppler_hz), fs=1 / self.time_s[1], endpoint=True)
            from_middle = np.exp(1j * np.pi * doppler_hz * scale * self.time_s[-1])
            shifted[..., column] = spectrum * from_middle
        return shifted


@explains_types()
def moving_antenna(
    model: str | Path | Model,
    velocity_m_per_s: ArrayLike,
    duration_s: float,
    *,
    start_m: ArrayLike | None = None,
    rate_hz: float | None = None,
    region: str | None = None,
) -> MovingAntenna:
    """Move the grid's antenna in a straight line through a room model, while all else stands still.

    Each path gets the Doppler shift v cos(angle) / wavelength, where the angle is that between the velocity and the
    path's source. The diffuse field spreads evenly over all shifts up to v / wavelength.

    Parameters
    ----------
    model : str, Path or Model
        A room model that was fitted with coordinates, or its file.
    velocity_m_per_s : (vx, vy)
    duration_s : float
        Its reciprocal is the resolution in Doppler.
    start_m : (x, y), optional
        In the recording's coordinates. By default the track's middle is that of the measured area.
    rate_hz : float, optional
        Instants a second. By default there are four in the shortest wavelength.
    region : str, optional
        Use this region's paths and tail.

    Returns
    -------
    MovingAntenna

    Warns
    -----
    UserWarning
        If the track leads far outside the measured area.

    Examples
    --------
    >>> ahead = {"delay_ns": 20.0, "direction": (1.0, 0.0)}
    >>> area = {"centre_m": (0, 0), "outline_m": [(-1, 0), (1, 0)]}
    >>> model = Model(kind="room", parameters={"path_gain_db": -60, "diffuse_share": 0}, paths=[ahead], area=area)
    >>> scattering = moving_antenna(model, (1.5, 0.0), duration_s=0.4).scattering_function(count=1)
    >>> shift, delay = np.unravel_index(scattering.power.argmax(), scattering.power.shape)
    >>> round(scattering.doppler_hz[shift]), round(scattering.delay_s[delay] * 1e9)  # 1.5 m/s over 6 cm
    (25, 20)
    """
    model = model if isinstance(model, Model) else load_model(model)
    velocity = _pair("velocity_m_per_s", velocity_m_per_s)
    speed = float(np.hypot(*velocity))
    if not (speed > 0 and 0 < duration_s < math.inf):
        raise AnalysisError("a moving antenna needs a speed and a duration above zero")
    per_wavelength_hz = speed * model.band.stop_hz / LIGHT_M_PER_S
    if rate_hz is None:
        rate_hz = max(SAMPLES_PER_WAVELENGTH * per_wavelength_hz, FEWEST_INSTANTS / duration_s)
    if not rate_hz >= 2 * per_wavelength_hz:
        raise AnalysisError(
            f"at this speed, a rate under {2 * per_wavelength_hz:.4g} Hz would alias the Doppler shifts"
        )
    if not FEWEST_INSTANTS <= duration_s * rate_hz + 1 <= MOST_INSTANTS:
        raise AnalysisError(
            f"a track has {FEWEST_INSTANTS} to {MOST_INSTANTS} instants, not {duration_s * rate_hz:.0f}"
        )
    time_s = np.arange(round(duration_s * rate_hz) + 1) / rate_hz
    source = generator(model, region)
    if start_m is None:
        centre_m = Room.of_model(model, estimate_of(model, region)).centre_m if source.placed else 0.0
        start_m = centre_m - velocity * time_s[-1] / 2
    position_m = _pair("start_m", start_m) + np.outer(time_s, velocity)
    return MovingAntenna(time_s, position_m, speed, source.at(position_m))


def _pair(name: str, given: ArrayLike) -> Real:
    pair = np.asarray(given, float)
    if pair.shape != (2,) or not np.isfinite(pair).all():
        raise AnalysisError(f"{name} must be two finite numbers, along x and y")
    return pair
