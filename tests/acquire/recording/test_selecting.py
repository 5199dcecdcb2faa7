"""--select, on a recording of two sites with a turned antenna at each."""

import numpy as np
import pytest

import acquire
from acquire import Processing, SounderError
from tests.helpers import noise, sounder

ARRAYS = {
    "site": ["Lab"] * 4 + ["hall:2"] * 4,
    "distance_m": [3] * 4 + [9.0, 9.1, 9.2, 9.3],
    "azimuth_deg": [0, 90, 340, 360, -180, -20, 10, np.nan],
    "elevation_deg": [-10, 10] * 4,
    "x_m": np.float32([0, 0.1, 0.2, 0.3] * 2),
    "serial": 10**9 + np.arange(8),
}


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("select")
    s21 = noise(np.random.default_rng(0), 8, 21)
    np.savez(folder / "a.npz", frequency_hz=np.linspace(3e9, 4e9, 21), s21=s21, **ARRAYS)
    return acquire.import_sweeps(folder / "a.npz", folder / "r.db")


@pytest.mark.parametrize(
    ("select", "rows"),
    [
        ("site=lab", [0, 1, 2, 3]),
        ("site = hall:2", [4, 5, 6, 7]),
        ("azimuth_deg=0:90", [0, 1, 3, 6]),
        ("azimuth=330:10", [0, 2, 3, 5, 6]),
        ("angle=-30°:10°", [0, 2, 3, 5, 6]),
        ("azimuth=0:360", [0, 1, 2, 3, 4, 5, 6]),
        ("az=340", [2, 5]),
        ("azimuth_rad=3.1:3.2", [4]),
        ("elevation=:0", [0, 2, 4, 6]),
        ("x=10cm:0,2m", [1, 2, 5, 6]),
        ("x_mm=300", [3, 7]),
        ("distance_m=9.15:", [6, 7]),
        ("serial=1000000003", [3]),
        (["x=0", "x=10cm", "site=Lab"], [0, 1]),
        ({"x_m": [0, 0.3], "elevation_deg": (0, 90)}, [3, 7]),
    ],
)
def test_which_sweeps_are_picked(recording, select, rows):
    sweeps = acquire.load_sweeps(recording, Processing(select=select))
    assert (sweeps.coords["serial"] - 10**9).tolist() == rows


@pytest.mark.parametrize(
    ("select", "message"),
    [
        ("site=office", "site is Lab, hall:2"),
        ("height=1m", "no coordinate height. In .* x_m is 0, 0.1, 0.2, 0.3; .*site is Lab"),
        ("site", "write NAME=VALUE"),
        ("x=10", "write a unit"),
        ("x=10deg", "'deg' is not a unit of x_m"),
        ("elevation=10:-10", "ends before it starts"),
        ("azimuth=0,90,180", "repeat --select"),
        ("azimuth=0:10:90", "LOW:HIGH"),
        (["site=lab", "distance=9m"], "matches all of"),
    ],
)
def test_a_mistake_is_named_with_what_there_is(recording, select, message):
    with pytest.raises(SounderError, match=message):
        acquire.load_sweeps(recording, Processing(select=select))


@pytest.mark.parametrize(("select", "distance_m"), [((), None), ("site=lab", 3), ("site=hall:2", 9.15)])
def test_one_site_has_its_distance(recording, select, distance_m):
    assert acquire.load_sweeps(recording, Processing(select=select)).distance_m == pytest.approx(distance_m)


def test_raw_sweeps_can_be_selected_too(recording, tmp_path):
    assert (
        sounder("export", recording.path, "--data", "raw", "--select", "az=90", "--out", tmp_path / "a.npz").status == 0
    )
    np.testing.assert_array_equal(np.load(tmp_path / "a.npz")["s21"], [recording.sweeps(recording.positions[1])[0].s21])
