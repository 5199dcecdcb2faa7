"""Generators by name or from a model file."""

import difflib
import warnings
from dataclasses import replace
from pathlib import Path

from analysis.core.errors import AnalysisError, explains_types
from analysis.models.generating import Generator
from analysis.models.model_file import Estimate, Model, families, family, load_model, of_region


def presets() -> dict[str, Generator]:
    """Every published model's generator, by the name that `generator` and `compare` take.

    docs/models.md says what each reproduces of its publication, and what it does not.

    Returns
    -------
    dict of name to Generator

    Examples
    --------
    >>> presets()["802.15.4a-cm3"]
    Generator 802.15.4a-cm3, 2 to 10 GHz: office, line of sight
    """
    return {preset.name: preset for home in families() for preset in home.presets()}


@explains_types()
def generator(model: str | Path | Model, region: str | None = None) -> Generator:
    """The source of random channels for a model.

    Parameters
    ----------
    model : str, Path or Model
        A preset's name, a model file or a fitted model.
    region : str, optional
        Use this region's parameters, and not those of all positions.

    Returns
    -------
    Generator
        Its `warnings` start with those of the model's fit.

    Warns
    -----
    UserWarning
        If most of the model's energy lies beyond the fitted delays, or an edit has made it contradict itself.

    Examples
    --------
    >>> generator("room-iv", region="blocked").impulse_responses(5).h.shape
    (5, 800)
    """
    resolved = _resolved(model, region)
    source = _generator_of(resolved, model, region)
    for warning in drawing_diagnostics(resolved, region) if isinstance(resolved, Model) else ():
        warnings.warn(warning, stacklevel=2)
    return source


def find_generator(model: str | Path | Model, region: str | None = None) -> Generator:
    """As `generator`, for callers that show its `warnings` themselves."""
    return _generator_of(_resolved(model, region), model, region)


def from_model(model: Model, region: str | None = None, name: str = "model", description: str = "") -> Generator:
    source = family(model.kind).generator(model, estimate_of(model, region, name))
    return replace(
        source,
        name=name,
        description=description or source.description,
        warnings=(*model.warnings, *drawing_diagnostics(model, region)),
    )


def estimate_of(model: Model, region: str | None, name: str = "the model") -> Estimate:
    """Conditions are stored in lower case, so a region is also found by that."""
    if region is None:
        return model
    if not (found := model.regions.get(region) or model.regions.get(region.lower())):
        raise AnalysisError(f"{name} has no region {region!r}; it has: {', '.join(model.regions) or 'none'}")
    return found


def drawing_diagnostics(model: Model, *regions: str | None) -> list[str]:
    """Reasons not to trust channels drawn from these regions of a model. None stands for the whole."""
    diagnose = family(model.kind).diagnostics
    found = list(diagnose(model, model)) if None in regions else []
    for region in filter(None, regions):
        found += of_region(region, diagnose(model, estimate_of(model, region)), found)
    return found


def _generator_of(resolved: Generator | Model, given: str | Path | Model, region: str | None) -> Generator:
    if isinstance(resolved, Generator):
        return resolved
    return from_model(resolved, region, "model" if isinstance(given, Model) else str(given))


def _resolved(model: str | Path | Model, region: str | None) -> Generator | Model:
    """A preset's generator, or the model to make one from."""
    if isinstance(model, Model):
        return model
    name, known = str(model), presets()
    if name in known and not region:
        return known[name]
    if name in known:
        for home in families():
            if name in home.preset_models:
                return home.preset_models[name]()
        raise AnalysisError(f"the preset {name} has no regions")
    if Path(name).is_file():
        return load_model(name)
    nearest = "".join(f" Did you mean {match}?" for match in difflib.get_close_matches(name, known, 1))
    raise AnalysisError(f"{name} is no model file and no preset.{nearest} `sounder generate --list` names them")
