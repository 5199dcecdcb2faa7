"""Splits a matrix whose columns are different things into named ones: by --columns, or by what they hold."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.containers.blocks import Block, Field, shape_text
from acquire.importing.containers.headers import spread
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.items import FEWEST_POINTS, Item, is_named
from acquire.importing.meaning.labels import AXES, PARTS, parameter_in
from acquire.importing.options import ReadOptions

# The real and imaginary part of a channel have about one size; a magnitude or an axis has only one sign.
PARTS_DIFFER_BY = 3.0
EVEN_WITHIN = 0.1  # of its span: room for an axis that was printed with three digits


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
    if any(item.role in AXES and not item.field.fault for item in items) or not (block.heads or flag in (1, -1)):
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
    numbers = [field for field in lone if not field.fault]
    texts = tuple(field for field in lone if field.fault)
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
    account.notes.append(
        f"The last dimension of {wanted[0].name} was read as real and imaginary parts; --columns says otherwise."
    )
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
        account.notes.append(f"{unused} columns beside the complex cells have no imaginary part, and were left out.")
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
