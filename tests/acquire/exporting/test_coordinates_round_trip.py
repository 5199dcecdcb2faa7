"""Random coordinates through every export that imports again."""

import csv
import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import acquire
from acquire.importing.origins import Origins
from acquire.importing.reading import Position
from acquire.importing.storing import store
from acquire.recording.log import new_log
from acquire.recording.manifest import Manifest
from acquire.recording.pedigree import beam_of
from acquire.recording.writer import Writer
from analysis.core.beam import Beam, Pattern
from analysis.core.vocabulary import as_label
from drivers import Sweep
from tests.helpers import noise

FORMATS = {"npz": "a.npz", "mat": "a.mat", "nc": "a.nc", "touchstone": "touchstone", "csv": "csv"}
BANDS_HZ = (np.linspace(3e9, 4e9, 9), np.linspace(4e9, 5e9, 9))
METRES = st.floats(-2000, 2000).map(lambda value: round(value, 9))
DEGREES = st.floats(-360, 720)
AWKWARD = ["007", "1,5", "1.10", "nan", "=1+1", "'=a", "'b", "-3", '"', "a;b", "# c", "cm", "Küche 2", "房间"]
LABELS = (st.sampled_from(AWKWARD) | st.text(max_size=6)).map(as_label)
KINDS = {
    **dict.fromkeys(("z_m", "other_x_m", "other_y_m", "other_z_m"), METRES),
    **dict.fromkeys(("azimuth_deg", "elevation_deg", "other_azimuth_deg", "other_elevation_deg"), DEGREES),
    "distance_m": st.floats(0.1, 2000),
    "site": LABELS,
    "condition": LABELS.map(str.lower),
    # Names of the user's, among them those that mean something else to an import or to an export.
    **dict.fromkeys(
        ("repeat", "freq", "re", "mag", "phase", "h", "position", "reference", "z"), st.floats(-1e12, 1e12)
    ),
    **dict.fromkeys(("pol", "angle", "file", "source", "about", "s21", "comment"), LABELS),
}


@st.composite
def coordinates(draw):
    """Those of each sweep. Any of them may be unknown, or repeat another sweep's."""
    names = draw(st.lists(st.sampled_from(sorted(KINDS)), min_size=1, max_size=6, unique=True))
    further = st.fixed_dictionaries({}, optional={name: KINDS[name] for name in names})
    whole = st.fixed_dictionaries({name: KINDS[name] for name in names})
    plane = st.just({}) | st.fixed_dictionaries({"x_m": METRES, "y_m": METRES})
    places = draw(st.lists(st.builds(lambda a, b: a | b, plane, whole | further), min_size=1, max_size=4))
    places += places[: draw(st.integers(0, 1))]
    return [{name: value for name, value in place.items() if value != ""} for place in places]


def recorded(path, places):
    values = noise(np.random.default_rng(0), len(places), 2, 9)
    found = (
        Position(place, list(map(Sweep, BANDS_HZ, rows)), [path.with_name("in.s2p")] * 2)
        for place, rows in zip(places, values, strict=True)
    )
    with new_log(path) as log:
        log.set_version(store(found, Writer(log), Manifest("imported", 0, ()), Origins(), []).format_version)
    return acquire.Recording(path)


def there_and_back(places, data):
    with tempfile.TemporaryDirectory() as scratch:
        first = recorded(Path(scratch, "first.db"), places)
        for format, name in FORMATS.items():
            sweeps = acquire.export(first, Path(scratch, name), format=format, data=data)
            again = acquire.import_sweeps(Path(scratch, name), Path(scratch, f"{format}.db"))
            assert [visit.coords for visit in again.positions] == [visit.coords for visit in first.positions], format
            back = acquire.load_sweeps(again)
            np.testing.assert_array_equal(back.position_m, sweeps.position_m, format)
            np.testing.assert_allclose(back.s21[:], sweeps.s21[:], rtol=1e-12, err_msg=format)
            assert set(again.manifest.coordinates) == set(first.manifest.coordinates), format
            assert back.distance_m == sweeps.distance_m, format


DATA = st.sampled_from(["calibrated", "raw", "impulse", "envelope"])


@pytest.mark.slow
@settings(max_examples=8)
@given(coordinates(), DATA)
def test_random_coordinates_come_back_from_every_export(places, data):
    there_and_back(places, data)


@pytest.mark.slow
@settings(max_examples=80)
@given(coordinates(), DATA)
def test_many_more_of_them(places, data):
    there_and_back(places, data)


def test_other_tools_read_them_and_a_selection_is_exported_alone(tmp_path):
    places = [
        {"site": site, "azimuth_deg": angle, "distance_m": len(site)} for site in ("lab", "=hall") for angle in (0, 9)
    ]
    recording = recorded(tmp_path / "r.db", places)
    for format, name in FORMATS.items():
        acquire.export(recording, tmp_path / name, format=format, processing=acquire.Processing(select="site==hall"))
    with xarray.open_dataset(tmp_path / "a.nc") as dataset:
        assert dataset.s21_real.azimuth_deg.units == "degree"
        for arrays in (
            np.load(tmp_path / "a.npz"),
            scipy.io.loadmat(tmp_path / "a.mat", squeeze_me=True),
            dataset.coords,
        ):
            assert [np.asarray(arrays[name]).tolist() for name in ("site", "azimuth_deg")] == [["=hall"] * 2, [0, 9]]
    with (tmp_path / "csv/positions.csv").open() as file:
        assert [row["site"] for row in csv.DictReader(file)] == ["'=hall"] * 2
    manifest = acquire.import_sweeps(tmp_path / "a.npz", tmp_path / "again.db").manifest
    assert (manifest.distance_m, manifest.coordinates) == (5, ("azimuth_deg",))


@pytest.mark.parametrize("format", FORMATS)
def test_a_scans_beam_and_distance_come_back(tmp_path, format):
    offset_deg = np.arange(-180.0, 180, 30)
    pattern = Pattern(offset_deg, np.array([4e9]), Beam(40.0).main_lobe(offset_deg)[:, None] + 1e-3)
    beam = Beam(40.0, 25.0, other=Beam(60.0), pattern=pattern)
    recording = recorded(tmp_path / "r.db", [{"azimuth_deg": angle} for angle in (0.0, 30.0, 60.0)])
    acquire.export(recording, tmp_path / FORMATS[format], format=format, processing=acquire.Processing(beam=beam))
    again = acquire.import_sweeps(tmp_path / FORMATS[format], tmp_path / "again.db", distance_m=4.5)
    acquire.export(again, tmp_path / "second.npz", data="raw")
    last = acquire.import_sweeps(tmp_path / "second.npz", tmp_path / "last.db")
    assert (last.info()["beamwidth_deg"], acquire.load_sweeps(last).distance_m) == (40, 4.5)
    assert beam_of(last).as_dict() == beam.as_dict()
    np.testing.assert_array_equal(beam_of(last).pattern.power, pattern.power)
