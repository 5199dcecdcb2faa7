"""What was measured: one position, all of them, and the rig."""

import base64
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from analysis import plots
from analysis.core.coordinates import grouped_rows
from analysis.core.rows import Index, Real, rows_at
from analysis.core.sweeps import Sweeps
from analysis.report.findings import Background, Findings
from analysis.report.html import Explorer, Item
from analysis.report.panel import Panel
from analysis.report.words import capitalised, heading, stated, words

MOST_COLUMNS = 300  # about the pixels across a figure
EXPLORER_BYTES = 1_500_000  # keeps the page small enough for an e-mail
EXPLORER_RANGE_DB = 85.0  # a third of a decibel for each step of a byte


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
    place = f"x = {x_cm:zg} cm, y = {y_cm:zg} cm" if np.isfinite(x_cm) else ""
    return ", ".join(filter(None, (place, _labels(sweeps, row)))) or f"sweep {row}"


def _labels(sweeps: Sweeps, row: int, but: tuple[str, ...] = ()) -> str:
    values = {name: sweeps.coords[name].item(row) for name in sweeps.varying if name not in but}
    return ", ".join(stated(name, value) for name, value in values.items() if value == value and value != "")


def explorer(found: Findings) -> Iterator[Item]:
    """Every position's envelope, a byte a sample, keeping the highest of each few samples."""
    if len(rows := found.rows) == 1 or found.figures.scan:
        return
    sweeps, positions = found.sweeps[rows] if found.figures.time else found.sweeps, found.figures.positions
    top_db = float(np.nanmax(positions["noise_floor_db"] + positions["dynamic_range_db"]))
    columns, parts = int(np.clip(EXPLORER_BYTES // len(rows), 16, 700)), []
    for _, s21 in sweeps.chunks():
        delay_ns, level_db = plots.responses_db(sweeps.frequency_hz, s21, found.span_s, found.window)
        stride = math.ceil(len(delay_ns) / columns)
        peaks_db = np.maximum.reduceat(level_db, np.arange(0, len(delay_ns), stride), axis=1)
        parts.append(np.rint(255 * (1 + (peaks_db - top_db) / EXPLORER_RANGE_DB)).clip(0, 255).astype(np.uint8))
    step_ns, (axes, place_m) = float(delay_ns[1] - delay_ns[0]), found.plane
    each = {key: positions[key][rows] for key in ("path_gain_db", "first_arrival_ns", "rms_delay_spread_ns")}
    each |= {"x_m": place_m[:, 0], "y_m": place_m[:, 1]}
    on_map = tuple(f"{axis}_m" for axis in axes)
    labels, label_of = np.unique([_labels(sweeps, row, on_map) for row in range(len(rows))], return_inverse=True)
    data = {
        "start": float(delay_ns[0]) + step_ns * (stride - 1) / 2,
        "step": step_ns * stride,
        "top": top_db,
        "range": EXPLORER_RANGE_DB,
        "levels": base64.b64encode(np.concatenate(parts).tobytes()).decode(),
        "axes": axes,
        "labels": labels.tolist(),
        "label_of": label_of.tolist(),
        **{key: [round(v, 4) if math.isfinite(v) else None for v in values.tolist()] for key, values in each.items()},
    }
    yield Explorer("Pick a position", data)


def mean_profile(found: Findings) -> Panel:
    caption = "Mean power delay profile, with the responses aligned on their first arrivals."
    if found.figures.scan or len(found.sweeps) == 1:
        caption = "Omnidirectional power delay profile." if found.figures.scan else "Power delay profile."
    fit = found.fit if found.has_one_profile else None
    return Panel("Metrics", "mean-profile", caption, partial(plots.plot_mean_profile, figures=found.figures, fit=fit))


def all_positions(found: Findings) -> Iterator[Panel]:
    if len(found.rows) == 1 or found.figures.scan:
        return
    panel, (axes, place_m) = partial(Panel, "All positions"), found.plane
    yield _delay_against_position(found)
    for name, key in (("path-gain", "path_gain_db"), ("delay-spread", "rms_delay_spread_ns")):
        places_m, values = _one_for_each_place(place_m, found.figures.positions[key][found.rows])
        caption = f"{capitalised(words(key))} at each position"
        caption += ", as the median of its sweeps." if len(values) < len(place_m) else "."
        yield panel(
            name, caption, partial(plots.plot_map, position_m=places_m, values=values, label=heading(key), axes=axes)
        )
    correlation = found.figures.correlation
    if correlation.has_coordinates and np.any(correlation.distance_m):
        caption = "Spatial correlation of the power at one delay, averaged over the delays."
        yield panel("correlation", caption, partial(plots.plot_correlation, correlation=correlation))


def _one_for_each_place(place_m: Real, values: Real) -> tuple[Real, Real]:
    """A map has one cell for a place, which sweeps of several ports, heights or sites may share."""
    groups = grouped_rows(list(place_m.T))
    if len(groups) in (1, len(values)) or not np.isfinite(place_m).all():
        return place_m, values
    known = [values[rows][np.isfinite(values[rows])] for rows in groups]
    return place_m[[rows[0] for rows in groups]], np.array([np.median(v) if len(v) else np.nan for v in known])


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
    s21 = rows_at(found.sweeps.s21, found.rows[walk.rows[shown]])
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
