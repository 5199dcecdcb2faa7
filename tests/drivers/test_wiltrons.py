"""The 360B's hold, and the 360B with the 68169B on the PC's bus."""

import numpy as np
import pytest

from acquire.measuring.rig import Rig
from drivers import InstrumentError, ManualStage, SweepSettings, VirtualClock, Wiltron68B, Wiltron360
from drivers.simulated import Bench, EmulatedTransport, Faults, Room, Wiltron68BEmulator, Wiltron360Emulator
from drivers.simulated.analysers.wiltron360 import Quirks
from drivers.simulated.faults import ANALYSER_FAULTS
from tests.drivers.test_contract import until_it_works

LOW, HIGH = (SweepSettings(start_hz, start_hz + 2e9, 501, power_dbm=-5) for start_hz in (2e9, 4e9))
ROOM = Room(decay_s=None)


def assert_true(sweep, settings):
    np.testing.assert_array_equal(sweep.frequency_hz, np.linspace(settings.start_hz, settings.stop_hz, 501))
    np.testing.assert_allclose(sweep.s21, ROOM.channel((0, 0), sweep.frequency_hz), rtol=2e-7)


class Watched(Wiltron360Emulator):
    """Notes whether RF was on after any one mnemonic."""

    radiated = False

    def _execute(self, mnemonic):
        known = super()._execute(mnemonic)
        self.radiated |= self.rf_on
        return known


@pytest.mark.parametrize("wait", ["poll", "wfs"])
@pytest.mark.parametrize("releases", [True, False])
@pytest.mark.parametrize("left_in", [b"SRT 3 GHZ", b"CWF 3.5 GHZ"])
def test_a_calibrated_360b_is_set_up_without_a_moment_of_rf(wait, releases, left_in):
    bench = Bench(ROOM, VirtualClock())
    emulator = Watched(bench, quirks=Quirks(swp_releases_hold=releases, calibrated_hz=(3e9, 4e9)))
    emulator.receive(left_in)
    driver = Wiltron360(EmulatedTransport(emulator), bench.clock, sweep_wait=wait)
    driver.connect()
    emulator.radiated = False
    driver.configure(HIGH)
    assert not emulator.radiated
    assert_true(driver.sweep(), HIGH)


def two_boxes(seed=0, quirks=None):
    bench = Bench(ROOM, VirtualClock())
    source = Wiltron68BEmulator(bench.clock)
    analyser = Wiltron360Emulator(bench, Faults(seed), source, quirks)
    driver = Wiltron360(EmulatedTransport(analyser), bench.clock, own_source=False)
    rig = Rig(driver, ManualStage(print), bench.clock, Wiltron68B(EmulatedTransport(source)))
    rig.connect_rf()
    return rig, analyser, source


@pytest.mark.parametrize("quirks", [Quirks(), Quirks(text_end=b"\r", status_end=b"\r\n", swp_releases_hold=False)])
def test_the_pc_keeps_the_source_in_step(quirks):
    rig, _, source = two_boxes(quirks=quirks)
    for settings in (HIGH, LOW):
        rig.configure(settings)
        assert not source.rf_on
        assert_true(rig.measure(settings), settings)


def test_two_sweeps_over_the_same_range_are_not_in_step():
    rig, _, _ = two_boxes()
    rig.configure(LOW)
    rig.source.rf_on()
    with pytest.raises(InstrumentError, match="lock"):
        rig.analyser.sweep()


def test_one_point_out_of_step_loses_lock():
    rig, _, _ = two_boxes()
    rig.configure(LOW)
    rig.source.rf_on()
    with pytest.raises(InstrumentError, match="lock"):
        rig.analyser.sweep_in_steps(lambda hz: rig.source.step_to(hz + 1e4 * (hz == 2.2e9)))


@pytest.mark.parametrize(("restarts", "sign"), [("analyser", "did not answer"), ("source", "OF2")])
def test_a_restart_in_mid_sweep_is_noticed(restarts, sign):
    rig, analyser, source = two_boxes()
    step_to = rig.source.step_to

    def restarting(frequency_hz):
        if frequency_hz == 3.9e9:
            (analyser if restarts == "analyser" else source).reset()
        step_to(frequency_hz)

    rig.source.step_to = restarting
    with pytest.raises(InstrumentError, match=sign):
        rig.measure(LOW)


@pytest.mark.parametrize("fault", ANALYSER_FAULTS)
def test_a_fault_never_yields_a_wrong_stepped_sweep(fault):
    for seed in range(2):
        rig, analyser, _ = two_boxes(seed)
        analyser.faults.scripted.append(fault)
        sweep, failures = until_it_works(lambda rig=rig: rig.measure(LOW), rig.connect_rf)
        assert_true(sweep, LOW)
        assert failures


def test_tracking_mode_ends_with_the_run():
    rig, analyser, _ = two_boxes()
    rig.configure(LOW)
    assert analyser.tracking
    assert rig.make_safe() == []
    assert not analyser.tracking
    assert_true(rig.measure(LOW), LOW)


def test_a_360b_that_a_killed_run_left_tracking_sweeps_its_own_source():
    bench = Bench(ROOM, VirtualClock())
    emulator = Wiltron360Emulator(bench)
    emulator.receive(b"TK0")
    driver = Wiltron360(EmulatedTransport(emulator), bench.clock)
    driver.connect()
    driver.configure(LOW)
    assert_true(driver.sweep(), LOW)


@pytest.mark.parametrize(("repeats", "retried"), [(1, True), (2, False)])
def test_only_a_status_that_is_read_twice_stops_a_run(repeats, retried):
    rig, analyser, _ = two_boxes()
    analyser.reply(bytes([8] * repeats))
    with pytest.raises(InstrumentError) as raised:
        rig.analyser.checked_status("a test")
    assert raised.value.retryable == retried
