"""Matrices with known capacity, measured by a healthy rig and by one with a fault.

python -m benchmarks.census_mimo [DRAWS [FIRST_SEED]]
"""

import sys

import numpy as np

import analysis

LIGHT_M_PER_S = 299_792_458.0
FAULTS = ("dead link", "dead element", "missing link", "swapped elements")


def true_capacity(h, snr=10.0):
    h = np.moveaxis(h, -1, 0) / np.sqrt(np.mean(np.abs(h) ** 2))
    return np.linalg.slogdet(np.eye(h.shape[1]) + snr / h.shape[2] * h @ h.conj().swapaxes(1, 2))[1].mean() / np.log(2)


def channel(random, shape):
    """Plane waves between two lines of elements 6 cm apart: from one path alone to rich scattering."""
    frequency_hz = np.linspace(3e9, 3e9 + random.uniform(1e9, 5e9), 401)
    count, cell_s = random.choice([1, 2, 4, 12, 60]), 1 / np.ptp(frequency_hz)
    delay_s = (30 + np.append(0, 8 + random.exponential(20, count - 1))) * cell_s
    gain = np.append(1, (random.standard_normal(count - 1) + 1j * random.standard_normal(count - 1)) / np.sqrt(count))
    first, second = (
        np.outer(np.cos(random.uniform(0, np.pi, count)), np.arange(n) * 0.06 / LIGHT_M_PER_S) for n in shape
    )
    turns = [np.exp(-2j * np.pi * each[..., None] * frequency_hz) for each in (delay_s, first, second)]
    return frequency_hz, np.einsum("p,pf,prf,ptf->rtf", gain, *turns, optimize=True)


def measured(seed, fault=""):
    """The true capacity, and what `metrics` finds through noise 5 to 50 dB down."""
    random = np.random.default_rng(seed)
    shape = (random.choice([4, 8] if fault == "swapped elements" else [2, 4, 8]), random.choice([2, 4, 8]))
    frequency_hz, h = channel(random, shape)
    truth, rows = true_capacity(h), np.arange(np.prod(shape))
    if fault.startswith("dead"):
        h[1, 1 if fault == "dead link" else slice(None)] *= 10 ** random.uniform(-4, -1.25)
    elif fault == "swapped elements":
        h[[1, 2]] = h[[2, 1]]
    elif fault == "missing link":
        rows = np.delete(rows, random.choice(rows))
    noise = (random.standard_normal(h.shape) + 1j * random.standard_normal(h.shape)) * np.sqrt(
        np.mean(np.abs(h) ** 2) / 2
    )
    s21 = (h + noise * 10 ** (-random.uniform(20 if fault else 5, 50) / 20)).reshape(-1, len(frequency_hz))
    ports = dict(zip(("port", "other_port"), np.indices(shape).reshape(2, -1)[:, rows] + 1, strict=True))
    return truth, analysis.metrics(analysis.Sweeps(frequency_hz, 1e-3 * s21[rows], coords=ports), link_figures=False)


def healthy(seeds):
    """Capacities within 10 %; those of them that are marked; wrong ones that are not; and links blamed falsely."""
    counts = dict.fromkeys(("right", "marked", "silent", "blamed"), 0)
    for truth, found in map(measured, seeds):
        is_right = abs(found.mimo.values()["capacity_bit_s_hz"] / truth - 1) < 0.1
        is_marked = any("capacity_bit_s_hz" in each.affects for each in found.warnings)
        is_blamed = any(each.rows for each in found.mimo.warnings)
        for name, holds in zip(
            counts, (is_right, is_right and is_marked, not (is_right or is_marked), is_blamed), strict=True
        ):
            counts[name] += bool(holds)
    return counts


def named(fault, seeds):
    code = {"dead element": "dead-link"}.get(fault, fault.replace(" ", "-"))
    return sum(code in {each.code for each in measured(seed, fault)[1].warnings} for seed in seeds)


if __name__ == "__main__":
    draws, first = [*map(int, sys.argv[1:]), *(400, 10_000)[len(sys.argv) - 1 :]]
    print(f"healthy, of {draws}:", healthy(range(first, first + draws)), flush=True)
    for fault in FAULTS:
        print(f"{fault}: named in {named(fault, range(first, first + draws // 4))} of {draws // 4}", flush=True)
