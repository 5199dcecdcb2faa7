"""The rows of one table as columns of numbers, named by the text above them, or as a matrix if they have no names."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.errors import ImportProblem
from acquire.importing.containers import cells as c
from acquire.importing.containers.blocks import Block, Field
from acquire.importing.meaning.labels import AXES, PARTS, label
from analysis.core.vocabulary import coordinate_named
from analysis.diagnostics.catalogue import importing as catalogue

VALUES, AXIS, AXIS_AND_VALUES = 1, 2, 3
_UNIT_ONLY = re.compile(r"[(\[]?(.?hz|db|deg\w*|°|rad|u|-|[pnu]?s|[cm]?m|)[)\]]?", re.IGNORECASE)
MOST_SETTINGS = 10  # rows of numbers in a preamble
_EITHER = re.compile(r"[-+]?\d{1,3}[.,]\d{3}")  # a decimal fraction, or grouped digits


def _without_mark(line: str) -> str:
    return line.strip(" ").lstrip("".join(c.COMMENT_MARKS))


def names_in(line: str, separator: str, count: int) -> list[str] | None:
    """The line's cells, if they can head `count` columns. The last few may be empty below."""
    line = _without_mark(line)
    splits = [c.split_cells(line, separator), c.split_cells(line, ",")]
    if separator == " ":
        splits = [names for names in (*splits, re.split(r"\s{2,}|\t", line.strip())) if len(names) == count]
    elif line.rstrip().endswith(separator) and len(splits[0]) == count - 1 == line.count(separator):
        splits.append([*splits[0], ""])
    else:  # np.savetxt leaves the header as it was typed
        splits += [names for names in [c.split_cells(line, " ")] if len(names) == count and separator not in line]
    for names in splits:
        numbers = [name for name in names if c.is_value(name)]
        if count <= len(names) <= count + 2 and (not c.is_data(names) or _counts(numbers)):
            return names
    return None


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))


def telling(names: list[str]) -> int:
    """How surely these names head a sweep, by what they name; 0 if nothing."""
    labels = [label(name) for name in names]
    parts = sum(found.role in PARTS for found in labels)
    if any(found.role in AXES for found in labels):
        return AXIS_AND_VALUES if parts or any(found.parameter for found in labels) else AXIS
    return VALUES if parts >= 2 or (parts == 1 and any(found.parameter for found in labels)) else 0


def with_row_above(names: list[str], line: str, separator: str) -> list[str] | None:
    """A header of two rows, if it is one: units under names, or `re` and `im` under a name that spans both."""
    only_units = all(map(_UNIT_ONLY.fullmatch, names))
    if not (only_units or len(set(names)) < len(names) or telling(names) < AXIS):
        return None
    upper = names_in(line, separator, len(names)) or names_in(line, separator, len(names) - 1) or []
    if len(upper) < 2 or len(upper) > len(names) + 2 or any(map(c.is_value, upper[:1])):
        return None
    if not only_units and all(upper) and len(set(upper)) == len(upper) and telling(upper) < AXIS:
        return None  # a line of the preamble that happens to be as long
    upper += [""] * (len(names) - len(upper))
    for index in range(1, len(upper)):
        if not upper[index] and label(upper[index - 1]).role not in AXES:
            upper[index] = upper[index - 1]
    pairs = zip_longest(upper, names, fillvalue="")
    return [name if name.endswith(f"_{below}") else f"{name} {below}".strip() for name, below in pairs]


def captions(names: list[str], preamble: tuple[str, ...]) -> list[str]:
    """What lines such as `FREQ UNIT Hz`, `DATA UNIT dB` or `Format: Phase` add to columns that lack it."""
    labels = [label(name) for name in names]
    lines = [_without_mark(line).strip() for line in reversed(preamble) if len(line) < 60]
    added = [""] * len(names)
    for index, found in enumerate(labels):
        if found.role in AXES and not found.unit:
            stated = (label(line) for line in lines if re.search(r"(?i)unit", line) and not re.search(r"\d", line))
            added[index] = next((s.unit for s in stated if s.role == found.role and s.unit), "")
    if not any(found.role in PARTS for found in labels):
        bare = [index for index, found in enumerate(labels) if found.role in ("", "key")]
        line = next((s for s in lines if label(s).role in PARTS and not re.search(r"\d", label(s).trace)), "")
        listed = [label(part).role for part in line.split(",")]
        roles = listed if len(listed) == len(bare) and all(listed) else [label(line).role] * len(bare)
        for index, role in zip(bare, roles, strict=True):
            added[index] = role
    return added


def overruled(given: list[str], header: list[str]) -> list[str]:
    """A remark for each of the user's names that says something else than the file's."""
    refines = {"mag": ("db", "loss"), "phase": ("deg", "rad"), "angle": ("deg", "rad")}
    remarks: list[str] = []
    for name, own in zip(given, header, strict=False):
        stated, found = label(name), label(own)
        if stated.role in (*AXES, *PARTS) and found.role in (*AXES, *PARTS) and not name.endswith(own):
            agrees = stated.role in (found.role, *refines.get(found.role, ())) and found.unit in (None, stated.unit)
            if not agrees and stated.role not in refines:
                remarks.append(catalogue.COLUMN_RENAMED(own=own, name=name))
    return remarks


def spread(given: tuple[str, ...], count: int) -> list[str] | None:
    """The user's names for `count` columns, if they fit. A last name `...` repeats the two before it."""
    names = list(given)
    if len(names) > 2 and names[-1] == "...":
        names = names[:-1] + names[-3:-1] * max((count - len(names) + 1) // 2, 0)
    return names if len(names) == count else None


@dataclass
class Rows:
    """`gaps` holds the comments, or nothing for blank lines, that stand before the row of that index."""

    names: list[str]
    separator: str
    preamble: tuple[str, ...] = ()
    lines: list[str] = field(default_factory=list)
    line_numbers: list[int] = field(default_factory=list)
    gaps: dict[int, tuple[str, ...]] = field(default_factory=dict)

    @property
    def axes(self) -> list[int]:
        """The columns of frequencies or delays."""
        return [index for index, name in enumerate(self.names) if label(name).role in AXES]

    def has_width_of(self, line: str) -> bool:
        if self.separator == " ":
            return len(line.split()) == len(self.names)
        return line.count(self.separator) == self.lines[0].count(self.separator)


def as_block(rows: Rows, path: Path, title: str) -> Block:
    preamble = (title, *rows.preamble) if title else rows.preamble
    if not any(rows.names):
        return _unnamed(rows, path, preamble)
    last = c.split_cells(rows.lines[-1], rows.separator) + [""] * len(rows.names)
    parts = zip(rows.names, _columns(rows, path), captions(rows.names, preamble), last, strict=False)
    fields = [
        Field(name, values, "", caption, preamble, cell, error, line_numbers=rows.line_numbers)
        for name, (values, error), caption, cell in parts
    ]
    return Block(fields, remarks=tuple(_remarks(rows, fields)))


def _remarks(rows: Rows, fields: list[Field]) -> Iterator[str]:
    for each in fields:
        if _EITHER.fullmatch(each.last_printed) and not each.error and abs(each.values[-1]) >= 1000:
            yield catalogue.GROUPED_DIGITS(cell=each.last_printed, name=each.name)
    yield from overruled(rows.names, names_in("".join(rows.preamble[-1:]), rows.separator, len(rows.names)) or [])
    uncommented = [line for line in rows.preamble if not line.startswith(c.COMMENT_MARKS)]
    if (unread := sum(c.is_data(c.split_cells(line, rows.separator)) for line in uncommented)) > MOST_SETTINGS:
        yield catalogue.VALUES_LEFT_OUT(
            finding=f"{unread} rows of numbers above a table have no header that names a sweep"
        )


def _columns(rows: Rows, path: Path) -> list[tuple[NDArray[Any], str]]:
    """Each column's numbers, or its text and the reason."""
    width = len(rows.names)
    are_complex = [c.looks_complex(cell) for cell in c.split_cells(rows.lines[0], rows.separator)]
    are_labels = {
        at for at, name in enumerate(rows.names) if (found := coordinate_named(name)) and found.kind == "text"
    }
    with suppress(ValueError):  # most tables are plain, and this is many times quicker
        plain = (line.rstrip(rows.separator) for line in rows.lines)
        kinds = [(str(at), complex if is_complex else float) for at, is_complex in enumerate(are_complex)]
        table = np.loadtxt(plain, np.dtype(kinds), None, rows.separator.strip(" ") or None, ndmin=1)
        if len(kinds) == width and not are_labels:
            return [(table[name], "") for name, _ in kinds]
    cells = [c.split_cells(line, rows.separator, keeps_empty=True) for line in rows.lines]
    cells = [row[:width] if row[width : width + 1] == [""] else row for row in cells]  # remarks beside the table
    c.require_whole_rows(cells, rows.names, rows.line_numbers, path)
    texts = list(zip(*(row + [""] * (width - len(row)) for row in cells), strict=True))
    mark = c.decimal_mark([text for at, text in enumerate(texts) if at not in are_labels])
    columns = []
    for index, text in enumerate(texts):
        if index in are_labels:  # the sites 1.1 and 1.10 are two
            columns.append((np.array(text, object), f"{path} has labels in {rows.names[index]}, and no numbers"))
            continue
        try:
            columns.append((c.column_numbers(text, rows.line_numbers, path, mark), ""))
        except ImportProblem as problem:
            columns.append((np.array(text, object), str(problem)))
    return columns


def _unnamed(rows: Rows, path: Path, preamble: tuple[str, ...]) -> Block:
    """A matrix. Its rows may start with names, or its first row may hold names and then a number for each column."""
    starts = [c.split_cells(line, rows.separator)[0] for line in rows.lines]
    if not any(map(c.is_value, starts)) and telling(starts) in (VALUES, AXIS_AND_VALUES):
        values = [row if row.imag.any() else row.real for row in _matrix(_columns(rows, path)[1:])]
        return Block([Field(name, row, preamble=preamble) for name, row in zip(starts, values, strict=True)])
    top = c.split_cells(rows.lines[0], rows.separator)
    leading = next(index for index, cell in enumerate(top) if c.is_value(cell))
    has_heads = leading and len(rows.lines) > 1 and all(map(c.looks_numeric, top[leading:]))
    if not has_heads:
        columns = _columns(rows, path)
        if inner := [at for at, (values, _) in enumerate(columns) if np.iscomplexobj(values)]:
            # Text before complex cells is a label, unless it stands for one of them.
            columns = [
                (values, error)
                for at, (values, error) in enumerate(columns)
                if at > inner[0] or not error or any(map(c.is_value, values))
            ]
        elif not any(map(c.is_value, starts)):
            columns = columns[leading:]
        table = Field("the table", _matrix(columns), preamble=preamble, real_columns=_real_margins(columns))
        return Block([table], is_table=False)
    columns = _columns(Rows(rows.names, rows.separator, (), rows.lines[1:], rows.line_numbers[1:]), path)
    heads = c.column_numbers(top[leading:], rows.line_numbers[:1] * (len(top) - leading), path, None)
    return Block(
        [
            *(Field(name, v) for name, (v, error) in zip(top, columns[:leading], strict=False) if not error),
            Field("the first row", heads, last_printed=top[-1]),
            Field("the table", _matrix(columns[leading:]), preamble=preamble),
        ],
        is_table=False,
    )


def _real_margins(columns: list[tuple[NDArray[Any], str]]) -> tuple[int, ...]:
    """The columns before and after those of complex cells, unless they are all zero, as guard carriers are."""
    inner = [at for at, (values, _) in enumerate(columns) if np.iscomplexobj(values)]
    margins = (range(inner[0]), range(inner[-1] + 1, len(columns))) if inner else ()
    return tuple(at for margin in margins if any(columns[at][0].any() for at in margin) for at in margin)


def _matrix(columns: list[tuple[NDArray[Any], str]]) -> NDArray[Any]:
    return np.column_stack([Field("", values, error=error).numbers() for values, error in columns])
