"""Which files an import reads, and which of them belong to one position."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.importing import citi, table, touchstone
from acquire.importing.containers import variables as array_files
from acquire.importing.options import ReadOptions
from acquire.importing.placement import Pattern, Place, TableRow, places_from_table, read_positions
from drivers import Point

Paths = str | Path | Sequence[str | Path]
POSITIONS_FILE = "positions.csv"
_PROSE = re.compile(r"(readme|licen[cs]e|notes?)\b", re.IGNORECASE)
_EXPORTED_EXTRA = re.compile(r"(reference|reference_path)_b\d+|p\d+_impulse")


@dataclass(frozen=True)
class Selection:
    """`rows` are positions to hand out in order. The last two fields are files of our own raw export."""

    groups: list[tuple[Point | None, list[Path]]]
    table: Path | None
    rows: list[TableRow]
    reference: list[Path]
    reference_path: list[Path]


def _natural(value: object) -> list[tuple[float, str]]:
    """Sorts p2 before p10."""
    if isinstance(value, int | float):
        return [(value, "")]
    return [(int(part[:18]), "") if part.isdecimal() else (0, part) for part in re.split(r"(\d+)", str(value))]


def _is_sweep_file(path: Path) -> bool:
    suffix = path.suffix.lower()
    known = suffix in (*array_files.SUFFIXES, *citi.SUFFIXES, *table.SUFFIXES) or touchstone.SUFFIX.fullmatch(suffix)
    return bool(known) and not _PROSE.match(path.name)


def _note_left_out(files: list[Path], why: str, notes: list[str]) -> None:
    if files:
        names = ", ".join(file.name for file in files[:3]) + (", ..." if len(files) > 3 else "")
        notes.append(f"{len(files)} files {why} and were left out: {names}")


def gather(paths: Paths, notes: list[str]) -> list[Path]:
    """Files as given, and the sweep files anywhere below folders, each once."""
    files: list[Path] = []
    for path in map(Path, [paths] if isinstance(paths, str | Path) else paths):
        if not path.is_dir():
            limits.require_size(path, limits.ARRAY_BYTES)
            files.append(path)
            continue
        visible = (file for file in path.rglob("*") if "/." not in f"/{file.relative_to(path).as_posix()}")
        inside = sorted((file for file in visible if not file.is_dir()), key=_natural)
        files += filter(_is_sweep_file, inside)
        _note_left_out([file for file in inside if not _is_sweep_file(file)], "are of no known kind", notes)
    return list({file.resolve(): file for file in files}.values())


def select(
    paths: Paths, references: list[Path], pattern: str | None, positions: str | Path | None, options: ReadOptions
) -> Selection:
    """A positions.csv among the files serves as the table, unless a pattern or another table is given."""
    if pattern and positions:
        raise ImportProblem("give either --pattern or --positions")
    files = gather(paths, options.notes)
    found = [file for file in files if file.name.lower() == POSITIONS_FILE and len(files) > 1]
    table_path = Path(positions) if positions else found[0] if len(found) == 1 and not pattern else None
    others = {file.resolve() for file in (*references, *filter(None, [table_path]))}
    if not (files := [file for file in files if file.resolve() not in others]):
        raise ImportProblem("there is no sweep file to import")
    rows = read_positions(table_path, options.unit, options.notes) if table_path else []
    extras: list[Path] = []
    if pattern:
        compiled = Pattern(pattern, options.unit)
        places = {file: place for file in files if (place := compiled.place(file))}
        if not places:
            raise ImportProblem(f"the pattern matches none of the files, such as {files[0]}")
        _note_left_out([file for file in files if file not in places], "do not match the pattern", options.notes)
        places = dict(sorted(places.items(), key=lambda item: [*map(_natural, item[1].key)]))
    elif table_path and any(row.file for row in rows):
        places, rows = places_from_table(files, rows, table_path), []
        extras = [file for file in files if file not in places]
        if unlisted := [file for file in extras if not _EXPORTED_EXTRA.fullmatch(file.stem)]:
            raise ImportProblem(f"{table_path} gives no position for {unlisted[0]}; add a row, or leave the file out")
    else:
        places = {file: Place((index,)) for index, file in enumerate(files)}
    groups: dict[tuple[object, ...], tuple[Point | None, list[Path]]] = {}
    for file, place in places.items():
        groups.setdefault(place.key, (place.position_m, []))[1].append(file)
    reference, reference_path = ([f for f in extras if f.stem.startswith(s)] for s in ("reference_b", "reference_path"))
    return Selection(list(groups.values()), table_path, rows, reference, reference_path)
