"""The one kind of table. It is shown as text, HTML or LaTeX, and handed on as CSV or a data frame."""

import csv
import html
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Self

from analysis.core.errors import AnalysisError
from analysis.diagnostics import marks, ranked

UNKNOWN = "-"
SHOWN_ROWS = 15  # a repr should fit on one screen
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}"} | {c: f"\\{c}" for c in "&%$#_{}"}


class Cell(str):
    """A cell's text, with the unrounded `value` that CSV and data frames get, and its form in `latex`."""

    value: Any
    latex: str

    def __new__(cls, text: str, value: Any = ..., latex: str | None = None) -> Self:
        cell = super().__new__(cls, text)
        cell.value, cell.latex = text if value is ... else value, latex_text(text) if latex is None else latex
        return cell


@dataclass(frozen=True)
class Table:
    """A `title` over `rows` under a `header`, and any `warnings`. A cell is a `Cell`, text, a number or None.

    The first `left` columns hold labels and are aligned left; by default all are.
    """

    title: str
    rows: Sequence[Sequence[Any]] = ()
    header: Sequence[str] = ()
    warnings: Sequence[str] = ()
    left: int | None = None

    @classmethod
    def of_columns(cls, columns: Mapping[str, Iterable[Any]], title: str = "") -> Self:
        return cls(title, list(zip(*columns.values(), strict=True)), list(columns))

    def lines(self, most: int | None = None) -> list[str]:
        """The header and the rows, or the first `most` of them, in aligned columns."""
        rows = self._cells(most)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        pads = [str.ljust if self._is_label(column) else str.rjust for column in range(len(widths))]
        return ["  ".join(pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)).rstrip() for row in rows]

    def text(self) -> str:
        """For a prompt: the title, the first rows, and the most severe warning."""
        lines = self.lines(SHOWN_ROWS)
        if len(self.rows) > SHOWN_ROWS:
            lines.append(f"... and {len(self.rows) - SHOWN_ROWS} more")
        if worst := [found for found in ranked(self.warnings) if found.severity != "note"]:
            lines.append(f"{len(worst)} warning{'s' * (len(worst) > 1)}, first: {worst[0]}")
        if notes := [found for found in ranked(self.warnings) if found.severity == "note"]:
            lines.append(f"{len(notes)} note{'s' * (len(notes) > 1)}, first: {notes[0]}")
        return "\n  ".join([self.title, *lines])

    def html(self) -> str:
        """For a notebook: the title, the table and the warnings."""
        items = "".join(f"<li>{html.escape(warning)}</li>" for warning in ranked(self.warnings))
        return f"<div><b>{html.escape(self.title)}</b>{self.html_table()}{items and f'<ul>{items}</ul>'}</div>"

    def html_table(self) -> str:
        def row(tag: str, cells: Sequence[Cell]) -> str:
            opening = (f"<{tag}>" if self._is_label(at) else f'<{tag} class="number">' for at in range(len(cells)))
            return f"<tr>{''.join(f'{o}{html.escape(c)}</{tag}>' for o, c in zip(opening, cells, strict=True))}</tr>"

        rows = self._cells()
        head = f"<thead>{row('th', rows.pop(0))}</thead>" if self.header else ""
        return f"<table>{head}<tbody>{''.join(row('td', cells) for cells in rows)}</tbody></table>"

    def latex(self) -> str:
        """A tabular that needs no package, after the title as a comment."""
        rows = self._cells()
        lines = [" & ".join(cell.latex for cell in row) + r" \\" for row in rows]
        lines[1:1] = [r"\hline"] * bool(self.header)
        sides = "".join("l" if self._is_label(at) else "r" for at in range(len(rows[0]) if rows else 1))
        begin = [f"% {' '.join(self.title.split())}", rf"\begin{{tabular}}{{{sides}}}", r"\hline"]
        return "\n".join([*begin, *lines, r"\hline", r"\end{tabular}", ""])

    def csv(self) -> str:
        """With unrounded values. No spreadsheet runs a cell as a formula."""
        text = io.StringIO()
        rows = [*filter(None, [self.header]), *self._values()]
        safe = ([spreadsheet_safe(value) if isinstance(value, str) else value for value in row] for row in rows)
        csv.writer(text, lineterminator="\n").writerows(safe)
        return text.getvalue()

    def to_dataframe(self) -> Any:
        """A `pandas.DataFrame` of the unrounded values."""
        rows = [[math.nan if value is None else value for value in row] for row in self._values()]
        return optional("pandas").DataFrame(rows, columns=list(self.header) or None)

    def _is_label(self, column: int) -> bool:
        return self.left is None or column < self.left

    def _cells(self, most: int | None = None) -> list[list[Cell]]:
        return [list(map(_as_cell, row)) for row in (*filter(None, [self.header]), *self.rows[:most])]

    def _values(self) -> list[list[Any]]:
        return [[cell.value if isinstance(cell, Cell) else cell for cell in row] for row in self.rows]


def marked_rows(values: Mapping[str, Any], warnings: Iterable[str]) -> list[tuple[str, Cell]]:
    """A row for each key and its value, which bears the mark of any warning that affects it."""
    marked = marks(warnings)
    return [(key, Cell(f"{_as_cell(value)} {marked.get(key, '')}".strip(), value)) for key, value in values.items()]


def _as_cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value if isinstance(value, Cell) else Cell(value)
    if value is None or value != value:
        return Cell(UNKNOWN, value)
    return Cell(f"{value:z.4g}" if isinstance(value, float) else str(value), value)


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _looks_like_formula(text: str) -> bool:
    return text.lstrip("'").lstrip().startswith(("=", "+", "-", "@"))


def spreadsheet_safe(text: str) -> str:
    """A CSV cell that no spreadsheet runs as a formula."""
    return f"'{text}" if _looks_like_formula(text) else text


def from_spreadsheet(cell: str) -> str:
    """The reverse of `spreadsheet_safe`."""
    return cell.removeprefix("'") if _looks_like_formula(cell) else cell


def optional(library: str) -> Any:
    """pandas or xarray, which only notebooks need."""
    try:
        return import_module(library)
    except ImportError as error:
        raise AnalysisError(f"this needs {library}; install it with: pip install {library}") from error
