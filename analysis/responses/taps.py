"""Channels as a receiver samples them: taps 1 / bandwidth apart, of which the first is on the first arrival."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from analysis.reading.arrivals import DEFAULT_THRESHOLD_DB, arrival_warnings
from analysis.reading.record import Record, survey
from analysis.reading.transform import advanced, noise_bandwidth
from analysis.summaries import Summarised, Summary
from analysis.sweeps import Complex, Index, Real, Sweeps

FRONT_SHARE = 1 / 16  # of the record, at its end: the front of the first pulse comes round there


@dataclass(frozen=True, eq=False, repr=False)
class Taps(Summarised):
    """Each position's channel as taps, from `channel_taps`.

    Attributes
    ----------
    delay_s : (T,) array
        After the first arrival, over one circular record. The last few taps hold the front of the first pulse.
    gains : (N, T) complex array
        Their squares add up to the position's path gain. NaN where a sweep has no path.
    noise : (N,) array
        The mean power of the measurement's noise in one tap.
    warnings : tuple of str

    Examples
    --------
    >>> frequency_hz = np.linspace(3e9, 5e9, 501)
    >>> channel_taps(Sweeps(frequency_hz, np.exp(-2j * np.pi * frequency_hz * 20e-9)[None]))
    Taps: 1 positions, 500 taps 0.5 ns apart
    """

    delay_s: Real
    gains: Complex
    noise: Real
    warnings: tuple[str, ...] = ()

    def summary(self) -> Summary:
        title = f"Taps: {len(self.gains)} positions, {len(self.delay_s)} taps {self.delay_s[1] * 1e9:.4g} ns apart"
        return Summary(title, warnings=self.warnings)


def channel_taps(sweeps: Sweeps, threshold_db: float = DEFAULT_THRESHOLD_DB) -> Taps:
    """The discrete channel that a receiver of the measured bandwidth sees, synchronised on the first arrival.

    No window is applied. A path between two taps spreads over its neighbours, as it does in a receiver.

    Parameters
    ----------
    sweeps : Sweeps
        N sweeps of F frequencies, which give F - 1 taps.
    threshold_db : float, optional
        How far under the peak the first arrival may be. No tap is dropped.

    Returns
    -------
    Taps

    Examples
    --------
    >>> frequency_hz = np.linspace(3e9, 5e9, 501)
    >>> s21 = np.array([[1.0, 0.5]]) @ np.exp(-2j * np.pi * np.outer([20e-9, 25e-9], frequency_hz))
    >>> taps = channel_taps(Sweeps(frequency_hz, s21))
    >>> abs(taps.gains[0, [0, 1, 10]]).round(2)
    array([1. , 0. , 0.5])
    """
    record, delay_s = survey(sweeps, threshold_db=threshold_db), tap_delays_s(sweeps)
    first_s, floor, warnings = first_arrivals(record)
    gains, noise = np.full((len(sweeps), len(delay_s)), np.nan, complex), np.full(len(sweeps), np.nan)
    for block in synchronised(record, first_s, floor):
        gains[block.rows], noise[block.rows] = block.taps(), block.tap_noise
    return Taps(delay_s, gains, noise, warnings)


def tap_delays_s(sweeps: Sweeps) -> Real:
    return np.arange(len(sweeps.frequency_hz) - 1) / (sweeps.step_hz * (len(sweeps.frequency_hz) - 1))


@dataclass(frozen=True, eq=False)
class Synchronised:
    """Some rows' sweeps (K, F), each moved so that its first arrival is at zero delay."""

    rows: Index
    s21: Complex
    tap_noise: Real

    def taps(self) -> Complex:
        """(K, F - 1). The band's two ends are one frequency to such taps, so the last is left out."""
        return np.asarray(fft.ifft(self.s21[:, :-1]))


def first_arrivals(record: Record) -> tuple[Real, Real, tuple[str, ...]]:
    """Each sweep's first arrival in seconds (N,) and its profile's floor (N,), with every warning up to here."""
    found = [(arrivals.first, arrivals.noise) for *_, arrivals in record.chunks()]
    first, floor = np.concatenate(found, axis=1)
    first_s, sweeps = first * record.circle.step_s, record.sweeps
    return first_s, floor, (*sweeps.warnings, *arrival_warnings(first_s, sweeps), *record.warnings)


def synchronised(record: Record, first_s: Real, floor: Real) -> Iterator[Synchronised]:
    """The sweeps that have a first arrival, in blocks."""
    frequency_hz = record.sweeps.frequency_hz
    # Where the tail wraps round, the floor is the tail's, and the noise somewhere under it.
    to_tap = 0.0 if record.floor.wraps else 1 / noise_bandwidth(record.window, len(frequency_hz))
    for chunk, s21 in record.sweeps.chunks():
        if (found := np.isfinite(first_s[chunk])).any():
            rows = chunk.start + np.flatnonzero(found)
            yield Synchronised(rows, advanced(frequency_hz, s21[found], first_s[rows]), floor[rows] * to_tap)


def open_share(sweeps: Sweeps) -> float:
    """The share of the record that a gate leaves open."""
    start_s, stop_s = sweeps.delays_s or (0.0, math.inf)
    return min((stop_s - start_s) * sweeps.step_hz, 1.0)
