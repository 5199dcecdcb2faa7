"""CITI files. scikit-rf's reader knows neither segment lists nor names such as `S21`, which analysers write."""

import re
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.files.text import read_text
from acquire.importing.traces import as_sweeps, from_pairs, missing_parameter, parameter_in
from analysis.sweeps import Real
from drivers import Sweep

SUFFIXES = (".cti", ".citi", ".cit")
_FORMS = {"RI": "ri", "MAGANGLE": "ma", "DBANGLE": "db"}


def read_citi(path: Path, parameter: str) -> list[Sweep]:
    """Each package that holds the parameter gives one sweep."""
    text = re.sub(r"(?m)^[ \t]*(?:[#!]|COMMENT).*|[ \t]+$|^[ \t]+", "", read_text(path, limits.TEXT_FILE_BYTES).upper())
    packages = re.split(r"(?m)^CITIFILE\b.*", text)[1:]
    if not packages:
        raise ImportProblem(f"{path} is not a CITI file: it has no CITIFILE line")
    sweeps, present = [], []
    for package in packages:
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
        frequency_hz = _frequencies(package, path)
        pairs = _numbers(blocks[names.index(parameter)], 2 * len(frequency_hz), path).reshape(-1, 2)
        sweeps += as_sweeps(frequency_hz, from_pairs(_FORMS[form], pairs[:, 0], pairs[:, 1]), path)
    if not sweeps:
        raise missing_parameter(path, parameter, dict.fromkeys(present or ["nothing"]))
    return sweeps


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


def _frequencies(package: str, path: Path) -> Real:
    variables = re.findall(r"(?m)^VAR[ \t]+(\S+)[ \t]+\S+[ \t]+(\d{1,9})$", package)
    swept = [index for index, (name, count) in enumerate(variables) if name.startswith("FREQ") or int(count) > 1]
    if len(swept) != 1 or not variables[swept[0]][0].startswith("FREQ"):
        raise ImportProblem(f"{path} must be swept over frequency alone")
    count = int(variables[swept[0]][1])
    if not 0 < count <= limits.POINTS:
        raise ImportProblem(f"{path} has {count} points, and the limit is {limits.POINTS}")
    if segments := re.findall(r"(?m)^SEG[ \t]+(.*)", package):
        rows = [_numbers(segment, 3, path) for segment in segments]
        if (
            not (np.isfinite(rows).all() and all(row[2] >= 1 for row in rows))
            or sum(int(row[2]) for row in rows) != count
        ):
            raise ImportProblem(f"the segments of {path} do not add up to its {count} points")
        return np.concatenate([np.linspace(start, stop, int(points)) for start, stop, points in rows])
    lists = _blocks(package, "VAR_LIST_")
    if len(lists) != len(variables):
        raise ImportProblem(f"{path} lists no frequencies")
    return _numbers(lists[swept[0]], count, path)
