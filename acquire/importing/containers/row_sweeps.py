"""Tables with a sweep in each row and its frequencies in the header, as antenna scanners write them.

Point, X (mm), Y (mm), 8.0e9, 8.0e9, 8.2e9, 8.2e9, ...
P1,    0,      0,      re,    im,    re,    im,    ...
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from acquire.coordinates import coordinate_named
from acquire.errors import ImportProblem
from acquire.importing.containers import cells as c
from acquire.importing.containers.blocks import Block, Field
from acquire.importing.containers.rows import Rows, as_block
from acquire.importing.meaning.labels import AXES, label
from analysis.core.sweeps import Real

FEWEST_FREQUENCIES = 3  # so many pairs of equal, rising numbers are in no row of measured values


@dataclass(frozen=True, eq=False)
class Header:
    """`names` stand over the first columns, and each of the `frequencies` over two."""

    separator: str
    names: list[str]
    frequencies: Real
    last_printed: str

    @property
    def width(self) -> int:
        return len(self.names) + 2 * len(self.frequencies)


def headers_in(lines: list[str], path: Path) -> dict[int, Header]:
    """By their index among the lines. None at all if the rows start with frequencies, and the heads are positions."""
    found = {index: header for index, line in enumerate(lines) if (header := _header(line, index, path))}
    last = next((line for line in reversed(lines) if line.strip()), "")
    for header in found.values():
        below = zip(header.names, c.split_cells(last, header.separator), strict=False)
        if any(label(name).role in AXES and c.is_value(cell) for name, cell in below):
            return {}
    return found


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
    firsts = [field for field in firsts if label(field.name).role not in AXES]  # a name for the row of frequencies
    heads = Field("the frequencies in the header", header.frequencies, last_printed=header.last_printed)
    if is_named:
        return replace(block, fields=firsts + block.fields[leading:], heads=heads, title=title)
    pairs = np.column_stack([field.numbers() for field in block.fields[leading:]]).reshape(len(rows.lines), -1, 2)
    table = Field("the table", pairs, preamble=block.fields[-1].preamble)
    numbers, texts = [field for field in firsts if not field.fault], tuple(field for field in firsts if field.fault)
    return Block([heads, *numbers, table], False, block.remarks, title, heads, texts)


def _with_unit(field: Field, above: tuple[str, ...]) -> Field:
    """X takes its unit from an X (mm) in the lines above, if all of those agree."""
    if not (own := coordinate_named(field.name)) or own.unit:
        return field
    cells = (cell for line in above for separator in c.SEPARATORS[:-1] for cell in c.split_cells(line, separator))
    units = {found.unit for cell in cells if (found := coordinate_named(cell)) and replace(found, unit=None) == own}
    stated = [unit for unit in units if unit]
    return replace(field, caption=stated[0]) if len(stated) == 1 else field
