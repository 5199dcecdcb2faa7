"""Which rows of a table make one sweep, where it has a row for each position and frequency."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.containers.blocks import missing_parameter
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.items import Item
from acquire.importing.meaning.labels import PARAMETER, parameter_in
from analysis.core.sweeps import Index, Real

# A column numbers the sweeps if each of its values meets nearly every frequency. A few rows may have been lost.
COVERAGE = 0.9


def sweep_rows(count: int, axis: Real | None, columns: list[Item], account: Account) -> list[Index]:
    """The rows of each sweep, among `count`. `columns` are those that hold neither the axis nor values."""
    rows = _of_parameter(np.arange(count), columns, account)
    if axis is None:
        keys = [item for item in columns if item.role in ("key", "coordinate") or item.field.fault]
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
    for cells in (item.field.values for item in columns if item.field.fault and not item.coordinate):
        if PARAMETER.fullmatch(cells[0]) and all(map(PARAMETER.fullmatch, names := dict.fromkeys(cells))):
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
        account.notes.append(f"Each frequency has {counts[0]} rows, which were taken as as many sweeps, in order.")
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
