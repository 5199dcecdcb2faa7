"""The model across sites as the commands see it."""

from collections.abc import Iterator
from dataclasses import replace

from analysis.core.sweeps import Sweeps
from analysis.models.family import Family
from analysis.models.model_file import Estimate, Model
from analysis.models.settings import FitSettings
from analysis.models.sites.fit import sites_model
from analysis.models.sites.generator import (
    DELAY_SPREAD,
    K_FACTOR,
    conditions_drawn,
    correlation_root,
    drawn_quantities,
    sites_generator,
)
from analysis.models.sites.parameters import PARAMETERS
from analysis.sites.measuring import SiteSettings, measure_sites
from analysis.sites.study import study_sites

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


def _doubts(model: Model, estimate: Estimate) -> Iterator[str]:
    for name, part in conditions_drawn(model, estimate).items():
        drawn, whose = drawn_quantities(part.parameters), f"The {name} sites" if part is not estimate else "The sites"
        if len(drawn) == 1:
            yield f"{whose} have no decay or delay spread, so each channel is a single path with the drawn loss."
        elif K_FACTOR not in drawn:
            yield f"{whose} have no K-factor, so each channel is a diffuse tail without a direct path."
        if not correlation_root(part.parameters)[1]:
            yield f"{whose} have correlations that contradict each other, so weaker ones are drawn."


FAMILY = Family(
    fit=_fit,
    settings=("window", "threshold_db"),
    generator=sites_generator,
    parameters=PARAMETERS,
    check=_check,
    doubts=_doubts,
)
