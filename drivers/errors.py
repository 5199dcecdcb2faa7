"""What can go wrong with an instrument. All but `SettingRefused` are worth a retry."""


class InstrumentError(Exception):
    """An instrument or its link misbehaved. The runner connects again and retries.

    Examples
    --------
    >>> [issubclass(error, InstrumentError) for error in (InstrumentTimeout, LinkError, SettingRefused)]
    [True, True, True]
    """


class InstrumentTimeout(InstrumentError):
    """No complete reply came before the deadline."""


class LinkError(InstrumentError):
    """The connection could not be opened, or was lost."""


class SettingRefused(InstrumentError):
    """The instrument cannot do what was asked; asking again will not help."""
