"""The model file: JSON that holds a fit's parameters and everything needed to repeat it."""

import difflib
import json
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from analysis.core import saving
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.results import Summarised
from analysis.core.table import Table
from analysis.models.table import family
from analysis.statistics.intervals import Interval

FORMAT_VERSION = 1
LARGEST_FILE = 200_000_000  # bytes; an ar model of 100,000 positions takes under half of it
SLIP_LIKENESS = 0.7  # of difflib's ratio: about one letter in four differs, or the unit is left off
Kind = str  # a name in `analysis.models.table.FITTED`
Positive = Annotated[float, Field(gt=0)]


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

    parameters: dict[str, float]
    intervals: dict[str, Interval] = {}
    sampling_intervals: dict[str, Interval] = {}
    goodness_of_fit: dict[str, Any] = {}
    positions: int = Field(default=0, ge=0)
    effective_positions: float | None = None
    range_ns: tuple[float, float] | None = None
    details: dict[str, Any] = {}
    per_position: list[ArPosition] = []


class Model(Summarised, Estimate):
    """A channel model, as a fit gives it and a model file holds it. `analysis.generator` draws channels from it.

    Attributes
    ----------
    kind : str
        "gamma", "room", "ar", "cassioli" or "sites".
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
    settings, source, warnings
        The fit's choices, the recording's identity, and the caveats of both.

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
    sample_interval_ns: Positive = 0.0625
    frequency_step_hz: Positive | None = None
    tap_gain: Positive = 1.0
    regions: dict[str, Estimate] = {}
    settings: dict[str, Any] = {}
    source: dict[str, Any] = {}
    warnings: list[str] = []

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
            if estimate.parameters.get("decay_ns", 1.0) <= 0:
                raise ValueError("decay_ns must be above zero")
            home.check(self, estimate)
        if self.band.start_hz >= self.band.stop_hz:
            raise ValueError("the band must start below its stop")
        return self

    @property
    def fitted_to(self) -> str:
        """What `positions` counts: "position" or "site"."""
        return "site" if self.kind == "sites" else "position"

    def summary(self) -> Table:
        from analysis.models.parameter_tables import parameter_rows

        title = f"{self.kind} model, {self.band.start_hz / 1e9:g} to {self.band.stop_hz / 1e9:g} GHz"
        title += f", from {self.positions} {self.fitted_to}{'s' * (self.positions > 1)}" if self.positions else ""
        title += f", with the regions {', '.join(self.regions)}" if self.regions else ""
        rows = [(row.name, row.value, row.interval) for row in parameter_rows(self)]
        return Table(title, rows, ("parameter", "value", "95 % interval"), self.warnings)

    __str__ = Summarised.__repr__  # pydantic's own would print every number

    def to_json(self) -> str:
        """The text of the model file."""
        content = self.model_dump(mode="json")
        return json.dumps({key: content.pop(key) for key in ("format", "version", "kind")} | content, indent=1)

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
        warning = f"A {model.kind} model has no parameter named {' or '.join(unknown)}, so that is ignored."
        return model.model_copy(update={"warnings": list(dict.fromkeys([*model.warnings, warning]))})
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
