"""The reference sweep: measured with the operator's help, or taken from an earlier recording."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquire.campaign.loading import Campaign
from acquire.campaign.parts import calibration_of
from acquire.campaign.planning import Plan
from acquire.errors import CampaignError, RunStopped
from acquire.files.text import user_path
from acquire.measuring.operator import Operator
from acquire.measuring.runner import Runner, Taken
from acquire.measuring.settings import differences
from acquire.processing.calibration import Calibration
from acquire.processing.stitch import Stitcher, joined, same_axis
from acquire.recording.caveats import OVERLOADED_REFERENCE
from acquire.recording.pedigree import CORRECTION, Pedigree, Reference
from acquire.recording.reader import Recording
from acquire.recording.writer import Step
from analysis.core.sweeps import unevenness
from drivers import Sweep

NOISE_ONLY_ROUGHNESS = 0.5  # halfway from a clean path to noise
MULTIPATH_RIPPLE_DB = 1.5  # cables and amplifiers change far less than this over the span below
RIPPLE_SPAN_HZ = 40e6  # about a room's coherence bandwidth, over which it fades by several dB
SAME_PATH = 0.02  # of the power: above noise and drift, and far below what any antenna changes


def require_even(sweeps: Sequence[Sweep]) -> None:
    if problem := unevenness(Stitcher([sweep.frequency_hz for sweep in sweeps]).frequency_hz):
        raise RunStopped(
            f"the analyser rounds this step, so {problem}. Choose a `band.step` "
            "that is a multiple of 100 kHz, and start a new recording"
        )


def measure_reference(runner: Runner, plan: Plan, operator: Operator, calibration: Calibration) -> Reference:
    section = plan.spec.calibration
    attenuators = " + ".join(a if isinstance(a, str) else f"{a:g} dB" for a in section.attenuators)
    operator(
        "reference",
        f"RF is off. In place of the antennas, connect the reference path ({'cable, ' * bool(section.cable)}"
        f"{attenuators or 'no attenuator'}) from the transmit side to the receive side.",
    )
    taken = runner.take(Step("reference"))
    runner.rf_off()
    require_even(taken.sweeps)
    raw = joined(taken.sweeps)
    if not (np.isfinite(raw).all() and raw.all()) or _roughness(taken.sweeps) > NOISE_ONLY_ROUGHNESS:
        raise RunStopped("the reference sweep shows only noise; check its connections and the amplifiers' supply")
    level_db, lag = 20 * np.log10(np.abs(raw)), min(max(round(RIPPLE_SPAN_HZ / plan.spec.band.step), 1), len(raw) - 1)
    if np.median(np.abs(level_db[lag:] - level_db[:-lag])) > MULTIPATH_RIPPLE_DB:
        raise RunStopped("the reference sweep is noisy or fades like a radio channel; see that no antenna is connected")
    caveats = (OVERLOADED_REFERENCE,) if runner.recording.manifest.quality.overloaded(taken.sweeps, raw) else ()
    return Reference(taken.sweeps, calibration, "measure", caveats, taken.times)


def _roughness(sweeps: Sequence[Sweep]) -> float:
    """Near 0 for a path with one delay, whatever that is, and near 1 for noise."""
    turns = [s.s21[1:] * s.s21[:-1].conj() for s in sweeps]
    return max(float(1 - abs(turn.sum()) / np.abs(turn).sum()) for turn in turns)


def ask_for_antennas(plan: Plan, operator: Operator) -> None:
    cable = plan.spec.calibration.cable
    what = "" if not cable else " and the reference cable" if cable.removed else ", leave the cable in"
    then = "" if plan.sites else " Then stand clear: the positioner homes."
    operator("antennas", f"RF is off. Take out the attenuators{what}, and connect the antennas.{then}")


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
