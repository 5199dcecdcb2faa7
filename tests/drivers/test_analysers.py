"""What single makes do differently, and both outcomes of what is unverified about them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquire.campaign.splitting import sweep_points
from drivers import (
    FatalError,
    Hp87xx,
    InstrumentError,
    LibreVna,
    ScpiAnalyser,
    SettingRefused,
    SweepSettings,
    VirtualClock,
)
from drivers.analysers import hp87xx
from drivers.simulated import (
    Bench,
    EmulatedTransport,
    Fault,
    Hp87xxEmulator,
    LibreVnaEmulator,
    Room,
    ScpiEmulator,
    flat,
)
from tests.drivers.test_contract import until_it_works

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


def test_a_librevna_reports_the_overload_of_the_sweep_and_not_of_the_idle_unit():
    driver, emulator = librevna()
    driver.connect()
    driver.configure(BAND)
    assert not driver.sweep().overloaded
    emulator.bench = Bench(ROOM, emulator.clock, always_in_path=(flat(90),))
    assert driver.sweep().overloaded


def test_a_level_that_a_librevna_cannot_give_is_refused():
    driver, emulator = librevna()
    emulator.highest_level_dbm = -1.6
    driver.connect()
    driver.configure(replace(BAND, power_dbm=0))
    with pytest.raises(SettingRefused, match="cannot give 0 dBm"):
        driver.sweep()


def test_a_librevna_transmits_from_port_2_only_if_its_calibration_needs_that_and_then_warns():
    driver, emulator = librevna()
    emulator.receive(b"VNA:TRAC:NEW MINE\nVNA:TRAC:PARAM MINE S22\n")
    assert emulator.transmits_from_port_2
    assert driver.connect().warnings == ()
    assert not emulator.transmits_from_port_2
    assert_sweeps(driver)
    emulator.calibration = "SOLT_12"
    assert "port 2" in LibreVna(EmulatedTransport(emulator)).connect().warnings[0]
    assert emulator.transmits_from_port_2


def test_a_refused_setting_is_named_in_words():
    driver, _ = librevna()
    driver.connect()
    with pytest.raises(SettingRefused, match="the IF bandwidth should be 100000 Hz, but the analyser has 50000 Hz"):
        driver.configure(replace(BAND, if_bandwidth_hz=1e5))


def hp(**quirks):
    emulator = Hp87xxEmulator(Bench(ROOM, VirtualClock()), **quirks)
    return Hp87xx(EmulatedTransport(emulator)), emulator


@pytest.mark.parametrize("block_end", [b"", b"\n"])
def test_an_hp_steps_its_source_and_is_read_with_or_without_a_line_end(block_end):
    driver, emulator = hp(block_end=block_end)
    assert driver.connect().warnings == ()
    assert_sweeps(driver)
    assert not emulator.ramped


def test_an_hps_remark_on_the_way_to_a_slow_sweep_is_no_fault():
    driver, emulator = hp()
    driver.connect()
    driver.configure(replace(BAND, points=401, if_bandwidth_hz=10))
    assert (len(driver.sweep().s21), emulator.errors) == (401, [])


@pytest.mark.parametrize(("lacks", "warning"), [("SOUP", "RF stays on"), ("SWET", "late echoes")])
def test_an_early_hp_sweeps_and_says_what_it_lacks(lacks, warning):
    driver, _ = hp(lacks=[lacks])
    (said,) = driver.connect().warnings
    assert warning in said
    assert_sweeps(driver)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": 501}, "points should be 501, but the analyser has 401"),
        ({"if_bandwidth_hz": 500}, "IF bandwidths are 10, 30,"),
        ({"if_bandwidth_hz": 6000}, "should be 6000 Hz, but the analyser has 3000 Hz"),
        ({"averages": 1000}, "1 to 999 times"),
    ],
)
def test_what_an_hp_would_round_is_refused(change, message):
    driver, _ = hp()
    driver.connect()
    with pytest.raises(SettingRefused, match=message):
        driver.configure(replace(BAND, **change))


@pytest.mark.parametrize(
    ("command", "taken"),
    [
        ("SOUPOFF", True),
        ("SOUP OFF", False),
        ("AVERO1", True),
        ("AVERO 1", False),
        ("FORM 2", False),
        ("STAR 2 GHZ", True),
    ],
)
def test_an_hp_takes_no_blank_before_an_appendage(command, taken):
    _, emulator = hp()
    emulator.receive(f"{command};\n".encode())
    assert (not emulator.errors) == taken


def test_an_hp_can_be_stopped_within_one_sweep_of_a_long_average(monkeypatch):
    driver, emulator = hp()
    driver.connect()
    driver.configure(replace(BAND, points=1601, averages=100))

    def interrupt(timeout_s):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(driver._bus.link, "read_line", interrupt)
    with pytest.raises(KeyboardInterrupt):
        driver.sweep()
    started = emulator.clock.now()
    driver.rf_off()
    assert not emulator.rf_on
    assert emulator.clock.now() - started < 30


def test_an_8753d_is_not_asked_for_21_points():
    driver, emulator = hp()
    emulator.identity = "HEWLETT PACKARD,8753D,0,6.14"
    limits = driver.connect().limits
    for band_points in (21, 26, 41):
        driver.configure(replace(BAND, points=sweep_points(band_points, limits)))


def test_an_overloaded_hp_is_not_made_to_sweep_again():
    driver, emulator = hp()
    driver.connect()
    driver.configure(BAND)
    emulator.errors.append('59,"OVERLOAD ON INPUT B, POWER REDUCED"')
    with pytest.raises(FatalError, match="attenuator"):
        driver.sweep()


def test_a_reset_before_any_one_message_never_gives_a_wrong_sweep_of_an_hp():
    settings = replace(BAND, points=201)  # as after a reset, so that the length of the data does not tell
    for message in range(40):
        driver, emulator = hp()
        driver.connect()
        emulator._armed, emulator._countdown = Fault.ANALYSER_RESET, message

        def attempt(driver=driver):
            driver.configure(settings)
            return driver.sweep()

        sweep, _ = until_it_works(attempt, driver.connect)
        np.testing.assert_allclose(sweep.s21, ROOM.channel((0, 0), sweep.frequency_hz), rtol=2e-7)
    assert emulator._armed, "the last reset should come too late to strike"


def test_another_instrument_at_the_hps_address_is_named():
    driver, emulator = hp()
    emulator.identity = "HEWLETT PACKARD,34401A,0,1"
    with pytest.raises(InstrumentError, match=r"34401A.*is an HP 8753"):
        driver.connect()


@given(st.integers(3, 20_000), st.sampled_from([201, 500, 1601]))
def test_a_band_is_split_into_counts_that_an_hp_takes_with_little_swept_twice(band_points, most):
    points = sweep_points(band_points, replace(hp87xx.LIMITS, max_points=most))
    assert points in hp87xx.POINT_COUNTS
    assert points <= min(band_points, most)
    assert math.ceil((band_points - 1) / (points - 1)) * (points - 1) <= 1.34 * (band_points - 1)
