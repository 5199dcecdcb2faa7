"""A small table that a person keeps, with a row for each file, position or site: text or a workbook's first sheet."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.files.text import read_text
from acquire.importing.containers import cells, workbook
from analysis.core.rows import Real
from analysis.core.table import from_spreadsheet
from analysis.core.vocabulary import SCALES, Coordinate, coordinate_named

LONGEST_PREAMBLE = 200  # lines that are searched for the header
_UNIT = "|".join([*SCALES["length"], *SCALES["angle"], "[kmgt]?hz", "db[mi]?", "[pnum]?s", "min"])
_WITH_UNIT = re.compile(rf"(.*?[\d.]) ?({_UNIT})", re.IGNORECASE)
# A whole cell in quotes. It starts with a sign that prints, so that two ditto marks are none.
_QUOTED = re.compile(r'(?<![^,;\t\n])"[^\s,;"][^"]*(?:""[^"]*)*"(?![^,;\t\n])')


@dataclass(frozen=True)
class Listing:
    """`rows` hold a cell for each of `names`, as text. `lines` are their numbers in the file, counting from 1."""

    path: Path
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    separator: str = ","

    def problem(self, row: int, text: str) -> ImportProblem:
        return ImportProblem(f"{self.path}, line {self.lines[row]}: {text}")

    def text(self, column: int) -> list[str]:
        return [from_spreadsheet(row[column]) for row in self.rows]

    def holds_numbers(self, column: int) -> bool:
        return all(cells.is_number(_apart(row[column])[0]) for row in self.rows if row[column])

    def numbers(self, column: int) -> tuple[Real, list[str]]:
        """The numbers, NaN for an empty cell, and the unit that each cell states, if any. Other text is refused."""
        numerals, units = zip(*(_apart(row[column]) for row in self.rows), strict=True)
        values = cells.column_numbers([numeral or "nan" for numeral in numerals], self.lines, self.path, self._mark)
        if np.iscomplexobj(values):
            raise ImportProblem(f"{self.path} has complex numbers in the column {self.names[column]}")
        return values, list(units)

    def converted(self, column: int, coordinate: Coordinate, unit: str | None = None) -> Real:
        """Lengths in metres or angles in degrees. A cell's unit outranks the header's, and that outranks `unit`."""
        values, units = self.numbers(column)
        for row, own in enumerate(units):
            scale = replace(coordinate, unit=own or coordinate.unit).scale(unit)
            if scale is None and not np.isnan(values[row]):
                problem = f"is no {coordinate.kind} in {own}" if own else "has no unit; say which with --unit"
                raise self.problem(row, f"{self.names[column]} {problem}")
            if np.isinf(values[row]):
                raise self.problem(row, f"{self.names[column]} is not finite")
            values[row] *= scale or 1.0
        return values

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark that the columns agree on. Between commas, each column must settle it by itself."""
        if self.separator == ",":
            return None
        return cells.decimal_mark([[_apart(cell)[0] for cell in column] for column in zip(*self.rows, strict=True)])


def _apart(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def read_listing(path: Path, is_header: Callable[[list[str]], float], example: str) -> Listing:
    """The table under the first of the lines that `is_header` rates highest. `example` is a header, for the refusal.

    Titles, comments, blank rows and repeated headers are passed over. A row of units joins the names above it.
    """
    sheets = workbook.read_sheets(path, show_errors=True) if path.suffix.lower() in workbook.SUFFIXES else {}
    lines = next(iter(sheets.values())) if sheets else _rows_of(read_text(path, limits.TEXT_FILE_BYTES))
    if not (header := _header(lines, is_header)):
        only = f". Only its first sheet, {next(iter(sheets))}, is read" if len(sheets) > 1 else ""
        raise ImportProblem(f"{path} has no header that names its columns, such as {example}{only}")
    start, separator, names = header
    listing = Listing(path, names, [], [], separator)
    for number, line in enumerate(lines[start + 1 :], start + 2):
        row = _split(line, separator, len(names))
        is_comment = line.lstrip().startswith(cells.COMMENT_MARKS) and not cells.error_at_start(line)
        if any(row) and not is_comment and row[: len(names)] != names:
            listing.rows.append(row)
            listing.lines.append(number)
    listing = _with_units_in_names(listing)
    if not listing.rows:
        raise ImportProblem(f"{path} has no row under its header")
    cells.require_whole_rows(listing.rows, names, listing.lines, path)
    return replace(listing, rows=[(row + [""] * len(names))[: len(names)] for row in listing.rows])


def _rows_of(text: str) -> list[str]:
    """A spreadsheet quotes a cell with a line break. Its row is joined, and blank ones keep the lines' numbers."""
    rows = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\0"), text).split("\n")
    return [line for row in rows for line in (row.replace("\0", " "), *[""] * row.count("\0"))]


def _split(line: str, separator: str, width: int) -> list[str]:
    """Tabs and blanks may stand for each other. A single blank beside tabs belongs to a name, such as `room 1`."""
    row = cells.split_cells(line, separator, keeps_empty=True)
    if separator in "\t " and (len(row) < width or any(row[width:])):
        others = [cells.split_cells(line, "\t", keeps_empty=True), re.split(r"\s{2,}|\t", line.strip())]
        others += [cells.split_cells(line, " ")] if "\t" not in line or all(map(cells.is_number, line.split())) else []
        return next((other for other in others if len(other) == width), row)
    return row


def _header(lines: list[str], is_header: Callable[[list[str]], float]) -> tuple[int, str, list[str]] | None:
    splits = [
        (index, separator, cells.split_cells(line.strip(" ").lstrip("#!%"), separator))
        for index, line in enumerate(lines[:LONGEST_PREAMBLE])
        # A line that holds another separator is not split at its spaces.
        for separator in [each for each in cells.SEPARATORS[:-1] if each in line.strip()] or [";", " "]
    ]
    best = max(splits, key=lambda split: is_header(split[2]), default=None)
    return best if best and is_header(best[2]) else None


def _with_units_in_names(listing: Listing) -> Listing:
    first = [cell.strip("()[]") for cell in listing.rows[0]] if listing.rows else []
    first += [""] * (len(listing.names) - len(first))
    units = [cell if re.fullmatch(_UNIT, cell, re.IGNORECASE) else "" for cell in first]
    known = [coordinate_named(name) for name in listing.names]
    is_under_a_quantity = any(
        unit and found and found.kind in SCALES for unit, found in zip(units, known, strict=False)
    )
    if not is_under_a_quantity or any(cells.looks_numeric(_apart(cell)[0]) for cell in first):
        return listing
    names = []
    for name, unit, found in zip(listing.names, units, known, strict=False):
        if unit and found and found.unit and found.scale() != replace(found, unit=unit).scale():
            raise listing.problem(0, "these units contradict the header")
        is_stated = found.unit if found else name.lower().rstrip(")]").endswith(tuple(s + unit.lower() for s in " _(["))
        names.append(f"{name} ({unit})" if unit and not is_stated else name)
    return replace(listing, names=names, rows=listing.rows[1:], lines=listing.lines[1:])
