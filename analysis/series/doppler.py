"""The Doppler spectrum of a series, from its scattering function (Bello, 1963) by Welch's method.

    S(tau, nu) = mean over segments of | sum over t of w(t) (h(tau, t) - m(tau)) exp(-j 2 pi nu t) |^2

h is the impulse response and w a Hann window. The mean m over time is the still room: it is one line at nu = 0.
Only cells of S above the noise's detection threshold count, as white noise would widen any spectrum. A path that
gets shorter has a positive nu.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from analysis.core.rows import Complex, Index, Real, rows_at
from analysis.core.sweeps import Sweeps
from analysis.pdp.transform import window_weights

FEWEST_SWEEPS = 8  # fewer leave no bins beside the window's main lobe
SHORT_SEGMENT = 128  # a series up to this long is one segment; a longer one has four, so that its ends count too
SEGMENT_CELLS = 1 << 19  # bounds the memory, at 8 MB a segment
FALSE_ALARM = 0.01  # that any cell of pure noise counts
COHERENT = 0.5  # the correlation at the coherence time, as for the coherence bandwidth


@dataclass(frozen=True, eq=False)
class DopplerSpectrum:
    """The power (K,) that moves at each of `doppler_hz`, and the power that stands `still`.

    `step_correlation` (F,) is the mean of h(t + interval) h*(t) of what moves, at each frequency.
    """

    interval_s: float
    doppler_hz: Real
    moving: Real
    still: float
    step_correlation: Complex

    @property
    def total(self) -> float:
        return float(self.moving.sum()) + self.still

    @property
    def resolution_hz(self) -> float:
        """One over a segment's duration. The spectrum has two samples to that, so its transform does not wrap."""
        return 2 * float(self.doppler_hz[1] - self.doppler_hz[0])

    @property
    def mean_hz(self) -> float:
        return float(self.moving @ self.doppler_hz) / self.total

    @property
    def moving_rms_hz(self) -> float:
        """The root of the second moment of what moves, less the Hann window's, resolution^2 / 3."""
        if not self.moving.any():
            return 0.0
        return math.sqrt(max(float(np.average(self.doppler_hz**2, weights=self.moving)) - self.resolution_hz**2 / 3, 0))

    @property
    def spread_hz(self) -> float:
        second_moment = self.moving_rms_hz**2 * self.moving.sum() / self.total
        return math.sqrt(max(second_moment - self.mean_hz**2, 0))

    @cached_property
    def coherence_time_s(self) -> float:
        """Where the spectrum's transform, the correlation over time, first falls to `COHERENT`; or NaN."""
        length = len(self.moving) // 2
        lags = length // 2  # the window's own correlation, which is divided out, has fallen to a sixth by then
        of_window = fft.ifft(np.abs(fft.fft(_hann(length), 2 * length)) ** 2).real[:lags]
        of_moving = fft.fft(fft.ifftshift(self.moving))[:lags] / of_window
        correlation = np.abs(of_moving + self.still) / self.total
        if not (after := int(np.argmax(correlation <= COHERENT))):
            return math.nan
        return float(np.interp(COHERENT, correlation[[after, after - 1]], [after, after - 1])) * self.interval_s


def doppler_spectrum(
    sweeps: Sweeps, links: list[list[Index]], means: list[Complex], interval_s: float
) -> DopplerSpectrum | None:
    """Of links that each have a mean sweep, and stretches of rows `interval_s` apart. None if all are too short, or
    only noise."""
    longest = max(len(rows) for stretches in links for rows in stretches)
    if longest < FEWEST_SWEEPS:
        return None
    points = len(sweeps.frequency_hz)
    length = min(longest, max(SHORT_SEGMENT, longest // 4), max(SEGMENT_CELLS // points, FEWEST_SWEEPS))
    band = window_weights("hann", points) / np.linalg.norm(window_weights("hann", points))
    scattering, step_correlation = np.zeros((2 * length, points)), np.zeros(points, np.complex128)
    still, segments, looks = np.zeros(points), 0, 0.0
    for stretches, mean in zip(links, means, strict=True):
        for rows in (rows for rows in stretches if len(rows) >= length):
            looks += len(rows) / length
            for segment in _segments(sweeps, rows, length):
                moving = segment - mean
                step_correlation += (moving[1:] * moving[:-1].conj()).mean(axis=0)
                taps = fft.ifft(moving * band, axis=1, norm="ortho") * _hann(length)[:, None]
                scattering += np.abs(fft.fft(taps, 2 * length, axis=0, norm="ortho")) ** 2
                still += np.abs(fft.ifft(mean * band, norm="ortho")) ** 2
                segments += 1
    open_taps = _within_gate(sweeps)
    moving_power = _above_noise(scattering[:, open_taps], looks).sum(axis=1) / segments
    doppler_hz = fft.fftshift(fft.fftfreq(2 * length, interval_s))
    # A mean that was subtracted leaves a float's rounding, which is no still room.
    still_power = float(still[open_taps].sum()) / segments
    if not moving_power.any() and still_power <= 1e-20 * scattering.sum():
        return None
    step_correlation /= segments
    return DopplerSpectrum(interval_s, doppler_hz, fft.fftshift(moving_power), still_power, step_correlation)


def _segments(sweeps: Sweeps, rows: Index, length: int) -> Iterator[Complex]:
    """They overlap by half or more, and each row is read once."""
    segment, stop = np.empty((0, len(sweeps.frequency_hz)), complex), 0
    for start in np.linspace(0, len(rows) - length, math.ceil(2 * len(rows) / length) - 1).astype(int):
        segment = np.concatenate([segment, rows_at(sweeps.s21, rows[stop : start + length])])[-length:]
        stop = start + length
        yield segment


def _hann(length: int) -> Real:
    """With unit energy, and no zero at its ends."""
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    return np.asarray(window / np.linalg.norm(window))


def _within_gate(sweeps: Sweeps) -> Index:
    """A gate's zeros would pass for the noise floor."""
    start_s, stop_s = sweeps.delays_s or (0.0, math.inf)
    range_s, points = 1 / sweeps.step_hz, len(sweeps.frequency_hz)
    return np.flatnonzero((np.arange(points) * range_s / points - start_s) % range_s <= stop_s - start_s)


def _above_noise(power: Real, looks: float) -> Real:
    """Most cells hold only noise, which is Gamma-distributed in a mean of `looks` segments; their median gives it."""
    noise = np.median(power) * looks / special.gammaincinv(looks, 0.5)
    threshold = noise * special.gammainccinv(looks, FALSE_ALARM / power.size) / looks
    return np.where(power > threshold, power - noise, 0.0)
