"""The model file: JSON that holds a fit's parameters and everything needed to repeat it."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from analysis.errors import AnalysisError
from analysis.statistics.intervals import Interval

FORMAT_VERSION = 1
LARGEST_FILE = 200_000_000
Kind = Literal["gamma", "ar", "cassioli"]
Positive = Annotated[float, Field(gt=0)]
_REQUIRED = {
    "gamma": ("a0", "a_slope_per_ns", "b0_db", "b_slope_db_per_ns", "epsilon_db", "r_db"),
    "cassioli": ("decay_ns", "power_ratio_db", "m0", "m_slope_per_ns", "m_sigma", "total_gain_db"),
    "ar": (),
}


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="allow")


class Band(_Part):
    start_hz: float = Field(default=2e9, ge=0)
    stop_hz: Positive = 8e9


class ArPosition(_Part):
    """H[i] = n[i] - a2 H[i-1] - a3 H[i-2]. Complex numbers are (re, im); the earlier pole is first."""

    x_m: float | None = None
    y_m: float | None = None
    a2: tuple[float, float]
    a3: tuple[float, float]
    sigma: float
    poles: list[tuple[float, float]] = []
    delays_ns: list[float] = []


class Estimate(_Part):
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


class Model(Estimate):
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
        estimates: list[Estimate] = [self, *self.regions.values()]
        for estimate in estimates:
            if missing := [name for name in _REQUIRED[self.kind] if name not in estimate.parameters]:
                raise ValueError(f"a {self.kind} model needs the parameters {', '.join(missing)}")
            if self.kind == "ar" and not (estimate.per_position and self.frequency_step_hz):
                raise ValueError("an ar model needs per_position and frequency_step_hz")
            if estimate.parameters.get("decay_ns", 1.0) <= 0:
                raise ValueError("decay_ns must be above zero")
        if self.band.start_hz >= self.band.stop_hz:
            raise ValueError("the band must start below its stop")
        return self

    def to_json(self) -> str:
        content = self.model_dump(mode="json")
        return json.dumps({key: content.pop(key) for key in ("format", "version", "kind")} | content, indent=1)

    def save(self, path: str | Path) -> None:
        Path(path).write_text(self.to_json() + "\n", encoding="utf-8")


def load_model(path: str | Path) -> Model:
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
        return Model.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "model"
        raise AnalysisError(f"{path}: {where}: {first['msg'].removeprefix('Value error, ')}") from error
