"""A turned horn against its true paths, over seeds and for steps from half a beamwidth to one.

The targets: the omnidirectional gain within 0.5 dB, the delay and azimuth spreads within 10 %, and each resolvable
path within 20 dB listed once, within a tenth of the beamwidth. The traced rooms need SOUNDER_TEST_DATA.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import finish, verdict

sys.path.insert(0, str(Path(__file__).parents[1]))  # for the tests' horn, which shares no code with the analysis

import analysis
from tests.analysis.scan import horn as h
from tests.analysis.scan.accuracy import ghosts, matches, metric_errors, simulated_scan, some_horn

SEEDS = int(sys.argv[1]) if len(sys.argv) > 1 else 6
STEPS = (0.5, 0.75, 1.0)
TRACED = Path(os.environ.get("SOUNDER_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")) / "traced"
ROOMS = ("office", "corridor", "corner", "lshape", "vertical")


def turned(rays, seed, step, frequency_hz=h.BAND):
    horn = some_horn(seed)
    azimuth_deg = h.circle(horn.width_deg * step) + 3.7 * seed
    known = {"beam": analysis.Beam(horn.width_deg), "source": {"offset_m": horn.offset_m}}
    return h.scan(rays, horn, azimuth_deg, frequency_hz=frequency_hz, seed=seed, **known)


def said(text, met, judged):
    """The targets are for the bundled campaign and the traced rooms. Harder cases are shown without a verdict."""
    if not judged:
        print(f"       {text}", flush=True)
    return verdict(text, met) if judged else True


def of_metrics(title, cases, judged=True):
    errors = np.array([metric_errors(sweeps, rays) for sweeps, rays in cases])
    (gain, delay, azimuth), rms = np.abs(errors).max(axis=0), np.sqrt(np.mean(errors**2, axis=0))
    text = (
        f"{title}, {len(errors)} scans, RMS and worst: gain {rms[0]:.2f} and {gain:.2f} dB, delay spread {rms[1]:.1%} "
        f"and {delay:.1%}, azimuth spread {rms[2]:.1%} and {azimuth:.1%}"
    )
    return said(text, gain < 0.5 and delay < 0.1 and azimuth < 0.1, judged)


def of_paths(title, cases, judged=True):
    errors, wanted, false, listed = [], 0, [], 0
    for sweeps, rays in cases:
        found, width_deg = analysis.find_paths(sweeps), sweeps.beam.width_deg
        if "offset from the axis is not seen" in " ".join(found.notes):  # the delays are then all a little early
            rays = replace(rays, delay_ns=rays.delay_ns - sweeps.source["offset_m"] / h.LIGHT * 1e9)
        for k, near in matches(found.paths, rays, width_deg, sweeps.frequency_hz).items():
            wanted += 1
            errors += [
                h.apart_deg(path.azimuth_deg, rays.azimuth_deg[k]) / width_deg for path in near if len(near) == 1
            ]
        false += [
            path.power_db - rays.power_db.max() for path in ghosts(found.paths, rays, width_deg, sweeps.frequency_hz)
        ]
        listed += len(found.paths)
    text = (
        f"{title}: {len(errors)} of {wanted} resolvable paths listed once, {np.sqrt(np.mean(np.square(errors))):.3f} "
        f"beamwidths off (RMS), {max(errors):.3f} at worst; {len(false)} of {listed} listed are false"
        + (f", the strongest at {max(false):.0f} dB" if false else "")
    )
    return said(text, len(errors) == wanted and max(errors) < 0.1, judged)


def of_isotropic(cases):
    found = [
        (analysis.metrics(sweeps, link_figures=False).mean_profile, sweeps.frequency_hz, rays) for sweeps, rays in cases
    ]
    gain = max(abs(mean["path_gain_db"] - rays.gain_db()) for mean, _, rays in found)
    delay = max(abs(mean["rms_delay_spread_ns"] / rays.delay_spread_ns(hz) - 1) for mean, hz, rays in found)
    print(f"         an isotropic antenna without noise, at worst: gain {gain:.2f} dB, delay spread {delay:.1%}")


def traced(room, seed, step, fading):
    rays = h.traced_room(TRACED / f"{room}.json")
    frequency_hz = np.linspace(26e9, 30e9, 1601 if room == "corridor" else 801)
    rays = rays if fading else h.without_fading(rays, some_horn(seed).width_deg, frequency_hz)
    return turned(rays, seed, step, frequency_hz), rays


cases = [(STEPS[n % 3], n) for n in range(3 * SEEDS)]
simulated = [simulated_scan(seed, step) for step, seed in cases]
rooms = [(h.random_room(seed, diffuse_share=0.02), step, seed) for step, seed in cases]
results = [
    of_metrics("horn-scan", simulated),
    of_paths("horn-scan", simulated),
    of_metrics(
        "random rooms, 30 % diffuse", [(turned(r := h.random_room(n, diffuse_share=0.3), n, s), r) for s, n in cases]
    ),
    of_paths(
        "random rooms, 2 % diffuse", [(turned(rays, seed, step), rays) for rays, step, seed in rooms], judged=False
    ),
]
if TRACED.is_dir():
    each = [(room, seed + 7 * k, step) for k, room in enumerate(ROOMS) for step, seed in cases[:SEEDS]]
    as_traced = [traced(*case, fading=True) for case in each]
    results.append(of_paths("traced rooms", as_traced))
    results.append(of_metrics("traced rooms, unresolved rays merged", [traced(*case, fading=False) for case in each]))
    for k, room in enumerate(ROOMS):  # rays in one cell and one beam add by their phases, for any antenna
        part = slice(k * SEEDS, (k + 1) * SEEDS)
        of_metrics(f"{room} as traced", as_traced[part], judged=False)
        of_isotropic(
            [
                (rays.isotropic(s.frequency_hz, seed), rays)
                for (s, rays), (_, seed, _) in zip(as_traced[part], each[part], strict=True)
            ]
        )
finish(*results)
