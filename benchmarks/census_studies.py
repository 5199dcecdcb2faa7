"""Studies with known answers, half of them with a mishap: how often is a result wrong in silence, or marked in vain?

    python benchmarks/census_studies.py [STUDIES] [FIRST_SEED]

The channels come from code of this file. A result's truth is the textbook fit to the sites' noiseless values, at their
true distances and conditions. An exponent may be 10 % off, and any fit with censored sites as far as its interval.
"""

from common import finish, verdict

# isort: split
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
from tally import Tally, judge

import acquire
from analysis import Sweeps

LIGHT = 299_792_458.0
MISHAPS = ("coarse step", "feet", "one distance", "dead site", "wrong label", "no reference", "loose cable")


def draw_site(rng, frequency_hz, distance_m, condition, decay_s, exponent, count):
    """Noiseless sweeps, and the RMS delay spread of their unaliased mean profile under a Hann window at 25 dB."""
    cell_s = 1 / np.ptp(frequency_hz)
    delay_s = np.arange(0, 9 * decay_s, cell_s / 2)
    k = 10 ** (rng.normal(3, 3) / 10) if condition == "los" else 0.0
    power = np.exp(-delay_s / decay_s)
    power /= power.sum() * (k + 1)
    taps = np.sqrt(power / 2) * (rng.normal(size=(count, len(power), 2)) @ [1, 1j])
    taps[:, 0] += np.sqrt(k / (k + 1))
    first_s = distance_m / LIGHT * (1 if k else rng.uniform(1, 1.3))
    size = round(2 / cell_s / (frequency_hz[1] - frequency_hz[0]))
    folded = np.pad(taps, ((0, 0), (0, -len(power) % size))).reshape(count, -1, size).sum(axis=1)
    s21 = np.fft.fft(folded)[:, : len(frequency_hz)] * np.exp(-2j * np.pi * frequency_hz * first_s)
    loss_db = free_space_db(frequency_hz) + 10 * exponent * np.log10(distance_m) + rng.normal(0, 1.5 if k else 4)
    band = np.fft.fft(np.pad(taps, ((0, 0), (40, len(power) % 2 + 40))))[:, : len(power) // 2 + 41]
    profile = np.mean(np.abs(np.fft.ifft(band * np.hanning(band.shape[1]), 4 * band.shape[1])) ** 2, axis=0)
    profile[profile < profile.max() * 10**-2.5] = 0
    spread_s = np.sqrt(np.cov(np.arange(len(profile)) * cell_s / 4, aweights=profile, ddof=0))
    return s21 * 10 ** (-loss_db / 20), spread_s * 1e9


def free_space_db(frequency_hz):
    return -10 * np.log10(np.mean((LIGHT / (4 * np.pi * frequency_hz)) ** 2))


def draw_study(rng, mishap):
    """The inputs of `study`, and for each site its true distance, condition, loss, delay spread and decay."""
    decay_s, width_hz = 10 ** rng.uniform(-8.2, -7.7), 10 ** rng.uniform(8.9, 9.5)
    range_s = decay_s * (rng.uniform(1, 3) if mishap == "coarse step" else rng.uniform(16, 24))
    frequency_hz = rng.choice([3e9, 6e9, 27e9]) + np.linspace(0, width_hz, max(round(width_hz * range_s), 16) + 1)
    count, sites, cable_s = rng.choice([1, 4, 9]), rng.integers(8, 15), rng.choice([0, rng.uniform(0, 5e-9)])
    exponents = {"los": rng.uniform(1.4, 2.1), "nlos": rng.uniform(2.7, 3.6)}
    noise = 10 ** (-(free_space_db(frequency_hz) + rng.uniform(45, 75)) / 20)
    inputs, truth = [], []
    for condition, exponent in exponents.items():
        for distance_m in np.sort(1.5 * 16 ** ((np.arange(sites) + rng.uniform(size=sites)) / sites)).round(2):
            own_s = decay_s * 10 ** rng.normal(0, 0.08)
            s21, spread_ns = draw_site(rng, frequency_hz, distance_m, condition, own_s, exponent, count)
            truth.append((distance_m, condition, -10 * np.log10(np.mean(np.abs(s21) ** 2)), spread_ns, own_s * 1e9))
            inputs.append(s21 * np.exp(-2j * np.pi * frequency_hz * cable_s))
    stated = [{"distance_m": row[0], "condition": row[1], "site": f"s{at}"} for at, row in enumerate(truth)]
    at, calibrated = rng.integers(len(truth)), [True] * len(truth)
    if mishap == "feet":
        for one in stated if rng.uniform() < 0.5 else [stated[at]]:
            one["distance_m"] /= 0.3048
    elif mishap == "one distance":
        stated[at]["distance_m"] *= rng.choice([0.1, 10])
    elif mishap == "dead site":
        inputs[rng.choice([0, sites, at])] *= 0
    elif mishap == "wrong label":
        stated[rng.integers(sites, 2 * sites)]["condition"] = "los"
    elif mishap == "no reference":
        inputs[at], calibrated[at] = inputs[at] * 10 ** (rng.uniform(-10, 10) / 20), False
    elif mishap == "loose cable":
        inputs[at] *= 10 ** (-rng.uniform(8, 25) / 20)
    sweeps = [
        Sweeps(frequency_hz, s21 + noise * (rng.normal(size=(*s21.shape, 2)) @ [1, 1j]) / 2**0.5, antennas_removed=True)
        for s21 in inputs
    ]
    labelled = zip(sweeps, stated, calibrated, strict=True)
    return [replace(s.assign(**coords), source={"calibrated": c}) for s, coords, c in labelled], truth, frequency_hz


def judged(study, truth, frequency_hz):
    """The judgements of the conditions' results, and those of each site's loss."""
    results = []
    for name in ("los", "nlos"):
        part = study.conditions[name]
        distance_m, loss_db = np.array([(r[0], r[2]) for r in truth if r[1] == name]).T
        x, y = 10 * np.log10(distance_m), loss_db - free_space_db(frequency_hz)
        line, exponent = np.polyfit(x, y, 1), x @ y / (x @ x)
        cases = [
            ("parameters", part.floating, "exponent", line[0]),
            ("parameters", part.floating, "shadowing_db", np.std(y - np.polyval(line, x))),
            ("close_in.parameters", part.close_in, "exponent", exponent),
            ("close_in.parameters", part.close_in, "shadowing_db", np.sqrt(np.mean((y - exponent * x) ** 2))),
        ]
        for path, fit, key, true in cases:
            found, tolerance = fit and fit.parameters[key], 1.0 if key == "shadowing_db" else 0.1 * abs(true)
            low, high = fit.intervals[key] if fit and part.below_noise else (None, None)
            holds = True if low is not None and high is not None and low <= true <= high else None
            one = judge(f"conditions.{name}.{path}.{key}", found, true, study.warnings, tolerance, holds)
            results.append(replace(one, key=f"{'close-in' if '.' in path else 'floating'} {key}"))
        for key, column in (("rms_delay_spread_ns", 3), ("decay_ns", 4)):
            seen = [int(site.name[1:]) for site in part.sites if np.isfinite(site.metrics.get(key, np.nan))]
            true = np.exp(np.mean(np.log([truth[at][column] for at in seen]))) if seen else np.nan
            found = part.spreads[key].parameters["median"] if key in part.spreads else None
            one = judge(f"conditions.{name}.spreads.{key}", found, true, study.warnings)
            results.append(replace(one, key=f"median {key}"))
    losses = [
        judge(
            "path_loss_db",
            site.path_loss_db,
            row[2],
            site.warnings,
            right=row[2] > site.loss_limit_db - 3 if site.below_noise else None,
        )
        for site, row in zip(study.sites, truth, strict=True)
    ]
    return results, losses


if __name__ == "__main__":
    studies, first = (int(text) for text in [*sys.argv[1:], *("840", "300000")[len(sys.argv) - 1 :]])
    of_studies, of_sites, drawn = Tally(), Tally(), Counter()
    for seed in range(first, first + studies):
        mishap = MISHAPS[seed // 2 % len(MISHAPS)] if seed % 2 else "healthy"
        inputs, truth, frequency_hz = draw_study(np.random.default_rng(seed), mishap)
        results, losses = judged(acquire.study(inputs), truth, frequency_hz)
        of_studies.add((seed, mishap), results, mishap == "healthy")
        for at, one in enumerate(losses):
            of_sites.add((seed, mishap, at), [one], mishap == "healthy")
        drawn[mishap] += 1
    print(of_studies.table(), of_sites.table(), sep="\n\n")
    for tally in (of_studies, of_sites):
        print("Wrong in silence:", dict(Counter(name[1] for name in tally.silent)))
        print("False alarms:", dict(tally.false_alarms))
    for name, wrong in list(of_studies.silent.items())[:20]:
        print(name, [f"{one.key} {one.found:.3g} for {one.truth:.3g}" for one in wrong])
    print("Drawn:", dict(drawn))
    named = (("studies", of_studies), ("sites' losses", of_sites))
    finish(*[verdict(f"{name}: {text}", met) for name, tally in named for text, met in tally.verdicts()])
