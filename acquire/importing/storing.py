"""Positions that were read from files, checked against each other and written to a recording."""

import hashlib
import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.processing.calibration import Calibration, Measured
from acquire.processing.quality import Inspector, QualityLimits
from acquire.processing.stitch import Calibrator, same_axis
from acquire.recording.manifest import Manifest
from acquire.recording.writer import Step, Writer
from analysis.sweeps import unevenness
from drivers import Point, Sweep, SweepSettings


@dataclass
class Position:
    """One place's sub-bands, and the file of each. The last two fields come with our own raw exports."""

    position_m: Point
    sweeps: list[Sweep]
    files: list[Path]
    reference: list[Sweep] = field(default_factory=list)
    reference_path: Measured | None = None

    @property
    def label(self) -> str:
        return ", ".join(dict.fromkeys(f"{file.parent.name}/{file.name}".lstrip("/") for file in self.files))


def axis_text(sweep: Sweep) -> str:
    axis = sweep.frequency_hz
    return f"{len(axis)} points from {axis[0] / 1e9:.9g} to {axis[-1] / 1e9:.9g} GHz"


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
    found: Iterator[Position], writer: Writer, manifest: Manifest, reference: list[Sweep], notes: list[str]
) -> None:
    now, first = time.time(), next(found)
    if first.reference_path and not reference:
        reference = first.reference
        manifest = replace(manifest, calibration=Calibration(attenuators=(first.reference_path,)))
    axes = [sweep.frequency_hz for sweep in first.sweeps]
    inspector = Inspector(Calibrator(axes, reference, manifest.calibration), QualityLimits())
    if reference:
        writer.visit(Step("reference"), reference, [now] * len(reference), {"flags": []})
    seen: dict[bytes, str] = {}
    duplicates, places, count = [], [], 0
    for count, position in enumerate(itertools.chain([first], found), 1):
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
    if len(inspector.frequency_hz) > 2 and (problem := unevenness(inspector.frequency_hz)):
        notes.append(f"As imported, {problem}.")
    bands = tuple(SweepSettings(float(axis[0]), float(axis[-1]), len(axis), expected_s=0.0) for axis in axes)
    provenance = manifest.provenance | {"reference": "imported" if reference else "none"}
    writer.manifest(replace(manifest, planned_positions=count, bands=bands, provenance=provenance))
    for note in dict.fromkeys(notes):
        writer.event(now, "warning", note, lasting=True)
    writer.event(now, "finished", "Imported.")
