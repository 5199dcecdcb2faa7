"""Which files an import reads, and which of them belong to one position."""

import re
import shutil
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from acquire.errors import ImportProblem, SounderError
from acquire.files import limits
from acquire.files.about import SIDECAR
from acquire.importing.containers import touchstone, variables, workbook
from acquire.importing.containers.kinds import has_known_suffix
from acquire.importing.options import Given
from acquire.importing.placement import Pattern, Place, places_from_table, read_positions
from analysis.core.vocabulary import Coords, coordinate_named
from analysis.diagnostics.catalogue import importing as catalogue

Paths = str | Path | Sequence[str | Path]
ARCHIVE_SUFFIXES = (".zip",)
POSITIONS_FILE = "positions.csv"
_PROSE = re.compile(r"(readme|licen[cs]e|notes?)\b", re.IGNORECASE)
_EXPORTED_EXTRA = re.compile(r"(reference|reference_path|isolation)_b\d+|p\d+_impulse")
# Beside other sweep files, these are mostly a lab book, a summary or a backup.
_ONLY_ON_THEIR_OWN = (*workbook.SUFFIXES, *touchstone.MDIF_SUFFIXES, *ARCHIVE_SUFFIXES)
# What could name a drive, a stream or a device on some system, or is in no file name there.
_UNSAFE = re.compile(r'[\0-\x1f:*?"<>|]|[ .]$|^(?=(?:con|prn|aux|nul|com\d|lpt\d)\.)', re.IGNORECASE)


@dataclass(frozen=True)
class Selection:
    """Each group holds the files of one position, with their coordinates. `rows` go to the sweeps in turn."""

    groups: list[dict[Path, Coords]]
    given: Given = field(default_factory=Given)
    uses_unit: bool = False
    rows: Sequence[Coords] = ()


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
            is_archive = path.suffix.lower() in ARCHIVE_SUFFIXES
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
            self.notes.append(catalogue.FILES_LEFT_OUT(count=len(files), reason=why, names=names))

    def _below(self, folder: Path, takes_any_kind: bool) -> list[Path]:
        visible = (file for file in folder.rglob("*") if _is_visible(file.relative_to(folder)))
        inside = sorted((file for file in visible if not file.is_dir() and file.name != SIDECAR), key=_natural)
        archives = [file for file in inside if file.suffix.lower() in ARCHIVE_SUFFIXES]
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
            others = unpack(path, folder, lambda name: _is_sweep_file(name) or name.name == SIDECAR)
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
    table = Path(positions) if positions else None if pattern else _table_among(files)
    files = _without(files, [*references, table] if table else references)
    if not files:
        raise ImportProblem(" ".join(["there is no sweep file to import.", *gatherer.notes]))
    if compiled:
        return _by_pattern(files, compiled, gatherer)
    if table:
        return _by_table(files, table, unit, gatherer.notes)
    if len({_angles_in(file.stem) for file in files} - {()}) > 1:
        gatherer.notes.append(catalogue.ANGLES_IN_NAMES())
    return Selection([{file: {}} for file in files])


def _angles_in(name: str) -> tuple[str, ...]:
    """The numbers that follow the name of an angle, as in az30."""
    named = ((coordinate_named(word), number) for word, number in re.findall(r"([A-Za-z]+)[_=]?(-?\d+)", name))
    return tuple(number for found, number in named if found and found.kind == "angle")


def _table_among(files: list[Path]) -> Path | None:
    found = [file for file in files if file.name.lower() == POSITIONS_FILE]
    return found[0] if len(found) == 1 < len(files) else None


def _without(files: list[Path], others: list[Path]) -> list[Path]:
    resolved = {file.resolve() for file in others}
    return [file for file in files if file.resolve() not in resolved] if others else files


def _by_pattern(files: list[Path], pattern: Pattern, gatherer: Gatherer) -> Selection:
    if not (places := pattern.places(files, gatherer.notes)):
        raise ImportProblem(f"the pattern matches none of the files, such as {files[0]}")
    gatherer.left_out([file for file in files if file not in places], "do not match the pattern")
    places = dict(sorted(places.items(), key=lambda item: [*map(_natural, item[1].key)]))
    return Selection(
        _grouped(places), _given("--pattern", [place.coords for place in places.values()]), pattern.uses_unit
    )


def _by_table(files: list[Path], table: Path, unit: str | None, notes: list[str]) -> Selection:
    rows = read_positions(table, unit, notes)
    coords = [row.coords for row in rows]
    if not any(row.file for row in rows):
        return Selection([{file: {}} for file in files], _given(table, coords), rows[0].uses_unit, coords)
    places = places_from_table(files, rows, table)
    if unlisted := [file for file in files if file not in places and not _EXPORTED_EXTRA.fullmatch(file.stem)]:
        raise ImportProblem(f"{table} gives no position for {unlisted[0]}; add a row, or leave the file out")
    return Selection(_grouped(places), _given(table, coords), rows[0].uses_unit)


def _given(source: object, coords: list[Coords]) -> Given:
    return Given(str(source), frozenset(name for each in coords for name in each))


def _grouped(places: dict[Path, Place]) -> list[dict[Path, Coords]]:
    groups: dict[tuple[object, ...], dict[Path, Coords]] = {}
    for file, place in places.items():
        groups.setdefault(place.key, {})[file] = place.coords
    return list(groups.values())


def _harmless(name: str) -> Path:
    """A relative path that stays below the folder it is joined to."""
    return Path(*(_UNSAFE.sub("_", part) for part in re.split(r"[/\\]", name) if part.strip(".")))


def unpack(path: Path, folder: Path, wanted: Callable[[Path], bool]) -> list[Path]:
    """Copy the wanted members into the new `folder` as plain files, and return the names of the others.

    They are copied out under paths that are built here, never under their own.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            files = [(_harmless(m.filename), m) for m in archive.infolist() if not m.filename.endswith(("/", "\\"))]
            members = [(name, member) for name, member in files if wanted(name)]
            if len(members) > limits.POSITIONS:
                raise ImportProblem(f"{path} holds more files than the limit of {limits.POSITIONS}")
            limits.require_unpacked(sum(member.file_size for _, member in members), path)
            for name, member in members:
                if member.file_size > limits.TEXT_FILE_BYTES and name.suffix.lower() not in variables.SUFFIXES:
                    raise ImportProblem(
                        f"{path / name} is larger than the limit of {limits.TEXT_FILE_BYTES / 1e6:g} MB"
                    )
                if member.flag_bits & 1:
                    raise ImportProblem(f"{path} is locked with a password; unpack it, and import the folder")
            folder.mkdir(parents=True)
            for name, member in members:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as source, (folder / name).open("xb") as copy:
                    shutil.copyfileobj(source, copy)  # zipfile stops at the size that was counted above
    except FileExistsError as error:
        raise ImportProblem(f"{path} holds two files named {Path(error.filename).name}") from None
    except (SounderError, OSError):
        raise
    except Exception as error:  # each compression method raises its own kinds
        raise ImportProblem(f"{path} is damaged, or is no zip archive that can be read: {error}") from error
    return [name for name, _ in files if not wanted(name)]
