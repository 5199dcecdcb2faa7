"""Leaving positions out, and how a recording and its sweeps behave in Python."""

import json
from pathlib import Path

import numpy as np
import pytest

import acquire
from acquire import Processing, Region, SounderError
from acquire.recording.exclusion import meant_for
from tests.helpers import campaign, noise, s21_of, sounder


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    changes = {"title": "<b>Lab</b>", "band.stop": "4 GHz", "regions": {"left": {"x": ["0 cm", "0 cm"]}}}
    return acquire.run(campaign(changes, columns=4, rows=3), tmp_path_factory.mktemp("room") / "r.db", simulate=True)


@pytest.mark.parametrize(
    ("exclude", "indices"),
    [
        (0, [0]),
        (np.array([3, 11]), [3, 11]),
        ("1, 4-6,9:10", [1, 4, 5, 6, 9, 10]),
        (["x=1cm:2cm,y=10mm:10mm", "5"], [5, 6]),
        ("walker:y=2cm:5cm", [8, 9, 10, 11]),
        (Region(x_m=(0.03, 1)), [3, 7, 11]),
        ("left", [0, 4, 8]),
    ],
    ids=str,
)
def test_excluded_positions_are_left_out_and_recorded(room, exclude, indices):
    whole, sweeps = acquire.load_sweeps(room), acquire.load_sweeps(room, Processing(exclude=exclude))
    np.testing.assert_array_equal(sweeps.s21, np.delete(whole.s21, indices, axis=0))
    np.testing.assert_array_equal(sweeps.position_m, np.delete(whole.position_m, indices, axis=0))
    np.testing.assert_array_equal(sweeps.regions["left"], np.delete(whole.regions["left"], indices))
    recorded = json.loads(json.dumps(sweeps.source))
    assert recorded["excluded"] == indices
    assert acquire.load_sweeps(room, Processing(exclude=recorded["processing"]["exclude"])).source == sweeps.source


@pytest.mark.parametrize(
    ("exclude", "message"),
    [
        ("12", "names no position.*indices from 0 to 11, or a rectangle within x=0cm:3cm,y=0cm:2cm, or the region"),
        ("1,12", "names no position"),
        ("5-3", "names no position"),
        ("", "names no position"),
        ("*", "names no position"),
        (-1, "names no position"),
        ([True, False], "names no position"),
        ("x=1m:2m", "names no position"),
        ("x=1:2", "unit"),
        ("0-999999999", "leaves no position"),
    ],
    ids=str,
)
def test_an_exclusion_that_names_nothing_or_everything_is_refused(room, exclude, message):
    with pytest.raises(SounderError, match=message):
        acquire.load_sweeps(room, Processing(exclude=exclude))


def test_files_are_excluded_by_name_and_take_their_warnings_along(tmp_path):
    s21 = noise(np.random.default_rng(0), 4, 20)
    s21[3, 0] = np.nan
    for name, row in zip(["a/p1", "a/p[2], x", "b/p1", "b/p11"], s21, strict=True):
        (tmp_path / "in" / name).parent.mkdir(exist_ok=True, parents=True)
        np.savez(tmp_path / "in" / f"{name}.npz", s21=row, frequency_hz=np.linspace(2e9, 3e9, 20))
    recording = acquire.import_sweeps(tmp_path / "in", tmp_path / "r.db")
    for name, indices in [
        ("p1.npz", [0, 2]),
        (tmp_path / "in" / "b" / "p1.npz", [2]),
        ("a\\p1.npz", [0]),
        ("p[2], x.npz", [1]),
        ("b/*", [2, 3]),
    ]:
        assert acquire.load_sweeps(recording, Processing(exclude=name)).source["excluded"] == indices
    assert "non-finite" in recording.warnings()[0]
    warnings = acquire.load_sweeps(recording, Processing(exclude="p11.npz")).warnings
    assert warnings == ("1 position is excluded on request: 3.",)


def test_an_exclusion_may_name_one_of_several_recordings():
    paths = [Path("near/r.db"), Path("far/r.db"), Path("b.db")]
    exclusions = [1, "b.db:x=0cm:1cm", f"{paths[1]}:2:4"]
    assert [meant_for(path, exclusions, paths) for path in paths] == [[1], [1, "2:4"], [1, "x=0cm:1cm"]]


def test_the_flag_reaches_results_and_exports(tmp_path, room):
    flags = ("--exclude", "0-2,7", "--exclude", "x=0cm:0cm")
    kept = s21_of(room)[[3, 5, 6, 9, 10, 11]]
    result = sounder("metrics", room.path, "--json", *flags)
    gains_db = [position["path_gain_db"] for position in json.loads(result.out)["positions"]]
    assert gains_db == pytest.approx(10 * np.log10(np.mean(abs(kept) ** 2, axis=1)), abs=0.01)
    assert "6 positions are excluded on request: 0-2, 4, 7-8." in result.err
    model = json.loads(sounder("fit", room.path, "--kind", "ar", "--json", *flags).out)
    assert (model["positions"], model["source"]["excluded"]) == (6, [0, 1, 2, 4, 7, 8])
    sounder("export", room.path, "--data", "raw", "--out", tmp_path / "raw.npz", *flags)
    np.testing.assert_allclose(s21_of(acquire.import_sweeps(tmp_path / "raw.npz", tmp_path / "r.db")), kept)


@pytest.mark.parametrize("processing", [Processing(), Processing((3e9, 3.5e9), correct_drift=True, resample=True)])
def test_the_rows_act_as_an_array(room, processing):
    lazy = acquire.load_sweeps(room, processing).s21
    plain = np.array(list(lazy))
    for use in [
        abs,
        np.angle,
        np.fft.ifft,
        lambda s21: 20 * np.log10(abs(1 - 2 * s21 / s21[0] ** 2)),
        lambda s21: s21.real + s21.T.T.conj(),
        lambda s21: s21.mean(axis=0) + np.median(s21, axis=0),
        lambda s21: s21 @ np.ones(s21.shape[1]),
        lambda s21: np.concatenate([s21[[4, -1]], s21[np.arange(12) > 9], s21[::-5]]),
        lambda s21: s21[2:5, 7],
    ]:
        np.testing.assert_allclose(use(lazy), use(plain), rtol=1e-12)


def test_a_recording_shows_itself_briefly(room):
    assert repr(room).splitlines()[:3] == [
        "Recording r.db: simulated, complete, 12 of 12 positions",
        "  title        <b>Lab</b>",
        "  sub-bands    2-4 GHz (501 points)",
    ]
    assert "<td>title</td><td>&lt;b&gt;Lab&lt;/b&gt;</td>" in room._repr_html_()
