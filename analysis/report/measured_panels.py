"""The report's figures of what was measured: one position, all of them, and the rig."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from analysis import plots
from analysis.core.sweeps import Index, Real, Sweeps, rows_at
from analysis.report import scan_panels
from analysis.report.findings import Background, Findings
from analysis.report.panel import Panel

MOST_COLUMNS = 300  # about the pixels across a figure


def one_position(found: Findings) -> Iterator[Panel]:
    panel, seams_hz = partial(Panel, found.one_sweep), found.background.seams_hz
    sweep: dict[str, Any] = {"frequency_hz": found.sweeps.frequency_hz, "s21": found.example_s21}
    first_s = found.example_first_s
    yield panel(
        "magnitude",
        f"Magnitude at {_where(found.sweeps, found.example)}.",
        partial(plots.plot_magnitude, **sweep, seams_hz=seams_hz),
    )
    yield panel(
        "phase",
        f"Unwrapped phase there, less the first arrival's delay of {first_s * 1e9:.2f} ns.",
        partial(plots.plot_phase, **sweep, seams_hz=seams_hz, delay_s=first_s),
    )
    length_s = found.span_s[1] - first_s
    early_s = (first_s - length_s / 12, first_s + length_s / 2)
    yield panel(
        "impulse-response",
        "The early part of its real impulse response.",
        partial(plots.plot_impulse_response, **sweep, span_s=early_s, window=found.window),
    )
    yield panel(
        "window",
        "Its envelope. The window widens each path and suppresses its sidelobes.",
        partial(plots.plot_windows, **sweep, span_s=found.span_s, window=found.window),
    )


def _where(sweeps: Sweeps, row: int) -> str:
    x_cm, y_cm = sweeps.coordinates_m[row] * 100
    place = [f"x = {x_cm:g} cm, y = {y_cm:g} cm"] if np.isfinite(x_cm) else []
    return ", ".join(place + [f"{name} = {sweeps.coords[name][row]}" for name in sweeps.varying]) or f"sweep {row}"


def all_positions(found: Findings) -> Iterator[Panel]:
    draw_profile = partial(plots.plot_mean_profile, figures=found.figures, fit=found.fit)
    if found.figures.scan:
        yield Panel(scan_panels.SECTION, "mean-profile", "Omnidirectional power delay profile.", draw_profile)
        return
    if len(found.sweeps) == 1:
        yield Panel("One position", "mean-profile", "Power delay profile.", draw_profile)
        return
    panel = partial(Panel, "All positions")
    caption = "Mean power delay profile, with the responses aligned on their first arrivals."
    yield panel("mean-profile", caption, draw_profile)
    yield _delay_against_position(found)
    axes, place_m = found.plane
    for name, key, label in (
        ("path-gain", "path_gain_db", "Path gain (dB)"),
        ("delay-spread", "rms_delay_spread_ns", "RMS delay spread (ns)"),
    ):
        values = found.figures.positions[key]
        draw = partial(plots.plot_map, position_m=place_m, values=values, label=label, axes=axes)
        yield panel(name, f"{label.partition(' (')[0]} at each position.", draw)
    correlation = found.figures.correlation
    if correlation.has_coordinates and np.any(correlation.distance_m):
        caption = "Spatial correlation of the power at one delay, averaged over the delays."
        yield panel("correlation", caption, partial(plots.plot_correlation, correlation=correlation))


@dataclass(frozen=True, eq=False)
class _Walk:
    """Some positions in a row, and how far `along` it each lies."""

    rows: Index
    along: Real
    label: str
    caption: str


def _walk(axes: str, position_m: Real) -> _Walk:
    """Along the fullest line of the grid, or else along the sweeps in their order."""
    if np.isfinite(position_m).all():
        axis = int(np.ptp(position_m[:, 1]) > np.ptp(position_m[:, 0]))
        across_m, counts = np.unique(position_m[:, 1 - axis], return_counts=True)
        fullest_m = across_m[counts.argmax()]
        line = np.flatnonzero(position_m[:, 1 - axis] == fullest_m)
        places_m, first = np.unique(position_m[line, axis], return_index=True)
        if len(first) > 1:
            caption = f"Envelopes along the line {axes[1 - axis]} = {fullest_m * 100:g} cm."
            return _Walk(line[first], places_m * 100, f"{axes[axis]} (cm)", caption)
    rows = np.arange(len(position_m))
    return _Walk(rows, rows.astype(float), "Sweep", "Each sweep's envelope.")


def _delay_against_position(found: Findings) -> Panel:
    walk = _walk(*found.plane)
    shown = slice(None, None, math.ceil(len(walk.rows) / MOST_COLUMNS))
    start_s, stop_s = found.span_s
    first_half_s = (start_s + (stop_s - start_s) / 12, (start_s + stop_s) / 2)
    s21 = rows_at(found.sweeps.s21, walk.rows[shown])
    delay_ns, level_db = plots.responses_db(found.sweeps.frequency_hz, s21, first_half_s, found.window)
    draw = partial(
        plots.plot_delay_against_position,
        along=walk.along[shown],
        delay_ns=delay_ns,
        level_db=level_db,
        label=walk.label,
    )
    return Panel("All positions", "delay-position", walk.caption, draw)


def rig(background: Background) -> Iterator[Panel]:
    panel = partial(Panel, "The rig")
    if background.reference:
        frequency_hz, s21 = background.reference
        draw = partial(plots.plot_magnitude, frequency_hz=frequency_hz, s21=s21, seams_hz=background.seams_hz)
        yield panel("reference", "The reference sweep: amplifiers, cable and attenuators.", draw)
    if len(background.drift) > 1:
        time_s, gain_db, phase_deg = background.drift.T
        # Each axis spans at least what a run warns of by default.
        for name, values, unit, at_least in (("gain", gain_db, "dB", 0.5), ("phase", phase_deg, "degrees", 10)):
            label = f"{name.capitalize()} drift ({unit})"
            draw = partial(plots.plot_drift, time_s=time_s, values=values, label=label, at_least=at_least)
            yield panel(f"drift-{name}", f"Change of {name} at the check position.", draw)
