"""`find_paths` with an array at each end: its speed, and its accuracy in traced rooms.

    python benchmarks/paths_both_ends.py [FOLDER]

The folder holds rooms from `traced_rooms.py FOLDER SEED COUNT both-ends`. Without it, only the speed is measured.
"""

from common import finish, verdict

# isort: split
import resource
import sys
import time
from pathlib import Path

import numpy as np

from analysis import Sweeps, find_paths

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.analysis.array.both_ends import load, matches, pairs_of, room_sweeps
from tests.analysis.array.room import grid

FREQUENCY_HZ = np.linspace(2e9, 8e9, 751)
MEASURABLE_DB = 10.0  # the noise allows a ratio where the weaker polarisation is this far over its own error


def cpu_s(sweeps):
    times = []
    for _ in range(2):
        fresh = Sweeps(sweeps.frequency_hz, sweeps.s21, sweeps.position_m, coords=sweeps.coords)
        start = time.process_time()
        find_paths(fresh)
        times.append(time.process_time() - start)
    return min(times)


def speed():
    one_end, both, many = (
        cpu_s(room_sweeps(*pairs_of(grid(*first, 0.03), grid(*second, 0.03)), FREQUENCY_HZ))
        for first, second in (((16, 16), (1, 1)), ((4, 4), (4, 4)), ((8, 8), (8, 5)))
    )
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        verdict(f"16 x 16 places take {both:.2f} s, {both / one_end:.1f} times 256 at one end", both < 3 * one_end),
        verdict(
            f"64 x 40 take {many / both:.1f} times that, in {megabytes:.0f} MB", many < 12 * both and megabytes < 1e3
        ),
    )


def is_measurable(match):
    """Its interval is within 2 dB either way; or it has only a bound, which the true ratio lies far under."""
    low_db, high_db = match.path.intervals["cross_polar_ratio_db"]
    if high_db is None:
        return match.cross_polar_ratio_db < low_db - MEASURABLE_DB
    return high_db - low_db < 4


def accuracy(folder):
    rays, first_echoes = [], []
    for number, scene in enumerate(sorted(folder.glob("*.json"))):
        sweeps = load(scene.with_suffix(".npz"))
        rays += matches(scene, find_paths(sweeps))
        rows = np.random.default_rng(number).choice(256, 64, replace=False)
        scattered = find_paths(sweeps.sel(pol="V", other_pol="V")[rows])
        first_echoes += [
            match
            for match in matches(scene, scattered, power=lambda powers: powers[0][0])
            if match.is_resolvable and (match.ray["via"] == "direct" or match.ray["via"].count(":") == 1)
        ]
    resolvable = [match for match in rays if match.is_resolvable]
    right, seen = (sum(match.error_deg < 2 for match in some) for some in (resolvable, first_echoes))
    polarised = [m for m in resolvable if m.path and "cross_polar_ratio_db" in m.path.intervals]
    measurable = [match for match in polarised if is_measurable(match)]
    close = sum(abs((m.path.cross_polar_ratio_db or np.inf) - m.cross_polar_ratio_db) < 2 for m in measurable)
    bounds = [m for m in polarised if m.path.cross_polar_ratio_db is None]
    held = sum((m.path.intervals["cross_polar_ratio_db"][0] or 0) <= m.cross_polar_ratio_db for m in bounds)
    print(f"       all rays within 20 dB: {sum(match.error_deg < 2 for match in rays)} of {len(rays)} within 2 degrees")
    print(f"       median error of the worse azimuth: {np.median([m.error_deg for m in resolvable]):.2f} degrees")
    print(f"       {held} of {len(bounds)} lower bounds of a cross-polar ratio hold")
    for match in (*resolvable, *first_echoes):
        if match.error_deg >= 2:
            print(
                f"       missed: {match.ray['via']} at {match.ray['delay_ns']:.1f} ns, by {match.error_deg:.1f} degrees"
            )
    for match in measurable:
        if abs((match.path.cross_polar_ratio_db or np.inf) - match.cross_polar_ratio_db) >= 2:
            print(
                f"       {match.ray['via']}: {match.path.text('cross_polar_ratio_db')} dB for "
                f"{match.cross_polar_ratio_db:.1f}"
            )
    return (
        verdict(
            f"{right} of {len(resolvable)} resolvable rays have both azimuths within 2 degrees",
            right >= 0.9 * len(resolvable),
        ),
        verdict(
            f"{close} of {len(measurable)} measurable cross-polar ratios are within 2 dB",
            close >= 0.9 * len(measurable),
        ),
        verdict(
            f"from 64 pairs, {seen} of {len(first_echoes)} direct paths and first echoes",
            seen >= 0.9 * len(first_echoes),
        ),
    )


if __name__ == "__main__":
    finish(*speed(), *(accuracy(Path(sys.argv[1])) if sys.argv[1:] else ()))
