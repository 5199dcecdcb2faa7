"""`check`, `simulate` and a run on a rig that is new: a rotator, a plug-in, an HP analyser, a dead switch."""

import re

import numpy as np
import pytest

import acquire
import analysis
from acquire.errors import RunStopped
from acquire.measuring.simulation import simulate
from drivers.simulated import Emulator, Fault
from tests.acquire.measuring.test_lab import agree, brisk_polling, install_from_docs  # noqa: F401
from tests.helpers import campaign, raw_bytes, s21_of

SHARED = {"instruments.stage": {"driver": "grbl", "port": "COM3"}, "instruments.rotator.port": None}
SHARED |= {"instruments.rotator.azimuth.axis": "Z", "grid.x": {"stop": "1 cm"}}
BY_HAND = {"instruments.rotator": None}


def scan(changes=None, step=90):
    quick = {"band.stop": "26.4 GHz", "grid.azimuth": {"start": "-180 deg", "stop": "90 deg", "step": f"{step} deg"}}
    return campaign(quick | (changes or {}), base="horn-scan", columns=0)


def checked(spec, monkeypatch, simulation=None):
    simulation = simulation or simulate(spec)
    monkeypatch.setattr("acquire.measuring.checking.choose_lab", lambda *arguments, **options: simulation.lab)
    return {finding.item: finding for finding in acquire.check(spec)}, simulation


def test_a_dead_switch_is_searched_for_once(tmp_path):
    spec = campaign({"band.stop": "4 GHz"})
    simulation = simulate(spec)
    controller = simulation.emulators["stage"]
    controller.dead_switches = "X"
    with pytest.raises(RunStopped, match="homing found no switch"):
        acquire.run(spec, tmp_path / "r.db", simulate=True, lab=simulation.lab)
    assert (controller.homing_cycles, simulation.emulators["analyser"].rf_on) == (1, False)
    controller.dead_switches = ""
    assert acquire.run(spec, tmp_path / "r.db", simulate=True, lab=simulation.lab, resume=True).complete


@pytest.mark.parametrize(
    "changes", [{}, {"instruments.source": {"driver": "wiltron68b", "resource": "GPIB0::5::INSTR"}}]
)
def test_check_speaks_in_words(changes):
    findings = acquire.check(campaign(changes | {"band.stop": "4 GHz", "simulation.room.decay": "off"}), simulate=True)
    text = "\n".join(f"{finding.item}: {finding.result}" for finding in findings)
    assert "covers 0.04 to 40 GHz" in text
    assert "travels 1000 by 300 mm" in text
    assert not re.search(r"b'|\\r|\$\d|\[|\b(OID|OI|ONP|FHI|FME|FLO|HLD)\b", text)


@pytest.mark.parametrize("changes", [{}, SHARED], ids=["own controller", "shared"])
def test_check_turns_to_the_ends_sweeps_towards_the_source_and_unwinds(monkeypatch, changes):
    findings, simulation = checked(scan(changes, step=10), monkeypatch)
    assert all(finding.ok for finding in findings.values())
    assert findings["angles"].result == "reached azimuth -180 degrees; azimuth 90 degrees"
    assert "at azimuth 90 degrees" in findings["pointing"].result
    assert simulation.turntable.pointing_deg == (0, 0)


@pytest.mark.slow
def test_check_asks_a_person_for_few_angles_and_no_place():
    with acquire.serve(scan(), antennas=True) as served:
        address = acquire.parse_campaign(served.campaign_text).spec.instruments.analyser.resource
        asked = []
        spec = scan(BY_HAND | {"instruments.analyser.resource": address}, step=10)
        acquire.check(spec, operator=lambda task, message: asked.append(task))
    assert asked == ["confirm", "point", "point", "point"]


def test_check_suspects_the_driver_of_a_silent_instrument_and_names_failed_homing(monkeypatch):
    simulation = simulate(scan(SHARED))
    findings, _ = checked(scan(SHARED | {"instruments.analyser.driver": "hp87xx"}), monkeypatch, simulation)
    assert "instruments.analyser.driver" in findings["analyser"].result
    simulation.emulators["stage"].dead_switches = "Y"
    findings, _ = checked(scan(SHARED), monkeypatch, simulation)
    assert [item for item, finding in findings.items() if not finding.ok] == ["homing"]


def test_check_moves_nothing_if_the_rotator_is_set_up_wrongly(monkeypatch):
    simulation = simulate(scan(SHARED))
    simulation.emulators["stage"].settings[13] = 1
    findings, _ = checked(scan(SHARED), monkeypatch, simulation)
    assert [item for item, finding in findings.items() if not finding.ok] == ["rotator"]
    assert simulation.carriage.moves == 0


@pytest.mark.parametrize(
    "changes",
    [{}, *(pytest.param(changes, marks=pytest.mark.slow) for changes in (SHARED, BY_HAND))],
    ids=["own controller", "shared", "by hand"],
)
def test_a_served_rotator_gives_the_sweeps_of_the_simulation_through_a_reboot(tmp_path, changes):
    spec, asked = scan(changes), []
    with acquire.serve(spec, speed=5000) as served:
        emulators = served.simulation.emulators

        def reboot(news):
            if getattr(news, "done", 0) == 1:
                emulators.get("rotator", emulators["stage"]).faults.scripted.append(Fault.TABLE_REBOOT)

        remote = acquire.parse_campaign(served.campaign_text)
        real = acquire.run(
            remote, tmp_path / "real.db", operator=lambda task, message: asked.append(task), listeners=[reboot]
        )
    assert raw_bytes(real) == raw_bytes(acquire.run(spec, tmp_path / "simulated.db", simulate=True))
    assert any("rotator stands in" in note for note in served.notes) == (changes is BY_HAND)
    assert asked.count("zero") == 2


@pytest.mark.slow
def test_a_campaign_with_sites_is_checked_at_the_first_and_served_at_each(tmp_path):
    sites = [{"name": "near", "distance": "2 m"}, {"name": "far", "distance": "6 m"}]
    spec = campaign({"sites": sites, "grid": None, "band.stop": "3.5 GHz"}, base="building", columns=0)
    assert "sites" in [finding.item for finding in acquire.check(spec, simulate=True) if finding.ok]
    with acquire.serve(spec, speed=5000) as served:
        real = acquire.run(acquire.parse_campaign(served.campaign_text), tmp_path / "real.db", operator=agree)
    assert real.complete
    assert not any("were the antennas moved" in event.message for event in real.events)
    assert raw_bytes(real) == raw_bytes(acquire.run(spec, tmp_path / "simulated.db", simulate=True))


def test_the_rotator_in_the_docs_plugs_in_and_measures_through_a_reboot(tmp_path, monkeypatch):
    install_from_docs("rotator", tmp_path, monkeypatch)
    spec = scan({"instruments.rotator.driver": "acme", "instruments.rotator.azimuth.home": "20 deg"})
    simulation = simulate(spec)
    turntable = simulation.turntable

    class Acme(Emulator):
        zero_deg, zeroed = None, 0

        def receive(self, data):
            word, *numbers = data.split()
            if word == b"ZERO":
                self.zero_deg, self.zeroed = turntable.pointing_deg[0], self.zeroed + 1
            elif word == b"GO" and self.zero_deg is not None:
                turntable.point((self.zero_deg + float(numbers[0]), 0.0))
            self.reply(b"LOST\n" if self.zero_deg is None else b"%f\n" % (turntable.pointing_deg[0] - self.zero_deg))

    def reboot(news):
        if getattr(news, "done", 0) == 2:
            acme.zero_deg = None

    acme = simulation.emulators["rotator"] = Acme(simulation.bench.clock)
    recording = acquire.run(spec, tmp_path / "acme.db", simulate=True, lab=simulation.lab, listeners=[reboot])
    assert acme.zeroed == 2
    assert raw_bytes(recording) == raw_bytes(acquire.run(scan(), tmp_path / "grbl.db", simulate=True))


def measured_with(driver, folder, changes):
    spec = campaign(changes | {"instruments.analyser.driver": driver}, columns=4, rows=3)
    return spec, acquire.run(spec, folder / f"{driver}.db", simulate=True)


@pytest.mark.slow
def test_an_hp_gives_the_same_room_as_the_360b_through_faults_in_the_time_planned(tmp_path):
    still = {"simulation.noise": "off", "simulation.drift": None, "simulation.faults": None}
    _, wiltron = measured_with("wiltron360", tmp_path, still)
    spec, hp = measured_with("hp87xx", tmp_path, still)
    assert [band.points for band in hp.manifest.bands] == [801, 801]
    np.testing.assert_allclose(s21_of(hp), s21_of(wiltron), rtol=1e-5)
    pace_s = np.diff([visit.time for visit in hp.positions]).mean()
    assert acquire.plan(spec).position_s == pytest.approx(pace_s, rel=0.05)
    (tmp_path / "faulty").mkdir()
    _, faulty = measured_with("hp87xx", tmp_path / "faulty", still | {"simulation.faults": {"rate": "30 %"}})
    assert sum(event.details.get("instrument") == "analyser" for event in faulty.events) >= 3
    assert raw_bytes(faulty) == raw_bytes(hp)


@pytest.mark.slow
def test_with_noise_both_analysers_give_the_same_metrics(tmp_path):
    wiltron, hp = (
        analysis.metrics(acquire.load_sweeps(measured_with(driver, tmp_path, {})[1])).mean_profile
        for driver in ("wiltron360", "hp87xx")
    )
    assert hp["path_gain_db"] == pytest.approx(wiltron["path_gain_db"], abs=0.05)
    assert hp["rms_delay_spread_ns"] == pytest.approx(wiltron["rms_delay_spread_ns"], rel=0.02)
