"""The colours and the labels that all figures share."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import ndimage

from analysis.core.rows import Real

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
GREY = "#666666"
EXCESS_DELAY = "Delay after first arrival (ns)"
SHOWN_RANGE_DB = 70.0  # more would show only noise
STRONG_DB = 35.0  # a map shows the delays that hold power within this of the peak
FEWEST_SHOWN_SAMPLES = 90  # so that a lone path has surroundings
MAP_ROWS = 140  # a path thinner than a map's height over this could not be seen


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


def plain(name: str) -> str:
    """A user's label must not be read as mathematics, nor be hidden for a leading underscore."""
    return name.replace("$", r"\$").lstrip("_")


def strong_delays(level_db: Real) -> slice:
    """The part of a profile (M,) that a map shows: what is near its peak and over its noise, with a margin."""
    top_db = level_db.max()
    strong = np.flatnonzero(level_db > min(max(top_db - STRONG_DB, np.median(level_db) + 6), top_db - 1))
    length = max(int(np.ptp(strong)), FEWEST_SHOWN_SAMPLES)
    return slice(max(strong[0] - length // 15, 0), strong[0] + length + length // 10)


def thickened(level_db: Real) -> Real:
    """A map (A, M) in which each delay takes the highest level nearby, so that no path falls between two pixels."""
    return np.asarray(ndimage.maximum_filter1d(level_db, level_db.shape[1] // MAP_ROWS | 1, axis=1))
