"""A run from its first position to its last: from site to site with RF off between them, and through each site's grid.

A campaign without `sites` is one site without a name.
"""

import unicodedata
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial

from acquire.campaign.planning import Plan
from acquire.errors import RunStopped
from acquire.measuring import reference
from acquire.measuring.operator import CONSENT, STOPPED, Task
from acquire.measuring.precision import StopRule
from acquire.measuring.resuming import (
    ALL_MEASURED,
    SAME_RIG_CHANGE,
    check_step,
    closing_is_due,
    ending_before_closing,
    may_be_at_reference,
    require_same_rig,
    strongest_at,
)
from acquire.measuring.rig import Lab
from acquire.measuring.runner import Runner, Taken, at_site
from acquire.measuring.series import positions_per_site, series_steps
from acquire.processing.quality import PROBLEMS
from acquire.recording.manifest import Site
from acquire.recording.reader import Event, Recording
from acquire.recording.visits import as_ranges
from acquire.recording.writer import Step
from analysis.core.vocabulary import as_label
from analysis.diagnostics.catalogue import measuring as catalogue

SKIP, NOWHERE = "skip", "none"
MOST_ANSWERS = 5  # allows for mistyping, and ends a script that keeps giving a wrong one
ALL_SITES_MEASURED = "Every site is measured."
INTERRUPTED = "Stopped by Ctrl-C."


def measure_all(runner: Runner, planned: Plan, lab: Lab, accept_changed_rig: bool) -> None:
    """Measure what the recording lacks, a closing reference last, and record how the run ended."""
    recording = runner.recording
    if message := ending_before_closing(recording, planned):
        kind = "finished"
    else:
        if recording.visits and may_be_at_reference(recording):
            reference.ask_for_antennas(runner, planned, lab)
        kind, message = _walk(runner, planned, lab, accept_changed_rig)
    if message != INTERRUPTED and closing_is_due(recording, planned):
        runner.event("closing", message, left=recording.positions_left, finished=kind == "finished")
        runner.tell(Event(runner.rig.clock.now(), "waiting", "The closing reference sweep is next.", {}))
        reference.measure_closing_reference(runner, lab)
        message += f" {reference.describe_closing(recording)}"
    runner.event(kind, message)


def _walk(runner: Runner, planned: Plan, lab: Lab, accept_changed_rig: bool) -> tuple[str, str]:
    """Returns the kind and the message of the run's last event."""
    runner.interrupts.patient = True
    if planned.sites:
        return _SiteWalk(runner, planned, lab, accept_changed_rig).run()
    if runner.recording.visits:
        require_same_rig(runner, "", accept_changed_rig)
    if ending := measure_grid(runner, planned, lab, accept_changed_rig):
        runner.unwind()
    return ("finished", ending) if ending else ("stopped", INTERRUPTED)


@dataclass(frozen=True)
class _SiteWalk:
    runner: Runner
    planned: Plan
    lab: Lab
    accept_changed_rig: bool

    def run(self) -> tuple[str, str]:
        recording, skipped = self.runner.recording, []
        here = self._find_the_rig() if recording.visits else None
        waiting = [progress.site for progress in recording.sites if not progress.complete]
        for site in sorted(waiting, key=lambda site: site != here):
            if self.runner.interrupts.requested:
                return "stopped", INTERRUPTED
            if site != here and not self._carry_to(site):
                skipped.append(site.name)
            elif not self._measure(site):
                return "stopped", INTERRUPTED
        if skipped:
            return "stopped", f"Skipped: {', '.join(skipped)}. Measure each later, or take it out of the campaign."
        return "finished", ALL_SITES_MEASURED

    def _find_the_rig(self) -> Site | None:
        """Nothing tells where a resumed run is but the operator. At a site with sweeps, their word is checked."""
        recording, sites = self.runner.recording, {site.name.casefold(): site for site in self.planned.sites}
        last = next(progress for progress in recording.sites if progress.site.name == recording.visits[-1].site)
        answer = self._ask(
            "where",
            f"At which site does the rig stand? The last one was {last.site.describe()}, which has {last.positions} of "
            f"{last.planned_positions} positions. If both antennas are still there, unmoved, go on. Otherwise type "
            f"the name of the site at which they are set up, or `{NOWHERE}`.",
            [*sites, NOWHERE],
        )
        here = sites.get(answer) if answer else last.site
        if here:
            self.runner.event("notice", f"The rig stands at site {here.describe()}.", site=here.name)
            self.lab.arrive(here.name)
        if not here or here.name not in recording.first_visits:
            self.runner.event(
                "warning",
                "The rig stands at no measured site, so whether its gain has changed could not be checked. "
                "The further sites rest on the same reference sweep.",
            )
        elif any(progress.complete for progress in recording.sites if progress.site == here):
            require_same_rig(self.runner, here.name, self.accept_changed_rig, finished=True)
            self.runner.unwind()
        return here

    def _carry_to(self, site: Site) -> bool:
        """False if the operator skips it."""
        number, count = self.planned.sites.index(site) + 1, len(self.planned.sites)
        task = f"Set both antennas up at site {site.describe()}, number {number} of {count}."
        if site.name in self.runner.recording.first_visits:
            task += " It is partly measured, so they must stand exactly as they did."
        self.runner.rf_off()
        self.runner.event("waiting", task, site=site.name)
        message = " ".join(filter(None, (self.runner.rig.rf_state, task, site.notes, "Then stand clear.")))
        if self._ask("site", f"{message} To leave it for later, type `{SKIP}`.", [SKIP]):
            self.runner.event("site_skipped", f"Site {site.name} was skipped.", site=site.name)
            return False
        self.lab.arrive(site.name)
        self.runner.reconnect()
        return True

    def _measure(self, site: Site) -> bool:
        """False after a Ctrl-C."""
        runner, recording = self.runner, self.runner.recording
        runner.event("site_started", f"At site {site.describe()}.", site=site.name)
        if site.name in recording.first_visits:
            require_same_rig(runner, site.name, self.accept_changed_rig)
        take_first = partial(self._take_first, site)
        ending = measure_grid(runner, self.planned, self.lab, self.accept_changed_rig, site, take_first)
        if not ending:
            return False
        count = next(progress.positions for progress in recording.sites if progress.site == site)
        runner.event("site_finished", f"Site {site.name}: {ending}", site=site.name, count=count)
        runner.unwind()
        return True

    def _take_first(self, site: Site, step: Step) -> Taken:
        """An Enter before the rig was carried would store the last site's sweeps under this one's distance."""
        runner, recording = self.runner, self.runner.recording
        taken = runner.take(step)
        if not recording.visits or not self._is_as_at(before := recording.visits[-1].site, taken):
            return taken
        runner.rf_off()
        finding = f"The first sweep at site {site.name} looks just like that at {before}"
        self._ask("site", f"{finding}. {runner.rig.rf_state} See that both antennas stand at {site.describe()}.", [])
        self.lab.arrive(site.name)
        runner.reconnect()
        if self._is_as_at(before, taken := runner.take(step)):
            count = positions_per_site(self.planned)
            indices = [step.index - step.index % count + row for row in range(count)]
            unmoved = catalogue.UNMOVED_ANTENNAS(site=site.name, before=before, indices=as_ranges(indices))
            runner.event("warning", unmoved, lasting=True, positions=indices)
        return taken

    def _is_as_at(self, name: str, taken: Taken) -> bool:
        """If that site's first sweep was weak, as a pointing away from every path is, its strongest is tried."""
        runner, then = self.runner, self.runner.recording.first_visits[name]
        if "low_snr" in then.quality["flags"] and (best := strongest_at(runner.recording, name)) is not then:
            then, taken = best, runner.take(check_step(best))
        drift = runner.drift(taken, then)
        return drift is not None and drift.change <= SAME_RIG_CHANGE

    def _ask(self, task: Task, message: str, answers: Collection[str]) -> str:
        """One of `answers`, or the empty text for Enter. Nothing is being measured, so Ctrl-C stops at once."""
        self.runner.interrupts.patient = False
        problem = ""
        for _ in range(MOST_ANSWERS):
            typed = as_label(unicodedata.normalize("NFC", self.lab.operator(task, problem + message) or ""))
            word = typed.casefold()
            if word in answers or word in CONSENT:
                self.runner.interrupts.patient = True
                return word if word in answers else ""
            if word == "q":
                raise RunStopped(STOPPED)
            problem = f"`{typed}` is no answer here{': choose among ' + ', '.join(answers) if answers else ''}. "
        raise RunStopped(problem.removesuffix(". "))


def measure_grid(
    runner: Runner,
    planned: Plan,
    lab: Lab,
    accept_changed_rig: bool,
    site: Site | None = None,
    take_first: Callable[[Step], Taken] | None = None,
) -> str | None:
    """Returns why the site is finished, or None after a Ctrl-C. `take_first` stands in for `Runner.take` once."""
    recording, layout, target = runner.recording, planned.layout, planned.until_precise
    name = site.name if site else ""
    first_index = _first_index(recording, name, positions_per_site(planned)) if site else 0
    order = (first_index + layout.order).tolist()
    series = series_steps(recording, planned, lab, site, first_index) if planned.spec.repeat else None
    if name not in recording.first_visits:
        first = (take_first or runner.take)(next(series) if series else layout.step(order[0], site))
        # Mistakes that would spoil every position show in the first, before it is stored.
        reference.require_even(first.sweeps)
        reference.require_recabled(first, recording)
        runner.commit(first)
        runner.zero_is_unchecked = False  # the site's angles count from this one
    rule = StopRule(recording, order, target, layout.position_m[layout.order]) if target else None
    steps = series or _steps(runner, planned, site, order, rule)
    ran_out = runner.run(
        steps, partial(require_same_rig, runner, name, accept_changed_rig), _recabling_check(recording)
    )
    if recording.is_open_ended:
        return "The series is as long as a recording can be." if ran_out else "The series was ended by Ctrl-C."
    if series:
        return ALL_MEASURED if ran_out else None
    if all(index in recording.by_index for index in order):
        if planned.spec.grid.turns and all("low_snr" in recording.by_index[i].quality["flags"] for i in order):
            runner.event("warning", f"Every pointing{at_site(name)} has {PROBLEMS['low_snr']}.")
        return ALL_MEASURED
    if ran_out and rule and (precision := rule.reached()):
        for warning in precision.warnings:
            runner.event("warning", warning)
        return f"Precise to {rule.target * 100:g} %: {precision.describe()}."
    return None


def _recabling_check(recording: Recording) -> Callable[[Taken], None]:
    """The reference path may have been left on any signal path, which shows in that path's first sweep."""
    unseen = set(recording.references[1:])

    def check(taken: Taken) -> None:
        if unseen and (own := recording.reference_for(taken.step.coords)) in unseen:
            reference.require_recabled(taken, recording)
            unseen.remove(own)

    return check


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
