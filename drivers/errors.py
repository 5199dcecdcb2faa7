"""What can go wrong with an instrument, and whether trying again can help."""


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
