"""Taking paths out of the residual one by one (CLEAN), and refitting each in turn against all others (SAGE).

This holds what is the same with and without coordinates.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from analysis.multipath.search.detection.background import decay_samples
from analysis.multipath.search.envelopes import Band, Envelopes
from analysis.multipath.search.estimation.pulse import LONG_RINGING, Pulse, leaders, ringing_s, separation
from analysis.multipath.search.waves import Track, Wave

DEPTH = 1e-4  # paths are sought to 40 dB under the strongest; no real wavefront is subtracted better
MOST_PATHS = 100  # bounds the time; real rooms show a few dozen
STRONG = 0.1  # of the strongest path's power: weaker ones hide no others
ON_TRIAL = 0.5  # of the threshold
UNRESOLVED = 0.7  # of a resolution cell: closer paths share over half their power, and fit as one
FRAGMENT_SHARE = 0.1  # the most that an imperfect wavefront leaves one cell away; it falls with the cube of that
SHADOW_FRAGMENT_SHARE = 2.0  # the same for the waves that the edge of a shadow diffracts
FRAGMENT_CELLS = 10  # there it has fallen to the depth
PULSE_FRAGMENT_SHARE = 1e-3  # the most that an imperfect pulse leaves in a path's own direction
SETTLED = 0.01  # of the tail's power in the path's beam: a tenth of a standard deviation
MOST_ROUNDS = 12  # paths a cell apart rest after about five


@dataclass(frozen=True, eq=False)
class Found:
    """A path that has been subtracted. `clarity` is its power over that of the tail in its beam."""

    wave: Wave
    track: Track
    clarity: float


class Extraction(ABC):
    """The paths found so far, strongest first, and the residual that they leave."""

    def __init__(self, residual: Envelopes, chance: float) -> None:
        self.residual, self.chance = residual, chance
        self.found: list[Found] = []
        self.waiting: list[Found] = []  # subtracted too, and still to be judged
        self.pulse = Pulse(residual.band.pulse)
        self.decay = 1.0  # of the tail, in samples

    @abstractmethod
    def search(self, most: int = MOST_PATHS) -> None:
        """Add the paths that now stand out, until there are `most`."""

    @abstractmethod
    def _refitted(self, path: Found) -> Found:
        """The path, fitted anew to a residual that holds it."""

    @abstractmethod
    def _judged(self, path: Found) -> tuple[float, float]:
        """A subtracted path's clarity, and the clarity that the tail reaches only with the stated chance."""

    def keep_only_leaders(self) -> None:
        """Give back to the residual whatever may be the ringing of a stronger path."""
        kept = leaders([path.track for path in self.found], self.residual.band)
        for number in set(range(len(self.found))) - set(kept):
            self._restore(self.found[number])
        self.found = [self.found[number] for number in kept]

    def keep_only_strongest(self, most: int) -> None:
        self.found.sort(key=lambda path: -path.track.power)
        while len(self.found) > most:
            self._restore(self.found.pop())

    def restart(self, pulse: Pulse) -> None:
        """Fit the same paths to the whole sweeps again, with another pulse."""
        self.residual.fill(replace(self.residual.band, pulse=pulse.spectrum))
        paths, self.found, self.pulse = self.found, [], pulse
        for path in paths:
            moved = replace(path, wave=replace(path.wave, delay_s=path.wave.delay_s + pulse.later_s))
            self.found.append(self._subtracted(self._refitted(moved)))

    def settle(self) -> None:
        """Refit the paths until they rest, and drop those that no longer stand out."""
        while True:
            self._refit()
            self._measure_decay()
            before = sorted(self.found, key=lambda path: -path.track.power)
            self.found, self.waiting = [], before[::-1]
            while self.waiting:
                self._keep_if_real(self.waiting.pop())
            if len(self.found) == len(before):
                return

    def _refit(self) -> None:
        """A path that moves unsettles only those that overlap it."""
        restless = set(range(len(self.found)))
        for _ in range(MOST_ROUNDS):
            moved = []
            for number in sorted(restless):
                old = self.found[number]
                self._restore(old)
                new = self.found[number] = self._subtracted(self._refitted(old))
                if _change(old.track, new.track, self.residual.band) * new.clarity > SETTLED:
                    moved.append(new)
            restless = {n for n, path in enumerate(self.found) if any(self._overlap(path, other) for other in moved)}

    def _overlap(self, one: Found, other: Found) -> bool:
        reach_s = 4 * self.residual.band.cell_s  # the kernel's sidelobes are under -25 dB from there on
        lag_s = one.wave.delay_s - other.wave.delay_s
        return bool(
            abs(lag_s) < reach_s + 2 * self.residual.margin_s
            and np.abs(one.track.delay_s - other.track.delay_s).min() < reach_s
        )

    def _add_if_real(self, path: Found) -> None:
        """Strong paths in a cluster hide each other until all are out, so they come in on trial until `settle`."""
        is_strong = path.track.power > STRONG * self._strongest_power()
        if self._is_distinct(path) and self._keep_if_real(self._subtracted(path), ON_TRIAL if is_strong else 1.0):
            # With its clarity known, give it its full shape at once, before the rest of that is taken for paths.
            self._restore(path)
            self.found[-1] = self._subtracted(self._refitted(self.found[-1]))

    def _keep_if_real(self, path: Found, strictness: float = 1.0) -> bool:
        """Add a subtracted path to those found, or give it back to the residual."""
        if self._is_distinct(path):
            clarity, needed = self._judged(path)
            if clarity > strictness * needed:
                self.found.append(replace(path, clarity=clarity))
                return True
        self._restore(path)
        return False

    def _is_distinct(self, path: Found) -> bool:
        """False for what lies outside the search, and for what a stronger path's imperfections could leave."""
        (first_s, last_s), power = self.residual.span_s, path.track.power
        if not first_s <= path.wave.delay_s < last_s or power <= DEPTH * self._strongest_power():
            return False
        return not any(self._may_leave(other, path) for other in self.found)

    def _may_leave(self, stronger: Found, path: Found) -> bool:
        band, share = self.residual.band, path.track.power / stronger.track.power
        reach_s = max(LONG_RINGING * ringing_s(band), FRAGMENT_CELLS * band.cell_s)
        # The record is circular, so its end lies just before the first paths.
        lag_s = math.remainder(path.wave.delay_s - stronger.wave.delay_s, band.record_s)
        if abs(lag_s) > reach_s + self.residual.margin_s:
            return False
        cells, beams = separation(path.track, stronger.track, band)
        apart = math.hypot(math.remainder(cells, band.record_s / band.cell_s), beams)
        if apart < UNRESOLVED or (beams < UNRESOLVED and share < PULSE_FRAGMENT_SHARE):
            return True
        return share < min((SHADOW_FRAGMENT_SHARE if stronger.wave.visibility else FRAGMENT_SHARE) / apart**3, 0.5)

    def _strongest_power(self) -> float:
        return max((path.track.power for path in self.found), default=0.0)

    def _measure_decay(self) -> None:
        self.decay = decay_samples(self.residual.profile(), self.residual.per_cell)

    def _subtracted(self, path: Found) -> Found:
        self.residual.subtract(path.track.delay_s, path.track.gain)
        return path

    def _restore(self, path: Found) -> None:
        self.residual.subtract(path.track.delay_s, -path.track.gain)


def _change(old: Track, new: Track, band: Band) -> float:
    """The power of the difference, as a share of the path's."""
    lag_s = new.delay_s - old.delay_s
    at_mean_hz = np.abs(new.gain * np.exp(-2j * np.pi * band.mean_hz * lag_s) - old.gain) ** 2
    return float(np.mean(at_mean_hz + np.abs(2 * np.pi * band.spread_hz * lag_s * new.gain) ** 2) / (new.power or 1))
