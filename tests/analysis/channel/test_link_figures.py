"""The figures that `metrics` gives a link's designer, against closed forms, published values and real rooms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat

import analysis
from analysis import AnalysisError, Sweeps, metrics
from analysis.channel.metric_table import extremes, readable
from analysis.channel.taps import channel_taps
from analysis.diagnostics import marks
from tests.helpers import FREQUENCY_HZ, diffuse, grid, noise, paths

LIGHT_M_PER_NS = 0.299792458


def of_one(s21, **options):
    return metrics(Sweeps(FREQUENCY_HZ, s21[None]), **options).mean_profile


@pytest.fixture(scope="module")
def rician():
    """Eight sweeps with K = 3 dB and a decay of 20 ns, through 1/f antennas and 40 dB over the noise."""
    rng = np.random.default_rng(0)
    tails = diffuse(rng, 8, 20, direct=0)
    tails /= np.sqrt(np.mean(np.abs(tails) ** 2, axis=1, keepdims=True))
    return (tails + paths([10**0.15], [12])) * 5e9 / FREQUENCY_HZ + 0.02 * noise(rng, 8, 1501)


def test_one_sweep_gives_k_and_the_decay(rician):
    for s21 in rician:
        found = of_one(s21)
        assert found["k_factor_db"] == pytest.approx(3, abs=1)
        assert found["decay_ns"] == pytest.approx(20, rel=0.1)


def test_neither_threshold_nor_window_changes_them(rician):
    usual, other = (metrics(Sweeps(FREQUENCY_HZ, rician), *how).mean_profile for how in ((), (10, "none")))
    for name in ("k_factor_db", "decay_ns", "paths_85_percent", "rake_strongest_16"):
        assert other[name] == pytest.approx(usual[name], rel=0.02)


def test_the_silence_of_a_gate_is_no_noise_floor(rician):
    noisy = Sweeps(FREQUENCY_HZ, rician + 0.5 * noise(np.random.default_rng(1), 8, 1501))
    found, clean = metrics(analysis.gated(noisy, (5e-9, 160e-9))).mean_profile, metrics(Sweeps(FREQUENCY_HZ, rician))
    assert found["decay_ns"] == pytest.approx(20, rel=0.05)
    assert found["rake_first_1"] == pytest.approx(clean.mean_profile["rake_first_1"], abs=0.02)


@pytest.mark.parametrize("level", [0, 0.5])
def test_rake_capture_of_paths_on_the_taps(level):
    powers, taps = np.array([0.1, 0.4, 0.05, 0.25, 0.12, 0.08]), np.array([0, 9, 14, 40, 300, 900])
    s21 = paths(np.sqrt(powers), 17.37 + taps / 6) + level * noise(np.random.default_rng(0), 20, 1501)
    found = metrics(Sweeps(FREQUENCY_HZ, s21)).mean_profile
    expected = {"strongest_1": 0.4, "strongest_4": 0.87, "strongest_16": 1, "first_1": 0.1, "first_16": 0.55}
    assert {name: found[f"rake_{name}"] for name in expected} == pytest.approx(expected, abs=0.02 if level else 0.002)
    assert [found["taps_85_percent"], found["paths_85_percent"]] == pytest.approx([4, 4], abs=level)


def test_a_path_between_two_taps_is_one_path_and_several_taps():
    found = of_one(paths(np.ones(10), 20 + 3.07 * np.arange(10)))
    assert found["paths_85_percent"] == 9 < found["taps_85_percent"]
    assert of_one(paths([1, 1], [20, 30 + 1 / 12]))["rake_strongest_4"] == pytest.approx(
        (1 + 2 * np.sinc(0.5) ** 2 + np.sinc(1.5) ** 2) / 2, abs=0.01
    )


def test_counts_and_shares_that_noise_would_decide_are_unknown(rician):
    noisy, drowned = (of_one(rician[0] + level * noise(np.random.default_rng(0), 1501)) for level in (1.8, 4))
    assert np.isnan([noisy["taps_85_percent"], noisy["paths_85_percent"], drowned["rake_strongest_1"]]).all()
    assert noisy["rake_strongest_1"] == pytest.approx(of_one(rician[0])["rake_strongest_1"], abs=0.07)


def test_the_tap_count_of_rayleigh_taps():
    """The strongest share q of exponential powers holds q (1 - ln q) of their sum, which is 0.85 at q = 0.505."""
    s21 = paths(np.c_[np.ones(20), noise(np.random.default_rng(0), 20, 299)], 10 + np.arange(300) / 6)
    assert metrics(Sweeps(FREQUENCY_HZ, s21)).mean_profile["taps_85_percent"] == pytest.approx(0.505 * 300, rel=0.02)


def test_taps_hold_the_path_gain_and_skip_a_sweep_without_a_path(rician):
    taps = channel_taps(Sweeps(FREQUENCY_HZ, np.array([rician[0], noise(np.random.default_rng(0), 1501)])))
    assert np.sum(np.abs(taps.gains[0]) ** 2) == pytest.approx(np.mean(np.abs(rician[0]) ** 2), rel=0.002)
    assert np.abs(taps.gains[0]).argmax() == 0
    assert np.isnan(taps.gains[1]).all()
    assert "1 of 2 sweeps have no path" in taps.warnings[0]


def test_a_region_has_the_figures_of_its_sweeps_alone(rician):
    s21 = np.concatenate([rician, diffuse(np.random.default_rng(1), 6, 7, direct=0.5, first_ns=15)])
    late = np.arange(14) >= 8
    found = metrics(Sweeps(FREQUENCY_HZ, s21, regions={"late": late, "none": late & ~late}))
    alone = metrics(Sweeps(FREQUENCY_HZ, s21[late])).mean_profile
    for name in alone.keys() - {"noise_floor_db", "dynamic_range_db"}:
        assert found.regions["late"][name] == pytest.approx(alone[name], rel=1e-3, nan_ok=True), name
    assert found.as_dict()["regions"]["none"] == dict.fromkeys(alone) | {"positions": 0}
    assert "late" in repr(found)
    assert len(repr(found).splitlines()) < 20


@pytest.fixture(scope="module")
def ranged():
    """An antenna 3 m from the grid's middle. A cable adds 5 cm, and at a fifth of the positions a wall 30 cm more."""
    position_m, antenna_m = 5 * grid(5, 4), np.array([0.1 + 1.8, 0.075 + 2.0, np.sqrt(9 - 1.8**2 - 4)])
    true_m = np.linalg.norm(np.c_[position_m, np.zeros(20)] - antenna_m, axis=1)
    error_m = 0.05 + 0.3 * (np.arange(20) % 7 == 1) + 0.3 * (np.arange(20) == 18)
    s21 = np.array([paths([1e-3], [length_m / LIGHT_M_PER_NS]) for length_m in true_m + error_m])
    return Sweeps(FREQUENCY_HZ, s21, position_m, distance_m=3.0), antenna_m, error_m


@pytest.mark.parametrize("place_is_known", [True, False])
def test_the_ranging_error(ranged, place_is_known):
    sweeps, antenna_m, error_m = ranged
    found = metrics(sweeps, antenna_m=antenna_m if place_is_known else None)
    assert found.positions["ranging_error_m"] == pytest.approx(error_m, abs=0.001 if place_is_known else 0.003)
    figures = [found.mean_profile[f"ranging_{name}_m"] for name in ("error", "rms", "90_percent")]
    assert figures == pytest.approx([0.11, np.sqrt(0.8 * 0.05**2 + 0.2 * 0.35**2), 0.35], abs=0.002)


def test_ranging_needs_a_true_distance(ranged):
    sweeps = ranged[0]
    for unknown in (None, 0.0):
        assert "ranging_error_m" not in metrics(replace(sweeps, distance_m=unknown)).positions
    with pytest.raises(AnalysisError, match="needs sweeps with coordinates"):
        metrics(replace(sweeps, position_m=None), antenna_m=(1, 2))


def test_the_real_room_along_a_line(shared_data):
    arrays = np.load(shared_data / "line-scan" / "balder.npz")
    found = metrics(Sweeps(arrays["frequency_hz"], arrays["s21"]))
    assert 23 < found.mean_profile["decay_ns"] < 28  # its tail bends from the one to the other
    assert found.positions["decay_ns"] == pytest.approx(25.5, rel=0.25)
    assert np.isnan(found.mean_profile["k_factor_db"])  # the direct path holds under a tenth


def test_the_real_60_ghz_room(shared_data):
    """Its two files hold 32 links of one room, so their tails must agree, and K is that of the direct path."""
    s21 = [loadmat(shared_data / "brno-60ghz" / name)["CTF_mat"].reshape(16, -1) for name in ("CTF.mat", "CTF2.mat")]
    found = metrics(Sweeps(np.linspace(55e9, 65e9, 1001), np.concatenate(s21)))
    assert found.positions["decay_ns"] == pytest.approx(found.mean_profile["decay_ns"], rel=0.2)
    power = np.mean(np.abs(np.fft.ifft(np.concatenate(s21))) ** 2, axis=0)
    direct = power[power.argmax() - 2 : power.argmax() + 3].sum()
    assert found.mean_profile["k_factor_db"] == pytest.approx(10 * np.log10(direct / (power.sum() - direct)), abs=1)


def test_figures_read_well():
    shown = {"a_hz": 7.277e6, "b_hz": 999.7e6, "c_m": -0.0234, "d_m": 2e-6, "e_db": -0.01, "rake_1": 0.5, "f": np.nan}
    assert [readable(*pair) for pair in shown.items()] == [
        "7.28 MHz",
        "1 GHz",
        "-2.34 cm",
        "0 mm",
        "0.0 dB",
        "50.0 %",
        "-",
    ]


def test_positions_without_a_k_count_as_the_lowest():
    columns = extremes({"first_arrival_ns": np.ones(5), "k_factor_db": np.array([np.nan, np.nan, -3, 0, 2])})
    assert [column["k_factor_db"] for column in columns] == [-np.inf, -3, 2]


@settings(max_examples=25)
@given(st.integers(8, 200), st.sampled_from([0, 3e9, 60e9]), st.floats(0, 0.3), st.integers(0, 99))
def test_any_short_sweep_gives_figures_that_are_in_order(points, start_hz, level, seed):
    rng, frequency_hz = np.random.default_rng(seed), start_hz + 4e6 * np.arange(points)
    s21 = paths(noise(rng, 3, 3) * [0, 0.2, 0.1] + [1, 0, 0], rng.uniform(0, 60, 3), frequency_hz)
    s21 += level * noise(rng, 3, points) * points / 200
    s21[1] = 0
    found = metrics(Sweeps(frequency_hz, s21)).positions
    assert np.isnan([found[name][1] for name in ("k_factor_db", "decay_ns", "rake_first_1")]).all()
    strongest, first = (np.array([found[f"rake_{which}_{n}"] for n in (1, 4, 16)]) for which in ("strongest", "first"))
    assert not (first > strongest + 1e-9).any()
    assert not (strongest > 1).any()
    assert not (np.diff(strongest, axis=0) < -0.02).any()


def test_a_band_with_few_fades_is_named_and_one_with_many_is_not():
    def fraction_marked(decay_ns, direct):
        frequency_hz = np.linspace(5e9, 7e9, 801)
        rows = diffuse(np.random.default_rng(0), 20, decay_ns, direct=direct, frequency_hz=frequency_hz) / 1000
        each = [analysis.metrics(analysis.Sweeps(frequency_hz, rows[at : at + 4])) for at in range(0, 20, 4)]
        return np.mean(["k_factor_db" in marks(found.warnings) for found in each])

    assert fraction_marked(1.5, direct=20) == 1
    assert fraction_marked(40, direct=200) == 0
