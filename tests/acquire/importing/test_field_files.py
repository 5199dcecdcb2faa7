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

EXPECTED = Path(
    os.environ.get("SOUNDER_TEST_DATA", Path(__file__).parents[4] / "shared" / "data"), "field/expected.json"
)
ROWS = json.loads(EXPECTED.read_text()) if EXPECTED.exists() else [{"file": "absent"}]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"] + " (message)" * ("message_has" in row))
def test_each_row(shared_data, tmp_path, row):
    result = sounder("import", shared_data / "field" / row["file"], *row["flags"], "--out", tmp_path / "r.db")
    if "message_has" in row:
        assert row["message_has"] in result.err.replace(row["file"], "")
        assert result.status == 1 or "refuse" not in row["why"]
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
