"""Delimited text as spreadsheets save it: any separator, decimal commas, grouped digits."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from analysis.sweeps import Real

SEPARATORS = (";", "\t", "|", ",", " ")
COMMENT_MARKS = ("!", "#", "%", "//")
_LOOKS_NUMERIC = re.compile(r"[-+]?(?:[.,]?\d[\d.,' \u2019]*(?:e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,' \u2019]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.' \u2019]\d{3})+(?:,\d*)?"),
}


def split_cells(line: str, separator: str) -> list[str]:
    """Trimmed, and without empty cells at the end."""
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
    while cells and not cells[-1]:
        cells.pop()
    return cells


def looks_numeric(cell: str) -> bool:
    return _LOOKS_NUMERIC.fullmatch(cell) is not None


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
