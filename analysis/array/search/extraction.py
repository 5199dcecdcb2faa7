"""Taking paths out of the residual one by one (CLEAN), and refitting each in turn against all others (SAGE).

This holds what is the same with and without coordinates.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from analysis.array.search.detection import fragments
from analysis.array.search.envelopes import Band, Envelopes
from analysis.array.search.estimation.fitting import SETTLED_DEVIATIONS
from analysis.array.search.estimation.pulse import Pulse, leaders, separation
from analysis.array.search.waves import DEPTH as DEPTH
from analysis.array.search.waves import STRONG, Track, Wave

MOST_PATHS = 100  # bounds the time; real rooms show a few dozen
ON_TRIAL = 0.5  # of the threshold
MOST_ROUNDS = 12  # of refits or of searches; paths a cell apart rest after about five


@dataclass(frozen=True, eq=False)
class Found:
    """A path that has been subtracted. `signal_to_tail` is its power over that of the tail in its beam."""

    wave: Wave
    track: Track
    signal_to_tail: float
    is_restless: bool = True  # something has changed near it since it was last fitted
    is_sure: bool = False  # it passed the threshold with room to spare, and has not been refitted since
    is_required: bool = False  # the first arrival and the strongest peak stay, even if they do not stand out


class Extraction(ABC):
    """The paths found so far, strongest first, and the residual that they leave."""

    threshold: float  # the signal-to-tail ratio that a path needs where the tail's level is known exactly

    def __init__(self, residual: Envelopes, chance: float, decay: float) -> None:
        self.residual, self.chance = residual, chance
        self.found: list[Found] = []
        self.waiting: list[Found] = []  # subtracted too, and still to be judged
        self.pulse = Pulse(residual.band.pulse)
        self.decay = decay  # the tail's time constant, in samples; infinite if there is no tail
        self.joins = False  # whether what closely follows a path, from its direction, belongs to its own spectrum
        self.is_sample = False  # whether these are only some of the sweeps, so that faint peaks can wait for all
        self.measured_profile = residual.profile()

    @abstractmethod
    def search(self, most: int = MOST_PATHS) -> None:
        """Add the paths that now stand out, until there are `most`."""

    @abstractmethod
    def _refitted(self, path: Found) -> Found:
        """The path, fitted anew to a residual that holds it."""

    def _carried_over(self, path: Found) -> Found:
        """The path from another pulse or other rows, with the gains that it has here. `settle` then refits it."""
        return self._refitted(path)

    def _with_spectrum(self, path: Found) -> Found:
        """The path with a spectrum of its own, where the kind of search can tell that from other paths."""
        return path

    @abstractmethod
    def _strongest_near(self, delay_s: float) -> Found:
        """The best fit to the residual at about this delay."""

    @abstractmethod
    def _chance_of_fit(self, path: Found) -> float:
        """The chance that a Gaussian tail would look so much like this subtracted path, judged close to its delay."""

    @abstractmethod
    def _judged(self, path: Found) -> tuple[float, float]:
        """A subtracted path's signal-to-tail ratio, and that which the tail reaches only with the stated chance."""

    def require(self, delays_s: list[float]) -> None:
        """See that paths explain the sweeps' peaks at these delays, unless the sweeps hold nothing but tail.

        The threshold hides a path that dense echoes follow from its own direction, since they raise the tail's level.
        """
        # Where nothing else stands out, this test decides. It adds little to the chance of a false path.
        if not self.found and not any(self._is_unlike_tail(delay_s) for delay_s in delays_s):
            return
        for delay_s in delays_s:
            if self._is_unexplained(delay_s):
                path = replace(self._strongest_near(delay_s), is_required=True)
                if self._keep_if_real(self._subtracted(path)):
                    self._disturb(path, 1.0)
                    self.settle()
                    self.exhaust()

    def doubtful_s(self) -> list[float]:
        """The delays of the required paths that pass no test, not even at a delay that is known beforehand."""
        required = [path for path in self.found if path.is_required and not path.is_sure]
        return [path.wave.delay_s for path in required if self._chance_of_fit(path) > self.chance]

    def _is_unlike_tail(self, delay_s: float) -> bool:
        path = self._subtracted(self._strongest_near(delay_s))
        chance = self._chance_of_fit(path)
        self._restore(path)
        return chance < self.chance / 10

    def _is_unexplained(self, delay_s: float) -> bool:
        """True if no path lies within a cell, and the paths and their pulse leave most of the power there."""
        cell_s = self.residual.band.cell_s
        near = np.abs(self.residual.searched_s - delay_s) < cell_s
        if any(abs(np.median(path.track.delay_s) - delay_s) < cell_s for path in self.found):
            return False
        return bool(self.residual.profile()[near].sum() > self.measured_profile[near].sum() / 2)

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

    def restart(self, pulse: Pulse, paths: list[Found], is_final: bool) -> None:
        """Fit these paths to the whole sweeps anew, with this pulse."""
        if pulse.spectrum is not self.residual.band.pulse or self.found:
            self.residual.fill(replace(self.residual.band, pulse=pulse.spectrum))
        self.found, self.pulse = [], pulse
        for path in paths:
            moved = replace(path, wave=replace(path.wave, delay_s=path.wave.delay_s + pulse.later_s))
            self.found.append(self._subtracted(self._carried_over(moved)))
        self._prepare_spectra(is_final)
        self.settle()

    def _prepare_spectra(self, is_final: bool) -> None:  # noqa: B027
        """Called when the pulse has changed. Only a search with directions gives paths their own spectra."""

    def exhaust(self) -> None:
        """Search until nothing is added. Each search finds what the last one's paths had hidden."""
        for _ in range(MOST_ROUNDS):
            before = len(self.found)
            self.search()
            if len(self.found) > before:
                self.settle()
            if len(self.found) <= before:
                return

    def settle(self) -> None:
        """Refit the paths until they rest, and drop those that no longer stand out."""
        for _ in range(MOST_ROUNDS):
            self._refit()
            before = sorted(self.found, key=lambda path: -path.track.power)
            self.found, self.waiting = [], before[::-1]
            dropped = [path for path in before if not self._keep_if_real(self.waiting.pop())]
            for path in dropped:
                self._disturb(path, 1.0)
            if not any(path.is_restless for path in self.found):
                return

    def _refit(self) -> None:
        """SAGE: put each restless path back, fit it against all the others, and take it out again."""
        for _ in range(MOST_ROUNDS):
            for number, old in enumerate(self.found):
                if old.is_restless:
                    self._restore(old)
                    new = self._subtracted(self._with_spectrum(self._refitted(old)))
                    self._disturb(new, _change(old.track, new.track, self.residual.band))
                    self.found[number] = replace(new, is_restless=False)

    def _disturb(self, changed: Found, share: float) -> None:
        """Mark the paths to refit after this share of one's power has changed. Its sidelobes fall as a sinc's do."""
        band, over_tail = self.residual.band, share * min(changed.signal_to_tail, 1 / DEPTH)
        if over_tail < SETTLED_DEVIATIONS**2:
            return
        reach_s = 4 * band.cell_s + 2 * self.residual.margin_s  # the kernel's sidelobes are under -25 dB from there on
        for number, path in enumerate(self.found):
            if not path.is_restless and abs(path.wave.delay_s - changed.wave.delay_s) < reach_s:
                apart = math.hypot(*separation(path.track, changed.track, band))
                if over_tail > (SETTLED_DEVIATIONS * math.pi * apart) ** 2:
                    self.found[number] = replace(path, is_restless=True)

    def _add_if_real(self, path: Found) -> None:
        """Strong paths in a cluster hide each other until all are out, so they come in on trial until `settle`."""
        is_strong = path.track.power > STRONG * self._strongest_power()
        if not (self._is_distinct(path) and self._keep_if_real(self._subtracted(path), ON_TRIAL if is_strong else 1.0)):
            return
        # Give it its shadow at once, if what it leaves without one could be taken for other paths.
        if is_strong or self.found[-1].signal_to_tail * fragments.FRAGMENT_SHARE > self.threshold:
            self._restore(path)
            self.found[-1] = self._subtracted(self._refitted(self.found[-1]))
        self._disturb(self.found[-1], 1.0)

    def _keep_if_real(self, path: Found, strictness: float = 1.0) -> bool:
        """Add a subtracted path to those found, or give it back to the residual."""
        is_real = self._is_distinct(path)
        if is_real and not path.is_sure:
            ratio, needed = self._judged(path)
            is_real = path.is_required or ratio > strictness * needed
            # What a path's own fit had left may have been most of the tail. It then deserves a closer fit.
            is_restless = path.is_restless or min(ratio, 1 / DEPTH) > 2 * path.signal_to_tail
            path = replace(path, signal_to_tail=max(ratio, 1.0), is_sure=ratio > 2 * needed, is_restless=is_restless)
        if is_real:
            self.found.append(path)
        else:
            self._restore(path)
        return is_real

    def _is_distinct(self, path: Found) -> bool:
        """False for what lies outside the search, and for what a stronger path's imperfections could leave."""
        (first_s, last_s), power = self.residual.span_s, path.track.power
        if not first_s <= path.wave.delay_s < last_s or power <= DEPTH * self._strongest_power():
            return False
        band = self.residual.band
        reach_s = fragments.reach_s(band) + self.residual.margin_s
        lags_s = (math.remainder(other.wave.delay_s - path.wave.delay_s, band.delay_range_s) for other in self.found)
        near = [other for other, lag_s in zip(self.found, lags_s, strict=True) if abs(lag_s) <= reach_s]
        return not any(self._is_fragment(path, other) for other in near)

    def _is_fragment(self, path: Found, other: Found) -> bool:
        band, has_shadow = self.residual.band, bool(other.wave.visibility)
        distance = fragments.distance_between(path.track, other.track, band)
        return fragments.is_part_of(path.track, other.track, distance, band, self.joins) or (
            not path.is_required and fragments.is_error_of(path.track, other.track, distance, has_shadow)
        )

    def _strongest_power(self) -> float:
        return max((path.track.power for path in self.found), default=0.0)

    def _subtracted(self, path: Found) -> Found:
        self.residual.subtract(path.track.delay_s, path.track.gain, path.track.taps)
        return path

    def _restore(self, path: Found) -> None:
        self.residual.subtract(path.track.delay_s, -path.track.gain, path.track.taps)


def _change(old: Track, new: Track, band: Band) -> float:
    """The power of the difference, as a share of the path's."""
    lag_s = new.delay_s - old.delay_s
    at_mean_hz = np.abs(new.gain * np.exp(-2j * np.pi * band.mean_hz * lag_s) - old.gain) ** 2
    change = float(np.mean(at_mean_hz + np.abs(2 * np.pi * band.spread_hz * lag_s * new.gain) ** 2) / (new.power or 1))
    if old.taps == new.taps:
        return change
    lag_s, gain = (np.array(values) for values in zip(*new.taps, *((at, -tap) for at, tap in old.taps), strict=True))
    apart_s = lag_s[:, None] - lag_s
    overlaps = np.sinc(apart_s / band.cell_s) * np.exp(2j * np.pi * band.mean_hz * apart_s)
    return change + float((gain.conj() @ overlaps @ gain).real)
