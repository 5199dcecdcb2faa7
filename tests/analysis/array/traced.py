"""Found paths against those of a ray tracer."""

import json
from dataclasses import dataclass

import numpy as np

from analysis import Sweeps, find_paths

ROOMS = ("office", "lshape", "corner", "corridor", "vertical")
CELL_NS, BEAM = 0.17, 0.14  # of 2-8 GHz on 14 x 14 positions at 3 cm


def load(path):
    arrays = np.load(path)
    return Sweeps(arrays["frequency_hz"], arrays["s21"], arrays.get("position_m"))


@dataclass(frozen=True)
class Match:
    """A ray is resolvable if no other within 10 dB of it lies nearer than a cell and a half."""

    is_resolvable: bool
    holds: dict | None  # for each key, whether the interval holds the truth; None if the ray was not found


def matches(folder, room, depth_db=20, found=None):
    left = list((found or find_paths(load(folder / f"{room}.npz"))).paths)
    rays = sorted(json.loads((folder / f"{room}.json").read_text())["paths"], key=lambda ray: -ray["power_db"])
    rays = [{"peak_delay_ns": ray["delay_ns"]} | ray for ray in rays]
    delay_ns, azimuth, elevation, power_db = (
        np.array([ray[key] for ray in rays]) for key in ("peak_delay_ns", "azimuth_deg", "elevation_deg", "power_db")
    )
    direction = np.exp(1j * np.radians(azimuth)) * np.cos(np.radians(elevation))
    for k in np.flatnonzero(power_db > power_db[0] - depth_db):
        cells = np.hypot((delay_ns - delay_ns[k]) / CELL_NS, np.abs(direction - direction[k]) / BEAM)
        is_resolvable = np.sum((cells < 1.5) & (power_db > power_db[k] - 10)) == 1
        near = [
            path
            for path in left
            if abs(path.delay_ns - delay_ns[k]) < CELL_NS
            and abs(complex(*path.wave.direction) - direction[k]) < BEAM / 2
        ]
        if not near:
            yield Match(is_resolvable, None)
            continue
        path = max(near, key=lambda path: path.power_db)
        left = [other for other in left if other is not path]
        truth = {
            "delay_ns": delay_ns[k],
            "azimuth_deg": path.azimuth_deg + (azimuth[k] - path.azimuth_deg + 180) % 360 - 180,
            "elevation_deg": abs(elevation[k]),
            "power_db": power_db[k],
        }
        ends = {key: path.intervals[key] for key in truth}
        yield Match(
            is_resolvable, {k: (low is None or low <= truth[k]) and truth[k] <= high for k, (low, high) in ends.items()}
        )
