class AnalysisError(ValueError):
    """The data or the settings do not allow the result that was asked for."""
