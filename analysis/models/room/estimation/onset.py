"""How the tail begins: the onset and the rise of the ramp that leads up to the decay's line.

The best of a grid of ramps is taken, by Poisson's deviance sum(P ln(P / m) - P + m) between the measured power P and
the expected m. That weighs each delay by its energy, and punishes silence where there is power.
"""

import numpy as np

from analysis.models.room.estimation.profile import Profile
from analysis.models.room.estimation.slopes import Slopes
from analysis.models.room.tail import ramp
from analysis.pdp.noise import CELLS_PER_BLOCK
from analysis.statistics.intervals import Interval, interval
from analysis.statistics.jackknife import FEWEST_SWEEPS, student

BLOCKS, ONSETS, RISES = 96, 81, 25  # fine enough to give the energy within a few per cent
LOUDEST_RATIO = 3.0  # over the decay's line: what a strong path leaves behind must not place the onset
QUIET_SHARE = 0.05  # of the tail's body: less, before the onset, counts as silence
RAMP_EVIDENCE = 9.2  # chi-squared of two degrees of freedom, at 1 %


def fit_ramp(profile: Profile, slopes: Slopes, middle_ns: float) -> tuple[float, float, dict[str, Interval]]:
    """The onset, the rise and their intervals. The tail must have risen by `middle_ns`."""
    until_ns = 2 * middle_ns
    blocks = profile.blocks(float(profile.front_ns.min()), until_ns, BLOCKS, cells=1.0)
    line, noise_window = slopes.power(blocks.delay_ns), QUIET_SHARE * slopes.power(np.array([middle_ns]))
    onsets_ns = np.linspace(0, until_ns, ONSETS)
    onset_ns, rise_ns = np.meshgrid(onsets_ns, np.linspace(0, 1, RISES) ** 2 * middle_ns)
    fronts_ns = np.unique(profile.front_ns)
    heard = sum(ramp(blocks.delay_ns - ns, onset_ns[..., None], rise_ns[..., None]) for ns in fronts_ns)
    expected = line * heard / len(fronts_ns) + slopes.noise + noise_window
    measured = np.minimum(blocks.power, LOUDEST_RATIO * (line + slopes.noise)) + noise_window
    deviance = np.sum(measured * np.log(measured / expected) - measured + expected, axis=-1)
    freedom = max(min(len(line), until_ns / profile.cell_ns / CELLS_PER_BLOCK) - 2, 1)
    excess = (deviance - deviance.min()) / max(deviance.min() / freedom, 1e-300)
    # In a few sweeps, early fades would pass for a slow rise.
    is_abrupt = profile.sweeps < FEWEST_SWEEPS and excess[0, 0] <= RAMP_EVIDENCE
    best, likely = 0 if is_abrupt else deviance.argmin(), excess <= student(freedom) ** 2
    intervals = {
        name: interval(max(grid[likely].min() - onsets_ns[1], 0), grid[likely].max() + onsets_ns[1])
        for name, grid in (("onset_ns", onset_ns), ("rise_ns", rise_ns))
    }
    return float(onset_ns.flat[best]), float(rise_ns.flat[best]), intervals
