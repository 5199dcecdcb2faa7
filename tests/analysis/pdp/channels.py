"""Channels of many kinds, each drawn from a seed with its truth."""

from dataclasses import dataclass

import numpy as np

from analysis import Sweeps
from tests.helpers import noise, paths

KINDS = ("clear", "diffuse", "blocked", "outdoor", "clusters")


@dataclass
class Channel:
    sweeps: Sweeps
    first_ns: float
    gain_db: float
    spread_ns: float  # of the mean profile at 25 dB, on an axis that starts before the first path


def drawn(seed):
    """Bands from 20 MHz to 6 GHz, in 64 to 801 points. Delays are in resolution cells, and fit the delay range."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    points, count = rng.choice([64, 101, 201, 401, 801]), rng.choice([1, 1, 4, 12])
    bandwidth_hz = rng.choice([20e6, 100e6, 500e6, 2e9, 6e9] if points > 101 else [20e6, 100e6, 500e6])
    frequency_hz = 2e9 + np.linspace(0, bandwidth_hz, points)
    first, decay = rng.uniform(0.005, 0.25) * points, rng.uniform(0.015, 0.06) * points
    excess = np.arange(0.5, 9 * decay, 0.5)
    diffuse = np.exp(-excess / decay) / np.exp(-excess / decay).sum()
    lead = rng.uniform(0.06, 0.12) * points
    at, steady = {
        "clear": ([0], [rng.uniform(0.3, 10)]),
        "diffuse": ([0], [0.15]),
        "blocked": ([0, lead], [0.03, 0.5]),
        "outdoor": ([0, *rng.uniform(0.04, 0.55, 4) * points], [100, *rng.uniform(1, 40, 4)]),
        "clusters": ([0, 2 * lead], [1, 0.5]),
    }[kind]
    if kind in ("blocked", "clusters"):
        excess, diffuse = np.r_[excess, excess + at[1]], np.r_[diffuse * (kind == "clusters"), diffuse]
    phases = np.exp(2j * np.pi * rng.random((count, len(at))))
    gains = np.c_[np.sqrt(steady) * phases, noise(rng, count, len(excess)) * np.sqrt(diffuse)]
    cell_ns = 1e9 / bandwidth_hz
    s21 = (
        1e-3 * paths(gains, (first + np.r_[at, excess]) * cell_ns, frequency_hz) * (2e9 / frequency_hz) ** rng.random()
    )

    delay_ns = (first - 3 + np.arange(4 * points) * (points - 1) / (4 * points)) * cell_ns
    moved = s21 * paths([1], [-delay_ns[0]], frequency_hz) * np.hanning(points)
    profile = np.mean(np.abs(np.fft.ifft(moved, 4 * points) * 4 * points / np.hanning(points).sum()) ** 2, axis=0)
    counted = np.where(profile > profile.max() / 10**2.5, profile, 0)
    spread_ns = np.sqrt(np.cov(delay_ns, aweights=counted, ddof=0))
    gain_db = 10 * np.log10(np.mean(np.abs(s21) ** 2))
    s21 = s21 + np.sqrt(profile.max() * 10 ** (-rng.uniform(45, 80) / 10) * points / 1.5) * noise(rng, count, points)
    position_m = np.c_[np.arange(count) % 4, np.arange(count) // 4] * 0.1
    return Channel(Sweeps(frequency_hz, s21, position_m), first * cell_ns, gain_db, float(spread_ns))


# What a band and a few sweeps can resolve. Most drawn channels have one of these, and truly so.
PRECISION = {
    "few-fades",
    "slow-fading",
    "unresolved-spread",
    "coherence-differs",
    "near-threshold",
    "slow-onset",
    "fit-differs",
}


def faults(result):
    """A result's diagnostics by their codes, but for those of its precision."""
    return {found.code: found for found in result.warnings if found.code not in PRECISION}


def exponential(rng, count, decay, k=0.0, points=401, floor=1e-10):
    """Over 1 GHz, so a cell is 1 ns: a path at 30.25 ns, `k` times as strong as its tail. The gain is -60 dB.

    The tail comes round as often as it lasts. `floor` is the noise in each point, as a fraction of the gain.
    """
    length = 4 * (points - 1)
    excess = np.arange(max(round(80 * decay), length))
    tail = np.bincount(excess % length, np.exp(-excess / 4 / decay))
    rays = noise(rng, count, length) * np.sqrt(tail / tail.sum())
    rays[:, 0] += np.sqrt(k) * np.exp(2j * np.pi * rng.random(count))
    s21 = np.fft.fft(np.roll(rays, 121, axis=1))[:, :points] / np.sqrt(1 + k)
    return Sweeps(np.linspace(3e9, 4e9, points), 1e-3 * (s21 + np.sqrt(floor) * noise(rng, count, points)))
