"""What a whole rig owes the people and the mechanics around it."""

import re
from dataclasses import replace

import numpy as np
import pytest

import acquire
from acquire.errors import CampaignError
from acquire.measuring.simulation import simulate
from drivers import Grbl
from drivers.motion.grbl.positioner import ZERO_KEY
from drivers.registry import BUILT_IN
from drivers.simulated import Fault, GrblEmulator
from tests.helpers import campaign, raw_bytes

SMALL = {"simulation.room.decay": "off", "simulation.room.sheet": None, "band.stop": "4 GHz"}
SOURCE = {"instruments.source": {"driver": "wiltron68b", "resource": "GPIB0::5::INSTR"}}
WITH_RF_SWITCH = [name for name, driver in BUILT_IN["analyser"].items() if not driver.limits.rf_stays_on]


def small(changes=None, columns=2, rows=1):
    return campaign(SMALL | (changes or {}), columns=columns, rows=rows)


def run_on(simulation, spec, path, **options):
    return acquire.run(spec, path, simulate=True, **{"lab": simulation.lab} | options)


def stop_after(positions):
    def listener(news):
        if getattr(news, "done", 0) == positions:
            raise KeyboardInterrupt

    return listener


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes", [*({"instruments.analyser.driver": name} for name in WITH_RF_SWITCH), SOURCE], ids=str
)
def test_rf_is_off_at_every_prompt(tmp_path, changes):
    spec = small(changes | {"instruments.stage": {"driver": "manual"}, "quality.check_interval": "off"})
    simulation, prompts = simulate(spec), []

    def operator(task, message):
        prompts.append((task, simulation.emulators["analyser"].rf_on))
        simulation.lab.operator(task, message)

    run_on(simulation, spec, tmp_path / "r.db", lab=replace(simulation.lab, operator=operator, place=None))
    assert prompts == [(task, False) for task in ("confirm", "reference", "antennas", "place", "place")]


@pytest.mark.slow
def test_a_source_on_the_pcs_bus_gives_the_same_sweeps_through_faults_in_the_time_planned(tmp_path):
    swept = acquire.run(small(columns=4), tmp_path / "swept.db", simulate=True)
    spec = small(SOURCE, columns=4)
    stepped = acquire.run(spec, tmp_path / "stepped.db", simulate=True)
    pace_s = np.diff([visit.time for visit in stepped.positions]).mean()
    assert acquire.plan(spec).position_s == pytest.approx(pace_s, rel=0.03)
    assert pace_s > 2 * acquire.plan(small(columns=4)).position_s
    faulty = small(SOURCE | {"simulation.faults.rate": "40 %", "retries": 30}, columns=4)
    through_faults = acquire.run(faulty, tmp_path / "faulty.db", simulate=True)
    assert sum(event.details.get("instrument") == "analyser" for event in through_faults.events) >= 3
    assert raw_bytes(swept) == raw_bytes(stepped) == raw_bytes(through_faults)


def test_a_source_that_nothing_keeps_in_step_is_warned_of():
    assert not acquire.plan(small(SOURCE)).warnings
    assert "in step" in acquire.plan(small(SOURCE | {"instruments.analyser.driver": "rs-znb"})).warnings[0]


@pytest.mark.parametrize("driver", ["rs-znb", "anritsu-vectorstar", "keysight-fieldfox", "librevna"])
def test_the_plan_knows_what_averaging_costs(tmp_path, driver):
    spec = small({"instruments.analyser.driver": driver, "sweep.averages": 20, "sweep.if_bandwidth": "10 kHz"})
    recording = acquire.run(spec, tmp_path / "r.db", simulate=True)
    pace_s = recording.positions[1].time - recording.positions[0].time
    assert acquire.plan(spec).position_s == pytest.approx(pace_s, rel=0.15)


def with_positioner(spec, settings, **build):
    simulation = simulate(spec)
    positioner = simulation.emulators["stage"] = GrblEmulator(simulation.bench.clock, simulation.carriage, **build)
    positioner.settings |= settings
    return simulation


@pytest.mark.parametrize(
    ("firmware", "settings", "stage", "fits"),
    [
        ("grbl", {21: 1}, {"origin": None}, "[1 mm, 1 mm]"),
        ("grbl", {21: 1, 23: 0, 27: 3}, {"origin": ["99 cm", "5 cm"]}, "[987 mm, 50 mm]"),
        ("grbl", {21: 1}, {"origin": ["1 cm", "5 cm"], "direction": ["-", "+"]}, "[11 mm, 50 mm]"),
        ("grblhal", {21: 1, 23: 0, 27: 2}, {"origin": None}, "[2 mm, 2 mm]"),
    ],
)
def test_a_grid_on_a_limit_is_refused_unmoved_and_the_origin_named_fits(tmp_path, firmware, settings, stage, fits):
    changes = {f"instruments.stage.{key}": value for key, value in stage.items()}
    simulation = with_positioner(small(changes), settings, firmware=firmware)
    with pytest.raises(CampaignError, match=re.escape(f"`instruments.stage.origin` to {fits}")):
        run_on(simulation, small(changes), tmp_path / "r.db")
    assert (simulation.carriage.moves, list(tmp_path.iterdir())) == (0, [])
    spec = small(changes | {"instruments.stage.origin": fits.strip("[]").split(", ")})
    recording = run_on(with_positioner(spec, settings, firmware=firmware), spec, tmp_path / "r.db")
    assert [event.kind for event in recording.events] == ["started", "finished"]


@pytest.mark.parametrize(
    ("settings", "origin", "warnings"), [({21: 0}, None, 0), ({21: 1, 27: 5}, ["2 mm", "2 mm"], 1)]
)
def test_a_grid_that_trips_nothing_still_runs(tmp_path, settings, origin, warnings):
    spec = small({"instruments.stage.origin": origin})
    recording = run_on(with_positioner(spec, settings), spec, tmp_path / "r.db")
    assert [event.kind for event in recording.events] == ["started", *["warning"] * warnings, "finished"]


def test_a_recording_that_names_no_zero_resumes_at_its_own_places(tmp_path, monkeypatch):
    """This FluidNC's machine x runs from -500 to 500 mm, and such a recording counts from its 0."""
    spec, connect = small(columns=3), Grbl.connect

    def as_released(stage):
        stage.resume_from({})
        identity = connect(stage)
        del identity.details[ZERO_KEY]
        return identity

    def fluidnc():
        return with_positioner(spec, {23: 2}, firmware="fluidnc", homed_mm=(500, 0))

    with monkeypatch.context() as patch:
        patch.setattr(Grbl, "connect", as_released)
        whole = run_on(fluidnc(), spec, tmp_path / "whole.db")
        with pytest.raises(KeyboardInterrupt):
            run_on(fluidnc(), spec, tmp_path / "r.db", listeners=[stop_after(1)])
    assert raw_bytes(run_on(fluidnc(), spec, tmp_path / "r.db", resume=True)) == raw_bytes(whole)
    assert raw_bytes(run_on(fluidnc(), spec, tmp_path / "new.db")) != raw_bytes(whole)


def test_a_reference_taken_with_another_correction_is_not_reused(tmp_path):
    spec = small({"instruments.analyser.driver": "librevna"})
    first = acquire.run(spec, tmp_path / "first.db", simulate=True)
    assert first.manifest.instruments["analyser"]["correction"] == "off"
    simulation = simulate(spec)
    simulation.emulators["analyser"].calibration = "SOLT_12"
    with pytest.raises(CampaignError, match=r"was off .* now SOLT_12"):
        run_on(simulation, spec, tmp_path / "second.db", reference=first.path)


def test_a_fault_while_rf_goes_off_for_the_operator_is_survived(tmp_path):
    spec = small({"instruments.stage": {"driver": "manual"}, "instruments.analyser.driver": "rs-znb"})
    simulation = simulate(spec)

    def drop(news):
        if getattr(news, "done", 0) == 1:
            simulation.emulators["analyser"].arm(Fault.DROPPED_CONNECTION, within=1)

    assert run_on(simulation, spec, tmp_path / "r.db", listeners=[drop]).complete
