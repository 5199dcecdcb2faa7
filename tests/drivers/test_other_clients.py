"""Other people's drivers sweep the emulators over loopback. None of them scans the network."""

import sys
from contextlib import closing, contextmanager
from functools import partial

import numpy as np
import pytest
import skrf

from drivers import NanoVnaV2, SweepSettings, SystemClock, VirtualClock
from drivers.links.serial_port import SerialTransport
from drivers.simulated import Bench, Hp87xxEmulator, NanoVnaV2Emulator, Room, ScpiEmulator
from drivers.simulated.links.server import Server, stream

ROOM = Room(decay_s=2e-9)
AXIS = skrf.Frequency(2, 3, 51, unit="GHz")
LINES = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}


@contextmanager
def address_of(model):
    with closing(Server()) as server:
        port = server.listen(partial(stream, ScpiEmulator(model, Bench(ROOM, SystemClock(1e4)))))
        server.start()
        yield f"TCPIP0::127.0.0.1::{port}::SOCKET"


@contextmanager
def scikit_rf(module, name, model):
    driver = getattr(pytest.importorskip(f"skrf.vi.vna.{module}"), name)
    with address_of(model) as address:
        vna = driver(address)
        with closing(vna._resource):
            vna.timeout = 5000
            yield vna
            vna.check_errors()


def assert_true(frequency_hz, s21):
    np.testing.assert_allclose(frequency_hz, AXIS.f)
    np.testing.assert_allclose(s21, ROOM.channel((0, 0), AXIS.f), rtol=1e-10)


@pytest.mark.parametrize(
    ("module", "name", "model"),
    [("keysight", "PNA", "keysight-pna"), ("rohde_schwarz", "ZVA", "rs-zva"), ("rohde_schwarz", "ZNA", "rs-znb")],
)
def test_scikit_rf_sweeps_an_analyser_with_named_traces(module, name, model):
    with scikit_rf(module, name, model) as vna:
        vna.ch1.frequency = AXIS
        vna.ch1.create_measurement("link", "S21")
        network = vna.ch1.get_active_trace()
    assert_true(network.f, network.s[:, 0, 0])


def test_scikit_rf_sweeps_the_copper_mountain():
    with scikit_rf("cmt.cobalt", "Cobalt", "copper-mountain") as vna:
        vna.ch1.frequency = AXIS
        network = vna.ch1.get_sdata(2, 1)
    assert_true(network.f, network.s[:, 0, 0])


def test_scikit_rf_sweeps_the_fieldfox():
    from skrf.vi.vna import ValuesFormat

    with scikit_rf("keysight", "FieldFox", "keysight-fieldfox") as vna:
        vna.query_format = ValuesFormat.BINARY_64
        vna.frequency = AXIS
        network = vna.get_snp_network()
    assert_true(network.f, network.s[:, 1, 0])


@pytest.mark.filterwarnings("ignore:write message already ends")
def test_qcodes_sweeps_the_znb():
    makers = pytest.importorskip("qcodes.instrument_drivers.rohde_schwarz", reason="QCoDeS is in the benchmark extra")
    with address_of("rs-znb") as address:
        vna = makers.RohdeSchwarzZNB20("znb", address, init_s_params=False, visalib="@py", terminator="\n")
        with closing(vna):
            # This driver is written for VXI-11, and expects the line end that a socket's reader strips.
            vna.ask_raw = lambda query, ask=vna.ask_raw: ask(query) + "\n"
            vna.add_channel("S21")
            channel = vna.channels[0]
            channel.start(2e9)
            channel.stop(3e9)
            channel.npts(51)
            vna.rf_on()
            magnitude, phase = channel.trace_mag_phase()
            assert_true(channel.trace_mag_phase.setpoints[0][0], magnitude * np.exp(1j * phase))
            assert vna.ask("SYST:ERR?").startswith("+0")


def test_pymeasure_sweeps_the_ena_with_averaging():
    from pymeasure.instruments.agilent import AgilentE5062A

    with address_of("keysight-ena") as address, closing((vna := AgilentE5062A(address, **LINES)).adapter):
        channel = vna.ch_1
        channel.start_frequency, channel.stop_frequency, channel.scan_points = 2e9, 3e9, 51
        channel.tr_1.parameter, channel.trace_format = "S21", "POL"
        channel.averages, channel.averaging_enabled = 3, True
        channel.trigger_continuous, vna.trigger_source = False, "BUS"
        channel.restart_averaging()
        for _ in range(channel.averages):
            channel.trigger_initiate()
            vna.trigger_single()
            vna.wait_for_complete()
        real, imaginary = channel.data
        assert_true(channel.frequencies, real + 1j * imaginary)
        assert vna.pop_err()[0] == 0


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("model", ["anritsu-vectorstar", "anritsu-shockline"])
def test_pymeasure_sweeps_the_anritsu(model):
    from pymeasure.instruments.anritsu import AnritsuMS464xB

    with address_of(model) as address:
        vna = AnritsuMS464xB(address, active_channels="auto", installed_ports="auto", traces_per_channel=1, **LINES)
        with closing(vna.adapter):
            channel = vna.ch_1
            channel.frequency_start, channel.frequency_stop, channel.number_of_points = 2e9, 3e9, 51
            channel.bandwidth, channel.pt_1.power_level, channel.calibration_enabled = 1e3, -5, False
            channel.sweep_type, channel.hold_function = "LIN", "HOLD"
            channel.average_type, channel.average_count, channel.averaging_enabled = "POIN", 4, True
            channel.tr_1.measurement_parameter = "S21"
            channel.tr_1.activate()
            vna.datablock_numeric_format, vna.binary_data_byte_order = "8byte", "NORM"
            vna.trigger_single()
            assert vna.complete == "1"
            # This driver has no call for trace data, so pyvisa parses the blocks.
            fetch = partial(vna.adapter.connection.query_binary_values, datatype="d", is_big_endian=True)
            assert_true(fetch(":SENS1:FREQ:DATA?"), np.array(fetch(":CALC1:DATA:SDAT?")).view(complex))
            assert vna.check_errors() == []


class Gpib:
    """Stands in for a GPIB resource of pyvisa, where a reply ends with EOI. A socket has no such signal."""

    def __init__(self, emulator):
        self.emulator, self.unread = emulator, b""

    def write(self, message):
        self.emulator.receive(message.encode() + b"\n")

    def read_raw(self):
        reply, self.unread = self.unread or self.emulator.take_reply(np.inf)[1], b""
        return reply

    def read(self):
        return self.read_raw().decode().rstrip("\n")

    def query(self, message):
        self.write(message)
        return self.read()

    def clear(self):
        self.emulator.replies.clear()


def test_scikit_rf_sweeps_the_hp(monkeypatch):
    module = pytest.importorskip("skrf.vi.vna.hp.hp8720b")
    emulator = Hp87xxEmulator(Bench(ROOM, VirtualClock()))
    emulator.identity, bus = "HEWLETT PACKARD,8720B,0,1.01", Gpib(emulator)

    def attach(vna, *arguments, **options):
        vna._resource, vna.write, vna.query = bus, bus.write, bus.query

    monkeypatch.setattr(module.VNA, "__init__", attach)
    vna = module.HP8720B("GPIB0::16::INSTR")
    vna.if_bandwidth = 1000
    vna.set_frequency_sweep(2e9, 3e9, 51)
    network = vna.get_snp_network((1, 2))
    np.testing.assert_allclose(network.f, AXIS.f)
    np.testing.assert_allclose(network.s[:, 1, 0], ROOM.channel((0, 0), AXIS.f), rtol=2e-7)
    assert "NO ERRORS" in vna.error


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("model", ["litevna", "v2"])
def test_scikit_rf_gets_the_same_sweep_from_a_nanovna_as_our_driver(model):
    driver = pytest.importorskip("skrf.vi.vna.nanovna").NanoVNAv2
    emulator = NanoVnaV2Emulator(Bench(ROOM, SystemClock(100), noise_dbm=-80), model=model)
    emulator.queue_length = 4000  # at this speed, a reader that asks for one part at a time would lose points
    with closing(Server()) as server:
        path = server.terminal(emulator)
        server.start()
        with closing(SerialTransport(path, 115_200)) as link:
            ours = NanoVnaV2(link)
            ours.connect()
            ours.configure(SweepSettings(2e9, 3e9, 1001))
            sweep = ours.sweep()
            ours.release()
        with closing((vna := driver(f"ASRL{path}::INSTR"))._resource):
            vna.frequency = skrf.Frequency(2, 3, 1001, unit="GHz")
            network = vna.get_s11_s21()[1]
    np.testing.assert_array_equal(network.f, sweep.frequency_hz)
    np.testing.assert_allclose(network.s[:, 0, 0], sweep.s21, rtol=1e-14)


def test_pymeasure_sweeps_the_hp_with_averaging():
    from pymeasure.instruments.hp import HP8753E

    with closing(Server()) as server:
        port = server.listen(partial(stream, Hp87xxEmulator(Bench(ROOM, SystemClock(1e4)))))
        server.start()
        with closing((vna := HP8753E(f"TCPIP0::127.0.0.1::{port}::SOCKET", **LINES)).adapter):
            vna.start_frequency, vna.stop_frequency, vna.scan_points = 2e9, 3e9, 51
            vna.measuring_parameter, vna.IFBW, vna.power, vna.sweep_time = "S21", 1000, -5, 1.0
            vna.correction_enabled, vna.output_enabled, vna.averages, vna.averaging_enabled = False, True, 3, True
            vna.averaging_restart()
            vna.scan_single()
            # This driver fetches data only over a serial port, as 50 bytes of text for each point.
            frequency_hz = vna.frequencies
            vna.write("FORM4;OUTPDATA")
            pairs = np.array([vna.read_bytes(50).decode().split(",") for _ in frequency_hz], float)
            assert_true(frequency_hz, pairs.view(complex)[:, 0])
            assert "NO ERRORS" in vna.ask("OUTPERRO")
