"""Moved to `series`."""

from analysis.drawing.series import plot_scattering as plot_scattering
