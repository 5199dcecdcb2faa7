"""The positions of a run in their order, with drift checks among them, until the grid or the precision is reached."""

from collections.abc import Iterator

from acquire.campaign.planning import Plan
from acquire.measuring import reference, resuming
from acquire.measuring.precision import StopRule
from acquire.measuring.runner import Runner
from acquire.recording.writer import Step


def measure_grid(runner: Runner, planned: Plan, accept_changed_rig: bool) -> None:
    recording, target = runner.recording, planned.until_precise
    runner.interrupts.patient = True
    if recording.visits:
        resuming.require_same_rig(runner, accept_changed_rig)
    else:
        _measure_first(runner, _position(planned, int(planned.order[0])))
    rule = StopRule(recording, planned.order.tolist(), target) if target else None
    if not (runner.run(_steps(runner, planned, rule)) or recording.complete):
        runner.event("stopped", "Stopped by Ctrl-C.")
    elif rule and not recording.complete and (precision := rule.reached()):
        runner.event("finished", f"Precise to {rule.target * 100:g} %: {precision.describe()}.")
    else:
        runner.event("finished", "Every position is measured.")


def _position(planned: Plan, index: int) -> Step:
    return Step("position", index, tuple(planned.position_m[index].tolist()))


def _measure_first(runner: Runner, step: Step) -> None:
    """Mistakes that would spoil every position show in the first, before it is stored."""
    first = runner.take(step)
    reference.require_even(first.sweeps)
    reference.require_recabled(first, runner.recording)
    runner.commit(first)


def _steps(runner: Runner, planned: Plan, rule: StopRule | None) -> Iterator[Step]:
    """Each step is chosen once the one before is committed."""
    recording, clock, interval_s = runner.recording, runner.rig.clock, planned.spec.quality.check_interval
    check, checked = Step("check", position_m=recording.visits[0].position_m), clock.now()
    for index in planned.order.tolist():
        if index in recording.by_index:
            continue
        if rule and rule.reached():
            break
        if interval_s and clock.now() - checked >= interval_s:
            yield check
            checked = clock.now()
        yield _position(planned, index)
    if interval_s and len(recording.visits) > 1 and recording.visits[-1].entry.kind != "check":
        yield check
