"""The decay and the K-factor, against channels that are built with known ones."""

import numpy as np
import pytest
from scipy import stats

from analysis import Sweeps, metrics
from analysis.pdp.decay import tail_decay_s
from analysis.pdp.k_factor import k_factor_db
from analysis.pdp.noise import noise_floor
from analysis.pdp.transform import DelayAxis, envelope_power
from tests.helpers import FREQUENCY_HZ, diffuse, noise, paths

AXIS = DelayAxis(1501, 250e-9)


def decays_ns(s21):
    """Of sweeps whose first path is at zero delay."""
    power = envelope_power(FREQUENCY_HZ, s21)
    return 1e9 * tail_decay_s(power, noise_floor(power, 1501), AXIS)


@pytest.fixture(scope="module")
def tails():
    """Forty tails of 20 ns without a direct path, each of unit energy."""
    s21 = diffuse(np.random.default_rng(0), 40, 20, direct=0, first_ns=0)
    return s21 / np.sqrt(np.mean(np.abs(s21) ** 2, axis=1, keepdims=True))


@pytest.mark.parametrize("disturbance", ["none", "noise", "gap", "echoes"])
def test_the_decay_of_one_sweep_is_not_misled(tails, disturbance):
    s21 = {
        "none": tails,
        "noise": tails + 0.1 * noise(np.random.default_rng(1), *tails.shape),
        "gap": tails * paths([1], [15]),
        "echoes": tails + paths([1, 0.7, 0.5, 0.3], [6, 14, 31, 150]),
    }[disturbance]
    found = decays_ns((s21 + np.sqrt(2)) * 5e9 / FREQUENCY_HZ)
    assert found == pytest.approx(20, rel=0.1)
    assert found.mean() == pytest.approx(20, rel=0.015)


def test_a_tail_that_fills_the_record_is_not_taken_for_noise():
    power = np.exp(-np.arange(AXIS.samples) * AXIS.step_s / 60e-9)[None]
    assert tail_decay_s(power, power[:, -500:].mean(axis=1), AXIS) == pytest.approx(60e-9, rel=0.01)


@pytest.mark.parametrize("level", [0, 0.03])
@pytest.mark.parametrize("count", [1, 2, 4, 10])
def test_lone_paths_have_no_decay(count, level):
    s21 = paths(0.8 ** np.arange(count), 2.1 * np.arange(count)) + level * noise(np.random.default_rng(0), 10, 1501)
    assert np.isnan(decays_ns(s21)).all()


@pytest.mark.parametrize("k_db", [-3, 0, 3, 10, 30])
def test_k_inverts_the_moments_of_the_rice_law(k_db):
    power = stats.ncx2(2, 2 * 10 ** (k_db / 10))
    assert k_factor_db(power.var() / power.mean() ** 2) == pytest.approx(k_db, abs=1e-6)


def test_fading_as_deep_as_rayleighs_has_no_k():
    assert np.isnan(k_factor_db([1.0, 1.3, np.nan])).all()


def test_antennas_that_fall_with_frequency_are_no_fading(tails):
    flat, falling = (metrics(Sweeps(FREQUENCY_HZ, (tails + np.sqrt(2)) * gain)) for gain in (1, 5e9 / FREQUENCY_HZ))
    assert falling.positions["k_factor_db"] == pytest.approx(flat.positions["k_factor_db"], abs=0.01)
    assert falling.mean_profile["k_factor_db"] == pytest.approx(3, abs=0.2)
    assert np.mean(np.abs(falling.positions["k_factor_db"] - 3) < 1) >= 0.9
