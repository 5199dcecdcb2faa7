"""A room model of both ends and both polarisations, and its files for link simulators."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import acquire
import analysis
from analysis import AnalysisError, Model, Sweeps
from analysis.mimo.capacity import capacity
from tests.analysis.array.both_ends import SOURCE_M, pairs_of, room_sweeps, truths
from tests.helpers import diffuse, sounder

FREQUENCY_HZ = np.linspace(3e9, 7e9, 201)
LINKS = (("V", "V"), ("V", "H"))
SQUARE_M = 0.03 * np.indices((3, 3)).reshape(2, -1).T
LINE_M = np.outer(np.arange(3) - 1, (0.02, 0.03))


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def model():
    return analysis.fit_room(room_sweeps(*pairs_of(SQUARE_M, SQUARE_M), FREQUENCY_HZ, LINKS))


def isotropic():
    area = {"centre_m": (0, 0), "outline_m": [(-0.1, -0.1), (0.1, -0.1), (0.1, 0.1), (-0.1, 0.1)]}
    parameters = {"path_gain_db": 0, "diffuse_share": 1, "decay_ns": 10}
    links = {"polarisations": LINKS, "diffuse_link_db": [0, -10]}
    return Model(kind="room", parameters=parameters, paths=[], area=area, other_area=area, **links)


def table(name, places_m, pol=""):
    Path(name).write_text(f"x_m,y_m{pol and ',pol'}\n" + "".join(f"{x},{y}{pol and f',{pol}'}\n" for x, y in places_m))
    return name


def test_a_saved_model_gives_another_arrays_matrix_in_each_polarisation(model):
    model.save("m.json")
    true = room_sweeps(*pairs_of(LINE_M, LINE_M), FREQUENCY_HZ, LINKS, noise=0).s21.reshape(2, 3, 3, -1)
    for (pol, other_pol), h in zip(LINKS, true, strict=True):
        source = analysis.generator("m.json")
        (drawn,) = source.matrices(FREQUENCY_HZ, LINE_M, LINE_M + SOURCE_M[:2], pol=pol, other_pol=other_pol)
        assert np.linalg.norm(drawn - h) / np.linalg.norm(h) < 0.15
        assert capacity(drawn) == pytest.approx(capacity(h), rel=0.02)
    assert all(
        path["intervals"]["power_db"][0] < path["power_db"] < path["intervals"]["power_db"][1] for path in model.paths
    )
    assert "pooled" not in {found.code for found in source.warnings}


def test_a_diffuse_field_gives_the_capacity_of_independent_rayleigh_links_and_keeps_its_polarisation():
    source, far_m = analysis.generator(isotropic()), 0.12 * np.indices((2, 2)).reshape(2, -1).T - 0.06
    co, cross = (source.matrices(FREQUENCY_HZ, far_m, far_m, 3, other_pol=pol) for pol in "VH")
    assert np.mean([capacity(h) for h in co]) == pytest.approx(10.95, rel=0.03)
    assert 10 * np.log10(np.sum(np.abs(co) ** 2) / np.sum(np.abs(cross) ** 2)) == pytest.approx(10, abs=0.4)
    assert abs(np.vdot(co, cross)) / np.linalg.norm(co) / np.linalg.norm(cross) < 0.05


def test_the_tails_cross_polar_ratio_is_fitted():
    rng = np.random.default_rng(0)
    s21 = np.vstack([gain * diffuse(rng, 12, 5, direct=0, frequency_hz=FREQUENCY_HZ) for gain in (1, 0.4)])
    fitted = analysis.fit_room(
        Sweeps(FREQUENCY_HZ, s21, coords={"pol": ["V"] * 24, "other_pol": np.repeat(["V", "H"], 12)})
    )
    assert fitted.details["cross_polar_ratio_db"] == pytest.approx(8, abs=1)


def test_what_was_not_measured_is_refused(model):
    with pytest.raises(AnalysisError, match=r"and not \('H', 'V'\)"):
        analysis.generator(model).at([(0, 0)], pol="H")
    one_end = analysis.generator(isotropic().model_copy(update={"other_area": None}))
    with pytest.raises(AnalysisError, match="differ in other_x_m"):
        one_end.matrices(FREQUENCY_HZ, LINE_M, LINE_M)
    with pytest.warns(UserWarning, match="far outside"):
        analysis.generator(model).at([(0, 0)], other_x_m=5.0)


def sionnas_channel(path, frequency_hz):
    arrays = np.load(path)
    turns = np.exp(-2j * np.pi * arrays["tau"][:, 0, 0, :, None].astype(float) * (frequency_hz - arrays["carrier_hz"]))
    return np.einsum("srtp,spf->srtf", arrays["a"][:, 0, :, 0, :, :, 0], turns)


def test_generated_matrices_fill_sionnas_antenna_axes(model):
    model.save("m.json")
    first_m, other_m = LINE_M, LINE_M[:2] + SOURCE_M[:2]
    tables = ("--positions", table("a.csv", first_m), "--other-positions", table("b.csv", other_m, "H"))
    assert sounder("generate", "m.json", *tables, "-n", 2, "--format", "sionna", "--out", "s.npz").status == 0
    h = analysis.generator(model).matrices(FREQUENCY_HZ, first_m, other_m, 2, other_pol="H")
    assert sionnas_channel("s.npz", FREQUENCY_HZ) == pytest.approx(h, abs=1e-3 * np.abs(h).max())


@pytest.mark.follows("no-antenna-axes")
def test_measured_matrices_fill_them_too_and_a_gap_is_named():
    sweeps = room_sweeps(*pairs_of(LINE_M, LINE_M[:2]), FREQUENCY_HZ, LINKS[:1])
    acquire.export(sweeps, "s.npz", format="sionna")
    assert sionnas_channel("s.npz", FREQUENCY_HZ) == pytest.approx(sweeps.s21.reshape(1, 3, 2, -1), abs=1e-5)
    assert np.load("s.npz")["other_x_m"].shape == (1, 3, 2)
    assert "no-antenna-axes" in {found.code for found in acquire.export(sweeps[:5], "s.npz", format="sionna").warnings}
    acquire.export(sweeps[:5].sel(x_m=(-0.03, 0.001)), "s.npz", format="sionna")
    assert np.load("s.npz")["a"].shape[:5] == (1, 1, 2, 1, 2)
    assert sionnas_channel("s.npz", FREQUENCY_HZ) == pytest.approx(sweeps.s21[:4].reshape(1, 2, 2, -1), abs=1e-5)


def test_the_clustered_delay_line_has_each_path_with_both_azimuths(model):
    model.save("m.json")
    for name in ("cdl.json", "cdl.json", "cdl.mat", "cdl.mat"):  # each replaces itself
        assert sounder("generate", "m.json", "--format", "cdl", "--out", name).status == 0
    cdl, fields = json.loads(Path("cdl.json").read_text()), loadmat("cdl.mat", simplify_cells=True)
    assert (cdl["los"], len(cdl["delays"]), fields["HasLOSCluster"]) == (1, cdl["num_clusters"] + 1, 1)
    assert np.sum(10 ** (np.array(cdl["powers"]) / 10)) == pytest.approx(1)
    assert np.multiply(cdl["delays"][1:], cdl["delay_spread_s"]) == pytest.approx(fields["PathDelays"])
    assert (cdl["aod"][1:], cdl["zoa"][1:]) == (list(fields["AnglesAoD"]), list(fields["AnglesZoA"]))
    for delay_ns, arrival, departure, _ in truths():
        at = np.argmin(np.abs(fields["PathDelays"] * 1e9 - delay_ns + truths()[0][0]))
        for field, (x, y, _) in (("AnglesAoA", arrival), ("AnglesAoD", departure)):
            assert fields[field][at] == pytest.approx(np.degrees(np.arctan2(y, x)), abs=1)
            assert not fields["not_measured"][field][at]
    assert all(cdl["not_measured"]["zoa"])  # a level array cannot tell up from down
    assert (cdl["not_measured"]["cASA"], cdl["not_measured"]["xpr"]) == (True, False)


@pytest.mark.parametrize("command", ["export", "generate"])
def test_a_tail_without_directions_keeps_its_delay_spread_and_is_marked_and_isotropic(command):
    s21 = diffuse(np.random.default_rng(0), 30, 5, direct=0, frequency_hz=FREQUENCY_HZ)
    if command == "export":
        acquire.export(Sweeps(FREQUENCY_HZ, s21), "cdl.json", format="cdl")
    else:
        acquire.fit(Sweeps(FREQUENCY_HZ, s21), "cassioli").save("m.json")
        assert "were not measured" in sounder("generate", "m.json", "--format", "cdl", "--out", "cdl.json").err
    cdl = json.loads(Path("cdl.json").read_text())
    assert (cdl["los"], cdl["delay_spread_s"]) == (0, pytest.approx(5e-9, rel=0.15))
    assert all(np.all(cdl["not_measured"][key]) for key in ("aoa", "aod", "zoa", "zod", "xpr"))
    if command == "export":
        along_y = np.sin(np.radians([cdl["aoa"], cdl["zoa"]])).prod(axis=0)
        assert abs(10 ** (np.array(cdl["powers"]) / 10) @ np.exp(1j * np.pi * along_y)) < 0.15


def test_a_box_marks_all_as_predicted_and_a_cdl_replaces_no_model(model):
    Model(kind="box", parameters={"wall_reflection_db": -7}).save("box.json")
    flags = ("--room-size", "6m,5m,3m", "--antennas-at", "1m,1m,1m:1m,4m,2m", "--format", "cdl", "--out")
    assert sounder("generate", "box.json", *flags, "cdl.json").status == 0
    cdl = json.loads(Path("cdl.json").read_text())
    assert [cdl[key][0] for key in ("aoa", "aod", "zoa", "zod")] == pytest.approx([90, -90, 71.57, 108.43], abs=0.01)
    assert all(np.all(marks) for marks in cdl["not_measured"].values())
    model.save("m.json")
    assert sounder("generate", "box.json", *flags, "m.json").status == 1
    assert "suffix .mat or .json" in sounder("generate", "box.json", *flags, "cdl.npz").err


def test_a_second_antenna_that_moves_alone_still_gives_a_model():
    sweeps = room_sweeps(*pairs_of(SQUARE_M[:1], SQUARE_M), FREQUENCY_HZ)
    acquire.export(sweeps, "cdl.json", format="cdl")
    cdl = json.loads(Path("cdl.json").read_text())
    assert cdl["aod"][0] == pytest.approx(np.degrees(np.arctan2(-SOURCE_M[1], -SOURCE_M[0])), abs=2)
    assert all(cdl["not_measured"]["aoa"])
