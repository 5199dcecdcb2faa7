"""Kills, full disks, damage, second writers, resuming and replaying."""

import random
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import acquire
import analysis
from acquire import CampaignError, Recording, RecordingError, RunStopped
from acquire.measuring.simulation import simulate
from acquire.recording.lock import writer_lock
from acquire.recording.manifest import Manifest
from acquire.recording.writer import Step, appending, create
from drivers import Sweep, SweepSettings
from tests.helpers import SOUNDER, campaign, positions_in, raw_bytes, s21_of, wait_for

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def stopped_after(count, spec, path, **options):
    def interrupt(news):
        if getattr(news, "done", 0) == count:
            signal.raise_signal(signal.SIGINT)

    return acquire.run(spec, path, simulate=True, listeners=[interrupt], **options)


def start_demo(path, **options):
    command = [*SOUNDER, "run", "demo", "--simulate", "--resume", "--out", path]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options)


def edit(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


@pytest.fixture
def small(tmp_path):
    return acquire.run(campaign(), tmp_path / "small.db", simulate=True)


@pytest.mark.slow
@posix
def test_after_kills_a_lone_copy_resumes_to_the_unbroken_result(tmp_path, demo):
    chance, path, expected = random.Random(0), tmp_path / "0.db", raw_bytes(demo)
    for kill in range(1, 5):
        with start_demo(path) as process:
            wait_for(lambda path=path, kill=kill: positions_in(path) >= 25 * kill)
            committed = positions_in(path)
            time.sleep(chance.uniform(0, 0.01))
            process.kill()
        path = Path(shutil.copy(path, tmp_path / f"{kill}.db"))
        held = raw_bytes(Recording(path))
        assert len(held) > committed
        assert all(position in expected for position in held)
    assert raw_bytes(acquire.run("demo", path, simulate=True, resume=True)) == expected


@pytest.mark.slow
def test_a_write_cut_after_any_page_loses_nothing_committed(tmp_path):
    """SQLite writes a transaction's pages in order. This runs past the point where the table's root splits."""
    path, torn = tmp_path / "r.db", tmp_path / "torn.db"
    recording = create(path, Manifest("measured", 10**4, (SweepSettings(1e9, 2e9, 440),)))
    axis, rng, salvaged, root_splits = np.linspace(1e9, 2e9, 440), np.random.default_rng(0), 0, 0
    with appending(recording) as writer:
        for index in range(540):
            watched = index in (1, 2, 3) or index > 470
            before = path.read_bytes() if watched else b""
            sweep = Sweep(axis, rng.standard_normal(880).view(complex))
            writer.visit(Step("position", index, (0.0, 0.0)), [sweep], [0.0], {"flags": []})
            after = path.read_bytes() if watched else b""
            root_split = watched and after[4099:4101] < before[4099:4101]
            root_splits += root_split
            if index in (1, 2, 3) or root_split:
                changed = [at for at in range(0, len(after), 4096) if after[at : at + 4096] != before[at : at + 4096]]
                for at in changed[1:]:
                    torn.write_bytes(after[:at] + before[at:])
                    copy = Recording(torn)
                    copy.verify()
                    assert len(copy.positions) >= index
                    salvaged += copy.log.salvaged is not None
    assert root_splits == 1
    assert salvaged > 6


def test_a_copy_that_ends_in_a_cut_write_resumes(tmp_path, small):
    states, path = [], tmp_path / "r.db"
    acquire.run(campaign(), path, simulate=True, listeners=[lambda news: states.append(path.read_bytes())])
    before, after = states[3:5]
    path.write_bytes(after[: len(before)])
    assert "cut short" in Recording(path).warnings()[1]
    assert raw_bytes(acquire.run(campaign(), path, simulate=True, resume=True)) == raw_bytes(small)
    edit(path, "PRAGMA integrity_check")


@posix
@pytest.mark.parametrize(
    "number", ["SIGTERM", *(pytest.param(n, marks=pytest.mark.slow) for n in ("SIGINT", "SIGHUP"))]
)
def test_a_signal_ends_the_command_resumably(tmp_path, number):
    with start_demo(tmp_path / "r.db", preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)) as process:
        wait_for(lambda: positions_in(tmp_path / "r.db") > 0)
        process.send_signal(getattr(signal, number))
        assert "--resume" in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert Recording(tmp_path / "r.db").events[-1].kind == "stopped"


@pytest.mark.slow
@pytest.mark.parametrize(("presses", "positions"), [(1, 2), (2, 1)])
def test_the_first_ctrl_c_finishes_the_position_and_the_second_stops_at_once(tmp_path, presses, positions):
    simulation = simulate(campaign())
    move = simulation.carriage.move

    def interrupted(*arguments):
        move(*arguments)
        for _ in range(presses * (simulation.carriage.moves == 3)):
            signal.raise_signal(signal.SIGINT)

    simulation.carriage.move = interrupted
    try:
        acquire.run(campaign(), tmp_path / "r.db", simulate=True, lab=simulation.lab)
    except KeyboardInterrupt:
        assert presses == 2
    assert len(Recording(tmp_path / "r.db").positions) == positions
    assert not simulation.emulators["analyser"].rf_on
    assert not simulation.carriage.moving


@pytest.mark.slow
@posix
def test_a_full_disk_stops_the_run_and_loses_nothing(tmp_path, demo):
    import resource

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    with start_demo(tmp_path / "r.db", preexec_fn=small_disk) as process:
        message = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in message) == (1, False)
    assert f"{positions_in(tmp_path / 'r.db')} positions are saved" in message
    assert raw_bytes(acquire.run("demo", tmp_path / "r.db", simulate=True, resume=True)) == raw_bytes(demo)


@pytest.mark.slow
def test_readers_work_beside_a_writer_and_a_second_writer_is_refused(tmp_path, demo):
    path = tmp_path / "r.db"
    with subprocess.Popen([*SOUNDER, "replay", demo.path, "--out", path, "--speed", "300"]) as process:
        wait_for(lambda: positions_in(path) >= 20)
        early = Recording(path)
        assert (early.info()["status"], early.info()["being_written"]) == ("incomplete", True)
        assert "unfinished" in [found.code for found in analysis.metrics(acquire.load_sweeps(path)).warnings]
        assert acquire.fit(path).parameters["decay_ns"] == pytest.approx(10, rel=0.15)
        with pytest.raises(RecordingError, match="another program is writing"):
            acquire.run("demo", path, simulate=True, resume=True)
        wait_for(lambda: positions_in(path) > len(early.positions))
        process.terminate()


def test_a_refused_writer_leaves_the_file_untouched(tmp_path):
    path = stopped_after(2, campaign(), tmp_path / "r.db").path
    before = path.read_bytes()
    with writer_lock(path), pytest.raises(RecordingError, match="another program"):
        acquire.run(campaign(), path, simulate=True, resume=True)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_resume_names_the_settings_that_differ_and_allows_the_rest(tmp_path):
    path = stopped_after(2, campaign(), tmp_path / "r.db", seed=5).path
    other = campaign({"sweep.power": "-3 dBm", "instruments.stage.origin": ["6 cm", "5 cm"]})
    with pytest.raises(CampaignError, match=r"sweep.power was -5.0 and is now -3.0.*stage.origin.*--seed was 5"):
        acquire.run(other, path, simulate=True, resume=True, seed=6)
    harmless = campaign({"title": "Other", "instruments.stage.port": "COM4", "band.stop": "8000 MHz"})
    resumed = acquire.run(harmless, path, simulate=True, resume=True)
    assert raw_bytes(resumed) == raw_bytes(acquire.run(campaign(), tmp_path / "whole.db", simulate=True, seed=5))


@pytest.mark.slow
@pytest.mark.parametrize("mishap", ["amplifier off", "antenna knocked"])
def test_resume_notices_a_rig_that_measures_differently(tmp_path, mishap):
    path, simulation = stopped_after(2, campaign(), tmp_path / "r.db").path, simulate(campaign())
    if mishap == "amplifier off":
        simulation.bench.always_in_path = ()
    else:
        position = simulation.bench.antenna_position
        simulation.bench.antenna_position = lambda: (position()[0] + 0.01, position()[1])
    with pytest.raises(RunStopped, match="no longer measures the same"):
        acquire.run(campaign(), path, simulate=True, resume=True, lab=simulation.lab)
    assert len(Recording(path).visits) == 2
    accepted = acquire.run(campaign(), path, simulate=True, resume=True, lab=simulation.lab, accept_changed_rig=True)
    assert any("changed rig" in warning for warning in accepted.warnings())


@pytest.mark.slow
def test_rows_measured_in_grid_order_do_not_count_as_a_spread_sample(tmp_path):
    stopped_after(60, "demo", tmp_path / "r.db")
    resumed = acquire.run("demo", tmp_path / "r.db", simulate=True, resume=True, until_precise=0.05)
    assert len({visit.position_m[1] for visit in resumed.positions}) == 8
    assert len(resumed.positions) < 120


@pytest.mark.slow
def test_an_interrupted_run_keeps_its_precision_target(tmp_path):
    stopped_after(20, "demo", tmp_path / "r.db", until_precise=0.05)
    resumed = acquire.run("demo", tmp_path / "r.db", simulate=True, resume=True)
    assert raw_bytes(resumed) == raw_bytes(
        acquire.run("demo", tmp_path / "whole.db", simulate=True, until_precise=0.05)
    )
    assert len(resumed.positions) < 100


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("UPDATE entries SET data = zeroblob(length(data)) WHERE id = 10", "position 2 does not match its checksum"),
        ("UPDATE entries SET meta = replace(meta, '0.01', '0.02') WHERE kind = 'position'", "checksum"),
        ("DELETE FROM entries WHERE id = 9", "entry 9 is missing"),
        ("PRAGMA user_version = 4", "newer uwb-sounder"),
        ("PRAGMA application_id = 0", "not a recording"),
    ],
)
def test_a_changed_file_gets_a_clear_message(small, statement, message):
    edit(small.path, statement)
    with pytest.raises(RecordingError, match=message):
        s21_of(small.path)


@pytest.mark.parametrize("size", [0, 50, 4096, 30_000, 81_920, -4096, -100])
def test_a_cut_file_gets_a_clear_message(small, size):
    small.path.write_bytes(small.path.read_bytes()[:size])
    with pytest.raises(RecordingError, match=r"cut short|not a recording"):
        Recording(small.path)


def test_a_flipped_bit_is_noticed_or_harmless(tmp_path, small):
    content, expected = small.path.read_bytes(), raw_bytes(small)

    @given(
        st.one_of(
            st.integers(0, len(content) - 1),
            st.sampled_from(range(0, len(content), 4096)).flatmap(lambda at: st.integers(at, at + 20)),
        ),
        st.integers(0, 7),
    )
    def flip(at, bit):
        (tmp_path / "flipped.db").write_bytes(content[:at] + bytes([content[at] ^ 1 << bit]) + content[at + 1 :])
        try:
            assert raw_bytes(Recording(tmp_path / "flipped.db")) == expected
        except RecordingError as error:
            assert "flipped.db" in str(error)

    flip()


@pytest.mark.slow
def test_what_is_whole_in_a_cut_file_is_recovered_and_resumed(tmp_path, small):
    (tmp_path / "cut.db").write_bytes(small.path.read_bytes()[:90_000])
    recovered = acquire.recover(tmp_path / "cut.db", tmp_path / "saved.db")
    assert 0 < len(recovered.positions) < 6
    assert raw_bytes(acquire.run(campaign(), recovered.path, simulate=True, resume=True)) == raw_bytes(small)


@pytest.mark.slow
def test_a_replay_is_bit_identical_and_gives_the_same_model(tmp_path, demo):
    again = acquire.replay(demo.path, tmp_path / "again.db")
    assert raw_bytes(again) == raw_bytes(demo)
    assert (again.status, again.drift) == ("complete", demo.drift)
    assert acquire.fit(again).parameters == acquire.fit(demo).parameters


def test_a_replay_takes_a_sub_grid_and_another_calibration(tmp_path, demo):
    changes = {"grid.x": {"start": "4 cm", "stop": "12 cm", "step": "4 cm"}, "calibration.attenuators": ["46 dB"]}
    part = acquire.replay(demo, tmp_path / "part.db", campaign=campaign(changes, columns=0))
    np.testing.assert_allclose(s21_of(part), s21_of(demo).reshape(8, 30, -1)[:, 2:7:2].reshape(24, -1) * 10 ** (-0.3))
    assert (part.status, len(part.drift)) == ("complete", len(demo.drift))
    for changes, message in [
        ({"grid.x.step": "1 cm"}, "no position at x = 1 cm"),
        ({"band.stop": "6 GHz"}, "band.stop"),
    ]:
        with pytest.raises(CampaignError, match=message):
            acquire.replay(demo, tmp_path / "bad.db", campaign=campaign(changes, columns=0))


def test_unfinished_and_imported_recordings_replay(tmp_path):
    unfinished = stopped_after(4, campaign(), tmp_path / "r.db")
    np.savez(tmp_path / "uneven.npz", freq=np.geomspace(1e9, 2e9, 30), data=np.ones((3, 30)) * [[1j], [2], [np.nan]])
    imported = acquire.import_sweeps(tmp_path / "uneven.npz", tmp_path / "i.db")
    for source, status in [(unfinished, "incomplete"), (imported, "complete")]:
        again = acquire.replay(source, tmp_path / f"{status}.db")
        assert (again.status, raw_bytes(again)) == (status, raw_bytes(source))


def test_files_of_format_version_1_still_open():
    """These two were written by the first release, and must never be regenerated."""
    folder = Path(__file__).parents[1] / "format_1"
    recording = Recording(folder / "recording.db")
    recording.verify()
    assert (recording.status, len(recording.positions), len(recording.drift)) == ("complete", 2, 2)
    sweeps = acquire.load_sweeps(recording)
    assert analysis.metrics(sweeps).positions["first_arrival_ns"] == pytest.approx([4 / 0.299792458] * 2, abs=0.05)
    assert acquire.parse_campaign(recording.manifest.campaign_text).spec.band.points == 501
    assert analysis.generator(folder / "model.json", "los").impulse_responses(2).h.shape == (2, 800)
