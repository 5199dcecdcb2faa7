"""The person in the lab."""

import os
import queue
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from acquire.errors import RunStopped

PATIENCE_S = 24 * 3600.0  # RF is off meanwhile, and the operator may have gone home

# "confirm" only asks for consent, and "where" for the site at which the rig stands. The others need hands: to connect
# the loads for "isolation", the "reference" path or the "antennas", to "place" or "point" the antenna, to set the
# rotator's "zero", and to carry the rig to a "site".
Task = Literal["confirm", "isolation", "reference", "antennas", "place", "point", "zero", "site", "where"]
Operator = Callable[[Task, str], str | None]
"""Returns once the task is done. For "site" and "where" it may return what was typed; None stands for Enter."""

CONSENT = ("", "y", "yes", "ok")
STOPPED = "stopped by the operator"
ANSWERED = ("site", "where")
# These come after a long run without a prompt. An Enter that was pressed meanwhile must not answer them.
UNEXPECTED = ("site", "zero")


def _drop_typed_ahead() -> None:
    with suppress(ImportError, AttributeError, OSError, ValueError):  # Windows has no termios
        import termios

        if sys.stdin.isatty():
            termios.tcflush(sys.stdin, termios.TCIFLUSH)


def _read_line() -> str | None:
    """Byte by byte and unbuffered, so that a thread still waiting here cannot hold up the exit."""
    try:
        descriptor = sys.stdin.fileno()
    except (OSError, ValueError, AttributeError):
        return (sys.stdin.readline() if sys.stdin else "") or None
    line = b""
    while not line.endswith(b"\n"):
        if not (byte := os.read(descriptor, 1)):
            return line.decode(errors="replace") or None
        line += byte
    return line.decode(errors="replace")


def terminal_operator(yes: bool = False) -> Operator:
    """Asks on the terminal. `yes` gives consent, and never skips a step that needs hands."""

    def ask(task: Task, message: str) -> str | None:
        if task == "confirm" and yes:
            return None
        if task in UNEXPECTED:
            _drop_typed_ahead()
        print(f"\n{message}\nPress Enter to go on, or type q to stop.", file=sys.stderr, flush=True)
        answers: queue.Queue[str | None] = queue.Queue()

        def listen() -> None:
            try:
                answers.put(_read_line())
            except OSError:
                answers.put(None)

        threading.Thread(target=listen, daemon=True).start()
        try:
            answer = answers.get(timeout=PATIENCE_S)
        except queue.Empty:
            raise RunStopped("nobody answered for a day") from None
        if answer is None:
            remedy = "pass --yes" if task == "confirm" else "it needs hands, so --yes cannot skip it"
            raise RunStopped(f"nobody is at the terminal for this step; {remedy}")
        if task in ANSWERED:  # a site may be called Q or Y, so the caller decides what the words mean
            return answer.strip()
        if answer.strip().lower() not in CONSENT:
            raise RunStopped(STOPPED)
        return None

    return ask
