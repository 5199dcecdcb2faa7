"""Transport over pyserial: a port such as /dev/ttyUSB0 or COM3, or a URL such as socket://host:port."""

import errno
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from drivers.errors import LinkError
from drivers.links.stream import WRITE_TIMEOUT_S, StreamTransport

# The port's only read timeout, set at opening. Assigning one later makes pyserial reconfigure the port, and on
# Windows that loses bytes that are still leaving. It is also the most by which a wait overruns.
TICK_S = 0.02
_REMEDIES = {
    errno.EACCES: "You have no permission to use it; on Linux, join the `dialout` group and log in again",
    errno.EAGAIN: "Another program is using it",
    errno.EBUSY: "Another program is using it",
}


def visa_port(device: str) -> str:
    """The port that a VISA name means by `device`: on Windows, 3 is COM3."""
    return f"COM{device}" if sys.platform == "win32" and device.isdecimal() else device


class SerialTransport(StreamTransport):
    def __init__(self, port: str, baud_rate: int) -> None:
        super().__init__(port, "Check its power, cable and baud rate")
        self._baud_rate = baud_rate
        self._port: serial.Serial | None = None

    def open(self) -> None:
        self.close()
        # pyserial refuses a write timeout for RFC 2217, whose socket has one of its own.
        write_timeout_s = None if self.name.lower().startswith("rfc2217://") else WRITE_TIMEOUT_S
        try:
            self._port = serial.serial_for_url(
                self.name, baudrate=self._baud_rate, timeout=TICK_S, write_timeout=write_timeout_s, exclusive=True
            )
        except (OSError, ValueError, NotImplementedError) as error:
            remedy = _REMEDIES.get(
                getattr(error, "errno", None) or 0,
                "Check the cable and the name; `python -m serial.tools.list_ports` lists the ports",
            )
            raise LinkError(f"cannot open {self.name}: {error}. {remedy}") from error

    def write(self, data: bytes) -> None:
        with self._connected() as port:
            port.write(data)

    def receive(self, wait_s: float) -> bytes:
        deadline = time.monotonic() + wait_s
        with self._connected() as port:
            while (waiting := port.in_waiting) or time.monotonic() < deadline:
                if (data := port.read(max(waiting, 1))) or waiting:
                    return data
        return b""

    def close(self) -> None:
        super().close()
        port, self._port = self._port, None
        if port is not None:
            with suppress(OSError):
                port.close()

    @contextmanager
    def _connected(self) -> Iterator[serial.Serial]:
        if self._port is None:
            raise LinkError(f"{self.name} is not connected")
        try:
            yield self._port
        except OSError as error:
            raise LinkError(f"lost the connection to {self.name}: {error}. {self.advice}") from error
