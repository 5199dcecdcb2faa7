"""A model's diagnostics: they survive the file, mark their values, and each remedy works."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import acquire
import analysis
from analysis import AnalysisError, Diagnostic, FitSettings, Model, Sweeps
from tests.helpers import diffuse, noise, paths, sounder

FREQUENCY_HZ = np.linspace(3e9, 5e9, 301)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def room(count=48, decay_ns=8, frequency_hz=FREQUENCY_HZ, seed=0, **options):
    return Sweeps(
        frequency_hz, 1e-3 * diffuse(np.random.default_rng(seed), count, decay_ns, frequency_hz=frequency_hz, **options)
    )


def codes(result):
    return {found.code for found in result.warnings if found.severity != "note"}


def generated(*words):
    result = sounder("generate", *words)
    assert result.status == 0, result.err
    return result.err


@pytest.fixture(scope="module")
def with_wrong_gain():
    fault = Diagnostic("The reference is lost.", "reference", "invalid", ["path_gain_db"], rows=[3])
    other = Diagnostic("A cable is too long.", "cable", "invalid", ["ranging_error_m"])
    return replace(room(), warnings=(other, fault), regions={"first": np.arange(48) < 30})


@pytest.mark.parametrize(
    ("kind", "level"), [("gamma", "b0_db"), ("room", "path_gain_db"), ("cassioli", "total_gain_db")]
)
def test_a_fault_of_the_sweeps_marks_the_parameters_that_rest_on_it_and_survives_the_file(with_wrong_gain, kind, level):
    acquire.fit(with_wrong_gain, kind).save("m.json")
    model, stored = analysis.load_model("m.json"), json.loads(Path("m.json").read_text())
    assert codes(model) == {"reference"}
    assert (stored["diagnostics"][0]["rows"], stored["warnings"][0]) == ([3], "The reference is lost.")
    assert (model.marks()[level], model.marks("first")[level], "decay_ns" in model.marks()) == ("!", "!", False)
    assert [line.split()[1][-1] for line in repr(model).splitlines() if line.split()[0] == level] == ["!"]
    assert next(iter(stored["by_definition"].values())) == stored["parameters"]["decay_ns"]
    assert pickle.loads(pickle.dumps(model)).to_json() == model.to_json() == Path("m.json").read_text().strip()
    assert model.columns()["first_value"] == [
        model.regions["first"].parameters.get(n) for n in model.columns()["parameter"]
    ]


def test_an_older_files_sentences_load_and_a_broken_diagnostic_is_named():
    content = json.loads(analysis.thesis_model("room-iv").to_json())
    del content["diagnostics"], content["by_definition"]
    Path("m.json").write_text(json.dumps(content | {"warnings": ["16 sweeps are few."]}))
    assert analysis.load_model("m.json").warnings == ["16 sweeps are few."]
    Path("m.json").write_text(json.dumps(content | {"diagnostics": [{"message": "x", "code": "y", "severity": "z"}]}))
    with pytest.raises(AnalysisError, match="severity"):
        analysis.load_model("m.json")


def test_an_interval_over_decades_keeps_two_digits_in_each_number():
    model = analysis.thesis_model("room-iv")
    wide = model.model_copy(update={"parameters": model.parameters | {"a0": 0.078}, "intervals": {"a0": (0.0022, 1.1)}})
    assert ("a0", "0.078", "0.0022 to 1.1") in wide.summary().rows


def test_results_pickle_and_give_their_rows():
    sweeps = room(8)
    fit, drawn = analysis.fit_gamma(sweeps), analysis.Responses(np.array([0, 2e-9]), np.array([[1.0, 1.0]]))
    ranking = analysis.compare(sweeps, {"fit": fit.model}, count=4)
    for result in (fit, ranking, drawn):
        assert pickle.loads(pickle.dumps(result)).columns() == result.columns()
    assert (ranking.columns()["rank"], drawn.columns()["tap_delay_spread_ns"]) == ([1], [pytest.approx(1)])
    assert "diagnostics" in ranking.as_dict()


@pytest.mark.parametrize(
    ("call", "sentence"),
    [
        (lambda: FitSettings(threshold_db="25dB"), "takes a number as threshold_db"),
        (lambda: FitSettings(range_s=5e-9), "takes two numbers as range_s"),
        (lambda: FitSettings(range_s=(1e-9, 2e-9, 3e-9)), "takes two numbers as range_s"),
        (lambda: FitSettings(room_size_m="6m,5m,3m"), "as room_size_m"),
        (lambda: acquire.fit(room(5), "gamma", {"window": "none"}), "takes FitSettings as settings"),
        (lambda: acquire.fit(np.ones((5, 9))), "Sweeps"),
    ],
)
def test_a_wrong_type_gets_a_sentence(call, sentence):
    with pytest.raises((AnalysisError, acquire.SounderError), match=sentence):
        call()


@pytest.mark.parametrize("kind", ["gamma", "cassioli", "ar", "room"])
def test_repeats_in_time_are_no_further_positions(kind):
    once, place_m = room(6), np.c_[np.arange(6) * 0.03, np.zeros(6)]
    s21 = np.tile(once.s21, (3, 1)) + 1e-6 * noise(np.random.default_rng(1), 18, len(FREQUENCY_HZ))
    model = acquire.fit(Sweeps(FREQUENCY_HZ, s21, np.tile(place_m, (3, 1)), time_s=np.arange(18.0)), kind)
    assert (model.positions, "repeats-not-fitted" in {found.code for found in model.warnings}) == (6, True)


@pytest.mark.parametrize("kind", ["gamma", "cassioli"])
@pytest.mark.follows("no-fading")
def test_sweeps_that_do_not_fade_are_named_until_the_antenna_moves(kind):
    moved = room(12)
    still = replace(moved, s21=moved.s21[:1] + 1e-5 * noise(np.random.default_rng(1), 12, len(FREQUENCY_HZ)))
    before, after = (acquire.fit(each, kind) for each in (still, moved))
    assert ("no-fading" in codes(before), "no-fading" in codes(after)) == (True, False)
    assert after.parameters["decay_ns"] == pytest.approx(8, rel=0.15)


@pytest.mark.follows("bins-unresolved")
def test_bins_need_500_mhz():
    narrow, wide = (
        acquire.fit(room(decay_ns=30, frequency_hz=np.linspace(3e9, top, 201)), "cassioli") for top in (3.1e9, 3.5e9)
    )
    assert ("bins-unresolved" in codes(narrow), codes(wide)) == (True, set())
    assert wide.parameters["decay_ns"] == pytest.approx(30, rel=0.1)


@pytest.mark.follows("echoes-left-out")
def test_the_thesis_method_fits_the_echoes_that_the_default_leaves_out():
    sweeps = room(decay_ns=12)
    sweeps = replace(sweeps, s21=sweeps.s21 + paths([3e-3, 2.5e-3], [24, 35], FREQUENCY_HZ))
    default, thesis = (analysis.fit_gamma(sweeps, FitSettings(method=method)).model for method in ("default", "thesis"))
    assert ("echoes-left-out" in codes(default), thesis.details["echo_energy_share"]) == (True, 0)


@pytest.mark.follows("negative-shape")
def test_a_narrower_range_gives_a_shape_that_can_generate():
    delay_s, rng = np.arange(400) / 16e9, np.random.default_rng(0)
    shape = 1 + 30 * np.exp(-delay_s / 2.5e-9)
    h = np.sqrt(rng.gamma(shape, np.exp(-delay_s / 8e-9) / shape, (60, 400)))
    wide, narrow = (analysis.fit_responses(delay_s, h, FitSettings(range_s=(1e-9, end))).model for end in (24e-9, 5e-9))
    assert ["negative-shape" in codes(model) for model in (wide, narrow)] == [True, False]
    assert np.isfinite(analysis.generator(narrow).impulse_responses(1).h).all()
    assert narrow.parameters["a0"] + 3 * narrow.parameters["a_slope_per_ns"] == pytest.approx(
        np.interp(3e-9, delay_s, shape), rel=0.2
    )
    assert narrow.parameters["decay_ns"] == pytest.approx(8, rel=0.15)


@pytest.mark.follows("tail-missing")
def test_a_wider_band_times_a_tail_that_was_missing():
    narrow, wide = (analysis.fit_room(room(8, 5, np.linspace(3e9, top, 301))) for top in (3.2e9, 6e9))
    assert ["tail-missing" in codes(model) for model in (narrow, wide)] == [True, False]
    assert wide.parameters["decay_ns"] == pytest.approx(5, rel=0.15)


@pytest.mark.slow
@pytest.mark.follows("room-misfit")
def test_a_room_model_fits_each_site_that_it_misses_together():
    sites = [room(12, 3, direct=6).s21, 0.05 * room(12, 20, direct=0.5).s21]
    assert "room-misfit" in codes(analysis.fit_room(Sweeps(FREQUENCY_HZ, np.vstack(sites))))
    apart = [analysis.fit_room(Sweeps(FREQUENCY_HZ, s21)) for s21 in sites]
    assert not any("room-misfit" in codes(model) for model in apart)
    assert [model.parameters["decay_ns"] for model in apart] == pytest.approx([3, 20], rel=0.15)


@pytest.mark.slow
@pytest.mark.follows("mostly-extrapolated")
def test_a_longer_range_ends_the_extrapolation():
    sweeps = room(decay_ns=60, frequency_hz=np.linspace(3e9, 4e9, 401), direct=0.5)
    for end_s, is_warned in ((30e-9, True), (180e-9, False)):
        (model := analysis.fit_gamma(sweeps, FitSettings(range_s=(2e-9, end_s))).model).save("m.json")
        assert ("Fit a longer --range" in generated("m.json", "--out", "h.npz")) == is_warned
    assert model.parameters["decay_ns"] == pytest.approx(60, rel=0.1)


@pytest.mark.follows("cut-responses", "aliased-responses")
def test_the_generators_remedies_work():
    Model(kind="room", parameters={"path_gain_db": 0, "diffuse_share": 1, "decay_ns": 30}, paths=[]).save("m.json")
    assert "Leave --duration out" in generated("m.json", "-n", 20, "--duration", "30ns", "--out", "h.npz")
    assert not generated("m.json", "-n", 20, "--out", "h.npz")
    assert np.sum(np.abs(np.load("h.npz")["h"]) ** 2) / 20 == pytest.approx(1 / 1.15, rel=0.2)
    band = ("m.json", "-n", 5, "--frequency", "3GHz:4GHz", "--out", "s.npz", "--step")
    assert ["finer --step" in generated(*band, step) for step in ("20MHz", "2MHz")] == [True, False]
    drawn = np.load("s.npz")
    found = analysis.metrics(Sweeps(drawn["frequency_hz"], drawn["s21"])).mean_profile
    assert found["decay_ns"] == pytest.approx(30, rel=0.15)


def sites_model(**band):
    rows = [(2, 53, 9), (5, 69, 14), (10, 73, 12), (20, 84, 20)]
    sites = [analysis.Site(f"{d}", d, db, "nlos", metrics={"decay_ns": ns}, **band) for d, db, ns in rows]
    return analysis.sites_model(analysis.study_sites(sites))


def test_a_model_across_sites_asks_for_its_band_and_a_distance_and_keeps_the_size_limit(monkeypatch):
    assert "assumed-band" in codes(sites_model(frequency_hz=4.5e9))
    (model := sites_model(band_hz=(4e9, 5e9))).save("m.json")
    assert "assumed-band" not in codes(model)
    line = ("m.json", "-n", 8, "--format", "tdl", "--out", "t.csv")
    assert ["Give --distance" in generated(*line, *more) for more in ((), ("--distance", "5m"))] == [True, False]
    from analysis.models.sites import generator

    draw = generator.draw_sites
    monkeypatch.setattr(generator, "draw_sites", lambda *a: draw(*a) if a[3] < 10 else pytest.fail("drew all"))
    assert "over the limit" in sounder("generate", "m.json", "-n", 10**7, "--out", "h.npz").err
