"""Real pyvisa-py and pyserial against emulators on loopback."""

import os
import select
import socket
import struct
import threading
import time
from contextlib import closing, contextmanager
from functools import partial

import numpy as np
import pytest

from drivers import InstrumentTimeout, LinkError, SettingRefused, SweepSettings, SystemClock, Wiltron360
from drivers.links.serial_port import SerialTransport
from drivers.links.visa import PrologixAdapter, PrologixTransport, VisaTransport
from drivers.simulated import Bench, Room, Wiltron360Emulator
from drivers.simulated.links.server import Prologix, Server

BAND = SweepSettings(2e9, 4e9, 501)
ROOM = Room(decay_s=2e-9)


@contextmanager
def served(begin):
    with closing(Server()) as server:
        port = server.listen(begin)
        server.start()
        yield server, port


def prologix(port, address=6):
    adapter = PrologixAdapter(f"PRLGX-TCPIP0::127.0.0.1::{port}::INTFC")
    return closing(PrologixTransport(f"GPIB0::{address}::INSTR", adapter))


@pytest.mark.slow
def test_a_sweep_that_outlasts_the_adapters_patience_arrives_with_its_line_feeds(monkeypatch):
    monkeypatch.setattr("drivers.links.prologix.LONGEST_READ_S", 0.1)  # the adapter gives up as soon as it is told to
    emulator = Wiltron360Emulator(Bench(ROOM, SystemClock(speed=35)))
    with served(partial(Prologix, {6: emulator})) as (_, port), prologix(port) as link:
        driver = Wiltron360(link, SystemClock(), sweep_wait="wfs")
        driver.connect()
        driver.configure(BAND)
        started = time.monotonic()
        sweep = driver.sweep()
    assert time.monotonic() - started > 0.7
    assert b"\n" in sweep.s21.tobytes()
    np.testing.assert_allclose(sweep.s21, ROOM.channel((0, 0), sweep.frequency_hz), rtol=2e-7)
    assert emulator.device_clears == 0


def assert_takes_a_sweep(link):
    driver = Wiltron360(link, SystemClock())
    driver.connect()
    driver.configure(BAND)
    sweep = driver.sweep()
    np.testing.assert_allclose(sweep.s21, ROOM.channel((0, 0), sweep.frequency_hz), rtol=2e-7)


def gateway(emulator):
    """Just enough VXI-11 (ONC RPC over TCP) for one link."""
    unread, inbox = bytearray(), bytearray()

    def answer(procedure, arguments):
        if procedure == 10:  # create_link
            return struct.pack(">4I", 0, 1, 0, 4096)
        if procedure == 11:  # device_write
            size = struct.unpack(">5I", arguments[:20])[4]
            emulator.receive(arguments[20 : 20 + size])
            return struct.pack(">2I", 0, size)
        if procedure == 12:  # device_read
            _, size, timeout_ms = struct.unpack(">3I", arguments[:12])
            if not unread and (reply := emulator.take_reply(emulator.clock.now() + timeout_ms)):
                unread.extend(reply[1])
            data, unread[:] = bytes(unread[:size]), unread[size:]
            return struct.pack(">3I", 0 if data else 15, 1 if unread else 4, len(data)) + data + bytes(-len(data) % 4)
        assert procedure == 23, "only destroy_link is left; 15 would be a device clear"
        return bytes(4)

    def converse(data):
        inbox.extend(data)
        if len(inbox) < 4 or len(inbox) < 4 + int.from_bytes(inbox[1:4]):
            return b""
        call, inbox[:] = bytes(inbox[4:]), b""
        reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + answer(int.from_bytes(call[20:24]), call[40:])
        return struct.pack(">I", 1 << 31 | len(reply)) + reply

    return converse


def test_the_360b_behind_a_lan_gateway():
    with (
        served(partial(gateway, Wiltron360Emulator(Bench(ROOM, SystemClock(1000))))) as (_, port),
        closing(VisaTransport(f"TCPIP::127.0.0.1,{port}::gpib0,6::INSTR")) as link,
    ):
        assert_takes_a_sweep(link)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")
def test_the_360b_behind_a_prologix_on_a_serial_port():
    controller, port = os.openpty()
    adapter, done = Prologix({6: Wiltron360Emulator(Bench(ROOM, SystemClock(1000)))}), threading.Event()

    def relay():
        with os.fdopen(controller, "r+b", buffering=0) as wire:
            while not done.is_set():
                wire.write(adapter(wire.read(4096) if select.select([wire], [], [], 0.002)[0] else b""))

    threading.Thread(target=relay, daemon=True).start()
    serial_adapter = PrologixAdapter(f"PRLGX-ASRL0::{os.ttyname(port)}::INTFC")
    try:
        with closing(PrologixTransport("GPIB0::6::INSTR", serial_adapter)) as link:
            assert_takes_a_sweep(link)
    finally:
        done.set()


def test_a_closed_peer_is_an_error_not_a_hang():
    emulator = Wiltron360Emulator(Bench(ROOM, SystemClock()))
    with served(partial(Prologix, {6: emulator})) as (server, port), prologix(port) as link:
        link.open()
        link.write(b"OID\n")
        link.read(4, 5)
        server.close()
        with pytest.raises(LinkError):
            link.write(b"OID\n")


def test_a_wrong_address_times_out_with_advice():
    with served(partial(Prologix, {})) as (_, port), prologix(port, address=7) as link:
        link.open()
        link.write(b"OID\n")
        with pytest.raises(InstrumentTimeout, match="address"):
            link.read(40, 0.1)


def test_a_refused_connection_is_a_link_error():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # ours, and not listening
        with prologix(unused.getsockname()[1]) as link, pytest.raises(LinkError, match="address"):
            link.open()


def test_an_adapter_and_its_instrument_must_share_a_board():
    with pytest.raises(SettingRefused, match="board"):
        PrologixTransport("GPIB1::6::INSTR", PrologixAdapter("PRLGX-TCPIP0::127.0.0.1::1::INTFC"))


def test_a_missing_gpib_library_is_named():
    with pytest.raises(LinkError, match="linux-gpib"):
        VisaTransport("GPIB15::30::INSTR").open()


def test_the_fake_adapter_unescapes_across_packet_boundaries():
    received = []
    emulator = Wiltron360Emulator(Bench(ROOM, SystemClock()))
    emulator.receive = received.append
    adapter = Prologix({6: emulator})
    for byte in b"++addr 6\n\r\n\x1b+\x1b+a\x1b\nb\x1b\x1b\r\n":
        assert adapter(bytes([byte])) == b""
    assert received == [b"++a\nb\x1b\n"]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")
def test_a_serial_port_on_a_pseudo_terminal():
    controller, port = os.openpty()
    with closing(SerialTransport(os.ttyname(port), 115200)) as link:
        link.open()
        os.write(controller, b"ok\r\n0rest")
        assert (link.read_line(1), link.read(1, 1), link.drain(0.05)) == (b"ok\r\n", b"0", b"rest")
        with pytest.raises(InstrumentTimeout):
            link.read(1, 0.05)
        with pytest.raises(LinkError, match="Another program"):
            SerialTransport(os.ttyname(port), 115200).open()
    os.close(controller)
    os.close(port)


def test_a_missing_serial_port_says_how_to_list_them(tmp_path):
    with pytest.raises(LinkError, match="list_ports"):
        SerialTransport(str(tmp_path / "ttyUSB9"), 115200).open()
