"""The room model from the command line, and its frozen model file."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import analysis
from tests.helpers import grid, noise, paths, sounder

FREQUENCY_HZ = np.linspace(3e9, 5e9, 201)
SAMPLE = Path(__file__).parents[1] / "format_1_room"


def direct(position_m):
    """From a source 2 m away, through 20 ns of cable."""
    distance_m = np.hypot(*(position_m - (1.0, 1.8)).T)
    return paths(np.diag(1e-3 / distance_m), 20 + distance_m / 0.299792458, FREQUENCY_HZ)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder, rng, position_m = tmp_path_factory.mktemp("room"), np.random.default_rng(0), 3 * grid(6, 4)
    excess_ns = np.arange(1, 60, 0.4)
    tail = paths(3e-5 * noise(rng, 24, len(excess_ns)) * np.exp(-excess_ns / 12), 27 + excess_ns, FREQUENCY_HZ)
    s21 = direct(position_m) + tail + 1e-6 * noise(rng, 24, 201)
    np.savez(folder / "sweeps.npz", frequency_hz=FREQUENCY_HZ, s21=s21, position_m=position_m)
    sounder("import", folder / "sweeps.npz", "--out", folder / "r.db")
    flags = "--kind room --region left:x=0cm:7cm --region right:x=8cm:20cm"
    return folder, sounder("fit", folder / "r.db", "--out", folder / "m.json", *flags.split())


@pytest.fixture
def model(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return fitted[0] / "m.json"


def test_each_region_gets_its_paths_and_its_tail(fitted, model):
    assert (fitted[1].status, fitted[1].out.count("diffuse_share")) == (0, 3)
    content = json.loads(model.read_text())
    for part in (content, *content["regions"].values()):
        assert part["parameters"]["decay_ns"] == pytest.approx(6, rel=0.05)
        assert part["paths"][0]["azimuth_deg"] == pytest.approx(62, abs=2.5)
    assert content["regions"]["left"]["area"]["centre_m"] == pytest.approx([0.03, 0.045])


@pytest.mark.slow
def test_it_ranks_first_and_generates_like_any_model(fitted, model):
    result = json.loads(sounder("compare", fitted[0] / "r.db", "room-iii", model, "-n", 20, "--json").out)
    ranking, (typical_db, most_db) = result["models"], result["chance"]["profile_distance_db"]
    assert 0 < typical_db < most_db < 2
    assert (ranking[0]["model"], ranking[0]["profile_distance_db"] < 1) == (str(model), True)
    assert sounder("generate", model, "-n", 7, "--region", "right", "--out", "h.npz").status == 0
    arrays = np.load("h.npz")
    assert np.abs(arrays["delay_ns"][np.abs(arrays["h"]).argmax(axis=1)]).max() < 0.01
    assert (arrays["position_m"].shape, arrays["position_m"][:, 0].min() >= 0.09) == ((7, 2), True)
    assert sounder("generate", model, "-n", 7, "--format", "tdl", "--out", "taps.csv").status == 0


def test_a_table_of_places_gives_their_channels_on_the_recordings_scale(model):
    Path("array.csv").write_text("x;y\n4,5;2\n10;7,5\n")
    flags = ("--positions", "array.csv", "--frequency", "3GHz:5GHz", "--step", "10MHz", "--out", "s.npz")
    assert "--unit" in sounder("generate", model, *flags).err
    assert "Wrote 40 channels" in sounder("generate", model, *flags, "--unit", "cm", "-n", 20).out
    arrays, expected = np.load("s.npz"), direct(np.array([(0.045, 0.02), (0.1, 0.075)]))
    np.testing.assert_allclose(arrays["position_m"][:3], [(0.045, 0.02), (0.1, 0.075), (0.045, 0.02)])
    mean = arrays["s21"].reshape(20, 2, -1).mean(axis=0)  # the diffuse fields average out
    assert np.linalg.norm(mean - expected) < 0.1 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("table", "flags", "status", "message"),
    [
        ("x_m,y_m\n0.1,0.05\n3,0\n", "", 0, "1 of 2 places lie far outside"),
        ("x_m,y_m\nnan,nan\n", "", 1, "line 2"),
        ("x_m,y_m\n0.1,0.05\n", "--duration 5ns", 1, "ends before"),
        ("x_m,y_m\n0.1,0.05\n", "--unit ft-lb", 1, "ft-lb"),
        ("x_m,y_m\n0.1,0.05\n", "--format tdl --out places.csv", 1, "places.csv"),
    ],
)
def test_doubtful_places_are_named(model, table, flags, status, message):
    Path("places.csv").write_text(table)
    result = sounder("generate", model, "--positions", "places.csv", "--out", "h.npz", *flags.split())
    assert (result.status, message in result.err) == (status, True), result.err
    assert Path("places.csv").read_text() == table


def test_other_models_know_no_places(model):
    Path("places.csv").write_text("x_m,y_m\n0,0\n")
    assert "--kind room" in sounder("generate", "room-iii", "--positions", "places.csv", "--out", "h.npz").err


@pytest.mark.parametrize("name", ["model.json", "without_places.json"])
def test_a_frozen_room_model_loads_whole_and_keeps_its_level(name):
    content, model = json.loads((SAMPLE / name).read_text()), analysis.load_model(SAMPLE / name)
    assert content.items() <= json.loads(model.to_json()).items()
    source = analysis.generator(model)
    assert source.warnings == tuple(model.warnings)
    s21 = source.transfer_functions(np.linspace(*source.band_hz, 301), 200)
    assert 10 * np.log10(np.mean(np.abs(s21) ** 2)) == pytest.approx(content["parameters"]["path_gain_db"], abs=0.3)


def test_the_moving_antenna_of_the_manual_runs(model):
    Path("room.json").write_bytes((SAMPLE / "model.json").read_bytes())
    (block,) = re.findall(r"```python\n(.*?)```", (SAMPLE.parents[2] / "docs" / "models.md").read_text(), re.DOTALL)
    names = {}
    exec(block, names)
    assert len(names["h"]) == len(names["track"].time_s) == 54


def test_the_frozen_room_model_keeps_its_paths():
    model = analysis.load_model(SAMPLE / "model.json")
    x_m, y_m, _, real, imaginary = np.loadtxt(SAMPLE / "paths_s21.txt").T
    only_paths = model.model_copy(update={"parameters": {"path_gain_db": 0.0, "diffuse_share": 0.0}})
    s21 = analysis.generator(only_paths).at(np.c_[x_m, y_m][::3]).transfer_functions([3e9, 4e9, 5e9], 1)
    np.testing.assert_allclose(s21.ravel(), real + 1j * imaginary, atol=5e-3)
