"""How often `find_paths` is wrong in silence, and how often it marks a right value, in rooms with known answers.

    python benchmarks/census_paths.py [DRAWS [FIRST_SEED]]

Each draw is a box of mirror images over a diffuse tail, at its own scale, band, grid and noise. Every second one has
a fault. Seeds under 20,000 were used to set the rules.
"""

from common import finish, verdict

# isort: split
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from tally import CELLS, Tally, judge

from analysis import AnalysisError, find_paths

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.analysis.array.room import Box, C, degrees_apart, grid, matched, middle, resolvable

AZIMUTH_DEG = 2.0
STRONG_DB = 15.0  # under the strongest path: a false one this strong makes the list wrong
CLEAR_DB = 15.0  # over the tail in its beam: a list without such an echo is wrong
FAULTS = (
    *("mirrored rows", "wrong unit", "phase drift", "slip", "undeclared cable"),
    *("unstable phase", "crosstalk", "dead sweeps", "interference", "spike"),
)


def drawn(rng):
    """A room, its grid's positions, the number in each row, and the frequencies."""
    middle_hz = 10 ** rng.uniform(9.3, 10.8)
    scale = (5e9 / middle_hz) ** rng.uniform(0.5, 1)  # rooms shrink with the wavelength, or less
    low_m, high_m = -rng.uniform((1, 1, 1), (4, 4, 1.5)) * scale, rng.uniform((2.5, 2.5, 1), (6, 6, 2)) * scale
    source_m = rng.uniform((1, 1, -0.2), (0.8 * high_m[0] / scale, 0.8 * high_m[1] / scale, 0.3)) * scale
    decay_s = rng.uniform(4e-9, 9e-9) * scale
    width_hz = min(middle_hz * rng.uniform(0.2, 1.2), 7e9 / scale)
    range_s = 2 * (high_m - low_m).max() / C + 7 * decay_s
    frequency_hz = middle_hz + np.linspace(-0.5, 0.5, max(round(width_hz * range_s), 64)) * width_hz
    room = Box(
        *map(tuple, (source_m, low_m, high_m)),
        turn_deg=rng.choice([rng.uniform(0, 360), 90 - np.degrees(np.arctan2(source_m[1], source_m[0]))]),
        reflection=-rng.uniform(0.3, 0.7),
        diffuse_share=rng.uniform(0.03, 0.35),
        decay_s=decay_s,
        noise=10 ** (-rng.uniform(20, 50) / 20) / np.linalg.norm(source_m),
        ringing=((rng.uniform(1, 4) / middle_hz, rng.uniform(0, 0.2) * np.exp(2j * np.pi * rng.random())),),
        tilt=-rng.uniform(0, 1),
    )
    columns, rows = rng.integers(5, 11, 2)
    return room, grid(columns, rows, rng.uniform(0.3, 0.45) * C / middle_hz), columns, frequency_hz


def measured(room, position_m, columns, frequency_hz, fault, rng):
    count, seed, wavelength_m = len(position_m), rng.integers(2**32), C / frequency_hz.mean()
    error_m, distance_m = np.zeros((count, 2)), float(np.linalg.norm(room.source_m))
    if fault == "slip":
        error_m[rng.integers(count // 5, 4 * count // 5) :] = rng.normal(0, wavelength_m / 8, 2)
    if fault == "undeclared cable":
        room = replace(room, cable_s=rng.uniform(0.3, 2) * distance_m / C)
    sweeps = room.sweeps(position_m, frequency_hz, seed, error_m=error_m, distance_m=distance_m)
    s21, some = sweeps.s21 * 1e-3 * distance_m, rng.random(count) < rng.uniform(0.05, 0.4)
    size = np.sqrt(np.mean(np.abs(s21) ** 2))
    if fault == "mirrored rows":
        lines = np.arange(count).reshape(-1, columns)
        lines[1::2] = lines[1::2, ::-1]
        s21 = s21[lines.ravel()]
    elif fault == "wrong unit":
        position_m = position_m * rng.choice([0.1, 1 / 2.54, 2.54, 10])
    elif fault == "phase drift":  # the first position is measured again at the end; without that, nothing shows it
        position_m = position_m[[*range(count), 0]]
        s21 = s21[[*range(count), 0]] * np.exp(1j * np.linspace(0, rng.uniform(-2.5, 2.5), count + 1))[:, None]
    elif fault == "unstable phase":
        s21[some] *= np.exp(2j * np.pi * rng.random((some.sum(), 1)))
    elif fault == "crosstalk":
        s21 += size * 10 ** (-rng.uniform(5, 30) / 20)
    elif fault == "dead sweeps":
        s21[some] = 1e-3 * size * rng.normal(size=(some.sum(), len(frequency_hz), 2)) @ [1, 1j]
    elif fault == "interference":
        s21[rng.integers(count)] += rng.uniform(1, 10) * size * rng.normal(size=(len(frequency_hz), 2)) @ [1, 1j]
    elif fault == "spike":
        s21[:, rng.integers(len(frequency_hz))] += rng.uniform(5, 30) * size * np.exp(2j * np.pi * rng.random(count))
    return replace(sweeps, s21=s21, position_m=position_m)


def judgements(found, room, position_m, frequency_hz):
    to_db = 20 * np.log10(1e-3 * np.linalg.norm(room.source_m))
    truths = [replace(truth, power_db=truth.power_db + to_db) for truth in room.truths(frequency_hz)]
    direct, cell_ns, named = truths[0], 1e9 / np.ptp(frequency_hz), found.warnings
    least_db = max((path.power_db for path in found.paths), default=0.0) - 3  # two echoes at one delay may rival it
    first = next((path for path in found.paths if path.power_db > least_db), None)
    value = {key: first and getattr(first, key) for key in ("delay_ns", "azimuth_deg", "power_db")}
    powers = 10 ** (np.array([truth.power_db for truth in truths]) / 10)
    total, apart = powers.sum() / (1 - room.diffuse_share), resolvable(truths, position_m, frequency_hz)

    def tail_in_beam(truth):
        fraction = cell_ns * 1e-9 / room.decay_s * np.exp(-(truth.delay_ns - direct.delay_ns) * 1e-9 / room.decay_s)
        patches = np.prod(np.ptp(position_m, axis=0) * 2 * frequency_hz.mean() / C + 1)
        return total * room.diffuse_share * fraction / patches * 3  # a level beam collects three times the mean

    offset_ns = first.delay_ns - direct.delay_ns if first else 0.0  # a wrong origin is the fault of `delay_ns`
    moved = [replace(path, delay_ns=path.delay_ns - offset_ns) for path in found.paths]
    pairs, others = matched(truths, moved, within_ns=CELLS * cell_ns, within_deg=15)
    echo = max((truth for truth in apart if truth is not direct), key=lambda truth: truth.power_db, default=None)
    is_lost = echo and not pairs[echo] and echo.power_db > 10 * np.log10(tail_in_beam(echo)) + CLEAR_DB
    has_false = any(path.power_db > direct.power_db - STRONG_DB for path in others)
    is_true_wall = [
        any(degrees_apart(w.azimuth_deg, a) < 10 and abs(w.distance_m / d - 1) < 0.25 for d, a in room.walls())
        for w in found.layout.walls
    ]
    azimuth = value["azimuth_deg"]
    is_near = None if azimuth is None else degrees_apart(azimuth, direct.azimuth_deg) < AZIMUTH_DEG
    # Echoes that the band does not resolve add with their phases, so the rest is taken from the field itself.
    field = room.distinct(position_m - middle(position_m), frequency_hz) * room.pulse(frequency_hz)
    rest = np.mean(np.abs(field) ** 2) * 10 ** (to_db / 10) + total * room.diffuse_share - powers[0]
    k_db = 10 * np.log10(powers[0] / rest)
    return [
        judge("delay_ns", value["delay_ns"], direct.delay_ns, named, CELLS * cell_ns),
        judge("azimuth_deg", azimuth, direct.azimuth_deg, named, right=is_near),
        judge("power_db", value["power_db"], direct.power_db, named),
        judge("strongest_path_k_factor_db", found.k_factor_db, k_db, named),
        judge("paths", len(found.paths), len(truths), named, right=not (is_lost or has_false)),
        judge("walls", len(is_true_wall) or None, 4, named, right=all(is_true_wall) if is_true_wall else None),
    ]


def census(seeds):
    tally, refused = Tally(), Counter()
    for seed in seeds:
        rng, fault = np.random.default_rng(seed), FAULTS[seed // 2 % len(FAULTS)] if seed % 2 else None
        room, position_m, columns, frequency_hz = drawn(rng)
        try:
            found = find_paths(measured(room, position_m, columns, frequency_hz, fault, rng))
        except AnalysisError:
            refused[fault] += 1
            continue
        tally.add((seed, fault), judgements(found, room, position_m, frequency_hz), healthy=fault is None)
    return tally, refused


if __name__ == "__main__":
    draws, first_seed = (int(word) for word in [*sys.argv[1:], *["400", "20000"][len(sys.argv) - 1 :]])
    tally, refused = census(range(first_seed, first_seed + draws))
    print(tally.table())
    print(f"Refused: {dict(refused)}. Marks on right values from a healthy rig: {dict(tally.false_alarms)}")
    for (seed, fault), wrong in tally.silent.items():
        print(f"  {seed}, {fault or 'healthy'}:", *(f"{w.key} {w.found:.4g} for {w.truth:.4g};" for w in wrong))
    finish(*(verdict(*each) for each in tally.verdicts()))
