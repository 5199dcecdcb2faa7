"""A second way to the metrics of a profile that is one steady path and one exponential tail.

That is the spike-plus-exponential profile of Erceg et al. (1999). With the steady energy S, the diffuse energy D and
the start t_0, its correlation over a shift f of frequency is

    R(f) = (S + D / (1 + j 2 pi f decay)) exp(-j 2 pi f t_0),

and the measured profile is the transform of R times the window's own correlation, over the noise n. These five
parameters are far better known than the profile's single samples. So where they fit, they show whether fading, the
window or the threshold did move a metric, while an interval says only that they may have. Where they do not fit, as
in a room with distinct echoes, nothing is concluded. Delays here are in cells of 1 / bandwidth.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from analysis.core.rows import Index, Real
from analysis.pdp.decay import DEPTH, FAINTEST
from analysis.pdp.estimate import MeanProfile, PdpEstimate
from analysis.pdp.transform import noise_bandwidth, pulse_power, window_weights

LEAD_CELLS = 4  # of the profile before its first peak
BIN_GROWTH = 0.15  # a bin is one cell long, or this fraction of its delay: a few dozen then hold any tail
MODEL_ERROR = 0.04  # of each power, from aligning and from the antennas; so many sweeps do not fail for a ripple
FRONT_ERROR = 0.003  # of the peak: the first pulse's front is steep, and what is under the threshold is of no use
WORST_MISFIT = 1.5  # the mean square of the bins' standard errors; fading gives more in one profile in a hundred
ROUNDS, SETTLED = 20, 0.02  # of Fisher scoring, and the step in chi-squared at which it stops
LONGEST_STEPS = np.array([0.3, 1.0, 0.5, 0.5, np.inf])  # beyond these the linearised profile misleads
LOOSE_PRIOR = np.diag([1.0, 1 / 9, 1 / 9, 1.0, 0.0])  # keeps the errors finite where the band resolves nothing
SHAPE_ERROR = 0.06  # of the spread and the coherence bandwidth, as the first path's pulse hides how the tail begins
DRAWS = 512  # they give a chance of a tenth to within 0.013


class Parameters(NamedTuple):
    """Powers are fractions of the profile's peak, and `start` counts from the mean first arrival."""

    steady: float
    log_diffuse: float
    log_decay: float
    start: float
    noise: float


@dataclass(frozen=True, eq=False)
class SingleCluster:
    """The fitted `parameters`, their `covariance` (5, 5), and the `misfit`, which is at most 1 for a true model."""

    pdp: PdpEstimate
    parameters: Parameters
    covariance: Real
    misfit: float

    @classmethod
    def of(cls, pdp: PdpEstimate, looks: float) -> Self | None:
        """Of sweeps that are worth `looks` independent ones; None unless their mean profile is of this shape.

        Aligning stacks up fades where no steady path leads, and not aligning smears a path that moves. The profile
        that fits better is the one without that distortion.
        """
        if pdp.sweeps.ungated is not None or not pdp.frame.measured.all():
            return None
        candidates = [(pdp.aligned, 0.0), (pdp.unaligned, float(np.nanmean(pdp.alignment_s)))][: len(pdp.sweeps)]
        fits = (cls(pdp, *_Binned(pdp, mean, first_s, looks).fitted()) for mean, first_s in candidates)
        best = min(fits, key=lambda fit: fit.misfit)
        return best if best.misfit < WORST_MISFIT else None

    def possible_metrics(self) -> dict[str, Real]:
        """What the channel's own metrics may be, without the window: a value (K,) for each draw of the parameters."""
        normal = np.random.default_rng(0).standard_normal((DRAWS // 2, 4))
        normal = np.vstack([normal, -normal])
        variances, directions = np.linalg.eigh(self.covariance[:3, :3])
        drawn = self.parameters[:3] + normal[:, :3] * np.sqrt(np.abs(variances)) @ directions.T
        steady, diffuse, decay = np.maximum(drawn[:, 0], 0.0), np.exp(drawn[:, 1]), np.exp(drawn[:, 2])
        cell_s, stretch = 1 / np.ptp(self.pdp.sweeps.band_hz), np.exp(SHAPE_ERROR * normal[:, 3])
        with np.errstate(divide="ignore"):
            # |R|^2 = (1 + k^2 x^2) / (1 + x^2), with x = 2 pi f decay and the steady fraction k, never falls under k^2.
            x_at_half = np.sqrt(0.75 / np.maximum(0.25 - (steady / (steady + diffuse)) ** 2, 0.0))
            return {
                "rms_delay_spread_ns": self._spread(steady, diffuse, decay) * stretch * cell_s * 1e9,
                "coherence_bandwidth_hz": x_at_half / (2 * np.pi * decay * stretch * cell_s),
                "k_factor_db": 10 * np.log10(steady / diffuse),
                "decay_ns": decay * cell_s * 1e9,
            }

    def _spread(self, steady: Real, diffuse: Real, decay: Real) -> Real:
        """Of the path, and of the tail for as long as the windowed profile is above the threshold."""
        frame, axis = self.pdp.frame, self.pdp.axis
        width, threshold = noise_bandwidth(frame.window, axis.points), 10 ** (-frame.threshold_db / 10)
        peak = np.maximum(steady + diffuse * width / (2 * decay + width), diffuse * width / (decay + width))
        under_pulse = np.argmax(pulse_power(frame.window, axis) < threshold) / axis.cell
        x = np.maximum(np.log(diffuse * width / decay / (threshold * peak)), under_pulse / decay)  # in decays
        rest = np.exp(-x)
        energy = steady + diffuse * (1 - rest)
        mean = diffuse * (1 - rest * (1 + x)) / energy
        mean_square = diffuse * (2 - rest * (2 + 2 * x + x * x)) / energy
        return np.asarray(decay * np.sqrt(np.maximum(mean_square - mean**2, 0.0)))


class _Binned:
    """A mean profile in bins, and the model's value in them."""

    def __init__(self, pdp: PdpEstimate, mean: MeanProfile, first_s: float, looks: float) -> None:
        self._pdp, self._mean, self._looks, axis = pdp, mean, looks, pdp.axis
        self._cell = axis.samples / (axis.points - 1)
        self._lead = min(round(LEAD_CELLS * self._cell), axis.samples // 4)
        self._edges = _bin_edges(axis.samples, self._lead, round(self._cell))
        power = np.roll(mean.from_zero, self._lead - round(first_s / axis.step_s)) / mean.power.max()
        self.seen = self._in_bins(power)

        weights = window_weights(pdp.frame.window, axis.points)
        correlated = axis.samples * np.sum(weights**4) / np.sum(weights**2) ** 2
        self._independent = looks * np.diff(self._edges) / correlated
        # A gain that falls across the band widens the pulse.
        frequency_hz = np.maximum(pdp.sweeps.frequency_hz, pdp.sweeps.step_hz)
        weights = weights * (frequency_hz / frequency_hz[-1]) ** -np.clip(np.nan_to_num(pdp.frequency_exponent), 0, 2)
        pulse = np.abs(fft.ifft(weights / weights.sum(), axis.samples, norm="forward")) ** 2
        self._shifts = 2j * np.pi * np.arange(axis.points) / (axis.points - 1)  # j 2 pi f, with f in bandwidths
        first = (self._lead + first_s / axis.step_s - round(first_s / axis.step_s)) / self._cell
        self._of_window = fft.rfft(pulse)[: axis.points] * np.exp(-self._shifts * first)

    def fitted(self) -> tuple[Parameters, Real, float]:
        """By quasi-likelihood: a bin with diffuse power d and steady power s has the variance (d^2 + 2 d s) / L."""
        x, is_power = np.array(self._first_guess()), np.array([True, False, False, False, True])
        for count in range(ROUNDS):
            steady, diffuse, slopes = self._model(Parameters(*x))
            fading, unmodelled = diffuse * (diffuse + 2 * steady), self._unmodelled(steady, diffuse, x[-1])
            weighted = slopes / (fading / self._independent + unmodelled)
            information, score = weighted @ slopes.T + LOOSE_PRIOR, weighted @ (self.seen - steady - diffuse)
            free, step = ~(is_power & (x <= 0) & (score < 0)), np.zeros(len(x))
            step[free] = np.linalg.solve(information[np.ix_(free, free)], score[free])
            if step @ score < SETTLED:
                break
            x += step / max(
                np.abs(step / LONGEST_STEPS).max(), 1.0, 4 * count / ROUNDS
            )  # damped, if it goes to and fro
            x[is_power] = np.maximum(x[is_power], 0.0)
        variance = fading / np.maximum(self._independent, self._looks) + unmodelled
        return Parameters(*x), np.linalg.inv(information), _misfit(self.seen, steady + diffuse, variance)

    def _first_guess(self) -> Parameters:
        pdp, is_aliased = self._pdp, self._pdp.frame.tail_aliased
        noise = (pdp.noise_under_tail if is_aliased else self._mean.floor) / self._mean.power.max()
        energies = np.array([self.seen - noise, self.seen]) @ np.diff(self._edges) / self._of_window[0].real
        energy = max(energies[0], energies[1] / 10)
        decay_s = pdp.decay_s if pdp.decay_s > 0 else pdp.axis.range_s if is_aliased else self._mean.spread_s
        decay = float(np.fmax(decay_s / pdp.axis.cell_s, 0.5))
        steady = float(np.clip(1 - 3 * energy / decay, 0.05 * min(energy, 1.0), 0.95 * energy))  # the peak, less a fade
        return Parameters(steady, math.log(energy - steady), math.log(decay), 0.0, noise)

    def _model(self, at: Parameters) -> tuple[Real, Real, Real]:
        """The steady power (B,), that which fades (B,), and the slopes (5, B) of their sum by the parameters."""
        path, lag = self._of_window * np.exp(-self._shifts * at.start), self._shifts * math.exp(at.log_decay)
        tail = path * math.exp(at.log_diffuse) / (1 + lag)
        spectra = [path, tail, -tail * lag / (1 + lag), -self._shifts * (at.steady * path + tail)]
        slopes = np.vstack([self._in_bins(fft.irfft(spectra, self._edges[-1])), np.ones(len(self.seen))])
        return at.steady * np.maximum(slopes[0], 0.0), np.maximum(slopes[1], 0.0) + at.noise + 1e-12, slopes

    def _unmodelled(self, steady: Real, diffuse: Real, noise: float) -> Real:
        """The variance (B,) that is not of fading. As in the fit of the decay, a tail may bend or end 40 dB down."""
        tail, is_front = diffuse - noise, self._edges[1:] <= self._lead
        bent = DEPTH * tail.max() * (tail > MODEL_ERROR * noise)
        return np.asarray(
            (MODEL_ERROR * (steady + diffuse)) ** 2 + bent**2 + (FRONT_ERROR * is_front) ** 2 + FAINTEST**2
        )

    def _in_bins(self, power: Real) -> Real:
        return np.asarray(np.add.reduceat(power, self._edges[:-1], axis=-1) / np.diff(self._edges))


def _bin_edges(samples: int, lead: int, shortest: int) -> Index:
    edges = [0]
    while edges[-1] < samples:
        edges.append(edges[-1] + max(shortest, round(BIN_GROWTH * (edges[-1] - lead))))
    return np.array([*edges[:-2], samples])


def _misfit(seen: Real, expected: Real, variance: Real) -> float:
    """The cube root of a Gamma distributed power is nearly normal (Wilson and Hilferty, 1931)."""
    relative = variance / expected**2
    normal = 3 * (np.cbrt(seen / expected) - 1 + np.minimum(relative, 1.0) / 9) / np.sqrt(relative)
    return float(np.mean(normal**2))
