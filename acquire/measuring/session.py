"""One run of a campaign, new or resumed: refuse what cannot work, measure, and leave the rig safe."""

import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.planning import Plan, plan
from acquire.errors import CampaignError, RecordingError, RunStopped, SounderError
from acquire.measuring import reference as reference_step
from acquire.measuring import simulation
from acquire.measuring.operator import Operator, terminal_operator
from acquire.measuring.precision import StopRule
from acquire.measuring.rig import Lab, Rig, open_rig, playback_links, real_links
from acquire.measuring.runner import Listener, Runner, Taken
from acquire.measuring.settings import described_by, differences, measurement_settings
from acquire.measuring.signals import Interrupts, handling
from acquire.recording.lock import writer_lock
from acquire.recording.log import require_new
from acquire.recording.manifest import Manifest, software
from acquire.recording.reader import Event, Recording
from acquire.recording.writer import Step, appending, create, mended
from acquire.text import user_path
from acquire.units import duration_text
from drivers import SystemClock, VirtualClock

SAME_RIG_DB = 1.0
SAME_RIG_CHANGE = 0.1  # 18 degrees of phase; moving the antenna by 1 cm changes far more


def choose_lab(
    campaign: Campaign,
    simulate: bool,
    seed: int | None = None,
    operator: Operator | None = None,
    playback: str | Path | None = None,
    earlier: Recording | None = None,
) -> Lab:
    if simulate and playback:
        raise SounderError("choose either --simulate or --playback")
    if seed is not None and (not simulate or seed < 0):
        raise SounderError("a seed is 0 or more, and only has a meaning with --simulate")
    if not simulate and not playback:
        return Lab(SystemClock(), real_links(), operator or terminal_operator())
    clock = VirtualClock(
        max([time.time(), *(item.time for item in (earlier.events + earlier.visits if earlier else ()))])
    )
    if playback:
        return Lab(clock, playback_links(Path(playback), clock), lambda task, message: None)
    return simulation.simulate(campaign, seed, clock, earlier.manifest.created if earlier else None).lab


@contextmanager
def safely(rig: Rig, interrupts: Interrupts, listeners: Sequence[Listener]) -> Iterator[None]:
    """RF goes off and the table stops on every way out of this block."""

    def tell(kind: str, message: str) -> None:
        for listener in listeners:
            with suppress(OSError, RuntimeError):  # called from a signal handler, too
                listener(Event(rig.clock.now(), kind, message, {}))

    with handling(interrupts, lambda: tell("notice", "Finishing this position; Ctrl-C again stops at once.")):
        try:
            yield
        finally:
            interrupts.deaf = True
            problems = rig.make_safe()
            for problem in problems:
                tell("warning", problem)
        if problems:
            raise RunStopped(" ".join(problems))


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
    if until_precise is not None and (full_grid or not 0 < until_precise < 1):
        raise SounderError("--until-precise takes a share between 0 and 100 %, and excludes --full-grid")
    settings = measurement_settings(campaign, simulate)
    plan(campaign)
    with writer_lock(out), ExitStack() as stack:
        earlier = _resumable(out, settings, seed) if resume and out.exists() else None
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
        target = None if full_grid else until_precise or campaign.spec.until_precise or _standing_target(earlier)
        planned = replace(preflight(campaign, rig), until_precise=target)
        source = str(reference or campaign.spec.calibration.reference)
        reused = None
        if source.lower() not in ("measure", "none") and not (earlier and earlier.reference):
            path = Path(reference) if reference else user_path(source, campaign.folder)
            reused = reference_step.earlier_reference(path, settings, planned)
        if earlier:
            _require_same_instruments(earlier, rig, planned, accept_changed_rig)
        _confirm(planned, out, earlier, lab.operator)
        recording = (
            mended(earlier)
            if earlier
            else create(
                out,
                Manifest(
                    origin="simulated" if simulate else "measured",
                    bands=planned.bands,
                    created=lab.clock.now(),
                    seed=seed,
                    settings=settings,
                    instruments={role: {"name": who.name, **who.details} for role, who in rig.identities.items()},
                    provenance={"reference": Path(source).name if reused else source.lower()},
                    **described_by(campaign, planned),
                ),
            )
        )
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


@contextmanager
def logged(runner: Runner) -> Iterator[None]:
    """Put the cause of an early end in the recording, if it can still be written."""
    try:
        yield
    except BaseException as error:
        runner.interrupts.deaf = True
        cause = f"interrupted by {str(error) or 'Ctrl-C'}" if isinstance(error, KeyboardInterrupt) else str(error)
        with suppress(RecordingError):
            runner.event("stopped", f"Stopped: {cause}.")
        if isinstance(error, RunStopped | RecordingError) and runner.recording.manifest.origin != "replayed":
            done = len(runner.recording.by_index)
            raise RunStopped(f"{error}. {done} positions are saved; continue with --resume") from error
        raise


def preflight(campaign: Campaign, rig: Rig) -> Plan:
    """Identify the instruments and try every setting, with RF off and before anything moves."""
    rig.connect_rf()
    rig.connect_stage()
    planned = plan(campaign, limits=rig.identities["analyser"].limits)
    planned.require_within(rig.identities["stage"].travel_m)
    for band in planned.bands:
        rig.configure(band)
    return planned


def _resumable(out: Path, settings: dict[str, object], seed: int | None) -> Recording:
    recording = Recording(out)
    manifest = recording.manifest
    if manifest.origin not in ("measured", "simulated"):
        raise CampaignError(f"{out} was {manifest.origin}, so it cannot be resumed")
    changed = differences(manifest.settings, settings)
    if seed is not None and seed != manifest.seed:
        changed.append(f"--seed was {manifest.seed} and is now {seed}")
    if changed:
        raise CampaignError(
            f"{out} was measured with other settings (SI units): {'; '.join(changed)}. Restore them, or start "
            "a new recording. A calibration is corrected afterwards, with `sounder replay --campaign`"
        )
    recording.verify()
    return recording


def _standing_target(earlier: Recording | None) -> float | None:
    """A run that was cut short keeps its target. One that reached it goes on to the full grid."""
    started = earlier.last_event("started") if earlier and not earlier.complete else None
    return started.details.get("until_precise") if started else None


def _require_same_instruments(earlier: Recording, rig: Rig, planned: Plan, accept: bool) -> None:
    if [band.points for band in earlier.manifest.bands] != [band.points for band in planned.bands]:
        raise CampaignError(f"{earlier.path} was split into other sub-bands; restore `max_points`")
    was, now = earlier.manifest.instruments["analyser"]["name"], rig.identities["analyser"].name
    if was != now and not accept:
        raise CampaignError(f"the analyser was {was} and is now {now}; to go on, pass --accept-changed-rig")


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
    elif measure and not recording.reference:
        reference_step.measure_reference(runner, planned, operator)
        reference_step.ask_for_antennas(planned, operator)
    elif measure and not recording.visits:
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
        _require_same_rig(runner, accept_changed_rig)
    else:
        first = runner.take(waiting.pop(0))
        reference_step.require_even(first.sweeps)
        reference_step.require_recabled(first, recording)
        runner.commit(first)
    check = Step("check", position_m=recording.visits[0].position_m)
    interval_s = planned.spec.quality.check_interval
    rule = StopRule(recording, planned.until_precise) if planned.until_precise else None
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


def _require_same_rig(runner: Runner, accept: bool) -> None:
    visits = runner.recording.visits
    last = next(visit for visit in reversed(visits) if visit.position_m == visits[0].position_m)
    taken = runner.take(Step("check", position_m=last.position_m))
    drift = runner.drift(taken, last)
    if drift is None:
        runner.event("warning", "Whether the rig still measures the same could not be checked.", lasting=True)
    elif abs(drift.gain_db) > SAME_RIG_DB or drift.change > SAME_RIG_CHANGE:
        finding = (
            f"the check position differs from before by {drift.gain_db:+.1f} dB and {drift.phase_deg:+.0f} "
            f"degrees, and {drift.change:.0%} of its power has changed"
        )
        if not accept:
            raise RunStopped(
                f"the rig no longer measures the same: {finding}. Check cables, amplifiers, antennas and "
                "furniture, or pass --accept-changed-rig"
            )
        runner.event("warning", f"The run was resumed on a changed rig: {finding}.", lasting=True)
    runner.commit(taken)
