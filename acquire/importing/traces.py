"""What all readers share: parameter names, number pairs, frequency units and sub-bands."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.importing.options import ReadOptions
from acquire.units import unit_scale
from analysis.sweeps import Complex, Index, Real
from drivers import Sweep

PARAMETER = re.compile(r"s([dcs]{2})?[ _]?[\[(]?(?:(\d+)\s*[,_]\s*(\d+)|(\d)(\d)(?!\d))[\])]?", re.IGNORECASE)
SURELY_HERTZ = 1e8
INSTRUMENT_NAN = 9.9e37


def parameter_name(row: int, column: int, mode: str = "") -> str:
    return f"S{mode}{row}{',' if max(row, column) > 9 else ''}{column}"


def parameter_in(text: str) -> str | None:
    """`S21` for S21, s2,1, S[2,1] or re:Trc1_S21."""
    if not (match := PARAMETER.search(text)):
        return None
    return parameter_name(int(match[2] or match[4]), int(match[3] or match[5]), (match[1] or "").lower())


def missing_parameter(path: Path, wanted: str, present: Iterable[str]) -> ImportProblem:
    return ImportProblem(f"{path} holds no {wanted}, but {', '.join(present)}; choose one with --parameter")


def from_pairs(form: str, first: Real, second: Real) -> Complex:
    """`form` is ri, ma or db; angles are in degrees."""
    with np.errstate(all="ignore"):  # a non-finite value stays one, and is flagged later
        if form == "ri":
            values = np.column_stack([first, second]).view(complex)[:, 0]
        else:
            values = (10 ** (first / 20) if form == "db" else first) * np.exp(1j * np.radians(second))
    return np.where((first >= INSTRUMENT_NAN) | (second >= INSTRUMENT_NAN), np.nan, values)


def in_hertz(frequency: Real, name: str, path: Path, options: ReadOptions) -> Real:
    """By the unit in the column's or variable's name, or else the one given."""
    match = re.search(r"[kmgt]?hz", name.lower())
    scales = {unit_scale(unit, "frequency") for unit in (match and match[0], options.frequency_unit) if unit}
    if len(scales) > 1:
        raise ImportProblem(f"{path} labels its frequencies `{name}`, which contradicts --frequency-unit")
    if not scales and not frequency.max() >= SURELY_HERTZ:
        raise ImportProblem(
            f"{path} gives frequencies from {frequency.min():g} to {frequency.max():g} without a unit; "
            "say which with --frequency-unit"
        )
    return np.round(frequency * float(scales.pop()), 6) if scales - {1} else frequency


def sub_bands(frequency_hz: Real, path: Path) -> list[Index]:
    """The rows of each rising run. Sub-bands saved end to end step back, or repeat their edge."""
    if not len(frequency_hz):
        raise ImportProblem(f"{path} holds no data")
    if len(frequency_hz) > limits.POINTS:
        raise ImportProblem(f"{path} has {len(frequency_hz)} points, and the limit is {limits.POINTS}")
    if not (np.isfinite(frequency_hz).all() and 0 <= frequency_hz.min() <= frequency_hz.max() < 1e15):
        raise ImportProblem(f"{path} has a frequency that is negative, absurd or no number")
    rows = np.arange(len(frequency_hz))
    steps = np.diff(frequency_hz)
    if (steps <= 0).sum() > (steps > 0).sum():
        rows, steps = rows[::-1], -steps[::-1]
    runs = np.split(rows, np.flatnonzero(steps <= 0) + 1)
    if len(runs) > 1 and len(rows) < 4 * len(runs):
        if len(np.unique(frequency_hz)) < len(rows):
            raise ImportProblem(f"the frequencies in {path} repeat in no order, so it is no frequency sweep")
        return [np.argsort(frequency_hz)]  # rows that somebody sorted by another column
    return runs


def as_sweeps(frequency_hz: Real, s21: Complex, path: Path) -> list[Sweep]:
    return [Sweep(np.asarray(frequency_hz[rows], float), s21[rows]) for rows in sub_bands(frequency_hz, path)]
