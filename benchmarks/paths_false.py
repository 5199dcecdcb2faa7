"""How often a purely diffuse room, or pure noise, gives a path, against the stated chance.

Its arguments are the number of trials and that chance.
"""

import sys
from dataclasses import replace
from pathlib import Path

from common import finish, verdict

# isort: split
import numpy as np
from scipy import stats

from analysis import Sweeps
from analysis.channel.paths import find_paths

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.analysis.array.room import Box, grid

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
CHANCE = float(sys.argv[2]) if len(sys.argv) > 2 else 0.1
WIDE_HZ, NARROW_HZ = np.linspace(3e9, 7e9, 321), np.linspace(5e9, 5.5e9, 101)
SCATTERED_M = np.random.default_rng(0).uniform(0, 1, (64, 2)) * (0.8, 0.15)
CASES = {
    "16 x 12 grid": (grid(16, 12), WIDE_HZ, True),
    "16 x 12 grid, 500 MHz": (grid(16, 12), NARROW_HZ, True),
    "4 x 3 grid": (grid(4, 3, 0.01), WIDE_HZ, True),
    "64 scattered": (SCATTERED_M, WIDE_HZ, True),
    "line of 40": (grid(40, 1), WIDE_HZ, True),
    "64 without coordinates": (SCATTERED_M, WIDE_HZ, False),
    "4 x 3 without coordinates": (grid(4, 3, 0.01), WIDE_HZ, False),
    "one sweep": (grid(1, 1), WIDE_HZ, False),
    "one sweep, 500 MHz": (grid(1, 1), NARROW_HZ, False),
}


def diffuse(position_m, frequency_hz, seed):
    return Box(directions=300).sweeps(position_m, frequency_hz, seed, paths=False)


def noise(position_m, frequency_hz, seed):
    draws = np.random.default_rng(seed).standard_normal((len(position_m), len(frequency_hz), 2))
    return Sweeps(frequency_hz, draws.view(complex)[..., 0], position_m)


def cases():
    for name, (position_m, frequency_hz, has_coordinates) in CASES.items():
        for kind in (diffuse, noise):
            trials = (kind(position_m, frequency_hz, seed) for seed in range(TRIALS))
            false = sum(
                bool(find_paths(sweeps if has_coordinates else replace(sweeps, position_m=None), CHANCE).paths)
                for sweeps in trials
            )
            text = f"{name}, {kind.__name__}: a path in {false} of {TRIALS} trials, at a stated {CHANCE:.0%}"
            yield verdict(text, stats.binomtest(false, TRIALS, CHANCE, "greater").pvalue > 0.01)


if __name__ == "__main__":
    finish(*cases())
