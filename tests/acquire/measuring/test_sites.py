"""Runs over many sites: the walk, resuming, editing the list, drift, replay and the commands."""

import io
import json
import shutil
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

import acquire
from acquire import CampaignError, Recording, RunStopped
from acquire.measuring.operator import terminal_operator
from acquire.measuring.simulation import simulate
from acquire.measuring.watching import Watcher
from drivers.simulated import flat
from tests.acquire.measuring.labs import FURTHER, SITES, Operated, after, contents, cut_short, interrupt, sites
from tests.helpers import SOUNDER, campaign, positions_in, raw_bytes, sounder, wait_for

LIGHT = 299_792_458.0


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    lab = Operated(sites())
    return lab.run(tmp_path_factory.mktemp("sites") / "whole.db"), lab


@pytest.fixture(scope="module")
def _within_b(tmp_path_factory):
    return cut_short(sites(), tmp_path_factory.mktemp("sites") / "cut.db", 4).path


@pytest.fixture
def within_b(_within_b, tmp_path):
    """Site a is finished, and b has one position of three."""
    return shutil.copy(_within_b, tmp_path / "r.db")


@pytest.fixture
def finished(whole, tmp_path):
    return shutil.copy(whole[0].path, tmp_path / "r.db")


def measured_order(recording):
    return "".join(dict.fromkeys(visit.site for visit in recording.visits))


def test_one_reference_and_then_each_site_with_rf_off(whole):
    recording, lab = whole
    assert lab.tasks == ["confirm", "reference", "antennas", "site", "site", "site"]
    assert "9 positions at 3 sites" in lab.asked[0][1]
    assert "site b (3 m, nlos), number 2 of 3. Behind the rack." in lab.asked[4][1]
    assert [(visit.site, visit.entry.kind) for visit in recording.visits] == [
        (site, kind) for site in "abc" for kind in ("position", "position", "position", "check")
    ]
    assert (recording.status, recording.warnings(), recording.manifest.format_version) == ("complete", [], 2)
    assert lab.simulation.emulators["stage"].homing_cycles == 3


def test_each_sweep_is_of_the_room_and_the_distance_that_it_names(whole):
    sweeps, planned = acquire.load_sweeps(whole[0]), acquire.plan(sites())
    assert {name: values.tolist() for name, values in sweeps.coords.items()} == {
        "site": [*"aaabbbccc"],
        "distance_m": [2.0] * 3 + [3.0] * 3 + [4.0] * 3,
        "condition": ["los"] * 3 + ["nlos"] * 3 + [""] * 3,
    }
    np.testing.assert_equal((planned.coords, planned.position_m), (sweeps.coords, sweeps.position_m))
    for site, at, s21 in zip(sweeps.coords["site"], sweeps.position_m, np.asarray(sweeps.s21), strict=True):
        true = acquire.simulated_room(sites(), site=site).channel(at, sweeps.frequency_hz)
        assert np.linalg.norm(s21 - true) < 0.06 * np.linalg.norm(true)


def test_a_single_sweep_at_each_site_in_free_space_follows_friis(tmp_path):
    listed = [{"name": f"{d} m", "distance": f"{d} m"} for d in (1, 30)]
    free = {"simulation.room": {"decay": "off", "ideal_antennas": True}, "simulation.noise": "off"}
    lab = Operated(sites(free | {"grid": None, "instruments.stage": None}, listed))
    sweeps = acquire.load_sweeps(lab.run(tmp_path / "r.db"))
    turns = np.outer([1, 30], sweeps.frequency_hz) / LIGHT
    np.testing.assert_allclose(np.asarray(sweeps.s21), np.exp(-2j * np.pi * turns) / (4 * np.pi * turns), rtol=1e-6)


def test_nobody_is_asked_to_place_an_antenna_that_is_only_carried(tmp_path):
    lab = Operated(sites({"grid": None, "instruments.stage": None}, SITES[:2]))
    lab.simulation.lab.place((0.0, 0.0))
    lab.lab = replace(lab.lab, place=None)
    assert lab.run(tmp_path / "r.db").complete
    assert lab.tasks == ["confirm", "reference", "antennas", "site", "site"]


def test_a_run_cut_within_a_site_asks_where_it_is_and_ends_with_the_same_bits(whole, within_b):
    lab = Operated(sites())
    assert raw_bytes(lab.run(within_b)) == raw_bytes(whole[0])
    assert lab.tasks == ["confirm", "where", "site"]
    assert "5 positions at 2 sites" in lab.asked[0][1]
    assert "b (3 m, nlos), which has 1 of 3" in lab.asked[1][1]


@pytest.mark.slow
def test_a_copy_taken_after_any_entry_resumes_to_the_same_bits(whole, tmp_path):
    states, path = [], tmp_path / "r.db"
    acquire.run(sites(), path, simulate=True, listeners=[lambda news: states.append(path.read_bytes())])
    assert len(set(states)) >= 20
    for state in dict.fromkeys(states):
        path.write_bytes(state)
        resumed = acquire.run(sites(), path, simulate=True, resume=True)
        assert (resumed.status, resumed.warnings(), raw_bytes(resumed)) == ("complete", [], raw_bytes(whole[0]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("answer", "tasks", "order", "warnings"),
    [(None, 2, "abc", 0), (" C ", 1, "acb", 1), ("none", 2, "abc", 1)],
    ids=["still at a", "already at c", "packed up"],
)
def test_between_sites_the_run_goes_on_where_the_rig_stands(whole, tmp_path, answer, tasks, order, warnings):
    with pytest.raises(KeyboardInterrupt):
        Operated(sites(), site=[None, interrupt]).run(tmp_path / "r.db")
    lab = Operated(sites(), where=[answer])
    resumed = lab.run(tmp_path / "r.db")
    assert (lab.tasks, measured_order(resumed)) == (["confirm", "where", *["site"] * tasks], order)
    assert sum("could not be checked" in event.message for event in resumed.events) == warnings
    assert contents(resumed) == contents(whole[0])


def test_a_wrong_word_about_the_site_is_found_out(within_b):
    lab = Operated(sites())
    lab.lab = replace(lab.lab, arrive=lambda site: lab.simulation.carry_to("c"))
    with pytest.raises(RunStopped, match=r"at site b differs .* that the rig stands at that site"):
        lab.run(within_b)
    assert len(Recording(within_b).positions) == 4


def test_an_unknown_answer_is_asked_for_again_but_not_for_ever(within_b):
    lab = Operated(sites(), where=["hall"] * 9)
    with pytest.raises(RunStopped, match="`hall` is no answer here: choose among a, b, c, none"):
        lab.run(within_b)
    assert lab.tasks.count("where") == 5


@pytest.mark.parametrize(
    ("typed", "message"),
    [("\nq\n", "stopped by the operator"), ("B\nyes\n", None), ("\n", "nobody is at the terminal")],
)
def test_the_answers_come_from_the_terminal_and_yes_gives_none(monkeypatch, within_b, typed, message):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    lab = Operated(sites())
    lab.lab = replace(lab.lab, operator=terminal_operator(yes=True))
    with pytest.raises(RunStopped, match=message) if message else nullcontext():
        lab.run(within_b)
    assert [site.complete for site in Recording(within_b).sites] == [True, True, not message]


@pytest.mark.slow
@pytest.mark.parametrize("forgets", [1, 2])
def test_an_enter_before_the_rig_was_carried_is_noticed(whole, tmp_path, forgets):
    lab, carried = Operated(sites(listed=SITES[:2])), iter(["a", *["a"] * forgets, "b"])
    lab.lab = replace(lab.lab, arrive=lambda site: lab.simulation.carry_to(next(carried)))
    recording = lab.run(tmp_path / "r.db")
    assert "at site b looks just like that at a" in lab.asked[-1][1]
    if forgets == 1:
        assert (raw_bytes(recording), recording.warnings()) == (raw_bytes(whole[0])[:7], [])
    else:
        assert [len(recording.warnings(visits=recording.positions[at : at + 3])) for at in (0, 3)] == [0, 1]


@pytest.mark.slow
def test_a_skipped_site_is_measured_later_or_taken_out(whole, tmp_path):
    recording = Operated(sites(), site=[None, "Skip"]).run(tmp_path / "r.db")
    assert [site["status"] for site in recording.info()["sites"]] == ["complete", "not begun", "complete"]
    assert (recording.status, recording.info()["stop_reason"][:11]) == ("incomplete", "Skipped: b.")
    lab = Operated(sites(listed=SITES[::2]))
    without = lab.run(shutil.copy(recording.path, tmp_path / "without.db"))
    assert (lab.tasks, without.status, without.info()["stop_reason"]) == ([], "complete", "Every site is measured.")
    assert contents(Operated(sites()).run(recording.path)) == contents(whole[0])


def test_a_site_added_anywhere_in_the_file_is_measured_on(whole, finished):
    longer = sites(listed=[FURTHER, *SITES[::-1]])
    recording = Operated(longer).run(finished)
    assert (recording.status, recording.manifest.planned_positions) == ("complete", 12)
    assert raw_bytes(recording)[:10] == raw_bytes(whole[0])
    assert [visit.coords["distance_m"] for visit in recording.positions[9:]] == [2.5] * 3
    assert "Added: d." in recording.last_event("edited").message


@pytest.mark.slow
@pytest.mark.parametrize(("gain_db", "stops"), [(0.0, False), (3.0, True)])
def test_at_a_finished_site_only_the_gain_must_be_as_before(finished, gain_db, stops):
    lab = Operated(sites(listed=[*SITES, FURTHER]))
    lab.simulation.bench.always_in_path += (flat(gain_db), lambda frequency_hz: np.full(len(frequency_hz), 1j))
    if stops:
        with pytest.raises(RunStopped, match=r"at site c differs from before by \+3\.0 dB"):
            lab.run(finished)
    else:
        assert lab.run(finished).warnings() == []


def test_a_corrected_distance_applies_to_sweeps_already_measured(finished):
    recording = Operated(sites(listed=[{"name": "a", "distance": "2.2 m"}, *SITES[1:]])).run(finished)
    assert "Site a (2 m, los) is now a (2.2 m)." in recording.last_event("edited").message
    for opened in (recording, Recording(recording.path)):
        assert [visit.coords for visit in opened.positions[:3]] == [{"site": "a", "distance_m": 2.2}] * 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sites": SITES[1:]}, "holds sweeps of a, which `sites` no longer lists"),
        ({"sites": None}, "had the coordinates x, y, site, distance_m, condition and now have x, y"),
        ({"grid.azimuth": {"stop": "10 deg"}}, "now have x, y, azimuth_deg, site"),
        ({"grid.x.stop": "3 cm"}, "grid.x.stop was"),
        ({"simulation.rooms.office.decay": "9 ns"}, "at site b, and in another simulated room"),
    ],
)
def test_what_would_change_the_meaning_of_measured_sweeps_is_refused(within_b, changes, message):
    with pytest.raises(CampaignError, match=message):
        acquire.run(sites(changes), within_b, simulate=True, resume=True)


@pytest.mark.slow
def test_drift_is_counted_and_corrected_within_each_site(tmp_path):
    changes = {
        "simulation.drift.gain_per_hour": "20 dB",
        "simulation.noise": "off",
        "instruments.stage.settle": "1 min",
    }
    recording = acquire.run(sites(changes, SITES[:2]), tmp_path / "r.db", simulate=True)
    assert list(recording.drift_by_site) == ["a", "b"]
    for (started, first), (ended, last) in recording.drift_by_site.values():
        assert (first.gain_db, last.gain_db) == pytest.approx((0, 20 * (ended - started) / 3600), abs=0.01)
    assert [point["site"] for point in recording.info()["drift"]] == [*"aabb"]
    sweeps = acquire.load_sweeps(recording, acquire.Processing(correct_drift=True))
    rooms = [acquire.simulated_room(sites(), site=site) for site in sweeps.coords["site"]]
    true = [room.channel(at, sweeps.frequency_hz) for room, at in zip(rooms, sweeps.position_m, strict=True)]
    error_db = 20 * np.log10(np.abs(np.asarray(sweeps.s21) / true)).mean(axis=1).reshape(2, 3)
    assert np.ptp(error_db, axis=1).max() < 0.01


@pytest.mark.slow
def test_noise_at_a_lost_site_is_taken_neither_for_drift_nor_for_a_changed_rig(tmp_path):
    spec = sites(listed=[SITES[0], SITES[2] | {"simulation": {"room": "office", "walls": 14}}])
    cut_short(spec, tmp_path / "r.db", 4)
    elsewhere = Operated(spec)
    elsewhere.simulation.rooms["c"] = elsewhere.simulation.rooms["a"]
    with pytest.raises(RunStopped, match="that the rig stands at that site"):
        elsewhere.run(tmp_path / "r.db")
    lab = Operated(spec)
    lab.simulation.rooms["c"] = replace(lab.simulation.rooms["c"], seed=1)  # real noise does not repeat
    recording = lab.run(tmp_path / "r.db")
    assert (recording.status, list(recording.drift_by_site)) == ("complete", ["a"])
    assert "at site c could not be checked" in recording.warnings()[-1]
    assert recording.warnings(visits=recording.positions[:3]) == []


@pytest.mark.slow
def test_each_site_stops_early_by_itself_and_is_not_returned_to(tmp_path):
    wide = {"band.stop": "7 GHz", "grid": {"x": {"stop": "19 cm"}, "y": {"stop": "19 cm"}}}
    smooth = {"simulation.rooms.office": {"decay": "8 ns"}}
    spec = sites(wide | smooth, SITES[:1], columns=0)
    first = len(acquire.run(spec, tmp_path / "r.db", simulate=True, until_precise=0.06).positions)
    recording = acquire.run(sites(wide | smooth, [SITES[0], FURTHER], 0), tmp_path / "r.db", simulate=True, resume=True)
    counts = [site.positions for site in recording.sites]
    assert (recording.status, counts[0], recording.positions_left) == ("complete", first, 0)
    assert all(40 <= count < 200 for count in counts)
    assert all("Precise to 6 %" in event.message for event in recording.events if event.kind == "site_finished")
    assert [site.complete for site in acquire.replay(recording, tmp_path / "again.db").sites] == [True, True]


def test_a_replay_keeps_the_sites_or_takes_some(whole, tmp_path):
    recording = whole[0]
    again = acquire.replay(recording, tmp_path / "again.db")
    assert (contents(again), again.drift_by_site, again.sites) == (
        contents(recording),
        recording.drift_by_site,
        recording.sites,
    )
    chosen = sites({"grid.x.start": "1 cm"}, [SITES[2] | {"distance": "4.1 m"}, SITES[0]])
    part = acquire.replay(recording, tmp_path / "part.db", campaign=chosen)
    assert [raw[2] for raw in raw_bytes(part)] == [raw_bytes(recording)[1 + index][2] for index in (-1, 7, 8, 1, 2)]
    assert [visit.coords["distance_m"] for visit in part.positions] == [4.1, 4.1, 2.0, 2.0]
    assert (part.status, part.drift) == ("complete", [p for site in "ac" for p in recording.drift_by_site[site]])
    for spec, message in [(sites(listed=[FURTHER]), "site = d"), (sites({"sites": None}), "they differ in site")]:
        with pytest.raises(CampaignError, match=message):
            acquire.replay(recording, tmp_path / "bad.db", campaign=spec)


@pytest.mark.slow
def test_a_cut_file_of_sites_is_recovered_and_resumed(whole, tmp_path):
    data = whole[0].path.read_bytes()
    (tmp_path / "cut.db").write_bytes(data[: len(data) * 3 // 4])
    saved = acquire.recover(tmp_path / "cut.db", tmp_path / "saved.db")
    assert (3 < len(saved.positions) < 9, saved.info()["provenance"]["format_version"]) == (True, 2)
    assert contents(Operated(sites()).run(saved.path)) == contents(whole[0])


def test_plan_info_and_init_know_of_sites(within_b, tmp_path):
    assert sounder("init", tmp_path / "c.yaml", "--from", "building").status == 0
    assert "24 (12 los, 12 nlos), from 1.5 to 42 m" in sounder("plan", tmp_path / "c.yaml").out
    summary = json.loads(sounder("plan", "building", "--json").out)
    assert (summary["positions"], len(summary["sites"]), summary["warnings"]) == (216, 24, [])
    rows = [line.split() for line in sounder("info", within_b).out.splitlines()]
    assert ["b", "nlos", "incomplete", "3", "m", "1", "of", "3"] in rows
    assert ["c", "not", "begun", "4", "m", "0", "of", "3"] in rows


def test_the_live_state_shows_the_latest_site_and_the_wait_for_the_operator(tmp_path):
    states = []

    def look():
        states.append(Watcher(tmp_path / "r.db").state())

    Operated(sites(), site=[None, look]).run(tmp_path / "r.db", listeners=[after(5, look)])
    waiting, running = states
    assert (waiting["state"], "site b (3 m, nlos)" in waiting["detail"]) == ("waiting", True)
    assert (running["state"], running["site"], running["done"], running["x"]) == ("running", "b", 5, [0.0, 0.01])
    assert [site["status"] for site in running["sites"]] == ["complete", "incomplete", "not begun"]
    assert running["sites"][1]["gain_db"] == pytest.approx(np.mean(running["gain_db"]), abs=0.1)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_the_building_survives_kills_and_is_a_plausible_building(tmp_path):
    unbroken, path = acquire.run("building", tmp_path / "whole.db", simulate=True), tmp_path / "r.db"
    for positions in (9, 22):
        command = [*SOUNDER, "run", "building", "--simulate", "--resume", "--out", path]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            wait_for(lambda positions=positions: positions_in(path) >= positions)
            process.kill()
    assert raw_bytes(acquire.run("building", path, simulate=True, resume=True)) == raw_bytes(unbroken)

    sweeps = acquire.load_sweeps(unbroken)
    power = np.mean(np.abs(np.asarray(sweeps.s21)) ** 2, axis=1).reshape(24, 9).mean(axis=1)
    lost = power < 1.1 * 10**-8.8  # the noise
    assert sweeps.coords["site"][::9][lost].tolist() == ["archive", "stairwell"]
    at_1_m = np.mean((LIGHT / (4 * np.pi * sweeps.frequency_hz)) ** 2)
    excess_db, distance_db = 10 * np.log10(at_1_m / power), 10 * np.log10(sweeps.coords["distance_m"][::9])
    for condition, (low, high) in {"los": (1.5, 1.9), "nlos": (2.4, 3.8)}.items():  # TR 38.901 has 1.73 and 3.19
        own = (sweeps.coords["condition"][::9] == condition) & ~lost
        assert low < distance_db[own] @ excess_db[own] / (distance_db[own] @ distance_db[own]) < high


def test_a_site_without_a_simulated_room_gets_one_that_fits_its_label():
    listed = [{"name": label, "distance": "30 m", "condition": label} for label in ("los", "nlos")]
    spec = campaign({"sites": listed, "distance": None, "simulation.room": None})
    los, nlos = (room.paths(np.array([5e9]))[0].power_db for room in simulate(spec).rooms.values())
    assert los - nlos == pytest.approx(20)
