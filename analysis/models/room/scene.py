"""A room model's own keys in the model file, and the room that they describe."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import fft

from analysis.array.search.polarisation import polarisations
from analysis.array.search.waves import FLAT, Departure, Visibility, Wave, superpose
from analysis.core.rows import Complex, Real
from analysis.diagnostics import keys
from analysis.models.model_file import Estimate, Model, Parameter, Part
from analysis.models.room import area
from analysis.models.room.tail import Tail
from analysis.statistics.intervals import Interval

Moderate = Annotated[float, Field(ge=-1e12, le=1e12)]  # its square cannot overflow
Pair = tuple[Moderate, Moderate]
Decibels = Annotated[float, Field(ge=-1000, le=1000)]  # beyond that, powers overflow
LONGEST_NS = 1e6  # 300 km
Nanoseconds = Annotated[float, Field(ge=-LONGEST_NS, le=LONGEST_NS)]
POINTS_PER_BEAT = 2  # of the fastest beat between two paths along frequency, so that their mean power is right
GREATEST_K = 1e6  # for a lone path: the search for others ends less than 60 dB under it
MOST_POINTS = 20_000  # later echoes than these resolve add in power anyway
PARAMETERS = {
    "decay_ns": Parameter(
        "Decay time (diffuse tail, paths subtracted)", "ns", r"$\tau$", required=False, own_key="residual_decay_ns"
    ),
    "late_decay_ns": Parameter("Decay time after the knee", "ns", r"$\tau_2$", required=False),
    "knee_ns": Parameter("Knee", "ns", r"$t_\mathrm{k}$", required=False),
    "onset_ns": Parameter("Onset of the tail", "ns", r"$t_0$", required=False),
    "rise_ns": Parameter("Rise of the tail", "ns", r"$t_\mathrm{r}$", required=False),
    "cluster_share": Parameter("First cluster's fraction of the diffuse power", "", r"$s_\mathrm{c}$", required=False),
    "cluster_decay_ns": Parameter("First cluster's decay time", "ns", r"$\tau_\mathrm{c}$", required=False),
    "diffuse_share": Parameter("Diffuse fraction of the power", "", "$s$", rests_on=keys.GAIN),
    "k_factor_db": Parameter(
        "K-factor (strongest path over the rest)",
        "dB",
        "$K$",
        required=False,
        own_key="strongest_path_k_factor_db",
        rests_on=keys.GAIN,
    ),
    "path_gain_db": Parameter("Path gain", "dB", "$G$", rests_on=keys.GAIN),
}


class StoredVisibility(Part):
    axis: Pair
    knots_m: tuple[float, ...] = Field(min_length=1)
    levels: tuple[Annotated[float, Field(ge=0, le=1e6)], ...]
    across: "StoredVisibility | None" = None

    @model_validator(mode="after")
    def _matching(self) -> Self:
        if len(self.levels) != len(self.knots_m) or any(a > b for a, b in pairwise(self.knots_m)):
            raise ValueError("a visibility needs rising knots_m, and a level for each")
        return self

    def visibility(self) -> Visibility:
        return Visibility(self.axis, self.knots_m, self.levels, self.across.visibility() if self.across else None)


class StoredPath(Part):
    """A wave at the middle of the area. Its angles, range and intervals are stored too, but only for the reader."""

    delay_ns: Nanoseconds
    power_db: Decibels = 0.0
    phase_deg: float = 0.0
    direction: Pair = (0.0, 0.0)
    curvature_per_m: float = Field(default=0.0, ge=-1e-9, le=1e6)
    visibility: StoredVisibility | None = None
    taps: tuple[tuple[Nanoseconds, Moderate, Moderate], ...] = ()  # its own spectrum: (delay after it, re, im)
    jitter_ns: float = Field(
        default=0.0, ge=0, le=LONGEST_NS
    )  # without an area: the deviation of its delay between sweeps
    other_direction: Pair | None = None  # with the next two, the wave at the second antenna; see `Departure`
    other_curvature_per_m: float = Field(default=0.0, ge=-1e-9, le=1e6)
    coupling_per_m: tuple[Moderate, ...] = Field(default=(0.0,) * 4, min_length=4, max_length=4)
    link_gains: tuple[Pair, ...] = ()  # a factor (re, im) for each of the scene's `polarisations`
    intervals: dict[str, Interval | None] = Field(default_factory=dict)

    @classmethod
    def from_wave(cls, wave: Wave) -> Self:
        other = wave.departure or Departure()
        return cls(
            other_direction=other.direction if wave.departure else None,
            other_curvature_per_m=other.curvature_per_m,
            coupling_per_m=other.coupling_per_m,
            link_gains=tuple((gain.real, gain.imag) for gain in wave.link_gains),
            delay_ns=wave.delay_s * 1e9,
            power_db=20 * math.log10(abs(wave.gain)),
            phase_deg=math.degrees(cmath.phase(wave.gain)),
            direction=wave.direction,
            curvature_per_m=wave.curvature_per_m,
            visibility=StoredVisibility(**asdict(wave.visibility)) if wave.visibility else None,
            taps=tuple((s * 1e9, tap.real, tap.imag) for s, tap in wave.taps if wave.taps != FLAT),
        )

    def wave(self) -> Wave:
        gain = cmath.rect(10 ** (self.power_db / 20), math.radians(self.phase_deg))
        taps = tuple((ns * 1e-9, complex(real, imaginary)) for ns, real, imaginary in self.taps) or FLAT
        seen = self.visibility.visibility() if self.visibility else None
        other = self.other_direction and Departure(
            self.other_direction, self.other_curvature_per_m, self.coupling_per_m
        )
        link_gains = tuple(complex(*parts) for parts in self.link_gains)
        return Wave(self.delay_ns * 1e-9, gain, self.direction, self.curvature_per_m, seen, taps, other, link_gains)


class Area(Part):
    """In x and y if it `is_level`, and otherwise in the two coordinates of the positions' own plane."""

    centre_m: Pair
    outline_m: list[Pair] = Field(min_length=1)
    is_level: bool = True

    @model_validator(mode="after")
    def _centred(self) -> Self:
        if math.dist(self.centre_m, self.outline_m[0]) > 100 + 2 * np.ptp(self.outline_m, axis=0).max():
            raise ValueError("centre_m lies far outside outline_m")
        return self

    @property
    def corners_m(self) -> Real:
        """The outline as offsets from the middle."""
        return np.asarray(np.subtract(self.outline_m, self.centre_m))


class Scene(Part):
    """Without an `area` the paths have no directions, and no phases that two places share.

    The tail starts from the front of `first_arrival`, which by default is the earliest path. `other_area` is where
    the second antenna moved. `polarisations` lists the measured pairs of `pol` and `other_pol`, and
    `diffuse_link_db` the tail's relative power in each.
    """

    paths: list[StoredPath]
    first_arrival: StoredPath | None = None
    area: Area | None = None
    pulse: list[Pair] = Field(default=[(1.0, 0.0)], min_length=1)
    diffuse_spectrum_db: list[Decibels] = Field(default=[0.0], min_length=1)
    other_area: Area | None = None
    polarisations: list[tuple[str, str]] = Field(default=[], max_length=64)
    diffuse_link_db: list[Decibels] = Field(default=[])

    @model_validator(mode="after")
    def _matching(self) -> Self:
        if {len(self.diffuse_link_db), *(len(path.link_gains) for path in self.paths)} - {0, len(self.polarisations)}:
            raise ValueError("link_gains and diffuse_link_db need a value for each of the polarisations")
        if self.other_area and not self.area:
            raise ValueError("other_area needs an area too")
        return self


@dataclass(frozen=True, eq=False)
class Room:
    """A scene with its tail. Places are offsets (N, 2) from the area's middle, or (N, 4) with the second antenna's."""

    scene: Scene
    band_hz: Pair
    waves: tuple[Wave, ...]
    tail: Tail | None
    diffuse_gain: float = 0.0

    @classmethod
    def of_scene(cls, scene: Scene, band_hz: Pair, tail: Tail | None = None) -> Self:
        return cls(scene, band_hz, tuple(path.wave() for path in scene.paths), tail)

    @classmethod
    def of_model(cls, model: Model, estimate: Estimate) -> Self:
        """`path_gain_db` and `diffuse_share` set the levels, so that editing them has its effect."""
        values = estimate.parameters
        gain, fraction = 10 ** (values["path_gain_db"] / 10), values["diffuse_share"]
        scene, tail = Scene.model_validate(estimate.model_extra), Tail.from_parameters(values) if fraction else None
        room = cls.of_scene(scene, (model.band.start_hz, model.band.stop_hz), tail)
        scale = math.sqrt(gain * (1 - fraction) / room.paths_gain) if room.paths_gain else 0.0
        waves = tuple(replace(wave, gain=wave.gain * scale) for wave in room.waves)
        return replace(room, waves=waves, diffuse_gain=gain * fraction)

    @property
    def is_level(self) -> bool:
        return bool(self.scene.area and self.scene.area.is_level)

    @property
    def centre_m(self) -> Real:
        return np.array(self.scene.area.centre_m if self.scene.area else (0.0, 0.0))

    @property
    def outline_m(self) -> Real:
        return self.scene.area.corners_m if self.scene.area else np.zeros((1, 2))

    @cached_property
    def typical_m(self) -> Real:
        first_m, other = area.typical_places(self.outline_m), self.scene.other_area
        if other is None:
            return first_m
        unrelated = np.arange(len(first_m)) * 27 % len(first_m)
        return np.hstack([first_m, area.typical_places(other.corners_m)[unrelated]])

    @cached_property
    def link_gains(self) -> Complex:
        """Each path's factor (L, K) in each pair of polarisations. L is 1 or more."""
        count = max(len(self.scene.polarisations), 1)
        return np.array([wave.link_gains or [1] * count for wave in self.waves], complex).reshape(-1, count).T

    @cached_property
    def diffuse_link_power(self) -> Real:
        """The same (L,) of the tail's power. Its mean is 1."""
        power = 10 ** (np.array(self.scene.diffuse_link_db or [0.0] * len(self.link_gains)) / 10)
        return np.asarray(power / power.mean())

    @property
    def cross_polar_ratio_db(self) -> float | None:
        """Of all the power, if co-polar and cross-polar links were measured."""
        parts = polarisations(tuple(self.scene.polarisations))
        if not (parts and all(parts)):
            return None
        of_paths = np.abs(self.link_gains) ** 2 @ np.abs([wave.gain for wave in self.waves]) ** 2
        co, cross = (np.mean((of_paths + self.diffuse_gain * self.diffuse_link_power)[part]) for part in parts)
        return 10 * math.log10(max(co, 1e-300) / max(cross, co / GREATEST_K, 1e-300))

    @cached_property
    def _front(self) -> Wave:
        paths = [self.scene.first_arrival] if self.scene.first_arrival else self.scene.paths
        return min((path.wave() for path in paths), key=lambda wave: wave.delay_s, default=Wave(0.0, 1.0))

    @property
    def first_arrival_s(self) -> float:
        """At the middle. The tail's delays count from here."""
        return self._front.delay_s

    def front_ns(self, offset_m: Real) -> Real:
        """How much later than the middle each place has its first arrival."""
        return (self._front.front(offset_m)[0] - self.first_arrival_s) * 1e9

    def paths_at(self, offset_m: Real) -> tuple[Real, Complex]:
        """Each path's delay and gain (N, K)."""
        delay_s, gain = np.zeros((2, len(offset_m), len(self.waves)), complex)
        for column, wave in enumerate(self.waves):
            delay_s[:, column], gain[:, column] = wave.at(offset_m)
        return delay_s.real, gain

    def as_rays(self, delay_s: Real, gain: Complex) -> tuple[Real, Complex]:
        """From a column for each path to one for each tap of its spectrum."""
        path = [number for number, wave in enumerate(self.waves) for _ in wave.taps]
        lag_s, tap = np.array([tap for wave in self.waves for tap in wave.taps], complex).reshape(-1, 2).T
        return delay_s[:, path] + lag_s.real, gain[:, path] * tap

    @cached_property
    def path_gains(self) -> Real:
        """Each path's mean power (K,) over the area."""
        of_places, of_links = (
            np.mean(np.abs(g) ** 2, axis=0) for g in (self.paths_at(self.typical_m)[1], self.link_gains)
        )
        return np.asarray(of_places * of_links)

    @cached_property
    def paths_gain(self) -> float:
        """The mean power of all paths together. With fixed phases, two that overlap do not add in power."""
        if not (self.scene.area and self.waves):
            return float(self.path_gains.sum())
        beats = np.ptp([wave.delay_s for wave in self.waves]) * (self.band_hz[1] - self.band_hz[0])
        points = min(round(POINTS_PER_BEAT * beats), MOST_POINTS) + 2 * len(self.scene.pulse) + 64
        frequency_hz = np.linspace(*self.band_hz, points)
        pulse, (delay_s, gain) = pulse_at(self.scene.pulse, self.band_hz, frequency_hz), self.paths_at(self.typical_m)
        links = (superpose(*self.as_rays(delay_s, gain * factor), frequency_hz) for factor in self.link_gains)
        return float(np.mean([np.mean(np.abs(s21 * pulse) ** 2) for s21 in links]))

    @property
    def tail_peak(self) -> float:
        """About the power in the tail's strongest cell of 1 / bandwidth. A weaker path hides in it."""
        cell_ns = 1e9 / (self.band_hz[1] - self.band_hz[0])
        return self.diffuse_gain * -math.expm1(-cell_ns / self.tail_energy_ns) if self.tail else 0.0

    @property
    def k_factor_db(self) -> float:
        """The strongest path, or the tail's peak if that is stronger, over all the rest."""
        strongest = float(self.path_gains.max(initial=self.tail_peak))
        rest = float(self.path_gains.sum()) + self.diffuse_gain - strongest
        return 10 * math.log10(max(strongest, 1e-300) / max(rest, strongest / GREATEST_K, 1e-300))

    @cached_property
    def tail_energy_ns(self) -> float:
        return self.tail.energy(self.front_ns(self.typical_m)) if self.tail else 0.0


PULSE_KNOTS = (2, 5, 9, 17, 33, 65, 129, 257)
PULSE_ERROR = 1e-4  # of its energy: far under what the paths leave unexplained
MOST_BANDS = 16  # an antenna's gain changes no faster than this, apart from its ringing
CELLS_PER_BAND = 100  # independent values, which give a band's power within 0.5 dB


def pulse_knots(frequency_hz: Real, pulse: Complex) -> list[tuple[float, float]]:
    """The fewest evenly spaced values (re, im) through which a spline gives the pulse back."""
    band_hz, exact = (frequency_hz[0], frequency_hz[-1]), np.c_[pulse.real, pulse.imag]
    for count in PULSE_KNOTS:
        knots = [
            (round(z.real, 6), round(z.imag, 6))
            for z in pulse_at(exact, band_hz, np.linspace(*band_hz, count)).tolist()
        ]
        if np.mean(np.abs(pulse_at(knots, band_hz, frequency_hz) - pulse) ** 2) < PULSE_ERROR:
            break
    return knots


def pulse_at(knots: Sequence[tuple[float, float]] | Real, band_hz: tuple[float, float], frequency_hz: Real) -> Complex:
    """Beyond the band it keeps its last value."""
    from scipy.interpolate import make_interp_spline  # slow to import, and not needed to read a model

    values = np.array(knots) @ [1, 1j]
    if len(values) == 1:
        return np.full(len(frequency_hz), values[0])
    spline = make_interp_spline(np.linspace(*band_hz, len(values)), values, k=min(len(values) - 1, 3))
    return np.asarray(spline(np.clip(frequency_hz, *band_hz)))


def diffuse_spectrum_db(s21: Complex, gate: Real, cells: float) -> list[float]:
    """The mean power in equal parts of the band, of what `gate` (F,) keeps of these sweeps' plain responses.

    `cells` is about how many independent values that leaves.
    """
    power = np.mean(np.abs(fft.fft(fft.ifft(s21) * gate)) ** 2, axis=0)
    bands = int(np.clip(cells / CELLS_PER_BAND, 1, min(MOST_BANDS, len(power) // 4)))
    means = np.array([part.mean() for part in np.array_split(power, bands)]) / power.mean()
    return [round(float(level), 2) for level in 10 * np.log10(np.maximum(means, 1e-30))]


def diffuse_power_at(spectrum_db: Sequence[float], band_hz: tuple[float, float], frequency_hz: Real) -> Real:
    """Straight in decibels between the parts' middles, with a mean of 1 over the band."""
    if len(spectrum_db) == 1:
        return np.ones(len(frequency_hz))
    # The outer two lines go on to the band's edges.
    first, last = (1.5 * spectrum_db[end] - 0.5 * spectrum_db[inner] for end, inner in ((0, 1), (-1, -2)))
    knots_hz = np.r_[band_hz[0], np.linspace(*band_hz, 2 * len(spectrum_db) + 1)[1::2], band_hz[1]]
    levels_db = [first, *spectrum_db, last]
    mean = np.mean(10 ** (np.interp(np.linspace(*band_hz, 513), knots_hz, levels_db) / 10))
    return np.asarray(10 ** (np.interp(frequency_hz, knots_hz, levels_db) / 10) / mean)
