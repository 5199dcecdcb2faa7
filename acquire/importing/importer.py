"""Files and folders into one recording. It appears only once every file has been read."""

import hashlib
import math
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from acquire import limits
from acquire.calibration import Calibration, Measured, NominalCable
from acquire.errors import ImportProblem
from acquire.importing import array_files, citi, table, touchstone
from acquire.importing.arrays import ArraySweeps, read_arrays
from acquire.importing.options import ReadOptions
from acquire.importing.placement import Pattern, Place, TableRow, places_from_table, read_positions
from acquire.importing.traces import parameter_in
from acquire.quality import Inspector, QualityLimits
from acquire.recording.lock import writer_lock
from acquire.recording.log import new_log, require_new
from acquire.recording.manifest import Manifest
from acquire.recording.reader import Recording
from acquire.recording.writer import Step, Writer
from acquire.regions import Region
from acquire.stitch import Calibrator, same_axis
from analysis import AnalysisError
from analysis.sweeps import frequency_step
from drivers import Point, Sweep, SweepSettings

POSITIONS_FILE = "positions.csv"
UNKNOWN = (math.nan, math.nan)
_PROSE = re.compile(r"(readme|licen[cs]e|notes?)\b", re.IGNORECASE)
Paths = str | Path | Sequence[str | Path]


@dataclass
class _Position:
    position_m: Point
    sweeps: list[Sweep]
    files: list[Path]

    @property
    def label(self) -> str:
        return ", ".join(dict.fromkeys(f"{file.parent.name}/{file.name}".lstrip("/") for file in self.files))


@dataclass
class _Reading:
    """Reads files one position at a time, and keeps what a raw export says of its reference."""

    options: ReadOptions
    on_file: Callable[[], None] = lambda: None
    reference: list[Sweep] = field(default_factory=list)
    reference_path: Measured | None = None

    def file(self, path: Path, wants_positions: bool = False) -> ArraySweeps:
        suffix = path.suffix.lower()
        if suffix in array_files.SUFFIXES:
            found = read_arrays(path, self.options, wants_positions)
            if found.reference_path and self.reference_path:
                raise ImportProblem(f"{path} brings a second reference sweep; import raw exports one at a time")
            self.reference, self.reference_path = (
                found.reference or self.reference,
                found.reference_path or self.reference_path,
            )
        else:
            if touchstone.SUFFIX.fullmatch(suffix):
                sweeps = touchstone.read_touchstone(path, self.options.parameter)
            elif suffix in citi.SUFFIXES:
                sweeps = citi.read_citi(path, self.options.parameter)
            else:
                sweeps = table.read_table(path, self.options)
            found = ArraySweeps([sweeps], np.array([UNKNOWN]), [])
        self.on_file()
        return found

    def positions(self, files: list[Path], position_m: Point | None, wants_positions: bool) -> Iterator[_Position]:
        """The files of one place. Equal axes among them are repeats, and different ones sub-bands."""
        bands: list[list[tuple[Sweep, Path, Point]]] = []
        for path in files:
            found = self.file(path, wants_positions and position_m is None)
            for sweeps, (x, y) in zip(found.sweeps, found.position_m.tolist(), strict=True):
                for sweep in sweeps:
                    band = next((b for b in bands if same_axis(b[0][0].frequency_hz, sweep.frequency_hz)), None)
                    if band is None:
                        bands.append(band := [])
                    band.append((sweep, path, position_m or (x, y)))
        bands.sort(key=lambda band: tuple(band[0][0].frequency_hz[[0, -1]]))
        scarce, common = min(bands, key=len), max(bands, key=len)
        if len(scarce) != len(common):
            raise ImportProblem(
                f"a sub-band is missing or cut: {scarce[0][1]} has {_axis_text(scarce[0][0])} {len(scarce)} "
                f"times, and {common[0][1]} has {_axis_text(common[0][0])} {len(common)} times"
            )
        for parts in zip(*bands, strict=True):
            yield _Position(parts[0][2], [part[0] for part in parts], [part[1] for part in parts])


def _axis_text(sweep: Sweep) -> str:
    axis = sweep.frequency_hz
    return f"{len(axis)} points from {axis[0] / 1e9:.9g} to {axis[-1] / 1e9:.9g} GHz"


def _natural(text: object) -> list[tuple[float, str]]:
    if isinstance(text, int | float):
        return [(text, "")]
    return [(int(part[:18]), "") if part.isdecimal() else (0, part) for part in re.split(r"(\d+)", str(text))]


def _is_sweep_file(path: Path) -> bool:
    suffix = path.suffix.lower()
    known = suffix in (*array_files.SUFFIXES, *citi.SUFFIXES, *table.SUFFIXES) or touchstone.SUFFIX.fullmatch(suffix)
    return bool(known) and not _PROSE.match(path.name)


def _gather(paths: Paths, notes: list[str]) -> list[Path]:
    files: list[Path] = []
    for path in map(Path, [paths] if isinstance(paths, str | Path) else paths):
        if not path.is_dir():
            limits.require_size(path, limits.ARRAY_BYTES)
            files.append(path)
            continue
        inside = [
            p for p in path.rglob("*") if p.is_file() and not any(n.startswith(".") for n in p.relative_to(path).parts)
        ]
        files += sorted(filter(_is_sweep_file, inside), key=_natural)
        _note_left_out([p for p in inside if not _is_sweep_file(p)], "are of no known kind", notes)
    return list({file.resolve(): file for file in files}.values())


def _note_left_out(files: list[Path], why: str, notes: list[str]) -> None:
    if files:
        notes.append(
            f"{len(files)} files {why} and were left out: {', '.join(f.name for f in files[:3])}{', ...' * (len(files) > 3)}"
        )


def _grouped(
    files: list[Path],
    pattern: Pattern | None,
    rows: list[TableRow],
    table_path: Path | None,
    strict: bool,
    notes: list[str],
) -> list[tuple[Point | None, list[Path]]]:
    if pattern:
        places = {file: place for file in files if (place := pattern.place(file))}
        if not places:
            raise ImportProblem(f"the pattern matches none of the files, such as {files[0]}")
        _note_left_out([file for file in files if file not in places], "do not match the pattern", notes)
    elif table_path and rows[0].file:
        places = places_from_table(files, rows, table_path)
        unlisted = [file for file in files if file not in places]
        if unlisted and strict:
            raise ImportProblem(f"{table_path} gives no position for {unlisted[0]}")
        _note_left_out(unlisted, f"are not in {table_path.name}", notes)
    else:
        places = {file: Place((index,)) for index, file in enumerate(files)}
    groups: dict[tuple[object, ...], tuple[Point | None, list[Path]]] = {}
    for file, place in places.items():
        groups.setdefault(place.key, (place.position_m, []))[1].append(file)
    return [groups[key] for key in (sorted(groups, key=lambda k: [*map(_natural, k)]) if pattern else groups)]


def import_sweeps(
    paths: Paths,
    out: str | Path,
    *,
    options: ReadOptions | None = None,
    pattern: str | None = None,
    positions: str | Path | None = None,
    reference: Paths = (),
    attenuation_db: float | None = None,
    cable: NominalCable | None = None,
    title: str = "",
    distance_m: float | None = None,
    regions: Mapping[str, Region] | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Recording:
    """`cable` is one that was removed after the reference sweep. `progress` gets files read and in all."""
    out, options = Path(out), options or ReadOptions()
    if not (parameter := parameter_in(options.parameter)):
        raise ImportProblem(f"{options.parameter!r} is not an S-parameter such as S21 or S43")
    options = replace(options, parameter=parameter, notes=[])
    require_new(out)
    files, reference_files = _gather(paths, options.notes), _gather(reference, options.notes)
    if bool(reference_files) != (attenuation_db is not None) or (cable and not reference_files):
        raise ImportProblem("--reference and --attenuation go together (0dB if there was no attenuator)")
    if not 0 <= (attenuation_db or 0.0) <= 300:
        raise ImportProblem("an attenuation is 0 to 300 dB; write it without a minus")
    if pattern and positions:
        raise ImportProblem("give either --pattern or --positions")
    own_tables = [file for file in files if file.name.lower() == POSITIONS_FILE and len(files) > 1]
    table_path = Path(positions) if positions else own_tables[0] if len(own_tables) == 1 and not pattern else None
    others = {file.resolve() for file in (*reference_files, *filter(None, [table_path]))}
    if not (files := [file for file in files if file.resolve() not in others]):
        raise ImportProblem("there is no sweep file to import")
    rows = read_positions(table_path, options.unit) if table_path else []
    groups = _grouped(
        files, Pattern(pattern, options.unit) if pattern else None, rows, table_path, bool(positions), options.notes
    )
    total, counter = sum(len(group) for _, group in groups), iter(range(1, len(files) + 1))
    references = _Reading(options)
    reference_sweeps = [s for file in reference_files for sweeps in references.file(file).sweeps for s in sweeps]
    reading = _Reading(options, lambda: progress(next(counter), total))
    found: Iterator[_Position] = (
        p for position_m, group in groups for p in reading.positions(group, position_m, not rows)
    )
    if table_path and not rows[0].file:
        found = _in_table_order(found, rows, table_path)
    manifest = Manifest(
        origin="imported",
        planned_positions=0,
        bands=(),
        title=title,
        regions=dict(regions or {}),
        calibration=Calibration(attenuation_db or 0.0, cable=cable),
        distance_m=distance_m,
        provenance={"parameter": parameter, "files": total, "first_file": files[0].name},
    )
    with writer_lock(out), new_log(out) as log:
        _store(found, Writer(log), manifest, reading, reference_sweeps)
    return Recording(out)


def _in_table_order(found: Iterator[_Position], rows: list[TableRow], table_path: Path) -> Iterator[_Position]:
    count = 0
    for count, position in enumerate(found, 1):
        if count <= len(rows):
            yield replace(position, position_m=rows[count - 1].position_m)
    if count != len(rows):
        raise ImportProblem(f"{table_path} lists {len(rows)} positions for {count} sweeps")


def _require_same_axes(position: _Position, first: _Position) -> None:
    for has, lacks in ((first, position), (position, first)):
        for sweep, file in zip(has.sweeps, has.files, strict=True):
            if not any(same_axis(sweep.frequency_hz, other.frequency_hz) for other in lacks.sweeps):
                problem = (
                    "a sub-band is missing" if len(has.sweeps) != len(lacks.sweeps) else "the frequency axes differ"
                )
                raise ImportProblem(
                    f"{problem}: {file} has {_axis_text(sweep)}, but {', '.join(map(str, dict.fromkeys(lacks.files)))} "
                    f"has {' and '.join(map(_axis_text, lacks.sweeps))}. Is a file cut or absent? If these are "
                    "sub-bands of one position, say so with {band} in --pattern"
                )


def _store(
    found: Iterator[_Position], writer: Writer, manifest: Manifest, reading: _Reading, reference: list[Sweep]
) -> None:
    now, notes, first = time.time(), reading.options.notes, next(found)
    if reading.reference_path and not reference:
        reference = reading.reference
        manifest = replace(manifest, calibration=Calibration(attenuators=(reading.reference_path,)))
    axes = [sweep.frequency_hz for sweep in first.sweeps]
    inspector = Inspector(Calibrator(axes, reference, manifest.calibration), QualityLimits())
    if reference:
        writer.visit(Step("reference"), reference, [now] * len(reference), {"flags": []})
    seen: dict[bytes, str] = {}
    duplicates, places, count = [], [], 0
    for count, position in enumerate((p for part in ([first], found) for p in part), 1):
        if count > limits.POSITIONS:
            raise ImportProblem(f"there are more sweeps than the limit of {limits.POSITIONS}")
        _require_same_axes(position, first)
        step = Step("position", count - 1, position.position_m, position.label)
        writer.visit(step, position.sweeps, [now] * len(axes), inspector.assess(position.sweeps))
        for sweep, file in zip(position.sweeps, position.files, strict=True):
            name = f"{file} (sweep {count - 1})"
            if (twin := seen.setdefault(hashlib.sha1(sweep.s21.tobytes()).digest(), name)) != name:
                duplicates.append(f"{Path(name).name} equals {Path(twin).name}")
        if not math.isnan(sum(position.position_m)):
            places.append(position.position_m)
    if duplicates:
        notes.append(f"{len(duplicates)} sweeps duplicate others, and count twice: {'; '.join(duplicates[:3])}.")
    if repeats := len(places) - len(set(places)):
        notes.append(f"{repeats} sweeps repeat a position, so they add no independent place.")
    if len(inspector.frequency_hz) > 2:
        try:
            frequency_step(inspector.frequency_hz)
        except AnalysisError as error:
            notes.append(f"As imported, {str(error).partition(', which')[0]}.")
    bands = tuple(SweepSettings(float(axis[0]), float(axis[-1]), len(axis), expected_s=0.0) for axis in axes)
    provenance = manifest.provenance | {"reference": "imported" if reference else "none"}
    writer.manifest(replace(manifest, planned_positions=count, bands=bands, provenance=provenance))
    for note in dict.fromkeys(notes):
        writer.event(now, "warning", note, lasting=True)
    writer.event(now, "finished", "Imported.")
