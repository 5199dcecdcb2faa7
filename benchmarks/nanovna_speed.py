"""One sweep of 1001 points from an emulated LiteVNA on a pseudo-terminal: our driver against scikit-rf's."""

from common import best_of, finish, verdict

# isort: split
import time
from contextlib import closing

import numpy as np
import skrf
from skrf.vi.vna.nanovna import NanoVNAv2

from drivers import NanoVnaV2, SweepSettings, SystemClock
from drivers.links.serial_port import SerialTransport
from drivers.simulated import Bench, NanoVnaV2Emulator, Room
from drivers.simulated.links.server import Server

LIMIT = 1.1


def compare(name, record_s, repeats):
    """Each driver has a unit of its own, and both are set up before the clock starts."""
    units = [NanoVnaV2Emulator(Bench(Room(decay_s=None), SystemClock())) for _ in range(2)]
    with closing(Server()) as server:
        our_port, their_port = map(server.terminal, units)
        for unit in units:
            unit.record_s = record_s
            unit.reset()  # as switched on, since scikit-rf does not set the mode or the averaging
        server.start()
        theirs = NanoVNAv2(f"ASRL{their_port}::INSTR")
        with closing(SerialTransport(our_port, 115_200)) as link, closing(theirs._resource):
            ours = NanoVnaV2(link)
            ours.connect()
            ours.configure(SweepSettings(2e9, 6e9, 1001))
            theirs.frequency = skrf.Frequency(2, 6, 1001, unit="GHz")
            same = np.allclose(ours.sweep().s21, theirs.get_s11_s21()[1].s[:, 0, 0], rtol=1e-14, atol=0)
            our_s, their_s = best_of(ours.sweep, theirs.get_s11_s21, repeats=repeats, clock=time.perf_counter)
    found = (
        f"{name}: {our_s * 1e3:.1f} ms against {their_s * 1e3:.1f} ms, {our_s / their_s:.2f} times; same sweep: {same}"
    )
    return verdict(found, same and our_s <= LIMIT * their_s)


finish(compare("at 500 points a second", (0.0, 2e-3), 3), compare("with a unit that takes no time", (0.0, 0.0), 20))
