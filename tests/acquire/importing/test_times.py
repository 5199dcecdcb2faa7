"""When each sweep was taken: from names, columns and arrays, as seconds or dates."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import xarray

import acquire
import analysis
from acquire.importing.meaning.times import seconds_of
from tests.acquire.exporting.test_coordinates_round_trip import FORMATS
from tests.acquire.importing.saved import AXIS_HZ, H, assert_is_the_scan, cell, imported, parts, save, table
from tests.helpers import campaign, sounder

TIME_S = np.array([0, 2, 5, 9, 20, 61.0])
START = datetime(2025, 3, 31, 23, 59, 50, tzinfo=UTC)  # so that the series passes midnight, into another month
MOMENTS = [START + timedelta(seconds=seconds) for seconds in TIME_S]
DATES = np.datetime64("2025-03-31T23:59:50") + TIME_S.astype("timedelta64[s]")


def loaded(folder):
    return acquire.load_sweeps(folder / "r.db")


def written(form):
    return [moment.strftime(form) for moment in MOMENTS]


def long_table(**columns):
    repeated = [np.repeat(values, len(AXIS_HZ)) for values in columns.values()]
    return table(",".join([*columns, "freq_hz,re,im"]), *repeated, np.tile(AXIS_HZ, 6), *parts(H.ravel()))


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S+00:00", "%Y%m%d%H%M%S", "%Y%m%d_%H%M%S"),
        *("%Y-%m-%d_%H-%M-%S", "%d.%m.%Y %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"),
        *("%d-%b-%Y %H:%M:%S", "%B %d, %Y %H:%M:%S"),
    ],
)
def test_dates_agree_with_the_standard_library(form):
    assert seconds_of(written(form)).tolist() == [moment.timestamp() for moment in MOMENTS]


def test_a_time_zone_counts_and_what_has_two_meanings_is_refused():
    zones = ["2025-03-30T01:59:00+01:00", "2025-03-30T03:00:00+02:00", "2025-03-29T21:31:00-03:30"]
    assert np.diff(seconds_of(zones)).tolist() == [60, 60]
    assert np.diff(seconds_of(["01/02/2025 10:00", "01/02/2025 10:01"])) == 60
    with pytest.raises(ValueError, match="day and month"):
        seconds_of(["01/02/2025 10:00", "02/02/2025 10:00"])
    for spoilt in ("2025-13-01 10:00", "2025-01-01 25:00", "10:00", "noon"):
        with pytest.raises(ValueError, match="which is no"):
            seconds_of(["2025-01-01 10:00", spoilt])


@pytest.mark.parametrize(
    "columns",
    [
        {"time_s": TIME_S},
        {"Time (ms)": TIME_S * 1e3 + 500},
        {"t [s]": TIME_S},
        {"elapsed_min": TIME_S / 60},
        {"unix_time_s": TIME_S + START.timestamp()},
        {"timestamp": written("%Y-%m-%d %H:%M:%S")},
        {"time": written("%Y-%m-%dT%H:%M:%S")},
        {"Date": written("%d.%m.%Y"), "Time": written("%H:%M:%S")},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_columns(tmp_path, columns):
    result = imported(tmp_path, "a.csv", long_table(**columns))
    assert_is_the_scan(result)
    np.testing.assert_allclose(loaded(tmp_path).time_s, TIME_S, atol=1e-6)
    assert not result.notes


@pytest.mark.parametrize(
    ("columns", "code", "is_known"),
    [
        ({"time": TIME_S}, "unit-assumed", True),
        ({"time": written("%H:%M:%S")}, "midnight", True),
        ({"time_s": ["0", "2", "", "9", "20", "61"]}, "coordinate-unknown", False),
        ({"time_s": ["0", "2", "ca. 5", "9", "20", "61"]}, "as-label", False),
        ({"time": ["morning"] * 3 + ["noon"] * 3}, "as-label", False),
    ],
)
def test_what_is_open_is_a_caution(tmp_path, columns, code, is_known):
    imported(tmp_path, "a.csv", long_table(**columns))
    sweeps = loaded(tmp_path)
    assert [(found.code, found.severity) for found in sweeps.warnings] == [(code, "caution")]
    assert np.isfinite(sweeps.time_s).all() == is_known


def test_a_time_for_each_point_a_row_for_each_sweep_and_a_time_above_each_table(tmp_path):
    each_point = (TIME_S[:, None] + np.linspace(0, 1, 41)).ravel()
    texts = [
        table("time_s,freq_hz,re,im", each_point, np.tile(AXIS_HZ, 6), *parts(H.ravel())),
        "".join(
            f"time = {1e3 * at:g} ms\n" + table("Hz,re,im", AXIS_HZ, *parts(h)) for at, h in zip(TIME_S, H, strict=True)
        ),
        table("time (s)," + ",".join(map(cell, AXIS_HZ.repeat(2).tolist())), TIME_S, *parts(H.T)),
        table(
            "timestamp," + ",".join(map(cell, AXIS_HZ.repeat(2).tolist())), written("%Y-%m-%d %H:%M:%S"), *parts(H.T)
        ),
    ]
    for text in texts:
        assert_is_the_scan(imported(tmp_path, "a.csv", text))
        np.testing.assert_allclose(loaded(tmp_path).time_s, TIME_S)
    flags = {"columns": ("time_s", "re", "im", "..."), "frequency_hz": (3e9, 4e9), "frequency_axis": 1}
    assert_is_the_scan(imported(tmp_path, "a.csv", table("", TIME_S, *parts(H.T)), **flags))
    np.testing.assert_allclose(loaded(tmp_path).time_s, TIME_S)


@pytest.mark.parametrize(
    "times", [{"time_s": TIME_S}, {"time": DATES}, {"elapsed": DATES - DATES[0]}, {"date": written("%Y-%m-%d %X")}]
)
@pytest.mark.parametrize("domain", ["frequency", "delay"])
def test_arrays_beside_a_frequency_or_a_delay_axis(tmp_path, times, domain):
    arrays, flags = {"freq": AXIS_HZ, "h": H}, {}
    if domain == "delay":
        arrays = {"delay_ns": np.arange(41) * 40 / 41, "cir": np.fft.ifft(H)}
        flags = {"domain": "delay", "frequency_hz": (3e9, 4e9)}
    assert_is_the_scan(imported(tmp_path, "a.npz", arrays | times, **flags))
    np.testing.assert_allclose(loaded(tmp_path).time_s, TIME_S)
    json.dumps(analysis.metrics(loaded(tmp_path)).as_dict())


def test_a_delay_axis_that_is_called_time_is_no_moment(tmp_path):
    delay_s, square = np.arange(41) * 40e-9 / 41, np.resize(H, (41, 41))
    for axis in ({"time_s": delay_s}, {"time": delay_s * 1e9}):
        imported(tmp_path, "a.npz", {"frequency_hz": AXIS_HZ, "s21": square} | axis)
        assert np.isnan(loaded(tmp_path).time_s).all()
    arrays = {"time_s": delay_s, "cir": np.fft.ifft(H), "elapsed_s": TIME_S}
    assert_is_the_scan(imported(tmp_path, "a.npz", arrays, domain="delay", frequency_hz=(3e9, 4e9)))
    np.testing.assert_allclose(loaded(tmp_path).time_s, TIME_S)


def test_dates_as_xarray_saves_them(tmp_path):
    variables = {f"s21_{name}": (("time", "freq"), part(H)) for name, part in (("re", np.real), ("im", np.imag))}
    xarray.Dataset(variables, {"time": DATES, "freq": AXIS_HZ}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert_is_the_scan(imported(tmp_path, "a.nc", None))
    np.testing.assert_allclose(loaded(tmp_path).time_s, TIME_S)
    assert acquire.Recording(tmp_path / "r.db").manifest.provenance["time_origin"] == START.isoformat()


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("t{time}.csv", [f"t{at:g}" for at in TIME_S]),
        ("{time}ms.csv", [f"{at * 1e3:g}ms" for at in TIME_S]),
        ("{time}.csv", [f"{at:g}s" for at in TIME_S]),
        ("run_{time}.csv", written("run_%Y%m%d_%H%M%S")),
        ("{time}.csv", written("%Y%m%d%H%M%S")),
        ("{date}T{time}.csv", written("%Y-%m-%dT%H-%M-%S")),
        ("{date}_{time}.csv", written("%Y%m%d_%H%M%S")),
        (None, list("abcdef")),
    ],
)
def test_names_and_a_table_of_them(tmp_path, pattern, names):
    for name, h in zip(names, H, strict=True):
        save(tmp_path / f"{name}.csv", table("Hz,re,im", AXIS_HZ, *parts(h)))
    if not pattern:
        save(tmp_path / "positions.csv", table("file,timestamp", names, written("%Y-%m-%d %H:%M:%S")))
    result = imported(tmp_path, ".", None, pattern)
    assert_is_the_scan(result)
    np.testing.assert_allclose(loaded(tmp_path).time_s, TIME_S)
    assert not result.notes


def test_sub_bands_with_times_of_their_own_are_one_sweep(tmp_path):
    rows = ["file,x_cm,y_cm,time_s"]
    for at, (row, points) in enumerate((row, points) for row in (0, 1) for points in (slice(21), slice(21, 41))):
        save(tmp_path / f"{at}.csv", table("Hz,re,im", AXIS_HZ[points], *parts(H[row, points])))
        rows.append(f"{at}.csv,{row},0,{at**2}")
    save(tmp_path / "positions.csv", "\n".join(rows))
    assert_is_the_scan(imported(tmp_path, ".", None), 2, [[0, 0], [10, 0]])
    assert loaded(tmp_path).time_s.tolist() == [0, 6]


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    return acquire.run(campaign(columns=2), tmp_path_factory.mktemp("run") / "r.db", simulate=True)


@pytest.mark.parametrize("format", FORMATS)
def test_measured_times_come_back_from_an_export(tmp_path, measured, format):
    sweeps = acquire.export(measured, tmp_path / FORMATS[format], format=format, data="raw")
    again = acquire.import_sweeps(tmp_path / FORMATS[format], tmp_path / "r.db")
    assert np.ptp(sweeps.time_s) > 1
    np.testing.assert_array_equal(loaded(tmp_path).time_s, sweeps.time_s)
    np.testing.assert_array_equal(loaded(tmp_path).measured_order, sweeps.measured_order)
    assert again.manifest.format_version == 1


def test_two_exports_keep_their_distance_in_time(tmp_path):
    for name, rows in (("a", slice(3)), ("b", slice(3, 6))):
        file = save(tmp_path / "in.npz", {"freq": AXIS_HZ, "h": H[rows], "time": DATES[rows]})
        acquire.export(acquire.import_sweeps(file, tmp_path / f"{name}.db"), tmp_path / f"{name}.npz")
    acquire.import_sweeps([tmp_path / "a.npz", tmp_path / "b.npz"], tmp_path / "r.db")
    np.testing.assert_allclose(loaded(tmp_path).time_s, TIME_S)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "times"),
    [
        ("a121-breathing", ("--carrier", "60.5GHz"), "time_s"),
        ("dw1000-flat", ("--carrier", "3993.6MHz", "--band", "3743.6MHz:4243.6MHz"), "elapsed_s"),
    ],
)
def test_the_real_series(shared_data, tmp_path, name, flags, times):
    file = shared_data / f"time-series/{name}.npz"
    result = sounder("import", file, "--domain", "delay", *flags, "--out", tmp_path / "r.db")
    assert result.status == 0, result.err
    np.testing.assert_allclose(loaded(tmp_path).time_s, np.load(file)[times], atol=1e-6)
