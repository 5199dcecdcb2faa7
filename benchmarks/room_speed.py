"""The room fit against the search for paths that it starts with, and the speed of its generator."""

from common import best_of, finish, scratch, verdict

# isort: split
import numpy as np

import acquire
import analysis

with scratch() as folder:
    loaded = acquire.load_sweeps(acquire.run("office", folder / "office.db", simulate=True))
    sweeps = analysis.Sweeps(loaded.frequency_hz, np.asarray(loaded.s21), loaded.position_m)

models = []
paths_s, fit_s = best_of(
    lambda: analysis.find_paths(sweeps), lambda: models.append(analysis.fit_room(sweeps)), repeats=2
)
met = verdict(f"office: the fit takes {fit_s:.1f} s, {fit_s / paths_s:.2f} times the paths", fit_s <= 1.5 * paths_s)

source = analysis.generator(models[0])
grid = source.at(sweeps.position_m)
area_s, grid_s = best_of(lambda: source.impulse_responses(2000), lambda: grid.impulse_responses(1))
print(f"       from the area: {2000 / area_s:.0f} responses/s; at given places: {len(sweeps) / grid_s:.0f} responses/s")
finish(met)
