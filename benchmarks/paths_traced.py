"""How many rays of five ray-traced rooms are found, and how often their intervals hold.

Its argument is the folder of those rooms, which are not part of the project.
"""

import sys
from pathlib import Path

from common import finish, verdict

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.analysis.array.traced import ROOMS, matches


def described(name, rays):
    holds = [ray.holds for ray in rays if ray.holds]
    counts = {key: sum(one[key] for one in holds) for key in holds[0]}
    text = f"{name} within 20 dB: {len(holds)} of {len(rays)} found; intervals that hold: "
    return text + ", ".join(f"{key} {count}" for key, count in counts.items()), min(counts.values()) >= 0.9 * len(holds)


if len(sys.argv) != 2:
    sys.exit(__doc__)
rays = [match for room in ROOMS for match in matches(Path(sys.argv[1]), room)]
print("      ", described("all rays", rays)[0])
finish(verdict(*described("resolvable rays", [ray for ray in rays if ray.is_resolvable])))
