"""Spreadsheets. Each sheet becomes lines of text, so that its tables are found like any others."""

import zipfile
from pathlib import Path

from acquire.errors import ImportProblem
from acquire.files import limits

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def read_sheets(path: Path) -> dict[str, list[str]]:
    """A line for each row, with tabs between the cells. A cell with an error comes as an empty one."""
    from python_calamine import CalamineWorkbook

    limits.require_size(path, limits.TEXT_FILE_BYTES)
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                limits.require_unpacked(sum(member.file_size for member in archive.infolist()), path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except Exception as error:  # its kinds differ from one format to the next
        raise ImportProblem(f"{path} cannot be read as a workbook: {error}") from error
    return {name: ["\t".join(map(_text, row)) for row in rows] for name, rows in sheets.items()}


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return " ".join(str(cell).replace("\u2212", "-").replace('"', "").split())
