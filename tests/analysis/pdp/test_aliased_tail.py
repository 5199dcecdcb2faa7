"""A tail that outlasts the delay range still gives its start, its decay and the noise under it."""

from dataclasses import replace

import numpy as np
import pytest

from analysis import metrics
from analysis.diagnostics import marks
from analysis.pdp.estimating import estimate_pdp
from tests.analysis.pdp.channels import exponential, faults
from tests.helpers import noise, paths


def generators(count):
    return map(np.random.default_rng, range(count))


@pytest.mark.parametrize(("count", "decay"), [(1, 60), (1, 90), (12, 150)])
def test_the_first_arrival_is_the_tails_start_and_no_later_fade(count, decay):
    errors_ns = np.array([np.mean(estimate_pdp(exponential(rng, count, decay)).first_s) for rng in generators(40)])
    errors_ns = errors_ns * 1e9 - 30.25
    assert abs(np.median(errors_ns)) < 0.5
    assert np.mean(np.abs(errors_ns) < 1.5) > 0.85


def test_each_place_keeps_its_own_start_and_a_dead_sweep_has_none():
    rng, later_ns = np.random.default_rng(0), np.array([0, 0, 0, 0, 12, 40, 0])
    sweeps = exponential(rng, 7, 70)
    s21 = sweeps.s21 * np.exp(-2j * np.pi * np.outer(later_ns * 1e-9, sweeps.frequency_hz))
    s21[-1] = 1e-6 * noise(rng, 401)
    first_ns = estimate_pdp(replace(sweeps, s21=s21)).first_s * 1e9
    assert first_ns[:-1] == pytest.approx(30.25 + later_ns[:-1], abs=1.5)
    assert np.isnan(first_ns[-1])


def test_a_weak_path_before_the_tail_marks_the_first_arrival():
    sweeps = exponential(np.random.default_rng(0), 16, 70)
    assert "first_arrival_ns" not in marks(metrics(sweeps).warnings)
    early = replace(sweeps, s21=sweeps.s21 + paths([4e-5], [5], sweeps.frequency_hz))
    assert "first_arrival_ns" in faults(metrics(early))["delay-aliasing"].affects


@pytest.mark.parametrize("floor", [0.01, 0.025])
def test_noise_as_high_as_the_tails_end_moves_neither_the_decay_nor_k(floor):
    """In a range of 1600 ns, the tail ends at 0.011 of the gain."""
    found = [metrics(exponential(rng, 8, 450, 9, 1601, floor)).mean_profile for rng in generators(6)]
    assert np.mean([each["decay_ns"] for each in found]) == pytest.approx(450, rel=0.06)
    assert np.mean([each["k_factor_db"] for each in found]) == pytest.approx(10 * np.log10(9), abs=0.2)


@pytest.mark.parametrize("seeds", [30, pytest.param(300, marks=pytest.mark.slow)])
def test_the_interval_of_the_noise_holds_it(seeds):
    truth = 0.03e-6 * 1.5 / 800
    found = [estimate_pdp(exponential(rng, 4, 220, 9, 801, 0.03)).noise_in_tail for rng in generators(seeds)]
    assert np.mean([each.least <= truth <= each.most for each in found]) > 0.95 - 3 * np.sqrt(0.05 / seeds)
    assert np.mean([each.least > 0 for each in found]) > 0.5


@pytest.mark.parametrize("k", [0, 9])
def test_a_reversed_phase_is_named(k):
    for rng in generators(4):
        sweeps = exponential(rng, 4, 110, k)
        assert "reversed-phase" not in faults(metrics(sweeps))
        assert "reversed-phase" in faults(metrics(replace(sweeps, s21=sweeps.s21.conj())))
