"""The plan and the rig of a campaign with a second positioner, several ports, or polarisations."""

from dataclasses import replace

import numpy as np
import pytest

import acquire
from acquire.measuring.rig import open_rig
from acquire.measuring.simulation import simulate
from tests.helpers import campaign, raw_bytes, s21_of

LINES = {"grid.y": None, "grid.other_y": None, "band.stop": "3.8 GHz", "simulation.noise": "off"}
BY_HAND = {"instruments.switch": None}
PORTS = BY_HAND | {"grid.pol": None, "grid.other_pol": None, "sweep.parameters": ["S31", "S41", "s32", "S42"]}
RIGS = {
    "switch": {},
    "by hand": BY_HAND | {"instruments.other_stage": None},
    "ports": PORTS,
    "antennas on relays": {
        "grid.port": [1, 2, 3],
        "instruments.switch": {"driver": "numato", "port": "COM9", "antenna": "0 1 2", "other_pol": 3},
        "instruments.other_stage.driver": "marlin",
    },
}


def mimo(changes):
    return campaign(LINES | changes, base="mimo", columns=0)


def changes_of(planned, name):
    values = (planned.coords | {"x": planned.position_m[:, 0]})[name][planned.order]
    return np.count_nonzero(values[1:] != values[:-1])


@pytest.mark.parametrize("rig", RIGS)
def test_every_step_measures_its_own_antennas_through_its_own_path(rig):
    spec = mimo(RIGS[rig])
    planned, simulation, room = acquire.plan(spec), simulate(spec), acquire.simulated_room(spec)
    band, references = planned.bands[0], []
    assert sorted(planned.order) == list(range(len(planned.layout)))
    with open_rig(spec.spec, simulation.lab) as built:
        built.connect_rf()
        built.connect_stage()
        simulation.bench.connect("reference")
        for path in planned.signal_paths:
            built.select(path)
            references.append(built.measure(band).s21 * 10**1.5)
        simulation.bench.connect("antennas")
        built.home()
        started = simulation.bench.clock.now()
        for step in map(planned.layout.step, planned.order.tolist()):
            built.reach(step)
            sweep, at = built.measure(band), step.coords
            built.verify()
            (reference,) = (
                r for r, path in zip(references, planned.signal_paths, strict=True) if path.items() <= at.items()
            )
            own_x = 0.05 * (at["port"] - (3.5 if rig == "ports" else 2)) if "port" in at else 0.0
            other_x = at["other_x_m"] - 0.015 + 0.05 * (at.get("other_port", 1.5) - 1.5)
            pols = at.get("pol", "V") + at.get("other_pol", "V")
            true = room.channel(
                (step.position_m[0] + own_x, 0), sweep.frequency_hz, other_offset_m=(other_x, 0), pols=pols
            )
            np.testing.assert_allclose(sweep.s21 / reference, true, rtol=1e-6)
        if rig in ("switch", "ports"):
            taken_s = simulation.bench.clock.now() - started
            assert taken_s == pytest.approx(planned.position_s * len(planned.order), rel=0.5)
    assert len({reference.tobytes() for reference in references}) == {"by hand": 1, "antennas on relays": 6}.get(rig, 4)


def test_the_slowest_thing_changes_least():
    switched, by_hand = acquire.plan(mimo({})), acquire.plan(mimo(BY_HAND))
    names = ["other_x_m", "x", "other_pol", "pol"]
    assert [changes_of(switched, name) for name in names] == [1, 2, 4, 8]
    assert [changes_of(by_hand, name) for name in names] == [4, 8, 1, 2]
    assert changes_of(acquire.plan(mimo({"instruments.stage": {"driver": "manual"}})), "x") == 1


def test_one_trigger_serves_a_place_and_never_a_later_visit(monkeypatch):
    spec = mimo(PORTS)
    simulation, layout, triggers = simulate(spec), acquire.plan(spec).layout, []
    analyser, band = simulation.emulators["analyser"], acquire.plan(spec).bands[0]
    trigger = analyser.trigger
    monkeypatch.setattr(analyser, "trigger", lambda *arguments: (triggers.append(1), trigger(*arguments)))
    with open_rig(spec.spec, simulation.lab) as rig:
        rig.connect_rf()
        rig.connect_stage()
        rig.home()

        def is_new(index, between=lambda: None):
            before = len(triggers)
            rig.reach(layout.step(index))
            between()
            rig.measure(band)
            return len(triggers) > before

        assert [is_new(index) for index in (0, 1, 2, 3, 0, 0, 2, 1, 6, 7)] == [1, 0, 0, 0, 1, 1, 0, 1, 1, 0]
        assert [is_new(0), is_new(1, rig.connect_rf), is_new(2)] == [True, True, False]
        rig.home()
        assert is_new(3)


def test_hands_are_asked_for_once_for_each_change_and_with_rf_off():
    spec = mimo(RIGS["by hand"])
    simulation, planned, asked = simulate(spec), acquire.plan(spec), []

    def operator(task, message):
        assert not simulation.emulators["analyser"].rf_on
        asked.append(message)

    with open_rig(spec.spec, replace(simulation.lab, operator=operator, place_other=None)) as rig:
        rig.connect_rf()
        rig.connect_stage()
        for index in planned.order.tolist():
            rig.home()  # as after a fault
            rig.reach(planned.layout.step(index))
            rig.measure(planned.bands[0])
    assert len(asked) == 2 + 7
    assert "OTHER antenna at x = 0 cm" in asked[0]
    assert "antenna to the polarisation V" in asked[1]


@pytest.mark.parametrize("broken", [None, "stuck", "open"])
def test_check_tries_every_signal_path(monkeypatch, broken):
    if broken:
        throw = {
            "stuck": lambda unit, name: 0,
            "open": lambda unit, name: None if unit.state["B"] else unit.state[name],
        }
        monkeypatch.setattr("drivers.simulated.switches.MiniCircuitsEmulator.throw", throw[broken])
    findings = {f.item: f for f in acquire.check(mimo({"simulation.noise": "-100 dBm"}), simulate=True)}
    assert {"switch", "other_stage", "other corners"} <= findings.keys()
    failed = [finding.result for finding in findings.values() if not finding.ok]
    wanted = {None: [], "stuck": ["does the switch move?"] * 3, "open": ["check its cables and its switch"] * 2}[broken]
    assert [result[-len(end) :] for result, end in zip(failed, wanted, strict=True)] == wanted


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (PORTS | {"instruments.analyser.driver": "librevna"}, "only S21"),
        (PORTS | {"sweep.parameters": ["S11"]}, "no transmission"),
        (PORTS | {"sweep.parameters": ["S31", "S31"]}, "only once"),
        (PORTS | {"grid.port": [1, 2]}, "already names the ports"),
        ({"grid.pol": ["V", "vertical"]}, "only once"),
        ({"grid.pol": "V, H"}, r"as the list \[V, H\]"),
        ({"grid.pol": ["V H"]}, r"as the list \[V, H\]"),
        ({"repeat.count": "1.000"}, "without a point"),
        ({"grid.pol": None}, "the grid must list it"),
        ({"instruments.switch.other_pol": "a"}, "a switch of its own"),
        ({"instruments.switch.driver": "minicircuits"}, "Did you mean mini-circuits"),
        ({"instruments.other_stage.origin": ["29 cm", "5 cm"]}, r"other_x = 320 mm.*other_stage\.origin"),
        ({"until_precise": "3 %"}, "cannot stop early"),
    ],
)
def test_an_impossible_campaign_is_refused_by_its_cause(changes, message):
    with pytest.raises(acquire.CampaignError, match=message):
        acquire.plan(mimo(changes))


@pytest.mark.slow
@pytest.mark.parametrize("rig", RIGS)
def test_real_transports_give_the_sweeps_of_the_simulation(tmp_path, rig):
    spec = mimo(RIGS[rig] | {"simulation.noise": "-100 dBm"})
    with acquire.serve(spec, speed=5000) as served:
        remote = acquire.parse_campaign(served.campaign_text)
        real = acquire.run(remote, tmp_path / "real.db", operator=lambda task, message: None)
    simulated = acquire.run(spec, tmp_path / "simulated.db", simulate=True)
    assert raw_bytes(real) == raw_bytes(simulated)
    np.testing.assert_array_equal(s21_of(real), s21_of(simulated))
