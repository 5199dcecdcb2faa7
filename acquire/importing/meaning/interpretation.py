"""Decides what a file's columns and arrays mean, whatever container they came in.

The steps: label each field, pair parts into links and pick the wanted ones, lay each link out as sweeps over an axis,
find the sweeps' positions, and bring values and axis to complex gains over hertz.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.containers.blocks import Block
from acquire.importing.meaning import coordinates, delays, dimensions, frequencies, long_tables
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.items import Item
from acquire.importing.meaning.labels import AXES, PARTS, TRANSMISSION
from acquire.importing.meaning.links import IMPULSE_RESPONSE, Link
from acquire.importing.meaning.matrices import could_be_axis, counts_rows
from acquire.importing.meaning.search import Found, wanted_links
from acquire.importing.meaning.values import complex_values
from analysis.sweeps import Real
from drivers import Point, Sweep

_AS_RESPONSES = "If they are impulse responses, say --domain delay"


@dataclass(frozen=True, eq=False)
class Placed:
    """The sub-bands of one sweep, and where it was taken: NaN if the file does not say."""

    sweeps: list[Sweep]
    position_m: Point


@dataclass(frozen=True, eq=False)
class _Layout:
    """A link's packed values in pieces (N, F), each over its own stretch of the axis."""

    pieces: list[NDArray[Any]]
    axis: Item | None
    stretches: list[Real | None]
    position_m: Real | None
    settings: list[dict[str, float]]  # what else is known of each sweep, and might be a coordinate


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
            position_m = np.full((len(sweeps), 2), np.nan) if layout.position_m is None else layout.position_m
            placed += [Placed(bands, (x, y)) for bands, (x, y) in zip(sweeps, position_m.tolist(), strict=True)]
            settings += layout.settings
    if account.wants_positions and "position" not in account.decisions:
        account.decide("position", "not in the file")
        _suggest_coordinates(settings, account)
    return placed


def _layouts(found: Found, account: Account) -> list[tuple[Link, _Layout]]:
    links = found.links
    if found.block.is_table or (len(links) == 1 and _is_long_list(links[0], found.items)):
        return [(link, _of_column(link, found, account)) for link in links]
    if len({link.parts[0].shape for link in links}) > 1:
        raise account.problem(f"has arrays of different shapes that match --variable. {found.block.listing()}")
    return [(links[0], _of_arrays(found, account))]


def _is_long_list(link: Link, items: list[Item]) -> bool:
    """Whether vectors of one length are the columns of a long table, in which frequencies repeat."""
    shape = link.parts[0].shape
    axes = [item.values for item in items if item.role in AXES and item.shape == shape]
    return len(shape) == 1 and any(len(np.unique(axis)) <= len(axis) / 2 for axis in axes)


def _of_column(link: Link, found: Found, account: Account) -> _Layout:
    packed = link.packed()
    columns = [item for item in found.items if item.shape == packed.shape]
    axis = _axis_column(link, columns, account)
    values = axis.values.real.astype(float) if axis else None
    others = [item for item in columns if item.role not in (*AXES, *PARTS, "complex") and item not in link.parts]
    others = [item for item in others if not item.label.parameter and item is not axis]
    sweeps = long_tables.sweep_rows(len(packed), values, others, account)
    stated = coordinates.stated_for(link.parts[0].field, not link.parameter or len(found.links) > 1, account)
    position_m = coordinates.of_rows(sweeps, others, stated, account) if account.wants_positions else None
    numeric = [item for item in others if not item.field.fault and item.role != "skip"] if len(sweeps) > 1 else []
    settings = [
        {item.name: float(item.values) for item in stated}
        | {item.name: float(item.values[rows[0]]) for item in numeric if not np.ptp(item.values[rows])}
        for rows in sweeps
    ]
    stretches = [None if values is None else values[rows] for rows in sweeps]
    return _Layout([packed[None, rows] for rows in sweeps], axis, stretches, position_m, settings)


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
    others = [item for item in items if item not in link.parts and not (axis and item.name == axis.name)]
    others += coordinates.stated_for(link.parts[0].field, False, account)
    if not _is_grid(data.shape[:-1], others):
        data = dimensions.one_element(link, data, account)
    shape = data.shape[:-1]
    position_m = coordinates.of_array(shape, others, account) if account.wants_positions else None
    lists = [item for item in others if item.role in ("", "key") and np.squeeze(item.values).shape in zip(shape)]
    rails = [item for item in lists if could_be_axis(item.values.ravel()) and not counts_rows(item.values.ravel())]
    settings = [{item.name: float(item.values.ravel()[end]) for item in rails} for end in (0, -1)]
    return _Layout([data.reshape(math.prod(shape), -1)], axis, [axis.values if axis else None], position_m, settings)


def _is_grid(shape: tuple[int, ...], items: list[Item]) -> bool:
    """Whether coordinates account for every dimension, so that none is left for ports."""
    sizes = {item.role: item.field.values.size for item in items if item.role in ("x", "y")}
    return math.prod(shape) in (math.prod(sizes.values()), *sizes.values())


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


def _suggest_coordinates(settings: list[dict[str, float]], account: Account) -> None:
    names = sorted(name for name in settings[0] if len({each.get(name) for each in settings}) > 1)
    if names and not any("--unit" in note for note in account.notes):
        account.notes.append(
            f"The sweeps have no positions, but differ in {', '.join(names[:6])}. To use a coordinate among them, "
            "name it with --x-variable or --y-variable."
        )
