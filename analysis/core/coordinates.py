"""The table of coordinates: a row for each sweep, and a column for each thing that is known of it.

Rows are chosen by `selected_rows` and split by `grouped_rows`, for `Sweeps`, recordings and tables of sites alike.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.core.errors import AnalysisError
from analysis.core.rows import Index, Mask, Real
from analysis.core.units import NUMERAL, plain_numeral
from analysis.core.vocabulary import (
    ELEMENTS,
    OTHER,
    TIME,
    Coordinate,
    as_label,
    coordinate_named,
    is_second_name,
    own_coordinate,
    stored_as,
)

Columns = Mapping[str, NDArray[Any]]
Selections = str | Iterable[str] | Mapping[str, Any]
TOLERANCE = 1e-6  # in metres, degrees or seconds: far below any step of a positioner
SINGLE_PRECISION = 2e-7  # relative; many files hold their coordinates no better
LISTED_VALUES = 12  # in a refusal


def known(values: NDArray[Any]) -> Mask:
    """Where a column holds neither NaN nor the empty text."""
    return np.asarray(values != "" if values.dtype.kind in "UO" else ~np.isnan(values))


def column_name(spelling: str, columns: Columns, holder: str) -> str:
    """The column that is meant by any spelling of a coordinate. `holder` names the sweeps in a refusal."""
    if (name := _coordinate(spelling, columns).full_name) not in columns:
        raise AnalysisError(f"there is no coordinate {spelling}. {_offer(holder, columns)}")
    return name


def grouped_rows(columns: Sequence[NDArray[Any]]) -> list[Index]:
    """The rows that agree in all these columns, in the order of their first rows. Unknown values agree."""
    group = np.zeros(len(columns[0]), np.intp)
    for values in columns:
        distinct, numbers = np.unique(values, return_inverse=True)
        group = np.unique(group * len(distinct) + numbers, return_inverse=True)[1]
    order = np.argsort(group, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(order) else []
    return sorted(groups, key=lambda rows: rows[0])


def repeats_another(name: str, columns: Columns) -> bool:
    """Whether this column is the user's name for a time, a port or a polarisation that the others hold already."""
    if not (is_second_name(name) and (found := coordinate_named(name))):
        return False
    ends = (found.name, OTHER + found.name) if found.name in ELEMENTS else (TIME,)
    standard = [columns[end] for end in ends if end in columns]
    if not standard or found.name == TIME:
        return bool(standard)
    spelt = columns[name]
    if spelt.dtype.kind in "UO":  # v and vertical are one label
        spelt = np.array([as_label(value, found.name) for value in spelt.tolist()])
    return any(len(grouped_rows([values, spelt])) == len(np.unique(values)) for values in standard)


def common_distance_m(columns: Columns, stated_m: float | None) -> float | None:
    """The one distance between the antennas that holds for these rows, if there is one.

    That is the `distance_m` that they share, or else `stated_m`, or else the mean over the grid of a single site.
    """
    distance_m = columns.get("distance_m", np.empty(0))
    if distance_m.dtype.kind not in "fiu" or not len(distance_m) or not known(distance_m).all():
        return stated_m
    if np.ptp(distance_m) <= TOLERANCE:
        return float(distance_m[0]) or stated_m
    is_one_site = "site" in columns and len(np.unique(columns["site"])) == 1 and known(columns["site"]).all()
    return stated_m or (float(np.mean(distance_m)) if is_one_site else None)


def whole_sites(columns: Columns, rows: Index, count: int) -> Mask:
    """All rows (count,) of the sites that these rows belong to. Without names, distances tell sites apart."""
    site = columns.get("site", columns.get("distance_m"))
    if site is None or not len(rows):
        return np.ones(count, bool)
    number = np.unique(site, return_inverse=True)[1]
    return np.isin(number, number[rows])


def as_texts(select: Selections) -> tuple[str, ...]:
    """Selections as `--select` takes them. In a mapping, a tuple or a slice is a range and a list holds alternatives.

    Examples
    --------
    >>> as_texts({"site": ["lab", "hall"], "azimuth_deg": (0, 90), "z_m": slice(1.5, None)})
    ('site=lab', 'site=hall', 'azimuth_deg=0:90', 'z_m=1.5:')
    """
    if not isinstance(select, Mapping):
        return (select,) if isinstance(select, str) else tuple(select)

    def text(value: Any) -> str:
        ends = (value.start, value.stop) if isinstance(value, slice) else value if isinstance(value, tuple) else [value]
        return ":".join("" if end is None else str(end) for end in ends)

    several = (list, set, range, np.ndarray)
    each = {name: list(values) if isinstance(values, several) else [values] for name, values in select.items()}
    return tuple(f"{name}={text(value)}" for name, values in each.items() for value in values or [""])


def selected_rows(columns: Columns, select: Sequence[str], holder: str, call: str) -> Mask:
    """Which rows match selections such as `NAME=VALUE` and `NAME=LOW:HIGH`, with both ends included.

    Selections of one coordinate are alternatives, and those of different ones must all hold. Each must match a
    row: one that matches none is a typing mistake. A refusal names the `call`, and the `holder` of the rows.
    """
    matches: dict[str, Mask] = {}
    for text in select:
        spelling, equals, wanted = (part.strip() for part in text.partition("="))
        if not (spelling and equals and wanted):
            raise AnalysisError(f"{call} {text}: write NAME=VALUE or NAME=LOW:HIGH. {_offer(holder, columns)}")
        try:
            name = column_name(spelling, columns, holder)
            found = _matching(columns[name], wanted, _coordinate(spelling, columns))
        except ValueError as error:
            raise AnalysisError(f"{call} {text}: {error}") from None
        if not found.any():
            raise AnalysisError(f"{call} {text} matches no sweep of {holder}: {_held(name, columns[name])}")
        matches[name] = matches.get(name, found) | found
    chosen: Mask = np.logical_and.reduce(list(matches.values()))
    if not chosen.any():
        raise AnalysisError(f"no sweep of {holder} matches all of {' '.join(f'{call} {text}' for text in select)}")
    return chosen


def _coordinate(spelling: str, columns: Columns) -> Coordinate:
    """By its stored name, or by any spelling that the import reads. Which end is tx or rx is not recorded."""
    if spelling in columns:
        return stored_as(spelling)
    if is_second_name(spelling) and own_coordinate(spelling).name in columns:
        return own_coordinate(spelling)
    found = coordinate_named(spelling)
    return found if found and found.antenna not in ("tx", "rx") else own_coordinate(spelling)


def _matching(values: NDArray[Any], wanted: str, coordinate: Coordinate) -> Mask:
    if values.dtype == bool:
        if wanted.lower() not in ("true", "false", "1", "0"):
            raise ValueError("write True or False")
        return np.asarray(values == (wanted.lower() in ("true", "1")))
    if values.dtype.kind in "UO":
        values = values.astype(str)
        label = as_label(wanted, coordinate.name)
        exact: Mask = values == label
        return exact if exact.any() else np.char.lower(values) == label.lower()
    ends = [_number(end, coordinate) if end.strip() else None for end in re.split(r":|\.\.", wanted)]
    if len(ends) > 2:
        raise ValueError("a range is written LOW:HIGH")
    low, high = -np.inf if ends[0] is None else ends[0], np.inf if ends[-1] is None else ends[-1]
    slack = TOLERANCE + SINGLE_PRECISION * np.abs(values) if coordinate.kind != "own" else _own_slack(values)
    if coordinate.name == "azimuth_deg" and None not in ends:
        return _on_arc(values, low, high, slack)
    if low > high:
        raise ValueError("the range ends before it starts")
    return (values >= low - slack) & (values <= high + slack)


def _own_slack(values: Real) -> Real:
    """A whole number of the user's may be a long serial number, and must match exactly."""
    return np.where(values % 1 == 0, 0.0, SINGLE_PRECISION * np.abs(values))


def _on_arc(azimuth_deg: Real, low: float, high: float, slack: Real) -> Mask:
    """From `low` towards rising azimuths up to `high`, so 350:10 and -10:10 are the same 20 degrees."""
    arc_deg = high - low if high >= low else (high - low) % 360
    return (azimuth_deg - low + slack) % 360 <= arc_deg + 2 * slack


def _number(text: str, coordinate: Coordinate) -> float:
    """In metres or degrees. The unit stands after the number, or in the name."""
    if not (match := re.fullmatch(rf"({NUMERAL})\s*([^\d,]*)", text.strip().replace("\u2212", "-"))):
        raise ValueError(f"{text.strip()!r} is not a number; for several values, repeat `select`")
    number, unit = float(plain_numeral(match[1])), match[2]
    if coordinate.kind == "own" and not unit:
        return number
    if scale := replace(coordinate, unit=unit or coordinate.unit).scale():
        return number * scale
    if not unit and number == 0:
        return number
    raise ValueError(
        f"{unit!r} is not a unit of {coordinate.full_name}" if unit else f"write a unit, as in {match[1]}cm"
    )


def _held(name: str, values: NDArray[Any]) -> str:
    stated = sorted(set(values[known(values)].tolist()))
    texts = [value if isinstance(value, str) else f"{value:.12g}" for value in stated]
    if len(texts) <= LISTED_VALUES:
        return f"{name} is {', '.join(texts)}"
    return f"{name} has {len(texts)} values: {', '.join(texts[:3])}, ..., {texts[-1]}"


def _offer(holder: str, columns: Columns) -> str:
    if not columns:
        return f"There are no coordinates in {holder}; `exclude` takes indices and file names"
    return f"In {holder}, {'; '.join(_held(name, values) for name, values in columns.items() if known(values).any())}"
