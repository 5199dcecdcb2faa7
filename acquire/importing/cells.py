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
    """One decimal mark must suit every cell. If both do and it matters, commas are refused as ambiguous."""
    cells = [cell for row in rows for cell in row]
    if not re.search(r"[,_]", "".join(cells)):
        try:
            return np.array(cells, float).reshape(len(rows), -1)
        except ValueError:
            pass
    readings = [[_read(cell, mark) for cell in cells] for mark in ".,"]
    whole = [reading for reading in readings if None not in reading]
    if len(whole) == 1 or (whole and str(whole[0]) == str(whole[1])):
        return np.array(whole[0], float).reshape(len(rows), -1)
    if whole:
        at = next(i for i, (a, b) in enumerate(zip(*whole, strict=True)) if str(a) != str(b))
        problem = f"could be {whole[0][at]} or {whole[1][at]}; save the file without digit grouping"
    else:
        at = min(readings, key=lambda reading: reading.count(None)).index(None)
        problem = "is not a number like the others" if cells[at] else "is an empty cell"
    raise ImportProblem(f"{path}, line {line_numbers[at // len(rows[0])]}: {cells[at][:40]!r} {problem}")
