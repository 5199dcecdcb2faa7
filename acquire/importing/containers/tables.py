"""Finds the tables in lines of text. A row that is broken is never passed over as a title or a comment."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from acquire.errors import ImportProblem
from acquire.importing.containers import cells as c
from acquire.importing.containers.blocks import Block
from acquire.importing.containers.headers import is_data, names_in, spread, telling, with_row_above
from acquire.importing.containers.rows import Rows, as_block
from acquire.importing.meaning.labels import AXES, label

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".prn", ".asc")
HEADER_REACH = 6  # lines of text above the first row; FieldFox analysers put three between the two
SHORTEST_SWEEP = 8  # rows. Blank lines at shorter intervals are spacing, and part no sweeps
_PLAIN_ROW = re.compile(r"\s*[-+]?\.?\d[-+.,;|\deE\s]*")


def read_tables(lines: list[str], path: Path, columns: tuple[str, ...] | None, title: str = "") -> list[Block]:
    """Tables under headers, or named by `columns`, or else one without names. `title` is a sheet's name."""
    lines = [line if _PLAIN_ROW.fullmatch(line) else c.with_complex_cells_closed_up(line) for line in lines]
    if columns:
        found = _Scan(lines, path, lambda _, count: spread(columns, count)).tables()
    else:
        found = _Scan(lines, path).tables() or _without_known_header(lines, path)
    return [as_block(rows, path, title) for table in found for rows in _parted_at_gaps(table)]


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
    first_preamble: list[str] = field(default_factory=list)  # the outlines of its lines

    def tables(self) -> list[Rows]:
        for index, line in enumerate(self.lines):
            follows_a_row = bool(self.found) and self.gap_at == index
            if follows_a_row and self.found[-1].has_width_of(line) and _PLAIN_ROW.fullmatch(line):
                self._add(index)
            elif not _is_remark(line):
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
                raise self._not_a_row(text[0])
            self._start(replace(self.found[-1], lines=[], line_numbers=[]), gap)
        elif gap and self._starts_again(index):
            self._start(replace(self.found[-1], lines=[], line_numbers=[]), gap)
        elif gap:
            self.found[-1].gaps[len(self.found[-1].lines)] = self._text(gap)
        self._add(index)

    def _text(self, gap: range) -> tuple[str, ...]:
        return tuple(self.lines[at] for at in gap if re.search(r"\w", self.lines[at]))

    def _start(self, table: Rows, gap: range) -> None:
        self._require_no_row(gap)
        preamble = self._text(gap)
        if not self.found:
            self.first_preamble = list(map(_outline, preamble))
        self.found.append(replace(table, preamble=preamble, gaps={}))

    def _is_row(self, index: int) -> bool:
        """Not if the first preamble had such a line. One that is like a row too must stand under the same names."""
        table, line = self.found[-1], self.lines[index]
        cells = c.split_cells(line, table.separator)
        outlines = _outline(self.lines[index - 1]), _outline(line)
        is_unlike_rows = outlines[1] in self.first_preamble and outlines[1] != _outline(table.lines[0])
        is_preamble = is_unlike_rows or outlines in pairwise(self.first_preamble)
        return (is_data(cells) or (len(table.names) == 1 and c.is_value(cells[0]))) and not is_preamble

    def _starts_again(self, index: int) -> bool | None:
        """Whether the axis is back at its first value, or None if the table has no axis to tell by."""
        table = self.found[-1]
        first, row = (c.split_cells(line, table.separator) for line in (table.lines[0], self.lines[index]))
        axes = [at for at, name in enumerate(table.names) if label(name).role in AXES]
        if not axes:
            return None
        return len(table.lines) > 1 and any(first[at : at + 1] == row[at : at + 1] for at in axes)

    def _table_at(self, index: int) -> Rows | None:
        for separator in c.SEPARATORS:
            cells = c.split_cells(self.lines[index], separator)
            if not (is_data(cells) or (self.naming and len(cells) == 1 and c.is_value(cells[0]))):
                continue
            above = [
                at for at in range(index - 1, max(index - 50, self.gap_at) - 1, -1) if self._text(range(at, at + 1))
            ]
            if self.naming:
                names = None if self.found else self.naming(separator, len(cells))
            else:
                names = self._header(above[:HEADER_REACH], separator, len(cells))
            if names and not self._is_preamble(index, names, separator):
                if self.naming and above and self._is_broken(above[0], separator, len(cells), strictly=True):
                    raise self._not_a_row(above[0])
                return Rows(names, separator)
        return None

    def _header(self, above: list[int], separator: str, count: int) -> list[str] | None:
        """The most telling of the lines above, and of those the nearest."""
        fitting = {at: names for at in above if (names := names_in(self.lines[at], separator, count))}
        at = max(fitting, key=lambda at: telling(fitting[at]), default=None)
        if at is None:
            return None
        names, between, higher = fitting[at], above[: above.index(at)], above[above.index(at) + 1 :]
        if between and between[-1] in fitting:
            names = with_row_above(fitting[between[-1]], self.lines[at], separator)
            names = names if names != fitting[between[-1]] else fitting[at]
        elif higher and not _is_remark(self.lines[higher[0]]):
            names = with_row_above(names, self.lines[higher[0]], separator)
        only_remarks = all(_is_remark(self.lines[at]) for at in above)
        if telling(names) < (3 if self.found and only_remarks else 1) and not (
            self.found and names == self.found[-1].names
        ):
            return None
        if broken := [at for at in between if self._is_broken(at, separator, count)]:
            raise self._not_a_row(broken[-1])
        return names

    def _is_broken(self, index: int, separator: str, count: int, strictly: bool = False) -> bool:
        """Whether a line just above the first row is a row too, with cells that are no numbers."""
        cells = c.split_cells(self.lines[index], separator)
        if _is_remark(self.lines[index]) or not any(map(c.is_value, cells)):
            return False
        starts_so, is_as_long = c.is_value(cells[0]), len(cells) == count
        return starts_so and is_as_long if strictly else starts_so or is_as_long

    def _is_preamble(self, index: int, names: list[str], separator: str) -> bool:
        """Whether this is a lone row of settings, with the header of a table still to come."""
        for line in self.lines[index + 1 : index + 50]:
            cells = c.split_cells(line.lstrip("".join(c.COMMENT_MARKS)), separator)
            if is_data(cells):
                if not _is_remark(line) and len(cells) >= len(names) - 2 and line is self.lines[index + 1]:
                    return False
            elif telling(cells) >= 1 and len(cells) > 1 and not _is_remark(line):
                return cells != names
        return False

    def _require_no_row(self, gap: range) -> None:
        """What follows a table may be a footer or a preamble, but not a row that was cut or spoilt."""
        text = [at for at in gap if not _is_remark(self.lines[at])] if self.found else []
        if not text or _outline(self.lines[text[0]]) in self.first_preamble:
            return
        if any(map(c.is_value, c.split_cells(self.lines[text[0]], self.found[-1].separator)[:1])):
            raise self._not_a_row(text[0])

    def _not_a_row(self, index: int) -> ImportProblem:
        line = self.lines[index].strip()[:60]
        return ImportProblem(f"{self.path}, line {index + 1}: {line!r} is not a whole row of numbers")


def _without_known_header(lines: list[str], path: Path) -> list[Rows]:
    """Rows like the one in the middle of the file, under whatever names stand above them."""
    text = [line for line in lines if not _is_remark(line) and re.search(r"\d", line)]
    middle = text[len(text) // 2] if text else ""
    splits = {separator: c.split_cells(middle, separator) for separator in c.SEPARATORS}
    # A decimal comma looks like a separator, and a space like grouped digits.
    whole = [s for s, cells in splits.items() if len(cells) > 1 and all(map(c.is_number, cells))]
    partly = [s for s, cells in splits.items() if is_data(cells)]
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
    if not is_regular or length < SHORTEST_SWEEP or any(label(name).role in AXES for name in table.names):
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
