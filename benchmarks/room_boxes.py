"""The box model, fitted in one traced room, against the delay spreads of the others.

    python benchmarks/room_boxes.py FOLDER [SEED...]

FOLDER is from `room_boxes_traced.py`. The first of the seeds, by default 1, is the room that is judged; further ones
show how much depends on that choice.
"""

from common import finish, verdict

# isort: split
import json
import sys
from pathlib import Path

import numpy as np

import acquire
import analysis
from analysis import FitSettings, Sweeps


def room(path):
    arrays, scene = np.load(path.with_suffix(".npz")), json.loads(path.read_text())
    sweeps = Sweeps(arrays["frequency_hz"], arrays["s21"], arrays["position_m"])
    return sweeps, scene["room_size_m"], scene["antennas_at_m"]


def spread_ns(frequency_hz, s21):
    """The mean over positions, as in `compare`."""
    return np.nanmean(analysis.metrics(Sweeps(frequency_hz, s21), link_figures=False).positions["rms_delay_spread_ns"])


def predict(seed, rooms, true_ns):
    sweeps, size_m, places_m = rooms[seed]
    frequency_hz, others = sweeps.frequency_hz, [other for other in rooms if other != seed]
    box = acquire.fit(sweeps, "box", FitSettings(room_size_m=size_m, antennas_at_m=places_m))
    gamma = analysis.generator(analysis.fit_gamma(sweeps).model)
    gamma_ns = spread_ns(frequency_hz, gamma.transfer_functions(frequency_hz, 64, rooms=16, duration_s=180e-9))
    print(box)
    errors = []
    for other in others:
        s21 = analysis.generator(box).in_room(*rooms[other][1:]).transfer_functions(frequency_hz, 16)
        errors.append(np.array([spread_ns(frequency_hz, s21), gamma_ns]) / true_ns[other] - 1)
        size = "{:4.1f} x {:4.1f} x {:3.1f} m".format(*rooms[other][1])
        print(f"{other:4} {size} {true_ns[other]:5.1f} ns: box {errors[-1][0]:+4.0%}, Gamma {errors[-1][1]:+5.0%}")
    held, median = np.sum(np.abs(errors) <= 0.25, axis=0), np.median(np.abs(errors), axis=0)
    return (
        verdict(f"fitted in room {seed}: within 25 % in {held[0]} of {len(others)}", held[0] >= 0.8 * len(others)),
        verdict(f"median error {median[0]:.0%}; Gamma's {median[1]:.0%}, with {held[1]} within", median[0] < median[1]),
    )


if len(sys.argv) < 2:
    sys.exit(__doc__)
ROOMS = dict(sorted((int(path.stem), room(path)) for path in Path(sys.argv[1]).glob("*.json")))
TRUE_NS = {seed: spread_ns(sweeps.frequency_hz, sweeps.s21) for seed, (sweeps, *_) in ROOMS.items()}
JUDGED, *_ = (predict(int(seed), ROOMS, TRUE_NS) for seed in sys.argv[2:] or [1])
finish(*JUDGED)
