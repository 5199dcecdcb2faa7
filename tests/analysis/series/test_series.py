"""Blockages, Doppler figures and background subtraction, against closed forms and two real series."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import acquire
import analysis
from analysis import AnalysisError, Sweeps, without_background
from benchmarks import census_series as census
from benchmarks.census_series import Room, gaussian
from tests.helpers import sounder

FREQUENCY_HZ = np.linspace(3e9, 5e9, 101)


def path(delay_s):
    return np.exp(-2j * np.pi * np.multiply.outer(delay_s, FREQUENCY_HZ))


def series(gain, time_s=None, more=0.0, **fields):
    time_s = np.arange(len(gain)) / 10 if time_s is None else time_s
    noise = 1e-3 * gaussian(np.random.default_rng(0), len(gain), len(FREQUENCY_HZ))
    return Sweeps(FREQUENCY_HZ, np.outer(gain, path(10e-9)) + 0.5 * path(20e-9) + more + noise, time_s=time_s, **fields)


def severe(found):
    return {each.code for each in found.warnings if each.severity != "note"}


def test_a_blockage_has_its_own_depth_though_the_path_gain_barely_falls():
    found = analysis.metrics(series(np.where(abs(np.arange(100) - 39.5) < 10, 10**-0.9, 1.0)))
    (blockage,) = (content := found.as_dict())["time"]["blockages"]
    assert [blockage[key] for key in ("start_s", "duration_s", "depth_db")] == pytest.approx([2.95, 2, 18], abs=0.03)
    assert [content["positions"][40][key] for key in ("time_s", "first_path_gain_db")] == pytest.approx(
        [4, -18], abs=0.05
    )
    assert not any(each.rows for each in found.warnings)  # a blocked sweep is no faulty one
    assert np.ptp(found.positions["path_gain_db"]) < 7
    assert (severe(found.time), found.correlation.as_dict()["effective_positions"]) == (set(), 1)


def test_a_link_may_be_blocked_most_of_the_time_and_a_pause_cuts_a_blockage():
    time_s = np.append(np.arange(50), 500 + np.arange(50)) / 10
    found = analysis.metrics(series(np.where((time_s > 0.55) & (time_s < 54.45), 0.1, 1.0), time_s))
    assert [(b.start_s, b.duration_s) for b in found.time.blockages] == [
        pytest.approx(each, abs=0.01) for each in ((0.55, 4.35), (50, 4.45))
    ]
    assert "blockage-cut" in severe(found)


@pytest.mark.parametrize(
    ("floor", "more", "code"), [(1e-5, 0.0, "blockage-floor"), (0.1, 0.2 * path(10.5e-9), "blockage-unresolved")]
)
def test_a_depth_that_noise_or_a_near_echo_limits_is_marked(floor, more, code):
    assert code in severe(analysis.metrics(series(np.where(abs(np.arange(60) - 30) < 9, floor, 1.0), more=more)).time)


def test_each_link_of_a_repeated_grid_is_a_series_of_its_own():
    second = np.arange(120) % 2
    gain = np.where(second & (abs(np.arange(120) - 60) < 20), 0.03, 1.0) * np.where(second, 0.3, 1)
    found = analysis.metrics(series(gain, position_m=np.column_stack([second * 0.1, 0 * second]))).time
    assert [(round(b.depth_db), b.rows[0]) for b in found.blockages] == [(30, 41)]
    assert found.interval_s == pytest.approx(0.2)
    assert analysis.metrics(series(gain, position_m=np.outer(np.arange(120), [0.01, 0]))).time is None


def test_clarkes_spectrum_gives_its_spread_and_coherence_time():
    random, time_s, limit_hz = np.random.default_rng(1), np.arange(3000) / 100, 10.0
    doppler_hz = limit_hz * np.cos(np.pi * (np.arange(60) + 0.5) / 60)
    waves = np.exp(2j * np.pi * (np.outer(time_s, doppler_hz) + random.random(60))) @ path(
        random.uniform(5e-9, 30e-9, 60)
    )
    found = analysis.metrics(Sweeps(FREQUENCY_HZ, waves + gaussian(random, 3000, 101), time_s=time_s)).time.values()
    assert found["mean_doppler_hz"] == pytest.approx(0, abs=0.15)
    assert found["doppler_spread_hz"] == pytest.approx(limit_hz / np.sqrt(2), rel=0.02)
    assert special.j0(2 * np.pi * limit_hz * found["coherence_time_s"]) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("doppler_hz", "sweep_s", "codes"),
    [(2, None, set()), (-2, 0.05, set()), (3.2, 0.1, {"doppler-smearing"}), (8, None, {"doppler-aliasing"})],
)
def test_a_path_that_gets_shorter_has_a_positive_shift_and_a_fast_one_is_marked(doppler_hz, sweep_s, codes):
    echo = 0.03 * path(35e-9 - doppler_hz / 4e9 * np.arange(64) / 10)
    left = without_background(series(np.ones(64), more=echo, source={"rig": {"sweep_s": sweep_s}}))
    found = analysis.metrics(left).time
    assert severe(found) == codes
    assert codes or found.values()["mean_doppler_hz"] == pytest.approx(doppler_hz, rel=0.01)


def test_the_background_of_each_position_is_found_in_any_order_and_others_are_refused_by_name():
    position_m = np.outer(np.arange(4), [0.1, 0])
    empty = Sweeps(FREQUENCY_HZ, path(10e-9 + position_m[:, 0] / 3e8), position_m, source={"recording": "empty.db"})
    changed = replace(empty, s21=empty.s21 + 10**-1.5 * path(30e-9), position_m=position_m.astype(np.float32))
    left = without_background(changed[[2, 0]], empty[::-1])
    np.testing.assert_allclose(left.s21[:], 10**-1.5 * path(np.full(2, 30e-9)), atol=1e-12)
    assert left.source["background"]["cancelled_db"] == pytest.approx(30, abs=0.1)
    for background, message in (
        (empty[:3], "empty.db has other positions: it has no sweep at x_m=0.3"),
        (replace(empty, frequency_hz=FREQUENCY_HZ + 1e6), "empty.db has another frequency axis"),
        (replace(empty, position_m=None), "empty.db lacks the coordinate x_m"),
        ("mean", "4 of 4 links were swept only once"),
    ):
        with pytest.raises(AnalysisError, match=message):
            without_background(changed, background)


@pytest.mark.follows("background-not-cancelled")
def test_drift_is_named_and_aligning_uncovers_the_echo_under_it():
    room = Room(3)
    empty, echo = room.sweeps(0.0, 80)[:4], 0.03 * room.paths([60 * room.cell_s])
    drift = 1.1j * room.paths(np.linspace(0, 30e-12, len(room.time_s)))
    drifted = replace(empty, s21=room.sweeps(0.0, 80, echo).s21 * drift, time_s=room.time_s, measured_order=None)
    assert severe(without_background(drifted, empty)) == {"background-not-cancelled"}
    found = analysis.metrics(without_background(drifted, empty, align=True)).mean_profile
    assert found["first_arrival_ns"] * 1e-9 / room.cell_s == pytest.approx(60, abs=0.1)
    assert found["path_gain_db"] == pytest.approx(20 * np.log10(0.03 * census.GAIN), abs=0.3)


def test_unsynchronised_radios_cancel_only_when_aligned(tmp_path, shared_data):
    flags = ("--domain", "delay", "--carrier", "3993.6MHz", "--band", "3743.6MHz:4243.6MHz")
    sounder("import", shared_data / "time-series/dw1000-flat.npz", *flags, "--out", tmp_path / "flat.db")
    sites = [part for _, part in acquire.load_sweeps(tmp_path / "flat.db").groupby("site")]
    for align, median_db in ((False, 0.1), (True, 17.9)):
        cancelled_db = [without_background(part, align=align).source["background"]["cancelled_db"] for part in sites]
        assert np.median(cancelled_db) == pytest.approx(median_db, abs=0.1)


def test_breathing_moves_a_little_power_at_one_delay(tmp_path, shared_data):
    out = tmp_path / "breath.db"
    sounder(
        "import",
        shared_data / "time-series/a121-breathing.npz",
        "--domain",
        "delay",
        "--carrier",
        "60.5GHz",
        "--out",
        out,
    )
    found = json.loads(sounder("metrics", out, "--background", "mean", "--json").out)
    assert 10 ** (-found["source"]["background"]["cancelled_db"] / 10) == pytest.approx(0.072, abs=0.001)
    assert found["time"]["mean_doppler_hz"] == pytest.approx(-0.1, abs=0.05)
    assert 0.9 < found["time"]["doppler_spread_hz"] < 1.2  # the published 1.2 Hz includes the noise


@pytest.mark.slow
def test_the_census_of_series():
    seeds = range(100)
    assert census.tally(census.still, seeds)["right"] >= 99
    with_flat_floor = [seed for seed in range(150) if seed % 3 != 2]  # docs/time.md gives the errors of round dips
    for found in (census.tally(census.blockage, with_flat_floor), census.tally(census.mover, seeds)):
        assert (found["right"] >= 97, found["silent"] <= 1, found["marked"] <= 20) == (True,) * 3, found
    assert census.tally(census.fast_mover, seeds)["silent"] <= 1
