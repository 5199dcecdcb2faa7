"""What every rotator owes the runner, and how a turntable without a switch keeps or loses its zero."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import pytest

from drivers import (
    FatalError,
    InstrumentError,
    ManualStage,
    RotaryAxis,
    SettingRefused,
    Setup,
    VirtualClock,
    find_driver,
)
from drivers.simulated import Carriage, EmulatedTransport, Fault, Faults, GrblEmulator, Turntable
from drivers.simulated.faults import POSITIONER_FAULTS
from tests.drivers.test_contract import until_it_works

AZIMUTH = RotaryAxis((-30, 370), "X")
ELEVATION = RotaryAxis((-20, 45), "Y", home_deg=-20, switch=True, reverse=True)
RIGS = {
    "by hand": {"driver": "manual"},
    "no switch": {},
    "switches": {"axes": (replace(AZIMUTH, switch=True, home_deg=370), ELEVATION)},
    "one switch": {"axes": (replace(AZIMUTH, reverse=True, home_deg=90), ELEVATION), "firmware": "fluidnc"},
    "shared": {"axes": (replace(AZIMUTH, letter="Z"), None), "shared": True},
    "shared, four axes": {
        "axes": (replace(AZIMUTH, letter="A"), replace(ELEVATION, letter="Z")),
        "shared": True,
        "firmware": "grblhal",
    },
}
MOTORISED = [name for name in RIGS if name != "by hand"]


@dataclass
class Lab:
    driver: str = "grbl"
    axes: tuple = (AZIMUTH, None)
    shared: bool = False
    firmware: str = "grbl"
    seed: int = 0
    asked: list = field(default_factory=list)
    visited: list = field(default_factory=list)

    def __post_init__(self):
        clock = VirtualClock()
        self.turntable = Turntable(clock, self.axes)
        self.carriage = Carriage(clock, (300.0, 200.0)) if self.shared else None
        self.emulator = GrblEmulator(clock, self.carriage, Faults(self.seed), self.firmware, turntable=self.turntable)
        setup = Setup(clock, lambda: EmulatedTransport(self.emulator), print, axes=self.axes)
        self.stage = find_driver("stage", "grbl").build(setup) if self.shared else ManualStage(lambda target_m: None)
        stage = self.stage if self.shared else None
        setup = replace(setup, point=self.turntable.point, set_zero=self.set_zero, stage=stage)
        self.rotator = find_driver("rotator", self.driver).build(setup)
        move = self.turntable.motors.move

        def watched(target, *speeds):
            move(target, *speeds)
            self.visited.append(self.turntable.heading_deg)

        self.turntable.motors.move = watched

    def set_zero(self, message, lost):
        self.asked.append(lost)
        self.turntable.set_to_marks()

    def connect(self):
        self.stage.connect()
        return self.rotator.connect()

    def recover(self):
        self.connect()
        self.stage.home()
        self.rotator.home()

    def pointing(self, azimuth, elevation):
        return azimuth, elevation if self.axes[1] else 0.0

    def assert_kept_within_travel(self):
        for pointing in self.visited:
            assert all(axis.allows(angle) for axis, angle in zip(self.axes, pointing, strict=True) if axis)


@pytest.mark.parametrize("rig", RIGS)
def test_a_rotator_arrives_and_keeps_within_its_travel(rig):
    lab = Lab(**RIGS[rig])
    lab.connect()
    assert lab.visited == []
    lab.recover()
    for angles in [(350, 45), (10, 0), (370, -20), (-30, 7.5)]:
        lab.rotator.turn_to(lab.pointing(*angles))
        lab.stage.move_to((0.1, 0.05))
        lab.rotator.verify()
        assert lab.turntable.pointing_deg == pytest.approx(lab.pointing(*angles), abs=1e-6)
    for beyond in [(370.01, 0), (-31, 0), (float("nan"), 0), (0, 46)]:
        with pytest.raises(SettingRefused, match=r"travel|no elevation axis"):
            lab.rotator.turn_to(beyond)
    assert lab.turntable.pointing_deg[0] == pytest.approx(-30)
    lab.assert_kept_within_travel()


@pytest.mark.parametrize("rig", MOTORISED)
def test_a_rotator_does_not_turn_before_homing_and_stops_when_told(rig):
    lab = Lab(**RIGS[rig])
    lab.connect()
    with pytest.raises(InstrumentError, match="homed"):
        lab.rotator.turn_to((10, 0))
    assert lab.visited == []
    lab.recover()
    lab.emulator.receive(f"G53 G0 {lab.axes[0].letter}-100\n".encode())
    assert lab.turntable.motors.moving
    lab.rotator.stop()
    assert (lab.turntable.motors.moving, lab.emulator.resets_in_motion) == (False, 0)


@pytest.mark.parametrize("rig", MOTORISED)
@pytest.mark.parametrize("fault", POSITIONER_FAULTS)
def test_a_fault_never_leaves_the_antenna_at_the_wrong_angle(rig, fault):
    keeps_count = fault in (Fault.TIMEOUT, Fault.LATE_REPLY, Fault.EARLY_IDLE)
    for seed in range(6):
        lab = Lab(**RIGS[rig], seed=seed)
        lab.recover()
        for turn, angles in enumerate([(360, 30), (20, -10), (340, 0), (10, 5)]):
            if turn == seed % 3:
                lab.emulator.faults.scripted.append(fault)
            target = lab.pointing(*angles)
            until_it_works(lambda lab=lab, target=target: lab.rotator.turn_to(target), lab.recover)
            assert lab.turntable.pointing_deg == pytest.approx(target, abs=1e-6)
        assert lab.emulator.faults.injected[fault] == 1
        lab.assert_kept_within_travel()
        assert lab.asked == ([] if rig == "switches" else [False] if keeps_count else [False, True])


@pytest.mark.parametrize("rig", ["no switch", "shared"])
@pytest.mark.parametrize("banner", ["heard", "lost", "still to come"])
@pytest.mark.parametrize("next_call", ["turn", "connect"])
def test_a_reboot_at_rest_is_noticed_before_the_next_turn(rig, banner, next_call):
    lab = Lab(**RIGS[rig])
    lab.recover()
    lab.rotator.turn_to((360, 0))
    lab.emulator.reboot()
    lab.emulator.clock.sleep(0 if banner == "still to come" else 10)
    if banner == "lost":
        lab.emulator.replies.clear()
    if next_call == "turn":
        with pytest.raises(InstrumentError):
            lab.rotator.turn_to((350, 0))
    lab.recover()
    lab.rotator.turn_to((350, 0))
    assert (lab.asked, lab.turntable.pointing_deg) == ([False, True], (350, 0))
    lab.assert_kept_within_travel()


def test_an_unheard_reboot_on_the_way_from_the_mark_is_noticed(monkeypatch):
    """The count is then 0, as it was before the turn."""
    lab = Lab()
    lab.recover()
    lab.emulator.faults.scripted.append(Fault.TABLE_REBOOT)
    with monkeypatch.context() as patch:
        patch.setattr(lab.emulator, "_greet", lambda delay_s: None)
        with pytest.raises(InstrumentError):
            lab.rotator.turn_to((300, 0))
    lab.recover()
    assert (lab.asked, lab.turntable.pointing_deg) == ([False, True], (0, 0))


def test_a_fault_of_the_positioner_spares_the_zero_on_a_shared_controller():
    lab = Lab(**RIGS["shared"])
    lab.recover()
    lab.rotator.turn_to((200, 0))
    lab.emulator.arm(Fault.TIMEOUT, within=1)
    assert until_it_works(lambda: lab.stage.move_to((0.1, 0.1)), lab.recover)[1] == 1
    lab.rotator.turn_to((210, 0))
    assert (lab.asked, lab.turntable.pointing_deg) == ([False], (210, 0))


def test_a_switch_that_trips_twice_on_the_way_to_one_angle_is_fatal_although_the_zero_is_new(monkeypatch):
    lab, retried = Lab(), []
    monkeypatch.setattr(lab.emulator.faults, "draw", lambda possible: Fault.TABLE_ALARM)
    for _ in range(2):
        lab.recover()
        with pytest.raises(InstrumentError, match="limit switch") as raised:
            lab.rotator.turn_to((100, 0))
        retried.append(raised.value.retryable)
    assert retried == [True, False]


def test_a_resumed_run_has_lost_its_zero():
    lab = Lab()
    lab.rotator.resume_from({})
    lab.recover()
    assert lab.asked == [True]


def test_coarse_steps_are_rounded_into_the_travel():
    lab = Lab(axes=(RotaryAxis((-10.1, 350.05)), None))
    lab.emulator.settings[100] = 8.889  # 3200 steps a turn
    lab.recover()
    for azimuth, reached in [(350, 349.983), (350.05, 349.983), (-10.1, -10.012)]:
        lab.rotator.turn_to((azimuth, 0))
        assert lab.turntable.pointing_deg[0] == pytest.approx(reached, abs=1e-3)


def test_a_controller_that_waits_for_homing_is_unlocked_for_an_axis_without_a_switch():
    lab = Lab()
    lab.emulator.settings[22] = 1
    lab.recover()
    lab.rotator.turn_to((10, 0))
    assert (lab.emulator.homing_cycles, lab.turntable.pointing_deg) == (0, (10, 0))


@pytest.mark.parametrize("firmware", ["grbl", "grblhal", "fluidnc"])
def test_an_axis_that_homing_leaves_out_is_refused(firmware):
    lab = Lab(**RIGS["shared, four axes"] | {"firmware": firmware})
    lab.emulator.homing_axes = "XY"
    with pytest.raises(SettingRefused, match="left out axis Z"):
        lab.recover()


@pytest.mark.parametrize(
    ("rig", "settings", "message"),
    [("no switch", {13: 1}, r"\$13=0"), ("switches", {22: 0}, r"\$22=1"), ("no switch", {100: 0}, "steps per degree")],
)
def test_settings_that_would_give_wrong_angles_are_refused(rig, settings, message):
    lab = Lab(**RIGS[rig])
    lab.emulator.settings |= settings
    with pytest.raises(SettingRefused, match=message):
        lab.connect()


def test_an_axis_that_the_controller_lacks_is_refused():
    lab = Lab()
    setup = Setup(lab.emulator.clock, lambda: EmulatedTransport(lab.emulator), print)
    rotator = find_driver("rotator", "grbl").build(replace(setup, axes=(replace(AZIMUTH, letter="A"), None)))
    with pytest.raises(SettingRefused, match="only X, Y, Z"):
        rotator.connect()


@pytest.mark.parametrize("firmware", ["grbl", "grblhal", "fluidnc"])
def test_firmware_that_does_not_list_its_homing_cycles_is_warned_of(firmware):
    assert Lab(firmware=firmware).connect().warnings == ()
    warnings = Lab(**RIGS["shared"], firmware=firmware).connect().warnings
    assert ["wind up the cable" in warning for warning in warnings] == [True] * (firmware != "grblhal")


@pytest.mark.parametrize("hidden_by", ["zero at home", "a jog"])
def test_grblhal_is_not_taken_to_have_homed_an_axis_that_no_cycle_includes(hidden_by):
    lab = Lab(**RIGS["switches"], firmware="grblhal")
    lab.emulator.homing_axes = "Y"
    lab.emulator.connected = lambda: None  # like most of its boards, it does not reboot
    if hidden_by == "a jog":
        lab.emulator.receive(b"$X\nG53 G0 X-5\n")
        lab.emulator.clock.sleep(10)
        lab.visited.clear()
    else:
        lab.emulator.settings[22] = 9
    with pytest.raises(SettingRefused, match=r"left out axis X.*\$44"):
        lab.recover()
    assert (lab.visited, lab.emulator.homing_cycles) == ([], 0)


@pytest.mark.parametrize(("rig", "cycle"), [("shared", "ZXY"), ("one switch", "XY")])
def test_grblhal_is_not_let_search_on_an_axis_without_a_switch(rig, cycle):
    lab = Lab(**RIGS[rig] | {"firmware": "grblhal"})
    lab.emulator.homing_axes, lab.emulator.dead_switches = cycle, cycle[0]
    with pytest.raises(SettingRefused, match=rf"axis {cycle[0]} has no switch.*\$4[45]"):
        lab.recover()
    assert lab.emulator.homing_cycles == 0


@pytest.mark.parametrize(
    ("firmware", "axis", "settings", "fits"),
    [
        ("grbl", AZIMUTH, {}, False),
        ("grbl", RotaryAxis((-300, 0)), {}, True),
        ("grbl", RotaryAxis((0, 300), reverse=True), {}, True),
        ("grbl", RotaryAxis((-300, 0)), {130: 200}, False),
        ("grblhal", AZIMUTH, {}, True),  # it limits only axes that it has homed
        *(
            case
            for firmware in ("grbl", "grblhal")
            for case in [
                (firmware, RotaryAxis((0, 350), switch=True), {130: 360}, True),
                (firmware, RotaryAxis((0, 350), switch=True), {130: 350}, False),  # the pull-off is part of $130
                (firmware, RotaryAxis((0, 350), switch=True), {130: 360, 23: 0}, False),
                (firmware, RotaryAxis((0, 350), switch=True, home_deg=350), {130: 360, 23: 0}, True),
                (firmware, RotaryAxis((0, 350), switch=True, reverse=True), {130: 360}, False),
            ]
        ),
    ],
)
def test_a_travel_is_refused_on_connecting_exactly_if_the_soft_limits_would_trip(firmware, axis, settings, fits):
    lab = Lab(axes=(axis, None), firmware=firmware)
    lab.emulator.settings |= settings
    lab.recover()
    lab.emulator.settings[20] = 1

    def turn_to_both_ends():
        for end_deg in axis.travel_deg:
            lab.rotator.turn_to((end_deg, 0))

    for step, error in [(turn_to_both_ends, FatalError), (lab.connect, SettingRefused)]:
        with nullcontext() if fits else pytest.raises(error, match="soft limits"):
            step()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: RotaryAxis((10, 0)), "empty"),
        (lambda: RotaryAxis((10, 20)), "outside the travel"),
        (lambda: RotaryAxis((0, 20), "X0\n$H"), "no axis"),
        (lambda: Lab(axes=(AZIMUTH, AZIMUTH)), "both"),
        (lambda: Lab(shared=True), "X and Y drive the positioner"),
        (
            lambda: find_driver("rotator", "grbl").build(Setup(None, None, print, stage=ManualStage(print))),
            "own `port`",
        ),
    ],
)
def test_impossible_wiring_is_refused(build, message):
    with pytest.raises(SettingRefused, match=message):
        build()
