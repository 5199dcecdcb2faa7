"""Paths on an array: sought as plane waves in a few tiles, then followed as spherical waves over all positions."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from analysis.array.search.aperture import ENOUGH_ROWS, Aperture, Tile, drawn
from analysis.array.search.cfar import allowing_for, peak_threshold, surroundings, typical
from analysis.array.search.envelopes import Envelopes
from analysis.array.search.extraction import DEPTH, MOST_PATHS, UNRESOLVED, Extraction, Found
from analysis.array.search.fitting import RIM_GAIN, Parameters, grown, refined, with_visibility
from analysis.array.search.material import REACH, RESOLVED, SpectrumFit
from analysis.array.search.pulse import separation
from analysis.array.search.waves import FLAT, LIGHT_M_PER_S, Wave
from analysis.core.rows import Real

PROMISING = 0.4  # of the threshold: a tile holds only part of a path's evidence
PEAKS_PER_TILE = 40  # in one search; the next search takes the rest
STALE = 0.4  # a peak that has kept less of its power was a sidelobe of a path that is now subtracted
CLEARER = 1.1  # a peak that has been tried is tried again once it stands this much clearer
CLEAR_PEAK = 30.0  # times the tail's highest running median, which its own peaks exceed about tenfold
LEFT_FRACTION = 0.3  # of that peak's power; position errors of a tenth of a wavelength leave this much
TAIL_CELLS = (1.5, 4.0)  # after a path: clear of its own peak, and before the tail has decayed
BEAM_OUTLIER = 5.0  # times the level: a peak, which says nothing of how much tail the beam collects


@dataclass(frozen=True, eq=False)
class Peak:
    """A plane wave, described at its tile's centre. `twin` is one from behind that fits nearly as well."""

    tile: Tile
    wave: Wave
    power: float
    signal_to_tail: float
    twin: Wave | None = None

    @property
    def place(self) -> tuple[Tile, Wave]:
        return self.tile, self.wave


class WithDirections(Extraction):
    def __init__(self, residual: Envelopes, chance: float, decay: float, aperture: Aperture) -> None:
        super().__init__(residual, chance, decay)
        self.aperture = aperture
        self._measured_peaks = self._checked_power().max(axis=1)
        self._tried: dict[tuple[Tile, Wave], float] = {}
        any_wave = Wave.plane(0.0, np.zeros(aperture.pairs_m.shape[1]))
        free = Parameters.of(any_wave, aperture, np.ones(len(residual.rows)), residual.band)
        lengths = np.where(aperture.is_direction, 2.0, aperture.loose_curvature_per_m)
        sizes = np.sqrt(np.diag(free.normal_matrix)) * np.append(np.ptp(residual.span_s) * LIGHT_M_PER_S, lengths)
        self.spectrum_fit: SpectrumFit | None = None  # until the pulse is known, every path would fit that
        # Each link has a gain of its own, so the tail alone gives the sum of that many exponential powers.
        self.threshold = aperture.link_count * peak_threshold(sizes, chance, aperture.link_count)

    def search(self, most: int = MOST_PATHS) -> None:
        peaks = [peak for tile in self.aperture.tiles for peak in self._peaks(tile)]
        if not self.found and not self.aperture.other:
            self._add_near_source(peaks)
        for peak in sorted(peaks, key=lambda peak: -peak.power):
            if len(self.found) >= most or peak.power < DEPTH * self._strongest_power() / 2:
                return
            if peak.signal_to_tail < CLEARER * self._tried.get(peak.place, 0.0) or self._is_stale(peak):
                continue
            self._tried[peak.place] = peak.signal_to_tail
            self._add_if_real(self._grown(peak))

    def _add_near_source(self, peaks: list[Peak]) -> None:
        """A near source is plane only across a few positions. The whole tiles would break it into fragments."""
        core = self.aperture.core
        if len(core.directions) and (near := max(self._peaks(core), key=lambda peak: peak.power, default=None)):
            path = self._grown(near)
            far = max(peaks, key=lambda peak: peak.power, default=None)
            if far is None or path.track.power > self._grown(far).track.power:
                self._add_if_real(path)

    def _grown(self, peak: Peak) -> Found:
        wave = grown(self.residual, self.aperture, peak.tile, peak.wave, peak.signal_to_tail)
        path = self._path(wave, peak.signal_to_tail)
        # No real direction is longer than 1. Such a fit may be the grating lobe of a wave from the other side.
        if peak.twin and _longest_direction(wave) > 1:
            twin = self._grown(replace(peak, wave=peak.twin, twin=None))
            is_shorter = _longest_direction(twin.wave) < _longest_direction(wave)
            if is_shorter and twin.track.power > 0.9 * path.track.power:
                return twin
        return path

    def keep_only_leaders(self) -> None:
        self._tried.clear()
        super().keep_only_leaders()

    def _prepare_spectra(self, is_final: bool) -> None:
        """Paths get spectra of their own only with the final pulse, or they would take up that pulse's errors."""
        self.joins, self.spectrum_fit = is_final, SpectrumFit(self.residual) if is_final else None

    def fraction_without_wavefront(self) -> float:
        """The fraction of the sweeps that still hold much of a clear peak, since their phases fit no wavefront."""
        power = self._checked_power()
        peaks = power.max(axis=1)
        is_left = peaks > LEFT_FRACTION * self._measured_peaks
        for row in np.flatnonzero(is_left):
            is_left[row] = peaks[row] > CLEAR_PEAK * typical(power[row], self.residual.per_cell).max()
        # By power, since the rim of a near horn's beam holds little and fits no sphere.
        return float(is_left @ self._measured_peaks / max(self._measured_peaks.sum(), 1e-30))

    def incoherent_fraction(self) -> float:
        """What the strongest path leaves on its own wavefront, beyond the tail just after it, over its power.

        Phases that scatter by sigma radians RMS leave about sigma^2, and take as much from the path.
        """
        if not self.found:
            return 0.0
        path, per_cell = max(self.found, key=lambda path: path.track.power), self.residual.per_cell
        evenly = np.full((1, len(self.residual.rows)), len(self.residual.rows) ** -0.5)
        power = self.residual.along(path.track.delay_s, range(round(TAIL_CELLS[1] * per_cell)), evenly)[2]
        return float(power[0] - power[round(TAIL_CELLS[0] * per_cell) :].mean()) / path.track.power

    def _checked_power(self) -> Real:
        return np.asarray(np.abs(self.residual.part(drawn(self.residual.rows, ENOUGH_ROWS))) ** 2)

    def _beams(self, tile: Tile) -> Real:
        """The power (D, T) of each direction at each delay, as a mean over the links."""
        around, power = self.aperture.about(tile.centre_m), np.zeros((), np.float32)
        for rows in around.by_link(tile.rows):
            beams = self.residual.beams(rows, -tile.directions @ around.pairs_m[rows].T / LIGHT_M_PER_S)
            power = beams if len(rows) == len(tile.rows) else power + beams * np.float32(len(rows) / len(tile.rows))
        return power

    def _strongest_near(self, delay_s: float) -> Found:
        """The strongest wave that passes the middle within a cell of this delay, as any tile sees it."""
        paths, searched_s = [], self.residual.searched_s
        for tile in self.aperture.tiles:
            expected_s = delay_s - tile.directions @ tile.centre_m / LIGHT_M_PER_S
            power = self._beams(tile) * (np.abs(searched_s - expected_s[:, None]) < self.residual.band.cell_s)
            beam, sample = np.unravel_index(power.argmax(), power.shape)
            wave = Wave.plane(searched_s[sample], tile.directions[beam])
            paths.append(self._grown(Peak(tile, wave, float(power.max()), self.threshold)))
        return max(paths, key=lambda path: path.track.power)

    def _chance_of_fit(self, path: Found) -> float:
        """Of n independent Gaussian values, one given wave leaves under the fraction x with the chance x^(n - 1)."""
        left = float(np.mean(np.abs(self.residual.read(path.track.delay_s)[0]) ** 2))
        fraction = left / max(left + path.track.power, 1e-300)
        tried = 2 * self.residual.per_cell * sum(len(tile.directions) for tile in self.aperture.tiles)
        return float(tried * fraction ** (self.aperture.patches / RIM_GAIN - 1))

    def _peaks(self, tile: Tile) -> list[Peak]:
        """At each delay the strongest beam, where that is a peak and stands clear of the beams' level."""
        power = self._beams(tile)
        level = np.maximum(typical(power.mean(axis=0), self.residual.per_cell), np.finfo(np.float32).tiny)
        collects = np.minimum(power, BEAM_OUTLIER * level) @ (1 / level / len(level))
        beam, top = power.argmax(axis=0), power.max(axis=0)
        signal_to_tail = self.aperture.link_count * top / level.astype(float) / np.maximum(collects[beam], 0.5)
        is_peak = top >= ndimage.maximum_filter1d(top, round(self.residual.per_cell) | 1)
        at = np.flatnonzero(is_peak & (signal_to_tail > (1.0 if self.is_sample else PROMISING) * self.threshold))
        delay_s = self.residual.searched_s
        # The clearest are the surest; the strongest must go first, or their sidelobes would be taken for paths.
        chosen = {
            *at[np.argsort(-signal_to_tail[at])][:PEAKS_PER_TILE],
            *at[np.argsort(-top[at])][: PEAKS_PER_TILE // 4],
        }
        peaks = []
        for t in sorted(chosen):
            direction = tile.directions[beam[t]]
            behind = power[:, t] * ((tile.directions * direction).reshape(len(power), -1, 2).sum(axis=2) < 0).any(
                axis=1
            )
            twin = Wave.plane(delay_s[t], tile.directions[behind.argmax()]) if behind.max() > top[t] / 2 else None
            wave = Wave.plane(delay_s[t], direction)
            peaks.append(Peak(tile, wave, float(top[t]), float(signal_to_tail[t]), twin))
        return peaks

    def _is_stale(self, peak: Peak) -> bool:
        tile, power = peak.tile, 0.0
        for rows in self.aperture.by_link(tile.rows):
            delay_s = peak.wave.front(self.aperture.pairs_m[rows] - tile.centre_m)[0]
            power += abs(self.residual.read(delay_s, rows)[0].mean()) ** 2 * len(rows) / len(tile.rows)
        return power < STALE * peak.power

    def _carried_over(self, path: Found) -> Found:
        return self._path(refined(self.residual, self.aperture, path.wave, path.signal_to_tail, 0), path.signal_to_tail)

    def _refitted(self, path: Found) -> Found:
        wave = refined(self.residual, self.aperture, path.wave, path.signal_to_tail, 3)
        seen = with_visibility(self.residual, self.aperture, wave, path.signal_to_tail)
        if seen != wave:
            wave = refined(self.residual, self.aperture, seen, path.signal_to_tail, 2)
        return replace(self._path(wave, path.signal_to_tail), is_required=path.is_required)

    def _with_spectrum(self, path: Found) -> Found:
        fit = self.spectrum_fit
        if fit is None or not path.wave.gain:
            return path
        reach = self._free_samples(path)
        taps = fit.likeliest(path.track, path.signal_to_tail, reach)
        # A path that was found on a sidelobe, or on a wall's second echo, moves to its highest peak.
        if taps != FLAT and (lag_s := fit.peak_lag_s(path.track)):
            path = self._refitted(replace(path, wave=replace(path.wave, delay_s=path.wave.delay_s + lag_s)))
            taps = fit.likeliest(path.track, path.signal_to_tail, reach)
        return replace(path, wave=replace(path.wave, taps=taps), track=replace(path.track, taps=taps))

    def in_line_with(self, path: Found) -> list[Found]:
        """The other paths from its direction that are resolved from it, but so near that their spectra would meet."""
        residual, band = self.residual, self.residual.band
        lags_s = [abs(other.wave.delay_s - path.wave.delay_s) for other in self.found]
        return [
            other
            for other, lag_s in zip(self.found, lags_s, strict=True)
            if RESOLVED / band.width_hz <= lag_s < 2 * REACH * residual.step_s
            and separation(path.track, other.track, band)[1] < UNRESOLVED
        ]

    def _free_samples(self, path: Found) -> int:
        """How far a path's taps may reach: half way to the next path from its direction, or they would take it in."""
        lags_s = (abs(other.wave.delay_s - path.wave.delay_s) for other in self.in_line_with(path))
        return min((max(int(lag_s / self.residual.step_s / 2), 1) for lag_s in lags_s), default=REACH)

    def _judged(self, path: Found) -> tuple[float, float]:
        level = surroundings(self.residual, self.aperture, path.wave, self.decay).level
        links = self.aperture.link_count
        return abs(path.wave.gain) ** 2 / level.power, links * allowing_for(level.looks, self.threshold / links, links)

    def _path(self, wave: Wave, signal_to_tail: float) -> Found:
        return Found(wave, self.aperture.track(wave), signal_to_tail)


def _longest_direction(wave: Wave) -> float:
    return max(math.hypot(*end.direction) for end in (wave, wave.departure) if end)
