"""Model fits against channels whose parameters are known."""

import json

import numpy as np
import pytest
from scipy import signal

import analysis
from analysis import AnalysisError, FitSettings, Sweeps, fit_gamma, fit_responses, generator, load_model
from analysis.models.gamma.fit import estimate_lines
from tests.helpers import FREQUENCY_HZ, diffuse, noise, paths

# a0, a slope per sample, b0, b slope per sample, epsilon: Moorfeld's tables 5.3, 5.5 and 5.7
TABLES = {
    "room-iii": (1.73, 3.19e-3, -75.70, -0.055, 5.6),
    "room-iv": (3.46, 2.25e-4, -46.40, -0.037, 8.5),
    "brick-wall": (4.73, 1.50e-3, -104.39, -0.037, 4.5),
}


def fitted(s21, frequency_hz=FREQUENCY_HZ, **settings):
    return fit_gamma(Sweeps(frequency_hz, s21), FitSettings(**settings)).model


@pytest.mark.slow
@pytest.mark.parametrize("method", ["default", "thesis"])
@pytest.mark.parametrize("preset", TABLES)
def test_refitting_a_preset_returns_its_table(preset, method):
    models = []
    for seed in range(20):
        room = generator(preset).impulse_responses(100, seed)
        models.append(fit_responses(room.delay_s, room.h, FitSettings(method=method, seed=seed)).model)
    mean = {name: np.mean([model.parameters[name] for model in models]) for name in models[0].parameters}
    a0, a_slope, b0_db, b_slope, epsilon_db = TABLES[preset]
    assert mean["a0"] == pytest.approx(a0, rel=0.05)
    assert mean["a0"] + 50 * mean["a_slope_per_ns"] == pytest.approx(a0 + 800 * a_slope, rel=0.05)
    assert mean["b0_db"] == pytest.approx(b0_db, abs=1.5)
    assert mean["b_slope_db_per_ns"] == pytest.approx(16 * b_slope, rel=0.05)
    assert mean["epsilon_db"] == pytest.approx(epsilon_db, rel=0.1)
    assert mean["r_db"] == pytest.approx(10, abs=0.8 * epsilon_db)  # three standard errors
    if method == "thesis":
        assert np.mean([model.goodness_of_fit["accepted"]["gamma"]["5%"] for model in models]) >= 0.99


@pytest.mark.slow
def test_neither_a_gap_nor_noise_nor_an_echo_moves_the_lines():
    rng = np.random.default_rng(0)
    clean = fitted(diffuse(rng, 400, 8)).parameters
    spoilt = fitted(diffuse(rng, 400, 8, gap_ns=7) + paths([1.0, 0.5], [15, 27]) + 2 * noise(rng, 400, 1501))
    assert 6.5 < spoilt.range_ns[0] < 9
    assert spoilt.range_ns[1] < 35
    assert spoilt.parameters["decay_ns"] == pytest.approx(8, rel=0.03)
    assert spoilt.parameters["b_slope_db_per_ns"] == pytest.approx(-20 / np.log(10) / 8, rel=0.04)
    assert spoilt.parameters["b0_db"] == pytest.approx(clean["b0_db"], abs=1.0)
    assert spoilt.parameters["a0"] == pytest.approx(clean["a0"], rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(("gap_ns", "direct"), [(20, 3), (30, 0.3), (45, 0.5), (60, 0.3)])
def test_a_tail_that_begins_long_after_the_first_path(gap_ns, direct):
    rng = np.random.default_rng(gap_ns)
    model = fitted(diffuse(rng, 150, 10, gap_ns, direct) + 0.01 * noise(rng, 150, 1501))
    assert model.range_ns[0] == pytest.approx(gap_ns + 1, abs=1.5)
    assert model.parameters["decay_ns"] == pytest.approx(10, rel=0.03)


@pytest.mark.parametrize(("stop_hz", "decay_ns"), [(4e9, 10), (3.1e9, 16)], ids=["short record", "narrow band"])
def test_sweeps_of_101_points(stop_hz, decay_ns):
    frequency_hz = np.linspace(3e9, stop_hz, 101)
    s21 = diffuse(np.random.default_rng(0), 400, decay_ns, frequency_hz=frequency_hz)
    s21 += 1e-2 * noise(np.random.default_rng(1), 400, 101)
    assert fitted(s21, frequency_hz).parameters["decay_ns"] == pytest.approx(decay_ns, rel=0.05)


def test_the_mean_power_has_the_level_of_the_true_tail():
    values = fitted(diffuse(np.random.default_rng(0), 300, 10)).parameters
    # A tail of unit power in each ns gives a squared envelope of 1.5 / bandwidth, and h^2 is half of that.
    assert values["a0"] * 10 ** (values["b0_db"] / 20) == pytest.approx(0.5 * 1.5 / 6, rel=0.04)


def test_the_tail_left_in_a_short_record_is_not_taken_for_noise():
    frequency_hz = np.linspace(2e9, 8e9, 601)
    s21 = diffuse(np.random.default_rng(0), 400, 20, frequency_hz=frequency_hz, direct=20)
    assert fitted(s21, frequency_hz).parameters["decay_ns"] == pytest.approx(20, rel=0.03)


@pytest.mark.slow
def test_few_positions_bias_neither_a_nor_epsilon():
    s21 = diffuse(np.random.default_rng(0), 480, 10)
    aligned = FitSettings().align(Sweeps(FREQUENCY_HZ, s21))
    parts = (aligned.select(rows) for rows in np.split(np.arange(480), 30))
    many, *few = (estimate_lines(part, FitSettings())[0] for part in (aligned, *parts))
    assert np.mean([model.parameters["a0"] for model in few]) == pytest.approx(many.parameters["a0"], rel=0.05)
    assert np.mean([model.parameters["epsilon_db"] for model in few]) < 1
    assert fitted(s21[:16], method="thesis").parameters["epsilon_db"] > 2.5
    assert any("16 sweeps are few" in warning for warning in fitted(s21[:16]).warnings)


@pytest.mark.slow
def test_a_generated_channel_has_the_path_gain_and_spread_that_were_measured():
    sweeps = Sweeps(FREQUENCY_HZ, diffuse(np.random.default_rng(0), 200, 8, direct=2))
    generated = generator(fit_gamma(sweeps).model).transfer_functions(FREQUENCY_HZ, 200, rooms=20)
    measured, again = (analysis.metrics(s).mean_profile for s in (sweeps, Sweeps(FREQUENCY_HZ, generated)))
    assert again["path_gain_db"] == pytest.approx(measured["path_gain_db"], abs=0.4)
    assert again["rms_delay_spread_ns"] == pytest.approx(measured["rms_delay_spread_ns"], rel=0.15)


@pytest.mark.slow
def test_the_thesis_method_is_seeded_and_takes_the_published_range():
    s21 = diffuse(np.random.default_rng(0), 60, 10)
    first, again, other = (fitted(s21, method="thesis", seed=seed) for seed in (1, 1, 2))
    assert first == again
    assert first.goodness_of_fit != other.goodness_of_fit
    assert (first.range_ns, first.goodness_of_fit["delays"]) == ((1.0, 49.9375), 800)
    assert first.details["sign"]["positive_share"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda rng: diffuse(rng, 4, 10), "at least 5"),
        (lambda rng: np.repeat(diffuse(rng, 1, 10), 8, axis=0), "identical"),
        (lambda rng: paths([1], [10]) + 0.01 * noise(rng, 30, 1501), "too little to fit"),
        (lambda rng: paths(np.eye(30), rng.uniform(10, 11, 30)), "too little to fit"),
        (lambda rng: noise(rng, 30, 1501), "no sweep has a path"),
    ],
)
def test_sweeps_without_a_model_are_refused(make, message):
    with pytest.raises(AnalysisError, match=message):
        fitted(make(np.random.default_rng(0)))


def test_repeats_of_one_place_are_pointed_out():
    rng = np.random.default_rng(0)
    model = fitted(diffuse(rng, 1, 10) + 0.02 * noise(rng, 30, 1501))
    assert any("repeats at one place" in warning for warning in model.warnings)


def test_the_ar_fit_recovers_known_poles_and_its_generator_keeps_them():
    poles = np.array([0.97, 0.85]) * np.exp(-2j * np.pi * 4e6 * np.array([15e-9, 60e-9]))
    s21 = signal.lfilter([0.01], np.poly(poles), noise(np.random.default_rng(0), 60, 2501))[:, 1000:]
    model = analysis.fit_autoregressive(Sweeps(FREQUENCY_HZ, s21))
    generated = generator(model).transfer_functions(FREQUENCY_HZ, 200)
    expected = {"pole1_radius": 0.97, "pole2_radius": 0.85, "pole1_delay_ns": 15, "pole2_delay_ns": 60, "sigma_db": -40}
    assert model.parameters == pytest.approx(expected, rel=0.006)
    assert analysis.fit_autoregressive(Sweeps(FREQUENCY_HZ, generated)).parameters == pytest.approx(expected, rel=0.01)
    assert np.mean(np.abs(generated[:, :2]) ** 2) == pytest.approx(np.mean(np.abs(s21) ** 2), rel=0.25)
    assert complex(*model.per_position[0].poles[0]) == pytest.approx(poles[0], abs=0.02)


def test_the_cassioli_fit_finds_the_decay_the_ratio_and_the_gain():
    s21 = diffuse(np.random.default_rng(0), 300, 12, direct=2)
    values = analysis.fit_cassioli(Sweeps(FREQUENCY_HZ, s21)).parameters
    first, second = 4 + 12 * (np.exp(-0.25 / 12) - np.exp(-2 / 12)), 12 * (np.exp(-2 / 12) - np.exp(-4 / 12))
    assert values["decay_ns"] == pytest.approx(12, rel=0.02)
    assert values["power_ratio_db"] == pytest.approx(10 * np.log10(second / first), abs=0.3)
    assert values["total_gain_db"] == pytest.approx(10 * np.log10(np.mean(np.abs(s21) ** 2)), abs=0.2)
    assert 5 < values["m0"] < 12  # a 2 ns bin holds 12 resolution cells, less what the window takes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"format": "other"}, "not a model file"),
        ({"parameters": {"a0": 1}}, "needs the parameters a_slope_per_ns"),
        ({"sample_interval_ns": 0}, "sample_interval_ns"),
        ({"kind": "ar"}, "per_position"),
    ],
)
def test_a_model_file_is_checked(tmp_path, change, message):
    model, path = analysis.thesis_model("room-iv"), tmp_path / "model.json"
    model.save(path)
    assert load_model(path) == model
    path.write_text(json.dumps(json.loads(path.read_text()) | change), encoding="utf-16")
    with pytest.raises(AnalysisError, match=message):
        load_model(path)
