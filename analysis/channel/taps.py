"""Channels as a receiver samples them: taps 1 / bandwidth apart, of which the first is on the first arrival."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.channel.estimate import pdp_of
from analysis.core.errors import explains_types
from analysis.core.results import Result
from analysis.core.rows import Complex, Real
from analysis.core.sweeps import Sweeps
from analysis.core.table import Table
from analysis.pdp.arrivals import DEFAULT_THRESHOLD_DB
from analysis.pdp.transform import as_taps


@dataclass(frozen=True, eq=False, repr=False)
class Taps(Result):
    """Each position's channel as taps, from `channel_taps`.

    Attributes
    ----------
    delay_s : (T,) array
        After the first arrival, over the delay range. The last few taps hold the front of the first pulse.
    gains : (N, T) complex array
        Their squares add up to the position's path gain. NaN where a sweep has no path.
    noise : (N,) array
        The mean power of the measurement's noise in one tap.
    warnings : tuple of str

    Examples
    --------
    >>> frequency_hz = np.linspace(3e9, 5e9, 501)
    >>> channel_taps(Sweeps(frequency_hz, 1e-3 * np.exp(-2j * np.pi * frequency_hz * 20e-9)[None])).gains.shape
    (1, 500)
    """

    delay_s: Real
    gains: Complex
    noise: Real
    warnings: tuple[str, ...] = ()

    def summary(self) -> Table:
        title = f"Taps: {len(self.gains)} positions, {len(self.delay_s)} taps {self.delay_s[1] * 1e9:.4g} ns apart"
        return Table(title, warnings=self.warnings)

    def columns(self) -> dict[str, list[Any]]:
        """A row for each tap: its delay, and its mean power over the positions that have a path."""
        with np.errstate(divide="ignore"):
            power_db = 10 * np.log10(np.nanmean(np.abs(self.gains) ** 2, axis=0))
        return {"delay_ns": (self.delay_s * 1e9).tolist(), "power_db": power_db.tolist()}


@explains_types()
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
    pdp, delay_s = pdp_of(sweeps, threshold_db=threshold_db), tap_delays_s(sweeps)
    pdp.require_paths()
    gains = np.full((len(sweeps), len(delay_s)), np.nan, complex)
    for rows, s21, _ in pdp.aligned_chunks(pdp.first_s):
        gains[rows] = as_taps(s21)
    return Taps(delay_s, gains, np.where(np.isnan(pdp.first_s), np.nan, pdp.tap_noise), pdp.warnings())


def tap_delays_s(sweeps: Sweeps) -> Real:
    return np.arange(len(sweeps.frequency_hz) - 1) / (sweeps.step_hz * (len(sweeps.frequency_hz) - 1))
