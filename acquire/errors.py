class SounderError(Exception):
    """A mistake or a mishap that the user can mend. The message names the cause and the remedy.

    It is the base of this package's other errors. The analysis raises `analysis.AnalysisError`, an instrument
    `drivers.InstrumentError`, and a failed write `OSError`.

    Examples
    --------
    >>> import acquire
    >>> try:
    ...     acquire.load_sweeps("absent.db")
    ... except SounderError as error:
    ...     print(error)
    absent.db is not a recording: no such file
    """


class CampaignError(SounderError):
    """The campaign is invalid, or does not suit the instruments, the reference or the recording.

    Nothing has moved, and RF has not been on.

    Examples
    --------
    >>> import acquire
    >>> try:
    ...     acquire.plan("anechoic", until_precise=3)
    ... except CampaignError as error:
    ...     print(error)
    --until-precise takes a share between 0 and 100 %
    """


class RecordingError(SounderError):
    """A recording cannot be read or written: it is absent, damaged, too new, in use, or would be overwritten.

    `recover` saves what is whole in a damaged one.

    Examples
    --------
    >>> import acquire
    >>> try:
    ...     acquire.Recording("absent.db")
    ... except RecordingError as error:
    ...     print(error)
    absent.db is not a recording: no such file
    """


class ImportProblem(SounderError):
    """A file cannot be read without guessing. The message names the option that settles it.

    No recording has been written.

    Examples
    --------
    >>> import acquire
    >>> try:
    ...     acquire.import_sweeps([], "room.db")
    ... except ImportProblem as error:
    ...     print(error)
    there is no sweep file to import.
    """


class RunStopped(SounderError):
    """A run ended early. Every committed position is in the recording, and ``resume=True`` goes on from there.

    RF is off and the table stopped, unless the message or its notes say otherwise.

    Examples
    --------
    >>> import acquire, campaigns
    >>> text = campaigns.text("anechoic").replace("simulation:", "simulation:\\n  attenuation: 200 dB")
    >>> try:
    ...     acquire.run(acquire.parse_campaign(text), "open.db", simulate=True)
    ... except RunStopped as error:
    ...     print(str(error).split(";")[0])
    the reference sweep shows only noise
    """
