"""Estimates and tests of fit against scipy.stats, and their error rates against known truths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from analysis import AnalysisError, FitSettings, fit_distributions, fit_path_loss, fit_responses, thesis_model
from analysis.models.aligned.power import already_aligned
from analysis.models.gamma.fit import estimate_lines
from analysis.statistics import ks
from analysis.statistics.laws import DISTRIBUTIONS, gamma_shape
from analysis.statistics.spatial import spatial_correlation
from tests.helpers import as_gamma, correlated_normals, grid

DELAY_NS = np.arange(800) / 16


def test_estimates_and_statistics_equal_scipys():
    power = np.random.default_rng(0).gamma([0.4, 1, 2, 9, 300], 1e-7, (150, 5))
    fits, test = fit_distributions(power), ks.fitted_test(power)
    for delay, x in enumerate(power.T):
        sigma, _, median = stats.lognorm.fit(x, floc=0)
        a, _, b = stats.gamma.fit(x, floc=0)
        scale = stats.rayleigh.fit(x, floc=0)[1]
        for name, expected, frozen in [
            ("normal", stats.norm.fit(x), stats.norm(*stats.norm.fit(x))),
            ("lognormal", (np.log(median), sigma), stats.lognorm(sigma, 0, median)),
            ("rayleigh", (scale,), stats.rayleigh(0, scale)),
            ("gamma", (a, b), stats.gamma(a, 0, b)),
        ]:
            np.testing.assert_allclose([values[delay] for values in fits[name].values()], expected, rtol=1e-9)
            assert test.statistic[name][delay] == pytest.approx(stats.kstest(x, frozen.cdf).statistic, rel=1e-8)


def test_the_two_sample_statistic_equals_scipys():
    first, second = np.random.default_rng(0).normal(size=(6, 90)), np.random.default_rng(1).normal(size=(6, 41))
    np.testing.assert_allclose(ks.two_sample_statistic(first, second), stats.ks_2samp(first, second, axis=1).statistic)


@given(st.floats(0.02, 1e4))
def test_the_gamma_shape_solves_its_equation(shape):
    assert gamma_shape(np.array(np.log(shape) - special.digamma(shape))) == pytest.approx(shape, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, 150])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [("normal", (9, 1)), ("lognormal", (0, 1)), ("rayleigh", (2,)), ("gamma", (0.7, 1)), ("gamma", (5, 1))],
)
def test_each_true_law_is_rejected_at_the_stated_rate(name, parameters, count):
    power = DISTRIBUTIONS[name].draw(np.random.default_rng(5), (count, 4000), *parameters)
    accepted = ks.fitted_test(power).accepted[name]
    assert 1 - accepted[0.05].mean() == pytest.approx(0.05, abs=0.012)
    assert 1 - accepted[0.01].mean() == pytest.approx(0.01, abs=0.005)


def test_the_effective_number_of_positions_is_that_of_the_true_covariance():
    position_m = grid(40, 16)
    covariance = np.exp(-0.28e4 * ((position_m[:, None] - position_m) ** 2).sum(axis=2))
    field = 10 + correlated_normals(np.random.default_rng(0), 40, 16, 200)
    found = spatial_correlation(field, position_m)
    assert found.effective_positions == pytest.approx(640**2 / covariance.sum(), rel=0.12)
    assert found.power[0] == pytest.approx(np.exp(-0.28), abs=0.02)
    independent = np.random.default_rng(0).gamma(2, size=(640, 200))
    assert spatial_correlation(independent, position_m).effective_positions > 600


def test_on_a_correlated_grid_the_default_test_keeps_its_level_and_its_power():
    normals = correlated_normals(np.random.default_rng(0), 82, 16, 800)
    gamma, lognormal = (
        fit_responses(DELAY_NS * 1e-9, np.sqrt(x * np.exp(-DELAY_NS / 10)), position_m=grid(82, 16)).model
        for x in (as_gamma(normals, np.full(800, 2.0)), np.exp(normals))
    )
    assert 0.03 <= 1 - gamma.goodness_of_fit["accepted"]["gamma"]["5%"] <= 0.08
    assert not any("Gamma" in warning for warning in gamma.warnings)
    assert lognormal.goodness_of_fit["accepted"]["gamma"]["5%"] < 0.2
    assert any("Gamma is not the best fit: the lognormal" in warning for warning in lognormal.warnings)


@pytest.mark.slow
def test_the_intervals_hold_the_truth_in_90_to_99_percent_of_200_rooms():
    truth = thesis_model("room-iii").parameters
    a = truth["a0"] + truth["a_slope_per_ns"] * DELAY_NS
    b_db = truth["b0_db"] + truth["b_slope_db_per_ns"] * np.maximum(DELAY_NS, 1) + 10 * np.maximum(1 - DELAY_NS, 0)
    held = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        ripple = np.fft.irfft(np.fft.rfft(rng.standard_normal(2000))[:201], 2000)[:800] * np.sqrt(5) * 5.6
        power = as_gamma(correlated_normals(rng, 19, 16, 800), a) * 10 ** ((b_db + ripple) / 20)
        model = estimate_lines(already_aligned(DELAY_NS * 1e-9, np.sqrt(power), grid(19, 16)), FitSettings())[0]
        held.append([low <= truth[name] <= high for name, (low, high) in model.intervals.items()])
    coverage = dict(zip(model.intervals, np.mean(held, axis=0), strict=True))
    assert len(coverage) == 7
    assert all(0.90 <= share <= 0.99 for share in coverage.values()), coverage


def test_path_loss_equals_scipys_regression():
    distance_m = np.array([1, 2, 3, 5, 8, 13.0])
    loss_db = 44 + 24 * np.log10(distance_m) + np.random.default_rng(0).normal(0, 3, 6)
    law, line = fit_path_loss(distance_m, -loss_db), stats.linregress(10 * np.log10(distance_m), loss_db)
    assert law.parameters["loss_at_1m_db"] == pytest.approx(line.intercept)
    assert law.intervals["exponent"] == pytest.approx(stats.t.interval(0.95, 4, line.slope, line.stderr))
    assert law.intervals["shadowing_db"][0] < law.parameters["shadowing_db"] < law.intervals["shadowing_db"][1]
    with pytest.raises(AnalysisError, match="two or more distances"):
        fit_path_loss([2, 2, 2], [-50, -51, -52])


@pytest.mark.parametrize("rooms", [2, 5])
def test_rooms_on_one_grid_add_their_independent_positions_and_repeats_add_none(rooms):
    rng = np.random.default_rng(rooms)
    each = [np.exp(0.3 * correlated_normals(rng, 12, 8, 400)) for _ in range(rooms)]
    alone = np.mean([spatial_correlation(power, grid(12, 8)).effective_positions for power in each])
    places = np.tile(grid(12, 8), (rooms, 1))
    pooled = spatial_correlation(np.concatenate(each), places)
    assert pooled.effective_positions == pytest.approx(rooms * alone, rel=0.15)
    assert pooled.testing_distance > 0.02
    repeated = spatial_correlation(np.concatenate([each[0]] * rooms), places)
    assert repeated.effective_positions == pytest.approx(alone, rel=0.15)
