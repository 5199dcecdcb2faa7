"""Decides what a file's columns and arrays mean, whatever container they came in.

The steps: label each field, pair parts into links and pick the wanted ones, lay each link out as sweeps over an axis,
find the sweeps' coordinates, and bring values and axis to complex gains over hertz.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.coordinates import PLANE, Coords, own_coordinate, stored_as
from acquire.importing.containers.blocks import Block
from acquire.importing.meaning import (
    companions,
    coordinates,
    delays,
    dimensions,
    frequencies,
    long_tables,
    preambles,
    resolving,
)
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.items import FEWEST_POINTS, Item, item_of
from acquire.importing.meaning.labels import AXES, PARTS, TRANSMISSION
from acquire.importing.meaning.links import IMPULSE_RESPONSE, Link
from acquire.importing.meaning.search import Found, wanted_links
from acquire.importing.meaning.values import complex_values
from analysis.sweeps import Real
from drivers import Sweep

_AS_RESPONSES = "If they are impulse responses, say --domain delay"


@dataclass(frozen=True, eq=False)
class Placed:
    """The sub-bands of one sweep, and what the file says of where it was taken."""

    sweeps: list[Sweep]
    coords: Coords


@dataclass(frozen=True, eq=False)
class _Layout:
    """A link's packed values in pieces (N, F), each over its own stretch of the axis."""

    pieces: list[NDArray[Any]]
    axis: Item | None
    stretches: list[Real | None]
    coords: list[Coords]
    settings: dict[str, float]  # what else the text above its table states


@np.errstate(invalid="ignore", over="ignore")  # a non-finite value stays one, and is flagged later
def interpret(blocks: list[Block], account: Account) -> list[Placed]:
    account.notes += [remark for block in blocks for remark in block.remarks]
    placed: list[Placed] = []
    settings: list[dict[str, float]] = []
    for found in wanted_links(blocks, account):
        names = found.links[0].name + f", and {len(found.links) - 1} more like it" * (len(found.links) > 1)
        is_other = found.links[0].parameter in (None, TRANSMISSION)
        account.decide("link", names if is_other else f"{found.links[0].parameter} from {names}")
        for link, layout in _layouts(found, account):
            sweeps = _sweeps(link, layout, found, account)
            placed += map(Placed, sweeps, layout.coords or [{}] * len(sweeps))
            settings += [layout.settings] * len(sweeps)
    if account.wants_positions:
        placed = _with_settings(placed, settings, account)
        _suggest_positions(placed, account)
    return placed


def _layouts(found: Found, account: Account) -> list[tuple[Link, _Layout]]:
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


def _of_column(link: Link, found: Found, account: Account) -> _Layout:
    packed = link.packed()
    columns = [item for item in found.items + _texts(found.block, account) if item.shape == packed.shape]
    axis = _axis_column(link, columns, account)
    values = axis.values.real.astype(float) if axis else None
    others = [item for item in columns if item.role not in (*AXES, *PARTS, "complex") and item not in link.parts]
    others = [item for item in others if not item.label.parameter and item is not axis]
    sweeps = long_tables.sweep_rows(len(packed), values, others, account)
    stated = preambles.stated_for(link.parts[0].field, not link.parameter or len(found.links) > 1, account)
    unpaired = [item for item in columns if item.role in PARTS and len(sweeps) > 1 and item not in link.parts]
    coords = coordinates.of_rows(sweeps, others + unpaired, stated, account) if account.wants_positions else []
    settings = {item.name: float(item.values) for item in stated if not item.coordinate}
    stretches = [None if values is None else values[rows] for rows in sweeps]
    return _Layout([packed[None, rows] for rows in sweeps], axis, stretches, coords, settings)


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


def _of_arrays(found: Found, account: Account) -> _Layout:
    link, items = found.links[0], found.items
    laid_out = [dimensions.with_axis_last(each, each.packed(), items, found.block, account) for each in found.links]
    axis = laid_out[0][1]
    if axis and not all(other and np.array_equal(other.values, axis.values) for _, other in laid_out):
        raise account.problem("has arrays that match --variable, but lie on different axes")
    data = np.stack([data for data, _ in laid_out]) if len(laid_out) > 1 else laid_out[0][0]
    others = companions.of_links(found.links, items + _texts(found.block, account), axis)
    stated = preambles.stated_for(link.parts[0].field, False, account)
    others += coordinates.not_among(others, stated)
    if not found.block.declared and not _is_grid(data.shape[:-1], others):
        data = dimensions.one_element(link, data, account)
    shape, points = data.shape[:-1], data.shape[-1]
    others = [companions.over_named_dimensions(item, link, axis, shape) for item in others]
    coords = coordinates.of_array(shape, points, others, account) if account.wants_positions else []
    coords = _with_declared(coords, found.block, account)
    return _Layout([data.reshape(math.prod(shape), -1)], axis, [axis.values if axis else None], coords, {})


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


def _sweeps(link: Link, layout: _Layout, found: Found, account: Account) -> list[list[Sweep]]:
    pieces = complex_values(link, layout.pieces, account)
    _check_domain(link, pieces[0], layout, found, account)
    sweeps = []
    for rows, stretch in zip(pieces, layout.stretches, strict=True):
        if not rows.size:
            raise account.problem("holds no data")
        if account.options.domain == "delay":
            frequency_hz, rows = delays.spectra(rows, layout.axis, stretch, _generated(found.items), account)
        else:
            frequency_hz = frequencies.in_hertz(layout.axis, stretch, rows.shape[1], account)
        sweeps += frequencies.as_sweeps(frequency_hz, rows, account)
    return sweeps


def _generated(items: list[Item]) -> dict[str, float]:
    """The constants that `sounder generate` writes beside its responses."""
    own = {item.name: item for item in items}
    if not {"delay_ns", "h", "tap_gain", "carrier_hz"} <= {name.removesuffix("_real") for name in own}:
        return {}
    return {name: float(own[name].values.real.flat[0]) for name in ("tap_gain", "carrier_hz")}


def _check_domain(link: Link, rows: NDArray[Any], layout: _Layout, found: Found, account: Account) -> None:
    """Refuse what the file plainly marks as the other domain, and query what only looks like it."""
    domain = account.options.domain
    if domain == "frequency":
        account.used.add("domain")
        return
    is_table, shape = found.block.is_table, link.parts[0].shape if found.block.is_table else rows.shape[1:]
    other = [i.name for i in found.items if i.role in AXES and i.role != (domain or "frequency") and i.shape == shape]
    if is_table and layout.axis:
        return
    seen = delays.looks_like(rows) if np.iscomplexobj(rows) else None
    if domain == "delay":
        if other and not layout.axis and (is_table or seen == "frequency"):
            raise account.problem(f"holds sweeps over {other[0]}, not impulse responses; leave out --domain")
        if seen == "frequency":
            account.notes.append("The values look like sweeps, not impulse responses. If so, leave out --domain.")
    elif other and not layout.axis and (is_table or seen != "frequency"):
        raise account.problem(
            f"holds values over {other[0]}, not over frequency. A time sweep at one frequency shows no echoes. "
            f"{_AS_RESPONSES}"
        )
    elif seen != "frequency" and IMPULSE_RESPONSE.search(link.trace):
        raise account.problem(f"names its values {link.name}. {_AS_RESPONSES}, and otherwise --domain frequency")
    elif seen == "delay":
        account.notes.append(f"The values gather in a few points, as sweeps rarely do. {_AS_RESPONSES}.")


def _with_settings(placed: list[Placed], settings: list[dict[str, float]], account: Account) -> list[Placed]:
    """Where coordinates do not tell the sweeps apart, the settings above their tables do, if they differ."""
    if len({tuple(each.coords.items()) for each in placed}) == len(placed):
        return placed
    listed = [
        resolving.Listed(name, own_coordinate(name), np.array([each.get(name, np.nan) for each in settings]))
        for name in settings[0]
    ]
    named = resolving.by_name([each for each in listed if each.varies], account.notes)
    account.spellings |= {name: each.source for name, each in named.items()}
    more = resolving.of_each_sweep({name: each.values for name, each in named.items()}, len(placed))
    return [Placed(each.sweeps, extra | each.coords) for each, extra in zip(placed, more, strict=True)]


def _suggest_positions(placed: list[Placed], account: Account) -> None:
    """A rail or a stage often has a name of its own."""
    if account.given.has_position or any(name in each.coords for each in placed for name in PLANE):
        return
    account.decide("position", "not in the file")
    numbers = [name for name, value in placed[0].coords.items() if not isinstance(value, str)]
    counts = {name: len({each.coords.get(name) for each in placed}) for name in numbers}
    names = [name for name in numbers if counts[name] > 1]
    is_placed = any(stored_as(name).kind != "own" for name in (*names, *account.given.names))
    if max(counts.values(), default=0) > 2 and not is_placed and not any("--unit" in note for note in account.notes):
        listed = ", ".join(sorted(account.spellings.get(name, name) for name in names)[:6])
        account.notes.append(
            f"The sweeps have no positions, but differ in {listed}. To use one of these as a "
            "position, name it with --x-variable or --y-variable; for an angle, give --columns NAME=azimuth."
        )
