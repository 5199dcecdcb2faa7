"""The fit of one path and one tail, against closed forms, and the marks that follow from it."""

from dataclasses import replace

import numpy as np
import pytest

from analysis import Sweeps, metrics
from analysis.diagnostics import marks
from analysis.pdp.estimating import estimate_pdp
from analysis.pdp.single_cluster import SingleCluster
from tests.analysis.pdp.channels import exponential
from tests.helpers import diffuse, paths

SPREAD, COHERENCE = "rms_delay_spread_ns", "coherence_bandwidth_hz"


def fitted(sweeps, *settings):
    return SingleCluster.of(estimate_pdp(sweeps, *settings), len(sweeps))


@pytest.mark.parametrize("window", ["hann", "blackman"])
@pytest.mark.parametrize(("decay", "k"), [(1.5, 0), (20, 0), (20, 0.5), (150, 0.5)])
def test_it_gives_the_closed_forms_without_the_window_and_without_aliasing(window, decay, k):
    sweeps = exponential(np.random.default_rng(0), 200, decay, k)
    drawn = replace(fitted(sweeps, window), pdp=estimate_pdp(sweeps, window, 70)).possible_metrics()  # it cuts nothing
    assert np.median(drawn["decay_ns"]) == pytest.approx(decay, rel=0.04)
    assert np.median(drawn[SPREAD]) == pytest.approx(decay * np.sqrt(1 + 2 * k) / (1 + k), rel=0.04)
    shifts_hz = drawn[COHERENCE][np.isfinite(drawn[COHERENCE])]
    correlation = np.abs(k + 1 / (1 + 2j * np.pi * shifts_hz * decay * 1e-9)) / (1 + k)
    for values, truth in ((correlation, 0.5), (10 ** (drawn["k_factor_db"] / 10), k)):
        assert values.min() <= truth <= values.max()
        assert values.std() < 0.1 or decay < 2  # so short a tail hides under the pulse of a path


def test_the_threshold_cuts_its_tail():
    """An exponential profile cut at x = ln(10) decays has the variance 1 - x^2 e^x / (e^x - 1)^2."""
    fit = fitted(exponential(np.random.default_rng(0), 100, 30), "hann", 10)
    truth = 30 * np.sqrt(1 - np.log(10) ** 2 * 10 / 81)
    assert np.median(fit.possible_metrics()[SPREAD]) == pytest.approx(truth, rel=0.04)


def test_nothing_is_concluded_of_a_room_with_echoes_or_two_clusters():
    for rng in map(np.random.default_rng, range(5)):
        sweeps = exponential(rng, 12, 15, 1)
        assert fitted(sweeps)
        echoes = paths([4e-4, 3e-4], [48, 75], sweeps.frequency_hz)
        second = 0.5 * exponential(rng, 12, 15).s21 * paths([1], [60], sweeps.frequency_hz)
        assert not any(fitted(Sweeps(sweeps.frequency_hz, sweeps.s21 + more)) for more in (echoes, second))


@pytest.mark.parametrize("seeds", [40, pytest.param(400, marks=pytest.mark.slow)])
def test_the_marks_pick_out_the_sweeps_that_fading_has_misled(seeds):
    """All have the same settings, so no interval could tell the wrong values from the right ones."""
    axis_hz, truth_hz = np.linspace(3e9, 4e9, 401), np.sqrt(3) / (2 * np.pi * 20e-9)
    sweeps = (diffuse(np.random.default_rng(seed), 2, 20, direct=0, frequency_hz=axis_hz) for seed in range(seeds))
    found = [metrics(Sweeps(axis_hz, 1e-4 * s21), link_figures=False) for s21 in sweeps]
    is_wrong = np.array([abs(each.mean_profile[COHERENCE] / truth_hz - 1) > 0.25 for each in found])
    is_marked = np.array([COHERENCE in marks(each.warnings) for each in found])
    assert is_wrong.mean() > 0.05
    assert np.mean(is_wrong & ~is_marked) < 0.03
    assert is_marked[~is_wrong].mean() < 0.4
