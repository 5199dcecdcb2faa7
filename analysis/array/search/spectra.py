"""The sweeps as the search for paths takes them: in memory, scaled, and aligned if they have no coordinates.

The noise floor, the time origin, the first arrivals, the frequency decay and the tail's decay all come from the
`PdpEstimate`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from analysis.array.search.cfar import BEAM_CELLS
from analysis.array.search.extraction import DEPTH
from analysis.array.search.waves import Track, tracks_s21
from analysis.core.errors import AnalysisError
from analysis.core.rows import Complex, Index, Real
from analysis.pdp.decay import LOWEST_FRACTION
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.transform import advanced, window_weights

LEAD_CELLS = 16  # kept before the first delay above the threshold, for the pulse's front
VALUES_AT_ONCE = 1 << 16  # their envelopes stay in the cache


@dataclass(frozen=True, eq=False)
class Profiles:
    """Mean power delay profiles (T,) under a Hann window, before and after the paths are taken out.

    One path of gain g peaks at |g|^2. `noise` is the noise floor on that scale, or 0 where the tail hides it.
    """

    delay_s: Real
    measured: Real
    residual: Real
    noise: float


@dataclass(frozen=True, eq=False)
class Spectra:
    """`s21` (N, F) is in single precision, divided by `scale`, and moved earlier by `shift_s` (N,).

    `profile` is the mean power over `delay_s` after that move, on the sweeps' own scale.
    """

    pdp: PdpEstimate
    s21: Complex
    scale: float
    shift_s: Real
    delay_s: Real
    profile: Real

    @classmethod
    def of(cls, pdp: PdpEstimate) -> "Spectra":
        if not pdp.total_gain:
            raise AnalysisError("every sweep is zero")
        scale = math.sqrt(pdp.total_gain)  # so that squares stay within single precision
        s21 = np.empty((len(pdp.sweeps), pdp.axis.points), np.complex64)
        for rows, block in pdp.sweeps.chunks():
            np.multiply(block, 1 / scale, out=s21[rows])
        return cls(pdp, s21, scale, np.zeros(len(s21)), pdp.unaligned.delay_s, pdp.unaligned.power)

    def aligned(self) -> "Spectra":
        """On their first arrivals, unless that blurs the mean profile: the sweeps may share their delays already."""
        pdp = self.pdp
        if np.isnan(pdp.alignment_s).all() or np.sum(pdp.aligned.power**2) <= np.sum(self.profile**2):
            return self
        mean_s = float(np.nanmean(pdp.alignment_s))
        shift_s, s21 = np.nan_to_num(pdp.alignment_s - mean_s), np.empty_like(self.s21)
        for rows in _blocks(s21):
            s21[rows] = advanced(self.frequency_hz, self.s21[rows], shift_s[rows])
        profile = pdp.aligned
        return replace(self, s21=s21, shift_s=shift_s, delay_s=profile.delay_s + mean_s, profile=profile.power)

    @property
    def frequency_hz(self) -> Real:
        return self.pdp.sweeps.frequency_hz

    @property
    def frequency_decay(self) -> Complex:
        return power_law(self.frequency_hz, self.pdp.frequency_exponent)

    @property
    def span_s(self) -> tuple[float, float]:
        """The delays to search. A path raises the mean profile to its own power, so weaker delays hold none."""
        axis = self.pdp.axis
        cell_s = axis.range_s / axis.points
        above_s = self.delay_s[self.profile >= DEPTH / LEAD_CELLS * self.profile.max()]
        first_s, last_s = self.pdp.sweeps.delays_s or (self.delay_s[0], self.delay_s[0] + axis.range_s)
        return max(above_s[0] - LEAD_CELLS * cell_s, first_s), min(above_s[-1] + BEAM_CELLS * cell_s, last_s)

    @property
    def required_s(self) -> list[float]:
        """The first arrival and the strongest peak, as `metrics` sees them; neither if there is only noise."""
        first_s = self.pdp.first_s - self.shift_s
        if np.isnan(first_s).all():
            return []
        return [float(np.nanquantile(first_s, 0.5, method="lower")), float(self.delay_s[self.profile.argmax()])]

    def without(self, tracks: tuple[Track, ...], pulse: Complex) -> tuple[Profiles, float | None]:
        """The profiles before and after these paths are taken out, and the fraction of the power that they leave."""
        pdp, profile, power = self.pdp, np.zeros(len(self.profile)), 0.0
        to_start = np.exp(2j * np.pi * self.frequency_hz * self.delay_s[0])
        weights = (to_start * window_weights(pdp.frame.window, len(pulse))).astype(np.complex64)
        for rows in _blocks(self.s21):
            left = self.s21[rows] - pulse.astype(np.complex64) * tracks_s21(
                tracks, rows, self.frequency_hz, np.complex64
            )
            parts = fft.ifft(left * weights, len(profile), norm="forward").view(np.float32)  # single precision
            squares = np.einsum("nt,nt->t", parts, parts).reshape(-1, 2).sum(axis=1, dtype=float)
            profile += squares * self.scale**2 / len(self.s21)
            power += float(np.vdot(left, left).real) * self.scale**2 / self.s21.size
        diffuse = max(power - float(pdp.point_noise.mean()), 0.0)
        explained = max(float(np.mean(pdp.total_gains) * pdp.frame.measured.mean()) - power, 0.0)
        has_signal = diffuse + explained > 0 and (tracks or pdp.path_gain)
        fraction = diffuse / (diffuse + explained) if has_signal else None
        return Profiles(self.delay_s, self.profile, profile, pdp.mean_noise), fraction


def power_law(frequency_hz: Real, exponent: float) -> Complex:
    """The amplitude (F,) that falls as f to the power of minus this exponent, with a mean square of 1."""
    log_size = -np.nan_to_num(exponent) * np.log(np.maximum(frequency_hz / frequency_hz[-1], LOWEST_FRACTION))
    size = np.exp(log_size - log_size.max())
    return np.asarray(size / math.sqrt(np.mean(size**2)), complex)


def _blocks(s21: Complex) -> list[Index]:
    return np.array_split(np.arange(len(s21)), min(math.ceil(s21.size / VALUES_AT_ONCE), len(s21)))
