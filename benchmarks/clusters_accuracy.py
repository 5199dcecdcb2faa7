"""The Saleh-Valenzuela fit on campaigns of 30 sites, at 2 to 8 GHz and 25 dB SNR.

    python benchmarks/clusters_accuracy.py [3a] [direct] [rivals] [4a] [own] [CAMPAIGNS]

Like campaigns reuse one simulation, as they do in any one process, so all of this takes the time of about ten fits.
"""

from common import finish, verdict

# isort: split
import itertools
import sys
from collections import Counter

import numpy as np

import analysis
from analysis.models.saleh_valenzuela import ieee3a, ieee4a
from analysis.models.saleh_valenzuela.fit import fit_clusters

FREQUENCY_HZ, SITES, SNR_DB, FIRST_SEED = np.linspace(2e9, 8e9, 1501), 30, 25, 50_000
NAMES = ("cluster_rate_per_ns", "ray_rate_per_ns", "cluster_decay_ns", "ray_decay_ns")
CODES = Counter()


def of_rays(delay_ns, amplitude):
    """By exact delays. 39 x 39 frequencies need only 78 exponentials for each ray."""
    coarse, fine = 2 + 0.004 * 39 * np.arange(39), 0.004 * np.arange(39)
    left, right = (np.exp(-2j * np.pi * np.outer(ghz, delay_ns)) for ghz in (coarse, fine))
    return ((left * amplitude) @ right.T).ravel()[: len(FREQUENCY_HZ)]


def rayleigh(rng, power):
    return np.sqrt(power / 2) * (rng.normal(size=(len(power), 2)) @ [1, 1j])


def original(rng, cluster_rate, ray_rate, cluster_decay, ray_decay):
    """Saleh and Valenzuela's own model, with Rayleigh rays, by code of this file."""

    def poisson(rate, until):
        return np.append(0, rng.uniform(0, until, rng.poisson(rate * until)))

    pairs = [(at, poisson(ray_rate, 11 * ray_decay)) for at in poisson(cluster_rate, 11 * cluster_decay)]
    power = np.concatenate([np.exp(-at / cluster_decay - rays / ray_decay) for at, rays in pairs])
    kept = power > np.exp(-12)
    return of_rays(np.concatenate([at + rays for at, rays in pairs])[kept], rayleigh(rng, power[kept]))


def exponential(rng, decay_ns):
    delay_ns = np.arange(0, 12 * decay_ns, 1 / 12)
    return of_rays(delay_ns, rayleigh(rng, np.exp(-delay_ns / decay_ns)))


def mirrors(rng, size_m, reflection):
    """Random places in an empty box."""
    source, receiver = rng.uniform(0.1, 0.9, (2, 3)) * size_m
    order = np.array([one for one in itertools.product(range(-8, 9), repeat=3) if sum(map(abs, one)) <= 8])
    distance_m = np.linalg.norm(order * size_m + np.where(order % 2, size_m - source, source) - receiver, axis=1)
    return of_rays(
        (distance_m - distance_m.min()) / 0.299792458, (-reflection) ** np.abs(order).sum(axis=1) / distance_m
    )


def fitted(rng, s21, k=0.0):
    """The model, or None if it is refused. `k` adds a direct path."""
    s21 = s21 / np.sqrt(np.mean(np.abs(s21) ** 2, axis=1, keepdims=True))
    s21 = (s21 + np.sqrt(k) * np.exp(2j * np.pi * rng.uniform(size=(SITES, 1)))) / np.sqrt(1 + k)
    s21 = s21 * np.exp(-2j * np.pi * FREQUENCY_HZ * rng.uniform(5e-9, 30e-9, (SITES, 1)))
    s21 += 10 ** (-SNR_DB / 20) * (rng.normal(size=(*s21.shape, 2)) @ [1, 1j]) / 2**0.5
    try:
        return fit_clusters(
            analysis.Sweeps(FREQUENCY_HZ, s21, coords={"site": np.arange(SITES)}), analysis.FitSettings()
        )
    except analysis.AnalysisError:
        return None


def preset(name, k=0.0):
    def fit(rng):
        return fitted(rng, analysis.generator(name).transfer_functions(FREQUENCY_HZ, SITES, rng.integers(1 << 30)), k)

    return fit


def judged(label, cases, campaigns):
    """Prints a row for each case and for all. Returns the median errors, the coverage and the marked fraction."""
    rows, seeds = {}, itertools.count(FIRST_SEED + sum(label.encode()) * 1000)
    for name, (fit, truth) in cases.items():
        rows[name] = []
        for _ in range(campaigns):
            model = fit(np.random.default_rng(next(seeds)))
            errors = [
                abs(model.parameters[n] / true - 1) if model else np.inf for n, true in zip(NAMES, truth, strict=True)
            ]
            held = [
                bool(model) and model.intervals[n][0] <= true <= model.intervals[n][1]
                for n, true in zip(NAMES, truth, strict=True)
            ]
            CODES.update([found.code for found in model.warnings] if model else ["refused"])
            rows[name].append([*errors, *held, not model or bool(model.marks())])
        show(name, np.array(rows[name]))
    return show(label, np.concatenate(list(rows.values())))


def show(name, rows):
    errors, coverage, marked = np.median(rows[:, :4], axis=0), rows[:, 4:8].mean(axis=0), rows[:, 8].mean()
    cells = [f"{100 * error:.1f} ({100 * held:.0f})" for error, held in zip(errors, coverage, strict=True)]
    print(f"| {name} | {len(rows)} | {' | '.join(cells)} | {rows[:, 8].sum():.0f} |", *CODES.items(), flush=True)
    CODES.clear()
    return errors, coverage, marked


def of_3a(k):
    return {
        f"802.15.3a CM{n}": (preset(f"802.15.3a-cm{n}", k), (m.cluster_rate, m.ray_rate, m.cluster_decay, m.ray_decay))
        for n, m in ieee3a.MODELS.items()
    }


def of_4a():
    cases = {}
    for number in range(1, 6):
        m = ieee4a.MODELS[number]
        ray_rate = 1 / (m.rays[2] / m.rays[0] + (1 - m.rays[2]) / m.rays[1])
        truth = m.cluster_rate, ray_rate, m.cluster_decay, m.ray_decay
        cases[f"802.15.4a CM{number}"] = preset(f"802.15.4a-cm{number}"), truth
    return cases


def of_own():
    def case(*truth):
        return lambda rng: fitted(rng, np.array([original(rng, *truth) for _ in range(SITES)])), truth

    truths = (0.05, 0.8, 20, 5), (0.15, 1.2, 9, 3), (0.02, 0.3, 30, 10)
    return {f"Rayleigh rays {truth}": case(*truth) for truth in truths}


def rivals(campaigns):
    kinds = {
        "a plain exponential": lambda rng: (exponential, rng.uniform(5, 20)),
        "an empty box": lambda rng: (mirrors, rng.uniform([4, 5, 2.5], [8, 10, 3.5]), rng.uniform(0.45, 0.65)),
    }
    for name, choose in kinds.items():
        models = []
        for seed in range(campaigns):
            draw, *settings = choose(rng := np.random.default_rng(FIRST_SEED + seed))
            models.append(fitted(rng, np.array([draw(rng, *settings) for _ in range(SITES)])))
        refused, marked = models.count(None), sum(bool(model and model.marks()) for model in models)
        yield verdict(
            f"{name}: {refused} refused and {marked} marked of {campaigns}", refused + marked >= 0.9 * campaigns
        )


if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdecimal()), 20)
    parts = [word for word in sys.argv[1:] if not word.isdecimal()] or ["3a", "direct", "rivals", "4a", "own"]
    print("Median error in per cent (per cent of the 95 % intervals that hold the truth)")
    print(f"| Truth | Campaigns | {' | '.join(NAMES)} | Refused or marked |")
    results, limits = [], np.array([0.2, 0.1, 0.1, 0.1])
    for part, k, slack in (("3a", 0.0, 1.0), ("direct", 1.0, 1.25)):
        if part in parts:
            errors, coverage, marked = judged(f"all, K = {k:g}", of_3a(k), count)
            results.append(verdict(f"median errors within {slack * limits}", (errors <= slack * limits).all()))
            results.append(verdict("85 % coverage, and a tenth marked", coverage.min() >= 0.85 and marked <= 0.1))
    results += rivals(count) if "rivals" in parts else []
    for part, cases in (("4a", of_4a), ("own", of_own)):
        if part in parts:
            judged(f"all of {part}", cases(), count)
    finish(*results)
