"""Fit Moorfeld's Gamma model: the lines, the tests of fit and the sign statistics, also by region."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from analysis.core.errors import explains_types
from analysis.core.results import Result
from analysis.core.rows import Index, Mask, Real
from analysis.core.sweeps import Sweeps
from analysis.core.table import Table
from analysis.diagnostics import Diagnostic, keys
from analysis.diagnostics.catalogue import models as entries
from analysis.models.aligned.fit_range import DelayRange, choose_range, fixed_range, require_spread
from analysis.models.aligned.power import (
    STEADY_SHAPE,
    AlignedPower,
    already_aligned,
    require_enough,
    sample_size_warnings,
)
from analysis.models.comparison.distances import LARGEST_PROFILE_DB, LARGEST_SPREAD_ERROR, misses_text, with_misfit
from analysis.models.gamma.generator import (
    THESIS_TABLES,
    drawing_diagnostics,
    gamma_generator,
    gamma_presets,
    thesis_model,
)
from analysis.models.gamma.lines import R_LIMIT_DB, fit_lines
from analysis.models.model_file import Band, Estimate, Family, Model, Parameter, by_region, carried_to, uncertain_decay
from analysis.models.settings import THESIS_RANGE_S, FitSettings, without_repeats
from analysis.pdp.checks.reach import TRUSTED_RANGE_DB
from analysis.statistics import jackknife, ks
from analysis.statistics.jackknife import FEWEST_SWEEPS
from analysis.statistics.laws import fit_distributions
from analysis.statistics.spatial import Correlation, spatial_correlation, thinned

CLEARLY_CLOSER = 0.98  # similar distributions trade places by less than this through chance alone
ROUGH_DB = 20.0  # over twice the roughest room of the thesis
MOST_TESTED = 2000  # more positions would only slow the test


@dataclass(frozen=True, eq=False, repr=False)
class GammaFit(Result):
    """A fitted Gamma model, with what it was fitted to. `fit_gamma` and `fit_responses` return it.

    Attributes
    ----------
    model : Model
        The parameters, their intervals and the warnings: what a model file holds.
    aligned
        `power` (N, T) is h(t)^2, aligned and smoothed, at the excess delays `delay_s` (T,).
    tail
        `used` (T,) masks the delays through which the lines were fitted.
    distributions : dict
        `distributions[distribution][parameter]` has a value (T,) at every delay.
    test, tested
        The Kolmogorov-Smirnov statistics, and the mask (T,) of the delays that they belong to.
    correlation
        The correlation of power against distance, and the number of independent positions.

    Examples
    --------
    >>> import analysis
    >>> drawn = analysis.generator("room-iii").impulse_responses(60, seed=1)
    >>> fit_responses(drawn.delay_s, drawn.h).distributions["gamma"]["a"].shape
    (800,)
    """

    model: Model
    aligned: AlignedPower
    tail: DelayRange
    distributions: dict[str, dict[str, Real]]
    test: ks.KsTest
    tested: Mask
    correlation: Correlation

    def summary(self) -> Table:
        return self.model.summary()

    def columns(self) -> dict[str, list[Any]]:
        """Those of the model: a row for each parameter. `per_delay` has a row for each delay."""
        return self.model.columns()

    def per_delay(self) -> dict[str, list[Any]]:
        """Columns with a row for each delay. The statistic is None where no test was made."""
        columns = {"delay_ns": (self.aligned.delay_s * 1e9).round(9).tolist(), "fitted": self.tail.used.tolist()}
        for distribution, parameters in self.distributions.items():
            columns |= {f"{distribution}_{name}": values.tolist() for name, values in parameters.items()}
            statistic = iter(self.test.statistic[distribution].tolist())
            columns[f"{distribution}_ks"] = [next(statistic) if tested else None for tested in self.tested]
        return columns


@explains_types()
def fit_gamma(sweeps: Sweeps, settings: FitSettings | None = None) -> GammaFit:
    """Fit the Gamma model of Moorfeld's thesis (sections 5.2 to 5.4; see docs/gamma-model.md).

    Each response is aligned on its first arrival, squared and smoothed. A Gamma distribution is fitted to the powers
    at each delay, and straight lines to its shape and its scale.

    Parameters
    ----------
    sweeps : Sweeps
        Five or more positions on an even axis. Each region is also fitted by itself.
    settings : FitSettings, optional
        The method, window, smoothing, range and threshold.

    Returns
    -------
    GammaFit
        `model.parameters` holds `a0`, `a_slope_per_ns`, `b0_db`, `b_slope_db_per_ns`, `epsilon_db`, `r_db` and
        `decay_ns`. `model.goodness_of_fit` holds the tests of fit, and how far the mean profile is missed.

    Examples
    --------
    >>> import analysis
    >>> frequency_hz = np.linspace(3e9, 5e9, 501)
    >>> s21 = analysis.generator("room-iii").transfer_functions(frequency_hz, 100, seed=1, rooms=100)
    >>> fit = fit_gamma(Sweeps(frequency_hz, s21))
    >>> 10 < fit.model.parameters["decay_ns"] < 14
    True
    """
    settings = settings or FitSettings()
    fit = fit_aligned(settings.align(sweeps), settings)
    return replace(fit, model=with_misfit(fit.model, without_repeats(sweeps), settings, _misfit_warnings))


@explains_types()
def fit_responses(
    delay_s: Real, h: Real, settings: FitSettings | None = None, position_m: Real | None = None
) -> GammaFit:
    """Fit the Gamma model to generated responses, without aligning or smoothing them again (section 5.5).

    Parameters
    ----------
    delay_s : (T,) array
        Evenly spaced, in seconds.
    h : (N, T) array
        Responses that start at their first arrival.
    settings : FitSettings, optional
        Its method, range and seed apply.
    position_m : (N, 2) array, optional
        Where neighbouring responses are correlated.

    Returns
    -------
    GammaFit

    Examples
    --------
    >>> import analysis
    >>> drawn = analysis.generator("room-iii").impulse_responses(300, seed=1)
    >>> round(fit_responses(drawn.delay_s, drawn.h).model.parameters["a0"], 1)
    1.7
    """
    return fit_aligned(already_aligned(delay_s, h, position_m), settings or FitSettings())


def estimate_lines(
    aligned: AlignedPower, settings: FitSettings, groups: list[Index] | None = None
) -> tuple[Estimate, DelayRange, Correlation]:
    """The parameters and their intervals, without the tests of fit. `groups` replaces the jackknife's patches."""
    require_enough(len(aligned.power))
    if settings.method == "thesis":
        inside = fixed_range(aligned, *(settings.range_s or THESIS_RANGE_S))
        tail = DelayRange(inside, inside, inside)
    else:
        tail = choose_range(aligned, settings.range_s)
    mean = aligned.power.mean(axis=0)
    require_spread(aligned, tail)
    correlation = spatial_correlation(aligned.power[:, tail.sampled], aligned.position_m)
    independent = len(aligned.power) if groups else correlation.effective_positions
    groups = groups or jackknife.patches(aligned.position_m, independent)
    lines = fit_lines(aligned, tail, groups, settings.method == "default", independent)
    first_ns, last_ns = aligned.delay_s[tail.inside][[0, -1]] * 1e9
    positive, changes = aligned.signs.mean(axis=0)
    estimate = Estimate(
        parameters=lines.parameters,
        intervals=lines.intervals,
        sampling_intervals=lines.sampling_intervals,
        positions=len(aligned.power),
        effective_positions=correlation.effective_positions,
        range_ns=(round(first_ns, 6), round(last_ns, 6)),
        details={
            "decay_range_ns": (aligned.delay_s[tail.decaying][[0, -1]] * 1e9).round(6).tolist(),
            "left_out_ns": float((tail.inside & ~tail.used).sum() * aligned.step_s * 1e9),
            "echo_energy_share": float(1 - mean[tail.used].sum() / mean[tail.inside].sum()),
            "mean_power_at_zero_db": lines.mean_power_db,
            "noise_floor_db": float(10 * np.log10(aligned.noise)) if aligned.noise else None,
            "sign": {"positive_share": float(positive), "changes_per_sample": float(changes)},
        },
    )
    return estimate, tail, correlation


def fit_aligned(aligned: AlignedPower, settings: FitSettings) -> GammaFit:
    def fit_region(part: AlignedPower) -> tuple[Estimate, list[Diagnostic]]:
        estimate, tail, correlation = estimate_lines(part, settings)
        test = _test(part, tail, correlation, settings)[0]
        return estimate.model_copy(update={"goodness_of_fit": test.as_dict()}), _diagnostics(
            estimate, test, part, correlation
        )

    estimate, tail, correlation = estimate_lines(aligned, settings)
    test, tested = _test(aligned, tail, correlation, settings)
    warnings = _diagnostics(estimate, test, aligned, correlation)
    regions, region_warnings = by_region(aligned.by_region(), fit_region, warnings)
    given_range = {"range_ns": [end * 1e9 for end in settings.range_s] if settings.range_s else None}
    fitted: dict[str, Any] = dict(estimate) | {"goodness_of_fit": test.as_dict()}
    model = Model(
        **fitted,
        kind="gamma",
        band=Band(start_hz=aligned.band_hz[0], stop_hz=aligned.band_hz[1]),
        sample_interval_ns=round(aligned.step_s * 1e9, 12),
        tap_gain=aligned.tap_gain,
        regions=regions,
        settings={"method": settings.method, "seed": settings.seed} | aligned.settings | given_range,
        source=aligned.source,
        warnings=[*carried_to(FAMILY.parameters, estimate, aligned.warnings), *warnings, *region_warnings],
    )
    return GammaFit(model, aligned, tail, fit_distributions(aligned.power), test, tested, correlation)


def _test(
    aligned: AlignedPower, tail: DelayRange, correlation: Correlation, settings: FitSettings
) -> tuple[ks.KsTest, Mask]:
    if settings.method == "thesis":
        return ks.thesis_test(aligned.power, settings.seed), np.ones_like(tail.inside)
    rows = thinned(aligned.position_m, correlation.testing_distance)
    if len(rows) < FEWEST_SWEEPS:
        test = ks.fitted_test(aligned.power[:MOST_TESTED, tail.inside])
        return replace(test, description="one-sample on correlated positions: rejects too often"), tail.inside
    return ks.fitted_test(aligned.power[rows[:: -(-len(rows) // MOST_TESTED)]][:, tail.inside]), tail.inside


def _diagnostics(estimate: Estimate, test: ks.KsTest, aligned: AlignedPower, near: Correlation) -> list[Diagnostic]:
    values, details, is_measured = estimate.parameters, estimate.details, aligned.settings["window"] is not None
    found = sample_size_warnings(estimate.positions, near.effective_positions, near.has_coordinates or not is_measured)
    if test.statistic[test.best].mean() < CLEARLY_CLOSER * test.statistic["gamma"].mean():
        found.append(entries.NOT_THE_CLOSEST(best=test.best))
    if (accepted := test.accepted["gamma"][0.05].mean()) < 0.5:
        found.append(entries.GAMMA_REJECTED(fraction=1 - accepted))
    shapes = [values["a0"] + values["a_slope_per_ns"] * ns for ns in (0.0, *(estimate.range_ns or ()))]
    if min(shapes) <= 0:
        found.append(entries.NEGATIVE_SHAPE())
    if details["echo_energy_share"] > 0.5:
        found.append(entries.ECHOES_LEFT_OUT(fraction=details["echo_energy_share"]))
    is_faint = details["mean_power_at_zero_db"] < (details["noise_floor_db"] or -np.inf) + TRUSTED_RANGE_DB
    found += [entries.UNCERTAIN_DECAY()] if is_faint else uncertain_decay(estimate)
    if values["epsilon_db"] > ROUGH_DB or abs(values["r_db"]) > 0.99 * R_LIMIT_DB:
        found.append(entries.ROUGH_PROFILE())
    if np.mean(shapes) > STEADY_SHAPE:
        found.append(entries.NO_FADING(shape="a"))
    return found


def _misfit_warnings(profile_db: float, error: float) -> list[Diagnostic]:
    if profile_db <= LARGEST_PROFILE_DB and abs(error) <= LARGEST_SPREAD_ERROR:
        return []
    return [entries.GAMMA_MISFIT(misses=misses_text(profile_db, error), affects=FAMILY.parameters)]


FAMILY = Family(
    fit=lambda sweeps, settings: fit_gamma(sweeps, settings).model,
    settings=("method", "window", "smoothing_s", "range_s", "threshold_db", "seed"),
    generator=gamma_generator,
    parameters={
        "decay_ns": Parameter(
            "Decay time (Gamma model's mean power)", "ns", r"$\tau$", required=False, own_key="gamma_decay_ns"
        ),
        "a0": Parameter("Shape a at 0 ns", "", "$a_0$"),
        "a_slope_per_ns": Parameter("Slope of a", "1/ns", "$a'$"),
        "b0_db": Parameter("20 log b at 0 ns", "dB", "$b_0$", rests_on=(*keys.GAIN, *keys.DECAY)),
        "b_slope_db_per_ns": Parameter("Slope of 20 log b", "dB/ns", "$b'$"),
        "epsilon_db": Parameter("Ripple epsilon", "dB", r"$\epsilon$"),
        "r_db": Parameter("Direct path r", "dB", "$r$", rests_on=keys.MOMENTS),
    },
    presets=gamma_presets,
    preset_models={name: partial(thesis_model, name) for name in THESIS_TABLES},
    diagnostics=drawing_diagnostics,
)
