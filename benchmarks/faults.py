"""Room-iii, the desk with each hobby analyser, and mimo, with faults in most exchanges, against clean runs.

Words on the command line choose among the rigs: `faults.py desk`.
"""

import sys
from collections import Counter

from common import finish, raw, scratch, verdict

# isort: split
import acquire
import campaigns
from acquire.measuring.simulation import simulate
from drivers.simulated import Fault
from drivers.simulated.faults import NANOVNA_FAULTS, PRINTER_FAULTS

DESK = campaigns.text("desk")
DESK_FAULTS = {*NANOVNA_FAULTS, *PRINTER_FAULTS}
# A name, the campaign, the faults that can strike it, and how many of each are wanted, and any other rate in percent.
RIGS = [
    ("room-iii", campaigns.text("room-iii"), set(Fault), 500),
    ("desk", DESK, DESK_FAULTS, 50),
    (
        "desk, NanoVNA V2",
        DESK.replace("driver: litevna", "driver: nanovna-v2").replace("6 GHz", "3 GHz"),
        DESK_FAULTS,
        50,
    ),
    (
        "desk, NanoVNA H4",
        DESK.replace("driver: litevna", "driver: nanovna")
        .replace("6 GHz", "2.7 GHz")
        .replace("averages: 4", "averages: 1"),
        DESK_FAULTS,
        50,
    ),
    # A sweep needs two switches as well, so 85 % would let hardly any through.
    ("mimo", campaigns.text("mimo").replace("x: {stop: 3 cm", "x: {stop: 6 cm"), set(Fault), 5, 50),
]
SEEDS = (0, 1)  # a move meets at most one alarm, so one run has too few of those


def survives(name, text, kinds, wanted, percent=85):
    campaign = acquire.parse_campaign(
        text.replace("\nsimulation:", f"\nretries: 200\nsimulation:\n  faults: {{rate: {percent} %}}")
    )
    injected, same = Counter(), True
    for seed in SEEDS:
        simulation = simulate(campaign, seed)
        with scratch() as folder:
            faulty = acquire.run(campaign, folder / "faulty.db", simulate=True, seed=seed, lab=simulation.lab)
            clean = acquire.run(acquire.parse_campaign(text), folder / "clean.db", simulate=True, seed=seed)
            same &= raw(faulty) == raw(clean)
        injected += simulation.faults.injected
    rarest = min(injected[kind] for kind in kinds)
    found = f"{name}: {injected.total()} faults, at least {rarest} of each of {len(kinds)} kinds; same sweeps: {same}"
    return verdict(found, same and rarest >= wanted)


finish(*(survives(*rig) for rig in RIGS if any(word in rig[0] for word in sys.argv[1:] or [""])))
