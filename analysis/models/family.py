"""What a channel model tells the commands about itself."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import NoReturn

from analysis.core.errors import AnalysisError
from analysis.core.sweeps import Sweeps
from analysis.models import table
from analysis.models.generating import Generator
from analysis.models.model_file import Estimate, Model
from analysis.models.settings import FitSettings


@dataclass(frozen=True)
class Parameter:
    """How tables show a parameter; `symbol` is LaTeX. A model file that lacks a `required` one is refused."""

    label: str
    unit: str = ""
    symbol: str = ""
    required: bool = True


def _only_presets(*_: object) -> NoReturn:
    raise AnalysisError("this model is not fitted: it only has presets")


@dataclass(frozen=True)
class Family:
    """One model's fit, generator, presets and parameter descriptions. Where a part takes a model and an estimate,
    the estimate is the model itself or one of its regions.

    Attributes
    ----------
    fit, settings
        The fit, and the names of the `FitSettings` that it uses. The command warns of any other that is given.
    generator
        Of a fitted model. `analysis.generator` fills in its name and its warnings.
    parameters
        By their names in the model file.
    presets, preset_models
        Published generators, and the models behind those of them that have regions.
    check
        Raises ValueError if a model file lacks something beyond the parameters.
    doubts
        Reasons not to trust channels drawn from a model.
    """

    fit: Callable[[Sweeps, FitSettings], Model] = _only_presets
    settings: tuple[str, ...] = ()
    generator: Callable[[Model, Estimate], Generator] = _only_presets
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    presets: Callable[[], Iterable[Generator]] = tuple
    preset_models: Mapping[str, Callable[[], Model]] = field(default_factory=dict)
    check: Callable[[Model, Estimate], object] = lambda model, estimate: None
    doubts: Callable[[Model, Estimate], Iterable[str]] = lambda model, estimate: ()


def family(kind: str) -> Family:
    home: Family = table.family(kind)
    return home


def families() -> list[Family]:
    return [import_module(module).FAMILY for module in (*table.FITTED.values(), *table.PUBLISHED.values())]


def extrapolation(share_beyond: float, estimate: Estimate) -> list[str]:
    """A doubt if most of a model's energy comes after the delays that were fitted."""
    if share_beyond <= 0.5 or not estimate.range_ns:
        return []
    return [
        f"By its decay, {share_beyond:.0%} of this model's energy lies beyond the {estimate.range_ns[1]:.0f} ns that "
        "were fitted. Responses that end there leave it out, and longer ones are a guess, so the delay spread may be "
        "far off. Fit a longer --range."
    ]
