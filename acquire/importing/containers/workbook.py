"""Spreadsheets. Each sheet becomes lines of text, so that its tables are found like any others."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from acquire.errors import ImportProblem, SounderError
from acquire.files import limits

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
# The reader sets aside 32 bytes for every cell between A1 and the furthest one, also for the empty ones.
SMALL_AREA = 2_000_000  # cells, which are always read
MOST_EMPTY = 50  # in a larger sheet, for each cell that holds something
_XLSX_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br=["\']([A-Z]{1,3})(\d{1,9})["\'][^>]*(?<!/)>(?!</)')
_XLSX_ERROR = re.compile(rb'(<(?:\w+:)?c\s[^>]*?\bt=)["\']e["\']')
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)([\s/][^>]*)?>")


def read_sheets(path: Path, *, show_errors: bool = False) -> dict[str, list[str]]:
    """A line for each row, with tabs between the cells.

    A cell with an error comes as an empty one. Where an empty one has a meaning, `show_errors` gives its text, such as
    #REF!, unless the format is a binary one.
    """
    from python_calamine import CalamineWorkbook

    limits.require_size(path, limits.TEXT_FILE_BYTES)
    try:
        content = None
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                limits.require_unpacked(sum(member.file_size for member in archive.infolist()), path)
                _require_compact(archive, path)
                content = _with_errors_as_text(archive) if show_errors else None
        with content or path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except SounderError:
        raise
    except Exception as error:  # its kinds differ from one format to the next
        raise ImportProblem(f"{path} cannot be read as a workbook: {error}") from error
    return {name: ["\t".join(map(_text, row)) for row in rows] for name, rows in sheets.items()}


def _with_errors_as_text(archive: zipfile.ZipFile) -> io.BytesIO:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for name in archive.namelist():
            member = archive.read(name)
            copy.writestr(name, _XLSX_ERROR.sub(rb'\1"str"', member) if name.endswith(".xml") else member)
    content.seek(0)
    return content


def _require_compact(archive: zipfile.ZipFile, path: Path) -> None:
    """One forgotten cell far from the table would take gigabytes."""
    for name in archive.namelist():
        if not name.endswith(".xml"):
            continue
        count, furthest, rows, columns = 0, (0, 0), 0, 0
        for row, column in (_ods_cells if name == "content.xml" else _xlsx_cells)(archive.read(name)):
            count, rows, columns = count + 1, max(rows, row), max(columns, column)
            furthest = (row, column) if row * column > furthest[0] * furthest[1] else furthest
        if rows * columns > max(SMALL_AREA, MOST_EMPTY * count):
            raise ImportProblem(
                f"{path} has only {count} cells, but spread over {rows} rows and {columns} columns. Delete what lies "
                f"far from the table, such as the cell {_column_name(furthest[1])}{furthest[0]}"
            )


def _xlsx_cells(sheet: bytes) -> Iterator[tuple[int, int]]:
    """The row and column of each cell that holds something, counting from 1."""
    for cell in _XLSX_CELL.finditer(sheet):
        yield int(cell[2]), sum((letter - 64) * 26**place for place, letter in enumerate(reversed(cell[1])))


def _ods_cells(sheets: bytes) -> Iterator[tuple[int, int]]:
    """The same, where rows and cells have no address but a count of repeats."""
    row = column = 0
    for tag, attributes in (match.groups(b"") for match in _ODS_TAG.finditer(sheets)):
        repeats = int(found[1]) if (found := re.search(rb'-repeated="(\d{1,9})"', attributes)) else 1
        if tag in (b"table", b"table-row"):
            row, column = row + repeats if tag == b"table-row" else 0, 0
            continue
        column += repeats
        if b"value-type" in attributes:
            yield row, column


def _column_name(column: int) -> str:
    return _column_name((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return " ".join(str(cell).replace("\u2212", "-").replace('"', "").split())
