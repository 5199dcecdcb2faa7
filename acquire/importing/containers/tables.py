"""Finds the tables in lines of text. A row that is broken is never passed over as a title or a comment."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.importing.containers import cells as c
from acquire.importing.containers.blocks import Block, Field
from acquire.importing.containers.rows import (
    AXIS_AND_VALUES,
    VALUES,
    Rows,
    as_block,
    names_in,
    spread,
    telling,
    with_row_above,
)
from acquire.importing.meaning.labels import AXES, LONGEST_DELAY_S, label
from analysis.core.rows import Real
from analysis.core.units import NUMERAL
from analysis.core.vocabulary import coordinate_named

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".prn", ".asc")
HEADER_REACH = 6  # lines of text above the first row; FieldFox analysers put three between the two
LONGEST_PREAMBLE = 50  # lines that are searched for a header
SHORTEST_SWEEP = 8  # rows. Blank lines at shorter intervals are spacing, and part no sweeps
FEWEST_DIGITS = 8  # a line with fewer is more likely a count or a pair of coordinates than a row
_TIMESTAMP = re.compile(r"\D*\d{1,4}[-./]\d\d?[-./]\d{1,4}(\D+\d\d?:[\d:.]+)?\D*")
_WORDS = re.compile(r"(?i)[^\W\deij]")  # any letter that is in no number
_PLAIN_ROW = re.compile(r"\s*[-+]?\.?\d[-+.,;|\deE\s]*")
FEWEST_FREQUENCIES = 3  # so many pairs of equal, rising numbers are in no row of measured values


@dataclass(frozen=True, eq=False)
class Header:
    """Of a table with a sweep in each row. `names` stand over its first columns, and each frequency over two.

    Point, X (mm), Y (mm), 8.0e9, 8.0e9, 8.2e9, 8.2e9, ...
    P1,    0,      0,      re,    im,    re,    im,    ...
    """

    separator: str
    names: list[str]
    frequencies: Real
    last_printed: str

    @property
    def width(self) -> int:
        return len(self.names) + 2 * len(self.frequencies)


def read_tables(lines: list[str], path: Path, columns: tuple[str, ...] | None, title: str = "") -> list[Block]:
    """Tables under headers, or named by `columns`, or else one without names. `title` is a sheet's name."""
    lines = [line if _PLAIN_ROW.fullmatch(line) else c.with_complex_cells_closed_up(line) for line in lines]
    if tabbed := [line for line in lines if "\t" in line]:
        middle = c.split_cells(tabbed[len(tabbed) // 2], "\t")
        lines = [
            c.with_one_kind_of_blank(line, len(middle) * c.is_data(middle)) if " " in line else line for line in lines
        ]
    if headers := headers_in(lines, path):
        return _with_a_sweep_in_each_row(lines, headers, path, columns, title)
    if columns:
        found = _Scan(lines, path, lambda _, count: spread(columns, count)).tables()
    else:
        found = _Scan(lines, path).tables() or _without_known_header(lines, path)
    return [replace(as_block(rows, path, title), title=title) for table in found for rows in _parted_at_gaps(table)]


def _with_a_sweep_in_each_row(
    lines: list[str], headers: dict[int, Header], path: Path, columns: tuple[str, ...] | None, title: str
) -> list[Block]:
    first = next(iter(headers.values()))
    if not (names := spread(columns, first.width) if columns else [""] * first.width):
        return []
    lines = ["header" if index in headers else line for index, line in enumerate(lines)]
    scan = _Scan(lines, path, lambda *split: names if split == (first.separator, first.width) else None)
    tables = scan.tables()
    taken = {number - 1 for rows in tables for number in rows.line_numbers}
    for index in sorted(set(range(min(headers), len(lines))) - taken):  # each row is a whole sweep
        if not _is_remark(lines[index]) and c.is_data(c.split_cells(lines[index], first.separator)):
            raise scan.not_a_row(index)
    above = [
        [header for index, header in headers.items() if index < rows.line_numbers[0]] or [first] for rows in tables
    ]
    return [as_row_block(rows, found[-1], path, title) for rows, found in zip(tables, above, strict=True)]


def _is_remark(line: str) -> bool:
    is_comment = line.lstrip(' \t"').startswith(c.COMMENT_MARKS) and not c.error_at_start(line)
    return is_comment or not re.search(r'[^\s;,|"]', line)


def _outline(line: str) -> str:
    """The line without its numbers. Preambles that differ only in those are alike."""
    return re.sub(r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?", "0", line.strip(" \t,;"))


@dataclass
class _Scan:
    """One pass over the lines. `naming` gives names for a separator and a count of cells, in place of headers."""

    lines: list[str]
    path: Path
    naming: Callable[[str, int], list[str] | None] | None = None
    found: list[Rows] = field(default_factory=list)
    gap_at: int = 0  # where the lines since the last row begin
    words_at: int = -LONGEST_PREAMBLE - 1  # the last line that could be a header
    first_preamble: list[str] = field(default_factory=list)  # the outlines of its lines

    def tables(self) -> list[Rows]:
        for index, line in enumerate(self.lines):
            follows_a_row = bool(self.found) and self.gap_at == index
            if follows_a_row and self.found[-1].has_width_of(line) and _PLAIN_ROW.fullmatch(line):
                self._add(index)
                continue
            self.words_at = index if _WORDS.search(line) else self.words_at
            could_matter = self.found or self.naming or index - self.words_at <= LONGEST_PREAMBLE
            if could_matter and not _is_remark(line):
                self._take(index)
        self._require_no_row(range(self.gap_at, len(self.lines)))
        return self.found

    def _add(self, index: int) -> None:
        self.found[-1].lines.append(self.lines[index])
        self.found[-1].line_numbers.append(index + 1)
        self.gap_at = index + 1

    def _take(self, index: int) -> None:
        """The line starts a table, starts another sweep under the last header, goes on with one, or is text."""
        gap = range(self.gap_at, index)
        if new := (gap or not self.found) and self._table_at(index):
            self._start(new, gap)
        elif not (self.found and self._is_row(index)):
            return
        elif text := [at for at in gap if not _is_remark(self.lines[at])]:
            if self._starts_again(index) is False:
                raise self.not_a_row(text[0])
            self._start(replace(self.found[-1], lines=[], line_numbers=[]), gap)
        elif gap and self._starts_again(index):
            self._start(replace(self.found[-1], lines=[], line_numbers=[]), gap)
        elif gap:
            self.found[-1].gaps[len(self.found[-1].lines)] = self._text(gap)
        self._add(index)

    def _text(self, gap: range) -> tuple[str, ...]:
        return tuple(self.lines[at] for at in gap if re.search(r"\w", self.lines[at]))

    def _start(self, table: Rows, gap: range) -> None:
        self._require_no_row(gap, self.first_preamble)
        preamble = self._text(gap)
        if not self.found:
            self.first_preamble = list(map(_outline, preamble))
        self.found.append(replace(table, preamble=preamble, gaps={}))

    def _is_row(self, index: int) -> bool:
        """Not if the first preamble had such a line. One that is like a row too must stand under the same names."""
        table, line = self.found[-1], self.lines[index]
        first, cells = (c.split_cells(text, table.separator) for text in (table.lines[0], line))
        if not _could_be_row(cells, len(first)):
            return False
        if (outline := _outline(line)) in self.first_preamble:
            is_under_its_names = (_outline(self.lines[index - 1]), outline) in pairwise(self.first_preamble)
            if is_under_its_names or outline != _outline(table.lines[0]):
                return False
        # A row of another width is kept, to be refused by its line, unless it stands among text or starts like text.
        starts_alike = c.is_value(cells[0]) == c.is_value(first[0])
        return len(cells) == len(first) or (starts_alike and all(map(_is_remark, self.lines[self.gap_at : index])))

    def _starts_again(self, index: int) -> bool | None:
        """Whether the axis is back at its first value, or None if the table has no axis to tell by."""
        table = self.found[-1]
        lines = table.lines[0], table.lines[-1], self.lines[index]
        first, last, row = (c.split_cells(line, table.separator) + [""] * len(table.names) for line in lines)
        return any(last[at] != first[at] == row[at] for at in table.axes) if table.axes else None

    def _table_at(self, index: int) -> Rows | None:
        reach = range(index - 1, max(index - LONGEST_PREAMBLE, self.gap_at) - 1, -1)
        for separator in c.SEPARATORS:
            cells = c.split_cells(self.lines[index], separator)
            if not _could_be_row(cells, len(cells) if self.naming else 0):
                continue
            above = [at for at in reach if re.search(r"\w", self.lines[at])]
            if self.naming:
                names = None if self.found else self.naming(separator, len(cells))
            else:
                names = self._header(above[:HEADER_REACH], separator, len(cells))
            if names and not self._is_settings(index, table := Rows(names, separator), len(cells)):
                if above and _is_spoilt_row(self.lines[above[0]], self.lines[index], table):
                    raise self.not_a_row(above[0])
                return table
        return None

    def _header(self, above: list[int], separator: str, count: int) -> list[str] | None:
        """The most telling of the lines above, and of those the nearest."""
        fitting = {at: names for at in above if (names := names_in(self.lines[at], separator, count))}
        at = max(fitting, key=lambda at: telling(fitting[at]), default=None)
        if at is None:
            return None
        names, between, higher = fitting[at], above[: above.index(at)], above[above.index(at) + 1 :]
        if between and between[-1] in fitting:
            names = with_row_above(fitting[between[-1]], self.lines[at], separator) or names
        elif higher and not _is_remark(self.lines[higher[0]]):
            names = with_row_above(names, self.lines[higher[0]], separator) or names
        is_among_rows = self.found and all(_is_remark(self.lines[at]) for at in above)
        if telling(names) < (AXIS_AND_VALUES if is_among_rows else VALUES):
            return None
        for at in reversed(between):
            cells = [] if _is_remark(self.lines[at]) else c.split_cells(self.lines[at], separator)
            if any(map(c.is_value, cells if len(cells) == count else cells[:1])):
                raise self.not_a_row(at)
        return names

    def _is_settings(self, index: int, table: Rows, count: int) -> bool:
        """Whether this is a lone row of a preamble, with the header of another table still to come."""
        for line in self.lines[index + 1 : index + LONGEST_PREAMBLE]:
            cells = [] if _is_remark(line) else c.split_cells(line, table.separator)
            if _could_be_row(cells, count) and len(cells) == count:
                return False
            if len(cells) > 1 and telling(cells) and not c.is_data(cells):
                return cells != table.names
        return False

    def _require_no_row(self, gap: range, preamble: Sequence[str] = ()) -> None:
        """What follows a table may be a footer or like the `preamble`, but not a row that was cut or spoilt."""
        text = [at for at in gap if not _is_remark(self.lines[at])] if self.found else []
        if text and _outline(self.lines[text[0]]) not in preamble:
            table, line = self.found[-1], self.lines[text[0]]
            starts_with_value = any(map(c.is_value, c.split_cells(line, table.separator)[:1]))
            if starts_with_value or _is_spoilt_row(line, table.lines[-1], table):
                raise self.not_a_row(text[0])

    def not_a_row(self, index: int) -> ImportProblem:
        line = self.lines[index].strip()[:60]
        return ImportProblem(f"{self.path}, line {index + 1}: {line!r} is not a whole row of numbers")


def _could_be_row(cells: list[str], width: int) -> bool:
    """Labels such as a site and a polarisation may outnumber a frequency and its two parts."""
    has_a_point = "111" in "".join(str(int(c.is_value(cell))) for cell in cells)
    return has_a_point or c.is_data(cells) or (width == len(cells) == 1 and c.is_value(cells[0]))


def _is_spoilt_row(line: str, row: str, table: Rows) -> bool:
    """Whether a line of text beside this row is one too. Without an axis, a lost row would shift all the others."""
    cells = c.split_cells(line, table.separator)
    if _is_remark(line) or cells == table.names or _TIMESTAMP.fullmatch(line):
        return False
    digits, row_digits = (len(re.findall(r"\d", text)) for text in (line, row))
    if digits > max(row_digits / 3, FEWEST_DIGITS) and len(_WORDS.findall(line)) < digits / 3:
        return True
    measured = [cell for cell in cells if c.is_value(cell) and not cell.lstrip("-").isdigit()]
    is_as_wide = len(cells) == len(table.names)
    return is_as_wide and ((c.is_value(cells[0]) and not c.is_data(cells)) or (bool(measured) and not table.axes))


def _without_known_header(lines: list[str], path: Path) -> list[Rows]:
    """Rows like the one in the middle of the file, under whatever names stand above them."""
    text = [line for line in lines if not _is_remark(line) and re.search(r"\d", line)]
    middle = text[len(text) // 2] if text else ""
    splits = {separator: c.split_cells(middle, separator) for separator in c.SEPARATORS}
    # A decimal comma looks like a separator, and a space like grouped digits.
    whole = [s for s, cells in splits.items() if len(cells) > 1 and all(map(c.is_number, cells))]
    partly = [s for s, cells in splits.items() if c.is_data(cells)]
    separator = "\t" if c.looks_complex(middle.strip()) else [*whole, *partly, "\t"][0]
    count = len(splits[separator])
    found = _Scan(lines, path, lambda s, n: [""] * n if (s, n) == (separator, count) else None).tables()
    names = [""] * count
    for table in found:
        above = names_in("".join(table.preamble[-1:]), separator, count) or []
        table.names = names = above if len(above) == count and not any(map(c.is_value, above)) else names
    return found


def _parted_at_gaps(table: Rows) -> list[Rows]:
    """Without an axis, only blank lines or comments at equal intervals show where a sweep ends."""
    starts = [0, *table.gaps]
    length = len(table.lines) // len(starts)
    is_regular = starts == list(range(0, len(table.lines), length)) and len(table.lines) == length * len(starts)
    if not is_regular or length < SHORTEST_SWEEP or table.axes:
        return [table]
    return [
        replace(
            table,
            lines=table.lines[start : start + length],
            line_numbers=table.line_numbers[start : start + length],
            preamble=table.gaps.get(start, table.preamble),
        )
        for start in starts
    ]


def headers_in(lines: list[str], path: Path) -> dict[int, Header]:
    """By their index among the lines. None at all if the rows start with frequencies, and the heads are positions."""
    found = {index: header for index, line in enumerate(lines) if (header := _header(line, index, path))}
    last = next((line for line in reversed(lines) if line.strip()), "")
    for header in found.values():
        below = zip(header.names, c.split_cells(last, header.separator), strict=False)
        if any(c.is_value(cell) and _is_axis(name, cell) for name, cell in below):
            return {}
    return found


def _is_axis(name: str, last_cell: str) -> bool:
    """A time is none if it is text, or too long for a delay."""
    found, numeral = label(name), last_cell.replace(",", ".")
    if found.role in AXES and found.coordinate and not re.fullmatch(NUMERAL, numeral):
        return False
    scale = found.coordinate.scale() if found.coordinate and found.coordinate.unit else None
    return found.role in AXES and not (scale and float(numeral) * scale >= LONGEST_DELAY_S)


def _header(line: str, index: int, path: Path) -> Header | None:
    line = line.strip(" ").lstrip("".join(c.COMMENT_MARKS))
    separator = next((separator for separator in c.SEPARATORS if separator in line), " ")
    ending = [cell.strip() for cell in line.rstrip(f"{separator} ").rsplit(separator.strip(" ") or None, 2)[1:]]
    if len(ending) != 2 or ending[0] != ending[1]:  # this quick look spares nearly every row
        return None
    cells = c.split_cells(line, separator)
    leading = next((at for at, cell in enumerate(cells) if c.is_value(cell)), len(cells))
    heads = cells[leading::2]
    if (
        not leading
        or heads != cells[leading + 1 :: 2]
        or len(heads) < FEWEST_FREQUENCIES
        or not all(map(c.is_number, heads))
    ):
        return None
    frequencies = c.column_numbers(heads, [index + 1] * len(heads), path, c.decimal_mark([heads])).real
    return Header(separator, cells[:leading], frequencies, heads[-1]) if (np.diff(frequencies) > 0).all() else None


def as_row_block(rows: Rows, header: Header, path: Path, title: str) -> Block:
    """Named by --columns, the parts stay columns. Otherwise they form an array (N, F, 2), whose meaning is open."""
    if len(rows.names) != header.width:
        raise ImportProblem(f"{path}, line {rows.line_numbers[0]}: the row does not fit the header above it")
    is_named, leading = any(rows.names), len(header.names)
    names = rows.names if is_named else [*header.names, *["skip"] * (header.width - leading)]
    block = as_block(replace(rows, names=[name or "skip" for name in names]), path, title)
    firsts = [
        _with_unit(field, (*rows.preamble, header.separator.join(header.names))) for field in block.fields[:leading]
    ]
    firsts = [
        field for field in firsts if not _is_axis(field.name, field.last_printed)
    ]  # a name for the row of frequencies
    heads = Field("the frequencies in the header", header.frequencies, last_printed=header.last_printed)
    if is_named:
        return replace(block, fields=firsts + block.fields[leading:], heads=heads, title=title)
    pairs = np.column_stack([field.numbers() for field in block.fields[leading:]]).reshape(len(rows.lines), -1, 2)
    table = Field("the table", pairs, preamble=block.fields[-1].preamble)
    numbers, texts = [field for field in firsts if not field.error], tuple(field for field in firsts if field.error)
    return Block([heads, *numbers, table], False, block.remarks, title, heads, texts)


def _with_unit(field: Field, above: tuple[str, ...]) -> Field:
    """X takes its unit from an X (mm) in the lines above, if all of those agree."""
    if not (own := coordinate_named(field.name)) or own.unit:
        return field
    cells = (cell for line in above for separator in c.SEPARATORS[:-1] for cell in c.split_cells(line, separator))
    units = {found.unit for cell in cells if (found := coordinate_named(cell)) and replace(found, unit=None) == own}
    stated = [unit for unit in units if unit]
    return replace(field, caption=stated[0]) if len(stated) == 1 else field
