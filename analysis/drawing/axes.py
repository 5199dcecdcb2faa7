"""The colours and the labels that all figures share."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from analysis.core.sweeps import Real

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
EXCESS_DELAY = "Delay after first arrival (ns)"
SHOWN_RANGE_DB = 70.0  # more would show only noise


def decibels(power: ArrayLike) -> Real:
    """10 log10 of powers. Zero gives -3000 dB, which can be drawn."""
    return np.asarray(10 * np.log10(np.maximum(power, 1e-300)))


def label_axes(ax: Axes, x: str, y: str, legend_columns: int = 4) -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.25, linewidth=0.5)
    if ax.get_legend_handles_labels()[0]:  # above the plot, where it hides no data
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=legend_columns,
            frameon=False,
            borderpad=0,
            handlelength=1.3,
            fontsize="small",
            handletextpad=0.4,
            columnspacing=1,
        )
