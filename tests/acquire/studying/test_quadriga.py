"""`study --out NAME.conf`, read back by the grammar of QuaDRiGa's scenario files."""

import math
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import sounder

NAMES = ["ds", "kf", "sf", "asD", "asA", "esD", "esA"]
rng = np.random.default_rng(0)
DISTANCE_M, POWER, OWN = 2 * 20 ** rng.uniform(size=24), rng.normal(size=24), rng.normal(size=24)
LOSS_DB, SPREAD_NS = 60 + 25 * np.log10(DISTANCE_M) - 4 * POWER, 20 * 10 ** (0.16 * POWER + 0.12 * OWN)


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    """The spread rises with the power, against TR 38.901, so the borrowed correlations cannot all stay."""
    monkeypatch.chdir(tmp_path)
    rows = zip(["los"] * 12 + ["nlos"] * 12, DISTANCE_M, LOSS_DB, SPREAD_NS, 3 + OWN + rng.normal(size=24), strict=True)
    lines = [
        "condition,distance_m,path_loss_db,rms_delay_spread_ns,k_factor_db",
        *(",".join(map(str, r)) for r in rows),
    ]
    Path("t.csv").write_text("\n".join(lines))


def study(*flags):
    return sounder("study", "t.csv", "--frequency", "28GHz", *flags)


def read(path):
    """The values, and the comment of each."""
    lines = [line.partition("%") for line in Path(path).read_text().splitlines()]
    pairs = {text.split("=")[0].strip(): (text.split("=")[1].strip(), note) for text, _, note in lines if "=" in text}
    assert pairs.pop("PL_model")[0] == "logdist"
    return {key: float(value) for key, (value, _) in pairs.items()}, {key: note for key, (_, note) in pairs.items()}


def least_eigenvalue(values):
    matrix = [[values.get(f"{a}_{b}", values.get(f"{b}_{a}", 1.0 if a == b else None)) for a in NAMES] for b in NAMES]
    return np.linalg.eigvalsh(np.array(matrix, float))[0]


def test_each_condition_gets_a_file_with_its_own_laws_and_a_positive_definite_matrix():
    result = study("--out", "lab.conf")
    assert (result.status, "lab_los.conf, lab_nlos.conf" in result.err) == (0, True)
    for name, rows in (("los", slice(12)), ("nlos", slice(12, None))):
        values, notes = read(f"lab_{name}.conf")
        lg_d, lg_s = np.log10(DISTANCE_M[rows]), np.log10(SPREAD_NS[rows] * 1e-9)
        predicted_db = values["PL_A"] * lg_d + values["PL_B"] + values["PL_C"] * math.log10(28)
        assert predicted_db == pytest.approx(np.polyval(np.polyfit(lg_d, LOSS_DB[rows], 1), lg_d), abs=0.01)
        power_db = predicted_db - LOSS_DB[rows]
        expected = lg_s.mean(), lg_s.std(ddof=1), power_db.std(), np.corrcoef(power_db, lg_s)[0, 1]
        assert [values[key] for key in ("DS_mu", "DS_sigma", "SF_sigma", "ds_sf")] == pytest.approx(expected, abs=1e-3)
        assert least_eigenvalue(values) > 0
        assert ["borrowed" in notes[key] for key in ("DS_mu", "AS_A_mu", "r_DS")] == [False, True, True]
    assert (values["KF_mu"], values["ds_kf"], values["AS_A_mu"]) == pytest.approx(
        (-100, 0, 1.863 - 0.11 * math.log10(29)), abs=1e-4
    )
    values, notes = read("lab_los.conf")
    assert (abs(values["KF_mu"] - 3) < 1.5, "times" in notes["asA_ds"], "not positive definite" in result.err) == (
        True,
    ) * 3


def test_one_condition_is_chosen_and_a_file_replaces_only_its_own_kind():
    for _ in range(2):
        assert study("--out", "a.conf", "--condition", "NLOS").status == 0
    study("--out", "b.conf")
    assert read("a.conf") == read("b_nlos.conf")
    assert "los, nlos" in study("--out", "a.conf", "--condition", "olos").err
    Path("c_nlos.conf").write_text("DS_mu = -7\n")
    assert ("not replaced" in study("--out", "c.conf").err, Path("c_los.conf").exists()) == (True, False)
    assert "--frequency" in sounder("study", "t.csv", "--out", "d.conf").err


def test_measured_correlations_of_one_are_weakened_until_the_matrix_can_be_factored():
    Path("t.csv").write_text("distance_m,loss,DS (ns),K (dB)\n1,60,10,1\n3,72,20,3\n9,78,15,2\n")
    assert study("--out", "a.conf", "--condition", "los").status == 0
    values, notes = read("a.conf")
    assert (least_eigenvalue(values) > 0, "measured, times" in notes["ds_kf"]) == (True, True)
