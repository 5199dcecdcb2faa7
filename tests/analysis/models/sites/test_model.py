"""Sites that are generated from a model, and studied again, give its parameters back."""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import pytest

import analysis
from analysis import AnalysisError, Model, Sweeps
from analysis.models.sites.fit import sites_model
from analysis.models.sites.generator import draw_sites
from analysis.models.sites.indoor_office import indoor_office
from analysis.sites.measuring import measure_sites

FREQUENCY_HZ = np.linspace(3e9, 5e9, 501)
LINE = {"loss_at_1m_db": 44.0, "exponent": 2.8, "shadowing_db": 5.0, "nearest_m": 2.0, "farthest_m": 30.0}
WHOLE = LINE | {
    "frequency_exponent": 2.0,
    "rms_delay_spread_ns": 7.0,
    "rms_delay_spread_lg_std": 0.15,
    "decay_ns": 12.0,
    "decay_lg_std": 0.12,
    "k_factor_db": 3.0,
    "k_factor_std_db": 3.0,
    "correlation_shadowing_rms_delay_spread": -0.6,
    "correlation_shadowing_decay": -0.5,
    "correlation_shadowing_k_factor": 0.5,
    "correlation_rms_delay_spread_decay": 0.8,
    "correlation_rms_delay_spread_k_factor": -0.7,
    "correlation_decay_k_factor": -0.3,
}


def model(parameters=WHOLE, **more):
    return Model(kind="sites", band={"start_hz": 3e9, "stop_hz": 5e9}, parameters=parameters, **more)


def studied_again(source, sites, each=4):
    responses = source.responses_for(FREQUENCY_HZ, sites * each, rooms=sites)
    sweeps = Sweeps(FREQUENCY_HZ, responses.transfer_functions(FREQUENCY_HZ), coords=responses.coords)
    return sites_model(analysis.study_sites(measure_sites(sweeps)))


@pytest.mark.parametrize("sites", [30, pytest.param(400, marks=pytest.mark.slow)])
def test_generated_sites_give_the_parameters_back(sites):
    found = studied_again(analysis.generator(model()), sites)
    assert len(found.intervals) == 15
    for name, (low, high) in found.intervals.items():  # three standard errors, as there are 15
        assert found.parameters[name] == pytest.approx(WHOLE[name], abs=0.75 * (high - low)), name
    assert found.parameters["frequency_exponent"] == pytest.approx(2, abs=0.2)
    assert found.band == model().band


def test_the_drawn_values_have_the_models_distribution():
    sites = draw_sites(np.random.default_rng(0), "", WHOLE, 20_000, 10.0)
    loss_db, rest, decay_ns, spread_ns = np.array([(s.path_loss_db, s.rest, s.decay_ns, s.spread_ns) for s in sites]).T
    normal = np.array([-loss_db, np.log10(spread_ns), np.log10(decay_ns), 10 * np.log10(1 / rest - 1)])
    assert normal.mean(axis=1) == pytest.approx([-72, math.log10(7), math.log10(12), 3], rel=0.02)
    assert normal.std(axis=1) == pytest.approx([5, 0.15, 0.12, 3], rel=0.02)
    assert np.corrcoef(normal)[np.triu_indices(4, 1)] == pytest.approx([-0.6, -0.5, 0.5, 0.8, -0.7, -0.3], abs=0.02)


@pytest.mark.parametrize(("k_db", "spread_ns"), [(10, 4), (0, 8), (-10, 14)])
def test_a_site_has_its_delay_spread_at_the_threshold_whatever_its_k(k_db, spread_ns):
    fixed = LINE | {"decay_ns": 15, "k_factor_db": k_db, "rms_delay_spread_ns": spread_ns}
    found = studied_again(analysis.generator(model(fixed)), 5, 8).parameters
    assert [found["rms_delay_spread_ns"], found["decay_ns"]] == pytest.approx([spread_ns, 15], rel=0.1)
    assert found["k_factor_db"] == pytest.approx(k_db, abs=1.5)


def test_a_model_with_only_a_delay_spread_or_only_a_loss_says_what_it_draws():
    with pytest.warns(UserWarning, match="without a direct path"):
        source = analysis.generator(model(LINE | {"rms_delay_spread_ns": 12}))
    assert studied_again(source, 5, 8).parameters["rms_delay_spread_ns"] == pytest.approx(12, rel=0.1)
    with pytest.warns(UserWarning, match="a single path"):
        source = analysis.generator(model(LINE | {"shadowing_db": 0}))
    s21 = source.transfer_functions(FREQUENCY_HZ, 2, distance_m=10)
    np.testing.assert_allclose(abs(s21), 10 ** (-72 / 20), rtol=0.01)


def test_conditions_are_mixed_as_measured_and_other_distances_are_warned_of():
    regions = {"los": {"parameters": LINE, "positions": 5}, "nlos": {"parameters": WHOLE, "positions": 15}}
    both = model(regions=regions, positions=20)
    with pytest.warns(UserWarning, match="The los sites have no decay"):
        mixed = analysis.generator(both)
    assert mixed.impulse_responses(8).coords["condition"].tolist() == ["los"] * 2 + ["nlos"] * 6
    source = analysis.generator(both, "nlos")
    assert not source.warnings
    with pytest.warns(UserWarning, match="40 m is outside the measured distances of nlos, 2 to 30 m"):
        source.impulse_responses(1, distance_m=40)
    with warnings.catch_warnings(action="error"):
        first, again = (source.impulse_responses(4, 7, rooms=2, distance_m=30, duration_s=40e-9) for _ in range(2))
    np.testing.assert_array_equal(first.h, again.h)
    assert first.delay_s[-1] == pytest.approx(40e-9, abs=1e-9)


def test_correlations_that_contradict_each_other_keep_the_deviations():
    impossible = WHOLE | {"correlation_rms_delay_spread_decay": -0.9}
    with pytest.warns(UserWarning, match="contradict"):
        analysis.generator(model(impossible))
    sites = draw_sites(np.random.default_rng(0), "", impossible, 5000, 10.0)
    assert np.std([math.log10(site.decay_ns) for site in sites]) == pytest.approx(0.12, rel=0.04)


@pytest.mark.parametrize(
    "change", [{"shadowing_db": -1}, {"decay_lg_std": 9}, {"correlation_decay_k_factor": 2}, {"nearest_m": 0}]
)
def test_an_edited_file_is_checked(tmp_path, change):
    (tmp_path / "m.json").write_text(json.dumps(json.loads(model().to_json()) | {"parameters": WHOLE | change}))
    with pytest.raises(AnalysisError, match=next(iter(change))):
        analysis.load_model(tmp_path / "m.json")


def test_the_frozen_model_file_opens_and_generates():
    frozen = analysis.load_model(Path(__file__).parents[3] / "acquire" / "format_1_sites" / "model.json")
    values = frozen.regions["nlos"].parameters
    s21 = analysis.generator(frozen, "nlos").transfer_functions(np.linspace(3e9, 5e9, 101), 60, distance_m=10)
    loss_db = -10 * np.log10(np.mean(abs(s21) ** 2, axis=1))
    expected_db = values["loss_at_1m_db"] + 10 * values["exponent"]
    assert loss_db.mean() == pytest.approx(expected_db, abs=3 * values["shadowing_db"] / math.sqrt(60))
    assert r"$\alpha$" in frozen.paper_table().latex()


def test_the_indoor_office_has_its_published_values_and_only_where_it_is_valid():
    los, nlos = (indoor_office(name, 6e9) for name in ("los", "nlos"))
    medians_ns = [10 ** office.spreads["rms_delay_spread_ns"][0] for office in (los, nlos)]
    assert medians_ns == pytest.approx([19.9, 38.9], abs=0.05)
    assert los.loss_db(1) == nlos.loss_db(1) == pytest.approx(20 * math.log10(4 * math.pi * 6e9 / 299792458), abs=0.1)
    assert nlos.loss_db(10) == pytest.approx(74.98, abs=0.01)
    assert indoor_office("los", 2e9).spreads == los.spreads
    assert [indoor_office("los", 142e9), indoor_office("corridor", 6e9), indoor_office("los", math.nan)] == [None] * 3
