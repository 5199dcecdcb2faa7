"""Each instrument's own bytes: captured replies, short transcripts, and both outcomes of unverified facts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import (
    Grbl,
    InstrumentError,
    InstrumentTimeout,
    SettingRefused,
    SweepSettings,
    VirtualClock,
    Wiltron68B,
    Wiltron360,
)
from drivers.analysers import wiltron68b, wiltron360
from drivers.analysers.scpi_dialects import dialect_for
from drivers.analysers.scpi_link import read_block, refuse_averaging
from drivers.motion import isel
from drivers.simulated import (
    Bench,
    Carriage,
    EmulatedTransport,
    Emulator,
    GrblEmulator,
    Room,
    Wiltron68BEmulator,
    Wiltron360Emulator,
)
from drivers.simulated.analysers.wiltron360 import Quirks, ascii_number

BAND = SweepSettings(2e9, 4e9, 501, power_dbm=-5)


class Canned(Emulator):
    def receive(self, data):
        raise AssertionError("nothing should be sent")


def link_to(emulator):
    link = EmulatedTransport(emulator)
    link.open()
    return link


def link_holding(data):
    emulator = Canned(VirtualClock())
    emulator.reply(data)
    return link_to(emulator)


def bench():
    return Bench(Room(decay_s=None), VirtualClock())


def test_captured_identifications():
    analyser = wiltron360.parse_identity(b" 360 0.04000040.000000-007.0 005.0 03.08")
    assert (analyser.limits.frequency_hz, analyser.limits.power_dbm) == ((40e6, 40e9), (-7, 5))
    source = wiltron68b.parse_identity(b"6867 0.0140.00-120.0 3.02.35070326C3")
    assert source.name == "Wiltron 68367C, serial 070326"
    assert (source.limits.frequency_hz, source.limits.power_dbm) == ((10e6, 40e9), (-120, 3))


def test_recorded_zva_block():
    reply = bytes.fromhex("23323234 5550ec3a a3b4d3ba 572dcb36 ed8d0fb8 e7c78a39 0fb59338 0a")
    expected = [1.80293e-3 - 1.61519e-3j, 6.05515e-6 - 3.42260e-5j, 2.64703e-4 + 7.04323e-5j]
    np.testing.assert_allclose(np.frombuffer(read_block(link_holding(reply), 1), "<c8"), expected, rtol=1e-5)


@given(st.binary(max_size=200), st.integers(3, 9))
def test_a_block_is_read_by_count_whatever_it_holds(payload, digits):
    assert read_block(link_holding(b"#%d%0*d" % (digits, digits, len(payload)) + payload + b"\n"), 1) == payload


@pytest.mark.parametrize("reply", [b"1\n", b"#0abc\n", b"#15abc\n", b"#12abc\n", b"#9999999999x"])
def test_a_malformed_block_is_an_instrument_error(reply):
    with pytest.raises(InstrumentError):
        read_block(link_holding(reply), 1)


@pytest.mark.parametrize(
    ("identity", "name"),
    [
        ("Agilent Technologies,E8361A,US1,A.07", "keysight-pna"),
        ("Keysight Technologies,E5080B,MY1,A.14", "keysight-pna"),
        ("Agilent Technologies,E5071C,MY1,B.13.30", "keysight-ena"),
        ("Rohde-Schwarz,ZNB8-4Port,1,2.86", "rs-znb"),
        ("Rohde&Schwarz,ZVA67-4Port,1,3.90", "rs-zva"),
        ("CMT, M5065, 1, 25.3.1/2", "copper-mountain"),
        ("ANRITSU,MS4647B,1416530,V2023.9.1", "anritsu-vectorstar"),
        ("ANRITSU,MS46122B,2543302,V2025.4.3,V2.3.20", "anritsu-shockline"),
        ("Anritsu,MS46522B,1,1", "anritsu-shockline"),
        ("Agilent Technologies,N9918A,MY53103462,A.07.50,2014-05-14.13:27", "keysight-fieldfox"),
    ],
)
def test_the_dialect_follows_the_identification(identity, name):
    assert dialect_for(identity).name == name


def test_an_unknown_analyser_is_not_guessed_at():
    with pytest.raises(SettingRefused, match="keysight-pna"):
        dialect_for("Keysight Technologies,34465A,1,A")


def test_isel_positions_are_twos_complement():
    assert [isel.parse_steps(digits) for digits in (b"000640", b"FFF9C0")] == [1600, -1600]


def test_the_360b_emulator_reproduces_the_captured_grid_and_formats():
    link = link_to(Wiltron360Emulator(bench()))
    link.write(b"FMA OFV")
    lines = [link.read_line(5) for _ in range(168)]
    assert lines[0] == b" 040.000000000000000E+06\n"
    np.testing.assert_allclose(np.diff([float(line) for line in lines]), [240e6] * 166 + [120e6])
    assert ascii_number(-62.5e-3) == b"-062.500000000000000E-03"
    link.write(b"fhi;FMC,LSB ORD")
    assert link.read(4, 5) == bytes.fromhex("2341A80F")
    assert len(link.drain(1)) == 4008


def test_a_syntax_error_silences_the_rest_of_its_message():
    link = link_to(Wiltron360Emulator(bench()))
    link.write(b"CSB SRT 2 OPB")  # a number without its unit
    with pytest.raises(InstrumentTimeout):
        link.read(1, 1)
    link.write(b"OPB")
    assert link.read(1, 1) == b"\x04"


@pytest.mark.parametrize("wait", ["poll", "wfs"])
@pytest.mark.parametrize(
    "quirks", [Quirks(), Quirks(model=b" 360", text_end=b"\r", status_end=b"\r\n", refuses_crossing=False)]
)
def test_the_360b_driver_tolerates_what_the_manual_leaves_open(quirks, wait):
    rig = bench()
    driver = Wiltron360(EmulatedTransport(Wiltron360Emulator(rig, quirks=quirks)), rig.clock, sweep_wait=wait)
    driver.connect()
    driver.configure(BAND)
    started = rig.clock.now()
    sweep = driver.sweep()
    assert 25 <= rig.clock.now() - started < 27
    np.testing.assert_allclose(sweep.s21, rig.room.channel((0, 0), sweep.frequency_hz), rtol=2e-7)


def test_the_360b_driver_changes_over_if_the_sweep_done_bit_never_comes():
    rig = bench()
    emulator = Wiltron360Emulator(rig, quirks=Quirks(reports_sweep_done=False))
    driver = Wiltron360(EmulatedTransport(emulator), rig.clock)
    driver.connect()
    driver.configure(BAND)
    with pytest.raises(InstrumentTimeout):
        driver.sweep()
    driver.connect()
    driver.configure(BAND)
    assert np.abs(driver.sweep().s21).min() > 0


def test_the_source_notices_its_own_reset():
    emulator = Wiltron68BEmulator(VirtualClock())
    source = Wiltron68B(EmulatedTransport(emulator))
    source.connect()
    assert not emulator.rf_on
    source.configure(BAND)
    source.rf_on()
    assert emulator.level_dbm(2e9, 4e9) == -5
    emulator.reset()
    with pytest.raises(InstrumentError, match="OF2"):
        source.verify()


def positioner(**settings):
    clock = VirtualClock()
    emulator = GrblEmulator(clock, Carriage(clock, (200.0, 200.0)))
    emulator.settings |= {int(key[1:]): value for key, value in settings.items()}
    return Grbl(EmulatedTransport(emulator), clock), emulator


def test_the_grbl_emulator_follows_the_reference_exchange():
    link = link_to(positioner()[1])
    assert link.drain(2) == b"\r\nGrbl 1.1h ['$' for help]\r\n[MSG:'$H'|'$X' to unlock]\r\n"
    for sent, expected in [
        (b"G0 X-1\n", b"error:9\r\n"),
        (b"$H\r\n", b"ok\r\nok\r\n"),
        (b"G99\n", b"error:20\r\n"),
        (b"G0 X-1,5\n", b"error:1\r\n"),
        (b"G53 G0 X10\n", b"ALARM:2\r\n[MSG:Reset to continue]\r\n"),
        (b"?$X\n", b""),
        (b"\x18", b"ok\r\n\r\nGrbl 1.1h ['$' for help]\r\n[MSG:'$H'|'$X' to unlock]\r\n"),
    ]:
        link.write(sent)
        assert link.drain(10) == expected


@pytest.mark.parametrize("settings", [{"s10": 0}, {"s13": 1}, {"s23": 0}, {"s10": 2, "s13": 1, "s100": 80}])
def test_grbl_arrives_whatever_the_report_settings(settings):
    stage, emulator = positioner(**settings)
    stage.connect()
    stage.home()
    for x_mm in range(10, 130, 10):
        stage.move_to((x_mm / 1e3, 0.02))
        assert emulator.carriage.position_mm == pytest.approx((x_mm, 20))


def test_a_positioner_that_cannot_home_is_refused():
    with pytest.raises(SettingRefused, match=r"\$22=1"):
        positioner(s22=0)[0].connect()


def test_another_packages_driver_can_refuse_averaging():
    refuse_averaging(BAND)
    with pytest.raises(SettingRefused, match="if_bandwidth"):
        refuse_averaging(SweepSettings(2e9, 4e9, 501, averages=2))
