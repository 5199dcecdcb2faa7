"""Emulators on loopback sockets and pseudo-terminals, for real pyvisa and pyserial clients."""

import os
import re
import select
import socket
import threading
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from drivers.simulated.emulator import Emulator

HOST = "127.0.0.1"
# Emulators are polled for replies that have become ready: soon after traffic, then ever less often.
SHORTEST_TICK_S, TICK_S = 2e-5, 0.002
SEND_TIMEOUT_S = 10.0  # a client that has stopped reading must not hold up the other ports for ever
_SAVED_SETTINGS = ("mode", "addr", "auto", "eoi", "eos", "eot_enable", "eot_char", "read_tmo_ms")
_PROLOGIX_LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", re.DOTALL)

Address = int | tuple[int, int]  # on GPIB: primary, or primary and secondary as the adapter counts it, from 96

# Takes what the client sent, and returns what to send back, or None to hang up.
Conversation = Callable[[bytes], bytes | None]


def stream(emulator: Emulator) -> Conversation:
    """A serial port or a raw SCPI socket."""
    emulator.replies.clear()  # they were meant for the last connection
    emulator.connected()

    def converse(data: bytes) -> bytes | None:
        if data:
            emulator.receive(data)
        output = b""
        while reply := emulator.take_reply(emulator.clock.now()):
            output += reply[1]
        return None if emulator.hung_up else output

    return converse


class Prologix:
    """A Prologix GPIB adapter with instruments by address. It counts the settings that wear its EEPROM."""

    def __init__(self, bus: Mapping[Address, Emulator]) -> None:
        self._bus = bus
        self._input = b""
        self._addressed: Emulator | None = None
        self._read_timeout_s = 0.5
        self._reading_until: float | None = None
        self._saving = True  # as after every power-up
        self.eeprom_writes = 0
        for emulator in bus.values():
            emulator.connected()

    def __call__(self, data: bytes) -> bytes | None:
        self._input += data
        output = self._talk()
        while self._reading_until is None and (match := _PROLOGIX_LINE.match(self._input)):
            line, self._input = match[1], self._input[match.end() :]
            if line.startswith(b"++"):
                output += self._command(*line[2:].decode("latin-1").split()) + self._talk()
            elif line and self._addressed:
                self._deliver(self._addressed, re.sub(rb"\x1b(.)", rb"\1", line, flags=re.DOTALL))
        return None if any(emulator.hung_up for emulator in self._bus.values()) else output

    def _deliver(self, instrument: Emulator, message: bytes) -> None:
        instrument.receive(message + b"\n")

    def _talk(self) -> bytes:
        """Pass on one reply if it comes within the read timeout. A later one stays queued."""
        if self._reading_until is None:
            return b""
        reply = self._addressed.take_reply(self._addressed.clock.now()) if self._addressed else None
        if reply or time.monotonic() > self._reading_until:
            self._reading_until = None
            if self._addressed and not reply:
                self._addressed.found_silent()
        return reply[1] if reply else b""

    def _command(self, name: str = "", argument: str = "", *more: str) -> bytes:
        self.eeprom_writes += self._saving and name in _SAVED_SETTINGS and bool(argument)
        if name == "savecfg":
            self._saving = argument != "0"
        elif name == "ver":
            return b"Prologix GPIB-USB Controller version 6.107\r\n"
        elif name == "addr" and all(map(str.isdecimal, (argument, *more))):
            self._addressed = self._bus.get((int(argument), int(more[0])) if more else int(argument))
        elif name == "read_tmo_ms" and argument.isdecimal():
            self._read_timeout_s = min(int(argument), 3000) / 1e3
        elif name == "read":
            self._reading_until = time.monotonic() + self._read_timeout_s
        elif name == "spoll" and self._addressed:
            return b"%d\r\n" % getattr(self._addressed, "status_byte", 0)
        elif name == "clr" and (device_clear := getattr(self._addressed, "device_clear", None)):
            device_clear()
        return b""


@dataclass
class _Port:
    begin: Callable[[], Conversation]
    connections: int
    clients: dict[socket.socket, Conversation] = field(default_factory=dict)

    def hang_up(self, keep: int = 0) -> None:
        """Close all connections but the newest `keep`."""
        while len(self.clients) > keep:
            self.drop(next(iter(self.clients)))

    def drop(self, client: socket.socket) -> None:
        del self.clients[client]
        client.close()


class _Terminal:
    """A pseudo-terminal. It has no DTR, so opening it reboots nothing, and replies wait for whoever reads next."""

    def __init__(self, emulator: Emulator) -> None:
        import tty  # Windows has none

        self._emulator, self._unsent = emulator, b""
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.path = os.ttyname(self._slave)

    def fileno(self) -> int:
        return self._master

    def exchange(self, readable: bool) -> bool:
        """Whether there is more to send."""
        if readable:
            self._emulator.receive(os.read(self._master, 65536))
        while reply := self._emulator.take_reply(self._emulator.clock.now()):
            self._unsent += reply[1]
        with suppress(BlockingIOError):
            self._unsent = self._unsent[os.write(self._master, self._unsent) :] if self._unsent else b""
        return bool(self._unsent)

    def close(self) -> None:
        os.close(self._master)
        os.close(self._slave)


class Server:
    """One thread serves every port, so the emulators need no locks. A new client replaces the last."""

    def __init__(self) -> None:
        self._ports: dict[socket.socket, _Port] = {}
        self._terminals: list[_Terminal] = []
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def listen(self, begin: Callable[[], Conversation], port: int = 0, connections: int = 1) -> int:
        """Add a port before `start`; returns its number. `connections` is how many one client needs."""
        listener = socket.create_server((HOST, port))
        self._ports[listener] = _Port(begin, connections)
        return int(listener.getsockname()[1])

    def terminal(self, emulator: Emulator) -> str:
        """Add a pseudo-terminal before `start`; returns its path."""
        self._terminals.append(_Terminal(emulator))
        return self._terminals[-1].path

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(SEND_TIMEOUT_S)
        for listener, port in self._ports.items():
            port.hang_up()
            listener.close()
        while self._terminals:
            self._terminals.pop().close()

    def _serve(self) -> None:
        tick_s, sending = TICK_S, list[_Terminal]()
        while not self._stop.is_set():
            clients = [client for port in self._ports.values() for client in port.clients]
            watched: list[socket.socket | _Terminal] = [*self._ports, *clients, *self._terminals]
            readable = select.select(watched, sending, [], tick_s)[0]
            sending = [terminal for terminal in self._terminals if terminal.exchange(terminal in readable)]
            tick_s = SHORTEST_TICK_S if readable else min(4 * tick_s, TICK_S)
            for listener, port in self._ports.items():
                for client, converse in list(port.clients.items()):
                    if not self._exchange(client, converse, readable):
                        port.drop(client)
                if listener in readable:
                    port.hang_up(keep=port.connections - 1)
                    client = listener.accept()[0]
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    client.settimeout(SEND_TIMEOUT_S)
                    port.clients[client] = port.begin()

    @staticmethod
    def _exchange(client: socket.socket, converse: Conversation, readable: Collection[object]) -> bool:
        with suppress(OSError):
            data = client.recv(65536) if client in readable else b""
            output = converse(data) if data or client not in readable else None
            if output:
                client.sendall(output)
            return output is not None
        return False
