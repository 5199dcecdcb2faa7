"""When a tripped limit switch is worth a retry.

Electrical noise often trips a switch, and homing cures that. If it trips again on the way to the same target,
something is really in the way.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from drivers.errors import FatalError, InstrumentError


class LimitTripped(InstrumentError):
    """A limit switch stopped a move."""


class LimitTrips:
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
