"""Finds the sweeps, their frequencies and their positions among a file's variables."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.errors import ImportProblem
from acquire.importing.containers.variables import Variables, read_variables
from acquire.importing.options import ReadOptions
from acquire.importing.traces import as_sweeps, in_hertz, missing_parameter, parameter_in, sub_bands
from acquire.units import UNITS, unit_scale
from analysis.sweeps import Real
from drivers import Sweep

_FREQUENCY_NAME = re.compile(r"(.*freq.*|f(_?[kmgt]?hz|_?vec\w*|_?axis)?)", re.IGNORECASE)
_LENGTH_UNIT = rf"(?:_?({'|'.join(UNITS['length'])}))?"


@dataclass(frozen=True, eq=False)
class ArraySweeps:
    """`reference` and `reference_path` are only in our own raw exports."""

    sweeps: list[list[Sweep]]
    position_m: Real
    reference: list[Sweep] = field(default_factory=list)
    reference_path: list[Sweep] = field(default_factory=list)


def _leaf(name: str) -> str:
    return name.removesuffix(".value").rpartition(".")[2]


def _listing(variables: Variables) -> str:
    shown = [
        f"{name} ({' x '.join(map(str, array.shape)) or '1'}{' complex' * np.iscomplexobj(array)})"
        for name, array in list(variables.items())[:30]
    ]
    return f"It holds {', '.join(shown) or 'no numeric array'}"


def read_arrays(path: Path, options: ReadOptions, wants_positions: bool = True) -> ArraySweeps:
    variables = _with_pairs_joined(read_variables(path))
    name = _sweep_variable(variables, path, options)
    data, frequency_hz = _frequency_last(name, variables, path, options)
    count = data.size // len(frequency_hz)
    position_m = _positions(variables, data.shape[:-1], path, options) if wants_positions else None
    data = data.reshape(count, -1)
    bands = [(np.asarray(frequency_hz[rows], float), rows) for rows in sub_bands(frequency_hz, path)]
    # Slices keep a large array from being copied.
    cuts = [(axis, slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows) for axis, rows in bands]
    sweeps = [[Sweep(axis, row[cut]) for axis, cut in cuts] for row in data]
    position_m = np.full((count, 2), np.nan) if position_m is None else position_m
    extras = [variables.get(key, np.zeros(0)).ravel() for key in ("reference", "reference_path")]
    if name == "s21" and all(len(extra) == len(frequency_hz) for extra in extras):
        return ArraySweeps(sweeps, position_m, *(as_sweeps(frequency_hz, extra, path) for extra in extras))
    return ArraySweeps(sweeps, position_m)


def _with_pairs_joined(variables: Variables) -> Variables:
    """`s21_real` and `s21_imag` become `s21`."""
    joined = dict(variables)
    for name, real in variables.items():
        if match := re.fullmatch(r"(.*?)[_.]?(re|real)|(re|real)_?(.+)", name, re.IGNORECASE):
            word, at = (match[2], match.start(2)) if match[2] else (match[3], 0)
            partner = name[:at] + {"re": "im", "real": "imag"}[word.lower()] + name[at + len(word) :]
            for other, imaginary in variables.items():
                if other.lower() == partner.lower() and imaginary.shape == real.shape:
                    values = np.empty(real.shape, complex)
                    values.real, values.imag = real.real, imaginary.real
                    joined = {key: v for key, v in joined.items() if key not in (name, other)}
                    joined[match[1] or match[4] or "data"] = values
    return joined


def _sweep_variable(variables: Variables, path: Path, options: ReadOptions) -> str:
    if options.variable:
        names = [n for n in variables if n == options.variable] or [
            n for n in variables if _leaf(n) == options.variable
        ]
        if len(names) != 1:
            raise ImportProblem(f"{path} has no one variable {options.variable}. {_listing(variables)}")
    else:
        names = [n for n, array in variables.items() if np.iscomplexobj(array) and (array.size > 1 or n == "s21")]
        if "delay_ns" in variables and "s21" not in variables:
            raise ImportProblem(f"{path} holds impulse responses; `sounder fit` reads generated ones directly")
        by_parameter = {n: parameter for n in names if (parameter := parameter_in(_leaf(n)))}
        if names and len(by_parameter) == len(names) and options.parameter not in by_parameter.values():
            raise missing_parameter(path, options.parameter, by_parameter.values())
        names = [n for n in names if by_parameter.get(n) == options.parameter] or names
        if len(names) > 1:
            raise ImportProblem(f"{path} has several complex arrays; choose one with --variable. {_listing(variables)}")
    if not names or not np.iscomplexobj(variables[names[0]]):
        raise ImportProblem(f"{path} has no phase: the sweeps must be a complex array. {_listing(variables)}")
    return names[0]


def _could_be_axis(values: NDArray[Any]) -> bool:
    if values.ndim != 1 or len(values) < 2 or np.iscomplex(values).any() or not np.isfinite(values).all():
        return False
    steps = np.diff(values.real.astype(float))
    return bool(values.real.min() >= 0 and max((steps > 0).mean(), (steps < 0).mean()) > 0.9)


def _frequency_last(name: str, variables: Variables, path: Path, options: ReadOptions) -> tuple[NDArray[Any], Real]:
    data = np.atleast_1d(variables[name])
    own = variables.get("frequency_hz", np.zeros(0)).real.ravel()
    if name == "s21" and len(own) in (1, data.shape[-1]) and not options.frequency_hz:  # our own export
        return data[..., None] if len(own) == 1 else data, own.astype(float)
    if data.ndim == 2:  # a complex matrix whose first column, or row, is the frequency
        for table in (data, data.T):
            if table.shape[1] > 1 and len(table) > 2 and _could_be_axis(table[:, 0]):
                _refuse_frequency_flag(path, "its first column", options)
                return table[:, 1:].T, in_hertz(table[:, 0].real.astype(float), "", path, options)
    vectors = {}
    for key, array in variables.items():
        rows = array.reshape(-1, array.shape[-1]) if array.ndim > 1 and array.shape[-1] > 1 else array.reshape(1, -1)
        if key != name and rows.shape[1] in data.shape and (rows == rows[0]).all():
            vectors[key] = rows[0].real.astype(float)
    named = [key for key in vectors if _FREQUENCY_NAME.fullmatch(_leaf(key))]
    named = named or [key for key, v in vectors.items() if _could_be_axis(v) and v.max() >= 1e8]
    if options.frequency_hz:
        if named:
            _refuse_frequency_flag(path, named[0], options, vectors[named[0]])
        axis = _frequency_dimension(data.shape, None, path, options)
        frequency_hz: Real = np.linspace(*options.frequency_hz, data.shape[axis])
    elif len({vectors[key].tobytes() for key in named}) == 1:
        frequency_hz = in_hertz(vectors[named[0]], _leaf(named[0]), path, options)
        axis = _frequency_dimension(data.shape, len(frequency_hz), path, options)
    else:
        raise ImportProblem(
            f"{path} has no one frequency axis for {name}; give it as --frequency 55GHz:65GHz. {_listing(variables)}"
        )
    return np.moveaxis(data, axis, -1), frequency_hz


def _refuse_frequency_flag(path: Path, where: str, options: ReadOptions, own: Real | None = None) -> None:
    """--frequency may repeat what an even axis in the file says, in any unit, but not overrule it."""
    if not options.frequency_hz:
        return
    if own is not None:
        given = np.linspace(*options.frequency_hz, len(own))
        if any(np.allclose(own * scale, given, rtol=1e-6) for scale in (1, 1e3, 1e6, 1e9)):
            return
    raise ImportProblem(f"{path} has its own frequencies in {where}; leave out --frequency")


def _frequency_dimension(shape: tuple[int, ...], points: int | None, path: Path, options: ReadOptions) -> int:
    axes = [axis for axis, length in enumerate(shape) if length == points or (points is None and length > 1)]
    if options.frequency_axis is not None:
        axes = [axis for axis in axes if options.frequency_axis in (axis, axis - len(shape))]
    elif points is None and len(axes) > 1:
        # Analysers sweep 101, 201, ... 1601 points. Failing that, one dimension must dwarf the others.
        usual = [axis for axis in axes if shape[axis] > 100 and shape[axis] % 50 == 1]
        axes = usual or [axis for axis in axes if shape[axis] > 32] or axes
        if len(axes) == 1 and sorted(shape)[-2] > 32:
            options.notes.append(f"The dimension with {shape[axes[0]]} points was taken as frequency.")
    if len(axes) != 1:
        raise ImportProblem(
            f"it is not clear which dimension of the {' x '.join(map(str, shape))} array in {path} is "
            "frequency; say so with --frequency-axis, counting from 0"
        )
    return axes[0]


def _positions(variables: Variables, shape: tuple[int, ...], path: Path, options: ReadOptions) -> Real | None:
    def find(pattern: str) -> NDArray[Any] | None:
        for name, array in variables.items():
            if (match := re.fullmatch(pattern + _LENGTH_UNIT, _leaf(name), re.IGNORECASE)) and np.isrealobj(array):
                if not (unit := match[1] or options.unit):
                    raise ImportProblem(f"{path} gives positions in {name} without a unit; say which with --unit")
                return np.asarray(np.squeeze(array) * np.float64(unit_scale(unit, "length"))).round(9)
        return None

    shape = tuple(length for length in shape if length > 1)
    count = int(np.prod(shape))
    if (table := find(r"(?:pos|positions?|xy|coords?|coordinates)")) is not None:
        for candidate in (table, table.T):
            if candidate.size == 2 * count and candidate.shape[-1:] == (2,):
                return np.asarray(candidate.reshape(count, 2))
    x, y = (find(rf"(?:pos_?)?{axis}(?:_?pos|s)?") for axis in "xy")
    if x is not None:
        y = np.zeros(()) if y is None else y
        if x.ndim == y.ndim == 1 and shape in ((len(x), len(y)), (len(y), len(x))):
            if len(x) == len(y):
                options.notes.append("x and y are equally long; x was taken to run along the first dimension.")
            x, y = np.meshgrid(x, y, indexing="ij" if shape[0] == len(x) else "xy")
        if all(axis.shape in ((), shape, (count,)) for axis in (x, y)):
            return np.column_stack([np.broadcast_to(axis.ravel(), count) for axis in (x, y)])
    if x is not None or table is not None:
        options.notes.append(f"The coordinates in {path.name} do not match its {count} sweeps, and were not used.")
    return None
