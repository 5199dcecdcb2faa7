"""Path loss against distance."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from analysis.drawing.axes import BLUE, RED, label_axes
from analysis.sites.path_loss import PathLoss


def plot_path_loss(ax: Axes, distance_m: ArrayLike, path_gain_db: ArrayLike, law: PathLoss) -> None:
    """The sites (S,) that `analysis.fit_path_loss` was given, its line with the shadowing, and any close-in fit."""
    ends_m = np.array([min(np.min(distance_m), 1.0), np.max(distance_m)]) * [0.9, 1.1]
    line_db, shadowing_db = law.loss_db(ends_m), law.parameters["shadowing_db"]
    ax.plot(distance_m, -np.asarray(path_gain_db), "o", color="black", markersize=4, label="Sites", zorder=3)
    label = f"n = {law.parameters['exponent']:.2f}, $\\sigma$ = {shadowing_db:.1f} dB"
    ax.plot(ends_m, line_db, color=BLUE, label=label)
    ax.fill_between(ends_m, line_db - shadowing_db, line_db + shadowing_db, color=BLUE, alpha=0.15, linewidth=0)
    if close_in := law.close_in:
        label = f"Close-in, n = {close_in.parameters['exponent']:.2f}"
        ax.plot(ends_m, close_in.loss_db(ends_m), color=RED, linestyle="--", label=label)
    ax.set(xscale="log", xlim=ends_m)
    ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter())
    label_axes(ax, "Distance (m)", "Path loss (dB)")
