"""Time, passed in so that a simulated day takes seconds."""

import time
from typing import Protocol


class Clock(Protocol):
    """What drivers wait with. `SystemClock` and `VirtualClock` are the two kinds, and have examples."""

    def now(self) -> float:
        """Seconds since the Unix epoch; never runs backwards."""

    def sleep(self, seconds: float) -> None:
        """Return once this much of the clock's time has passed; at once for a negative time."""


class SystemClock:
    """Wall time, optionally sped up. Setting the PC's clock does not move a deadline.

    Parameters
    ----------
    speed : float
        Seconds of this clock in one real second.

    Examples
    --------
    >>> clock = SystemClock(speed=1e6)
    >>> started = clock.now()
    >>> clock.sleep(3600)
    >>> clock.now() - started >= 3600
    True
    """

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._epoch = time.time()
        self._started = time.monotonic()

    def now(self) -> float:
        return self._epoch + (time.monotonic() - self._started) * self.speed

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0) / self.speed)


class VirtualClock:
    """Time that passes only when somebody sleeps.

    Parameters
    ----------
    start : float
        The time at first, in seconds since the Unix epoch.

    Examples
    --------
    >>> clock = VirtualClock()
    >>> clock.sleep(86400)
    >>> clock.now()
    86400.0
    """

    def __init__(self, start: float = 0.0) -> None:
        self._now = start

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._now += max(seconds, 0.0)
