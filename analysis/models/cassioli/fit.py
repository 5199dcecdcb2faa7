"""Moved to `cassioli_tdl`."""

from analysis.models.cassioli_tdl import fit_cassioli

__all__ = ["fit_cassioli"]
