"""Moved to `model_file`."""

from analysis.models.model_file import Family, Parameter, family

__all__ = ["Family", "Parameter", "family"]
