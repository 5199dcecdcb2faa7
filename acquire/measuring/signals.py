"""Ctrl-C and its relatives."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

_HANDLED = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@dataclass
class Interrupts:
    """While `patient`, the first Ctrl-C only sets `requested`. While `shielded`, nothing interrupts."""

    requested: bool = False
    patient: bool = False
    shielded: bool = False


@contextmanager
def handling(interrupts: Interrupts, announce: Callable[[], None]) -> Iterator[None]:
    def handle(number: int, frame: FrameType | None) -> None:
        if interrupts.shielded:
            return
        if number == signal.SIGINT and interrupts.patient and not interrupts.requested:
            interrupts.requested = True
            announce()
            return
        interrupts.shielded = True  # from here on, the rig is being made safe
        raise KeyboardInterrupt(signal.Signals(number).name)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # Under nohup a hang-up is ignored, and must stay so.
    wanted = [n for n in _HANDLED if n.name != "SIGHUP" or signal.getsignal(n) is not signal.SIG_IGN]
    previous = {number: signal.signal(number, handle) for number in wanted}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
