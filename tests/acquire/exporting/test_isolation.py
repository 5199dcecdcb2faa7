"""The isolation sweep goes wherever its reference goes."""

from dataclasses import replace

import numpy as np
import pytest

import acquire
from acquire.processing.calibration import Calibration
from acquire.recording.log import new_log
from acquire.recording.manifest import Manifest
from acquire.recording.pedigree import Pedigree, Reference
from acquire.recording.writer import Step, Writer
from drivers import Sweep, SweepSettings
from tests.acquire.exporting.test_coordinates_round_trip import FORMATS
from tests.acquire.importing.saved import AXIS_HZ, H, parts, save, table
from tests.helpers import paths, s21_of, sounder

RIG, LEAK = paths([0.5], [3.0], AXIS_HZ), paths([2e-3], [0.4], AXIS_HZ)


@pytest.fixture
def leaky(tmp_path):
    """The channel H, behind a rig whose crosstalk is as strong as the echoes."""
    for name, values in (("room", H * RIG + LEAK), ("thru", 0.1 * RIG + LEAK), ("loads", LEAK)):
        save(tmp_path / f"{name}.npz", {"frequency_hz": AXIS_HZ, "s21": values})
    flags = ("--reference", tmp_path / "thru.npz", "--attenuation", "20dB", "--isolation", tmp_path / "loads.npz")
    assert sounder("import", tmp_path, *flags, "--out", tmp_path / "r.db").status == 0
    np.testing.assert_allclose(s21_of(tmp_path / "r.db"), H)
    return tmp_path / "r.db"


@pytest.mark.parametrize("format", FORMATS)
def test_it_comes_back_from_a_raw_export(leaky, tmp_path, format):
    acquire.export(leaky, tmp_path / FORMATS[format], format=format, data="raw")
    again = acquire.import_sweeps(tmp_path / FORMATS[format], tmp_path / "again.db")
    np.testing.assert_allclose(again.isolation[0].s21, LEAK)
    np.testing.assert_allclose(s21_of(again, attenuation_db=40), H / 10)


def test_the_documented_formula_holds_and_a_lost_isolation_is_refused(leaky, tmp_path):
    acquire.export(leaky, tmp_path / "a.npz", data="raw")
    arrays = dict(np.load(tmp_path / "a.npz"))
    leak = arrays.pop("isolation")
    np.testing.assert_allclose((arrays["s21"] - leak) / (arrays["reference"] - leak) * arrays["reference_path"], H)
    acquire.export(leaky, tmp_path / "csv", data="raw", format="csv")
    (tmp_path / "csv/isolation_b0.csv").unlink()
    for path in (save(tmp_path / "b.npz", arrays), tmp_path / "csv"):
        with pytest.raises(acquire.ImportProblem, match="lost its `isolation`"):
            acquire.import_sweeps(path, tmp_path / "again.db")


def test_a_borrowed_reference_brings_it_and_another_must_not_drop_it(leaky, tmp_path):
    acquire.export(leaky, tmp_path / "csv", data="raw", format="csv")
    later = save(tmp_path / "later.csv", table("Hz,re,im", AXIS_HZ, *parts(H[1] * RIG + LEAK)))
    acquire.import_sweeps(later, tmp_path / "b.db", reference=tmp_path / "csv/reference_b0.csv", attenuation_db=20)
    np.testing.assert_allclose(s21_of(tmp_path / "b.db"), H[1:2], rtol=1e-8)
    with pytest.raises(acquire.ImportProblem, match="give --isolation too"):
        acquire.import_sweeps(tmp_path / "csv", tmp_path / "c.db", reference=tmp_path / "thru.npz", attenuation_db=20)
    with pytest.raises(acquire.ImportProblem, match="goes with --reference"):
        acquire.import_sweeps(later, tmp_path / "c.db", isolation=tmp_path / "loads.npz")


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.nc"])
def test_each_signal_path_keeps_its_own_reference(tmp_path, name):
    rigs = {port: (paths([0.5 / port], [3.0 * port], AXIS_HZ), LEAK * port) for port in (1.0, 2.0, 3.0)}
    first, *others = (
        Reference(
            [Sweep(AXIS_HZ, rig + leak)],
            Calibration(),
            "measure",
            isolation=[Sweep(AXIS_HZ, leak)],
            coords={"port": port},
        )
        for port, (rig, leak) in rigs.items()
    )
    with new_log(tmp_path / "r.db", 3) as log:
        writer, manifest = Writer(log), Manifest("measured", 6, (SweepSettings(3e9, 4e9, 41),), coordinates=("port",))
        Pedigree(replace(first, others=others)).write(writer, manifest, 0.0)
        for row, (port, (rig, leak)) in enumerate([*rigs.items()] * 2):
            step = Step("position", row, (row // 3 / 100, 0.0), coords={"port": port})
            writer.visit(step, [Sweep(AXIS_HZ, H[row] * rig + leak)], [1.0 + row], {"flags": []})
    later = acquire.Processing(select="port=2:3")
    acquire.export(tmp_path / "r.db", tmp_path / name, data="raw", processing=later)
    again = acquire.import_sweeps(tmp_path / name, tmp_path / "again.db")
    assert [visit.coords for visit in again.references] == [{"port": 2}, {"port": 3}]
    acquire.export(again, tmp_path / "b.npz", data="raw")
    s21, reference, leak = (np.load(tmp_path / "b.npz")[name] for name in ("s21", "reference", "isolation"))
    np.testing.assert_allclose((s21 - leak) / (reference - leak), H[[1, 2, 4, 5]])
    np.testing.assert_allclose(s21_of(again), H[[1, 2, 4, 5]])
    with pytest.raises(acquire.SounderError, match="each signal path"):
        acquire.export(again, tmp_path / "csv", data="raw", format="csv")
