"""Decides what a file's columns and arrays mean, whatever container they came in.

The steps: label each field, pair parts into links and pick the wanted ones, lay each link out as sweeps over an axis,
find the sweeps' coordinates, and bring values and axis to complex gains over hertz.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.containers.blocks import Block
from acquire.importing.meaning import delays, frequencies, resolving
from acquire.importing.meaning.items import Item
from acquire.importing.meaning.labels import AXES, TRANSMISSION
from acquire.importing.meaning.layouts import Layout, laid_out
from acquire.importing.meaning.links import IMPULSE_RESPONSE, Link
from acquire.importing.meaning.search import Found, wanted_links
from acquire.importing.options import Account
from analysis.core.rows import Real
from analysis.core.vocabulary import PLANE, Coords, coordinate_named, is_standard, is_time, own_coordinate
from analysis.diagnostics.catalogue import importing as catalogue
from drivers import Sweep

_AS_RESPONSES = "they are impulse responses, say --domain delay"
INSTRUMENT_NAN = 9.9e37  # SCPI's code for infinity, just under its code for no number
TURN = 2 * np.pi + 0.01  # with room for rounding
WRAPS = 3  # so many leaps from one end of a range of 2 pi to the other are no accident
_WORDS = {"db": "dB", "loss": "a loss in dB", "mag": "a linear magnitude", "deg": "degrees", "rad": "radians"}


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
            account.notes.append(
                catalogue.OTHER_DOMAIN(finding="look like sweeps, not impulse responses", case="so, leave out --domain")
            )
    elif other and not layout.axis and (is_table or seen != "frequency"):
        raise account.problem(
            f"holds values over {other[0]}, not over frequency. A time sweep at one frequency shows no echoes. "
            f"If {_AS_RESPONSES}"
        )
    elif seen != "frequency" and IMPULSE_RESPONSE.search(link.trace):
        raise account.problem(f"names its values {link.name}. If {_AS_RESPONSES}, and otherwise --domain frequency")
    elif seen == "delay":
        account.notes.append(
            catalogue.OTHER_DOMAIN(finding="gather in a few points, as sweeps rarely do", case=_AS_RESPONSES)
        )


def _with_settings(placed: list[Placed], settings: list[dict[str, float]], account: Account) -> list[Placed]:
    """Where coordinates do not tell the sweeps apart, the settings above their tables do, if they differ."""
    if len({tuple(each.coords.items()) for each in placed}) == len(placed):
        return placed
    listed = [
        resolving.Listed(
            name,
            coordinate_named(name) or own_coordinate(name),
            np.array([each.get(name, np.nan) for each in settings]),
        )
        for name in settings[0]
    ]
    varying = [resolving.in_standard_units(each, None, account.notes) for each in listed if each.varies]
    varying += [
        own for each in listed if each.varies for own in resolving.under_own_name(each.source, each.source, each.values)
    ]
    named = resolving.by_name(list(filter(None, varying)), account.notes)
    account.spellings |= {name: each.source for name, each in named.items()}
    more = resolving.of_each_sweep({name: each.values for name, each in named.items()}, len(placed))
    return [Placed(each.sweeps, extra | each.coords) for each, extra in zip(placed, more, strict=True)]


def _suggest_positions(placed: list[Placed], account: Account) -> None:
    """A rail or a stage often has a name of its own."""
    if account.given.has_position or any(name in each.coords for each in placed for name in PLANE):
        return
    account.decide("position", "not in the file")
    numbers = [name for name, value in placed[0].coords.items() if not (isinstance(value, str) or is_time(name))]
    counts = {name: len({each.coords.get(name) for each in placed}) for name in numbers}
    names = [name for name in numbers if counts[name] > 1]
    is_placed = any(map(is_standard, (*names, *account.given.names))) or "dimensions" in account.used
    if max(counts.values(), default=0) > 2 and not is_placed and not account.has_noted(catalogue.NO_LENGTH_UNIT):
        listed = ", ".join(sorted(account.spellings.get(name, name) for name in names)[:6])
        account.notes.append(catalogue.NO_POSITIONS(names=listed))


def complex_values(link: Link, packed: list[NDArray[Any]], account: Account) -> list[NDArray[Any]]:
    """`packed` holds the link's parts as `Link.packed` gives them, in arrays (N, F) with a sweep in each row."""
    if len(link.parts) == 1:
        account.decide("values", "complex" if np.iscomplexobj(packed[0]) else "real")
        return packed
    with np.errstate(all="ignore"):  # a non-finite value stays one, and is flagged later
        if link.parts[0].role == "re":
            account.decide("values", "real and imaginary parts")
            values = packed
        else:
            scale = _magnitude_scale(link, np.concatenate([rows.real.ravel() for rows in packed]), account)
            unit = _phase_unit(link, [rows.imag for rows in packed], account)
            account.decide("values", f"{_WORDS[scale]} and {_WORDS[unit]}")
            values = [
                _linear(rows.real, scale) * np.exp(1j * (rows.imag if unit == "rad" else np.radians(rows.imag)))
                for rows in packed
            ]
    missing = [(rows.real >= INSTRUMENT_NAN) | (rows.imag >= INSTRUMENT_NAN) for rows in packed]
    return [np.where(absent, np.nan, v) if absent.any() else v for absent, v in zip(missing, values, strict=True)]


def _linear(magnitude: Real, scale: str) -> Real:
    return magnitude if scale == "mag" else 10 ** ((magnitude if scale == "db" else -magnitude) / 20)


def _magnitude_scale(link: Link, magnitude: Real, account: Account) -> str:
    part = link.parts[0]
    if part.role == "mag" and (magnitude < 0).any():
        account.notes.append(catalogue.READ_AS(finding="A magnitude without a unit has negative values", meaning="dB"))
        return "db"
    if part.role == "loss" and (magnitude < 0).mean() > 0.5:
        account.notes.append(
            catalogue.READ_AS(finding=f"{part.name} is negative", meaning="a gain in dB, not as a loss")
        )
        return "db"
    return part.role


def _phase_unit(link: Link, phases: list[Real], account: Account) -> str:
    part, given = link.parts[1], account.options.phase_unit
    if part.role in ("deg", "rad"):
        if given not in (None, part.role):
            raise account.problem(f"has {part.name} in {_WORDS[part.role]}, which contradicts --phase-unit")
        account.used.add("phase_unit")
        return part.role
    if given:
        account.used.add("phase_unit")
        return given
    unit = _evident_unit([np.where(np.abs(rows) < INSTRUMENT_NAN, rows, np.nan) for rows in phases])
    if part.role == "angle" and unit != "rad":
        return "deg"
    if unit is None:
        raise account.problem(
            f"has a phase, {part.name}, that could be in degrees or radians; say which with --phase-unit, or with "
            "--columns"
        )
    reason = "steps by more than 2 pi" if unit == "deg" else "wraps at every 2 pi"
    account.notes.append(catalogue.PHASE_UNIT(finding=reason, unit=_WORDS[unit]))
    return unit


def _evident_unit(phases: list[Real]) -> str | None:
    """Radians, wrapped or not, never step by more than 2 pi. Their size alone tells nothing once they are unwrapped."""
    steps = np.concatenate([np.abs(np.diff(rows)).ravel() for rows in phases])
    steps, largest = steps[np.isfinite(steps)], max(np.nanmax(np.abs(rows), initial=0.0) for rows in phases)
    if not len(steps):
        return "deg" if TURN < largest <= 360 else None
    # Beyond 360, one leap may be the seam of two sub-bands that were unwrapped apart.
    if (steps.max() if largest <= 360 else np.median(steps)) > TURN:
        return "deg"
    return "rad" if largest <= TURN and (steps > 1.25 * np.pi).sum() >= WRAPS else None
