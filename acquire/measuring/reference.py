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


def require_even(sweeps: Sequence[Sweep]) -> None:
    if problem := unevenness(Stitcher([sweep.frequency_hz for sweep in sweeps]).frequency_hz):
        raise RunStopped(
            f"the analyser rounds this step, so {problem}. Choose a `band.step` "
            "that is a multiple of 100 kHz, and start a new recording"
        )


def measure_reference(runner: Runner, plan: Plan, lab: Lab, calibration: Calibration) -> Reference:
    """With its isolation sweep, if the campaign asks for one. They are stored together, or not at all."""
    section = plan.spec.calibration
    isolation = _measure_isolation(runner, lab) if section.isolation else []
    attenuators = " + ".join(a if isinstance(a, str) else f"{a:g} dB" for a in section.attenuators)
    lab.operator(
        "reference",
        f"{runner.rig.rf_state} In place of the {'loads' if isolation else 'antennas'}, connect the reference path "
        f"({'cable, ' * bool(section.cable)}{attenuators or 'no attenuator'}) from the transmit side to the "
        "receive side.",
    )
    taken = runner.take(Step("reference"))
    runner.rf_off()
    require_even(taken.sweeps)
    raw = joined(taken.sweeps)
    if isolation and np.linalg.norm(joined(isolation)) > STRONGEST_CROSSTALK * np.linalg.norm(raw):
        raise RunStopped(
            "the isolation sweep is nearly as strong as the reference sweep, or stronger; see that the loads are on "
            "for the one and the reference path for the other, or use less attenuation"
        )
    if problem := _unlike_a_cable(taken.sweeps, isolation):
        raise RunStopped(f"the reference sweep {problem}")
    caveats = [OVERLOADED_REFERENCE] if runner.recording.manifest.quality.overloaded(taken.sweeps, raw) else []
    # Noise is as rough from one point to the next as over a coherence bandwidth; a radio channel is not.
    if isolation and _ripple_db(isolation, RIPPLE_SPAN_HZ) > max(MULTIPATH_RIPPLE_DB, 2 * _ripple_db(isolation, 0.0)):
        caveats.append(catalogue.FADING_ISOLATION())
    return Reference(taken.sweeps, calibration, "measure", tuple(caveats), taken.times, isolation=isolation)


def _measure_isolation(runner: Runner, lab: Lab) -> list[Sweep]:
    lab.operator(
        "isolation",
        f"{runner.rig.rf_state} In place of the antennas, put a 50 ohm load on the transmit side and another on the "
        "receive side. Leave the cables lying as they will during the run.",
    )
    repeats = []
    for number in range(ISOLATION_SWEEPS):
        lab.begin_pass(number, 0.0)
        repeats.append(runner.take(Step("reference")).sweeps)
    runner.rf_off()
    mean = [
        Sweep(band[0].frequency_hz, np.mean([sweep.s21 for sweep in band], axis=0, dtype=complex))
        for band in zip(*repeats, strict=True)
    ]
    if not np.isfinite(joined(mean)).all():
        raise RunStopped("the isolation sweep has non-finite values; check the analyser")
    return mean


def measure_closing_reference(runner: Runner, lab: Lab) -> None:
    """The reference path once more. What has changed since the first time is the rig's drift over the whole run."""
    recording, problem = runner.recording, ""
    runner.interrupts.patient = runner.interrupts.requested = False  # no position is left to finish
    for _ in range(2):  # a wrong attenuator can be put right, and a broken amplifier must go on record
        runner.rf_off()
        lab.operator(
            "reference",
            f"{problem}{runner.rig.rf_state} For the closing reference sweep, connect the reference path in place of "
            f"the antennas, just as for the first ({recording.manifest.calibration.describe()}).",
        )
        taken = runner.take(Step("closing_reference"))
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
    if recording.reference:
        reference, raw = joined(recording.sweeps(recording.reference)), joined(taken.sweeps)
        if len(raw) == len(reference) and np.linalg.norm(raw - reference) < SAME_PATH**0.5 * np.linalg.norm(reference):
            raise RunStopped("the first position looks just like the reference sweep; connect the antennas")


def reference_source(campaign: Campaign, given: str | Path | None = None) -> str | Path:
    """`measure`, `none`, or the recording to borrow from. What is `given` overrules the campaign."""
    text = str(given or campaign.spec.calibration.reference)
    if text.lower() in ("measure", "none"):
        return text.lower()
    return Path(given) if given else user_path(text, campaign.folder)


def lists_parts(campaign: Campaign) -> bool:
    return bool(campaign.spec.calibration.attenuators or campaign.spec.calibration.cable)


def borrowed_reference(path: Path, campaign: Campaign, conditions: Mapping[str, Any]) -> Reference:
    """It comes with its own attenuators and cable. A campaign need not list them, but must not contradict them."""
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
