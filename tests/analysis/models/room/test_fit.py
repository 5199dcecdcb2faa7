"""The room fit against simulated rooms, whose physics is known, and against real ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

import acquire
import analysis
from analysis import AnalysisError, FitSettings, Sweeps
from analysis.array.path import Path
from analysis.array.search.aperture import Aperture
from analysis.array.search.waves import Visibility, Wave
from analysis.models.comparison import match_model
from analysis.models.room import fit as fitting
from analysis.models.room.extending import extended_waves
from analysis.models.room.fit import fit_room
from analysis.models.room.tail_estimate import Profile, fit_tail
from analysis.pdp.transform import DelayAxis
from tests.analysis.array.room import Box
from tests.helpers import grid, noise, paths

FREQUENCY_HZ = np.linspace(3e9, 6e9, 601)


def tailed(rng, count, power_at, frequency_hz=FREQUENCY_HZ, echoes=((20, 0.5),), noise_db=-40):
    """Independent sweeps. The tail holds a power of 1, from 20 ns on; echoes are (delay in ns, gain)."""
    points, record_ns = len(frequency_hz), 1e9 / (frequency_hz[1] - frequency_hz[0])
    excess_ns = np.arange(2 * points) * record_ns / points - 20
    power = np.where(excess_ns > 0, power_at(np.maximum(excess_ns, 0)), 0).reshape(2, -1).sum(axis=0)
    tail = np.fft.fft(noise(rng, count, points) * np.sqrt(power / power.sum()))
    distinct = paths([gain for _, gain in echoes], [ns for ns, _ in echoes], frequency_hz)
    return Sweeps(frequency_hz, 1e-3 * (tail + distinct + 10 ** (noise_db / 20) * noise(rng, count, points)))


def decaying(decay_ns, gap_ns=0):
    return lambda ns: np.exp(-ns / decay_ns) * (ns > gap_ns)


def correlation(first, second):
    return np.vdot(first, second).real / np.linalg.norm(first) / np.linalg.norm(second)


def holds(model, name, truth):
    low, high = model.intervals[name]
    return low <= truth <= high


@pytest.fixture(scope="module")
def office():
    """A part of the office's grid: 64 positions to fit, 16 others to predict, and what was found."""
    room, rng = acquire.simulated_room("office"), np.random.default_rng(0)
    position_m = rng.permutation(grid(30, 16) + np.array([0.26, 0]))[:80]
    s21 = np.array([room.channel(place, FREQUENCY_HZ) for place in position_m])
    sweeps = Sweeps(FREQUENCY_HZ, s21[:64] + 3e-6 * noise(rng, 64, 601), position_m[:64])
    found = analysis.find_paths(sweeps)
    return sweeps, found, fit_room(sweeps, paths=found), position_m[64:], s21[64:]


def test_64_positions_give_the_diffuse_decay_and_share(office):
    model = office[2]
    assert model.parameters["decay_ns"] == pytest.approx(12, rel=0.05)
    assert model.parameters["diffuse_share"] == pytest.approx(0.15, abs=0.02)
    assert "knee_ns" not in model.parameters
    assert model.parameters.keys() == model.intervals.keys()
    assert model.goodness_of_fit["profile_distance_db"] < 1


def test_places_that_were_not_measured_are_predicted(office):
    *_, model, position_m, true = office
    s21 = analysis.generator(model).at(position_m).transfer_functions(FREQUENCY_HZ, 1)
    assert correlation(s21, true) > 0.8
    assert 20 * np.log10(np.linalg.norm(s21) / np.linalg.norm(true)) == pytest.approx(0, abs=0.5)


def test_paths_beyond_the_limit_join_the_tail(office, monkeypatch):
    sweeps, found, model, *_ = office
    monkeypatch.setattr(fitting, "MOST_PATHS", 5)
    small = fit_room(sweeps, paths=found)
    dropped = sorted(10 ** (path["power_db"] / 10) for path in model.paths)[:-5]
    share = model.parameters["diffuse_share"] + sum(dropped) / 10 ** (model.parameters["path_gain_db"] / 10)
    assert len(small.paths) == 5
    assert small.parameters["diffuse_share"] == pytest.approx(share, rel=0.03)
    assert small.parameters["decay_ns"] == model.parameters["decay_ns"]


@pytest.mark.slow
@pytest.mark.parametrize(("decay_ns", "gap_ns", "noise_db"), [(10, 40, -40), (10, 2, -5), (45, 2, -40)], ids=str)
def test_neither_a_gap_nor_noise_nor_wrapping_moves_the_tail(decay_ns, gap_ns, noise_db):
    model = fit_room(tailed(np.random.default_rng(1), 24, decaying(decay_ns, gap_ns), noise_db=noise_db))
    assert model.parameters["decay_ns"] == pytest.approx(decay_ns, rel=0.05)
    assert model.parameters["onset_ns"] + model.parameters["rise_ns"] / 2 == pytest.approx(gap_ns, abs=1.5)
    assert model.parameters["path_gain_db"] == pytest.approx(-60 + 10 * np.log10(1.25), abs=0.3)
    assert model.parameters["k_factor_db"] == pytest.approx(-6, abs=0.6)
    assert "knee_ns" not in model.parameters


def test_late_echoes_too_weak_to_be_listed_do_not_slow_the_decay():
    late = [(20 + ns, 10 ** (db / 20)) for ns, db in ((62, -37), (66, -38), (74, -36), (80, -36), (83, -39))]
    model = fit_room(tailed(np.random.default_rng(0), 48, decaying(9, 2), echoes=((20, 3.0), *late)))
    assert (len(model.paths), model.parameters["decay_ns"]) == (1, pytest.approx(9, rel=0.03))
    assert "knee_ns" not in model.parameters


def test_one_sweep_with_a_bending_tail_takes_a_second_slope():
    def bending(ns):
        return np.exp(-np.minimum(ns, 150) / 50 - np.maximum(ns - 150, 0) / 90)

    frequency_hz = np.linspace(2e9, 6e9, 6001)
    model = fit_room(tailed(np.random.default_rng(0), 1, bending, frequency_hz, ((20, 0.7), (45, 0.3))))
    assert [round(path["delay_ns"]) for path in model.paths] == [20, 45]
    assert all(holds(model, *pair) for pair in (("decay_ns", 50), ("late_decay_ns", 90), ("knee_ns", 150)))
    assert model.parameters["late_decay_ns"] == pytest.approx(90, rel=0.1)
    assert abs(model.goodness_of_fit["delay_spread_error"]) < 0.25  # one sweep's own spread scatters by a tenth


@pytest.mark.slow
def test_a_mild_bend_in_a_rough_tail_is_mostly_found_and_a_straight_tail_seldom_bends():
    def bends(late_ns, seed):
        rng = np.random.default_rng(seed)
        ripple_db = rng.normal(0, 1.7, 60)

        def power(ns):
            rough = 10 ** (ripple_db[(ns / 2.2).astype(int).clip(0, 59)] / 10)
            return np.exp(-np.minimum(ns, 35) / 9 - np.maximum(ns - 35, 0) / late_ns) * rough

        return "knee_ns" in fit_room(tailed(rng, 3, power, noise_db=-60)).parameters

    assert sum(bends(13.5, seed) for seed in range(20)) >= 11
    assert sum(bends(9, seed) for seed in range(20)) <= 2


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_dense_echoes_behind_the_first_path_bend_the_tail_and_leave_its_late_decay(seed):
    def clustered(ns):  # 40 % of the energy decays in 2 ns
        return 0.4 * np.exp(-ns / 2) / 2 + 0.6 * np.exp(-ns / 20) / 20

    model = fit_room(tailed(np.random.default_rng(seed), 24, clustered, echoes=((20, 1.0),)))
    assert "cluster_share" not in model.parameters
    assert model.parameters.get("late_decay_ns", model.parameters["decay_ns"]) == pytest.approx(20, rel=0.05)
    assert "knee_ns" not in model.parameters or any("late_decay_ns is the room's" in w for w in model.warnings)


def test_the_tail_keeps_its_spectrum():
    sweeps, slope = tailed(np.random.default_rng(0), 24, decaying(10), echoes=()), np.geomspace(2, 0.5, 601)
    model = fit_room(replace(sweeps, s21=sweeps.s21 * slope))
    power = np.mean(np.abs(analysis.generator(model).transfer_functions(FREQUENCY_HZ, 100)) ** 2, axis=0)
    assert 10 * np.log10(power[:600].reshape(4, -1).mean(axis=1) / 1e-6) == pytest.approx(
        [4.6, 1.6, -1.4, -4.4], abs=0.6
    )


def test_the_path_gain_is_the_measured_one_though_the_echoes_fade_at_the_edges_of_the_band():
    sweeps = tailed(np.random.default_rng(0), 12, decaying(10, 2), echoes=((20, 3.0),))
    echoes = paths([2e-3, 2e-3], [31, 38], FREQUENCY_HZ) * np.sin(np.linspace(0.2, np.pi - 0.2, 601))
    s21 = sweeps.s21 + echoes
    gain_db = fit_room(replace(sweeps, s21=s21)).parameters["path_gain_db"]
    assert gain_db == pytest.approx(10 * np.log10(np.mean(np.abs(s21) ** 2)), abs=0.02)


@pytest.mark.slow
def test_the_intervals_hold_the_truth_and_are_no_wider_than_its_scatter_needs():
    truths = {"decay_ns": 10, "k_factor_db": 0.0, "path_gain_db": -60 + 10 * np.log10(2), "diffuse_share": 0.5}
    sweeps = (tailed(np.random.default_rng(seed), 4, decaying(10, 2), echoes=((20, 1.0),)) for seed in range(40))
    models = [fit_room(each) for each in sweeps]
    for name, truth in truths.items():
        assert sum(holds(model, name, truth) for model in models) >= 35, name
        deviation = np.std([model.parameters[name] for model in models])
        assert np.median([np.ptp(model.intervals[name]) for model in models]) < 8 * deviation, name


def test_the_intervals_of_the_levels_follow_the_number_of_independent_values():
    """A tail of 10 ns in 3 GHz holds 2 * 10 * 3 independent values in each sweep, so 4 sweeps give it to 6.5 %."""
    model = fit_room(tailed(np.random.default_rng(0), 4, decaying(10, 2), echoes=((20, 1.0),)))
    half_db = 1.96 * 4.343 / np.sqrt(4 * 60)
    half_path_db = model.paths[0]["intervals"]["power_db"][1] - model.paths[0]["power_db"]
    assert np.ptp(model.intervals["k_factor_db"]) / 2 == pytest.approx(np.hypot(half_db, half_path_db), rel=0.15)
    assert 0.8 < np.ptp(model.intervals["path_gain_db"]) / 2 / (half_db / 2) < 2  # its own scatter is rough


def test_a_model_that_misses_the_sweeps_says_so():
    def two_bursts(ns):
        return np.exp(-ns / 8) + np.exp(-np.abs(ns - 60) / 3) / 2

    missing, close = (fit_room(tailed(np.random.default_rng(0), 24, f)) for f in (two_bursts, decaying(8)))
    assert [any("misses the mean profile" in w for w in model.warnings) for model in (missing, close)] == [True, False]


def test_mirrored_paths_hold_a_metre_from_a_small_grid():
    room, position_m = Box(diffuse_share=0.05, ringing=(), tilt=0, directions=40), 3 * grid(7, 7)
    model = fit_room(room.sweeps(position_m, FREQUENCY_HZ[::2]))
    true_m = [np.linalg.norm(image) for image, _ in room.images()]
    strong = sorted(model.paths, key=lambda path: -path["power_db"])[: len(true_m)]
    assert sorted(1 / path["curvature_per_m"] for path in strong) == pytest.approx(sorted(true_m), abs=0.02)
    offset_m = np.array([(1.1, 0), (0, -1.1), (-0.8, 0.8)])
    with pytest.warns(UserWarning, match="far outside"):
        s21 = analysis.generator(model).at(offset_m + 0.09).transfer_functions(FREQUENCY_HZ, 1)
    assert correlation(s21, room.distinct(offset_m, FREQUENCY_HZ)) > 0.92


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "least"), [("office", 0.92), ("vertical", 0.92), ("lshape", 0.92), ("corridor", 0.6)])
def test_traced_rooms_are_predicted_a_metre_outside_the_grid(shared_data, name, least):
    near, far = (np.load(shared_data / "traced" / f"{name}{end}.npz") for end in ("", "-away"))
    model, rows = fit_room(Sweeps(near["frequency_hz"], near["s21"], near["position_m"])), far["gap_m"] == 1
    s21 = analysis.generator(model).at(far["position_m"][rows]).transfer_functions(far["frequency_hz"], 1)
    assert correlation(s21, far["s21"][rows]) > least


@pytest.mark.parametrize("earlier", [0.0, 0.3], ids=["after silence", "after other bursts"])
def test_the_last_of_separate_bursts_is_no_tail(earlier):
    """As between a corridor's ends. Continued to a nearer place, so short a decay would drown the paths."""

    def bursts(ns):
        return sum(
            level * np.exp(-np.abs(ns - at) / 2) * (ns > at) for at, level in ((0, earlier), (30, earlier), (70, 1))
        )

    model = fit_room(tailed(np.random.default_rng(0), 16, bursts))
    assert model.parameters.get("decay_ns") == (None if earlier else pytest.approx(2, rel=0.15))


def listed(wave):
    power_db = 20 * np.log10(abs(wave.gain))
    return Path(wave.delay_s * 1e9, None, None, None, power_db, {}, wave, front_covariance=np.eye(3) * 1e-5)


@pytest.mark.parametrize("offset_m", [0.0, None], ids=["calibrated", "behind an unknown cable"])
@pytest.mark.parametrize("radius_m", [0.4, 0.8, 1.5])
@pytest.mark.parametrize("direction", [(0.6, 0.8), (-0.99, 0.0), (0.0, -0.5)], ids=str)
def test_only_the_direct_path_grows_towards_its_source(offset_m, radius_m, direction):
    """A wave off an edge seems to come from one point. Continued to that point, it would drown all the others."""
    direct, off_an_edge = Wave(2 / 299792458, 1.0, (1.0, 0.0), 1 / 2), Wave(25e-9, 0.3, direction, 1 / radius_m)
    inside_m, around_m = 3 * grid(14, 14) - 0.195, grid(401, 401) - 2
    array = Aperture(np.zeros(2), inside_m, np.eye(2), 0.06)
    first, echo = extended_waves([listed(direct), listed(off_an_edge)], array, offset_m)
    rim_m = (inside_m @ direction).max() / np.hypot(*direction)
    assert first.at(np.array([(1.5, 0.0)]))[1] == pytest.approx(4, rel=1e-3)
    assert echo.at(inside_m)[1] == pytest.approx(off_an_edge.at(inside_m)[1])
    assert np.abs(echo.at(around_m)[1]).max() < 1.001 * 0.3 * radius_m / (radius_m - rim_m)


@pytest.mark.parametrize("across", [None, Visibility((0.8, 0.6), (-0.2, 0.2), (0.0, 1.0))], ids=["one edge", "two"])
def test_a_partly_seen_path_has_half_its_amplitude_far_outside(across):
    seen = Visibility((1.0, 0.0), (-0.2, 0.2), (0.1, 1.0), across)
    path = listed(Wave(20e-9, 1.0, (0.0, 1.0), visibility=seen))
    inside_m = 10 * grid(3, 3) - 0.1
    (wave,) = extended_waves([path], Aperture(np.zeros(2), inside_m, np.eye(2), 0.06), None)
    assert wave.visibility.at(inside_m) == pytest.approx(seen.at(inside_m))
    assert wave.visibility.at(np.array([(2.0, 0), (-2.0, 0)])) == pytest.approx([0.5, 0.5])


def test_an_upright_plane_gives_a_model_without_places_and_tells_its_progress():
    level, steps = Box(directions=40).sweeps(3 * grid(6, 6), FREQUENCY_HZ[::2]), []
    upright = replace(level, position_m=level.position_m * (1, 0), coords={"z_m": level.position_m[:, 1]})
    model = fit_room(upright, progress=lambda done, total, note: steps.append(done / total))
    assert (steps == sorted(steps), steps[-1]) == (True, 1)
    assert model.parameters["decay_ns"] == pytest.approx(9, rel=0.1)
    assert analysis.generator(model).impulse_responses(3).position_m is None
    with pytest.raises(AnalysisError, match="not level"):
        analysis.generator(model).at([(0, 0)])


@pytest.mark.parametrize(
    ("coords", "message"),
    [({"site": ["a", "a", "b", "b"]}, "--select site"), ({"azimuth_deg": [0, 20, 40, 60]}, "scan")],
)
def test_several_sites_and_a_scan_are_refused(coords, message):
    with pytest.raises(AnalysisError, match=message):
        fit_room(replace(tailed(np.random.default_rng(0), 4, decaying(10)), coords=coords))


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 6])
def test_compare_says_how_near_the_true_model_can_come(count):
    """The sweeps come from an independent generator of the same channel."""
    frequency_hz, rng = FREQUENCY_HZ[::2], np.random.default_rng(0)
    parameters = {"path_gain_db": 0, "diffuse_share": 0.8, "decay_ns": 10}
    true = analysis.Model(
        kind="room", parameters=parameters, band={"start_hz": 3e9, "stop_hz": 6e9}, paths=[{"delay_ns": 20}]
    )
    sets = [tailed(rng, count, decaying(10), frequency_hz, noise_db=-60) for _ in range(12)]
    chance = analysis.compare(sets[0], {"true": true}, count=60).chance
    matches = [match_model("true", true, each, analysis.metrics(each), 60) for each in sets]
    distances_db = [match.profile_distance_db for match in matches]
    assert chance.profile_distance_db[0] == pytest.approx(np.median(distances_db), rel=0.25)
    assert np.sum(np.array(distances_db) <= chance.profile_distance_db[1]) >= 10
    assert sum(abs(match.delay_spread_error) <= chance.delay_spread_error[1] for match in matches) >= 10


def test_an_echo_that_moves_between_sweeps_keeps_its_power_and_its_range_of_delays():
    rng = np.random.default_rng(0)
    sweeps, delay_ns = tailed(rng, 40, decaying(10, 2), echoes=((20, 2.0),)), rng.normal(45, 0.25, 40)
    model = fit_room(replace(sweeps, s21=sweeps.s21 + paths(1e-3 * np.eye(40), delay_ns, FREQUENCY_HZ)))
    moving = [path for path in model.paths if abs(path["delay_ns"] - 45) < 1.5]
    powers = np.array([10 ** (path["power_db"] / 10) for path in moving])
    variance = [(path["delay_ns"] - delay_ns.mean()) ** 2 + path["jitter_ns"] ** 2 for path in moving]
    assert powers.sum() == pytest.approx(1e-6, rel=0.15)
    assert np.sqrt(np.average(variance, weights=powers)) == pytest.approx(delay_ns.std(), rel=0.25)


def test_a_room_without_paths_and_one_without_a_tail_have_models_and_noise_has_none():
    rng = np.random.default_rng(0)
    diffuse = fit_room(tailed(rng, 12, decaying(10), echoes=()))
    assert (diffuse.paths, diffuse.parameters["diffuse_share"], diffuse.intervals["k_factor_db"][0]) == ([], 1, None)
    assert diffuse.parameters["decay_ns"] == pytest.approx(10, rel=0.05)
    anechoic = fit_room(Sweeps(FREQUENCY_HZ, paths([[1e-3]], [10], FREQUENCY_HZ) + 1e-5 * noise(rng, 1, 601)))
    assert (anechoic.parameters["diffuse_share"], len(anechoic.paths)) == (0, 1)
    assert {"no-tail", "k-infinite"} <= {found.code for found in anechoic.warnings}
    np.testing.assert_allclose(abs(analysis.generator(anechoic).transfer_functions(FREQUENCY_HZ, 2)), 1e-3, rtol=0.05)
    with pytest.raises(AnalysisError, match="no distinct path"):
        fit_room(Sweeps(FREQUENCY_HZ, noise(rng, 4, 601)))


def test_an_echo_over_half_a_record_late_is_compared_as_an_echo():
    s21 = paths([[1e-2, 1.5e-3]], [57, 166], FREQUENCY_HZ) + 1e-6 * noise(np.random.default_rng(0), 1, 601)
    model = fit_room(Sweeps(FREQUENCY_HZ, s21))
    assert (model.parameters["diffuse_share"], len(model.paths)) == (0, 2)
    assert model.goodness_of_fit["profile_distance_db"] < 0.1


def test_a_given_range_and_a_gate_are_kept_to():
    sweeps = tailed(np.random.default_rng(0), 12, decaying(10))
    assert fit_room(sweeps, FitSettings(range_s=(5e-9, 30e-9))).range_ns == pytest.approx((5, 30))
    gated = fit_room(analysis.gated(sweeps, (10e-9, 60e-9)))
    assert gated.range_ns[1] <= 40
    assert gated.parameters["decay_ns"] == pytest.approx(10, rel=0.1)
    with pytest.raises(AnalysisError, match="--range"):
        fit_room(sweeps, FitSettings(range_s=(5e-9, 6e-9)))


def assert_reproduces(fitted, unseen, spread_error=0.1):
    match = analysis.compare(unseen, {"room": fit_room(fitted)}, count=100).matches[0]
    assert match.profile_distance_db < 2
    assert abs(match.delay_spread_error) < spread_error


@pytest.mark.slow
def test_brno_is_reproduced_on_the_file_that_was_not_fitted(shared_data):
    files = (loadmat(shared_data / "brno-60ghz" / name)["CTF_mat"] for name in ("CTF.mat", "CTF2.mat"))
    assert_reproduces(*(Sweeps(np.linspace(55e9, 65e9, 1001), s21.reshape(16, -1)) for s21 in files))


@pytest.mark.slow
@pytest.mark.parametrize("fitted", [0, 1])
def test_each_half_of_balder_gives_the_other(shared_data, fitted):
    """Neighbouring positions are alike, so only halves are a fair split. Their own delay spreads differ by 8 %."""
    arrays = np.load(shared_data / "line-scan" / "balder.npz")
    halves = [
        Sweeps(arrays["frequency_hz"], arrays["s21"], arrays["position_m"]).take(rows)
        for rows in np.arange(100).reshape(2, 50)
    ]
    assert_reproduces(halves[fitted], halves[1 - fitted], spread_error=0.15)


@pytest.mark.parametrize("decay_ns", [18, 22, 25])
def test_a_tail_that_meets_the_noise_at_the_end_of_the_delay_range_keeps_its_decay(decay_ns):
    axis = DelayAxis(1501, 250e-9)
    delay_ns = np.arange(axis.samples) * axis.step_s * 1e9
    power = np.exp(-delay_ns / decay_ns) + 3e-5
    floor = power[-len(power) // 16 :].mean()
    profile = Profile(delay_ns, power, np.ones(len(power), bool), 234.0, floor, 0.0, np.zeros(1), axis, sweeps=64)
    assert fit_tail(profile).tail.decay_ns == pytest.approx(decay_ns, rel=0.001)  # nothing here is random


def test_the_decays_interval_allows_for_noise_that_the_tail_hides():
    axis, held = DelayAxis(1501, 250e-9), 0
    delay_ns = np.arange(axis.samples) * axis.step_s * 1e9
    for seed in range(60):
        fading = np.random.default_rng(seed).gamma(64, 1 / 64, 750)[(delay_ns * 3).astype(int)]
        power = (np.exp(-delay_ns / 24) + 3e-5) * fading
        floor = power[-len(power) // 16 :].mean()
        profile = Profile(delay_ns, power, np.ones(len(power), bool), 234.0, floor, 0.0, np.zeros(1), axis, sweeps=64)
        low, high = fit_tail(profile).intervals["decay_ns"]
        held += low < 24 < high
    assert held >= 53  # 95 % intervals miss this in 1 of 100 such trials
