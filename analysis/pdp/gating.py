"""Taking delays out of sweeps."""

from dataclasses import replace

import numpy as np
from scipy import fft

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.rows import Complex, ComputedRows, Index, Real, rows_at
from analysis.core.sweeps import FEWEST_POINTS, Sweeps

EDGE_CELLS = 4  # a sharp edge would cut through paths' sidelobes, and show as a path itself
Span = tuple[float, float]


@explains_types()
def gated(sweeps: Sweeps, delays_s: Span) -> Sweeps:
    """Keep only what arrives between two delays, and count delay from the first of them on.

    The gate is flat between the two, and falls to zero over 4 / bandwidth outside them. As with any time gate,
    the few points at each end of the band change most; the analysis' window hides them.

    Parameters
    ----------
    sweeps : Sweeps
        On an even axis.
    delays_s : (start, stop)
        In seconds, at most the delay range (1 / step) apart. The start may be negative, or beyond that range.

    Returns
    -------
    Sweeps
        Every analysis reports their delays between the two.

    Examples
    --------
    >>> import analysis
    >>> frequency_hz = np.linspace(3e9, 5e9, 501)
    >>> s21 = np.exp(-2j * np.pi * np.outer([5e-9, 30e-9], frequency_hz)).sum(axis=0, keepdims=True)
    >>> sweeps = gated(Sweeps(frequency_hz, 1e-3 * s21), (20e-9, 200e-9))
    >>> round(analysis.metrics(sweeps).mean_profile["first_arrival_ns"], 1)
    30.0
    """
    range_s, points = 1 / sweeps.step_hz, len(sweeps.frequency_hz)
    shortest_s = FEWEST_POINTS * range_s / points
    if not shortest_s <= delays_s[1] - delays_s[0] <= range_s * (1 + 1e-6):
        raise AnalysisError(
            f"--delays must span {shortest_s * 1e9:.3g} ns or more at this bandwidth, and at most the "
            f"{range_s * 1e9:.6g} ns delay range of this frequency step"
        )
    return replace(_weighted(sweeps, _weights(delays_s, range_s, points)), delays_s=delays_s)


def without_delays(sweeps: Sweeps, span_s: Span) -> Sweeps:
    """The sweeps with a notch over these delays."""
    return _weighted(sweeps, 1 - _weights(span_s, 1 / sweeps.step_hz, len(sweeps.frequency_hz)))


def _weighted(sweeps: Sweeps, weights: Real) -> Sweeps:
    """The sweeps whose unwindowed impulse responses are multiplied by `weights` (F,)."""

    def compute(numbers: Index) -> Complex:
        return np.asarray(fft.fft(fft.ifft(rows_at(sweeps.s21, numbers)) * weights))

    ungated = sweeps.s21 if sweeps.ungated is None else sweeps.ungated
    return replace(sweeps, s21=ComputedRows((len(sweeps), len(weights)), compute), ungated=ungated)


def outside_s(span_s: Span, range_s: float, samples: int) -> Real:
    """How far each sample of a profile lies outside the span, the shorter way round; 0 inside it."""
    after_start_s = (np.arange(samples) * range_s / samples - span_s[0]) % range_s
    return np.maximum(np.minimum(after_start_s - (span_s[1] - span_s[0]), range_s - after_start_s), 0.0)


def _weights(span_s: Span, range_s: float, points: int) -> Real:
    cells = outside_s(span_s, range_s, points) * points / range_s
    return np.asarray(0.5 + 0.5 * np.cos(np.pi * np.minimum(cells / EDGE_CELLS, 1.0)))
