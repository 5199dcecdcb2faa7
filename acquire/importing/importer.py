"""Files and folders into one recording. It appears only once every file has been read."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.importing import citi, table, touchstone
from acquire.importing.arrays import ArraySweeps, read_arrays
from acquire.importing.containers import variables as array_files
from acquire.importing.options import ReadOptions
from acquire.importing.placement import TableRow
from acquire.importing.selection import Paths, gather, select
from acquire.importing.storing import Position, axis_text, store
from acquire.importing.traces import parameter_in
from acquire.processing.calibration import Calibration, Measured, NominalCable
from acquire.processing.regions import Region
from acquire.processing.stitch import Stitcher, joined, same_axis
from acquire.recording.lock import writer_lock
from acquire.recording.log import new_log, require_new
from acquire.recording.manifest import Manifest
from acquire.recording.reader import Recording
from acquire.recording.writer import Writer
from drivers import Point, Sweep

UNKNOWN = (math.nan, math.nan)


@dataclass
class _Reading:
    """Reads files one position at a time, and keeps what a raw export says of its reference."""

    options: ReadOptions
    on_file: Callable[[], None] = lambda: None
    reference: list[Sweep] = field(default_factory=list)
    reference_path: Measured | None = None

    def adopt_reference(self, reference: list[Sweep], reference_path: list[Sweep]) -> None:
        if self.reference:
            raise ImportProblem("several files bring their own reference sweep; import raw exports one at a time")
        stitcher = Stitcher([sweep.frequency_hz for sweep in reference_path])
        response = stitcher.merge(joined(reference_path))
        self.reference = reference
        self.reference_path = Measured.of("the exported reference path", stitcher.frequency_hz, response)

    def file(self, path: Path, wants_positions: bool = False) -> ArraySweeps:
        suffix = path.suffix.lower()
        if suffix in array_files.SUFFIXES:
            found = read_arrays(path, self.options, wants_positions)
            if found.reference:
                self.adopt_reference(found.reference, found.reference_path)
        else:
            if touchstone.SUFFIX.fullmatch(suffix):
                sweeps = touchstone.read_touchstone(path, self.options.parameter)
            elif suffix in citi.SUFFIXES:
                sweeps = citi.read_citi(path, self.options.parameter)
            else:
                sweeps = table.read_table(path, self.options)
            found = ArraySweeps([sweeps], np.array([UNKNOWN]))
        self.on_file()
        return found

    def positions(self, files: list[Path], position_m: Point | None, wants_positions: bool) -> Iterator[Position]:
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
                f"a sub-band is missing or cut: {scarce[0][1]} has {axis_text(scarce[0][0])} {len(scarce)} "
                f"times, and {common[0][1]} has {axis_text(common[0][0])} {len(common)} times"
            )
        for parts in zip(*bands, strict=True):
            yield Position(
                parts[0][2],
                [part[0] for part in parts],
                [part[1] for part in parts],
                self.reference,
                self.reference_path,
            )


def _all_sweeps(files: list[Path], options: ReadOptions) -> list[Sweep]:
    return [sweep for file in files for sweeps in _Reading(options).file(file).sweeps for sweep in sweeps]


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
    reference_files = gather(reference, options.notes)
    if bool(reference_files) != (attenuation_db is not None) or (cable and not reference_files):
        raise ImportProblem("--reference and --attenuation go together (0dB if there was no attenuator)")
    if not 0 <= (attenuation_db or 0.0) <= 300:
        raise ImportProblem("an attenuation is 0 to 300 dB; write it without a minus")
    chosen = select(paths, reference_files, pattern, positions, options)
    total, counter = sum(len(files) for _, files in chosen.groups), itertools.count(1)
    reading = _Reading(options, lambda: progress(next(counter), total))
    if chosen.reference and chosen.reference_path:
        reading.adopt_reference(_all_sweeps(chosen.reference, options), _all_sweeps(chosen.reference_path, options))
    found: Iterator[Position] = (
        position for at, files in chosen.groups for position in reading.positions(files, at, not chosen.table)
    )
    if chosen.table and chosen.rows:
        found = _in_table_order(found, chosen.rows, chosen.table)
    manifest = Manifest(
        origin="imported",
        planned_positions=0,
        bands=(),
        title=title,
        regions=dict(regions or {}),
        calibration=Calibration(attenuation_db or 0.0, cable=cable),
        distance_m=distance_m,
        provenance={"parameter": parameter, "files": total, "first_file": chosen.groups[0][1][0].name},
    )
    with writer_lock(out), new_log(out) as log:
        store(found, Writer(log), manifest, _all_sweeps(reference_files, options), options.notes)
    return Recording(out)


def _in_table_order(found: Iterator[Position], rows: list[TableRow], table_path: Path) -> Iterator[Position]:
    count = 0
    for count, position in enumerate(found, 1):
        if count <= len(rows):
            yield replace(position, position_m=rows[count - 1].position_m)
    if count != len(rows):
        raise ImportProblem(f"{table_path} lists {len(rows)} positions for {count} sweeps")
