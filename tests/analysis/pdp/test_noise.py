"""The noise floor, against noise of a known power."""

import numpy as np
import pytest

from analysis import Sweeps, metrics
from analysis.pdp.estimating import estimate_pdp
from analysis.pdp.noise import looks_of, noise_floor
from analysis.pdp.transform import envelope_power
from tests.helpers import noise, paths


@pytest.mark.parametrize("points", [32, 101, 1001])
@pytest.mark.parametrize("gain", [0, 1e3])
def test_the_floor_is_unbiased_with_or_without_paths(points, gain):
    axis_hz = 3e9 + 1e6 * np.arange(points)
    s21 = noise(np.random.default_rng(0), 200, points) + paths([gain / 30, gain / 100], [3, 90], axis_hz)
    floor = noise_floor(envelope_power(axis_hz, s21), points)
    assert np.median(floor) == pytest.approx(1.5 / (points - 1), rel=0.25 if points < 100 else 0.1)


@pytest.mark.parametrize("points", [101, 401])
def test_noise_alone_seldom_shows_a_path_or_a_gain(points):
    pdp = estimate_pdp(Sweeps(3e9 + 1e6 * np.arange(points), noise(np.random.default_rng(0), 1000, points)))
    assert np.isfinite(pdp.first_s).mean() < 0.01
    assert (pdp.gains > 0).mean() < 0.01
    assert pdp.path_gain < 0.01 * pdp.total_gain


@pytest.mark.parametrize(("different", "copies"), [(1, 20), (10, 1), (10, 5), (100, 1)])
def test_copies_of_a_sweep_count_once(different, copies):
    power = envelope_power(3e9 + 1e6 * np.arange(2001), noise(np.random.default_rng(0), different, 2001))
    assert looks_of(power.mean(axis=0), power.shape[1] / 2001, different * copies) == pytest.approx(different, rel=0.2)


def test_an_array_that_has_changed_is_read_again():
    axis_hz = np.linspace(3e9, 5e9, 101)
    sweeps = Sweeps(axis_hz, paths([[1e-3]], [10], axis_hz))
    before = estimate_pdp(sweeps).path_gain
    sweeps.s21[:] *= 10
    assert estimate_pdp(sweeps).path_gain == pytest.approx(100 * before)
    assert estimate_pdp(part := sweeps.take([0])) is estimate_pdp(part)


def test_a_path_that_only_another_window_detects_has_no_k_and_no_decay():
    axis_hz = np.linspace(3e9, 4e9, 101)
    faint = (Sweeps(axis_hz, paths([[0.4]], [20], axis_hz) + noise(np.random.default_rng(n), 1, 101)) for n in range(9))
    sweeps = next(s for s in faint if np.isnan(estimate_pdp(s).first_s[0]) and estimate_pdp(s, "none").first_s[0] > 0)
    found = metrics(sweeps, window="none").mean_profile
    assert found["first_arrival_ns"] == pytest.approx(20, abs=0.5)
    assert np.isnan([found["k_factor_db"], found["decay_ns"]]).all()
