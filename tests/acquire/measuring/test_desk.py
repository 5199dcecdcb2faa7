"""A hobby analyser and a 3D printer, from the campaign file to the calibrated sweeps."""

import re
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import acquire
import analysis
from acquire.measuring.simulation import simulate
from tests.helpers import SOUNDER, campaign, raw_bytes, s21_of, sounder

SMALL = {"base": "desk", "columns": 3, "rows": 2}
ANALYSERS = {
    "litevna": {"band.stop": "3 GHz"},
    "nanovna-v2": {"band.stop": "4.4 GHz"},
    "nanovna": {"band": {"start": "0.7 GHz", "stop": "2.7 GHz", "step": "4 MHz"}, "sweep": None},
}
needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")


def desk(driver="litevna", changes=None):
    return campaign(ANALYSERS[driver] | {"instruments.analyser.driver": driver} | (changes or {}), **SMALL)


@pytest.mark.parametrize("driver", ANALYSERS)
def test_a_run_needs_no_sweep_section_says_that_rf_stays_on_and_gives_the_screen_back(tmp_path, driver):
    spec = desk(driver, {"simulation.noise": "off", "sweep": None})
    simulation, asked = simulate(spec), []
    lab = replace(simulation.lab, operator=lambda *task: (asked.append(task[1]), simulation.lab.operator(*task))[1])
    recording = acquire.run(spec, tmp_path / "r.db", simulate=True, lab=lab)
    assert [event.kind for event in recording.events] == ["started", "finished"]
    assert all("RF stays on" in message or "RF is always on" in message for message in asked)
    assert simulation.emulators["analyser"].shows_screen
    sweeps, room = acquire.load_sweeps(recording), acquire.simulated_room(spec)
    true = [room.channel(place, sweeps.frequency_hz) for place in sweeps.position_m]
    np.testing.assert_allclose(np.asarray(sweeps.s21), true, atol=5e-8)
    assert all(finding.ok for finding in acquire.check(spec, simulate=True))


def test_without_the_isolation_sweep_the_leak_stays_in(tmp_path):
    quiet = {"simulation.noise": "off"}
    clean = s21_of(acquire.run(desk(changes=quiet), tmp_path / "a.db", simulate=True))
    leaky = s21_of(
        acquire.run(desk(changes=quiet | {"calibration.isolation": False}), tmp_path / "b.db", simulate=True)
    )
    assert np.abs(leaky - clean)[:, -1] == pytest.approx(10 ** (-58 / 20), rel=0.1)


def test_keys_that_an_analyser_lacks_or_needs_are_named():
    warnings = acquire.plan(desk(changes={"sweep": {"power": "0 dBm", "if_bandwidth": "100 Hz"}})).warnings
    assert ["sets nothing" in warning for warning in warnings] == [True, True]
    for sweep in (None, {"averages": 2}):
        with pytest.raises(acquire.CampaignError, match=r"sweep(\.power)?: this key is missing"):
            campaign({"sweep": sweep})
    with pytest.raises(acquire.CampaignError, match="power_step"):
        campaign({"instruments.analyser.power_step": 2})
    with pytest.raises(acquire.CampaignError, match="does not average"):
        acquire.plan(desk("nanovna", {"sweep": {"averages": 2}}))


def test_a_lower_power_step_gives_more_noise_and_cannot_change_under_a_recording(tmp_path):
    def noise(step):
        spec = desk(changes={"instruments.analyser.power_step": step, "calibration": {"reference": "none"}})
        return s21_of(acquire.run(spec, tmp_path / f"{step}.db", simulate=True))

    high, middle, low = map(noise, (3, 1, 0))
    assert np.linalg.norm(low - high) / np.linalg.norm(middle - high) == pytest.approx((10**0.45 - 1) / (10**0.3 - 1))
    other = desk(changes={"instruments.analyser.power_step": 2, "calibration": {"reference": "none"}})
    with pytest.raises(acquire.CampaignError, match="power_step was 3"):
        acquire.run(other, tmp_path / "3.db", simulate=True, resume=True)


@pytest.mark.parametrize("driver", ANALYSERS)
def test_faults_change_no_bit(tmp_path, driver):
    spec = desk(driver, {"simulation.faults": {"rate": "50 %"}, "retries": 50})
    faulty = acquire.run(spec, tmp_path / "faulty.db", simulate=True)
    assert sum(event.kind == "fault" for event in faulty.events) >= 4
    assert raw_bytes(faulty) == raw_bytes(acquire.run(desk(driver), tmp_path / "clean.db", simulate=True))


@needs_terminals
@pytest.mark.slow
@pytest.mark.parametrize("driver", ["nanovna-v2", "nanovna"])
def test_pyserial_on_pseudo_terminals_gives_the_sweeps_of_the_simulation(tmp_path, driver):
    with acquire.serve(desk(driver), speed=500, terminals=True) as served:
        remote = acquire.parse_campaign(served.campaign_text)
        real = acquire.run(remote, tmp_path / "real.db", operator=lambda task, message: None, trace=tmp_path / "bus")
    assert raw_bytes(real) == raw_bytes(acquire.run(desk(driver), tmp_path / "simulated.db", simulate=True))
    assert raw_bytes(acquire.run(remote, tmp_path / "played.db", playback=tmp_path / "bus")) == raw_bytes(real)


@needs_terminals
@pytest.mark.slow
def test_desk_on_pseudo_terminals_is_killed_and_resumed_to_the_same_bits(tmp_path):
    """Nothing resets the instruments in between, so each run finds what the killed one left: records, or a move."""
    path, served_path = tmp_path / "r.db", tmp_path / "served.yaml"

    def positions():
        try:
            return len(acquire.Recording(shutil.copy(path, tmp_path / "copy.db")).positions)
        except (OSError, acquire.RecordingError):
            return 0

    with acquire.serve("desk", speed=40, terminals=True) as served:
        served_path.write_text(served.campaign_text)
        assert served.campaign_text.count("/dev/") == 2
        for kill_at, later_s in [(2, 0.0), (20, 0.03), (50, 0.07), (None, 0.0)]:
            command = [*SOUNDER, "run", served_path, "--out", path, "--yes", "--resume"]
            with subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
            ) as run:
                run.stdin.write(b"\n" * 5)
                run.stdin.flush()
                deadline = time.monotonic() + 120
                while run.poll() is None and time.monotonic() < deadline and not (kill_at and positions() >= kill_at):
                    time.sleep(0.1)
                time.sleep(later_s)
                run.kill()
                assert run.wait() == (-9 if kill_at else 0), run.stderr.read()
        assert served.simulation.emulators["analyser"].shows_screen
    recording = acquire.Recording(path)
    unbroken = acquire.run("desk", tmp_path / "unbroken.db", simulate=True)
    assert raw_bytes(recording) == raw_bytes(unbroken)
    np.testing.assert_array_equal(s21_of(recording), s21_of(unbroken))


@pytest.mark.slow
def test_the_tutorial_runs_and_its_numbers_are_those_of_the_rig(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[3] / "docs" / "tutorial-desk.md").read_text()
    for command in re.findall(r"^sounder (.*)", page, re.MULTILINE):
        assert sounder(*command.split()).status == 0, command
    rigs = [{"simulation.noise": "off", "simulation.crosstalk": None}, {}, {"calibration.isolation": False}]
    for changes, row in zip(rigs, re.findall(r"\| ([\d.]+) \| (-[\d.]+) \| ([\d.]+) \|", page), strict=True):
        recording = acquire.run(campaign(changes, base="desk", columns=0), f"r{'_'.join(changes)}.db", simulate=True)
        found = analysis.metrics(acquire.load_sweeps(recording)).as_dict()["mean_profile"]
        values = [found[key] for key in ("first_arrival_ns", "path_gain_db", "rms_delay_spread_ns")]
        assert values == pytest.approx([float(text) for text in row], abs=0.1)
    sweeps = acquire.load_sweeps("desk.db")
    listed = analysis.find_paths(sweeps).as_dict()["paths"]
    for true in acquire.simulated_room("desk").paths(sweeps.frequency_hz):
        near = [path for path in listed if abs(path["delay_ns"] - true.delay_s * 1e9) < 0.1]
        assert true.reflections > 1 or abs(near[0]["azimuth_deg"] - true.azimuth_deg) < 2
