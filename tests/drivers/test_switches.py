"""What every RF switch owes the runner, and several S-parameters on one trigger."""

import numpy as np
import pytest

from drivers import InstrumentError, ScpiAnalyser, SettingRefused, Setup, SweepSettings, VirtualClock, find_driver
from drivers.analysers.scpi_dialects import DIALECTS
from drivers.registry import BUILT_IN
from drivers.simulated import Bench, EmulatedTransport, Faults, ScpiEmulator
from drivers.simulated.faults import SWITCH_FAULTS
from drivers.simulated.switches import SWITCHES
from tests.drivers.test_contract import ROOM, until_it_works

# A switch of two throws, and one of four.
NAMES = {
    "mini-circuits": ("B", "SP4T:1"),
    "keysight-11713": ("109", "101 102 103 104"),
    "numato": ("7", "0, 1, 2, 3"),
    "lcus": ("1", "2 3 4 5"),
}


def switch(driver, seed=0):
    emulator = SWITCHES[driver](VirtualClock(), Faults(seed))
    unit = find_driver("switch", driver).build(Setup(emulator.clock, lambda: EmulatedTransport(emulator), print))
    unit.connect()
    return unit, emulator


@pytest.mark.parametrize("driver", BUILT_IN["switch"])
def test_a_switch_reaches_each_throw_and_refuses_one_that_it_lacks(driver):
    (unit, emulator), (two, four) = switch(driver), NAMES[driver]
    for throws in [(1, 3), (0, 0), (1, 1), (1, 2)]:
        unit.select({two: throws[0], four: throws[1]})
        unit.verify()
        assert (emulator.throw(two), emulator.throw(four)) == throws
    for wrong in [{two: 2}, {four: 4}, {"1;*RST": 0}, {"A\nSETB": 0}, {"999": 0}]:
        with pytest.raises(SettingRefused):
            unit.select(wrong)


@pytest.mark.parametrize("driver", BUILT_IN["switch"])
def test_a_power_cut_is_noticed_or_the_driver_says_that_it_would_not_be(driver):
    unit, emulator = switch(driver)
    unit.select({NAMES[driver][0]: 1})
    emulator.state.clear()
    if not unit.connect().warnings:
        with pytest.raises(InstrumentError, match="not"):
            unit.verify()
    assert bool(unit.connect().warnings) == (driver == "lcus")


@pytest.mark.parametrize("driver", ["mini-circuits", "keysight-11713", "numato"])
@pytest.mark.parametrize("fault", SWITCH_FAULTS)
def test_a_fault_never_leaves_a_switch_at_the_wrong_throw(driver, fault):
    two, four = NAMES[driver]
    for seed in range(6):
        unit, emulator = switch(driver, seed)
        emulator.faults.scripted.append(fault)
        for throws in [(1, 3), (0, 1)]:

            def attempt(unit=unit, throws=throws):
                unit.select({two: throws[0], four: throws[1]})
                unit.verify()

            until_it_works(attempt, unit.connect)
            assert (emulator.throw(two), emulator.throw(four)) == throws
        assert emulator.faults.injected[fault] == 1


def multiport(dialect, parameters):
    bench = Bench(ROOM, VirtualClock(), ports_of={name: {"port": float(name[1])} for name in parameters})
    bench.port_offsets_m = {("port", float(port)): port / 100 for port in range(1, 5)}
    emulator = ScpiEmulator(dialect, bench)
    return ScpiAnalyser(EmulatedTransport(emulator), parameters=parameters), emulator


@pytest.mark.parametrize("dialect", [dialect.name for dialect in DIALECTS])
def test_one_trigger_gives_each_parameter_under_its_own_name(dialect):
    parameters = ("S12", "S21") if dialect == "keysight-fieldfox" else ("S41", "S31", "S12")
    driver, emulator = multiport(dialect, parameters)
    driver.connect()
    driver.configure(SweepSettings(2e9, 3e9, 101, averages=2))
    sweeps = driver.sweep_parameters()
    for name, sweep in sweeps.items():
        cables = sweep.s21 / ROOM.channel((int(name[1]) / 100, 0.0), sweep.frequency_hz)
        assert np.ptp(np.abs(cables)) < 1e-9
    assert (tuple(sweeps), emulator.parameters) == (parameters, list(parameters))
    np.testing.assert_array_equal(driver.sweep().s21, sweeps[parameters[0]].s21)


def test_a_port_that_the_analyser_lacks_is_refused():
    driver, emulator = multiport("rs-znb", ("S21", "S31"))
    emulator.ports = 2
    with pytest.raises(SettingRefused, match="that many ports"):
        driver.connect()
