"""Path-loss models. With the distance d in metres, and Gaussian shadowing in dB about each:

    floating intercept   loss = loss at 1 m + 10 n lg d
    close-in             loss = 20 lg(4 pi f 1 m / c) + 10 n lg d
    alpha-beta-gamma     loss = loss at 1 m and f0 + 10 n lg d + 10 gamma lg(f / f0)

Sites under the noise enter the likelihood with their limits; see `analysis.statistics.censored`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.results import Result
from analysis.core.rows import Real
from analysis.core.table import Table
from analysis.pdp.antennas import free_space
from analysis.sites.site import Site, known, site_columns
from analysis.statistics.censored import censored_regression
from analysis.statistics.intervals import Interval

FEWEST_SITES = 3  # two for the line, and one for the scatter about it
SAME_FREQUENCY = 0.01  # free space differs by under 0.1 dB between two frequencies that are this close


@dataclass(frozen=True, repr=False)
class PathLoss(Result):
    """A path-loss model, as `fit_path_loss` and `study` give it.

    Attributes
    ----------
    parameters : dict
        `loss_at_1m_db`, `exponent` and `shadowing_db`, the standard deviation about the line. A fit over several
        frequencies also has `frequency_exponent`, which is 2 in free space.
    intervals : dict
        The 95 % interval (low, high) of each parameter that was fitted. An open end is None.
    close_in : PathLoss or None
        The same with the loss at 1 m fixed at that of free space.
    frequency_hz : float
        Where `loss_at_1m_db` holds; NaN if that is unknown.
    shadowing_divisor : str
        "N" if the shadowing is the RMS residual, as papers print it. "N - 1" or "N - 2" if it allows for the
        fitted parameters, which makes its square unbiased.
    sites : tuple of Site
        Those that were fitted. They are the rows of `to_dataframe`.

    Examples
    --------
    >>> fit = fit_path_loss([1, 10, 100], [-40, -61, -80])
    >>> fit
    Path loss
      parameter      value   95 % interval
      loss_at_1m_db  40.33   30.86 to 49.80
      exponent       2.000   1.266 to 2.734
      shadowing_db   0.8165  0.3643 to 26.05
    >>> fit.loss_db([1, 10]).round(1)
    array([40.3, 60.3])
    """

    parameters: dict[str, float]
    intervals: dict[str, Interval]
    close_in: "PathLoss | None" = field(default=None, kw_only=True)
    frequency_hz: float = field(default=math.nan, kw_only=True)
    shadowing_divisor: str = field(default="N", kw_only=True)
    sites: tuple[Site, ...] = field(default=(), kw_only=True, compare=False)

    def loss_db(self, distance_m: ArrayLike, frequency_hz: ArrayLike | None = None) -> Real:
        """The mean loss at these distances, in metres. `frequency_hz` matters only with a frequency exponent."""
        loss_db = self.parameters["loss_at_1m_db"] + 10 * self.parameters["exponent"] * np.log10(distance_m)
        if frequency_hz is not None and "frequency_exponent" in self.parameters:
            ratio = np.asarray(frequency_hz) / self.frequency_hz
            loss_db = loss_db + 10 * self.parameters["frequency_exponent"] * np.log10(ratio)
        return np.asarray(loss_db)

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the close-in fit."""
        about = known({"frequency_ghz": self.frequency_hz / 1e9}) | {"shadowing_divisor": self.shadowing_divisor}
        return {"parameters": known(self.parameters), "intervals": self.intervals} | about

    def columns(self) -> dict[str, list[Any]]:
        """Each site's row, and the `fitted_loss_db` at its distance."""
        fitted_db = [float(self.loss_db(site.distance_m, site.frequency_hz)) for site in self.sites]
        return site_columns(self.sites) | {"fitted_loss_db": fitted_db}

    def summary(self) -> Table:
        def digits(value: float | None) -> str:
            return "unknown" if value is None else f"{value:#.4g}"

        rows = [
            (f"{prefix}{name}", digits(value), " to ".join(dict.fromkeys(map(digits, ends))) if ends else "free space")
            for prefix, fit in (("", self), ("close-in ", self.close_in))
            if fit
            for name, value in known(fit.parameters).items()
            for ends in [fit.intervals.get(name)]
        ]
        return Table("Path loss", rows, ("parameter", "value", "95 % interval"))


@explains_types()
def fit_path_loss(distance_m: ArrayLike, path_gain_db: ArrayLike, frequency_hz: ArrayLike | None = None) -> PathLoss:
    """Fit the log-distance model by least squares, taking the sites as independent.

    `study` does the same for each condition, and takes sites under the noise as well.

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
    >>> fit = fit_path_loss([1, 10, 100], [-46.4, -76.4, -106.4], frequency_hz=5e9)
    >>> {name: round(value, 1) for name, value in fit.close_in.parameters.items()}
    {'loss_at_1m_db': 46.4, 'exponent': 3.0, 'shadowing_db': 0.0}
    """
    distance, gain_db = np.asarray(distance_m, float), np.asarray(path_gain_db, float)
    if distance.shape != gain_db.shape or distance.size < FEWEST_SITES or not distance.min() > 0:
        raise _too_few()
    if not np.isfinite([distance, gain_db]).all():
        raise AnalysisError("every distance and path gain must be a finite number")
    middle_hz = math.nan if frequency_hz is None else mean_frequency_hz(frequency_hz)
    if frequency_hz is not None and math.isnan(middle_hz):
        raise AnalysisError("the close-in fit needs frequencies above zero; leave out 0 Hz with --band")
    pairs = enumerate(zip(distance.tolist(), gain_db.tolist(), strict=True))
    return both_fits([Site(str(number), at_m, -gain, frequency_hz=middle_hz) for number, (at_m, gain) in pairs])


def both_fits(sites: Sequence[Site]) -> PathLoss:
    """The floating-intercept fit with the close-in one inside it, both with the unbiased variance of shadowing."""
    if not (line := floating_intercept(sites)):
        raise _too_few()
    measured, fixed = sum(not site.below_noise for site in sites), close_in(sites)
    return replace(_unbiased(line, measured), close_in=fixed and _unbiased(fixed, measured))


def _too_few() -> AnalysisError:
    return AnalysisError("path loss needs three or more sites above the noise, at two or more distances above zero")


def _unbiased(fit: PathLoss, measured: int) -> PathLoss:
    """sigma^2 N / (N - P), for N measured sites and P fitted terms."""
    terms = len(fit.intervals) - 1
    shadowing_db = fit.parameters["shadowing_db"] * math.sqrt(measured / max(measured - terms, 1))
    return replace(fit, parameters=fit.parameters | {"shadowing_db": shadowing_db}, shadowing_divisor=f"N - {terms}")


def mean_frequency_hz(frequency_hz: ArrayLike) -> float:
    """The frequency whose free-space gain is the mean of theirs: about sqrt(start * stop). NaN if they reach 0 Hz."""
    axis = np.atleast_1d(np.asarray(frequency_hz, float))
    return float(np.mean(axis**-2.0) ** -0.5) if axis.size and axis.min() > 0 else math.nan


def free_space_loss_db(frequency_hz: ArrayLike, distance_m: float = 1.0) -> Real:
    return np.asarray(-20 * np.log10(np.abs(free_space(np.asarray(frequency_hz, float), distance_m))))


def several_frequencies(sites: Sequence[Site]) -> bool:
    return bool(np.ptp(np.log([site.frequency_hz for site in sites])) > SAME_FREQUENCY)


def floating_intercept(sites: Sequence[Site], reference_hz: float | None = None) -> PathLoss | None:
    """None if too few sites are above the noise. Sites at several frequencies give the alpha-beta-gamma model.

    Its intercept holds at `reference_hz`, by default the geometric mean of the frequencies.
    """
    reference_hz = reference_hz or _geometric_mean(np.array([site.frequency_hz for site in sites]))
    return _fitted(sites, line_terms(sites, reference_hz), 0.0, reference_hz)


def line_terms(sites: Sequence[Site], reference_hz: float = 1e9) -> dict[str, Real]:
    """What each parameter of the floating intercept multiplies, at each site."""
    terms = {"loss_at_1m_db": np.ones(len(sites)), "exponent": _distance_db(sites)}
    if several_frequencies(sites):
        terms["frequency_exponent"] = 10 * np.log10([site.frequency_hz / reference_hz for site in sites])
    return terms


def close_in(sites: Sequence[Site]) -> PathLoss | None:
    """None without frequencies, or without a site above the noise. Each site has its own frequency."""
    frequency_hz = np.array([site.frequency_hz for site in sites])
    if np.isnan(frequency_hz).any():
        return None
    reference_hz = _geometric_mean(frequency_hz)
    if not (fit := _fitted(sites, {"exponent": _distance_db(sites)}, free_space_loss_db(frequency_hz), reference_hz)):
        return None
    fixed = {"frequency_exponent": 2.0} if several_frequencies(sites) else {}
    return replace(fit, parameters={"loss_at_1m_db": float(free_space_loss_db(reference_hz))} | fit.parameters | fixed)


def _geometric_mean(frequency_hz: Real) -> float:
    return float(frequency_hz[0] * np.exp(np.log(frequency_hz / frequency_hz[0]).mean()))


def _distance_db(sites: Sequence[Site]) -> Real:
    return np.asarray(10 * np.log10([site.distance_m for site in sites]))


def _fitted(sites: Sequence[Site], terms: dict[str, Real], fixed_db: Real | float, at_hz: float) -> PathLoss | None:
    """The factor of each term in what `fixed_db` leaves of the losses."""
    number_of = {place: number for number, place in enumerate(sorted({site.place for site in sites}))}
    fit = censored_regression(
        np.column_stack(list(terms.values())),
        np.array([site.loss_or_limit_db for site in sites]) - fixed_db,
        np.array([site.below_noise for site in sites]),
        np.array([number_of[site.place] for site in sites]),
    )
    if fit is None:
        return None
    parameters = dict(zip(terms, fit.factors.tolist(), strict=True)) | {"shadowing_db": float(fit.sigma)}
    intervals = dict(zip(terms, fit.factor_intervals(), strict=True)) | {"shadowing_db": fit.sigma_interval}
    return PathLoss(parameters, intervals, frequency_hz=at_hz, sites=tuple(sites))
