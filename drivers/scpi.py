"""One driver for Keysight PNA and ENA, Rohde & Schwarz ZNB and ZVA, and Copper Mountain analysers."""

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InstrumentError, InstrumentTimeout
from drivers.protocols import Identity, Limits, Sweep, SweepSettings, Transport
from drivers.replies import number, read_twice
from drivers.scpi_dialects import PNA, Dialect, dialect_for
from drivers.scpi_link import ScpiLink, read_block, refuse_averaging

PRESET_DEADLINE_S = 30.0
LONGEST_ERROR_QUEUE = 100
SCPI_NOT_A_NUMBER = 9.9e37
TRANSFER_S_PER_POINT = 1e-3


class ScpiAnalyser:
    """The dialect comes from `*IDN?` unless one is given. Connecting presets the analyser."""

    def __init__(
        self, link: Transport, *, timeout_s: float = 5.0, dialect: Dialect | None = None, hislip: bool = False
    ) -> None:
        self._scpi = ScpiLink(link, timeout_s)
        self._chosen, self._hislip = dialect, hislip
        self._dialect = dialect or PNA
        self._has_error_queue = True
        self._settings: SweepSettings | None = None

    def connect(self) -> Identity:
        self._settings = None
        name = self._scpi.open_and_identify()
        dialect = self._dialect = self._chosen or dialect_for(name)
        self._scpi.send("*CLS", dialect.preset, f"{dialect.rf} OFF")  # a preset switches RF on
        self._scpi.await_completion(PRESET_DEADLINE_S)
        self._has_error_queue = True
        try:
            self._errors()
        except InstrumentTimeout:
            if not dialect.binary_needs_hislip:  # only Copper Mountain's queue is unverified
                raise
            self._has_error_queue = False
        self._scpi.send(*dialect.setup, *(dialect.binary if self._binary else ("FORM:DATA ASC",)))
        self._require_no_errors("set-up")
        self._scpi.send("SENS1:CORR:STAT OFF")
        correction = "as after a preset" if self._errors() else "off"
        self.rf_off()
        details = {"dialect": dialect.name, "correction": correction}
        return Identity(name, Limits(max_points=dialect.max_points), details=details)

    def configure(self, settings: SweepSettings) -> None:
        refuse_averaging(settings)
        if settings != self._settings:
            self._settings = None
            self._scpi.apply_and_verify(self._values(settings))
            self._require_no_errors("configuration")
            self._settings = settings

    def sweep(self) -> Sweep:
        settings = self._settings
        if settings is None:
            raise InstrumentError("the analyser has not been configured")
        self._scpi.send(f"{self._dialect.rf} ON", self._dialect.trigger)
        self._scpi.await_completion(settings.deadline_s)
        pairs = self._numbers(self._dialect.data, settings)
        frequency_hz = self._numbers(self._dialect.frequencies, settings)
        settings.require_axis(frequency_hz)
        if differences := self._scpi.differences(self._values(settings)):
            raise InstrumentError(f"the analyser has lost its settings: {differences}")
        self._require_no_errors("the sweep")
        if len(pairs) != 2 * len(frequency_hz):
            raise InstrumentError(f"the sweep has {len(pairs)} numbers for {len(frequency_hz)} frequencies")
        return Sweep(frequency_hz, np.where(np.abs(pairs) >= SCPI_NOT_A_NUMBER, np.nan, pairs).view(complex))

    def rf_off(self) -> None:
        self._scpi.send(f"{self._dialect.rf} OFF")
        if self._scpi.ask(f"{self._dialect.rf}?").lstrip("+") not in ("0", "OFF"):
            raise InstrumentError("the analyser did not switch RF off")

    @property
    def _binary(self) -> bool:
        return self._hislip or not self._dialect.binary_needs_hislip

    def _values(self, settings: SweepSettings) -> dict[str, float]:
        return {
            "SENS1:FREQ:STAR": settings.start_hz,
            "SENS1:FREQ:STOP": settings.stop_hz,
            "SENS1:SWE:POIN": settings.points,
            self._dialect.bandwidth: settings.if_bandwidth_hz,
            self._dialect.power: settings.power_dbm,
        }

    def _numbers(self, query: str, settings: SweepSettings) -> NDArray[np.float64]:
        link = self._scpi.link
        timeout_s = self._scpi.timeout_s + TRANSFER_S_PER_POINT * settings.points

        def transfer() -> bytes:
            self._scpi.send(query)
            return read_block(link, timeout_s) if self._binary else link.read_line(timeout_s)

        reply = read_twice(transfer, f"`{query}`")
        try:
            return np.frombuffer(reply, "<f8") if self._binary else np.array(reply.split(b","), float)
        except ValueError as error:
            raise InstrumentError(f"`{query}` was not answered with numbers") from error

    def _errors(self) -> list[str]:
        errors: list[str] = []
        while self._has_error_queue and len(errors) < LONGEST_ERROR_QUEUE:
            reply = self._scpi.ask("SYST:ERR?")
            if number(reply.partition(",")[0], "SYST:ERR?") == 0:
                break
            errors.append(reply)
        return errors

    def _require_no_errors(self, doing: str) -> None:
        if errors := self._errors():
            raise InstrumentError(f"the analyser reports errors during {doing}: {'; '.join(errors[:3])}")
