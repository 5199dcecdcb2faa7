"""The error of the analysis, and the sentence that an argument of the wrong type gets."""

import inspect
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from types import UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

P = ParamSpec("P")
R = TypeVar("R")

# How to come by a value of each type.
_SOURCES = {
    "Sweeps": "acquire.load_sweeps(path) gives those of a recording, and analysis.Sweeps(frequency_hz, s21) of arrays",
    "Model": "analysis.load_model(path) reads one, and acquire.fit(recording) fits one",
    "Generator": "analysis.generator(model) makes one",
    "Study": "acquire.study(paths) or analysis.study_sites(sites) makes one",
    "Site": "analysis.measure_sites(sweeps) makes them",
    "Recording": "acquire.import_sweeps(files, out) or acquire.run(campaign, out) makes one",
    "Campaign": "acquire.load_campaign(path) or acquire.parse_campaign(text) makes one",
    "float": "give a plain number, in the unit that ends the argument's name",
}
_WORDS = {"float": "a number", "int": "a whole number", "str": "text", "Path": "a path", "bool": "True or False"}


class AnalysisError(ValueError):
    """The data or the settings do not allow the result that was asked for."""


def explains_types(error: type[Exception] = AnalysisError) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """If the function fails on an argument that does not fit its annotation, raise `error` with the right call.

    The types are only looked at after a failure, so whatever else works as an argument goes on working.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def explaining(*arguments: P.args, **keywords: P.kwargs) -> R:
            try:
                return function(*arguments, **keywords)
            except (AttributeError, TypeError) as failure:
                try:
                    given = inspect.signature(function).bind(*arguments, **keywords).arguments
                except TypeError:
                    given = {}
                if sentence := _misfit(function.__name__, function.__annotations__, given):
                    raise error(sentence) from failure
                raise

        return explaining

    return decorate


def require_types(settings: Any, *names: str, error: type[Exception] = AnalysisError) -> None:
    """Refuse these fields of a dataclass if they do not fit their annotations. They would fail much later."""
    given = {name: getattr(settings, name) for name in names}
    if sentence := _misfit(type(settings).__name__, settings.__init__.__annotations__, given):
        raise error(sentence)


def _misfit(call: str, annotations: Mapping[str, Any], given: Mapping[str, Any]) -> str | None:
    for name, value in given.items():
        if not _fits(value, annotations.get(name, Any)):
            wanted = list(dict.fromkeys(_classes(annotations[name])))
            is_text = isinstance(value, str | os.PathLike)
            got = f"the text {os.fspath(value)!r}" if is_text else f"a value of the type {type(value).__name__}"
            source = next((_SOURCES[kind] for kind in wanted if kind in _SOURCES), f"write {name}={wanted[0]}(...)")
            remedy = "" if wanted[0] in _WORDS and wanted[0] not in _SOURCES else f": {source}"
            return f"{call} takes {_in_words(annotations[name])} as {name}, not {got}{remedy}"
    return None


def _fits(value: Any, annotation: Any) -> bool:
    """True unless it surely does not."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if annotation in (float, int):
        return isinstance(value, numbers.Number) or getattr(value, "size", None) == 1
    if isinstance(origin, type) and issubclass(origin, Mapping):
        return hasattr(value, "items") and all(_fits(item, parts[1]) for _, item in value.items())
    if isinstance(origin, type) and issubclass(origin, Iterable):
        items = value if isinstance(value, list | tuple) and origin.__name__ != "ndarray" else ()
        return isinstance(value, Iterable) and not isinstance(value, str) and all(_fits(i, parts[0]) for i in items)
    is_class = isinstance(annotation, type) and annotation is not Any and not getattr(annotation, "_is_protocol", False)
    return not is_class or isinstance(value, annotation)


def _classes(annotation: Any) -> list[str]:
    if parts := get_args(annotation):
        return [name for part in parts for name in _classes(part)]
    return [annotation.__name__] if isinstance(annotation, type) and annotation is not type(None) else []


def _in_words(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return " or ".join(_in_words(part) for part in parts if part is not type(None))
    if origin is tuple and parts == (float, float):
        return "two numbers"
    name = getattr(origin or annotation, "__name__", str(annotation))
    if name in ("ndarray", "Mapping"):
        return "an array" if name == "ndarray" else f"a mapping of names to {_in_words(parts[1])}"
    return f"a list of {_in_words(parts[0])}" if parts else _WORDS.get(name, name)
