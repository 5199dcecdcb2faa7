"""Moved to `gamma.generator`."""

from analysis.models.gamma.generator import thesis_model

__all__ = ["thesis_model"]
