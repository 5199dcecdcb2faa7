"""Decides what a file's columns and arrays mean, whatever container they came in.

The steps: label each field, pair parts into links and pick the wanted ones, lay each link out as sweeps over an axis,
find the sweeps' coordinates, and bring values and axis to complex gains over hertz.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.coordinates import PLANE, Coords, own_coordinate, stored_as
from acquire.importing.containers.blocks import Block
from acquire.importing.meaning import delays, frequencies
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.coordinates import resolving
from acquire.importing.meaning.items import Item
from acquire.importing.meaning.labels import AXES, TRANSMISSION
from acquire.importing.meaning.layouts import Layout, laid_out
from acquire.importing.meaning.links import IMPULSE_RESPONSE, Link
from acquire.importing.meaning.search import Found, wanted_links
from acquire.importing.meaning.values import complex_values
from drivers import Sweep

_AS_RESPONSES = "If they are impulse responses, say --domain delay"


@dataclass(frozen=True, eq=False)
class Placed:
    """The sub-bands of one sweep, and what the file says of where it was taken."""

    sweeps: list[Sweep]
    coords: Coords


@np.errstate(invalid="ignore", over="ignore")  # a non-finite value stays one, and is flagged later
def interpret(blocks: list[Block], account: Account) -> list[Placed]:
    account.notes += [remark for block in blocks for remark in block.remarks]
    placed: list[Placed] = []
    settings: list[dict[str, float]] = []
    for found in wanted_links(blocks, account):
        names = found.links[0].name + f", and {len(found.links) - 1} more like it" * (len(found.links) > 1)
        is_other = found.links[0].parameter in (None, TRANSMISSION)
        account.decide("link", names if is_other else f"{found.links[0].parameter} from {names}")
        for link, layout in laid_out(found, account):
            sweeps = _sweeps(link, layout, found, account)
            placed += map(Placed, sweeps, layout.coords or [{}] * len(sweeps))
            settings += [layout.settings] * len(sweeps)
    if account.wants_positions:
        placed = _with_settings(placed, settings, account)
        _suggest_positions(placed, account)
    return placed


def _sweeps(link: Link, layout: Layout, found: Found, account: Account) -> list[list[Sweep]]:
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


def _check_domain(link: Link, rows: NDArray[Any], layout: Layout, found: Found, account: Account) -> None:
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
