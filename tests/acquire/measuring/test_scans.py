"""Runs that turn the antenna or stand the positioner upright, and faults that must not be retried."""

import math
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

import acquire
from acquire import CampaignError, Recording, RunStopped
from acquire.measuring.rig import Rig
from acquire.measuring.watching import Watcher
from drivers import FatalError, RotaryAxis, SettingRefused, VirtualClock
from drivers.simulated import Fault
from tests.acquire.measuring.labs import Operated, after, contents, cut_short, scan, sites
from tests.helpers import campaign, raw_bytes, sounder

LIGHT = 299_792_458.0
STAGE = {"instruments.stage": {"driver": "grbl", "port": "COM3", "origin": ["5 cm", "5 cm"]}}
SHARED = STAGE | {"instruments.rotator.port": None, "instruments.rotator.azimuth.axis": None}
BY_HAND = {"instruments.rotator": None}
PLACES = {"grid.x": {"stop": "1 cm"}}
TILTED = {
    "grid.elevation": {"start": "-10 deg", "stop": "20 deg", "step": "30 deg"},
    "instruments.rotator.elevation": {"travel": ["-30 deg", "30 deg"]},
}
TWO_SITES = {
    "distance": None,
    "sites": [{"name": name, "distance": f"{d} m", "condition": "los"} for name, d in ("a2", "b4")],
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    lab = Operated(scan())
    return lab.run(tmp_path_factory.mktemp("scan") / "whole.db"), lab


def turns_of(lab):
    """Every angle that the turntable is sent to."""
    turntable, angles = lab.simulation.turntable, []
    move = turntable.motors.move
    turntable.motors.move = lambda *arguments: (move(*arguments), angles.append(turntable.heading_deg[0]))
    return angles


def test_the_zero_is_set_once_and_the_cable_is_left_unwound(whole):
    recording, lab = whole
    assert lab.tasks == ["confirm", "reference", "antennas", "zero"]
    assert [visit.coords for visit in recording.positions] == [{"azimuth_deg": a} for a in (-90, -30, 30, 90)]
    assert (recording.status, recording.warnings(), recording.manifest.beamwidth_deg) == ("complete", [], 60)
    assert lab.simulation.turntable.pointing_deg == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"instruments.rotator.azimuth.direction": "-", "instruments.rotator.azimuth.home": "45 deg"},
        {"instruments.rotator.azimuth.switch": True, "instruments.rotator.azimuth.home": "-180 deg"},
        SHARED | PLACES,
        STAGE | TILTED | {"grid.z": {"start": "1 cm", "stop": "3 cm", "step": "2 cm"}},
        BY_HAND | STAGE | PLACES,
        TWO_SITES,
    ],
    ids=["reversed", "with a switch", "on the positioner's controller", "upright and tilted", "by hand", "at sites"],
)
def test_each_sweep_is_the_rooms_channel_at_the_coordinates_that_it_names(tmp_path, changes):
    spec = scan(changes | {"simulation.noise": "off"})
    sweeps = acquire.load_sweeps(acquire.run(spec, tmp_path / "r.db", simulate=True))
    np.testing.assert_equal(sweeps.coords, acquire.plan(spec).coords)
    rooms = {site: acquire.simulated_room(spec, site=site) for site in set(sweeps.coords.get("site", [None]))}
    for row, s21 in enumerate(np.asarray(sweeps.s21)):
        at = {name: values[row] for name, values in sweeps.coords.items()}
        pointing = at["azimuth_deg"], at.get("elevation_deg", 0.0)
        true = rooms[at.get("site")].channel(sweeps.position_m[row], sweeps.frequency_hz, at.get("z_m"), pointing)
        np.testing.assert_allclose(s21, true, rtol=1e-6)


def test_an_upright_positioner_moves_the_antenna_in_height(tmp_path):
    grid = {"x": {"stop": "40 cm", "step": "40 cm"}, "z": {"start": "-5 cm", "stop": "35 cm", "step": "20 cm"}}
    free = {"decay": "off", "ideal_antennas": True}
    changes = {"grid": grid, "simulation.room": free, "simulation.noise": "off", "instruments.stage.travel": None}
    lab = Operated(sites(changes | {"sites": None, "distance": "1 m"}))
    sweeps = acquire.load_sweeps(lab.run(tmp_path / "r.db"))
    assert sweeps.position_m.tolist() == [[0, 0], [0.4, 0]] * 3
    assert sweeps.coords["z_m"].tolist() == [-0.05, -0.05, 0.15, 0.15, 0.35, 0.35]
    range_m = [math.dist((x, 0, z), (0.2, 1, 0.15)) for z in (-0.05, 0.15, 0.35) for x in (0, 0.4)]
    turns = np.outer(range_m, sweeps.frequency_hz) / LIGHT
    np.testing.assert_allclose(np.asarray(sweeps.s21), np.exp(-2j * np.pi * turns) / (4 * np.pi * turns), rtol=1e-6)
    assert Watcher(tmp_path / "r.db").state()["z"][:3] == [-0.05, -0.05, 0.15]
    with pytest.raises(CampaignError, match=r"z = 400 mm is beyond .* make `grid\.z` at most 300 mm"):
        acquire.plan(sites({"grid": {"z": grid["z"]}}))


@pytest.mark.slow
def test_hands_are_asked_for_each_pointing_once_and_in_the_grids_terms(tmp_path):
    lab = Operated(scan(BY_HAND | STAGE | PLACES | {"quality.check_interval": "off"}))
    lab.lab = replace(lab.lab, point=None)
    lab.run(tmp_path / "r.db")
    assert [message for task, message in lab.asked if task == "point"] == [
        f"Turn the antenna to azimuth {angle} degrees, and step away." for angle in (-90, -30, 30, 90)
    ]
    lab = Operated(scan({"grid.z": {"stop": "1 cm"}}, ("0 deg", "0 deg", "1 deg")))
    lab.lab = replace(lab.lab, place=None)
    lab.run(tmp_path / "upright.db")
    assert ("place", "Put the antenna at x = 0 cm, z = 1 cm and step away.") in lab.asked


def test_the_turntable_goes_back_and_forth_in_the_time_planned(tmp_path):
    lab = Operated(scan(STAGE | PLACES))
    angles, recording = turns_of(lab), lab.run(tmp_path / "r.db")
    assert [angle for angle, following in zip(angles, [*angles[1:], None], strict=True) if angle != following] == [
        *(-90, -30, 30, 90, 30, -30, -90, 0)
    ]
    pace_s = np.diff([visit.time for visit in recording.visits[:-1]]).mean()
    assert acquire.plan(lab.spec).position_s == pytest.approx(pace_s, rel=0.25)


def test_no_turn_goes_past_the_travel():
    with pytest.raises(CampaignError, match="azimuth 350 degrees is beyond the rotator's travel of -180 to 180"):
        acquire.plan(scan(azimuth=("0 deg", "350 deg", "10 deg")))
    with pytest.raises(CampaignError, match="X and Y drive the positioner"):
        scan(STAGE | {"instruments.rotator.port": None})
    careless = Mock()
    rig = Rig(Mock(), Mock(), VirtualClock(), rotator=careless, axes=(RotaryAxis((0, 90)), None))
    with pytest.raises(SettingRefused, match="travel"):
        rig.turn_to((91.0, 0.0))
    assert not careless.turn_to.called


@pytest.mark.parametrize(("changes", "controller"), [({}, "rotator"), (SHARED, "stage")], ids=["own", "shared"])
def test_a_zero_lost_in_a_reboot_is_asked_for_and_the_sweeps_are_right(whole, tmp_path, changes, controller):
    seen = []
    lab = Operated(scan(changes), zero=[None, lambda: seen.append(Watcher(tmp_path / "r.db").state()["state"])])
    recording = lab.run(tmp_path / "r.db", listeners=[after(2, lab.simulation.emulators[controller].reboot)])
    assert (lab.tasks[3:], "has lost its zero" in lab.asked[-1][1], seen) == (["zero", "zero"], True, ["waiting"])
    assert raw_bytes(recording) == raw_bytes(whole[0])


@pytest.mark.parametrize(("off_deg", "positions"), [(1.0, 4), (25.0, 2)])
def test_a_zero_that_is_set_again_may_be_a_degree_off_but_not_a_beam(tmp_path, off_deg, positions):
    lab = Operated(scan(), zero=[None, lambda: lab.simulation.turntable.point((off_deg, 0.0))])
    with pytest.raises(RunStopped, match="the rotator's mark") if positions < 4 else nullcontext():
        lab.run(tmp_path / "r.db", listeners=[after(2, lab.simulation.emulators["rotator"].reboot)])
    assert len(Recording(tmp_path / "r.db").positions) == positions


def test_a_resumed_scan_asks_for_the_zero_and_checks_it(whole, tmp_path):
    cut_short(scan(), tmp_path / "r.db", 2)
    with pytest.raises(CampaignError, match="`beamwidth` and `simulation` shape it"):
        Operated(scan({"beamwidth": "70 deg"})).run(tmp_path / "r.db")
    careless = Operated(scan(), zero=[lambda: careless.simulation.turntable.point((25.0, 0.0))])
    with pytest.raises(RunStopped, match="the rotator's mark"):
        careless.run(tmp_path / "r.db")
    lab = Operated(scan())
    assert raw_bytes(lab.run(tmp_path / "r.db")) == raw_bytes(whole[0])
    assert (lab.tasks, "has lost its zero" in lab.asked[-1][1]) == (["confirm", "zero"], True)


@pytest.mark.slow
def test_where_the_first_pointing_faces_away_the_strongest_checks_a_resumed_scan(tmp_path):
    spec = scan({"simulation.room": {"decay": "off"}, "simulation.noise": "-92 dBm"}, ("-90 deg", "150 deg", "60 deg"))
    assert "low_snr" in cut_short(spec, tmp_path / "r.db", 4).positions[0].quality["flags"]
    careless = Operated(spec, zero=[lambda: careless.simulation.turntable.point((25.0, 0.0))])
    with pytest.raises(RunStopped, match="the rotator's mark"):
        careless.run(tmp_path / "r.db")
    assert [event.message for event in Operated(spec).run(tmp_path / "r.db").events if event.kind == "warning"] == []


def test_a_scan_that_shows_nothing_in_any_direction_is_warned_of(tmp_path):
    spec = scan({"simulation.noise": "-60 dBm", "calibration.attenuators": ["10 dB"]})
    warnings = [e.message for e in acquire.run(spec, tmp_path / "r.db", simulate=True).events if e.kind == "warning"]
    assert [message[:40] for message in warnings] == ["Every pointing has a low signal-to-noise"]


@pytest.mark.slow
@pytest.mark.parametrize("changes", [STAGE, SHARED], ids=["own", "shared"])
@pytest.mark.parametrize("seed", range(3))
def test_a_scan_through_every_kind_of_fault_has_the_sweeps_of_a_clean_one(tmp_path, changes, seed):
    changes = changes | PLACES | TWO_SITES | {"simulation.seed": seed, "retries": 30}
    circle = ("-180 deg", "180 deg", "20 deg")
    clean = acquire.run(scan(changes, circle), tmp_path / "clean.db", simulate=True)
    lab = Operated(scan(changes | {"simulation.faults.rate": "30 %"}, circle))
    angles, faulty = turns_of(lab), lab.run(tmp_path / "faulty.db")
    assert lab.simulation.faults.injected[Fault.TABLE_REBOOT]
    assert raw_bytes(faulty) == raw_bytes(clean)
    assert -180 <= min(angles) <= max(angles) <= 180


def test_failed_homing_stops_the_run_after_one_try(tmp_path):
    lab = Operated(sites())
    positioner = lab.simulation.emulators["stage"]
    positioner.dead_switches = "X"
    with pytest.raises(RunStopped, match=r"the stage stopped the run: .*continue with --resume"):
        lab.run(tmp_path / "r.db")
    assert (positioner.homing_cycles, lab.simulation.emulators["analyser"].rf_on) == (1, False)


@pytest.mark.parametrize("error", [FatalError, SettingRefused])
def test_an_analyser_fault_that_no_retry_can_cure_is_not_retried(tmp_path, monkeypatch, error):
    monkeypatch.setattr("drivers.ScpiAnalyser.sweep", Mock(side_effect=error("no")))
    with pytest.raises(RunStopped, match="the analyser stopped the run: no"):
        acquire.run(scan(), tmp_path / "r.db", simulate=True)
    assert sum(event.kind == "fault" for event in Recording(tmp_path / "r.db").events) == 1


def test_a_scan_replays_whole_or_in_part_and_its_trace_plays_back(whole, tmp_path):
    recording = whole[0]
    assert contents(acquire.replay(recording, tmp_path / "again.db")) == contents(recording)
    part = acquire.replay(recording, tmp_path / "part.db", campaign=scan(azimuth=("-30 deg", "90 deg", "120 deg")))
    assert list(contents(part).items()) == list(contents(recording).items())[1::2]
    with pytest.raises(CampaignError, match="azimuth = 0 degrees"):
        acquire.replay(recording, tmp_path / "bad.db", campaign=scan(azimuth=("0 deg", "0 deg", "1 deg")))
    acquire.run(scan(), tmp_path / "traced.db", simulate=True, trace=tmp_path / "bus")
    assert contents(acquire.run(scan(), tmp_path / "played.db", playback=tmp_path / "bus")) == contents(recording)


def test_imported_coordinates_travel_through_replay_recover_and_info(tmp_path):
    coords = {"azimuth_deg": [0.0, 90.0, 0.0], "site": ["lab", "lab", "hall"], "distance_m": [3.0, 3.0, 8.0]}
    s21 = np.exp(-1j * np.outer([1, 2, 3], np.arange(126)))
    np.savez(tmp_path / "s.npz", frequency_hz=np.linspace(27e9, 28e9, 126), s21=s21, **coords)
    imported = acquire.import_sweeps(tmp_path / "s.npz", tmp_path / "i.db")
    retitled = scan({"grid": None, "calibration": None, "distance": None, "beamwidth": "15 deg"})
    for copy in (
        acquire.recover(imported.path, tmp_path / "saved.db"),
        acquire.replay(imported, tmp_path / "again.db"),
        acquire.replay(imported, tmp_path / "retitled.db", campaign=retitled),
    ):
        assert {name: values.tolist() for name, values in acquire.load_sweeps(copy).coords.items()} == coords
        assert (copy.status, copy.info()["provenance"]["format_version"]) == ("complete", 2)
        assert [(site["name"], site["positions"]) for site in copy.info()["sites"]] == [("lab", 2), ("hall", 1)]
    assert copy.manifest.beamwidth_deg == 15
    assert "azimuth_deg  2 values from 0 to 90" in sounder("info", imported.path).out


@pytest.mark.slow
def test_the_live_page_draws_a_scan_and_lists_the_sites(browser, tmp_path):
    from tests.acquire.cli.test_pages import MARKUP, visiting, watching

    spec = scan(TWO_SITES | {"sites": [{"name": MARKUP, "distance": "2 m"}, {"name": "b", "distance": "4 m"}]})
    with watching(cut_short(spec, tmp_path / "r.db", 4).path) as server, visiting(browser, server.url) as page:
        page.wait_for_selector("#scan polyline")
        assert len(page.get_attribute("#scan polyline", "points").split()) == 4
        assert "at azimuth 90°" in page.inner_text("#strongest")
        assert page.locator("#sites td:first-child").all_inner_texts() == [MARKUP, "b"]
        assert page.is_hidden("#places")


def test_without_angles_the_same_room_is_measured_by_an_isotropic_antenna():
    by_grid, by_horn = campaign(base="horn-scan", columns=3, rows=3), acquire.load_campaign("horn-scan")
    assert (by_grid.spec.instruments.rotator, acquire.simulated_room(by_grid).horn) == (None, None)
    grid_paths, horn_paths = (
        sorted(
            (round(p.delay_s * 1e12), round(p.azimuth_deg, 6), round(p.power_db, 6)) for p in room.paths(np.r_[28e9])
        )
        for room in map(acquire.simulated_room, (by_grid, by_horn))
    )
    assert grid_paths == horn_paths


def test_a_scan_whose_first_pointing_is_weak_is_not_stored_twice(tmp_path):
    listed = [{"name": name, "distance": f"{d} m", "condition": "los"} for name, d in ("a2", "b4")]
    weak = {"simulation.room": {"decay": "off"}, "simulation.noise": "-92 dBm"}
    lab = Operated(scan(weak | {"distance": None, "sites": listed}, ("-90 deg", "150 deg", "60 deg")))
    lab.lab = replace(lab.lab, arrive=lambda site: lab.simulation.carry_to("a"))
    recording = lab.run(tmp_path / "r.db")
    assert "low_snr" in recording.positions[0].quality["flags"]
    assert any("looks just like" in message for _, message in lab.asked)
    assert [found.site for found in recording.warnings() if found.code == "unmoved-antennas"] == ["b"]
