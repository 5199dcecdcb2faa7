"""The one owner of what a sweep's level rests on: its calibration and its warnings.

A run, a reused reference, a replay, an export and an import each hand on a `Pedigree`, whole. None of them
copies a reference sweep, an attenuation or a warning by itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np

from acquire.errors import SounderError
from acquire.processing.calibration import WHOLE_PATH, Calibration, Measured
from acquire.processing.stitch import Stitcher, joined, same_axis
from acquire.recording import caveats
from acquire.recording.manifest import Manifest
from acquire.recording.reader import Recording
from acquire.recording.writer import Step, Writer
from analysis.core.beam import Beam, Pattern
from analysis.diagnostics import for_json, from_dicts
from analysis.diagnostics.catalogue import importing as catalogue
from analysis.pdp.antennas import TAKEN_OUT
from drivers import Sweep

# The settings that a sweep must share with its reference: amplifiers compress, and instruments differ.
CONDITIONS = ("--simulate", "sweep.power", "instruments.analyser", "instruments.source")
CORRECTION = "the analyser's own correction"  # a further one, where the analyser tells
SAME_VALUES = 1e-5  # relative; numbers that went through a spreadsheet or single precision still agree this well


@dataclass(frozen=True, eq=False)
class Reference:
    """A reference sweep, the parts that it went through, and the warnings about it.

    `source` is `measure`, `imported`, or the name of the recording that it was borrowed from. `isolation` is the sweep
    with both ports terminated, if one was taken. With several signal paths, `coords` select this one's sweeps, and
    `others` are the references of the rest, which share its parts and warnings.
    """

    sweeps: list[Sweep]
    calibration: Calibration
    source: str
    warnings: tuple[str, ...] = ()
    times: Sequence[float] = ()
    label: str = ""
    isolation: Sequence[Sweep] = ()
    coords: Mapping[str, float | str] = field(default_factory=dict)
    others: Sequence["Reference"] = ()

    def went_through(self, calibration: Calibration) -> bool:
        """Whether these parts have the same response, however they are written."""
        frequency_hz = np.concatenate([sweep.frequency_hz for sweep in self.sweeps])
        own, other = (parts.reference_path(frequency_hz) for parts in (self.calibration, calibration))
        return bool(np.allclose(own, other, rtol=SAME_VALUES, atol=0))

    def equals(self, other: "Reference") -> bool:
        are_equal = len(self.others) == len(other.others) and all(
            a.coords == b.coords and _are_equal(a.sweeps, b.sweeps) and _are_equal(a.isolation, b.isolation)
            for a, b in zip((self, *self.others), (other, *other.others), strict=True)
        )
        return are_equal and self.went_through(other.calibration)


def _are_equal(first: Sequence[Sweep], second: Sequence[Sweep]) -> bool:
    return len(first) == len(second) and all(
        same_axis(a.frequency_hz, b.frequency_hz) and np.allclose(a.s21, b.s21, rtol=SAME_VALUES, atol=0)
        for a, b in zip(first, second, strict=True)
    )


@dataclass(frozen=True)
class LastingWarning:
    """`positions` are the indices that it is about; None means all."""

    message: str
    positions: Sequence[int] | None = None


@dataclass(frozen=True, eq=False)
class Pedigree:
    """`calibrated` says whether the stored values are calibrated already; of another lab's files, nobody knows."""

    reference: Reference | None = None
    calibrated: bool | None = None
    warnings: tuple[LastingWarning, ...] = ()
    simulated: bool = False
    conditions: Mapping[str, Any] = field(default_factory=dict)
    antennas_removed: bool = False

    @classmethod
    def of(cls, recording: Recording) -> Self:
        """Without the warnings that any recording of the same sweeps finds again, such as a low signal."""
        manifest, provenance, reference = recording.manifest, recording.manifest.provenance, None
        if recording.reference:
            of_reference = tuple(caveats.of_reference(recording))
            source = provenance.get("reference", "measure")
            first, *others = (
                Reference(
                    recording.sweeps(visit),
                    manifest.calibration,
                    source,
                    of_reference,
                    visit.times,
                    visit.label,
                    recording.isolation_of(visit),
                    visit.coords,
                )
                for visit in recording.references
            )
            reference = replace(first, others=others)
        return cls(
            reference,
            False if reference or manifest.settings else provenance.get("calibrated"),
            tuple(
                LastingWarning(event.message, event.details.get("positions")) for event in caveats.of_sweeps(recording)
            ),
            manifest.simulated,
            conditions_in(manifest.settings, manifest.instruments.get("analyser", {}))
            or provenance.get("conditions", {}),
            antennas_were_removed(recording),
        )

    def with_reference(self, reference: Reference, name: object) -> Self:
        """The old reference goes, and its warnings with it. `name` says whose sweeps these are."""
        if self.calibrated:
            raise SounderError(
                f"the sweeps in {name} were exported as calibrated, and a reference would calibrate them twice. "
                "Leave the reference out, or export the original recording with --data raw"
            )
        return replace(self, reference=reference)

    def renumbered(self, indices: Mapping[int, int]) -> Self:
        """For some of the positions, under new indices. A warning about none of them goes."""
        kept = []
        for lasting in self.warnings:
            if lasting.positions is None:
                kept.append(lasting)
            elif positions := [indices[index] for index in lasting.positions if index in indices]:
                kept.append(LastingWarning(lasting.message, positions))
        return replace(self, warnings=tuple(kept))

    def described_in(self, manifest: Manifest) -> Manifest:
        provenance = manifest.provenance | {"reference": self.reference.source if self.reference else "none"}
        if not manifest.settings:  # which say all this, where we did the measuring
            provenance |= {"calibrated": self.calibrated, "simulated": self.simulated, "conditions": self.conditions}
        provenance |= {"antennas_removed": True} if self.antennas_removed else {}
        calibration = self.reference.calibration if self.reference else Calibration()
        return replace(manifest, calibration=calibration, provenance=provenance)

    def write(self, writer: Writer, manifest: Manifest | None, now: float) -> None:
        """`manifest` is given unless the recording has `described_in` it already.

        The reference comes last, so that no kill leaves it without its parts and warnings.
        """
        if manifest:
            writer.manifest(self.described_in(manifest))
        for lasting in self.warnings:
            named = {} if lasting.positions is None else {"positions": list(lasting.positions)}
            writer.event(now, "warning", lasting.message, lasting=True, **named)
        if reference := self.reference:
            for warning in reference.warnings:
                flag = {"flag": "overload"} if warning == caveats.OVERLOADED_REFERENCE else {}
                writer.event(now, "warning", warning, lasting=True, of_reference=True, **flag)
            for each in (reference, *reference.others):
                step, times = (
                    Step("reference", label=each.label, coords=each.coords),
                    each.times or [now] * len(each.sweeps),
                )
                writer.visit(step, each.sweeps, times, {"flags": []}, isolation=each.isolation)

    def exported(self, warnings: Sequence[str], raw: bool) -> dict[str, Any]:
        """An export's `about` holds this; a raw one has the reference sweep beside it."""
        reference: dict[str, Any] | None = None
        if own := self.reference:
            # Releases before 1.3 would not subtract an isolation sweep. They refuse an export without `calibration`.
            parts = "parts" if own.isolation else "calibration"
            reference = {parts: asdict(own.calibration), "isolation": bool(own.isolation), "warnings": own.warnings}
        return {
            "calibrated": True if reference and not raw else self.calibrated,
            "reference": reference if raw else None,
            "conditions": self.conditions,
            **for_json(warnings),
        }

    @classmethod
    def of_export(
        cls, about: Mapping[str, Any], sweeps: list[Sweep], path: list[Sweep], isolation: list[Sweep]
    ) -> Self:
        """The reverse of `exported`, with a raw export's `reference`, `reference_path` and `isolation`.

        The first release wrote only the keys `data`, `source` and `warnings`, and in a folder none at all.
        """
        # Rows are numbered anew on import.
        coded = {str(found): found.changed(rows=()) for found in from_dicts(about.get("diagnostics", ()))}
        warnings, reference = [coded.get(warning, str(warning)) for warning in about.get("warnings", ())], None
        if sweeps:
            described = about.get("reference") or {}
            of_reference = [w for w in warnings if w in described.get("warnings", [caveats.OVERLOADED_REFERENCE])]
            reference = Reference(sweeps, _whole_path(path), "imported", tuple(of_reference), isolation=isolation)
            # The numbers decide: somebody may have corrected them since.
            stated = described and described["parts" if "parts" in described else "calibration"]
            if stated and reference.went_through(parts := Calibration.from_dict(stated)):
                reference = replace(reference, calibration=parts)
                of_reference += parts.notes(Stitcher([sweep.frequency_hz for sweep in sweeps]).frequency_hz)
            warnings = [warning for warning in warnings if warning not in of_reference]
        source, generated = about.get("source", {}), "model" in about
        if gate_s := source.get("processing", {}).get("delays_s"):
            warnings.append(catalogue.GATED_EXPORT(start_ns=gate_s[0] * 1e9, stop_ns=gate_s[1] * 1e9))
        return cls(
            reference,
            False if reference else about.get("calibrated", None if about.get("data", "raw") == "raw" else True),
            tuple(map(LastingWarning, warnings)),
            generated or bool(source.get("simulated")),
            dict(about.get("conditions", {})),
            bool(about.get("antennas_removed")) or any(TAKEN_OUT in warning for warning in warnings),
        )


def antennas_were_removed(recording: Recording) -> bool:
    """Whether its sweeps came from an export without the antennas. Before 1.2, only a warning said so."""
    if (stated := recording.manifest.provenance.get("antennas_removed")) is not None:
        return bool(stated)
    return any(event.message.startswith(TAKEN_OUT) for event in caveats.of_sweeps(recording))


def beam_of(recording: Recording) -> Beam | None:
    """The turned antenna's beam: as the export that was imported had it, or of the width that the campaign states."""
    width_deg, imported = recording.manifest.beamwidth_deg, recording.manifest.provenance.get("beam")
    if imported and imported["width_deg"] == width_deg:  # a replay under a campaign may state another
        return beam_from(imported)
    return Beam(width_deg) if width_deg else None


def beam_as_json(beam: Beam) -> dict[str, Any]:
    """Whole, with a measured pattern's values."""
    pattern = beam.pattern and {name: np.asarray(values).tolist() for name, values in vars(beam.pattern).items()}
    return vars(beam) | {"other": beam.other and beam_as_json(beam.other), "pattern": pattern}


def beam_from(stored: Mapping[str, Any]) -> Beam:
    other, pattern = stored.get("other"), stored.get("pattern")
    return Beam(
        float(stored["width_deg"]),
        stored.get("elevation_width_deg"),
        beam_from(other) if other else None,
        Pattern(**{name: np.array(values, float) for name, values in pattern.items()}) if pattern else None,
    )


def date_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def conditions_in(settings: Mapping[str, Any], analyser_details: Mapping[str, str]) -> dict[str, Any]:
    conditions = {key: value for key, value in settings.items() if key.startswith(CONDITIONS)}
    if correction := analyser_details.get("correction"):
        conditions[CORRECTION] = correction.replace("as after a preset", "off")
    return conditions


def _whole_path(path: list[Sweep]) -> Calibration:
    stitcher = Stitcher([sweep.frequency_hz for sweep in path])
    return Calibration(attenuators=(Measured.of(WHOLE_PATH, stitcher.frequency_hz, stitcher.merge(joined(path))),))
