"""Wiltron 68169B sweep generator in its native language, for when it is on the PC's bus."""

from dataclasses import replace

from drivers.errors import InstrumentError, SettingRefused
from drivers.protocols import FREQUENCY_TOLERANCE_HZ, Identity, Limits, SweepSettings, Transport
from drivers.replies import QUIET_S, number, quoted, wrong_instrument

_FAULTS = {4: "an unlevelled output", 8: "a lock error", 32: "a syntax error"}
_READ_BACK = {"OF1": "frequency in MHz (OF1)", "OF2": "stop frequency in MHz (OF2)", "OL1": "level in dBm (OL1)"}
RANGE_ERROR = 16
LIMITS = Limits(step_s=0.04)  # an estimate for a YIG-tuned synthesiser; no manual of this model was at hand
LEVEL_TOLERANCE_DB = 0.05  # half a step of a level that is set in tenths


def parse_identity(reply: bytes) -> Identity:
    text = reply.decode("latin-1").rstrip("\r\n")
    if not text.startswith("68") or len(text) < 34:
        raise InstrumentError(wrong_instrument(reply, "a 68000 series source"))
    low, high, weakest, strongest = (
        number(text[start:stop], "OI") for start, stop in ((4, 9), (9, 14), (14, 20), (20, 24))
    )
    limits = replace(LIMITS, frequency_hz=(round(low * 1e9), round(high * 1e9)), power_dbm=(weakest, strongest))
    model = f"{text[:2]}{text[35:36]}{text[2:4]}{text[34:35]}"
    return Identity(f"Wiltron {model}, serial {text[28:34]}", limits, details={"OI": text})


class Wiltron68B:
    """A Wiltron 68000B series source on the PC's bus, in its native language.

    Parameters
    ----------
    link : Transport
        To its GPIB address.
    timeout_s : float
        For one reply.

    Examples
    --------
    >>> from drivers import VirtualClock
    >>> from drivers.simulated import EmulatedTransport, Wiltron68BEmulator
    >>> source = Wiltron68B(EmulatedTransport(Wiltron68BEmulator(VirtualClock())))
    >>> source.connect().name
    'Wiltron 68169B, serial 012345'
    >>> source.configure(SweepSettings(2e9, 4e9, 501, power_dbm=-5))
    >>> source.step_to(2.004e9)
    >>> source.verify()
    """

    def __init__(self, link: Transport, *, timeout_s: float = 5.0) -> None:
        self._link, self._timeout_s = link, timeout_s
        self._limits = Limits()
        self._settings: SweepSettings | None = None
        self._f1_hz = 0.0
        self._status_end = b""

    def connect(self) -> Identity:
        """Switch RF off, and read the limits from `OI`."""
        self._link.open()
        self._settings = None
        self._link.drain(QUIET_S)
        self._send("RF0")
        self._send("OI")
        identity = parse_identity(self._link.read_line(self._timeout_s))
        self._limits = identity.limits
        self._send("OSB")
        self._link.read(1, self._timeout_s)
        self._status_end = self._link.drain(QUIET_S)
        if self._status_end.strip(b"\r\n"):
            raise InstrumentError(f"the source's status was followed by {quoted(self._status_end)}")
        return identity

    def configure(self, settings: SweepSettings) -> None:
        """Set the level, and a step sweep over the sub-band, with RF off."""
        self._limits.require(settings, "source")
        # The source ignores exponents, so numbers are plain decimals.
        self._send(
            f"RF0 CSB F1 {settings.start_hz / 1e6:.4f} MH F2 {settings.stop_hz / 1e6:.4f} MH SF1 "
            f"SSP SNS {settings.points - 1} SPS LOG L1 {settings.power_dbm:.2f} DM"
        )
        self._settings, self._f1_hz = settings, settings.start_hz
        self.verify()

    def rf_on(self) -> None:
        """Switch RF on."""
        self._send("RF1")

    def step_to(self, frequency_hz: float) -> None:
        """Leave the sweep for this CW frequency, in Hz, and read it back."""
        self._f1_hz = frequency_hz
        self._require(f"CF1 {frequency_hz / 1e6:.4f} MH OF1", frequency_hz / 1e6, FREQUENCY_TOLERANCE_HZ / 1e6)

    def verify(self) -> None:
        """Raise if the status shows a fault, or a frequency or the level is not as it was set."""
        if self._settings is None:
            raise InstrumentError("the source has not been configured")
        status = self._status()
        if status & RANGE_ERROR:
            raise SettingRefused("the source refused a frequency or level as out of range")
        for bit, fault in _FAULTS.items():
            if status & bit:
                raise InstrumentError(f"the source reports {fault}")
        self._require("OF1", self._f1_hz / 1e6, FREQUENCY_TOLERANCE_HZ / 1e6)
        self._require("OF2", self._settings.stop_hz / 1e6, FREQUENCY_TOLERANCE_HZ / 1e6)
        self._require("OL1", self._settings.power_dbm, LEVEL_TOLERANCE_DB)

    def rf_off(self) -> None:
        """Switch RF off."""
        self._send("RF0")
        self._status()  # RF has no read-back; a reply at least shows that the command arrived

    def _require(self, query: str, wanted: float, tolerance: float) -> None:
        self._send(query)
        found = number(self._link.read_line(self._timeout_s), query)
        if abs(found - wanted) > tolerance:
            raise InstrumentError(f"the source's {_READ_BACK[query[-3:]]} is {found:.10g}, not {wanted:.10g}")

    def _status(self) -> int:
        self._send("OSB")
        return self._link.read(1 + len(self._status_end), self._timeout_s)[0]

    def _send(self, message: str) -> None:
        self._link.write(message.encode("ascii") + b"\n")
