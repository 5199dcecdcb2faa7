"""From sweeps to impulse responses (Moorfeld, section 5.1).

All are scaled so that one path of gain g has an envelope peak of abs(g).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.rows import Complex, Index, Real
from analysis.core.sweeps import frequency_step

ENVELOPE_OVERSAMPLING = 3  # a peak then reads at most 0.16 dB low
FRONT_CELLS = 3  # a windowed pulse reaches this many resolution cells to each side of its peak
RINGING_PERIODS = 5  # of the band's centre, 1 ns at 2-8 GHz: an antenna's ringing widens a pulse by this much
LIGHT_M_PER_S = 299_792_458.0
LONGEST_RESPONSE = 1 << 24  # 256 MB for one sweep's envelope
WINDOWS: dict[str, Callable[[int], ArrayLike]] = {
    "hann": np.hanning,
    "hamming": np.hamming,
    "blackman": np.blackman,
    "kaiser": lambda points: np.kaiser(points, 6.0),
    "none": np.ones,
}


@dataclass(frozen=True)
class DelayAxis:
    """The delays of a profile. A sweep of `points` frequencies gives them only modulo `range_s`, which is 1 / step."""

    points: int
    range_s: float
    centre_hz: float = math.inf

    @cached_property
    def samples(self) -> int:
        return envelope_samples(self.points)

    @cached_property
    def step_s(self) -> float:
        return self.range_s / self.samples

    @cached_property
    def cell(self) -> float:
        """One resolution cell, 1 / bandwidth, in samples."""
        return self.samples / self.points

    @cached_property
    def cell_s(self) -> float:
        return self.cell * self.step_s

    @cached_property
    def ringing_s(self) -> float:
        return RINGING_PERIODS / self.centre_hz

    @cached_property
    def pulse(self) -> int:
        """How far one path reaches to each side, in samples. In a very short sweep it is an eighth of the range."""
        cells = min(max(FRONT_CELLS, self.ringing_s / self.cell_s), 2 * FRONT_CELLS)
        return math.ceil(min(cells * self.cell, self.samples / 8) - 1e-6)


@lru_cache(maxsize=8)
def window_weights(window: str, points: int) -> Real:
    """The window's weights, which sum to one. The array is shared, and read-only."""
    name = {"rectangular": "none", "rect": "none", "boxcar": "none"}.get(window.lower(), window.lower())
    if name not in WINDOWS:
        raise AnalysisError(f"there is no window {window!r}; choose from {', '.join(WINDOWS)}")
    weights = np.asarray(WINDOWS[name](points), float)
    if not weights.sum() > 0:
        raise AnalysisError(f"{points} frequencies are too few for the {name} window")
    weights /= weights.sum()
    weights.flags.writeable = False
    return weights


@lru_cache(maxsize=8)
def pulse_power(window: str, axis: DelayAxis) -> Real:
    """The profile (M,) of a lone path of gain 1 at zero delay. The array is shared, and read-only."""
    power: Real = np.abs(fft.ifft(window_weights(window, axis.points), axis.samples, norm="forward")) ** 2
    power.flags.writeable = False
    return power


def noise_bandwidth(window: str, points: int) -> float:
    """In bins: 1.5 for Hann."""
    return float(points * np.sum(window_weights(window, points) ** 2))


def envelope_samples(points: int) -> int:
    return int(fft.next_fast_len(ENVELOPE_OVERSAMPLING * points, real=True))


def real_samples(frequency_hz: Real) -> int:
    """The length of a real response: its sample rate is twice the band's top."""
    samples = 2 * math.ceil(float(frequency_hz[-1]) / frequency_step(frequency_hz) - 1e-3)
    if samples > LONGEST_RESPONSE:
        raise AnalysisError(
            f"a real response of this band would have {samples} samples, and the limit is "
            f"{LONGEST_RESPONSE}; the band is too narrow for its frequency"
        )
    return samples


@explains_types()
def complex_envelope(
    frequency_hz: ArrayLike, s21: ArrayLike, window: str = "hann", samples: int | None = None
) -> tuple[Real, Complex]:
    """The complex impulse response about the band's start. One path of gain g peaks at abs(g).

    Parameters
    ----------
    frequency_hz : (F,) array
        Even and rising.
    s21 : (..., F) complex array
    window : str
        hann, hamming, blackman, kaiser or none.
    samples : int, optional
        T, at least F; by default about 3 F. With T = F and no window, this is the plain inverse FFT.

    Returns
    -------
    delay_s : (T,) array
        From 0 over the delay range, 1 / step.
    envelope : (..., T) complex array

    Examples
    --------
    >>> frequency_hz = np.linspace(2e9, 8e9, 1501)
    >>> delay_s, h = complex_envelope(frequency_hz, 0.5 * np.exp(-2j * np.pi * frequency_hz * 20e-9))
    >>> print(f"{abs(h).max():.2f} at {delay_s[abs(h).argmax()] * 1e9:.1f} ns")
    0.50 at 20.0 ns
    """
    step_hz, points = frequency_step(frequency_hz), np.size(frequency_hz)
    samples = samples or envelope_samples(points)
    if np.shape(s21)[-1:] != (points,) or samples < points:
        raise AnalysisError(f"s21 needs {points} values a row, and `samples` must be no fewer")
    envelope = fft.ifft(np.asarray(s21) * window_weights(window, points), samples, norm="forward")
    return np.arange(samples) / (samples * step_hz), envelope


def envelope_power(frequency_hz: Real, s21: Complex, window: str = "hann") -> Real:
    envelope = np.ascontiguousarray(complex_envelope(frequency_hz, s21, window)[1])
    parts = envelope.view(envelope.real.dtype)
    parts *= parts  # in place, as this is the innermost step of every analysis
    return np.asarray(parts[..., ::2] + parts[..., 1::2])


@explains_types()
def impulse_response(
    frequency_hz: ArrayLike, s21: ArrayLike, window: str = "hann", samples: int | None = None
) -> tuple[Real, Real]:
    """The real impulse response h(t) (Moorfeld, section 5.1). One path of gain g has an envelope peak of abs(g).

    It equals zeros down to 0 Hz, Hermitian extension and an inverse FFT, and it also holds for a band whose start
    is no multiple of its step.

    Parameters
    ----------
    frequency_hz : (F,) array
        Even and rising.
    s21 : (..., F) complex array
    window : str
        hann, hamming, blackman, kaiser or none.
    samples : int, optional
        Keep only the first so many.

    Returns
    -------
    delay_s : (T,) array
        From 0 over the delay range, 1 / step, at twice the band's top frequency.
    h : (..., T) array

    Examples
    --------
    >>> frequency_hz = np.linspace(2e9, 8e9, 1501)
    >>> delay_s, h = impulse_response(frequency_hz, 0.5 * np.exp(-2j * np.pi * frequency_hz * 20e-9))
    >>> print(f"{abs(h).max():.2f} at {delay_s[abs(h).argmax()] * 1e9:.1f} ns")
    0.50 at 20.0 ns
    """
    axis = np.asarray(frequency_hz, float)
    delay_s, envelope = complex_envelope(axis, s21, window, real_samples(axis))
    delay_s = delay_s[:samples]
    return delay_s, (envelope[..., :samples] * np.exp(2j * np.pi * axis[0] * delay_s)).real


def advanced(frequency_hz: Real, s21: Complex, by_s: Real) -> Complex:
    """The sweeps (N, F) with each response moved earlier by its `by_s`, exactly and circularly."""
    points, step_hz = len(frequency_hz), frequency_step(frequency_hz)
    side = math.isqrt(points) + 1  # 2 sqrt(F) exponentials a row in place of F
    coarse = np.exp(2j * np.pi * np.outer(by_s, frequency_hz[0] + step_hz * side * np.arange(side)))
    fine = np.exp(2j * np.pi * np.outer(by_s, step_hz * np.arange(side)))
    return np.asarray(s21 * (coarse[:, :, None] * fine[:, None]).reshape(len(by_s), -1)[:, :points])


def as_taps(s21: Complex) -> Complex:
    """(K, F - 1) from aligned sweeps (K, F). The band's two ends are one frequency to taps, so the last is left out."""
    return np.asarray(fft.ifft(s21[:, :-1]))


def rolled(power: Real, start: Index) -> Real:
    """Profiles (N, M), each read once round from its own sample `start` (N,)."""
    result = np.empty_like(power)
    for row, profile, first in zip(result, power, (start % power.shape[1]).tolist(), strict=True):
        np.concatenate([profile[first:], profile[:first]], out=row)
    return result
