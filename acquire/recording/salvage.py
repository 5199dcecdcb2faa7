"""Reads rows straight from a database's pages, when SQLite itself will not open the file.

Rows are only ever appended, so a write that is cut short can spoil the pages that point to rows, but never
a page that holds a committed one. The layout is SQLite's documented file format.
"""

from collections.abc import Iterator
from contextlib import suppress

PAGE = 4096
TABLE_LEAF = 0x0D
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)

Row = tuple[int, list[int | bytes]]


def transactions(file: bytes) -> int:
    """The header's change counter, which a write sets before any other page."""
    return int.from_bytes(file[24:28], "big")


def rows(file: bytes) -> Iterator[Row]:
    """(row id, columns) for each cell that can be parsed. The caller must check them."""
    for start in range(PAGE, len(file), PAGE):
        page = file[start : start + PAGE]
        if page[0] == TABLE_LEAF:
            for cell in range(min(int.from_bytes(page[3:5], "big"), PAGE // 4)):
                with suppress(IndexError):
                    yield _cell(file, page, int.from_bytes(page[8 + 2 * cell : 10 + 2 * cell], "big"))


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    raise IndexError("no number here is that large")


def _cell(file: bytes, page: bytes, at: int) -> Row:
    size, at = _varint(page, at)
    row_id, at = _varint(page, at)
    if size > len(file):
        raise IndexError("longer than the file")
    most, least = PAGE - 35, (PAGE - 12) * 32 // 255 - 23
    local = size if size <= most else least + (size - least) % (PAGE - 4)
    local = least if local > most else local
    parts, pointer = [page[at : at + local]], page[at + local : at + local + 4]
    for _ in range(-(-(size - local) // (PAGE - 4))):
        start = (int.from_bytes(pointer, "big") - 1) * PAGE
        if not PAGE <= start < len(file):
            raise IndexError("the rest is missing")
        pointer = file[start : start + 4]
        parts.append(file[start + 4 : start + PAGE])
    return row_id, _columns(b"".join(parts)[:size])


def _columns(record: bytes) -> list[int | bytes]:
    header_end, at = _varint(record, 0)
    body = header_end
    columns: list[int | bytes] = []
    while at < min(header_end, 64):
        kind, at = _varint(record, at)
        length = (kind - 12) // 2 if kind >= 12 else _INTEGER_BYTES[kind]
        field = record[body : body + length]
        columns.append(field if kind >= 12 else int.from_bytes(field, "big") + (kind == 9))
        body += length
    return columns
