"""The mean power delay profile that the paths leave."""

from dataclasses import dataclass

import numpy as np

from analysis.core.sweeps import Mask, Real
from analysis.pdp.decay import DIRECT_CELLS, tail_decay_s
from analysis.pdp.noise import CELLS_PER_BLOCK
from analysis.pdp.transform import DelayAxis


@dataclass(frozen=True, eq=False)
class Blocks:
    """The mean delay and the mean power (B,) of equal stretches of a profile."""

    delay_ns: Real
    power: Real


@dataclass(frozen=True, eq=False)
class Profile:
    """Mean `power` (M,) once round the delay range, from the earliest first arrival on. It ends at `end_ns`.

    Delays count from the first arrival at the middle of the area, and `front_ns` holds those of typical places.
    `floor` is the reading's noise floor; in a short delay range it still holds the end of the tail. Paths under
    the power `weakest_path` were not sought, and are still in the profile.
    """

    delay_ns: Real
    power: Real
    is_measured: Mask  # the rest only bridges the holes that paths without directions leave
    end_ns: float
    floor: float
    weakest_path: float
    front_ns: Real
    axis: DelayAxis
    sweeps: int

    @property
    def cell_ns(self) -> float:
        return self.axis.cell * self.axis.step_s * 1e9

    def decays_ns(self, start_ns: Real, stop_ns: Real, noise: float) -> Real:
        """The reading's estimate of the decay time between each pair of delays (K,); NaN where nothing decays."""
        first = np.searchsorted(self.delay_ns, start_ns) - round(DIRECT_CELLS * self.axis.cell)  # it skips those
        sample = first[:, None] + np.arange(len(self.power))
        is_inside = sample < np.searchsorted(self.delay_ns, np.minimum(stop_ns, self.end_ns))[:, None]
        power = self.power.take(sample, mode="clip") * is_inside
        return tail_decay_s(power, np.full(len(power), noise), self.axis) * 1e9

    def between(self, start_ns: float, stop_ns: float) -> Mask:
        return self.is_measured & (self.delay_ns >= start_ns) & (self.delay_ns < min(stop_ns, self.end_ns))

    def blocks(self, start_ns: float, stop_ns: float, most: int, cells: float = CELLS_PER_BLOCK) -> Blocks:
        """Between two delays, each at least so many delay cells long."""
        inside = np.flatnonzero(self.between(start_ns, stop_ns))
        count = min(int(len(inside) / (cells * self.axis.cell)), most)
        parts = np.array_split(inside, count) if count else []
        delay_ns, power = (np.array([values[part].mean() for part in parts]) for values in (self.delay_ns, self.power))
        return Blocks(delay_ns, np.maximum(power, 1e-300))
