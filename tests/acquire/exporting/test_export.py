"""Exports, read back by other libraries and by import."""

import csv

import numpy as np
import pytest
import scipy.io
import skrf
import xarray

import acquire
import analysis
from acquire import ReadOptions, SounderError
from acquire.recording.pedigree import antennas_were_removed
from tests.helpers import campaign, noise, s21_of, sounder

AXIS_HZ = np.linspace(2e9, 3e9, 101)
DATA = noise(np.random.default_rng(0), 3, 4, 101)
FLAT = DATA.reshape(12, 101)
X_MM, Y_MM = np.arange(3, dtype=np.int16) * 10, np.arange(4, dtype=np.int16) * 5
PLACES = [(x / 1e3, y / 1e3) for x in X_MM for y in Y_MM]


def imported(path, **options):
    return acquire.load_sweeps(acquire.import_sweeps(path, path.with_suffix(".db"), options=ReadOptions(**options)))


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".nc"])
def test_a_cut_array_file_is_named(tmp_path, small, suffix):
    path = tmp_path / f"a{suffix}"
    acquire.export(small, path)
    path.write_bytes(path.read_bytes()[:30_000])
    with pytest.raises(SounderError, match=path.name):
        imported(path)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return acquire.run(campaign(), tmp_path_factory.mktemp("export") / "r.db", simulate=True)


def read_independently(path):
    if path.suffix == ".npz":
        return dict(np.load(path))
    if path.suffix == ".mat":
        return scipy.io.loadmat(path, squeeze_me=True)
    with xarray.open_dataset(path) as dataset:
        arrays = {name: dataset[name].values for name in dataset.variables}
        assert "x_m" not in arrays or (dataset.s21_real.x_m.units, dataset.frequency_hz.units) == ("m", "Hz")
    for name in [name.removesuffix("_real") for name in arrays if name.endswith("_real")]:
        arrays[name] = arrays[f"{name}_real"] + 1j * arrays[f"{name}_imag"]
    return arrays | ({"position_m": np.c_[arrays["x_m"], arrays["y_m"]]} if "x_m" in arrays else {})


@pytest.mark.parametrize("data", ["calibrated", "raw", "impulse", "envelope"])
@pytest.mark.parametrize("suffix", [".npz", ".mat", ".nc"])
def test_array_exports_read_back_equal(tmp_path, small, suffix, data):
    path, sweeps = tmp_path / f"a{suffix}", acquire.load_sweeps(small)
    acquire.export(small, path, data=data)
    arrays = read_independently(path)
    np.testing.assert_array_equal(arrays["position_m"], sweeps.position_m)
    if data == "raw":
        np.testing.assert_array_equal(arrays["s21"][5, 501:1002], small.sweeps(small.positions[5])[1].s21)
        calibrated = arrays["s21"] / arrays["reference"] * arrays["reference_path"]
        np.testing.assert_allclose(calibrated[:, :500], sweeps.s21[:][:, :500])
    else:
        np.testing.assert_array_equal(arrays["frequency_hz"], sweeps.frequency_hz)
        np.testing.assert_array_equal(arrays["s21"], sweeps.s21[:])
    if data in ("impulse", "envelope"):
        assert arrays["delay_ns"][np.abs(arrays["h"][0]).argmax()] == pytest.approx(4.005 / 0.2998, abs=0.15)
    again = imported(path)
    np.testing.assert_allclose(again.s21[:], sweeps.s21[:], rtol=1e-12)
    np.testing.assert_array_equal(again.position_m, sweeps.position_m)


@pytest.mark.slow
@pytest.mark.parametrize("data", ["calibrated", "raw", "impulse"])
@pytest.mark.parametrize("format", ["touchstone", "csv"])
def test_folder_exports_read_back_equal(tmp_path, small, format, data):
    folder = tmp_path / "out"
    acquire.export(small, folder, format=format, data=data)
    with (folder / "positions.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    if format == "csv":
        s21 = np.loadtxt(folder / last["file"], delimiter=",", skiprows=1) @ [0, 1, 1j]
    else:
        s21 = skrf.io.Touchstone(folder / last["file"]).s[:, 1, 0]
    np.testing.assert_array_equal(
        s21, small.sweeps(small.positions[-1])[-1].s21 if data == "raw" else s21_of(small)[-1]
    )
    again = imported(folder)
    np.testing.assert_allclose(again.s21[:], s21_of(small), rtol=1e-12)
    np.testing.assert_array_equal(again.position_m, acquire.load_sweeps(small).position_m)
    assert again.warnings == ()
    with pytest.raises(SounderError, match="not an empty folder"):
        acquire.export(small, folder, format=format)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".nc"])
@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (1, 2), (2, 2)])
def test_the_smallest_exports_read_back(tmp_path, suffix, shape):
    s21 = FLAT[: shape[0], : shape[1]]
    np.savez(tmp_path / "in.npz", s21=s21, frequency_hz=AXIS_HZ[: shape[1]])
    acquire.export(acquire.import_sweeps(tmp_path / "in.npz", tmp_path / "r.db"), tmp_path / f"out{suffix}")
    np.testing.assert_array_equal(imported(tmp_path / f"out{suffix}").s21[:], s21)


def test_a_file_name_stays_text_in_the_exported_table(tmp_path):
    (tmp_path / "=cmd").mkdir()
    np.savez(tmp_path / "=cmd" / "a.npz", f=AXIS_HZ, data=FLAT)
    recording = acquire.import_sweeps(tmp_path / "=cmd", tmp_path / "r.db")
    acquire.export(recording, tmp_path / "out", format="csv")
    assert ",'=cmd/a.npz" in (tmp_path / "out" / "positions.csv").read_text()
    np.testing.assert_array_equal(imported(tmp_path / "out").s21[:], FLAT)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".nc"])
def test_generated_channels_in_every_array_format(tmp_path, suffix):
    source, path = analysis.generator("802.15.4a-cm3"), tmp_path / f"g{suffix}"
    sounder("generate", source.name, "-n", 3, "--seed", 2, "--out", path)
    np.testing.assert_array_equal(read_independently(path)["h"], source.impulse_responses(3, 2).h)
    sounder("generate", source.name, "-n", 3, "--frequency", "2GHz:3GHz", "--step", "10MHz", "--out", path)
    np.testing.assert_array_equal(imported(path).s21[:], source.transfer_functions(AXIS_HZ, 3))


def test_an_import_knows_that_the_antennas_were_taken_out(tmp_path, small):
    chamber = acquire.run("anechoic", tmp_path / "chamber.db", simulate=True)
    acquire.export(small, tmp_path / "with.npz", processing=acquire.Processing(band_hz=(3e9, 4e9)))
    acquire.export(small, tmp_path / "without.npz", processing=acquire.Processing((3e9, 4e9), antennas=chamber.path))
    for names, removed in ((["with"], False), (["without"], True), (["with", "without"], False)):
        again = acquire.import_sweeps([tmp_path / f"{name}.npz" for name in names], tmp_path / f"{names}.db")
        assert antennas_were_removed(again) == removed
        assert ("others do not" in " ".join(again.warnings())) == (len(names) == 2)
