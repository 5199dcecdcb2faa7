"""Quantities as people type them (`2 GHz`, `2,5ghz`, `40dB`), in SI."""

import math
import re
from decimal import Decimal

NUMERAL = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_GROUPED_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# The first unit of each kind is the one that messages suggest.
UNITS = {
    "frequency": {"GHz": "1e9", "Hz": "1", "kHz": "1e3", "MHz": "1e6", "THz": "1e12"},
    "length": {"cm": "0.01", "m": "1", "mm": "1e-3", "um": "1e-6", "in": "0.0254", "ft": "0.3048"},
    "time": {"s": "1", "ps": "1e-12", "ns": "1e-9", "us": "1e-6", "ms": "1e-3", "min": "60", "h": "3600"},
    "power": {"dBm": "1"},
    "level": {"dB": "1"},
    "loss": {"dB/m": "1"},
    "speed": {"mm/s": "1e-3", "cm/s": "0.01", "m/s": "1"},
    "angle": {"deg": "1", "°": "1", "º": "1", "degree": "1", "degrees": "1"},
    "share": {"%": "0.01"},
}
_QUANTITY = re.compile(rf"({NUMERAL})\s*(\D*)")


def plain_numeral(numeral: str) -> str:
    """With a decimal point for a decimal comma. `2,500` could be either number, and is refused."""
    if _GROUPED_OR_DECIMAL.fullmatch(numeral):
        raise ValueError(f"{numeral} is ambiguous: write {numeral.replace(',', '.')} or {numeral.replace(',', '')}")
    return numeral.replace(",", ".")


def unit_scale(unit: str, kind: str) -> Decimal:
    """Case does not matter: no unit here differs from another by case alone."""
    wanted = unit.strip().lower().replace("\u00b5", "u").replace("\u03bc", "u")
    for name, scale in UNITS[kind].items():
        if name.lower() == wanted:
            return Decimal(scale)
    raise ValueError(f"{unit!r} is not a unit of {kind}; use {', '.join(UNITS[kind])}")


def quantity(text: object, kind: str) -> float:
    example = next(iter(UNITS[kind]))
    match = _QUANTITY.fullmatch(str(text).strip().replace("\u2212", "-")[:100])
    if not match:
        raise ValueError(f"{str(text)[:100]!r} is not a {kind}; write a number and a unit, such as 2 {example}")
    if not match[2]:
        raise ValueError(f"{match[1]} has no unit; write it with one, such as {match[1]} {example}")
    numeral = plain_numeral(match[1])
    if not abs(float(numeral)) < 1e30:
        raise ValueError(f"{match[1]} is too large")
    return float(Decimal(repr(float(numeral))) * unit_scale(match[2], kind))


def quantity_range(text: str, kind: str) -> tuple[float, float]:
    """`55GHz:65GHz` or `55GHz..65GHz`."""
    parts = re.split(r":|\.\.", text)
    if len(parts) != 2:
        example = next(iter(UNITS[kind]))
        raise ValueError(f"{text!r} is not a range; write it as 2{example}:8{example}")
    low, high = (quantity(part, kind) for part in parts)
    if low > high:
        raise ValueError(f"the range {text} ends before it starts")
    return low, high


def duration_text(seconds: float) -> str:
    if not math.isfinite(seconds):
        return "unknown"
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
