"""Paths against the mirror images of a room that shares no code with the simulator."""

import json
from dataclasses import replace

import numpy as np
import pytest

import acquire
import analysis
from analysis import AnalysisError, Sweeps, find_paths
from analysis.diagnostics import marks
from tests.analysis.array.room import Box, C, circle, degrees_apart, grid, matched, middle
from tests.helpers import sounder

FREQUENCY_HZ = np.linspace(3e9, 7e9, 241)
ROOM = Box(decay_s=7e-9, directions=100)
GRID_M = grid(12, 10, 0.025)
TRUTHS = ROOM.truths(FREQUENCY_HZ)


@pytest.fixture(scope="module")
def sweeps():
    return ROOM.sweeps(GRID_M, FREQUENCY_HZ)


@pytest.fixture(scope="module")
def found(sweeps):
    return find_paths(sweeps)


def assert_all_found(found, truths=TRUTHS, within_deg=1.0):
    pairs, false = matched(truths, found.paths)
    assert all(pairs.values()) and not false
    for truth, path in pairs.items():
        assert path.delay_ns == pytest.approx(truth.delay_ns, abs=0.05)
        assert degrees_apart(path.azimuth_deg, truth.azimuth_deg) < within_deg
        assert np.cos(np.radians(path.elevation_deg)) == pytest.approx(
            np.cos(np.radians(truth.elevation_deg)), abs=0.03
        )
        assert path.power_db == pytest.approx(truth.power_db, abs=1.5)


def test_every_mirror_image_is_found_and_the_antennas_make_no_path(found):
    assert_all_found(found)
    assert found.diffuse_share == pytest.approx(ROOM.diffuse_share, abs=0.015)
    assert not found.warnings
    powers, turns = np.array([(10 ** (t.power_db / 10), np.radians(t.azimuth_deg)) for t in TRUTHS]).T
    agreement = abs(powers @ np.exp(1j * turns)) / powers.sum()
    assert found.azimuth_spread_deg == pytest.approx(np.degrees(np.sqrt(-2 * np.log(agreement))), abs=1)


def test_k_and_the_spread_with_the_diffuse_power_are_the_rooms(found):
    powers, turns = np.array([(10 ** (t.power_db / 10), np.radians(t.azimuth_deg)) for t in TRUTHS]).T
    total = powers.sum() / (1 - ROOM.diffuse_share)
    assert found.k_factor_db == pytest.approx(10 * np.log10(powers[0] / (total - powers[0])), abs=0.3)
    rays, towards = ROOM.diffuse_waves(FREQUENCY_HZ, np.random.default_rng(0))
    diffuse = np.average(np.exp(1j * np.arctan2(towards[:, 1], towards[:, 0])), weights=np.sum(np.abs(rays) ** 2, 0))
    agreement = abs(powers @ np.exp(1j * turns) / total + ROOM.diffuse_share * diffuse)
    assert found.total_azimuth_spread_deg == pytest.approx(np.degrees(np.sqrt(-2 * np.log(agreement))), abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("half_width_deg", [40, 110])
def test_diffuse_power_from_one_sector_has_that_sectors_spread(half_width_deg):
    rng, frequency_hz = np.random.default_rng(0), FREQUENCY_HZ[::2]
    azimuths = np.radians(-120 + np.linspace(-half_width_deg, half_width_deg, 40))
    gains = rng.normal(size=(40, len(frequency_hz), 2)).view(complex)[..., 0]
    tails = np.fft.fft(gains * np.roll(np.exp(-np.arange(len(frequency_hz)) / 40), 10))
    tails /= np.linalg.norm(tails, axis=1, keepdims=True)
    lead_s = GRID_M @ [np.cos(azimuths), np.sin(azimuths)] / C
    s21 = np.einsum("nwf,wf->nf", np.exp(2j * np.pi * lead_s[:, :, None] * frequency_hz), tails)
    true_deg = np.degrees(np.sqrt(-2 * np.log(abs(np.exp(1j * azimuths).mean()))))
    assert find_paths(Sweeps(frequency_hz, s21, GRID_M)).total_azimuth_spread_deg == pytest.approx(true_deg, rel=0.15)


def test_the_profiles_diagnostics_come_with_the_paths():
    coarse = replace(ROOM, bounces=0, decay_s=15e-9, diffuse_share=0.7).sweeps(
        grid(3, 3, 0.04), 3e9 + 32e6 * np.arange(126)
    )
    (warning,) = [warning for warning in analysis.metrics(coarse).warnings if warning.code == "delay-aliasing"]
    assert warning in (warnings := find_paths(coarse).warnings) and "paths" in marks(warnings)


def test_intervals_are_narrow_and_hold_the_truth(found):
    held = [
        low <= getattr(truth, key) <= (high or np.inf)
        for truth, path in matched(TRUTHS, found.paths)[0].items()
        for key, (low, high) in path.intervals.items()
    ]
    assert len(held) == 35 and sum(held) >= 30  # a true 95 % gives fewer once in 140
    direct = found.paths[0]
    assert np.ptp(direct.intervals["azimuth_deg"]) < 0.2 and np.ptp(direct.intervals["range_m"]) < direct.range_m / 5


def test_the_paths_give_the_field_at_other_places_and_frequencies(found, sweeps):
    places_m, frequency_hz = np.array([(0.013, 0.171), (0.29, 0.05)]), np.geomspace(3e9, 7e9, 50)
    pulse = ROOM.pulse(frequency_hz) * frequency_hz.mean() ** ROOM.tilt / FREQUENCY_HZ.mean() ** ROOM.tilt
    true = ROOM.distinct(places_m - middle(GRID_M), frequency_hz) * pulse
    assert np.linalg.norm(found.s21(places_m, frequency_hz) - true) < 0.08 * np.linalg.norm(true)
    assert np.allclose(found.s21(GRID_M) + found.residual.s21[:], sweeps.s21)
    with pytest.raises(AnalysisError, match="only from 3 to 7 GHz"):
        found.s21(places_m, [8e9])


def test_the_map_and_the_profiles_show_the_direct_path(found):
    picture, profiles, direct = found.power_map(), found.profiles, TRUTHS[0]
    row, column = np.unravel_index(picture.power.argmax(), picture.power.shape)
    assert abs(picture.azimuth_deg[row] - direct.azimuth_deg) <= 2
    assert picture.delay_s[column] * 1e9 == pytest.approx(direct.delay_ns, abs=0.1)
    assert 10 * np.log10(picture.power.max()) == pytest.approx(direct.power_db, abs=1.5)
    peak = profiles.measured.argmax()
    assert profiles.delay_s[peak] * 1e9 == pytest.approx(direct.delay_ns, abs=0.1)
    assert profiles.residual[peak] < profiles.measured[peak] / 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "position_m",
    [circle(36, 0.15), np.r_[grid(6, 6), grid(6, 6) + np.array([0.9, 0.1])], np.r_[grid(40, 1), grid(1, 40)[1:]]],
    ids=["circle", "with a gap", "L"],
)
def test_any_plane_gives_directions(position_m):
    assert_all_found(find_paths(ROOM.sweeps(position_m, FREQUENCY_HZ)), within_deg=2)


def test_a_line_gives_the_angle_to_its_rising_direction():
    along = np.array([0.6, -0.8])
    found = find_paths(ROOM.sweeps(np.outer(np.arange(30, 0, -1) * 0.025, along), FREQUENCY_HZ))
    assert found.geometry == "line" and found.plan is None and found.azimuth_spread_deg is None
    angles = [np.degrees(np.arccos(source[:2] @ along / np.linalg.norm(source))) for source, _ in ROOM.images()]
    assert sorted(path.azimuth_deg for path in found.paths) == pytest.approx(sorted(angles), abs=1.5)
    assert all(path.elevation_deg is None for path in found.paths)


@pytest.mark.slow
@pytest.mark.parametrize("seen", [GRID_M[:, 0] < 0.06, np.abs(GRID_M[:, 0] - 0.14) > 0.05], ids=["sheet", "pillar"])
def test_a_partly_seen_path_stays_one(seen):
    found = find_paths(ROOM.sweeps(GRID_M, FREQUENCY_HZ, seen=1.0 * seen))
    assert_all_found(replace(found, paths=found.paths[1:]), TRUTHS[1:])
    # A strip of 5 cm cannot tell the curvature, so the direction at the grid's middle is less sure.
    low_deg, high_deg = found.paths[0].intervals["azimuth_deg"]
    assert low_deg < TRUTHS[0].azimuth_deg < high_deg
    assert found.paths[0].power_db == pytest.approx(TRUTHS[0].power_db, abs=0.5)
    assert [path.seen_share for path in found.paths] == pytest.approx([seen.mean()] + 6 * [1])
    assert found.paths[0].seen_from["x_m"] == pytest.approx((0, GRID_M[seen, 0].max()))


def test_long_ringing_is_the_pulse_but_a_near_floor_is_a_path():
    ringing = ((0.5e-9, 0.4), (2.5e-9, 0.3j))
    room = replace(ROOM, ringing=ringing, low_m=(-1.9, -1.4, -0.65), diffuse_share=0.05)
    truths = room.truths(FREQUENCY_HZ)
    assert truths[1].delay_ns - truths[0].delay_ns < 1.3
    assert_all_found(find_paths(room.sweeps(GRID_M, FREQUENCY_HZ)), truths)


def test_sweeps_without_coordinates_are_aligned_and_give_delays():
    room = replace(ROOM, diffuse_share=0.02)
    s21 = np.vstack([room.sweeps(grid(1, 1), FREQUENCY_HZ, seed).s21 for seed in range(8)])
    shift_s = np.linspace(-1e-9, 1e-9, 8)
    found = find_paths(Sweeps(FREQUENCY_HZ, s21 * np.exp(-2j * np.pi * np.outer(shift_s, FREQUENCY_HZ))))
    assert found.geometry == "none" and found.shift_s == pytest.approx(shift_s, abs=1e-11)
    for truth, path in zip(TRUTHS[:3], found.paths, strict=False):
        assert path.delay_ns == pytest.approx(truth.delay_ns, abs=0.03)
        assert path.power_db == pytest.approx(truth.power_db, abs=0.7)
        assert path.azimuth_deg is path.range_m is None
    with pytest.raises(AnalysisError, match="no directions"):
        found.s21([(0, 0)])


@pytest.mark.slow
def test_one_long_sweep_gives_its_echoes():
    frequency_hz, room = 3e9 + 100_002.5 * np.arange(40_000), replace(ROOM, decay_s=60e-9, directions=1)
    found = find_paths(room.sweeps(grid(1, 1), frequency_hz))
    pairs, false = matched(room.truths(frequency_hz)[:-1], found.paths)  # the last two have one delay
    assert all(pairs.values()) and not false and not marks(found.warnings)


@pytest.mark.parametrize(
    ("position_m", "frequency_hz", "trials"),
    [
        pytest.param(grid(5, 5), FREQUENCY_HZ, 10, marks=pytest.mark.slow),
        (grid(1, 1), np.linspace(5e9, 5.5e9, 101), 15),
    ],
    ids=["grid", "one narrow sweep"],
)
def test_a_diffuse_room_and_noise_seldom_give_a_path(position_m, frequency_hz, trials):
    rooms = [Box(directions=40), Box(diffuse_share=0, directions=1)]
    runs = [find_paths(r.sweeps(position_m, frequency_hz, seed, paths=False)) for r in rooms for seed in range(trials)]
    assert sum(bool(run.paths) for run in runs) <= 2  # at 1 %, more come once in 300
    assert runs[0].diffuse_share == 1 and runs[0].azimuth_spread_deg is None


@pytest.mark.parametrize(
    ("position_m", "words"),
    [
        (grid(6, 6, 0.07), "spacing of the positions makes directions ambiguous"),
        (grid(6, 2, 0.01), "span only 0.3 wavelengths"),
        (grid(4, 4, 2.0), "too far apart"),
        (np.zeros((3, 2)), "from one place"),
    ],
)
def test_ambiguous_directions_are_named(position_m, words):
    frequency_hz = np.linspace(5e9, 5.2e9, 41)
    s21 = replace(ROOM, bounces=0).distinct(position_m, frequency_hz)
    found = find_paths(Sweeps(frequency_hz, s21, position_m))
    (warning,) = set(found.warnings) - {*found.reading.warnings(), *found.layout.warnings}
    assert words in warning


def test_several_sites_are_no_array(sweeps):
    with pytest.raises(AnalysisError, match=r"several sites.*--select site=NAME"):
        find_paths(replace(sweeps, coords={"site": np.repeat(["desk", "door"], 60)}))


def test_unstable_phase_gives_delays_and_a_warning(sweeps):
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((36, 1)))
    found = find_paths(Sweeps(FREQUENCY_HZ, sweeps.s21[:36] * turns, GRID_M[:36]))
    assert found.geometry == "none" and "form no wavefront" in found.warnings[0]
    assert found.paths[0].power_db == pytest.approx(TRUTHS[0].power_db, abs=0.5)


def test_regions_gates_and_a_limit_on_the_paths(sweeps):
    regions = {"left": GRID_M[:, 0] < 0.1, "empty": GRID_M[:, 0] > 1}
    steps, gated = [], replace(analysis.gated(sweeps, (8e-9, 17e-9)), regions=regions)
    found = find_paths(gated, most_paths=2, progress=lambda done, total, note: steps.append((done, total)))
    assert [path.delay_ns for path in found.paths] == pytest.approx([t.delay_ns for t in TRUTHS[:2]], abs=0.05)
    source_m = ROOM.images()[0][0] + np.append(middle(GRID_M) - middle(GRID_M[regions["left"]]), 0)
    direct = found.regions["left"].paths[0]
    assert direct.azimuth_deg == pytest.approx(np.degrees(np.arctan2(source_m[1], source_m[0])), abs=0.5)
    assert direct.delay_ns == pytest.approx(np.linalg.norm(source_m) / C * 1e9, abs=0.05)
    assert found.warnings[0] == "Region empty is left out: it holds no position."
    assert steps == [(done, 15) for done in range(1, 11)]
    assert json.loads(json.dumps(found.as_dict(), allow_nan=False))["regions"]["left"]["positions"] == 40


@pytest.mark.slow
def test_real_line_scan_has_the_known_angles_and_a_sound_positioner(shared_data, tmp_path):
    sounder("import", shared_data / "line-scan" / "balder.npz", "--out", tmp_path / "b.db")
    sweeps = acquire.load_sweeps(tmp_path / "b.db")
    for start, angle_deg, within_deg in ((0, 123.1, 1), (24, 138.6, 1), (48, 148.3, 1), (72, 154.6, 1.5)):
        rows = slice(start, start + 28)
        found = find_paths(Sweeps(sweeps.frequency_hz, sweeps.s21[rows], sweeps.position_m[rows]))
        assert found.paths[0].azimuth_deg == pytest.approx(angle_deg, abs=within_deg)
        assert not marks(found.warnings) and found.paths[-1].delay_ns < 200  # the pulse's front wraps round to there
