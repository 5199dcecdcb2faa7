"""The positions of one site in their order, with drift checks among them, until the grid or the precision is reached.

A campaign without `sites` is one site without a name.
"""

from collections.abc import Callable, Iterator
from functools import partial

from acquire.campaign.planning import Plan
from acquire.measuring import reference
from acquire.measuring.precision import StopRule
from acquire.measuring.rechecking import check_step, require_same_rig
from acquire.measuring.runner import Runner, Taken, at_site
from acquire.processing.quality import PROBLEMS
from acquire.recording.manifest import Site
from acquire.recording.reader import Recording
from acquire.recording.writer import Step


def measure_grid(
    runner: Runner,
    planned: Plan,
    accept_changed_rig: bool,
    site: Site | None = None,
    take_first: Callable[[Step], Taken] | None = None,
) -> str | None:
    """Returns why the site is finished, or None after a Ctrl-C. `take_first` stands in for `Runner.take` once."""
    recording, layout, target = runner.recording, planned.layout, planned.until_precise
    name = site.name if site else ""
    order = (_first_index(recording, name, len(layout)) + layout.order).tolist()
    if name not in recording.first_visits:
        first = (take_first or runner.take)(layout.step(order[0], site))
        # Mistakes that would spoil every position show in the first, before it is stored.
        reference.require_even(first.sweeps)
        reference.require_recabled(first, recording)
        runner.commit(first)
        runner.zero_is_unchecked = False  # the site's angles count from this one
    rule = StopRule(recording, order, target, layout.position_m[layout.order]) if target else None
    ran_out = runner.run(
        _steps(runner, planned, site, order, rule), partial(require_same_rig, runner, name, accept_changed_rig)
    )
    if all(index in recording.by_index for index in order):
        if planned.spec.grid.turns and all("low_snr" in recording.by_index[i].quality["flags"] for i in order):
            runner.event("warning", f"Every pointing{at_site(name)} has {PROBLEMS['low_snr']}.")
        return "Every position is measured."
    if ran_out and rule and (precision := rule.reached()):
        for warning in precision.warnings:
            runner.event("warning", warning)
        return f"Precise to {rule.target * 100:g} %: {precision.describe()}."
    return None


def _first_index(recording: Recording, name: str, per_site: int) -> int:
    """Each site has a block of indices. A new one takes the lowest free block, so no edit of the list moves another."""
    blocks = {visit.site: visit.index // per_site for visit in recording.by_index.values()}
    return per_site * blocks.get(name, min(set(range(len(blocks) + 1)) - set(blocks.values())))


def _steps(runner: Runner, planned: Plan, site: Site | None, order: list[int], rule: StopRule | None) -> Iterator[Step]:
    """Each step is chosen once the one before is committed."""
    recording, clock, interval_s = runner.recording, runner.rig.clock, planned.spec.quality.check_interval
    check, checked = check_step(recording.first_visits[site.name if site else ""]), clock.now()
    for index in order:
        if index in recording.by_index:
            continue
        if rule and rule.reached():
            break
        if interval_s and clock.now() - checked >= interval_s:
            yield check
            checked = clock.now()
        yield planned.layout.step(index, site)
    if interval_s and (site or len(recording.visits) > 1) and recording.visits[-1].entry.kind != "check":
        yield check
