"""One run of a campaign, new or resumed: refuse what cannot work, measure, and leave the rig safe."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.planning import Plan, plan
from acquire.errors import RecordingError, SounderError
from acquire.files.text import user_path
from acquire.measuring import reference as reference_step
from acquire.measuring import resuming
from acquire.measuring.endings import logged, safely
from acquire.measuring.lab_choice import choose_lab
from acquire.measuring.operator import Operator
from acquire.measuring.precision import StopRule
from acquire.measuring.rig import Lab, Rig, open_rig
from acquire.measuring.runner import Listener, Runner, Taken
from acquire.measuring.settings import described_by, measurement_settings
from acquire.measuring.signals import Interrupts
from acquire.recording.lock import writer_lock
from acquire.recording.log import require_new
from acquire.recording.manifest import Manifest, software
from acquire.recording.reader import Recording
from acquire.recording.writer import Step, appending, create, mended
from acquire.units import duration_text


def run(
    campaign: str | Path | Campaign,
    out: str | Path,
    *,
    simulate: bool = False,
    seed: int | None = None,
    resume: bool = False,
    until_precise: float | None = None,
    full_grid: bool = False,
    reference: str | Path | None = None,
    accept_changed_rig: bool = False,
    operator: Operator | None = None,
    listeners: Sequence[Listener] = (),
    trace: str | Path | None = None,
    playback: str | Path | None = None,
    lab: Lab | None = None,
) -> Recording:
    """Measure a campaign into a recording. `until_precise` is a share: 0.03 for 3 %.

    After a first Ctrl-C it returns the unfinished recording. `lab` replaces the real or simulated one.
    """
    campaign, out = load_campaign(campaign), Path(out)
    if until_precise is not None and full_grid:
        raise SounderError("choose either --until-precise or --full-grid")
    settings = measurement_settings(campaign, simulate)
    plan(campaign, until_precise)
    with writer_lock(out), ExitStack() as stack:
        earlier = resuming.resumable(out, settings, seed) if resume and out.exists() else None
        if not earlier:
            require_new(out, ", or continue it with --resume")
        elif len(earlier.by_index) >= earlier.manifest.planned_positions:
            return earlier
        if simulate and seed is None:
            seed = earlier.manifest.seed if earlier else campaign.spec.simulation.seed
        lab = lab or choose_lab(campaign, simulate, seed, operator, playback, earlier)
        rig = stack.enter_context(open_rig(campaign.spec.instruments, lab, Path(trace) if trace else None))
        interrupts = Interrupts()
        stack.enter_context(safely(rig, interrupts, listeners))
        target = (
            None if full_grid else until_precise or campaign.spec.until_precise or resuming.standing_target(earlier)
        )
        rig.connect_rf()
        rig.connect_stage()
        planned = replace(preflight(campaign, rig), until_precise=target)
        source = str(reference or campaign.spec.calibration.reference)
        reused = None
        if source.lower() not in ("measure", "none") and not (earlier and earlier.reference):
            path = Path(reference) if reference else user_path(source, campaign.folder)
            reused = reference_step.earlier_reference(path, settings, planned)
        if earlier:
            resuming.require_same_instruments(earlier, rig, planned, accept_changed_rig)
        _confirm(planned, out, earlier, lab.operator)
        if earlier:
            recording = mended(earlier)
        else:
            manifest = Manifest(
                origin="simulated" if simulate else "measured",
                bands=planned.bands,
                created=lab.clock.now(),
                seed=seed,
                settings=settings,
                instruments={role: {"name": who.name, **who.details} for role, who in rig.identities.items()},
                provenance={"reference": Path(source).name if reused else source.lower()},
                **described_by(campaign, planned),
            )
            recording = create(out, manifest)
        writer = stack.enter_context(appending(recording))
        runner = Runner(
            rig,
            recording,
            writer,
            planned.bands,
            retries=campaign.spec.retries,
            listeners=listeners,
            interrupts=interrupts,
        )
        with logged(runner):
            message = f"Resumed with {len(recording.by_index)} positions." if earlier else "Started."
            runner.event("started", message, until_precise=target, software=software())
            for warning in planned.warnings:
                runner.event("warning", warning)
            _calibrate(runner, planned, lab.operator, reused, measure=source.lower() == "measure")
            _measure(runner, planned, accept_changed_rig)
    return recording


def preflight(campaign: Campaign, rig: Rig) -> Plan:
    """Plan for the connected instruments and try every setting, with RF off and before anything moves."""
    planned = plan(campaign, limits=rig.identities["analyser"].limits)
    planned.require_within(rig.identities["stage"].travel_m)
    for band in planned.bands:
        rig.configure(band)
    return planned


def _confirm(planned: Plan, out: Path, earlier: Recording | None, operator: Operator) -> None:
    left = len(planned.position_m) - (len(earlier.by_index) if earlier else 0)
    needed = planned.disk_bytes * left / len(planned.position_m)
    if (free := shutil.disk_usage(out.parent).free) < needed and not planned.until_precise:
        raise RecordingError(f"the run needs {needed / 1e6:.1f} MB, and {out.parent} has {free / 1e6:.1f} MB free")
    most = "at most " if planned.until_precise else ""
    operator(
        "confirm",
        f"Ready to measure {most}{left} positions, in {most or 'about '}{duration_text(planned.duration_s(left))}. "
        "RF will be switched on and the table will move.",
    )


def _calibrate(runner: Runner, planned: Plan, operator: Operator, reused: Taken | None, measure: bool) -> None:
    recording = runner.recording
    if reused:
        runner.commit(reused)
    elif measure and not (recording.reference and recording.visits):
        if not recording.reference:
            reference_step.measure_reference(runner, planned, operator)
        reference_step.ask_for_antennas(planned, operator)


def _measure(runner: Runner, planned: Plan, accept_changed_rig: bool) -> None:
    recording, clock = runner.recording, runner.rig.clock
    waiting = [
        Step("position", index, tuple(planned.position_m[index].tolist()))
        for index in planned.order.tolist()
        if index not in recording.by_index
    ]
    runner.interrupts.patient = True
    if recording.visits:
        resuming.require_same_rig(runner, accept_changed_rig)
    else:
        first = runner.take(waiting.pop(0))
        reference_step.require_even(first.sweeps)
        reference_step.require_recabled(first, recording)
        runner.commit(first)
    check = Step("check", position_m=recording.visits[0].position_m)
    interval_s = planned.spec.quality.check_interval
    rule = StopRule(recording, planned.order.tolist(), planned.until_precise) if planned.until_precise else None
    reasons = []

    def steps() -> Iterator[Step]:
        checked = clock.now()
        for step in waiting:
            if rule and (precision := rule.reached()):
                reasons.append(f"Precise to {rule.target * 100:g} %: {precision.describe()}.")
                break
            if interval_s and clock.now() - checked >= interval_s:
                yield check
                checked = clock.now()
            yield step
        if interval_s and len(recording.visits) > 1 and recording.visits[-1].entry.kind != "check":
            yield check

    if runner.run(steps()) or recording.complete:
        runner.event("finished", reasons[0] if reasons else "Every position is measured.")
    else:
        runner.event("stopped", "Stopped by Ctrl-C.")
