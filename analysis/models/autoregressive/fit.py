"""Moved to `ar`."""

from analysis.models.ar import fit_autoregressive

__all__ = ["fit_autoregressive"]
