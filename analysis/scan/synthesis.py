"""From the PADP of one place to what an omnidirectional antenna would have measured there.

With the power pattern G, whose peak is 1, and the cell w of each pointing, the corrected sum is::

    P(tau) = sum of w P(tau, pointing) / C,   C = integral of G over the scanned angles

For a Gaussian beam of width W and even steps, that is the plain sum over 1.064 W / step. The angular spectrum is the
true one convolved with G, so its resultant R = |sum of P exp(j azimuth)| / sum of P is the true one times the beam's.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from analysis.core.rows import Mask, Real
from analysis.pdp.arrivals import Arrivals
from analysis.pdp.noise import FALSE_PATHS_PER_PROFILE, cfar_factor
from analysis.pdp.transform import LIGHT_M_PER_S, DelayAxis
from analysis.scan.antenna import SIDELOBE_WIDTHS, Antenna, Peak, amplitude_bound, estimate_antennas, joint_gain
from analysis.scan.padp import Padp

PULSE_CELLS = 2.5  # on each side of its peak, a windowed pulse has over 99 % of its energy within these


@dataclass(frozen=True, eq=False)
class Detection:
    """The noise rule. With the noise floor N, and the CFAR factor f(trials, looks) of `analysis.pdp.noise`::

        S_k(tau) = P_k(tau) - N   where   P_k(tau) > N f(K M, repeats)   or   mean over k of P_k(tau) > N f(M, K)

    and 0 elsewhere. The first test keeps weak paths, and the second diffuse power. `signal` (K, M) is S, `in_pointing`
    (K, M) says where the first test holds, `threshold` is its power, and `factor_of_mean` is f in the second.
    `at_delay` (M,) says where either holds without the flanks that are kept.
    """

    signal: Real
    in_pointing: Mask
    threshold: float
    factor_of_mean: float
    at_delay: Mask

    @classmethod
    def of(cls, padp: Padp) -> "Detection":
        power, noise, cell = padp.power, padp.noise, padp.cell
        factors = {repeats: cfar_factor(power.size, repeats) for repeats in set(padp.repeats.tolist())}
        in_pointing = power > noise * np.array([factors[repeats] for repeats in padp.repeats])[:, None]
        looks = cell.sum() ** 2 / np.sum(cell**2 / padp.repeats)
        factor_of_mean = cfar_factor(len(padp.delay_s), looks)
        in_mean = cell @ power > noise * cell.sum() * factor_of_mean
        at_delay = in_pointing.any(axis=0) | in_mean
        # A weak pulse's flanks hold much of its energy, so a delay cell on each side is kept too.
        flanks = 2 * round(padp.per_cell) + 1
        in_pointing, in_mean = (ndimage.maximum_filter1d(mask, flanks, mode="wrap") for mask in (in_pointing, in_mean))
        signal = np.where((in_pointing | in_mean) & (power > 0), power - noise, 0.0)
        return cls(signal, in_pointing, noise * max(factors.values()), factor_of_mean, at_delay)


@dataclass(frozen=True, eq=False)
class Synthesis:
    """One place's scan, summed. The noise is subtracted from all of it.

    `weights` (K,) are w / C. `profile` (M,) and `spectrum` (F,) are the corrected sums at each delay and frequency.
    `gains` (K,) are the path gains of the pointings, and `maximum_gain` is that of the maximum over the pointings at
    each delay. `strongest_gains` (K,) is the part of `gains` at the strongest path's delay. `resultants` holds each
    antenna's complex R with the beam taken out.
    """

    padp: Padp
    detection: Detection
    antennas: list[Antenna]
    peaks: list[Peak]
    weights: Real
    profile: Real
    spectrum: Real
    gains: Real
    maximum_gain: float
    strongest_gains: Real
    resultants: list[complex]

    @property
    def strongest(self) -> Peak:
        return self.peaks[0]

    @cached_property
    def reach(self) -> int:
        """In samples: a delay cell, and as far as the phase centre moves a path from one pointing to the next."""
        arcs_m = (abs(a.offset_m or 0.0) * math.radians(max(a.directions.widest_steps_deg)) for a in self.antennas)
        return round(self.padp.per_cell + max(arcs_m) / LIGHT_M_PER_S / self.padp.step_s)

    @cached_property
    def nearby(self) -> Real:
        """The highest power (K, M) within that `reach`."""
        return np.asarray(ndimage.maximum_filter1d(self.padp.power, 2 * self.reach + 1, mode="wrap"))

    @cached_property
    def sidelobe_levels(self) -> tuple[Real, Real]:
        """What each pointing (K,) receives of the strong paths that it faces away from, relative to their powers A:

            s = sum of A (P - N) / sum of A^2

        and the deviation N / sqrt(sum of A^2) that s has in noise alone. That is infinite where it faces them all.
        """
        every, heard, weight = np.arange(len(self.weights)), 0.0, np.zeros(len(self.weights))
        for peak in self.peaks:
            widths = np.max([a.widths_from(s) for a, s in zip(self.antennas, peak.lobe.sources, strict=True)], axis=0)
            power = peak.lobe.amplitude**2 * (widths > SIDELOBE_WIDTHS)
            heard, weight = heard + power * (self.padp.along(peak.track, every) - self.padp.noise), weight + power**2
        divisor = np.where(weight > 0, weight, 1.0)
        return heard / divisor, np.where(weight > 0, self.padp.noise / np.sqrt(divisor), np.inf)

    @property
    def to_axis_s(self) -> float:
        """A path in the main lobe reaches the axes this much later than the phase centres."""
        return sum(antenna.offset_m or 0.0 for antenna in self.antennas) / LIGHT_M_PER_S

    def first_arrival(self, threshold_db: float, axis: DelayAxis, window: str) -> float:
        """The sample of the first detected peak within the threshold; a peak in the kept flanks alone is noise.

        In the sum, a weak path may be a mere shoulder of a stronger one from elsewhere. Its own pointing shows it.
        """
        level = self.profile.max() * 10 ** (-threshold_db / 10)
        highest = self.padp.power.max(axis=0)
        best = np.unique(self.padp.power[:, highest > max(level, self.detection.threshold)].argmax(axis=0))
        profiles = np.vstack([self.profile * self.detection.at_delay, self.padp.power[best]])
        levels = np.r_[level, np.full(len(best), max(level, self.detection.threshold))]
        summed, *own = Arrivals.of(profiles, levels, np.zeros(len(levels), np.intp), axis, window).first.tolist()
        earliest = min(own, default=summed)
        return float(summed if summed <= earliest + self.padp.per_cell else earliest)

    @property
    def undetected_fraction(self) -> float:
        """The power over the floor that the noise rule leaves out, relative to what it keeps.

        A weak diffuse tail is too low at each delay and still adds up. It lies between the first and the last delays
        that hold power, or as far again.
        """
        delays = np.flatnonzero(self.detection.at_delay)
        span = slice(delays[0], 2 * delays[-1] - delays[0] + 1)
        left_out = (self.padp.power[:, span] - self.padp.noise) * (self.detection.signal[:, span] == 0)
        return max(float(self.weights @ left_out.sum(axis=1) / self.profile.sum()), 0.0)

    @property
    def strongest_fraction(self) -> float:
        """That path's fraction of the omnidirectional power. What its sidelobes cannot explain is other paths'."""
        sources, best = self.strongest.lobe.sources, self.strongest.pointing
        on_axis = self.strongest_gains[best] / joint_gain(self.antennas, sources)[best]
        most = on_axis * amplitude_bound(self.antennas, sources) ** 2
        return float(self.weights @ np.minimum(self.strongest_gains, most) / (self.weights @ self.gains))


def synthesise(padp: Padp) -> Synthesis | None:
    """Sum the pointings; None if they hold only noise. Without a beam, the level of the sums is only a guess."""
    detection = Detection.of(padp)
    power, signal, cell = padp.power, detection.signal, padp.cell
    if not cell @ signal.sum(axis=1) > 0:
        return None

    antennas, peaks = estimate_antennas(padp)
    weights = cell / math.prod(antenna.area() for antenna in antennas)
    profile = weights @ signal

    # A path gain is the mean over the whole band, which the window is not. So the profile only says what fraction of
    # each pointing's power is signal.
    energy = np.maximum(power.sum(axis=1), 1e-300)
    spectra = padp.spectrum * (signal.sum(axis=1) / energy)[:, None]
    spectrum = weights @ spectra * padp.evened
    angular = weights * (spectra @ padp.evened)
    highest = np.where(detection.in_pointing, signal, 0.0).max(axis=0)
    return Synthesis(
        padp,
        detection,
        antennas,
        peaks,
        weights,
        profile,
        spectrum,
        spectra.mean(axis=1),
        float(spectrum.mean() * highest.sum() / profile.sum()),
        padp.spectrum.mean(axis=1) * _energy_at(peaks[0].track, signal, padp.per_cell) / energy,
        [true_resultant(antenna, angular) for antenna in antennas],
    )


def median_factor(count: int, samples: int, overlap: float = 1.0) -> float:
    """What the lower median of so many exponential powers, of mean 1, seldom exceeds at any of the samples.

    The j-th lowest of n uniform variates has the distribution Beta(j, n + 1 - j). Each `overlap` of them count as one.
    """
    under = (count - 1) // 2
    return -math.log(
        special.betaincinv((count - under) / overlap, (under + 1) / overlap, FALSE_PATHS_PER_PROFILE / samples)
    )


def _energy_at(track: Real, signal: Real, per_cell: float) -> Real:
    """Of each pointing's profile (K, M), within a pulse's length of its own sample (K,)."""
    reach = math.ceil(PULSE_CELLS * per_cell)
    samples = (np.rint(track).astype(np.intp)[:, None] + np.arange(-reach, reach + 1)) % signal.shape[1]
    return np.asarray(np.take_along_axis(signal, samples, axis=1).sum(axis=1))


def true_resultant(antenna: Antenna, angular: Real) -> complex:
    """R measured / R of the beam, from each pointing's part (K,) of the omnidirectional power."""
    end = antenna.directions
    measured = complex(angular @ np.exp(1j * np.radians(end.azimuth_deg)) / angular.sum())
    return measured / antenna.resultant(float(angular @ np.abs(end.elevation_deg) / angular.sum()))
