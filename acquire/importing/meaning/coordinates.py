"""The coordinates of a file's sweeps: from its columns, from its arrays, or from the text that introduces them."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.coordinates import LENGTH_UNIT, PLANE, SCALES, Coordinate, Coords, coordinate_named, own_coordinate
from acquire.importing.containers.blocks import Field, shape_text
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.items import Item, chosen_axis
from acquire.importing.meaning.labels import AXES, PARTS, Label, length_unit_in
from acquire.importing.meaning.resolving import Listed, by_name, in_standard_units, of_each_sweep
from analysis.sweeps import Index

# How far an encoder's readings may wander during one sweep: a few degrees of phase at 10 GHz, and a sliver of a beam.
STILL_WITHIN = {"length": 1e-3, "angle": 0.1}
_POINTS = re.compile(
    rf"(?:(?P<antenna>[rt]x|other)_?)?(?P<stem>pos|positions?|xyz?|coords?|coordinates|locations?)(?:_?({LENGTH_UNIT}))?",
    re.IGNORECASE,
)


def of_rows(sweeps: list[Index], columns: list[Item], stated: list[Item], account: Account) -> list[Coords]:
    """For the sweeps of a table, given by their rows. A column outranks what the text above the table states."""
    listed = [each for item in _wanted(columns, account) if (each := _of_column(item, sweeps, account))]
    for item in _wanted(not_among(columns, stated), account):
        listed.append(_listed(item, np.full(len(sweeps), item.values), account))
    return _resolved(listed, len(sweeps), account)


def of_array(shape: tuple[int, ...], points: int, items: list[Item], account: Account) -> list[Coords]:
    """For sweeps of `points` values in an array of this shape: from lists, grid axes, meshes or a list of points."""
    shape = tuple(length for length in shape if length > 1)
    items = _wanted([part for item in items for part in _as_axes(item, math.prod(shape), account)], account)
    standard = [item for item in items if item.coordinate]
    listed = []
    for item in items:
        if not item.coordinate and item.field.values.size in (1, points):  # a constant, or one for each frequency
            continue
        if (values := _spread(item, shape, standard, account)) is not None:
            listed.append(_listed(item, values, account))
            _require_unit(item, account)
        elif item.coordinate or _POINTS.fullmatch(item.field.name):
            unfit, sweeps = f"{item.name} ({shape_text(item.shape)})", f"{shape_text(shape)} sweeps"
            if chosen_axis(item.field, account):
                raise account.problem(f"has coordinates in {unfit} that do not match its {sweeps}")
            account.notes.append(f"The coordinates in {unfit} do not match {sweeps}, and were not used.")
    lost = {item.name for item in standard if _coordinate(item).name in PLANE} - {each.source for each in listed}
    return _resolved(
        [each for each in listed if not (lost and each.coordinate.name in PLANE)], math.prod(shape), account
    )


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
    if (found := item.coordinate) and found.kind in SCALES and values.dtype.kind in "UO":
        return found if any(re.match(r"[-+.\d]", cell) for cell in values.ravel()) else own_coordinate(item.field.name)
    return found or own_coordinate(item.field.name)


def _wanted(items: list[Item], account: Account) -> list[Item]:
    """Those that may be coordinates, less the ones that a pattern or a table gives already."""
    named = [item for item in items if item.field.name and not item.label.parameter]
    possible = [item for item in named if item.role not in (*AXES, "skip", "complex")]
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
    unit, converted = account.options.unit, []
    for each in listed:
        if each.is_chosen and not each.coordinate.scale(unit):
            raise account.problem(f"gives positions in {each.source} without a unit; say which with --unit")
        if each.coordinate.kind in SCALES and np.isinf(each.values).any():
            raise account.problem(f"has an infinite coordinate in {each.source}")
        if each.coordinate.kind == "length" and unit and each.coordinate.scale(unit) == _scale_of(unit):
            account.used.add("unit")
        converted.append(in_standard_units(each, unit, account.notes))
    lacking = {each.coordinate.antenna for each, done in zip(listed, converted, strict=True) if _is_lost(each, done)}
    whole = [each for each in converted if each and not (_is_in_plane(each) and each.coordinate.antenna in lacking)]
    named = by_name(whole, account.notes)
    _decide(named, account)
    account.spellings |= {name: each.source for name, each in named.items()}
    return of_each_sweep({name: each.values for name, each in named.items()}, count)


def _scale_of(unit: str) -> float | None:
    return Coordinate("x_m", "length").scale(unit)


def _is_in_plane(listed: Listed) -> bool:
    return listed.coordinate.name in PLANE


def _is_lost(listed: Listed, converted: Listed | None) -> bool:
    """An x without its y would put the sweeps on a line."""
    return converted is None and _is_in_plane(listed)


def _decide(named: dict[str, Listed], account: Account) -> None:
    def source(each: Listed) -> str:
        unit = {"length": account.options.unit, "angle": "deg"}.get(each.coordinate.kind)
        return f"from {each.source}" + f" in {each.coordinate.unit or unit}" * (each.coordinate.kind in SCALES)

    if any(name in named for name in PLANE):
        axes = [f"{name[0]} {source(named[name])}" if name in named else f"{name[0]} = 0" for name in PLANE]
        account.decide("position", ", ".join(axes))
    if further := [f"{name} {source(each)}" for name, each in named.items() if name not in PLANE]:
        account.decide("coordinates", ", ".join(further))


def _of_column(item: Item, sweeps: list[Index], account: Account) -> Listed | None:
    """A column is a coordinate if it keeps its value during each sweep."""
    coordinate, cells = _coordinate(item), item.field.values
    if coordinate.kind in SCALES:
        return _of_readings(item, sweeps, account)
    keys = cells if cells.dtype == object else np.nan_to_num(cells, nan=np.inf)
    if all((keys[rows] == keys[rows[0]]).all() for rows in sweeps):
        listed = _listed(item, cells[[rows[0] for rows in sweeps]], account)
        return listed if item.role not in PARTS or listed.varies else None
    labels = [set(keys[rows]) - {""} for rows in sweeps] if cells.dtype == object else []
    if labels and all(len(found) <= 1 for found in labels):  # written once for each sweep, as in merged cells
        return _listed(item, np.array([min(found, default="") for found in labels]), account)
    if item.coordinate:
        account.notes.append(f"{item.name} changes during a sweep, and was not used as a coordinate.")
    return None


def _of_readings(item: Item, sweeps: list[Index], account: Account) -> Listed | None:
    coordinate = _coordinate(item)
    scale = coordinate.scale(account.options.unit if coordinate.kind == "length" else "deg")
    lowest, highest = np.array([(item.values[rows].min(), item.values[rows].max()) for rows in sweeps]).T
    if not scale and len(sweeps) == 1 and lowest < highest:
        return None  # a lock-in's X and Y, or an impedance
    if not ((highest - lowest) * (scale or 0.0) > STILL_WITHIN[coordinate.kind]).any():
        return _listed(item, (lowest + highest) / 2, account)
    if len(sweeps) > 1:
        raise account.problem(
            f"has a coordinate, {item.name}, that changes within a sweep. Is a row lost? If it is no coordinate, "
            f"leave it out with --columns '{item.field.name}=skip'"
        )
    account.notes.append(f"{item.name} changes during the sweep, and was not used as a coordinate.")
    return None


def _as_axes(item: Item, count: int, account: Account) -> list[Item]:
    """An array of points as its x, y and perhaps z: one point for each sweep, or one for all. A plain list is x."""
    match = _POINTS.fullmatch(item.field.name)
    if not match or item.field.values.dtype.kind not in "iuf" or item.coordinate:
        return [item]
    if account.options.x_variable or account.options.y_variable:
        return []
    unit, values = length_unit_in(f"{item.field.name} {item.field.caption}".strip()) or "", np.squeeze(item.values)
    forms = [(values, count), (values.T, count), (values.reshape(-1, 1), count)]
    forms.insert(0 if values.shape != (count,) or (match["antenna"] and count == 3) else 3, (values, 1))
    for points, rows in forms:
        if (width := points.shape[-1] if points.ndim else 0) in (1, 2, 3) and points.size == rows * width:
            is_sure = width == 2 and not match["stem"].lower().startswith("loc")
            return [
                Item(
                    Field(f"{item.name}[{axis}]", column),
                    Label(
                        "coordinate", trace="" if is_sure else item.name, coordinate=replace(found, unit=unit or None)
                    ),
                )
                for axis, column in zip("xyz", points.reshape(rows, -1).T, strict=False)
                if (found := coordinate_named(f"{match['antenna'] or ''} {axis}"))
            ]
    return [item]


def _spread(item: Item, shape: tuple[int, ...], standard: list[Item], account: Account) -> NDArray[Any] | None:
    """A value for each sweep, from one for all, a list of all, or an array over some of the dimensions."""
    values = np.squeeze(item.values if _coordinate(item).kind in SCALES else item.field.values)
    if values.shape in ((), (math.prod(shape),)):
        return np.broadcast_to(values, math.prod(shape))
    starts = [at for at in range(len(shape)) if shape[at : at + values.ndim] == values.shape]
    rivals = sorted((other for other in standard if np.squeeze(other.field.values).shape == values.shape), key=_rank)
    if len(starts) > 1 and len(rivals) == len(starts) and item in rivals:
        names = " and ".join(rival.name for rival in rivals)
        account.notes.append(f"{names} are equally long; {rivals[0].name} was taken to run along the first dimension.")
        starts = [starts[rivals.index(item)]]
    if len(starts) != 1:
        return None
    trailing = len(shape) - starts[0] - values.ndim
    return np.broadcast_to(values.reshape(values.shape + (1,) * trailing), shape).ravel()


def _rank(item: Item) -> tuple[bool, str]:
    """x before y before z, and then azimuth before elevation."""
    return _coordinate(item).kind != "length", _coordinate(item).name
