"""A link's values as sweeps over an axis, with their coordinates: from the columns of a table, or from arrays."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.coordinates import Coords
from acquire.importing.containers.blocks import Block
from acquire.importing.meaning import dimensions, long_tables
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.coordinates import companions, in_files, preambles, resolving
from acquire.importing.meaning.items import FEWEST_POINTS, Item, item_of
from acquire.importing.meaning.labels import AXES, PARTS
from acquire.importing.meaning.links import Link
from acquire.importing.meaning.search import Found
from analysis.core.sweeps import Real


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
    sweeps = long_tables.sweep_rows(len(packed), values, others, account)
    stated = preambles.stated_for(link.parts[0].field, not link.parameter or len(found.links) > 1, account)
    unpaired = [item for item in columns if item.role in PARTS and len(sweeps) > 1 and item not in link.parts]
    coords = in_files.of_rows(sweeps, others + unpaired, stated, account) if account.wants_positions else []
    settings = {item.name: float(item.values) for item in stated if not item.coordinate}
    stretches = [None if values is None else values[rows] for rows in sweeps]
    return Layout([packed[None, rows] for rows in sweeps], axis, stretches, coords, settings)


def _axis_column(link: Link, columns: list[Item], account: Account) -> Item | None:
    """Where each trace has its own, that is the last one before it."""
    role = "delay" if account.options.domain == "delay" else "frequency"
    axes = [item for item in columns if item.role == role]
    axes = axes or [
        i for i in columns if not (i.field.name or i.field.fault) and dimensions.passes_for_axis(i, account)
    ]
    axes = [item for item in axes if item.field.fault or np.ptp(item.values) != 0] or axes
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
    others = companions.of_links(found.links, items + _texts(found.block, account), axis)
    stated = preambles.stated_for(link.parts[0].field, False, account)
    others += in_files.not_among(others, stated)
    if not found.block.declared and not _is_grid(data.shape[:-1], others):
        data = dimensions.one_element(link, data, account)
    shape, points = data.shape[:-1], data.shape[-1]
    others = [companions.over_named_dimensions(item, link, axis, shape) for item in others]
    coords = in_files.of_array(shape, points, others, account) if account.wants_positions else []
    coords = _with_declared(coords, found.block, account)
    return Layout([data.reshape(math.prod(shape), -1)], axis, [axis.values if axis else None], coords, {})


def _texts(block: Block, account: Account) -> list[Item]:
    """Text is never a part of a link, whatever its name."""
    items = [item_of(field, False, account) for field in block.texts]
    return [item if item.role in ("coordinate", "skip") else item.read_as("key") for item in items]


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
