"""The kinds of value in a campaign file."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from analysis.core.units import NUMERAL, UNITS, plain_numeral, quantity


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def _with_unit(kind: str) -> BeforeValidator:
    return BeforeValidator(lambda text: quantity(text, kind))


def _documented(kind: str) -> WithJsonSchema:
    description = f"A number and a unit: {', '.join(UNITS[kind])}"
    return WithJsonSchema({"type": "string", "pattern": rf"^{NUMERAL}\s*[^\d\s.,]+$", "title": description})


def _off_is_none(value: Any) -> Any:
    return None if isinstance(value, str) and value.lower() in ("off", "none", "never", "no", "false") else value


def _printable(text: str) -> str:
    if not text.isprintable() or not text.strip():
        raise ValueError(f"{text!r} is empty or holds a control character; write a Windows path without double quotes")
    return text.strip()


def _number(value: Any) -> Any:
    return plain_numeral(value) if isinstance(value, str) and re.fullmatch(NUMERAL, value) else value


def _ungrouped(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"\d{1,3}[.,]\d{3}", value):
        raise ValueError(f"write {value} without a point or a comma")  # 1.000 would pass for 1
    return value


def rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("the lower end must come first")
    return ends


def whole_steps(start: float, stop: float, step: float, limit: int) -> int:
    steps = (stop - start) / step
    if steps < 0:
        raise ValueError("`stop` is below `start`")
    if steps >= limit:
        raise ValueError(f"that is {steps + 1:.3g} points, and the limit is {limit}")
    if abs(steps - round(steps)) > 1e-6:
        raise ValueError(f"`start` to `stop` is {steps:.4g} steps; it must be a whole number of them")
    return round(steps)


OrOff = BeforeValidator(_off_is_none, json_schema_input_type=str | bool | None)
Positive = Field(gt=0)
Frequency = Annotated[float, Positive, _with_unit("frequency"), _documented("frequency")]
Coordinate = Annotated[float, Field(ge=-1e4, le=1e4), _with_unit("length"), _documented("length")]
Length = Annotated[float, Field(gt=0, le=1e4), _with_unit("length"), _documented("length")]
Duration = Annotated[float, Field(ge=0, le=1e7), _with_unit("time"), _documented("time")]
Wait = Annotated[float, Field(gt=0, le=1e7), _with_unit("time"), _documented("time")]
Delay = Annotated[float, Field(ge=-1e-6, le=1e-6), _with_unit("time"), _documented("time")]
Power = Annotated[float, Field(ge=-300, le=300), _with_unit("power"), _documented("power")]
Level = Annotated[float, Field(ge=-300, le=300), _with_unit("level"), _documented("level")]
Loss = Annotated[float, Field(ge=0, le=100), _with_unit("loss"), _documented("loss")]
Speed = Annotated[float, Positive, _with_unit("speed"), _documented("speed")]
Velocity = Annotated[float, Field(ge=-1e3, le=1e3), _with_unit("speed"), _documented("speed")]
Angle = Annotated[float, Positive, _with_unit("angle"), _documented("angle")]
Bearing = Annotated[float, Field(ge=-3600, le=3600), _with_unit("angle"), _documented("angle")]
Beamwidth = Annotated[float, Field(gt=0, lt=360), _with_unit("angle"), _documented("angle")]
Fraction = Annotated[float, Field(ge=0, le=1), _with_unit("share"), _documented("share")]
Number = Annotated[float, Positive, BeforeValidator(_number)]
Ungrouped = BeforeValidator(_ungrouped)
Name = Annotated[str, AfterValidator(_printable)]
Word = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
