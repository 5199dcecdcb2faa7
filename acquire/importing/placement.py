"""Where each file's sweeps were taken: from a pattern in the names, or from a table."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.files.text import read_text
from acquire.importing.containers import workbook
from acquire.importing.containers.cells import COMMENT_MARKS, SEPARATORS, error_at_start, split_cells, to_numbers
from acquire.importing.meaning.labels import LENGTH_UNIT
from acquire.units import unit_scale
from drivers import Point

_COORDINATE = re.compile(
    rf"(?:pos(?:ition)?[ _]?)?([xy])(?:[ _]?pos(?:ition)?)?[ _/]*(?:in )?[(\[]?({LENGTH_UNIT})?[)\]]?", re.I
)
_FILE = re.compile(r"(?:file|datei)[ _]?(?:name|path)?s?|name|path|sweep", re.I)
_FIELD = re.compile(r"\{(\w*)(?::0?([1-9]\d?)d?)?\}")
_NUMBER_IN_NAME = r"[-+m]?\d+(?:[.,p]\d+)?"  # names often spell -1.5 as m1p5


@dataclass(frozen=True)
class Place:
    """Files with equal keys belong to one position. `position_m` None means that the name does not say."""

    key: tuple[object, ...]
    position_m: Point | None = None


class Pattern:
    """`x{x}_y{y}_b{band}.s2p`. It may span folders; `*` matches anything, and other fields tell sweeps apart.

    `{x:2}` takes exactly two characters.
    """

    def __init__(self, pattern: str, unit: str | None) -> None:
        pieces = _FIELD.split(pattern.replace("\\", "/"))
        texts, self._fields, widths = pieces[::3], [name.lower() for name in pieces[1::3]], pieces[2::3]
        if re.search("[{}]", "".join(texts)):
            raise ImportProblem("a field of a pattern is written {x}, or {x:2} if it is two characters wide")
        if not self._fields or len(self._fields) > 12 or pattern.count("*") > 4:  # more could take ages to match
            raise ImportProblem("a pattern needs a few fields such as {x}, {y} and {band}")
        _require_widths(self._fields, widths, texts[1:])
        self.has_coordinates = bool({"x", "y"} & set(self._fields))
        if self.has_coordinates and not unit:
            raise ImportProblem("the pattern holds coordinates; say their unit with --unit, such as --unit cm")
        # Positions go row by row, except that 0001, 0100 and 0101 are running numbers, and keep their order.
        self._counts_x_first = any(widths) and [name for name in self._fields if name in ("x", "y")] == ["x", "y"]
        self._scale = float(unit_scale(unit, "length")) if unit else 1.0
        fields = [_field_expression(name, width) for name, width in zip(self._fields, widths, strict=True)]
        literals = [re.escape(text).replace(r"\*", "[^/]*?") for text in texts]
        expression = "".join(literal + field for literal, field in zip(literals, [*fields, ""], strict=True))
        self._expression = re.compile(f"(?:^|/){expression}(?=/|$|\\.[A-Za-z]\\w*$)", re.IGNORECASE)

    def place(self, path: Path) -> Place | None:
        name = path.absolute().as_posix()
        if not (matches := list(self._expression.finditer(name))):
            return None
        values = dict(zip(self._fields, matches[-1].groups(), strict=True))
        values.pop("band", None)
        numerals = [values.pop(axis, "0").lower() for axis in "xy"]
        if not all(re.fullmatch(_NUMBER_IN_NAME, numeral) for numeral in numerals):
            return None
        x, y = (round(float(text.translate(str.maketrans("mp,", "-.."))) * self._scale, 9) for text in numerals)
        order = (x, y) if self._counts_x_first else (y, x)
        return Place((*order, *values.values()), (x, y) if self.has_coordinates else None)


def _field_expression(name: str, width: str | None) -> str:
    if name in ("x", "y"):
        return rf"([-+m.,p\d]{{{int(width)}}})" if width else f"({_NUMBER_IN_NAME})"
    return f"([^/]{{{int(width)}}})" if width else "([^/]+?)"


def _require_widths(fields: list[str], widths: list[str | None], after: list[str]) -> None:
    """Of fields that touch, one may take what the others leave. Digits between two do not part them either."""
    open_ended = None
    for name, width, text in zip(fields, widths, after, strict=True):
        if open_ended and not width:
            raise ImportProblem(
                f"{{{open_ended}}} and {{{name}}} touch in the pattern, so 1002 could be split anywhere; give their "
                f"widths, as in {{{open_ended}:2}}{{{name}:2}}"
            )
        open_ended = None if text.strip("0123456789") else open_ended or (None if width else name)


@dataclass(frozen=True)
class TableRow:
    file: str
    position_m: Point
    line: int
    uses_unit: bool = False  # whether the unit that the user gave is this row's


def read_positions(path: Path, unit: str | None, notes: list[str]) -> list[TableRow]:
    """Columns x, y and perhaps file. The unit is in the header, in the cells, or given."""
    if path.suffix.lower() in workbook.SUFFIXES:
        lines = next(iter(workbook.read_sheets(path).values()), [])
    else:
        lines = read_text(path, limits.TEXT_FILE_BYTES).split("\n")
    start, separator, names = _positions_header(lines, path)
    axes = {match[1].lower(): (i, match[2]) for i, name in enumerate(names) if (match := _COORDINATE.fullmatch(name))}
    if "y" not in axes:
        notes.append(f"{path.name} has no column y, so the positions lie on the line y = 0.")
    file_at = next((index for index, name in enumerate(names) if _FILE.fullmatch(name)), None)
    rows: list[list[str]] = []
    files, scales, numbers = [], [], []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = split_cells(line, separator)
        is_comment = line.lstrip().startswith(COMMENT_MARKS) and not error_at_start(line)
        if not cells or is_comment or cells == names:
            continue
        if len(cells) > len(names):
            raise ImportProblem(f"{path}, line {number}: {len(cells)} cells under {len(names)} column names")
        cells += [""] * (len(names) - len(cells))
        units = {axis: cells[index].strip("()[]") for axis, (index, _) in axes.items()}
        if not rows and all(re.fullmatch(LENGTH_UNIT, text, re.I) for text in units.values()):  # a row of units
            if any(own and own.lower() != units[axis].lower() for axis, (_, own) in axes.items()):
                raise ImportProblem(f"{path}, line {number}: these units contradict the header")
            axes = {axis: (index, units[axis]) for axis, (index, _) in axes.items()}
            continue
        row, scale = ["0", "0"], [1.0, 1.0]
        for axis, (index, header_unit) in axes.items():
            value, cell_unit = re.findall(rf"(?is)^(.*?)\s*({LENGTH_UNIT})?$", cells[index])[0]
            stated = {unit_scale(u, "length") for u in (cell_unit or header_unit, not cell_unit and unit) if u}
            if len(stated) != 1:
                problem = "contradicts --unit" if stated else "has no unit; say which with --unit"
                raise ImportProblem(f"{path}, line {number}: {names[index]} {problem}")
            row["xy".index(axis)], scale["xy".index(axis)] = value, float(stated.pop())
        files.append("" if file_at is None else cells[file_at].removeprefix("'").replace("\\", "/"))
        rows.append(row)
        scales.append(scale)
        numbers.append(number)
    if not rows:
        raise ImportProblem(f"{path} lists no position")
    position_m = np.round(to_numbers(rows, numbers, path) * scales, 9)
    if (bad := ~(np.isfinite(position_m).all(axis=1) | np.isnan(position_m).all(axis=1))).any():
        raise ImportProblem(f"{path}, line {numbers[bad.argmax()]}: give two finite coordinates, or nan for both")
    uses_unit = bool(unit and any(float(unit_scale(unit, "length")) in scale for scale in scales))
    listed = zip(files, position_m.tolist(), numbers, strict=True)
    return [TableRow(file, (x, y), line, uses_unit) for file, (x, y), line in listed]


def _positions_header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:200]):
        for separator in SEPARATORS:
            names = split_cells(line.strip(" ").lstrip("#!%"), separator)
            axes = [match[1].lower() for name in names if (match := _COORDINATE.fullmatch(name))]
            others = [name for name in names if re.match(r"y\b|y_", name, re.I) and not _COORDINATE.fullmatch(name)]
            if others and "x" in axes:
                raise ImportProblem(f"{path}, line {index + 1}: the column {others[0]} has no known unit")
            if sorted(axes) == ["x", "y"] or (axes == ["x"] and any(map(_FILE.fullmatch, names))):
                if "y" not in axes and len(names) > 2:
                    raise ImportProblem(f"{path}, line {index + 1}: there is a column x, but none named y")
                return index, separator, names
    raise ImportProblem(f"{path} has no header that names its columns, such as `file,x_cm,y_cm`")


def places_from_table(files: list[Path], rows: list[TableRow], table: Path) -> dict[Path, Place]:
    """A row names its file by any ending of its path, with or without the suffix."""
    by_ending: dict[str, set[Path]] = {}
    for file in files:
        parts = [part.lower() for part in file.absolute().parts]
        for start in range(len(parts)):
            ending = "/".join(parts[start:]).replace("//", "/")
            for name in (ending, ending.removesuffix(file.suffix.lower())):
                by_ending.setdefault(name, set()).add(file)
    places: dict[Path, Place] = {}
    for row in rows:
        name = row.file.lower().removeprefix("./")
        found = by_ending.get(name) or by_ending.get(name.rpartition("/")[2]) or set()
        found = {file for file in found if file.name == row.file} or found
        if len(found) != 1 or found <= places.keys():
            problem = (
                "is listed twice" if len(found) == 1 else "matches several files" if found else "is not among the files"
            )
            raise ImportProblem(f"{table}, line {row.line}: {row.file!r} {problem}")
        unknown = math.isnan(sum(row.position_m))
        places[next(iter(found))] = Place((row.line,) if unknown else row.position_m[::-1], row.position_m)
    return places
