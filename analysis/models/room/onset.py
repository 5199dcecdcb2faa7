"""How a tail begins: the ramp by which it rises, and any cluster of diffuse power behind the first arrival.

Each is the best of a grid of trials, which gives its intervals too.
"""

from dataclasses import dataclass

import numpy as np

from analysis.models.room.profile import BLOCK_CELLS, Profile
from analysis.models.room.slopes import Blocks, Slopes, unit_deviance
from analysis.models.room.tail import Tail, ramp
from analysis.reading.alignment import FEWEST_SWEEPS
from analysis.statistics.intervals import Interval, interval
from analysis.statistics.jackknife import student
from analysis.sweeps import Mask, Real

BLOCKS, ONSETS, RISES = 96, 81, 25  # fine enough to give the energy within a few per cent
LOUDEST_RATIO = 3.0  # over the decay's line: what a strong path leaves behind must not place the onset
QUIET_SHARE = 0.05  # of the tail's body: less, before the onset, counts as silence
RAMP_EVIDENCE, CLUSTER_EVIDENCE = 9.2, 6.0  # chi-squared of two at 1 % and 5 %: a missed cluster does more harm
CLUSTER_ENERGIES = np.geomspace(0.05, 50, 64)  # over the tail's; a weaker one changes no figure
CLUSTER_DECAYS = 16
SLOWEST_CLUSTER = 1 / 3  # of the tail's decay time; a slower one is a bend
LEAST_SEEN = 0.3  # of a cluster: where paths hide more of it, it could take their power


@dataclass(frozen=True)
class Cluster:
    """Its energy is on the profile's scale, times nanoseconds."""

    energy: float
    decay_ns: float
    energy_interval: tuple[float, float]
    decay_interval: Interval

    def power(self, delay_ns: Real, front_ns: Real) -> Real:
        return self.energy * _cluster_shape(delay_ns, front_ns, np.array(self.decay_ns))


@dataclass(frozen=True, eq=False)
class Beginning:
    """The profile's first delays, and the decay's `line` continued back over them."""

    profile: Profile
    until_ns: float
    blocks: Blocks
    line: Real
    floor: float

    @classmethod
    def of(cls, profile: Profile, slopes: Slopes, middle_ns: float) -> "Beginning":
        blocks = profile.blocks(float(profile.front_ns.min()), 2 * middle_ns, BLOCKS, cells=1.0)
        floor = QUIET_SHARE * float(slopes.power(np.array([middle_ns]))[0])
        return cls(profile, 2 * middle_ns, blocks, slopes.power(blocks.delay_ns), floor)

    def ramp(self) -> tuple[float, float, dict[str, Interval]]:
        """The onset, the rise and their intervals.

        The misfit is Poisson's deviance. It weighs each delay by its energy, and punishes silence where there is some.
        """
        onsets_ns, rises_ns = np.linspace(0, self.until_ns, ONSETS), np.linspace(0, 1, RISES) ** 2 * self.until_ns / 2
        onset_ns, rise_ns = np.meshgrid(onsets_ns, rises_ns)
        measured = np.minimum(self.blocks.power, LOUDEST_RATIO * (self.line + self.blocks.noise)) + self.floor
        expected = self._expected(onset_ns[..., None], rise_ns[..., None])
        misfit = (measured * np.log(measured / expected) - measured + expected) @ self.blocks.size
        # In a few sweeps, early fades would pass for a slow rise.
        is_abrupt = self.profile.sweeps < FEWEST_SWEEPS and not self._is_clear(misfit[0, 0], misfit, RAMP_EVIDENCE)
        best, likely, step_ns = 0 if is_abrupt else misfit.argmin(), self._likely(misfit), onsets_ns[1]
        intervals = {
            name: interval(max(grid[likely].min() - step_ns, 0), grid[likely].max() + step_ns)
            for name, grid in (("onset_ns", onset_ns), ("rise_ns", rise_ns))
        }
        return float(onset_ns.flat[best]), float(rise_ns.flat[best]), intervals

    def cluster(self, tail: Tail, tail_energy: float) -> Cluster | None:
        """If the data call for one. It holds echoes that are too dense to be told apart as paths."""
        profile, shortest_ns = self.profile, BLOCK_CELLS * self.profile.cell_ns
        decays_ns = np.geomspace(shortest_ns, max(SLOWEST_CLUSTER * tail.decay_ns, shortest_ns), CLUSTER_DECAYS)
        early_ns = profile.delay_ns[profile.delay_ns < self.until_ns]
        sample_ns = np.diff(profile.delay_ns).min()
        seen = _cluster_shape(early_ns, profile.front_ns, decays_ns[:, None]).sum(axis=1) * sample_ns
        decays_ns = decays_ns[(seen >= LEAST_SEEN) & (decays_ns < tail.decay_ns)]
        if not len(decays_ns):
            return None
        energy, decay_ns = np.meshgrid(tail_energy * CLUSTER_ENERGIES, decays_ns)
        shapes = _cluster_shape(self.blocks.delay_ns, profile.front_ns, decays_ns[:, None])
        measured, without = self.blocks.power + self.floor, self._expected(tail.onset_ns, tail.rise_ns)
        misfit = unit_deviance(measured / (without + energy[..., None] * shapes[:, None])) @ self.blocks.size
        best, likely = misfit.argmin(), self._likely(misfit)
        is_faint = energy.flat[best] == energy.min()
        misfit_without = float(unit_deviance(measured / without) @ self.blocks.size)
        if is_faint or not self._is_clear(misfit_without, misfit, CLUSTER_EVIDENCE):
            return None
        step = CLUSTER_ENERGIES[1] / CLUSTER_ENERGIES[0]
        energies, decays = ((grid[likely].min() / step, grid[likely].max() * step) for grid in (energy, decay_ns))
        return Cluster(float(energy.flat[best]), float(decay_ns.flat[best]), energies, interval(*decays))

    def _expected(self, onset_ns: float | Real, rise_ns: float | Real) -> Real:
        fronts_ns = self.profile.front_ns
        heard = sum(ramp(self.blocks.delay_ns - front_ns, onset_ns, rise_ns) for front_ns in fronts_ns) / len(fronts_ns)
        return np.asarray(self.line * heard + self.blocks.noise + self.floor)

    @property
    def _freedom(self) -> float:
        return max(min(len(self.line), self.until_ns / self.profile.cell_ns / BLOCK_CELLS) - 2, 1)

    def _is_clear(self, simple_misfit: float, misfit: Real, evidence: float) -> bool:
        return bool(simple_misfit > misfit.min() * (1 + evidence / self._freedom))

    def _likely(self, misfit: Real) -> Mask:
        return np.asarray(misfit <= misfit.min() * (1 + student(self._freedom) ** 2 / self._freedom) + 1e-300)


def _cluster_shape(delay_ns: Real, front_ns: Real, decay_ns: Real) -> Real:
    """Of unit energy, as a mean over places with these first arrivals."""
    shapes = (np.exp(-np.abs(delay_ns - ns) / decay_ns) * (delay_ns >= ns) for ns in front_ns)
    return np.asarray(sum(shapes) / decay_ns / len(front_ns))
