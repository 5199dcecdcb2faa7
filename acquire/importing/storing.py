"""Positions that were read from files, checked against each other and written to a recording."""

import hashlib
import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.importing.origins import UNEVEN, Origins
from acquire.importing.reading import Position, axis_text
from acquire.processing.calibration import Calibration
from acquire.processing.outliers import Traits
from acquire.processing.quality import Inspector, QualityLimits
from acquire.processing.stitch import Calibrator, joined, same_axis
from acquire.recording.manifest import Manifest
from acquire.recording.pedigree import Caveat, Reference
from acquire.recording.writer import Step, Writer
from analysis.core.sweeps import unevenness
from analysis.core.vocabulary import PLANE, Coords, position_in, standard_part, stored_as
from drivers import SweepSettings

NAMED = 3  # files in one warning


def _require_same_axes(position: Position, first: Position) -> None:
    for has, lacks in ((first, position), (position, first)):
        for sweep, file in zip(has.sweeps, has.files, strict=True):
            if not any(same_axis(sweep.frequency_hz, other.frequency_hz) for other in lacks.sweeps):
                problem = (
                    "a sub-band is missing" if len(has.sweeps) != len(lacks.sweeps) else "the frequency axes differ"
                )
                raise ImportProblem(
                    f"{problem}: {file} has {axis_text(sweep)}, but {', '.join(map(str, dict.fromkeys(lacks.files)))} "
                    f"has {' and '.join(map(axis_text, lacks.sweeps))}. Is a file cut or absent? If these are "
                    "sub-bands of one position, say so with {band} in --pattern"
                )


def store(
    found: Iterator[Position], writer: Writer, manifest: Manifest, origins: Origins, notes: list[str]
) -> Manifest:
    """Returns the manifest, with what the files added to it."""
    now = time.time()
    positions = _admitted(found, origins, notes)
    if (first := next(positions, None)) is None:
        raise ImportProblem("these files hold a reference sweep, but no position")
    axes = [sweep.frequency_hz for sweep in first.sweeps]
    own = origins.reference or Reference([], Calibration(), "none")
    calibrator = Calibrator(axes, own.sweeps, own.calibration, own.isolation)
    inspector, tally = Inspector(calibrator, QualityLimits()), _Tally(calibrator)
    for index, position in enumerate(itertools.chain([first], positions)):
        if index >= limits.POSITIONS:
            raise ImportProblem(f"there are more sweeps than the limit of {limits.POSITIONS}")
        _require_same_axes(position, first)
        further = {name: value for name, value in position.coords.items() if name not in PLANE}
        step = Step("position", index, position_in(position.coords), position.label, further)
        writer.visit(step, position.sweeps, [now] * len(axes), inspector.assess(position.sweeps))
        tally.add(position)

    caveats = [*map(Caveat, dict.fromkeys(notes)), *tally.caveats()]
    if not origins.is_one_export:  # whose positions were measured, or judged, as one set
        caveats += tally.unlike_the_rest()
    bands = tuple(SweepSettings(float(axis[0]), float(axis[-1]), len(axis), expected_s=0.0) for axis in axes)
    manifest = replace(manifest, planned_positions=len(tally.places), bands=bands, coordinates=tally.varying())
    manifest = origins.described_in(manifest, np.array(list(map(position_in, tally.places))))
    if "distance_m" not in manifest.coordinates and (distance_m := first.coords.get("distance_m")):
        manifest = replace(manifest, distance_m=manifest.distance_m or float(distance_m))
    pedigree = origins.pedigree()
    pedigree = replace(pedigree, caveats=(*pedigree.caveats, *caveats))
    pedigree.write(writer, manifest, now)
    writer.event(now, "finished", "Imported.")
    return manifest


def _admitted(found: Iterator[Position], origins: Origins, notes: list[str]) -> Iterator[Position]:
    """A wildcard also catches a raw folder's reference files, which are no positions."""
    references: list[str] = []
    for position in found:
        if all(map(origins.exports.is_reference, position.files)):
            references += [file.name for file in position.files]
            continue
        for file in position.files:
            origins.admit(file)
        yield position
    if references:
        notes.append(f"These files calibrate their export, and were not taken as positions: {_some(references)}.")


def _some(names: Sequence[str], separator: str = ", ") -> str:
    more = f" and {len(names) - NAMED} more" if len(names) > NAMED else ""
    return separator.join(names[:NAMED]) + more


class _Tally:
    """What shows only in the set as a whole."""

    def __init__(self, calibrator: Calibrator) -> None:
        self.places: list[Coords] = []
        self._calibrator, self._traits = calibrator, Traits(calibrator.stitcher.frequency_hz)
        self._labels: list[str] = []
        self._seen: dict[bytes, str] = {}
        self._duplicates: list[str] = []

    def add(self, position: Position) -> None:
        index = len(self.places)
        self.places.append(position.coords)
        self._labels.append(position.label)
        self._traits.add(index, self._calibrator.calibrated(joined(position.sweeps)))
        for sweep, file in zip(position.sweeps, position.files, strict=True):
            name = f"{file.name} (sweep {index})"
            if (twin := self._seen.setdefault(hashlib.sha1(sweep.s21.tobytes()).digest(), name)) != name:
                self._duplicates.append(f"{name} equals {twin}")

    def varying(self) -> tuple[str, ...]:
        """The coordinates beside x and y in which the sweeps differ. Only those call for a recording of format 2."""
        names = dict.fromkeys(name for place in self.places for name in place if name not in PLANE)
        return tuple(name for name in names if len({place.get(name) for place in self.places}) > 1)

    def caveats(self) -> list[Caveat]:
        notes, frequency_hz = [], self._calibrator.stitcher.frequency_hz
        if duplicates := self._duplicates:
            notes.append(f"{len(duplicates)} sweeps duplicate others, and count twice: {_some(duplicates, '; ')}.")
        known = [standard_part(place) for place in self.places if all(name in place for name in PLANE)]
        if repeats := len(known) - len(set(known)):
            notes.append(f"{repeats} sweeps repeat a position, so they add no independent place.")
        for name in self.varying():
            if unknown := sum(name not in place for place in self.places):
                notes.append(f"{UNEVEN}{unknown} of {len(self.places)} sweeps have no {name}.")
        if len(frequency_hz) > 2 and (problem := unevenness(frequency_hz)):
            notes.append(f"{UNEVEN}{problem}.")
        return list(map(Caveat, notes))

    def unlike_the_rest(self) -> list[Caveat]:
        """Another pointing or another site is expected to differ, by tens of decibels."""
        if any(stored_as(name).kind != "own" and name != "z_m" for name in self.varying()):
            return []
        if not (found := self._traits.outliers()).indices:
            return []
        names = _some([f"{self._labels[index]} (imported as position {index})" for index in found.indices])
        message = (
            f"Unlike the other sweeps ({', '.join(found.how)}): {names}. A reference sweep or an unrelated file "
            "spoils every metric; --exclude leaves it out."
        )
        return [Caveat(message, found.indices)]
