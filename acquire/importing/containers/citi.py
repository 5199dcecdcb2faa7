"""CITI files. scikit-rf's reader knows neither segment lists nor names such as `S21`, which analysers write."""

import itertools
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.importing.containers.blocks import Block, Field, missing_parameter
from acquire.importing.meaning.labels import parameter_in
from analysis.core.rows import Real

SUFFIXES = (".cti", ".citi", ".cit")
_FORMS = {"RI": ("re", "im"), "MAGANGLE": ("mag", "deg"), "DBANGLE": ("dB", "deg")}


def read_packages(text: str, path: Path, wanted: list[str]) -> list[Block]:
    """A table for each wanted parameter of each package, and for each value of its stepped variables."""
    text = re.sub(r"(?m)^[ \t]*(?:[#!]|COMMENT).*|[ \t]+$|^[ \t]+", "", text.upper())
    packages = re.split(r"(?m)^CITIFILE\b.*", text)[1:]
    if not packages:
        raise ImportProblem(f"{path} is not a CITI file: it has no CITIFILE line")
    tables, present = [], []
    for package, parameter in itertools.product(packages, wanted):
        declared = re.findall(r"(?m)^DATA[ \t]+(\S+)[ \t]+(\S+)", package)
        names = [parameter_in(name) or name for name, _ in declared]
        present += names
        if parameter not in names:
            continue
        blocks = _blocks(package, "")
        if len(blocks) != len(declared):
            raise ImportProblem(f"{path} declares {len(declared)} data blocks and holds {len(blocks)}; is it cut?")
        form = declared[names.index(parameter)][1]
        if form not in _FORMS:
            raise ImportProblem(f"{path} holds {parameter} as {form}, without phase, so it gives no delays")
        parts = [f"{parameter} ({part})" for part in _FORMS[form]]
        tables += _tables(_variables(package, path), parts, blocks[names.index(parameter)], path)
    if absent := [parameter for parameter in wanted if parameter not in present]:
        raise missing_parameter(path, absent[0], present or ["nothing"])
    return [replace(table, parameters=tuple(present)) for table in tables]


def _tables(variables: dict[str, Real], parts: list[str], block: str, path: Path) -> list[Block]:
    """The variable declared last changes fastest."""
    swept = next((name for start in ("FREQ", "TIME") for name in variables if name.startswith(start)), None)
    if swept is None:
        raise ImportProblem(f"{path} is swept over {', '.join(variables) or 'nothing'}, not over frequency")
    shape = [len(values) for values in variables.values()]
    pairs = _numbers(block, 2 * math.prod(shape), path).reshape(*shape, 2)
    pairs = np.moveaxis(pairs, list(variables).index(swept), -2).reshape(-1, len(variables[swept]), 2)
    axis = Field("frequency (Hz)" if swept.startswith("FREQ") else "time (s)", variables[swept])
    stepped = [[f"{name} = {v!r}" for v in values.tolist()] for name, values in variables.items() if name != swept]
    return [
        Block([axis, *(Field(name, values, preamble=preamble) for name, values in zip(parts, pair.T, strict=True))])
        for preamble, pair in zip(itertools.product(*stepped), pairs, strict=True)
    ]


def _blocks(package: str, prefix: str) -> list[str]:
    parts = (part.partition(f"\n{prefix}END") for part in package.split(f"\n{prefix}BEGIN")[1:])
    return [body for body, end, _ in parts if end]


def _numbers(block: str, count: int, path: Path) -> Real:
    try:
        numbers = np.array(block.replace(",", " ").split(), float)
    except ValueError as error:
        raise ImportProblem(f"{path} has text among its numbers: {error}") from None
    if len(numbers) != count:
        raise ImportProblem(f"a block of {path} holds {len(numbers)} numbers in place of {count}")
    return numbers


def _variables(package: str, path: Path) -> dict[str, Real]:
    declared = re.findall(r"(?m)^VAR[ \t]+(\S+)[ \t]+\S+[ \t]+(\d{1,9})$", package)
    counts = {name: int(count) for name, count in declared}
    if wrong := [count for count in counts.values() if not 0 < count <= limits.POINTS]:
        raise ImportProblem(f"{path} has {wrong[0]} points, and the limit is {limits.POINTS}")
    lists = re.findall(r"(?ms)^(VAR|SEG)_LIST_BEGIN(.*?)^\1_LIST_END", package)
    if len(lists) != len(counts):  # a variable with one value need not list it
        counts = {name: count for name, count in counts.items() if count > 1 or name.startswith("FREQ")}
    if len(lists) != len(counts):
        raise ImportProblem(f"{path} lists no frequencies")
    return {
        name: _numbers(body, count, path) if kind == "VAR" else _segments(body, count, path)
        for (name, count), (kind, body) in zip(counts.items(), lists, strict=True)
    }


def _segments(body: str, count: int, path: Path) -> Real:
    rows = [_numbers(segment, 3, path) for segment in re.findall(r"(?m)^SEG[ \t]+(.*)", body)]
    if not (np.isfinite(rows).all() and all(row[2] >= 1 for row in rows)) or sum(int(row[2]) for row in rows) != count:
        raise ImportProblem(f"the segments of {path} do not add up to its {count} points")
    return np.concatenate([np.linspace(start, stop, int(points)) for start, stop, points in rows])
