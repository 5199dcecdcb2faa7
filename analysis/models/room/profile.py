"""The mean power that the paths leave, and a first look at where its tail lies."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.models.room.slopes import Blocks
from analysis.sweeps import Real

BLOCK_CELLS = 2.0  # powers of a windowed response this far apart are independent
FITTED_FALL_DB = 40.0  # deeper delays hold no energy that matters, and floors of every kind
SEARCH_CELLS, SEARCH_GROWTH = 8, 0.25  # the first look takes blocks that grow with delay, so it suits any decay
CLEAR_OF_NOISE = 2.0  # there the tail equals the noise, and an error of the floor begins to tilt it


@dataclass(frozen=True)
class Body:
    """Where a tail has risen after any gap, where it holds the most energy, and where it is lost."""

    start_ns: float
    middle_ns: float
    stop_ns: float


@dataclass(frozen=True, eq=False)
class Profile:
    """Mean power (T,) at rising delays after the first arrival at the middle of the area. Unusable ones are left out.

    `front_ns` holds the first arrivals of typical places on that scale, and `cell_ns` is 1 / bandwidth. Paths under
    the power `weakest_path` were not sought, and are still in it.
    """

    delay_ns: Real
    power: Real
    noise: float
    front_ns: Real
    cell_ns: float
    record_ns: float
    sweeps: int
    weakest_path: float = 0.0
    noise_is_fitted: bool = False

    def blocks(self, start_ns: float, stop_ns: float, most: int, cells: float = BLOCK_CELLS) -> Blocks:
        """Equal blocks between two delays, each at least so many cells long."""
        inside = (self.delay_ns >= start_ns) & (self.delay_ns < stop_ns)
        count = int(np.clip((stop_ns - start_ns) / (cells * self.cell_ns), 1, most))
        block = ((self.delay_ns[inside] - start_ns) / (stop_ns - start_ns) * count).astype(np.intp)
        samples = np.bincount(block)
        filled = samples > 0
        delay_ns, power = (
            np.bincount(block, of[inside])[filled] / samples[filled] for of in (self.delay_ns, self.power)
        )
        size = samples[filled] / samples.max(initial=1)
        return Blocks(delay_ns, np.maximum(power, 1e-300), size, self.noise, self.noise_is_fitted)

    def body(self) -> Body | None:
        """None if nothing is clear of the noise."""
        edges = [0.0]
        while edges[-1] < self.delay_ns.max(initial=0.0):
            edges.append(edges[-1] + max(SEARCH_CELLS * self.cell_ns, SEARCH_GROWTH * edges[-1]))
        edges_ns = np.minimum(edges, self.delay_ns.max(initial=0.0))
        parts = np.split(self.power, np.searchsorted(self.delay_ns, edges_ns))[1:-1]
        # The median ignores what strong paths leave behind. For one sweep it is ln 2 of the mean.
        level = np.array([min(part.mean(), np.median(part) / math.log(2)) if len(part) else np.nan for part in parts])
        signal = np.where(level > CLEAR_OF_NOISE * self.noise, level - self.noise, 0.0)
        if not signal.any():
            return None
        heaviest = int(np.argmax(signal * np.diff(edges_ns)))
        lost = (signal <= signal[heaviest] * 10 ** (-FITTED_FALL_DB / 10)) & ~np.isnan(level)
        lost_for_good = np.append(lost & np.append(lost[1:], True), True)
        stop_ns = float(edges_ns[heaviest + int(lost_for_good[heaviest:].argmax())])
        last_faint = int(np.flatnonzero(signal[:heaviest] < signal[heaviest] / 2).max(initial=-1))
        start_ns = float(edges_ns[min(last_faint + 2, heaviest)])  # the block after it may hold the rise
        return Body(start_ns, float(edges_ns[heaviest : heaviest + 2].mean()), stop_ns)
