"""Delimited text as spreadsheets save it: any separator, decimal commas, grouped digits, complex cells."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.errors import ImportProblem
from analysis.core.rows import Real
from analysis.core.vocabulary import coordinate_named

SEPARATORS = (";", "\t", "|", ",", " ")
COMMENT_MARKS = ("!", "#", "%", "//")
_LOOKS_NUMERIC = re.compile(r"[-+]?(?:[.,]?\d[\d.,' \u2019]*(?:e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
# As Excel shows them in several languages, and LibreOffice. A column that is too narrow shows ####.
_SPREADSHEET_ERROR = re.compile(r"#(?:[^\s,;#]{2,12}[!?]|N/?[ABDV]|#{2,})|Err:\d+")
_UNSIGNED = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|nan|inf)"
_COMPLEX = re.compile(rf"\(?(?:[-+]?{_UNSIGNED}(?=[-+]))?\+?[-+]?{_UNSIGNED}[ij]\)?", re.IGNORECASE)
_DECIMAL = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_LOOSE_COMPLEX = [  # a + bi, a + j*b and (a, b)
    (re.compile(rf"(?<=[\d.]) *([-+]) *(-?{_UNSIGNED}) ?\*?(?:im|[ij])\b", re.IGNORECASE), r"\1\2j"),
    (re.compile(rf"(?<=[\d.]) *([-+]) *[ij] ?\*? ?({_DECIMAL})"), r"\1\2j"),
    (re.compile(rf"(?<![\w\]])\( ?({_DECIMAL}), ?\+?({_DECIMAL}) ?\)"), r"\1+\2j"),
]
_SPREAD_OUT = re.compile(r"[ *][ij]|im|[-+][ ij]|\([^(),]*,|\d [-+][^ ijIJ]*[ijIJ]")  # a quick first look
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,' \u2019]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.' \u2019]\d{3})+(?:,\d*)?"),
}


def split_cells(line: str, separator: str, keeps_empty: bool = False) -> list[str]:
    """Trimmed, and by default without empty cells at the end."""
    if separator == " ":
        # A unit in brackets belongs to the name before it.
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?', line)]
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not (cells[-1] or keeps_empty):
        cells.pop()
    return cells


def require_whole_rows(rows: Sequence[list[str]], names: list[str], line_numbers: Sequence[int], path: Path) -> None:
    """Nothing shows which cell a short row has lost, so its values may stand under the wrong names.

    `rows` include their empty cells. A row may lack remarks, and columns that most other rows lack too.
    """
    is_needed = [found is not None and found.kind != "time" for found in map(coordinate_named, names)]

    def filled(row: list[str]) -> int:
        last = range(min(len(row), len(names)), 0, -1)
        return next((end for end in last if row[end - 1] and (is_needed[end - 1] or is_value(row[end - 1]))), 0)

    usual = sorted(map(filled, rows))[len(rows) // 2] if rows else 0
    for row, number in zip(rows, line_numbers, strict=True):
        if len(row) < usual or any(row[len(names) :]):
            remedy = ". Keep the separator of an empty cell, or write nan" * (len(row) < usual)
            raise ImportProblem(f"{path}, line {number}: {len(row)} cells under {len(names)} column names{remedy}")


def looks_numeric(cell: str) -> bool:
    return _LOOKS_NUMERIC.fullmatch(cell) is not None


def looks_complex(cell: str) -> bool:
    return _COMPLEX.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """A number, or the error that a spreadsheet shows in place of one."""
    return looks_numeric(cell) or looks_complex(cell) or _SPREADSHEET_ERROR.fullmatch(cell) is not None


def is_data(cells: list[str]) -> bool:
    return sum(map(is_value, cells)) >= max(2, sum(map(bool, cells)) / 2)


def error_at_start(line: str) -> str | None:
    """The spreadsheet error that opens a row of numbers, and makes it look like a comment."""
    match = _SPREADSHEET_ERROR.match(line := line.strip(' "'))
    follows = r'"?[ \t,;|]+["(]?[-+.\d#]' + r'|"?[\t,;|].*\d' * (not line.startswith("##"))
    return match[0] if match and re.match(follows, line[match.end() :]) else None


def with_complex_cells_closed_up(line: str) -> str:
    """Every spelling of a complex number becomes a+bj, which no separator cuts."""
    if _SPREAD_OUT.search(line) and re.search(r"\d\.\d|^\W*\d", line) and not line.startswith(COMMENT_MARKS):
        for spelling, plain in _LOOSE_COMPLEX:
            line = spelling.sub(plain, line)
    return line


def with_one_kind_of_blank(line: str, tabbed_width: int) -> str:
    """Tabs for blanks, in a file whose other rows have so many cells between tabs.

    Some simulators also put tabs between parameters, and a blank between the two parts of each.
    """
    if len(cells := line.split("\t")) == 1:
        return "\t".join(words) if len(words := line.split()) == tabbed_width and is_data(words) else line
    if not re.search(r"\d +[-+.\d]", line) or all(is_number(cell.strip()) for cell in cells if cell.strip()):
        return line
    return "\t".join(line.split()) if all(map(is_number, line.split())) else line


def _read(cell: str, decimal_mark: str) -> float | None:
    if not looks_numeric(cell):
        return None
    if _GROUPED[decimal_mark].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{decimal_mark}]", "", cell)
    elif ("," if decimal_mark == "." else ".") in cell:
        return None
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def to_numbers(rows: Sequence[Sequence[str]], line_numbers: Sequence[int], path: Path) -> Real:
    """By the one decimal mark that suits every cell. Without one, a cell with two readings is refused."""
    cells = [cell for row in rows for cell in row]
    if not re.search(r"[,_]", "".join(cells)):
        try:
            return np.array(cells, float).reshape(len(rows), -1)
        except ValueError:
            pass
    readings = [[_read(cell, mark) for cell in cells] for mark in ".,"]
    whole = [reading for reading in readings if None not in reading]
    if len(whole) == 1:
        return np.array(whole[0], float).reshape(len(rows), -1)
    numbers = []
    for at, (cell, *values) in enumerate(zip(cells, *readings, strict=True)):
        possible = list(dict.fromkeys(str(value) for value in values if value is not None))
        if len(possible) != 1:
            problem = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
            if possible:
                problem = f"{cell!r} could be {' or '.join(possible)}; use decimal points and no digit grouping"
            if not possible or all(map(looks_numeric, cells)):  # a cell that is no number is the better clue
                raise ImportProblem(f"{path}, line {line_numbers[at // len(rows[0])]}: {problem}")
        numbers.append(float(possible[0]))
    return np.array(numbers).reshape(len(rows), -1)


def is_number(cell: str) -> bool:
    """Stricter than `looks_numeric`: its digits are grouped properly, if at all."""
    return looks_complex(cell) or any(_read(cell, mark) is not None for mark in ".,")


def decimal_mark(columns: Sequence[Sequence[str]]) -> str | None:
    """The mark that a table's columns of numbers agree on, if they settle it."""
    marks = set()
    for cells in columns:
        sample = [cell for cell in cells[:: len(cells) // 200 + 1] if re.search("[.,]", cell)]
        suits = [mark for mark in ".," if all(_read(cell, mark) is not None for cell in sample)]
        marks |= set(suits) if len(suits) == 1 else set()
    return marks.pop() if len(marks) == 1 else None


def column_numbers(cells: Sequence[str], line_numbers: Sequence[int], path: Path, mark: str | None) -> NDArray[Any]:
    """Real, or complex if any cell is. `mark` is the table's decimal mark."""
    if any(map(looks_complex, (cell for cell in cells if cell[-1:] in "ijIJ)"))):
        return np.array([_complex(cell, number, path) for cell, number in zip(cells, line_numbers, strict=True)])
    if mark == "," or (mark and "," in "".join(cells)):
        numbers = [_read(cell, mark) for cell in cells]
        if None not in numbers:
            return np.array(numbers, float)
    return to_numbers([[cell] for cell in cells], line_numbers, path)[:, 0]


def _complex(cell: str, line_number: int, path: Path) -> complex:
    try:
        return complex(re.sub(r"[iI](?=\)?$)", "j", cell).replace("+-", "-").replace("++", "+").replace(",", "."))
    except ValueError:
        problem = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
        raise ImportProblem(f"{path}, line {line_number}: {problem}") from None
