"""Metrics as people read them: the main ones first, each in a unit that suits its size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.core.rows import Real
from analysis.core.table import UNKNOWN, Cell, Table
from analysis.diagnostics import marks
from analysis.diagnostics.keys import K_FACTOR, LABELS
from analysis.statistics.intervals import Interval

MAIN_METRICS = (
    "path_gain_db",
    "first_arrival_ns",
    "mean_excess_delay_ns",
    "rms_delay_spread_ns",
    "coherence_bandwidth_hz",
    "decay_ns",
    "k_factor_db",
    "paths_85_percent",
    "rake_strongest_1",
    "rake_strongest_4",
    "rake_strongest_16",
    "ranging_error_m",
    "ranging_rms_m",
    "ranging_90_percent_m",
    "dynamic_range_db",
)


@dataclass(frozen=True)
class Column:
    """Metrics under a `heading`. The `warnings` mark those that they affect."""

    heading: str
    values: Mapping[str, float]
    warnings: Sequence[str] = ()


def metric_table(columns: Sequence[Column], intervals: Mapping[str, Interval], everything: bool = False) -> Table:
    """A row for each metric of the first column, with its interval there and its value in each column that has one."""
    first = columns[0].values
    names = [name for name in MAIN_METRICS if name in first]
    names += [name for name in first if everything and name not in MAIN_METRICS and name not in LABELS]
    cells = [[_cell(name, column.values, marks(column.warnings)) for name in names] for column in columns]
    headings = [column.heading for column in columns]
    if intervals:
        cells.insert(1, [_interval_cell(name, intervals.get(name)) for name in names])
        headings.insert(1, "95 % interval")
    return Table("", list(zip(names, *cells, strict=True)), ("metric", *headings), left=1)


def _cell(name: str, values: Mapping[str, float], marked: Mapping[str, str]) -> Cell:
    if name not in values:
        return Cell("")
    mark = f"{marked[name]} " if name in marked and math.isfinite(values[name]) else ""
    return Cell(mark + readable(name, values[name]), values[name])


def _interval_cell(name: str, ends: Interval | None) -> Cell:
    if not ends:
        return Cell("")
    low, high = (None if end is None else readable(name, end) for end in ends)
    return Cell(f"{low} to {high}" if low and high else f"over {low}" if low else f"under {high}" if high else UNKNOWN)


def label_text(label: Any) -> str:
    """A group's label as a JSON key or a heading. Several coordinates are joined by commas."""
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    return "unknown" if label == "" or label != label else f"{label:z.12g}" if isinstance(label, float) else str(label)


def extremes(positions: Mapping[str, Real]) -> list[dict[str, float]]:
    """The least, the median and the most of each metric, over the positions that have a path."""
    least, median, most = {}, {}, {}
    for name, values in positions.items():
        values = values[np.isfinite(positions["first_arrival_ns"])]
        # A missing K is lower than any other, and leaving it out would lift the median.
        known = np.where(np.isnan(values), -np.inf, values) if name in K_FACTOR else values[~np.isnan(values)]
        found = (known.min(), np.median(known), known.max()) if len(known) else (math.nan,) * 3
        least[name], median[name], most[name] = map(float, found)
    return [least, median, most]


def readable(name: str, value: float) -> str:
    """With its unit, which the metric's name gives."""
    if not math.isfinite(value):
        return UNKNOWN
    if name.endswith("_db"):
        return f"{value:z.1f} dB"
    if name.endswith("_ns"):
        return f"{value:z.2f} ns"
    if name.endswith("_hz"):
        return _scaled(value, {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3})
    if name.endswith("_m"):
        return _scaled(round(value, 4), {"m": 1.0, "cm": 1e-2, "mm": 1e-3})
    if name.startswith("rake_"):
        return f"{value * 100:.1f} %"
    return f"{value:z.3g}" if abs(value) < 100 else f"{value:.0f}"


def _scaled(value: float, units: Mapping[str, float]) -> str:
    """To three digits, in the largest of the falling units that it reaches."""
    value = float(f"{value:.3g}")
    unit = next((unit for unit, size in units.items() if abs(value) >= size), list(units)[-1])
    return f"{value / units[unit]:zg} {unit}"
