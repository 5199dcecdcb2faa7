"""The pulse that all paths share: the antennas' tilt over frequency, and their ringing.

It is a power law times a few taps. The taps come from the strongest path, and the other strong paths must agree: what
follows only one path is an echo, such as the floor's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from analysis.multipath.envelopes import Band, taper
from analysis.multipath.waves import superpose
from analysis.responses.transform import advanced, window_weights
from analysis.sweeps import Complex, Index, Real

RINGING_PERIODS = 8  # of the band's middle: how long a wideband antenna rings
RINGING_LIMITS_S = (1.2e-9, 4e-9)  # feeds and adapters ring for a nanosecond at any frequency
LONG_RINGING = 4  # times as long is still the pulse, if other paths show it too
AGREEMENT = 3.0  # log-likelihood ratio by which the other paths overrule: odds of 20
FREEDOM = 3  # of Student's law: few, for heavy tails
MOST_PROBES = 8
MOST_TAPS = 40
TAP_CLARITY = 8.0  # over the tail in the path's beam: chance gives one such tap in a hundred pulses
SMALLEST_TAP = 1e-5  # in power
FINE = 8  # samples in a cell
STIFFNESS = 1e-4  # keeps taps less than a cell apart from growing against each other
SCATTER_CELLS = 32


@dataclass(frozen=True, eq=False)
class Track:
    """One path's delay (N,) and gain (N,) in every sweep."""

    delay_s: Real
    gain: Complex

    @property
    def power(self) -> float:
        return float(np.mean(np.abs(self.gain) ** 2))


def tilt(frequency_hz: Real, mean_power: Real) -> Complex:
    """The power law that fits the mean spectrum, with a mean square of 1."""
    log_frequency = np.log(np.maximum(frequency_hz, frequency_hz[-1] / 20))  # a sweep may start at 0 Hz
    parts = [
        (x.mean(), p.mean()) for x, p in zip(*(np.array_split(v, 8) for v in (log_frequency, mean_power)), strict=True)
    ]
    x, power = np.array(parts).T
    exponent = np.polyfit(x - x.mean(), np.log(np.maximum(power, power.max() / 1e3)), 1)[0] / 2
    return _normalised(np.exp(exponent * (log_frequency - x.mean())).astype(complex))


def ringing_s(band: Band) -> float:
    """Within this time after the strongest path, whatever has its direction is first taken for its pulse."""
    usual_s = float(np.clip(RINGING_PERIODS / band.mean_hz, *RINGING_LIMITS_S))
    return min(max(usual_s, band.cell_s / 2), band.record_s / (4 * LONG_RINGING))


def leaders(tracks: Sequence[Track], band: Band) -> list[int]:
    """The tracks, strongest first, that cannot be the ringing of a stronger one."""
    near_s, chosen = ringing_s(band), list[int]()
    for number in sorted(range(len(tracks)), key=lambda number: -tracks[number].power):
        lags_s = (tracks[number].delay_s - tracks[leader].delay_s for leader in chosen)
        if not any(-near_s < lag.mean() < LONG_RINGING * near_s and lag.std() * band.mean_hz < 0.5 for lag in lags_s):
            chosen.append(number)
    return chosen


def shared_pulse(spectra: Complex, tracks: Sequence[Track], band: Band, smooth: Complex) -> tuple[Complex, float]:
    """A better pulse than the band's, from tracks that were fitted with that one, and how much later it peaks.

    `smooth` is the `tilt`.
    """
    frequency_hz, samples = band.frequency_hz, FINE * len(band.frequency_hz)
    delay_s, gain = np.array([track.delay_s for track in tracks]).T, np.array([track.gain for track in tracks]).T
    residual = spectra - band.pulse * superpose(delay_s, gain, frequency_hz)
    probes = [tracks[number] for number in leaders(tracks, band)[:MOST_PROBES]]
    misfits = [t.gain.conj() @ advanced(frequency_hz, residual, t.delay_s) / (len(residual) * t.power) for t in probes]
    weights = taper(len(frequency_hz)) / taper(len(frequency_hz)).sum()
    kernel, known, misfit = (
        fft.ifft(np.multiply(spectrum, weights), samples, norm="forward")
        for spectrum in (1.0, band.pulse / smooth, misfits / smooth)
    )
    near = round(ringing_s(band) / band.record_s * samples)
    after = misfit[:, : min(max(SCATTER_CELLS * FINE, 2 * LONG_RINGING * near), samples // 2)]
    scatter = np.maximum(np.median(np.abs(after) ** 2, axis=1) / math.log(2), SMALLEST_TAP / TAP_CLARITY)
    responses = known + misfit
    at = _taps_of(responses[0], kernel, np.arange(-max(near // 2, FINE), LONG_RINGING * near + 1), scatter[0])
    gains = _gains(responses, kernel, at)
    shared = np.array([_is_shared(tap, at, gains, kernel, scatter, near) for tap in at])
    # A path with an echo of its own at some tap has little say in that tap.
    say = 1 / (scatter[:, None] + np.abs(gains - gains[0]) ** 2)
    taps = np.average(gains, axis=0, weights=say)[shared]
    ringing = np.exp(-2j * np.pi * np.outer(np.arange(len(frequency_hz)), at[shared]) / samples) @ taps
    return _centred(smooth * ringing, band)


def _taps_of(response: Complex, kernel: Complex, window: Index, scatter: float) -> Index:
    """Matching pursuit: the samples in the window at which the response has a tap."""
    at = np.zeros(1, np.intp)
    while len(at) < MOST_TAPS:
        left = np.abs(response[window] - kernel[np.subtract.outer(window, at)] @ _gains(response, kernel, at)) ** 2
        left[np.isin(window, at)] = 0
        if left.max() < TAP_CLARITY * scatter:
            break
        at = np.append(at, window[left.argmax()])
    return at


def _gains(responses: Complex, kernel: Complex, at: Index) -> Complex:
    """The gains (..., T) of taps at these samples that fit each response."""
    overlaps = kernel[np.subtract.outer(at, at)] + STIFFNESS * np.eye(len(at))
    return np.asarray(np.linalg.solve(overlaps, responses[..., at].T).T)


def _is_shared(tap: int, at: Index, gains: Complex, kernel: Complex, scatter: Real, near: int) -> bool:
    """Whether the other paths have this tap of the strongest, rather than nothing.

    Their errors follow Student's law, so one that has a third thing there, an echo of its own, hardly votes.
    """
    if abs(tap) <= FINE:
        return True
    # Taps within a cell of each other are one feature, and are judged together.
    own, *others = gains @ (kernel[tap - at] * (np.abs(at - tap) <= FINE) * (np.abs(at) > FINE))
    if_absent, if_shared = (np.log1p(np.abs(np.array(others) - x) ** 2 / (FREEDOM * scatter[1:])) for x in (0, own))
    evidence = (FREEDOM + 1) * np.sum(if_absent - if_shared)
    return bool(evidence > (-AGREEMENT if tap <= near else AGREEMENT))


def _centred(pulse: Complex, band: Band) -> tuple[Complex, float]:
    """The pulse with its peak at zero delay and zero phase, as `first_arrival_ns` finds it under a Hann window."""
    weighted = pulse * window_weights("hann", len(pulse))
    from_middle_hz = band.frequency_hz - band.mean_hz
    trial_s = np.linspace(-2, 2, 33) * band.cell_s
    for _ in range(3):
        power = np.abs(advanced(from_middle_hz, weighted, trial_s).sum(axis=1))
        peak_s = trial_s[power.argmax()]
        trial_s = peak_s + (trial_s - trial_s.mean()) / 16
    pulse = pulse * np.exp(2j * np.pi * from_middle_hz * peak_s)
    return _normalised(pulse * np.exp(-1j * np.angle(pulse @ window_weights("hann", len(pulse))))), float(peak_s)


def _normalised(pulse: Complex) -> Complex:
    return np.asarray(pulse / math.sqrt(np.mean(np.abs(pulse) ** 2)))
