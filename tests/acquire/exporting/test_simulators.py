"""Sionna's arrays must give the channels back by its formula, and a delay line must be the channel's mean."""

import json

import numpy as np
import pytest

import acquire
import analysis
from acquire.exporting.simulators import hand_over
from analysis import Sweeps
from tests.helpers import FREQUENCY_HZ, campaign, diffuse, noise, paths, s21_of, sounder


def by_formula(path, frequency_hz):
    arrays = np.load(path)
    a, tau = arrays["a"][:, 0, 0, 0, 0, :, 0], arrays["tau"][:, 0, 0].astype(float)
    offset_hz = frequency_hz - arrays["carrier_hz"]
    return np.array([gains @ np.exp(-2j * np.pi * np.outer(at, offset_hz)) for gains, at in zip(a, tau, strict=True)])


def worst_db(found, expected):
    return 20 * np.log10(np.abs(found - expected).max() / np.sqrt(np.mean(np.abs(expected) ** 2)))


def delay_line_of(tmp_path, s21):
    warnings = hand_over("tdl", tmp_path / "t.csv", []).write_sweeps(Sweeps(FREQUENCY_HZ, s21), {})
    return np.genfromtxt(tmp_path / "t.csv", delimiter=",", names=True, ndmin=1), warnings


def moments_ns(line):
    share, delay_ns = 10 ** (line["power_db"] / 10), line["delay_s"] * 1e9
    share /= share.sum()
    return share @ delay_ns, np.sqrt(share @ delay_ns**2 - (share @ delay_ns) ** 2)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return acquire.run(campaign(), tmp_path_factory.mktemp("simulators") / "r.db", simulate=True)


def test_sionnas_arrays_give_the_sweeps_back(tmp_path, recording):
    for _ in range(2):  # an export replaces an earlier one
        assert sounder("export", recording.path, "--format", "sionna", "--out", tmp_path / "s.npz").status == 0
    arrays = np.load(tmp_path / "s.npz")
    assert (arrays["a"].shape, arrays["a"].dtype) == ((6, 1, 1, 1, 1, 1501, 1), np.complex64)
    assert (arrays["tau"].shape, arrays["tau"].dtype) == ((6, 1, 1, 1501), np.float32)
    assert (arrays["carrier_hz"].shape, arrays["carrier_hz"], arrays["tau"].min()) == ((), 5e9, 0)
    assert worst_db(by_formula(tmp_path / "s.npz", FREQUENCY_HZ[::7]), s21_of(recording)[:, ::7]) < -100
    assert json.loads(str(arrays["about"]))["source"]["id"] == recording.manifest.id
    assert "not sweeps" in sounder("import", tmp_path / "s.npz", "--out", tmp_path / "r.db").err


@pytest.mark.parametrize(
    ("frequency_hz", "delays_ns"),
    [
        (FREQUENCY_HZ, [-10.03, 20]),  # a reference cable that was not declared
        (FREQUENCY_HZ, [170.03, 200, 230, 260]),  # the last echo wraps round
        (3e9 + 100_002.5 * np.arange(20_000), [5000.1, 5020]),  # single precision rounds these delays coarsely
    ],
)
def test_paths_keep_their_order_and_their_phase(tmp_path, frequency_hz, delays_ns):
    s21 = paths([0.8 ** np.arange(len(delays_ns))], delays_ns, frequency_hz)
    hand_over("sionna", tmp_path / "s.npz", []).write_sweeps(Sweeps(frequency_hz, s21), {})
    some = np.linspace(0, len(frequency_hz) - 1, 25).astype(int)
    assert worst_db(by_formula(tmp_path / "s.npz", frequency_hz[some]), s21[:, some]) < -80
    arrays = np.load(tmp_path / "s.npz")
    power = np.abs(arrays["a"].ravel()) ** 2
    assert arrays["tau"].ravel()[power > power.max() / 10][[0, -1]] * 1e9 == pytest.approx(
        [delays_ns[0], delays_ns[-1]], abs=0.6
    )


@pytest.mark.parametrize("model", ["room-iii", "802.15.3a-cm1", "802.15.4a-cm3", "cassioli"])
def test_generated_arrays_are_the_models_channels(tmp_path, model):
    flags = ("-n", 3, "--seed", 5, "--frequency", "4GHz:4.4GHz", "--format", "sionna")
    assert sounder("generate", model, *flags, "--out", tmp_path / "s.npz").status == 0
    frequency_hz = np.linspace(4e9, 4.4e9, 23)
    expected = analysis.generator(model).transfer_functions(frequency_hz, 3, 5)
    assert worst_db(by_formula(tmp_path / "s.npz", frequency_hz), expected) < -80


def test_the_delay_line_of_a_steady_path_over_a_tail(tmp_path):
    rng = np.random.default_rng(0)
    s21 = diffuse(rng, 150, 8, direct=0)
    s21 += paths([2], [12]) + paths(noise(rng, 150, 1) / np.sqrt(2), [12]) + 0.3 * noise(rng, 150, 1501)
    line, warnings = delay_line_of(tmp_path, s21)
    assert line.dtype.names == ("delay_s", "power_db", "k_factor_db")
    assert np.sum(10 ** (line["power_db"] / 10)) == pytest.approx(4.5 + 8 * np.exp(-0.3 / 8), rel=0.03)
    assert line["delay_s"][:3] == pytest.approx([0, 1 / 6e9, 2 / 6e9])
    assert line["k_factor_db"][0] == pytest.approx(10 * np.log10(4 / 0.5), abs=1)
    assert np.mean(line["k_factor_db"] == -np.inf) > 0.98
    slope_db_per_s = np.polyfit(line["delay_s"][5:200], line["power_db"][5:200], 1)[0]
    assert -10 / np.log(10) / slope_db_per_s == pytest.approx(8e-9, rel=0.02)
    assert all("above 0 dB" in warning for warning in warnings)


def test_a_path_between_two_taps_adds_no_tail(tmp_path):
    line, warnings = delay_line_of(tmp_path, paths([[1, 1]], [20, 30 + 1 / 12]))
    assert moments_ns(line) == pytest.approx((5.04, 5.04), abs=0.03)
    assert len(line) < 20
    assert np.isnan(line["k_factor_db"]).all()
    assert "fewer than 5 sweeps" in warnings[-1]


def test_a_generated_delay_line_has_the_published_delays(tmp_path):
    assert sounder("generate", "802.15.3a-cm3", "--format", "tdl", "--out", tmp_path / "t.csv").status == 0
    assert moments_ns(np.genfromtxt(tmp_path / "t.csv", delimiter=",", names=True)) == pytest.approx(
        (15.9, 15), rel=0.1
    )
    assert json.loads((tmp_path / "t.about.json").read_text())["model"] == "802.15.3a-cm3"


def test_a_delay_line_has_the_path_gain_and_names_its_source(tmp_path, recording):
    for _ in range(2):
        flags = ("--format", "tdl", "--band", "3GHz:5GHz", "--out", tmp_path / "t.csv")
        assert sounder("export", recording.path, *flags).status == 0
    power_db = np.loadtxt(tmp_path / "t.csv", delimiter=",", skiprows=1)[:, 1]
    expected = np.mean(np.abs(s21_of(recording, band_hz=(3e9, 5e9))) ** 2)
    assert np.sum(10 ** (power_db / 10)) == pytest.approx(expected, rel=0.01)
    assert json.loads((tmp_path / "t.about.json").read_text())["source"]["processing"]["band_hz"] == [3e9, 5e9]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--format sionna --out x.mat", "suffix .npz"),
        ("--format tdl --out x.npz", "suffix .csv"),
        ("--format tdl --out notes.csv", "notes.csv"),
        ("--format tdl --out x.csv --data raw", "--data"),
        ("--format sionna --out x.npz --window none", "--window"),
    ],
)
def test_mistakes_cost_no_file(tmp_path, monkeypatch, recording, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.csv").write_text("mine")
    result = sounder("export", recording.path, *flags.split())
    assert result.status
    assert message in result.err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("notes.csv", "mine")]
