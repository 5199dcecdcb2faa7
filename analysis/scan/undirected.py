"""Power that did not come through the main lobe: crosstalk, or the sidelobes of a path that the scan has missed.

At the delay of a path, the median pointing receives far less than the best one. A *ridge* is a peak of the median
profile for which that fails.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from analysis.core.rows import Index, Mask, Real
from analysis.diagnostics import Diagnostic
from analysis.diagnostics.catalogue import scan as catalogue
from analysis.pdp.transform import LIGHT_M_PER_S
from analysis.scan.antenna import BACK_LOBE, LOBE_CONTRAST, OFFSETS_M, STRONG_DB, Antenna
from analysis.scan.synthesis import PULSE_CELLS, Synthesis, median_factor

NOTICED_FRACTION = 0.05  # 0.2 dB
MISSED_FRACTION = 0.125  # 0.5 dB, half the limit of a caution
BESIDE_CELLS = 6  # on each side of a peak: its own pulse fills under half of these


@dataclass(frozen=True, eq=False)
class Ridges:
    """Of the pointings in which one antenna turns alone.

    `samples` are the ridges, and `level` (M,) is the median power over the noise. `is_flat` (M,) says where three in
    four pointings are within 3 dB of the highest, ridge or not, and `is_even` within 6 dB. `missed` times a ridge's
    level is its path's power as a fraction of the scan's. `least` is the lowest level that is detected.
    """

    scan: Synthesis
    samples: Index
    level: Real
    is_flat: Mask
    is_even: Mask
    missed: float
    least: float

    @classmethod
    def of(cls, scan: Synthesis, antenna: Antenna) -> "Ridges | None":
        """None if the antenna never turns far enough to tell."""
        padp, end, best = scan.padp, antenna.directions, scan.strongest.pointing
        rows = padp.turning_alone(end, best)
        if end.cosine(end.of(best))[rows].min() > 0:
            return None
        ranked = np.sort(padp.power[rows], axis=0)
        quartile, median, highest = ranked[[(len(rows) - 1) // 4, (len(rows) - 1) // 2, -1]]
        # The pointings within one beam share their diffuse power, and not their noise.
        over_noise, over_diffuse = (median_factor(len(rows), len(median), n) for n in (1, antenna.overlap(rows)))
        least, level = over_noise * padp.noise, median - math.log(2) * padp.noise

        offset_m = OFFSETS_M[1] if antenna.offset_m is None else abs(antenna.offset_m)
        shift = offset_m / LIGHT_M_PER_S / padp.step_s  # from the front to the side
        lobe = ndimage.maximum_filter1d(highest, 2 * round(shift + padp.per_cell) + 1, mode="wrap")
        bound = antenna.gain(end.of(best)) + antenna.sidelobe_bound(end.of(best))
        most = max(float(np.median(bound[rows])), BACK_LOBE)
        is_peak = median >= ndimage.maximum_filter1d(median, 2 * round(2 * padp.per_cell) + 1, mode="wrap")
        samples = np.flatnonzero(is_peak & (median > least) & (level > max(most, 10 ** (-STRONG_DB / 10)) * lobe))
        beside = np.arange(round(padp.per_cell), round(BESIDE_CELLS * padp.per_cell))
        sides = [np.median(level.take(samples[:, None] + way * beside, mode="wrap"), axis=1) for way in (-1, 1)]
        samples = samples[median[samples] > least + over_diffuse * np.maximum(*sides) / math.log(2)]

        own, error = (values[rows] for values in scan.sidelobe_levels)
        known, sidelobe = np.isfinite(error), most
        if known.any():
            sidelobe = min(max(float(np.median(own[known])), float(np.median(error[known]))), most)
        missed = scan.strongest_fraction / (max(sidelobe, 1e-9) * scan.strongest.lobe.amplitude**2)
        is_flat, is_even = ((quartile - padp.noise) * ratio > highest - padp.noise for ratio in (2, LOBE_CONTRAST))
        is_straight = antenna.offset_m is not None and shift < padp.per_cell
        return cls(scan, samples, level, is_flat, is_even, missed, least if is_straight else math.inf)

    @property
    def would_show_a_path(self) -> bool:
        """Whether a missed path that moves the sums would leave a ridge."""
        return self.least * self.missed < MISSED_FRACTION

    def diagnostics(self, first: int, is_whole: bool) -> Iterator[Diagnostic]:
        """`first` is the first arrival's sample. Unless the scan `is_whole`, a missed path has its known cause."""
        profile, padp = self.scan.profile, self.scan.padp
        on_ridge = np.isin(np.arange(len(profile)), self.samples)
        on_ridge = ndimage.maximum_filter1d(on_ridge, 2 * round(PULSE_CELLS * padp.per_cell) + 1, mode="wrap")
        of_ridges = np.minimum(profile, self.level * self.scan.weights.sum()) * on_ridge
        undirected = np.maximum(np.where(self.is_flat, profile, of_ridges), 0)
        highest = self.samples[self.level[self.samples].argmax()] if len(self.samples) else 0
        missed = self.level[highest] * self.missed if len(self.samples) and is_whole else 0.0
        affects = catalogue.EVERY if missed > MISSED_FRACTION else None
        if (fraction := undirected.sum() / profile.sum()) >= NOTICED_FRACTION:
            delay_ns = padp.delay_s[undirected.argmax()] * 1e9
            yield catalogue.NO_DIRECTION(fraction=fraction, delay_ns=delay_ns, affects=affects)
        elif self.is_even[first] or (np.abs(self.samples - first) <= padp.per_cell).any() or self._is_faint(first):
            yield catalogue.UNDIRECTED_FIRST_ARRIVAL(delay_ns=padp.delay_s[first] * 1e9, affects=affects)
        elif affects:
            yield catalogue.HIDDEN_PATH(delay_ns=padp.delay_s[highest] * 1e9, ratio_db=10 * math.log10(missed))

    def _is_faint(self, sample: int) -> bool:
        """Whether only the mean of all pointings shows this peak, and it is not the start of a diffuse tail."""
        scan = self.scan
        later = sample + np.arange(round(2 * scan.padp.per_cell), round(BESIDE_CELLS * scan.padp.per_cell))
        is_lone = LOBE_CONTRAST * np.median(scan.profile.take(later, mode="wrap")) < scan.profile[sample]
        return bool(is_lone and not scan.detection.in_pointing[:, sample].any())
