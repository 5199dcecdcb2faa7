"""A horn turned among known paths. It shares no code with the analysis, and is the truth for its tests."""

import json
from dataclasses import dataclass

import numpy as np
from scipy import special

from analysis import Sweeps

LIGHT = 299_792_458.0
DECAY_NS = 12.0
BAND = np.linspace(26e9, 30e9, 601)


def gaussian(widths):
    return 2.0 ** (-2 * widths**2)


def rectangular(widths):
    """An evenly lit aperture: sidelobes of -13 dB."""
    return np.sinc(0.8859 * widths)


def circular(widths):
    """An evenly lit disc: sidelobes of -18 dB."""
    x = 3.2327 * np.maximum(np.abs(widths), 1e-9)
    return 2 * special.j1(x) / x


def tapered(widths):
    """An aperture lit by a cosine: sidelobes of -23 dB."""
    x = 1.189 * widths + 1e-9
    return np.cos(np.pi * x) / (1 - 4 * x**2)


SHAPES = (gaussian, rectangular, circular, tapered)


def unit(azimuth_deg, elevation_deg):
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)


@dataclass(frozen=True)
class Horn:
    """Round about its axis, with a peak gain of 1. With `narrows`, the width falls as 1 / f."""

    width_deg: float = 20.0
    shape: object = gaussian
    floor_db: float = -35.0
    back_db: float = -np.inf
    offset_m: float = 0.0
    narrows: bool = False

    def response(self, pointing, arrival, frequency_hz):
        """The voltage (N, F) for unit vectors: where it points (N, 3), and where one wave comes from (3,)."""
        cosine = np.clip(pointing @ arrival, -1, 1)[:, None]
        off_deg = np.degrees(np.arccos(cosine))
        width_deg = self.width_deg * (frequency_hz.mean() / frequency_hz if self.narrows else 1.0)
        front = self.shape(off_deg / width_deg)
        rest = 10 ** (self.floor_db / 10) + 10 ** (self.back_db / 10) * gaussian((180 - off_deg) / 40) ** 2
        size = front * np.sqrt(1 - rest) + 1j * np.sqrt(rest)
        return size * np.exp(2j * np.pi * frequency_hz * self.offset_m * cosine / LIGHT)


@dataclass(frozen=True)
class Rays:
    """Distinct paths, and a diffuse tail with the power `tail` that starts with them and comes from all azimuths."""

    delay_ns: np.ndarray
    azimuth_deg: np.ndarray
    power_db: np.ndarray
    elevation_deg: np.ndarray = None
    other_azimuth_deg: np.ndarray = None
    tail: float = 0.0

    def __post_init__(self):
        for name in ("delay_ns", "azimuth_deg", "power_db", "elevation_deg", "other_azimuth_deg"):
            given = getattr(self, name)
            object.__setattr__(self, name, np.zeros(len(self.delay_ns)) if given is None else np.array(given, float))

    @property
    def power(self):
        return 10 ** (self.power_db / 10)

    def phases(self, seed):
        return np.exp(2j * np.pi * np.random.default_rng([seed, 1]).random(len(self.delay_ns)))

    def isotropic(self, frequency_hz, seed):
        """What an antenna with the gain 1 in all directions measures of the distinct paths."""
        waves = np.exp(-2e-9j * np.pi * np.outer(self.delay_ns, frequency_hz))
        return Sweeps(frequency_hz, (np.sqrt(self.power) * self.phases(seed) @ waves)[None])

    def gain_db(self):
        return 10 * np.log10(self.power.sum() + self.tail)

    def azimuth_spread_deg(self, name="azimuth_deg"):
        length = abs(self.power @ np.exp(1j * np.radians(getattr(self, name)))) / (self.power.sum() + self.tail)
        return np.degrees(np.sqrt(-2 * np.log(length)))

    def delay_spread_ns(self, frequency_hz=BAND, threshold_db=25.0):
        """Of the rays' powers, each smeared by the Hann window, over a threshold."""
        cell_ns = 1e9 / np.ptp(frequency_hz)
        delay_ns = np.arange(self.delay_ns.min() - 3 * cell_ns, self.delay_ns.max() + 5 * DECAY_NS, cell_ns / 4)
        cells = (delay_ns[:, None] - self.delay_ns) / cell_ns + 1e-9
        profile = (np.sinc(cells) / (1 - cells**2)) ** 2 @ self.power
        after_ns = delay_ns - self.delay_ns.min()
        profile += (after_ns > 0) * self.tail * 1.5 * cell_ns / DECAY_NS * np.exp(-after_ns / DECAY_NS)
        profile *= profile > profile.max() * 10 ** (-threshold_db / 10)
        return np.sqrt(np.cov(delay_ns, aweights=profile, ddof=0))

    def resolvable(self, width_deg, frequency_hz=BAND, depth_db=20.0):
        """The paths within this depth that stand 20 dB over all others within 2 delay cells and 2 beamwidths."""
        vectors = unit(self.azimuth_deg, self.elevation_deg)
        chosen = []
        for k in np.flatnonzero(self.power_db > self.power_db.max() - depth_db):
            near = np.abs(self.delay_ns - self.delay_ns[k]) < 2e9 / np.ptp(frequency_hz)
            near &= vectors @ vectors[k] > np.cos(np.radians(min(2 * width_deg, 180)))
            if self.power[near].sum() < 1.01 * self.power[k]:
                chosen.append(k)
        return chosen


def random_room(seed, echoes=12, diffuse_share=0.1):
    """A direct path, echoes down to -20 dB, and a diffuse tail."""
    rng = np.random.default_rng([seed, 0])
    delay_ns = np.r_[12.0, rng.uniform(13, 60, echoes)] + rng.random()
    power_db = np.r_[0.0, rng.uniform(-20, -3, echoes)] - 70
    tail = np.sum(10 ** (power_db / 10)) * diffuse_share / (1 - diffuse_share)
    return Rays(delay_ns, rng.uniform(-180, 180, echoes + 1), power_db, tail=tail)


def traced_room(path, flat=True):
    """A ray tracer's paths within 40 dB. `flat` lays them on the horizon, where an azimuth scan sees them all."""
    rows = json.loads(path.read_text())["paths"]
    rows = [row for row in rows if row["power_db"] > max(other["power_db"] for other in rows) - 40]
    columns = [[row[name] for row in rows] for name in ("delay_ns", "azimuth_deg", "power_db", "elevation_deg")]
    return Rays(*columns[: 3 if flat else 4])


def scan(
    rays,
    horn,
    azimuth_deg,
    elevation_deg=None,
    other_azimuth_deg=None,
    *,
    frequency_hz=BAND,
    snr_db=25.0,
    seed=0,
    other_horn=None,
    **fields,
):
    """A sweep for each entry of the angles, each with a phase of its own. The noise is `snr_db` under the best ray."""
    angles = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "other_azimuth_deg": other_azimuth_deg}
    coords = {name: np.ravel(values).astype(float) for name, values in angles.items() if values is not None}
    pointing = unit(coords["azimuth_deg"], coords.get("elevation_deg", 0.0))
    s21 = np.zeros((len(pointing), len(frequency_hz)), complex)
    for k, gain in enumerate(np.sqrt(rays.power) * rays.phases(seed)):
        wave = gain * np.exp(-2e-9j * np.pi * frequency_hz * rays.delay_ns[k])
        wave = wave * horn.response(pointing, unit(rays.azimuth_deg[k], rays.elevation_deg[k]), frequency_hz)
        if other_azimuth_deg is not None:
            other = unit(coords["other_azimuth_deg"], 0.0), unit(rays.other_azimuth_deg[k], 0.0)
            wave = wave * (other_horn or horn).response(*other, frequency_hz)
        s21 += wave
    rng = np.random.default_rng([seed, 2])
    if rays.tail:
        sources = unit(circle(horn.width_deg / 2), 0.0)
        after_ns = np.fft.fftfreq(len(frequency_hz), frequency_hz[1] - frequency_hz[0]) * 1e9
        taps = np.where(after_ns >= 0, np.exp(-np.abs(after_ns) / DECAY_NS), 0.0)
        taps = np.sqrt(taps / taps.sum() * rays.tail / len(sources) / 2)
        for source in sources:
            wave = np.fft.fft(taps * (rng.standard_normal(len(taps)) + 1j * rng.standard_normal(len(taps))))
            onset = np.exp(-2e-9j * np.pi * frequency_hz * rays.delay_ns.min())
            s21 += wave * onset * horn.response(pointing, source, frequency_hz)
    s21 *= np.exp(2j * np.pi * rng.random((len(s21), 1)))
    deviation = np.sqrt(rays.power.max() * 10 ** (-snr_db / 10) / 2)
    s21 += deviation * (rng.standard_normal(s21.shape) + 1j * rng.standard_normal(s21.shape))
    return Sweeps(frequency_hz, s21, coords=coords, **fields)


def circle(step_deg):
    """The even steps round a full circle that are nearest to this one, and no wider."""
    return np.linspace(0, 360, int(np.ceil(360 / step_deg - 1e-9)), endpoint=False)


def apart_deg(first, second):
    return np.abs((np.subtract(first, second) + 180) % 360 - 180)


def without_fading(rays, width_deg, frequency_hz=BAND):
    """Rays that no scan tells apart add by their phases, not by their powers. Here each such group is one ray."""
    power, order = rays.power.copy(), np.argsort(-rays.power)
    for k in order:
        near = np.abs(rays.delay_ns - rays.delay_ns[k]) < 1e9 / np.ptp(frequency_hz)
        near &= apart_deg(rays.azimuth_deg, rays.azimuth_deg[k]) < 1.5 * width_deg
        if power[k]:
            total = power[near].sum()
            power[near], power[k] = 0, total
    return Rays(rays.delay_ns[power > 0], rays.azimuth_deg[power > 0], 10 * np.log10(power[power > 0]), tail=rays.tail)
