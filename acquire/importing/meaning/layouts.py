"""A link's values as sweeps over an axis, with their coordinates: from the columns of a table, or from arrays."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.containers.blocks import Block, missing_parameter, shape_text
from acquire.importing.meaning import dimensions, file_coordinates, resolving
from acquire.importing.meaning.items import FEWEST_POINTS, Item, is_named, item_of
from acquire.importing.meaning.labels import AXES, PARAMETER, PARTS, parameter_in
from acquire.importing.meaning.links import Link, links_among
from acquire.importing.meaning.search import Found
from acquire.importing.options import Account
from analysis.core.rows import Index, Real
from analysis.core.vocabulary import ELEMENTS, OTHER, SCALES, Coords, coordinate_named, own_coordinate, stored_as
from analysis.diagnostics.catalogue import importing as catalogue

# A column numbers the sweeps if each of its values meets nearly every frequency. A few rows may have been lost.
COVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Layout:
    """A link's packed values in pieces (N, F), each over its own stretch of the axis."""

    pieces: list[NDArray[Any]]
    axis: Item | None
    stretches: list[Real | None]
    coords: list[Coords]
    settings: dict[str, float]  # what else the text above its table states


def laid_out(found: Found, account: Account) -> list[tuple[Link, Layout]]:
    links = found.links
    if found.block.is_table or (len(links) == 1 and _is_long_list(links[0], found.items)):
        _require_sweeps_in_columns(found, account)
        return [(link, _of_column(link, found, account)) for link in links]
    if len({link.parts[0].shape for link in links}) > 1:
        raise account.problem(f"has arrays of different shapes that match --variable. {found.block.listing()}")
    return [(links[0], _of_arrays(found, account))]


def _require_sweeps_in_columns(found: Found, account: Account) -> None:
    """Without an axis, many pairs of columns may as well be the frequencies of a sweep in each row."""
    if len(found.links) < FEWEST_POINTS or any(item.role in AXES for item in found.items):
        return
    places = [item for item in found.items if item.coordinate]
    in_rows = len(set(zip(*(item.field.values.tolist() for item in places), strict=True)))
    if account.options.frequency_axis in (0, -2):
        account.used.add("frequency_axis")
    elif in_rows > found.links[0].parts[0].shape[0] / 2:
        raise account.problem(
            f"has another {places[0].name} in nearly every row. If each row is a sweep, say so with --frequency-axis 1"
        )


def _is_long_list(link: Link, items: list[Item]) -> bool:
    """Whether vectors of one length are the columns of a long table, in which frequencies repeat."""
    shape = link.parts[0].shape
    axes = [item.values for item in items if item.role in AXES and item.shape == shape]
    return len(shape) == 1 and any(len(np.unique(axis)) <= len(axis) / 2 for axis in axes)


def _of_column(link: Link, found: Found, account: Account) -> Layout:
    packed = link.packed()
    columns = [item for item in found.items + _texts(found.block, account) if item.shape == packed.shape]
    axis = _axis_column(link, columns, account)
    values = axis.values.real.astype(float) if axis else None
    others = [item for item in columns if item.role not in (*AXES, *PARTS, "complex") and item not in link.parts]
    others = [item for item in others if not item.label.parameter and item is not axis]
    sweeps = sweep_rows(len(packed), values, others, account)
    stated = file_coordinates.stated_for(link.parts[0].field, not link.parameter or len(found.links) > 1, account)
    unpaired = [item for item in columns if item.role in PARTS and len(sweeps) > 1 and item not in link.parts]
    coords = file_coordinates.of_rows(sweeps, others + unpaired, stated, account) if account.wants_positions else []
    settings = {
        f"{item.name} {item.field.caption}".strip() if item.role == "delay" else item.name: float(item.values)
        for item in stated
        if not item.coordinate
    }
    stretches = [None if values is None else values[rows] for rows in sweeps]
    return Layout([packed[None, rows] for rows in sweeps], axis, stretches, coords, settings)


def _axis_column(link: Link, columns: list[Item], account: Account) -> Item | None:
    """Where each trace has its own, that is the last one before it."""
    role = "delay" if account.options.domain == "delay" else "frequency"
    axes = [item for item in columns if item.role == role]
    axes = axes or [
        i for i in columns if not (i.field.name or i.field.error) and dimensions.passes_for_axis(i, account)
    ]
    axes = [item for item in axes if item.field.error or np.ptp(item.values) != 0] or axes
    order = [item.field for item in columns]
    before = [axis for axis in axes if order.index(axis.field) < order.index(link.parts[0].field)]
    if len(axes) > 1 and len(before) > 1 and order.index(before[-1].field) == order.index(before[-2].field) + 1:
        return before[0]  # one axis in two units, or counted from the carrier too
    return before[-1] if before else next(iter(axes), None)


def _of_arrays(found: Found, account: Account) -> Layout:
    link, items = found.links[0], found.items
    arranged = [dimensions.with_axis_last(each, each.packed(), items, found.block, account) for each in found.links]
    axis = arranged[0][1]
    if axis and not all(other and np.array_equal(other.values, axis.values) for _, other in arranged):
        raise account.problem("has arrays that match --variable, but lie on different axes")
    data = np.stack([data for data, _ in arranged]) if len(arranged) > 1 else arranged[0][0]
    others = of_links(found.links, items + _texts(found.block, account), axis)
    stated = file_coordinates.stated_for(link.parts[0].field, False, account)
    others += file_coordinates.not_among(others, stated)
    names = _dimension_names(link, axis, data.ndim - 1, account)
    has_names = account.options.dimensions or any(_element_named(name) for name in names)
    if "parameter" in account.options.given() or not has_names:
        is_open = not found.block.declared and not _is_grid(data.shape[:-1], others)
        data = dimensions.one_element(link, data, account) if is_open else data
    shape, points = data.shape[:-1], data.shape[-1]
    names = _dimension_names(link, axis, len(shape), account)
    along = {item: at for item in others for at, name in enumerate(names) if _runs_along(item, name, shape[at])}
    others = [_broadcast(item, along[item], shape) if item in along else item for item in others]
    coords = file_coordinates.of_array(shape, points, others, account) if account.wants_positions else []
    unlabelled = {at: name for at, name in enumerate(names) if at not in along.values()}
    numbered = _numbered(unlabelled, shape, account) if coords and not found.block.declared else {}
    more = resolving.of_each_sweep(numbered, len(coords))
    coords = _with_declared([own | numbers for own, numbers in zip(coords, more, strict=True)], found.block, account)
    return Layout([data.reshape(math.prod(shape), -1)], axis, [axis.values if axis else None], coords, {})


def _texts(block: Block, account: Account) -> list[Item]:
    """Text is never a part of a link, whatever its name."""
    items = [item_of(field, False, account) for field in block.texts]
    return [
        item if item.role == "skip" else item.read_as("coordinate" if item.label.coordinate else "key")
        for item in items
    ]


def _with_declared(coords: list[Coords], block: Block, account: Account) -> list[Coords]:
    """Our own exports list their coordinates, so no name has to be recognised."""
    arrays = {field.name: field.values.ravel() for field in block.declared if coords}
    if unfit := [name for name, values in arrays.items() if len(values) != len(coords)]:
        raise account.problem(f"has {len(coords)} sweeps, but {len(arrays[unfit[0]])} values of {unfit[0]}")
    if arrays:
        account.decide("coordinates", ", ".join(arrays))
    return [own | more for own, more in zip(coords, resolving.of_each_sweep(arrays, len(coords)), strict=True)]


def _is_grid(shape: tuple[int, ...], items: list[Item]) -> bool:
    """Whether coordinates account for every dimension, so that none is left for ports."""
    sizes = [item.field.values.size for item in items if item.coordinate]
    return math.prod(shape) in (math.prod(sizes), *sizes)


def sweep_rows(count: int, axis: Real | None, columns: list[Item], account: Account) -> list[Index]:
    """The rows of each sweep, among `count`. `columns` are those that hold neither the axis nor values."""
    rows = _of_parameter(np.arange(count), columns, account)
    if axis is None:
        keys = [item for item in columns if item.role in ("key", "coordinate") or item.field.error]
        return _grouped(rows, [item for item in keys if _distinct(item.field.values[rows]) <= len(rows) / 2])
    steps = np.diff(axis[rows])
    if (steps > 0).all() or _distinct(axis[rows]) == len(rows):
        return [rows]
    # Sweep after sweep, the axis mostly runs one way. Otherwise other columns must tell the sweeps apart.
    runs_one_way = max((steps > 0).mean(), (steps < 0).mean()) > 0.7
    keys = [] if runs_one_way else [item for item in columns if _numbers_sweeps(item.field.values[rows], axis[rows])]
    groups = _grouped(rows, keys)
    if len(groups) > 1:
        account.decide("rows", f"a sweep for each value of {', '.join(key.name for key in keys)}")
    return [sweep for group in groups for sweep in _in_turns(group, axis[group], account)]


def _of_parameter(rows: Index, columns: list[Item], account: Account) -> Index:
    """A column may say which S-parameter each row holds."""
    for cells in (item.field.values for item in columns if item.field.error and not item.coordinate):
        if PARAMETER.fullmatch(cells[0]) and all(map(PARAMETER.fullmatch, names := dict.fromkeys(cells))):
            account.parameters |= dict.fromkeys(filter(None, map(parameter_in, names)))
            wanted = [name for name in names if parameter_in(name) == account.options.parameter]
            if not wanted:
                raise missing_parameter(account.path, account.options.parameter, names)
            account.used.add("parameter")
            return rows[np.isin(cells, wanted)]
    return rows


def _codes(values: NDArray[Any]) -> Index:
    return np.unique(values, return_inverse=True)[1]


def _distinct(values: NDArray[Any]) -> int:
    return len(np.unique(values))


def _numbers_sweeps(values: NDArray[Any], axis: Real) -> bool:
    keys, points = _distinct(values), _distinct(axis)
    return keys > 1 and _distinct(_codes(values) * points + _codes(axis)) >= COVERAGE * keys * points


def _grouped(rows: Index, keys: list[Item]) -> list[Index]:
    """In the order in which they first appear."""
    group = np.zeros(len(rows), int)
    for key in keys:
        group = _codes(group * len(rows) + _codes(key.field.values[rows]))
    groups = np.split(rows[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])
    return sorted(groups, key=lambda rows: rows[0])


def _in_turns(rows: Index, axis: Real, account: Account) -> list[Index]:
    """Sweeps that follow one another, or that take turns at each frequency."""
    steps, counts = np.diff(axis), np.unique(axis, return_counts=True)[1]
    if counts.max() == 1 or len(counts) == 1:
        return [rows]
    if (counts == counts[0]).all() and (axis.reshape(-1, counts[0]) == axis[:: counts[0], None]).all():
        account.decide("rows", f"{counts[0]} sweeps take turns at each frequency")
        account.notes.append(catalogue.INTERLEAVED(count=counts[0]))
        return list(rows.reshape(-1, counts[0]).T)
    restarts = np.flatnonzero((axis[1:] == axis[0]) & (steps != 0)) + 1
    if not len(restarts) or len(set(map(len, np.split(rows, restarts)))) > 1:
        # Sub-band after sub-band, or sweeps of which one is cut.
        backwards = steps < 0 if (steps > 0).sum() >= (steps < 0).sum() else steps > 0
        restarts = np.flatnonzero(backwards) + 1
    if len(rows) < 2 * (len(restarts) + 1) or (len(rows) < 4 * len(restarts) and counts.min() != counts.max()):
        return [rows]  # in no order at all, which is refused later
    if len(restarts):
        account.decide("rows", "a sweep begins wherever the axis starts again")
    return np.split(rows, restarts)


def of_links(links: list[Link], items: list[Item], axis: Item | None) -> list[Item]:
    """Not those in the struct of another link. If each link has a struct, their fields are stacked as the links are."""
    groups = [link.parts[0].field.group for link in links]
    of_a_link = {link.parts[0].field.group for link in links_among(items)} - {""}
    parts = {part.field for link in links for part in link.parts}
    others = [item for item in items if item.field not in parts and not (axis and item.name == axis.name)]
    if len(set(groups)) == 1:
        return [item for item in others if item.field.group not in of_a_link - {*groups}]
    shared = [item for item in others if item.field.group not in of_a_link]
    by_name = {(item.field.group, item.field.name): item for item in others}
    for first in (item for item in others if item.field.group == groups[0]):
        members = [by_name[key].field.values for group in groups if (key := (group, first.field.name)) in by_name]
        if [values.shape for values in members] == [first.shape] * len(groups):
            shared.append(Item(replace(first.field, values=np.stack(members)), first.label))
    return shared


def _dimension_names(link: Link, axis: Item | None, count: int, account: Account) -> list[str]:
    """Of the `count` dimensions beside the axis: as --dimensions names the first ones, or as a netCDF file does."""
    if given := [name for name in account.options.dimensions or () if name not in AXES]:
        if len(given) > count:
            raise account.problem(
                f"holds {link.name} as {shape_text(link.parts[0].shape)}, which leaves {count} dimensions for the "
                f"{len(given)} names of --dimensions"
            )
        account.used.add("dimensions")
        return given
    names = [name for name in link.parts[0].field.dimensions if axis and name not in axis.field.dimensions]
    return names if len(names) == count else []


def _element_named(dimension: str) -> str | None:
    """The port or polarisation that a dimension runs over. The receiver is the first end."""
    name = dimension.rpartition("/")[2].lower()
    found = coordinate_named(f"{name} port" if name in ("rx", "tx") else name)
    if not found or found.name not in ELEMENTS:
        return None
    return OTHER + found.name if found.antenna == "tx" else found.full_name


def _runs_along(item: Item, dimension: str, length: int) -> bool:
    found, own = coordinate_named(dimension), item.coordinate
    is_same = found and own and (found.name, found.antenna) == (own.name, own.antenna)
    is_its = is_same or item.field.dimensions == (dimension,) or is_named(item.field, dimension)
    return bool(is_its and np.squeeze(item.field.values).shape == (length,))


def _broadcast(item: Item, at: int, shape: tuple[int, ...]) -> Item:
    along = [-1 if dimension == at else 1 for dimension in range(len(shape))]
    return Item(replace(item.field, values=np.broadcast_to(item.field.values.reshape(along), shape)), item.label)


def _numbered(names: dict[int, str], shape: tuple[int, ...], account: Account) -> dict[str, Real]:
    """Numbers from 1 for named dimensions without values of their own. Of a file's own names, only for elements."""
    numbered = {}
    for at, dimension in names.items():
        if not (name := _element_named(dimension)) and account.options.dimensions and dimension != "skip":
            name = own_coordinate(dimension).name
            if (found := coordinate_named(dimension)) and found.kind in SCALES:  # 1, 2, 3 are no metres or seconds
                name = f"{name}_index"
                finding = f"The dimension {dimension} has no array of values, and is numbered as {name}"
                account.notes.append(catalogue.AS_LABEL(finding=finding, kind=found.kind))
            elif found:
                name = found.name
        if name:
            numbers = np.indices(shape, float)[at].ravel() + 1
            numbered[name] = numbers.astype(int).astype(str) if stored_as(name).kind == "text" else numbers
    if numbered:
        account.decide("numbered", ", ".join(numbered))
    return numbered
