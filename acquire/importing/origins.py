"""The calibration and diagnostics that come with our own exports, and the one pedigree that an import's files share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from acquire.errors import ImportProblem
from acquire.files.about import SIDECAR, SOFTWARE, digest, parsed_about, read_about, variable_names
from acquire.importing.containers.variables import read_variables
from acquire.importing.options import ReadOptions
from acquire.importing.reading import about_file, read_table
from acquire.processing.regions import Region, regions_from
from acquire.processing.stitch import reference_at
from acquire.recording.caveats import LOST_REFERENCE
from acquire.recording.manifest import Manifest
from acquire.recording.pedigree import LastingWarning, Pedigree, Reference, beam_as_json, beam_from
from analysis.core.rows import Real
from analysis.core.saving import head
from analysis.diagnostics import UNLISTED, as_diagnostic
from analysis.diagnostics.catalogue import importing as catalogue
from drivers import Sweep

_PARTS = ("reference", "reference_path", "isolation")
_POSITION_FILE = re.compile(r"p\d{5,}(_b\d+)?\.(s2p|csv)", re.IGNORECASE)
_REFERENCE_FILE = re.compile(r"(reference|reference_path|isolation)_b(\d+)\.(s2p|csv)", re.IGNORECASE)
_TABLE_HEADER = rb"\W*file\W+x_m\W+y_m\W+position\W+source\b"  # also as a spreadsheet saves it again
SAME_REFERENCE = 0.1  # of its magnitude: 0.8 dB or 6 degrees, more than a rig drifts between two references
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Export:
    """`path` is the array file or the folder."""

    path: Path
    pedigree: Pedigree
    title: str
    distance_m: float | None
    regions: dict[str, Region]
    beam: dict[str, Any] | None
    time_origin_s: float | None


class Exports:
    """Says which of our exports a file is part of, and reads each of them once."""

    def __init__(self) -> None:
        self._files: dict[Path, Export | None] = {}
        self._folders: dict[Path, Export | None] = {}

    def holding(self, file: Path) -> Export | None:
        if file not in self._files:
            is_text = file.suffix.lower() in (".s2p", ".csv")
            self._files[file] = self._in_folder(file) if is_text else _array_export(file)
        return self._files[file]

    def is_reference(self, file: Path) -> bool:
        """Whether it is one of the files that calibrate a raw folder."""
        return bool(_REFERENCE_FILE.fullmatch(file.name) and self.holding(file))

    def _in_folder(self, file: Path) -> Export | None:
        if file.parent not in self._folders:
            self._folders[file.parent] = _folder_export(file.parent)
        if not (export := self._folders[file.parent]):
            return None
        calibrates = export.pedigree.reference and _REFERENCE_FILE.fullmatch(file.name)
        return export if calibrates or _POSITION_FILE.fullmatch(file.name) or _is_listed(file) else None


def _is_listed(file: Path) -> bool:
    """A file that was renamed still belongs to its folder, if the table says so."""
    table = file.parent / "positions.csv"
    row = rb"(?m)^\W?" + re.escape(file.name.encode(errors="replace")) + rb"\W"
    return table.is_file() and bool(re.search(row, table.read_bytes()))


def _array_export(file: Path) -> Export | None:
    """A raw export is known by its variables, since a tool that saves it again may drop `about`."""
    names = {name.removesuffix("_real") for name in variable_names(file)}
    about = read_about(file) if "about" in names else None
    if about and about.get("data") == "sionna":  # its gains have the shape of sweeps, and would pass for them
        raise ImportProblem(f"{file} holds paths for Sionna, not sweeps; import an export made without --format")
    if not names >= {"s21", "frequency_hz", "reference", "reference_path"}:
        return _export(file, about, [], [], []) if about else None
    variables = {name: values for name, values in read_variables(file).items() if "s21" not in name}
    for name in _PARTS:
        if f"{name}_imag" in variables:
            variables[name] = variables[f"{name}_real"] + 1j * variables[f"{name}_imag"]
    frequency_hz = variables["frequency_hz"].real.ravel()
    bands = np.split(np.arange(len(frequency_hz)), np.flatnonzero(np.diff(frequency_hz) <= 0) + 1)

    def sweeps_in(name: str, row: int = 0, rows: int = 1) -> list[Sweep]:
        if name not in variables:
            return []
        if variables[name].size != rows * len(frequency_hz):
            raise ImportProblem(f"`{name}` in {file} must have {rows} x {len(frequency_hz)} values, as it was exported")
        return [Sweep(frequency_hz[at], variables[name].reshape(rows, -1)[row, at] + 0j) for at in bands]

    try:  # with several signal paths, each sweep has a row of its reference
        described = (about or {}).get("reference") or {}
        rows, paths = int(described.get("rows", 1)), described.get("signal_paths", [{"coords": {}, "row": 0}])
        (first, isolation, coords), *others = [
            (sweeps_in("reference", path["row"], rows), sweeps_in("isolation", path["row"], rows), dict(path["coords"]))
            for path in paths
        ]
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(file) from error
    export = _export(file, about or {}, first, sweeps_in("reference_path"), isolation)
    own = export.pedigree.reference
    rest = [replace(own, sweeps=sweeps, isolation=leak, coords=path) for sweeps, leak, path in others if own]
    return replace(
        export, pedigree=replace(export.pedigree, reference=own and replace(own, coords=coords, others=rest))
    )


def _folder_export(folder: Path) -> Export | None:
    named = (_REFERENCE_FILE.fullmatch(file.name) for file in folder.glob("*_b*"))
    found = sorted(filter(None, named), key=lambda name: int(name[2]))
    reference, path, isolation = (
        [sweep for name in found if name[1].lower() == part for sweep in read_table(folder / name[0], ReadOptions())]
        for part in _PARTS
    )
    parts = (reference, path, isolation) if reference and len(reference) == len(path) else ([], [], [])
    by_table = _first_release_about(folder, lost_reference=bool(found) and not parts[0])
    about = _sidecar(folder, expected=bool(by_table)) or by_table
    return _export(folder, about or {}, *parts) if about or parts[0] else None


def _sidecar(folder: Path, expected: bool) -> dict[str, Any] | None:
    """Another lab's folder may have a file of that name too."""
    if not (sidecar := folder / SIDECAR).is_file():
        return None
    content = sidecar.read_bytes()
    if (about := parsed_about(content)) is None and (expected or f'"software": "{SOFTWARE}'.encode() in content):
        raise _damaged(sidecar)
    return about


def _first_release_about(folder: Path, lost_reference: bool) -> dict[str, Any] | None:
    """Its folders have no sidecar, but a table of their own, and raw sweeps have a band in their names."""
    table = folder / "positions.csv"
    if not (table.is_file() and re.match(_TABLE_HEADER, start := head(table))):
        return None
    return {"data": "raw" if re.search(rb"p\d+_b\d+\.", start) else "calibrated", "reference": lost_reference}


def _export(
    path: Path, about: dict[str, Any], reference: list[Sweep], reference_path: list[Sweep], isolation: list[Sweep]
) -> Export:
    try:
        pedigree = Pedigree.of_export(about, reference, reference_path, isolation)
        has_isolation = bool(isolation or (about.get("reference") or {}).get("isolation"))
        source, distance_m = about.get("source", {}), about.get("distance_m")
        regions = regions_from(source.get("processing", {}).get("regions", {}))
        beam = beam_as_json(beam_from(about["beam"])) if about.get("beam") else None
        origin_s = datetime.fromisoformat(about["time_origin"]).timestamp() if about.get("time_origin") else None
        title = str(source.get("title", ""))
        export = Export(path, pedigree, title, distance_m and float(distance_m), regions, beam, origin_s)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(path) from error
    if reference and has_isolation and len(isolation) != len(reference):
        raise ImportProblem(f"the raw export {path} has lost its `isolation` sweep, or a part of it; export it again")
    if about.get("reference") and not reference:
        lost = LastingWarning(catalogue.PARTIAL_EXPORT(name=path.name, loss=LOST_REFERENCE))
        return replace(export, pedigree=replace(pedigree, warnings=(*pedigree.warnings, lost)))
    return export


def _damaged(path: Path) -> ImportProblem:
    return ImportProblem(
        f"the description in {path} is damaged, and with it the sweeps' calibration and warnings; export them again"
    )


class Origins:
    """`given` is the user's own reference, read from `given_files`."""

    def __init__(self, given: Reference | None = None, given_files: Sequence[Path] = ()) -> None:
        self.exports = Exports()
        self._lenders = [export for export in map(self.exports.holding, given_files) if export]
        self._given = given and self._checked(given, given_files)
        # For each export, and for all other files together: the first file, and the pedigree that applies.
        self._met: dict[Export | None, tuple[Path, Pedigree]] = {}

    @property
    def reference(self) -> Reference | None:
        return next(iter(self._met.values()))[1].reference

    @property
    def is_one_export(self) -> bool:
        return len(self._met) == 1 and None not in self._met

    def time_origin_s(self, file: Path) -> float | None:
        export = self.exports.holding(file)
        return export.time_origin_s if export else None

    def admit(self, file: Path) -> None:
        """Refuse a file whose sweeps would be calibrated wrongly along with the earlier ones."""
        if (export := self.exports.holding(file)) in self._met:
            return
        pedigree = export.pedigree if export else Pedigree()
        if self._given:
            if pedigree.reference and pedigree.reference.others:
                raise ImportProblem(
                    f"{file} has a reference for each signal path, which one --reference cannot replace"
                )
            if pedigree.reference and pedigree.reference.isolation and not self._given.isolation:
                raise ImportProblem(
                    f"{file} has an isolation sweep, which --reference would drop; give --isolation too"
                )
            _require_cable_settled(pedigree.reference, self._given, file)
            pedigree = pedigree.with_reference(self._given, file)
        for other_file, other in self._met.values():
            _require_alike(file, pedigree, other_file, other)
        self._met[export] = (file, pedigree)

    def pedigree(self) -> Pedigree:
        pedigrees = [pedigree for _, pedigree in self._met.values()]
        lasting = [
            each if self.is_one_export else LastingWarning(about_file(export.path.name, each.message))
            for export in filter(None, self._met)
            for each in export.pedigree.warnings
            if not _is_found_again(each.message)
        ]
        removed = {pedigree.antennas_removed for pedigree in pedigrees}
        if len(removed) > 1:
            lasting.append(LastingWarning(catalogue.MIXED_ANTENNAS()))
        reference, states = self.reference, {pedigree.calibrated for pedigree in pedigrees}
        if reference:
            warnings = (warning for each in pedigrees if each.reference for warning in each.reference.warnings)
            reference = replace(reference, warnings=tuple(dict.fromkeys(warnings)))
        return Pedigree(
            reference,
            calibrated=False if reference or states == {False} else True if True in states else None,
            warnings=tuple(lasting),
            simulated=any(pedigree.simulated for pedigree in pedigrees),
            conditions=_agreed([pedigree.conditions for pedigree in pedigrees]) or {},
            antennas_removed=removed == {True},
        )

    def described_in(self, manifest: Manifest, position_m: Real) -> Manifest:
        """Where the user says nothing, what all files say holds. Digests let `export` spare its own source."""
        title, distance_m, regions, beam = (
            _agreed([getattr(export, name, None) for export in self._met])
            for name in ("title", "distance_m", "regions", "beam")
        )
        occupied = {name: region for name, region in (regions or {}).items() if region.contains(position_m).any()}
        files = [export.path for export in (*self._met, *self._lenders) if export and export.path.is_file()]
        return replace(
            manifest,
            title=manifest.title or title or "",
            distance_m=manifest.distance_m or distance_m,
            regions=manifest.regions or occupied,
            beamwidth_deg=beam and beam["width_deg"],
            provenance=manifest.provenance | {"source_digests": list(map(digest, files)), "beam": beam},
        )

    def _checked(self, given: Reference, files: Sequence[Path]) -> Reference:
        """With the warnings and the isolation sweep that it had in an export of ours."""
        warnings: list[str] = []
        for file in files:
            if not (export := self.exports.holding(file)):
                continue
            if not (own := export.pedigree.reference):
                warnings += [
                    about_file(f"The reference {file.name}", each.message) for each in export.pedigree.warnings
                ]
            elif self.exports.is_reference(file) and file.name.lower().startswith("reference_b"):
                warnings += own.warnings
                given = replace(given, isolation=given.isolation or own.isolation)
            else:
                raise ImportProblem(
                    f"--reference {file} is part of a raw export, and not its reference sweep. Import that export by "
                    "itself; `sounder replay --campaign` can then lend its reference to another recording"
                )
        for sweep in given.sweeps:
            mean = reference_at(sweep.frequency_hz, given.sweeps)
            if np.linalg.norm(sweep.s21 - mean) > SAME_REFERENCE * np.linalg.norm(mean):
                warnings.append(catalogue.REFERENCES_DIFFER())
        return replace(given, warnings=tuple(dict.fromkeys(warnings)))


def _is_found_again(warning: str) -> bool:
    """Each import works these out anew. An export of release 1.2 or earlier holds only their sentences."""
    code = as_diagnostic(warning).code
    is_old = code == UNLISTED and warning.startswith("As imported, ")
    return is_old or code in (catalogue.UNEVEN_AXIS.code, catalogue.COORDINATE_UNKNOWN.code)


def _agreed(values: list[T]) -> T | None:
    return values[0] if all(value == values[0] for value in values) else None


def _require_cable_settled(own: Reference | None, given: Reference, file: Path) -> None:
    """Another reference may or may not have gone through the export's cable, and that is worth many nanoseconds."""
    if own and not given.calibration.cable and own.calibration.may_hold_cable:
        raise ImportProblem(
            f"{file} is a raw export that allows for a removed cable, and --reference would drop that. Leave out "
            "--reference to use the export's own, or give --cable-length (0m for none) and --velocity-factor"
        )


def _require_alike(file: Path, pedigree: Pedigree, other_file: Path, other: Pedigree) -> None:
    first, second = pedigree.reference, other.reference
    if first is not second and not (first and second and first.equals(second)):
        raw, rest = (file, other_file) if first else (other_file, file)
        raise ImportProblem(
            f"{raw} is a raw export with its own reference sweep, which does not belong to {rest}. Import them one "
            "at a time, or export calibrated sweeps and import those together"
        )
    if {pedigree.calibrated, other.calibrated} == {True, False}:
        done, raw = (file, other_file) if pedigree.calibrated else (other_file, file)
        raise ImportProblem(f"the sweeps in {done} are calibrated and those in {raw} are not; import them separately")
