"""Channels from a room model: at random places of the measured area, or at given ones."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import fft

from analysis.array.search.waves import LIGHT_M_PER_S, superpose
from analysis.core.errors import AnalysisError
from analysis.core.sweeps import CHUNK_SAMPLES, Complex, Index, Real
from analysis.diagnostics.catalogue import models as entries
from analysis.models.drawn import Request, Responses
from analysis.models.generating import Generator
from analysis.models.room import area
from analysis.models.room.scene import Room, diffuse_power_at, pulse_at
from analysis.models.room.tail import SEEDS, field_at, white

# The taps cover more than the band, and fade out beyond it. So they ring briefly, and are exact within it.
OVERSAMPLING = 1.25
RINGING_TAPS = 40  # cutting that ringing off here changes the band's edges by 0.1 %
MOST_TAPS = 1 << 20  # the diffuse field of one such response takes over a gigabyte to draw
SLACK_WAVELENGTHS = 0.25  # the shortest one: this near a line, a place is as good as on it


def room_generator(room: Room) -> Generator:
    return Generator(
        "room",
        "fitted room model",
        room.band_hz,
        partial(_draw_from_area, room),
        has_rooms=room.scene.area is not None,
        placed=partial(_placed, room) if room.scene.area else None,
        first_arrival_s=room.first_arrival_s,
    )


def _placed(room: Room, position_m: Real) -> Generator:
    if not room.is_level:
        raise AnalysisError("this room model comes from positions that are not level, so it has no places in x and y")
    draw = partial(_draw_at, room, position_m)
    description = f"fitted room model at {len(position_m)} places"
    return Generator("room", description, room.band_hz, draw, has_rooms=False, warnings=_far(room, position_m))


def _far(room: Room, position_m: Real) -> tuple[str, ...]:
    slack_m = SLACK_WAVELENGTHS * LIGHT_M_PER_S / room.band_hz[1]
    far_m = area.far_outside(room.outline_m, position_m - room.centre_m, slack_m)
    if not far_m.any():
        return ()
    (x0, y0), (x1, y1) = np.sort(room.outline_m + room.centre_m, axis=0)[[0, -1]]
    shape, why = "area", "The paths' directions and ranges are too uncertain there, and other paths may arrive."
    if len(room.outline_m) == 2:
        shape, why = "line", "A line gives only each path's angle to itself, and that only near itself."
    extent, count = f"x {x0:.3g} to {x1:.3g} m, y {y0:.3g} to {y1:.3g} m", np.count_nonzero(far_m)
    return (entries.FAR_PLACES(count=count, total=len(far_m), shape=shape, extent=extent, far_m=far_m.max(), why=why),)


def _draw_from_area(room: Room, request: Request) -> Responses:
    """Delays count from each response's first arrival. The responses of one room share a diffuse field."""
    rng = request.rng
    request.require_room_for(2 * RINGING_TAPS)  # before anything is drawn
    offset_m = area.places_in(room.outline_m, rng.uniform(size=(request.count, 2)))
    zero_s = room.first_arrival_s + room.front_ns(offset_m) * 1e-9
    delay_s, gain = room.paths_at(offset_m)
    if not room.scene.area:
        gain = gain * np.exp(2j * np.pi * rng.uniform(size=gain.shape))
        delay_s = rng.normal(delay_s, [path.jitter_ns * 1e-9 for path in room.scene.paths])
    delay_s, gain = room.as_rays(delay_s, gain)
    taps = _Taps.spanning(room, offset_m, delay_s, zero_s, request)
    h = np.empty((request.count, taps.length), complex)
    is_shared = room.scene.area is not None and request.rooms < request.count
    group_of_row = request.room_of_response if is_shared else np.zeros(request.count)
    for group in np.split(np.arange(request.count), np.flatnonzero(np.diff(group_of_row)) + 1):
        seed = int(rng.integers(SEEDS))
        for rows in taps.chunks(group):
            field = taps.field(seed, offset_m[rows]) if is_shared else white(rng, len(rows), taps.period)
            spectrum = taps.paths(delay_s[rows] - zero_s[rows, None], gain[rows])
            h[rows] = taps.of(spectrum + taps.diffuse(field, offset_m[rows], zero_s[rows]))
    return taps.responses(h, offset_m + room.centre_m if room.is_level else None)


def _draw_at(room: Room, position_m: Real, request: Request) -> Responses:
    """On the recording's delay scale. Each of `count` diffuse fields is given at every place in turn."""
    offset_m, zero_s = position_m - room.centre_m, np.zeros(len(position_m))
    latest_s = room.first_arrival_s + room.front_ns(offset_m).max() * 1e-9
    if request.duration_s is not None and request.duration_s <= latest_s:
        raise AnalysisError(
            f"the duration ends before the first arrival, at {latest_s * 1e9:.3g} ns. At given places, delays are on "
            "the recording's scale, and do not count from the first arrival"
        )
    delay_s, gain = room.as_rays(*room.paths_at(offset_m))
    taps = _Taps.spanning(room, offset_m, delay_s, zero_s, replace(request, count=request.count * len(offset_m)))
    h = np.empty((request.count, len(offset_m), taps.length), complex)
    seeds = request.rng.integers(SEEDS, size=request.count)
    for rows in taps.chunks(np.arange(len(offset_m))):
        spectrum = taps.paths(delay_s[rows], gain[rows])
        for draw, seed in enumerate(seeds):
            diffuse = taps.diffuse(taps.field(seed, offset_m[rows]), offset_m[rows], zero_s[rows])
            h[draw, rows] = taps.of(spectrum + diffuse)
    return taps.responses(h.reshape(-1, taps.length), np.tile(position_m, (request.count, 1)))


@dataclass(frozen=True, eq=False)
class _Taps:
    """`length` taps from the tap `first` on, and the spectra (N, length) that make them up."""

    room: Room
    step_s: float
    first: int
    length: int

    @classmethod
    def spanning(cls, room: Room, offset_m: Real, path_delay_s: Real, zero_s: Real, request: Request) -> "_Taps":
        """Long enough for every path and the tail, where each place counts its delays from `zero_s`."""
        front_s = room.first_arrival_s + room.front_ns(offset_m) * 1e-9
        end_s = front_s + (room.tail.end_ns * 1e-9 if room.tail else 0.0)
        arrivals_s = np.column_stack([front_s, end_s, path_delay_s]) - zero_s[:, None]
        step_s = 1 / (OVERSAMPLING * (room.band_hz[1] - room.band_hz[0]))
        pulse_taps = len(room.scene.pulse) // 2  # K knots along frequency describe K / 2 cells to each side
        first = math.floor(arrivals_s.min() / step_s) - RINGING_TAPS
        length = math.ceil(arrivals_s.max() / step_s) + RINGING_TAPS + pulse_taps - first
        if length > MOST_TAPS:
            raise AnalysisError(
                f"this model's responses would last {length * step_s * 1e9:.3g} ns, and at its bandwidth the limit is "
                f"{MOST_TAPS * step_s * 1e9:.3g} ns. Check decay_ns and the paths' delay_ns, and any given places"
            )
        request.require_room_for(length)
        return cls(room, step_s, first, fft.next_fast_len(length))

    @property
    def carrier_hz(self) -> float:
        return sum(self.room.band_hz) / 2

    @cached_property
    def delay_s(self) -> Real:
        return (self.first + np.arange(self.length)) * self.step_s

    @cached_property
    def period(self) -> int:
        """In taps, after which the diffuse field repeats. It is the tail's length, whatever the places."""
        return (
            int(fft.next_fast_len(math.ceil(self.room.tail.end_ns * 1e-9 / self.step_s) + 1)) if self.room.tail else 1
        )

    def frequencies_hz(self, count: int) -> Real:
        return np.asarray(self.carrier_hz + fft.fftshift(fft.fftfreq(count, self.step_s)))

    def chunks(self, rows: Index) -> list[Index]:
        return np.array_split(rows, min(math.ceil(len(rows) * self.length / CHUNK_SAMPLES), len(rows)))

    def field(self, seed: int, offset_m: Real) -> Complex:
        return field_at(np.random.default_rng(seed), offset_m, self.frequencies_hz(self.period))

    def paths(self, delay_s: Real, gain: Complex) -> Complex:
        frequency_hz = self.frequencies_hz(self.length)
        from_first_tap = np.exp(2j * np.pi * (frequency_hz - self.carrier_hz) * self.delay_s[0])
        pulse = pulse_at(self.room.scene.pulse, self.room.band_hz, frequency_hz)
        return np.asarray(superpose(delay_s, gain, frequency_hz) * pulse * from_first_tap)

    def diffuse(self, field: Complex, offset_m: Real, zero_s: Real) -> Complex | float:
        """From the spectrum (N, period) of a white field, to that of the tail."""
        room = self.room
        if room.tail is None:
            return 0.0
        earlier = superpose(-zero_s[:, None], np.ones((len(zero_s), 1), complex), self.frequencies_hz(self.period))
        one_period = fft.ifft(fft.ifftshift(field * earlier, axes=1), norm="ortho")
        steady = one_period[:, (self.first + np.arange(self.length)) % self.period]
        delay_ns, step_ns = (self.delay_s + zero_s[:, None] - room.first_arrival_s) * 1e9, self.step_s * 1e9
        front_ns = room.front_ns(offset_m)
        power = room.tail.power(delay_ns, front_ns, step_ns) * (delay_ns - front_ns[:, None] <= room.tail.end_ns)
        tail = steady * np.sqrt(power * room.diffuse_gain * step_ns / room.tail_energy_ns)
        colour = diffuse_power_at(room.scene.diffuse_spectrum_db, room.band_hz, self.frequencies_hz(self.length))
        return np.asarray(fft.fftshift(fft.fft(tail), axes=1) * np.sqrt(colour))

    def of(self, spectrum: Complex) -> Complex:
        from_middle = np.abs(fft.fftshift(fft.fftfreq(self.length))) * 2 * OVERSAMPLING  # 1 at the band's edges
        fading = np.cos(np.pi / 2 * np.maximum(from_middle - 1, 0) / (OVERSAMPLING - 1)) ** 2
        return np.asarray(fft.ifft(fft.ifftshift(spectrum * fading, axes=1)))

    def responses(self, h: Complex, position_m: Real | None) -> Responses:
        return Responses(self.delay_s, h, self.carrier_hz, position_m=position_m)
