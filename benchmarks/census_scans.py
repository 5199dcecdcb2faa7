"""Scans with known answers, half of them with a mishap: how many values are wrong in silence, or marked in vain?

    python benchmarks/census_scans.py [DRAWS [FIRST_SEED]]

Each draw has its own band (0.5 to 8 GHz wide, at 6 to 140 GHz), horn, step, room and noise. The horn is that of the
tests, which shares no code with the analysis. The seeds under 60,000 were used to set the checks.

A lasting step in gain is counted apart, in a tenth as many draws: where no sidelobes are heard, nothing can show it.
"""

import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import finish, verdict
from tally import CELLS, Tally, judge

sys.path.insert(0, str(Path(__file__).parents[1]))

import analysis
from tests.analysis.scan import horn as h
from tests.analysis.scan.accuracy import ghosts, matches, some_horn
from tests.analysis.scan.mishaps import MISHAPS, gain_step

LISTED_DB = 10.0  # `paths` must list each resolvable ray within this of the strongest, and no false one


def draw(seed, only=None):
    """The sweeps, the rays, the horn and the name of the mishap, if any. `only` is a mishap that always happens."""
    rng = np.random.default_rng([seed, 4])
    width_hz = np.exp(rng.uniform(np.log(0.5e9), np.log(8e9)))
    middle_hz = np.exp(rng.uniform(np.log(max(6e9, 3 * width_hz)), np.log(140e9)))
    points = max(int(width_hz * rng.uniform(130e-9, 250e-9)), 101)
    frequency_hz = middle_hz + np.linspace(-0.5, 0.5, points) * width_hz
    horn = some_horn(seed)
    rays = h.random_room(seed, echoes=rng.integers(1, 13), diffuse_share=rng.choice([0, 0.02, 0.1, 0.3]))
    if rng.random() < 0.3:  # the direct path is obstructed
        rays = replace(rays, power_db=rays.power_db - np.eye(len(rays.power))[0] * rng.uniform(5, 15))
    rays = h.without_fading(rays, horn.width_deg, frequency_hz)  # rays in one cell and one beam have no one truth
    azimuth_deg = h.circle(horn.width_deg * rng.choice([0.5, 0.75, 1.0])) + rng.uniform(-180, 180)
    options = {"snr_db": rng.uniform(5, 40), "beam": analysis.Beam(horn.width_deg)}
    sweeps = h.scan(rays, horn, azimuth_deg, frequency_hz=frequency_hz, seed=seed, **options)
    if rng.random() < 0.5 and not only:
        return sweeps, rays, horn, None
    mishap = rng.choice(list(MISHAPS))
    clean = h.scan(rays, horn, azimuth_deg, frequency_hz=frequency_hz, seed=seed, snr_db=np.inf)
    return (only or MISHAPS[mishap])(sweeps, sweeps.s21 - clean.s21, rng), rays, horn, str(mishap)


def of_metrics(found, rays, frequency_hz):
    mean, scan, cell_ns = found.mean_profile, found.scan, 1e9 / np.ptp(frequency_hz)
    spread_ns, first_ns = rays.delay_spread_ns(frequency_hz), rays.delay_ns.min()
    return [
        judge("omni_path_gain_db", scan.omni_path_gain_db, rays.gain_db(), found.warnings),
        judge("first_arrival_ns", mean["first_arrival_ns"], first_ns, found.warnings, CELLS * cell_ns),
        judge("rms_delay_spread_ns", mean["rms_delay_spread_ns"], spread_ns, found.warnings),
        judge("azimuth_spread_deg", scan.azimuth_spread_deg, rays.azimuth_spread_deg(), found.warnings),
    ]


def of_paths(found, rays, width_deg, frequency_hz):
    least_db = rays.power_db.max() - LISTED_DB
    near = matches(found.paths, rays, width_deg, frequency_hz)
    missed = [k for k, listed in near.items() if rays.power_db[k] > least_db and len(listed) != 1]
    false = [path for path in ghosts(found.paths, rays, width_deg, frequency_hz) if path.power_db > least_db]
    judged = [judge("paths", len(found.paths), len(rays.power), found.warnings, right=not (missed or false))]
    if len(listed := near.get(strongest := rays.power.argmax(), ())) == 1:
        judged.append(judge("power_db", listed[0].power_db, rays.power_db[strongest], found.warnings))
    return judged


def judged(seed, only=None):
    """The mishap and the judgements."""
    sweeps, rays, horn, mishap = draw(seed, only)
    try:
        metrics, paths = analysis.metrics(sweeps, link_figures=False), analysis.find_paths(sweeps)
    except analysis.AnalysisError:
        return mishap, [judge("refused", None, 0.0, ())]
    if metrics.scan.phase_centre_m["antenna"] is None:  # the result says that its delays are the phase centre's
        rays = replace(rays, delay_ns=rays.delay_ns - horn.offset_m / h.LIGHT * 1e9)
    frequency_hz = sweeps.frequency_hz
    return mishap, of_metrics(metrics, rays, frequency_hz) + of_paths(paths, rays, horn.width_deg, frequency_hz)


if __name__ == "__main__":
    draws, first = (*map(int, sys.argv[1:]), *(2000, 60_000)[len(sys.argv) - 1 :])
    tally, by_mishap = Tally(), {name: Counter() for name in (None, *MISHAPS)}
    for seed in range(first, first + draws):
        mishap, judgements = judged(seed)
        tally.add((seed, mishap), judgements, healthy=mishap is None)
        is_wrong = any(each.outcome == "wrong" for each in judgements)
        by_mishap[mishap].update(draws=1, wrong=is_wrong, silent=(seed, mishap) in tally.silent)
    print(tally.table(), "\n\n| Mishap | Draws | With a wrong value | In silence |\n|---|---|---|---|")
    for name, n in by_mishap.items():
        print(f"| {name or 'none'} | {n['draws']} | {int(n['wrong'])} | {int(n['silent'])} |")
    for name, wrong in tally.silent.items():
        print("silent:", *name, *(f"{each.key} {each.found:.4g} for {each.truth:.4g};" for each in wrong))
    print("marked in vain:", dict(tally.false_alarms))
    stepped = Tally()
    for seed in range(first, first + draws // 10):
        stepped.add(seed, judged(seed, gain_step)[1], healthy=False)
    print(f"with a lasting step in gain: {len(stepped.silent)} of {stepped.draws} draws are wrong in silence")
    finish(*[verdict(*each) for each in tally.verdicts()])
