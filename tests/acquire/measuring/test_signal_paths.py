"""Whole runs with several signal paths, each of which has cables of its own in the simulated bench."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

import acquire
from acquire.errors import CampaignError, RecordingError, RunStopped
from acquire.measuring.rig import Rig
from acquire.measuring.watching import Watcher
from acquire.recording.writer import Writer
from drivers import InstrumentTimeout
from tests.acquire.measuring.labs import Operated, cut_short, interrupt
from tests.acquire.measuring.test_both_ends_rig import BY_HAND, PORTS, RIGS, mimo
from tests.acquire.measuring.test_calibration_sweeps import CLOSED, LEAKY, codes, version_of
from tests.acquire.measuring.test_replay import everything
from tests.helpers import raw_bytes, s21_of, sounder

SMALL = {"grid.x": None, "simulation.room.mirrors.order": 1, "simulation.room.decay": "3 ns"}
NOISY = SMALL | {"simulation.noise": "-120 dBm"}


def references_of(recording):
    return [
        (visit.coords, [sweep.s21.tobytes() for sweep in (*recording.sweeps(visit), *recording.isolation_of(visit))])
        for visit in recording.references
    ]


@pytest.fixture(scope="module")
def switched(tmp_path_factory):
    return acquire.run(mimo(NOISY | LEAKY), tmp_path_factory.mktemp("switched") / "r.db", simulate=True)


@pytest.mark.parametrize(("rig", "paths"), [("switch", 4), ("by hand", 1), ("ports", 4), ("antennas on relays", 6)])
def test_every_row_is_calibrated_to_the_channel_between_its_own_antennas(tmp_path, rig, paths):
    spec = mimo(SMALL | LEAKY | CLOSED | RIGS[rig])
    lab = Operated(spec)
    recording, room = lab.run(tmp_path / "r.db"), acquire.simulated_room(spec)
    assert [task for task in lab.tasks if task not in ("place", "point")] == [
        *("confirm", "isolation", *["reference"] * paths, "antennas", "reference")
    ]
    assert len({message for task, message in lab.asked if task == "reference"}) == paths + 1
    sweeps = acquire.load_sweeps(recording)
    for visit, s21 in zip(recording.positions, np.asarray(sweeps.s21), strict=True):
        at = visit.coords
        own_x = 0.05 * (at["port"] - (3.5 if rig == "ports" else 2)) if "port" in at else 0.0
        other_x = at["other_x_m"] - 0.015 + 0.05 * (at.get("other_port", 1.5) - 1.5)
        pols = at.get("pol", "V") + at.get("other_pol", "V")
        true = room.channel((own_x, 0), sweeps.frequency_hz, other_offset_m=(other_x, 0), pols=pols)
        np.testing.assert_allclose(s21, true, rtol=1e-4)
    assert (recording.status, recording.warnings(), len(recording.references)) == ("complete", [], paths)
    assert recording.reference_drift[-1][1].gain_db == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_several_references_close_the_file_to_earlier_releases_and_one_does_not(tmp_path):
    versions = [
        version_of(acquire.run(mimo(SMALL | changes), tmp_path / f"{name}.db", simulate=True).path)
        for name, changes in (("switch", {}), ("hand", BY_HAND))
    ]
    assert versions == [3, 2]


@pytest.mark.slow
def test_a_run_that_dies_between_two_references_asks_only_for_the_rest(tmp_path, switched):
    with pytest.raises(KeyboardInterrupt):
        Operated(mimo(NOISY | LEAKY), reference=[None, None, interrupt]).run(tmp_path / "r.db")
    again = Operated(mimo(NOISY | LEAKY))
    resumed = again.run(tmp_path / "r.db")
    assert again.tasks == ["confirm", "isolation", "reference", "reference", "antennas"]
    assert "pol H, other_pol V" in again.asked[2][1]
    assert (references_of(resumed), raw_bytes(resumed)) == (references_of(switched), raw_bytes(switched))


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, BY_HAND, PORTS], ids=["switch", "by hand", "ports"])
def test_a_run_that_dies_within_a_matrix_resumes_to_the_same_bits(tmp_path, changes):
    spec = mimo(NOISY | changes)
    cut_short(spec, tmp_path / "r.db", 6)
    resumed = acquire.run(spec, tmp_path / "r.db", simulate=True, resume=True)
    assert raw_bytes(resumed) == raw_bytes(acquire.run(spec, tmp_path / "whole.db", simulate=True))


def test_the_parameters_of_one_trigger_share_its_times_also_in_a_replay(tmp_path):
    changes = {"grid.other_x": None, "instruments.other_stage": None, "repeat": {"count": 2, "interval": "9 s"}}
    recording = acquire.run(mimo(SMALL | PORTS | changes), tmp_path / "r.db", simulate=True)
    spans = [(visit.began, visit.time) for visit in recording.visits]
    assert (spans, spans[0][1] - spans[0][0] > 0.1) == ([spans[0]] * 4 + [spans[4]] * 4, True)
    assert [(visit.began, visit.time) for visit in acquire.replay(recording, tmp_path / "again.db").visits] == spans


@pytest.mark.slow
def test_a_resumed_run_must_switch_as_before(tmp_path):
    cut_short(mimo(SMALL), tmp_path / "r.db", 2)
    for changes, named in (
        ({"instruments.switch.pol": "B", "instruments.switch.other_pol": "A"}, "instruments.switch.pol"),
        (BY_HAND, "instruments.switch"),
        ({"grid.pol": ["H", "V"]}, "grid.pol"),
        ({"instruments.other_stage.origin": ["6 cm", "5 cm"]}, "other_stage.origin"),
    ):
        with pytest.raises(CampaignError, match=named):
            acquire.run(mimo(SMALL | changes), tmp_path / "r.db", simulate=True, resume=True)
    cut_short(mimo(SMALL | BY_HAND), tmp_path / "hand.db", 2)
    with pytest.raises(CampaignError, match="signal paths"):
        acquire.run(mimo(SMALL), tmp_path / "hand.db", simulate=True, resume=True)


@pytest.mark.slow
def test_all_references_travel_together(tmp_path, switched, monkeypatch):
    append = Writer._append

    def dying(writer, *entry):
        if writer._recording and len(writer._recording.references) == 2:
            raise SystemExit
        append(writer, *entry)

    with monkeypatch.context() as patch:
        patch.setattr(Writer, "_append", dying)
        with pytest.raises(SystemExit):
            acquire.replay(switched, tmp_path / "replayed.db")
        with pytest.raises(SystemExit):
            acquire.run(mimo(NOISY | LEAKY), tmp_path / "borrowed.db", simulate=True, reference=switched.path)
    replayed = acquire.replay(switched, tmp_path / "replayed.db", resume=True)
    assert everything(replayed) == everything(switched)
    acquire.export(switched, tmp_path / "raw.npz", data="raw")
    for copy in (
        replayed,
        acquire.run(mimo(NOISY | LEAKY), tmp_path / "borrowed.db", simulate=True, reference=switched.path, resume=True),
        acquire.import_sweeps(tmp_path / "raw.npz", tmp_path / "imported.db"),
    ):
        np.testing.assert_allclose(s21_of(copy), s21_of(switched), rtol=1e-12)
    part = acquire.replay(switched, tmp_path / "part.db", campaign=mimo(NOISY | LEAKY | {"grid.pol": ["H"]}))
    np.testing.assert_array_equal(s21_of(part), s21_of(switched, select="pol=H"))


@pytest.mark.slow
def test_no_path_is_calibrated_with_the_reference_of_another(tmp_path, switched):
    single = acquire.run(mimo(NOISY | BY_HAND), tmp_path / "single.db", simulate=True)
    with pytest.raises(CampaignError, match="no sweep for pol V, other_pol V"):
        acquire.run(mimo(NOISY), tmp_path / "a.db", simulate=True, reference=single.path)
    with pytest.raises(CampaignError, match="no sweep for a rig with a single signal path"):
        acquire.run(mimo(NOISY | BY_HAND), tmp_path / "b.db", simulate=True, reference=switched.path)
    (tmp_path / "damaged.db").write_bytes(switched.path.read_bytes())
    with closing(sqlite3.connect(tmp_path / "damaged.db")) as file, file:
        file.execute("UPDATE entries SET checksum = 0 WHERE id = ?", (switched.references[3].entry.id,))
    saved = acquire.recover(tmp_path / "damaged.db", tmp_path / "saved.db")
    with pytest.raises(RecordingError, match="no reference sweep for pol H, other_pol H"):
        acquire.load_sweeps(saved)
    np.testing.assert_array_equal(s21_of(saved, select="pol=V"), s21_of(switched, select="pol=V"))
    lending = mimo(NOISY | LEAKY | {"calibration.reference": str(switched.path)})
    np.testing.assert_array_equal(s21_of(acquire.replay(saved, tmp_path / "c.db", campaign=lending)), s21_of(switched))
    np.testing.assert_array_equal(
        s21_of(acquire.replay(saved, tmp_path / "d.db"), select="pol=V"), s21_of(saved, select="pol=V")
    )


@pytest.mark.slow
def test_a_reference_that_is_only_leakage_is_named(tmp_path):
    def leak():
        bench = lab.simulation.bench
        weak = (*bench.reference_path, lambda frequency_hz: 1e-3 + 0j * frequency_hz)
        bench.reference_path = weak
        bench._chains.clear()

    lab = Operated(mimo(SMALL), reference=[None, None, None, leak])
    recording = lab.run(tmp_path / "r.db")
    assert codes(recording) == ["uneven-references"]
    assert "pol H, other_pol H" in recording.warnings()[0]


@pytest.mark.slow
def test_a_reference_path_that_was_left_on_the_last_signal_path_stops_the_run(tmp_path):
    lab = Operated(mimo(SMALL))

    def recable(news):
        if getattr(news, "done", None) == 2:  # the third is the path from H to H
            lab.simulation.bench.connect("reference")

    with pytest.raises(RunStopped, match=r"first position of the signal path .* looks just like the reference"):
        lab.run(tmp_path / "r.db", listeners=[recable])
    assert len(acquire.Recording(tmp_path / "r.db").positions) == 2


@pytest.mark.slow
def test_the_live_state_has_each_link_and_maps_the_latest(switched):
    state, power = (
        Watcher(switched.path).state(),
        np.mean(np.abs(s21_of(switched, select=["pol=H", "other_pol=V"])) ** 2),
    )
    levels = {link["name"]: link["gain_db"] for link in state["links"]}
    assert (len(levels), levels["pol H, other_pol V"]) == (4, pytest.approx(10 * np.log10(power), abs=0.1))
    assert (len(state["x"]), state["link"].endswith("other x = 3 cm, other y = 0 cm")) == (1, True)


@pytest.mark.parametrize(("role", "call"), [("switch", "select"), ("other_stage", "move_to")])
def test_a_fault_is_put_down_to_its_own_instrument_and_retried(tmp_path, monkeypatch, role, call):
    connect, failures = Rig.connect_stage, iter([InstrumentTimeout("no answer")])

    def connect_and_break(rig):
        connect(rig)
        instrument = rig.paths.switch if role == "switch" else rig.other_stage
        working = getattr(instrument, call)

        def once(target):
            for failure in failures:
                raise failure
            working(target)

        setattr(instrument, call, once)

    monkeypatch.setattr(Rig, "connect_stage", connect_and_break)
    recording = acquire.run(mimo(SMALL), tmp_path / "r.db", simulate=True)
    assert (recording.last_event("fault").details["instrument"], recording.status) == (role, "complete")


def test_plan_names_the_elements_and_the_references():
    out = sounder("plan", "mimo").out
    assert all(words in out for words in ("other_x from 0 to 3 cm", "pol V, H; other_pol V, H", "4, each with"))
