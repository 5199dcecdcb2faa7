"""Plots of a scan with a turned antenna."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator

from analysis.array.results import Paths
from analysis.core.beam import half_power_points_deg, wrapped_deg
from analysis.core.errors import AnalysisError
from analysis.core.rows import Real
from analysis.drawing.axes import BLUE, RED, decibels, strong_delays, thickened
from analysis.scan.omni import Scan
from analysis.scan.pointings import cells_deg

MAP_RANGE_DB = 50.0  # enough to show the sidelobes of the strongest path
POLAR_RANGE_DB = 40.0


def angle_label(scan: Scan) -> str:
    """For example "azimuth", or "second antenna's elevation"."""
    return scan.angle.removesuffix("_deg").replace("other_", "second antenna's ")


def plot_angle_and_delay(ax: Axes, scan: Scan, found: Paths | None = None) -> Real:
    """The power angular delay profile of a scan, with a ring round each path.

    Parameters
    ----------
    ax : matplotlib Axes
    scan : Scan
        `Metrics.scan`.
    found : Paths, optional
        What `find_paths` gives for the same sweeps.

    Returns
    -------
    (K, 2) array
        The angle and the delay at which each path is marked.
    """
    level_db = decibels(scan.padp)
    top_db, shown = level_db.max(), strong_delays(level_db.max(axis=0))
    level_db = thickened(level_db[:, shown])

    # Each pointing fills its own cell, and what was not scanned stays blank.
    before_deg, after_deg = _cells_deg(scan)
    edges_deg = np.column_stack([scan.angle_deg - before_deg, scan.angle_deg + after_deg]).ravel()
    columns = np.full((len(edges_deg) - 1, level_db.shape[1]), np.nan)
    columns[::2] = level_db
    step_ns = (scan.delay_s[1] - scan.delay_s[0]) * 1e9
    edges_ns = scan.delay_s[shown][0] * 1e9 + (np.arange(level_db.shape[1] + 1) - 0.5) * step_ns
    for turn_deg in (-360, 0, 360):
        limits = {"vmin": top_db - MAP_RANGE_DB, "vmax": top_db}
        mesh = ax.pcolormesh(
            np.maximum.accumulate(edges_deg) + turn_deg, edges_ns, columns.T, rasterized=True, **limits
        )
    ax.figure.colorbar(mesh, ax=ax, label="Power (dB)")

    paths = found.paths if found else ()
    marks = np.array([(getattr(path, scan.angle), path.delay_ns) for path in paths], float).reshape(-1, 2)
    ax.scatter(marks[:, 0], marks[:, 1], s=45, facecolors="none", edgecolors="white", linewidths=0.7)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 3, 4.5, 9, 10]))
    ax.set(xlabel=f"{angle_label(scan).capitalize()} (degrees)", ylabel="Delay (ns)", ylim=edges_ns[[0, -1]])
    goes_round = edges_deg[0] < -180 or edges_deg[-1] > 180
    ax.set_xlim((-180, 180) if goes_round else (edges_deg[0], edges_deg[-1]))
    return marks


def plot_angular_spectrum(ax: Axes, scan: Scan) -> None:
    """The path gain of each pointing of a scan. If one path dominates, its half-power width is marked.

    Parameters
    ----------
    ax : matplotlib Axes
        Made with ``projection="polar"``.
    scan : Scan
        `Metrics.scan`.
    """
    if not isinstance(ax, PolarAxes):
        raise AnalysisError('the angular spectrum needs an axis that was made with projection="polar"')
    level_db = decibels(scan.spectrum)
    top_db = float(level_db.max())
    bottom_db = max(top_db - POLAR_RANGE_DB, min(level_db.min() - 5, top_db - 20))
    # A gap that was not scanned breaks the line, and a full circle closes it.
    before_deg, after_deg = _cells_deg(scan)
    angle_deg, level_db = np.r_[scan.angle_deg, scan.angle_deg[0] + 360], np.r_[level_db, level_db[0]]
    gaps = np.flatnonzero(np.diff(angle_deg) > after_deg + np.roll(before_deg, -1) + 1e-6) + 1
    angle_deg, level_db = np.insert(angle_deg, gaps, np.nan), np.insert(level_db, gaps, np.nan)
    ax.plot(np.radians(angle_deg), np.maximum(level_db, bottom_db), ".-", color=BLUE, linewidth=1, markersize=3)

    if math.isfinite(scan.half_power_width_deg):
        for edge_deg in half_power_points_deg(scan.angle_deg, scan.spectrum):
            ax.plot(np.radians([edge_deg, edge_deg]), [bottom_db, top_db + 2], "--", color=RED, linewidth=0.8)
        ax.set_xlabel(f"Half-power width {scan.half_power_width_deg:.0f}°", color=RED)
    ax.set_ylim(bottom_db, top_db + 2)
    rings_db = np.arange(10 * math.floor(top_db / 10), bottom_db + 3, -10)
    ax.set_rgrids(rings_db, [f"{ring:g} dB".replace("-", "\N{MINUS SIGN}") for ring in rings_db], fontsize="small")
    ax.set_rlabel_position(_emptiest_deg(scan))
    spokes_deg = np.arange(0, 360, 45)
    ax.set_thetagrids(spokes_deg, [f"{spoke:g}°".replace("-", "\N{MINUS SIGN}") for spoke in wrapped_deg(spokes_deg)])
    ax.grid(alpha=0.4, linewidth=0.5)


def _cells_deg(scan: Scan) -> tuple[Real, Real]:
    beam = scan.beam and ((scan.beam.other or scan.beam) if scan.angle.startswith("other_") else scan.beam)
    return cells_deg(scan.angle_deg, beam.widths_deg["elevation" in scan.angle] if beam else None)


def _emptiest_deg(scan: Scan) -> float:
    """Between two spokes and near the vertical, where the rings' labels hide least and do not run into each other."""
    choices_deg = np.array([67.5, 112.5, -67.5, -112.5])
    near = np.abs(wrapped_deg(scan.angle_deg - choices_deg[:, None])) < 25
    return float(choices_deg[np.where(near, scan.spectrum, 0).max(axis=1).argmin()])
