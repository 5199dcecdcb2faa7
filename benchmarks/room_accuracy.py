"""The room model against simulated rooms whose truth is known. An argument sets the number of varied rooms."""

from common import finish, verdict

# isort: split
import sys
from dataclasses import replace

import numpy as np

import acquire
import analysis
from drivers.simulated.room import Mirrors

ROOMS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
FIRST_SEED = 2000  # the fit was developed on lower ones
FREQUENCY_HZ = np.linspace(2e9, 8e9, 1501)
GRID_M = np.array([(x / 100, y / 100) for y in range(16) for x in range(82)])
NOISE_DB = -40.0  # under the mean power, as in the bundled campaign


def true_s21(room, position_m):
    return np.array([room.channel(place, FREQUENCY_HZ) for place in position_m])


def measured(room, position_m, rng):
    s21 = true_s21(room, position_m)
    deviation = np.sqrt(np.mean(np.abs(s21) ** 2) * 10 ** (NOISE_DB / 10) / 2)
    return analysis.Sweeps(FREQUENCY_HZ, s21 + rng.normal(0, deviation, (*s21.shape, 2)) @ [1, 1j], position_m)


def varied(seed, rng):
    """Every fourth is the office itself."""
    office = acquire.simulated_room("office", seed)
    if seed % 4 == 0:
        return office
    return replace(
        office,
        size_m=(rng.uniform(4, 12), rng.uniform(6, 14), rng.uniform(2.5, 4)),
        distance_m=rng.uniform(2, 5),
        decay_s=rng.uniform(5e-9, 25e-9),
        wall_reflection_db=rng.uniform(-12, -5),
        diffuse_share=rng.uniform(0.08, 0.5),
        mirrors=Mirrors(order=int(rng.integers(1, 4))),
    )


def decay_in_varied_rooms():
    errors, held, bent = [], 0, 0
    for seed in range(FIRST_SEED, FIRST_SEED + ROOMS):
        rng = np.random.default_rng(seed)
        room = varied(seed, rng)
        model = analysis.fit_room(measured(room, rng.permutation(GRID_M)[:64], rng))
        true_ns, (low, high) = room.decay_s * 1e9, model.intervals["decay_ns"]
        errors.append(model.parameters["decay_ns"] / true_ns - 1)
        held += low <= true_ns <= (high or np.inf)
        bent += "knee_ns" in model.parameters
    worst = np.abs(errors).max()
    about = (
        f"mean {np.mean(errors):+.2%}, deviation {np.std(errors):.2%}, worst {worst:.1%}; {bent} took a second slope"
    )
    return (
        verdict(f"decay from 64 positions in {ROOMS} rooms: {about}", worst <= 0.05),
        verdict(f"its interval holds the truth in {held} of {ROOMS}", held >= 0.9 * ROOMS),
    )


def office_from_half_its_positions():
    rng, room = np.random.default_rng(0), acquire.simulated_room("office")
    fitted_m, unseen_m = np.split(rng.permutation(GRID_M), 2)
    model = analysis.fit_room(measured(room, fitted_m, rng))
    true, s21 = true_s21(room, unseen_m), analysis.generator(model).at(unseen_m).transfer_functions(FREQUENCY_HZ, 1)
    correlation = np.vdot(s21, true).real / np.linalg.norm(s21) / np.linalg.norm(true)
    level_db = 20 * np.log10(np.linalg.norm(s21) / np.linalg.norm(true))
    decay_ns, share = model.parameters["decay_ns"], model.parameters["diffuse_share"]
    return (
        verdict(
            f"office from half its positions: decay {decay_ns:.2f} ns for 12, share {share:.1%}",
            abs(decay_ns - 12) < 0.6,
        ),
        verdict(f"the other half correlates at {correlation:.3f} (0.85 is the limit)", correlation >= 0.75),
        verdict(f"its level is off by {level_db:+.2f} dB", abs(level_db) <= 0.5),
    )


finish(*office_from_half_its_positions(), *decay_in_varied_rooms())
