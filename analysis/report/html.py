"""A report as one self-contained page."""

import base64
import math
from typing import Any

import numpy as np

from analysis import plots
from analysis.array.results import Paths
from analysis.models.comparison.distances import misfit_text
from analysis.models.model_file import Model
from analysis.models.parameter_tables import parameter_rows
from analysis.report.contents import MODEL_NAMES, Report
from analysis.report.panel import Mark, Panel
from analysis.report.templating import render

EXPLORER_BYTES = 1_500_000  # keeps the page small enough for an e-mail
EXPLORER_RANGE_DB = 85.0  # a third of a decibel for each step of a byte
SHOWN_EVENTS = 200  # `sounder info` lists them all
PATH_COLUMNS = {
    "delay_ns": ("Delay", "ns"),
    "azimuth_deg": ("Azimuth", "°"),
    "elevation_deg": ("Elevation", "°"),
    "range_m": ("Range", "m"),
    "power_db": ("Power", "dB"),
}


def _explorer(report: Report) -> dict[str, Any]:
    """Every position's envelope, a byte a sample, keeping the highest of each few samples."""
    top_db = float(np.nanmax(report.figures.positions["noise_floor_db"] + report.figures.positions["dynamic_range_db"]))
    columns = int(np.clip(EXPLORER_BYTES // len(report.sweeps), 16, 700))
    parts = []
    for _, s21 in report.sweeps.chunks():
        delay_ns, level_db = plots.responses_db(report.sweeps.frequency_hz, s21, report.span_s, report.window)
        stride = math.ceil(len(delay_ns) / columns)
        peaks_db = np.maximum.reduceat(level_db, np.arange(0, len(delay_ns), stride), axis=1)
        parts.append(np.rint(255 * (1 + (peaks_db - top_db) / EXPLORER_RANGE_DB)).clip(0, 255).astype(np.uint8))
    step_ns = float(delay_ns[1] - delay_ns[0])
    axes, place_m = report.plane
    each = {key: report.figures.positions[key] for key in ("path_gain_db", "first_arrival_ns", "rms_delay_spread_ns")}
    each |= {"x_m": place_m[:, 0], "y_m": place_m[:, 1]}
    return {
        "start": float(delay_ns[0]) + step_ns * (stride - 1) / 2,
        "step": step_ns * stride,
        "top": top_db,
        "range": EXPLORER_RANGE_DB,
        "levels": base64.b64encode(np.concatenate(parts).tobytes()).decode(),
        "axes": axes,
        **{key: [round(v, 4) if math.isfinite(v) else None for v in values.tolist()] for key, values in each.items()},
    }


def _path_table(found: Paths | None) -> dict[str, Any]:
    """The columns that any path has a value in, and each path in one line."""
    paths = found.paths if found else ()
    columns = {name: about for name, about in PATH_COLUMNS.items() if any(getattr(p, name) is not None for p in paths)}
    if found and found.geometry == "line" and paths:
        columns["azimuth_deg"] = ("Angle", "°")
    briefly = [name for name in ("delay_ns", "azimuth_deg", "power_db") if name in columns]
    return {
        "path_columns": {name: f"{label} ({unit})" for name, (label, unit) in columns.items()},
        "path_texts": [
            ", ".join(f"{path.text(name)} {columns[name][1]}".replace(" °", "°") for name in briefly)
            + ("" if path.seen_share == 1 else f"; {path.seen_share:.0%} of the positions see it")
            for path in paths
        ],
    }


def _model_table(report: Report, model: Model) -> dict[str, Any]:
    """A row for each parameter, with a cell for all positions and one for each region that has it."""
    estimates = [model, *model.regions.values()]
    columns = [{row.name: row for row in parameter_rows(estimate, kind=model.kind)} for estimate in estimates]
    names = dict.fromkeys(name for column in columns for name in column)
    return {
        "model": model,
        "title": MODEL_NAMES[model.kind],
        "warnings": report.model_warnings(model),
        "columns": ["All positions", *model.regions],
        "estimates": estimates,
        "rows": [[column.get(name) for column in columns] for name in names],
        "decay": columns[0].get("decay_ns"),
        "misfit": misfit_text(model.goodness_of_fit) if "delay_spread_error" in model.goodness_of_fit else "",
    }


def html(report: Report) -> str:
    sections: dict[str, list[tuple[Panel, str, list[Mark]]]] = {}
    for panel in report.panels():
        image, marks = panel.for_page()
        sections.setdefault(panel.section, []).append((panel, base64.b64encode(image).decode(), marks))
    events = report.background.events
    return render(
        "report.html",
        report=report,
        about=report.background,
        mean=report.figures.mean_profile,
        models=[_model_table(report, model) for model in report.models],
        sections=sections,
        explorer=_explorer(report) if len(report.sweeps) > 1 and not report.figures.scan else None,
        events=events[-SHOWN_EVENTS:],
        **_path_table(report.paths),
    )
