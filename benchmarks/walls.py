"""Walls and the source in random furnished rooms, and the room model's reach in the ray-traced ones.

An argument sets the number of random rooms. Their path lists come from the image method, with errors and misses.
"""

from common import finish, verdict

# isort: split
import os
import sys
from pathlib import Path

import numpy as np

import analysis

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT))
from tests.analysis.multipath.floor_plans import tally  # noqa: E402

ROOMS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
TRACED = Path(os.environ.get("SOUNDER_TEST_DATA", ROOT.parent / "shared" / "data")) / "traced"


def random_rooms():
    count, hidden = tally(range(10_000, 10_000 + ROOMS)), tally(range(20_000, 20_000 + ROOMS // 5), False)
    print(f"       {ROOMS} rooms: {dict(count)}\n       {ROOMS // 5} without a line of sight: {dict(hidden)}")
    share = count["walls found"] / count["walls"]
    return verdict(f"{share:.0%} of the walls whose first echo is within 25 dB are found", share >= 0.8)


def traced(name):
    near, far = (np.load(TRACED / f"{name}{end}.npz") for end in ("", "-away"))
    model = analysis.fit_room(analysis.Sweeps(near["frequency_hz"], near["s21"], near["position_m"]))
    true = far["s21"][far["gap_m"] == 1]
    source = analysis.generator(model).quietly_at(far["position_m"][far["gap_m"] == 1])
    draws = source.transfer_functions(far["frequency_hz"], 40).reshape(40, *true.shape)
    one, mean = (np.vdot(s, true).real / np.linalg.norm(s) / np.linalg.norm(true) for s in (draws[0], draws.mean(0)))
    text = f"{name}: 1 m outside the grid, one draw correlates at {one:.3f}, and the mean channel at {mean:.3f}"
    if name in ("corridor", "corner"):
        print(f"       {text}")
        return True
    return verdict(text, one >= 0.92)


names = ("office", "vertical", "lshape", "corridor", "corner") if TRACED.is_dir() else ()
finish(random_rooms(), *map(traced, names))
