class SounderError(Exception):
    """A mistake or a mishap that the user can mend. The message names the cause and the remedy."""


class CampaignError(SounderError):
    """The campaign is invalid, or does not suit the instruments."""


class RecordingError(SounderError):
    """A recording cannot be read or written."""


class ImportProblem(SounderError):
    """A file cannot be read without guessing."""


class RunStopped(SounderError):
    """A run ended early. Every committed position is in the recording."""
