"""How a run ends, whatever ends it: with the rig safe and the cause on record."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from acquire.errors import RecordingError, RunStopped
from acquire.measuring.rig import Rig
from acquire.measuring.runner import Listener, Runner
from acquire.measuring.signals import Interrupts, handling
from acquire.recording.reader import Event


@contextmanager
def safely(rig: Rig, interrupts: Interrupts, listeners: Sequence[Listener]) -> Iterator[None]:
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


@contextmanager
def logged(runner: Runner) -> Iterator[None]:
    """Put the cause of an early end in the recording, if it can still be written."""
    try:
        yield
    except BaseException as error:
        runner.interrupts.shielded = True
        runner.writer.stop_waiting()  # RF is still on
        cause = f"interrupted by {str(error) or 'Ctrl-C'}" if isinstance(error, KeyboardInterrupt) else str(error)
        with suppress(RecordingError):
            runner.event("stopped", f"Stopped: {cause}.")
        if isinstance(error, RunStopped | RecordingError) and runner.recording.manifest.origin != "replayed":
            done = len(runner.recording.by_index)
            raise RunStopped(f"{error}. {done} positions are saved; continue with --resume") from error
        raise
