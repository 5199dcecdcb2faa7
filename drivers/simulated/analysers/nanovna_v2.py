"""Emulator of a LiteVNA and of the NanoVNA V2 boards: registers, and a queue that a free-running sweep fills."""

import math
import struct
from typing import Literal

import numpy as np

from drivers.simulated.bench import Bench
from drivers.simulated.emulator import Emulator
from drivers.simulated.faults import NANOVNA_FAULTS, Fault, Faults

Model = Literal["litevna", "v2", "v2-early", "plus4"]
# Registers F0 to F4, the most points, and the seconds for a record: once, and for each average.
_MODELS = {
    "litevna": (bytes([2, 1, 2, 2, 2]), 65_535, (1e-3, 1e-3)),
    "v2": (bytes([2, 1, 2, 1, 4]), 1024, (0.0, 10e-3)),
    "v2-early": (bytes([2, 1, 2, 1, 1]), 1024, (0.0, 10e-3)),
    "plus4": (bytes([2, 1, 4, 1, 4]), 65_535, (0.0, 5e-3)),
}
_ARGUMENT_BYTES = {0x00: 0, 0x0D: 0, 0x10: 1, 0x11: 1, 0x12: 1, 0x21: 3, 0x22: 5, 0x23: 9}  # all others take 2
_SWEEP_REGISTERS = (0x00, 0x10, 0x20, 0x22)
_SCREEN_SWEEP = struct.pack("<Q8xQ8xHH", 100_000_000, 4_000_000, 201, 1)
HIGHEST_POWER_DBM, POWER_STEP_DB = -10.0, 3.0
BANDWIDTH_HZ = 1e3  # of one average
SYNTHESISER_GRID_HZ = 12_500  # a V2 rounds each frequency down to this
OWN_CALIBRATION = 1.7j  # stands for whatever the user has stored in the unit


class NanoVnaV2Emulator(Emulator):
    """It begins as another program might have left it: calibrated, and averaging.

    Records wait in `queue`, and new ones are dropped once it has `queue_length`. Emptying it does not restart the
    sweep. With `lags`, the record under way then is still of the bench as it was before.
    """

    rf_on = True
    _trace: bytes | None  # a record for each index, of the bench when it was last looked at
    _measured: int  # records since the sweep was restarted

    def __init__(self, bench: Bench, faults: Faults | None = None, model: Model = "litevna") -> None:
        super().__init__(bench.clock, faults)
        self.bench, self._model = bench, model
        self._identity, self.max_points, self.record_s = _MODELS[model]
        self.queue_length, self.lags = 127, False
        self._pending = b""
        self.reset()
        self.registers[0x26], self.registers[0x40] = 3, 4

    def reset(self) -> None:
        self.registers = bytearray(_SCREEN_SWEEP.ljust(0xF0, b"\0") + self._identity.ljust(24, b"\0"))
        self.registers[0x40], self.registers[0x42], self.registers[0xD0:0xDC] = 1, 3, b"\x5a" * 12
        self.shows_screen, self.queue = True, b""
        self._restart_sweep()

    def receive(self, data: bytes) -> None:
        self._pending += data
        while self._pending and len(self._pending) > (length := _ARGUMENT_BYTES.get(self._pending[0], 2)):
            command, self._pending = self._pending[: length + 1], self._pending[length + 1 :]
            if self.strikes(Fault.ANALYSER_RESET):
                self.reset()
            self._execute(command[0], command[1:])

    def _execute(self, code: int, arguments: bytes) -> None:
        if code == 0x0D:
            self.reply(b"2")
        elif code in (0x10, 0x11, 0x12):
            self.reply(bytes(self.registers[arguments[0] :][: 1 << (code - 0x10)]))
        elif code == 0x18 and arguments[0] == 0x30:
            self._send(arguments[1] or self._points)
        elif 0x20 <= code <= 0x23:
            self._write(arguments[0], arguments[1:])

    def _write(self, register: int, value: bytes) -> None:
        self._catch_up()
        self.registers[register : register + len(value)] = value
        self.shows_screen = register == 0x26 and value[0] == 2
        if self.shows_screen and self._model == "litevna":
            self.registers[: len(_SCREEN_SWEEP)] = _SCREEN_SWEEP
        if register in _SWEEP_REGISTERS and self._model == "plus4":
            self.registers[0x40] = 1
        if register == 0x30:
            self.arm(self.faults.draw(NANOVNA_FAULTS), within=1)
            before, self._trace, self.queue = self._trace, None, b""
            if self.lags and before:
                self.queue = before[self._measured % self._points * 32 :][:32]
                self._measured += 1
        else:
            self._restart_sweep()

    def _restart_sweep(self) -> None:
        self._trace = None
        self._measured, self._measured_until = 0, max(self.clock.now(), self.busy_until)

    @property
    def _points(self) -> int:
        return min(max(int.from_bytes(self.registers[0x20:0x22], "little"), 1), self.max_points)

    @property
    def _each_s(self) -> float:
        return self.record_s[0] + self.record_s[1] * max(self.registers[0x40], 1)

    def _catch_up(self) -> None:
        """Queue what was measured since the last command. A queue that overflowed holds the bench as it was then."""
        elapsed_s = max(self.clock.now(), self.busy_until) - self._measured_until
        count = math.floor(elapsed_s / self._each_s) if self._each_s and elapsed_s > 0 else 0
        kept = min(count, self.queue_length - len(self.queue) // 32)
        self.queue += self._measure(kept)
        if kept < count:
            self._measured += count - kept
            self._measured_until += (count - kept) * self._each_s
            self._trace = None

    def _send(self, count: int) -> None:
        """It takes no further command until the records exist."""
        self._catch_up()
        data, self.queue, self.shows_screen = self.queue[: count * 32], self.queue[count * 32 :], False
        data += self._measure(count - len(data) // 32)
        self.busy_until = max(self.busy_until, self._measured_until)
        self.reply(data, block=True)

    def _measure(self, count: int) -> bytes:
        if count <= 0:
            return b""
        self._trace = self._trace or self._sweep()
        first = self._measured % self._points * 32
        self._measured += count
        self._measured_until += count * self._each_s
        return (self._trace * (count // self._points + 2))[first : first + count * 32]

    def _sweep(self) -> bytes:
        start_hz, step_hz = struct.unpack_from("<Q8xQ", self.registers)
        index = np.arange(self._points)
        frequency_hz = np.clip(start_hz + float(step_hz) * index, 50e3, 1e10)
        if self._model == "litevna":  # it sends the waves as measured, and the source's phase differs at each point
            forward = np.round(2**27 * np.exp(2j * index))
        else:
            forward, frequency_hz = np.full(len(index), 2.0**30 + 0j), frequency_hz - frequency_hz % SYNTHESISER_GRID_HZ
        power_dbm = HIGHEST_POWER_DBM - POWER_STEP_DB * (3 - min(self.registers[0x42], 3))
        s21 = self.bench.measure(frequency_hz, power_dbm, BANDWIDTH_HZ / max(self.registers[0x40], 1))
        s21 = s21 * (OWN_CALIBRATION if self.registers[0x26] == 3 else 1) * (self.registers[0x44] != 1)
        if self._model == "v2-early":
            s21[0] = 0.01
        waves = np.column_stack([forward, 0.1 * forward, s21 * forward]).view(float)
        records = np.zeros((len(index), 32), np.uint8)
        records[:, :24] = np.clip(np.round(waves), -(2**31), 2**31 - 1).astype("<i4").view(np.uint8)
        records[:, 24], records[:, 25] = index % 256, index // 256
        checksum = np.full(len(index), 0x46)
        for byte in range(31):
            checksum = (checksum ^ (2 * checksum + 1) ^ records[:, byte]) % 256
        records[:, 31] = checksum
        return records.tobytes()
