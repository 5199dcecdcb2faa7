"""Metrics for each value of a coordinate, and results as data."""

import json
import pickle

import numpy as np
import pytest

from analysis import AnalysisError, Sweeps, channel_taps, metrics
from tests.helpers import noise, paths, sounder

AXIS_HZ = np.linspace(3e9, 5e9, 201)
POL, STATE = np.array(["V", "H"] * 4), np.repeat([0.5, 2.0], 4)


@pytest.fixture
def sweeps():
    """Two equal paths, 10 ns apart for V and 4 ns apart for H, which is 20 dB weaker."""
    rng = np.random.default_rng(0)
    s21 = [
        paths(np.exp(6j * rng.random(2)) * (1 if p == "V" else 0.1), [20, 30 if p == "V" else 24], AXIS_HZ) for p in POL
    ]
    s21 = 1e-3 * np.array(s21) + 1e-6 * noise(rng, 8, 201)
    return Sweeps(AXIS_HZ, s21, coords={"pol": POL, "state": STATE, "repeat": np.arange(8), "time_s": np.arange(8.0)})


def pooled(result):
    return [warning for warning in result.warnings if "pools" in warning]


def test_a_group_has_the_metrics_of_its_selection(sweeps):
    result = metrics(sweeps, by="pol")
    assert [result.groups[pol]["rms_delay_spread_ns"] for pol in "VH"] == pytest.approx([5, 2], rel=0.02)
    assert [result.groups[pol]["path_gain_db"] for pol in "VH"] == pytest.approx([-57, -77], abs=0.1)
    assert result.groups["H"] == pytest.approx(
        metrics(sweeps.sel(pol="H")).mean_profile | {"positions": 4}, nan_ok=True
    )


def test_only_what_is_neither_grouped_nor_a_repeat_is_pooled(sweeps):
    assert "differ in state," in pooled(metrics(sweeps, by="pol"))[0]
    both = metrics(sweeps, by=["pol", "state"])
    assert not pooled(both)
    assert list(both.groups) == [("V", 0.5), ("H", 0.5), ("V", 2), ("H", 2)]
    assert list(both.as_dict()["groups"]) == ["V, 0.5", "H, 0.5", "V, 2", "H, 2"]
    with pytest.raises(AnalysisError, match="no coordinate colour"):
        metrics(sweeps, by="colour")


def test_polarisations_are_never_pooled(sweeps):
    first = metrics(sweeps)
    assert (list(first.groups), first.mean_profile["path_gain_db"]) == (["V", "H"], pytest.approx(-57, abs=0.1))
    co_polar = metrics(sweeps.assign(other_pol="H"))
    assert co_polar.mean_profile["path_gain_db"] == pytest.approx(-77, abs=0.1)
    assert len(co_polar.positions["path_gain_db"]) == 8


def test_a_group_that_holds_only_noise_is_unknown(sweeps):
    sweeps.s21[POL == "H"] = 1e-6 * noise(np.random.default_rng(1), 4, 201)
    assert metrics(sweeps, by="pol").as_dict()["groups"]["H"]["path_gain_db"] is None


def test_the_flag(sweeps, tmp_path):
    np.savez(tmp_path / "in.npz", frequency_hz=AXIS_HZ, s21=sweeps.s21, site=np.where(POL == "V", "lab", "hall"))
    assert not sounder("import", tmp_path / "in.npz", "--out", tmp_path / "r.db").status
    found = json.loads(sounder("metrics", tmp_path / "r.db", "--by", "site", "--json").out)
    assert (found["groups"]["lab"]["positions"], round(found["groups"]["hall"]["path_gain_db"])) == (4, -77)
    assert not [text for text in found["warnings"] if "pools" in text]
    assert "hall (4)" in sounder("metrics", tmp_path / "r.db", "--by", "site").out


def test_results_pickle_and_give_their_columns(sweeps):
    result, taps = pickle.loads(pickle.dumps((metrics(sweeps, by="pol"), channel_taps(sweeps))))
    assert result.as_dict() == metrics(sweeps, by="pol").as_dict()
    assert result.to_dataframe()["pol"].tolist() == POL.tolist()
    assert taps.to_dataframe()["power_db"].nlargest(3).index.tolist() in ([0, 20, 8], [20, 0, 8])
