"""The coordinates of a file's sweeps: from its columns, from its arrays, or from the text that introduces them."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.errors import ImportProblem
from acquire.importing.containers.blocks import Field, shape_text
from acquire.importing.containers.cells import (
    COMMENT_MARKS,
    SEPARATORS,
    column_numbers,
    decimal_mark,
    is_number,
    looks_numeric,
    split_cells,
)
from acquire.importing.meaning.items import Item, chosen_axis, item_of
from acquire.importing.meaning.labels import AXES, PARTS, Label, length_unit_in
from acquire.importing.meaning.resolving import Listed, by_name, in_standard_units, of_each_sweep
from acquire.importing.options import Account
from analysis.core.rows import Index, Real
from analysis.core.vocabulary import (
    LENGTH_UNIT,
    PLANE,
    SCALES,
    Coordinate,
    Coords,
    as_label,
    coordinate_named,
    is_second_name,
    own_coordinate,
)
from analysis.diagnostics.catalogue import importing as catalogue

# How far an encoder's readings may wander during one sweep: a few degrees of phase at 10 GHz, and a sliver of a beam.
STILL_WITHIN = {"length": 1e-3, "angle": 0.1, "time": math.inf}
_POINTS = re.compile(
    rf"(?:(?P<antenna>[rt]x|other)_?)?(?P<stem>pos|positions?|xyz?|coords?|coordinates|locations?)(?:_?({LENGTH_UNIT}))?",
    re.IGNORECASE,
)
Setting = tuple[str, str, str]  # a name, a numeral and perhaps a unit
_UNIT = rf"{LENGTH_UNIT}|deg(?:rees?)?|°|rad|m?s|min"
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"(?:[^\W\d]+ )?[^\W\d]\w*(?: pos(?:ition)?| coord(?:inate)?)?(?: ?[(\[][\w°]+[)\]])?"
_NO_COORDINATE = r"(?![\d:/]|[.,]\d| ?[kmg]?hz| ?db)"  # a time of day, a date, or a marker's place
_SETTING = re.compile(rf"""({_NAME})\s*[=:]\s*["']?({_NUMBER}){_NO_COORDINATE} ?({_UNIT})?(?![^\W\d])""", re.I)
_IN_A_NAME = re.compile(rf"(?<![a-z])([xyz]) ?(-?\d+(?:[.p]\d+)?) ?({LENGTH_UNIT})?(?![a-z])", re.IGNORECASE)


def of_rows(sweeps: list[Index], columns: list[Item], stated: list[Item], account: Account) -> list[Coords]:
    """For the sweeps of a table, given by their rows. A column outranks what the text above the table states."""
    listed = [each for item in _wanted(columns, account) if (each := _of_column(item, sweeps, account))]
    for item in _wanted(not_among(columns, stated), account):
        listed.append(_listed(item, np.full(len(sweeps), item.values), account))
    return _resolved(listed, len(sweeps), account)


def of_array(shape: tuple[int, ...], points: int, items: list[Item], account: Account) -> list[Coords]:
    """For sweeps of `points` values in an array of this shape: from lists, grid axes, meshes or a list of points."""
    shape = tuple(length for length in shape if length > 1)
    axes = [part for item in items for part in _as_axes(item, math.prod(shape), account)]
    spare = [item for item in items if item.coordinate and not item.coordinate.scale(account.options.unit)]
    outranked = set(spare) - set(not_among([axis for axis in axes if axis not in items], spare))  # x beside position_m
    items = _wanted([item for item in axes if item not in outranked], account)
    standard = [item for item in items if item.coordinate]
    listed, lost = [], []
    for item in items:
        is_vague = not item.coordinate or (item.field.values.size > 1 and _may_be_delay(item))
        if is_vague and item.field.values.size in (1, points):  # a constant, or one for each frequency
            if item.field.values.size == math.prod(shape) > 1:
                account.notes.append(
                    catalogue.COORDINATE_LEFT_OUT(
                        finding=f"{item.name} may run over sweeps or over frequencies, and", reason=""
                    )
                )
            continue
        if (values := _spread(item, shape, standard, account)) is not None:
            _require_unit(item, account)
            listed.append(_listed(item, values, account))
        elif not is_vague or _POINTS.fullmatch(item.field.name):
            _report_unfit(item, shape, account)
            lost.append(_coordinate(item))
    return _resolved(_without_halves(listed, lost, account.notes), math.prod(shape), account)


def _may_be_delay(item: Item) -> bool:
    """Numbers under the bare name of a time, such as the axis of an impulse response beside the sweeps."""
    return _coordinate(item).kind == "time" and not (_coordinate(item).unit or item.field.error)


def _report_unfit(item: Item, shape: tuple[int, ...], account: Account) -> None:
    unfit, sweeps = f"{item.name} ({shape_text(item.shape)})", f"{shape_text(shape)} sweeps"
    if chosen_axis(item.field, account):
        raise account.problem(f"has coordinates in {unfit} that do not match its {sweeps}")
    account.notes.append(catalogue.VALUES_LEFT_OUT(finding=f"The coordinates in {unfit} do not match {sweeps}"))


def not_among(items: list[Item], stated: list[Item]) -> list[Item]:
    """The first stated value of each standard coordinate that no column or array holds."""
    firsts: dict[tuple[str, str], Item] = {}
    for item in (*items, *stated):
        if item.coordinate:
            firsts.setdefault((item.coordinate.name, item.coordinate.antenna), item)
    return [item for item in firsts.values() if item in stated]


def _coordinate(item: Item) -> Coordinate:
    """Text under the name of a length or an angle is a label of the user's, such as `angle` with left and right."""
    values = item.field.values
    if (found := item.coordinate) and found.kind in ("length", "angle") and values.dtype.kind in "UO":
        return found if any(re.match(r"[-+.\d]", cell) for cell in values.ravel()) else own_coordinate(item.field.name)
    return found or own_coordinate(item.field.name)


def _wanted(items: list[Item], account: Account) -> list[Item]:
    """Those that may be coordinates, less the ones that a pattern or a table gives already.

    One with a second name comes twice: as a standard coordinate, and as the user's own.
    """
    named = [item for item in items if item.field.name and not item.label.parameter]
    possible = [item for item in named if item.role not in (*AXES, "skip", "complex")]
    second = [item for item in possible if item.coordinate and is_second_name(item.field.name)]
    possible += [Item(item.field, replace(item.label, coordinate=None)) for item in second]
    return [item for item in possible if not account.is_given(_coordinate(item))]


def _listed(item: Item, values: NDArray[Any], account: Account) -> Listed:
    if axis := chosen_axis(item.field, account):
        account.used.add(f"{axis}_variable")
    return Listed(item.name, _coordinate(item), values, bool(axis))


def _require_unit(item: Item, account: Account) -> None:
    """Of arrays, only a plain x or y is surely a position. Others without a unit are left out with a warning."""
    found = _coordinate(item)
    is_sure = found.name in PLANE and not found.antenna and not item.label.trace
    if is_sure and not found.scale(account.options.unit):
        raise account.problem(f"gives positions in {item.name} without a unit; say which with --unit")


def _resolved(listed: list[Listed], count: int, account: Account) -> list[Coords]:
    unit = account.options.unit
    for each in listed:
        if each.is_chosen and not each.coordinate.scale(unit):
            raise account.problem(f"gives positions in {each.source} without a unit; say which with --unit")
        if each.values.dtype.kind == "f" and each.coordinate.kind in SCALES and np.isinf(each.values).any():
            raise account.problem(f"has an infinite coordinate in {each.source}")
        if each.coordinate.is_in(unit):
            account.used.add("unit")
    converted = [done for each in listed if (done := in_standard_units(each, unit, account.notes))]
    lost = [each.coordinate for each in listed if not each.coordinate.scale(unit)]
    named = by_name(_without_halves(converted, lost, account.notes), account.notes)
    _decide(named, account)
    account.spellings |= {name: each.source for name, each in named.items()}
    return of_each_sweep({name: each.values for name, each in named.items()}, count)


def _without_halves(listed: list[Listed], lost: list[Coordinate], notes: list[str]) -> list[Listed]:
    """An x whose y could not be used would put the sweeps on a line, and so would a y without its x."""
    antennas = {coordinate.antenna for coordinate in lost if coordinate.name in PLANE}
    halves = [each.source for each in listed if each.coordinate.name in PLANE and each.coordinate.antenna in antennas]
    notes += [
        catalogue.COORDINATE_LEFT_OUT(finding=source, reason=" too, as it is only half of a position")
        for source in halves
    ]
    return [each for each in listed if each.source not in halves]


def _decide(named: dict[str, Listed], account: Account) -> None:
    def source(each: Listed) -> str:
        unit = account.options.unit if each.coordinate.kind == "length" else each.coordinate.in_standard_unit.unit
        return f"from {each.source}" + f" in {each.coordinate.unit or unit}" * (each.coordinate.kind in SCALES)

    if any(name in named for name in PLANE):
        axes = [f"{name[0]} {source(named[name])}" if name in named else f"{name[0]} = 0" for name in PLANE]
        account.decide("position", ", ".join(axes))
    if further := [
        f"{name} {source(each)}" for name, each in named.items() if name not in PLANE and not is_second_name(name)
    ]:
        account.decide("coordinates", ", ".join(further))


def _of_column(item: Item, sweeps: list[Index], account: Account) -> Listed | None:
    """A column is a coordinate if it keeps its value during each sweep."""
    coordinate = _coordinate(item)
    if coordinate.kind == "time" and item.field.error and not all(map(is_number, filter(None, item.field.values))):
        firsts = [next(filter(None, item.field.values[rows]), "") for rows in sweeps]
        return _listed(item, np.array(firsts), account)
    if coordinate.kind in SCALES:
        values, changes = _numbers_of_sweeps(item, sweeps, coordinate.scale(account.options.unit))
    else:
        values, changes = _labels(item, sweeps) if item.field.error else _numbers_of_sweeps(item, sweeps, None)
    if not changes:
        listed = _listed(item, values, account)
        runs_on = coordinate.kind == "time" and len(set(item.field.values[sweeps[0]])) > 1  # perhaps a delay
        return listed if listed.varies or not (item.role in PARTS or runs_on) else None
    is_sure = coordinate.kind == "text" or coordinate.scale(account.options.unit)  # not a lock-in's X and Y
    is_exception = len(changes) < len(sweeps)
    if is_sure and len(sweeps) > 1 and (is_exception or coordinate.name in PLANE):
        raise account.problem(
            f"has a coordinate, {item.name}, that changes within a sweep, {changes[0]}. Is a row lost or mistyped? If "
            f"it is no coordinate, leave it out with --columns '{item.field.name}=skip'"
        )
    if is_sure or (item.role not in PARTS and is_exception):
        account.notes.append(catalogue.COORDINATE_UNUSED(finding=f"{item.name} changes during the sweep, {changes[0]}"))
    return None


def _labels(item: Item, sweeps: list[Index]) -> tuple[NDArray[Any], list[str]]:
    """Each sweep's label, and the changes within sweeps. A label may be written only once, as in merged cells."""
    name, cells = _coordinate(item).name, item.field.values
    found = [sorted({as_label(cell, name) for cell in set(cells[rows])} - {""}) or [""] for rows in sweeps]
    changes = [f"from {labels[0]!r} to {labels[1]!r}" for labels in found if len(labels) > 1]
    return np.array([labels[0] for labels in found]), changes


def _numbers_of_sweeps(item: Item, sweeps: list[Index], scale: float | None) -> tuple[Real, list[str]]:
    """Each sweep's number, and the changes within sweeps. A length or an angle of this `scale` may wander a little."""
    values = _numbers(item)
    lowest, highest = np.array([(np.fmin.reduce(values[rows]), np.fmax.reduce(values[rows])) for rows in sweeps]).T
    moves = highest - lowest > (STILL_WITHIN[_coordinate(item).kind] / scale if scale else 0.0)
    changes = [f"from {low:g} to {high:g}" for low, high in zip(lowest[moves], highest[moves], strict=True)]
    return (lowest + highest) / 2, changes


def _numbers(item: Item) -> NDArray[Any]:
    """Of a further coordinate, an empty cell says that it is unknown."""
    if item.field.error and _coordinate(item).name not in PLANE:
        cells = [cell or "nan" for cell in item.field.values]
        with suppress(ImportProblem):
            return column_numbers(cells, range(len(cells)), Path(), decimal_mark([cells]))
    return item.values


def _as_axes(item: Item, count: int, account: Account) -> list[Item]:
    """An array of points as its x, y and perhaps z. Any other item stays as it is."""
    match = _POINTS.fullmatch(item.field.name)
    if not match or item.field.values.dtype.kind not in "iuf" or item.coordinate:
        return [item]
    if account.options.x_variable or account.options.y_variable:
        return []
    antenna = (match["antenna"] or "").lower()
    if (points := _points(np.squeeze(item.values), count, is_of_an_end=bool(antenna))) is None:
        return [item]
    unit = length_unit_in(f"{item.field.name} {item.field.caption}".strip())
    unsure = "" if points.shape[1] == 2 and not match["stem"].lower().startswith("loc") else item.name
    return [
        Item(
            Field(f"{item.name}[{axis}]", values),
            Label("coordinate", trace=unsure, coordinate=Coordinate(f"{axis}_m", "length", unit, antenna)),
        )
        for axis, values in zip("xyz", points.T, strict=False)
    ]


def _points(values: NDArray[Any], count: int, is_of_an_end: bool) -> NDArray[Any] | None:
    """A row of one to three numbers for each of `count` sweeps, or one row for all. A plain list lies along x."""
    if values.shape in ((2,), (3,)) and (is_of_an_end or len(values) != count):
        return values[None]
    for points in (np.atleast_1d(values), values.T, values.reshape(-1, 1)):
        if points.shape[-1:] in ((1,), (2,), (3,)) and points.size == count * points.shape[-1]:
            return points.reshape(count, -1)
    return None


def _spread(item: Item, shape: tuple[int, ...], standard: list[Item], account: Account) -> NDArray[Any] | None:
    """A value for each sweep, from one for all, a list of all, or an array over some of the dimensions."""
    values = np.squeeze(item.values if _coordinate(item).kind in ("length", "angle") else item.field.values)
    if values.shape in ((), (math.prod(shape),)):
        return np.broadcast_to(values, math.prod(shape))
    starts = [at for at in range(len(shape)) if shape[at : at + values.ndim] == values.shape]
    rivals = sorted((other for other in standard if np.squeeze(other.field.values).shape == values.shape), key=_rank)
    if len(starts) > 1 and len(rivals) == len(starts) and item in rivals:
        names = " and ".join(rival.name for rival in rivals)
        account.notes.append(catalogue.GRID_ORDER(names=names, first=rivals[0].name))
        starts = [starts[rivals.index(item)]]
    if len(starts) != 1:
        return None
    trailing = len(shape) - starts[0] - values.ndim
    return np.broadcast_to(values.reshape(values.shape + (1,) * trailing), shape).ravel()


def _rank(item: Item) -> tuple[bool, str]:
    """x before y before z, and then azimuth before elevation."""
    return _coordinate(item).kind != "length", _coordinate(item).name


def stated_for(part: Field, is_column: bool, account: Account) -> list[Item]:
    """The single values that a link's preamble or name states, the nearest first."""
    items = []
    for name, number, unit in _settings((*part.preamble, *[part.name] * is_column)):
        caption = unit if re.fullmatch(_UNIT, unit, re.IGNORECASE) else ""
        value = np.array(float(number.replace(",", ".")))
        items.append(item_of(Field(_without_lead(name, account), value, caption=caption), True, account))
    return items[::-1]


def _without_lead(name: str, account: Account) -> str:
    """`Sweep at x` states x, but `Stop distance` is no distance between antennas."""
    rest = name.partition(" ")[2]
    if coordinate_named(name) or not rest[:1].isalpha():
        return name
    found = coordinate_named(rest)
    is_chosen = rest.lower() in map(str.lower, filter(None, (account.options.x_variable, account.options.y_variable)))
    return rest if is_chosen or (found and found.name in (*PLANE, "z_m")) else name


@lru_cache(maxsize=64)
def _settings(lines: tuple[str, ...]) -> list[Setting]:
    """Of `x = 10 mm`, `x,10,mm`, `x10_y20`, and a row of numbers under a row of names."""
    found: list[Setting] = []
    lines = tuple(line.strip().lstrip("".join(COMMENT_MARKS)) for line in lines)
    for above, line in zip(("", *lines), lines, strict=False):
        separator = next((separator for separator in SEPARATORS if separator in line), ",")
        names, cells = split_cells(above, separator), split_cells(line, separator)
        is_under_names = len(names) == len(cells) and not any(map(looks_numeric, names))
        if stated := _SETTING.findall(line) or _glued(line):
            found += stated
        elif is_under_names and all(map(looks_numeric, cells[:1])):
            found += [(name, cell, "") for name, cell in zip(names, cells, strict=True)]
        else:
            found += zip(cells, cells[1:], [*cells[2:], ""], strict=False)
    return [setting for setting in found if re.fullmatch(_NAME, setting[0], re.I) and re.fullmatch(_NUMBER, setting[1])]


def _glued(text: str) -> list[Setting]:
    """A lone X1 is more likely a model's name."""
    found = _IN_A_NAME.findall(text)
    if len(found) in (2, 3) or (len(found) == 1 and found[0][2]):
        return [(axis, number.replace("p", "."), unit) for axis, number, unit in found]
    return []
