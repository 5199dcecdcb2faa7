"""Which sweeps `--select` picks, by any of their coordinates."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.coordinates import PLANE, Coordinate, as_label, coordinate_named, is_known, own_coordinate, stored_as
from acquire.errors import SounderError
from acquire.files.text import NUMERAL, plain_numeral
from acquire.recording.reader import Recording, Visit, coordinate_arrays
from analysis.core.sweeps import Mask, Real

Selections = str | Iterable[str] | Mapping[str, Any]
TOLERANCE = 1e-6  # in metres or degrees: far below any step of a positioner
SINGLE_PRECISION = 2e-7  # relative; many files hold their coordinates no better
LISTED_VALUES = 12  # in a refusal


def as_texts(select: Selections) -> tuple[str, ...]:
    """Selections as `--select` takes them. In a mapping, a tuple is a range and a list holds alternatives.

    Examples
    --------
    >>> as_texts({"site": ["lab", "hall"], "azimuth_deg": (0, 90)})
    ('site=lab', 'site=hall', 'azimuth_deg=0:90')
    """
    if not isinstance(select, Mapping):
        return (select,) if isinstance(select, str) else tuple(select)
    return tuple(
        f"{name}={':'.join(map(str, value)) if isinstance(value, tuple) else value}"
        for name, values in select.items()
        for value in (values if isinstance(values, list) else [values])
    )


def selected_visits(recording: Recording, select: Sequence[str]) -> list[Visit]:
    """The positions that `selected_rows` picks; all of them if `select` is empty."""
    visits = recording.positions
    if not select:
        return list(visits)
    return [visits[row] for row in np.flatnonzero(selected_rows(_all_coordinates(visits), select, recording.path))]


def selected_rows(arrays: Mapping[str, NDArray[Any]], select: Sequence[str], path: Path) -> Mask:
    """Which rows match selections such as `NAME=VALUE` and `NAME=LOW:HIGH`, with both ends included.

    Selections of one coordinate are alternatives, and those of different ones must all hold. Each must match a
    row: one that matches none is a typing mistake. `arrays` are the coordinates in the file at `path`.
    """
    matches: dict[str, Mask] = {}
    for text in select:
        spelling, equals, wanted = (part.strip() for part in text.partition("="))
        if not (spelling and equals and wanted):
            raise SounderError(f"--select {text}: write NAME=VALUE or NAME=LOW:HIGH. {_offer(path, arrays)}")
        coordinate = _coordinate(spelling, arrays)
        if (name := coordinate.full_name) not in arrays:
            raise SounderError(f"--select {text}: there is no coordinate {spelling}. {_offer(path, arrays)}")
        try:
            found = _matching(arrays[name], wanted, coordinate)
        except ValueError as error:
            raise SounderError(f"--select {text}: {error}") from None
        if not found.any():
            raise SounderError(f"--select {text} matches no sweep of {path}: {_held(name, arrays[name])}")
        matches[name] = matches.get(name, found) | found
    chosen: Mask = np.logical_and.reduce(list(matches.values()))
    if not chosen.any():
        raise SounderError(f"no sweep of {path} matches all of --select {' --select '.join(select)}")
    return chosen


def distance_of(visits: Sequence[Visit], recorded_m: float | None) -> float | None:
    """The one distance between the antennas that holds for these sweeps, if there is one.

    That is the `distance_m` that they share, or else `recorded_m`, or else the mean over the grid of a single site.
    """
    distances_m = [float(visit.coords["distance_m"]) for visit in visits if "distance_m" in visit.coords]
    if not distances_m or len(distances_m) < len(visits):
        return recorded_m
    if np.ptp(distances_m) <= TOLERANCE:
        return distances_m[0] or recorded_m
    sites = {visit.coords.get("site") for visit in visits}
    return recorded_m or (float(np.mean(distances_m)) if len(sites) == 1 and None not in sites else None)


def _all_coordinates(visits: Sequence[Visit]) -> dict[str, NDArray[Any]]:
    position_m = np.array([visit.position_m for visit in visits]).reshape(-1, 2)
    plane = dict(zip(PLANE, position_m.T, strict=True)) if np.isfinite(position_m).any() else {}
    return plane | coordinate_arrays(visits)


def _coordinate(spelling: str, arrays: Mapping[str, NDArray[Any]]) -> Coordinate:
    """By its stored name, or by any spelling that the import reads. Which end is tx or rx is not recorded."""
    if spelling in arrays:
        return stored_as(spelling)
    found = coordinate_named(spelling)
    return found if found and found.antenna not in ("tx", "rx") else own_coordinate(spelling)


def _matching(values: NDArray[Any], wanted: str, coordinate: Coordinate) -> Mask:
    if values.dtype.kind == "U":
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
        raise ValueError(f"{text.strip()!r} is not a number; for several values, repeat --select")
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
    known = sorted(filter(is_known, set(values.tolist())))
    texts = [value if isinstance(value, str) else f"{value:.12g}" for value in known]
    if len(texts) <= LISTED_VALUES:
        return f"{name} is {', '.join(texts)}"
    return f"{name} has {len(texts)} values: {', '.join(texts[:3])}, ..., {texts[-1]}"


def _offer(path: Path, arrays: Mapping[str, NDArray[Any]]) -> str:
    if not arrays:
        return f"The sweeps of {path} have no coordinates; --exclude takes indices and file names"
    return f"In {path}, {'; '.join(_held(name, values) for name, values in arrays.items())}"
