"""The intervals hold the truth, and a small census of channels with known answers finds few wrong in silence."""

import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from analysis import Sweeps, metrics
from analysis.diagnostics import marks
from tests.helpers import noise


def sweeps_of(rng, count, k, decay_cells, points=401):
    """Taps of 1 ns under an exponential profile, after a direct path. The mean power is 1e-6."""
    tail = np.exp(-np.arange(4 * (points - 1)) / 4 / decay_cells)
    rays = noise(rng, count, len(tail)) * np.sqrt(tail / tail.sum())
    rays[:, 0] += np.sqrt(k)
    s21 = np.fft.fft(np.roll(rays, 121, axis=1))[:, :points] * 1e-3 / np.sqrt(1 + k)
    return Sweeps(np.linspace(3e9, 4e9, points), s21 + 1e-5 * noise(rng, count, points))


@pytest.mark.parametrize(
    ("count", "k", "seeds"),
    [(4, 0.5, 40), *(pytest.param(count, k, 150, marks=pytest.mark.slow) for count in (1, 12) for k in (0, 3))],
)
def test_the_intervals_hold_the_truth(count, k, seeds):
    """The truths are the process' own. Those that depend on the threshold are from the mean of very many sweeps."""
    many = metrics(sweeps_of(np.random.default_rng(10**6), 600, k, 20)).mean_profile
    truths = {"path_gain_db": -60, "decay_ns": 20, "rms_delay_spread_ns": many["rms_delay_spread_ns"]}
    truths |= {"k_factor_db": 10 * np.log10(k)} if k else {"coherence_bandwidth_hz": np.sqrt(3) / (2 * np.pi * 20e-9)}
    found = [metrics(sweeps_of(np.random.default_rng(seed), count, k, 20)) for seed in range(seeds)]
    for name, truth in truths.items():
        ends = np.array([each.intervals[name] for each in found if name in each.intervals], float)
        held = np.mean(~(ends[:, 0] > truth) & ~(ends[:, 1] < truth))
        assert held > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(ends)), name
        width = np.nanmedian(np.diff(ends))  # a true 95 % interval is 3.9 standard deviations wide
        assert np.isnan(width) or width < 8 * np.nanstd([each.mean_profile[name] for each in found]), name


def test_the_spreads_interval_allows_for_a_peak_that_fading_lifts():
    """An exponential profile cut at x = ln(10^2.5) decays has the variance 1 - x^2 e^x / (e^x - 1)^2."""
    x = np.log(10**2.5)
    truth = 40 * np.sqrt(1 - x**2 * np.exp(x) / np.expm1(x) ** 2)
    found = [metrics(sweeps_of(np.random.default_rng(seed), 24, 0, 40, 601)) for seed in range(20)]
    assert sum(low <= truth <= high for low, high in (each.intervals["rms_delay_spread_ns"] for each in found)) >= 17


def test_a_weak_sweep_that_may_be_a_fade_or_a_loose_cable_marks_the_gain():
    for seed in range(10):
        sweeps = sweeps_of(np.random.default_rng(seed), 2, 0, 0.7)
        s21 = sweeps.s21 / np.linalg.norm(sweeps.s21, axis=1, keepdims=True) * 0.02
        for factor, is_marked in ((0.9, False), (0.35, True)):
            result = metrics(Sweeps(sweeps.frequency_hz, s21 * [[1], [factor]]))
            assert ("path_gain_db" in marks(result.warnings)) == is_marked


@pytest.mark.slow
def test_a_small_census(monkeypatch):
    """At the rates that docs/method.md gives, chance exceeds these limits once in a hundred censuses of this size."""
    monkeypatch.setattr(sys, "path", [str(Path(__file__).parents[3] / "benchmarks"), *sys.path])
    tally, _ = import_module("census").census(range(200_000, 200_300))
    assert len(tally.silent) <= 7
    assert tally.marked_rate < 0.16
    assert tally.withheld_rate < 0.13
