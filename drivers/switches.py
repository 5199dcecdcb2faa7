"""RF switches, which choose among antennas or polarisations. All are written from published drivers.

A unit holds one or more switches. Each has a name in the unit's own terms, and its throws count from 0 here.
"""

import re
from collections.abc import Mapping

from drivers.analysers.scpi_link import ScpiLink
from drivers.errors import InstrumentError, SettingRefused
from drivers.protocols import Identity, Transport
from drivers.replies import QUIET_S, number, quoted, wrong_instrument

Throws = Mapping[str, int]
LONGEST_REPLY_BYTES = 200  # ends the reading of something that is no relay board


def relay_states(throws: Throws) -> dict[int, bool]:
    """A switch is one relay, off at its first throw and on at its second; or one for each throw, such as `1 2 3 4`."""
    states: dict[int, bool] = {}
    for name, throw in throws.items():
        if not re.fullmatch(r"[0-9]{1,3}([ ,]+[0-9]{1,3})*", name):
            raise SettingRefused(f"{name!r} names no relay; give its number, or one number for each throw: 1 2 3 4")
        relays = [int(relay) for relay in re.split(r"[ ,]+", name)]
        if throw >= max(len(relays), 2):
            raise SettingRefused(f"the switch {name} has no throw {throw + 1}; list a relay for each")
        if len({*states, *relays}) < len(states) + len(relays):
            raise SettingRefused(f"a relay of the switch {name} is named twice")
        states |= {relays[0]: bool(throw)} if len(relays) == 1 else {r: k == throw for k, r in enumerate(relays)}
    return dict(sorted(states.items(), key=lambda item: item[1]))  # break before make


class MiniCircuits:
    """A Mini-Circuits RC or modular switch on TCP port 23. A switch is named `A`, `SP4TA` or `SP4T:1`."""

    def __init__(self, link: Transport, *, timeout_s: float = 5.0) -> None:
        self._link, self._timeout_s = link, timeout_s
        self._throws: Throws = {}

    def connect(self) -> Identity:
        self._link.open()
        self._link.drain(QUIET_S)  # its greeting
        model = self._ask("MN?")
        if not model.startswith("MN="):
            raise InstrumentError(wrong_instrument(model, "a Mini-Circuits switch"))
        return Identity(f"Mini-Circuits {model[3:60]} {self._ask('SN?').removeprefix('SN=')[:60]}")

    def select(self, throws: Throws) -> None:
        for name, throw in throws.items():
            if re.fullmatch("[A-H]", name) and throw < 2:
                command = f"SET{name}={throw}"
            elif re.fullmatch(r"SP[D0-9]{1,2}T([A-H]?|:[0-9]{1,2})", name):
                command = f"{self._prefixed(name)}:STATE:{throw + 1}"
            else:
                raise SettingRefused(
                    f"a Mini-Circuits unit has no switch {name!r} with a throw {throw + 1}; "
                    "the names are like A, SP4TA and SP4T:1"
                )
            if not (reply := self._ask(command)).startswith("1"):
                raise SettingRefused(f"the switch answered {command} with {quoted(reply)}; check its name and supply")
        self._throws = throws
        self.verify()

    def verify(self) -> None:
        for name, throw in self._throws.items():
            if len(name) == 1:
                found = int(number(self._ask("SWPORT?"), "SWPORT?")) >> (ord(name) - ord("A")) & 1
            else:
                found = int(number(self._ask(f"{self._prefixed(name)}:STATE?"), "STATE?")) - 1
            if found != throw:
                raise InstrumentError(f"the switch {name} is at its throw {found + 1}, not {throw + 1}")

    @staticmethod
    def _prefixed(name: str) -> str:
        return f":{name}" if ":" in name else name

    def _ask(self, command: str) -> str:
        self._link.write(command.encode("ascii") + b"\r\n")
        reply = self._link.read_line(self._timeout_s).strip() or self._link.read_line(self._timeout_s).strip()
        return reply.decode("latin-1")  # a blank line before it is a late greeting


class Keysight11713:
    """A Keysight 11713B or C switch driver, whose channels are named like `109`. The coils' voltage is left as set."""

    def __init__(self, link: Transport, *, timeout_s: float = 5.0) -> None:
        self._scpi = ScpiLink(link, timeout_s)
        self._states: dict[int, bool] = {}

    def connect(self) -> Identity:
        name = self._scpi.open_and_identify()
        if "11713" not in name:
            raise InstrumentError(wrong_instrument(name, "a Keysight 11713B or C"))
        return Identity(name)

    def select(self, throws: Throws) -> None:
        self._states = relay_states(throws)
        if unknown := [
            channel for channel in self._states if not 1 <= channel % 100 <= 10 or channel // 100 not in (1, 2)
        ]:
            raise SettingRefused(f"an 11713 has no channel {unknown[0]}; they are 101 to 110, and 201 to 210")
        self._scpi.send(*(f"ROUT:{'CLOS' if on else 'OPEN'} (@{channel})" for channel, on in self._states.items()))
        self.verify()

    def verify(self) -> None:
        """That shows the drive, and perhaps not the contact."""
        for channel, on in self._states.items():
            if number(self._scpi.ask(f"ROUT:CLOS? (@{channel})"), "ROUT:CLOS?") != on:
                raise InstrumentError(f"the switch driver's channel {channel} is not {'closed' if on else 'open'}")


class Numato:
    """A Numato USB relay board, whose relays count from 0. Those that no switch names are left as they are."""

    def __init__(self, link: Transport, *, timeout_s: float = 5.0) -> None:
        self._link, self._timeout_s = link, timeout_s
        self._states: dict[int, bool] = {}

    def connect(self) -> Identity:
        self._link.open()
        self._link.write(b"\r")
        self._link.drain(QUIET_S)
        self._read()
        return Identity("Numato relay board")

    def select(self, throws: Throws) -> None:
        self._states, digits = relay_states(throws), self._read()
        if max(self._states) >= 4 * len(digits):
            raise SettingRefused(f"the board has no relay {max(self._states)}; they count from 0")
        mask = int(digits, 16) & ~sum(1 << relay for relay in self._states)
        mask |= sum(on << relay for relay, on in self._states.items())
        self._ask(f"relay writeall {mask:0{len(digits)}x}")
        self.verify()

    def verify(self) -> None:
        mask = int(self._read(), 16)
        for relay, on in self._states.items():
            if mask >> relay & 1 != on:
                raise InstrumentError(f"the board's relay {relay} is not {'on' if on else 'off'}")

    def _read(self) -> str:
        if not re.fullmatch("[0-9A-Fa-f]{1,16}", reply := self._ask("relay readall")):
            raise InstrumentError(f"asked for its relays, the board sent {quoted(reply)}; is it a Numato?")
        return reply

    def _ask(self, command: str) -> str:
        """It echoes, answers, and prompts with `>`."""
        self._link.write(command.encode("ascii") + b"\r")
        reply = b""
        while not reply.endswith(b">") and len(reply) < LONGEST_REPLY_BYTES:
            reply += self._link.read(1, self._timeout_s)
        return reply.decode("latin-1").removesuffix(">").strip().removeprefix(command).strip()


class Lcus:
    """An LCUS USB relay board, whose relays count from 1. Many never answer, so nothing is read back."""

    def __init__(self, link: Transport) -> None:
        self._link = link

    def connect(self) -> Identity:
        self._link.open()
        warning = "The relay board cannot be read back, so a relay that fails to switch shows only in the data."
        return Identity("LCUS relay board", warnings=(warning,))

    def select(self, throws: Throws) -> None:
        states = relay_states(throws)
        if not all(1 <= relay <= 16 for relay in states):
            raise SettingRefused("an LCUS board's relays count from 1, to at most 16")
        for relay, on in states.items():
            self._link.write(bytes([0xA0, relay, on, 0xA0 + relay + on]))
            self._link.drain(QUIET_S)  # it is given time for each command, and some boards answer

    def verify(self) -> None:
        """There is nothing to ask."""
