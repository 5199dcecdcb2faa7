"""The process against closed forms, and the fit against channels whose parameters are known."""

import json
from dataclasses import replace

import numpy as np
import pytest

import acquire
import analysis
from analysis import AnalysisError, Model, Sweeps
from analysis.models.saleh_valenzuela import regression
from analysis.models.saleh_valenzuela.process import Process, draw_rays
from analysis.statistics.set_regression import SetNetwork
from tests.helpers import diffuse, noise, paths, sounder

FREQUENCY_HZ = np.linspace(3e9, 5e9, 401)
TRUTH = {"cluster_rate_per_ns": 0.08, "ray_rate_per_ns": 0.9, "cluster_decay_ns": 12.0, "ray_decay_ns": 5.0}


def model(**changes):
    content = {"kind": "saleh-valenzuela", "band": {"start_hz": 3e9, "stop_hz": 5e9}, "parameters": TRUTH}
    return Model(**content | changes)


def measured(s21, seed=0):
    s21 = s21 / np.sqrt(np.mean(abs(s21) ** 2, axis=1, keepdims=True)) * np.exp(-2j * np.pi * FREQUENCY_HZ * 11.3e-9)
    s21 = 1e-3 * (s21 + 0.03 * noise(np.random.default_rng(seed), *s21.shape))
    return Sweeps(FREQUENCY_HZ, s21, coords={"site": np.arange(len(s21))})


def campaign(seed, sites=30, k=0.0):
    """By the model's definition, with exact delays."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(sites):
        starts = np.append(0, rng.uniform(0, 130, rng.poisson(0.08 * 130)))
        rays = [np.append(0, rng.uniform(0, 55, rng.poisson(0.9 * 55))) for _ in starts]
        power = np.concatenate([np.exp(-start / 12 - own / 5) for start, own in zip(starts, rays, strict=True)])
        delay_ns = np.concatenate([start + own for start, own in zip(starts, rays, strict=True)])
        row = paths(np.sqrt(power) * noise(rng, len(power)), delay_ns, FREQUENCY_HZ)
        rows.append(row / np.sqrt(np.mean(abs(row) ** 2)) + np.sqrt(k))
    return measured(np.array(rows), seed)


@pytest.mark.parametrize(("long_gap_fraction", "more"), [(0.0, 0.0), (0.3, 3.37)])
def test_the_rays_have_the_stated_rates_and_decays(long_gap_fraction, more):
    """Renewals that start at zero number rate * time + (variance / mean^2 - 1) / 2, which is `more`."""
    process = Process(*TRUTH.values(), long_gap_fraction=long_gap_fraction)
    channel, delay_ns, amplitude = draw_rays(process, np.random.default_rng(0), 400)
    assert len(channel) / 400 == pytest.approx((1 + 0.08 * 120) * (1 + 0.9 * 50 + more), rel=0.04)
    first_power = amplitude[delay_ns == 0][np.argsort(channel[delay_ns == 0])] ** 2
    power = amplitude**2 / first_power[channel]
    if not long_gap_fraction:  # sum exp(-t / decay) over a Poisson process that starts at 0 is 1 + rate * decay
        assert power.sum() / 400 == pytest.approx((1 + 0.08 * 12) * (1 + 0.9 * 5), rel=0.05)
        assert power @ delay_ns / power.sum() == pytest.approx(12 * 0.96 / 1.96 + 5 * 4.5 / 5.5, rel=0.05)


def test_a_written_model_draws_its_k_and_its_frequency_decay_at_unit_gain(tmp_path):
    written = model(parameters=TRUTH | {"k_factor_db": 6.0}, details={"frequency_decay_exponent": 1.0})
    power = np.mean(abs(analysis.generator(written).transfer_functions(FREQUENCY_HZ, 300)) ** 2, axis=0)
    assert (power.mean(), power[:20].mean() / power[-20:].mean()) == pytest.approx((1, (4.95 / 3.05) ** 2), rel=0.08)
    h = analysis.generator(model(parameters=TRUTH | {"k_factor_db": 6.0})).impulse_responses(300).h
    assert np.mean(abs(h[:, 0]) ** 2) == pytest.approx(0.8 + 0.2 * 0.12, abs=0.03)
    model(parameters=TRUTH | {"k_factor_db": None}).save(tmp_path / "m.json")
    for format, name in (("tdl", "t.csv"), ("sionna", "s.npz")):
        result = sounder("generate", tmp_path / "m.json", "-n", 20, "--format", format, "--out", tmp_path / name)
        assert result.status == 0, result.err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": TRUTH | {"ray_decay_ns": 0}}, "above zero"),
        ({"parameters": TRUTH | {"ray_rate_per_ns": 9e8}}, "per ns"),
        ({"details": {"nuisance": {"nakagami_m": "2"}}}, "nakagami_m must be a number"),
        ({"details": {"nuisance": {"depth": 1}}}, "may hold only"),
    ],
)
def test_an_impossible_model_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        model(**changes)


def test_what_cannot_show_clusters_is_refused_before_any_simulation():
    sweeps = measured(diffuse(np.random.default_rng(0), 9, 10, frequency_hz=FREQUENCY_HZ))
    for given, message in (
        (sweeps[:5], "too few sites"),
        (replace(sweeps, coords={}, position_m=np.c_[np.arange(9), np.zeros(9)] / 50), "A grid is one site"),
        (measured(np.ones((9, 401), complex)), "no clusters"),
        (analysis.gated(sweeps, (0, 100e-9)), "gate"),
    ):
        with pytest.raises(AnalysisError, match=message):
            acquire.fit(given, "saleh-valenzuela")


def test_the_networks_gradients_are_those_of_its_loss():
    rng = np.random.default_rng(0)
    shapes = (3, 5), (5, 5), (5, 5), (5, 2)
    network = SetNetwork([rng.normal(size=s) for s in shapes], [rng.normal(size=s[1]) for s in shapes])
    sets = rng.normal(size=(4, 6, 3))
    targets = network(sets) + rng.uniform(-0.05, 0.05, (4, 2))  # within the loss's quadratic part
    targets[0, 1] = np.nan

    def loss():
        return np.nansum((network(sets) - targets) ** 2) / 2 / len(sets)

    for value, gradient in zip([*network.weights, *network.biases], network.gradients(sets, targets), strict=True):
        before, step = loss(), 1e-8 * rng.normal(size=value.shape)
        value += step
        assert loss() - before == pytest.approx(np.sum(gradient * step), rel=1e-3)
        value -= step


@pytest.fixture
def briefly(monkeypatch):
    """A third of the simulation, whose intervals are that much wider."""
    monkeypatch.setattr(regression, "SIMULATED_SITES", 36_000)


@pytest.mark.slow
@pytest.mark.usefixtures("briefly")
def test_the_fit_holds_the_truth_and_finds_a_direct_path():
    fits = [acquire.fit(campaign(seed, k=seed % 2), "saleh-valenzuela") for seed in range(10)]
    errors = np.median([[abs(fit.parameters[name] / true - 1) for name, true in TRUTH.items()] for fit in fits], axis=0)
    assert (errors < [0.4, 0.3, 0.25, 0.2]).all()
    assert (
        np.mean([fit.intervals[n][0] < true < fit.intervals[n][1] for fit in fits for n, true in TRUTH.items()]) > 0.85
    )
    assert [fit.parameters["k_factor_db"] for fit in fits[1::2]] == pytest.approx([0] * 5, abs=1.5)
    assert sum(fit.parameters["k_factor_db"] is None for fit in fits[::2]) >= 4
    assert sum("!" in fit.marks().values() for fit in fits) <= 1
    assert not any(found.code == "clusters-hidden" for fit in fits for found in fit.warnings)


@pytest.mark.slow
@pytest.mark.usefixtures("briefly")
def test_the_rate_of_a_few_clusters_in_quick_succession_is_in_its_interval_or_marked():
    office, wide_hz = analysis.generator("802.15.4a-cm4"), np.linspace(2e9, 8e9, 1501)
    for seed in range(6):
        s21 = office.transfer_functions(wide_hz, 30, seed) * np.exp(-2j * np.pi * wide_hz * 11.3e-9)
        s21 = s21 / s21.std(axis=1, keepdims=True) + 0.05 * noise(np.random.default_rng(seed), *s21.shape)
        fit = acquire.fit(Sweeps(wide_hz, s21 / 1e3, coords={"site": np.arange(30)}), "saleh-valenzuela")
        low, high = fit.intervals["cluster_rate_per_ns"]
        assert low < 0.19 < high or "cluster_rate_per_ns" in fit.marks()


@pytest.mark.slow
@pytest.mark.usefixtures("briefly")
def test_one_exponential_and_regular_echoes_are_refused_or_marked():
    def verdict(s21):
        try:
            return {found.code for found in acquire.fit(measured(s21), "saleh-valenzuela").warnings if found.affects}
        except AnalysisError as error:
            return {str(error).partition(":")[0]}

    rng = np.random.default_rng(0)
    for _ in range(3):
        found = verdict(diffuse(rng, 30, 10, direct=0, frequency_hz=FREQUENCY_HZ))
        assert found & {"these sites show no clusters", "clusters-doubtful"}
    assert verdict(paths(0.75 ** np.arange(20) * noise(rng, 30, 20), 6.0 * np.arange(20), FREQUENCY_HZ)) == {
        "cluster-misfit"
    }


@pytest.mark.slow
@pytest.mark.usefixtures("briefly")
def test_the_command_fits_each_condition_at_any_scale_and_its_model_beats_a_preset(tmp_path):
    sweeps = campaign(0, sites=33).assign(condition=["nlos"] * 30 + ["los"] * 3)
    acquire.export(sweeps, tmp_path / "s.npz")
    acquire.import_sweeps(tmp_path / "s.npz", tmp_path / "s.db")
    result = sounder("fit", tmp_path / "s.db", "--kind", "saleh-valenzuela", "--out", tmp_path / "m.json")
    assert (result.status, "los was not fitted: too few sites" in result.err) == (0, True), result.err
    fitted = analysis.load_model(tmp_path / "m.json")
    assert (list(fitted.regions), fitted.positions) == (["nlos"], 30)
    faster = acquire.fit(replace(sweeps, frequency_hz=2 * FREQUENCY_HZ), "saleh-valenzuela").parameters
    scaled = [faster[name] * (0.5 if "rate" in name else 2) for name in TRUTH]
    assert scaled == pytest.approx([fitted.parameters[name] for name in TRUTH], rel=0.1)
    ranked = sounder("compare", tmp_path / "s.db", "802.15.3a-cm4", tmp_path / "m.json", "-n", 40, "--json")
    assert json.loads(ranked.out)["models"][0]["model"] == str(tmp_path / "m.json")
