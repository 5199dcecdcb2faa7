"""A Gamma fit says how well it fits."""

import numpy as np
import pytest

import acquire
import analysis
from analysis import FitSettings
from analysis.models.gamma.fit import estimate_lines
from tests.helpers import FREQUENCY_HZ, grid, noise, sounder


@pytest.mark.slow
def test_a_room_of_mirror_images_is_as_rough_as_the_thesis_rooms_and_is_not_passed_as_described():
    room, places = acquire.simulated_room("office"), grid(82, 16)[::15]
    sweeps = analysis.Sweeps(FREQUENCY_HZ, np.array([room.channel(at, FREQUENCY_HZ) for at in places]), places)
    model = analysis.fit_gamma(sweeps).model
    assert 4.5 < model.parameters["epsilon_db"] < 8.5
    (match,) = analysis.compare(sweeps, {"gamma": model}).matches
    assert model.goodness_of_fit["profile_distance_db"] == pytest.approx(match.profile_distance_db, abs=0.5)
    (misfit,) = [found for found in model.warnings if found.code == "gamma-misfit"]
    assert {"decay_ns", "gamma_decay_ns"} <= set(misfit.affects)
    assert "kind='room'" in misfit.remedy


def test_faint_noise_does_not_move_the_fit_of_a_rough_room(shared_data):
    with np.load(shared_data / "circle" / "source-3.npz") as arrays:
        frequency_hz, s21 = arrays["frequency_hz"], arrays["s21"]
    faint = 0.01 * np.sqrt(np.mean(np.abs(s21) ** 2)) * noise(np.random.default_rng(0), 6, *s21.shape)
    aligned = (FitSettings().align(analysis.Sweeps(frequency_hz, s21 + added)) for added in faint)
    found = [estimate_lines(each, FitSettings())[0].parameters for each in aligned]
    for name in ("decay_ns", "a0"):
        assert np.ptp([values[name] for values in found]) < 0.03 * found[0][name]


def test_a_smooth_room_is_described(demo):
    result = sounder("fit", demo.path)
    assert "miss the measured mean profile by 0." in result.out
    assert not result.err
