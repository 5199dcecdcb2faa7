"""What single makes do differently, and both outcomes of what is unverified about them."""

import numpy as np
import pytest

from drivers import InstrumentError, LibreVna, ScpiAnalyser, SettingRefused, SweepSettings, VirtualClock
from drivers.simulated import Bench, EmulatedTransport, LibreVnaEmulator, Room, ScpiEmulator

BAND = SweepSettings(2e9, 4e9, 21, power_dbm=-5)
ROOM = Room(decay_s=None)


def scpi(model, lacks=(), **options):
    emulator = ScpiEmulator(model, Bench(ROOM, VirtualClock()), lacks=lacks)
    return ScpiAnalyser(EmulatedTransport(emulator), **options), emulator


def librevna():
    emulator = LibreVnaEmulator(Bench(ROOM, VirtualClock()))
    return LibreVna(EmulatedTransport(emulator)), emulator


def assert_sweeps(driver):
    driver.configure(BAND)
    sweep = driver.sweep()
    np.testing.assert_allclose(sweep.s21, ROOM.channel((0, 0), np.linspace(2e9, 4e9, 21)), rtol=1e-5)
    driver.rf_off()


def test_a_vectorstar_that_greets_is_recognised():
    driver, emulator = scpi("anritsu-vectorstar")
    name, emulator.identity = emulator.identity, f"100 Connection accepted {emulator.identity}"
    assert driver.connect().name == name


def test_a_fieldfox_is_read_in_either_byte_order():
    driver, emulator = scpi("keysight-fieldfox")
    driver.connect()
    emulator.state["FORM:BORD"] = "NORM"
    assert_sweeps(driver)


def test_a_fieldfox_without_an_output_switch_is_held():
    driver, emulator = scpi("keysight-fieldfox", lacks=["OUTP"])
    identity = driver.connect()
    assert (identity.details["RF off"], identity.warnings) == ("by holding the sweep", ())
    assert_sweeps(driver)
    assert emulator.state["INIT:CONT"] == "0"


def test_a_shockline_that_cannot_switch_rf_off_says_so():
    driver, _ = scpi("anritsu-shockline", lacks=["SYST:HOLD:RF"])
    assert "RF may stay on" in driver.connect().warnings[0]
    assert_sweeps(driver)


def test_a_shockline_without_levels_runs_only_when_told_to_leave_the_level():
    with pytest.raises(SettingRefused, match="set_power: false"):
        scpi("anritsu-shockline", lacks=["SOUR:POW:PORT"])[0].connect()
    driver, _ = scpi("anritsu-shockline", lacks=["SOUR:POW:PORT"], set_power=False)
    assert driver.connect().details["power"] == "as after a preset"
    assert_sweeps(driver)


@pytest.mark.parametrize(("loaded", "default"), [("SOLT_12", "None"), ("None", "SOLT_12")])
def test_a_librevna_keeps_its_calibration_and_names_it(loaded, default):
    driver, emulator = librevna()
    emulator.calibration, emulator.default_calibration = loaded, default
    details = driver.connect().details
    assert_sweeps(driver)
    assert (emulator.calibration, details["correction"]) == (loaded, loaded.replace("None", "off"))


def test_a_librevna_whose_calibration_changes_measures_no_more():
    driver, emulator = librevna()
    details = driver.connect().details
    emulator.calibration = "SOLT_12"
    with pytest.raises(InstrumentError, match="was off and is now SOLT_12"):
        assert_sweeps(driver)
    resumed = LibreVna(EmulatedTransport(emulator))
    resumed.resume_from(details)
    with pytest.raises(SettingRefused, match="was off and is now SOLT_12"):
        resumed.connect()


def test_the_state_of_the_users_own_trace_does_not_matter():
    driver, emulator = librevna()
    emulator.receive(b"VNA:TRAC:PAUSE S21\n")
    driver.connect()
    assert_sweeps(driver)


def test_an_old_librevna_application_is_refused():
    driver, emulator = librevna()
    emulator.version = "1.6.0-3f2a1"
    with pytest.raises(SettingRefused, match=r"1\.6\.1"):
        driver.connect()
