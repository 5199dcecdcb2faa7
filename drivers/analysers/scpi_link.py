"""Line and block framing for analysers that speak SCPI."""

import re
from collections.abc import Mapping

from drivers.errors import InstrumentError, SettingRefused
from drivers.protocols import SweepSettings, Transport
from drivers.replies import QUIET_S, number, wrong_instrument

STALE_LINES = 1000  # a late binary block holds a line feed every 256 bytes or so
LARGEST_BLOCK = 1 << 26  # four times a sweep of a million points; more is a garbled header
LONGEST_ERROR_QUEUE = 100  # ends the reading of an analyser that never says "no error"
READ_BACK_TOLERANCE = 0.011  # levels are kept in hundredths of a dB
_GREETING = "100 Connection accepted "  # some VectorStars put it before their first reply on a socket
_NO_ERROR = re.compile(r'[-+]?0\s*(,|$)|"?no error', re.IGNORECASE)  # Anritsu sends the words alone
# What the makers' mnemonics set, in words and with its unit. The first that matches holds.
_SETTINGS = (
    ("STAR", "the start frequency", " Hz"),
    ("STOP", "the stop frequency", " Hz"),
    ("POIN", "the number of points", ""),
    ("BAND|BWID|IFBW", "the IF bandwidth", " Hz"),
    ("POW|LVL", "the power", " dBm"),
    ("COUN|AVG|AVERFACT", "the number of averages", ""),
    ("AVER", "the averaging switch", ""),
)


def _difference(header: str, found: float, wanted: float) -> str:
    name, unit = next(((name, unit) for pattern, name, unit in _SETTINGS if re.search(pattern, header)), (header, ""))
    if unit == " Hz" and wanted >= 1e8:
        found, wanted, unit = found / 1e9, wanted / 1e9, " GHz"
    return f"{name} should be {wanted:.10g}{unit}, but the analyser has {found:.10g}{unit}"


def read_block(link: Transport, timeout_s: float) -> bytes:
    """The payload of an IEEE 488.2 block: `#`, a digit n, n digits of length, the payload, LF."""
    header = link.read(2, timeout_s)
    if header[:1] == b"#" and header[1:] in b"123456789":
        digits = link.read(int(header[1:]), timeout_s)
        if digits.isdigit() and int(digits) <= LARGEST_BLOCK:
            payload = link.read(int(digits) + 1, timeout_s)
            if payload.endswith(b"\n"):
                return payload[:-1]
    raise InstrumentError("the analyser's data is not a whole binary block")


class ScpiLink:
    def __init__(self, link: Transport, timeout_s: float) -> None:
        self.link, self.timeout_s = link, timeout_s

    def open_and_identify(self) -> str:
        """Reopen, and skip late replies until the answer to `*IDN?` comes."""
        self.link.open()
        self.send("*IDN?")
        for _ in range(STALE_LINES):
            line = self.link.read_line(self.timeout_s).decode("latin-1").strip().removeprefix(_GREETING)
            if line.isprintable() and line[:1].isalpha() and line.count(",") >= 3:
                self.link.drain(QUIET_S)
                return line
        raise InstrumentError(wrong_instrument(line, "a SCPI analyser"))

    def send(self, *commands: str) -> None:
        for command in commands:
            self.link.write(command.encode("ascii") + b"\n")

    def ask(self, query: str, timeout_s: float | None = None) -> str:
        self.send(query)
        return self.link.read_line(timeout_s or self.timeout_s).decode("latin-1").strip()

    def await_completion(self, timeout_s: float) -> None:
        if number(self.ask("*OPC?", timeout_s), "*OPC?") != 1:
            raise InstrumentError("*OPC? was not answered with 1")

    def errors(self) -> list[str]:
        """Empty the error queue."""
        errors: list[str] = []
        while len(errors) < LONGEST_ERROR_QUEUE and not _NO_ERROR.match(reply := self.ask("SYST:ERR?")):
            errors.append(reply[:200])
        return errors

    def apply(self, values: Mapping[str, float]) -> None:
        self.send(*(f"{header} {value:.12g}" for header, value in values.items()))

    def differences(self, values: Mapping[str, float]) -> str:
        """Read settings back, because analysers clamp them without an error. Empty if all hold."""
        found = {header: number(self.ask(f"{header}?"), f"{header}?") for header in values}
        return "; ".join(
            _difference(header, found[header], wanted)
            for header, wanted in values.items()
            if abs(found[header] - wanted) > max(READ_BACK_TOLERANCE, 1e-9 * abs(wanted))
        )

    def apply_and_verify(self, values: Mapping[str, float]) -> None:
        # A second try tells a setting that is clamped from one that a reset has just undone.
        for _ in range(2):
            self.apply(values)
            if not (differences := self.differences(values)):
                return
        raise SettingRefused(f"the analyser cannot do this sweep: {differences}; change `band` or `sweep`")


def refuse_averaging(settings: SweepSettings) -> None:
    """For other packages' drivers that cannot average."""
    if settings.averages != 1:
        raise SettingRefused("this driver does not average; lower `sweep.if_bandwidth` for the same effect")
