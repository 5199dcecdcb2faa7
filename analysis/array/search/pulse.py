"""The pulse A(f) that all paths share: the antennas' frequency decay, and their ringing.

    A(f) = f^-kappa sum_i c_i exp(-j 2 pi f t_i)

Each strong path k is a probe. With the pulse A0 so far, its gains g_kn and delays tau_kn, and the residual X, it shows

    A_k(f) = A0(f) + sum_n conj(g_kn) X_n(f) exp(j 2 pi f tau_kn) / sum_n |g_kn|^2.

The delays t_i are the taps that matching pursuit finds in the leading probe, and each probe has its own gains for them.
The other probes then vote on each tap: what follows only one path is an echo, such as the floor's. Where they
cannot tell, an early and weak tap is ringing, and any other an echo. The shared gains c_i are the probes' weighted
mean.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from analysis.array.search.envelopes import Band, phasor, taper
from analysis.array.search.waves import DEPTH, Track, superpose
from analysis.core.rows import Complex, Index, Mask, Real
from analysis.pdp.transform import advanced, window_weights

# How long an antenna rings, in cells and in periods of the band's middle: the shorter counts. 1.5 ns at 2-8 GHz.
RINGING = (8, 8)
LONG_RINGING = (32, 128)  # feeds and adapters ring for longer. That is the pulse only if other paths show it too
RINGING_AMPLITUDE = 0.25  # -12 dB: a stronger peak of its own is more often an echo than ringing
DIP = 0.7  # of a tap's amplitude: a response that falls this low before it makes it a peak of its own

PARALLEL_BEAMS = 0.28  # twice the error in direction of the weakest path that is found
LOG_ODDS = math.log(20)  # by which the data overrule the simpler model
FREEDOM = 3  # of Student's distribution: few, for heavy tails
MOST_PROBES = 8  # weaker paths add nothing to what these say
LEADING_FRACTION = 0.25  # of the strongest path's power: enough to show the pulse nearly as well
MOST_TAPS = 40  # a pulse that is dispersed over 15 cells takes about 20
TAP_OVER_TAIL = 8.0  # over the tail in the path's beam: chance gives one such tap in a hundred pulses
FINE = 8  # samples in a cell
RIDGE = 1e-4  # keeps taps less than a cell apart from growing against each other
TAIL_CELLS = 32  # after a path, over which the tail in its beam is measured
EDGE_FRACTION = 0.1  # of the band: little, as a path's power counts the edges too
BESIDE_PEAK = (-14, -9, 9, 14)  # samples at which small taps shape the band's edges
SMALL_TAP = 1e-3  # the power that is expected of those


@dataclass(frozen=True, eq=False)
class Pulse:
    """`spectrum` (F,) has a mean square of 1, and peaks at zero delay under a Hann window, as first arrivals do.

    For that it was moved `later_s` earlier. Without the window it peaks `vague_s` away, so no delay is defined
    more sharply than that. `gain_error` is the standard deviation of its size. `unconfirmed` is the lag and
    the amplitude of its highest later peak that no second path bears out.
    """

    spectrum: Complex
    later_s: float = 0.0
    vague_s: float = 0.0
    gain_error: float = 0.0
    unconfirmed: tuple[float, float] | None = None


def ringing_s(band: Band, length: tuple[int, int]) -> float:
    """`RINGING` or `LONG_RINGING` as a time. It takes no more than a quarter of the delay range."""
    cells, periods = length
    return min(cells * band.cell_s, periods / band.mean_hz, band.delay_range_s / 4 * cells / LONG_RINGING[0])


def separation(one: Track, other: Track, band: Band) -> tuple[float, float]:
    """By how many resolution cells one path follows the other, and how many beams lie between, where both are seen."""
    lag_s, weights = one.delay_s - other.delay_s, one.size * other.size
    if not (total := float(weights.sum())):
        return 0.0, math.inf
    mean_s = float(weights @ lag_s) / total
    # Two plane waves that are one beam apart differ by one period from end to end of an even row.
    return mean_s / band.cell_s, math.sqrt(12 * (weights @ (lag_s - mean_s) ** 2) / total) * band.mean_hz


def leaders(tracks: Sequence[Track], band: Band) -> list[int]:
    """The tracks, strongest first, that cannot be the ringing of a stronger one."""

    short_s, long_s = ringing_s(band, RINGING), ringing_s(band, LONG_RINGING)

    def may_ring(track: Track, leader: Track) -> bool:
        cells, beams = separation(track, leader, band)
        return -max(short_s, band.cell_s / 2) < cells * band.cell_s < long_s and beams < PARALLEL_BEAMS

    chosen: list[int] = []
    for number in sorted(range(len(tracks)), key=lambda number: -tracks[number].power):
        if not any(may_ring(tracks[number], tracks[leader]) for leader in chosen):
            chosen.append(number)
    return chosen


def leading(tracks: Sequence[Track]) -> Track:
    """The first of the strong tracks. Walls colour an echo, so the line of sight leads even if an echo is stronger."""
    least = LEADING_FRACTION * max(track.power for track in tracks)
    return min((track for track in tracks if track.power >= least), key=lambda track: track.delay_s.mean())


def shared_pulse(spectra: Complex, tracks: Sequence[Track], band: Band, smooth: Complex) -> Pulse:
    """A better pulse than the band's, from tracks that were fitted with that one. `smooth` is the power law."""
    points = len(band.frequency_hz)
    weights = taper(points, EDGE_FRACTION) / taper(points, EDGE_FRACTION).sum()
    # Over delay: the response of one tap, that of the pulse so far, and what each probe adds to it.
    kernel, known, misfits = (
        fft.ifft(spectrum * weights, FINE * points, norm="forward")
        for spectrum in (np.ones(points), band.pulse / smooth, _misfits(spectra, tracks, band) / smooth)
    )
    near, far = (
        round(ringing_s(band, length) / band.delay_range_s * len(kernel)) for length in (RINGING, LONG_RINGING)
    )
    responses, tail = known + misfits, _tail_powers(misfits, far)
    at = _taps_of(responses[0], kernel, np.arange(-max(near // 2, FINE), max(far, 2 * FINE) + 1), tail[0])
    gains = _gains(responses, kernel, at)
    evidence = np.array([_evidence_of_sharing(tap, at, gains, kernel, tail) for tap in at])
    peaks = np.array([_height_as_a_peak(responses[0], kernel, tap) for tap in at])
    is_like_ringing = (at <= near) & (peaks < RINGING_AMPLITUDE)
    is_shared = evidence > np.where(is_like_ringing, -LOG_ODDS, LOG_ODDS)
    peaks *= is_shared & (evidence < LOG_ODDS) & (at > FINE)
    unconfirmed = (at[peaks.argmax()] * band.delay_range_s / len(kernel), peaks.max()) if peaks.any() else None
    at, taps = _shared_taps(responses, kernel, at, is_shared, tail)
    pulse = smooth * (np.exp(-2j * np.pi * np.outer(np.arange(points), at) / len(kernel)) @ taps)
    return replace(_centred(pulse, band, gain_error=math.sqrt(tail[0])), unconfirmed=unconfirmed)


def _tail_powers(misfits: Complex, far: int) -> Real:
    """The tail's power in each probe's beam, over the probe's. An exponential variable's median is ln 2 of its mean."""
    after = misfits[:, : min(max(TAIL_CELLS * FINE, 2 * far), misfits.shape[1] // 2)]
    least = DEPTH / 10 / TAP_OVER_TAIL  # no tap is sought more than 10 dB under the weakest path
    return np.asarray(np.maximum(np.median(np.abs(after) ** 2, axis=1) / math.log(2), least))


def _shared_taps(responses: Complex, kernel: Complex, at: Index, is_shared: Mask, tail: Real) -> tuple[Index, Complex]:
    """The samples and the gains of the pulse's taps. Those that are not shared are fitted too, and then left out."""
    # Small taps beside the shared ones let each lie between samples, and shape the band's edges.
    beside = np.setdiff1d([*np.add.outer(at[is_shared], (-FINE // 2, FINE // 2)).ravel(), *BESIDE_PEAK], at)
    ridge = np.append(np.full(len(at), RIDGE), np.full(len(beside), RIDGE + tail[0] / SMALL_TAP))
    at, is_shared = np.append(at, beside), np.append(is_shared, np.ones(len(beside), bool))
    gains = _gains(responses, kernel, at, ridge)
    # A path with an echo of its own at some tap has little say in that tap.
    taps = np.average(gains, axis=0, weights=1 / (tail[:, None] + np.abs(gains - gains[0]) ** 2))
    return at[is_shared], taps[is_shared]


def _centred(pulse: Complex, band: Band, gain_error: float) -> Pulse:
    """With its peak at zero delay and zero phase, and a mean square of 1."""
    hann = window_weights("hann", len(pulse))
    peak_s, bare_peak_s = _peak_s(pulse * hann, band), _peak_s(pulse, band)
    pulse = pulse * np.exp(2j * np.pi * (band.frequency_hz - band.mean_hz) * peak_s)
    pulse = pulse * np.exp(-1j * np.angle(pulse @ hann)) / math.sqrt(np.mean(np.abs(pulse) ** 2))
    return Pulse(pulse, peak_s, abs(peak_s - bare_peak_s), gain_error)


def _misfits(spectra: Complex, tracks: Sequence[Track], band: Band) -> Complex:
    """For the strongest paths, the residual (K, F) in each one's beam, over its gain."""
    delay_s, gain = np.array([track.delay_s for track in tracks]).T, np.array([track.gain for track in tracks]).T
    model = band.pulse.astype(np.complex64) * superpose(delay_s, gain, band.frequency_hz, np.complex64)
    residual = (spectra - model) * np.float32(1 / len(spectra))
    probes = [tracks[number] for number in leaders(tracks, band)[:MOST_PROBES]]
    first = leading(probes)
    probes.sort(key=lambda track: track is not first)
    return np.array([_beam_spectrum(residual, probe, band) for probe in probes])


def _beam_spectrum(residual: Complex, track: Track, band: Band) -> Complex:
    """The sum over the rows (N, F) that matches this track. The phases are products of sqrt(F) coarse and fine ones."""
    points, step_hz = residual.shape[1], 1 / band.delay_range_s
    run = math.isqrt(points) + 1
    coarse = phasor(np.outer(track.delay_s, band.frequency_hz[0] + step_hz * run * np.arange(run)))
    fine = phasor(np.outer(track.delay_s, step_hz * np.arange(run)))
    steering = (coarse[:, :, None] * fine[:, None]).reshape(len(residual), -1)[:, :points]
    return np.asarray((track.gain.conj() / track.power).astype(np.complex64) @ (steering * residual), complex)


def _taps_of(response: Complex, kernel: Complex, window: Index, tail: float) -> Index:
    """Matching pursuit: the samples in the window at which the response has a tap."""
    at = np.zeros(1, np.intp)
    while len(at) < MOST_TAPS:
        left = np.abs(response[window] - kernel[np.subtract.outer(window, at)] @ _gains(response, kernel, at)) ** 2
        left[np.isin(window, at)] = 0
        if left.max() < TAP_OVER_TAIL * tail:
            break
        at = np.append(at, window[left.argmax()])
    return at


def _gains(responses: Complex, kernel: Complex, at: Index, ridge: Real | float = RIDGE) -> Complex:
    """The gains (..., T) of taps at these samples that fit each response."""
    overlaps = kernel[np.subtract.outer(at, at)] + ridge * np.eye(len(at))
    return np.asarray(np.linalg.solve(overlaps, responses[..., at].T).T)


def _height_as_a_peak(response: Complex, kernel: Complex, tap: int) -> float:
    """The highest amplitude within a cell of a tap, over the main peak's. It is 0 unless a dip sets the two apart."""
    beside = np.arange(tap - FINE, tap + FINE + 1)
    heights = np.abs(response[beside] / response[0] - kernel[beside])
    peak = int(beside[heights.argmax()])
    amplitude = np.abs(response[np.arange(abs(peak) + 1) * np.sign(peak)])
    return float(heights.max()) if amplitude.min() < DIP * amplitude[-1] else 0.0


def _evidence_of_sharing(tap: int, at: Index, gains: Complex, kernel: Complex, tail: Real) -> float:
    """The log odds that the other paths have this tap of the strongest, rather than nothing.

    Their errors follow Student's distribution, so one that has a third thing there, an echo of its own, hardly votes.
    """
    if abs(tap) <= FINE:
        return math.inf
    # Taps within a cell of each other are one feature, and are judged together.
    own, *others = gains @ (kernel[tap - at] * (np.abs(at - tap) <= FINE) * (np.abs(at) > FINE))
    if_absent, if_shared = (np.log1p(np.abs(np.array(others) - x) ** 2 / (FREEDOM * tail[1:])) for x in (0, own))
    return float((FREEDOM + 1) * np.sum(if_absent - if_shared))


def _peak_s(windowed: Complex, band: Band) -> float:
    """The delay of the envelope's peak, on ever finer grids."""
    trials_s = np.linspace(-2, 2, 33) * band.cell_s
    for _ in range(3):
        peak_s = float(trials_s[np.abs(advanced(band.frequency_hz, windowed, trials_s).sum(axis=1)).argmax()])
        trials_s = peak_s + (trials_s - trials_s.mean()) / 16
    return peak_s
