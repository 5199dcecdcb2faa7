"""What the live page is told in each state of a run. tests/acquire/cli/test_pages.py looks at the page itself."""

import os
import time

import numpy as np
import pytest

import acquire
from acquire.measuring import replaying
from acquire.measuring.watching import Watcher
from acquire.recording.lock import writer_lock
from tests.acquire.measuring.labs import SITES, Operated, after, cut_short, interrupt, scan, sites
from tests.acquire.measuring.test_replay import OLD, SMALL, cut_replay
from tests.helpers import campaign, sounder


def test_a_replay_of_an_old_recording_is_replaying_with_the_time_that_its_speed_leaves(tmp_path, monkeypatch):
    old, path, states = acquire.Recording(OLD), tmp_path / "r.db", []
    assert time.time() - old.visits[-1].time > 3600
    monkeypatch.setattr(replaying.time, "sleep", lambda seconds: None)
    for speed in (2, 8):
        acquire.replay(old, path, speed=speed, listeners=[after(1, lambda: states.append(Watcher(path).state()))])
        path.unlink()
    assert [state["state"] for state in states] == ["replaying"] * 2
    left_s = old.visits[-1].time - old.visits[0].time
    assert [state["time_left_s"] for state in states] == pytest.approx([left_s / 2, left_s / 8], rel=1e-6)


def test_a_replay_stalls_by_its_own_pace_and_is_resumed_by_its_own_command(tmp_path):
    path = tmp_path / "r.db"
    cut_replay(OLD, path, 1, speed=1e6)
    state = Watcher(path).state()
    assert (state["state"], "`sounder replay --resume`" in state["detail"]) == ("stopped", True)

    def look_much_later():
        os.utime(path, (time.time() - 600,) * 2)
        assert Watcher(path).state()["state"] == "stalled"
        interrupt()

    with pytest.raises(KeyboardInterrupt):
        acquire.replay(OLD, path, resume=True, listeners=[after(2, look_much_later)])


def test_every_prompt_shows_as_waiting_and_for_what_until_it_is_answered(tmp_path):
    path, seen, between = tmp_path / "r.db", [], []
    watcher = Watcher(path)

    def look():
        state = watcher.state()
        seen.append((state["state"], state["detail"]))

    def look_while_measuring(news):
        if getattr(news, "kind", None) in ("started", "site_started"):
            between.append(watcher.state()["state"])

    answers = {task: [look] * 9 for task in ("confirm", "reference", "antennas", "site", "where")}
    first, second = Operated(sites(), **answers), Operated(sites(), **answers)
    with pytest.raises(KeyboardInterrupt):
        first.run(path, listeners=[after(4, interrupt), look_while_measuring])
    second.run(path)
    assert first.tasks + second.tasks == [
        "confirm",
        "reference",
        "antennas",
        "site",
        "site",
        "confirm",
        "where",
        "site",
    ]
    assert [state for state, _ in seen] == ["waiting"] * 8
    words = ["Ready", "reference path", "connect the antennas", "site a", "site b", "Ready", "which site", "site c"]
    assert all(word in detail for word, (_, detail) in zip(words, seen, strict=True))
    assert between == ["running"] * 3
    assert sorted(file.name for file in tmp_path.iterdir()) == ["r.db"]


def test_the_page_follows_a_recording_that_comes_goes_and_is_replaced(tmp_path):
    path = tmp_path / "r.db"
    watcher = Watcher(path)
    assert watcher.state()["state"] == "absent"
    with writer_lock(path):
        assert watcher.state()["state"] == "starting"
    for title, columns in (("first", 2), ("longer", 4), ("shorter", 1), ("as long", 1)):
        path.unlink(missing_ok=True)
        acquire.run(campaign(SMALL | {"title": title}, columns=columns), path, simulate=True, seed=columns)
        assert watcher.state() == Watcher(path).state()
        assert (watcher.state()["title"], watcher.state()["done"]) == (title, 2 * columns)
    path.write_bytes(path.read_bytes()[:9000])
    assert watcher.state()["state"] == "unreadable"
    path.unlink()
    assert watcher.state()["state"] == "absent"


def test_watch_refuses_what_can_never_become_a_recording(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert "not a recording" in sounder("watch", tmp_path / "notes.txt").err
    assert "nowhere" in sounder("watch", tmp_path / "nowhere" / "r.db").err


def test_the_gain_leaves_the_noise_out_and_is_withheld_under_it(tmp_path):
    blocked = [
        {**SITES[0], "name": f"by {db}", "simulation": {"blockage": f"{db} dB", "room": "bare"}} for db in (0, 200)
    ]
    bare = {"simulation.rooms.bare": {"decay": "off"}}
    truth = acquire.run(sites(bare | {"simulation.noise": "off"}, blocked), tmp_path / "clean.db", simulate=True)
    gain_db = 10 * np.log10(np.mean(np.abs(np.asarray(acquire.load_sweeps(truth).s21)[:3]) ** 2))
    raw_db = 20 * np.log10(np.abs(truth.sweeps(truth.positions[0])[0].s21).mean())
    # The noise is as strong as the signal, and would add 3 dB. The reference path is far stronger.
    noise = f"{truth.manifest.bands[0].power_dbm + raw_db:.1f} dBm"
    changes = bare | {"simulation.noise": noise, "sweep.if_bandwidth": "1 kHz", "calibration.attenuators": ["10 dB"]}
    acquire.run(sites(changes, blocked), tmp_path / "r.db", simulate=True)
    state = Watcher(tmp_path / "r.db").state()
    assert state["gain_db"] == [None] * 3
    assert [site["gain_db"] for site in state["sites"]] == [pytest.approx(gain_db, abs=0.7), None]


def test_a_scan_names_its_current_angle(tmp_path):
    state = Watcher(cut_short(scan(), tmp_path / "r.db", 2).path).state()
    assert state["latest"]["where"] == "azimuth -30°"


@pytest.mark.slow
def test_a_run_that_stopped_early_shows_the_decay_that_stopped_it_and_nothing_left(tmp_path):
    state = Watcher(acquire.run("room-iii", tmp_path / "r.db", simulate=True, until_precise=0.03).path).state()
    decay_ns = float(state["detail"].partition("decay is ")[2].split()[0])
    assert float(state["estimates"]["rows"][0]["value"]) == pytest.approx(decay_ns, abs=0.051)
    assert (state["state"], state["left"], state["done"] < state["planned"]) == ("complete", 0, True)
