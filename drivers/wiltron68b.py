"""Wiltron 68169B sweep generator in its native language, for when it is on the PC's bus."""

from drivers.errors import InstrumentError, SettingRefused
from drivers.protocols import FREQUENCY_TOLERANCE_HZ, Identity, Limits, SweepSettings, Transport
from drivers.replies import number

_FAULTS = {4: "an unlevelled output", 8: "a lock error", 32: "a syntax error"}
RANGE_ERROR = 16
QUIET_S = 0.1


def parse_identity(reply: bytes) -> Identity:
    text = reply.decode("latin-1").rstrip("\r\n")
    if not text.startswith("68") or len(text) < 34:
        raise InstrumentError(f"OI was answered with {reply!r}; is a 68000 series source at this address?")
    low, high, weakest, strongest = (
        number(text[start:stop], "OI") for start, stop in ((4, 9), (9, 14), (14, 20), (20, 24))
    )
    limits = Limits(frequency_hz=(round(low * 1e9), round(high * 1e9)), power_dbm=(weakest, strongest))
    model = f"{text[:2]}{text[35:36]}{text[2:4]}{text[34:35]}"
    return Identity(f"Wiltron {model}, serial {text[28:34]}", limits, details={"OI": text})


class Wiltron68B:
    def __init__(self, link: Transport, *, timeout_s: float = 5.0) -> None:
        self._link, self._timeout_s = link, timeout_s
        self._limits = Limits()
        self._settings: SweepSettings | None = None
        self._status_end = b""

    def connect(self) -> Identity:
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
            raise InstrumentError(f"the source's status byte was followed by {self._status_end[:20]!r}")
        return identity

    def configure(self, settings: SweepSettings) -> None:
        self._limits.require(settings, "source")
        # The source ignores exponents, so numbers are plain decimals.
        self._send(
            f"RF0 CSB F1 {settings.start_hz / 1e6:.4f} MH F2 {settings.stop_hz / 1e6:.4f} MH SF1 "
            f"SSP SNS {settings.points - 1} SPS LOG L1 {settings.power_dbm:.2f} DM"
        )
        self._settings = settings
        self.verify()

    def rf_on(self) -> None:
        self._send("RF1")

    def verify(self) -> None:
        if self._settings is None:
            raise InstrumentError("the source has not been configured")
        status = self._status()
        if status & RANGE_ERROR:
            raise SettingRefused("the source refused a frequency or level as out of range")
        for bit, fault in _FAULTS.items():
            if status & bit:
                raise InstrumentError(f"the source reports {fault}")
        for query, wanted, tolerance in (
            ("OF1", self._settings.start_hz / 1e6, FREQUENCY_TOLERANCE_HZ / 1e6),
            ("OF2", self._settings.stop_hz / 1e6, FREQUENCY_TOLERANCE_HZ / 1e6),
            ("OL1", self._settings.power_dbm, 0.05),
        ):
            self._send(query)
            found = number(self._link.read_line(self._timeout_s), query)
            if abs(found - wanted) > tolerance:
                raise InstrumentError(f"the source answers {query} with {found:g}, not {wanted:g}")

    def rf_off(self) -> None:
        self._send("RF0")
        self._status()  # RF has no read-back; a reply at least shows that the command arrived

    def _status(self) -> int:
        self._send("OSB")
        return self._link.read(1 + len(self._status_end), self._timeout_s)[0]

    def _send(self, message: str) -> None:
        self._link.write(message.encode("ascii") + b"\n")
