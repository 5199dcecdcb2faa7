"""Figures of channel matrices."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from analysis.core.errors import AnalysisError
from analysis.drawing.axes import BLUE, GREEN, ORANGE, RED, decibels, label_axes
from analysis.mimo import capacity
from analysis.mimo.metrics import Mimo

PROBABILITIES = np.linspace(0, 1, 201)
MOST_MODES = 8  # of a large matrix; more curves could not be told apart
MODE_RANGE_DB = 60.0  # the weakest eigenvalues of a matrix of low rank are rounding errors


def plot_capacity(ax: Axes, mimo: Mimo) -> None:
    """The distribution of the capacity of `Metrics.mimo` over frequencies and matrices, beside that of rank one."""
    first, second = _shape(mimo)
    snr = 10 ** (mimo.snr_db / 10)
    curves = (
        (mimo.capacities, BLUE, "-", "Equal power"),
        (capacity.water_filling(mimo.eigenvalues, snr), ORANGE, "--", "Water-filling"),
    )
    for values, colour, style, label in curves:
        ax.plot(np.quantile(values, PROBABILITIES), PROBABILITIES, style, color=colour, label=label)
    of_one_path = capacity.equal_power(np.array([[float(first * second)]]), snr, second).item()
    ax.axvline(of_one_path, color="black", linestyle=":", linewidth=1, label="One path")
    ax.set_ylim(0, 1)
    label_axes(ax, f"Capacity at {mimo.snr_db:g} dB SNR (bit/s/Hz)", "Cumulative probability")


def plot_eigenvalues(ax: Axes, mimo: Mimo) -> None:
    """The distribution of each of the largest eigenvalues of H H^H in `Metrics.mimo`, over frequencies and matrices."""
    _shape(mimo)
    level_db = decibels(np.quantile(mimo.eigenvalues[..., :MOST_MODES], PROBABILITIES, axis=(0, 1)))
    for mode, colour in zip(range(level_db.shape[1]), cycle((BLUE, ORANGE, GREEN, RED))):
        style, label = "-" if mode < 4 else "--", f"λ{'₁₂₃₄₅₆₇₈'[mode]}"
        ax.plot(level_db[:, mode], PROBABILITIES, style, color=colour, label=label)
    ax.set(xlim=(max(level_db[1].min() - 3, level_db.max() - MODE_RANGE_DB), level_db.max() + 3), ylim=(0, 1))
    label_axes(ax, "Eigenvalue (dB)", "Cumulative probability", legend_columns=4)


def plot_cross_polar_ratio(ax: Axes, mimo: Mimo) -> None:
    """All that there is to draw of two polarisations without a whole matrix."""
    if np.isnan(mimo.cross_polar_ratio_db):
        raise AnalysisError("there is neither a whole matrix nor a cross-polar ratio to draw; the warnings say why")
    level_db = np.array([0, -mimo.cross_polar_ratio_db])
    bottom_db = level_db.min() - 10
    bars = ax.bar(["Co-polar", "Cross-polar"], level_db - bottom_db, bottom=bottom_db, color=(BLUE, ORANGE), width=0.5)
    ax.bar_label(bars, [f"{level:z.1f} dB" for level in level_db])
    ax.set_ylim(bottom_db, level_db.max() + 3)
    label_axes(ax, "Polarisation", "Relative power (dB)")


def _shape(mimo: Mimo) -> tuple[int, int]:
    if not (mimo.shape and len(mimo.eigenvalues)):
        raise AnalysisError("these sweeps hold no whole matrix")
    return mimo.shape
