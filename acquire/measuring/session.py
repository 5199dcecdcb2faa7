"""One run of a campaign, new or resumed: refuse what cannot work, measure, and leave the rig safe."""

import shutil
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.parts import calibration_of
from acquire.campaign.planning import Plan, plan
from acquire.errors import RecordingError, SounderError
from acquire.measuring import reference as reference_step
from acquire.measuring import resuming
from acquire.measuring.bench_link import with_served_bench
from acquire.measuring.endings import Interrupts, safely
from acquire.measuring.lab_choice import choose_lab
from acquire.measuring.operator import Operator, Task
from acquire.measuring.rig import Lab, Rig, open_rig
from acquire.measuring.runner import Listener, Runner, tell
from acquire.measuring.settings import described_by, measurement_settings
from acquire.measuring.walking import ALL_SITES_MEASURED, measure_all
from acquire.recording.lock import post_prompt, writer_lock
from acquire.recording.log import require_new
from acquire.recording.manifest import Manifest, software
from acquire.recording.pedigree import Pedigree, Reference, conditions_in
from acquire.recording.reader import Event, Recording
from acquire.recording.writer import appending, create, mended
from analysis.core.errors import explains_types
from analysis.core.units import duration_text
from drivers.links.trace import TraceEnded


@dataclass(frozen=True)
class _Job:
    """What was asked for. `reference` is `measure`, `none` or a recording; `earlier` is the one being resumed."""

    campaign: Campaign
    out: Path
    settings: dict[str, Any]
    reference: str | Path
    earlier: Recording | None


@explains_types(SounderError)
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
    """Measure a campaign into a recording, as `sounder run` does.

    Each position is on the disk before the next is begun. However the run ends, RF is switched off and all motion
    is stopped. A series without a `repeat.count` goes on until Ctrl-C, and is then complete.

    Parameters
    ----------
    campaign : str, Path or Campaign
        A campaign file, or a bundled campaign's name.
    out : str or Path
        The recording. It must be new, unless `resume` is set.
    simulate : bool, optional
        Use the simulated rig and room, in virtual time.
    seed : int, optional
        Of the simulated room and its noise. Default: the campaign's.
    resume : bool, optional
        Continue `out` if it exists. Edits of the title, notes, distance, beamwidth, regions, sites, quality limits and
        a series' count are applied, also to a finished recording, and added sites are measured. A change to what
        shapes the sweeps is refused.
    until_precise : float, optional
        Stop once the decay time is known to this fraction, at each site by itself: 0.03 for 3 %.
    full_grid : bool, optional
        Ignore the precision target of the campaign, or of the run being resumed.
    reference : str or Path, optional
        A recording whose reference sweep is reused, with its attenuators, cable and warnings.
    accept_changed_rig : bool, optional
        Resume although the rig measures differently. Every result then warns of that.
    operator : callable (task, message), optional
        Returns once the step is done that the message asks for. For the task "where" it may return the name of
        the site at which the rig stands, and for "site" the word "skip". Default: ask on the terminal.
    listeners : sequence of callables, optional
        Each is called with every `Event`, and with a `Progress` after each position.
    trace, playback : str or Path, optional
        Log all bus traffic to this file, or with `resume` add to it; take the instruments' replies from such a log.
    lab : Lab, optional
        Your own clock, links and operator, in place of the real or simulated ones.

    Returns
    -------
    Recording
        After a first Ctrl-C, or at the end of an interrupted trace, the unfinished one.

    Raises
    ------
    CampaignError
        Before anything moves, if the campaign does not suit the rig, the reference or the recording.
    RunStopped
        If the run ends early. It can be resumed.

    Examples
    --------
    >>> recording = run("anechoic", "anechoic.db", simulate=True)
    >>> recording.status, len(recording.positions)
    ('complete', 1)
    """
    campaign, out = load_campaign(campaign), Path(out)
    if until_precise is not None and full_grid:
        raise SounderError("choose either --until-precise or --full-grid")
    settings = measurement_settings(campaign, simulate)
    intended = plan(campaign, until_precise)  # refuses an impossible campaign before any instrument is touched
    with writer_lock(out), ExitStack() as stack:
        earlier = resuming.resumable(out, intended, campaign, settings, seed) if resume and out.exists() else None
        job = _Job(campaign, out, settings, reference_step.reference_source(campaign, reference), earlier)
        if not earlier:
            require_new(out, ", or continue it with --resume")
        elif not (resuming.positions_left(earlier, intended) or resuming.closing_is_due(earlier, intended)):
            return _amend_finished(job, earlier, listeners)
        if simulate and seed is None:
            seed = earlier.manifest.seed if earlier else campaign.spec.simulation.seed

        post_prompt(out, "")  # from here on, a watcher counts the time without progress
        lab = lab or _lab(campaign, simulate, seed, operator, playback, earlier)
        lab = replace(lab, operator=partial(_ask_in_view, lab.operator, out))
        if intended.layout.stands_still and not lab.place:
            lab = replace(lab, place=lambda table_m: None)
        rig = stack.enter_context(open_rig(campaign.spec, lab, Path(trace) if trace else None, resume, earlier))
        interrupts = Interrupts()
        stack.enter_context(safely(rig, interrupts, listeners))
        planned = _connect(job, rig, None if full_grid else _target(job, until_precise), accept_changed_rig)
        borrowed = _borrow(job, planned, rig)
        lab.operator("confirm", _question(job, planned, rig))

        recording = mended(earlier) if earlier else create(out, _manifest(job, planned, rig, seed))
        writer, retries = stack.enter_context(appending(recording)), campaign.spec.retries
        runner = Runner(
            rig, recording, writer, planned.bands, retries=retries, listeners=listeners, interrupts=interrupts
        )
        with suppress(TraceEnded), runner.logging_the_end():
            _start(job, runner, planned)
            _calibrate(job, runner, planned, lab, borrowed)
            measure_all(runner, planned, lab, accept_changed_rig)
    return recording


def _ask_in_view(operator: Operator, out: Path, task: Task, message: str) -> str | None:
    """So that the live page can say what the run waits for."""
    post_prompt(out, message)
    try:
        return operator(task, message)
    finally:
        post_prompt(out, "")


def _lab(
    campaign: Campaign,
    simulate: bool,
    seed: int | None,
    operator: Operator | None,
    playback: str | Path | None,
    earlier: Recording | None,
) -> Lab:
    lab, port = choose_lab(campaign, simulate, seed, operator, playback, earlier), campaign.spec.instruments.bench_port
    if not (simulate or playback):
        return with_served_bench(lab, port) if port else lab
    if earlier and earlier.manifest.repeat and earlier.visits:
        # Virtual time may be ahead of the wall clock, but a series has stood still for as long as its file has.
        idle_s = time.time() - earlier.path.stat().st_mtime
        lab.clock.sleep(
            earlier.visits[-1].time + max(idle_s, earlier.manifest.repeat.interval_s or 0) - lab.clock.now()
        )
    return lab


def _amend_finished(job: _Job, recording: Recording, listeners: Sequence[Listener]) -> Recording:
    """Nothing is left to measure, so no instrument is needed."""
    now = max([time.time(), *(event.time for event in recording.events)])  # a simulated run ends in the future
    for warning in resuming.unused_reference(recording, job.reference):
        tell(listeners, Event(now, "warning", warning, {}))
    if early := [p.site.name for p in recording.sites if p.complete and p.positions < p.planned_positions]:
        message = f"A site that has stopped early is not measured further: {', '.join(early)}."
        tell(listeners, Event(now, "notice", message, {}))
    if manifest := resuming.edited(recording.manifest, job.campaign, plan(job.campaign)):
        recording, was_complete = mended(recording), recording.complete
        with appending(recording) as writer:
            tell(listeners, resuming.write_edits(recording, writer, manifest, now))
            if not was_complete:  # its unmeasured sites have been taken out of the campaign
                writer.event(now, "finished", ALL_SITES_MEASURED if manifest.sites else resuming.ALL_MEASURED)
    return recording


def _target(job: _Job, until_precise: float | None) -> float | None:
    return until_precise or job.campaign.spec.until_precise or resuming.standing_target(job.earlier)


def _connect(job: _Job, rig: Rig, target: float | None, accept_changed_rig: bool) -> Plan:
    rig.connect_rf()
    rig.connect_stage()
    rig.connect_rotator()
    planned = replace(preflight(job.campaign, rig), until_precise=target)
    if job.earlier:
        resuming.require_same_instruments(job.earlier, rig, planned, accept_changed_rig)
    return planned


def preflight(campaign: Campaign, rig: Rig) -> Plan:
    """Plan for the connected instruments and try every setting, with RF off and before anything moves."""
    planned = plan(campaign, limits=rig.identities["analyser"].limits).checked_against(rig.identities)
    for band in planned.bands:
        rig.configure(band)
    return planned


def _borrow(job: _Job, planned: Plan, rig: Rig) -> Reference | None:
    if not isinstance(job.reference, Path) or not reference_step.lacking_paths(job.earlier, planned):
        return None
    conditions = conditions_in(job.settings, rig.identities["analyser"].details)
    borrowed = reference_step.borrowed_reference(job.reference, job.campaign, conditions, planned.signal_paths)
    reference_step.require_same_sub_bands(borrowed, planned)
    return borrowed


def _question(job: _Job, planned: Plan, rig: Rig) -> str:
    """What the operator consents to. Refuses a run that the disk cannot hold."""
    earlier, out, repeat = job.earlier, job.out, planned.spec.repeat
    sites, left = resuming.sites_left(earlier, planned), resuming.positions_left(earlier, planned)
    needed = planned.disk_bytes * left / (len(planned.position_m) * planned.passes)
    if (free := shutil.disk_usage(out.parent).free) < needed and not planned.until_precise:
        raise RecordingError(f"the run needs {needed / 1e6:.1f} MB, and {out.parent} has {free / 1e6:.1f} MB free")
    most = "at most " if planned.until_precise else ""
    where = f" at {len(sites)} site{'s' * (len(sites) > 1)}" if sites else ""
    duration = duration_text(planned.duration_s(left, len(sites)))
    ready = f"Ready to measure {most}{left} positions{where}, in {most or 'about '}{duration}."
    moves = not planned.layout.stands_still or rig.rotator is not None
    if earlier and resuming.ending_before_closing(earlier, planned):
        ready, moves = "Only the closing reference sweep is left.", False
    elif repeat and not repeat.count:
        ready = f"Ready to measure a pass every {max(planned.pass_s, repeat.interval or 0):.3g} s, until Ctrl-C."
    rf = "This analyser's RF is always on" if rig.rf_stays_on else "RF will be switched on"
    of_cable = rig.identities["rotator"].warnings if rig.rotator else ()  # told before anything moves
    return " ".join((*of_cable, ready, f"{rf} and the antenna will move." if moves else f"{rf}."))


def _manifest(job: _Job, planned: Plan, rig: Rig, seed: int | None) -> Manifest:
    return Manifest(
        origin="simulated" if job.settings["--simulate"] else "measured",
        bands=planned.bands,
        created=rig.clock.now(),
        seed=seed,
        settings=job.settings,
        instruments={role: {"name": who.name, **who.details} for role, who in rig.identities.items()},
        provenance={"reference": Path(job.reference).name},
        **described_by(job.campaign, planned),
    )


def _start(job: _Job, runner: Runner, planned: Plan) -> None:
    recording = runner.recording
    message = f"Resumed with {len(recording.by_index)} positions." if job.earlier else "Started."
    runner.event("started", message, until_precise=planned.until_precise, software=software())
    unused = resuming.unused_reference(recording, job.reference) if recording.reference else []
    for warning in (*planned.warnings, *unused):
        runner.event("warning", warning)
    if job.earlier and (manifest := resuming.edited(recording.manifest, job.campaign, planned)):
        runner.tell(resuming.write_edits(recording, runner.writer, manifest, runner.rig.clock.now()))


def _calibrate(job: _Job, runner: Runner, planned: Plan, lab: Lab, borrowed: Reference | None) -> None:
    recording = runner.recording
    lacking = reference_step.lacking_paths(recording, planned)
    if borrowed:
        runner.adopt(Pedigree(borrowed))
    elif job.reference == "measure" and (lacking or not recording.visits):
        if lacking:
            reference_step.measure_references(runner, planned, lab, calibration_of(job.campaign))
        reference_step.ask_for_antennas(runner, planned, lab)
