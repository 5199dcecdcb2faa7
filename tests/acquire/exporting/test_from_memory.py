"""Sweeps that were made, edited or selected in Python."""

import json
from dataclasses import replace

import numpy as np
import pytest

import acquire
from analysis import Diagnostic, Sweeps, gated
from tests.acquire.exporting.test_coordinates_round_trip import FORMATS
from tests.acquire.importing.saved import AXIS_HZ, H
from tests.helpers import campaign


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "r.db"
    acquire.run(campaign(), path, simulate=True)
    return acquire.load_sweeps(path, acquire.Processing(regions={"left": acquire.Region(x_m=(0, 0.01))}))


def there_and_back(sweeps, folder, format="npz"):
    acquire.export(sweeps, folder / FORMATS[format], format=format)
    return acquire.load_sweeps(acquire.import_sweeps(folder / FORMATS[format], folder / "again.db"))


@pytest.mark.parametrize("format", FORMATS)
def test_edited_and_selected_sweeps_come_back_with_all_their_coordinates(measured, tmp_path, format):
    days = np.datetime64("2025-03-31") + np.arange(4)
    part = measured[[5, 0, 1, 4]].assign(pol="H", day=days, wet=True, **{"gain (dB)": [1, 2, 3, 4]})
    loose = Diagnostic("A cable was loose.", "cable", "invalid", ["path_gain_db"])
    edited = replace(part, s21=2 * part.s21, regions={**part.regions, "odd": np.arange(4) % 2 == 1}, warnings=(loose,))
    back = there_and_back(edited, tmp_path, format)
    np.testing.assert_allclose(back.s21[:], 2 * part.s21, rtol=1e-12)
    np.testing.assert_array_equal(back.position_m, part.position_m)
    np.testing.assert_allclose(back.time_s, part.time_s - part.time_s.min())
    assert {name: values.tolist() for name, values in back.coords.items() if name != "time_s"} == {
        "pol": ["H"] * 4,
        "day": days.astype(str).tolist(),
        "wet": [1] * 4,
        "gain (dB)": [1, 2, 3, 4],
        "in_odd": [0, 1, 0, 1],
    }
    assert back.regions["left"].tolist() == part.regions["left"].tolist()
    assert (back.distance_m, back.source["simulated"]) == (measured.distance_m, True)
    assert [(found.code, found.severity) for found in back.warnings] == [("cable", "invalid"), ("from-memory", "note")]


def test_the_file_does_not_claim_to_be_the_recording(measured, tmp_path):
    back = there_and_back(gated(measured, (5e-9, 60e-9)), tmp_path)
    source = json.loads(np.load(tmp_path / "a.npz")["about"].item())["source"]
    assert (source["origin"], source["derived_from"]["id"]) == ("memory", measured.source["id"])
    assert not {"id", "sweeps_digest"} & source.keys()
    assert "gated-export" in [found.code for found in back.warnings]


def test_bare_arrays_take_processing_and_go_to_simulators(tmp_path):
    sweeps = Sweeps(AXIS_HZ, H, coords={"site": list("aabbcc")})
    acquire.export(sweeps, tmp_path / "a.npz", data="envelope", processing=acquire.Processing(select="site=b"))
    np.testing.assert_array_equal(np.load(tmp_path / "a.npz")["s21"], H[2:4])
    assert "time_s" not in np.load(tmp_path / "a.npz")
    acquire.export(sweeps, tmp_path / "s.npz", format="sionna")
    assert json.loads(np.load(tmp_path / "s.npz")["about"].item())["source"]["origin"] == "memory"


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda out: acquire.export(Sweeps(AXIS_HZ, H), out, data="raw"), "export the recording"),
        (lambda out: acquire.export(Sweeps(AXIS_HZ, H[:, 1:]), out), "41 values"),
        (lambda out: acquire.export(H, out), r"Sweeps"),
        (lambda out: acquire.export(out, Sweeps(AXIS_HZ, H)), "not a recording"),
        (lambda out: acquire.export(Sweeps(AXIS_HZ, H), None), "a path as out"),
        (lambda out: acquire.export(Sweeps(AXIS_HZ, H), out, processing={"resample": True}), r"Processing\("),
        (lambda out: acquire.import_sweeps(Sweeps(AXIS_HZ, H), out), "acquire.export"),
        (lambda out: acquire.import_sweeps([], out, options={"unit": "cm"}), r"ReadOptions\("),
        (lambda out: acquire.import_sweeps([], out, attenuation_db="20dB"), "a plain number"),
    ],
)
def test_a_wrong_argument_gets_the_right_call(tmp_path, call, remedy):
    with pytest.raises(acquire.SounderError, match=remedy):
        call(tmp_path / "a.npz")
