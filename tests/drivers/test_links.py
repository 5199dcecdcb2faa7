"""What serial ports, Prologix adapters and HiSLIP do to a careless transport."""

import threading
from contextlib import closing, contextmanager
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import serial
import serial.rfc2217
from serial.urlhandler import protocol_loop

from acquire.campaign.instrument_schema import Instrument
from acquire.measuring.lab_choice import real_links
from drivers import InstrumentTimeout, LinkError, SettingRefused, SystemClock
from drivers.links.serial_port import SerialTransport
from drivers.links.visa import PrologixAdapter, PrologixTransport, VisaTransport
from drivers.simulated import Bench, Room, ScpiEmulator, Wiltron68BEmulator, Wiltron360Emulator
from drivers.simulated.links import hislip
from drivers.simulated.links.server import Prologix, Server


@contextmanager
def served(begin, connections=1):
    with closing(Server()) as server:
        port = server.listen(begin, connections=connections)
        server.start()
        yield server, port


def bench():
    return Bench(Room(decay_s=None), SystemClock(1e5))


class WindowsPort(protocol_loop.Serial):
    """Loses what was written last if it is reconfigured before anything was read."""

    converse = staticmethod(lambda data: data)
    leaving = b""

    def write(self, data):
        self.leaving += data
        return len(data)

    def read(self, size=1):
        data, self.leaving = self.leaving, b""
        super().write(self.converse(data))
        return super().read(size)

    def _reconfigure_port(self):
        self.leaving = b""


@pytest.mark.parametrize(
    "keys",
    [
        {"port": "COM3"},
        {"resource": "ASRL3::INSTR"},
        {"resource": "GPIB0::6::INSTR", "adapter": "PRLGX-ASRL0::3::INTFC"},
    ],
    ids=["port", "visa", "prologix"],
)
def test_no_write_is_lost_to_a_reconfigured_port(monkeypatch, keys):
    monkeypatch.setattr(serial, "serial_for_url", lambda name, **settings: WindowsPort("loop://", **settings))
    if "adapter" in keys:
        monkeypatch.setattr(WindowsPort, "converse", Prologix({6: Wiltron360Emulator(bench())}))
    with closing(real_links()("analyser", Instrument(driver="wiltron360", **keys))) as link:
        link.open()
        for timeout_s in (0.3, 0.4):
            link.write(b"OID\n")
            assert link.read_line(timeout_s).startswith((b"OID", b"360B"))


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")
def test_a_port_behind_an_rfc2217_server():
    def echoing_port():
        output = bytearray()
        manager = serial.rfc2217.PortManager(serial.serial_for_url("loop://"), SimpleNamespace(write=output.extend))

        def converse(data):
            echo = b"".join(manager.filter(data))
            reply, output[:] = bytes(output) + echo, b""
            return reply

        return converse

    with served(echoing_port) as (_, port), closing(SerialTransport(f"rfc2217://127.0.0.1:{port}", 115200)) as link:
        link.open()
        link.write(b"ok\n")
        assert link.read_line(5) == b"ok\n"


def test_the_adapters_eeprom_is_spared_and_its_timeout_is_sent_only_when_it_changes():
    adapter, sent = Prologix({5: Wiltron68BEmulator(SystemClock()), 6: Wiltron360Emulator(bench())}), bytearray()

    def converse(data):
        sent.extend(data)
        return adapter(data)

    with served(lambda: converse) as (_, port):
        shared = PrologixAdapter(f"PRLGX-TCPIP0::127.0.0.1::{port}::INTFC")
        source, analyser = (PrologixTransport(f"GPIB0::{address}::INSTR", shared) for address in (5, 6))
        with closing(source):
            source.open()
            for link, query, answer in [(source, b"OI\n", b"6869"), (analyser, b"OID\n", b"360B")] * 20:
                link.write(query)
                assert link.read_line(5)[:4] == answer
    assert sent.index(b"++savecfg 0\n") < sent.index(b"++mode")
    assert (adapter.eeprom_writes, sent.count(b"++read_tmo_ms")) == (0, 1)
    assert b"++read_tmo_ms 3000\n" in sent  # the most that it takes


def test_a_dropped_adapter_is_named_and_no_key_is_advised():
    with served(partial(Prologix, {})) as (server, port):
        link = PrologixTransport("GPIB0::6::INSTR", PrologixAdapter(f"PRLGX-TCPIP0::127.0.0.1::{port}::INTFC"))
        with closing(link):
            link.open()
            link.drain(0.001)
            server.close()
            with pytest.raises(LinkError, match=rf"{port}.*Prologix adapter's address") as raised:
                link.read(1, 1)
    assert "`adapter`" not in str(raised.value)


@pytest.mark.parametrize("adapter", ["/dev/ttyUSB1", "GPIB0::6::INSTR", "PRLGX-TCPIP0::127.0.0.1::port::INTFC"])
def test_a_wrong_adapter_name_gets_an_example(adapter):
    with pytest.raises(SettingRefused, match="such as PRLGX-ASRL0"):
        PrologixTransport("GPIB0::6::INSTR", PrologixAdapter(adapter))


def within(seconds, call):
    """The outcome of a call that may never return."""
    outcome = []

    def run():
        try:
            outcome.append(call())
        except Exception as error:
            outcome.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(seconds)
    assert outcome, "the call hangs"
    return outcome[0]


@contextmanager
def over_hislip(begin):
    with (
        served(begin, hislip.CHANNELS) as (server, port),
        closing(VisaTransport(f"TCPIP0::127.0.0.1::hislip0,{port}::INSTR")) as link,
    ):
        link.open()
        yield server, link


def test_hislip_reads_end_after_the_end_of_a_message():
    with over_hislip(partial(hislip.Hislip, ScpiEmulator("keysight-pna", bench()))) as (_, link):
        link.write(b"*IDN?\n")
        assert link.read_line(5).startswith(b"Keysight")
        assert within(5, lambda: link.drain(0.02)) == b""
        assert isinstance(within(5, lambda: link.read_line(0.02)), InstrumentTimeout)
        link.write(b"SENS:SWE:POIN 10001;CALC:X?\n")  # many fragments, and more than one read
        assert len(np.array(link.read_line(5).split(b","), float)) == 10001


@pytest.mark.parametrize("ending", ["closes", "trickles"])
def test_a_hislip_read_ends_while_the_library_skips_a_stale_message(monkeypatch, ending):
    monkeypatch.setattr("drivers.links.visa.OVERRUN_S", 0.05, raising=False)
    emulator = ScpiEmulator("keysight-pna", bench())

    def begin():
        channel, stale = hislip.Hislip(emulator), []

        def converse(data):
            if b"*IDN?" in data:
                stale.append(True)
                return hislip.message(7, 12345, bytes(100_000))[:20]  # the end of some other reply, in part
            return channel(data) if not stale else None if ending == "closes" else b"\0"

        return converse

    with over_hislip(begin) as (_, link):
        link.write(b"*IDN?\n")
        assert isinstance(within(5, lambda: link.read(1, 0.2)), LinkError if ending == "closes" else InstrumentTimeout)
