"""What each dimension of an array runs over: named columns, the two parts, frequency or delay, or ports."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.containers.blocks import Block, Field, missing_parameter, shape_text
from acquire.importing.containers.rows import spread
from acquire.importing.meaning.frequencies import SURELY_HERTZ
from acquire.importing.meaning.items import FEWEST_POINTS, Item, is_named
from acquire.importing.meaning.labels import AXES, PARTS, Label, parameter_in, parameter_name, ports_of
from acquire.importing.meaning.links import Link
from acquire.importing.options import Account, ReadOptions
from analysis.diagnostics.catalogue import importing as catalogue

# The real and imaginary part of a channel have about one size; a magnitude or an axis has only one sign.
PARTS_DIFFER_BY = 3.0
EVEN_WITHIN = 0.1  # of its span: room for an axis that was printed with three digits
MOST_ANTENNAS = 32  # a longer dimension is more likely the sweep
# An antenna reflects far more than a room passes, and a cable far less. Links of an array differ by a few dB.
REFLECTIONS_DIFFER_DB = 10.0
RECIPROCAL_WITHIN = 0.01  # the fraction of the power by which S21 and S12 differ in a calibrated analyser
_S_MATRIX = re.compile(r"s|s_?(par\w*|mat\w*|data)|parameters|s\dp|snp", re.IGNORECASE)


def _candidates(items: list[Item], account: Account) -> list[Item]:
    """The real matrices that nothing has claimed."""
    variable = account.options.variable
    free = [item for item in items if len(item.shape) > 1 and item.role in ("", "key", *PARTS)]
    return [item for item in free if not variable or is_named(item.field, variable)]


def _replaced(block: Block, matrix: Item, names: list[str], axis: int, account: Account) -> Block:
    parts = np.moveaxis(matrix.values, axis, 0)
    account.used.add("variable")
    owner = matrix.label.parameter if not any(map(parameter_in, names)) else None
    group = account.options.variable or (matrix.field.full_name if owner else "")  # so that --variable names them
    new = [
        replace(matrix.field, name=name, values=values, group=group, real_columns=(), parts_dimension=axis)
        for name, values in zip(names, parts, strict=True)
    ]
    others = [field for field in block.fields if field is not matrix.field]
    if parts.ndim == 2:
        columns = [field for field in others if field.values.shape == parts.shape[1:]]
        return replace(block, fields=new + columns, is_table=True)
    return replace(block, fields=new + others, is_table=False)


def renamed(block: Block, account: Account) -> Block:
    """With `A=mag,phi=rad`, --columns says what single columns or arrays are."""
    renamings = [name.rpartition("=") for name in account.options.columns or () if "=" in name]

    def with_new_name(field: Field) -> Field:
        if not (names := [new.strip() for old, _, new in renamings if is_named(field, old.strip())]):
            return field
        account.used.add("columns")
        return replace(field, name=names[-1], caption="")

    return replace(block, fields=list(map(with_new_name, block.fields)), texts=tuple(map(with_new_name, block.texts)))


def by_columns(block: Block, items: list[Item], account: Account) -> Block | None:
    """The last dimension that is as long as the list of names is taken for the columns."""
    columns = account.options.columns or ()
    fitting = [
        (item, axis, names)
        for item in _candidates(items, account)
        for axis in [a for a, length in enumerate(item.shape) if spread(columns, length)][-1:]
        if (names := spread(columns, item.shape[axis]))
    ]
    if len(fitting) > 1:
        raise account.problem(f"has several matrices that fit --columns; choose one with --variable. {block.listing()}")
    if not fitting:
        return None
    account.used.add("columns")
    matrix, axis, names = fitting[0]
    account.decide("columns", f"dimension {axis} of {matrix.name} ({shape_text(matrix.shape)})")
    return _replaced(block, matrix, names, axis, account)


def by_rows(block: Block, items: list[Item], account: Account) -> Block | None:
    """A table with a sweep in each row, as arrays: the columns of each part become one matrix (N, F).

    Frequencies in its header say so, or else --frequency-axis 1.
    """
    flag = account.options.frequency_axis
    if any(item.role in AXES and not item.field.error for item in items) or not (block.heads or flag in (1, -1)):
        return None
    groups: dict[object, list[Item]] = {}
    for item in items:
        is_value = item.role in (*PARTS, "complex") or (account.options.domain == "delay" and not item.role)
        groups.setdefault((item.role, item.label.parameter) if is_value else item, []).append(item)
    lone = [group[0].field for group in groups.values() if len(group) == 1]
    stacked = [
        replace(group[0].field, values=np.column_stack([item.values for item in group]), name=_common_name(group[0]))
        for group in groups.values()
        if len(group) > 1
    ]
    if not stacked:
        return None
    account.decide("rows", "a sweep in each")
    numbers = [field for field in lone if not field.error]
    texts = tuple(field for field in lone if field.error)
    return replace(block, fields=[*filter(None, [block.heads]), *numbers, *stacked], is_table=False, texts=texts)


def _common_name(item: Item) -> str:
    """Without what tells the columns apart, as in re_1 and re_2."""
    role = "deg" if item.role == "angle" else item.role
    return f"{item.label.parameter or ''} {role if role in PARTS else 'h'}".strip()


def by_last_axis(block: Block, items: list[Item], account: Account) -> Block | None:
    """Real and imaginary parts on a last dimension of two, as PyTorch and many loggers store them."""
    matrices = _candidates(items, account)
    largest = [item for item in matrices if item.values.size == max(other.values.size for other in matrices)]
    pairs = [item for item in largest if item.shape[-1] == 2 and _are_parts(item.values)]
    wanted = [item for item in pairs if item.label.parameter == account.options.parameter] or pairs
    if len(wanted) != 1:
        return None
    account.notes.append(catalogue.PARTS_LAST(name=wanted[0].name))
    return _replaced(block, wanted[0], ["re", "im"], len(wanted[0].shape) - 1, account)


def _are_parts(values: NDArray[Any]) -> bool:
    parts = [part[np.isfinite(part)].astype(float) for part in np.moveaxis(values, -1, 0)]
    if not all(len(part) and part.min() < 0 < part.max() for part in parts):
        return False
    smaller, larger = sorted(float(np.mean(part**2)) for part in parts)
    return larger <= PARTS_DIFFER_BY**2 * smaller


def counts_rows(values: NDArray[Any]) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def could_be_axis(values: NDArray[Any]) -> bool:
    """Real, and mostly rising or mostly falling. Rounding may repeat values."""
    if values.ndim != 1 or len(values) < 2 or np.iscomplex(values).any() or not np.isfinite(values).all():
        return False
    steps = np.diff(values.real.astype(float))
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(rises, falls) > 0.9 * (rises + falls) and rises + falls >= min(len(steps), 3))


def without_real_columns(matrix: Field, account: Account) -> NDArray[Any]:
    """Beside complex cells, real ones are settings such as a gain or a temperature. One column may be the axis."""
    columns = {at: matrix.values[:, at].real for at in matrix.real_columns}
    rising = [at for at, values in columns.items() if len(values) > 2 and could_be_axis(values)]
    counters = [at for at in rising if counts_rows(columns[at])]
    axis = [at for at in rising if at not in counters and _suits_the_flags(columns[at], 0, account.options)][:1]
    if unused := len(columns) - len(counters) - len(axis):
        account.notes.append(
            catalogue.VALUES_LEFT_OUT(finding=f"{unused} columns beside the complex cells have no imaginary part")
        )
    return matrix.values[:, axis + [at for at in range(matrix.values.shape[1]) if at not in columns]]


def without_axis_column(
    data: NDArray[Any], name: str, is_pair: bool, account: Account
) -> tuple[NDArray[Any], Field | None]:
    """A matrix whose first column, or row, is the axis, as (N, F) and that axis. A count of the rows is dropped.

    In a pair of packed matrices, both must have it.
    """
    for dimension, where in enumerate(("column", "row")) if data.ndim == 2 else ():
        table = data.T if dimension else data
        first = table[:, 0] - 1j * table[:, 0].real if is_pair else table[:, 0]
        if not (table.shape[1] > 1 and len(table) > 2 and could_be_axis(first)):
            continue
        if counts_rows(first.real):
            return without_axis_column(np.delete(data, 0, 1 - dimension), name, is_pair, account)
        if _suits_the_flags(first.real, dimension, account.options):
            account.used.add("frequency_axis")
            return table[:, 1:].T, Field(f"the first {where} of {name}", first.real.astype(float))
    return data, None


def _suits_the_flags(values: NDArray[Any], dimension: int, options: ReadOptions) -> bool:
    """Samples may rise or fall by chance. Where flags describe the axis, only a list like theirs is that axis."""
    if options.frequency_axis not in (None, dimension, dimension - 2):
        return False
    if not (options.frequency_hz or options.sample_interval_s):
        return True
    error = np.abs(values - np.linspace(values[0], values[-1], len(values))).max()
    return bool(error <= (EVEN_WITHIN if len(values) >= FEWEST_POINTS else 1e-6) * np.ptp(values))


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
    dimension = _dimension(
        data.shape, link.parts[0].field.parts_dimension, len(axis.values) if axis else None, role, account
    )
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
                catalogue.AXIS_TAKEN(
                    finding=f"Several dimensions of {link.name} are as long as the frequency axis, and the last",
                    role="frequency",
                )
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
    if item.role == "complex" or item.field.error:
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
    elif named := [at for at, name in enumerate(account.options.dimensions or ()) if name in AXES]:
        axes = [axis for axis in axes if axis in named]
    elif points is None and len(axes) > 1:
        # Analysers sweep 101, 201, ... 1601 points. Failing that, one dimension must dwarf the others.
        usual = [axis for axis in axes if shape[axis] > 100 and shape[axis] % 50 == 1]
        axes = usual or [axis for axis in axes if shape[axis] > MOST_ANTENNAS] or axes
        if len(axes) == 1 and sorted(shape)[-2] > MOST_ANTENNAS and not account.options.dimensions:
            account.notes.append(catalogue.AXIS_TAKEN(finding=f"The dimension with {shape[axes[0]]} points", role=role))
    if given is None and (names := account.options.dimensions) and not {*names} & {*AXES}:
        after = [axis for axis in axes if axis >= len(names)]
        axes = after if after or points is None else axes  # only the file's own axis may lie among the named ones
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
            account.notes.append(catalogue.S_MATRIX(name=f"{link.name} ({shape_text(data.shape)})"))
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
