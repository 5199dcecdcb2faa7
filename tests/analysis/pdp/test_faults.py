"""Faults that public data sets have shown, each built anew with its truth; and that every command names them."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import acquire
import analysis
from analysis import Sweeps, gated, metrics
from analysis.channel.estimate import pdp_of
from analysis.channel.path_gain import site_gain
from analysis.pdp.estimating import estimate_pdp, part_of
from analysis.pdp.k_factor import first_path_k_factor_db
from tests.analysis.pdp.channels import drawn, faults
from tests.helpers import diffuse, grid, noise, paths, sounder

AXIS_HZ = np.linspace(3e9, 5e9, 401)


def said(result, word):
    return [warning for warning in result.warnings if word in warning]


def rician(rng, count, k_db, decay_ns=10, axis_hz=AXIS_HZ):
    tails = diffuse(rng, count, decay_ns, gap_ns=1, direct=0, frequency_hz=axis_hz)
    return 1e-3 * (tails / np.sqrt(np.mean(np.abs(tails) ** 2)) + paths([10 ** (k_db / 20)], [12], axis_hz))


@pytest.mark.parametrize("name", ["gate_start", "phase", "precursor", "k_band", "null", "centred", "near_zero"])
def test_the_shared_cases(shared_data, tmp_path, name):
    folder = shared_data / "field-2"
    cases = [case for case in json.loads((folder / "figures.json").read_text()) if case["file"].startswith(name)]
    assert not sounder(
        "import", folder / cases[0]["file"], "--out", tmp_path / "r.db", *cases[0]["import_flags"]
    ).status
    for case in cases:
        flags = [*case["command"][1:], *["--conjugate"] * (name == "phase")]
        found = json.loads(sounder("metrics", tmp_path / "r.db", "--json", *flags).out)
        for key in case["key"].split("."):
            found = found[int(key) if key.isdigit() else key]
        tolerance = case["tolerance"]
        most = case["right"] * float(tolerance[:-1]) / 100 if isinstance(tolerance, str) else tolerance
        assert found == pytest.approx(case["right"], abs=most)
        assert case.get("or_warning_has", "") in sounder("metrics", tmp_path / "r.db").err


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6, 7, 9])  # all but the outdoor channels, which have few paths
def test_a_reversed_phase_is_named(seed):
    sweeps = drawn(seed).sweeps
    assert said(metrics(replace(sweeps, s21=sweeps.s21.conj())), "`conjugate=True` corrects")


@pytest.mark.parametrize("moving_ns", [0, 9])
@pytest.mark.parametrize("passing", [1, 3, 6, 9])
def test_a_precursor_that_only_some_sweeps_pass_does_not_widen_the_mean(passing, moving_ns):
    s21 = rician(np.random.default_rng(passing), 12, 3) * paths([1], [45], AXIS_HZ)
    s21 += np.where(np.arange(12) < passing, 1.4e-4, 0.5e-4)[:, None] * paths([1], [10], AXIS_HZ)
    result = metrics(Sweeps(AXIS_HZ, s21 * paths(np.eye(12), np.linspace(0, moving_ns, 12), AXIS_HZ)))
    assert result.mean_profile["rms_delay_spread_ns"] < np.max(result.positions["rms_delay_spread_ns"])
    assert said(result, f"In {min(passing, 12 - passing)} of 12 sweeps the first arrival is not the same path")


@pytest.mark.parametrize("spike_ns", range(20, 200, 30))
def test_a_spike_in_one_sweep_moves_no_other(spike_ns):
    s21 = rician(np.random.default_rng(0), 12, 0) * paths([1], [-17], AXIS_HZ)
    s21[3] += paths([5e-4], [spike_ns], AXIS_HZ)
    first_ns = metrics(Sweeps(AXIS_HZ, s21)).positions["first_arrival_ns"]
    assert np.delete(first_ns, 3) == pytest.approx(-5, abs=0.1)


@pytest.mark.parametrize(("k_db", "count", "noise_db"), [(30, 1, 8), (3, 1, 0), (3, 12, 8), (-20, 12, 3)])
def test_noise_is_no_path_gain(k_db, count, noise_db):
    errors_db = []
    for rng in map(np.random.default_rng, range(12)):
        s21 = rician(rng, count, k_db, decay_ns=5)
        gain = np.mean(np.abs(s21) ** 2)
        found = site_gain(Sweeps(AXIS_HZ, s21 + np.sqrt(gain * 10 ** (noise_db / 10)) * noise(rng, count, 401)))
        errors_db.append(found.gain_db - 10 * np.log10(gain))
        assert said(found, f"{found.gain_db:.1f} dB instead of {found.total_db:.1f} dB")
    assert abs(np.mean(errors_db)) < 0.5  # with the noise it is 3 to 9 dB


def test_a_site_under_the_noise_has_a_limit_at_which_a_path_would_show():
    draws = 1e-3 * noise(np.random.default_rng(0), 40, 1, 401)
    lost = [site_gain(Sweeps(AXIS_HZ, s21)) for s21 in draws]
    assert all(site.below_noise for site in lost)
    for over_db, seen in ((4, range(38, 41)), (-6, range(3))):
        path = paths([10 ** ((np.mean([site.limit_db for site in lost]) + over_db) / 20)], [31], AXIS_HZ)
        assert sum(not site_gain(Sweeps(AXIS_HZ, s21 + path)).below_noise for s21 in draws) in seen


@pytest.mark.parametrize("fault", ["pass band", "null carriers", "noise"])
def test_only_fading_counts_in_k(fault):
    rng = np.random.default_rng(0)
    s21 = rician(rng, 8, 12)
    changed, word = {
        "pass band": (s21 / (1 + 1j * (AXIS_HZ - 4.1e9) / 0.25e9), "antennas"),
        "null carriers": (s21 * ((np.abs(np.arange(401) - 200) < 170) & (np.arange(401) != 200)), "exactly zero"),
        "noise": (s21 + 1.5e-3 * noise(rng, 8, 401), None),
    }[fault]
    result = metrics(Sweeps(AXIS_HZ, changed))
    assert result.mean_profile["k_factor_db"] == pytest.approx(12, abs=1)
    assert said(result, word) if word else "pass-band" not in faults(result)


@pytest.mark.parametrize("k_db", [0, 6, 15])
def test_the_k_of_the_first_path(k_db):
    s21 = rician(np.random.default_rng(0), 20, k_db) * 4e9 / AXIS_HZ + 5e-4 * noise(np.random.default_rng(1), 20, 401)
    assert first_path_k_factor_db(estimate_pdp(Sweeps(AXIS_HZ, s21))) == pytest.approx(k_db, abs=1)


@pytest.mark.parametrize("points", [24, 51, 101, 201])
@pytest.mark.parametrize("first_cells", [0, 0.2, 1.5])
def test_a_short_sweep_with_a_path_near_zero(points, first_cells):
    axis_hz = np.linspace(1e9, 2e9, points)
    result = metrics(Sweeps(axis_hz, paths([[0.1, 0.02]], first_cells + np.array([0, 5]), axis_hz)))
    # Two paths 5 ns apart give 5 sqrt(p (1 - p)), and the Hann pulse has a spread of about 0.57 ns itself.
    assert result.mean_profile["rms_delay_spread_ns"] == pytest.approx(np.hypot(5 * 0.2 / 1.04, 0.57), rel=0.05)
    assert not faults(result)


@pytest.mark.parametrize("step_hz", [16e6, 32e6, 64e6])
@pytest.mark.parametrize("seed", range(3))
def test_a_slow_tail_that_wraps_round_is_not_taken_out_as_noise(step_hz, seed):
    axis_hz = np.arange(3e9, 6e9, step_hz)
    s21 = rician(np.random.default_rng(seed), 16, 0, 20, axis_hz)
    result = metrics(Sweeps(axis_hz, s21))
    assert result.mean_profile["path_gain_db"] == pytest.approx(10 * np.log10(np.mean(np.abs(s21) ** 2)), abs=0.01)
    assert "delay-aliasing" in faults(result)


def test_a_calibrated_first_path_stays_first_before_a_stronger_late_one():
    result = metrics(Sweeps(AXIS_HZ, 1e-3 * paths([[1, 1.2]], [4, 120], AXIS_HZ)))
    assert result.mean_profile["first_arrival_ns"] == pytest.approx(4, abs=0.01)
    assert said(result, "either of two gaps")


def test_leakage_is_left_out_with_both_spreads():
    (warning,) = faults(metrics(Sweeps(AXIS_HZ, 1e-3 * paths([[1, 0.2]], [20, 170], AXIS_HZ)))).values()
    with_it, without = map(float, re.search(r"be (\S+) ns instead of (\S+) ns", warning).groups())
    assert (with_it, without) == pytest.approx((150 * 0.2 / 1.04, 0.28), rel=0.05)


@pytest.mark.parametrize(
    ("points", "factor", "word"), [(slice(2), 30, "spike"), (slice(90, 96), 30, "spike"), (slice(200, None), 0, "zero")]
)
def test_bad_points_in_one_sweep_are_named(points, factor, word):
    s21 = rician(np.random.default_rng(0), 9, 3)
    assert not faults(metrics(Sweeps(AXIS_HZ, s21)))
    s21[4, points] *= factor
    assert said(metrics(Sweeps(AXIS_HZ, s21)), word)


def test_noise_at_an_end_of_the_band_and_an_offset_are_named():
    s21 = rician(np.random.default_rng(0), 9, 3)
    at_the_top = 3e-3 * noise(np.random.default_rng(1), 9, 401) * (np.arange(401) > 340)
    assert said(metrics(Sweeps(AXIS_HZ, s21 + at_the_top)), "end of the band")
    assert said(metrics(Sweeps(AXIS_HZ, s21 + 8e-4)), "crosstalk")


def test_a_tail_near_the_noise_is_named():
    s21 = rician(np.random.default_rng(0), 12, 15) + 1e-3 * noise(np.random.default_rng(1), 12, 401)
    smooth = metrics(Sweeps(AXIS_HZ, s21))
    assert ("shallow-tail" in faults(smooth), smooth.mean_profile["decay_ns"]) == (False, pytest.approx(10, rel=0.1))
    with_echoes = metrics(Sweeps(AXIS_HZ, s21 + paths([8e-4, 6e-4], [17, 21], AXIS_HZ)))
    assert "decay_ns" in faults(with_echoes)["shallow-tail"].affects


@pytest.mark.slow
def test_every_analysis_repeats_the_reading_of_a_coarse_step():
    axis_hz, places, room = np.arange(2e9, 8e9, 32e6), 3 * grid(5, 4), acquire.simulated_room("office")
    sweeps = Sweeps(axis_hz, np.array([room.channel(at, axis_hz) for at in places]), places)
    found = {each for each in estimate_pdp(sweeps).warnings() if each.code == "delay-aliasing"}
    assert any("wrapped round" in warning for warning in found)
    assert found <= set(metrics(sweeps).warnings)
    assert found <= set((located := analysis.find_paths(sweeps, most_paths=5)).warnings)
    assert found <= set(analysis.fit_room(sweeps, paths=located).warnings)
    assert found <= set(analysis.compare(sweeps, {"lab": "room-iii"}, count=4).warnings)
    assert found <= set(analysis.channel_taps(sweeps).warnings)
    for fit in (analysis.fit_autoregressive, analysis.fit_cassioli, lambda s: analysis.fit_gamma(s).model):
        assert found <= set(fit(sweeps).warnings)


def test_the_guard_gives_the_textbook_value_too():
    apart = metrics(Sweeps(AXIS_HZ, 1e-3 * paths(np.eye(2), [20, 40], AXIS_HZ)))
    assert "from 10 ns to" in apart.alignment_warning in apart.warnings  # two equal paths, 20 ns apart
    across = metrics(Sweeps(AXIS_HZ, 1e-3 * paths([[1, 1]], [-10, 10], AXIS_HZ)))
    assert said(across, "10 ns instead of 90 ns")  # the first is then at 190 ns


def test_some_rows_keep_their_gate_and_its_noise():
    sweeps = Sweeps(AXIS_HZ, rician(np.random.default_rng(0), 6, 3) + 1e-4 * noise(np.random.default_rng(1), 6, 401))
    inside = gated(sweeps, (5e-9, 60e-9))
    assert metrics(inside.take([1, 4])).settings["delays_ns"] == [5, 60]
    assert part_of(estimate_pdp(inside), [1, 4]).floor == pytest.approx(1e-8 * 1.5 / 401, rel=0.3)


def test_coordinates_are_keys_of_each_position_and_pooling_them_is_named():
    coords = {"site": ["lab", "lab", ""], "z_m": [0.0, 1.5, np.nan], "state": ["=open", "shut", "shut"]}
    result = metrics(Sweeps(AXIS_HZ, rician(np.random.default_rng(0), 3, 3), coords=coords))
    first, _, last = result.as_dict()["positions"]
    assert [[row[name] for name in coords] for row in (first, last)] == [["lab", 0, "=open"], [None, None, "shut"]]
    assert said(result, "differ in z_m, state")
    assert said(result, "`select=z_m=")


def test_an_upright_grid_is_a_grid_and_a_label_keeps_its_values():
    s21, (x_m, z_m) = rician(np.random.default_rng(0), 12, 3), grid(4, 3).T
    flat = metrics(Sweeps(AXIS_HZ, s21, grid(4, 3)))
    upright = metrics(Sweeps(AXIS_HZ, s21, np.c_[x_m, 0 * x_m], coords={"z_m": z_m, "paths": ["a"] * 12}))
    assert upright.correlation.as_dict() == flat.correlation.as_dict()
    assert not faults(upright)
    assert upright.columns()["paths_label"] == ["a"] * 12


def test_csv_holds_the_coordinates_and_no_formula(tmp_path):
    s21 = rician(np.random.default_rng(0), 2, 3)
    np.savez(tmp_path / "in.npz", frequency_hz=AXIS_HZ, s21=s21, site=["=lab", "hall"], distance_m=[3.0, 3.5])
    assert not sounder("import", tmp_path / "in.npz", "--out", tmp_path / "r.db").status
    result = sounder("metrics", tmp_path / "r.db", "--csv")
    rows = list(csv.DictReader(result.out.splitlines()))
    assert sorted((row["site"], float(row["distance_m"])) for row in rows) == [("'=lab", 3), ("hall", 3.5)]
    assert "--select" in result.err
    assert "sounder study" in result.err


def test_the_pointings_of_a_turned_antenna_are_never_aligned():
    sweeps = Sweeps(AXIS_HZ, 1e-3 * paths(np.eye(2), [20, 40], AXIS_HZ), coords={"azimuth_deg": [0.0, 90.0]})
    assert pdp_of(sweeps).aligned.spread_s == pytest.approx(10e-9, rel=0.01)
    assert not pdp_of(sweeps).warnings()
    with pytest.raises(analysis.AnalysisError, match="scan"):
        analysis.fit_autoregressive(sweeps)
