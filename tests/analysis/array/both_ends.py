"""Rooms with an array at each end: mirror images that share no code with the search, and traced rays."""

import json
from dataclasses import dataclass

import numpy as np

from analysis import Sweeps
from tests.analysis.array.room import C, degrees_apart, middle

CELL_NS, BEAM = 0.17, 0.52  # of 2-8 GHz on 4 x 4 places at 3 cm
COORDS = ("other_x_m", "other_y_m", "pol", "other_pol")


def load(path):
    arrays = np.load(path)
    return Sweeps(arrays["frequency_hz"], arrays["s21"], arrays["position_m"], coords={k: arrays[k] for k in COORDS})


@dataclass(frozen=True)
class Match:
    """A ray is resolvable if no other within 10 dB of it lies nearer than a cell and a half."""

    ray: dict
    is_resolvable: bool
    path: object

    @property
    def error_deg(self):
        keys = ("azimuth_deg", "other_azimuth_deg")
        return max(degrees_apart(getattr(self.path, key), self.ray[key]) for key in keys) if self.path else np.inf

    @property
    def cross_polar_ratio_db(self):
        (vv, vh), (hv, hh) = self.ray["powers"]
        return 10 * np.log10((vv + hh) / max(vh + hv, 1e-10 * (vv + hh)))


def matches(scene_file, found, depth_db=20, power=np.mean):
    """`power` gives a ray's from its matrix of polarisations."""
    rays = json.loads(scene_file.read_text())["paths"]
    delay_ns, power_db = np.array([(r["delay_ns"], 10 * np.log10(power(r["powers"]) + 1e-30)) for r in rays]).T
    u, v = (
        np.array(
            [
                np.exp(1j * np.radians(r[f"{end}azimuth_deg"])) * np.cos(np.radians(r[f"{end}elevation_deg"]))
                for r in rays
            ]
        )
        for end in ("", "other_")
    )

    def cells(at_ns, at_u, at_v):
        return np.sqrt(((delay_ns - at_ns) / CELL_NS) ** 2 + (abs(u - at_u) ** 2 + abs(v - at_v) ** 2) / BEAM**2)

    apart = [cells(p.delay_ns, complex(*p.wave.direction), complex(*p.wave.departure.direction)) for p in found.paths]
    for k in np.flatnonzero(power_db > power_db.max() - depth_db):
        is_resolvable = np.sum((cells(delay_ns[k], u[k], v[k]) < 1.5) & (power_db > power_db[k] - 10)) == 1
        near = [path for path, distance in zip(found.paths, apart, strict=True) if distance[k] < 1.5]
        yield Match(rays[k], is_resolvable, max(near, key=lambda path: path.power_db, default=None))


SOURCE_M = np.array([1.6, 2.1, 0.0])
WALLS_M = ((0, -1.9), (0, 3.9), (1, -1.3), (1, 4.4), (2, -1.2))  # an axis, and where the wall cuts it
RATIOS_DB = (np.inf, 6.0, 12.0, 18.0, 3.0, 9.0)  # of the direct path and each wall


def pairs_of(places_m, others_m):
    first, second = np.indices((len(places_m), len(others_m))).reshape(2, -1)
    return places_m[first] - middle(places_m), others_m[second] - middle(others_m)


def mirror_images(places_m, others_m):
    """For the direct path and each wall: the vector (N, 3) to the image, that from the source, and the reflection."""
    place_m, source_m = (np.c_[each, np.zeros(len(each))] for each in (places_m, others_m))
    yield source_m + SOURCE_M - place_m, place_m - source_m - SOURCE_M, 1.0
    for axis, at_m in WALLS_M:
        flip = np.where(np.arange(3) == axis, -1, 1)
        towards_m = (source_m + SOURCE_M) * flip + (1 - flip) * at_m - place_m
        yield towards_m, -towards_m * flip, -0.5


def truths():
    """Each path's delay in ns, and its two vectors, between the middles. Earliest first, with its cross-polar ratio."""
    images = zip(mirror_images(np.zeros((1, 2)), np.zeros((1, 2))), RATIOS_DB, strict=True)
    return sorted((np.linalg.norm(u) / C * 1e9, u[0].tolist(), v[0].tolist(), ratio) for (u, v, _), ratio in images)


def room_sweeps(places_m, others_m, frequency_hz, links=(("V", "V"),), noise=0.01, seed=0):
    """A row for each pair of offsets and each link. Every path has its own phase in each link."""
    rng, s21 = np.random.default_rng(seed), 0
    is_cross = np.array([one != other for one, other in links])
    for (towards_m, _, reflection), ratio_db in zip(mirror_images(places_m, others_m), RATIOS_DB, strict=True):
        length_m = np.linalg.norm(towards_m, axis=1, keepdims=True)
        gains = np.where(is_cross, 10 ** (-ratio_db / 20), 1) * np.exp(2j * np.pi * rng.random(len(links)))
        s21 = s21 + np.kron(gains[:, None], reflection / length_m * np.exp(-2j * np.pi * length_m / C * frequency_hz))
    s21 = 0.1 * (s21 + noise * rng.standard_normal((*s21.shape, 2)).view(complex)[..., 0])
    other_x, other_y = np.tile(others_m + SOURCE_M[:2], (len(links), 1)).T
    pol, other_pol = np.repeat(links, len(places_m), axis=0).T
    coords = {"other_x_m": other_x, "other_y_m": other_y, "pol": pol, "other_pol": other_pol}
    return Sweeps(frequency_hz, s21, np.tile(places_m, (len(links), 1)), coords=coords)
