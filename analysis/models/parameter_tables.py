"""A model's parameters as rows of text, for the terminal, the pages and LaTeX."""

import math
from dataclasses import dataclass

from analysis.models.family import Parameter, family
from analysis.models.model_file import Estimate, Model


@dataclass(frozen=True)
class Row:
    """`per_sample` is a slope in the thesis' unit, and empty for other parameters."""

    name: str
    label: str
    value: str
    interval: str
    unit: str
    per_sample: str


def parameter_rows(estimate: Estimate, sample_interval_ns: float = 0.0625, kind: str = "gamma") -> list[Row]:
    """Each value has as many digits as its interval supports. A region needs `kind`; a whole model knows it."""
    described = family(estimate.kind if isinstance(estimate, Model) else kind).parameters
    rows = []
    for name in sorted(estimate.parameters, key=lambda name: name != "decay_ns"):
        value, ends = estimate.parameters[name], estimate.intervals.get(name)
        width = ends[1] - ends[0] if ends and ends[0] is not None and ends[1] is not None else abs(value) / 10
        digits = min(max(1 - math.floor(math.log10(width)), 0), 6) if width > 0 else 2
        interval = " to ".join("open" if end is None else f"{end:.{digits}f}" for end in ends or ())
        about = described.get(name, Parameter(name))
        per_sample = f"{value * sample_interval_ns:.3g}" if name.endswith("_per_ns") else ""
        rows.append(Row(name, about.label, f"{value:.{digits}f}", interval, about.unit, per_sample))
    return rows


def _latex_text(text: str) -> str:
    special = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    special |= {"<": r"\textless{}", ">": r"\textgreater{}"} | {mark: f"\\{mark}" for mark in "&%$#_{}"}
    return "".join(special.get(character, character) for character in text)


def _latex_cell(row: Row) -> str:
    ends = row.interval.replace(" to open", r" to \infty").replace("open to ", r"-\infty to ").replace(" to ", ", ")
    return f"${row.value}$ $[{ends}]$" if ends else f"${row.value}$"


def latex_table(model: Model) -> str:
    """A tabular that needs no package, with a column for all positions and one for each region."""
    columns = [(f"All {model.fitted_to}s", model), *model.regions.items()]
    lines = [
        r"% Values with their 95 % intervals",
        rf"\begin{{tabular}}{{ll{'r' * len(columns)}}}",
        r"\hline",
        " & ".join(["Parameter", "Unit", *(_latex_text(name) for name, _ in columns)]) + r" \\",
        r"\hline",
    ]
    symbols = {name: parameter.symbol for name, parameter in family(model.kind).parameters.items()}
    tables = [{row.name: row for row in parameter_rows(estimate, kind=model.kind)} for _, estimate in columns]
    for name, row in {name: row for table in tables for name, row in table.items()}.items():
        cells = [_latex_cell(table[name]) if name in table else "" for table in tables]
        lines.append(" & ".join([symbols.get(name) or _latex_text(name), row.unit, *cells]) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
