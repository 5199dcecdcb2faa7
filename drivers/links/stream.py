"""What byte streams share: reads that loop to a deadline of our own. Also a plain TCP stream."""

import select
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

from drivers.errors import InstrumentError, InstrumentTimeout, LinkError

OPEN_TIMEOUT_S = 5.0  # a host on the lab's network answers in milliseconds
WRITE_TIMEOUT_S = 5.0  # a command is under 200 bytes: 0.2 s at 9600 baud
DRAIN_DEADLINE_S = 60.0  # the longest stale reply, 200,001 points as text, has passed by then
CHUNK_BYTES = 1 << 16
NETWORK_ADVICE = "Check the address, the network cable, and that the instrument's server is switched on"


class StreamTransport(ABC):
    """Makes a `Transport` of anything that can hand over the bytes that have arrived."""

    def __init__(self, name: str, advice: str) -> None:
        self.name, self.advice = name, advice
        self._unread = bytearray()

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def receive(self, wait_s: float) -> bytes:
        """Some bytes as soon as there are any, or none after about `wait_s`."""

    def read(self, count: int, timeout_s: float) -> bytes:
        arrivals = self._arrivals(timeout_s)
        while len(self._unread) < count:
            self._unread += next(arrivals)
        return self._take(count)

    def read_line(self, timeout_s: float) -> bytes:
        arrivals, searched = self._arrivals(timeout_s), 0
        while (end := self._unread.find(b"\n", searched)) < 0:
            searched = len(self._unread)
            self._unread += next(arrivals)
        return self._take(end + 1)

    def drain(self, quiet_s: float) -> bytes:
        deadline = time.monotonic() + DRAIN_DEADLINE_S
        while more := self.receive(quiet_s):
            self._unread += more
            if time.monotonic() > deadline:
                raise InstrumentError(f"{self.name} does not stop sending. {self.advice}")
        return self._take(len(self._unread))

    def close(self) -> None:
        self._unread.clear()

    def _arrivals(self, timeout_s: float) -> Iterator[bytes]:
        deadline = time.monotonic() + timeout_s
        yield self.receive(timeout_s)
        while (left_s := deadline - time.monotonic()) > 0:
            yield self.receive(left_s)
        self._unread.clear()
        raise InstrumentTimeout(f"{self.name} did not answer within {timeout_s:.3g} s. {self.advice}")

    def _take(self, count: int) -> bytes:
        data = bytes(self._unread[:count])
        del self._unread[:count]
        return data


class SocketTransport(StreamTransport):
    def __init__(self, host: str, port: int) -> None:
        super().__init__(f"{host}:{port}", NETWORK_ADVICE)
        self._address = (host, port)
        self._socket: socket.socket | None = None

    def open(self) -> None:
        self.close()
        try:
            self._socket = socket.create_connection(self._address, OPEN_TIMEOUT_S)
        except (OSError, ValueError) as error:
            raise LinkError(f"cannot open {self.name}: {error}. {self.advice}") from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(WRITE_TIMEOUT_S)

    def write(self, data: bytes) -> None:
        with self._connected() as connection:
            connection.sendall(data)

    def receive(self, wait_s: float) -> bytes:
        with self._connected() as connection:
            if not select.select([connection], [], [], wait_s)[0]:
                return b""
            if data := connection.recv(CHUNK_BYTES):
                return data
            raise ConnectionResetError("the other end closed it")

    def close(self) -> None:
        super().close()
        connection, self._socket = self._socket, None
        if connection is not None:
            connection.close()

    @contextmanager
    def _connected(self) -> Iterator[socket.socket]:
        if self._socket is None:
            raise LinkError(f"{self.name} is not connected")
        try:
            yield self._socket
        except OSError as error:
            raise LinkError(f"lost the connection to {self.name}: {error}. {self.advice}") from error
