"""The traps of NanoVNAs, LiteVNAs and 3D printers. Each is first shown to be in the emulator."""

import struct
from dataclasses import replace

import numpy as np
import pytest

from drivers import FatalError, InstrumentError, Marlin, NanoVna, NanoVnaV2, SettingRefused, SweepSettings, VirtualClock
from drivers.analysers.nanovna_v2 import RECORD, checksums
from drivers.simulated import (
    Bench,
    Carriage,
    EmulatedTransport,
    MarlinEmulator,
    NanoVnaEmulator,
    NanoVnaV2Emulator,
    flat,
)
from tests.drivers.test_contract import PRINTERS, ROOM, assert_true_sweep

BAND = SweepSettings(1e9, 2.2e9, 301)


def binary(model="litevna", settings=BAND, **changes):
    emulator = NanoVnaV2Emulator(Bench(ROOM, VirtualClock()), model=model)
    vars(emulator).update(changes)
    link = EmulatedTransport(emulator)
    driver = NanoVnaV2(link)
    driver.connect()
    driver.configure(settings)
    return driver, emulator, link


def test_the_checksum_is_the_firmwares():
    """In plain integers, for a record of zeros, and for one whose last counted byte is set."""
    total = 0x46
    for _ in range(31):
        total = (total ^ (total << 1 | 1)) & 0xFF
    records = np.zeros((2, 32), np.uint8)
    records[1, 30] = 0x21
    assert checksums(records).tolist() == [total, total ^ 0x21]


@pytest.mark.parametrize("model", ["litevna", "v2", "v2-early", "plus4"])
def test_no_record_from_before_a_move_is_kept(model):
    driver, emulator, link = binary(model, lags=True)
    driver.sweep()
    emulator.bench.antenna_position = lambda: (0.03, 0.0)
    emulator.clock.sleep(10.0)
    link.write(b"\x18\x30\x05")
    stale = np.frombuffer(link.read(5 * 32, 1.0), RECORD)[2:]
    s21 = (stale["transmitted"] @ [1, 1j]) / (stale["forward"] @ [1, 1j])
    frequency_hz = 1e9 + 4e6 * (stale["index"] - float(model == "v2-early"))
    np.testing.assert_allclose(s21, ROOM.channel((0, 0), frequency_hz), atol=1e-8)
    for position in [(0.03, 0.0), (0.06, 0.0)]:
        emulator.bench.antenna_position = lambda position=position: position
        assert_true_sweep("litevna", driver.sweep(), BAND, position)


def test_points_that_a_slow_reader_lost_are_fetched_on_their_next_round(monkeypatch):
    monkeypatch.setattr("drivers.analysers.nanovna_v2.REQUESTS_AHEAD", 1)
    settings = SweepSettings(1e9, 5e9, 1001)
    driver, emulator, link = binary(settings=settings)
    read, pauses = link.read, [0.0, 0.6]
    link.read = lambda *wanted: (read(*wanted), emulator.clock.sleep(pauses.pop() if pauses else 0))[0]
    started = emulator.clock.now()
    assert_true_sweep("litevna", driver.sweep(), settings)
    assert emulator.clock.now() - started > 2 * 1001 * 2e-3


def test_a_long_sweep_never_has_more_requests_ahead_than_the_unit_can_hold():
    settings = SweepSettings(1e9, 6e9, 5001)
    driver, _, link = binary(settings=settings)
    write, sizes = link.write, []
    link.write = lambda data: (sizes.append(len(data)), write(data))
    assert_true_sweep("litevna", driver.sweep(), settings)
    assert max(sizes) <= 64


def test_a_unit_that_clamps_the_points_is_found_out():
    driver, _, _ = binary("v2", max_points=201)
    with pytest.raises(InstrumentError, match=r"never sent 100 of 301 points.*max_points"):
        driver.sweep()


def test_registers_that_cannot_be_read_back_are_written_before_every_sweep(monkeypatch):
    execute = NanoVnaV2Emulator._execute

    def zeros(emulator, code, arguments):
        hidden = code in (0x11, 0x12) and arguments[0] < 0x30
        return emulator.reply(bytes(1 << code - 0x10)) if hidden else execute(emulator, code, arguments)

    monkeypatch.setattr(NanoVnaV2Emulator, "_execute", zeros)
    driver, emulator, _ = binary()
    emulator.reset()
    assert_true_sweep("litevna", driver.sweep(), BAND)


def test_a_plus4_keeps_its_averaging_and_each_model_has_its_own_band():
    _, emulator, _ = binary("plus4", SweepSettings(3e9, 4.4e9, 101, averages=7))
    assert emulator.registers[0x40] == 7
    with pytest.raises(SettingRefused, match="3 GHz"):
        binary("v2", SweepSettings(2e9, 4e9, 101))
    with pytest.raises(SettingRefused, match="whole hertz"):
        binary("v2", SweepSettings(1e9, 2e9, 4))
    with pytest.raises(SettingRefused, match="update"):
        binary("v2-early", replace(BAND, averages=2))


@pytest.mark.parametrize(("gain_db", "overloaded"), [(0, False), (7, True)])
def test_a_v2_whose_numbers_overflow_is_overloaded(gain_db, overloaded):
    driver, emulator, _ = binary("v2")
    emulator.bench.reference_path = (flat(gain_db),)
    emulator.bench.connect("reference")
    assert driver.sweep().overloaded == overloaded


@pytest.mark.parametrize("left", [b"\x23\x00\x01", b"\x18\x30\xff" * 3, b"\x20\x44\x01\x20\x26\x03"])
def test_whatever_another_program_left_behind_is_cleared(left):
    driver, _, link = binary()
    link.write(left)
    driver.connect()
    driver.configure(BAND)
    assert_true_sweep("litevna", driver.sweep(), BAND)


def test_the_screen_is_given_back_and_a_litevna_is_then_set_up_again():
    driver, emulator, _ = binary()
    assert not emulator.shows_screen
    driver.release()
    assert (emulator.shows_screen, emulator.registers[0x44]) == (True, 0)
    driver.configure(BAND)
    assert_true_sweep("litevna", driver.sweep(), BAND)


def test_the_other_family_and_the_bootloader_are_named():
    bench = Bench(ROOM, VirtualClock())
    with pytest.raises(SettingRefused, match="`driver: nanovna`"):
        NanoVnaV2(EmulatedTransport(NanoVnaEmulator(bench))).connect()
    with pytest.raises(SettingRefused, match="`driver: litevna`"):
        NanoVna(EmulatedTransport(NanoVnaV2Emulator(bench))).connect()
    emulator = NanoVnaV2Emulator(bench)
    emulator.registers[0xF3] = 0xFF
    with pytest.raises(SettingRefused, match="bootloader"):
        NanoVnaV2(EmulatedTransport(emulator)).connect()


def test_a_nanovna_h_is_held_to_what_it_can_do_and_gets_its_screen_back():
    emulator = NanoVnaEmulator(Bench(ROOM, VirtualClock()), h4=False)
    link = EmulatedTransport(emulator)
    driver, settings = NanoVna(link), replace(BAND, points=101)
    assert driver.connect().limits.max_points == 101
    for wrong, message in [
        ({"points": 201}, "101 points"),
        ({"if_bandwidth_hz": 3e3}, "4 kHz divided"),
        ({"averages": 2}, "does not average"),
    ]:
        with pytest.raises(SettingRefused, match=message):
            driver.configure(replace(settings, **wrong))
    driver.configure(settings)
    assert_true_sweep("nanovna", driver.sweep(), settings)
    link.write(b"scan 3000000000 4000000000 2 189\r")  # beyond its band, and it does not mind
    assert struct.unpack_from("<HHI", link.drain(1.0).partition(b"\n")[2]) == (189, 2, 3_000_000_000)
    assert not emulator.shows_screen
    driver.release()
    assert emulator.shows_screen
    emulator.version = "0.4.5"
    with pytest.raises(SettingRefused, match="update"):
        driver.connect()


def printer(firmware="marlin", travel_m=(0.2, 0.2), **changes):
    clock = VirtualClock()
    emulator = MarlinEmulator(clock, Carriage(clock, (200.0, 200.0)), firmware=firmware)
    vars(emulator).update(changes)
    return Marlin(EmulatedTransport(emulator), clock, travel_m=travel_m), emulator


def homed(*arguments, **options):
    stage, emulator = printer(*arguments, **options)
    stage.connect()
    stage.home()
    return stage, emulator


@pytest.mark.parametrize("firmware", PRINTERS)
def test_a_printer_is_identified_first_keeps_its_motors_on_and_leaves_z_and_heat_alone(firmware):
    stage, emulator = printer(firmware)
    receive, sent = emulator.receive, []
    emulator.receive = lambda data: (sent.append(data), receive(data))
    stage.connect()
    stage.home()
    stage.move_to((0.1, 0.05))
    emulator.clock.sleep(86400)
    stage.verify()
    stage.move_to((0.12, 0.05))
    stage.stop()
    assert sent[0] == b"M115\n"
    assert (emulator.carriage.position_mm, emulator.z_moved_mm, emulator.heated) == ((120, 50), 0, False)


def test_the_travel_and_its_low_end_come_from_the_soft_limits_where_there_are_any():
    stage, emulator = printer(travel_m=None, low_mm=(-12.0, -5.0))
    assert stage.connect().travel_m == (0.2, 0.2)
    stage.home()
    stage.move_to((0.01, 0.2))
    assert emulator.carriage.position_mm == (10, 200)
    with pytest.raises(SettingRefused, match=r"stage\.travel"):
        printer("prusa", travel_m=None)[0].connect()


@pytest.mark.parametrize(("firmware", "message"), [("prusa", "cut the move.*x = 200 mm"), ("klipper", "out of range")])
def test_a_target_beyond_the_soft_limits_stops_the_run(firmware, message):
    stage, _ = homed(firmware, travel_m=(0.25, 0.25))
    with pytest.raises(InstrumentError, match=message) as raised:
        stage.move_to((0.21, 0.1))
    assert not raised.value.retryable


@pytest.mark.parametrize("firmware", PRINTERS)
def test_failed_homing_is_never_tried_again(firmware):
    stage, emulator = printer(firmware, dead_switch=True)
    stage.connect()
    with pytest.raises(FatalError, match="not tried again"):
        stage.home()
    stage.stop()  # a halted printer says nothing more, and that is no second fault
    assert emulator.homing_cycles == 1


@pytest.mark.parametrize("firmware", PRINTERS)
@pytest.mark.parametrize("greeting", ["heard", "lost"])
@pytest.mark.parametrize("call", ["verify", "move_to"])
def test_after_a_reboot_nothing_moves_before_homing(firmware, greeting, call):
    stage, emulator = homed(firmware)
    stage.move_to((0.15, 0.15))
    emulator.reboot()
    emulator.clock.sleep(10)
    if greeting == "lost":
        emulator.replies.clear()
    with pytest.raises(InstrumentError) as raised:
        stage.verify() if call == "verify" else stage.move_to((0.16, 0.15))
    assert (raised.value.retryable, emulator.carriage.target_mm) == (True, (150, 150))
    with pytest.raises(InstrumentError, match="homed"):
        stage.move_to((0.16, 0.15))


def test_chatter_between_the_replies_is_passed_over(monkeypatch):
    stage, emulator = printer()
    say = emulator._say
    chatter = ("wait", " T:21.3 /0.0 B:20.9 /0.0 @:0", "//action:start", "echo:SD card ok", "\x00")
    monkeypatch.setattr(emulator, "_say", lambda *lines: say(*chatter, *lines))
    stage.connect()
    stage.home()
    stage.move_to((0.19, 0.19))
    assert (emulator.carriage.moving, emulator.carriage.position_mm) == (False, (190, 190))


def test_a_garbled_move_is_not_carried_out():
    stage, emulator = homed()
    receive = emulator.receive
    emulator.receive = lambda data: receive(data.replace(b" X", b" Z"))
    with pytest.raises(InstrumentError, match="checksum") as raised:
        stage.move_to((0.1, 0.1))
    assert (raised.value.retryable, emulator.z_moved_mm) == (True, 0)


def test_firmware_that_lifts_z_regardless_may_do_so_only_before_the_first_sweep():
    stage, _ = homed(always_lifts=True)
    stage.connect()
    with pytest.raises(FatalError, match="moved Z by 5 mm"):
        stage.home()


def test_unknown_firmware_is_sent_nothing_but_the_question(monkeypatch):
    monkeypatch.setattr("drivers.simulated.motion.marlin._NAMES", {"marlin": "FIRMWARE_NAME: RepRapFirmware"})
    stage, emulator = printer()
    receive, sent = emulator.receive, []
    emulator.receive = lambda data: (sent.append(data), receive(data))
    with pytest.raises(SettingRefused, match="RepRapFirmware"):
        stage.connect()
    stage.stop()
    assert sent == [b"M115\n"]
