"""Where GPIB adapters differ: the AR488's boot, buffer and EEPROM, and secondary addresses."""

from contextlib import closing, contextmanager
from functools import partial

import pytest

from drivers import InstrumentTimeout, SettingRefused, SweepSettings, SystemClock, Wiltron360
from drivers.links.visa import PrologixAdapter, PrologixTransport
from drivers.simulated import Wiltron360Emulator
from drivers.simulated.links.ar488 import TRUE_VERSION, Ar488
from drivers.simulated.links.server import Prologix
from tests.drivers.test_links import bench, served


@contextmanager
def behind(begin, resource="GPIB0::6::INSTR"):
    with served(begin) as (_, port):
        adapter = PrologixAdapter(f"PRLGX-TCPIP0::127.0.0.1::{port}::INTFC")
        with closing(PrologixTransport(resource, adapter)) as link:
            yield link


def assert_identifies(link):
    link.write(b"OID\n")
    assert link.read_line(2).startswith(b"360B")


def test_an_adapter_that_reboots_on_every_opening_is_waited_for():
    with behind(partial(Ar488, {6: Wiltron360Emulator(bench())}, boot_s=0.2)) as link:
        for _ in range(2):
            link.open()
            assert_identifies(link)


@pytest.mark.parametrize("version", [TRUE_VERSION, "Prologix GPIB-USB Controller version 6.107"])
def test_an_ar488_saves_nothing_even_under_another_name(version):
    adapter = Ar488({6: Wiltron360Emulator(bench())}, version=version)
    with behind(lambda: adapter) as link:
        link.open()
        assert_identifies(link)
    assert adapter.eeprom_writes == 0


def test_a_drain_does_not_leave_an_ar488_too_impatient_to_write():
    with behind(partial(Ar488, {6: Wiltron360Emulator(bench())}, handshake_s=1.0)) as link:
        link.open()
        link.drain(0.01)
        assert_identifies(link)


@pytest.mark.parametrize("own_source", [True, False])
def test_the_longest_set_up_of_the_360b_fits_an_ar488(monkeypatch, own_source):
    monkeypatch.setattr("drivers.links.prologix.MARGIN_S", 0.05)
    emulator = Wiltron360Emulator(bench())
    with behind(partial(Ar488, {6: emulator})) as link:
        driver = Wiltron360(link, SystemClock(), own_source=own_source)
        driver.connect()
        driver.configure(SweepSettings(38e9, 40e9, 501, power_dbm=-19.25, averages=4095))
        assert driver.frequencies()[0] == 38e9
        assert emulator._values["AVG"] == 4095
        with pytest.raises(SettingRefused, match="AR488"):
            link.write(b"HLD " * 33)


def test_a_silent_adapter_is_blamed_but_one_without_a_version_works(monkeypatch):
    monkeypatch.setattr("drivers.links.prologix.BOOT_S", 0.01)
    with behind(partial(Ar488, {}, boot_s=60)) as link:
        link.open()
        with pytest.raises(InstrumentTimeout, match=r"adapter .* does not answer either"):
            link.read(1, 0.01)
    adapter = Prologix({6: Wiltron360Emulator(bench())})
    with behind(lambda: lambda data: adapter(data.replace(b"++ver\n", b""))) as link:
        link.open()
        assert_identifies(link)


@pytest.mark.parametrize(("given", "on_bus"), [(1, 97), (0, 96), (97, 97)])
def test_secondary_addresses_count_from_96(given, on_bus):
    with behind(partial(Prologix, {(9, on_bus): Wiltron360Emulator(bench())}), f"GPIB0::9::{given}::INSTR") as link:
        link.open()
        assert_identifies(link)


@pytest.mark.parametrize("address", ["31", "9::31", "9::192", "x", "9::1 2"])
def test_an_impossible_address_is_refused(address):
    with pytest.raises(SettingRefused, match="0 to 30"):
        PrologixTransport(f"GPIB0::{address}::INSTR", PrologixAdapter("PRLGX-TCPIP0::127.0.0.1::1::INTFC"))
