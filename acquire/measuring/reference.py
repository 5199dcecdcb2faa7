"""The reference sweep: measured with the operator's help, or taken from an earlier recording."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acquire.campaign.planning import Plan
from acquire.errors import CampaignError, RunStopped
from acquire.measuring.operator import Operator
from acquire.measuring.runner import Runner, Taken
from acquire.measuring.settings import differences
from acquire.processing.stitch import Stitcher, joined, same_axis
from acquire.recording.reader import Recording
from acquire.recording.writer import Step
from analysis.sweeps import unevenness
from drivers import Sweep

NOISE_ONLY_ROUGHNESS = 0.5
MULTIPATH_RIPPLE_DB = 1.5
RIPPLE_SPAN_HZ = 40e6
SAME_PATH = 0.02


def require_even(sweeps: Sequence[Sweep]) -> None:
    if problem := unevenness(Stitcher([sweep.frequency_hz for sweep in sweeps]).frequency_hz):
        raise RunStopped(
            f"the analyser rounds this step, so {problem}. Choose a `band.step` "
            "that is a multiple of 100 kHz, and start a new recording"
        )


def measure_reference(runner: Runner, plan: Plan, operator: Operator) -> None:
    calibration = plan.spec.calibration
    attenuators = " + ".join(a if isinstance(a, str) else f"{a:g} dB" for a in calibration.attenuators)
    operator(
        "reference",
        f"RF is off. In place of the antennas, connect the reference path ({'cable, ' * bool(calibration.cable)}"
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
    if runner.recording.manifest.quality.overloaded(taken.sweeps, raw):
        message = "The reference sweep overloads the receiver, so all levels may be wrong; add attenuation."
        runner.event("warning", message, flag="overload", lasting=True)
    runner.commit(taken)


def _roughness(sweeps: Sequence[Sweep]) -> float:
    """Near 0 for a path with one delay, whatever that is, and near 1 for noise."""
    turns = [s.s21[1:] * s.s21[:-1].conj() for s in sweeps]
    return max(float(1 - abs(turn.sum()) / np.abs(turn).sum()) for turn in turns)


def ask_for_antennas(plan: Plan, operator: Operator) -> None:
    cable = plan.spec.calibration.cable
    what = "" if not cable else " and the reference cable" if cable.removed else ", leave the cable in"
    operator(
        "antennas",
        f"RF is off. Take out the attenuators{what}, and connect the antennas. Then stand clear: the table homes.",
    )


def require_recabled(taken: Taken, recording: Recording) -> None:
    if recording.reference:
        reference, raw = joined(recording.sweeps(recording.reference)), joined(taken.sweeps)
        if len(raw) == len(reference) and np.linalg.norm(raw - reference) < SAME_PATH**0.5 * np.linalg.norm(reference):
            raise RunStopped("the first position looks just like the reference sweep; connect the antennas")


def earlier_reference(path: Path, settings: dict[str, Any], plan: Plan) -> Taken:
    earlier = Recording(path)
    if not earlier.reference:
        raise CampaignError(f"{path} holds no reference sweep")
    sweeps = earlier.sweeps(earlier.reference)
    shared = ("--simulate", "band.", "sweep.power", "instruments.analyser", "instruments.source", "calibration")
    changed = differences(earlier.manifest.settings, settings, *shared)
    axes = [np.linspace(band.start_hz, band.stop_hz, band.points) for band in plan.bands]
    if len(axes) != len(sweeps) or not all(map(same_axis, axes, (sweep.frequency_hz for sweep in sweeps))):
        changed.append("its sub-bands are different")
    if changed:
        raise CampaignError(f"the reference in {path} does not suit this campaign: {'; '.join(changed)}")
    return Taken(Step("reference", label=f"reused from {path.name}"), sweeps, earlier.reference.times)
