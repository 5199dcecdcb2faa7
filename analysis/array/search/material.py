"""A path's own spectrum B(f), which walls and edges give it beside the pulse that all paths share.

A reflection coefficient changes with frequency, diffraction falls with it, and a thin wall adds a second echo from its
back, too soon for the band to resolve. All keep the wavefront, so B is a few taps c at small delays about the path. The
path's beam over delay is then

    y = g k + g G c + tail,    G[d, e] = k(d - e),

where k is the envelope of a flat path. The taps are fitted by ridge regression, as the posterior mean under a Gaussian
prior. Their number is chosen by the marginal likelihood, so that a path stays flat unless the data call for more.
"""

import numpy as np
from scipy import linalg

from analysis.array.search.envelopes import Envelopes
from analysis.array.search.pulse import LOG_ODDS
from analysis.array.search.waves import DEPTH, FLAT, Taps, Track, matched_to
from analysis.core.rows import Complex, Real

RESOLVED = 1.44  # over the bandwidth: a Hann window's half-power width. Echoes that lie further apart are two paths
REACH = 3  # samples to each side of a path: its taps span that much
TAP_POWER = 0.03  # the prior, as a fraction of the path's power: about what diffraction's 1 / sqrt(f) takes


class SpectrumFit:
    """Fits spectra to the paths of one residual, for as long as its pulse stays the same.

    It holds one model for each number of taps, from 1 to `reach` on each side. In the eigenvectors of a model's G,
    less the flat spectrum, the coefficients are independent, and each is shrunk by itself.
    """

    def __init__(self, residual: Envelopes) -> None:
        self._residual, band = residual, residual.band
        # The shifted kernels must still fit into the delay range.
        self.reach = reach = max(min(REACH, len(band.pulse) // 8), 1)
        lag_s = np.arange(2 * reach + 1) * residual.step_s
        turns = np.exp(2j * np.pi * np.outer(lag_s, band.frequency_hz - residual.carrier_hz))
        overlaps = linalg.toeplitz(turns @ band.weights)
        self._kernel = overlaps[:, reach]
        has_tap = np.abs(np.arange(-reach, reach + 1)) <= np.arange(1, reach + 1)[:, None]
        not_flat = (overlaps - np.outer(self._kernel, self._kernel.conj())) * has_tap[:, None] * has_tap[:, :, None]
        eigenvalues, self._eigenvectors = np.linalg.eigh(not_flat)
        self._eigenvectors *= eigenvalues[:, None] > 1e-9
        self._eigenvalues = np.maximum(eigenvalues, 1e-9)
        # The power weights each frequency by the pulse, where the fit weights them evenly.
        by_pulse = linalg.toeplitz(turns @ np.abs(band.pulse) ** 2 / len(band.pulse))[:, reach]
        self._on_power = np.abs((by_pulse - self._kernel).conj() @ self._eigenvectors) ** 2

    def likeliest(self, track: Track, signal_to_tail: float, reach: int = REACH) -> Taps:
        """The spectrum that the residual calls for: mostly a flat one. It averages 1 under the band's weights."""
        taps, log_odds = self._fitted(track, signal_to_tail)
        best = int(log_odds[:reach].argmax())
        return self._on_carrier(taps[best], best + 1) if log_odds[best] > LOG_ODDS else FLAT

    def peak_lag_s(self, track: Track) -> float:
        """How much later than the wave its beam peaks, to the nearest sample."""
        return (int(np.abs(self._beam(track)).argmax()) - self.reach) * self._residual.step_s

    def sloped(self, track: Track, signal_to_tail: float) -> Taps:
        """The spectrum with one tap on each side, whether or not the data call for it."""
        return self._on_carrier(self._fitted(track, signal_to_tail)[0][0], 1)

    def variance_factor(self, taps: Taps, signal_to_tail: float) -> float:
        """By how much fitting so many taps raises the variance of the path's RMS gain."""
        prior = _prior(np.array([gain for lag_s, gain in taps if lag_s]))
        model = len(taps) // 2 - 1
        prior_to_tail = prior * self._signal_to_error(signal_to_tail)[model]
        return 1 + float(self._on_power[model] @ (prior_to_tail / (1 + prior_to_tail * self._eigenvalues[model])))

    def _signal_to_error(self, signal_to_tail: float) -> Real:
        """For each coefficient. The tail lies within the band, but the envelopes' own errors lie outside it too.

        Without those, huge taps would fit them there, and leave larger errors for the next fit.
        """
        return np.asarray(1 / (1 / signal_to_tail + DEPTH / self._eigenvalues))

    def _beam(self, track: Track) -> Complex:
        return self._residual.beam(track.delay_s, self.reach, matched_to(track.gain))

    def _fitted(self, track: Track, signal_to_tail: float) -> tuple[Complex, Real]:
        """Each model's taps about the carrier, and its log odds against a flat spectrum."""
        beam = self._beam(track)
        signal_to_error = self._signal_to_error(signal_to_tail)
        not_flat = beam - beam[self.reach] * self._kernel
        coefficients = not_flat @ self._eigenvectors.conj() / self._eigenvalues
        prior_to_tail = _prior(not_flat) * signal_to_error * self._eigenvalues
        measured_to_tail = signal_to_error * self._eigenvalues * np.abs(coefficients) ** 2
        shrinkage = prior_to_tail / (1 + prior_to_tail)
        taps = np.einsum("mdv,mv->md", self._eigenvectors, shrinkage * coefficients)
        taps[:, self.reach] += 1 - taps @ self._kernel.conj()
        return taps, np.sum(shrinkage * measured_to_tail - np.log1p(prior_to_tail), axis=1)

    def _on_carrier(self, taps: Complex, reach: int) -> Taps:
        samples = np.arange(-reach, reach + 1)
        delay_s = samples * self._residual.step_s
        gains = taps[self.reach + samples] * np.exp(2j * np.pi * self._residual.carrier_hz * delay_s)
        return tuple(zip(delay_s.tolist(), gains.tolist(), strict=True))


def _prior(echoes: Complex) -> float:
    """The power expected of a tap. Where one echo is plainly larger, others may be as large."""
    return max(TAP_POWER, float(np.abs(echoes).max()) ** 2)
