"""LibreVNA, through the SCPI server of its PC application (1.6 or later)."""

import numpy as np

from drivers.errors import InstrumentError, LinkError
from drivers.protocols import Identity, Limits, Sweep, SweepSettings, Transport
from drivers.replies import number, read_twice
from drivers.scpi_link import ScpiLink, refuse_averaging

MAX_POINTS = 65_535
COMMAND_OR_EXECUTION_ERROR = 32 | 16
_FAULTS = {"DEV:STA:UNLO?": "lost its lock", "DEV:STA:UNLEV?": "cannot hold its output level"}


class LibreVna:
    """It has no output switch: stopping the acquisition idles the source."""

    def __init__(self, link: Transport, *, timeout_s: float = 5.0) -> None:
        self._scpi = ScpiLink(link, timeout_s)
        self._limits = Limits()
        self._settings: SweepSettings | None = None

    def connect(self) -> Identity:
        self._settings = None
        name = self._scpi.open_and_identify()
        if not name.startswith("LibreVNA"):
            raise InstrumentError(f"*IDN? was answered with {name!r}, which is not a LibreVNA")
        if "Not connected" in name:
            self._scpi.send("DEV:CONN")
            name = self._scpi.ask("*IDN?")
        if self._scpi.ask("DEV:CONN?") == "Not connected":
            raise LinkError("the LibreVNA application finds no device; check the USB cable")
        self._scpi.ask("*ESR?")  # reading clears it
        self._scpi.send("*RST", "DEV:MODE VNA", "VNA:ACQ:STOP", "VNA:SWEEP FREQUENCY", "VNA:SWEEPTYPE LIN")
        self._scpi.send("VNA:ACQ:AVG 1")
        if "S21" not in self._scpi.ask("VNA:TRAC:LIST?").split(","):
            self._scpi.send("VNA:TRAC:NEW S21", "VNA:TRAC:PARAM S21 S21")
        low, high, points = (
            number(self._scpi.ask(f"DEV:INF:LIM:{limit}?"), limit) for limit in ("MINF", "MAXF", "MAXP")
        )
        self._require_no_errors("set-up")
        self._limits = Limits(frequency_hz=(low, high), max_points=int(points))
        return Identity(name, self._limits)

    def configure(self, settings: SweepSettings) -> None:
        refuse_averaging(settings)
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
        settings = self._settings
        if settings is None:
            raise InstrumentError("the LibreVNA has not been configured")
        # Without the stop, a trigger soon after the last sweep is ignored and old data comes back.
        self._scpi.send("VNA:ACQ:STOP", "VNA:ACQ:SINGLE TRUE")
        self._scpi.await_completion(settings.deadline_s)
        reply = read_twice(lambda: self._scpi.ask("VNA:TRAC:DATA? S21").encode("latin-1"), "the sweep")
        try:
            table = np.array(reply.translate(None, b"[]").split(b","), float).reshape(-1, 3)
        except ValueError as error:
            raise InstrumentError(f"the LibreVNA sent {reply[:40]!r}, not a sweep") from error
        settings.require_axis(table[:, 0])
        if differences := self._scpi.differences(self._values(settings)):
            raise InstrumentError(f"the LibreVNA has lost its settings: {differences}")
        for query, fault in _FAULTS.items():
            if self._scpi.ask(query) != "FALSE":
                raise InstrumentError(f"the LibreVNA {fault}")
        overloaded = self._scpi.ask("DEV:STA:ADCOVER?") == "TRUE"
        self._require_no_errors("the sweep")
        return Sweep(table[:, 0].copy(), table[:, 1] + 1j * table[:, 2], overloaded)

    def rf_off(self) -> None:
        self._scpi.send("VNA:ACQ:STOP")
        self._require_no_errors("the stop")

    @staticmethod
    def _values(settings: SweepSettings) -> dict[str, float]:
        return {
            "VNA:FREQ:START": settings.start_hz,
            "VNA:FREQ:STOP": settings.stop_hz,
            "VNA:ACQ:POINTS": settings.points,
            "VNA:ACQ:IFBW": settings.if_bandwidth_hz,
            "VNA:STIM:LVL": settings.power_dbm,
        }

    def _require_no_errors(self, doing: str) -> None:
        if int(number(self._scpi.ask("*ESR?"), "*ESR?")) & COMMAND_OR_EXECUTION_ERROR:
            raise InstrumentError(f"the LibreVNA reports a command error during {doing}")
