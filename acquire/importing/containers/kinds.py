"""Which container a file is: by its first bytes, then by its suffix, then by its text."""

import re
from pathlib import Path

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.files.text import read_text
from acquire.importing.containers import citi, tables, touchstone, variables, workbook
from acquire.importing.containers.blocks import Block
from acquire.importing.options import ReadOptions

TABLES, WITH_UNITS = ("text table", "workbook"), ("Touchstone file", "CITI file", "MDIF file")
_SUFFIXES = (*variables.SUFFIXES, *citi.SUFFIXES, *touchstone.MDIF_SUFFIXES, *tables.SUFFIXES, *workbook.SUFFIXES)
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_UNREAD = {
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!"): "a compressed archive. Unpack it, or use .zip",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a Python pickle, which could run code. Save it as .npz",
    (b"SQLite format",): "a database, not a text file or an array file. A recording needs no import",
    (b"PAR1", b"TDSm", b"ARROW1"): "a Parquet, Arrow or TDMS file. Save it as .csv, .npz or .h5",
}


def has_known_suffix(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES or touchstone.SUFFIX.fullmatch(path.suffix) is not None


def read_blocks(path: Path, options: ReadOptions) -> tuple[str, list[Block]]:
    """The name of the container, and what it holds."""
    limits.require_size(path, limits.ARRAY_BYTES)
    with path.open("rb") as file:
        head = file.read(520)
    suffix = path.suffix.lower()
    for marks, kind in _UNREAD.items():
        if head.startswith(marks):
            raise ImportProblem(f"{path} is {kind}")
    if head.startswith(_OLD_EXCEL) or (head.startswith(_ZIP) and suffix not in variables.SUFFIXES):
        return "workbook", _workbook(path, options)
    if variables.starts_like_one(head) or suffix in variables.SUFFIXES:
        return "array file", [variables.read_block(path)]
    text = read_text(path, limits.TEXT_FILE_BYTES)
    if suffix in (".json", ".jsonl") or re.match(r'\s*(\[\s*)?\{\s*"', text):
        raise ImportProblem(f"{path} is a JSON file. Save its sweeps as .csv, .npz or .h5")
    if re.match(r"(?i)\s*<(\?xml|!doctype|html)", text):
        raise ImportProblem(f"{path} is an XML file or a web page. Save its sweeps as .csv, .npz or .h5")
    if touchstone.SUFFIX.fullmatch(suffix):
        return "Touchstone file", [touchstone.read_network(text, path, options)]
    if suffix in citi.SUFFIXES or text.startswith("CITIFILE"):
        return "CITI file", citi.read_packages(text, path, options.parameters)
    if suffix in touchstone.MDIF_SUFFIXES or re.search(r"(?mi)^BEGIN ACDATA", text[:2000]):
        return "MDIF file", touchstone.read_mdif(text, path)
    if not options.columns_in_order and touchstone.has_option_line(text):
        return "Touchstone file", [touchstone.read_network(text, path, options)]
    return "text table", _required(tables.read_tables(text.split("\n"), path, options.columns_in_order), path, options)


def _workbook(path: Path, options: ReadOptions) -> list[Block]:
    blocks = []
    for name, lines in workbook.read_sheets(path).items():
        blocks += tables.read_tables(lines, Path(f"{path}, sheet {name}"), options.columns_in_order, name)
    return _required(blocks, path, options)


def _required(blocks: list[Block], path: Path, options: ReadOptions) -> list[Block]:
    if not blocks and (columns := options.columns_in_order):
        raise ImportProblem(
            f"{path} has no row of {len(columns)} numbers, as --columns has it. Name every column, with "
            "`skip` for those that are not needed"
        )
    if not blocks:
        raise ImportProblem(f"{path} holds no rows of numbers")
    return blocks
