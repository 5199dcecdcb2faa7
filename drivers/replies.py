"""Checks on replies that several drivers share."""

import math
from collections.abc import Callable

from drivers.errors import InstrumentError

QUIET_S = 0.1  # silence for this long means that a reply is over: a USB adapter holds bytes back for 16 ms


def number(reply: bytes | str, asked: str) -> float:
    try:
        value = float(reply)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InstrumentError(f"{asked} was answered with {reply[:40]!r}, not a number")
    return value


def read_twice(read: Callable[[], bytes], what: str) -> bytes:
    """Instrument data carries no checksum, so only a second transfer can expose a garbled one."""
    first = read()
    if read() != first:
        raise InstrumentError(f"two transfers of {what} differ; one was garbled")
    return first
