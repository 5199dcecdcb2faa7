"""Transport over pyserial: a port such as /dev/ttyUSB0 or COM3, or a URL such as socket://host:port."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from drivers.errors import InstrumentError, InstrumentTimeout, LinkError

WRITE_TIMEOUT_S = 5.0
DRAIN_DEADLINE_S = 30.0
_REMEDIES = {
    errno.EACCES: "You have no permission to use it; on Linux, join the `dialout` group and log in again",
    errno.EAGAIN: "Another program is using it",
    errno.EBUSY: "Another program is using it",
}


class SerialTransport:
    def __init__(self, port: str, baud_rate: int) -> None:
        self.name = port
        self._baud_rate = baud_rate
        self._port: serial.Serial | None = None

    def open(self) -> None:
        self.close()
        try:
            self._port = serial.serial_for_url(
                self.name, baudrate=self._baud_rate, write_timeout=WRITE_TIMEOUT_S, exclusive=True
            )
        except (OSError, ValueError) as error:
            remedy = _REMEDIES.get(
                getattr(error, "errno", None) or 0,
                "Check the cable and the name; `python -m serial.tools.list_ports` lists the ports",
            )
            raise LinkError(f"cannot open {self.name}: {error}. {remedy}") from error

    def write(self, data: bytes) -> None:
        with self._connected() as port:
            port.write(data)

    def read(self, count: int, timeout_s: float) -> bytes:
        with self._connected() as port:
            port.timeout = timeout_s
            data = port.read(count)
        if len(data) < count:
            raise self._timeout(timeout_s)
        return data

    def read_line(self, timeout_s: float) -> bytes:
        with self._connected() as port:
            port.timeout = timeout_s
            line = port.read_until(b"\n")
        if not line.endswith(b"\n"):
            raise self._timeout(timeout_s)
        return line

    def drain(self, quiet_s: float) -> bytes:
        deadline = time.monotonic() + DRAIN_DEADLINE_S
        found = b""
        with self._connected() as port:
            port.timeout = quiet_s
            while more := port.read(max(port.in_waiting, 1)):
                found += more
                if time.monotonic() > deadline:
                    raise InstrumentError(f"{self.name} does not stop sending; check the baud rate")
        return found

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(OSError):
                port.close()

    def _timeout(self, timeout_s: float) -> InstrumentTimeout:
        return InstrumentTimeout(
            f"{self.name} did not answer within {timeout_s:.3g} s. Check its power, cable and baud rate"
        )

    @contextmanager
    def _connected(self) -> Iterator[serial.Serial]:
        if self._port is None:
            raise LinkError(f"{self.name} is not connected")
        try:
            yield self._port
        except OSError as error:
            raise LinkError(f"lost the connection to {self.name}: {error}") from error
