"""A room for the tests of the paths. It shares no code with the simulator, or with what it tests."""

import itertools
from dataclasses import dataclass

import numpy as np

from analysis import Sweeps

C = 299_792_458.0


def grid(columns, rows, step_m=0.02):
    return step_m * np.array([(x, y) for y in range(rows) for x in range(columns)], float)


def circle(count, radius_m):
    turn = np.arange(count) * 2 * np.pi / count
    return radius_m * np.c_[np.cos(turn), np.sin(turn)]


def middle(position_m):
    return (position_m.min(axis=0) + position_m.max(axis=0)) / 2


def turned(degrees):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])


@dataclass(frozen=True)
class Truth:
    delay_ns: float
    azimuth_deg: float
    elevation_deg: float
    range_m: float
    power_db: float
    bounces: int


@dataclass(frozen=True)
class Box:
    """Walls at `low_m` and `high_m` from the grid's middle, before the whole room is turned by `turn_deg`."""

    source_m: tuple = (1.1, 2.9, 0.3)
    low_m: tuple = (-1.9, -1.4, -1.2)
    high_m: tuple = (3.4, 4.6, 1.7)
    turn_deg: float = 20.0
    bounces: int = 1
    reflection: float = -0.45
    diffuse_share: float = 0.15
    decay_s: float = 9e-9
    noise: float = 1e-3
    cable_s: float = 0.0
    ringing: tuple = ((0.35e-9, -0.3), (0.9e-9, 0.12j))
    tilt: float = -1.0
    directions: int = 150
    scatterers_m: tuple = ()

    def images(self):
        """Each source, with its number of bounces. Mirrors are applied one after another."""
        found = {tuple(self.source_m): 0}
        for count in range(1, self.bounces + 1):
            for source, axis, walls in itertools.product(list(found), range(3), (self.low_m, self.high_m)):
                image = list(source)
                image[axis] = round(2 * walls[axis] - source[axis], 9)
                found.setdefault(tuple(image), count)
        return [(turned(self.turn_deg) @ source, count) for source, count in found.items()]

    def walls(self):
        """Each wall's distance, and the azimuth of its normal."""
        facing = [(self.high_m[0], 0), (self.high_m[1], 90), (-self.low_m[0], 180), (-self.low_m[1], 270)]
        return [(distance_m, azimuth + self.turn_deg) for distance_m, azimuth in facing]

    def pulse(self, frequency_hz):
        ringing = 1 + sum(gain * np.exp(-2j * np.pi * frequency_hz * delay_s) for delay_s, gain in self.ringing)
        return (frequency_hz / frequency_hz.mean()) ** self.tilt * ringing

    def peak_s(self, frequency_hz):
        """Where the pulse peaks under a Hann window, which is what a first arrival measures."""
        delay_s = np.linspace(-0.3, 0.3, 121) / np.ptp(frequency_hz)
        windowed = self.pulse(frequency_hz) * np.hanning(len(frequency_hz))
        return delay_s[np.abs(np.exp(2j * np.pi * np.outer(delay_s, frequency_hz)) @ windowed).argmax()]

    def truths(self, frequency_hz):
        late_s = self.cable_s + self.peak_s(frequency_hz)
        pulse_power, truths = np.mean(np.abs(self.pulse(frequency_hz)) ** 2), []
        for (x, y, z), count in self.images():
            range_m = np.sqrt(x * x + y * y + z * z)
            angles = np.degrees([np.arctan2(y, x), abs(np.arcsin(z / range_m))])
            power_db = 10 * np.log10(pulse_power * self.reflection ** (2 * count) / range_m**2)
            truths.append(Truth((range_m / C + late_s) * 1e9, *angles, range_m, power_db, count))
        return sorted(truths, key=lambda truth: truth.delay_ns)

    def distinct(self, offset_m, frequency_hz, seen=1.0):
        """`seen` scales the direct path at each position."""
        s21 = 0
        for source, count in self.images():
            distance_m = np.linalg.norm(source - np.c_[offset_m, np.zeros(len(offset_m))], axis=1)
            gain = (self.reflection**count if count else seen) / distance_m
            s21 = s21 + gain[:, None] * np.exp(-2j * np.pi * np.outer(distance_m / C, frequency_hz))
        for point in self.scatterers_m:
            distance_m = np.linalg.norm(point - np.c_[offset_m, np.zeros(len(offset_m))], axis=1)
            feed_m = np.linalg.norm(np.subtract(point, self.images()[0][0]))
            gain = 0.2 / (feed_m * distance_m)
            s21 = s21 + gain[:, None] * np.exp(-2j * np.pi * np.outer((feed_m + distance_m) / C, frequency_hz))
        return s21

    def diffuse_waves(self, frequency_hz, rng):
        """Each plane wave's Gaussian tail over delay (T, D), and its direction (D, 3), of any length."""
        points, step_hz = len(frequency_hz), frequency_hz[1] - frequency_hz[0]
        power = np.exp(-np.arange(points) / (points * step_hz * self.decay_s))
        distinct = sum((self.reflection**count / np.linalg.norm(source)) ** 2 for source, count in self.images())
        power *= distinct * self.diffuse_share / (1 - self.diffuse_share) / power.sum() / self.directions
        rays = rng.standard_normal((points, self.directions, 2)).view(complex)[..., 0] * np.sqrt(power / 2)[:, None]
        return rays, rng.standard_normal((self.directions, 3))

    def diffuse(self, offset_m, frequency_hz, rng):
        points, step_hz = len(frequency_hz), frequency_hz[1] - frequency_hz[0]
        onset_s = np.linalg.norm(self.source_m) / C + 0.5e-9
        rays, towards = self.diffuse_waves(frequency_hz, rng)
        tails = np.fft.fft(rays, axis=0) * np.exp(-2j * np.pi * frequency_hz * onset_s)[:, None]
        lead_s = offset_m @ (towards[:, :2] / np.linalg.norm(towards, axis=1, keepdims=True)).T / C
        steering, step = (np.exp(2j * np.pi * hz * lead_s).astype(np.complex64) for hz in (frequency_hz[0], step_hz))
        s21 = np.empty((points, len(offset_m)), complex)
        for point, tail in enumerate(tails.astype(np.complex64)):
            s21[point] = steering @ tail
            steering *= step
        return s21.T

    def sweeps(self, position_m, frequency_hz, seed=0, *, error_m=0.0, seen=1.0, paths=True, **details):
        """`error_m` moves the antenna without the coordinates knowing."""
        rng, offset_m = np.random.default_rng(seed), position_m - middle(position_m) + error_m
        field = self.diffuse(offset_m, frequency_hz, rng)
        if paths:
            field = field + self.distinct(offset_m, frequency_hz, seen)
        s21 = field * self.pulse(frequency_hz) * np.exp(-2j * np.pi * frequency_hz * self.cable_s)
        s21 += self.noise * rng.standard_normal((*s21.shape, 2)).view(complex)[..., 0]
        return Sweeps(frequency_hz, s21, position_m, **details)


def degrees_apart(one, other):
    return abs((one - other + 180) % 360 - 180)


def resolvable(truths, position_m, frequency_hz):
    """Those that lie a resolution cell and a half from every other, in delay or in direction."""
    offset_m = position_m - middle(position_m)

    def lead_m(truth):
        azimuth, elevation = np.radians([truth.azimuth_deg, truth.elevation_deg])
        return offset_m @ [np.cos(azimuth), np.sin(azimuth)] * np.cos(elevation)

    def cells(one, other):
        beams = np.sqrt(12) * np.std(lead_m(one) - lead_m(other)) * frequency_hz.mean() / C
        return np.hypot((one.delay_ns - other.delay_ns) * 1e-9 * np.ptp(frequency_hz), beams)

    return [one for one in truths if all(other is one or cells(one, other) > 1.5 for other in truths)]


def matched(truths, paths, within_ns=0.1, within_deg=5.0):
    """Each truth's path or None, and the paths that are left over. The strongest truths choose first."""
    left, pairs = list(paths), {}
    for truth in sorted(truths, key=lambda truth: -truth.power_db):
        near = [
            path
            for path in left
            if abs(path.delay_ns - truth.delay_ns) < within_ns
            and (path.elevation_deg is None or degrees_apart(path.azimuth_deg, truth.azimuth_deg) < within_deg)
        ]
        pairs[truth] = min(near, key=lambda path: abs(path.delay_ns - truth.delay_ns), default=None)
        left = [path for path in left if path is not pairs[truth]]
    return pairs, left
