"""NanoVNA H and H4, through their text shell. Written from the source of DiSlord's firmware."""

import re
from dataclasses import replace

import numpy as np

from drivers.errors import InstrumentError, InstrumentTimeout, SettingRefused
from drivers.protocols import Identity, Limits, Sweep, SweepSettings, Transport
from drivers.replies import QUIET_S, quoted, wrong_instrument

H_POINTS, H4_POINTS = 101, 401
LIMITS = Limits(
    frequency_hz=(10e3, 2.7e9),  # `scan` does not check this
    max_points=H_POINTS,
    point_overhead_s=2e-3,
    max_averages=1,
    has_level=False,
    rf_stays_on=True,
)
WIDEST_IF_HZ, MOST_IF_PERIODS = 4000, 512  # `bandwidth n` gives 4000 / (n + 1) Hz
AUTOMATIC_POWER = 255
# The frequency and S21, without the unit's calibration, delay and offset. As text, since only text can be sent twice.
RAW_S21 = 1 | 4 | 8 | 16 | 32
OLDEST_VERSION = (0, 7, 1)  # the first whose `scan` takes that mask
SYNC_ATTEMPTS = 3  # a fault leaves at most two replies owing
LONGEST_REPLY = 2000  # lines; ends the reading of something that is no NanoVNA
PROMPT = b"ch> "


class NanoVna:
    """A NanoVNA H or H4 on its USB serial port.

    It has no level in dBm and does not average, and its RF cannot be switched off. The data is uncalibrated.

    Parameters
    ----------
    link : Transport
        To its serial port.
    timeout_s : float
        For one reply.
    power_step : int or None
        0 to 3. None lets the unit choose for each of its bands.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import Bench, EmulatedTransport, NanoVnaEmulator, Room
    >>> analyser = NanoVna(EmulatedTransport(NanoVnaEmulator(Bench(Room(decay_s=None), VirtualClock()))))
    >>> analyser.connect().name
    'NanoVNA-H 4'
    >>> analyser.configure(SweepSettings(0.5e9, 1.5e9, 401, if_bandwidth_hz=100))
    >>> analyser.sweep()
    <Sweep: 401 points, 0.5 to 1.5 GHz>
    >>> analyser.release()
    """

    def __init__(self, link: Transport, *, timeout_s: float = 5.0, power_step: int | None = None) -> None:
        self._link, self._timeout_s = link, timeout_s
        self._power = AUTOMATIC_POWER if power_step is None else power_step
        self._limits = LIMITS
        self._settings: SweepSettings | None = None

    def connect(self) -> Identity:
        """Get in step and identify."""
        self._settings = None
        self._link.open()
        self._get_in_step()
        about, version = "\n".join(self._ask("info")), " ".join(self._ask("version"))
        numbers = re.search(r"(\d+)\.(\d+)\.(\d+)", version)
        if numbers and tuple(map(int, numbers.groups())) < OLDEST_VERSION:
            raise SettingRefused(f"the NanoVNA's firmware {numbers[0]} cannot send uncalibrated data; update it")
        board, stated = re.search(r"Board: *([ -~]+)", about), re.search(r"\[p:(\d+)", about)
        name = board[1].strip() if board else "NanoVNA"
        points = int(stated[1]) if stated else H4_POINTS if re.search(r"H ?4", name) else H_POINTS
        self._limits = replace(LIMITS, max_points=points)
        return Identity(name, self._limits, details={"correction": "off", "firmware": version[:60]})

    def configure(self, settings: SweepSettings) -> None:
        """Set the IF bandwidth, which is read back, and the power."""
        if settings == self._settings:
            return
        self._limits.require(settings, "NanoVNA")
        settings.in_whole_hertz("NanoVNA")
        if settings.points > self._limits.max_points:
            raise SettingRefused(f"this NanoVNA sweeps at most {self._limits.max_points} points; lower `max_points`")
        self._settings = None
        periods = min(max(round(WIDEST_IF_HZ / settings.if_bandwidth_hz), 1), MOST_IF_PERIODS)
        if not self._has_bandwidth(f"bandwidth {periods - 1}", settings):
            raise SettingRefused(
                f"the NanoVNA has no IF bandwidth of {settings.if_bandwidth_hz:g} Hz; change `sweep.if_bandwidth` "
                "to 4 kHz divided by a whole number, such as 1 kHz or 100 Hz"
            )
        self._ask(f"power {self._power}")
        self._settings = settings

    def sweep(self) -> Sweep:
        """One sweep, with nine decimals."""
        settings = self._settings
        if settings is None:
            raise InstrumentError("the NanoVNA has not been configured")
        scan = f"scan {round(settings.start_hz)} {round(settings.stop_hz)} {settings.points} {RAW_S21}"
        rows = [line.split() for line in self._ask(scan, settings.deadline_s)]
        try:
            frequency_hz, real, imaginary = np.array(rows, float).reshape(settings.points, 3).T
        except ValueError:
            first = quoted(" ".join(rows[0]) if rows else "")
            raise InstrumentError(f"the NanoVNA sent {first} in {len(rows)} lines, not a sweep") from None
        if np.abs(frequency_hz - np.linspace(settings.start_hz, settings.stop_hz, settings.points)).max() > 0.5:
            raise InstrumentError("the NanoVNA reports other frequencies than it was given")
        again = [line.split() for line in self._ask("data 1")]
        if again not in ([row[1:] for row in rows], [["data?"]]):
            raise InstrumentError("two transfers of the sweep differ; one was garbled")
        if not self._has_bandwidth("bandwidth", settings):
            raise InstrumentError("the NanoVNA has lost its settings")
        return Sweep(frequency_hz.copy(), real + 1j * imaginary)

    def rf_off(self) -> None:
        """Does nothing: even a paused unit sends a carrier."""

    def release(self) -> None:
        """Let the unit sweep for its own screen again."""
        self._link.write(b"resume\r")

    def _has_bandwidth(self, command: str, settings: SweepSettings) -> bool:
        reply = " ".join(self._ask(command))
        if not (found := re.search(r"\((\d+) ?Hz\)", reply)):
            raise InstrumentError(f"`{command}` was answered with {quoted(reply)}; the NanoVNA may need newer firmware")
        return abs(int(found[1]) - settings.if_bandwidth_hz) < 1  # it cuts off the fraction

    def _ask(self, command: str, timeout_s: float | None = None) -> list[str]:
        """The lines between the command's echo and the next prompt, which has no line end."""
        self._link.write(command.encode("ascii") + b"\r")
        echo = self._link.read_line(timeout_s or self._timeout_s)
        if echo.strip() != command.encode("ascii"):
            raise InstrumentError(f"the NanoVNA echoed `{command}` as {quoted(echo)}")
        lines: list[str] = []
        begun = b""
        while len(lines) < LONGEST_REPLY:
            begun += self._link.read(len(PROMPT) - len(begun), timeout_s or self._timeout_s)
            if begun == PROMPT:
                return lines
            line, end, begun = begun.partition(b"\n")
            lines.append((line if end else line + self._link.read_line(self._timeout_s)).decode("latin-1").strip())
        raise InstrumentError(f"the NanoVNA's answer to `{command}` does not end")

    def _get_in_step(self) -> None:
        """Until an empty line is answered with the prompt, and with nothing else."""
        link, reply = self._link, b""
        for attempt in range(SYNC_ATTEMPTS):
            link.drain(QUIET_S)
            link.write(b"\r")
            try:
                reply = link.read(1, self._timeout_s) + link.drain(QUIET_S)
            except InstrumentTimeout:  # it may be finishing an earlier client's sweep
                if attempt == SYNC_ATTEMPTS - 1:
                    raise
                continue
            if reply.strip() == PROMPT.strip():
                return
            if reply == b"2":
                raise SettingRefused("this unit speaks the binary protocol; use `driver: litevna` or `nanovna-v2`")
        raise InstrumentError(wrong_instrument(reply, "a NanoVNA H or H4"))
