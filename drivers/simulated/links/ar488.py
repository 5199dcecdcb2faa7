"""An AR488, the Arduino imitation of a Prologix adapter, where it differs from the original. From its source."""

import time
from collections.abc import Mapping

from drivers.simulated.emulator import Emulator
from drivers.simulated.links.server import Address, Prologix

BUFFER_BYTES = 128
TRUE_VERSION = "AR488 GPIB controller, ver. 0.53.04, 13/04/2025"


class Ar488(Prologix):
    """Opening its port reboots it, and it hears nothing for `boot_s`. Its owner can change the `version` it gives.

    Its read timeout also limits a write, to an instrument that takes `handshake_s` to accept one.
    """

    def __init__(
        self,
        bus: Mapping[Address, Emulator],
        boot_s: float = 0.0,
        version: str = TRUE_VERSION,
        handshake_s: float = 0.0,
    ) -> None:
        super().__init__(bus)
        self._listens_from, self._version, self._handshake_s = time.monotonic() + boot_s, version, handshake_s

    def __call__(self, data: bytes) -> bytes | None:
        return super().__call__(data) if time.monotonic() >= self._listens_from else b""

    def _deliver(self, instrument: Emulator, message: bytes) -> None:
        if self._read_timeout_s >= self._handshake_s:
            for start in range(0, len(message), BUFFER_BYTES):  # each piece ends with EOI, like a whole message
                super()._deliver(instrument, message[start : start + BUFFER_BYTES])

    def _command(self, name: str = "", argument: str = "", *more: str) -> bytes:
        if name == "ver":
            return f"{TRUE_VERSION if argument == 'real' else self._version}\r\n".encode()
        self._saving = False  # it saves only when told to, and takes any `++savecfg` for that
        self.eeprom_writes += name == "savecfg"
        return super()._command(name, argument, *more)
