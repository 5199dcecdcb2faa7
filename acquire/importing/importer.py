"""Files, folders and archives into one recording. It appears only once every file has been read."""

import itertools
import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem, SounderError
from acquire.importing.options import ReadOptions, checked
from acquire.importing.origins import Origins
from acquire.importing.reading import Decision, Position, Reader
from acquire.importing.selection import Gatherer, Paths, Selection, select
from acquire.importing.storing import store
from acquire.processing.calibration import Calibration, NominalCable
from acquire.processing.regions import Region
from acquire.recording.lock import writer_lock
from acquire.recording.log import new_log, require_new
from acquire.recording.manifest import Manifest
from acquire.recording.pedigree import Reference
from acquire.recording.reader import Recording
from acquire.recording.writer import Writer
from analysis.core.errors import explains_types
from analysis.core.sweeps import Sweeps
from analysis.core.vocabulary import PORTS
from analysis.diagnostics.catalogue import importing as catalogue


@explains_types(ImportProblem)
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
    explain: Callable[[Decision], None] = lambda decision: None,
    isolation: Paths = (),
) -> Recording:
    """Make a recording from other tools' sweeps or impulse responses.

    Touchstone, CITI, MDIF, text tables, workbooks and array files are read. What would need a guess is refused, and
    what was assumed or left out becomes a warning in the recording.

    Parameters
    ----------
    paths : path or sequence of paths
        Files, and folders or zip archives, which are searched at any depth.
    out : path
        The recording to write. It must not exist, and appears only once every file has been read.
    options : ReadOptions, optional
        What the files do not say themselves, such as units or the S-parameter.
    pattern : str, optional
        Coordinates in the files' names, such as "x{x}_y{y}_b{band}.s2p", "{site}/az{angle}.s2p" or
        ``"Loc_{x:2}{y:2}/*.csv"``. Lengths are in `options.unit`, and angles in degrees.
    positions : path, optional
        A table with a column for each coordinate and perhaps one named file, in place of `pattern`.
    reference : path or sequence of paths
        Reference sweeps to calibrate with, on the frequencies of the others.
    attenuation_db : float, optional
        The attenuation of the reference path, in dB. It goes with `reference`; give 0 if there was no attenuator.
    cable : NominalCable, optional
        A cable that was removed after the reference sweep.
    title : str
        A title for reports.
    distance_m : float, optional
        The distance between the antennas, in m. It replaces any distance in the files, their names or the table.
    regions : mapping of str to Region, optional
        Named parts of the plane, each of which is fitted on its own too.
    progress : callable
        Gets the number of files read, and the number in all.
    explain : callable
        Gets a `Decision` for each group of files that were read alike, also if a later one is refused. Its `files`
        are their paths, and its `topics` say what was taken as frequency, link, values and coordinates.
    isolation : path or sequence of paths
        Sweeps with both ports terminated. They go with `reference`, and are subtracted from it and from every sweep.

    Returns
    -------
    Recording
        The new recording. Read its `warnings()`.

    Raises
    ------
    SounderError
        If a file cannot be read without guessing. The message names the option that settles it.

    Examples
    --------
    >>> import acquire
    >>> rows = ["x,freq (GHz),re,im", "0,3,0.01,0", "0,4,0,0.01", "2,3,0.02,0", "2,4,0,0.02"]
    >>> _ = Path("rail.csv").write_text("\\n".join(rows))
    >>> recording = acquire.import_sweeps("rail.csv", "rail.db", options=acquire.ReadOptions(unit="cm"))
    >>> [visit.position_m for visit in recording.positions]
    [(0.0, 0.0), (0.02, 0.0)]
    """
    if isinstance(paths, Sweeps) or np.asarray(paths).dtype.kind == "c":
        raise ImportProblem(
            "import_sweeps reads files. Analyses take analysis.Sweeps(frequency_hz, s21) as they are; for a recording, "
            "write them with acquire.export(sweeps, 'a.npz') and import that"
        )
    out, reader = Path(out), Reader(checked(options or ReadOptions()))
    require_new(out)
    if not 0 <= (attenuation_db or 0.0) <= 300:
        raise ImportProblem("an attenuation is 0 to 300 dB; write it without a minus")
    if distance_m is not None and not 0 < distance_m < math.inf:
        raise ImportProblem("--distance must be above zero")
    with _gathering(reader, explain) as gatherer:
        isolation_files = gatherer.files(isolation)
        reference_files = [file for file in gatherer.files(reference) if file not in isolation_files]
        if bool(reference_files) != (attenuation_db is not None) or (cable and not reference_files):
            raise ImportProblem("--reference and --attenuation go together (0dB if there was no attenuator)")
        if isolation_files and not reference_files:
            raise ImportProblem("--isolation goes with --reference")
        if reference_files and len(reader.options.parameters) > 1:
            raise ImportProblem(
                "each link has cables of its own, which one --reference cannot calibrate. Calibrate in the analyser, "
                "or import each --parameter by itself"
            )
        chosen = select(paths, reference_files + isolation_files, pattern, positions, reader.options.unit, gatherer)
        calibration = Calibration(attenuation_db or 0.0, cable=cable)
        given = Reference(
            reader.sweeps(reference_files), calibration, "imported", isolation=reader.sweeps(isolation_files)
        )
        origins = Origins(given if reference_files else None, reference_files)
        total, counter = sum(map(len, chosen.groups)), itertools.count(1)
        reader.on_file = lambda: progress(next(counter), total)
        first_file = next(iter(chosen.groups[0])).name
        manifest = Manifest(
            origin="imported",
            planned_positions=0,
            bands=(),
            title=title,
            regions=dict(regions or {}),
            calibration=calibration,
            distance_m=distance_m,
            provenance={"parameter": str(reader.options.parameter), "files": total, "first_file": first_file},
        )
        with writer_lock(out), new_log(out) as log:
            found = _positions(reader, chosen, gatherer.notes)
            if distance_m is not None:
                found = _at_distance(found, distance_m, gatherer.notes)
            manifest = store(found, Writer(log), manifest, origins, gatherer.notes)
            log.set_version(manifest.format_version)
    return Recording(out)


@contextmanager
def _gathering(reader: Reader, explain: Callable[[Decision], None]) -> Iterator[Gatherer]:
    """The user hears of their archives, not of the temporary folder that holds the members."""
    with tempfile.TemporaryDirectory(prefix="sounder-") as scratch:
        gatherer = Gatherer(Path(scratch), [])
        try:
            yield gatherer
        except SounderError as error:
            error.args = (gatherer.as_given(str(error)),)
            raise
        finally:
            for decision in reader.decisions():
                files = [Path(gatherer.as_given(str(file))) for file in decision.files]
                explain(Decision(files, {topic: gatherer.as_given(text) for topic, text in decision.topics.items()}))


def _positions(reader: Reader, chosen: Selection, notes: list[str]) -> Iterator[Position]:
    """Once the last one is out, `notes` has what the files called for."""
    count, rows = 0, list(chosen.rows)
    if not any(name in row for row in rows for name in PORTS):  # a row then places all links of its sweep
        rows = [row for row in rows for _ in reader.options.parameters]
    for files in chosen.groups:
        for position in reader.positions(files, chosen.given):
            if count < len(rows) or not rows:
                yield replace(position, coords=position.coords | rows[count]) if rows else position
            count += 1
    if rows and count != len(rows):
        raise ImportProblem(f"{chosen.given.source} lists {len(chosen.rows)} positions for {count} sweeps")
    notes += reader.notes()
    if reader.options.unit and not chosen.uses_unit and "unit" not in reader.used:
        notes.append(catalogue.IDLE_FLAG(flag="--unit", reason="there are no coordinates, or they name another unit"))


def _at_distance(found: Iterator[Position], distance_m: float, notes: list[str]) -> Iterator[Position]:
    """--distance says that all sweeps are of one site, and outranks the distances that came with them."""
    replaced = []
    for position in found:
        if (own := position.coords.pop("distance_m", None)) is not None and not math.isclose(float(own), distance_m):
            replaced.append(float(own))
        yield position
    if replaced:
        span = " to ".join(dict.fromkeys(f"{end:g}" for end in (min(replaced), max(replaced))))
        notes.append(catalogue.REPLACED(flag="--distance", what=f"the distances of {span} m that came with the sweeps"))
