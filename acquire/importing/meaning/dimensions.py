"""Which dimension of an array runs over frequency or delay, and which two over the ports of an S-matrix."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.containers.blocks import Block, missing_parameter, shape_text
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.frequencies import SURELY_HERTZ
from acquire.importing.meaning.items import Item
from acquire.importing.meaning.labels import Label, parameter_name, ports_of
from acquire.importing.meaning.links import Link
from acquire.importing.meaning.matrices import could_be_axis, counts_rows, without_axis_column, without_real_columns

MOST_ANTENNAS = 32  # a longer dimension is more likely the sweep
# An antenna reflects far more than a room passes, and a cable far less. Links of an array differ by a few dB.
REFLECTIONS_DIFFER_DB = 10.0
RECIPROCAL_WITHIN = 0.01  # the share of the power by which S21 and S12 differ in a calibrated analyser
_S_MATRIX = re.compile(r"s|s_?(par\w*|mat\w*|data)|parameters|s\dp|snp", re.IGNORECASE)


def with_axis_last(
    link: Link, data: NDArray[Any], items: list[Item], block: Block, account: Account
) -> tuple[NDArray[Any], Item | None]:
    """The data as (..., F), and the vector that gives its frequencies or delays, if the file has one."""
    role, data = "delay" if account.options.domain == "delay" else "frequency", np.atleast_1d(data)
    if role == "frequency" and (own := _axis_of_an_export(link, data, items, account)):
        return data[..., None] if own.values.size == 1 else data, own
    if block.heads and account.options.frequency_axis in (None, 1, -1):
        account.used.add("frequency_axis")
        return data, Item(block.heads, Label("frequency"))
    if link.parts[0].field.real_columns:
        data = without_real_columns(link.parts[0].field, account)
    data, column = without_axis_column(data, link.name, len(link.parts) == 2, account)
    if column:
        return data, Item(column, Label(role))
    axis = _one_axis(_possible_axes(link, data.shape, items, role, account), role, account)
    dimension = _dimension(data.shape, link.parts[0].field.parts_dimension, axis and len(axis.values), role, account)
    if data.ndim > 1:
        account.decide("dimensions", f"{shape_text(data.shape)}, with {role} along dimension {dimension}")
    return np.moveaxis(data, dimension, -1), axis


def _axis_of_an_export(link: Link, data: NDArray[Any], items: list[Item], account: Account) -> Item | None:
    """Our own arrays have frequency last, and may be square or have lost dimensions of one."""
    own = next((item for item in items if item.name == "frequency_hz"), None)
    if own and link.parameter and own.values.size in (1, data.shape[-1]) and account.options.frequency_axis is None:
        if (
            own.values.size > 1
            and own.values.size in data.shape[:-1]
            and not any(i.name == "position_m" for i in items)
        ):
            account.notes.append(
                f"Several dimensions of {link.name} are as long as the frequency axis, and the last was taken as "
                "frequency. If it is the first, give --frequency-axis 0."
            )
        return _as_vector(own, own.values.ravel())
    return None


def _possible_axes(link: Link, shape: tuple[int, ...], items: list[Item], role: str, account: Account) -> list[Item]:
    """Vectors that are named as the axis, or else look like it. Those beside the link, and not constant, come first."""
    vectors = [vector for item in items if item not in link.parts and (vector := _vector(item, shape))]
    axes = [vector for vector in vectors if vector.role == role] or [v for v in vectors if passes_for_axis(v, account)]
    axes = [axis for axis in axes if axis.field.group == link.parts[0].field.group] or axes
    return [axis for axis in axes if np.ptp(axis.values) > 0] or axes


def _one_axis(axes: list[Item], role: str, account: Account) -> Item | None:
    """Several may be one axis in different units. Otherwise a flag must give it."""
    if all(_is_proportional(axes[0].values, other.values) for other in axes[1:]):
        return max(axes, key=lambda axis: axis.label.unit is not None, default=None)
    if account.options.frequency_hz or account.options.sample_interval_s:
        return None
    names = " and ".join(axis.name for axis in axes)
    raise account.problem(f"has no one {role} axis, but {names}; give it as --frequency 55GHz:65GHz")


def _as_vector(item: Item, values: NDArray[Any]) -> Item:
    return Item(replace(item.field, values=values.real.astype(float)), item.label)


def _vector(item: Item, shape: tuple[int, ...]) -> Item | None:
    """The item as a list as long as one of the dimensions. It may be repeated for each sweep."""
    values = np.squeeze(item.field.values)
    if item.role == "complex" or item.field.fault:
        return None
    for dimension in reversed(range(values.ndim)):
        rows = np.moveaxis(values, dimension, -1).reshape(-1, values.shape[dimension])
        if rows.shape[1] in shape and (rows == rows[0]).all():
            return _as_vector(item, rows[0])
    return None


def passes_for_axis(vector: Item, account: Account) -> bool:
    """Whether a vector with a name that says nothing is the frequency axis."""
    options = account.options
    if vector.role not in ("", "key") or options.domain == "delay" or not could_be_axis(vector.values):
        return False
    is_in_given_unit = options.frequency_unit and not options.frequency_hz and not counts_rows(vector.values)
    return bool(is_in_given_unit or np.abs(vector.values).max() >= SURELY_HERTZ)


def _is_proportional(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """As the same axis in two units is."""
    return first.shape == second.shape and np.allclose(first * np.ptp(second), second * np.ptp(first), 1e-9, 0)


def _dimension(shape: tuple[int, ...], parts_at: int | None, points: int | None, role: str, account: Account) -> int:
    """--frequency-axis counts the dimensions of the file's array, which has one more for the parts at `parts_at`."""
    in_file = shape_text(shape if parts_at is None else (*shape[:parts_at], 2, *shape[parts_at:]))
    axes = [axis for axis, length in enumerate(shape) if length == points or (points is None and length > 1)]
    if (given := account.options.frequency_axis) is not None:
        account.used.add("frequency_axis")
        at = given if parts_at is None else given - (given > parts_at) + (given < parts_at - len(shape) - 1)
        if not (axes := [axis for axis in axes if at in (axis, axis - len(shape))]):
            raise account.problem(
                f"holds a {in_file} array, whose dimension {given} cannot be {role}"
                + f", since the axis has {points} points" * bool(points)
                + "; --frequency-axis counts from 0"
            )
    elif points is None and len(axes) > 1:
        # Analysers sweep 101, 201, ... 1601 points. Failing that, one dimension must dwarf the others.
        usual = [axis for axis in axes if shape[axis] > 100 and shape[axis] % 50 == 1]
        axes = usual or [axis for axis in axes if shape[axis] > MOST_ANTENNAS] or axes
        if len(axes) == 1 and sorted(shape)[-2] > MOST_ANTENNAS:
            account.notes.append(f"The dimension with {shape[axes[0]]} points was taken as {role}.")
    if len(axes) != 1:
        raise account.problem(
            f"holds a {in_file} array, and it is not clear which dimension is {role}; say so with "
            "--frequency-axis, counting from 0"
        )
    return axes[0]


def one_element(link: Link, data: NDArray[Any], account: Account) -> NDArray[Any]:
    """The element of an S-matrix in `data` (..., F) that --parameter asks for. Without the flag, all are links."""
    shape, parameter = data.shape[:-1], account.options.parameter
    squares = [at for at in range(len(shape) - 1) if shape[at] == shape[at + 1] > 1]
    if link.parameter or not squares:
        return data
    likely = [at for at in squares if _looks_like_ports(np.moveaxis(data, (at, at + 1), (0, 1)))]
    if "parameter" not in account.options.given():
        is_named_so = _S_MATRIX.fullmatch(link.parts[0].field.name) and shape[squares[-1]] <= MOST_ANTENNAS
        if likely or is_named_so or shape == (2, 2):
            account.notes.append(
                f"{link.name} ({shape_text(data.shape)}) may be an S-matrix, but every element was taken as a link "
                "of its own. If it is one, pick the link with --parameter S21."
            )
        return data
    if len(squares) > 1 and len(squares := likely) != 1:
        raise account.problem(
            f"holds {link.name} as {shape_text(data.shape)}, and it is not clear which two dimensions are the ports "
            "that --parameter refers to; save that element alone"
        )
    size, ports = shape[squares[0]], ports_of(parameter)
    if not ports or max(ports) > size:
        held = (parameter_name(row + 1, column + 1) for row in range(size) for column in range(size))
        raise missing_parameter(account.path, parameter, held)
    account.used.add("parameter")
    account.decide("S-matrix", f"{size} ports; {parameter} is row {ports[0]}, column {ports[1]}")
    return np.asarray(np.moveaxis(data, (squares[0], squares[0] + 1), (0, 1))[ports[0] - 1, ports[1] - 1])


def _looks_like_ports(matrix: NDArray[Any]) -> bool:
    """Whether (P, P, ..., F) is reciprocal, or has a diagonal unlike the rest."""
    size = len(matrix)
    if size > MOST_ANTENNAS:
        return False
    matrix = np.nan_to_num(matrix[..., :: matrix.shape[-1] // 50 + 1].reshape(size, size, -1), posinf=0, neginf=0)
    power, is_diagonal = np.mean(np.abs(matrix) ** 2, axis=-1), np.eye(size, dtype=bool)
    weaker, stronger = sorted([power[is_diagonal].mean(), power[~is_diagonal].mean()])
    asymmetry = np.mean(np.abs(matrix - matrix.transpose(1, 0, 2))[~is_diagonal] ** 2)
    is_reciprocal = asymmetry < RECIPROCAL_WITHIN * power[~is_diagonal].mean()
    return bool(is_reciprocal or stronger > 10 ** (REFLECTIONS_DIFFER_DB / 10) * weaker)
