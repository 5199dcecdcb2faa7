"""Moved; this goes when its last users have followed."""

from analysis.statistics.jackknife import FEWEST_SWEEPS as FEWEST_SWEEPS

FEW_SWEEPS = 48
