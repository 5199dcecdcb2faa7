"""A series in time: its schedule, its ends, its gaps and its replay."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import acquire
from acquire.errors import CampaignError
from acquire.measuring import watching
from acquire.measuring.watching import Watcher
from tests.acquire.measuring.labs import SITES, Operated, after, cut_short, sites
from tests.acquire.measuring.test_calibration_sweeps import codes, version_of
from tests.acquire.measuring.test_replay import everything
from tests.helpers import SOUNDER, campaign, campaign_text, positions_in, raw_bytes, s21_of, sounder, wait_for

STILL = {"simulation.movers": None, "simulation.room.decay": "off"}
ON_A_LINE = {"instruments.stage": {"driver": "grbl", "port": "/dev/ttyUSB0", "origin": ["5 cm", "5 cm"]}}


def series(count=6, interval="0.5 s", changes=None, columns=0):
    repeat = {name: value for name, value in (("count", count), ("interval", interval)) if value}
    more = ON_A_LINE if columns else {}
    return campaign(STILL | {"repeat": repeat} | more | (changes or {}), base="walk", columns=columns, rows=1)


def starts_s(recording):
    return np.array([visit.began - recording.positions[0].began for visit in recording.positions])


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def test_sweeps_begin_on_the_schedule_and_nobody_is_asked_to_place_an_antenna(tmp_path):
    lab = Operated(series())
    recording = lab.run(tmp_path / "r.db")
    assert (lab.tasks, recording.status, recording.warnings()) == (["confirm", "reference", "antennas"], "complete", [])
    assert "move" not in lab.asked[0][1]
    np.testing.assert_allclose(starts_s(recording), 0.5 * np.arange(6), atol=1e-5)
    assert all(0.02 <= visit.time - visit.began < 0.1 for visit in recording.visits)  # 201 points at 10 kHz
    sweeps = acquire.load_sweeps(recording)
    assert (sweeps.coords["repeat"].tolist(), version_of(recording.path)) == ([0, 1, 2, 3, 4, 5], 3)
    np.testing.assert_allclose(sweeps.time_s, 0.5 * np.arange(6), atol=0.01)


def test_without_an_interval_one_sweep_follows_the_other_and_nothing_settles(tmp_path):
    spec = series(5, None, ON_A_LINE | {"instruments.stage.settle": "2 s"})
    visits = acquire.run(spec, tmp_path / "r.db", simulate=True).visits
    assert max(later.began - visit.time for visit, later in pairwise(visits)) < 0.1


def test_every_position_of_a_grid_is_measured_at_the_interval(tmp_path):
    recording = acquire.run(series(3, "60 s", columns=3), tmp_path / "r.db", simulate=True)
    assert [(v.index, v.position_m[0], v.coords["repeat"]) for v in recording.visits] == [
        (3 * number + column, column / 100, number) for number in range(3) for column in range(3)
    ]
    np.testing.assert_allclose(np.diff(starts_s(recording).reshape(3, 3), axis=0), 60, atol=0.01)


def test_an_interval_that_is_too_short_is_said_at_once_and_in_every_result(tmp_path):
    heard = []
    recording = acquire.run(series(12, "5 ms"), tmp_path / "r.db", simulate=True, listeners=[heard.append])
    assert sum("interval cannot be kept" in getattr(news, "message", "") for news in heard) == 3
    (found,) = acquire.load_sweeps(recording).warnings
    assert (found.code, "11 of the passes" in found) == ("missed-interval", True)
    assert f"up to {np.diff(starts_s(recording)).max():.3g} s" in found
    assert codes(acquire.run(series(12, "0.1 s"), tmp_path / "longer.db", simulate=True)) == []


def test_after_one_hold_up_the_schedule_starts_anew_without_a_burst(tmp_path):
    lab = Operated(series())
    recording = lab.run(tmp_path / "r.db", listeners=[after(2, lambda: lab.lab.clock.sleep(1.8))])
    steps_s = np.diff(starts_s(recording))
    assert (steps_s[1] > 1.8, recording.info()["repeat"]["late_passes"]) == (True, 1)
    np.testing.assert_allclose(np.delete(steps_s, 1), 0.5, atol=1e-5)


@pytest.mark.parametrize("columns", [0, 3])
def test_a_resumed_series_has_every_sweep_and_a_gap(tmp_path, columns):
    spec, path = series(4, "20 s", columns=columns), tmp_path / "r.db"
    assert cut_short(spec, path, 2).status == "incomplete"
    os.utime(path, (time.time() - 300,) * 2)
    resumed = acquire.run(spec, path, simulate=True, resume=True)
    assert raw_bytes(resumed) == raw_bytes(acquire.run(spec, tmp_path / "whole.db", simulate=True))
    assert np.flatnonzero(np.diff(starts_s(resumed)) > 300).tolist() == [1]
    assert "has a gap of 5 min" in resumed.last_event("warning").message
    assert (len(resumed.visits), resumed.warnings()) == (len(resumed.positions), [])


@pytest.mark.slow
def test_a_series_resumes_although_somebody_now_stands_in_the_link(tmp_path):
    spec = campaign({"repeat": {"count": 3, "interval": "10 s"}}, base="walk", columns=0)
    cut_short(spec, tmp_path / "r.db", 1)
    power = np.mean(np.abs(s21_of(acquire.run(spec, tmp_path / "r.db", simulate=True, resume=True))) ** 2, axis=1)
    assert power[1] < power[0] / 2


def test_ctrl_c_completes_an_open_series_and_interrupts_a_counted_one(tmp_path):
    spec, path = series(None, changes={"calibration.closing_reference": True}), tmp_path / "r.db"
    ended = acquire.run(spec, path, simulate=True, listeners=[after(3, ctrl_c)])
    assert (ended.status, ended.info()["planned_positions"], len(ended.closing_references)) == ("complete", 3, 1)
    longer = acquire.run(spec, path, simulate=True, resume=True, listeners=[after(5, ctrl_c)])
    assert (longer.status, sorted(longer.by_index), longer.warnings()) == ("complete", [0, 1, 2, 3, 4], [])
    assert everything(acquire.replay(longer, tmp_path / "again.db")) == everything(longer)
    assert cut_short(series(None), tmp_path / "cut.db", 3).status == "incomplete"
    assert (
        acquire.run(series(), tmp_path / "six.db", simulate=True, listeners=[after(3, ctrl_c)]).status == "incomplete"
    )


def test_ctrl_c_does_not_wait_for_a_pass_that_is_not_due(tmp_path):
    lab, slept = Operated(series(None, "10 h")), []

    class Clock:
        now = staticmethod(lab.lab.clock.now)

        def sleep(self, seconds, sleep=lab.lab.clock.sleep):
            if positions_in(tmp_path / "r.db") == 1 and seconds >= 0.1 and not slept:
                slept.append(ctrl_c())
            sleep(seconds)

    lab.lab = replace(lab.lab, clock=Clock())
    recording = lab.run(tmp_path / "r.db")
    assert (len(recording.positions), recording.status) == (1, "complete")
    assert recording.events[-1].time - recording.positions[0].time < 1


def test_the_count_may_grow_and_the_interval_must_stay(tmp_path):
    path = acquire.run(series(3), tmp_path / "r.db", simulate=True).path
    for spec, named in ((series(3, "1 s"), "repeat.interval"), (series(2), "repeat.count")):
        with pytest.raises(CampaignError, match=named):
            acquire.run(spec, path, simulate=True, resume=True)
    with pytest.raises(CampaignError, match="had the coordinates x, y, repeat and now have x, y"):
        acquire.run(campaign(STILL | {"repeat": None}, base="walk", columns=0), path, simulate=True, resume=True)
    longer = acquire.run(series(5), path, simulate=True, resume=True)
    assert (longer.status, longer.planned_positions, sorted(longer.by_index)) == ("complete", 5, [0, 1, 2, 3, 4])


@pytest.mark.slow
def test_each_site_has_a_series_of_its_own_and_a_replay_can_choose_among_them(tmp_path):
    changes = {"repeat": {"count": 3, "interval": "30 s"}}
    spec, path = sites(changes, SITES[:2], columns=2), tmp_path / "r.db"
    cut_short(spec, path, 9)
    recording = acquire.run(spec, path, simulate=True, resume=True)
    assert [(site.positions, site.complete) for site in recording.sites] == [(6, True)] * 2
    assert raw_bytes(recording) == raw_bytes(acquire.run(spec, tmp_path / "whole.db", simulate=True))
    part = acquire.replay(recording, tmp_path / "part.db", campaign=sites(None, SITES[1:2], columns=1))
    assert (part.status, [(v.index, v.site, v.coords["repeat"]) for v in part.positions]) == (
        "complete",
        [(number, "b", number) for number in range(3)],
    )
    np.testing.assert_array_equal(s21_of(part), s21_of(recording)[6::2])


@pytest.mark.parametrize("interval", ["0.5 s", "5 ms", None])
def test_a_replay_keeps_every_time(tmp_path, interval):
    spec = series(interval=interval)
    recording = acquire.run(spec, tmp_path / "r.db", simulate=True)
    for name, options in (("plain", {}), ("revised", {"campaign": spec})):
        again = acquire.replay(recording, tmp_path / f"{name}.db", **options)
        assert [visit.entry.meta for visit in again.visits] == [visit.entry.meta for visit in recording.visits]
        assert (again.warnings(), again.status, version_of(again.path)) == (recording.warnings(), "complete", 3)


@pytest.mark.slow
def test_the_live_state_shows_the_blockage_and_catches_up_in_bounded_steps(tmp_path, monkeypatch):
    path = acquire.run(
        campaign({"repeat": {"count": 41, "interval": "0.5 s"}}, base="walk", columns=0),
        tmp_path / "r.db",
        simulate=True,
    ).path
    monkeypatch.setattr(watching, "CATCH_UP", 30)
    monkeypatch.setattr(watching, "RECENT_PASSES", 10)
    watcher = Watcher(path)
    first, state = watcher.state(), watcher.state()
    assert (first["series"]["lowest_db"].count(None), first["series"]["unread"], state["series"]["unread"]) == (
        11,
        11,
        0,
    )
    shown = state["series"]
    assert 9 <= shown["time_s"][np.argmin(shown["lowest_db"])] <= 11
    assert (len(state["x"]), shown["profiles"]["time_s"][0]) == (1, pytest.approx(15.5, abs=0.01))
    json.dumps(state, allow_nan=False)


def test_a_series_at_two_frequencies_shows_its_gain_without_a_profile(tmp_path):
    recording = acquire.run(series(3, changes={"band.stop": "3.01 GHz"}), tmp_path / "r.db", simulate=True)
    shown, gain_db = Watcher(recording.path).state()["series"], 10 * np.log10(np.mean(np.abs(s21_of(recording)) ** 2))
    assert (shown["profiles"], shown["lowest_db"]) == (None, pytest.approx([gain_db] * 3, abs=0.2))


def test_plan_describes_a_series():
    assert "200 passes, one every 0.1 s" in sounder("plan", "walk").out


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_an_open_series_survives_a_kill_and_ends_well_at_ctrl_c(tmp_path):
    (tmp_path / "c.yaml").write_text(campaign_text(STILL | {"repeat": {}}, base="walk", columns=0))
    path = tmp_path / "r.db"
    command = [*SOUNDER, "run", tmp_path / "c.yaml", "--simulate", "--resume", "--out", path]
    for number, status in ((signal.SIGKILL, -9), (signal.SIGINT, 0)):
        enough = positions_in(path) + 20
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            wait_for(lambda enough=enough: positions_in(path) >= enough)
            process.send_signal(number)
            out, err = process.communicate()
        assert process.returncode == status
    recording = acquire.Recording(path)
    assert sorted(recording.by_index) == list(range(len(recording.visits)))
    assert f"complete, {len(recording.visits)} positions. The series was ended by Ctrl-C." in out
    assert len(err.splitlines()) < 8
