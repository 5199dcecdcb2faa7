"""`Model`, its file and its tables; and `Family`, through which each kind of model describes itself."""

import difflib
import json
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn, Self

from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema, ValidationError, WrapValidator, model_validator

from analysis.core import saving
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.results import Result
from analysis.core.sweeps import Sweeps
from analysis.core.table import Cell, Table, latex_text
from analysis.diagnostics import LEGEND, Diagnostic, Severity, as_diagnostic, carried, for_json, keys, marks, ranked
from analysis.diagnostics.catalogue import models as entries
from analysis.models import kinds
from analysis.models.generating import Generator
from analysis.models.settings import FitSettings
from analysis.statistics.intervals import Interval

FORMAT_VERSION = 1
LARGEST_FILE = 200_000_000  # bytes; an ar model of 100,000 positions takes under half of it
SLIP_LIKENESS = 0.7  # of difflib's ratio: about one letter in four differs, or the unit is left off
WIDEST_DECAY_INTERVAL = 0.4  # of the value; its upper end is then about 25 % away
DERIVED_KEYS = ("diagnostics", "by_definition")  # written into a model file, and made anew from the rest
THESIS_SAMPLE_NS = 0.0625
Kind = str  # a name in `kinds.FITTED`
Positive = Annotated[float, Field(gt=0)]
Value = Annotated[float, GetPydanticSchema(lambda _, schema: schema(float | None))]  # None only if it is `nullable`
Sentence = Annotated[str, WrapValidator(lambda text, check: text if isinstance(text, Diagnostic) else check(text))]
Progress = Callable[[int, int, str], None]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="allow")


class Band(Part):
    start_hz: float = Field(default=2e9, ge=0)
    stop_hz: Positive = 8e9


class ArPosition(Part):
    """H[i] = n[i] - a2 H[i-1] - a3 H[i-2]. Complex numbers are (re, im); the earlier pole is first."""

    x_m: float | None = None
    y_m: float | None = None
    a2: tuple[float, float]
    a3: tuple[float, float]
    sigma: float
    poles: list[tuple[float, float]] = []
    delays_ns: list[float] = []


class Estimate(Part):
    """A fit to one set of positions. An interval's open end is None."""

    parameters: dict[str, Value]
    intervals: dict[str, Interval] = {}
    sampling_intervals: dict[str, Interval] = {}
    goodness_of_fit: dict[str, Any] = {}
    positions: int = Field(default=0, ge=0)
    effective_positions: float | None = None
    range_ns: tuple[float, float] | None = None
    details: dict[str, Any] = {}
    per_position: list[ArPosition] = []


class StoredDiagnostic(BaseModel):
    message: str
    code: str
    severity: Severity
    affects: list[str] = []
    remedy: str = ""
    rows: list[int] = []
    site: str | None = None


class Model(Result, Estimate):
    """A channel model, as a fit gives it and a model file holds it. `analysis.generator` draws channels from it.

    Attributes
    ----------
    kind : str
        Such as "gamma", "room" or "box"; docs/models.md lists them.
    parameters : dict of name to float
        Each name ends in its unit.
    intervals, sampling_intervals : dict of name to (low, high)
        At 95 %; an open end is None. The first allow for the room's own ripple too. The second hold only what
        more positions would remove.
    goodness_of_fit, details : dict
        Tests of the fit, and what it used and left out.
    positions, effective_positions : int, float
        How many sweeps (or sites) were fitted, and how many independent ones they are worth.
    range_ns : (start, stop)
        The fitted delays, after the first arrival.
    regions : dict of name to Estimate
        The attributes above, for each region.
    band, sample_interval_ns, frequency_step_hz, tap_gain
        What the generator needs.
    settings, source
        The fit's choices, and the recording's identity.
    warnings : list of Diagnostic
        Of the sweeps and of the fit. `affects` names parameters, and a region's as ``regions.NAME.decay_ns``.

    Examples
    --------
    >>> import analysis
    >>> model = analysis.thesis_model("room-iii")
    >>> model.kind, model.parameters["a0"], list(model.regions)
    ('gamma', 1.73, ['los', 'blocked'])
    """

    format: Literal["uwb-sounder-model"] = "uwb-sounder-model"
    version: int = Field(default=FORMAT_VERSION, ge=1)
    kind: Kind = "gamma"
    band: Band = Band()
    sample_interval_ns: Positive = THESIS_SAMPLE_NS
    frequency_step_hz: Positive | None = None
    tap_gain: Positive = 1.0
    regions: dict[str, Estimate] = {}
    settings: dict[str, Any] = {}
    source: dict[str, Any] = {}
    warnings: list[Sentence] = []

    @model_validator(mode="before")
    @classmethod
    def _with_stored_fields(cls, content: Any) -> Any:
        """A file's `diagnostics` give the fields of its `warnings`. An older file has only the sentences."""
        if not (isinstance(content, dict) and isinstance(stored := content.get("diagnostics"), list)):
            return content
        found = [Diagnostic(**dict(StoredDiagnostic.model_validate(fields))) for fields in stored]
        sentences = content.get("warnings", found)
        if isinstance(sentences, list):
            sentences = [next((each for each in found if each == text), text) for text in sentences]
        return {key: value for key, value in content.items() if key not in DERIVED_KEYS} | {"warnings": sentences}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        try:
            home = family(self.kind)
        except AnalysisError as error:
            raise ValueError(f"{error}; a newer uwb-sounder may know it") from None
        required = [name for name, parameter in home.parameters.items() if parameter.required]
        estimates: list[Estimate] = [self, *self.regions.values()]
        for estimate in estimates:
            unknown_keys(estimate.parameters, home.parameters, f"a {self.kind} model")
            if missing := [name for name in required if name not in estimate.parameters]:
                raise ValueError(f"a {self.kind} model needs the parameters {', '.join(missing)}")
            for name, value in estimate.parameters.items():
                if value is None and not (name in home.parameters and home.parameters[name].nullable):
                    raise ValueError(f"parameters.{name} must be a valid number")
            if estimate.parameters.get("decay_ns", 1.0) <= 0:
                raise ValueError("decay_ns must be above zero")
            home.check(self, estimate)
        if self.band.start_hz >= self.band.stop_hz:
            raise ValueError("the band must start below its stop")
        self.warnings[:] = self._ranked(self.warnings)
        return self

    @property
    def fitted_to(self) -> str:
        """What `positions` counts: "position" or "site"."""
        return family(self.kind).fitted_to

    def warned(self, warnings: Iterable[str]) -> Self:
        """A copy with these `warnings` too."""
        return self.model_copy(update={"warnings": self._ranked([*self.warnings, *warnings])})

    def _ranked(self, warnings: Iterable[str]) -> list[Diagnostic]:
        """Each names a value by both of its keys."""
        own = self._own_keys()
        return [
            found.changed(affects=[*found.affects, *(own[key] for key in found.affects if key in own)])
            for found in ranked(warnings)
        ]

    def _own_keys(self) -> dict[str, str]:
        described = family(self.kind).parameters.items()
        return {name: about.own_key for name, about in described if about.own_key and name in self.parameters}

    @property
    def by_definition(self) -> dict[str, float]:
        """`decay_ns` and `k_factor_db` under keys that name their definitions, which differ from kind to kind."""
        return {own: self.parameters[name] for name, own in self._own_keys().items()}

    def marks(self, region: str | None = None) -> dict[str, str]:
        """The mark of each parameter that a diagnostic affects. One of the whole holds for each `region`, unless
        it names regions."""
        found = marks(each for each in ranked(self.warnings) if region is None or not _names_others(each, region))
        of_name = {name: (found.get(name, ""), found.get(region_key(region, name), "")) for name in self._names()}
        return {name: min(filter(None, both)) for name, both in of_name.items() if any(both)}  # "!" sorts first

    def _names(self) -> list[str]:
        """Of the parameters that any estimate has. The decay, which most readers look for, is first."""
        names = dict.fromkeys(name for estimate in (self, *self.regions.values()) for name in estimate.parameters)
        return sorted(names, key=lambda name: name != "decay_ns")

    def table(self, region: str | None = None) -> Table:
        """A row for each parameter of the whole, or of one `region`, with the affected values marked."""
        return estimate_table(self.regions[region] if region else self, self.kind, self.marks(region))

    def paper_table(self) -> Table:
        """Values with their intervals, in a column for all positions and one for each region. LaTeX gets symbols."""
        described, estimates = family(self.kind).parameters, [self, *self.regions.values()]
        rows = []
        for name in self._names():
            about = described.get(name, Parameter(name))
            label = Cell(about.label, name, about.symbol or latex_text(name))
            cells = (_value_with_interval(part, name) if name in part.parameters else "" for part in estimates)
            rows.append((label, about.unit, *cells))
        header = ("Parameter", "Unit", f"All {self.fitted_to}s", *self.regions)
        return Table("Values with their 95 % intervals", rows, header, self.warnings, left=2)

    def columns(self) -> dict[str, list[Any]]:
        """A row for each parameter: `value`, the interval from `low` to `high`, `unit`, `label`, the `key` of
        its definition and the diagnostics' `mark`. Each region adds the first three, after its own name."""
        names, described = self._names(), family(self.kind).parameters
        about = [described.get(name, Parameter(name)) for name in names]

        def numbers(estimate: Estimate, prefix: str) -> dict[str, list[Any]]:
            low, high = ([estimate.intervals.get(name, (None, None))[end] for name in names] for end in (0, 1))
            value = [estimate.parameters.get(name) for name in names]
            return {f"{prefix}value": value, f"{prefix}low": low, f"{prefix}high": high}

        marked = self.marks()
        columns: dict[str, list[Any]] = {"parameter": names, **numbers(self, "")}
        columns |= {"unit": [each.unit for each in about], "label": [each.label for each in about]}
        columns["key"] = [each.own_key or name for name, each in zip(names, about, strict=True)]
        columns["mark"] = [marked.get(name, "") for name in names]
        for name, estimate in self.regions.items():
            columns |= numbers(estimate, f"{name}_")
        return columns

    def summary(self) -> Table:
        title = f"{self.kind} model, {self.band.start_hz / 1e9:g} to {self.band.stop_hz / 1e9:g} GHz"
        title += f", from {self.positions} {self.fitted_to}{'s' * (self.positions > 1)}" if self.positions else ""
        title += f", with the regions {', '.join(self.regions)}" if self.regions else ""
        title += f" ({LEGEND})" if self.marks() else ""
        rows = [(name, value, ends) for name, value, _, ends, *_ in self.table().rows]
        return Table(title, rows, ("parameter", "value", "95 % interval"), self.warnings)

    __str__ = Result.__repr__  # pydantic's own would print every number

    def as_dict(self) -> dict[str, Any]:
        """The content of the model file."""
        content = self.model_dump(mode="json") | {"by_definition": self.by_definition} | for_json(self.warnings)
        return {key: content.pop(key) for key in ("format", "version", "kind")} | content

    def to_json(self) -> str:
        """The text of the model file."""
        return json.dumps(self.as_dict(), indent=1)

    def save(self, path: str | Path) -> None:
        """Write the model file, which `load_model` reads. It may replace another model file, and nothing else."""
        saving.save_text(path, self.to_json() + "\n", saving.MODEL)


@explains_types()
def load_model(path: str | Path) -> Model:
    """Read and check a model file, of this release or an earlier one.

    Parameters
    ----------
    path : str or Path
        JSON, from `sounder fit --out`, `Model.save` or an editor.

    Returns
    -------
    Model

    Raises
    ------
    AnalysisError
        If it is no model file. The message names the key at fault.

    Examples
    --------
    >>> import analysis
    >>> analysis.thesis_model("room-iv").save("model.json")
    >>> load_model("model.json").parameters["epsilon_db"]
    8.5
    """
    if Path(path).stat().st_size > LARGEST_FILE:
        raise AnalysisError(f"{path} is over {LARGEST_FILE // 10**6} MB, so it is no model file")
    try:
        content = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise AnalysisError(f"{path} is not a model file: it is not valid JSON ({error})") from error
    if not isinstance(content, dict) or content.get("format") != "uwb-sounder-model":
        raise AnalysisError(f'{path} is not a model file: it lacks "format": "uwb-sounder-model"')
    if isinstance(content.get("version"), int) and content["version"] > FORMAT_VERSION:
        raise AnalysisError(f"{path} has format version {content['version']}; upgrade uwb-sounder to read it")
    try:
        model = Model.model_validate(content)
    except ValidationError as error:
        raise AnalysisError(f"{path}: {first_fault(error)}") from error
    named = {name for estimate in (model, *model.regions.values()) for name in estimate.parameters}
    if unknown := sorted(named - set(family(model.kind).parameters)):
        return model.warned(
            [entries.UNKNOWN_KEY(owner=f"A {model.kind} model", noun="parameter", names=" or ".join(unknown))]
        )
    return model


def unknown_keys(given: Collection[str], known: Collection[str], owner: str) -> list[str]:
    """Those that are not known. One that resembles a known key which is missing is a slip, and raises ValueError."""
    unknown, missing = [key for key in given if key not in known], [key for key in known if key not in given]
    for key in unknown:
        if meant := difflib.get_close_matches(key.lower(), missing, n=1, cutoff=SLIP_LIKENESS):
            raise ValueError(f"{owner} has no {key!r}; did you mean {meant[0]!r}?")
    return unknown


def first_fault(error: ValidationError) -> str:
    first = error.errors()[0]
    where = ".".join(map(str, first["loc"])) or "model"
    return f"{where}: {first['msg'].removeprefix('Value error, ')}"


@dataclass(frozen=True)
class Parameter:
    """How tables show a parameter; `symbol` is LaTeX. A model file that lacks a `required` one is refused.

    A diagnostic of the sweeps affects it if it affects one of the metrics that it `rests_on`.
    Where commands define one name differently, `own_key` is that of this definition alone.
    """

    label: str
    unit: str = ""
    symbol: str = ""
    required: bool = True
    nullable: bool = False
    rests_on: Sequence[str] = keys.DECAY
    own_key: str = ""


def _only_presets(*_: object) -> NoReturn:
    raise AnalysisError("this model is not fitted: it only has presets")


@dataclass(frozen=True)
class Family:
    """One kind's fit, generator, presets and parameter descriptions. Where a part takes a model and an estimate,
    the estimate is the model itself or one of its regions.

    Attributes
    ----------
    fit, fit_with_progress
        A slow fit gives the second, which takes a function of the steps done, their total and a note.
    settings
        The names of the `FitSettings` that the fit uses. The command warns of any other that is given.
    fitted_to
        What a model's `positions` count.
    generator
        Of a fitted model. `analysis.generator` fills in its name and its warnings.
    parameters
        By their names in the model file.
    presets, preset_models
        Published generators, and the models behind those of them that have regions.
    check
        Raises ValueError if a model file lacks something beyond the parameters.
    diagnostics
        Of the channels that are drawn from a model.
    """

    fit: Callable[[Sweeps, FitSettings], Model] = _only_presets
    fit_with_progress: Callable[[Sweeps, FitSettings, Progress], Model] | None = None
    settings: tuple[str, ...] = ()
    fitted_to: str = "position"
    generator: Callable[[Model, Estimate], Generator] = _only_presets
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    presets: Callable[[], Iterable[Generator]] = tuple
    preset_models: Mapping[str, Callable[[], Model]] = field(default_factory=dict)
    check: Callable[[Model, Estimate], object] = lambda model, estimate: None
    diagnostics: Callable[[Model, Estimate], Iterable[str]] = lambda model, estimate: ()


def family(kind: str) -> Family:
    """The kinds are plug-ins: each is loaded when it is first asked for."""
    if kind not in kinds.FITTED:
        raise AnalysisError(f"the kind of model is {kinds.kinds_in_words()}, not {kind!r}")
    return _family_in(kinds.FITTED[kind])


def families() -> list[Family]:
    return [_family_in(module) for module in dict.fromkeys([*kinds.FITTED.values(), *kinds.PUBLISHED.values()])]


def _family_in(module: str) -> Family:
    found: Family = import_module(module).FAMILY
    return found


def carried_to(parameters: Mapping[str, Parameter], estimate: Estimate, warnings: Iterable[str]) -> list[Diagnostic]:
    """Diagnostics of the sweeps and their profile, as they concern this estimate's parameters."""
    return list(carried(warnings, {name: parameters[name].rests_on for name in estimate.parameters}))


def region_key(region: str | None, name: str) -> str:
    return name if region is None else f"regions.{region}.{name}"


def _names_others(found: Diagnostic, region: str) -> bool:
    named = [key for key in found.affects if key.startswith("regions.")]
    return bool(named) and not any(key.startswith(region_key(region, "")) for key in named)


def of_region(region: str, warnings: Iterable[str], of_whole: Collection[str] = ()) -> list[Diagnostic]:
    """A region's diagnostics as the model lists them, without those that the whole has too."""
    return [
        found.changed(
            message=f"Region {region}: {found.message}", affects=[region_key(region, name) for name in found.affects]
        )
        for found in map(as_diagnostic, warnings)
        if found not in of_whole
    ]


def by_region(
    parts: Iterable[tuple[str, Any]], fit: Callable[[Any], tuple[Estimate, Iterable[str]]], of_whole: Collection[str]
) -> tuple[dict[str, Estimate], list[Diagnostic]]:
    """Each region's estimate, and the diagnostics that `fit` gives with them. A region may fail by itself."""
    estimates, warnings = {}, []
    for name, part in parts:
        try:
            estimates[name], own = fit(part)
            warnings += of_region(name, own, of_whole)
        except AnalysisError as error:
            warnings.append(entries.REGION_NOT_FITTED(name=name, reason=error, affects=[f"regions.{name}"]))
    return estimates, warnings


def uncertain_decay(estimate: Estimate) -> list[Diagnostic]:
    low, high = estimate.intervals["decay_ns"]
    is_wide = low is None or high is None or high - low > WIDEST_DECAY_INTERVAL * estimate.parameters["decay_ns"]
    return [entries.UNCERTAIN_DECAY()] if is_wide else []


def extrapolation(fraction_beyond: float, estimate: Estimate) -> list[Diagnostic]:
    """If most of a model's energy comes after the delays that were fitted."""
    if fraction_beyond <= 0.5 or not estimate.range_ns:
        return []
    return [entries.MOSTLY_EXTRAPOLATED(fraction=fraction_beyond, end_ns=estimate.range_ns[1])]


def estimate_table(estimate: Estimate, kind: Kind = "gamma", marked: Mapping[str, str] | None = None) -> Table:
    """The columns are the name, value, unit, interval, label, and for a slope its value in the thesis' unit."""
    described, rows = family(kind).parameters, []
    for name in sorted(estimate.parameters, key=lambda name: name != "decay_ns"):
        value, about = estimate.parameters[name], described.get(name, Parameter(name))
        text, ends = _rounded(estimate, name)
        per_sample = f"{value * THESIS_SAMPLE_NS:.3g}" if kind == "gamma" and name.endswith("_per_ns") else ""
        cell = Cell(text + (marked or {}).get(name, ""), value)
        rows.append((name, cell, about.unit, " to ".join(end or "open" for end in ends), about.label, per_sample))
    return Table("", rows, ("parameter", "value", "unit", "95 % interval", "meaning", "per sample of 62.5 ps"), left=1)


def _rounded(estimate: Estimate, name: str) -> tuple[str, list[str]]:
    """The value and its interval's ends, with as many digits as the interval supports. An open end is empty."""
    value, ends = estimate.parameters[name], estimate.intervals.get(name)
    if value is None:
        return "none", []
    if ends and ends[0] and ends[1] and 0 < 3 * ends[0] < ends[1] and value > 0:  # on a logarithmic scale
        text, *both = (f"{each:.{max(1 - math.floor(math.log10(each)), 0)}f}" for each in (value, ends[0], ends[1]))
        return text, both
    width = ends[1] - ends[0] if ends and ends[0] is not None and ends[1] is not None else abs(value) / 10
    digits = min(max(1 - math.floor(math.log10(width)), 0), 6) if width > 0 else 2
    return f"{value:.{digits}f}", ["" if end is None else f"{end:.{digits}f}" for end in ends or ()]


def _value_with_interval(estimate: Estimate, name: str) -> Cell:
    text, ends = _rounded(estimate, name)
    if not ends:
        return Cell(text, estimate.parameters[name], text if text == "none" else f"${text}$")
    low, high = ends[0] or r"-\infty", ends[1] or r"\infty"
    shown = f"{text} ({' to '.join(end or 'open' for end in ends)})"
    return Cell(shown, estimate.parameters[name], f"${text}$ $[{low}, {high}]$")
