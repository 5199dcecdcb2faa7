"""Room-iii with faults in most exchanges, against a clean run."""

from common import finish, raw, room_iii, scratch, verdict

# isort: split
import acquire
from acquire.measuring.simulation import simulate
from drivers.simulated import Fault

campaign = room_iii("simulation:", "retries: 200\nsimulation:\n  faults: {rate: 85 %}")
simulation = simulate(campaign)
with scratch() as folder:
    faulty = acquire.run(campaign, folder / "faulty.db", simulate=True, lab=simulation.lab)
    same = raw(faulty) == raw(acquire.run("room-iii", folder / "clean.db", simulate=True))
injected = simulation.faults.injected
rarest = min(injected[kind] for kind in Fault)
finish(
    verdict(f"{injected.total()} faults, at least {rarest} of each kind; same sweeps: {same}", same and rarest >= 500)
)
