"""Where each sweep of a file was taken: from arrays, from columns, or from the text that introduces it."""

import math
import re
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.containers.blocks import Field, shape_text
from acquire.importing.containers.cells import COMMENT_MARKS, SEPARATORS, looks_numeric, split_cells
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.items import Item, is_named, item_of
from acquire.importing.meaning.labels import LENGTH_UNIT, Label, length_unit_in
from acquire.units import unit_scale
from analysis.sweeps import Index, Real

STILL_WITHIN_M = 1e-3  # an encoder's readings during one sweep; a few degrees of phase at 10 GHz
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"[^\W\d]\w*(?: pos(?:ition)?| coord(?:inate)?)?(?: ?[(\[]\w+[)\]])?"
_NO_LENGTH = r"(?![\d:/]|[.,]\d| ?[kmg]?hz| ?db)"  # a time of day, a date, or a marker's place
_SETTING = re.compile(rf"""({_NAME})\s*[=:]\s*["']?({_NUMBER}){_NO_LENGTH} ?({LENGTH_UNIT})?(?![^\W\d])""", re.I)
_IN_A_NAME = re.compile(rf"(?<![a-z])([xy]) ?(-?\d+(?:[.p]\d+)?) ?({LENGTH_UNIT})?(?![a-z])", re.IGNORECASE)
_TABLE = re.compile(rf"(?:[rt]x_?)?(?:pos|positions?|xyz?|coords?|coordinates|locations?)(?:_?({LENGTH_UNIT}))?", re.I)


@lru_cache(maxsize=64)
def _settings(lines: tuple[str, ...]) -> list[tuple[str, str, str]]:
    """Name, number and unit of `x = 10 mm`, `x,10,mm`, `x10_y20`, and a row of numbers under a row of names."""
    found: list[tuple[str, str, str]] = []
    lines = tuple(line.strip().lstrip("".join(COMMENT_MARKS)) for line in lines)
    for above, line in zip(("", *lines), lines, strict=False):
        separator = next((separator for separator in SEPARATORS if separator in line), ",")
        names, cells = split_cells(above, separator), split_cells(line, separator)
        if stated := _SETTING.findall(line) or _glued(line):
            found += stated
        elif (
            len(names) == len(cells) and not any(map(looks_numeric, names)) and looks_numeric("".join(cells[:1]) or "0")
        ):
            found += [(name, cell, "") for name, cell in zip(names, cells, strict=True)]
        else:
            found += zip(cells, cells[1:], [*cells[2:], ""], strict=False)
    return [setting for setting in found if re.fullmatch(_NAME, setting[0], re.I) and re.fullmatch(_NUMBER, setting[1])]


def _glued(text: str) -> list[tuple[str, str, str]]:
    """A lone X1 is more likely a model's name."""
    found = _IN_A_NAME.findall(text)
    if len(found) == 2 or (len(found) == 1 and found[0][2]):
        return [(axis, number.replace("p", "."), unit) for axis, number, unit in found]
    return []


def stated_for(part: Field, is_column: bool, account: Account) -> list[Item]:
    """The single values that a link's preamble or name states, the nearest first."""
    items = []
    for name, number, unit in _settings((*part.preamble, *[part.name] * is_column)):
        caption = unit if re.fullmatch(LENGTH_UNIT, unit, re.IGNORECASE) and not length_unit_in(name) else ""
        items.append(item_of(Field(name, np.array(float(number.replace(",", "."))), caption=caption), True, account))
    return items[::-1]


def _coordinate(axis: str, items: list[Item], account: Account) -> Item | None:
    flag = f"{axis}_variable"
    if name := getattr(account.options, flag):
        found = [item for item in items if item.role in ("x", "y") and is_named(item.field, name)]
        account.used.update([flag] if found else [])
        return next(iter(found), None)
    other = account.options.y_variable or account.options.x_variable
    found = [item for item in items if item.role == axis and not (other and is_named(item.field, other))]
    found = [item for item in found if not item.field.fault or any(re.match(_NUMBER, c) for c in item.field.values)]
    moving = [item for item in found if np.ptp(item.values) > 0]
    return next(iter(moving or found), None)


def _unit(item: Item, account: Account) -> str | None:
    return length_unit_in(f"{item.field.name} {item.field.caption}".strip()) or account.options.unit


def _in_metres(item: Item, values: NDArray[Any], is_certain: bool, account: Account) -> Real | None:
    """None for a coordinate without a unit that may be something else. A certain one is refused."""
    if not (unit := _unit(item, account)):
        if is_certain or account.options.x_variable or account.options.y_variable:
            raise account.problem(f"gives positions in {item.name} without a unit; say which with --unit")
        account.notes.append(f"{item.name} has no unit, and was not used as a coordinate; --unit gives it one.")
        return None
    if unit_scale(account.options.unit or unit, "length") == unit_scale(unit, "length"):
        account.used.add("unit")
    return np.asarray(np.squeeze(values) * np.float64(unit_scale(unit, "length"))).round(9)


def _decided(found: list[Item | None], account: Account) -> None:
    sources = [
        f"{axis} from {item.name} in {_unit(item, account)}" if item else f"{axis} = 0"
        for axis, item in zip("xy", found, strict=True)
    ]
    account.decide("position", ", ".join(sources))


def _note_heights(items: list[Item], account: Account) -> None:
    for item in items:
        if item.role == "z" and not item.field.fault and np.ptp(item.values) > 0 and not account.options.y_variable:
            account.notes.append(
                f"{item.name} varies, and was dropped, since positions lie in a plane; --x-variable and --y-variable "
                "choose that plane."
            )


def of_rows(sweeps: list[Index], columns: list[Item], stated: list[Item], account: Account) -> Real | None:
    """(N, 2) in metres for the sweeps of a table. A column outranks the preamble."""
    found = [_coordinate(axis, columns, account) or _coordinate(axis, stated, account) for axis in "xy"]
    position_m = np.zeros((len(sweeps), 2))
    for index, item in enumerate(found):
        if item is None:
            continue
        values = item.values if item.shape else np.full(max(map(max, sweeps)) + 1, item.values)
        lowest, highest = np.array([(values[rows].min(), values[rows].max()) for rows in sweeps]).T
        if len(sweeps) == 1 and lowest < highest and not _unit(item, account):
            return None  # a lock-in's X and Y, or an impedance's
        # Such a table has always imported, so a missing unit costs its coordinates and gives a warning.
        if (ends_m := _in_metres(item, np.array([lowest, highest]), is_certain=False, account=account)) is None:
            return None
        if np.isinf(ends_m).any():
            raise account.problem(f"has an infinite coordinate in {item.name}")
        if (np.ptp(ends_m, axis=0) > STILL_WITHIN_M).any():
            if len(sweeps) == 1:
                account.notes.append(f"{item.name} changes during the sweep, and was not used as a coordinate.")
                return None
            raise account.problem(
                f"has a coordinate, {item.name}, that changes within a sweep. Is a row lost? If it is no coordinate, "
                "`skip` it in --columns"
            )
        position_m[:, index] = ends_m.mean(axis=0).round(9)
    if not any(found):
        return None
    _decided(found, account)
    _note_heights(columns, account)
    return position_m


def of_array(shape: tuple[int, ...], items: list[Item], account: Account) -> Real | None:
    """(N, 2) in metres for sweeps in an array of this shape, from lists, grid axes, meshes or one table of pairs."""
    shape = tuple(length for length in shape if length > 1)
    is_asked_for = bool(account.options.x_variable or account.options.y_variable)
    tables = [item for item in items if _TABLE.fullmatch(item.field.name) and item.role != "complex"]
    for table in () if is_asked_for else tables:
        if columns := _columns_of(table, math.prod(shape)):
            return of_array(shape, columns, account)
    found = [_coordinate(axis, items, account) for axis in "xy"]
    axes = [_in_metres(item, item.values, not item.label.trace, account) if item else np.zeros(()) for item in found]
    if axes[0] is None or axes[1] is None:
        return None
    if any(found) and (position_m := _spread_over(shape, axes[0], axes[1], account)) is not None:
        _decided(found, account)
        _note_heights(items, account)
        return position_m
    unfit = " and ".join(f"{item.name} ({shape_text(item.shape)})" for item in (*found, *tables) if item)
    if is_asked_for and any(found):
        raise account.problem(f"has coordinates in {unfit} that do not match its {shape_text(shape)} sweeps")
    if unfit:
        account.notes.append(f"The coordinates in {unfit} do not match {shape_text(shape)} sweeps, and were not used.")
    return None


def _columns_of(table: Item, count: int) -> list[Item]:
    """x, y and perhaps z, from an array with such a pair or triple for each sweep. A plain list lies along x."""
    unit = length_unit_in(f"{table.field.name} {table.field.caption}".strip()) or ""
    values = np.squeeze(table.values)
    for candidate in (values, values.T, values.reshape(-1, 1)):
        if candidate.shape[-1:] in ((1,), (2,), (3,)) and candidate.size == count * candidate.shape[-1]:
            columns = zip("xyz", candidate.reshape(count, -1).T, strict=False)
            owner = "" if candidate.shape[-1] == 2 and re.match("(?i)pos|xy|coo", table.field.name) else "guessed"
            return [Item(Field(f"{table.name}[{a}]", v, caption=unit), Label(a, trace=owner)) for a, v in columns]
    return []


def _spread_over(shape: tuple[int, ...], x: Real, y: Real, account: Account) -> Real | None:
    count = math.prod(shape)
    if all(axis.shape in ((), shape, (count,)) for axis in (x, y)):
        return np.column_stack([np.broadcast_to(axis.ravel(), count) for axis in (x, y)])
    if x.ndim > 1 or y.ndim > 1:
        return None
    # Each is the axis of one dimension, or both list the places along the same one. Others are repeats.
    along = [[at for at, length in enumerate(shape) if (length,) == axis.shape] for axis in (x, y)]
    if x.shape == y.shape and len(along[0]) == 2:
        account.notes.append("x and y are equally long; x was taken to run along the first dimension.")
        along = [along[0][:1], along[0][1:]]
    if any(len(dimensions) != axis.ndim for dimensions, axis in zip(along, (x, y), strict=True)):
        return None
    shapes = [[length if at in dimensions else 1 for at, length in enumerate(shape)] for dimensions in along]
    return np.column_stack([np.broadcast_to(a.reshape(s), shape).ravel() for a, s in zip((x, y), shapes, strict=True)])
