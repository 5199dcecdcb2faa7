"""Each fault is named by its true cause, and following the remedy gives the right value."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import acquire
import analysis
from analysis import Sweeps, find_paths
from analysis.array.rebuilding import profile_warnings
from tests.analysis.array.room import Box, C, degrees_apart, grid, matched, middle, resolvable
from tests.analysis.array.test_hard_paths import FREQUENCY_HZ, GRID_M, noise, point_source, slab
from tests.helpers import campaign, diffuse, sounder

SOURCE_M = np.array([2.4, 1.8, 0.2])


def codes(found):
    return {each.code: each for each in found.warnings if each.affects}


def one_source(position_m=GRID_M, frequency_hz=FREQUENCY_HZ, **details):
    s21 = point_source(SOURCE_M, position_m, frequency_hz)
    return Sweeps(frequency_hz, s21 + noise(s21.shape, 0.003), position_m, **details)


def assert_sound(found, grid_m=None):
    assert not codes(found).keys() - {"delays-assumed-calibrated"}
    x, y = SOURCE_M[:2] + (0 if grid_m is None else middle(grid_m) - found.centre_m)
    assert found.paths[0].azimuth_deg == pytest.approx(np.degrees(np.arctan2(y, x)), abs=0.1)


@pytest.mark.parametrize("along", [0, 1])
@pytest.mark.follows("mirrored-rows")
def test_mirrored_rows_are_named_though_the_direct_path_is_broadside(along):
    room = Box(source_m=(0.0, 3.0, 0.0) if along == 0 else (3.0, 0.0, 0.0), turn_deg=0, directions=30)
    sweeps, rows = room.sweeps(GRID_M, FREQUENCY_HZ), np.arange(64).reshape(8, 8)
    lines = rows if along == 0 else rows.T
    lines[1::2] = lines[1::2, ::-1]
    wrong = replace(sweeps, position_m=GRID_M[rows.ravel()])
    named = codes(find_paths(wrong))["mirrored-rows"]
    assert named.severity == "invalid" and "paths" in named.affects and f"along {'xy'[along]}" in named
    found = find_paths(replace(wrong, position_m=wrong.position_m[rows.ravel()]))
    assert "mirrored-rows" not in codes(found) and all(matched(room.truths(FREQUENCY_HZ), found.paths)[0].values())


def test_a_peak_that_the_paths_do_not_rebuild_is_named():
    sweeps = one_source()
    scrambled = np.exp(2j * np.pi * (np.random.default_rng(0).random((64, 1)) - FREQUENCY_HZ * 20e-9)) / 10
    found = find_paths(replace(sweeps, s21=sweeps.s21 + scrambled))
    assert len(found.paths) == 1 and "20.0" in codes(found)["unlisted-peak"]
    assert "Paths: 1?" in repr(found) and found.as_dict()["diagnostics"][0]["severity"] == "caution"


def test_a_fade_at_the_start_of_a_steep_tail_is_no_unlisted_peak():
    frequency_hz = np.linspace(3e9, 5e9, 201)
    tails = (diffuse(np.random.default_rng(seed), 1, 4, 2, frequency_hz=frequency_hz) for seed in range(40))
    assert not any(
        "unlisted-peak" in codes(find_paths(Sweeps(frequency_hz, s21 + noise((1, 201), 0.01)))) for s21 in tails
    )


def test_a_path_that_the_profile_lacks_is_named():
    found = find_paths(one_source())
    (path,) = found.paths
    ghost = replace(path, delay_ns=25.0, wave=replace(path.wave, delay_s=25e-9, gain=path.wave.gain / 10))
    assert not profile_warnings(found.profiles, [path], 1 / 6e9, 0.5e-9)
    (named,) = profile_warnings(found.profiles, [path, ghost], 1 / 6e9, 0.5e-9)
    assert named.code == "unsupported-path" and "25.00 ns" in named


@pytest.mark.follows("path-before-distance")
def test_a_weak_path_before_the_light_is_named_and_its_gate_removes_it():
    sweeps = one_source(distance_m=3.0)
    sweeps = replace(sweeps, s21=sweeps.s21 + 0.008 * np.exp(-2j * np.pi * FREQUENCY_HZ * 4e-9))
    remedy = codes(find_paths(sweeps))["path-before-distance"].remedy
    delays_s = json.loads(remedy[remedy.index("(") : remedy.index(")") + 1].replace("(", "[").replace(")", "]"))
    assert_sound(find_paths(analysis.gated(sweeps, tuple(delays_s))))


def test_phase_drift_is_not_blamed_on_the_positioner():
    sweeps = one_source()[[*range(64), 0]]
    drift = np.exp(1j * np.linspace(0, 1, 65))[:, None]
    found = find_paths(replace(sweeps, s21=np.asarray(sweeps) * drift))
    assert codes(found)["phase-drift"].rows == (0, 64) and "57 degrees" in codes(found)["phase-drift"]
    assert found.table is None and not codes(found).keys() & {"positioner-slip", "off-positions"}
    assert_sound(find_paths(sweeps))


@pytest.mark.parametrize(("code", "rows"), [("positioner-slip", range(40, 64)), ("off-positions", [12, 40])])
@pytest.mark.follows("positioner-slip", "off-positions")
def test_without_the_sweeps_that_the_positioner_misplaced_the_azimuth_is_right(code, rows):
    sweeps, is_off = one_source(), np.isin(np.arange(64), rows)
    sweeps = replace(sweeps, s21=sweeps.s21 * np.exp(2j * np.pi * np.outer(is_off * 0.008 / C, FREQUENCY_HZ)))
    assert codes(find_paths(sweeps))[code].rows == tuple(rows)
    assert_sound(find_paths(sweeps[~is_off]), GRID_M)


@pytest.mark.follows("missing-coordinates")
def test_without_the_sweeps_that_lack_coordinates_there_are_directions():
    sweeps = replace(one_source(), position_m=np.where(np.arange(64)[:, None] == 5, np.nan, GRID_M))
    assert codes(find_paths(sweeps))["missing-coordinates"].rows == (5,)
    assert_sound(find_paths(sweeps[np.arange(64) != 5]))


@pytest.mark.parametrize(("code", "step_m"), [("grating-lobes", 0.07), ("small-aperture", 0.005)])
@pytest.mark.follows("grating-lobes", "small-aperture")
def test_the_advised_spacing_and_aperture_give_the_direction(code, step_m):
    frequency_hz = np.linspace(5e9, 5.2e9, 41)
    remedy = codes(find_paths(one_source(grid(6, 6, step_m), frequency_hz)))[code].remedy
    advised_m = float(remedy[: remedy.index(" cm")].split()[-1].lstrip("(")) / 100
    step_m = advised_m if code == "grating-lobes" else advised_m / 5
    assert_sound(find_paths(one_source(grid(6, 6, step_m), frequency_hz)))


@pytest.mark.follows("uncalibrated-delays", "distance-refuted")
def test_a_stated_distance_settles_a_cable_and_is_never_asked_for_again():
    sweeps = one_source(grid(6, 6, 0.03))
    sweeps = replace(sweeps, s21=sweeps.s21 * np.exp(-2j * np.pi * FREQUENCY_HZ * 20e-9))
    assert "state the distance" in codes(find_paths(sweeps))["uncalibrated-delays"].remedy
    found = find_paths(replace(sweeps, distance_m=3.0))
    assert found.plan.source_m - found.centre_m == pytest.approx(SOURCE_M[:2], abs=0.05)
    for stated_m in (0.7, 9.0):
        found = find_paths(replace(sweeps, distance_m=stated_m))
        assert "distance-refuted" in codes(found) and "state the" not in " ".join([*found.warnings, found.layout.note])


@pytest.mark.follows("too-far-apart", "scale-too-large", "scale-too-small")
@pytest.mark.parametrize(
    ("code", "typed", "meant"),
    [("too-far-apart", "m", "mm"), ("scale-too-large", "in", "cm"), ("scale-too-small", "mm", "cm")],
)
def test_imported_again_in_the_right_unit_the_sweeps_give_the_direction(tmp_path, code, typed, meant):
    sweeps = one_source()
    for at, s21 in zip(grid(8, 8, 30 if meant == "mm" else 3), sweeps.s21, strict=True):
        rows = np.c_[FREQUENCY_HZ, s21.real, s21.imag]
        np.savetxt(
            tmp_path / f"x{at[0]:g}_y{at[1]:g}.csv", rows, delimiter=",", header="frequency_hz,re,im", comments=""
        )
    files = sorted(tmp_path.iterdir())

    def imported(unit):
        out = tmp_path / f"{unit}.db"
        assert sounder("import", *files, "--pattern", "x{x}_y{y}.csv", "--unit", unit, "--out", out).status == 0
        return acquire.find_paths(out)

    assert "azimuth_deg" in codes(imported(typed))[code].affects
    assert_sound(imported(meant))


@pytest.mark.follows("no-wavefront", "partial-wavefront")
@pytest.mark.parametrize(("code", "count"), [("no-wavefront", 64), ("partial-wavefront", 24)])
def test_with_their_coordinates_in_order_the_sweeps_form_a_wavefront(code, count):
    order = np.r_[np.random.default_rng(0).permutation(count), count:64]
    shuffled = replace(one_source()[order], position_m=GRID_M, measured_order=None)
    assert "azimuth_deg" in codes(find_paths(shuffled))[code].affects
    assert_sound(find_paths(replace(shuffled, position_m=GRID_M[order])))


def test_an_echo_that_the_band_resolves_is_no_ringing():
    frequency_hz = np.linspace(2e9, 8e9, 201)
    for cells, gain, count in ((3, 0.6, 2), (6, -0.4j, 2), (11, 0.1, 2), (4, 0.15, 1)):
        s21 = np.exp(-2j * np.pi * frequency_hz * 5e-9) * (1 + gain * np.exp(-2j * np.pi * frequency_hz * cells / 6e9))
        found = find_paths(Sweeps(frequency_hz, s21 + noise((1, 201), 0.003)))
        assert [path.delay_ns for path in found.paths] == pytest.approx([5, 5 + cells / 6][:count], abs=0.03)
        assert count == 1 or found.paths[1].power_db == pytest.approx(20 * np.log10(abs(gain)), abs=0.3)
        assert any(each.code == "ringing-or-echo" for each in found.warnings) == (count == 1)


@pytest.mark.parametrize("ceiling_m", [1.367, 1.38, 1.43])
def test_the_floors_and_the_ceilings_echoes_are_two_paths(ceiling_m):
    """They lie 0.29, 0.35 and 0.57 ns apart."""
    room = Box((1.1, 2.9, 0.0), (-1.9, -1.4, -1.3), (3.4, 4.6, ceiling_m), diffuse_share=0.03, directions=20)
    truths = room.truths(FREQUENCY_HZ)
    pairs, false = matched(truths, find_paths(room.sweeps(GRID_M, FREQUENCY_HZ)).paths)
    assert not false and len(resolvable(truths, GRID_M, FREQUENCY_HZ)) == 7
    assert [path.power_db for path in pairs.values()] == pytest.approx([truth.power_db for truth in pairs], abs=0.7)


def test_the_two_faces_of_a_board_are_two_paths_and_one_wall():
    spectrum = slab(0.03, 2.7 - 0.15j)
    s21 = point_source((3, 1, 0)) + spectrum * point_source((3, -4, 0))
    found = find_paths(Sweeps(FREQUENCY_HZ, s21 + noise(s21.shape, 0.003), GRID_M, distance_m=np.hypot(3, 1)))
    (wall,) = found.layout.walls
    assert [path.delay_ns for path in found.paths[1:3]] == pytest.approx([16.68, 17.01], abs=0.02)
    assert wall.distance_m == pytest.approx(1.5, abs=0.02)
    assert wall.evidence.reflection_db == pytest.approx(10 * np.log10(np.mean(np.abs(spectrum) ** 2)), abs=0.7)


@pytest.mark.parametrize("has_coordinates", [True, False])
def test_higher_frequencies_in_a_smaller_room_only_shorten_the_delays(has_coordinates):
    sweeps = Box(high_m=(3.4, 4.6, 1.6), directions=20, decay_s=6e-9).sweeps(grid(6, 6, 0.03), FREQUENCY_HZ)
    lists = [
        find_paths(Sweeps(FREQUENCY_HZ * k, sweeps.s21, sweeps.position_m / k if has_coordinates else None)).paths
        for k in (1, 1 / 8, 13)
    ]
    for k, paths in zip((1 / 8, 13), lists[1:], strict=True):
        assert len(lists[0]) > 2
        for path, scaled in zip(lists[0], paths, strict=True):
            assert (scaled.delay_ns * k, scaled.power_db) == pytest.approx((path.delay_ns, path.power_db), abs=0.002)
            assert not has_coordinates or degrees_apart(scaled.azimuth_deg, path.azimuth_deg) < 0.01


def test_paths_pickle_and_give_a_row_each():
    found = find_paths(one_source(regions={"left": GRID_M[:, 0] < 0.1}))
    assert pickle.loads(pickle.dumps(found)).as_dict() == found.as_dict()
    assert found.to_dataframe()["azimuth_deg"].tolist() == [found.paths[0].azimuth_deg]


def test_the_shared_cases(shared_data, tmp_path):
    def paths_of(name):
        sounder("import", shared_data / "cases-3" / name, "--out", tmp_path / f"{name}.db")
        return json.loads(sounder("paths", tmp_path / f"{name}.db", "--json").out)

    found = paths_of("close_echo.s2p")
    assert [path["delay_ns"] for path in found["paths"]] == pytest.approx([2.0, 2.34], abs=0.03)
    assert found["k_factor_db"] == found["strongest_path_k_factor_db"] == pytest.approx(1.6, abs=1)
    named = {each["code"]: each["affects"] for each in paths_of("slow_phase.npz")["diagnostics"]}
    assert "azimuth_deg" in named["phase-drift"] and not named.keys() & {"positioner-slip", "off-positions"}


def test_with_a_background_subtracted_the_change_is_located_and_no_room_is_drawn():
    position_m = grid(10, 10, 0.03)
    s21 = 0.01 * point_source((-1.0, 1.5, 0.0), position_m) * np.exp(-2j * np.pi * FREQUENCY_HZ * 8e-9)
    details = {"distance_m": 5.0, "source": {"background": "empty.db"}}
    found = find_paths(Sweeps(FREQUENCY_HZ, s21 + noise(s21.shape, 0.001), position_m, **details))
    (path,) = found.paths
    assert (path.azimuth_deg, path.delay_ns, path.range_m) == pytest.approx((123.69, 14.01, 1.80), abs=0.1)
    assert found.plan is found.table is None and not codes(found)


def test_repeats_of_the_places_neither_add_paths_nor_narrow_the_intervals():
    once = Box(directions=60, decay_s=6e-9, noise=1e-4).sweeps(grid(5, 5, 0.03), FREQUENCY_HZ)
    repeated = once[np.tile(np.arange(25), 10)]
    repeated = replace(repeated, s21=np.asarray(repeated) + noise((250, 301), 1e-4), time_s=np.arange(250.0))
    for one, other in zip(find_paths(once).paths, find_paths(repeated).paths, strict=True):
        assert np.ptp(other.intervals["azimuth_deg"]) == pytest.approx(np.ptp(one.intervals["azimuth_deg"]), rel=0.2)


def test_a_few_sweeps_with_a_wrong_phase_mark_the_k_that_they_lower():
    sweeps = one_source()
    found = find_paths(
        replace(sweeps, s21=sweeps.s21 * np.where(np.isin(np.arange(64), (3, 9, 22, 26, 39, 44, 57)), -1, 1)[:, None])
    )
    assert found.k_factor_db < find_paths(sweeps).k_factor_db - 10
    assert "k_factor_db" in codes(found)["incoherent-peak"].affects


@pytest.mark.slow
@pytest.mark.follows("phase-drift")
def test_correcting_a_measured_drift_gives_the_azimuth(tmp_path):
    small = {
        "band": {"start": "3 GHz", "stop": "7 GHz", "step": "8 MHz"},
        "grid": {"x": {"stop": "15 cm", "step": "3 cm"}, "y": {"stop": "15 cm", "step": "3 cm"}},
        "simulation.room.mirrors.order": 1,
        "simulation.drift": {"delay_per_hour": "600 ps"},
        "quality.check_interval": "1 min",
    }
    plan = campaign(small, base="office", columns=0)
    recording = acquire.run(plan, tmp_path / "drift.db", simulate=True)
    drifted, corrected = (
        find_paths(acquire.load_sweeps(recording, acquire.Processing(correct_drift=correct)))
        for correct in (False, True)
    )
    echo = acquire.simulated_room(plan).paths(corrected.frequency_hz)[3]
    errors = [degrees_apart(found.paths[3].azimuth_deg, echo.azimuth_deg) for found in (drifted, corrected)]
    revisited = acquire.load_sweeps(recording)[[*range(36), 0]]
    turned = np.asarray(revisited) * np.where(np.arange(37) == 36, 1j, 1)[:, None]
    assert "correct_drift" in codes(find_paths(replace(revisited, s21=turned)))["phase-drift"].remedy
    assert errors[0] > 2 > 0.7 > errors[1]
    assert any("drift" in each.code and "azimuth_deg" in each.affects for each in drifted.warnings)
