"""One pedigree for all the files of an import, or a refusal if they cannot share one."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from acquire.errors import ImportProblem
from acquire.files.about import digest
from acquire.importing.own_exports import Export, Exports
from acquire.processing.stitch import reference_at
from acquire.recording.manifest import Manifest
from acquire.recording.pedigree import Caveat, Pedigree, Reference
from analysis.core.sweeps import Real

SAME_REFERENCE = 0.1  # of its magnitude: 0.8 dB or 6 degrees, more than a rig drifts between two references
UNEVEN = "As imported, "  # starts a note that each import works out anew
T = TypeVar("T")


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

    def admit(self, file: Path) -> None:
        """Refuse a file whose sweeps would be calibrated wrongly along with the earlier ones."""
        if (export := self.exports.holding(file)) in self._met:
            return
        pedigree = export.pedigree if export else Pedigree()
        if self._given:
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
        caveats = [
            caveat if self.is_one_export else Caveat(f"{export.path.name}: {caveat.message}")
            for export in filter(None, self._met)
            for caveat in export.pedigree.caveats
            if not caveat.message.startswith(UNEVEN)
        ]
        removed = {pedigree.antennas_removed for pedigree in pedigrees}
        if len(removed) > 1:
            caveats.append(Caveat("Some sweeps hold their antennas and others do not, so their levels do not compare."))
        reference, states = self.reference, {pedigree.calibrated for pedigree in pedigrees}
        if reference:
            doubts = (doubt for each in pedigrees if each.reference for doubt in each.reference.caveats)
            reference = replace(reference, caveats=tuple(dict.fromkeys(doubts)))
        return Pedigree(
            reference,
            calibrated=False if reference or states == {False} else True if True in states else None,
            caveats=tuple(caveats),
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
        doubts: list[str] = []
        for file in files:
            if not (export := self.exports.holding(file)):
                continue
            if not (own := export.pedigree.reference):
                doubts += [f"The reference {file.name}: {caveat.message}" for caveat in export.pedigree.caveats]
            elif self.exports.is_reference(file) and file.name.lower().startswith("reference_b"):
                doubts += own.caveats
                given = replace(given, isolation=given.isolation or own.isolation)
            else:
                raise ImportProblem(
                    f"--reference {file} is part of a raw export, and not its reference sweep. Import that export by "
                    "itself; `sounder replay --campaign` can then lend its reference to another recording"
                )
        for sweep in given.sweeps:
            mean = reference_at(sweep.frequency_hz, given.sweeps)
            if np.linalg.norm(sweep.s21 - mean) > SAME_REFERENCE * np.linalg.norm(mean):
                doubts.append("The reference sweeps differ from each other, so their mean may give wrong levels.")
        return replace(given, caveats=tuple(dict.fromkeys(doubts)))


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
