"""The coordinates of each file, or of each sweep in turn, from a table of positions."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.coordinates import (
    PLANE,
    SCALES,
    Coordinate,
    Coords,
    coordinate_named,
    own_coordinate,
    position_in,
    standard_part,
)
from acquire.errors import ImportProblem
from acquire.files.about import SIDECAR, declared_coordinates, parsed_about
from acquire.importing.containers.cells import looks_numeric
from acquire.importing.containers.listing import Listing, read_listing
from acquire.importing.meaning.coordinates.patterns import Place
from acquire.importing.meaning.coordinates.resolving import Listed, by_name, in_standard_units, of_each_sweep
from acquire.units import unit_scale
from drivers import Point

_FILE = re.compile(r"(?:file|datei)[ _]?(?:name|path)?s?|name|path|sweep", re.IGNORECASE)
_OUR_HEADER = ["file", "x_m", "y_m", "position", "source"]


@dataclass(frozen=True)
class TableRow:
    """Rows with equal keys belong to one position, as its sub-bands or as repeats.

    The key leaves out columns of the user's own, which may differ between sub-bands.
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
    named = by_name([each for column in columns if (each := _listed(table, column, unit, notes))], notes)
    _check_plane(table, named, notes)
    arrays = {name: each.values for name, each in named.items()} | dict(declared.values())
    files = [""] * len(table.rows) if file_at is None else table.text(file_at)
    coords = of_each_sweep(arrays, len(files))
    keys = (
        [(number,) for number in table.text(3)] if table.names[:5] == _OUR_HEADER else list(map(standard_part, coords))
    )
    uses_unit = any(found.is_in(unit) for found in map(coordinate_named, table.names) if found)
    return [
        TableRow(file.removeprefix("'").replace("\\", "/"), place, line, key or (line,), uses_unit)
        for file, place, line, key in zip(files, coords, table.lines, keys, strict=True)
    ]


def _likeness_to_header(names: list[str]) -> float:
    """The number of names that are known, and then their share. A title may hold one by chance."""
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
    if coordinate.kind not in SCALES:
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
            notes.append(f"{table.path.name} has no column {axis}, so the positions lie on the line {axis} = 0.")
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
