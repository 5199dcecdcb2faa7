"""Positions that were read from files, checked against each other and written to a recording."""

import hashlib
import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.importing.origins import Origins
from acquire.importing.reading import Position, axis_text
from acquire.processing.calibration import Calibration
from acquire.processing.outliers import Traits
from acquire.processing.quality import Inspector, QualityLimits
from acquire.processing.stitch import Calibrator, joined, same_axis
from acquire.recording.manifest import Manifest
from acquire.recording.pedigree import LastingWarning, Reference, date_text
from acquire.recording.writer import Step, Writer
from analysis.core.sweeps import unevenness
from analysis.core.vocabulary import PLANE, TIME, Coords, is_second_name, is_standard, position_in, standard_part
from analysis.diagnostics.catalogue import importing as catalogue
from drivers import SweepSettings

DATES_S = (3e8, 1e10)  # from 1979 on, as seconds since 1970. No series lasts ten years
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
    paths = [
        (each.coords, Calibrator(axes, each.sweeps, own.calibration, each.isolation)) for each in (own, *own.others)
    ]
    inspectors = [(coords, Inspector(calibrator, QualityLimits())) for coords, calibrator in paths]
    tally = _Tally(paths[0][1])
    clock = _Clock()
    for index, position in enumerate(itertools.chain([first], positions)):
        if index >= limits.POSITIONS:
            raise ImportProblem(f"there are more sweeps than the limit of {limits.POSITIONS}")
        _require_same_axes(position, first)
        position.coords = clock.counted(position.coords, origins.time_origin_s(position.files[0]))
        further = {name: value for name, value in position.coords.items() if name not in PLANE}
        step = Step("position", index, position_in(position.coords), position.label, further)
        if not (inspector := next((each for coords, each in inspectors if coords.items() <= further.items()), None)):
            raise ImportProblem(f"{position.files[0]} has no reference sweep for the signal path of sweep {index}")
        writer.visit(step, position.sweeps, [now] * len(axes), inspector.assess(position.sweeps))
        tally.add(position)

    lasting = [*map(LastingWarning, dict.fromkeys(notes)), *tally.warnings()]
    if not origins.is_one_export:  # whose positions were measured, or judged, as one set
        lasting += tally.unlike_the_rest()
    bands = tuple(SweepSettings(float(axis[0]), float(axis[-1]), len(axis), expected_s=0.0) for axis in axes)
    # A reader that knows no times may pool sweeps that differ only in those, as it does with measured ones.
    coordinates = tuple(name for name in tally.varying() if name != TIME)
    manifest = replace(manifest, planned_positions=len(tally.places), bands=bands, coordinates=coordinates)
    if clock.origin_s is not None:
        manifest = replace(manifest, provenance=manifest.provenance | {"time_origin": date_text(clock.origin_s)})
    manifest = origins.described_in(manifest, np.array(list(map(position_in, tally.places))))
    if "distance_m" not in manifest.coordinates and (distance_m := first.coords.get("distance_m")):
        manifest = replace(manifest, distance_m=manifest.distance_m or float(distance_m))
    pedigree = origins.pedigree()
    pedigree = replace(pedigree, warnings=(*pedigree.warnings, *lasting))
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
        notes.append(catalogue.REFERENCE_FILES(names=_some(references)))


def _some(names: Sequence[str], separator: str = ", ") -> str:
    more = f" and {len(names) - NAMED} more" if len(names) > NAMED else ""
    return separator.join(names[:NAMED]) + more


@dataclass
class _Clock:
    """Counts dates from the first of them, which is `origin_s`. Other times stay as they are."""

    origin_s: float | None = None

    def counted(self, coords: Coords, own_origin_s: float | None) -> Coords:
        """`own_origin_s` is the date that an export counts from."""
        if TIME not in coords or (own_origin_s is None and not DATES_S[0] < float(coords[TIME]) < DATES_S[1]):
            return coords
        if own_origin_s is not None:
            self.origin_s = self.origin_s or own_origin_s
            return coords | {TIME: float(coords[TIME]) + (own_origin_s - self.origin_s)}
        self.origin_s = self.origin_s or float(coords[TIME])
        return coords | {TIME: round(float(coords[TIME]) - self.origin_s, 6)}  # a date's double holds no more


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

    def warnings(self) -> list[LastingWarning]:
        notes, frequency_hz = [], self._calibrator.stitcher.frequency_hz
        if duplicates := self._duplicates:
            notes.append(catalogue.DUPLICATES(count=len(duplicates), names=_some(duplicates, "; ")))
        known = [standard_part(place) for place in self.places if all(name in place for name in PLANE)]
        if repeats := len(known) - len(set(known)):
            notes.append(catalogue.REPEATED_POSITIONS(count=repeats))
        for name in itertools.filterfalse(is_second_name, self.varying()):
            if unknown := sum(name not in place for place in self.places):
                notes.append(catalogue.COORDINATE_UNKNOWN(count=unknown, total=len(self.places), name=name))
        if len(frequency_hz) > 2 and (problem := unevenness(frequency_hz)):
            notes.append(catalogue.UNEVEN_AXIS(finding=problem))
        return list(map(LastingWarning, notes))

    def unlike_the_rest(self) -> list[LastingWarning]:
        """Another pointing, site, link or moment is expected to differ, by tens of decibels."""
        is_series = TIME in self.varying() and not all(name in place for place in self.places for name in PLANE)
        if is_series or any(is_standard(name) and name not in ("z_m", TIME) for name in self.varying()):
            return []
        if not (found := self._traits.outliers()).indices:
            return []
        names = _some([f"{self._labels[index]} (imported as position {index})" for index in found.indices])
        return [LastingWarning(catalogue.UNRELATED_FILE(how=", ".join(found.how), names=names), found.indices)]
