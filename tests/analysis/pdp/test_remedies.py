"""Mishaps of a rig. Each is named with its rows and the values that it spoils, and its remedy gives the right value."""

import ast
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import acquire
from acquire import Processing
from analysis import Sweeps, metrics
from analysis.channel.estimate import pdp_of
from analysis.diagnostics import marks
from analysis.pdp.checks.discontinuities import acausal_jump
from tests.analysis.pdp.channels import exponential, faults
from tests.analysis.pdp.test_faults import AXIS_HZ, rician
from tests.helpers import noise, paths, sounder

SPREAD, GAIN, K, ARRIVAL = "rms_delay_spread_ns", "path_gain_db", "k_factor_db", "first_arrival_ns"
COHERENCE = "coherence_bandwidth_hz"


def room(count=8, k_db=3, axis_hz=AXIS_HZ, decay_ns=10, floor=1e-5):
    rng = np.random.default_rng(0)
    return rician(rng, count, k_db, decay_ns, axis_hz) + floor * noise(rng, count, len(axis_hz))


def followed(sweeps, diagnostic):
    """The mean profile's metrics, with the arguments that the remedy spells out."""
    arguments = {name: ast.literal_eval(text) for name, text in re.findall(r"`(\w+)=([^`]+)`", diagnostic.remedy)}
    assert arguments
    return metrics(acquire.load_sweeps(sweeps, Processing(**arguments))).mean_profile


@pytest.mark.parametrize("distance_m", [None, 2.0])
@pytest.mark.parametrize("leak_ns", [0.0, 1.0])
def test_crosstalk_close_before_the_direct_path(distance_m, leak_ns):
    axis_hz = np.linspace(2e9, 3e9, 201)
    s21 = room(axis_hz=axis_hz) * paths([1], [6.7 - 12], axis_hz)
    sweeps = Sweeps(axis_hz, s21 + paths([1.4e-3 * 10 ** (-19 / 20)], [leak_ns], axis_hz), distance_m=distance_m)
    found = faults(metrics(sweeps))["before-distance" if distance_m else "crosstalk"]
    assert ARRIVAL in found.affects
    assert followed(sweeps, found)[ARRIVAL] == pytest.approx(6.7, abs=0.1)


def test_a_cable_declared_too_short_arrives_before_its_distance():
    sweeps = Sweeps(AXIS_HZ, room(), distance_m=3.6)
    assert not faults(metrics(sweeps))
    found = faults(metrics(replace(sweeps, s21=sweeps.s21 * paths([1], [-9.5], AXIS_HZ))))["before-distance"]
    assert (found.severity, len(found.rows), ARRIVAL in found.affects) == ("invalid", 8, True)


@pytest.mark.parametrize(("points", "decay", "k", "count"), [(4001, 800, 3, 1), (4001, 800, 10, 4), (4001, 1500, 3, 4)])
def test_noise_over_a_long_weak_tail_leaves_the_path_gain(points, decay, k, count):
    tail, errors_db = np.bincount(np.arange(4 * points) % points, np.exp(-np.arange(4 * points) / decay)), []
    for rng in map(np.random.default_rng, range(6)):
        taps = noise(rng, count, points) * np.sqrt(tail / tail.sum()) + np.sqrt(k) * (np.arange(points) == 0)
        s21 = 1e-4 * np.fft.fft(np.roll(taps, 50, axis=1))
        noisy = s21 + 1e-4 * np.sqrt(k * 1e-4 * points / 1.5) * noise(rng, count, points)  # 40 dB under the peak
        result = metrics(Sweeps(np.linspace(2e9, 8e9, points), noisy), link_figures=False)
        error_db = result.mean_profile[GAIN] - 10 * np.log10(np.mean(np.abs(s21) ** 2))
        assert abs(error_db) < 0.25 or GAIN in marks(result.warnings)
        errors_db.append(error_db)
    assert np.mean(errors_db) > -0.15  # the tail is not taken for noise


def test_spikes_at_the_joints_of_segments_are_not_blamed_on_the_power(tmp_path):
    clean, joints = room(1), np.arange(40, 400, 40)
    s21 = clean.copy()
    s21[:, joints] += 0.03
    np.savez(tmp_path / "in.npz", frequency_hz=AXIS_HZ, s21=s21)
    result = metrics(acquire.load_sweeps(acquire.import_sweeps([tmp_path / "in.npz"], tmp_path / "r.db")))
    assert "3.2 GHz" in faults(result)["spike"]
    assert not any("power" in found.remedy for found in result.warnings)
    deleted = Sweeps(np.delete(AXIS_HZ, joints), np.delete(s21, joints, axis=1))
    mended = metrics(acquire.load_sweeps(deleted, Processing(resample=True)))
    assert mended.mean_profile[SPREAD] == pytest.approx(metrics(Sweeps(AXIS_HZ, clean)).mean_profile[SPREAD], rel=0.1)


@pytest.mark.parametrize("decay_ns", [10, 60])
@pytest.mark.parametrize("factor", [0.4, 3])
@pytest.mark.follows("frequency-jump")
def test_a_jump_in_level_is_named_and_one_side_is_right(decay_ns, factor):
    sweeps = Sweeps(AXIS_HZ, room(16, 10, decay_ns=decay_ns) * np.where(np.arange(401) < 130, factor, 1))
    found = faults(metrics(sweeps))["frequency-jump"]
    assert {K, GAIN} <= set(found.affects)
    assert followed(sweeps, found)[K] == pytest.approx(10, abs=1)


def test_a_jump_in_phase_and_a_reversed_phase():
    s21 = room(k_db=10)
    assert "frequency-jump" in faults(metrics(Sweeps(AXIS_HZ, s21 * np.where(np.arange(401) < 130, 1j, 1))))
    mirrored = Sweeps(AXIS_HZ, s21.conj())
    assert followed(mirrored, faults(metrics(mirrored))["reversed-phase"])[ARRIVAL] == pytest.approx(12, abs=0.05)


@pytest.mark.follows("reversed-phase")
def test_a_reversed_phase_without_a_tail():
    sweeps = Sweeps(AXIS_HZ, 1e-3 * paths([[1, 0.4]], [50, 51.2], AXIS_HZ).conj())
    assert followed(sweeps, faults(metrics(sweeps))["reversed-phase"])[ARRIVAL] == pytest.approx(50, abs=0.05)


def test_a_reversed_phase_with_a_tail_far_under_the_threshold():
    sweeps = exponential(np.random.default_rng(0), 4, 100, 150, 1601, floor=0.02)
    mirrored = replace(sweeps, s21=(sweeps.s21 * paths([1], [400], sweeps.frequency_hz)).conj())
    assert "reversed-phase" in faults(metrics(mirrored))
    late = replace(sweeps, s21=sweeps.s21 * paths([1], [1000], sweeps.frequency_hz))
    assert not faults(metrics(late)).keys() & {"late-arrival", "reversed-phase"}


@pytest.mark.follows("late-arrival")
def test_a_reversed_phase_where_the_channel_shows_no_direction():
    s21 = 1e-3 * paths([[0.3, 1], [0.5j, 1]], [50, 50.3], AXIS_HZ)
    assert not faults(metrics(Sweeps(AXIS_HZ, s21))).keys() & {"late-arrival", "reversed-phase"}
    mirrored = Sweeps(AXIS_HZ, s21.conj())
    assert followed(mirrored, faults(metrics(mirrored))["late-arrival"])[ARRIVAL] == pytest.approx(50, abs=0.5)
    assert "late-arrival" not in faults(metrics(replace(mirrored, distance_m=44.9)))


@pytest.mark.parametrize("factor", [0.6, np.exp(0.8j)])
@pytest.mark.parametrize(("decay", "k", "points", "floor"), [(4, 1, 4001, 0.03), (250, 3, 1001, 1e-6)])
def test_a_jump_that_noise_or_a_long_tail_hides_in_single_points(decay, k, points, floor, factor):
    for rng in map(np.random.default_rng, range(3)):
        sweeps = exponential(rng, 4, decay, k, points, floor)
        assert "frequency-jump" not in faults(metrics(sweeps, link_figures=False))
        broken = replace(sweeps, s21=sweeps.s21 * np.where(sweeps.frequency_hz > 3.6e9, factor, 1))
        found = faults(metrics(broken, link_figures=False))["frequency-jump"]
        assert 3.5e9 < ast.literal_eval(re.search(r"band_hz=([^`]+)", found.remedy)[1])[1] < 3.6e9


def test_an_early_path_or_a_spur_is_no_jump():
    sweeps = exponential(np.random.default_rng(0), 16, 10, 1, floor=1e-3)
    early = (paths([3e-5], [30.25 - lead], sweeps.frequency_hz) for lead in (6, 8, 15))
    for added in (*early, 1e-3 * (np.arange(401) == 200)):
        assert acausal_jump((sweeps.s21 + added) * paths([1], [-30.25], sweeps.frequency_hz), 8) == -1


@pytest.mark.parametrize(
    ("code", "key", "cause", "remedy"),
    [
        ("few-fades", K, (1, 1e9, 3, 25), (32, 2e9, 3, 25)),
        ("slow-fading", K, (32, 2e8, 3, 25), (32, 4e9, 3, 25)),
        ("slow-onset", ARRIVAL, (1, 2e8, -60, 25), (32, 4e9, -60, 25)),
        ("near-threshold", SPREAD, (1, 4e9, 7, 25), (1, 4e9, 7, 50)),
        ("coherence-differs", COHERENCE, (32, 1e8, -30, 25), (32, 2e9, -30, 25)),
        ("fit-differs", SPREAD, (1, 1e9, 1, 25), (32, 2e9, 1, 50)),
    ],
)
@pytest.mark.follows("few-fades", "slow-fading", "slow-onset", "near-threshold", "coherence-differs", "fit-differs")
def test_more_positions_a_wider_band_or_a_deeper_threshold(code, key, cause, remedy):
    def measured(seed, count, band_hz, k_db, threshold_db):
        axis_hz = 3e9 + np.linspace(0, band_hz, max(round(band_hz / 5e6), 100) + 1)
        return metrics(Sweeps(axis_hz, rician(np.random.default_rng(seed), count, k_db, 10, axis_hz)), threshold_db)

    def codes(result):
        return {found.code for found in result.warnings if key in found.affects}

    seed = next(seed for seed in range(40) if code in codes(measured(seed, *cause)))
    after, k = measured(seed, *remedy), 10 ** (remedy[2] / 10)
    # The tail starts 1.3 ns after the path, at 12 ns.
    truth = {
        K: pytest.approx(remedy[2], abs=1),
        ARRIVAL: pytest.approx(13.3, abs=0.4),
        SPREAD: pytest.approx(np.sqrt(100 / (1 + k) + k * (11.3 / (1 + k)) ** 2), rel=0.2),
        COHERENCE: pytest.approx(np.sqrt(3) / (2 * np.pi * 10e-9), rel=0.15),
    }
    assert after.mean_profile[key] == truth[key]
    assert code not in codes(after)


@pytest.mark.parametrize(
    ("code", "rows", "gain", "noise_rms"),
    [("dead-sweeps", [2, 5], 0, 1e-5), ("odd-level", [5, 6, 7], 0.1, 0), ("noisy-sweeps", [3], 1, 3e-3)],
)
def test_faulty_sweeps_are_named_and_the_rest_is_right(code, rows, gain, noise_rms):
    s21 = room()
    truth = metrics(Sweeps(AXIS_HZ, s21.copy())).mean_profile
    s21[rows] = gain * s21[rows] + noise_rms * noise(np.random.default_rng(1), len(rows), 401)
    assert list(faults(metrics(Sweeps(AXIS_HZ, s21)))[code].rows) == rows
    rest = metrics(Sweeps(AXIS_HZ, np.delete(s21, rows, axis=0)))
    assert not faults(rest)
    assert rest.mean_profile[GAIN] == pytest.approx(truth[GAIN], abs=0.2)


@pytest.mark.parametrize("coordinate", ["azimuth_deg", "site"])
def test_pointings_and_sites_may_differ_in_level_but_not_in_noise(coordinate):
    rng, label = np.random.default_rng(0), np.arange(36) * 10.0
    s21 = room(36, floor=0) * 10 ** -rng.uniform(0, 1.5, (36, 1)) + 3e-5 * noise(rng, 36, 401)
    sweeps = Sweeps(AXIS_HZ, s21, coords={coordinate: label if coordinate != "site" else label.astype(str)})
    assert not {"odd-level", "noisy-sweeps"} & {found.code for found in pdp_of(sweeps).warnings()}
    s21[17] = room(1)[0] + 3e-4 * noise(rng, 401)
    assert [found.rows for found in pdp_of(sweeps).warnings() if found.code == "noisy-sweeps"] == [(17,)]


@pytest.mark.follows("delay-aliasing", "noise-limited", "unresolved-spread")
def test_a_finer_step_more_power_and_a_wider_band_mend_what_they_should():
    def spread(band_hz, points, floor=1e-6):
        axis_hz = 3e9 + np.linspace(0, band_hz, points)
        result = metrics(Sweeps(axis_hz, room(16, -30, axis_hz, floor=floor)))
        return result.mean_profile[SPREAD], {found.code for found in result.warnings if SPREAD in found.affects}

    right_ns, codes = spread(1e9, 201)
    assert (right_ns, codes) == (pytest.approx(9.5, rel=0.1), set())
    for code, cause in (
        ("delay-aliasing", (1e9, 27)),
        ("noise-limited", (1e9, 201, 1.8e-3)),
        ("unresolved-spread", (5e7, 21)),
    ):
        found_ns, codes = spread(*cause)
        assert code in codes
        assert found_ns != pytest.approx(right_ns, rel=0.2)


def test_the_terminal_and_the_repr_mark_what_is_affected(tmp_path):
    np.savez(tmp_path / "in.npz", frequency_hz=AXIS_HZ, s21=room(32))
    assert not sounder("import", tmp_path / "in.npz", "--out", tmp_path / "r.db").status
    shown = sounder("metrics", tmp_path / "r.db", "--distance", "6m", "--strict")
    assert re.search(r"first_arrival_ns +! 12.00 ns", shown.out)
    assert re.search(r"path_gain_db +-\d\d.\d dB +-\d\d.\d dB to -\d\d.\d dB", shown.out)
    assert (shown.status, "do not quote" in shown.out, "--delays" in shown.err) == (3, True, True)
    assert re.search(r"first_arrival_ns +! 12.00 ns", repr(metrics(Sweeps(AXIS_HZ, room(), distance_m=6.0))))


@pytest.mark.parametrize("name", ["narrow_band", "few_fades", "segment_joints", "band_switch", "same_channel"])
def test_the_shared_cases(shared_data, tmp_path, name):
    folder = shared_data / "cases-3"
    (case,) = (case for case in json.loads((folder / "figures.json").read_text()) if case["file"].startswith(name))
    result = metrics(acquire.load_sweeps(acquire.import_sweeps([folder / case["file"]], tmp_path / "r.db")))
    assert case["key"].partition(".")[2] in marks(w for w in result.warnings if case["or_warning_has"] in w)
