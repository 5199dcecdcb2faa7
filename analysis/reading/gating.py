"""Taking delays out of sweeps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from analysis.errors import AnalysisError
from analysis.sweeps import FEWEST_POINTS, Complex, ComputedRows, Index, Real, Rows, Sweeps, rows_at

EDGE_CELLS = 4  # a sharp edge would cut through paths' sidelobes, and show as a path itself
Span = tuple[float, float]


class GatedRows(ComputedRows):
    """Sweeps whose plain impulse responses are multiplied by `weights`. The noise is read from `ungated`."""

    def __init__(self, ungated: Rows, weights: Real, delays_s: Span | None = None) -> None:
        def compute(numbers: Index) -> Complex:
            return np.asarray(fft.fft(fft.ifft(rows_at(ungated, numbers)) * weights))

        super().__init__((len(ungated), len(weights)), compute)
        self.ungated, self.delays_s = ungated, delays_s


def gated(sweeps: Sweeps, delays_s: Span) -> Sweeps:
    """Keep only what arrives between two delays, and start the circular record at the first.

    The gate is flat between the two, and falls to zero over 4 / bandwidth outside them. As with any time gate,
    the few points at each end of the band change most; the analysis' window hides them.

    Parameters
    ----------
    sweeps : Sweeps
        On an even axis.
    delays_s : (start, stop)
        In seconds, at most one record (1 / step) apart. The start may be negative, or beyond the first record.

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
    record_s, points = 1 / sweeps.step_hz, len(sweeps.frequency_hz)
    shortest_s = FEWEST_POINTS * record_s / points
    if not shortest_s <= delays_s[1] - delays_s[0] <= record_s * (1 + 1e-6):
        raise AnalysisError(
            f"--delays must span {shortest_s * 1e9:.3g} ns or more at this bandwidth, and at most the "
            f"{record_s * 1e9:.6g} ns record of this frequency step"
        )
    return replace(sweeps, s21=GatedRows(sweeps.s21, _weights(delays_s, record_s, points), delays_s))


def without_delays(sweeps: Sweeps, spans_s: Sequence[Span]) -> Sweeps:
    """The sweeps with a notch over each span."""
    record_s, points = 1 / sweeps.step_hz, len(sweeps.frequency_hz)
    weights = np.prod([1 - _weights(span_s, record_s, points) for span_s in spans_s], axis=0)
    return replace(sweeps, s21=GatedRows(sweeps.s21, weights))


def outside_s(span_s: Span, record_s: float, samples: int) -> Real:
    """How far each sample of the record lies outside the span, the shorter way round; 0 inside it."""
    after_start_s = (np.arange(samples) * record_s / samples - span_s[0]) % record_s
    return np.maximum(np.minimum(after_start_s - (span_s[1] - span_s[0]), record_s - after_start_s), 0.0)


def _weights(span_s: Span, record_s: float, points: int) -> Real:
    cells = outside_s(span_s, record_s, points) * points / record_s
    return np.asarray(0.5 + 0.5 * np.cos(np.pi * np.minimum(cells / EDGE_CELLS, 1.0)))
