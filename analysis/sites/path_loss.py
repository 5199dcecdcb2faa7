"""The large-scale law: loss = loss at 1 m + 10 n log10(d) + shadowing."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from analysis.errors import AnalysisError
from analysis.responses.path_gain import free_space
from analysis.statistics import jackknife
from analysis.statistics.intervals import Interval, interval
from analysis.summaries import Summarised, Summary
from analysis.sweeps import Real

FEWEST_SITES = 3  # two for the line, and one for the scatter about it


@dataclass(frozen=True, repr=False)
class PathLoss(Summarised):
    """A path-loss law, as `fit_path_loss` gives it.

    Attributes
    ----------
    parameters : dict
        `loss_at_1m_db`, `exponent` and `shadowing_db`, the standard deviation about the line.
    intervals : dict
        The 95 % interval (low, high) of each parameter that was fitted.
    close_in : PathLoss or None
        The same with the loss at 1 m fixed at that of free space.

    Examples
    --------
    >>> law = fit_path_loss([1, 10, 100], [-40, -61, -80])
    >>> law
    Path loss
      parameter      value   95 % interval
      loss_at_1m_db  40.33   30.86 to 49.80
      exponent       2.000   1.266 to 2.734
      shadowing_db   0.8165  0.3643 to 26.05
    >>> law.loss_db([1, 10]).round(1)
    array([40.3, 60.3])
    """

    parameters: dict[str, float]
    intervals: dict[str, Interval]
    close_in: "PathLoss | None" = field(default=None, kw_only=True)

    def loss_db(self, distance_m: ArrayLike) -> Real:
        """The mean loss at these distances, in metres."""
        return np.asarray(self.parameters["loss_at_1m_db"] + 10 * self.parameters["exponent"] * np.log10(distance_m))

    def summary(self) -> Summary:
        rows = [
            (f"{prefix}{name}", f"{value:#.4g}", "{:#.4g} to {:#.4g}".format(*ends) if ends else "free space")
            for prefix, law in (("", self), ("close-in ", self.close_in))
            if law
            for name, value in law.parameters.items()
            for ends in [law.intervals.get(name)]
        ]
        return Summary("Path loss", rows, ("parameter", "value", "95 % interval"))


def fit_path_loss(distance_m: ArrayLike, path_gain_db: ArrayLike, frequency_hz: ArrayLike | None = None) -> PathLoss:
    """Fit the log-distance law by least squares, taking the sites as independent.

    Parameters
    ----------
    distance_m : (S,) array
        Between the antennas at each of three or more sites, in metres.
    path_gain_db : (S,) array
        Each site's local mean, as from `mean_path_gain_db`.
    frequency_hz : float or (F,) array, optional
        The frequencies that the gains were averaged over. Adds the close-in fit, whose loss at 1 m is that of free
        space, 20 log10(4 pi f 1 m / c), averaged in the same way. It needs gains with the antennas taken out.

    Returns
    -------
    PathLoss

    Examples
    --------
    >>> law = fit_path_loss([1, 10, 100], [-46.4, -76.4, -106.4], frequency_hz=5e9)
    >>> {name: round(value, 1) for name, value in law.close_in.parameters.items()}
    {'loss_at_1m_db': 46.4, 'exponent': 3.0, 'shadowing_db': 0.0}
    """
    distance, loss_db = np.asarray(distance_m, float), -np.asarray(path_gain_db, float)
    if (
        distance.shape != loss_db.shape
        or distance.size < FEWEST_SITES
        or not distance.min() > 0
        or not np.ptp(distance)
    ):
        raise AnalysisError("path loss needs three or more recordings, at two or more distances above zero")
    if not np.isfinite([distance, loss_db]).all():
        raise AnalysisError("every distance and path gain must be a finite number")
    distance_db = 10 * np.log10(distance)
    close_in = None
    if frequency_hz is not None:
        at_1m_db = _free_space_loss_db(np.atleast_1d(np.asarray(frequency_hz, float)))
        slope = _least_squares({"exponent": distance_db}, loss_db - at_1m_db)
        close_in = PathLoss({"loss_at_1m_db": at_1m_db} | slope.parameters, slope.intervals)
    line = _least_squares({"loss_at_1m_db": np.ones(len(distance)), "exponent": distance_db}, loss_db)
    return PathLoss(line.parameters, line.intervals, close_in=close_in)


def _free_space_loss_db(frequency_hz: Real) -> float:
    if not frequency_hz.size or not frequency_hz.min() > 0:
        raise AnalysisError("the close-in fit needs frequencies above zero; leave out 0 Hz with --band")
    return -10 * math.log10(np.mean(np.abs(free_space(frequency_hz, 1.0)) ** 2))


def _least_squares(terms: dict[str, Real], loss_db: Real) -> PathLoss:
    """The factor of each term with Student's interval, and the shadowing with that of chi-squared."""
    design = np.column_stack(list(terms.values()))
    weights, freedom = np.linalg.pinv(design), len(loss_db) - len(terms)
    factors = weights @ loss_db
    shadowing = math.sqrt(np.sum((loss_db - design @ factors) ** 2) / freedom)
    halves = jackknife.student(freedom) * shadowing * np.linalg.norm(weights, axis=1)
    intervals = {name: interval(at - half, at + half) for name, at, half in zip(terms, factors, halves, strict=True)}
    intervals["shadowing_db"] = interval(*(shadowing * np.sqrt(freedom / special.chdtri(freedom, [0.025, 0.975]))))
    return PathLoss(dict(zip(terms, factors.tolist(), strict=True)) | {"shadowing_db": shadowing}, intervals)
