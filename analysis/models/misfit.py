"""Moved to `comparison.distances`."""

from analysis.models.comparison.distances import channel_count, misfit_text

__all__ = ["channel_count", "misfit_text"]
