"""Indexing, selecting, grouping, pickling and xarray, all on the one table of coordinates."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray

import acquire
import analysis
from analysis import AnalysisError, Beam, Diagnostic, Sweeps

STORED = Path(__file__).parents[2] / "acquire"
FREQUENCY_HZ = np.linspace(3e9, 5e9, 101)


@pytest.fixture
def sweeps():
    delay_s = np.arange(10, 16) * 1e-9
    return Sweeps(
        FREQUENCY_HZ,
        1e-3 * np.exp(-2j * np.pi * np.outer(delay_s, FREQUENCY_HZ)),
        np.column_stack([[0, 0.1, 0.2, 5, 5.1, 5.4], np.zeros(6)]),
        {"near": np.array([1, 1, 0, 1, 0, 0], bool)},
        {"recording": "a.db"},
        (Diagnostic("Row 4 is dead.", "dead", "invalid", ["path_gain_db"], rows=[4]),),
        centre_m=(2.7, 0.0),
        measured_order=np.array([5, 4, 3, 2, 1, 0]),
        coords={"site": ["lab"] * 3 + ["hall"] * 3, "pol": list("VHVHVH"), "distance_m": [2.0] * 3 + [7.0] * 3},
        beam=Beam(20.0, other=Beam(30.0)),
        time_s=np.arange(6.0)[::-1],
    )


def assert_same(got, wanted):
    np.testing.assert_array_equal(np.asarray(got.s21), np.asarray(wanted.s21))
    np.testing.assert_equal(dict(got.table), dict(wanted.table))
    for name in ("source", "distance_m", "centre_m", "delays_s", "antennas_removed", "beam"):
        assert getattr(got, name) == getattr(wanted, name), name
    assert (list(got.coords), list(got.regions)) == (list(wanted.coords), list(wanted.regions))
    assert [vars(found) for found in got.warnings] == [vars(found) for found in wanted.warnings]


def test_a_part_keeps_all_that_is_known_of_its_rows(sweeps):
    part = sweeps[[4, 3]]
    np.testing.assert_array_equal(part.s21[:], sweeps.s21[[4, 3]])
    assert (part.position_m[:, 0].tolist(), part.time_s.tolist()) == ([5.1, 5.0], [1.0, 2.0])
    assert (part.regions["near"].tolist(), part.measured_order.tolist()) == ([False, True], [0, 1])
    assert (part.distance_m, part.centre_m) == (7.0, (5.2, 0.0))  # those of the whole hall
    assert (part.warnings[0].rows, sweeps[:3].warnings) == ((0,), ())
    assert [len(sweeps[rows]) for rows in (-1, slice(1, None, 2), sweeps.table["pol"] == "V", [])] == [1, 3, 3, 0]
    assert len(list(sweeps)) == 6
    with pytest.raises(AnalysisError, match=r"sweeps\.sel"):
        sweeps["site"]


def test_sel_follows_the_rules_of_the_flag(sweeps):
    assert sweeps.sel(site="LAB", pol=["V", "H"], x_m=(0.1, None)).time_s.tolist() == [4.0, 3.0]
    assert sweeps.sel("x=0cm:10cm").time_s.tolist() == [5.0, 4.0]
    assert sweeps.sel(region="near", time_s=(0, 4)).time_s.tolist() == [4.0, 2.0]
    with pytest.raises(AnalysisError, match="site is hall, lab"):
        sweeps.sel(site="attic")
    with pytest.raises(AnalysisError, match="no coordinate port"):
        sweeps.sel(port=1)


def test_groups_are_the_rows_with_each_label(sweeps):
    assert [(label, part.distance_m) for label, part in sweeps.groupby("site")] == [("lab", 2.0), ("hall", 7.0)]
    groups = {label: rows.tolist() for label, rows in sweeps.groups("site", "pol")}
    assert groups == {("lab", "V"): [0, 2], ("lab", "H"): [1], ("hall", "H"): [3, 5], ("hall", "V"): [4]}
    groups = {label: rows.tolist() for label, rows in sweeps.groups("pol", "region")}
    assert groups == {("V", "near"): [0], ("H", "near"): [1, 3]}
    unknown = sweeps.assign(z_m=[1, np.nan, 1, np.nan, 2, 2]).groups("height")
    assert [rows.tolist() for _, rows in unknown] == [[0, 2], [1, 3], [4, 5]]


def test_edits_keep_the_times_while_the_rows_stay(sweeps):
    assert replace(sweeps, s21=2 * sweeps.s21).time_s.tolist() == sweeps.time_s.tolist()
    moved = sweeps.assign(y_m=1.0, condition="los", in_far=~sweeps.regions["near"])
    assert (moved.position_m[0].tolist(), list(moved.regions)) == ([0.0, 1.0], ["near", "far"])
    assert list(moved.coords) == [*sweeps.coords, "condition"]
    assert sweeps.assign(time_s=np.arange(6.0)).time_s.tolist() == list(range(6))
    timed = Sweeps(FREQUENCY_HZ, sweeps.s21, coords={"time_s": np.arange(100.0, 106), "order": list("abcdef")})
    assert (timed.time_s[0], timed[2:].time_s[0], timed[2:].coords["order"][0]) == (0, 2, "c")
    assert np.isnan(replace(timed, s21=sweeps.s21[:2], coords={}).time_s).all()
    with pytest.raises(AnalysisError, match="time_s"):
        Sweeps(FREQUENCY_HZ, sweeps.s21, time_s=[0, 1])


def test_xarray_and_pickle_lose_nothing(sweeps, tmp_path):
    for original in (sweeps, analysis.gated(sweeps, (0, 30e-9))[1:5]):
        assert_same(pickle.loads(pickle.dumps(original)), original)
        assert_same(Sweeps.from_xarray(original.to_xarray()), original)
    data = sweeps.to_xarray()
    assert data.dims == ("sweep", "frequency_hz")
    data.to_netcdf(tmp_path / "s.nc", engine="h5netcdf")
    assert_same(Sweeps.from_xarray(xarray.load_dataarray(tmp_path / "s.nc", engine="h5netcdf")), sweeps)
    assert Sweeps.from_xarray(data[data.pol == "H"]).time_s.tolist() == [4.0, 2.0, 0.0]


def test_the_dimensions_of_any_data_array_become_coordinates(sweeps):
    axes = {"port": [1, 2], "frequency_hz": FREQUENCY_HZ, "x_m": [0.0, 0.1, 0.2]}
    data = xarray.DataArray(sweeps.s21.reshape(2, 3, -1).swapaxes(1, 2), axes)
    np.testing.assert_array_equal(Sweeps.from_xarray(data).sel(port=2, x_m=0.1).s21[:], sweeps.s21[4:5])


def test_a_recording_gives_its_times_and_each_site_as_the_flag_does():
    path = STORED / "format_2_sites/recording.db"
    sweeps = acquire.load_sweeps(path)
    assert sweeps.time_s.min() == 0
    assert (np.diff(sweeps.time_s[sweeps.measured_order]) > 0).all()
    for site, part in sweeps.groupby("site"):
        loaded = acquire.load_sweeps(path, acquire.Processing(select={"site": site}))
        assert (part.distance_m, part.centre_m) == (loaded.distance_m, loaded.centre_m)
        np.testing.assert_equal(dict(part.table) | {"order": 0}, dict(loaded.table) | {"order": 0})


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: analysis.metrics("x.db"), r"acquire\.load_sweeps\(path\)"),
        (lambda: analysis.find_paths(np.ones((3, 9))), r"analysis\.Sweeps\(frequency_hz, s21\)"),
        (lambda: analysis.metrics(Sweeps(FREQUENCY_HZ, np.ones((1, 101), complex)), "20dB"), "plain number"),
        (lambda: acquire.Processing(attenuation_db="20dB"), "plain number"),
        (lambda: acquire.Processing(band_hz=("3GHz", "5GHz")), "two numbers"),
        (lambda: acquire.Processing(beam=20), r"beam=Beam\(\.\.\.\)"),
        (lambda: acquire.load_sweeps(STORED / "format_1/recording.db", {"conjugate": True}), r"Processing\("),
        (lambda: Sweeps("x.db", None), "load_sweeps"),
    ],
)
def test_a_wrong_type_gets_a_sentence_with_the_right_call(call, remedy):
    with pytest.raises((AnalysisError, acquire.SounderError), match=remedy):
        call()


def test_dates_are_times(sweeps):
    dates = np.datetime64("2026-01-01T00:00") + np.arange(6).astype("m8[m]")
    dated = replace(sweeps, coords={"time_s": dates, "day": dates})
    assert dated.coords["time_s"][1] == 60
    assert analysis.metrics(dated[:1]).as_dict()["positions"][0]["day"] == "2026-01-01T00:00"
