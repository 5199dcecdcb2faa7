"""Finding a scan's paths one by one, strongest first, and subtracting each.

In the pointing k, a path of amplitude a from the direction u is::

    H_k(f) = a sqrt(G_k(u)) exp(j psi_k) A(f) exp(-j 2 pi f (tau - (r / c) cos(angle between k and u)))

G is the power pattern, psi_k a free phase, A the tilt that all paths share, and r the phase centre's offset.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from analysis.array.search.detection.background import Level, allowing_for, level_at, peak_threshold
from analysis.array.search.waves import Track, superpose
from analysis.core.sweeps import Complex, Index, Real
from analysis.pdp.transform import LIGHT_M_PER_S, advanced, window_weights
from analysis.scan.antenna import BACK_LOBE, MAIN_LOBE_WIDTHS, Lobe, around, fit_lobe
from analysis.scan.directions import Direction
from analysis.scan.strongest import OFFSETS_M
from analysis.scan.synthesis import Synthesis

DEPTH_DB = 30.0  # anything weaker may be a strong path from above or below, seen through a sidelobe
MOST_PATHS = 200
MOST_SEARCHES = 4  # each finds what the last one's paths had hidden
BESIDE_WIDTHS = 3.0  # a lobe must stand out from the pointings up to this far from it
LOBE_CONTRAST = 4.0  # by 6 dB. What all pointings see alike has no direction
LEFTOVER_CELLS = 1.5  # to half its amplitude. A real antenna's pulse differs from the model about so far
BEHIND = -0.7  # the cosine beyond which the back lobe lies: 45 degrees about the rear
DELAY_TRIALS = np.linspace(-0.5, 0.5, 21)  # in delay cells, about the last estimate


@dataclass(frozen=True, eq=False)
class Found:
    """A path, first `seen_in` one pointing. `track` was subtracted for it, and `level` is the diffuse power around it.

    `delay_s` is its delay at the axis, and `delay_in_s` (K,) that in each pointing, give or take `smear_s`.
    `leftover` (K,) is the most amplitude that it may have left.
    """

    seen_in: int
    delay_s: float
    lobe: Lobe
    track: Track
    delay_in_s: Real
    smear_s: Real
    leftover: Real
    level: Level


class Extraction:
    """Holds the `residual` sweeps (N, F), their PADP `power` (K, M), and the paths `found` so far."""

    def __init__(self, scan: Synthesis, s21: Complex, pulse: Complex, decay_s: float, chance: float) -> None:
        self.padp, self.antennas, self.pulse = scan.padp, scan.antennas, pulse
        self.frequency_hz = self.padp.sweeps.frequency_hz
        self.cell_s = self.padp.per_cell * self.padp.step_s
        window = window_weights("hann", len(pulse))
        self.filter = window * pulse.conj() / (window @ np.abs(pulse) ** 2)  # a path of gain g then peaks at g
        self.noise = self.padp.noise * float(np.sum(np.abs(self.filter) ** 2) / np.sum(window**2))
        self.residual, self.power = s21.copy(), np.empty_like(self.padp.power)
        self._transform(np.arange(len(self.power)))
        self.found: list[Found] = []
        self.decay = decay_s / self.padp.step_s if math.isfinite(decay_s) else math.inf
        phase_span = 2 * math.pi * len(pulse) / math.sqrt(50)  # the squared Hann window is 1 / sqrt(50) wide, RMS
        self.threshold = peak_threshold(np.array([phase_span]), chance / len(self.power))
        self.weakest = float(self.power.max()) * 10 ** (-DEPTH_DB / 10)

    def run(self) -> None:
        for _ in range(MOST_SEARCHES):
            before = len(self.found)
            self._search()
            if len(self.found) == before:
                return
            self._refit()

    def keep_only_strongest(self, count: int) -> None:
        self.found.sort(key=lambda path: -path.lobe.amplitude)
        for path in self.found[count:]:
            self._subtract(path.track, -1)
        del self.found[count:]

    def whole_tracks(self) -> list[Track]:
        """Subtract what each path has left in its sidelobes too, and give all that was subtracted for it."""
        tracks, every = [], np.arange(len(self.residual))
        for path in self.found:
            left = self._envelopes(every, path.track.delay_s) @ self.filter
            left *= np.minimum(1, path.leftover[self.padp.pointing] / np.maximum(np.abs(left), 1e-300))
            self.residual -= self.pulse * superpose(path.track.delay_s[:, None], left[:, None], self.frequency_hz)
            tracks.append(Track(path.track.delay_s, path.track.gain + left))
        self._transform(np.arange(len(self.power)))
        return tracks

    def _search(self) -> None:
        """Try each peak of the residual, strongest first."""
        power, lowest = self.power, max(self.weakest, self.threshold * self.noise)
        is_peak = (power > lowest) & (power >= np.roll(power, 1, axis=1)) & (power > np.roll(power, -1, axis=1))
        is_peak &= self.padp.power > 0  # within any gate
        for pointing, sample in np.argwhere(is_peak)[np.argsort(-power[is_peak])].tolist():
            if len(self.found) < MOST_PATHS and power[pointing, sample] > lowest:
                sources = [antenna.directions.of(pointing) for antenna in self.antennas]
                if level := self._is_path(pointing, sample, sources):
                    delay_s = self.padp.delay_s[sample] + self._earlier_s(sources)[pointing]
                    self._take(self._fitted(pointing, delay_s, sources, level))

    def _refit(self) -> None:
        """Put each path back, strongest first, and fit it without the others. It must then still count as a path."""
        waiting, self.found = sorted(self.found, key=lambda path: -path.lobe.amplitude), []
        for path in waiting:
            self._subtract(path.track, -1)
            again = self._fitted(path.seen_in, path.delay_s, list(path.lobe.sources), path.level)
            best = int(self.padp.pointing[np.abs(again.track.gain).argmax()])
            if abs(again.track.gain).max() ** 2 > max(self._leftover(best, again.delay_in_s[best]), self.weakest):
                self._take(again)

    def _take(self, path: Found) -> None:
        self.found.append(path)
        self._subtract(path.track)

    def _is_path(self, pointing: int, sample: int, sources: list[Direction]) -> Level | None:
        """The level around a peak that passes all three tests, and otherwise None."""
        peak, padp = self.power[pointing, sample], self.padp
        # 1. It is more than the paths found so far may have left there.
        if (beyond := peak - self._leftover(pointing, padp.delay_s[sample])) <= 0:
            return None
        # 2. What is more stands out of the diffuse power at the delays around it.
        profile, own = self.power[pointing].copy(), math.ceil(2 * padp.per_cell)
        profile[max(sample - own, 0) : sample + own + 1] = np.nan
        level = level_at(profile, sample, padp.per_cell, self.decay, looks=1.0)
        level = Level(max(level.power, self.noise), level.looks)
        if beyond <= level.power * allowing_for(level.looks, self.threshold):
            return None
        # 3. It falls off when each antenna turns away.
        earlier_s = self._earlier_s(sources)
        samples = np.rint(sample + (earlier_s[pointing] - earlier_s) / padp.step_s).astype(np.intp) % len(profile)
        for antenna, source in zip(self.antennas, sources, strict=True):
            rows, widths = padp.turning_alone(antenna.directions, pointing), antenna.widths_from(source)
            rows = rows[(widths[rows] > MAIN_LOBE_WIDTHS) & (widths[rows] <= BESIDE_WIDTHS)]
            if len(rows) and peak < LOBE_CONTRAST * np.quantile(self.power[rows, samples[rows]], 0.25):
                return None
        return level

    def _leftover(self, pointing: int, delay_s: float) -> float:
        """The most power that the paths may leave here. In delay, it falls off like a widened pulse."""
        total, range_s = 0.0, len(self.padp.delay_s) * self.padp.step_s
        for path in self.found:
            later_s = (delay_s - path.delay_in_s[pointing] + range_s / 2) % range_s - range_s / 2
            cells = max(abs(later_s) - path.smear_s[pointing], 0.0) / self.cell_s
            total += (path.leftover[pointing] / (1 + (cells / LEFTOVER_CELLS) ** 4)) ** 2
            if 0 < later_s < 2 * OFFSETS_M[1] / LIGHT_M_PER_S:  # with an unknown offset, the back lobe's delay is too
                for antenna, source in zip(self.antennas, path.lobe.sources, strict=True):
                    if antenna.offset_m is None and antenna.directions.cosine(source)[pointing] < BEHIND:
                        total += BACK_LOBE * path.lobe.amplitude**2
        return total

    def _fitted(self, seen_in: int, delay_s: float, sources: list[Direction], level: Level) -> Found:
        """First the delay at which the main lobe holds most power, then the lobe that fits the magnitudes there."""
        pointing, near = self.padp.pointing, np.union1d(around(self.antennas, sources), [seen_in])
        rows = np.flatnonzero(np.isin(pointing, near))
        delay_s, values = self._best_delay(rows, delay_s, sources)
        power = np.bincount(pointing[rows], np.abs(values) ** 2, len(self.power))[near] / self.padp.repeats[near]
        lobe = fit_lobe(self.antennas, sources, near, np.sqrt(power))
        gain = self._gain(lobe.sources)
        delay_in_s = delay_s - self._earlier_s(lobe.sources)

        # Each sweep gets the lobe's magnitude, and keeps its own phase.
        row_gain = np.zeros(len(pointing), complex)
        phase = np.angle(self._envelopes(rows, delay_in_s[pointing[rows]]) @ self.filter)
        row_gain[rows] = lobe.amplitude * np.sqrt(gain[pointing[rows]]) * np.exp(1j * phase)
        ends = list(zip(self.antennas, lobe.sources, strict=True))
        leftover = np.prod([antenna.highest(source) for antenna, source in ends], axis=0)
        leftover[near] -= np.sqrt(gain[near])
        smear_s = np.sum([a.smear_s(source) for a, source in ends], axis=0)
        track = Track(delay_in_s[pointing], row_gain)
        return Found(seen_in, delay_s, lobe, track, delay_in_s, smear_s, lobe.amplitude * leftover, level)

    def _best_delay(self, rows: Index, near_s: float, sources: Sequence[Direction]) -> tuple[float, Complex]:
        """The delay at the axis that gives these sweeps most power in the lobe, and their complex gains there."""
        pointing = self.padp.pointing[rows]
        moved = self._envelopes(rows, near_s - self._earlier_s(sources)[pointing]) * self.filter
        score = np.log(self._gain(sources)[pointing] @ np.abs(moved @ self._later(DELAY_TRIALS)) ** 2 + 1e-300)
        top = int(score[1:-1].argmax()) + 1
        before, at, after = score[top - 1 : top + 2]
        vertex = np.clip(0.5 * (before - after) / min(before - 2 * at + after, -1e-12), -1, 1)  # of their parabola
        cells = DELAY_TRIALS[top] + vertex * (DELAY_TRIALS[1] - DELAY_TRIALS[0])
        return float(near_s + cells * self.cell_s), (moved @ self._later(np.array([cells])))[:, 0]

    def _gain(self, sources: Sequence[Direction]) -> Real:
        return np.asarray(np.prod([a.gain(source) for a, source in zip(self.antennas, sources, strict=True)], axis=0))

    def _earlier_s(self, sources: Sequence[Direction]) -> Real:
        return np.asarray(
            np.sum([a.earlier_s(source) for a, source in zip(self.antennas, sources, strict=True)], axis=0)
        )

    def _envelopes(self, rows: Index, delay_s: Real) -> Complex:
        """These residual sweeps, each with its delay moved to zero."""
        return advanced(self.frequency_hz, self.residual[rows], delay_s)

    def _later(self, cells: Real) -> Complex:
        return np.exp(2j * np.pi * np.outer(self.frequency_hz, cells * self.cell_s))

    def _subtract(self, track: Track, sign: int = 1) -> None:
        if not len(rows := np.flatnonzero(track.gain)):
            return
        wave = superpose(track.delay_s[rows, None], track.gain[rows, None], self.frequency_hz)
        self.residual[rows] -= sign * self.pulse * wave
        self._transform(np.unique(self.padp.pointing[rows]))

    def _transform(self, pointings: Index) -> None:
        padp = self.padp
        rows = np.flatnonzero(np.isin(padp.pointing, pointings))
        from_start = self._envelopes(rows, np.full(len(rows), padp.delay_s[0])) * self.filter
        power = np.abs(fft.ifft(from_start, len(padp.delay_s), norm="forward")) ** 2
        self.power[pointings] = 0
        for pointing, profile in zip(padp.pointing[rows], power, strict=True):
            self.power[pointing] += profile / padp.repeats[pointing]
