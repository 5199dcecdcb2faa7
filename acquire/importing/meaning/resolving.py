"""From the coordinates that a pattern, a table or a file lists, to those of each sweep.

Every source goes through the same rules: for units, for two antennas, and for names of the user's own.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.meaning.times import DAY_S, parts_in, seconds_of
from analysis.core.vocabulary import (
    ELEMENTS,
    OTHER,
    PLANE,
    TIME,
    Coordinate,
    Coords,
    as_label,
    is_known,
    is_second_name,
    own_coordinate,
)
from analysis.diagnostics.catalogue import importing as catalogue

DECIMALS = 9  # of a metre, a degree or a second, so that 3 cm and 0.03 m are one place
_REMARK = re.compile(
    r"(date|time|file|comment|note|remark|source|param|unnamed|field)(s|_?name|_?stamp|_?time|eter|_\d+)?|(sub_?)?band"
)
_NUMBERING = re.compile(
    r"(pos|position|loc|location|point|sweep|trace|measurement|link|row)?_?(id|idx|index|n|no|nr|num|number|name)?"
)


@dataclass(frozen=True, eq=False)
class Listed:
    """A coordinate's value for each sweep. `source` is the name that the user knows it by."""

    source: str
    coordinate: Coordinate
    values: NDArray[Any]
    is_chosen: bool = False  # by a flag, which outranks every name

    @property
    def varies(self) -> bool:
        return len(set(filter(is_known, self.values.tolist()))) > 1


def in_standard_units(listed: Listed, unit: str | None, notes: list[str]) -> Listed | None:
    """In metres or degrees, or as labels. `unit` is that of --unit. A length without any unit gives None."""
    coordinate, values = listed.coordinate, listed.values
    if values.dtype == np.float32:  # so that 0.1 does not become 0.100000001
        values = values.astype(str).astype(float)
    if coordinate.kind == "time" and not coordinate.unit and values.dtype.kind in "fiu":
        digits = [as_label(value) for value in values.tolist()]
        if re.fullmatch(r"20\d{12}", digits[0]) or "date" in listed.source.lower():
            values = np.array(digits)
    if coordinate.kind == "text" or values.dtype.kind in "UO":
        return replace(listed, values=np.array([as_label(value, coordinate.name) for value in values.tolist()], str))
    if coordinate.kind == "own":
        return replace(listed, values=values.astype(float))
    if coordinate.name == "distance_m" and (values < 0).any():
        notes.append(
            catalogue.COORDINATE_UNUSED(finding=f"{listed.source} is negative, as no distance between antennas is")
        )
        return None
    if coordinate.kind == "angle" and not coordinate.unit and _could_be_radians(values):
        notes.append(
            catalogue.UNIT_ASSUMED(
                name=listed.source,
                unit="degrees",
                other="in radians",
                remedy=f"name it {coordinate.name.replace('_deg', '_rad')}",
            )
        )
    if coordinate.kind == "time" and not coordinate.unit:
        remedy = "name it with its unit, as time_ms or time_days, or write it as 14:05:09"
        found = catalogue.UNIT_ASSUMED(name=listed.source, unit="seconds", other="not", remedy=remedy)
        notes.append(found.changed(affects=catalogue.DOPPLER))
    if (scale := coordinate.scale(unit)) is None:
        notes.append(catalogue.NO_LENGTH_UNIT(name=listed.source))
        return None
    return replace(listed, values=np.round(values.astype(float) * scale, DECIMALS))


def under_own_name(source: str, spelling: str, values: NDArray[Any]) -> list[Listed]:
    """A time, a port or a polarisation once more, as the user named and wrote it. Empty for any other coordinate."""
    own = is_second_name(spelling) and in_standard_units(Listed(source, own_coordinate(spelling), values), None, [])
    return [own] if own else []


def _could_be_radians(angles: NDArray[Any]) -> bool:
    known = angles[np.isfinite(angles)]
    return bool((known % 0.5).any() and np.abs(known).max() <= 2 * np.pi + 0.01)


def by_name(listed: list[Listed], notes: list[str], keeps_all: bool = False) -> dict[str, Listed]:
    """Under the names of `Sweeps.coords`, with x_m and y_m. Of two for one name, one that varies comes first.

    Remarks and running numbers are left out, unless the user asked for each by name, and so `keeps_all` is set.
    """
    listed = _with_dates_read(listed, notes)
    first_antenna = _first_antenna(listed, notes)
    named: dict[str, Listed] = {}
    for each in sorted(
        listed,
        key=lambda each: (
            not each.is_chosen,
            not each.varies,
            each.coordinate.kind == "time" and not each.coordinate.unit,
        ),
    ):
        is_first = each.is_chosen or each.coordinate.antenna in ("", first_antenna)
        name = ("" if is_first else OTHER) + each.coordinate.name
        kept = named.setdefault(name, each)
        if each.varies and name != TIME and not _are_equal(kept.values, each.values):
            notes.append(
                catalogue.COORDINATE_LEFT_OUT(
                    finding=f"{each.source} varies, and", reason=f", since {kept.source} gives {name}"
                )
            )
    has_position = any(name in named for name in PLANE)
    in_order = sorted(named, key=lambda name: listed.index(named[name]))
    return {name: named[name] for name in in_order if keeps_all or not _only_describes(named[name], has_position)}


def _with_dates_read(listed: list[Listed], notes: list[str]) -> list[Listed]:
    """Dates and times of day become seconds, also from a column of each. A `date` by itself stays a remark."""
    texts = [each for each in listed if each.coordinate.kind == "time" and each.values.dtype.kind == "U"]
    dates = [each for each in texts if parts_in(each.values) == {"date"}]
    clocks = [each for each in texts if "date" not in parts_in(each.values) and "date" not in each.source.lower()]

    def read(each: Listed) -> Listed:
        values, label = each.values.tolist(), replace(each, coordinate=own_coordinate(each.source.strip("{}")))
        if each in clocks and dates:
            values = [clock and f"{date} {clock}" for date, clock in zip(dates[0].values, values, strict=True)]
        elif "hour" not in parts_in(values) and (each in dates[: len(clocks)] or "date" in each.source.lower()):
            return label
        try:
            seconds = seconds_of(values)
        except ValueError as error:
            notes.append(catalogue.AS_LABEL(finding=f"{each.source} {error}", kind="time"))
            return label
        if each in clocks and not dates and np.nanmax(seconds) - np.nanmin(seconds) > DAY_S / 2:
            notes.append(catalogue.MIDNIGHT(name=each.source))
        return replace(each, values=seconds)

    second = {each.coordinate for each in listed if is_second_name(each.coordinate.name)}  # these are labels already
    done = {each: read(each) for each in texts}
    return [done.get(each, each) for each in listed if each not in done or done[each].coordinate not in second]


def _are_equal(first: NDArray[Any], second: NDArray[Any]) -> bool:
    are_numbers = first.dtype.kind == second.dtype.kind == "f"
    return np.allclose(first, second, atol=1e-6, equal_nan=True) if are_numbers else np.array_equal(first, second)


def _first_antenna(listed: list[Listed], notes: list[str]) -> str:
    """Which end of the link, tx or rx, gets the plain names: the receiver, unless only the transmitter moves.

    A flag outranks that. An end is the other antenna anyway if plain names describe the first one already.
    Ports and polarisations decide only where no place or angle names an end.
    """
    of_antennas = [each for each in listed if each.coordinate.is_of_an_antenna]
    placed = [each for each in of_antennas if each.coordinate.name not in ELEMENTS]
    named_ends = {each.coordinate.antenna for each in placed} & {"rx", "tx"}
    if named_ends and placed != of_antennas:
        return _first_antenna(placed, notes) or "rx" * ("rx" not in named_ends)
    plain, rx, tx = ([each for each in of_antennas if each.coordinate.antenna == end] for end in ("", "rx", "tx"))
    if chosen := [each for each in rx + tx if each.is_chosen]:
        return chosen[0].coordinate.antenna
    ends = [end for end in (rx, tx) if end and _names(end).isdisjoint(_names(plain))]
    if _moves(plain) and not rx:
        ends = []
    first = next(filter(_moves, ends), ends[0] if ends else plain)
    if rx and tx:
        own, other = (
            ", ".join(each.source for each in some) for some in (first, [e for e in rx + tx if e not in first])
        )
        notes.append(catalogue.TWO_ANTENNAS(first=own, second=other))
    return first[0].coordinate.antenna if first else ""


def _names(listed: list[Listed]) -> set[str]:
    return {each.coordinate.name for each in listed}


def _moves(listed: list[Listed]) -> bool:
    return any(each.varies for each in listed if each.coordinate.name not in ELEMENTS)


def _only_describes(listed: Listed, has_position: bool) -> bool:
    """A remark, or a number for each position, says nothing that the recording does not hold already."""
    name, values = listed.coordinate.name, listed.values
    if _NUMBERING.fullmatch(name):
        counts = len(set(values.tolist())) == len(values) if values.dtype.kind == "U" else (np.diff(values) == 1).all()
        return bool(has_position or counts)
    return bool(_REMARK.fullmatch(name))


def of_each_sweep(arrays: Mapping[str, NDArray[Any]], count: int) -> list[Coords]:
    """Where only one of x and y is listed, the sweeps lie on that axis."""
    columns = {name: values.tolist() for name, values in arrays.items()}
    for name, other in (PLANE, PLANE[::-1]):
        if name in arrays and other not in arrays:
            columns[other] = [0.0 if is_known(value) else value for value in columns[name]]
    return [{name: column[row] for name, column in columns.items() if is_known(column[row])} for row in range(count)]
