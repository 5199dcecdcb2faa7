"""A model's parameters as rows of text, for the terminal, the pages and LaTeX."""

import math
from dataclasses import dataclass

from analysis.models.model_file import Estimate, Model

# label, unit, LaTeX symbol
_PARAMETERS = {
    "decay_ns": ("Decay time", "ns", r"$\tau$"),
    "a0": ("Shape a at 0 ns", "", "$a_0$"),
    "a_slope_per_ns": ("Slope of a", "1/ns", "$a'$"),
    "b0_db": ("20 log b at 0 ns", "dB", "$b_0$"),
    "b_slope_db_per_ns": ("Slope of 20 log b", "dB/ns", "$b'$"),
    "epsilon_db": ("Ripple epsilon", "dB", r"$\epsilon$"),
    "r_db": ("Direct path r", "dB", "$r$"),
}


@dataclass(frozen=True)
class Row:
    """`per_sample` is a slope in the thesis' unit, and empty for other parameters."""

    name: str
    label: str
    value: str
    interval: str
    unit: str
    per_sample: str


def parameter_rows(estimate: Estimate, sample_interval_ns: float = 0.0625) -> list[Row]:
    """Each value has as many digits as its interval supports."""
    rows = []
    for name in sorted(estimate.parameters, key=lambda name: name != "decay_ns"):
        value, ends = estimate.parameters[name], estimate.intervals.get(name)
        width = ends[1] - ends[0] if ends and ends[0] is not None and ends[1] is not None else abs(value) / 10
        digits = min(max(1 - math.floor(math.log10(width)), 0), 6) if width > 0 else 2
        interval = " to ".join("open" if end is None else f"{end:.{digits}f}" for end in ends or ())
        label, unit, _ = _PARAMETERS.get(name, (name, "", ""))
        per_sample = f"{value * sample_interval_ns:.3g}" if name.endswith("_per_ns") else ""
        rows.append(Row(name, label, f"{value:.{digits}f}", interval, unit, per_sample))
    return rows


def _latex_text(text: str) -> str:
    special = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    special |= {"<": r"\textless{}", ">": r"\textgreater{}"} | {mark: f"\\{mark}" for mark in "&%$#_{}"}
    return "".join(special.get(character, character) for character in text)


def latex_table(model: Model) -> str:
    """A tabular that needs no package, with a column for all positions and one for each region."""
    columns = [("All positions", model), *model.regions.items()]
    lines = [
        r"% Values with their 95 % intervals",
        rf"\begin{{tabular}}{{ll{'r' * len(columns)}}}",
        r"\hline",
        " & ".join(["Parameter", "Unit", *(_latex_text(name) for name, _ in columns)]) + r" \\",
        r"\hline",
    ]
    for rows in zip(*(parameter_rows(estimate) for _, estimate in columns), strict=True):
        symbol = _PARAMETERS[rows[0].name][2] if rows[0].name in _PARAMETERS else _latex_text(rows[0].name)
        cells = [f"${row.value}$ $[{row.interval.replace(' to ', ', ')}]$" for row in rows]
        lines.append(" & ".join([symbol, rows[0].unit, *cells]).replace("open]", r"\infty]") + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
