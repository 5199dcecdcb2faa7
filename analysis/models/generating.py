"""One interface to every channel model."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from analysis.core.errors import AnalysisError
from analysis.core.results import Summarised
from analysis.core.rows import Complex
from analysis.core.sweeps import frequency_step
from analysis.core.table import Table
from analysis.diagnostics import ranked
from analysis.diagnostics.catalogue import models as entries
from analysis.models.drawn import Clusters, Request, Responses, Taps

SHORTEST_S = 4e-9  # two of the coarsest model's taps
OUT_OF_BAND_ENERGY = 0.05  # at each end of a waveform's spectrum: a pulse's skirts are no cause for a warning
FURTHEST_M = 1e7  # map coordinates stay under this
LINK_COORDINATES = ("z_m", "pol", "other_x_m", "other_y_m", "other_z_m", "other_pol")
UWB_HZ = (2e9, 10.6e9)  # for models that name no band: from the thesis' lowest frequency to the top of the FCC's mask


def log_distance(loss_db: float, exponent: float, sigma_db: float) -> Callable[[float], tuple[float, float]]:
    """A `Generator.path_loss` from the loss at 1 m, the exponent and the shadowing."""
    return lambda distance_m: (loss_db + 10 * exponent * math.log10(distance_m), sigma_db)


def _column(name: str, given: ArrayLike, count: int) -> Taps:
    """A coordinate of `Generator.at`, with a value for each place."""
    if name not in LINK_COORDINATES:
        raise AnalysisError(f"a channel's place has the coordinates {', '.join(LINK_COORDINATES)}, and no {name}")
    values = np.asarray(given)
    if values.shape not in ((), (count,)):
        raise AnalysisError(f"{name} needs one value, or one for each of the {count} places")
    if name.endswith("_m") and not (values.dtype.kind in "fiu" and (np.abs(values) < FURTHEST_M).all()):
        raise AnalysisError(f"{name} needs finite numbers, in metres")
    return np.broadcast_to(values, count)


@dataclass(frozen=True, repr=False)
class Generator(Summarised):
    """A source of random channels. The same seed and arguments give the same channels.

    `analysis.generator` makes one from a preset's name, a model file or a fitted model.

    Attributes
    ----------
    name, description : str
    band_hz : (start, stop)
        Where the model holds.
    draw : callable
        The model itself: it turns a request into `Responses`.
    widest_hz : float
        The widest band that its taps resolve.
    shares_room : bool
        Whether responses share one draw of the slow parameters by default. Otherwise each has its own.
    path_loss : callable, optional
        From a distance in metres to the mean loss and the shadowing's deviation, in dB.
    has_rooms : bool
        False if the model has no slow parameters for responses to share, apart from any shadowing.
    full_duration_s : float, optional
        A duration that holds the whole tail, for a model whose responses end earlier by default.
    warnings : tuple of str
        Those of the model's fit, and the diagnostics of drawing from it.
    placed : callable, optional
        The model's part of `at`.
    first_arrival_s : float
        Where the responses' zero delay lay in the fitted recording, if the model knows.
    draws_sites : bool
        Whether each room is a new site with a distance and a path loss of its own, which the model applies itself.
    distance_doubts : callable
        From a distance in metres to the reasons not to trust the model there.
    takes_distance : bool
        Whether the model places the antennas at a given distance itself.
    resized : callable, optional
        The model's part of `in_room`.
    clusters : callable, optional
        Gives the mean channel as clusters with directions, for a model that has them.

    Examples
    --------
    >>> import analysis
    >>> source = analysis.generator("room-iii")
    >>> source
    Generator room-iii, 2 to 8 GHz: Moorfeld 2002, r = +10 dB
    >>> source.impulse_responses(10, seed=1)
    Responses: 10 x 800 real taps, 0 to 49.94 ns in steps of 0.0625 ns
    >>> source.transfer_functions(np.linspace(3e9, 5e9, 501), 10).shape
    (10, 501)
    """

    name: str
    description: str
    band_hz: tuple[float, float]
    draw: Callable[[Request], Responses]
    widest_hz: float = math.inf
    shares_room: bool = False
    path_loss: Callable[[float], tuple[float, float]] | None = None
    has_rooms: bool = True
    full_duration_s: float | None = None
    warnings: tuple[str, ...] = ()
    placed: "Callable[..., Generator] | None" = None
    first_arrival_s: float = 0.0
    draws_sites: bool = False
    distance_doubts: Callable[[float], Iterable[str]] = lambda distance_m: ()
    takes_distance: bool = False
    resized: "Callable[[Any, Any], Generator] | None" = None
    clusters: Callable[[], Clusters] | None = None

    def summary(self) -> Table:
        low, high = self.band_hz
        title = f"Generator {self.name}, {low / 1e9:g} to {high / 1e9:g} GHz: {self.description}"
        return Table(title, warnings=self.warnings)

    def at(self, position_m: ArrayLike, **coords: ArrayLike) -> "Generator":
        """A generator of the channels at these places, for a box model, or a room model with coordinates.

        They are on the recording's delay and level scale. The paths are the same in every draw. The diffuse field is
        random, and continuous in space: with one seed, a place has one channel, whichever others are asked for.

        Parameters
        ----------
        position_m : (P, 2) array
            x and y in metres, in the recording's coordinates; for a box model, from the room's corner.
        coords : one value, or a (P,) array
            `other_x_m` and `other_y_m` move the second antenna, and `pol` and `other_pol` are "V" or "H", as far as
            these were measured. A box model takes the places, with `z_m` and `other_z_m`.

        Returns
        -------
        Generator
            Its `count` is the number of diffuse fields. Each gives P rows, in the order of the places.

        Warns
        -----
        UserWarning
            Of places far outside the measured area.
        """
        source = self.quietly_at(position_m, **coords)
        for warning in source.warnings[len(self.warnings) :]:
            warnings.warn(warning, stacklevel=2)
        return source

    def quietly_at(self, position_m: ArrayLike, **coords: ArrayLike) -> "Generator":
        """As `at`, for callers that show the result's `warnings` themselves."""
        if self.placed is None:
            raise AnalysisError(
                f"{self.name} knows no places: that takes `fit --kind room` on sweeps with coordinates, from a line "
                "or a grid; or `fit --kind box`"
            )
        places_m = np.atleast_2d(np.array(position_m, float))
        if places_m.shape[1:] != (2,) or not places_m.size or not (np.abs(places_m) < FURTHEST_M).all():
            raise AnalysisError("each place needs a finite x and y, in metres: the shape is (P, 2)")
        source = self.placed(places_m, **{name: _column(name, v, len(places_m)) for name, v in coords.items()})
        return replace(source, name=self.name, warnings=(*self.warnings, *source.warnings))

    def in_room(self, room_size_m: ArrayLike | None = None, antennas_at_m: ArrayLike | None = None) -> "Generator":
        """A box model's materials in a room of `room_size_m` (x, y, height), or with other `antennas_at_m` (2, 3).

        Places count from a corner of the floor. What is not given stays as it was.

        Examples
        --------
        >>> import analysis
        >>> box = analysis.generator(analysis.Model(kind="box", parameters={"wall_reflection_db": -7}))
        >>> drawn = box.in_room((6, 5, 3), [(1, 1, 1), (4, 1, 1)]).at([(1, 1)]).impulse_responses(1)
        >>> drawn.paths["delay_ns"][0, 0].round(1).item(), drawn.paths["other_azimuth_deg"][0, 0].item()
        (10.0, 180.0)
        """
        if self.resized is None:
            raise AnalysisError(f"{self.name} is no box model, so it takes no `room_size_m` or `antennas_at_m`")
        source = self.resized(room_size_m, antennas_at_m)
        of_model = (found for found in ranked(self.warnings) if found.code != entries.CORRIDOR.code)
        return replace(source, name=self.name, warnings=(*of_model, *source.warnings))

    def matrices(
        self,
        frequency_hz: ArrayLike,
        position_m: ArrayLike,
        other_position_m: ArrayLike,
        count: int = 1,
        seed: int = 0,
        *,
        pol: ArrayLike | None = None,
        other_pol: ArrayLike | None = None,
    ) -> Complex:
        """Draw H (count, R, T, F) at `frequency_hz` (F,), between arrays at `position_m` (R, 2) and
        `other_position_m` (T, 2). `pol` and `other_pol` are one label, or one for each element; `seed` is as ever."""
        first, second = (np.atleast_2d(np.array(places, float)) for places in (position_m, other_position_m))
        if second.shape[1:] != (2,):
            raise AnalysisError("each place needs a finite x and y, in metres: the shape is (P, 2)")
        row, column = np.divmod(np.arange(len(first) * len(second)), len(second))
        coords = {"other_x_m": second[column, 0], "other_y_m": second[column, 1]}
        for name, labels, places, at in (("pol", pol, first, row), ("other_pol", other_pol, second, column)):
            if labels is not None:
                coords[name] = _column(name, labels, len(places))[at]
        s21 = self.at(first[row], **coords).transfer_functions(frequency_hz, count, seed)
        return s21.reshape(count, len(first), len(second), -1)

    def shortfall(self, start_hz: float, stop_hz: float) -> str | None:
        """Why the model cannot cover this band; None if it can."""
        low, high = self.band_hz
        if start_hz < low * (1 - 1e-6) or stop_hz > high * (1 + 1e-6):
            return f"it holds for {low / 1e9:g} to {high / 1e9:g} GHz only"
        if stop_hz - start_hz > self.widest_hz * (1 + 1e-6):
            return f"its taps resolve only {self.widest_hz / 1e6:g} MHz of bandwidth"
        return None

    def impulse_responses(
        self,
        count: int,
        seed: int = 0,
        *,
        rooms: int | None = None,
        duration_s: float | None = None,
        distance_m: float | None = None,
        band_limited: bool = False,
        highest_hz: float = 0.0,
    ) -> Responses:
        """Draw `count` impulse responses.

        Parameters
        ----------
        count, seed : int
        rooms : int, optional
            How many draws of the slow parameters the responses share, in consecutive groups.
        duration_s : float, optional
            The latest delay. A model whose echoes end earlier gives shorter responses.
        distance_m : float, optional
            Applies the model's path loss and shadowing. Without it, a model across sites draws each site's distance
            from the measured range. A box model draws places so far apart.
        band_limited : bool
            Filters real responses to the model's band, and keeps their mean power.
        highest_hz : float
            Asks for samples fine enough to carry this frequency.

        Returns
        -------
        Responses

        Warns
        -----
        UserWarning
            Of a distance outside those that were measured.
        """
        rooms = (1 if self.shares_room else count) if rooms is None else rooms
        if not 1 <= rooms <= count:
            raise AnalysisError(f"{count} responses cannot come from {rooms} rooms; each room needs one or more")
        if duration_s is not None and not duration_s >= SHORTEST_S:
            raise AnalysisError(f"the duration must be {SHORTEST_S * 1e9:g} ns or more")
        if distance_m is not None:
            self._check_distance(distance_m)
        highest_hz = max(highest_hz, self.band_hz[1]) if band_limited else highest_hz
        request = Request(np.random.default_rng(seed), count, rooms, duration_s, highest_hz, distance_m)
        request.require_room_for(1)
        responses = self.draw(request)
        if duration_s is not None:
            responses = responses.until(duration_s)
        if distance_m is not None and self.path_loss:
            loss_db = request.rng.normal(*self.path_loss(distance_m), rooms)[request.room_of_response]
            responses = replace(responses, h=responses.h * 10 ** (-loss_db[:, None] / 20))
        return self._band_limited(responses) if band_limited else responses

    def transfer_functions(self, frequency_hz: ArrayLike, count: int, seed: int = 0, **options: Any) -> Complex:
        """Draw S21 (count, F) at evenly spaced frequencies (F,), in hertz, inside the model's band.

        `options` are those of `impulse_responses`.
        """
        return self.responses_for(frequency_hz, count, seed, **options).transfer_functions(frequency_hz)

    def responses_for(self, frequency_hz: ArrayLike, count: int, seed: int = 0, **options: Any) -> Responses:
        """The impulse responses behind `transfer_functions`."""
        axis = np.asarray(frequency_hz, float)
        frequency_step(axis)
        if reason := self.shortfall(axis[0], axis[-1]):
            raise AnalysisError(f"{self.name} cannot cover {axis[0] / 1e9:g} to {axis[-1] / 1e9:g} GHz: {reason}")
        Request(np.random.default_rng(), count, 1).require_room_for(len(axis))
        return self.impulse_responses(count, seed, highest_hz=axis[-1], **options)

    def transmit(
        self,
        waveform: ArrayLike,
        sample_rate_hz: float,
        count: int = 1,
        seed: int = 0,
        *,
        carrier_hz: float = 0.0,
        **options: Any,
    ) -> Taps:
        """Pass a waveform (S,) through `count` channels. Returns (count, S and the echoes), at the same rate.

        The waveform is real, or with `carrier_hz` a complex envelope. `options` are those of `impulse_responses`.
        """
        signal = np.asarray(waveform)
        if signal.ndim != 1 or not signal.any() or not sample_rate_hz > 0:
            raise AnalysisError("the waveform must be one row of samples, not all zero, at a rate above zero")
        if np.iscomplexobj(signal) and not carrier_hz:
            raise AnalysisError("a complex waveform is an envelope: give its carrier_hz")
        highest_hz = min(carrier_hz + sample_rate_hz / 2, self.band_hz[1])
        responses = self.impulse_responses(count, seed, highest_hz=highest_hz, **options)
        length = len(signal) + math.ceil(responses.delay_s[-1] * sample_rate_hz - 1e-6)
        padded = fft.next_fast_len(length + math.ceil(-responses.delay_s[0] * sample_rate_hz))
        if carrier_hz:
            frequency_hz = carrier_hz + fft.fftshift(fft.fftfreq(padded, 1 / sample_rate_hz))
            spectrum = fft.fftshift(fft.fft(signal, padded))
        else:
            frequency_hz, spectrum = fft.rfftfreq(padded, 1 / sample_rate_hz), fft.rfft(signal, padded)
        fraction = np.cumsum(np.abs(spectrum) ** 2) / np.sum(np.abs(spectrum) ** 2)
        occupied_hz = np.interp([OUT_OF_BAND_ENERGY, 1 - OUT_OF_BAND_ENERGY], fraction, frequency_hz)
        if reason := self.shortfall(*occupied_hz):
            warnings.warn(f"the waveform reaches beyond {self.name}: {reason}", stacklevel=2)
        received = responses.transfer_functions(frequency_hz) * spectrum
        output = fft.ifft(fft.ifftshift(received, axes=1)) if carrier_hz else fft.irfft(received, padded)
        return np.asarray(output[:, :length])

    def _check_distance(self, distance_m: float) -> None:
        if not (self.path_loss or self.draws_sites or self.takes_distance):
            raise AnalysisError(f"{self.name} has no path-loss model, so it takes no distance")
        if not 0 < distance_m < math.inf:
            raise AnalysisError("the distance must be above zero")
        for warning in self.distance_doubts(distance_m):
            if warning not in self.warnings:  # a caller that shows them itself has put it there
                warnings.warn(warning, stacklevel=3)

    def _band_limited(self, responses: Responses) -> Responses:
        """Filtered to the band and scaled back to the same mean power. An envelope already is."""
        if np.iscomplexobj(responses.h):
            return responses
        samples = responses.h.shape[1]
        padded = fft.next_fast_len(2 * samples, real=True)
        frequency_hz = fft.rfftfreq(padded, responses.step_s)
        passed = (frequency_hz >= self.band_hz[0]) & (frequency_hz <= self.band_hz[1])
        scale = math.sqrt(passed.mean())
        h = fft.irfft(fft.rfft(responses.h, padded) * passed, padded)[:, :samples] / scale
        return replace(responses, h=h, tap_gain=responses.tap_gain * scale)
