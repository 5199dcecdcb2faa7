"""How a run ends, by Ctrl-C and its relatives or otherwise: always with the rig safe."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import FrameType

from acquire.errors import RunStopped
from acquire.measuring.rig import Rig
from acquire.recording.reader import Event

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


@contextmanager
def safely(rig: Rig, interrupts: Interrupts, listeners: Sequence[Callable[[Event], None]]) -> Iterator[None]:
    """RF goes off and all motion stops on every way out of this block."""

    def tell(kind: str, message: str) -> None:
        for listener in listeners:
            with suppress(OSError, RuntimeError):  # called from a signal handler, too
                listener(Event(rig.clock.now(), kind, message, {}))

    with handling(interrupts, lambda: tell("notice", "Finishing this position; Ctrl-C again stops at once.")):
        try:
            yield
        finally:
            interrupts.shielded = True
            problems = rig.make_safe()
            for problem in problems:
                tell("warning", problem)
                if error := sys.exception():
                    error.add_note(problem)
        if problems:
            raise RunStopped(" ".join(problems))
