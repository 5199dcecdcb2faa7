"""From a study to a model file. Its regions are the conditions, and its `positions` count sites."""

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import median
from typing import Any

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.sweeps import Sweeps
from analysis.diagnostics import Diagnostic, carried
from analysis.diagnostics.catalogue import models as entries
from analysis.models.model_file import Band, Estimate, Family, Model, region_key
from analysis.models.settings import FitSettings
from analysis.models.sites.generator import (
    DELAY_SPREAD,
    K_FACTOR,
    conditions_drawn,
    correlation_root,
    drawn_quantities,
    sites_generator,
)
from analysis.models.sites.parameters import PARAMETERS, correlation_name, std_name
from analysis.sites.distributions import METRICS
from analysis.sites.measuring import SiteSettings, measure_sites
from analysis.sites.path_loss import several_frequencies
from analysis.sites.study import ALL, Condition, Study, fit_condition, study_sites

ASSUMED_BANDWIDTH = 0.2  # of the frequency, where a table gives only that: the least that counts as ultra-wideband
UNKNOWN_BAND = Band()
SITES_HAVE_WARNINGS = entries.SITE_WARNINGS()


@explains_types()
def sites_model(study: Study) -> Model:
    """The model across sites, from which `generator` draws new sites.

    Its path loss is the floating-intercept fit, or the close-in fit where that alone is possible.

    Parameters
    ----------
    study : Study
        Of sites in one band.

    Returns
    -------
    Model
        Of the kind "sites", with a region for each condition. Its own parameters are those of all sites together.

    Examples
    --------
    >>> import analysis
    >>> rows = [(2, 53, 9, -1), (5, 69, 14, -6), (10, 73, 12, -2), (20, 84, 20, -7)]
    >>> sites = [
    ...     analysis.Site(f"{d} m", d, loss_db, "nlos", band_hz=(4e9, 5e9), metrics={"decay_ns": ns, "k_factor_db": k})
    ...     for d, loss_db, ns, k in rows
    ... ]
    >>> source = analysis.generator(sites_model(analysis.study_sites(sites)), region="nlos")
    >>> source.impulse_responses(4, rooms=2, distance_m=8).coords["site"].tolist()
    ['nlos-1', 'nlos-1', 'nlos-2', 'nlos-2']
    """
    if several_frequencies(study.sites):
        raise AnalysisError("a model holds for one band, and these sites were measured in several; choose with --band")
    band, warnings = _band(study)
    fitted = {name: part for name, part in study.conditions.items() if part.line}
    warnings += [entries.CONDITION_LEFT_OUT(name=name) for name in sorted(study.conditions.keys() - fitted)]
    if not fitted:
        raise AnalysisError("a model needs a condition with three or more sites above the noise, and there is none")
    of_some_sites = [SITES_HAVE_WARNINGS] if study.site_warnings else []
    together = fit_condition([site for part in fitted.values() for site in part.sites])
    return Model(
        kind="sites",
        band=band,
        **_estimate(fitted.get(ALL, together)),
        regions={name: Estimate(**_estimate(part)) for name, part in fitted.items() if list(fitted) != [ALL]},
        settings=dict(study.settings),
        source={"inputs": list(study.sources), "site_warnings": study.site_warnings},
        warnings=[*_carried(study, list(fitted)), *of_some_sites, *warnings],
    )


def _carried(study: Study, conditions: list[str]) -> tuple[Diagnostic, ...]:
    """The study's diagnostics, with the model's keys for its own. A single condition is also the whole."""
    rests_on: dict[str, list[str]] = {}
    for condition in conditions:
        for name in PARAMETERS:
            metrics = [metric for metric in METRICS if name in (metric, std_name(metric))]
            parts = [f"parameters.{name}", *(f"spreads.{metric}" for metric in metrics)]
            sources = [f"conditions.{condition}.{part}" for part in parts]
            rests_on[region_key(None if conditions == [ALL] else condition, name)] = sources
            rests_on.setdefault(name, []).extend(sources)
    return carried(study.general_warnings, rests_on)


def _band(study: Study) -> tuple[Band, list[Diagnostic]]:
    site = study.sites[0]
    if site.band_hz:
        return Band(start_hz=site.band_hz[0], stop_hz=site.band_hz[1]), []
    band, half_hz = UNKNOWN_BAND, ASSUMED_BANDWIDTH * site.frequency_hz / 2
    if not math.isnan(half_hz):
        band = Band(start_hz=site.frequency_hz - half_hz, stop_hz=site.frequency_hz + half_hz)
    return band, [entries.ASSUMED_BAND(start_ghz=band.start_hz / 1e9, stop_ghz=band.stop_hz / 1e9)]


def _estimate(condition: Condition) -> dict[str, Any]:
    line = condition.line
    assert line is not None
    parameters, intervals = dict(line.parameters), dict(line.intervals)
    parameters["nearest_m"], parameters["farthest_m"] = condition.distances_m
    if condition.abg:
        parameters["frequency_exponent"] = condition.abg.parameters["frequency_exponent"]
        intervals["frequency_exponent"] = condition.abg.intervals["frequency_exponent"]
    elif kappas := _known(condition, "frequency_decay_exponent"):  # the amplitude's, and so half of the power's
        parameters["frequency_exponent"] = 2 * median(kappas)
    if depths_db := _known(condition, "threshold_db"):
        parameters["threshold_db"] = median(depths_db)
    for metric, spread in condition.spreads.items():
        names = metric, std_name(metric)
        parameters |= zip(names, spread.parameters.values(), strict=True)
        intervals |= zip(names, spread.intervals.values(), strict=True)
    for pair, correlation in condition.correlations.items():
        parameters[correlation_name(*pair)], intervals[correlation_name(*pair)] = (
            correlation.value,
            correlation.interval,
        )
    details = {
        "path_loss_fit": "floating intercept" if line is condition.floating else "close-in",
        "below_noise": condition.below_noise,
        "close_in": condition.close_in and condition.close_in.as_dict(),
    }
    return {"parameters": parameters, "intervals": intervals, "positions": condition.count, "details": details}


def _known(condition: Condition, metric: str) -> list[float]:
    return [value for site in condition.sites if math.isfinite(value := site.metrics.get(metric, math.nan))]


# By the ending of a name. No measured model comes near these bounds, and beyond them the drawn powers overflow.
BOUNDS = {
    "_lg_std": (0, 3),
    "_std_db": (0, 100),
    "shadowing_db": (0, 100),
    K_FACTOR: (-100, 200),
    "frequency_exponent": (-100, 100),
    DELAY_SPREAD: (1e-6, 1e9),
    "threshold_db": (0, 200),
}


def _fit(sweeps: Sweeps, settings: FitSettings) -> Model:
    chosen = SiteSettings(settings.threshold_db, settings.window)
    found = study_sites(measure_sites(sweeps, chosen))
    return sites_model(replace(found, settings=chosen.as_dict(), sources=(sweeps.source,)))


def _check(model: Model, estimate: Estimate) -> None:
    values = estimate.parameters
    if not 0 < values["nearest_m"] <= values["farthest_m"]:
        raise ValueError("nearest_m must be above zero, and farthest_m no less")
    for name, value in values.items():
        limits = [ends for ending, ends in BOUNDS.items() if name.endswith(ending)]
        for low, high in [(-1, 1)] if name.startswith("correlation_") else limits:
            if not low <= value <= high:
                raise ValueError(f"{name} must be from {low:g} to {high:g}")


def _drawing_diagnostics(model: Model, estimate: Estimate) -> Iterator[Diagnostic]:
    for name, part in conditions_drawn(model, estimate).items():
        drawn, whose = drawn_quantities(part.parameters), f"The {name} sites" if part is not estimate else "The sites"
        if len(drawn) == 1:
            yield entries.SINGLE_PATHS(whose=whose)
        elif K_FACTOR not in drawn:
            yield entries.NO_DIRECT_PATH(whose=whose)
        if not correlation_root(part.parameters)[1]:
            yield entries.IMPOSSIBLE_CORRELATIONS(whose=whose)


FAMILY = Family(
    fit=_fit,
    settings=("window", "threshold_db"),
    generator=sites_generator,
    parameters=PARAMETERS,
    check=_check,
    fitted_to="site",
    diagnostics=_drawing_diagnostics,
)
