"""Edits that a resumed run applies, and files whose header is lost."""

import shutil
import signal

import numpy as np
import pytest

import acquire
from acquire import CampaignError, Recording, RecordingError, Region
from acquire.measuring.simulation import simulate
from tests.helpers import campaign, campaign_text, raw_bytes, s21_of, sounder

SMALL = {"band": {"start": "3 GHz", "stop": "5 GHz", "step": "10 MHz"}, "instruments.analyser.driver": "rs-znb"}
EDITS = {"title": "Room 2", "distance": "5 m", "regions": {"left": {"x": ["0 cm", "1 cm"]}}, "notes": "Door open."}


def measured(path, changes=None, **options):
    """On a rig that the run takes for a real one, and whose room the edits do not move."""
    return acquire.run(campaign(SMALL | (changes or {})), path, lab=simulate(campaign(SMALL)).lab, **options)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return measured(tmp_path_factory.mktemp("amending") / "whole.db")


def assert_edited(path, entries_before):
    recording = Recording(path)
    manifest = recording.manifest
    assert (manifest.title, manifest.notes, manifest.distance_m) == ("Room 2", "Door open.", 5.0)
    assert (manifest.regions, "Room 2" in manifest.campaign_text) == ({"left": Region((0.0, 0.01))}, True)
    assert acquire.load_sweeps(path).regions["left"].tolist() == [True, True, False] * 2
    assert recording.entries[: len(entries_before)] == entries_before
    assert [event.message for event in recording.events if event.kind == "edited"] == [
        "Applied the campaign's edits: title, notes, distance, regions. The distance was 4 m."
    ]


def test_a_resumed_run_applies_edits_as_a_new_entry(tmp_path, whole):
    def interrupt(news):
        if getattr(news, "done", 0) == 2:
            signal.raise_signal(signal.SIGINT)

    before = measured(tmp_path / "r.db", listeners=[interrupt]).entries
    np.testing.assert_array_equal(s21_of(measured(tmp_path / "r.db", EDITS, resume=True)), s21_of(whole))
    assert_edited(tmp_path / "r.db", before)


def test_a_finished_recording_takes_edits_without_a_rig_and_only_once(tmp_path, whole):
    path, file = shutil.copy(whole.path, tmp_path / "r.db"), tmp_path / "lab.yaml"
    file.write_text(campaign_text(SMALL | EDITS))
    news = []
    measured(path, EDITS, resume=True, listeners=[news.append])
    assert [event.kind for event in news] == ["notice"]
    assert_edited(path, whole.entries)
    content = path.read_bytes()
    measured(path, EDITS, resume=True, reference="other.db", listeners=[news.append])
    assert "`other.db` is not used" in news[-1].message
    assert path.read_bytes() == content
    rows = sounder("pathloss", whole.path, path, whole.path).out.splitlines()
    assert [row.split()[1] for row in rows if row.startswith(("whole.db", "r.db"))] == ["4", "5", "4"]


def test_the_distance_of_a_simulated_room_shapes_its_sweeps_and_cannot_be_edited(tmp_path):
    acquire.run(campaign(SMALL, columns=1, rows=1), tmp_path / "r.db", simulate=True)
    with pytest.raises(CampaignError, match=r"distance was 4\.0 and is now 5\.0"):
        acquire.run(campaign(SMALL | EDITS, columns=1, rows=1), tmp_path / "r.db", simulate=True, resume=True)


@pytest.mark.parametrize(
    "lost", [range(16), range(100), range(16, 100), range(68, 72), range(512), range(4096)], ids=str
)
@pytest.mark.parametrize("filler", [b"\0", b"\xff"])
def test_a_file_without_its_header_is_recovered_whole(tmp_path, whole, lost, filler):
    content = whole.path.read_bytes()
    (tmp_path / "r.db").write_bytes(content[: lost.start] + filler * len(lost) + content[lost.stop :])
    with pytest.raises(RecordingError, match=r"header is damaged.*sounder recover"):
        Recording(tmp_path / "r.db")
    recovered = acquire.recover(tmp_path / "r.db", tmp_path / "saved.db")
    assert (raw_bytes(recovered), recovered.status, recovered.warnings()) == (raw_bytes(whole), "complete", [])


def test_recover_guesses_neither_at_other_files_nor_at_newer_formats(tmp_path, whole):
    content = whole.path.read_bytes()
    for other, message in [(bytes(len(content)), "not a recording;"), (content[:63] + b"\4" + content[64:], "newer")]:
        (tmp_path / "r.db").write_bytes(other)
        with pytest.raises(RecordingError, match=message):
            acquire.recover(tmp_path / "r.db", tmp_path / "saved.db")


def test_a_lost_reference_is_warned_of_until_another_takes_its_place(tmp_path, whole):
    values = whole.sweeps(whole.reference)[0].s21.tobytes()[-64:]
    (tmp_path / "r.db").write_bytes(whole.path.read_bytes().replace(values, bytes(64)))
    recovered = acquire.recover(tmp_path / "r.db", tmp_path / "saved.db")
    assert "uncalibrated" in acquire.replay(recovered, tmp_path / "again.db").warnings()[0]
    lending = campaign(SMALL | {"calibration.reference": str(whole.path)})
    mended = acquire.replay(recovered, tmp_path / "mended.db", campaign=lending)
    np.testing.assert_array_equal(s21_of(mended), s21_of(whole))
    assert mended.warnings() == []
