"""Taking paths out of the residual one by one (CLEAN), and refitting each in turn against all others (SAGE).

This holds what is the same with and without coordinates. A candidate becomes a path if it exceeds the detection
threshold (`cfar`), and is no fragment of a stronger path (`is_part_of`, `is_error_of`). Distances are in resolution
cells: the lag in units of 1 / bandwidth and the angle in beamwidths, added in quadrature.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from analysis.array.search.envelopes import Band, Envelopes
from analysis.array.search.fitting import SETTLED_DEVIATIONS
from analysis.array.search.material import RESOLVED
from analysis.array.search.pulse import LONG_RINGING, PARALLEL_BEAMS, Pulse, leaders, ringing_s, separation
from analysis.array.search.waves import DEPTH as DEPTH
from analysis.array.search.waves import STRONG_FRACTION, Track, Wave

MOST_PATHS = 100  # bounds the time; real rooms show a few dozen
PROVISIONAL = 0.5  # of the detection threshold: what a strong path needs until all others are out
SIDELOBE_CELLS = 4  # from there on, the kernel's sidelobes are under -25 dB
MOST_ROUNDS = 12  # of refits or of searches; paths a cell apart rest after about five

UNRESOLVED = 0.7  # of a cell: closer paths share over half their power, and fit as one
FRAGMENT_FRACTION = 0.1  # the most that an imperfect wavefront leaves one cell away; it falls with the cube of that
SHADOW_FRAGMENT_FRACTION = 2.0  # the same for the waves that the edge of a shadow diffracts


Distance = tuple[float, float]  # in cells, and in beams


@dataclass(frozen=True, eq=False)
class Found:
    """A path that has been subtracted. `signal_to_tail` is its power over that of the tail in its beam."""

    wave: Wave
    track: Track
    signal_to_tail: float
    is_unconverged: bool = True  # something has changed near it since it was last fitted
    is_sure: bool = False  # it passed the threshold with room to spare, and has not been refitted since
    is_required: bool = False  # the first arrival and the strongest peak stay, even under the threshold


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
        """Add the paths that now exceed the detection threshold, until there are `most`."""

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
        # Where nothing else is detected, this test decides. It adds little to the chance of a false path.
        if not self.found and not any(self._is_unlike_tail(delay_s) for delay_s in delays_s):
            return
        for delay_s in delays_s:
            if self._is_unexplained(delay_s):
                path = replace(self._strongest_near(delay_s), is_required=True)
                if self._keep_if_real(self._subtracted(path)):
                    self._mark_unconverged(path, 1.0)
                    self.settle()
                    self.exhaust()

    def undetected_s(self) -> list[float]:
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
        """Refit the paths until they rest, and drop those that fall under the detection threshold."""
        for _ in range(MOST_ROUNDS):
            self._refit()
            before = sorted(self.found, key=lambda path: -path.track.power)
            self.found, self.waiting = [], before[::-1]
            dropped = [path for path in before if not self._keep_if_real(self.waiting.pop())]
            for path in dropped:
                self._mark_unconverged(path, 1.0)
            if not any(path.is_unconverged for path in self.found):
                return

    def _refit(self) -> None:
        """SAGE: put each unconverged path back, fit it against all the others, and take it out again."""
        for _ in range(MOST_ROUNDS):
            for number, old in enumerate(self.found):
                if old.is_unconverged:
                    self._restore(old)
                    new = self._subtracted(self._with_spectrum(self._refitted(old)))
                    self._mark_unconverged(new, _change(old.track, new.track, self.residual.band))
                    self.found[number] = replace(new, is_unconverged=False)

    def _mark_unconverged(self, changed: Found, fraction: float) -> None:
        """Mark the paths to refit after this fraction q of one path's power has changed.

        The change leaks into a path d resolution cells away by a sinc's sidelobe, 1 / (pi d) in amplitude. With the
        changed path's signal-to-tail ratio S, it moves that path by

            sqrt(q S) / max(pi d, 1)

        of its own standard deviations. A path that is moved by more than `SETTLED_DEVIATIONS` is fitted again.
        """
        band = self.residual.band
        deviations = math.sqrt(max(fraction, 0.0) * min(changed.signal_to_tail, 1 / DEPTH))
        if deviations < SETTLED_DEVIATIONS:
            return
        reach_s = SIDELOBE_CELLS * band.cell_s + 2 * self.residual.margin_s
        for number, path in enumerate(self.found):
            if not path.is_unconverged and abs(path.wave.delay_s - changed.wave.delay_s) < reach_s:
                cells = math.hypot(*separation(path.track, changed.track, band))
                if deviations > SETTLED_DEVIATIONS * math.pi * cells:
                    self.found[number] = replace(path, is_unconverged=True)

    def _add_if_real(self, path: Found) -> None:
        """CLEAN's step: subtract a candidate, and keep it if its signal-to-tail ratio S exceeds the threshold T.

        Strong paths in a cluster raise each other's tail until all are out. So a strong one is provisional with
        S > `PROVISIONAL` T, and `settle` later holds it to the whole threshold.
        """
        is_strong = path.track.power > STRONG_FRACTION * self._strongest_power()
        strictness = PROVISIONAL if is_strong else 1.0
        if not (self._is_distinct(path) and self._keep_if_real(self._subtracted(path), strictness)):
            return
        if is_strong or self._leaves_detectable_fragments(self.found[-1]):
            self._restore(path)
            self.found[-1] = self._subtracted(self._refitted(self.found[-1]))
        self._mark_unconverged(self.found[-1], 1.0)

    def _leaves_detectable_fragments(self, path: Found) -> bool:
        """`FRAGMENT_FRACTION` S > T: what a rough fit leaves would pass for paths, so it is fitted fully at once."""
        return path.signal_to_tail * FRAGMENT_FRACTION > self.threshold

    def _keep_if_real(self, path: Found, strictness: float = 1.0) -> bool:
        """Add a subtracted path to those found, or give it back to the residual."""
        is_real = self._is_distinct(path)
        if is_real and not path.is_sure:
            ratio, needed = self._judged(path)
            is_real = path.is_required or ratio > strictness * needed
            # What a path's own fit had left may have been most of the tail. It then deserves a closer fit.
            is_unconverged = path.is_unconverged or min(ratio, 1 / DEPTH) > 2 * path.signal_to_tail
            path = replace(
                path, signal_to_tail=max(ratio, 1.0), is_sure=ratio > 2 * needed, is_unconverged=is_unconverged
            )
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
        reach_s = fragments_reach_s(band) + self.residual.margin_s
        lags_s = (math.remainder(other.wave.delay_s - path.wave.delay_s, band.delay_range_s) for other in self.found)
        near = [other for other, lag_s in zip(self.found, lags_s, strict=True) if abs(lag_s) <= reach_s]
        return not any(self._is_fragment(path, other) for other in near)

    def _is_fragment(self, path: Found, other: Found) -> bool:
        band, has_shadow = self.residual.band, bool(other.wave.visibility)
        distance = distance_between(path.track, other.track, band)
        return is_part_of(path.track, other.track, distance, band, self.joins) or (
            not path.is_required and is_error_of(path.track, other.track, distance, has_shadow)
        )

    def _strongest_power(self) -> float:
        return max((path.track.power for path in self.found), default=0.0)

    def _subtracted(self, path: Found) -> Found:
        self.residual.subtract(path.track.delay_s, path.track.gain, path.track.taps)
        return path

    def _restore(self, path: Found) -> None:
        self.residual.subtract(path.track.delay_s, -path.track.gain, path.track.taps)


def _change(old: Track, new: Track, band: Band) -> float:
    """The power of the difference, as a fraction of the path's."""
    lag_s = new.delay_s - old.delay_s
    at_mean_hz = np.abs(new.gain * np.exp(-2j * np.pi * band.mean_hz * lag_s) - old.gain) ** 2
    change = float(np.mean(at_mean_hz + np.abs(2 * np.pi * band.spread_hz * lag_s * new.gain) ** 2) / (new.power or 1))
    if old.taps == new.taps:
        return change
    lag_s, gain = (np.array(values) for values in zip(*new.taps, *((at, -tap) for at, tap in old.taps), strict=True))
    apart_s = lag_s[:, None] - lag_s
    overlaps = np.sinc(apart_s / band.cell_s) * np.exp(2j * np.pi * band.mean_hz * apart_s)
    return change + float((gain.conj() @ overlaps @ gain).real)


def fragments_reach_s(band: Band) -> float:
    """Beyond this lag the fragments are under the search's depth, and the pulse has ended."""
    return float(max(ringing_s(band, LONG_RINGING), (FRAGMENT_FRACTION / DEPTH) ** (1 / 3) * band.cell_s))


def is_part_of(track: Track, other: Track, distance: Distance, band: Band, joins: bool) -> bool:
    """True if the two cannot be told apart, or if the search `joins` them: the weaker is in the other's spectrum."""
    cells, beams = distance
    is_within_peak = beams < PARALLEL_BEAMS and cells * band.cell_s * band.width_hz < RESOLVED
    return (joins and is_within_peak and track.power < other.power) or math.hypot(cells, beams) < UNRESOLVED


def is_error_of(track: Track, stronger: Track, distance: Distance, has_shadow: bool) -> bool:
    """True if the track is weak enough to be an error of the stronger one's pulse or wavefront.

    At d resolution cells, such an error has at most min(`FRAGMENT_FRACTION` / d^3, 1 / 2) of the stronger one's power.
    """
    (cells, beams), fraction = distance, track.power / stronger.power
    if beams < UNRESOLVED and fraction < 10 * DEPTH:  # the pulse is known to 30 dB
        return True
    return fraction < min(
        (SHADOW_FRAGMENT_FRACTION if has_shadow else FRAGMENT_FRACTION) / math.hypot(cells, beams) ** 3, 0.5
    )


def distance_between(track: Track, other: Track, band: Band) -> Distance:
    """The delay range is circular, so its end lies just before the first paths."""
    cells, beams = separation(track, other, band)
    return abs(math.remainder(cells, band.delay_range_s / band.cell_s)), beams
