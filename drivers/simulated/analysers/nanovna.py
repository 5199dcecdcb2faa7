"""Emulator of the shell of a NanoVNA H or H4 with DiSlord's firmware."""

import struct

import numpy as np

from drivers.simulated.analysers.nanovna_v2 import HIGHEST_POWER_DBM, OWN_CALIBRATION, POWER_STEP_DB
from drivers.simulated.bench import Bench
from drivers.simulated.emulator import Emulator
from drivers.simulated.faults import NANOVNA_FAULTS, Fault, Faults

POINT_OVERHEAD_S = 2e-3
_FREQUENCY, _S11, _S21, _UNCALIBRATED, _BINARY = 1, 2, 4, 8, 128  # the bits of `scan`'s mask


class NanoVnaEmulator(Emulator):
    """It holds a calibration, as most units do. `scan` takes any frequency, and leaves the screen standing still."""

    rf_on = True

    def __init__(self, bench: Bench, faults: Faults | None = None, h4: bool = True) -> None:
        super().__init__(bench.clock, faults)
        self.bench, self.version = bench, "1.2.52"
        self._board, self._max_points = ("NanoVNA-H 4", 401) if h4 else ("NanoVNA-H", 101)
        self._pending = b""
        self.reset()

    def reset(self) -> None:
        self.shows_screen, self._periods, self._power = True, 2, 255
        self._s21 = np.zeros(self._max_points, np.complex64)

    def connected(self) -> None:
        super().connected()
        self.reply(b"\r\nNanoVNA Shell\r\nch> ")

    def receive(self, data: bytes) -> None:
        *lines, self._pending = (self._pending + data).split(b"\r")
        for line in (bytes(byte for byte in line if byte >= 32) for line in lines):
            if self.strikes(Fault.ANALYSER_RESET):
                self.reset()
            name, *words = line.decode("latin-1").split() or [""]
            self.reply(line + b"\r\n")
            answer = self._execute(name, [int(word) if word.isdecimal() else 0 for word in words])
            self.reply(answer + b"ch> ", block=name in ("scan", "data"))

    def _execute(self, name: str, numbers: list[int]) -> bytes:
        match name, numbers:
            case "scan", [start_hz, stop_hz, points, *mask]:
                return self._scan(start_hz, stop_hz, points, sum(mask))
            case "data", [1]:
                return b"".join(b"%.9f %.9f\r\n" % (value.real, value.imag) for value in self._s21)
            case "bandwidth", _:
                self._periods = numbers[0] % 512 + 1 if numbers else self._periods
                return b"bandwidth %d (%dHz)\r\n" % (self._periods - 1, 4000 // self._periods)
            case "power", [power]:
                self._power = power
            case "pause" | "resume", _:
                self.shows_screen = name == "resume"
            case "info", _:
                return f"Board: {self._board}\r\nVersion: {self.version} [p:{self._max_points}, IF:12k]\r\n".encode()
            case "version", _:
                return f"{self.version}\r\n".encode()
            case _ if name:
                return f"{name}?\r\n".encode("latin-1")
        return b""

    def _scan(self, start_hz: int, stop_hz: int, points: int, mask: int) -> bytes:
        if not 0 < start_hz <= stop_hz < 2**32:
            return b"frequency range is invalid\r\n"
        if not 0 < points <= self._max_points:
            return b"sweep points exceeds range %d\r\n" % self._max_points
        self.arm(self.faults.draw(NANOVNA_FAULTS), within=2)
        frequency_hz, bandwidth_hz = np.round(np.linspace(start_hz, stop_hz, points)), 4000 / self._periods
        duration_s = points * (POINT_OVERHEAD_S + 1 / bandwidth_hz)
        power_dbm = HIGHEST_POWER_DBM - POWER_STEP_DB * (3 - min(self._power, 3))
        s21 = self.bench.measure(frequency_hz, power_dbm, bandwidth_hz, duration_s)
        self._s21 = (s21 if mask & _UNCALIBRATED else s21 * OWN_CALIBRATION).astype(np.complex64)
        self.shows_screen, self.busy_until = False, max(self.clock.now(), self.busy_until) + duration_s
        output = struct.pack("<HH", mask, points) if mask & _BINARY else b""
        for hertz, value in zip(frequency_hz.astype(int).tolist(), self._s21.tolist(), strict=True) if mask else ():
            fields = [(_FREQUENCY, "I", b"%d ", (hertz,)), (_S11, "ff", b"%.9f %.9f ", (0.1, 0.0))]
            for bit, binary, text, values in (*fields, (_S21, "ff", b"%.9f %.9f ", (value.real, value.imag))):
                if mask & bit:
                    output += struct.pack(f"<{binary}", *values) if mask & _BINARY else text % values
            output += b"" if mask & _BINARY else b"\r\n"
        return output
