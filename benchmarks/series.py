"""A series in time: its CPU for each sweep against a grid's, and the live page on a very long one.

The instruments take no time. `python benchmarks/series.py FILE` keeps the long recording, for other trials.
"""

from common import best_of, finish, scratch, verdict

# isort: split
import itertools
import json
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import yaml

import acquire
import campaigns
from acquire.measuring.rig import Lab, Rig
from acquire.measuring.runner import Runner
from acquire.measuring.settings import described_by
from acquire.measuring.walking import measure_all
from acquire.measuring.watching import Watcher
from acquire.recording.log import new_log
from acquire.recording.manifest import Manifest
from acquire.recording.writer import Step, Writer, appending, create
from drivers import Sweep, VirtualClock

SWEEPS, LONG = 1000, 100_000
TIMING_SCATTER = 1.05  # two runs of the same code differ this much
WALK = yaml.safe_load(campaigns.text("walk"))
GRID = {"repeat": None, "grid": {"x": {"stop": "39 cm"}, "y": {"stop": "24 cm"}}}
names, rng = itertools.count(), np.random.default_rng(0)
axis = np.linspace(3e9, 5e9, 201)
channel = acquire.simulated_room("walk").channel((0, 0), axis)
sweeps = [Sweep(axis, channel + 1e-5 * rng.standard_normal(402).view(complex)) for _ in range(97)]


class Instant:
    def __init__(self):
        self.sweep = itertools.cycle(sweeps).__next__

    def move_to(self, target=None):
        """It is there already."""

    configure = home = verify = move_to


def planned_with(changes):
    campaign = acquire.parse_campaign(yaml.safe_dump({k: v for k, v in (WALK | changes).items() if v is not None}))
    planned = acquire.plan(campaign)
    return planned, Manifest("measured", bands=planned.bands, **described_by(campaign, planned))


def measure(folder, planned, manifest):
    recording, clock = create(folder / f"{next(names)}.db", manifest), VirtualClock(time.time())
    with appending(recording) as writer:
        runner = Runner(Rig(Instant(), Instant(), clock), recording, writer, planned.bands, listeners=[id])
        measure_all(runner, planned, Lab(clock, None, None), accept_changed_rig=False)
    assert len(recording.positions) == SWEEPS


def long_series(path, count):
    """Written without waiting for the disk, as an import is."""
    manifest, start = (
        planned_with({"repeat": {"count": count + 1000, "interval": "0.1 s"}})[1],
        time.time() - count / 10,
    )
    with new_log(path, manifest.format_version) as log:
        writer = Writer(log)
        writer.manifest(manifest)
        for number in range(count):
            at = start + number / 10
            step = Step("position", number, (0.0, 0.0), coords={"repeat": float(number)}, timed=True, due=at)
            writer.visit(step, [sweeps[number % 97]], [at + 0.06], {"flags": [], "dynamic_range_db": 60.0}, began=at)
    return path


def answers(path):
    """CPU seconds of the first answer and of a settled one, how many it takes to read everything, and its size."""
    started = time.process_time()
    watcher = Watcher(path)
    state, first_s, count = watcher.state(), time.process_time() - started, 1
    while state["series"]["unread"]:
        state, count = watcher.state(), count + 1
    return first_s, best_of(watcher.state)[0], count, len(json.dumps(state))


with scratch() as folder:
    kinds = {
        "a grid": GRID,
        "a series as fast as it goes": {"repeat": {"count": SWEEPS}},
        "a series at an interval": {"repeat": {"count": SWEEPS, "interval": "0.1 s"}},
    }
    times = best_of(*(partial(measure, folder, *planned_with(changes)) for changes in kinds.values()), repeats=7)
    results = [
        verdict(
            f"{kind}: {1e3 * each / SWEEPS:.2f} ms a sweep, {each / times[0]:.2f} of a grid's",
            each <= TIMING_SCATTER * times[0],
        )
        for kind, each in list(zip(kinds, times, strict=True))[1:]
    ]
    short = answers(long_series(folder / "short.db", LONG // 10))
    long = answers(long_series(Path(sys.argv[1]) if sys.argv[1:] else folder / "long.db", LONG))
for count, (first_s, settled_s, polls, size) in ((LONG // 10, short), (LONG, long)):
    print(
        f"       live page on {count} sweeps: first answer {first_s:.1f} s, all read after {polls} answers, "
        f"then {settled_s:.2f} s and {size / 1e3:.0f} kB each"
    )
results.append(
    verdict(f"ten times the sweeps: {long[3] / short[3]:.2f} times the answer's size", long[3] < 1.2 * short[3])
)
finish(*results)
