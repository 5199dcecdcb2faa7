"""Room-iii with faults in most exchanges, against clean runs."""

from collections import Counter

from common import finish, raw, room_iii, scratch, verdict

# isort: split
import acquire
from acquire.measuring.simulation import simulate
from drivers.simulated import Fault

SEEDS = (0, 1)  # a move meets at most one alarm, so one run has too few of those
campaign = room_iii("simulation:", "retries: 200\nsimulation:\n  faults: {rate: 85 %}")
injected, same = Counter(), True
for seed in SEEDS:
    simulation = simulate(campaign, seed)
    with scratch() as folder:
        faulty = acquire.run(campaign, folder / "faulty.db", simulate=True, seed=seed, lab=simulation.lab)
        same &= raw(faulty) == raw(acquire.run("room-iii", folder / "clean.db", simulate=True, seed=seed))
    injected += simulation.faults.injected
rarest = min(injected[kind] for kind in Fault)
finish(
    verdict(f"{injected.total()} faults, at least {rarest} of each kind; same sweeps: {same}", same and rarest >= 500)
)
