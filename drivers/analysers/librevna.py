"""LibreVNA, through the SCPI server of its PC application (1.6.1 or later)."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from drivers.analysers.scpi_link import ScpiLink
from drivers.errors import InstrumentError, LinkError, SettingRefused
from drivers.protocols import Identity, Limits, Sweep, SweepSettings, Transport
from drivers.replies import QUIET_S, number, quoted, read_twice, wrong_instrument

MAX_POINTS = 65_535  # the application splits a longer sweep than the hardware's 4501 points by itself
LIMITS = Limits(max_points=MAX_POINTS, averages_sweeps=True)
OLDEST_VERSION = (1, 6, 1)  # the first with `VNA:SWEEPTYPE`
TRACE = "SOUNDER"  # the user's own S21 trace may be paused, held at its maximum, or gated
COMMAND_OR_EXECUTION_ERROR = 32 | 16
BOTH_PORTS = "Acquisition.alwaysExciteBothPorts"
_PORT_2_WARNING = (
    "The LibreVNA's calibration needs both directions, so it also transmits from port 2. That can damage an amplifier "
    "whose output is connected there; if there is one, switch the calibration off in the application."
)


class LibreVna:
    """A LibreVNA, reached through its PC application, version 1.6.1 or later.

    Any calibration in the application is kept, and named in `Identity.details`: it can only be switched off by
    discarding it, as a preset would. There is no output switch; stopping the acquisition idles the source.

    The application transmits from both ports by default. The driver switches that preference off and pauses the
    traces that need port 2, unless the calibration needs it.

    Parameters
    ----------
    link : Transport
        To the application's SCPI server, by default on port 19542.
    timeout_s : float
        For one reply.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import Bench, EmulatedTransport, LibreVnaEmulator, Room
    >>> analyser = LibreVna(EmulatedTransport(LibreVnaEmulator(Bench(Room(decay_s=None), VirtualClock()))))
    >>> analyser.connect().details
    {'correction': 'off'}
    >>> analyser.configure(SweepSettings(2e9, 6e9, 1001, power_dbm=-10))
    >>> analyser.sweep()
    <Sweep: 1001 points, 2 to 6 GHz>
    """

    def __init__(self, link: Transport, *, timeout_s: float = 5.0) -> None:
        self._scpi = ScpiLink(link, timeout_s)
        self._limits = LIMITS
        self._settings: SweepSettings | None = None
        self._first_correction: str | None = None

    def resume_from(self, details: Mapping[str, str]) -> None:
        """Insist on the correction that the recording was begun with."""
        self._first_correction = details.get("correction")

    def connect(self) -> Identity:
        """Identify, stop the acquisition, add a trace of S21, and keep port 2 from transmitting."""
        self._settings = None
        name = self._scpi.open_and_identify()
        if not name.startswith("LibreVNA"):
            raise InstrumentError(wrong_instrument(name, "a LibreVNA"))
        version = re.match(r"v?(\d+)\.(\d+)\.(\d+)", name.split(",")[3])
        if version and tuple(map(int, version.groups())) < OLDEST_VERSION:
            raise SettingRefused(f"the LibreVNA application has version {version[0]}; install 1.6.1 or later")
        if self._scpi.ask("DEV:CONN?") == "Not connected":
            self._scpi.send("DEV:CONN")
            name = self._scpi.ask("*IDN?")
            if self._scpi.ask("DEV:CONN?") == "Not connected":
                raise LinkError("the LibreVNA application finds no device; check the USB cable")
        self._scpi.ask("*ESR?")  # reading clears it
        self._scpi.send("DEV:MODE VNA", "VNA:ACQ:STOP", "VNA:SWEEP FREQUENCY", "VNA:SWEEPTYPE LIN")
        if TRACE not in self._scpi.ask("VNA:TRAC:LIST?").split(","):
            self._scpi.send(f"VNA:TRAC:NEW {TRACE}")
        self._scpi.send(f"VNA:TRAC:PARAM {TRACE} S21")
        low, high, points = (
            number(self._scpi.ask(f"DEV:INF:LIM:{limit}?"), limit) for limit in ("MINF", "MAXF", "MAXP")
        )
        correction = self._unchanged_correction()
        both_ports = "2" in correction.partition("_")[2]  # a calibration's name ends in its ports: SOLT_12
        self._choose_ports(both_ports)
        self._require_no_errors("set-up")
        self._limits = replace(LIMITS, frequency_hz=(low, high), max_points=int(points))
        warnings = (_PORT_2_WARNING,) if both_ports else ()
        return Identity(name, self._limits, details={"correction": correction}, warnings=warnings)

    def configure(self, settings: SweepSettings) -> None:
        """Apply the settings and read each back; one that the application changed raises `SettingRefused`."""
        self._limits.require(settings, "LibreVNA")
        if settings != self._settings:
            self._settings = None
            try:
                self._scpi.apply_and_verify(self._values(settings))
            finally:
                self._scpi.send("VNA:ACQ:STOP")  # a changed setting may restart the sweep
            self._require_no_errors("configuration")
            self._settings = settings

    def sweep(self) -> Sweep:
        """One sweep, or the mean of as many as the settings ask for, with six significant digits."""
        settings = self._settings
        if settings is None:
            raise InstrumentError("the LibreVNA has not been configured")
        # The device reports its status at the end of each sweep, and that of the idle unit as soon as it is stopped.
        # A single sweep stops by itself, so it is left sweeping until the status has been read.
        self._scpi.send("VNA:ACQ:STOP", "VNA:ACQ:SINGLE FALSE", "VNA:ACQ:RUN")
        self._scpi.await_completion(settings.deadline_s)
        self._scpi.link.drain(QUIET_S)  # the status follows the last point by some milliseconds
        unlocked, unlevelled, overloaded = (self._flag(f"DEV:STA:{name}?") for name in ("UNLO", "UNLEV", "ADCOVER"))
        running = self._flag("VNA:ACQ:RUN?")
        self._scpi.send("VNA:ACQ:STOP")
        if not (running and self._flag("VNA:ACQ:FIN?")):  # a stop ends the wait, too
            raise InstrumentError("the LibreVNA was stopped before its last sweep")
        reply = read_twice(lambda: self._scpi.ask(f"VNA:TRAC:DATA? {TRACE}").encode("latin-1"), "the sweep")
        try:
            rows = np.array(reply.translate(None, b"[]").split(b","), float).reshape(-1, 3)
        except ValueError as error:
            raise InstrumentError(f"the LibreVNA sent {quoted(reply)}, not a sweep") from error
        settings.require_axis(rows[:, 0])
        if differences := self._scpi.differences(self._values(settings)):
            raise InstrumentError(f"the LibreVNA has lost its settings: {differences}")
        self._unchanged_correction()
        if unlocked:
            raise InstrumentError("the LibreVNA lost its lock")
        if unlevelled:  # the device works this out from the settings, so it would be the same again
            raise SettingRefused(f"the LibreVNA cannot give {settings.power_dbm:g} dBm here; change `sweep.power`")
        self._require_no_errors("the sweep")
        return Sweep(rows[:, 0].copy(), rows[:, 1] + 1j * rows[:, 2], overloaded)

    def rf_off(self) -> None:
        """Stop the acquisition."""
        self._scpi.send("VNA:ACQ:STOP")
        self._require_no_errors("the stop")

    def _choose_ports(self, both: bool) -> None:
        self._scpi.send(f"DEV:PREF {BOTH_PORTS} {str(both).lower()}")
        if self._flag(f"DEV:PREF? {BOTH_PORTS}") != both:
            raise SettingRefused(f"the LibreVNA application did not take its preference {BOTH_PORTS}")
        if both:
            return
        for index in range(len(self._scpi.ask("VNA:TRAC:LIST?").split(","))):  # by number, as a name may hold spaces
            if re.fullmatch(r"S\d[2-9]", self._scpi.ask(f"VNA:TRAC:PARAM? {index}")):
                self._scpi.send(f"VNA:TRAC:PAUSE {index}")

    def _flag(self, query: str) -> bool:
        reply = self._scpi.ask(query).upper()
        if reply not in ("TRUE", "FALSE"):
            raise InstrumentError(f"{query} was answered with {quoted(reply)}, not TRUE or FALSE")
        return reply == "TRUE"

    def _unchanged_correction(self) -> str:
        """A reference sweep only calibrates sweeps that had the same correction."""
        kind = self._scpi.ask("VNA:CAL:ACTIVE?")
        if not kind[:1].isalpha():
            raise InstrumentError(f"VNA:CAL:ACTIVE? was answered with {quoted(kind)}")
        correction = "off" if kind.lower() == "none" else kind
        self._first_correction = self._first_correction or correction
        if correction != self._first_correction:
            raise SettingRefused(
                f"the LibreVNA's correction was {self._first_correction} and is now {correction}; "
                "restore it in the application, or start a new recording"
            )
        return correction

    @staticmethod
    def _values(settings: SweepSettings) -> dict[str, float]:
        return {
            "VNA:FREQ:START": settings.start_hz,
            "VNA:FREQ:STOP": settings.stop_hz,
            "VNA:ACQ:POINTS": settings.points,
            "VNA:ACQ:IFBW": settings.if_bandwidth_hz,
            "VNA:STIM:LVL": settings.power_dbm,
            "VNA:ACQ:AVG": settings.averages,
        }

    def _require_no_errors(self, doing: str) -> None:
        if int(number(self._scpi.ask("*ESR?"), "*ESR?")) & COMMAND_OR_EXECUTION_ERROR:
            raise InstrumentError(f"the LibreVNA reports a command error during {doing}")
