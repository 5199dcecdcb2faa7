"""A sweep's calibration and caveats go whole through run, reuse, replay, export and import, or it is refused."""

import json
import random
import shutil
import sqlite3
import zlib
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import skrf

import acquire
import analysis
from acquire import CampaignError, ImportProblem, NominalCable, Processing, Recording, SounderError
from acquire.recording.caveats import OVERLOADED_REFERENCE
from acquire.recording.writer import appending
from tests.helpers import campaign_text, s21_of

# Two sub-bands, a removed cable of 5 m and 40 dB, as in the demo. With 20 dB the reference overloads the receiver.
LAB = {
    "band": {"start": "3 GHz", "stop": "5 GHz", "step": "10 MHz"},
    "instruments.analyser.driver": "rs-znb",
    "instruments.analyser.max_points": 101,
    "distance": "9 m",
    "simulation.room.size": ["8 m", "14 m", "3 m"],
    "simulation.room.decay": "3 ns",
    "simulation.noise": "off",
}
OVERLOADING = {"calibration.attenuators": ["20 dB"]}
UNLISTED = {"calibration.attenuators": None, "calibration.cable": None}
FORMATS = ["npz", "mat", "nc", "touchstone", "csv"]


def lab(changes=None):
    return acquire.parse_campaign(campaign_text(LAB | (changes or {}), columns=2, rows=2))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pedigree")


@pytest.fixture(scope="module")
def good(folder):
    return acquire.run(lab(), folder / "good.db", simulate=True)


@pytest.fixture(scope="module")
def overloaded(folder):
    return acquire.run(lab(OVERLOADING), folder / "overloaded.db", simulate=True)


@pytest.fixture(scope="module")
def truth(good):
    sweeps, room = acquire.load_sweeps(good), acquire.simulated_room(lab())
    assert good.warnings() == []
    return np.array([room.channel(tuple(at), sweeps.frequency_hz) for at in sweeps.position_m])


def assert_true(recording, truth, **processing):
    np.testing.assert_allclose(s21_of(recording, **processing), truth, rtol=1e-8)


def exported(recording, out, data="calibrated", format="npz", first_release=False, **processing):
    """The first release wrote fewer keys into `about`, and no sidecar."""
    path = out.with_suffix(f".{format}") if format in FORMATS[:3] else out
    acquire.export(recording, path, data=data, format=format, processing=Processing(**processing))
    if first_release and path.is_dir():
        (path / "about.json").unlink()
    elif first_release:
        arrays = dict(np.load(path))
        about = json.loads(arrays.pop("about").item())
        old = {key: about[key] for key in ("data", "window", "software", "source", "warnings")}
        np.savez(path, about=json.dumps(old), **arrays)
    return path


def write_s2p(path, frequency_hz, s21):
    skrf.Network(f=frequency_hz, f_unit="Hz", s=s21[:, None, None] * np.array([[0, 1], [1, 0]])).write_touchstone(path)
    return path


@pytest.mark.parametrize("first_release", [False, True])
@pytest.mark.parametrize("format", ["npz", "csv"])
def test_a_raw_export_is_not_imported_with_other_sweeps(tmp_path, good, overloaded, format, first_release):
    raw = exported(good, tmp_path / "raw", "raw", format, first_release)
    np.savez(tmp_path / "foreign.npz", f=good.axes[0], data=good.sweeps(good.positions[0])[0].s21)
    calibrated, other = exported(good, tmp_path / "c"), exported(overloaded, tmp_path / "o", "raw")
    own = raw if format == "npz" else raw / "p00000_b0.csv"
    for second in (calibrated, tmp_path / "foreign.npz", other):
        for paths in ([own, second], [second, own]):
            with pytest.raises(ImportProblem, match="own reference sweep"):
                acquire.import_sweeps(paths, tmp_path / "r.db")
    assert not (tmp_path / "r.db").exists()


def test_raw_exports_that_share_a_reference_are_imported_together(tmp_path, overloaded, truth):
    halves = [exported(overloaded, tmp_path / f"h{n}", "raw", exclude=left) for n, left in enumerate(["2-3", "0-1"])]
    recording = acquire.import_sweeps(halves, tmp_path / "r.db")
    assert_true(recording, truth)
    assert recording.warnings()[:2] == [OVERLOADED_REFERENCE, "h0.npz: 2 positions are excluded on request: 2-3."]


@pytest.mark.parametrize("first_release", [False, True])
@pytest.mark.parametrize("format", ["npz", "touchstone"])
def test_calibrated_sweeps_are_never_calibrated_again(tmp_path, good, format, first_release):
    path = exported(good, tmp_path / "c", format=format, first_release=first_release)
    thru = write_s2p(tmp_path / "thru.s2p", np.linspace(3e9, 5e9, 201), np.full(201, 0.03 + 0j))
    with pytest.raises(SounderError, match="calibrate them twice"):
        acquire.import_sweeps(path, tmp_path / "r.db", reference=thru, attenuation_db=40)
    again = acquire.import_sweeps(path, tmp_path / "r.db")
    with pytest.raises(SounderError, match="calibrate them twice"):
        acquire.replay(again, tmp_path / "twice.db", campaign=lab({"calibration.reference": str(good.path)}))
    with pytest.raises(SounderError, match="calibrate them twice"):
        acquire.import_sweeps(
            exported(again, tmp_path / "r", "raw"), tmp_path / "t.db", reference=thru, attenuation_db=0
        )


def test_uncalibrated_sweeps_take_a_reference_later_and_do_not_mix(tmp_path, good, truth):
    bare = acquire.run(lab(UNLISTED | {"calibration.reference": "none"}), tmp_path / "bare.db", simulate=True)
    path = exported(bare, tmp_path / "bare")
    with pytest.raises(ImportProblem, match=r"c\.npz are calibrated and those in .*bare\.npz are not"):
        acquire.import_sweeps([path, exported(good, tmp_path / "c")], tmp_path / "r.db")
    lending = lab(UNLISTED | {"calibration.reference": str(good.path)})
    assert_true(acquire.replay(bare, tmp_path / "a.db", campaign=lending), truth)
    assert_true(
        acquire.replay(acquire.import_sweeps(path, tmp_path / "r.db"), tmp_path / "b.db", campaign=lending), truth
    )


def test_another_reference_for_a_raw_export_must_settle_the_cable(tmp_path, overloaded, truth):
    raw = exported(overloaded, tmp_path / "raw", "raw", "touchstone")
    options = {"reference": sorted(raw.glob("reference_b*")), "attenuation_db": 20}
    with pytest.raises(ImportProblem, match="--cable-length"):
        acquire.import_sweeps(raw, tmp_path / "r.db", **options)
    recording = acquire.import_sweeps(raw, tmp_path / "r.db", cable=NominalCable(5, 0.69, 0.25), **options)
    assert_true(recording, truth)
    assert recording.warnings() == [OVERLOADED_REFERENCE]
    with pytest.raises(ImportProblem, match="not its reference sweep"):
        acquire.import_sweeps(
            raw / "p00001_b0.s2p", tmp_path / "x.db", reference=raw / "p00000_b0.s2p", attenuation_db=20
        )


def test_a_replay_uses_the_reference_that_its_campaign_names(tmp_path, good, overloaded, truth):
    def replayed(name, changes):
        return acquire.replay(overloaded, tmp_path / f"{name}.db", campaign=lab(changes))

    named = {"calibration.reference": str(good.path)}
    for name, changes in [("listed", named), ("unlisted", named | UNLISTED)]:
        assert_true(mended := replayed(name, changes), truth)
        assert (mended.warnings(), mended.info()["provenance"]["reference"]) == ([], "good.db")
    for changes, message in [
        ({"calibration.reference": "absent.db"}, "absent.db.*no such file"),
        (named | OVERLOADING, "the calibration was 40 dB"),
    ]:
        with pytest.raises(SounderError, match=message):
            replayed("refused", changes)
    assert not (tmp_path / "refused.db").exists()
    silent = replayed("silent", {"calibration": None})
    assert_true(silent, truth)
    assert silent.warnings() == [OVERLOADED_REFERENCE]
    bare = replayed("bare", UNLISTED | {"calibration.reference": "none"})
    np.testing.assert_array_equal(s21_of(bare)[0, :100], overloaded.sweeps(overloaded.positions[0])[0].s21[:100])
    assert "uncalibrated" in bare.warnings()[0]


def test_a_replay_corrects_the_parts_of_a_borrowed_reference(tmp_path, good, truth):
    named = {"calibration.reference": str(good.path)}
    borrower = acquire.run(lab(named), tmp_path / "a.db", simulate=True)
    mended = acquire.replay(borrower, tmp_path / "b.db", campaign=lab(named | {"calibration.attenuators": "60 dB"}))
    assert_true(mended, truth / 10)


def test_a_reused_reference_brings_its_parts_and_its_warning(tmp_path, overloaded, truth):
    news = []
    reused = acquire.run(
        lab(UNLISTED), tmp_path / "r.db", simulate=True, reference=overloaded.path, listeners=[news.append]
    )
    assert_true(reused, truth)
    assert reused.warnings() == [OVERLOADED_REFERENCE]
    told = [getattr(item, "message", "a position") for item in news]
    assert told.index(OVERLOADED_REFERENCE) < told.index("a position")
    imported = acquire.import_sweeps(exported(overloaded, tmp_path / "raw", "raw"), tmp_path / "i.db")
    for changes, message in [({}, "the calibration was 20 dB"), (OVERLOADING | {"sweep.power": "0 dBm"}, "power")]:
        with pytest.raises(CampaignError, match=message):
            acquire.run(lab(changes), tmp_path / "x.db", simulate=True, reference=imported.path)


def test_a_reference_taken_with_the_analysers_own_correction_suits_no_other(tmp_path, good, overloaded):
    lender = Recording(shutil.copy(good.path, tmp_path / "lender.db"))
    with appending(lender) as writer:
        writer.manifest(replace(lender.manifest, instruments={"analyser": {"name": "ZNB", "correction": "on"}}))
    imported = acquire.import_sweeps(exported(lender, tmp_path / "raw", "raw"), tmp_path / "imported.db")
    for path in (lender.path, imported.path):
        borrowing = lab({"calibration.reference": str(path)})
        with pytest.raises(CampaignError, match="own correction was on and is now off"):
            acquire.run(borrowing, tmp_path / "r.db", simulate=True)
        with pytest.raises(CampaignError, match="own correction was on and is now off"):
            acquire.replay(overloaded, tmp_path / "r.db", campaign=borrowing)


def test_a_reference_that_the_first_release_reused_is_judged_again(tmp_path, overloaded):
    path = shutil.copy(overloaded.path, tmp_path / "r.db")
    meta = json.dumps({"time": 0, "kind": "notice", "message": "", "details": {}})
    with closing(sqlite3.connect(path)) as file, file:
        statement = "UPDATE entries SET meta = ?, checksum = ? WHERE meta LIKE '%lasting%'"
        assert file.execute(statement, (meta, zlib.crc32(f"event{meta}".encode()))).rowcount == 1
    assert Recording(path).warnings() == [OVERLOADED_REFERENCE]


@pytest.mark.parametrize(
    ("format", "first_release"), [*((format, False) for format in FORMATS), ("npz", True), ("touchstone", True)]
)
def test_the_attenuation_of_a_raw_export_is_replaced_without_its_cable(tmp_path, good, truth, format, first_release):
    again = acquire.import_sweeps(exported(good, tmp_path / "raw", "raw", format, first_release), tmp_path / "r.db")
    assert_true(again, truth, attenuation_db=40)
    assert_true(again, truth / 10, attenuation_db=60)
    arrivals = analysis.metrics(acquire.load_sweeps(again, Processing(attenuation_db=40))).positions
    assert arrivals["first_arrival_ns"] == pytest.approx([9 / 0.2998] * 4, abs=0.2)


def test_a_path_of_measured_parts_in_one_piece_is_kept_but_never_guessed_apart(tmp_path, good, truth):
    arrays = dict(np.load(exported(good, tmp_path / "raw", "raw")))
    arrays["reference_path"] *= 1 + 0.01 * np.sin(arrays["frequency_hz"] / 1e8)  # corrected since, so `about` is stale
    scipy.io.savemat(tmp_path / "edited.mat", arrays, do_compression=True)
    again = acquire.import_sweeps(tmp_path / "edited.mat", tmp_path / "r.db")
    assert_true(again, truth * (1 + 0.01 * np.sin(np.linspace(30, 50, 201))))
    with pytest.raises(SounderError, match="does not tell the attenuators from the cable"):
        s21_of(again, attenuation_db=40)


def test_a_raw_folder_is_calibrated_through_a_wildcard_and_says_when_it_cannot_be(tmp_path, truth):
    whole = acquire.run(lab({"instruments.analyser.max_points": None}), tmp_path / "whole.db", simulate=True)
    raw = exported(whole, tmp_path / "raw", "raw", "touchstone")
    again = acquire.import_sweeps(sorted(raw.glob("*.s2p")), tmp_path / "a.db")
    assert_true(again, truth)
    assert "not taken as positions: reference_b0.s2p, reference_path_b0.s2p" in again.warnings()[0]
    calibrated = exported(whole, tmp_path / "calibrated", format="touchstone")
    (raw / "reference_b0.s2p").rename(calibrated / "reference_b0.s2p")
    (stray,) = acquire.import_sweeps(sorted(calibrated.glob("*.s2p")), tmp_path / "stray.db").warnings()
    assert "calibrated/reference_b0.s2p (imported as position 4)" in stray
    assert "uncalibrated" in acquire.import_sweeps(raw, tmp_path / "b.db").warnings()[0]
    for length in (-20, 0):
        (raw / "about.json").write_text((raw / "about.json").read_text()[:length])
        with pytest.raises(ImportProblem, match=r"about\.json is damaged"):
            acquire.import_sweeps(raw, tmp_path / "c.db")


def test_an_import_keeps_what_the_export_says_of_itself_unless_told_otherwise(tmp_path, demo):
    path = exported(demo, tmp_path / "c", band_hz=(3e9, 3.1e9))
    manifest = acquire.import_sweeps(path, tmp_path / "a.db").manifest
    for name in ("title", "distance_m", "regions", "simulated"):
        assert getattr(manifest, name) == getattr(demo.manifest, name) != None  # noqa: E711
    manifest = acquire.import_sweeps(path, tmp_path / "b.db", title="Mine", distance_m=2.5).manifest
    assert (manifest.title, manifest.distance_m) == ("Mine", 2.5)


def test_a_gate_is_still_known_after_an_import(tmp_path, good):
    again = acquire.import_sweeps(exported(good, tmp_path / "c", delays_s=(25e-9, 60e-9)), tmp_path / "r.db")
    assert any("gated to 25 to 60 ns before their export" in warning for warning in again.warnings())


STRICT = {"quality.min_dynamic_range": "250 dB"}


@pytest.fixture(scope="module")
def troubled(folder):
    changes = OVERLOADING | STRICT | {"simulation.drift.gain_per_hour": "10 dB", "instruments.stage.settle": "2 min"}
    recording = acquire.run(lab(changes), folder / "troubled.db", simulate=True)
    assert ["noise" in (found := recording.warnings())[0], "drifted" in found[1]] == [True, True]
    assert found[2:] == [OVERLOADED_REFERENCE]
    return recording


@pytest.fixture(scope="module")
def reused(folder, troubled, truth):
    """What a steady rig measures with that reference, which had itself drifted by 0.004 dB."""
    s21 = s21_of(acquire.run(lab(UNLISTED), folder / "reused.db", simulate=True, reference=troubled.path))
    np.testing.assert_allclose(s21, truth, rtol=1e-3)
    return s21


class Chain:
    """Commands that each work on the result of the one before, and what must hold of that result."""

    def __init__(self, seed, folder, start, reused):
        self.chance, self.folder, self.recording, self.reused = random.Random(seed), folder, start, reused
        self.s21, self.caveats, self.steps = s21_of(start), set(start.warnings()), []

    @property
    def out(self):
        return self.folder / f"{len(self.steps)}.db"

    def replay(self):
        return acquire.replay(self.recording, self.out)

    def replay_under_a_campaign(self):
        own = {"calibration.reference": str(self.recording.path)}
        changes = self.chance.choice([{"calibration": None}, OVERLOADING, own | OVERLOADING, own | UNLISTED])
        return acquire.replay(self.recording, self.out, campaign=lab(STRICT | changes))

    def reuse(self):
        changes = self.chance.choice([UNLISTED, OVERLOADING, {}])
        result = acquire.run(lab(STRICT | changes), self.out, simulate=True, reference=self.recording.path)
        self.s21, self.caveats = self.reused, {OVERLOADED_REFERENCE}
        return result

    def export_and_import(self):
        data, format = self.chance.choice(["raw", "raw", "calibrated", "impulse"]), self.chance.choice(FORMATS)
        attenuation_db, first_release = self.chance.choice([None, None, 20, 26]), self.chance.random() < 0.5
        first_release &= format == "npz"  # its folders held no warnings
        out = self.out.with_suffix("")
        path = exported(self.recording, out, data, format, first_release, attenuation_db=attenuation_db)
        result = acquire.import_sweeps(path, self.out)
        self.s21 = self.s21 * 10 ** (-((attenuation_db or 20) - 20) / 20)
        return result


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_any_chain_of_commands_keeps_the_level_and_every_caveat_or_refuses(tmp_path, troubled, reused, seed):
    chain = Chain(seed, tmp_path, troubled, reused)
    commands = [chain.replay, chain.replay_under_a_campaign, chain.reuse, *[chain.export_and_import] * 3]
    while len(chain.steps) - chain.steps.count("refused") < 5:
        command = chain.chance.choice(commands)
        try:
            chain.recording = command()
        except SounderError:
            assert command != chain.replay
            assert not chain.out.exists()
            chain.steps.append("refused")
            continue
        chain.steps.append(command.__name__)
        sweeps = acquire.load_sweeps(chain.recording)
        np.testing.assert_allclose(sweeps.s21, chain.s21, rtol=1e-8, err_msg=str(chain.steps))
        assert set(sweeps.warnings) >= chain.caveats, chain.steps
        assert sweeps.source["simulated"]
        chain.caveats = set(sweeps.warnings)
        if chain.recording.reference:
            assert_true(chain.recording, chain.s21, attenuation_db=20)
