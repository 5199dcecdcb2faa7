"""A series in time: pass after pass over the grid, or over the single sweep, on a schedule.

The first sweep of a pass is due one interval after that of the pass before was due, so small delays do not add up.
A pass that begins late starts the schedule anew: nothing is skipped, and no burst of sweeps catches up.
"""

from collections.abc import Iterator

from acquire.campaign.planning import Plan
from acquire.files import limits
from acquire.measuring.rig import Lab
from acquire.recording.manifest import PASS, Site
from acquire.recording.reader import Recording
from acquire.recording.writer import Step


def positions_per_site(planned: Plan) -> int:
    return len(planned.layout) * planned.passes


def series_steps(recording: Recording, planned: Plan, lab: Lab, site: Site | None, first_index: int) -> Iterator[Step]:
    """What a site's series still lacks. Each step is made once the one before is committed.

    Every pass takes the same order, so each position is measured at the same interval.
    """
    assert planned.spec.repeat
    layout, interval_s = planned.layout, planned.spec.repeat.interval
    one_pass = [layout.step(row, site) for row in layout.order.tolist()]
    due = None
    for number in range(planned.spec.repeat.count or limits.POSITIONS // len(layout)):
        offset = first_index + number * len(layout)
        missing = [step for step in one_pass if offset + step.index not in recording.by_index]
        if not missing:
            continue
        first = recording.first_visits.get(site.name if site else "")
        lab.begin_pass(number, lab.clock.now() - first.began if first and first.began else 0.0)
        for step in missing:
            coords = {**step.coords, PASS: float(number)}
            yield Step("position", offset + step.index, step.position_m, coords=coords, timed=True, due=due)
            due = None
        if interval_s and len(missing) == len(one_pass):
            leading = recording.by_index[offset + one_pass[0].index]
            start = leading.due if leading.due and not recording.is_late(leading) else leading.began
            due = start and start + interval_s
