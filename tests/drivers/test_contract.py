"""What every built-in driver owes the runner, faults included."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest

from drivers import InstrumentError, SettingRefused, Setup, SweepSettings, SystemClock, VirtualClock, find_driver
from drivers.links.visa import VisaTransport
from drivers.registry import BUILT_IN
from drivers.simulated import (
    Bench,
    Carriage,
    EmulatedTransport,
    Fault,
    Faults,
    GrblEmulator,
    Hp87xxEmulator,
    IselEmulator,
    LibreVnaEmulator,
    MarlinEmulator,
    NanoVnaEmulator,
    NanoVnaV2Emulator,
    Room,
    ScpiEmulator,
    Wiltron360Emulator,
)
from drivers.simulated.faults import ANALYSER_FAULTS, NANOVNA_FAULTS, POSITIONER_FAULTS, PRINTER_FAULTS
from drivers.simulated.links import hislip
from drivers.simulated.links.server import Server

LOW = SweepSettings(2e9, 4e9, 501, power_dbm=-5)
HIGH = SweepSettings(4e9, 6e9, 501, power_dbm=-5)
ROOM = Room(seed=1, decay_s=3e-9)
DIGITS = {"wiltron360": 2e-7, "hp87xx": 2e-7, "librevna": 1e-5, "copper-mountain": 1e-11}
NANOVNAS = ("litevna", "nanovna-v2", "nanovna")
DECIMALS = {"litevna": 1e-8, "nanovna-v2": 1e-9, "nanovna": 2e-9}  # they send whole numbers, or nine decimals
analysers = pytest.mark.parametrize("name", BUILT_IN["analyser"])
positioners = pytest.mark.parametrize("name", ["grbl", "isel", "marlin", "prusa", "klipper"])
PRINTERS = ("marlin", "prusa", "klipper")


def bands(name):
    """LOW and HIGH, or the nearest that this analyser takes."""
    if name in ("nanovna", "nanovna-v2"):
        return [SweepSettings(1e9, 1.8e9, 401), SweepSettings(1.8e9, 2.6e9, 401)]
    return [replace(band, points=401 if name == "hp87xx" else 501) for band in (LOW, HIGH)]


def analyser_rig(name, seed=0, noise_dbm=None):
    bench, faults = Bench(ROOM, VirtualClock(), noise_dbm=noise_dbm), Faults(seed)
    if name == "wiltron360":
        emulator = Wiltron360Emulator(bench, faults)
    elif name == "hp87xx":
        emulator = Hp87xxEmulator(bench, faults)
    elif name == "librevna":
        emulator = LibreVnaEmulator(bench, faults)
    elif name == "nanovna":
        emulator = NanoVnaEmulator(bench, faults)
    elif name in NANOVNAS:
        emulator = NanoVnaV2Emulator(bench, faults, "litevna" if name == "litevna" else "v2")
    else:
        emulator = ScpiEmulator("rs-zva" if name == "scpi" else name, bench, faults)
    driver = find_driver("analyser", name).build(Setup(bench.clock, lambda: EmulatedTransport(emulator), print))
    driver.connect()
    return driver, emulator, bench


def stage_rig(name, seed=0):
    clock = VirtualClock()
    carriage, faults = Carriage(clock, (900.0, 300.0)), Faults(seed)
    emulator = GrblEmulator(clock, carriage, faults)
    if name == "isel":
        emulator = IselEmulator(clock, carriage, 160, faults)
    elif name in PRINTERS:
        name, emulator = "marlin", MarlinEmulator(clock, carriage, faults, name)

    def place(target_m):
        carriage.target_mm = tuple(value * 1e3 for value in target_m)

    options = {"steps_per_mm": 160, "travel": (0.9, 0.3)}
    setup = Setup(clock, lambda: EmulatedTransport(emulator), place, options=options)
    return find_driver("stage", name).build(setup), emulator, carriage


def assert_true_sweep(name, sweep, settings, position=(0.0, 0.0)):
    frequency_hz = np.linspace(settings.start_hz, settings.stop_hz, settings.points)
    np.testing.assert_array_equal(sweep.frequency_hz, frequency_hz)
    true = ROOM.channel(position, frequency_hz)
    np.testing.assert_allclose(sweep.s21, true, rtol=DIGITS.get(name, 1e-14), atol=DECIMALS.get(name, 0))


def averaging(name, settings, averages):
    """A NanoVNA H narrows its IF bandwidth instead."""
    return replace(settings, **({"if_bandwidth_hz": 1e3 / averages} if name == "nanovna" else {"averages": averages}))


def until_it_works(attempt, recover):
    """Returns the result, and how many faults the driver reported on the way."""
    for failures in range(5):
        try:
            if failures:
                recover()
            return attempt(), failures
        except InstrumentError as error:
            assert error.retryable, "a passing fault must be worth a retry"
    pytest.fail("the driver did not recover")


@analysers
def test_every_sweep_is_fresh_and_in_the_band_asked_for(name):
    driver, _, bench = analyser_rig(name)
    low, high = bands(name)
    for settings, position in [(high, (0.0, 0.0)), (high, (0.01, 0.0)), (low, (0.01, 0.0)), (high, (0.02, 0.0))]:
        bench.antenna_position = lambda position=position: position
        driver.configure(settings)
        assert_true_sweep(name, driver.sweep(), settings, position)


@analysers
def test_an_average_forgets_the_last_position_and_has_less_noise(name):
    driver, _, bench = analyser_rig(name, noise_dbm=-90 if name in NANOVNAS else -85)  # 80 dB under the source
    for averages, position in [(9, (0.0, 0.0)), (9, (0.01, 0.0)), (1, (0.02, 0.0))]:
        bench.antenna_position = lambda position=position: position
        driver.configure(averaging(name, bands(name)[0], averages))
        sweep = driver.sweep()
        noise = np.mean(np.abs(sweep.s21 - ROOM.channel(position, sweep.frequency_hz)) ** 2)
        assert noise == pytest.approx(1e-8 / averages, rel=0.2)  # 401 values scatter by 5 %


@pytest.mark.parametrize("name", [name for name in BUILT_IN["analyser"] if name not in NANOVNAS])
def test_rf_is_on_only_from_a_sweep_until_rf_off(name):
    driver, emulator, _ = analyser_rig(name)
    assert not emulator.rf_on
    driver.configure(bands(name)[0])
    assert not emulator.rf_on
    driver.sweep()
    assert emulator.rf_on or name == "librevna"  # that one must be stopped before its data can be read twice
    driver.rf_off()
    assert not emulator.rf_on


@analysers
def test_an_analyser_says_if_its_rf_stays_on(name):
    driver, emulator, _ = analyser_rig(name)
    driver.rf_off()
    assert driver.connect().limits.rf_stays_on == emulator.rf_on


@analysers
@pytest.mark.parametrize(
    "settings",
    [SweepSettings(70e9, 72e9, 501), replace(LOW, power_dbm=30), replace(LOW, averages=70_000)],
    ids=["band", "power", "averages"],
)
def test_what_the_analyser_cannot_do_is_refused_not_clamped(name, settings):
    driver, emulator, _ = analyser_rig(name)
    if name in NANOVNAS and settings.power_dbm == 30:  # they have no level, but clamp the number of points
        settings = SweepSettings(1e9, 1.7e9, 70_001)
    else:
        settings = replace(settings, points=bands(name)[0].points)
    with pytest.raises(SettingRefused):
        driver.configure(settings)
    assert name in NANOVNAS or not emulator.rf_on


@pytest.mark.parametrize(
    ("name", "fault"),
    [(n, f) for n in BUILT_IN["analyser"] for f in (NANOVNA_FAULTS if n in NANOVNAS else ANALYSER_FAULTS)],
)
def test_a_fault_never_yields_a_wrong_sweep(name, fault):
    noticed, (low, high) = 0, bands(name)
    for seed in range(6):
        driver, emulator, _ = analyser_rig(name, seed)
        emulator.faults.scripted.append(fault)
        for settings in (averaging(name, low, 1 + seed % 2), high):

            def attempt(driver=driver, settings=settings):
                driver.configure(settings)
                return driver.sweep()

            sweep, failures = until_it_works(attempt, driver.connect)
            assert_true_sweep(name, sweep, settings)
            noticed += failures
        assert emulator.faults.injected[fault] == 1
    assert noticed or (fault is Fault.LATE_REPLY and name in NANOVNAS)  # a slow unit's records may take that long


class Impatient(SweepSettings):
    deadline_s = 0.25


@pytest.mark.slow
@pytest.mark.parametrize("name", ["keysight-pna", "copper-mountain"])
def test_no_fault_over_hislip_hangs_or_yields_a_wrong_sweep(name):
    """With real pyvisa-py. A cut block arrives here as a whole message that is too short."""
    emulator = ScpiEmulator(name, Bench(ROOM, SystemClock(1e4)), hislip=True)
    settings = Impatient(2e9, 4e9, 11)
    with closing(Server()) as server:
        port = server.listen(partial(hislip.Hislip, emulator), connections=hislip.CHANNELS)
        server.start()
        resource = f"TCPIP0::127.0.0.1::hislip0,{port}::INSTR"
        with closing(VisaTransport(resource)) as link:
            setup = Setup(SystemClock(), lambda: link, print, settings.deadline_s, {"resource": resource})
            driver = find_driver("analyser", name).build(setup)

            def attempt():
                driver.configure(settings)
                return driver.sweep()

            driver.connect()
            for fault in ANALYSER_FAULTS if name == "keysight-pna" else [Fault.CUT_BLOCK]:
                emulator.faults.scripted.append(fault)
                sweep, failures = until_it_works(attempt, driver.connect)
                assert_true_sweep("binary", sweep, settings)
                assert failures or fault is Fault.LATE_REPLY  # at this speed, late is in time


@pytest.mark.parametrize("name", [*BUILT_IN["stage"], "prusa", "klipper"])
def test_a_stage_arrives_and_keeps_within_its_travel(name):
    stage, _, carriage = stage_rig(name)
    assert stage.connect().travel_m == (0.9, 0.3)
    assert carriage.moves == 0
    stage.home()
    for target in [(0.05, 0.05), (0.9, 0.3), (0.0, 0.0)]:
        stage.move_to(target)
        stage.verify()
        assert not carriage.moving
        assert carriage.position_mm == pytest.approx(np.multiply(target, 1e3))
    with pytest.raises(SettingRefused, match="travel"):
        stage.move_to((0.901, 0.1))
    assert carriage.position_mm == pytest.approx((0, 0))


@positioners
def test_a_positioner_does_not_move_before_homing(name):
    stage, _, carriage = stage_rig(name)
    stage.connect()
    with pytest.raises(InstrumentError, match="homed"):
        stage.move_to((0.1, 0.1))
    assert carriage.moves == 0


@positioners
def test_stop_halts_a_moving_positioner(name):
    stage, emulator, carriage = stage_rig(name)
    stage.connect()
    stage.home()
    moves = {"grbl": b"G53 G0 X-1 Y-1\n", "isel": b"@0M100000,2000,1000,2000\r"}
    emulator.receive(moves.get(name, b"G1 X800 F600\n"))
    assert carriage.moving
    stage.stop()
    assert not carriage.moving
    assert carriage.position_mm[0] < 100 or name in ("prusa", "klipper")  # those can only be waited for


@pytest.mark.parametrize(
    ("name", "fault"), [*product(["grbl", "isel"], POSITIONER_FAULTS), *product(PRINTERS, PRINTER_FAULTS)]
)
def test_a_fault_never_leaves_the_positioner_at_the_wrong_place(name, fault):
    for seed in range(8):
        stage, emulator, carriage = stage_rig(name, seed)

        def recover(stage=stage):
            stage.connect()
            stage.home()

        recover()
        emulator.faults.scripted.append(fault)
        for target in [(0.2, 0.1), (0.21, 0.1)]:
            until_it_works(lambda stage=stage, target=target: stage.move_to(target), recover)
            assert not carriage.moving
            assert carriage.position_mm == pytest.approx(np.multiply(target, 1e3))
        assert emulator.faults.injected[fault] == 1


def test_every_kind_of_fault_is_covered():
    assert {*ANALYSER_FAULTS, *POSITIONER_FAULTS} == set(Fault)
