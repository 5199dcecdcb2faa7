"""Paths on an array: sought as plane waves in a few tiles, then followed as spherical waves over all positions."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from analysis.multipath.search.aperture import Aperture, Tile, drawn
from analysis.multipath.search.detection.background import allowing_for, peak_threshold, typical
from analysis.multipath.search.detection.surroundings import surroundings
from analysis.multipath.search.envelopes import Envelopes
from analysis.multipath.search.estimation.fitting import LOOSE_CURVATURE_PER_M, Parameters, grown, refined
from analysis.multipath.search.estimation.pulse import Pulse
from analysis.multipath.search.estimation.visibility import with_visibility
from analysis.multipath.search.extraction import DEPTH, MOST_PATHS, Extraction, Found
from analysis.multipath.search.waves import LIGHT_M_PER_S, Track, Wave
from analysis.sweeps import Real

PROMISING = 0.4  # of the threshold: a tile holds only part of a path's evidence
PEAKS_PER_TILE = 40  # in one search; the next search takes the rest
STALE = 0.4  # a peak that has kept less of its power was a sidelobe of a path that is now subtracted
CLEARER = 1.1  # a peak that has been tried is tried again once it stands this much clearer
CLEAR_PEAK = 30.0  # times the tail's highest running median, which its own peaks exceed about tenfold
LEFT_SHARE = 0.3  # of that peak's power; position errors of a tenth of a wavelength leave this much
CHECKED_SWEEPS = 32
BEAM_OUTLIER = 5.0  # times the level: a peak, which says nothing of how much tail the beam collects


@dataclass(frozen=True, eq=False)
class Peak:
    """A plane wave, described at its tile's centre."""

    tile: Tile
    wave: Wave
    power: float
    clarity: float

    @property
    def place(self) -> tuple[Tile, Wave]:
        return self.tile, self.wave


class WithDirections(Extraction):
    def __init__(self, residual: Envelopes, chance: float, aperture: Aperture) -> None:
        super().__init__(residual, chance)
        self.aperture = aperture
        self._measured_peaks = self._checked_power().max(axis=1)
        self._tried: dict[tuple[Tile, Wave], float] = {}
        free = Parameters.of(
            Wave(0.0, 1.0), aperture.offset_m, np.ones(len(residual.rows)), aperture.axes, residual.band
        )
        lengths = [np.ptp(residual.span_s) * LIGHT_M_PER_S, *[2.0] * len(aperture.axes), LOOSE_CURVATURE_PER_M]
        self.threshold = peak_threshold(np.sqrt(np.diag(free.stiffness)) * lengths, chance)

    def search(self, most: int = MOST_PATHS) -> None:
        self._measure_decay()
        peaks = [peak for tile in self.aperture.tiles for peak in self._peaks(tile)]
        for peak in sorted(peaks, key=lambda peak: -peak.power):
            if len(self.found) >= most or peak.power < DEPTH * self._strongest_power() / 2:
                return
            if peak.clarity < CLEARER * self._tried.get(peak.place, 0.0) or self._is_stale(peak):
                continue
            self._tried[peak.place] = peak.clarity
            wave = grown(self.residual, self.aperture, peak.tile, peak.wave, peak.clarity)
            self._add_if_real(self._path(wave, peak.clarity))

    def restart(self, pulse: Pulse) -> None:
        self._tried.clear()
        super().restart(pulse)

    def leaves_a_clear_path(self) -> bool:
        """Whether most sweeps still hold much of a clear peak: their phases then form no wavefront."""
        power = self._checked_power()
        tails, peaks = np.array([typical(row, self.residual.per_cell).max() for row in power]), power.max(axis=1)
        return bool(np.mean((peaks > CLEAR_PEAK * tails) & (peaks > LEFT_SHARE * self._measured_peaks)) > 0.5)

    def _checked_power(self) -> Real:
        return np.asarray(np.abs(self.residual.part(drawn(self.residual.rows, CHECKED_SWEEPS))) ** 2)

    def _peaks(self, tile: Tile) -> list[Peak]:
        """At each delay the strongest beam, where that is a peak and stands clear of the beams' level."""
        offset_m = self.aperture.offset_m[tile.rows] - tile.centre_m
        power = self.residual.beams(tile.rows, -tile.directions @ offset_m.T / LIGHT_M_PER_S)
        level = np.maximum(typical(power.mean(axis=0), self.residual.per_cell), np.finfo(np.float32).tiny)
        collects = np.minimum(power, BEAM_OUTLIER * level) @ (1 / level / len(level))
        beam, top = power.argmax(axis=0), power.max(axis=0)
        clarity = top / level.astype(float) / np.maximum(collects[beam], 0.5)
        is_peak = top >= ndimage.maximum_filter1d(top, round(self.residual.per_cell) | 1)
        at = np.flatnonzero(is_peak & (clarity > PROMISING * self.threshold))
        delay_s = self.residual.searched_s
        # The clearest are the surest; the strongest must go first, or their sidelobes would be taken for paths.
        chosen = {*at[np.argsort(-clarity[at])][:PEAKS_PER_TILE], *at[np.argsort(-top[at])][: PEAKS_PER_TILE // 4]}
        return [
            Peak(tile, Wave(delay_s[t], 1.0, tuple(tile.directions[beam[t]])), float(top[t]), float(clarity[t]))
            for t in sorted(chosen)
        ]

    def _is_stale(self, peak: Peak) -> bool:
        delay_s = peak.wave.front(self.aperture.offset_m[peak.tile.rows] - peak.tile.centre_m)[0]
        return bool(abs(self.residual.read(delay_s, peak.tile.rows)[0].mean()) ** 2 < STALE * peak.power)

    def _refitted(self, path: Found) -> Found:
        wave = refined(self.residual, self.aperture, path.wave, path.clarity, 3)
        seen = with_visibility(self.residual, self.aperture, wave, path.clarity)
        if seen != wave:
            wave = refined(self.residual, self.aperture, seen, path.clarity, 2)
        return self._path(wave, path.clarity)

    def _judged(self, path: Found) -> tuple[float, float]:
        level = surroundings(self.residual, self.aperture, path.wave, self.decay).level
        return abs(path.wave.gain) ** 2 / level.power, allowing_for(level.looks, self.threshold)

    def _path(self, wave: Wave, clarity: float) -> Found:
        return Found(wave, Track(*wave.at(self.aperture.offset_m)), clarity)
