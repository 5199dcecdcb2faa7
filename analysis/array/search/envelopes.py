"""What the paths found so far leave of each sweep, held as a complex envelope over delay.

The shared pulse is divided out, so a path is a short kernel there. Reading it takes 8 samples of each position and
subtracting it 64, where the frequency domain would take every point.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import fft, linalg

from analysis.array.search.waves import FLAT, Taps
from analysis.core.rows import Complex, Index, Real
from analysis.core.sweeps import CHUNK_SAMPLES

OVERSAMPLING = 2  # samples in each cell of 1 / bandwidth
READ_TAPS = 8  # interpolate to -60 dB at that oversampling
FRACTIONS = 512  # of a sample, to which delays are rounded: an error of -66 dB
GROUPS = 4  # of fractions, where rows are summed before they are interpolated: a beam loses 0.02 dB
SUB_BAND_TURN = 1 / 6  # of a period across a sub-band, at the farthest position: a beam loses 0.1 dB
KERNEL_CELLS = 16  # on each side; beyond them the taper's sidelobes are under -60 dB
TAPERED_FRACTION = 0.3  # of the band. It costs 0.5 dB of sensitivity, where a Hann window would cost 1.8 dB
WEAKEST_PULSE = 0.03  # of the pulse's mean power: frequencies under it hold mostly noise, and count less
_ONES = np.ones(READ_TAPS, np.complex64)  # a product with these is the fastest sum


def taper(points: int, fraction: float = TAPERED_FRACTION) -> Real:
    """A Tukey window."""
    from_edge = (np.minimum(np.arange(points), np.arange(points)[::-1]) + 0.5) / points
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_edge / (fraction / 2), 1)) ** 2)


@dataclass(frozen=True, eq=False)
class Band:
    """The frequencies, the pulse on them, and the weight that each has in every fit."""

    frequency_hz: Real
    pulse: Complex

    @cached_property
    def weights(self) -> Real:
        weights = self._trust * np.abs(self.pulse) ** 2
        return np.asarray(weights / weights.sum())

    @cached_property
    def equaliser(self) -> Complex:
        """The weights over the pulse."""
        return np.asarray(self._trust * self.pulse.conj() / np.sum(self._trust * np.abs(self.pulse) ** 2))

    @cached_property
    def _trust(self) -> Real:
        return np.asarray(taper(len(self.pulse)) / (np.abs(self.pulse) ** 2 + WEAKEST_PULSE))

    @cached_property
    def mean_hz(self) -> float:
        return float(self.weights @ self.frequency_hz)

    @cached_property
    def spread_hz(self) -> float:
        return math.sqrt(self.weights @ (self.frequency_hz - self.mean_hz) ** 2)

    @cached_property
    def delay_range_s(self) -> float:
        return (len(self.frequency_hz) - 1) / self.width_hz

    @property
    def width_hz(self) -> float:
        return float(self.frequency_hz[-1] - self.frequency_hz[0])

    @cached_property
    def cell_s(self) -> float:
        """The delay after which noise is independent again: a little over 1 / bandwidth."""
        return self.delay_range_s * float(self.weights @ self.weights)

    def towards_peak_s(self, gradient: ArrayLike, power: ArrayLike) -> Real:
        """A Gauss-Newton step in delay, kept on the main lobe. The gradient is Im(conj(a) b) of `read`'s a and b."""
        step_s = -np.divide(gradient, np.maximum(power, 1e-300)) / (2 * np.pi * self.spread_hz**2)
        return np.asarray(np.clip(step_s, -self.cell_s / 3, self.cell_s / 3))


class Envelopes:
    """The residual of the spectra (N, F) over the delays `span_s`, and `margin_s` beyond each end.

    Values go in and come out on the scale of a path's complex gain, with the carrier's phase.
    """

    def __init__(self, spectra: Complex, band: Band, span_s: tuple[float, float], margin_s: float) -> None:
        count, points = spectra.shape
        self._spectra, self.span_s, self.margin_s = spectra, span_s, margin_s
        self._period = int(fft.next_fast_len(OVERSAMPLING * points))
        self.step_s = band.delay_range_s / self._period
        self.carrier_hz = float(band.frequency_hz[0]) + points // 2 / band.delay_range_s
        self._width = min(2 * KERNEL_CELLS * OVERSAMPLING, self._period)
        # Two kernels' widths at each end: one for paths at the margin, and one that takes what falls outside.
        self._first = math.floor((span_s[0] - margin_s) / self.step_s) - 2 * self._width
        last = math.ceil((span_s[1] + margin_s) / self.step_s) + 2 * self._width
        self.rows, self.samples = np.arange(count), np.empty((count, last - self._first), np.complex64)
        self._searched = slice(*(math.ceil(end_s / self.step_s) - self._first for end_s in span_s))
        self._read_windows = sliding_window_view(self.samples, READ_TAPS, axis=1)
        self._kernel_windows = sliding_window_view(self.samples, self._width, axis=1, writeable=True)
        self.fill(band)

    def fill(self, band: Band) -> None:
        """Start again from the whole sweeps, with this band's pulse."""
        self.band = band
        self._kernels = self._kernel_table()
        columns = self._first + np.arange(self.samples.shape[1])
        turns = columns * (len(band.pulse) // 2) % self._period / self._period
        to_baseband, equaliser = np.exp(-2j * np.pi * turns).astype(np.complex64), band.equaliser.astype(np.complex64)
        rows_at_once = max(CHUNK_SAMPLES // 4 // self._period, 1)
        for start in range(0, len(self.rows), rows_at_once):
            rows = slice(start, start + rows_at_once)
            envelope = fft.ifft(self._spectra[rows] * equaliser, self._period, norm="forward")
            self.samples[rows] = envelope.take(columns, axis=1, mode="wrap") * to_baseband

    @property
    def per_cell(self) -> float:
        return self.band.cell_s / self.step_s

    @property
    def searched_s(self) -> Real:
        """The delay of each sample in the span."""
        return np.arange(math.ceil(self.span_s[0] / self.step_s), math.ceil(self.span_s[1] / self.step_s)) * self.step_s

    def read(self, delay_s: Real, rows: Index | None = None) -> tuple[Complex, Complex]:
        """At each row's delay: the weighted mean over frequency of the residual, and that of f times the residual."""
        column, fraction = self._place(delay_s)
        start = self._inside(column - (READ_TAPS // 2 - 1), READ_TAPS)
        near = self._read_windows[self.rows if rows is None else rows, start]
        value, slope = (_interpolators().take(fraction, axis=1) * near) @ _ONES * self._carrier(delay_s).astype(complex)
        return value, self.carrier_hz * value + slope / self.step_s

    def subtract(self, delay_s: Real, gain: Complex, taps: Taps = FLAT) -> None:
        """Take a path with these delays and gains (N,) out of every row."""
        column, fraction = self._place(delay_s)
        path = self._kernels.take(fraction, axis=0)
        if taps != FLAT:
            path = path @ self._filter(taps)
        path *= (gain.astype(np.complex64) * self._carrier(-delay_s))[:, None]
        start = column - (self._width // 2 - 1)
        # The delay range is circular, so the margins may hold the same path again.
        earliest, latest = -(start.max() // self._period), (self.samples.shape[1] - start.min()) // self._period
        for turn in range(earliest, latest + 1):
            self._kernel_windows[self.rows, self._inside(start + turn * self._period, self._width)] -= path

    def along(self, delay_s: Real, offsets: range, weights: Real | Complex) -> tuple[Complex, Complex, Real]:
        """Read at `offsets` samples after each row's delay, and sum over the rows with each set of weights (W, N).

        Gives both of `read`'s values, shape (W, T), and each row's power summed with the first weights squared (T,).
        """
        column, fraction = self._place(delay_s)
        length = len(offsets) + READ_TAPS - 1
        start = self._inside(column + offsets.start - (READ_TAPS // 2 - 1), length)
        windows = sliding_window_view(self.samples, length, axis=1)
        columns = np.arange(len(offsets))[:, None] + np.arange(READ_TAPS)
        steering = weights.astype(np.complex64) * self._carrier(delay_s)
        importance = (np.abs(weights[0]) ** 2).astype(np.float32)
        group = fraction * GROUPS // FRACTIONS
        beams, squares = np.zeros((len(weights), len(offsets), 2), complex), np.zeros(2 * length)
        totals, moments = (np.bincount(group, importance * x, GROUPS) for x in (1, fraction))
        # Rows with nearly the same fraction of a sample are summed first, and only their sum is interpolated.
        for number in np.flatnonzero(totals):
            rows = np.flatnonzero(group == number)
            near, taps = windows[rows, start[rows]], _interpolators()[:, round(moments[number] / totals[number])]
            beams += (steering[:, rows] @ near).take(columns, axis=1) @ taps.T
            squares += importance[rows] @ np.square(near.view(np.float32), out=near.view(np.float32))
        value, slope = np.moveaxis(beams, -1, 0)
        at = np.arange(len(offsets)) + READ_TAPS // 2 - 1 + moments.sum() / totals.sum() / FRACTIONS
        power = np.interp(at, np.arange(length), squares.reshape(-1, 2).sum(axis=1))
        return value, self.carrier_hz * value + slope / self.step_s, power

    def beam(self, delay_s: Real, reach: int, weights: Real | Complex) -> Complex:
        """The weighted sum of the rows' values, from `reach` samples before their delays to as many after them."""
        column, fraction = self._place(delay_s)
        length = 2 * reach + READ_TAPS
        near = self._kernel_windows[
            self.rows, self._inside(column - reach - (READ_TAPS // 2 - 1), self._width), :length
        ]
        taps = _interpolators()[0].take(fraction, axis=0).T * (weights.astype(np.complex64) * self._carrier(delay_s))
        tap = np.arange(READ_TAPS)[:, None]
        return np.asarray((taps @ near)[tap, tap + np.arange(2 * reach + 1)].sum(axis=0), complex)

    def beams(self, rows: Index, delays_s: Real) -> Real:
        """The power (D, T) over `searched_s` of the mean of these rows, steered by each set of delays (D, rows).

        The band is cut into sub-bands, in each of which the steering is one phase, and so one matrix product.
        """
        length = int(fft.next_fast_len(self.samples.shape[1]))
        spectra = fft.fftshift(fft.fft(self.samples[rows], length), axes=1)
        bin_hz, edge = 1 / (length * self.step_s), math.ceil(length * len(self.band.pulse) / self._period / 2)
        bins = int(np.clip(SUB_BAND_TURN / (bin_hz * np.abs(delays_s).max() + 1e-300), 1, 2 * edge))
        first = length // 2 - edge
        steering = phasor((self.carrier_hz + ((bins - 1) / 2 - edge) * bin_hz) * delays_s) / np.float32(len(rows))
        to_next, beams = phasor(bins * bin_hz * delays_s), np.zeros((len(delays_s), length), np.complex64)
        for low in range(first, first + 2 * edge, bins):
            beams[:, low : low + bins] = steering @ spectra[:, low : low + bins]
            steering *= to_next
        return np.asarray(np.abs(fft.ifft(beams, overwrite_x=True)[:, self._searched]) ** 2)

    def part(self, rows: Index | slice = slice(None)) -> Complex:
        """These rows' envelopes over `searched_s`."""
        return self.samples[rows, self._searched]

    def profile(self, rows: Index | slice = slice(None)) -> Real:
        """The mean power over `searched_s`."""
        parts = self.part(rows).view(np.float32)
        return np.asarray(np.einsum("nt,nt->t", parts, parts).reshape(-1, 2).sum(axis=1, dtype=float) / len(parts))

    def _place(self, delay_s: Real) -> tuple[Index, Index]:
        """The column at or before each delay, and the rest in `FRACTIONS`."""
        column, fraction = np.divmod(np.rint(delay_s * (FRACTIONS / self.step_s)).astype(np.intp), FRACTIONS)
        return column - self._first, fraction

    def _inside(self, start: Index, length: int) -> Index:
        return np.minimum(np.maximum(start, 0), self.samples.shape[1] - length)

    def _carrier(self, delay_s: Real) -> Complex:
        return phasor(self.carrier_hz * delay_s)

    def _filter(self, taps: Taps) -> Complex:
        """The matrix that gives a kernel these taps, which must lie on the samples."""
        delay_s, gain = (np.array(values) for values in zip(*taps, strict=True))
        response = np.zeros(self._width, np.complex64)
        response[np.rint(delay_s / self.step_s).astype(int)] = gain * self._carrier(-delay_s)
        return np.asarray(linalg.circulant(response).T)

    def _kernel_table(self) -> Complex:
        """The envelope of a path of gain 1 that lies each fraction after the sample before the middle."""
        from scipy.interpolate import CubicSpline

        finer, points = 8, len(self.band.weights)
        knots = np.arange(-finer * (self._width // 2 + 2), finer * (self._width // 2 + 2))
        fine = fft.ifft(self.band.weights, finer * self._period, norm="forward").take(knots, mode="wrap")
        kernel = CubicSpline(knots / finer, fine * np.exp(-2j * np.pi * (points // 2) * knots / (finer * self._period)))
        at = np.arange(self._width) - (self._width // 2 - 1) - np.arange(FRACTIONS)[:, None] / FRACTIONS
        return np.asarray(kernel(at), np.complex64)


def phasor(turns: Real) -> Complex:
    """exp(j 2 pi turns), in single precision once the whole turns are gone."""
    phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    values = np.empty(phase.shape, np.complex64)
    values.real, values.imag = np.cos(phase), np.sin(phase)
    return values


@cache
def _interpolators() -> Complex:
    """Least-squares taps (2, FRACTIONS, READ_TAPS) for the value, and for the slope per sample over j 2 pi."""
    cycles = np.linspace(-0.5, 0.5, 64) / OVERSAMPLING
    weight = np.sqrt(taper(len(cycles)))[:, None]
    taps = weight * np.exp(2j * np.pi * np.outer(cycles, np.arange(READ_TAPS) - (READ_TAPS // 2 - 1)))
    wanted = weight * np.exp(2j * np.pi * np.outer(cycles, np.arange(FRACTIONS) / FRACTIONS))
    solve = np.linalg.pinv(taps)
    return np.array([(solve @ wanted).T, (solve @ (cycles[:, None] * wanted)).T], np.complex64)
