"""What can go wrong with an instrument, and whether trying again can help."""

from collections.abc import Iterator
from contextlib import contextmanager


class InstrumentError(Exception):
    """An instrument or its link misbehaved.

    Attributes
    ----------
    retryable : bool
        If true, the runner connects again and retries. If false, the run stops at once and can be resumed.

    Examples
    --------
    >>> [error.retryable for error in (InstrumentTimeout, LinkError, FatalError, SettingRefused)]
    [True, True, False, False]
    """

    retryable = True


class InstrumentTimeout(InstrumentError):
    """No complete reply came before the deadline."""


class LinkError(InstrumentError):
    """The connection could not be opened, or was lost."""


class FatalError(InstrumentError):
    """A person must look at the rig: a retry cannot cure the fault, or would move something blindly."""

    retryable = False


class SettingRefused(InstrumentError):
    """The instrument cannot do what was asked; asking again will not help."""

    retryable = False


class LimitTripped(InstrumentError):
    """A limit switch stopped a move."""


class LimitTrips:
    """Electrical noise often trips a switch, and homing cures that. Twice on the way to one target, it is real."""

    def __init__(self) -> None:
        self._tripped_towards: set[str] = set()

    @contextmanager
    def moving_to(self, target: str) -> Iterator[None]:
        try:
            yield
        except LimitTripped as error:
            if target in self._tripped_towards:
                raise FatalError(f"{error}, for the second time on the way to {target}; check its travel") from error
            self._tripped_towards.add(target)
            raise
        self._tripped_towards.discard(target)
