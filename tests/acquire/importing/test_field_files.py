"""The layouts that public files and bug reports showed, each with its flags and its right values."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import acquire
import analysis
from tests.helpers import s21_of, sounder

DATA = Path(os.environ.get("SOUNDER_TEST_DATA", Path(__file__).parents[4] / "shared" / "data"))
ROWS = [
    row | {"folder": expected.parent.name}
    for expected in sorted([*DATA.glob("field*/expected.json"), *DATA.glob("cases-*/expected.json")])
    for row in json.loads(expected.read_text())
] or [{"file": "absent"}]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"] + " (message)" * ("message_has" in row))
def test_each_row(shared_data, tmp_path, row):
    result = sounder("import", shared_data / row["folder"] / row["file"], *row["flags"], "--out", tmp_path / "r.db")
    if "message_has" in row:
        assert row["message_has"] in result.err.replace(row["file"], "")
        assert result.status == 1 or "refuse" not in row.get("why", "")
        return
    assert result.status == 0, result.err
    sweeps = acquire.load_sweeps(tmp_path / "r.db")
    s21 = np.asarray(sweeps.s21)
    assert s21.shape == (row["sweeps"], row["points"])
    for at, (frequency_hz, real, imaginary) in ((0, row["first"]), (-1, row["last"])):
        assert (sweeps.frequency_hz[at], s21[at, at]) == pytest.approx((frequency_hz, real + 1j * imaginary), 1e-6)
    np.testing.assert_allclose(sweeps.coordinates_m, row.get("position_m", np.nan))
    np.testing.assert_allclose(np.diff(sweeps.frequency_hz), np.diff(sweeps.frequency_hz).mean())
    if "first_arrival_ns" in row:
        assert analysis.metrics(sweeps).mean_profile["first_arrival_ns"] == pytest.approx(
            row["first_arrival_ns"], abs=0.5
        )


@pytest.mark.parametrize("name", ["", "2"])
def test_brnos_impulse_responses_give_its_sweeps_and_its_links_are_no_s_matrix(shared_data, tmp_path, name):
    folder, span = shared_data / "brno-60ghz", ("--frequency", "55GHz:65GHz")
    result = sounder("import", folder / f"CIR{name}.mat", *span, "--domain", "delay", "--out", tmp_path / "r.db")
    truth = scipy.io.loadmat(folder / f"CTF{name}.mat")["CTF_mat"].reshape(16, -1)
    np.testing.assert_allclose(s21_of(tmp_path / "r.db"), truth, atol=1e-15)
    assert "--" not in result.err + sounder("import", folder / f"CTF{name}.mat", *span, "--dry-run").err
    assert "--domain delay" in sounder("import", folder / f"CIR{name}.mat", *span, "--dry-run").err


NAMED_BY_FLAGS = ("--columns", "skip,x,y,z,re,im,...", "--unit", "mm", "--frequency", "8.2GHz:12.4GHz")


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), (*NAMED_BY_FLAGS, "--frequency-axis", "1")])
def test_a_near_field_scan_imports_as_published(shared_data, tmp_path, flags):
    result = sounder("import", shared_data / "near-field/x-band-plane.txt", *flags, "--out", tmp_path / "r.db")
    assert result.status == 0, result.err
    sweeps = acquire.load_sweeps(tmp_path / "r.db")
    np.testing.assert_allclose(sweeps.frequency_hz, np.linspace(8.2e9, 12.4e9, 31))
    assert 10 * np.log10(np.mean(np.abs(sweeps.s21) ** 2)) == pytest.approx(-16.76, abs=0.005)
    assert sweeps.s21[0][0] == pytest.approx(-0.0003942136 - 0.02164504j)
    assert sweeps.position_m[[0, 1, 624]].tolist() == [[-0.15, -0.15], [-0.1375, -0.15], [0.15, 0.15]]
    assert ({name: set(values) for name, values in sweeps.coords.items()}, sweeps.distance_m) == ({"z_m": {0.3}}, None)
