"""CPU for each position with instruments that take no time, against a QCoDeS Measurement.

Needs the `benchmark` extra.
"""

from common import best_of, finish, scratch, verdict

# isort: split
import contextlib
import io
import itertools

import numpy as np
from qcodes import dataset
from qcodes.parameters import Parameter

import acquire
from acquire.measuring.rig import Rig
from acquire.measuring.runner import Runner
from acquire.recording.manifest import Manifest
from acquire.recording.writer import Step, appending, create
from drivers import Sweep, VirtualClock

POSITIONS = 500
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


def theirs(folder):
    dataset.initialise_or_create_database_at(folder / f"{next(names)}.db")
    measurement = dataset.Measurement(dataset.load_or_create_experiment("benchmark", "room"))
    x, frequency, s21 = Parameter("x"), Parameter("frequency"), Parameter("s21")
    measurement.register_parameter(x)
    measurement.register_parameter(frequency, paramtype="array")
    measurement.register_parameter(s21, setpoints=(x, frequency), paramtype="array")
    frequency_hz = np.linspace(2e9, 8e9, 1501)
    values = room.channel((0, 0), frequency_hz).astype(np.complex64)
    with contextlib.redirect_stdout(io.StringIO()), measurement.run() as saver:
        for index in range(POSITIONS):
            saver.add_result((x, index / 100), (frequency, frequency_hz), (s21, values))
            saver.flush_data_to_database(block=True)


with scratch() as folder:
    mine, qcodes = (1e3 * s / POSITIONS for s in best_of(lambda: ours(folder), lambda: theirs(folder)))
finish(verdict(f"runner {mine:.2f} ms, QCoDeS {qcodes:.2f} ms a position: {mine / qcodes:.2f}", mine / qcodes <= 1 / 3))
