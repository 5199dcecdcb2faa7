"""Array files in the layouts that other tools save."""

import json

import h5py
import numpy as np
import pytest
import scipy.io

import acquire
import analysis
from acquire import ReadOptions, SounderError
from tests.helpers import noise, paths, sounder

AXIS_HZ = np.linspace(2e9, 3e9, 101)
DATA = noise(np.random.default_rng(0), 3, 4, 101)
FLAT = DATA.reshape(12, 101)
X_MM, Y_MM = np.arange(3, dtype=np.int16) * 10, np.arange(4, dtype=np.int16) * 5
PLACES = [(x / 1e3, y / 1e3) for x in X_MM for y in Y_MM]


def imported(path, **options):
    return acquire.load_sweeps(acquire.import_sweeps(path, path.with_suffix(".db"), options=ReadOptions(**options)))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "spread_ns", "gain_db"), [("", 2.6, -64.00), ("2", 2.7, -63.66)])
def test_the_brno_measurements_give_their_published_figures(shared_data, tmp_path, name, spread_ns, gain_db):
    folder, recording = shared_data / "brno-60ghz", tmp_path / "b.db"
    sounder(
        "import", folder / f"CTF{name}.mat", "--variable", "CTF_mat", "--frequency", "55GHz:65GHz", "--out", recording
    )
    mean = json.loads(sounder("metrics", recording, "--json").out)["mean_profile"]
    assert (mean["first_arrival_ns"], mean["path_gain_db"]) == pytest.approx((8.29, gain_db), abs=0.01)
    assert mean["rms_delay_spread_ns"] == pytest.approx(spread_ns, rel=0.1)
    assert "16 sweeps are few" in sounder("fit", recording, "--out", tmp_path / "m.json").err
    sweeps = acquire.load_sweeps(recording)
    ours = analysis.complex_envelope(sweeps.frequency_hz, sweeps.s21[:], "none", samples=1001)[1]
    np.testing.assert_allclose(ours, scipy.io.loadmat(folder / f"CIR{name}.mat")["CIR_mat"].reshape(16, -1), atol=1e-15)


@pytest.mark.parametrize(
    ("variables", "options", "places"),
    [
        ({"freq": AXIS_HZ[:, None], "data": FLAT.T}, {}, None),
        ({"f_GHz": AXIS_HZ / 1e9, "S21_re": FLAT.real, "S21_im": FLAT.imag, "S11": FLAT * 2}, {}, None),
        ({"table": np.c_[AXIS_HZ, FLAT.T]}, {}, None),
        ({"H": DATA, "other": FLAT * 2}, {"variable": "H", "frequency_hz": (2e9, 3e9)}, None),
        ({"m": {"X": X_MM, "Y": Y_MM, "S": DATA, "f": AXIS_HZ, "name": "lab"}}, {"unit": "mm"}, PLACES),
        (
            dict(zip(("x_mm", "y_mm"), np.meshgrid(X_MM, Y_MM, indexing="ij"), strict=True), f=AXIS_HZ, H=DATA),
            {},
            PLACES,
        ),
        (
            {"m": [{"x": x, "y": y, "f": AXIS_HZ, "H": row} for (x, y), row in zip(PLACES, FLAT, strict=True)]},
            {"unit": "m"},
            PLACES,
        ),
    ],
    ids=["columns", "pairs", "first column", "no axis", "struct", "mesh", "cells"],
)
def test_matlab_layouts(tmp_path, variables, options, places):
    scipy.io.savemat(tmp_path / "a.mat", variables)
    sweeps = imported(tmp_path / "a.mat", **options)
    np.testing.assert_array_equal(sweeps.s21[:], FLAT)
    np.testing.assert_allclose(sweeps.frequency_hz, AXIS_HZ)
    np.testing.assert_allclose(sweeps.position_m, places or np.full((12, 2), np.nan))


def test_matlab_7_3_with_a_struct(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        pairs = np.rec.fromarrays([DATA.real.T, DATA.imag.T], names="real,imag")
        for name, values in {"S": pairs, "freq": AXIS_HZ[:, None], "X": X_MM[:, None], "Y": Y_MM[:, None]}.items():
            file.create_dataset(f"m/{name}", data=values).attrs["MATLAB_class"] = np.bytes_("double")
    sweeps = imported(tmp_path / "a.mat", unit="mm")
    np.testing.assert_array_equal(sweeps.s21[:], FLAT)
    np.testing.assert_allclose(sweeps.position_m, PLACES)


def test_octaves_text_format(tmp_path):
    def matrix(name, kind, table, cell):
        body = "".join(" " + " ".join(map(cell, row)) + "\n" for row in table.tolist())
        return f"# name: {name}\n# type: {kind}\n# rows: {len(table)}\n# columns: 101\n{body}\n\n"

    text = matrix("data", "complex matrix", FLAT, lambda z: f"({z.real},{z.imag})") + matrix(
        "freq", "matrix", AXIS_HZ[None], str
    )
    (tmp_path / "a.mat").write_text("# Created by Octave\n" + text)
    np.testing.assert_array_equal(imported(tmp_path / "a.mat").s21[:], FLAT)


def test_a_long_sweep_whose_start_is_no_multiple_of_its_step(tmp_path):
    frequency_hz = np.linspace(1e9, 5e9, 40_000)
    s21 = paths(noise(np.random.default_rng(0), 1, 3) * 0 + [0.1, 1, 0.5], [-31, 20, 105], frequency_hz)
    np.savez(tmp_path / "a.npz", freq=frequency_hz, data=s21)
    mean = analysis.metrics(imported(tmp_path / "a.npz")).mean_profile
    assert mean["rms_delay_spread_ns"] == pytest.approx(85 * np.sqrt(0.8 * 0.2), abs=0.1)  # without the leakage


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"a": FLAT, "b": FLAT, "f": AXIS_HZ}, {}, r"--variable.*a \(12 x 101 complex\)"),
        ({"a": FLAT}, {}, "--frequency 55GHz"),
        ({"a": FLAT}, {"variable": "b"}, "no one variable b"),
        ({"a": abs(FLAT), "f": AXIS_HZ}, {}, "no phase"),
        ({"a": noise(np.random.default_rng(0), 101, 101), "f": AXIS_HZ}, {}, "--frequency-axis"),
        ({"a": FLAT, "f": AXIS_HZ}, {"frequency_hz": (1e9, 2e9)}, "its own frequencies"),
        ({"a": DATA, "f": AXIS_HZ, "x": X_MM, "y": Y_MM}, {}, "--unit"),
        ({"a": np.array([print], object)}, {}, "no numeric array"),
    ],
)
def test_an_unclear_layout_names_the_flag_that_settles_it(tmp_path, variables, options, message):
    np.savez(tmp_path / "a.npz", **variables)
    with pytest.raises(SounderError, match=message):
        imported(tmp_path / "a.npz", **options)
