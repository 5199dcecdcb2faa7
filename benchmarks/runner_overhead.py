"""CPU for each position with instruments that take no time, against a QCoDeS Measurement.

Needs the `benchmark` extra.
"""

from common import best_of, finish, scratch, verdict

# isort: split
import contextlib
import io
import itertools
from functools import partial

import numpy as np
from qcodes import dataset
from qcodes.parameters import Parameter

import acquire
from acquire.measuring.rig import Rig
from acquire.measuring.runner import Runner
from acquire.recording.manifest import Manifest
from acquire.recording.writer import Step, appending, create
from drivers import Sweep, VirtualClock

POSITIONS = 300
ROWS, SUB_BANDS, STITCHED = "a row for each frequency", "an array for each sub-band", "one array for each position"
bands, room = acquire.plan("room-iii").bands, acquire.simulated_room("room-iii")
axes = {band: np.linspace(band.start_hz, band.stop_hz, band.points) for band in bands}
sweeps = {band: Sweep(axis, room.channel((0, 0), axis).astype(np.complex64)) for band, axis in axes.items()}
names = itertools.count()


class Instant:
    def configure(self, settings):
        self.settings = settings

    def sweep(self):
        return sweeps[self.settings]

    def move_to(self, target_m=None):
        """It is there already."""

    home = verify = move_to


def ours(folder):
    recording = create(folder / f"{next(names)}.db", Manifest("measured", POSITIONS, bands))
    with appending(recording) as writer:
        runner = Runner(Rig(Instant(), Instant(), VirtualClock()), recording, writer, bands, listeners=[id])
        runner.run(Step("position", index, (index / 100, 0.0)) for index in range(POSITIONS))
    assert len(recording.positions) == POSITIONS


def theirs(folder, layout):
    dataset.initialise_or_create_database_at(folder / f"{next(names)}.db")
    measurement = dataset.Measurement(dataset.load_or_create_experiment("benchmark", "room"))
    x, y, frequency, s21 = map(Parameter, ("x", "y", "frequency", "s21"))
    measurement.register_parameter(x)
    measurement.register_parameter(y)
    measurement.register_parameter(frequency, paramtype="numeric" if layout == ROWS else "array")
    measurement.register_parameter(s21, setpoints=(x, y, frequency), paramtype="complex" if layout == ROWS else "array")
    results = [(sweep.frequency_hz, sweep.s21.astype(complex)) for sweep in sweeps.values()]
    if layout != SUB_BANDS:
        frequency_hz = np.linspace(2e9, 8e9, 1501)
        results = [(frequency_hz, room.channel((0, 0), frequency_hz))]
    with contextlib.redirect_stdout(io.StringIO()), measurement.run() as saver:
        for index, (frequency_hz, values) in itertools.product(range(POSITIONS), results):
            saver.add_result((x, index / 100), (y, 0.0), (frequency, frequency_hz), (s21, values))
            saver.flush_data_to_database(block=True)


with scratch() as folder:
    layouts = (ROWS, SUB_BANDS, STITCHED)
    times = best_of(partial(ours, folder), *(partial(theirs, folder, layout) for layout in layouts))
mine, *others = (1e3 * seconds / POSITIONS for seconds in times)
print(f"       runner with quality checks and durable storage: {mine:.2f} ms a position")
figures = {
    layout: f"{mine / ms:.2f} of QCoDeS with {layout} ({ms:.2f} ms)" for layout, ms in zip(layouts, others, strict=True)
}
for layout in (ROWS, STITCHED):  # a recording stores neither, so they are only reported
    print(f"       {figures[layout]}")
finish(verdict(figures[SUB_BANDS], mine <= others[layouts.index(SUB_BANDS)] / 3))
