"""Channels from a room model: at random places of the measured area, or at given ones."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import fft

from analysis.array.search.waves import LIGHT_M_PER_S, superpose
from analysis.core.errors import AnalysisError
from analysis.core.rows import Complex, Index, Real
from analysis.core.sweeps import CHUNK_SAMPLES
from analysis.core.vocabulary import POLARISATIONS
from analysis.diagnostics.catalogue import models as entries
from analysis.models.drawn import ANGLES, Clusters, Request, Responses, Taps, with_tail
from analysis.models.generating import Generator
from analysis.models.room import area
from analysis.models.room.scene import Area, Room, diffuse_power_at, pulse_at
from analysis.models.room.tail import SEEDS, field_at, white

# The taps cover more than the band, and fade out beyond it. So they ring briefly, and are exact within it.
OVERSAMPLING = 1.25
RINGING_TAPS = 40  # cutting that ringing off here changes the band's edges by 0.1 %
MOST_TAPS = 1 << 20  # the diffuse field of one such response takes over a gigabyte to draw
OTHER_PLANE = ("other_x_m", "other_y_m")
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
        clusters=partial(_clusters, room),
    )


def _placed(room: Room, position_m: Real, **coords: Taps) -> Generator:
    scene, slack_m = room.scene, SLACK_WAVELENGTHS * LIGHT_M_PER_S / room.band_hz[1]
    if not (scene.area and scene.area.is_level):
        raise AnalysisError("this room model comes from positions that are not level, so it has no places in x and y")
    other = scene.other_area if scene.other_area and scene.other_area.is_level else None
    modelled = [*(OTHER_PLANE if other else ()), *(POLARISATIONS if scene.polarisations else ())]
    for name, values in coords.items():
        if name not in modelled and (np.ptp(values) > slack_m if name.endswith("_m") else len(set(values)) > 1):
            raise AnalysisError(f"these places differ in {name}, which this room model has not measured")
    offset_m, warnings = position_m - room.centre_m, _far(scene.area, position_m, slack_m)
    if other:
        given = zip(OTHER_PLANE, other.centre_m, strict=True)
        other_m = np.column_stack([np.broadcast_to(coords.get(name, m), len(position_m)) for name, m in given])
        offset_m = np.hstack([offset_m, other_m - other.centre_m])
        warnings += _far(other, other_m, slack_m)
    link = _link_numbers(scene.polarisations, coords, len(position_m))

    def draw(request: Request) -> Responses:
        return at_links(room, _rays(room, offset_m, *room.paths_at(offset_m), link), position_m, coords, request)

    description = f"fitted room model at {len(position_m)} places"
    return Generator("room", description, room.band_hz, draw, has_rooms=False, warnings=warnings)


def _link_numbers(measured: list[tuple[str, str]], coords: Mapping[str, Taps], count: int) -> Index:
    """Each place's pair of polarisations among the measured ones. By default it is the first that is co-polar."""
    if not measured:
        return np.zeros(count, np.intp)
    default = min(measured, key=lambda pair: pair[0] != pair[1])
    ends = (
        np.broadcast_to(coords.get(name, label), count).astype(str)
        for name, label in zip(POLARISATIONS, default, strict=True)
    )
    wanted = list(zip(*(end.tolist() for end in ends), strict=True))
    if unknown := sorted(set(wanted) - set(measured)):
        raise AnalysisError(f"the pairs of pol and other_pol that were measured are {measured}, and not {unknown[0]}")
    return np.array([measured.index(pair) for pair in wanted])


def _far(measured: Area, position_m: Real, slack_m: float) -> tuple[str, ...]:
    far_m = area.far_outside(measured.corners_m, position_m - measured.centre_m, slack_m)
    if not far_m.any():
        return ()
    (x0, y0), (x1, y1) = np.sort(measured.outline_m, axis=0)[[0, -1]]
    shape, why = "area", "The paths' directions and ranges are too uncertain there, and other paths may arrive."
    if len(measured.outline_m) == 2:
        shape, why = "line", "A line gives only each path's angle to itself, and that only near itself."
    extent, count = f"x {x0:.3g} to {x1:.3g} m, y {y0:.3g} to {y1:.3g} m", np.count_nonzero(far_m)
    return (entries.FAR_PLACES(count=count, total=len(far_m), shape=shape, extent=extent, far_m=far_m.max(), why=why),)


def _clusters(room: Room) -> Clusters:
    """Each path is one, and the tail is cut into more."""
    scene, folded = room.scene, []
    angles: dict[str, Real] = {}
    directions = [path.direction for path in scene.paths], [path.other_direction or (0, 0) for path in scene.paths]
    for names, measured, towards in zip(
        (ANGLES[:2], ANGLES[2:]), (scene.area, scene.other_area), directions, strict=True
    ):
        stated = [np.array([(path.model_extra or {}).get(name) for path in scene.paths], float) for name in names]
        found, ambiguous = _angles_deg(measured, np.reshape(towards, (-1, 2)), stated)
        angles |= dict(zip(names, found, strict=True))
        folded.append(names[ambiguous])
    power = room.path_gains * room.paths_gain / max(room.path_gains.sum(), 1e-300)
    delay_ns = np.array([wave.delay_s - room.first_arrival_s for wave in room.waves]) * 1e9
    distinct = Clusters(delay_ns, power, angles, room.cross_polar_ratio_db, tuple(folded))
    return with_tail(distinct, *room.tail.profile(), room.diffuse_gain) if room.tail else distinct


def _angles_deg(measured: Area | None, direction: Real, stated: list[Real]) -> tuple[list[Real], int]:
    """The paths' azimuths and elevations at one end, and which of the two cannot be told from its mirror image."""
    unknown, heading = np.full(len(direction), np.nan), direction @ [1, 1j]
    if measured is None or not measured.is_level:
        return stated, 0
    if len(measured.outline_m) > 2:
        return [np.degrees(np.angle(heading)), np.degrees(np.arccos(np.abs(heading).clip(0, 1)))], 1
    along = np.exp(1j * np.angle(np.subtract(measured.outline_m[-1], measured.outline_m[0]) @ [1, 1j]))
    return [np.degrees(np.angle(along * np.exp(1j * np.arccos((heading / along).real.clip(-1, 1))))), unknown], 0


@dataclass(frozen=True, eq=False)
class Rays:
    """The paths of N links: `delay_s` and `gain` (N, K), and the first arrival `front_s` (N,), on the room's scale.

    `offset_m` places the first antenna, and perhaps the second, in the diffuse field; see `field_at`. Links whose
    `channel` (N,) differs have independent fields, as polarisations do, of the relative power `diffuse_power` (N,).
    """

    delay_s: Real
    gain: Complex
    front_s: Real
    offset_m: Real
    channel: Index | int = 0
    diffuse_power: Real | float = 1.0


def _rays(room: Room, offset_m: Real, delay_s: Real, gain: Complex, link: Index) -> Rays:
    front_s = room.first_arrival_s + room.front_ns(offset_m) * 1e-9
    return Rays(
        *room.as_rays(delay_s, gain * room.link_gains[link]), front_s, offset_m, link, room.diffuse_link_power[link]
    )


def _draw_from_area(room: Room, request: Request) -> Responses:
    """Both antennas are anywhere in their areas, and the pairs of polarisations take turns."""
    rng, scene = request.rng, room.scene
    coords: dict[str, Taps] = {}
    request.require_room_for(2 * RINGING_TAPS)  # before anything is drawn
    offset_m = area.places_in(room.outline_m, rng.uniform(size=(request.count, 2)))
    if other := scene.other_area:
        offset_m = np.hstack([offset_m, area.places_in(other.corners_m, rng.uniform(size=(request.count, 2)))])
        coords |= dict(zip(OTHER_PLANE, (offset_m[:, 2:] + other.centre_m).T, strict=True)) if other.is_level else {}
    link = np.arange(request.count) % len(room.link_gains)
    if scene.polarisations:
        coords |= dict(zip(POLARISATIONS, np.array(scene.polarisations)[link].T, strict=True))
    delay_s, gain = room.paths_at(offset_m)
    if not scene.area:
        gain = gain * np.exp(2j * np.pi * rng.uniform(size=gain.shape))
        delay_s = rng.normal(delay_s, [path.jitter_ns * 1e-9 for path in scene.paths])
    is_shared = scene.area is not None and request.rooms < request.count
    drawn = from_first_arrivals(room, _rays(room, offset_m, delay_s, gain, link), request, is_shared)
    return replace(drawn, position_m=offset_m[:, :2] + room.centre_m if room.is_level else None, coords=coords)


def from_first_arrivals(room: Room, rays: Rays, request: Request, is_shared: bool) -> Responses:
    """A response for each link, with delays that count from its first arrival.

    If the diffuse field `is_shared`, each of the request's rooms has one. Otherwise each response has its own.
    """
    rng, zero_s = request.rng, rays.front_s
    taps = _Taps.spanning(room, rays, zero_s, request)
    h = np.empty((request.count, taps.length), complex)
    group_of_row = request.room_of_response if is_shared else np.zeros(request.count)
    for group in np.split(np.arange(request.count), np.flatnonzero(np.diff(group_of_row)) + 1):
        seed = int(rng.integers(SEEDS))
        for rows in taps.chunks(group):
            field = taps.field(seed, rays, rows) if is_shared else white(rng, len(rows), taps.period)
            spectrum = taps.paths(rays.delay_s[rows] - zero_s[rows, None], rays.gain[rows])
            h[rows] = taps.of(spectrum + taps.diffuse(field, rays, rows, zero_s[rows]))
    return Responses(taps.delay_s, h, taps.carrier_hz)


def at_links(room: Room, rays: Rays, position_m: Real, coords: Mapping[str, Taps], request: Request) -> Responses:
    """On the room's delay scale. Each of the request's diffuse fields is given at every link in turn."""
    links, zero_s = len(position_m), np.zeros(len(position_m))
    if request.duration_s is not None and request.duration_s <= rays.front_s.max():
        raise AnalysisError(
            f"the duration ends before the first arrival, at {rays.front_s.max() * 1e9:.3g} ns. At given places, "
            "delays are on the recording's scale, and do not count from the first arrival"
        )
    taps = _Taps.spanning(room, rays, zero_s, replace(request, count=request.count * links))
    h = np.empty((request.count, links, taps.length), complex)
    seeds = request.rng.integers(SEEDS, size=request.count)
    for rows in taps.chunks(np.arange(links)):
        spectrum = taps.paths(rays.delay_s[rows], rays.gain[rows])
        for draw, seed in enumerate(seeds):
            h[draw, rows] = taps.of(spectrum + taps.diffuse(taps.field(seed, rays, rows), rays, rows, zero_s[rows]))
    return Responses(
        taps.delay_s,
        h.reshape(-1, taps.length),
        taps.carrier_hz,
        position_m=np.tile(position_m, (request.count, 1)),
        coords={name: np.tile(values, request.count) for name, values in coords.items()},
    )


@dataclass(frozen=True, eq=False)
class _Taps:
    """`length` taps from the tap `first` on, and the spectra (N, length) that make them up."""

    room: Room
    step_s: float
    first: int
    length: int

    @classmethod
    def spanning(cls, room: Room, rays: Rays, zero_s: Real, request: Request) -> "_Taps":
        """Long enough for every path and the tail, where each link counts its delays from `zero_s`."""
        end_s = rays.front_s + (room.tail.end_ns * 1e-9 if room.tail else 0.0)
        arrivals_s = np.column_stack([rays.front_s, end_s, rays.delay_s]) - zero_s[:, None]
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

    def field(self, seed: int, rays: Rays, rows: Index) -> Complex:
        channel = np.broadcast_to(rays.channel, len(rays.front_s))[rows]
        field, frequency_hz = np.empty((len(rows), self.period), complex), self.frequencies_hz(self.period)
        for number in np.unique(channel):
            some = channel == number
            field[some] = field_at(np.random.default_rng(seed + number), rays.offset_m[rows[some]], frequency_hz)
        return field

    def paths(self, delay_s: Real, gain: Complex) -> Complex:
        frequency_hz = self.frequencies_hz(self.length)
        from_first_tap = np.exp(2j * np.pi * (frequency_hz - self.carrier_hz) * self.delay_s[0])
        pulse = pulse_at(self.room.scene.pulse, self.room.band_hz, frequency_hz)
        return np.asarray(superpose(delay_s, gain, frequency_hz) * pulse * from_first_tap)

    def diffuse(self, field: Complex, rays: Rays, rows: Index, zero_s: Real) -> Complex | float:
        """From the spectrum (N, period) of a white field, to that of the tail."""
        room = self.room
        if room.tail is None:
            return 0.0
        earlier = superpose(-zero_s[:, None], np.ones((len(zero_s), 1), complex), self.frequencies_hz(self.period))
        one_period = fft.ifft(fft.ifftshift(field * earlier, axes=1), norm="ortho")
        steady = one_period[:, (self.first + np.arange(self.length)) % self.period]
        delay_ns, step_ns = (self.delay_s + zero_s[:, None] - room.first_arrival_s) * 1e9, self.step_s * 1e9
        front_ns = (rays.front_s[rows] - room.first_arrival_s) * 1e9
        power = room.tail.power(delay_ns, front_ns, step_ns) * (delay_ns - front_ns[:, None] <= room.tail.end_ns)
        power *= np.broadcast_to(rays.diffuse_power, len(rays.front_s))[rows, None]
        tail = steady * np.sqrt(power * room.diffuse_gain * step_ns / room.tail_energy_ns)
        colour = diffuse_power_at(room.scene.diffuse_spectrum_db, room.band_hz, self.frequencies_hz(self.length))
        return np.asarray(fft.fftshift(fft.fft(tail), axes=1) * np.sqrt(colour))

    def of(self, spectrum: Complex) -> Complex:
        from_middle = np.abs(fft.fftshift(fft.fftfreq(self.length))) * 2 * OVERSAMPLING  # 1 at the band's edges
        fading = np.cos(np.pi / 2 * np.maximum(from_middle - 1, 0) / (OVERSAMPLING - 1)) ** 2
        return np.asarray(fft.ifft(fft.ifftshift(spectrum * fading, axes=1)))
