"""A replay that is cut short, and resumed."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import acquire
from acquire.recording.writer import Writer
from tests.acquire.measuring.labs import after, cut_short, interrupt, sites
from tests.helpers import SOUNDER, campaign, positions_in, raw_bytes, sounder, wait_for

SMALL = {"band": {"start": "3 GHz", "stop": "4 GHz", "step": "2 MHz"}, "simulation.room.decay": "off"}
OLD = Path(__file__).parents[1] / "format_1" / "recording.db"


def everything(recording):
    visits = [(visit.entry.kind, visit.times, visit.coords, visit.quality) for visit in recording.visits]
    return raw_bytes(recording), visits, recording.warnings(), recording.status, recording.sites


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """It has drift checks, and an overloaded reference, whose warning must travel."""
    changes = SMALL | {"quality": {"check_interval": "30 s", "overload": "-60 dBm"}}
    return acquire.run(campaign(changes), tmp_path_factory.mktemp("source") / "source.db", simulate=True)


def cut_replay(source, path, positions, **options):
    with pytest.raises(KeyboardInterrupt):
        acquire.replay(source, path, listeners=[after(positions, interrupt)], **options)


def test_a_replay_that_dies_before_any_one_entry_resumes_to_the_same_recording(tmp_path, source, monkeypatch):
    whole = acquire.replay(source, tmp_path / "whole.db")
    append = Writer._append
    for entries in range(2, len(whole.entries)):

        def dying(writer, *entry, entries=entries):
            if writer._recording and len(writer._recording.entries) >= entries:
                raise SystemExit
            append(writer, *entry)

        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            patch.setattr(Writer, "_append", dying)
            acquire.replay(source, tmp_path / f"{entries}.db")
        resumed = acquire.replay(source, tmp_path / f"{entries}.db", resume=True)
        assert everything(resumed) == everything(whole)
        assert resumed.events[-1].message == whole.events[-1].message


def test_resume_starts_a_replay_and_leaves_a_finished_one_alone(tmp_path, source):
    path = tmp_path / "r.db"
    assert sounder("replay", source.path, "--out", path, "--resume").status == 0
    before = path.read_bytes()
    assert sounder("replay", source.path, "--out", path, "--resume").status == 0
    assert "--resume" in sounder("replay", source.path, "--out", path).err
    assert path.read_bytes() == before


def test_only_the_same_replay_is_resumed(tmp_path, source):
    path, measured = tmp_path / "r.db", shutil.copy(source.path, tmp_path / "measured.db")
    part = campaign(SMALL | {"title": "A part"}, columns=2)
    cut_replay(source, path, 2, campaign=part)
    before = path.read_bytes()
    with pytest.raises(acquire.SounderError, match=r"is a replay of source\.db, and not of this recording\.db"):
        acquire.replay(OLD, path, resume=True)
    with pytest.raises(acquire.SounderError, match="another --campaign"):
        acquire.replay(source, path, resume=True)
    with pytest.raises(acquire.SounderError, match="is no replay"):
        acquire.replay(source, measured, resume=True)
    with pytest.raises(acquire.CampaignError, match="sounder replay"):
        acquire.run(part, path, simulate=True, resume=True)
    assert (path.read_bytes(), measured.read_bytes()) == (before, source.path.read_bytes())
    resumed = acquire.replay(source, path, campaign=part, resume=True)
    assert everything(resumed) == everything(acquire.replay(source, tmp_path / "whole.db", campaign=part))


@pytest.mark.slow
def test_a_replay_follows_a_recording_that_has_grown_since(tmp_path):
    spec, grown, path = sites(), tmp_path / "grown.db", tmp_path / "r.db"
    assert acquire.replay(cut_short(spec, grown, 4), path).status == "incomplete"
    finished = acquire.run(spec, grown, simulate=True, resume=True)
    assert everything(acquire.replay(grown, path, resume=True)) == everything(finished)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_replay_resumes(tmp_path, demo):
    path = tmp_path / "r.db"
    for positions in (5, 30):
        command = [*SOUNDER, "replay", demo.path, "--out", path, "--speed", "2000", "--resume"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            wait_for(lambda positions=positions: positions_in(path) >= positions)
            process.kill()
    assert acquire.Recording(path).status == "incomplete"
    assert sounder("replay", demo.path, "--out", path, "--resume").status == 0
    assert everything(acquire.Recording(path)) == everything(demo)
