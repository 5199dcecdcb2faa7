"""One driver for the SCPI analysers of Keysight, Rohde & Schwarz, Copper Mountain and Anritsu."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.analysers.scpi_dialects import PNA, Dialect, dialect_for
from drivers.analysers.scpi_link import ScpiLink, read_block
from drivers.errors import InstrumentError, InstrumentTimeout, SettingRefused
from drivers.protocols import FREQUENCY_TOLERANCE_HZ, Identity, Sweep, SweepSettings, Transport
from drivers.replies import read_twice

PRESET_DEADLINE_S = 30.0  # a preset or a change of mode can take ten seconds
SCPI_NOT_A_NUMBER = 9.9e37  # from here up, SCPI's codes for infinity and for no value
TRANSFER_S_PER_POINT = 1e-3  # 40 bytes of text at 40 kB/s, which even a GPIB adapter manages
TRIAL_POWER_DBM = -20  # weak, and within the range of every model that takes a level


class ScpiAnalyser:
    """A Keysight, Rohde & Schwarz, Copper Mountain or Anritsu network analyser. Connecting presets it.

    Parameters
    ----------
    link : Transport
        Any VISA link.
    timeout_s : float
        For one reply.
    dialect : Dialect or None
        One of `drivers.analysers.scpi_dialects.DIALECTS`; None chooses it from `*IDN?`.
    hislip : bool
        Whether the link is HiSLIP, the only one over which Copper Mountain is known to send binary data.
    set_power : bool
        False leaves the level as the preset has it, for a model that takes none in dBm.
    parameters : sequence of str
        What one trigger measures, such as ("S31", "S41"). Each further port that transmits costs a sweep's time.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import Bench, EmulatedTransport, Room, ScpiEmulator
    >>> emulator = ScpiEmulator("keysight-fieldfox", Bench(Room(decay_s=None), VirtualClock()))
    >>> analyser = ScpiAnalyser(EmulatedTransport(emulator))
    >>> analyser.connect().details["dialect"]
    'keysight-fieldfox'
    >>> analyser.configure(SweepSettings(2e9, 8e9, 1501, power_dbm=-5, averages=4))
    >>> analyser.sweep()
    <Sweep: 1501 points, 2 to 8 GHz>
    >>> analyser.rf_off()
    """

    def __init__(
        self,
        link: Transport,
        *,
        timeout_s: float = 5.0,
        dialect: Dialect | None = None,
        hislip: bool = False,
        set_power: bool = True,
        parameters: Sequence[str] = ("S21",),
    ) -> None:
        if not parameters or not all(re.fullmatch("S[1-9][1-9]", parameter) for parameter in parameters):
            raise SettingRefused(f"{parameters!r} is no list of S-parameters such as S21")
        self._parameters = tuple(parameters)
        self._scpi = ScpiLink(link, timeout_s)
        self._chosen, self._hislip, self._set_power = dialect, hislip, set_power
        self._dialect = dialect or PNA
        self._has_error_queue = self._has_rf_switch = True
        self._settings: SweepSettings | None = None

    def connect(self) -> Identity:
        """Identify, preset, and set up the raw parameters with RF off."""
        self._settings = None
        name = self._scpi.open_and_identify()
        dialect = self._dialect = self._chosen or dialect_for(name)
        self._preset()
        self._define_traces()
        self._scpi.send(*(dialect.binary if self._binary else ("FORM:DATA ASC",)))
        self._require_no_errors("set-up")
        correction = "off" if self._accepts("SENS1:CORR:STAT OFF") else "as after a preset"
        for command in dialect.where_known:
            self._accepts(command)
        self._has_rf_switch = not dialect.rf_unverified or self._accepts(f"{dialect.rf} OFF")
        self.rf_off()
        if self._set_power and dialect.power_unverified and not self._accepts(f"{dialect.power} {TRIAL_POWER_DBM}"):
            raise SettingRefused(
                f"{name} takes no level in dBm. Set `instruments.analyser.set_power: false`, "
                "and give the level that it has after a preset as `sweep.power`"
            )
        details = {"dialect": dialect.name, "correction": correction}
        if not self._set_power:
            details["power"] = "as after a preset"
        if not self._has_rf_switch:
            details["RF off"] = "by holding the sweep"
        warning = f"The analyser does not know `{dialect.rf}`, so its RF may stay on while you work on the cables."
        unsafe = not self._has_rf_switch and not dialect.idle_in_hold
        return Identity(name, dialect.limits, details=details, warnings=(warning,) if unsafe else ())

    def configure(self, settings: SweepSettings) -> None:
        """Apply the settings and read each back; one that the analyser changed raises `SettingRefused`."""
        if settings != self._settings:
            self._settings = None
            self._scpi.apply_and_verify(self._values(settings))
            self._require_no_errors("configuration")
            self._settings = settings

    def sweep(self) -> Sweep:
        """One sweep, or the mean of as many as the settings ask for. RF stays on afterwards."""
        return self.sweep_parameters()[self._parameters[0]]

    def sweep_parameters(self) -> dict[str, Sweep]:
        """As `sweep`, which gives the first parameter, but for all of them, by name."""
        settings, dialect = self._settings, self._dialect
        if settings is None:
            raise InstrumentError("the analyser has not been configured")
        if self._has_rf_switch:
            self._scpi.send(f"{dialect.rf} ON")
        if settings.averages > 1:
            self._scpi.send("SENS1:AVER:CLE")  # or the last position would be part of this one
        for _ in range(settings.averages if dialect.averaging == "trigger" else 1):
            self._scpi.send(dialect.trigger)
            self._scpi.await_completion(settings.deadline_s)
        traces, frequency_hz = self._data_and_frequencies(settings)
        settings.require_axis(frequency_hz)
        if differences := self._scpi.differences(self._values(settings)):
            raise InstrumentError(f"the analyser has lost its settings: {differences}")
        self._require_no_errors("the sweep")
        sweeps = {}
        for parameter, pairs in zip(self._parameters, traces, strict=True):
            if len(pairs) != 2 * len(frequency_hz):
                raise InstrumentError(f"the sweep has {len(pairs)} numbers for {len(frequency_hz)} frequencies")
            values = np.where(np.abs(pairs) >= SCPI_NOT_A_NUMBER, np.nan, pairs).view(complex)
            sweeps[parameter] = Sweep(frequency_hz, values)
        return sweeps

    def rf_off(self) -> None:
        """Switch RF off and read that back. A model without a switch is only held."""
        self._scpi.send(*self._dialect.hold)
        if not self._has_rf_switch:
            self._require_no_errors("the hold")
            return
        self._scpi.send(f"{self._dialect.rf} OFF")
        if self._scpi.ask(f"{self._dialect.rf}?").lstrip("+") not in ("0", "OFF"):
            raise InstrumentError("the analyser did not switch RF off")

    def _preset(self) -> None:
        dialect = self._dialect
        self._scpi.send("*CLS", dialect.preset)
        if dialect.mode:
            self._scpi.await_completion(PRESET_DEADLINE_S)
            self._scpi.send(dialect.mode)
            self._scpi.await_completion(PRESET_DEADLINE_S)
        self._scpi.send(*dialect.hold, f"{dialect.rf} OFF")  # a preset switches RF on
        self._scpi.await_completion(PRESET_DEADLINE_S)
        self._has_error_queue = True
        try:
            self._errors()
        except InstrumentTimeout:
            if not dialect.errors_unverified:
                raise
            self._has_error_queue = False

    def _define_traces(self) -> None:
        dialect, (first, *further) = self._dialect, self._parameters
        self._scpi.send(*(command.replace("S21", first) for command in dialect.setup))
        for n, parameter in enumerate(further, 2):
            self._scpi.send(*(command.format(n=n, parameter=parameter) for command in dialect.add_trace))
        if self._parameters != ("S21",) and (errors := self._errors()):
            raise SettingRefused(
                f"the analyser cannot measure {', '.join(self._parameters)}: {errors[0]}; has it that many ports?"
            )

    @property
    def _binary(self) -> bool:
        return self._hislip or not self._dialect.binary_needs_hislip

    def _values(self, settings: SweepSettings) -> dict[str, float]:
        dialect = self._dialect
        values = {
            "SENS1:FREQ:STAR": settings.start_hz,
            "SENS1:FREQ:STOP": settings.stop_hz,
            "SENS1:SWE:POIN": settings.points,
            dialect.bandwidth: settings.if_bandwidth_hz,
            "SENS1:AVER:COUN": settings.averages,
        }
        if dialect.has_average_switch:
            values["SENS1:AVER"] = int(settings.averages > 1)
        if dialect.averaging == "count":
            values["SENS1:SWE:COUN"] = settings.averages
        if self._set_power:
            for port in (parameter[2] for parameter in self._parameters):  # only Anritsu has a level for each
                values[dialect.power.replace("PORT1", f"PORT{port}")] = settings.power_dbm
        return values

    def _data_and_frequencies(self, settings: SweepSettings) -> tuple[list[NDArray[np.float64]], NDArray[np.float64]]:
        traces = []
        for n in range(1, len(self._parameters) + 1):
            if len(self._parameters) > 1:
                self._scpi.send(self._dialect.selecting(n))
            traces.append(self._numbers(self._dialect.data_of(n), settings))
        frequency_hz = self._numbers(self._dialect.frequencies, settings)
        # The FieldFox's drivers and SCPI disagree on its byte order. A known frequency settles it.
        if (
            len(frequency_hz)
            and abs(float(frequency_hz[:1].byteswap()[0]) - settings.start_hz) <= FREQUENCY_TOLERANCE_HZ
        ):
            return [pairs.byteswap() for pairs in traces], frequency_hz.byteswap()
        return traces, frequency_hz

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
        return self._scpi.errors() if self._has_error_queue else []

    def _accepts(self, command: str) -> bool:
        self._scpi.send(command)
        return not self._errors()

    def _require_no_errors(self, doing: str) -> None:
        if errors := self._errors():
            raise InstrumentError(f"the analyser reports errors during {doing}: {'; '.join(errors[:3])}")
