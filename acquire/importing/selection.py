"""Which files an import reads, and which of them belong to one position."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.files.about import SIDECAR
from acquire.importing.containers import archive, mdif, workbook
from acquire.importing.containers.kinds import has_known_suffix
from acquire.importing.placement import Pattern, Place, TableRow, places_from_table, read_positions
from drivers import Point

Paths = str | Path | Sequence[str | Path]
POSITIONS_FILE = "positions.csv"
_PROSE = re.compile(r"(readme|licen[cs]e|notes?)\b", re.IGNORECASE)
_EXPORTED_EXTRA = re.compile(r"(reference|reference_path)_b\d+|p\d+_impulse")
# Beside other sweep files, these are mostly a lab book, a summary or a backup.
_ONLY_ON_THEIR_OWN = (*workbook.SUFFIXES, *mdif.SUFFIXES, *archive.SUFFIXES)


@dataclass(frozen=True)
class Selection:
    """`rows` are positions to hand out in order. `placed_by` names the pattern or table that gives positions."""

    groups: list[tuple[Point | None, list[Path]]]
    placed_by: str
    rows: list[TableRow]
    uses_unit: bool


def _natural(value: object) -> list[tuple[float, str]]:
    """Sorts p2 before p10."""
    if isinstance(value, int | float):
        return [(value, "")]
    return [(int(part[:18]), "") if part.isdecimal() else (0, part) for part in re.split(r"(\d+)", str(value))]


def _is_visible(inside: Path) -> bool:
    return not any(part.startswith((".", "~$", "__MACOSX")) for part in inside.parts)


def _is_sweep_file(path: Path) -> bool:
    return has_known_suffix(path) and not _PROSE.match(path.name)


@dataclass
class Gatherer:
    """Finds the files. Archives are unpacked below `scratch`, which must last as long as the import."""

    scratch: Path
    notes: list[str]
    _unpacked: dict[Path, Path] = field(default_factory=dict)

    def files(self, paths: Paths, takes_any_kind: bool = False) -> list[Path]:
        """Files as given, and the sweep files anywhere below folders and in archives, each once."""
        files: list[Path] = []
        for path in map(Path, [paths] if isinstance(paths, str | Path) else paths):
            if path.is_dir():
                files += self._below(path, takes_any_kind)
                continue
            limits.require_size(path, limits.ARRAY_BYTES)
            is_archive = path.suffix.lower() in archive.SUFFIXES
            files += self._below(self._as_folder(path), takes_any_kind) if is_archive else [path]
        return list({file.resolve(): file for file in files}.values())

    def as_given(self, text: str) -> str:
        """With the user's archives in place of the folders that they were unpacked to."""
        for path, folder in self._unpacked.items():
            text = text.replace(str(folder), str(path))
        return text

    def left_out(self, files: list[Path], why: str) -> None:
        if files:
            names = ", ".join(file.name for file in files[:3]) + (", ..." if len(files) > 3 else "")
            self.notes.append(f"{len(files)} files {why} and were left out: {names}")

    def _below(self, folder: Path, takes_any_kind: bool) -> list[Path]:
        visible = (file for file in folder.rglob("*") if _is_visible(file.relative_to(folder)))
        inside = sorted((file for file in visible if not file.is_dir() and file.name != SIDECAR), key=_natural)
        archives = [file for file in inside if file.suffix.lower() in archive.SUFFIXES]
        known = [file for file in inside if _is_sweep_file(file)]
        self.left_out(sorted(set(inside) - {*known, *archives}, key=_natural), "are of no known kind")
        usual = [file for file in known if file.suffix.lower() not in _ONLY_ON_THEIR_OWN]
        if not takes_any_kind and any(file.name.lower() != POSITIONS_FILE for file in usual):
            self.left_out(sorted({*known} - {*usual}), "are workbooks or MDIF files beside other sweep files,")
            known = usual
        if known:
            self.left_out(archives, "are archives beside other sweep files,")
        return known or self.files(archives, takes_any_kind)

    def _as_folder(self, path: Path) -> Path:
        if path not in self._unpacked:
            self._unpacked[path] = folder = self.scratch / str(len(self._unpacked)) / path.name
            others = archive.unpack(path, folder, lambda name: _is_sweep_file(name) or name.name == SIDECAR)
            self.left_out(list(filter(_is_visible, others)), "are of no known kind")
        return self._unpacked[path]


def select(
    paths: Paths,
    references: list[Path],
    pattern: str | None,
    positions: str | Path | None,
    unit: str | None,
    gatherer: Gatherer,
) -> Selection:
    """A positions.csv among the files serves as the table, unless a pattern or another table is given."""
    if pattern and positions:
        raise ImportProblem("give either --pattern or --positions")
    compiled = Pattern(pattern, unit) if pattern else None
    files = gatherer.files(paths, takes_any_kind=bool(pattern and pattern.lower().endswith(_ONLY_ON_THEIR_OWN)))
    found = [file for file in files if file.name.lower() == POSITIONS_FILE and len(files) > 1]
    table_path = Path(positions) if positions else found[0] if len(found) == 1 and not pattern else None
    others = {file.resolve() for file in (*references, *filter(None, [table_path]))}
    if not (files := [file for file in files if not others or file.resolve() not in others]):
        raise ImportProblem(" ".join(["there is no sweep file to import.", *gatherer.notes]))
    rows = read_positions(table_path, unit, gatherer.notes) if table_path else []
    uses_unit = bool(compiled and compiled.has_coordinates) or any(row.uses_unit for row in rows)
    placed_by = str(table_path) if table_path else "--pattern" if compiled and compiled.has_coordinates else ""
    if compiled:
        places = {file: place for file in files if (place := compiled.place(file))}
        if not places:
            raise ImportProblem(f"the pattern matches none of the files, such as {files[0]}")
        gatherer.left_out([file for file in files if file not in places], "do not match the pattern")
        places = dict(sorted(places.items(), key=lambda item: [*map(_natural, item[1].key)]))
    elif table_path and any(row.file for row in rows):
        places, rows = places_from_table(files, rows, table_path), []
        if unlisted := [file for file in files if file not in places and not _EXPORTED_EXTRA.fullmatch(file.stem)]:
            raise ImportProblem(f"{table_path} gives no position for {unlisted[0]}; add a row, or leave the file out")
    else:
        places = {file: Place((index,)) for index, file in enumerate(files)}
    groups: dict[tuple[object, ...], tuple[Point | None, list[Path]]] = {}
    for file, place in places.items():
        groups.setdefault(place.key, (place.position_m, []))[1].append(file)
    return Selection(list(groups.values()), placed_by, rows, uses_unit)
