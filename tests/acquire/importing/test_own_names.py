"""A time, a port or a polarisation gets its standard name, and also keeps the user's, as release 1.2.0 stored it."""

import json

import numpy as np
import pytest

import acquire
import analysis
from tests.acquire.exporting.test_coordinates_round_trip import FORMATS
from tests.acquire.importing.saved import AXIS_HZ, H, imported, parts, save, table
from tests.acquire.importing.test_times import TIME_S, loaded, long_table
from tests.helpers import sounder

POLARISATIONS = ["vertical", "horizontal"] * 3
# The user's spelling and values, the name that they are kept under, and the standard coordinate with its values.
COLUMNS = [
    ("elapsed_s", TIME_S + 7, "elapsed_s", "time_s", TIME_S + 7),
    ("elapsed_min", 3 * TIME_S, "elapsed_min", "time_s", 180 * TIME_S),
    ("unix_time_s", TIME_S + 1.7e9, "unix_time_s", "time_s", TIME_S),
    ("Polarisation", POLARISATIONS, "polarisation", "pol", list("VHVHVH")),
    ("tx_pol", list("vhvhvh"), "tx_pol", "pol", list("VHVHVH")),
    ("rx_port", [1, 2, 3] * 2, "rx_port", "port", [1, 2, 3] * 2),
]


def in_columns(folder, **columns):
    imported(folder, "a.csv", long_table(**columns))


def in_arrays(folder, **columns):
    imported(folder, "a.npz", {"freq": AXIS_HZ, "h": H} | columns)


def in_a_table(folder, **columns):
    for name, h in zip("abcdef", H, strict=True):
        save(folder / f"{name}.csv", table("Hz,re,im", AXIS_HZ, *parts(h)))
    save(folder / "positions.csv", table(",".join(["file", *columns]), list("abcdef"), *columns.values()))
    imported(folder, ".", None)


def in_names(folder, **columns):
    for name, row, h in zip("abcdef", table("", *columns.values()).splitlines(), H, strict=True):
        save(folder / f"{name}~{row.replace(',', '~')}.csv", table("Hz,re,im", AXIS_HZ, *parts(h)))
    imported(folder, ".", None, "~".join(f"{{{name}}}" for name in ("take", *columns)) + ".csv")


@pytest.mark.parametrize("source", [in_columns, in_arrays, in_a_table, in_names])
@pytest.mark.parametrize(("spelling", "values", "own", "standard", "meant"), COLUMNS, ids=[c[0] for c in COLUMNS])
def test_both_names_hold_their_own_values(tmp_path, source, spelling, values, own, standard, meant):
    source(tmp_path, **{spelling: values})
    sweeps = loaded(tmp_path)
    coords = {name: column.tolist() for name, column in sweeps.coords.items() if name != "take"}
    assert coords == {own: list(values), standard: list(meant)}
    assert own not in sweeps.varying


def test_the_users_names_in_json_selections_and_exports(tmp_path):
    columns = {"elapsed_s": TIME_S, "polarisation": POLARISATIONS, "rx_port": [3] * 4 + [4] * 2, "tx_port": [1] * 6}
    in_columns(tmp_path, **columns)
    chosen = ("--select", "rx_port=3", "--select", "Polarisation=vertical", "--select", "elapsed_s=1:")
    (position,) = json.loads(sounder("metrics", tmp_path / "r.db", "--json", *chosen).out)["positions"]
    assert {name: position[name] for name in columns} == {name: values[2] for name, values in columns.items()}
    for format, name in FORMATS.items():
        acquire.export(tmp_path / "r.db", tmp_path / name, format=format)
        back = acquire.load_sweeps(acquire.import_sweeps(tmp_path / name, tmp_path / f"{format}.db"))
        np.testing.assert_equal(dict(back.coords), dict(loaded(tmp_path).coords))
    np.testing.assert_equal({name: np.load(tmp_path / FORMATS["npz"])[name] for name in columns}, columns)


def test_a_second_name_changes_no_result(tmp_path):
    results = []
    for names in (("time_s", "port", "other_port"), ("elapsed_s", "rx_port", "tx_port")):
        values = [0, 0, 0, 0, 1, 1], [3, 4, 3, 4, 3, 4], [1, 1, 2, 2, 1, 1]
        in_columns(tmp_path, **dict(zip(names, values, strict=True)))
        result = analysis.metrics(loaded(tmp_path)[:4]).as_dict()
        codes = [found["code"] for found in analysis.metrics(loaded(tmp_path)).as_dict()["diagnostics"]]
        results.append((result["mimo"], result["mean_profile"], [code for code in codes if code != "two-antennas"]))
    assert results[0] == results[1]


def test_a_column_that_says_something_else_is_no_second_name(tmp_path):
    in_columns(tmp_path, pol=list("VVVHHH"), polarisation=POLARISATIONS)
    assert loaded(tmp_path).varying == ("pol", "polarisation")


def test_a_files_own_column_outlasts_the_same_coordinate_in_its_name(tmp_path):
    save(tmp_path / "V.csv", long_table(polarisation=["co"] * 6, x_cm=np.arange(6)))
    imported(tmp_path, ".", None, "{pol}.csv")
    assert {name: values[0] for name, values in loaded(tmp_path).coords.items()} == {"pol": "V", "polarisation": "co"}


def test_a_day_in_a_files_name_stays_a_number(tmp_path):
    in_names(tmp_path, date=[20250331] * 3 + [20250401] * 3)
    assert loaded(tmp_path).coords["date"].tolist() == [20250331] * 3 + [20250401] * 3
    assert not loaded(tmp_path).warnings


def test_a_port_does_not_decide_which_antenna_is_the_first(tmp_path):
    in_columns(tmp_path, x_cm=np.arange(6), tx_azimuth_deg=10 * np.arange(6), rx_port=[2] * 6)
    assert set(loaded(tmp_path).coords) == {"other_azimuth_deg", "port", "rx_port"}
    in_columns(tmp_path, tx_x_cm=[5] * 6, rx_port=np.arange(6))
    assert loaded(tmp_path).position_m[0].tolist() == [0.05, 0]


def test_any_spelling_selects_in_an_older_recording():
    sweeps = analysis.Sweeps(AXIS_HZ, H, coords={"polarisation": POLARISATIONS, "elapsed_s": TIME_S})
    assert sweeps.varying == ("polarisation", "elapsed_s")
    assert len(sweeps.sel("Polarisation=vertical", "Elapsed (s)=1:")) == 2
