"""Figures of all positions together."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from analysis.channel.metrics import Metrics
from analysis.core.rows import Real
from analysis.drawing.axes import BLUE, EXCESS_DELAY, GREEN, ORANGE, RED, decibels, label_axes
from analysis.drawing.gamma import plot_decay_line
from analysis.models.gamma.fit import GammaFit
from analysis.statistics.spatial import Correlation

COMPARED_RANGE_DB = 35.0  # somewhat beyond the usual threshold


def plot_mean_profile(ax: Axes, figures: Metrics, fit: GammaFit | None = None) -> None:
    """The aligned mean profile of `analysis.metrics`, with its noise floor and the decay of a Gamma `fit`."""
    excess_ns = figures.delay_s * 1e9 - figures.mean_profile["first_arrival_ns"]
    level_db, floor_db = decibels(figures.profile), figures.mean_profile["noise_floor_db"]
    ax.plot(excess_ns, level_db, color=BLUE, linewidth=0.8, label="Mean")
    if fit:
        plot_decay_line(ax, fit, factor=2.0)  # the fit is to h(t)^2, whose mean is half the squared envelope's
    ax.axhline(floor_db, color="black", linestyle=":", label="Noise floor")
    bottom_db = max(floor_db, level_db.max() - 100) if np.isfinite(floor_db) else level_db.max() - 100
    last_ns = excess_ns[np.flatnonzero(level_db > max(bottom_db, figures.noise_limit_db)).max(initial=0)]
    stop_ns = min(max(1.25 * last_ns, 10.0), excess_ns[-1])
    ax.set(xlim=(max(-stop_ns / 20, excess_ns[0]), stop_ns), ylim=(bottom_db - 6, level_db.max() + 4))
    label_axes(ax, EXCESS_DELAY, "Power (dB)")


def plot_mean_profiles(ax: Axes, measured: Metrics, generated: Mapping[str, Metrics]) -> None:
    """The measured mean profile under those of named models, each from its first arrival and smoothed over 1 ns."""
    excess_ns, measured_db = _smoothed_profile(measured)
    ax.plot(excess_ns, measured_db, color="#BBBBBB", linewidth=2.5, label="Measured")
    for (name, figures), colour in zip(generated.items(), cycle((ORANGE, BLUE, GREEN, RED))):
        ax.plot(*_smoothed_profile(figures), color=colour, linewidth=0.9, label=name)
    bottom_db = max(measured_db.max() - COMPARED_RANGE_DB, min(measured.noise_limit_db, measured_db.max() - 10))
    last_ns = max(excess_ns[np.flatnonzero(measured_db > bottom_db).max(initial=0)], 5.0)
    ax.set(xlim=(-last_ns / 20, min(1.1 * last_ns, excess_ns[-1])), ylim=(bottom_db - 3, measured_db.max() + 4))
    label_axes(ax, EXCESS_DELAY, "Power (dB)")


def _smoothed_profile(figures: Metrics) -> tuple[Real, Real]:
    excess_ns = figures.delay_s * 1e9 - figures.mean_profile["first_arrival_ns"]
    width = max(round(1 / (excess_ns[1] - excess_ns[0])), 1)
    return excess_ns, decibels(ndimage.correlate1d(figures.profile, np.full(width, 1 / width)))


def plot_delay_against_position(ax: Axes, along: Real, delay_ns: Real, level_db: Real, label: str) -> None:
    """`level_db` is (N, T), for positions at the rising values `along`."""
    top_db = level_db.max()
    mesh = ax.pcolormesh(along, delay_ns, level_db.T, vmin=top_db - 40, vmax=top_db, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Envelope (dB)")
    ax.set(xlabel=label, ylabel="Delay (ns)")
    ax.locator_params(axis="x", integer=True)


def plot_map(ax: Axes, position_m: Real, values: Real, label: str, axes: str = "xy") -> None:
    """`values` (N,) at `position_m` (N, 2): a map of a grid, a curve along a line, or in order if unknown.

    `axes` names the two columns of `position_m`.
    """
    xs, ys = (np.unique(axis) * 100 for axis in position_m.T)
    if not np.isfinite(position_m).all() or len(xs) == len(ys) == 1:
        ax.plot(values, "o", color=BLUE, markersize=3)
        ax.locator_params(axis="x", integer=True)
        label_axes(ax, "Sweep", label)
    elif 1 in (len(xs), len(ys)):
        axis = int(len(xs) == 1)
        order = np.argsort(position_m[:, axis])
        ax.plot(position_m[order, axis] * 100, values[order], ".-", color=BLUE, linewidth=0.7)
        label_axes(ax, f"{axes[axis]} (cm)", label)
    else:
        x_cm, y_cm = position_m.T * 100
        if len(xs) * len(ys) <= 4 * len(values):
            cells = np.full((len(ys), len(xs)), np.nan)
            cells[np.searchsorted(ys, y_cm), np.searchsorted(xs, x_cm)] = values
            drawn = ax.pcolormesh(xs, ys, cells, shading="nearest", rasterized=True)
        else:
            drawn = ax.scatter(x_cm, y_cm, c=values, s=24, marker="s")  # type: ignore[assignment]
        wide = np.ptp(xs) > 1.5 * np.ptp(ys)
        below: dict[str, Any] = {"location": "bottom", "aspect": 30}
        if not ax.figure.get_layout_engine():
            below["pad"] = 0.24  # nothing else leaves room for the x axis' label
        ax.figure.colorbar(drawn, ax=ax, label=label, **(below if wide else {}))
        aspect = "equal" if 1 / 8 < np.ptp(xs) / np.ptp(ys) < 8 else "auto"
        ax.set(xlabel=f"{axes[0]} (cm)", ylabel=f"{axes[1]} (cm)", aspect=aspect)


def plot_correlation(ax: Axes, correlation: Correlation) -> None:
    """The correlation of power against distance, from `Metrics.correlation`."""
    ax.plot(np.append(0, correlation.distance_m * 100), np.append(1, correlation.power), ".-", color=BLUE)
    ax.set_xlim(left=0)
    label_axes(ax, "Distance (cm)", "Correlation of power")
