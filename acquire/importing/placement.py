"""Coordinates from outside the files: from their names, as `--pattern` describes them, or from a table of positions."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.errors import ImportProblem
from acquire.files.about import SIDECAR, declared_coordinates, parsed_about
from acquire.importing.containers.cells import looks_numeric
from acquire.importing.containers.listing import Listing, read_listing
from acquire.importing.meaning.resolving import Listed, by_name, in_standard_units, of_each_sweep, under_own_name
from analysis.core.units import unit_scale
from analysis.core.vocabulary import (
    PLANE,
    SCALES,
    Coordinate,
    Coords,
    coordinate_named,
    is_second_name,
    own_coordinate,
    position_in,
    stored_as,
)
from analysis.diagnostics.catalogue import importing as catalogue
from drivers import Point

MOST_FIELDS, MOST_WILDCARDS = 12, 4  # more could take ages to match
_FIELD = re.compile(r"\{(\w*)(?::0?([1-9]\d?)d?)?\}")
_NUMERAL = r"[-+m]?\d+(?:[.,p]\d+)?"  # names often spell -1.5 as m1p5
_UNIT = "|".join(sorted((unit for scales in SCALES.values() for unit in scales), key=len, reverse=True))
_QUANTITY = re.compile(rf"({_NUMERAL})[ _]?({_UNIT})?", re.IGNORECASE)
_FILE = re.compile(r"(?:file|datei)[ _]?(?:name|path)?s?|name|path|sweep", re.IGNORECASE)
_OUR_HEADER = ["file", "x_m", "y_m", "position", "source"]


@dataclass(frozen=True)
class Place:
    """Files with equal keys belong to one position, and keys sort as the positions do."""

    key: tuple[object, ...]
    coords: Coords


class Pattern:
    """`x{x}_y{y}_b{band}.s2p` or `{site}/az{angle}.s2p`. It may span folders, and `*` matches anything.

    Each field but `{band}` is a coordinate. `{x:2}` takes exactly two characters.
    """

    def __init__(self, pattern: str, unit: str | None) -> None:
        pieces = _FIELD.split(pattern.replace("\\", "/"))
        texts, self._fields, widths = pieces[::3], [name.lower() for name in pieces[1::3]], pieces[2::3]
        if re.search("[{}]", "".join(texts)):
            raise ImportProblem("a field of a pattern is written {x}, or {x:2} if it is two characters wide")
        if not 0 < len(self._fields) <= MOST_FIELDS or pattern.count("*") > MOST_WILDCARDS:
            raise ImportProblem("a pattern needs a few fields such as {x}, {y}, {angle} and {band}")
        _require_widths(self._fields, widths, texts[1:])
        self._unit = unit
        self._coordinates = {
            name: _coordinate(name, after, name == self._fields[-1], unit)
            for name, after in zip(self._fields, texts[1:], strict=True)
            if name not in ("band", "")
        }
        self.uses_unit = any(found.is_in(unit) for found in self._coordinates.values())
        # Positions go row by row, except that 0001, 0100 and 0101 are running numbers, and keep their order.
        counts_x_first = any(widths) and [name for name in self._fields if name in ("x", "y")] == ["x", "y"]
        self._order = "xy" if counts_x_first else "yx"
        self._expressions = [_expression(texts, self._fields, widths, is_strict) for is_strict in (True, False)]

    def places(self, files: list[Path], notes: list[str]) -> dict[Path, Place]:
        """Of the files that match."""
        matched = {file: texts for file in files if (texts := self._texts(file)) is not None}
        columns = [(name, [texts[name] for texts in matched.values()]) for name in self._coordinates if matched]
        listed = [each for name, texts in columns if (each := self._listed(name, texts, notes))]
        for name, column in columns:
            listed += under_own_name(f"{{{name}}}", name, _plain_values(column, own_coordinate(name)))
        arrays = {name: each.values for name, each in by_name(listed, notes, keeps_all=True).items()}
        places = zip(matched.items(), of_each_sweep(arrays, len(matched)), strict=True)
        return {file: Place(self._key(texts), coords) for (file, texts), coords in places}

    def _texts(self, file: Path) -> dict[str, str] | None:
        """What each field matches. Where a name splits in several ways, numbers go to the fields that need them."""
        name = file.absolute().as_posix()
        for expression in self._expressions:
            if matches := list(expression.finditer(name)):
                texts = dict(zip(self._fields, matches[-1].groups(), strict=True))
                if all(re.fullmatch(_NUMERAL, texts.get(axis, "0").lower()) for axis in "xy"):
                    return texts
        return None

    def _key(self, texts: dict[str, str]) -> tuple[object, ...]:
        others = [text for name, text in texts.items() if name not in ("x", "y", "band")]
        return (*(_number(texts.get(axis, "0")) for axis in self._order), *others)

    def _listed(self, name: str, texts: list[str], notes: list[str]) -> Listed | None:
        coordinate, source = self._coordinates[name], f"{{{name}}}"
        if coordinate.kind not in SCALES:
            return in_standard_units(Listed(source, coordinate, _plain_values(texts, coordinate)), None, notes)
        if coordinate.kind == "time" and (
            "date" in self._fields
            or not re.fullmatch(rf"(?i){_NUMERAL}[ _]?[a-z]*", texts[0])
            or re.fullmatch(r"20\d{12}", texts[0])
        ):
            return Listed(source, coordinate, np.array(texts))
        if coordinate.kind == "time" and not all(re.fullmatch(r"[0-2]\d([0-5]\d){2}", text) for text in texts):
            coordinate = replace(coordinate, unit=coordinate.unit or "s")  # 140509 may be a time of day
        quantities = [_quantity(text, coordinate) for text in texts]
        if unread := [text for text, (number, _) in zip(texts, quantities, strict=True) if math.isnan(number)]:
            if len(unread) == len(texts):
                notes.append(
                    catalogue.AS_LABEL(finding=f"{source} matches text such as {unread[0]!r}", kind=coordinate.kind)
                )
                return in_standard_units(Listed(source, own_coordinate(name), np.array(texts)), None, notes)
            notes.append(
                catalogue.COORDINATE_UNUSED(
                    finding=f"{source} is no number in {len(unread)} names, such as {unread[0]!r}"
                )
            )
        numbers = np.array([number for number, _ in quantities])
        if any(unit for _, unit in quantities):  # each name states its own, as in 50cm and 2m
            scales = [replace(coordinate, unit=unit or coordinate.unit).scale(self._unit) for _, unit in quantities]
            numbers, coordinate = numbers * np.array(scales, float), coordinate.in_standard_unit
        return in_standard_units(Listed(source, coordinate, numbers), self._unit, notes)


def _coordinate(name: str, text_after: str, is_last: bool, unit: str | None) -> Coordinate:
    """The unit may stand in the field, as in {z_mm}, or right after it, as in {distance}m."""
    if not (found := coordinate_named(name)):
        return own_coordinate(name)
    if name in ("x", "y") and unit:  # --unit is above all for these two
        return found
    after = re.match(rf"(?i)({_UNIT})(?=[_./ -])", text_after + "/" * is_last)
    if after and not found.unit and replace(found, unit=after[1]).scale():
        return replace(found, unit=after[1])
    if name in ("x", "y"):
        raise ImportProblem("the pattern holds coordinates; say their unit with --unit, such as --unit cm")
    return found


def _expression(texts: list[str], fields: list[str], widths: list[str | None], is_strict: bool) -> re.Pattern[str]:
    literals = [re.escape(text).replace(r"\*", "[^/]*?") for text in texts]
    groups = [f"({_field_expression(name, width, is_strict)})" for name, width in zip(fields, widths, strict=True)]
    whole = "".join(literal + group for literal, group in zip(literals, [*groups, ""], strict=True))
    return re.compile(f"(?:^|/){whole}(?=/|$|\\.[A-Za-z]\\w*$)", re.IGNORECASE)


def _field_expression(name: str, width: str | None, is_strict: bool) -> str:
    if name in ("x", "y"):
        return rf"[-+m.,p\d]{{{int(width)}}}" if width else _NUMERAL
    if width:
        return f"[^/]{{{int(width)}}}"
    found = coordinate_named(name) if is_strict else None
    if found and found.kind in SCALES:
        return f"{_NUMERAL}(?:{_UNIT})??"
    return "[^/]+" if found and found.name == "site" else "[^/]+?"  # a site's name often holds the separator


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


def _number(numeral: str) -> float:
    return float(numeral.lower().translate(str.maketrans("mp,", "-..")))


def _quantity(text: str, coordinate: Coordinate) -> tuple[float, str | None]:
    """NaN unless it is a number, perhaps with a unit of the right kind."""
    match = _QUANTITY.fullmatch(text)
    if not match or (match[2] and not replace(coordinate, unit=match[2]).scale()):
        return math.nan, None
    return _number(match[1]), match[2]


def _plain_values(texts: list[str], coordinate: Coordinate) -> NDArray[Any]:
    """A field of the user's own holds numbers if all its texts are, and no two of them the same one."""
    if coordinate.kind == "own" and all(re.fullmatch(r"[-+]?\d{1,15}(\.\d+)?", text) for text in texts):
        numbers = np.array(texts, float)
        if len(set(numbers)) == len(set(texts)):
            return numbers
    return np.array(texts)


@dataclass(frozen=True)
class TableRow:
    """Rows with equal keys belong to one position, as its sub-bands or as repeats.

    The key leaves out the time and columns of the user's own, which may differ between sub-bands.
    """

    file: str
    coords: Coords
    line: int
    key: tuple[object, ...]
    uses_unit: bool = False  # whether the unit that the user gave is this row's

    @property
    def position_m(self) -> Point:
        return position_in(self.coords)


def read_positions(path: Path, unit: str | None, notes: list[str]) -> list[TableRow]:
    """A column for each coordinate, and perhaps `file`. A unit is in the header, under it, in the cells, or given."""
    if unit:
        unit_scale(unit, "length")  # raises ValueError, naming the units that there are
    table = read_listing(path, _likeness_to_header, "file,x_cm,y_cm or file,site,azimuth_deg")
    file_at = next((column for column, name in enumerate(table.names) if _FILE.fullmatch(name)), None)
    declared = _declared_columns(table)
    columns = [
        column for column, name in enumerate(table.names) if name and column != file_at and column not in declared
    ]
    listed = [each for column in columns if (each := _listed(table, column, unit, notes))]
    for column in columns:
        if is_second_name(name := table.names[column]):
            listed += under_own_name(name, name, _labels_or_numbers(table, column, own_coordinate(name)))
    named = by_name(listed, notes)
    _check_plane(table, named, notes)
    arrays = {name: each.values for name, each in named.items()} | dict(declared.values())
    files = [""] * len(table.rows) if file_at is None else table.text(file_at)
    coords = of_each_sweep(arrays, len(files))
    keys = [(number,) for number in table.text(3)] if table.names[:5] == _OUR_HEADER else list(map(_place_key, coords))
    uses_unit = any(found.is_in(unit) for found in map(coordinate_named, table.names) if found)
    return [
        TableRow(file.removeprefix("'").replace("\\", "/"), place, line, key or (line,), uses_unit)
        for file, place, line, key in zip(files, coords, table.lines, keys, strict=True)
    ]


def _place_key(coords: Coords) -> tuple[object, ...]:
    return tuple(sorted(item for item in coords.items() if stored_as(item[0]).kind not in ("own", "time")))


def _likeness_to_header(names: list[str]) -> float:
    """The number of names that are known, and then their fraction. A title may hold one by chance."""
    coordinates = sum(coordinate_named(name) is not None for name in names)
    known = coordinates + (len(names) > 1 and any(map(_FILE.fullmatch, names)))
    return known + known / len(names) if known and not any(map(looks_numeric, names)) else 0.0


def _declared_columns(table: Listing) -> dict[int, tuple[str, NDArray[Any]]]:
    """The name and values of each column that one of our exports describes, exactly as they were written."""
    sidecar = table.path.with_name(SIDECAR)
    about = parsed_about(sidecar.read_bytes()) if sidecar.is_file() else None
    declared = {}
    for stored, (name, is_text) in declared_coordinates(about).items():
        if stored in table.names:
            column = table.names.index(stored)
            declared[column] = name, np.array(table.text(column), str) if is_text else table.numbers(column)[0]
    return declared


def _listed(table: Listing, column: int, unit: str | None, notes: list[str]) -> Listed | None:
    name = table.names[column]
    coordinate = coordinate_named(name) or own_coordinate(name)
    if coordinate.kind not in SCALES or (coordinate.kind == "time" and not table.holds_numbers(column)):
        return in_standard_units(Listed(name, coordinate, _labels_or_numbers(table, column, coordinate)), None, notes)
    values, units = table.numbers(column)
    if coordinate.name in PLANE and unit and not coordinate.is_in(unit):
        raise table.problem(0, f"{name} contradicts --unit")
    if any(units) or coordinate.name in PLANE or np.isinf(values).any():
        values, coordinate = table.converted(column, coordinate, unit), coordinate.in_standard_unit
    return in_standard_units(Listed(name, coordinate, values), unit, notes)


def _labels_or_numbers(table: Listing, column: int, coordinate: Coordinate) -> NDArray[Any]:
    texts = table.text(column)
    if coordinate.kind == "own" and all(looks_numeric(text) for text in texts if text):
        try:
            return table.numbers(column)[0]
        except ImportProblem:  # such as a date, or a version
            pass
    return np.array(texts, str)


def _check_plane(table: Listing, named: dict[str, Listed], notes: list[str]) -> None:
    """A row has both x and y, or says with nan that it has neither."""
    given = [named[name] for name in PLANE if name in named]
    for axis in [name[0] for name in PLANE if name not in named]:
        if unread := [each.source for name, each in named.items() if name.partition("_")[0] == axis]:
            raise ImportProblem(f"{table.path}: the column {unread[0]} has no known unit")
        if given:
            notes.append(catalogue.ON_A_LINE(table=table.path.name, axis=axis))
    for each in given:
        cells = table.text(table.names.index(each.source))
        is_half = np.isnan(each.values) & ~np.isnan([other.values for other in given]).all(axis=0)
        if bad := [row for row, cell in enumerate(cells) if is_half[row] or not cell]:
            problem = "give two finite coordinates, or nan for both" if cells[bad[0]] else "a cell is empty"
            raise table.problem(bad[0], problem)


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
        places[next(iter(found))] = Place(row.key, row.coords)
    return places
