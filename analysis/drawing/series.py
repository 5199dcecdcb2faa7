"""Figures of a channel that changes: a series of sweeps in time, and a moving antenna."""

import math

import numpy as np
from matplotlib.axes import Axes

from analysis.core.errors import AnalysisError
from analysis.core.rows import Real
from analysis.drawing.axes import BLUE, GREEN, ORANGE, RED, decibels, label_axes, strong_delays, thickened
from analysis.models.room.motion import Scattering
from analysis.series.metrics import Series

MARGIN_NS = 2.0  # keeps the first path off the frame
MAP_RANGE_DB = 50.0  # holds a deep blockage of the first path, and an echo from a person
MOST_POINTS = 600  # of a curve: about the pixels across a figure
MOST_LINKS = 4  # as many as there are colours
MOST_SHADED = 200  # more blockages would cover the whole figure


def plot_delay_and_time(ax: Axes, series: Series) -> None:
    """The power of the first link of `Metrics.time` over delay and time. A pause stays blank."""
    level_db = decibels(series.power.astype(float))
    top_db, shown = float(np.nanmax(level_db)), strong_delays(np.nanmax(level_db, axis=0))
    unit, size_s = _time_unit(series)
    picture = series.shown_s / size_s, series.delay_s[shown] * 1e9, thickened(level_db[:, shown]).T
    mesh = ax.pcolormesh(*picture, vmin=top_db - MAP_RANGE_DB, vmax=top_db, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Power (dB)")
    ax.set(xlabel=f"Time ({unit})", ylabel="Delay (ns)")


def plot_first_path_gain(ax: Axes, series: Series) -> None:
    """The first path's gain over time in `Metrics.time`, for up to four links, with each of their blockages shaded."""
    (unit, size_s), links = _time_unit(series), series.links[:MOST_LINKS]
    for number, (rows, colour) in enumerate(zip(links, (BLUE, GREEN, RED, "black"), strict=False), 1):
        time_s, gain_db = _extremes(series.time_s[rows], series.first_path_gain_db[rows])
        for pause_s in series.shown_s[np.isnan(series.power[:, 0])][::2] if number == 1 else ():
            at = np.searchsorted(time_s, pause_s)
            time_s, gain_db = np.insert(time_s, at, pause_s), np.insert(gain_db, at, np.nan)
        ax.plot(time_s / size_s, gain_db, color=colour, linewidth=0.8, label=f"Link {number}" * (len(links) > 1))
    drawn = set(np.concatenate(links).tolist())
    deepest = sorted((b for b in series.blockages if b.rows[0] in drawn), key=lambda b: -b.depth_db)[:MOST_SHADED]
    if spans := [(each.start_s / size_s, each.duration_s / size_s) for each in deepest]:
        shade = {"color": ORANGE, "alpha": 0.3, "linewidth": 0, "label": "Blockage"}
        ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), **shade)  # type: ignore[arg-type]
    ax.margins(x=0)
    low_db, high_db = ax.get_ylim()
    ax.set_ylim(min(low_db, high_db - 6), high_db)  # or a steady path's noise would look like fading
    label_axes(ax, f"Time ({unit})", "Gain of the first path (dB)", legend_columns=5)


def plot_doppler_spectrum(ax: Axes, series: Series) -> None:
    """The Doppler spectrum of `Metrics.time`, in dB of the whole power. What stands still is a line at zero."""
    if (spectrum := series.spectrum) is None:
        raise AnalysisError("this series has no Doppler spectrum; its warnings say why")
    doppler_hz, level_db = _extremes(spectrum.doppler_hz, decibels(spectrum.moving / spectrum.total))
    still_db = float(decibels(spectrum.still / spectrum.total))
    bottom_db = (level_db.max() if spectrum.moving.any() else still_db) - 40
    ax.plot(doppler_hz, np.maximum(level_db, bottom_db - 1), color=BLUE, linewidth=0.8, label="Moving")
    if still_db > bottom_db:
        ax.plot([0, 0], [bottom_db - 1, still_db], "-o", color=RED, markersize=4, markevery=[1], label="Still")
    ax.set(xlim=(-0.5 / spectrum.interval_s, 0.5 / spectrum.interval_s), ylim=(bottom_db, None))
    label_axes(ax, "Doppler shift (Hz)", "Fraction of the power (dB)")


def _time_unit(series: Series) -> tuple[str, float]:
    span_s = np.ptp(series.time_s)
    return ("h", 3600.0) if span_s > 3 * 3600 else ("min", 60.0) if span_s > 1800 else ("s", 1.0)


def _extremes(x: Real, y: Real) -> tuple[Real, Real]:
    """A long curve as the least and the greatest value of each block, so that no dip is lost from the picture."""
    if len(x) <= 2 * MOST_POINTS:
        return x, y
    starts = np.arange(0, len(x), math.ceil(len(x) / MOST_POINTS))
    return np.repeat(x[starts], 2), np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)]).ravel()


def plot_scattering(ax: Axes, scattering: Scattering, range_db: float = 45.0) -> None:
    """Bello's scattering function: each path is a spot, and the diffuse tail a band that fades with delay.

    Parameters
    ----------
    ax : matplotlib axis
    scattering : Scattering
        From `analysis.moving_antenna(...).scattering_function()`.
    range_db : float
        How far under the peak the colours reach. Only delays with power in that range are shown.
    """
    level_db = decibels(scattering.power)
    top_db, delay_ns, doppler_hz = level_db.max(), scattering.delay_s * 1e9, scattering.doppler_hz
    strong_ns = delay_ns[level_db.max(axis=0) >= top_db - range_db]
    shown = (delay_ns >= strong_ns[0] - MARGIN_NS) & (delay_ns <= strong_ns[-1] + MARGIN_NS)
    mesh = ax.pcolormesh(
        delay_ns[shown], doppler_hz, level_db[:, shown], vmin=top_db - range_db, cmap="magma_r", rasterized=True
    )
    for sign in (-1, 1):
        ax.axhline(sign * scattering.greatest_doppler_hz, color="0.4", linestyle="--", linewidth=0.8)
    ax.set(xlabel="Delay (ns)", ylabel=f"Doppler shift at {scattering.carrier_hz / 1e9:.3g} GHz (Hz)")
    ax.figure.colorbar(mesh, ax=ax, label="Power (dB)")
