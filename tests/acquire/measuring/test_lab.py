"""The served rig through real pyvisa-py and pyserial, `check`, traces, and other people's drivers."""

import re
import socket
import subprocess
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import acquire
from drivers import SettingRefused
from drivers.simulated import Fault
from tests.helpers import SOUNDER, campaign, campaign_text, raw_bytes, s21_of, sounder

FAST_ROOM = {"simulation.room.decay": "3 ns"}


@pytest.fixture(autouse=True)
def brisk_polling(monkeypatch):
    """These pauses spare real instruments. The served ones run thousands of times as fast."""
    monkeypatch.setattr("drivers.analysers.wiltron360.POLL_S", 0.003)
    monkeypatch.setattr("drivers.motion.grbl.link.POLL_S", 0.02)
    monkeypatch.setattr("drivers.motion.grbl.controller.POLL_S", 0.02)


def agree(task, message):
    """An operator who presses Enter."""


@pytest.mark.parametrize(
    "changes",
    [
        {},
        pytest.param(
            {
                "instruments.source": {"driver": "wiltron68b", "resource": "GPIB0::5::INSTR"},
                "band.stop": "4 GHz",
                "grid": None,
            },
            marks=pytest.mark.slow,
        ),
        {"instruments.analyser.driver": "scpi", "instruments.stage.driver": "isel"},
        {"instruments.analyser.driver": "copper-mountain"},
        {"instruments.analyser": {"driver": "copper-mountain", "resource": "TCPIP0::127.0.0.1::hislip0::INSTR"}},
        {"instruments.analyser.driver": "librevna", "band.stop": "6 GHz"},
        pytest.param({"instruments.analyser.driver": "hp87xx", "band.stop": "3.6 GHz"}, marks=pytest.mark.slow),
    ],
    ids=["prologix", "two on one adapter", "socket and isel", "text", "hislip", "librevna", "hp87xx"],
)
def test_real_transports_give_the_sweeps_of_the_simulation(tmp_path, changes):
    spec = campaign(FAST_ROOM | changes | {"instruments.stage.steps_per_mm": 160}, columns=2)
    with acquire.serve(spec, speed=5000) as served:
        real = acquire.run(acquire.parse_campaign(served.campaign_text), tmp_path / "real.db", operator=agree)
    assert [event.kind for event in real.events] == ["started", "finished"]
    assert raw_bytes(real) == raw_bytes(acquire.run(spec, tmp_path / "simulated.db", simulate=True))


@pytest.mark.parametrize("driver", [pytest.param("wiltron360", marks=pytest.mark.slow), "keysight-pna"])
def test_real_transports_recover_from_faults_and_their_trace_plays_back(tmp_path, driver):
    timeouts = {f"instruments.{role}.timeout": "0.5 s" for role in ("analyser", "stage")}
    spec = campaign(FAST_ROOM | timeouts | {"band.stop": "4 GHz", "instruments.analyser.driver": driver})
    waiting = [Fault.DROPPED_CONNECTION, Fault.CUT_BLOCK, Fault.TABLE_REBOOT, Fault.LOST_LOCK]
    with acquire.serve(spec, speed=5000) as served:

        def inject(news):
            if hasattr(news, "done") and waiting:
                served.simulation.faults.scripted.append(waiting.pop())

        remote = acquire.parse_campaign(served.campaign_text)
        real = acquire.run(remote, tmp_path / "real.db", operator=agree, trace=tmp_path / "bus", listeners=[inject])
    assert sum(event.kind == "fault" for event in real.events) >= 4
    assert raw_bytes(real) == raw_bytes(acquire.run(spec, tmp_path / "simulated.db", simulate=True))
    assert raw_bytes(acquire.run(remote, tmp_path / "played.db", playback=tmp_path / "bus")) == raw_bytes(real)


@pytest.mark.slow
def test_a_trace_refuses_other_commands(tmp_path):
    first = acquire.check(campaign(FAST_ROOM), simulate=True, trace=tmp_path / "bus")
    assert acquire.check(campaign(FAST_ROOM), playback=tmp_path / "bus") == first
    with pytest.raises(SettingRefused, match=r"line \d+, holds write"):
        acquire.run(campaign({"band.start": "3 GHz"}), tmp_path / "r.db", playback=tmp_path / "bus")


@pytest.mark.slow
def test_the_commands_as_a_user_runs_them_and_yes_never_skips_hands(tmp_path):
    (tmp_path / "c.yaml").write_text(campaign_text(FAST_ROOM | {"band.stop": "4 GHz"}, columns=2, rows=1))
    serve = [*SOUNDER, "simulate", tmp_path / "c.yaml", "--write", tmp_path / "served.yaml"]
    run = [*SOUNDER, "run", tmp_path / "served.yaml", "--out", tmp_path / "r.db", "--yes", "--resume"]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert "campaign file" in server.stdout.readline()
            alone, attended = (
                subprocess.run(run, input=k, capture_output=True, text=True, timeout=90) for k in ("", "\n\n")
            )
        finally:
            server.terminate()
    assert (alone.returncode, "needs hands" in alone.stderr) == (1, True)
    assert (attended.returncode, "complete, 2 of 2" in attended.stdout) == (0, True)


def test_simulate_may_be_restarted_on_its_ports_and_says_what_stands_in(tmp_path, monkeypatch):
    monkeypatch.setattr("acquire.cli.rig.signal", Mock())
    monkeypatch.setattr("acquire.cli.rig.threading", Mock())  # as if Ctrl-C came at once
    for _ in range(20):  # until the port after a free one is free as well
        with socket.create_server(("127.0.0.1", 0)) as taken:
            port = taken.getsockname()[1]
            serve = ["simulate", "anechoic", "--port", port, "--write", tmp_path / "served.yaml"]
            assert f"port {port}" in sounder(*serve).err
        if (first := sounder(*serve)).status == 0:
            break
    assert f"::{port}::" in first.out
    assert f"127.0.0.1:{port + 1}" in first.out
    assert "stands in for the manual stage" in first.err
    assert sounder(*serve) == first
    assert "holds something else" in sounder("simulate", "demo", *serve[2:]).err


def test_check_tries_the_open_questions_and_reports_the_noise_margin():
    findings = {finding.item: finding for finding in acquire.check(campaign(FAST_ROOM), simulate=True)}
    assert all(finding.ok for finding in findings.values())
    assert findings["start above the current stop"].result == "refused"
    assert findings["sweep_wait: wfs"].result.startswith("works")
    noisier = acquire.check(campaign(FAST_ROOM | {"simulation.noise": "-20 dBm"}), simulate=True)[-1]
    assert not noisier.ok
    margins = [float(finding.result.split()[0]) for finding in (findings["noise margin"], noisier)]
    assert margins[0] - margins[1] == pytest.approx(50, abs=3)


def test_check_names_every_instrument_that_is_missing(tmp_path):
    absent = {"instruments.analyser.resource": "GPIB15::30::INSTR", "instruments.stage.port": str(tmp_path / "tty")}
    (tmp_path / "c.yaml").write_text(campaign_text(absent))
    result = sounder("check", tmp_path / "c.yaml")
    assert result.status == 1
    assert re.search(r"FAIL  analyser: .*linux-gpib.*\nFAIL  stage: .*list_ports", result.out)


def install_from_docs(role, folder, monkeypatch):
    """The page's plug-in for this role, with the entry point that the page gives it."""
    page = (Path(__file__).parents[3] / "docs" / "writing-a-driver.md").read_text()
    (folder / f"acme_{role}.py").write_text(re.search(rf"```python\n(# acme_{role}.*?)```", page, re.DOTALL)[1])
    group, entry = re.search(rf'entry-points\."(uwb_sounder\.{role}s)"\]\n(.*)', page).groups()
    (folder / "acme-1.dist-info").mkdir()
    (folder / "acme-1.dist-info" / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1\n")
    (folder / "acme-1.dist-info" / "entry_points.txt").write_text(f"[{group}]\n" + entry.replace('"', ""))
    monkeypatch.syspath_prepend(folder)


@pytest.mark.slow
def test_the_driver_in_the_docs_plugs_in_and_measures(tmp_path, monkeypatch):
    install_from_docs("stage", tmp_path, monkeypatch)
    from acquire.measuring.simulation import simulate
    from drivers.simulated import Emulator

    spec = campaign(FAST_ROOM | {"instruments.stage.driver": "acme", "instruments.stage.options": {"travel_mm": 500}})
    simulation = simulate(spec)

    class Acme(Emulator):
        def receive(self, data):
            word, *numbers = data.split()
            if word in (b"HOME", b"GO"):
                simulation.carriage.target_mm = tuple(map(float, numbers or (0, 0)))
            self.reply(b"%f %f\n" % simulation.carriage.target_mm)

    simulation.emulators["stage"] = Acme(simulation.bench.clock)
    recording = acquire.run(spec, tmp_path / "acme.db", simulate=True, lab=simulation.lab)
    np.testing.assert_array_equal(
        s21_of(recording), s21_of(acquire.run(campaign(FAST_ROOM), tmp_path / "r.db", simulate=True))
    )
