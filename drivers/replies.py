"""Checks on replies that several drivers share."""

import math
from collections.abc import Callable

from drivers.errors import InstrumentError

QUIET_S = 0.1  # silence for this long means that a reply is over: a USB adapter holds bytes back for 16 ms


def quoted(reply: bytes | str) -> str:
    """A reply as a message shows it. Its bytes are for the trace."""
    text = (reply.decode("latin-1") if isinstance(reply, bytes) else reply).strip()
    if not text:
        return "nothing"
    return f'"{text[:60]}"' if text.isascii() and text.isprintable() else "data that is not text"


def wrong_instrument(reply: bytes | str, expected: str) -> str:
    """The message for an identification that does not fit the driver."""
    return f"asked for its name, the instrument sent {quoted(reply)}; is {expected} at this address?"


def number(reply: bytes | str, asked: str) -> float:
    try:
        value = float(reply)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InstrumentError(f"{asked} was answered with {quoted(reply)}, not a number")
    return value


def read_twice(read: Callable[[], bytes], what: str) -> bytes:
    """Instrument data carries no checksum, so only a second transfer can expose a garbled one."""
    first = read()
    if read() != first:
        raise InstrumentError(f"two transfers of {what} differ; one was garbled")
    return first
