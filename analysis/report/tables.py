"""A `Table` in a report: values with their intervals and marks, for the eye, a spreadsheet and LaTeX."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from analysis.core.table import UNKNOWN, Cell, Table
from analysis.diagnostics import LEGEND, marks
from analysis.report.latex import latex_file
from analysis.report.words import capitalised, unit_of, words
from analysis.statistics.intervals import Interval

DECIMALS = {"dB": 1, "ns": 2, "°": 1, "%": 1, "cm": 2}  # of a value without an interval; other units get three digits
MOST_DECIMALS = 4  # however narrow the interval
HALF_PAGE_EM = 36.0
CHARACTER_EM, PADDING_EM = 0.66, 1.0  # a generous width of a digit or letter, and the space around a cell


class Estimate(Cell):
    """A value as it is `shown`, with the `mark` of any diagnostic, and its interval: in words `beside` it, and as
    unrounded `ends`."""

    shown: str
    beside: str
    ends: Interval | None
    mark: str

    @classmethod
    def of(cls, value: Cell, beside: Cell | None = None, ends: Interval | None = None, mark: str = "") -> Self:
        latex = f"{value.latex}{mark and f'$^{{{mark}}}$'} {beside.latex if beside else ''}".strip()
        self = cls(f"{value}{mark} {beside or ''}".strip(), value.value, latex)
        self.shown, self.beside, self.ends, self.mark = str(value), str(beside or ""), ends, mark
        return self


def number(value: float | None, form: str) -> Cell:
    if value is None or not math.isfinite(value):
        return Cell(UNKNOWN, None)
    return Cell(text := f"{value:z{form}}", value, f"${text}$")


def between(low: str, high: str) -> Cell:
    """An interval from the texts of its ends. An open end is empty."""
    latex = "$[{}, {}]$".format(low or r"-\infty", high or r"\infty")
    text = f"{low} to {high}" if low and high else f"{low} or more" if low else f"up to {high}" if high else "open"
    return Cell(f"({text})", None, latex)


def estimate(
    key: str, value: float | None, ends: Interval | None = None, mark: str = "", resolution: float | None = None
) -> Cell:
    """The value of a JSON key in its `unit_of`, with as many digits as its interval or its `resolution` supports."""
    if value is None or not math.isfinite(value):
        return Cell(UNKNOWN, None)
    unit, size = unit_of(key)
    value, (low, high) = value / size, (None if end is None else end / size for end in ends or (None, None))
    decimals = DECIMALS.get(unit, 0 if value == round(value) else max(2 - math.floor(math.log10(abs(value))), 0))
    if low is not None and high is not None and high > low:
        decimals = min(max(1 - math.floor(math.log10(high - low)), 0), MOST_DECIMALS)
    elif resolution:
        decimals = max(1 - math.floor(math.log10(resolution / size)), 0)
    shown = number(value, f".{decimals}f" if decimals < 2 * MOST_DECIMALS else ".3g")
    if low is None and high is None:
        return Estimate.of(shown, mark=mark)
    beside = between(*("" if end is None else f"{end:z.{decimals}f}" for end in (low, high)))
    return Estimate.of(shown, beside, (low, high), mark)


def table_of_values(
    title: str,
    values: Mapping[str, float | None],
    warnings: Iterable[str],
    intervals: Mapping[str, Interval] | None = None,
    labels: Mapping[str, str] | None = None,
    resolutions: Mapping[str, float] | None = None,
) -> Table:
    """A row for each JSON key that has a value, in words or under its own label, and marked if it is in doubt."""
    marked, rows = marks(warnings), []
    for key, value in values.items():
        ends, resolution = (intervals or {}).get(key), (resolutions or {}).get(key)
        if (cell := estimate(key, value, ends, marked.get(key, ""), resolution)) != UNKNOWN:
            rows.append((capitalised((labels or {}).get(key) or words(key)), cell, unit_of(key)[0]))
    return Table(title, rows, ("Quantity", "Value", "Unit"), left=1)


@dataclass(frozen=True)
class Listing:
    """One table of a report. `name` is its anchor, and the stem of its files.

    With `pointed`, row i is the path i, and these texts describe it in the figures' captions.
    """

    section: str
    name: str
    table: Table
    caption: str = ""
    pointed: Sequence[str] = ()
    is_folded: bool = False

    @property
    def is_marked(self) -> bool:
        return any(isinstance(cell, Estimate) and cell.mark for row in self.table.rows for cell in row)

    @property
    def narrowest_em(self) -> float:
        """Its width with each cell broken at every space. Print scales the type by this, so that no column is cut."""
        columns = zip(*filter(None, [self.table.header]), *self.table.rows, strict=True)
        longest = [max(map(_longest_word, column)) for column in columns]
        return round(CHARACTER_EM * sum(longest) + PADDING_EM * len(longest), 1)

    @property
    def is_wide(self) -> bool:
        """Whether it takes both columns of the page."""
        has_intervals = any(isinstance(cell, Estimate) and cell.beside for row in self.table.rows for cell in row)
        is_roomy = self.narrowest_em <= HALF_PAGE_EM and len(self.table.header) <= (4 if has_intervals else 6)
        return bool(self.pointed) or self.table.left is None or not is_roomy

    def csv(self) -> bytes:
        """With the byte order mark without which spreadsheets misread all but ASCII."""
        return _one_number_a_cell(self.table).csv().encode("utf-8-sig", "replace")

    def clipboard(self) -> list[str]:
        """The same with tabs, as spreadsheets paste it. A line for the header, and one for each row."""
        rows = csv.reader(io.StringIO(_one_number_a_cell(self.table).csv(), newline=""))
        return ["\t".join(_quoted(" ".join(cell.split())) for cell in row) for row in rows]

    def latex(self) -> bytes:
        title = f"{self.table.title}{f' ({LEGEND})' * self.is_marked}"
        return latex_file(title, self.table.latex().partition("\n")[2])


def _longest_word(cell: str) -> int:
    """An interval is not broken, and is set a little smaller."""
    if isinstance(cell, Estimate):
        return max(len(cell.shown) + 2 * len(cell.mark), round(0.8 * len(cell.beside)))
    return max(map(len, cell.split()), default=0)


def _quoted(cell: str) -> str:
    return '"{}"'.format(cell.replace('"', '""')) if cell.startswith('"') else cell


def _one_number_a_cell(table: Table) -> Table:
    """The ends of the intervals and the marks get columns of their own, after that of their values."""
    header, columns = list[str](), list[Sequence[Any]]()
    for name, cells in zip(table.header, zip(*table.rows, strict=True), strict=False):
        ends = [cell.ends or (None, None) if isinstance(cell, Estimate) else (None, None) for cell in cells]
        marked = [cell.mark if isinstance(cell, Estimate) else "" for cell in cells]
        own: dict[str, Sequence[Any]] = {name: cells}
        if any(isinstance(cell, Estimate) and cell.ends for cell in cells):
            own[f"{name} low"], own[f"{name} high"] = zip(*ends, strict=True)
        if any(marked):
            own[f"{name} mark"] = marked
        header += own
        columns += own.values()
    return replace(table, header=header, rows=list(zip(*columns, strict=True))) if columns else table
