"""Sweeps in text tables: Keysight, Rohde & Schwarz and METAS exports, and plain columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.files.text import read_text
from acquire.importing.cells import COMMENT_MARKS, SEPARATORS, looks_numeric, split_cells, to_numbers
from acquire.importing.options import ReadOptions
from acquire.importing.traces import PARAMETER, as_sweeps, from_pairs, in_hertz, missing_parameter, parameter_in
from analysis.sweeps import Real
from drivers import Sweep

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".prn", ".asc")
HEADER_REACH = 6
# The first match decides, so a unit outranks a name.
_ROLES = {
    "skip": r"\b[ur] ?\(|\bcv\b|\bunc|\bstd|\bmem\d|delay|swr|bandwidth|\bif ?bw",
    "frequency": r"\bfr[eé]q|[kmgt]?hz\b|^\W*f\W*$|stimulus",
    "rad": r"\brad",
    "deg": r"\bdeg|[°º]|\bgrad\b",
    "db": r"\bd ?b|\blog ?m|\bmlog",
    "re": r"\bre\b|\breal|^\W*i\W*$",
    "im": r"\bim\b|\bimag|^\W*q\W*$",
    "angle": r"\bang\b",
    "phase": r"\bpha|\bang|\barg\b|\bphi?\b",
    "mag": r"\bmag|\blin|\babs|\bampl|\bbetrag|\|\s*\|",
}
_UNIT_ONLY = re.compile(r"[(\[]?(.?hz|db|deg\w*|°|rad|u|-|)[)\]]?", re.IGNORECASE)
_PAIRS = [("re", "im"), *((m, p) for m in ("db", "mag") for p in ("deg", "rad", "angle", "phase"))]


@dataclass
class _Block:
    names: list[str]
    separator: str
    rows: list[list[str]] = field(default_factory=list)
    line_numbers: list[int] = field(default_factory=list)


def _role(name: str) -> str:
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", PARAMETER.sub(" ", name)).lower().replace("_", " ")
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, words)), "skip")


def read_table(path: Path, options: ReadOptions) -> list[Sweep]:
    blocks = list(_blocks(read_text(path, limits.TEXT_FILE_BYTES).split("\n"), path, options))
    if not blocks:
        raise ImportProblem(
            f"{path} has no header that names a frequency column above rows of numbers. If it has no "
            "header, name its columns with --columns, such as --columns GHz,re,im or Hz,skip,skip,dB,deg"
        )
    named = [{parameter_in(name) for name in block.names if _role(name) != "frequency"} - {None} for block in blocks]
    wanted = [block for block, names in zip(blocks, named, strict=True) if not names or options.parameter in names]
    if not wanted:
        raise missing_parameter(path, options.parameter, sorted({str(name) for names in named for name in names}))
    return [sweep for block in wanted for sweep in _sweeps(block, path, options)]


def _is_data(cells: list[str]) -> bool:
    return sum(map(looks_numeric, cells)) >= max(2, sum(map(bool, cells)) / 2)


def _names(line: str, separator: str, count: int) -> list[str] | None:
    """The line's cells, if they can be the header of `count` columns. The last few may be empty below."""
    line = line.strip(" ").lstrip("".join(COMMENT_MARKS))
    splits = [split_cells(line, separator), split_cells(line, ",")]
    if separator == " ":
        splits = [names for names in (*splits, re.split(r"\s{2,}", line.strip())) if len(names) == count]
    return next((s for s in splits if count <= len(s) <= count + 2 and "frequency" in map(_role, s)), None)


def _block_at(lines: list[str], row: int, since: int, path: Path, options: ReadOptions) -> _Block | None:
    """The block that starts at this line, if it is a row of numbers under a header below line `since`."""
    for separator in SEPARATORS:
        cells = split_cells(lines[row], separator)
        if not _is_data(cells):
            continue
        if options.columns:
            if len(cells) == len(options.columns):
                return _Block(list(options.columns), separator)
            continue
        above = [index for index in range(row - 1, max(row - 50, since) - 1, -1) if re.search(r"\w", lines[index])]
        headers = [(i, names) for i in above[:HEADER_REACH] if (names := _names(lines[i], separator, len(cells)))]
        if not headers:
            continue
        (at, names), *higher = headers
        for index in above[: above.index(at)]:
            if not _is_blank(lines[index]) and any(map(looks_numeric, split_cells(lines[index], separator))):
                raise _not_a_row(lines, index, path)
        if higher and all(map(_UNIT_ONLY.fullmatch, names)):  # a row of units under the names
            names = [" ".join(parts).strip() for parts in zip_longest(higher[0][1], names, fillvalue="")]
        return _Block(names, separator)
    return None


def _is_blank(line: str) -> bool:
    return not re.search(r'[^\s;,|"]', line) or line.lstrip().startswith(COMMENT_MARKS)


def _blocks(lines: list[str], path: Path, options: ReadOptions) -> Iterator[_Block]:
    """Runs of numeric rows. Text between two rows must be a new header: a bad row is never passed over."""
    block: _Block | None = None
    text_at: int | None = 0  # where the text since the last row begins
    for index, line in enumerate(lines):
        if _is_blank(line):
            continue
        is_row = block is not None and _is_data(split_cells(line, block.separator))
        if text_at is not None:
            new = None if block and options.columns else _block_at(lines, index, text_at, path, options)
            if new and block:
                _require_no_row(lines, text_at, block, path)
                yield block
            if new:
                block, text_at = new, None
            elif is_row:
                raise _not_a_row(lines, text_at, path)
        elif not is_row:
            text_at = index
        if block and text_at is None:
            block.rows.append(split_cells(line, block.separator))
            block.line_numbers.append(index + 1)
    if block:
        _require_no_row(lines, text_at, block, path)
        yield block


def _not_a_row(lines: list[str], index: int, path: Path) -> ImportProblem:
    return ImportProblem(f"{path}, line {index + 1}: {lines[index].strip()[:60]!r} is not a whole row of numbers")


def _require_no_row(lines: list[str], text_at: int | None, block: _Block, path: Path) -> None:
    """What follows a block may be a footer, but not a row that was cut."""
    if text_at is not None and looks_numeric((split_cells(lines[text_at], block.separator) or [""])[0]):
        raise _not_a_row(lines, text_at, path)


def _sweeps(block: _Block, path: Path, options: ReadOptions) -> list[Sweep]:
    owners = [parameter_in(name) for name in block.names]
    columns: dict[str, list[int]] = {}
    for index, (name, owner) in enumerate(zip(block.names, owners, strict=True)):
        role = _role(name)
        if role == "frequency" or owner == (options.parameter if options.parameter in owners else None):
            columns.setdefault(role, []).append(index)
    pair = next((pair for pair in _PAIRS if set(pair) <= columns.keys()), None)
    if "frequency" not in columns or not pair:
        raise ImportProblem(
            f"{path} has no phase for {options.parameter}: its columns are {', '.join(block.names[:12])}. An "
            "impulse response needs real and imaginary parts, or magnitude and phase; if they are there, "
            "name them with --columns"
        )
    used = [index for role in ("frequency", *pair) for index in columns[role]]
    for row, number in zip(block.rows, block.line_numbers, strict=True):
        if not max(used) < len(row) <= len(block.names):
            raise ImportProblem(f"{path}, line {number}: {len(row)} cells under {len(block.names)} column names")
    numbers = to_numbers([[row[index] for index in used] for row in block.rows], block.line_numbers, path)

    def column(role: str) -> Real:
        first, *others = (numbers[:, used.index(index)] for index in columns[role])
        if any(not np.array_equal(first, other) for other in others):
            names = " and ".join(block.names[index] for index in columns[role])
            raise ImportProblem(f"{path} has the columns {names}; choose with --columns, using `skip` for the rest")
        return first

    first, second, form = column(pair[0]), column(pair[1]), {"re": "ri", "db": "db", "mag": "ma"}[pair[0]]
    if form == "ma" and (first < 0).any():
        form = "db"
        options.notes.append("A magnitude column without a unit has negative values, and was read as dB.")
    if pair[1] == "phase":
        if not 2 * np.pi + 0.01 < np.abs(second[np.isfinite(second)]).max(initial=0.0) <= 360:
            raise ImportProblem(f"the phase in {path} could be in degrees or radians; say which with --columns")
        options.notes.append("A phase column without a unit exceeds 2 pi, and was read as degrees.")
    frequency_hz = in_hertz(column("frequency"), block.names[columns["frequency"][0]], path, options)
    return as_sweeps(frequency_hz, from_pairs(form, first, np.degrees(second) if pair[1] == "rad" else second), path)
