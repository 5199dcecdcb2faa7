"""The calibration sweeps: measured with the operator's help, or taken from an earlier recording."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquire.campaign.loading import Campaign
from acquire.campaign.parts import calibration_of
from acquire.campaign.planning import ISOLATION_SWEEPS, Plan
from acquire.errors import CampaignError, RunStopped
from acquire.files.text import user_path
from acquire.measuring.rig import Lab
from acquire.measuring.runner import Runner, Taken
from acquire.measuring.settings import differences
from acquire.processing.calibration import Calibration
from acquire.processing.drift import is_broken
from acquire.processing.stitch import Stitcher, joined, reference_at, same_axis
from acquire.recording.caveats import OVERLOADED_REFERENCE
from acquire.recording.pedigree import CORRECTION, Pedigree, Reference
from acquire.recording.reader import Recording
from acquire.recording.visits import describe_path
from acquire.recording.writer import Step
from analysis.core.sweeps import unevenness
from analysis.core.units import duration_text
from analysis.diagnostics.catalogue import measuring as catalogue
from drivers import Sweep

NOISE_ONLY_ROUGHNESS = 0.5  # halfway from a clean path to noise
MULTIPATH_RIPPLE_DB = 1.5  # cables and amplifiers change far less than this over the span below
RIPPLE_SPAN_HZ = 40e6  # about a room's coherence bandwidth, over which it fades by several dB
SAME_PATH = 0.02  # of the power: above noise and drift, and far below what any antenna changes
STRONGEST_CROSSTALK = 0.5  # of the reference's amplitude; beyond that, the two were mixed up
UNEVEN_PATHS_DB = 25.0  # more than one path's own amplifier gives, and less than an open switch lets through
SignalPath = Mapping[str, float | str]


def require_even(sweeps: Sequence[Sweep]) -> None:
    if problem := unevenness(Stitcher([sweep.frequency_hz for sweep in sweeps]).frequency_hz):
        raise RunStopped(
            f"the analyser rounds this step, so {problem}. Choose a `band.step` "
            "that is a multiple of 100 kHz, and start a new recording"
        )


def lacking_paths(recording: Recording | None, plan: Plan) -> list[SignalPath]:
    """The signal paths that have no reference sweep yet."""
    return [path for path in plan.signal_paths if not (recording and recording.reference_for(path))]


def measure_references(runner: Runner, plan: Plan, lab: Lab, calibration: Calibration) -> None:
    """One for each signal path that lacks it. Each is stored at once, together with its isolation sweep."""
    section, paths = plan.spec.calibration, lacking_paths(runner.recording, plan)
    if section.isolation:
        lab.operator(
            "isolation",
            f"{runner.rig.rf_state} In place of each antenna, put a 50 ohm load on its cable. Leave the cables lying "
            "as they will during the run.",
        )
    isolations = [_isolation_sweep(runner, lab, path) if section.isolation else [] for path in paths]
    attenuators = " + ".join(a if isinstance(a, str) else f"{a:g} dB" for a in section.attenuators)
    for path, isolation in zip(paths, isolations, strict=True):
        lab.operator(
            "reference",
            f"{runner.rig.rf_state} In place of the {'loads' if isolation else 'antennas'}{_of(path)}, connect "
            f"the reference path ({'cable, ' * bool(section.cable)}{attenuators or 'no attenuator'}) from the "
            "transmit side to the receive side.",
        )
        taken = runner.take(Step("reference", coords=path))
        runner.rf_off()
        warnings = _judged(taken.sweeps, isolation, runner.recording, _of(path))
        measured = Reference(taken.sweeps, calibration, "measure", warnings, taken.times, "", isolation, path)
        runner.adopt(Pedigree(measured))


def _of(path: SignalPath) -> str:
    return f" of the signal path {describe_path(path)}" if path else ""


def _isolation_sweep(runner: Runner, lab: Lab, path: SignalPath) -> list[Sweep]:
    repeats = []
    for number in range(ISOLATION_SWEEPS):
        lab.begin_pass(number, 0.0)
        repeats.append(runner.take(Step("reference", coords=path)).sweeps)
    runner.rf_off()
    mean = [
        Sweep(band[0].frequency_hz, np.mean([sweep.s21 for sweep in band], axis=0, dtype=complex))
        for band in zip(*repeats, strict=True)
    ]
    if not np.isfinite(joined(mean)).all():
        raise RunStopped("the isolation sweep has non-finite values; check the analyser")
    return mean


def _judged(sweeps: list[Sweep], isolation: list[Sweep], recording: Recording, of_path: str) -> tuple[str, ...]:
    """Stops the run for a reference sweep that cannot be right. Returns the warnings about one that may be."""
    require_even(sweeps)
    raw = joined(sweeps)
    if isolation and np.linalg.norm(joined(isolation)) > STRONGEST_CROSSTALK * np.linalg.norm(raw):
        raise RunStopped(
            f"the isolation sweep{of_path} is nearly as strong as the reference sweep, or stronger; see that the loads "
            "are on for the one and the reference path for the other, or use less attenuation"
        )
    if problem := _unlike_a_cable(sweeps, isolation):
        raise RunStopped(f"the reference sweep{of_path} {problem}")
    warnings = [OVERLOADED_REFERENCE] if recording.manifest.quality.overloaded(sweeps, raw) else []
    # Noise is as rough from one point to the next as over a coherence bandwidth; a radio channel is not.
    if isolation and _ripple_db(isolation, RIPPLE_SPAN_HZ) > max(MULTIPATH_RIPPLE_DB, 2 * _ripple_db(isolation, 0.0)):
        warnings.append(catalogue.FADING_ISOLATION())
    if first := recording.sweeps(recording.reference):
        level_db = 20 * np.log10(np.linalg.norm(raw) / np.linalg.norm(joined(first)))
        if abs(level_db) > UNEVEN_PATHS_DB:
            warnings.append(catalogue.UNEVEN_REFERENCES(of_path=of_path, level_db=level_db))
    return tuple(warnings)


def measure_closing_reference(runner: Runner, lab: Lab) -> None:
    """The first signal path's reference once more. What has changed is the rig's drift over the whole run."""
    recording, problem = runner.recording, ""
    path = recording.references[0].coords
    runner.interrupts.patient = runner.interrupts.requested = False  # no position is left to finish
    for _ in range(2):  # a wrong attenuator can be put right, and a broken amplifier must go on record
        runner.rf_off()
        lab.operator(
            "reference",
            f"{problem}{runner.rig.rf_state} For the closing reference sweep, connect the reference path in place of "
            f"the antennas{_of(path)}, just as for the first ({recording.manifest.calibration.describe()}).",
        )
        taken = runner.take(Step("closing_reference", coords=path))
        if unlike := _unlike_a_cable(taken.sweeps, recording.isolation):
            problem = f"That sweep {unlike}. "
        elif is_broken(drift := runner.closing_drift(taken)):
            problem = f"That sweep differs from the first by {drift.gain_db:+.1f} dB; are these the same attenuators? "
        else:
            break
    runner.rf_off()
    if unlike:
        raise RunStopped(f"the closing reference sweep {unlike}")
    runner.commit(taken)


def describe_closing(recording: Recording) -> str:
    (first, _), *_, (last, drift) = recording.reference_drift
    return (
        f"In the {duration_text(last - first)} since the reference sweep, the rig has drifted by {drift.gain_db:+.2f} "
        f"dB and {drift.delay_s * 1e12:+.1f} ps."
    )


def _unlike_a_cable(sweeps: Sequence[Sweep], isolation: Sequence[Sweep]) -> str:
    """What is wrong with a sweep of the reference path, if anything."""
    if isolation:
        sweeps = [replace(sweep, s21=sweep.s21 - reference_at(sweep.frequency_hz, isolation)) for sweep in sweeps]
    raw = joined(sweeps)
    if not (np.isfinite(raw).all() and raw.all()) or _roughness(sweeps) > NOISE_ONLY_ROUGHNESS:
        return "shows only noise; check its connections and the amplifiers' supply"
    if _ripple_db(sweeps, RIPPLE_SPAN_HZ) > MULTIPATH_RIPPLE_DB:
        return "is noisy or fades like a radio channel; see that no antenna is connected"
    return ""


def _ripple_db(sweeps: Sequence[Sweep], span_hz: float) -> float:
    """The median change of level over this span, or over one step if that is wider."""
    level_db = 20 * np.log10(np.abs(joined(sweeps)) + 1e-30)
    lag = min(max(round(span_hz / np.diff(sweeps[0].frequency_hz).mean()), 1), len(level_db) - 1)
    return float(np.median(np.abs(level_db[lag:] - level_db[:-lag])))


def _roughness(sweeps: Sequence[Sweep]) -> float:
    """Near 0 for a path with one delay, whatever that is, and near 1 for noise."""
    turns = [s.s21[1:] * s.s21[:-1].conj() for s in sweeps]
    return max(float(1 - abs(turn.sum()) / np.abs(turn).sum()) for turn in turns)


def ask_for_antennas(runner: Runner, plan: Plan, lab: Lab) -> None:
    cable = plan.spec.calibration.cable
    what = "" if not cable else " and the reference cable" if cable.removed else ", leave the cable in"
    then = "" if plan.sites or plan.layout.stands_still else " Then stand clear: the positioner homes."
    lab.operator("antennas", f"{runner.rig.rf_state} Take out the attenuators{what}, and connect the antennas.{then}")


def require_recabled(taken: Taken, recording: Recording) -> None:
    if own := recording.reference_for(taken.step.coords):
        reference, raw = joined(recording.sweeps(own)), joined(taken.sweeps)
        if len(raw) == len(reference) and np.linalg.norm(raw - reference) < SAME_PATH**0.5 * np.linalg.norm(reference):
            of_path = _of(own.coords)
            raise RunStopped(f"the first position{of_path} looks just like the reference sweep; connect the antennas")


def reference_source(campaign: Campaign, given: str | Path | None = None) -> str | Path:
    """`measure`, `none`, or the recording to borrow from. What is `given` overrules the campaign."""
    text = str(given or campaign.spec.calibration.reference)
    if text.lower() in ("measure", "none"):
        return text.lower()
    return Path(given) if given else user_path(text, campaign.folder)


def lists_parts(campaign: Campaign) -> bool:
    return bool(campaign.spec.calibration.attenuators or campaign.spec.calibration.cable)


def borrowed_reference(
    path: Path, campaign: Campaign, conditions: Mapping[str, Any], paths: Sequence[SignalPath]
) -> Reference:
    """It comes with its own attenuators and cable. A campaign need not list them, but must not contradict them.

    It must have a sweep for each of the signal `paths`.
    """
    lender = Pedigree.of(Recording(path))
    if not (reference := lender.reference):
        raise CampaignError(f"{path} holds no reference sweep")
    # Where the conditions are unknown, as of imported sweeps, there is nothing to compare.
    comparable = {key: value for key, value in lender.conditions.items() if key != CORRECTION or key in conditions}
    changed = differences(comparable, dict(conditions)) if conditions else []
    if lists_parts(campaign) and not reference.went_through(listed := calibration_of(campaign)):
        changed.append(
            f"the calibration was {reference.calibration.describe()} and is now another, {listed.describe()} "
            "(list no attenuators and no cable, and the reference's own are used)"
        )
    own = [each.coords for each in (reference, *reference.others)]
    if lacking := [path for path in paths if path not in own]:
        changed.append(f"it has no sweep for {describe_path(lacking[0]) or 'a rig with a single signal path'}")
    if campaign.spec.calibration.isolation and not reference.isolation:
        changed.append("it has no isolation sweep, and `calibration.isolation` asks for one")
    if changed:
        raise CampaignError(f"the reference in {path} does not suit this campaign: {'; '.join(changed)}")
    return replace(reference, source=path.name, label=f"reused from {path.name}")


def require_same_sub_bands(reference: Reference, plan: Plan) -> None:
    axes = [np.linspace(band.start_hz, band.stop_hz, band.points) for band in plan.bands]
    own = [sweep.frequency_hz for sweep in reference.sweeps]
    if len(axes) != len(own) or not all(map(same_axis, axes, own)):
        raise CampaignError(
            f"the reference in {reference.source} does not suit this campaign: its band or sub-bands are different"
        )
