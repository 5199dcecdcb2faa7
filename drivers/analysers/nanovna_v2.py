"""LiteVNA and NanoVNA V2, in their binary protocol. Written from the V2's firmware and from published drivers.

The unit sweeps all the time, and queues a record for each point. Nothing is acknowledged, and no error is reported.
"""

import struct
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InstrumentError, InstrumentTimeout, SettingRefused
from drivers.protocols import Identity, Limits, Sweep, SweepSettings, Transport
from drivers.replies import QUIET_S, wrong_instrument

_SHARED = Limits(sweep_overhead_s=0.05, max_averages=80, has_level=False, has_if_bandwidth=False, rf_stays_on=True)
# The paces are users' reports: about 500 points a second, and about 100.
LITEVNA_LIMITS = replace(_SHARED, frequency_hz=(50e3, 6.3e9), max_points=65_535, point_overhead_s=1e-3)
V2_LIMITS = replace(_SHARED, frequency_hz=(50e3, 3e9), max_points=1021, point_overhead_s=9e-3, averages_sweeps=True)
PLUS4_TOP_HZ = 4.4e9

READ_1, READ_2, READ_4, READ_QUEUE, WRITE_1, WRITE_2, WRITE_8 = 0x10, 0x11, 0x12, 0x18, 0x20, 0x21, 0x23
START, STEP, POINTS, VALUES_PER_POINT, MODE, QUEUE = 0x00, 0x10, 0x20, 0x22, 0x26, 0x30
AVERAGES, POWER, CHANNELS, SERIAL_NUMBER = 0x40, 0x42, 0x44, 0xD0
VARIANT, BOARD, FIRMWARE_MAJOR, FIRMWARE_MINOR = 0xF0, 0xF2, 0xF3, 0xF4
UNCALIBRATED, BACK_TO_SCREEN = 0, 2  # modes; other programs leave 3, which applies the unit's calibration
BOTH_CHANNELS, S21_ONLY = 0, 2
END_COMMAND = bytes(8)  # completes whatever another program left half sent
RECORD = np.dtype(
    [("forward", "<i4", 2), ("reflected", "<i4", 2), ("transmitted", "<i4", 2), ("index", "<u2"), ("rest", "u1", 6)]
)

RECORDS_PER_REQUEST = 255
# The unit queues only 127 records, so requests are sent ahead. This many, with the rest, fit its 128 bytes of input.
REQUESTS_AHEAD = 16
SLOWEST_RECORD_S = 0.035  # what NanoVNA-Saver allows
SWEEPS_TO_FILL_GAPS = 3  # a point that the queue dropped comes round again
SYNC_ATTEMPTS = 4  # the first reply after opening may be lost, and an earlier client's records may still be coming
RECORDS_OVER_S = 1.0  # longer than one record takes at the most averaging
OVERFLOW = 1.9  # the V2's numbers end at |S21| = 2


def checksums(records: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """What the last byte of each record should be; `records` has the shape (N, 32)."""
    total = np.full(len(records), 0x46, np.uint8)
    for column in records.T[:-1]:
        total ^= (total << 1 | 1) ^ column
    return total


class NanoVnaV2:
    """A LiteVNA, or a NanoVNA V2 or one of its Plus models, on its USB serial port.

    It has no level in dBm and no IF bandwidth, and its RF cannot be switched off. The data is uncalibrated.

    Parameters
    ----------
    link : Transport
        To its serial port.
    timeout_s : float
        For one reply.
    power_step : int or None
        0 to 3, about 3 dB apart. None takes the highest.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import Bench, EmulatedTransport, NanoVnaV2Emulator, Room
    >>> analyser = NanoVnaV2(EmulatedTransport(NanoVnaV2Emulator(Bench(Room(decay_s=None), VirtualClock()))))
    >>> analyser.connect().limits.frequency_hz[1] / 1e9
    6.3
    >>> analyser.configure(SweepSettings(2e9, 6e9, 1001))
    >>> analyser.sweep()
    <Sweep: 1001 points, 2 to 6 GHz>
    >>> analyser.release()
    """

    def __init__(self, link: Transport, *, timeout_s: float = 5.0, power_step: int | None = None) -> None:
        self._link, self._timeout_s, self._power_step = link, timeout_s, power_step
        self._model, self._limits = "analyser", V2_LIMITS
        self._is_lite = self._is_early = self._reads_back = False
        self._settings: SweepSettings | None = None

    def connect(self) -> Identity:
        """Get in step and identify. The registers tell a LiteVNA from a V2, whichever the campaign names."""
        self._settings = None
        self._link.open()
        self._get_in_step()
        variant, board, major, minor = self._read(READ_1, VARIANT, BOARD, FIRMWARE_MAJOR, FIRMWARE_MINOR)
        if major == 0xFF:
            raise SettingRefused("the analyser is in its bootloader; switch it off and on again")
        self._is_lite, self._is_early = (variant, board, major, minor) == (2, 2, 2, 2), (major, minor) <= (1, 1)
        details = {"correction": "off"}
        if self._is_lite:
            self._model, self._limits = "LiteVNA", LITEVNA_LIMITS
            name = f"LiteVNA {self._read(READ_4, SERIAL_NUMBER, SERIAL_NUMBER + 4, SERIAL_NUMBER + 8).hex()}"
        else:
            self._model, self._limits = f"NanoVNA V2{' Plus4' * (board >= 4)}", V2_LIMITS
            name, details["firmware"] = f"{self._model}, board {board}", f"{major}.0.{minor}"
            if board >= 4:
                self._limits = replace(V2_LIMITS, frequency_hz=(V2_LIMITS.frequency_hz[0], PLUS4_TOP_HZ))
        return Identity(name, self._limits, details=details)

    def configure(self, settings: SweepSettings) -> None:
        """Set the sweep. The unit would clamp what it cannot do in silence, so that is refused here."""
        if settings == self._settings:
            return
        self._limits.require(settings, self._model)
        if not 2 <= settings.points <= self._limits.max_points:
            raise SettingRefused(f"the {self._model} sweeps 2 to {self._limits.max_points} points; lower `max_points`")
        if self._is_early and (settings.averages > 1 or self._power_step is not None):
            raise SettingRefused("firmware before 1.0.2 takes neither `sweep.averages` nor `power_step`; update it")
        self._settings = None
        self._link.write(self._setting_up(settings) + self._READ_BACK)
        # That a LiteVNA's registers can be read back is unverified. If not, they are written before every sweep.
        self._reads_back = self._holds(settings)
        self._settings = settings

    def sweep(self) -> Sweep:
        """One sweep, all of whose points were begun after this call."""
        settings = self._settings
        if settings is None:
            raise InstrumentError(f"the {self._model} has not been configured")
        start_hz, step_hz, points = self._axis(settings)
        s21, missing = np.zeros(points, complex), np.ones(points, bool)
        # Emptying the queue does not restart the sweep, so one record is under way: it is read and dropped.
        prelude = (b"" if self._reads_back else self._setting_up(settings)) + bytes([WRITE_1, QUEUE, 0])
        dropped = 1
        for _ in range(SWEEPS_TO_FILL_GAPS):
            records = self._records(prelude, dropped + points, settings)[dropped:]
            if records["index"].max() >= points:
                raise InstrumentError(f"the {self._model} sends points beyond its sweep; it has lost its settings")
            forward, transmitted = (records[wave] @ np.array([1, 1j]) for wave in ("forward", "transmitted"))
            if not forward.all():
                raise InstrumentError(f"the {self._model} measures no signal at its own source")
            index, first = np.unique(records["index"], return_index=True)
            new = missing[index]
            s21[index[new]], missing[index] = (transmitted / forward)[first[new]], False
            if not missing.any():
                break
            prelude, dropped = b"", 0
        else:
            raise InstrumentError(
                f"the {self._model} never sent {missing.sum()} of {points} points; if it sweeps fewer, "
                "lower `instruments.analyser.max_points`"
            )
        kept = slice(points - settings.points, None)
        overloaded = not self._is_lite and bool(np.abs(s21[kept]).max() >= OVERFLOW)
        return Sweep((start_hz + step_hz * np.arange(points, dtype=float))[kept], s21[kept], overloaded)

    def rf_off(self) -> None:
        """Does nothing: no command stops the source."""

    def release(self) -> None:
        """Give the screen back. A LiteVNA forgets the sweep."""
        self._settings = None
        channels = bytes([WRITE_1, CHANNELS, BOTH_CHANNELS]) if self._is_lite else b""
        self._link.write(END_COMMAND + channels + bytes([WRITE_1, MODE, BACK_TO_SCREEN]))

    # The lower half of the start is enough to show a unit that has restarted.
    _READ_BACK = bytes([READ_4, START, READ_4, STEP, READ_2, POINTS])

    def _holds(self, settings: SweepSettings) -> bool:
        start_hz, step_hz, points = self._axis(settings)
        return self._link.read(10, self._timeout_s) == struct.pack("<IIH", start_hz % 2**32, step_hz % 2**32, points)

    def _axis(self, settings: SweepSettings) -> tuple[int, int, int]:
        """Start, step and count for the registers. Early firmware spoils the first point, so it gets one more."""
        start_hz, step_hz = settings.in_whole_hertz(self._model)
        if self._is_early and start_hz - step_hz < self._limits.frequency_hz[0]:
            raise SettingRefused("firmware before 1.0.2 needs one more step below the band; raise `band.start`")
        return start_hz - step_hz * self._is_early, step_hz, settings.points + self._is_early

    def _setting_up(self, settings: SweepSettings) -> bytes:
        start_hz, step_hz, points = self._axis(settings)
        commands = bytes([WRITE_1, MODE, UNCALIBRATED])
        commands += struct.pack("<BBQBBQ", WRITE_8, START, start_hz, WRITE_8, STEP, step_hz)
        commands += struct.pack("<BBHBBH", WRITE_2, POINTS, points, WRITE_2, VALUES_PER_POINT, 1)
        if not self._is_early:  # after the sweep, because writing that resets a Plus4's averaging
            power = 3 if self._power_step is None else self._power_step
            commands += bytes([WRITE_1, AVERAGES, settings.averages, WRITE_1, POWER, power])
        return commands + (bytes([WRITE_1, CHANNELS, S21_ONLY]) if self._is_lite else b"")

    def _records(self, prelude: bytes, count: int, settings: SweepSettings) -> NDArray[np.void]:
        """The next `count` records, with their checksums and the unit's settings verified."""
        sizes = [min(left, RECORDS_PER_REQUEST) for left in range(count, 0, -RECORDS_PER_REQUEST)]
        requests = [bytes([READ_QUEUE, QUEUE, size]) for size in sizes] + [self._READ_BACK]
        self._link.write(prelude + b"".join(requests[:REQUESTS_AHEAD]))
        data = bytearray()
        for due, size in enumerate(sizes, REQUESTS_AHEAD):
            timeout_s = self._timeout_s + size * SLOWEST_RECORD_S * settings.averages
            data += self._link.read(size * RECORD.itemsize, timeout_s)
            if due < len(requests):
                self._link.write(requests[due])
        holds = self._holds(settings)
        as_bytes = np.frombuffer(data, np.uint8).reshape(count, RECORD.itemsize)
        if spoilt := np.count_nonzero(checksums(as_bytes) != as_bytes[:, -1]):
            raise InstrumentError(f"{spoilt} of the {self._model}'s {count} records have a wrong checksum")
        if self._reads_back and not holds:
            raise InstrumentError(f"the {self._model} has lost its settings")
        return np.frombuffer(data, RECORD)

    def _read(self, command: int, *registers: int) -> bytes:
        self._link.write(b"".join(bytes([command, register]) for register in registers))
        return self._link.read(len(registers) * {READ_1: 1, READ_4: 4}[command], self._timeout_s)

    def _get_in_step(self) -> None:
        """Until a carriage return is answered with `2`, and with nothing else."""
        link, reply = self._link, b""
        for attempt in range(SYNC_ATTEMPTS):
            link.drain(RECORDS_OVER_S if reply else QUIET_S)
            link.write(END_COMMAND + b"\r")
            try:
                reply = link.read(1, self._timeout_s) + link.drain(QUIET_S)
            except InstrumentTimeout:
                if attempt:
                    raise
                continue
            if reply == b"2":
                return
            if reply.endswith(b"ch> "):
                raise SettingRefused("this is a NanoVNA H or H4, which speaks text; use `driver: nanovna`")
        raise InstrumentError(wrong_instrument(reply, "a LiteVNA or a NanoVNA V2"))
