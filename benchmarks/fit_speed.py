"""Raw room-iii sweeps to a model, against the same with a scipy.stats loop over the delays."""

from common import best_of, finish, scratch, verdict

# isort: split
import numpy as np
from scipy import stats

import acquire
from analysis import FitSettings


def with_scipy(path):
    """The same reading and alignment; then four fits and four tests at each delay, and two lines."""
    aligned = FitSettings().align(acquire.load_sweeps(path))
    gamma = []
    for power in aligned.power.T:
        for law, fixed in ((stats.norm, {}), (stats.lognorm, {"floc": 0}), (stats.rayleigh, {"floc": 0})):
            stats.kstest(power, law.cdf, law.fit(power, **fixed))
        gamma.append(stats.gamma.fit(power, floc=0))
        stats.kstest(power, stats.gamma.cdf, gamma[-1])
    a, _, b = np.array(gamma)[16:].T
    return np.polyfit(aligned.delay_s[16:], np.c_[a, 20 * np.log10(b)], 1)


with scratch() as folder:
    path = acquire.run("room-iii", folder / "r.db", simulate=True).path
    whole_grid = acquire.Processing(regions={})
    ours, theirs, with_regions = best_of(
        lambda: acquire.fit(path, processing=whole_grid), lambda: with_scipy(path), lambda: acquire.fit(path)
    )
print(f"       with the two regions as well: {with_regions:.2f} s")
finish(verdict(f"fit {ours:.2f} s, scipy.stats {theirs:.2f} s: {theirs / ours:.1f} times as fast", theirs / ours >= 5))
