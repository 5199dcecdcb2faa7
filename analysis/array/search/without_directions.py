"""Paths in aligned sweeps without coordinates, or in one sweep. Each sweep has its own gain for a path."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from analysis.array.search.aperture import ENOUGH_ROWS, drawn
from analysis.array.search.cfar import Level, allowing_for, level_at, peak_threshold, typical
from analysis.array.search.envelopes import Envelopes
from analysis.array.search.extraction import DEPTH, MOST_PATHS, Extraction, Found
from analysis.array.search.fitting import SETTLED_TURN
from analysis.array.search.waves import Track, Wave
from analysis.core.rows import Index, Real

PROMINENCE = 2.0  # however many sweeps there are, a bump under 3 dB is the tail's own shape
SIDE_CELLS = 16  # the level on each side of a path is read over no fewer
HOLE_CELLS = 1.0  # a path's own gains take the tail with them, this far to each side
PROMISING = 0.6  # of the threshold, over the running median
ONE_ECHO_CELLS = 1.6  # the mean profile has no dip between paths that lie closer
PAUSE_CELLS = 4.0  # after a first arrival, up to which the level is read where nothing else is detected
PATH_OVER_TAIL = 4.0  # a delay that is stronger than this holds a path, and counts no more


class WithoutDirections(Extraction):
    def __init__(self, residual: Envelopes, chance: float, decay: float) -> None:
        super().__init__(residual, chance, decay)
        self.looks = _independent_sweeps(residual)
        size = 2 * np.pi * residual.band.spread_hz * np.ptp(residual.span_s)
        self.threshold = peak_threshold(np.array([size]), chance, self.looks)

    def search(self, most: int = MOST_PATHS) -> None:
        profile, per_cell = self.residual.profile(), self.residual.per_cell
        is_peak = profile >= ndimage.maximum_filter1d(profile, round(per_cell) | 1)
        at = np.flatnonzero(is_peak & (profile > PROMISING * self.threshold * typical(profile, per_cell)))
        delay_s = self.residual.searched_s
        for sample in at[np.argsort(-profile[at])]:
            if len(self.found) >= most or profile[sample] < DEPTH * self._strongest_power() / 2:
                return
            path = self._fitted(delay_s[sample], 1.0)
            is_sidelobe = abs(path.wave.delay_s - delay_s[sample]) > self.residual.band.cell_s / 2
            if not is_sidelobe and path.track.power > profile[sample] / 2:
                self._add_if_real(path)

    def _refitted(self, path: Found) -> Found:
        return replace(self._fitted(path.wave.delay_s, path.signal_to_tail), is_required=path.is_required)

    def _strongest_near(self, delay_s: float) -> Found:
        return self._fitted(delay_s, 1.0)

    def _chance_of_fit(self, path: Found) -> float:
        """A tail does not pause. So the path is compared with the next few cells alone, by Fisher's F."""
        residual = self.residual
        lag_cells = (residual.searched_s - path.wave.delay_s) / residual.band.cell_s
        undecayed = np.exp(np.minimum(lag_cells, PAUSE_CELLS) * residual.per_cell / self.decay)
        after = (residual.profile() * undecayed)[(lag_cells > HOLE_CELLS) & (lag_cells < PAUSE_CELLS)]
        if not after.any():
            return 1.0
        level_looks = self.looks * max(len(after) / residual.per_cell, 1.0)
        return float(special.fdtrc(2 * self.looks, 2 * level_looks, path.track.power / after.mean()))

    def _fitted(self, delay_s: float, signal_to_tail: float) -> Found:
        """Gauss-Newton steps towards the peak of the sweeps' summed power."""
        band, every = self.residual.band, np.ones(len(self.residual.rows))
        for remaining in range(4, -1, -1):
            gain, weighted_hz = self.residual.read(delay_s * every)
            track = Track(delay_s * every, gain)
            step_s = float(band.towards_peak_s(np.vdot(gain, weighted_hz).imag, np.vdot(gain, gain).real))
            if not remaining or 2 * np.pi * band.spread_hz * abs(step_s) < SETTLED_TURN:
                break
            delay_s += step_s
        return Found(Wave(delay_s, math.sqrt(track.power)), track, signal_to_tail)

    def _judged(self, path: Found) -> tuple[float, float]:
        level = self.level(path)
        return path.track.power / level.power, max(allowing_for(level.looks, self.threshold, self.looks), PROMINENCE)

    def echoes(self) -> list[list[Found]]:
        """The paths, earliest first. An echo whose delay differs from sweep to sweep is found as a run of them."""
        runs: list[list[Found]] = []
        reach_s = ONE_ECHO_CELLS * self.residual.band.cell_s if len(self.residual.rows) > 1 else 0.0
        for path in sorted(self.found, key=lambda path: path.wave.delay_s):
            if runs and path.wave.delay_s - runs[-1][-1].wave.delay_s < reach_s:
                runs[-1].append(path)
            else:
                runs.append([path])
        return runs

    def level(self, path: Found, rows: Index | slice = slice(None)) -> Level:
        """The tail's power at a subtracted path's delay, in these sweeps."""
        residual, per_cell = self.residual, self.residual.per_cell
        profile, delay_s = np.maximum(residual.profile(rows), 1e-300), residual.searched_s
        for other in (path, *self.found, *self.waiting):
            profile[np.abs(delay_s - other.wave.delay_s) < HOLE_CELLS * residual.band.cell_s] = np.nan
        at = int(np.searchsorted(delay_s, path.wave.delay_s))
        return level_at(profile, at, per_cell, self.decay, min(self.looks, len(residual.rows[rows])), SIDE_CELLS)


def _independent_sweeps(residual: Envelopes) -> float:
    """How many independent sweeps would make a mean profile as smooth. Near antennas, or repeats, count for less."""
    rows = drawn(residual.rows, ENOUGH_ROWS)
    if len(rows) == 1:
        return 1.0
    part = residual.part(rows)
    profile: Real = np.mean(np.abs(part) ** 2, axis=0)
    level = typical(profile, residual.per_cell)
    # Noise differs from sweep to sweep even where the tail does not, so only the stronger delays count.
    is_tail = (level >= math.sqrt(np.quantile(level, 0.9) * float(np.median(level)))) & (profile > 0)
    if not is_tail.any():
        return 1.0
    levelled = part[:, is_tail] / np.sqrt(np.maximum(level, profile / PATH_OVER_TAIL)[is_tail])
    fractions = np.maximum(np.linalg.eigvalsh(levelled @ levelled.conj().T), 0)
    # High peaks come from the few ways in which the sweeps are most alike, so these count more than in a variance.
    return float(np.sum((fractions / fractions.sum()) ** 3) ** -0.5)
