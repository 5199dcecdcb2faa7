"""Taking out the antennas' gain as a data sheet gives it, for those who have no anechoic chamber."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.rows import ComputedRows, Real, rows_at
from analysis.core.sweeps import Sweeps
from analysis.diagnostics.catalogue.sites import STATED_GAIN
from analysis.pdp.antennas import antennas_are_out

GREATEST_GAIN_DB = 150.0  # two large dishes together
EDGE_SLACK = 1e-6  # of the frequency, for a table whose ends are rounded


@dataclass(frozen=True)
class AntennaGain:
    """The peak gains of both antennas together, in dBi: one number, or a table over frequency.

    Parameters
    ----------
    gain_db : tuple of float
        One value for all frequencies, or one for each of `frequency_hz`. Between those it is a straight line in dB.
    frequency_hz : tuple of float, optional
        Rising. They must cover the band that is analysed.

    Examples
    --------
    >>> AntennaGain((10.0, 14.0), (2e9, 4e9)).at([2e9, 3e9])
    array([10., 12.])
    """

    gain_db: tuple[float, ...]
    frequency_hz: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if len(self.gain_db) != max(len(self.frequency_hz), 1) or not np.all(np.diff([0, *self.frequency_hz]) > 0):
            raise AnalysisError("a table of antenna gains needs rising frequencies above zero, and one gain for each")
        if not np.all(np.abs(self.gain_db) < GREATEST_GAIN_DB):
            raise AnalysisError(f"an antenna gain must be a number within {GREATEST_GAIN_DB:g} dB of 0 dBi")

    def at(self, frequency_hz: ArrayLike) -> Real:
        """The gain in dB at these frequencies. A table is never extrapolated."""
        wanted_hz = np.asarray(frequency_hz, float)
        if not self.frequency_hz:
            return np.full(wanted_hz.shape, self.gain_db[0])
        low, high = self.frequency_hz[0], self.frequency_hz[-1]
        if not np.all((wanted_hz >= low * (1 - EDGE_SLACK)) & (wanted_hz <= high * (1 + EDGE_SLACK))):
            raise AnalysisError(
                f"the table of antenna gains covers {low / 1e9:g} to {high / 1e9:g} GHz, and is needed from "
                f"{wanted_hz.min() / 1e9:g} to {wanted_hz.max() / 1e9:g} GHz; extend it, or choose a --band inside it"
            )
        return np.asarray(np.interp(wanted_hz, self.frequency_hz, self.gain_db))

    def as_dict(self) -> dict[str, Any]:
        """As JSON can hold it."""
        return {"gain_db": list(self.gain_db), "frequency_hz": list(self.frequency_hz)}


def as_antenna_gain(gain: float | AntennaGain) -> AntennaGain:
    return gain if isinstance(gain, AntennaGain) else AntennaGain((float(gain),))


@explains_types()
def without_antenna_gain(sweeps: Sweeps, gain: float | AntennaGain) -> Sweeps:
    """The sweeps divided by the antennas' peak gain, 10^(G / 20) at each frequency.

    Unlike `without_antennas`, this leaves the antennas' phase, delay and ringing in the sweeps.

    Parameters
    ----------
    sweeps : Sweeps
    gain : float or AntennaGain
        Of both antennas together, in dBi: two horns of 10 dBi give 20.

    Returns
    -------
    Sweeps
        `source["antenna_gain"]` and a warning say what was done.

    Examples
    --------
    >>> abs(without_antenna_gain(Sweeps([3e9, 4e9], np.array([[1e-2, 1e-2j]])), 20.0).s21[0])
    array([0.001, 0.001])
    """
    if antennas_are_out(sweeps):
        raise AnalysisError("the antennas have already been taken out of these sweeps; leave out --antenna-gain")
    if sweeps.delays_s:
        raise AnalysisError("take the antennas' gain out first, and gate the result")
    gain = as_antenna_gain(gain)
    gain_db = gain.at(sweeps.frequency_hz)
    factor = 10 ** (-gain_db / 20)
    amount = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (gain_db.min(), gain_db.max())))
    scope = "At an antenna that is not turned, this" if sweeps.is_turned else "This"
    return replace(
        sweeps,
        s21=ComputedRows((len(sweeps), len(factor)), lambda rows: rows_at(sweeps.s21, rows) * factor),
        source={**sweeps.source, "antenna_gain": gain.as_dict()},
        antennas_removed=True,
        warnings=(*sweeps.warnings, STATED_GAIN(amount=amount, scope=scope)),
    )
