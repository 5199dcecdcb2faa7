"""Found paths against true ones over seeds: errors, misses, false paths, interval coverage and walls.

`office` comes through the simulated rig. The other rooms are those of the tests, in other sizes, bands and arrays.
"""

import sys
from dataclasses import replace
from pathlib import Path

from common import finish, scratch, verdict

# isort: split
import numpy as np

import acquire
from analysis import Sweeps
from analysis.channel.paths import find_paths

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.analysis.array.room import Box, Truth, circle, degrees_apart, grid, matched, middle, resolvable

SEEDS = int(sys.argv[1]) if len(sys.argv) > 1 else 8
KEYS = ("delay_ns", "azimuth_deg", "elevation_deg", "range_m", "power_db")


class Score:
    def __init__(self):
        self.errors, self.covered = [], {key: [] for key in KEYS}
        self.missed = self.false = self.strong_false = self.rooms = 0
        self.walls_m, self.false_walls = [], 0

    def add(self, found, truths, wanted, walls, **within):
        pairs, false = matched(truths, found.paths, **within)
        self.rooms += 1
        self.false += len(false)
        self.strong_false += sum(path.power_db > max(t.power_db for t in truths) - 20 for path in false)
        for truth, path in pairs.items():
            self.missed += path is None and wanted(truth)
            if path is not None:
                self._compare(truth, path, wanted(truth))
        drawn = list(found.plan.walls) if found.plan else []
        for distance_m, azimuth_deg in walls:
            facing = [wall for wall in drawn if degrees_apart(wall.azimuth_deg, azimuth_deg) < 5]
            self.walls_m.append(abs(facing[0].distance_m - distance_m) if facing else np.nan)
            drawn = [wall for wall in drawn if wall not in facing[:1]]
        self.false_walls += len(drawn)

    def _compare(self, truth, path, counts):
        turn = 0 if path.azimuth_deg is None else 360 * round((path.azimuth_deg - truth.azimuth_deg) / 360)
        truth = replace(truth, azimuth_deg=truth.azimuth_deg + turn)
        if counts:
            self.errors.append([abs((getattr(path, key) or np.nan) - getattr(truth, key)) for key in KEYS])
        for key, (low, high) in path.intervals.items():
            self.covered[key].append((-np.inf if low is None else low) <= getattr(truth, key) <= (high or np.inf))

    @property
    def worst(self):
        return dict(zip(KEYS, np.fmax.reduce(self.errors), strict=True))

    def __str__(self):
        worst, walls_m = self.worst, np.array(self.walls_m)
        coverage = " ".join(f"{key.split('_')[0]} {np.mean(hits):.0%}" for key, hits in self.covered.items() if hits)
        text = (
            f"{self.rooms} rooms, {len(self.errors)} paths found and {self.missed} missed, {self.false} false "
            f"({self.strong_false} strong); worst {worst['delay_ns']:.3f} ns, {worst['azimuth_deg']:.2f} degrees, "
            f"{worst['power_db']:.2f} dB\n         coverage: {coverage}"
        )
        if len(walls_m):
            text += (
                f"\n         {np.isfinite(walls_m).sum()} of {len(walls_m)} walls, worst "
                f"{np.fmax.reduce(walls_m) * 100:.1f} cm; {self.false_walls} false"
            )
        return text

    def is_accurate(self):
        worst = self.worst
        close = worst["delay_ns"] < 0.05 and worst["azimuth_deg"] < 1 and worst["power_db"] < 1.5
        covering = all(0.9 <= np.mean(hits) <= 0.99 for hits in self.covered.values())
        return close and covering and not self.missed + self.strong_false and np.max(self.walls_m) < 0.1


def within_20_db(truths, position_m, frequency_hz):
    apart, strongest_db = resolvable(truths, position_m, frequency_hz), max(truth.power_db for truth in truths)
    return lambda truth: truth in apart and truth.power_db > strongest_db - 20


def office_truths(room, frequency_hz, centre_m):
    truths = []
    for path in room.paths(frequency_hz):
        x, y, z = np.subtract(path.source_m, (*centre_m, 0))
        range_m = np.linalg.norm([x, y, z])
        angles = np.degrees([np.arctan2(y, x), abs(np.arcsin(z / range_m))])
        power_db = path.power_db + 20 * np.log10(path.range_m / range_m)
        truths.append(Truth(range_m / 0.299792458, *angles, range_m, power_db, path.reflections))
    return truths


def office():
    whole, scattered = Score(), Score()
    for seed in range(SEEDS):
        with scratch() as folder:
            sweeps = acquire.load_sweeps(acquire.run("office", folder / "office.db", simulate=True, seed=seed))
            frequency_hz, s21, position_m = sweeps.frequency_hz, np.asarray(sweeps.s21), sweeps.position_m
        room = acquire.simulated_room("office", seed)
        truths = office_truths(room, frequency_hz, room.centre_m)
        (left, front), (right, back) = np.abs(room.walls_m - room.centre_m)
        walls = [(right, 0), (back, 90), (left, 180), (front, 270)]
        whole.add(
            find_paths(Sweeps(frequency_hz, s21, position_m)),
            truths,
            within_20_db(truths, position_m, frequency_hz),
            walls,
        )
        for draw in range(3):
            rows = np.random.default_rng([seed, draw]).choice(len(s21), 64, replace=False)
            truths = office_truths(room, frequency_hz, middle(position_m[rows]))
            found = find_paths(Sweeps(frequency_hz, s21[rows], position_m[rows]))
            scattered.add(found, truths, lambda truth: truth.bounces < 2, walls)
    return [
        verdict(f"office: {whole}", whole.is_accurate()),
        verdict(f"office, 64 positions: {scattered}", not scattered.missed and scattered.worst["azimuth_deg"] < 2),
    ]


HALL = Box((-4.0, 7.5, 0.6), (-8.0, -3.5, -1.3), (5.0, 12.0, 3.7), -35, decay_s=25e-9, diffuse_share=0.3, noise=3e-4)
ROOMS = {
    "5 x 6 m, 3-8 GHz, 24 x 24 grid": (Box(bounces=2), grid(24, 24), np.linspace(3e9, 8e9, 801)),
    "the same behind 40 ns of cable": (Box(cable_s=40e-9), grid(24, 24), np.linspace(3e9, 8e9, 801)),
    "13 x 15 m, 1-3 GHz, 20 x 20 grid": (HALL, grid(20, 20, 0.05), np.linspace(1e9, 3e9, 601)),
    "5 x 6 m, 26-30 GHz, circle of 360": (Box(), circle(360, 0.25), np.linspace(26e9, 30e9, 501)),
    "5 x 6 m, 5-5.5 GHz, 20 x 20 grid": (Box(), grid(20, 20, 0.025), np.linspace(5e9, 5.5e9, 101)),
}


def other_rooms():
    for name, (room, position_m, frequency_hz) in ROOMS.items():
        score, truths = Score(), room.truths(frequency_hz)
        for seed in range(SEEDS):
            found = find_paths(room.sweeps(position_m, frequency_hz, seed))
            score.add(
                found,
                truths,
                within_20_db(truths, position_m, frequency_hz),
                room.walls(),
                within_ns=0.5e9 / np.ptp(frequency_hz),
            )
        yield verdict(f"{name}: {score}", not score.missed + score.strong_false + score.false_walls)


if __name__ == "__main__":
    finish(*office(), *other_rooms())
