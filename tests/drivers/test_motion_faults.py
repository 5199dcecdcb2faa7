"""Which faults of a positioner are retried, and how it is brought to a standstill."""

import pytest

from drivers import FatalError, InstrumentError, SettingRefused
from drivers.simulated import Fault
from tests.drivers.test_contract import stage_rig
from tests.drivers.test_positioners import positioner


def ready(stage):
    stage.connect()
    stage.home()


def raised_by(call, *arguments):
    with pytest.raises(InstrumentError) as raised:
        call(*arguments)
    return raised.value


@pytest.mark.parametrize(("cycle", "dead", "blames_z"), [("XY", "X", False), ("XY", "Y", False), ("ZXY", "Z", True)])
def test_failed_homing_is_fatal_and_blames_z_only_if_it_searched_there(cycle, dead, blames_z):
    stage, emulator = positioner()
    emulator.homing_axes, emulator.dead_switches = cycle, dead
    error = raised_by(ready, stage)
    assert (error.retryable, emulator.homing_cycles) == (False, 1)
    assert "found no switch" in str(error)
    assert ("Z" in str(error)) == blames_z


@pytest.mark.parametrize("name", ["grbl", "isel"])
@pytest.mark.parametrize("fault", [Fault.TIMEOUT, Fault.DROPPED_CONNECTION])
def test_homing_that_never_ends_is_fatal(name, fault):
    stage, emulator, carriage = stage_rig(name)
    carriage.on_homed = lambda: emulator.arm(fault, within=1)
    assert isinstance(raised_by(ready, stage), FatalError)


@pytest.mark.parametrize("firmware", ["grbl", "grblhal", "fluidnc"])
def test_only_alarms_that_homing_cures_are_retried(firmware):
    retried = []
    for code in range(1, 24):
        stage, emulator = positioner(firmware)
        ready(stage)
        emulator.alarm(code)
        if raised_by(stage.move_to, (0.05, 0.05)).retryable:
            retried.append(code)
    assert retried == {"grbl": [1, 3], "grblhal": [1, 3, 11], "fluidnc": [1, 3, 14]}[firmware]


@pytest.mark.parametrize(
    ("code", "retried"), [(2, True), (9, True), (13, False), (20, False), (50, False), (77, False)]
)
def test_only_errors_that_a_reset_cures_are_retried(code, retried):
    stage, emulator = positioner()
    ready(stage)
    emulator.reply(b"error:%d\r\n" % code)
    assert raised_by(stage.move_to, (0.05, 0.05)).retryable == retried


@pytest.mark.parametrize(("reply", "retried"), [*((r, True) for r in "245R"), *((r, False) for r in "1379DFH")])
def test_isel_retries_only_what_a_reference_run_cures_and_never_the_run_itself(reply, retried):
    stage, emulator, _ = stage_rig("isel")
    ready(stage)
    emulator.answers = {"M": reply.encode(), "R": reply.encode()}
    assert raised_by(stage.move_to, (0.05, 0.05)).retryable == retried
    assert not raised_by(stage.home).retryable


@pytest.mark.parametrize("name", ["grbl", "isel"])
def test_a_switch_that_trips_twice_on_the_way_to_one_target_is_fatal(name, monkeypatch):
    stage, emulator, _ = stage_rig(name)
    monkeypatch.setattr(emulator.faults, "draw", lambda possible: Fault.TABLE_ALARM)
    retried = []
    for target_m in [(0.2, 0.1), (0.3, 0.1), (0.3, 0.1)]:
        ready(stage)
        retried.append(raised_by(stage.move_to, target_m).retryable)
    assert retried == [True, True, False]


@pytest.mark.parametrize("code", [1, 2])
def test_stop_gets_through_just_after_an_alarm(code):
    stage, emulator = positioner()
    ready(stage)
    emulator.alarm(code)
    raised_by(stage.move_to, (0.05, 0.05))
    started = emulator.clock.now()
    stage.stop()
    assert emulator.clock.now() - started < 1.5


def test_a_positioner_axis_that_no_cycle_of_grblhal_includes_is_refused():
    stage, emulator = positioner("grblhal", settings={22: 9})
    emulator.homing_axes = "X"
    with pytest.raises(SettingRefused, match=r"left out axis Y.*\$44"):
        stage.connect()


def test_the_hold_button_is_not_overruled():
    stage, emulator = positioner()
    ready(stage)
    emulator.receive(b"!")
    with pytest.raises(FatalError, match="hold button"):
        stage.move_to((0.05, 0.05))


def test_a_grblhal_that_reports_no_machine_position_is_refused_before_it_moves():
    stage, emulator = positioner("grblhal", settings={10: 0})
    with pytest.raises(SettingRefused, match=r"\$10=1"):
        ready(stage)
    assert emulator.carriage.moves == 0
    ready(positioner("grblhal", settings={10: 32})[0])  # with the work offset, it can be worked out


@pytest.mark.parametrize(("delay_s", "acceleration"), [(0.0, 100), (0.3, 100), (1.0, 20), (0.0, 5)])
def test_the_reset_waits_for_a_reported_standstill(delay_s, acceleration):
    """The last positioner brakes for 10 s."""
    stage, emulator = positioner(settings={120: acceleration})
    ready(stage)
    emulator.report_delay_s = delay_s
    emulator.receive(b"G53 G0 X-1 Y-1\n")
    stage.stop()
    assert (emulator.resets_in_motion, emulator.carriage.moving) == (0, False)


def test_homing_is_broken_off_at_once_since_it_ignores_a_hold(monkeypatch):
    stage, emulator = positioner(settings={25: 100})
    stage.connect()

    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(emulator.carriage, "on_homed", interrupt)
    with pytest.raises(KeyboardInterrupt):
        stage.home()
    started = emulator.clock.now()
    stage.stop()
    assert not emulator.carriage.moving
    assert emulator.clock.now() - started < 0.5
