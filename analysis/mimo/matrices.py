"""Which sweeps form a matrix. An element is a place, a port and a polarisation; any further coordinate, such as a site
or a time, gives further matrices."""

from dataclasses import dataclass

import numpy as np

from analysis.core.coordinates import grouped_rows, known
from analysis.core.rows import Complex, Index, rows_at
from analysis.core.sweeps import ELEMENT, LINK, OTHER_ELEMENT, Sweeps

MISSING = -1


@dataclass(frozen=True, eq=False)
class Matrix:
    """The sweeps' `rows` (first, second), or `MISSING`; and for each element of each end, a row that has it."""

    rows: Index
    elements: tuple[Index, Index]

    @property
    def is_complete(self) -> bool:
        return bool((self.rows != MISSING).all())

    def of(self, sweeps: Sweeps) -> Complex:
        """H (first, second, F)."""
        numbers = self.rows.ravel()
        return sweeps.checked(rows_at(sweeps.s21, numbers), numbers).reshape(*self.rows.shape, -1)


def matrices(sweeps: Sweeps) -> list[Matrix]:
    """Those of the sites that have several elements at each end."""
    found = []
    for site in sweeps.groups_by_any(set(LINK) - {*ELEMENT, *OTHER_ELEMENT, "distance_m"}):
        (first, of_first), (second, of_second) = (_numbered(sweeps, site, end) for end in (ELEMENT, OTHER_ELEMENT))
        shape = len(of_first), len(of_second)
        pair = first * shape[1] + second
        if min(shape) < 2 or len(np.unique(pair)) <= max(shape):  # antennas that move together form no matrix
            continue
        for members in _snapshots(sweeps, site, pair):
            rows = np.full(shape, MISSING)
            rows.flat[pair[members]] = site[members]
            found.append(Matrix(rows, (of_first, of_second)))
    return found


def element_name(sweeps: Sweeps, row: int, end: tuple[str, ...]) -> str:
    """Its coordinates that vary, as in `port=3 pol=V`."""
    columns = {name: sweeps.table[name] for name in end if name in sweeps.table}
    varying = {name: v.item(row) for name, v in columns.items() if len(np.unique(v[known(v)])) > 1}
    return " ".join(f"{name}={value if isinstance(value, str) else f'{value:g}'}" for name, value in varying.items())


def _numbered(sweeps: Sweeps, rows: Index, end: tuple[str, ...]) -> tuple[Index, Index]:
    """Each row's element at this end, in the order of their first rows; and that first row of each element."""
    groups = grouped_rows([np.zeros(len(rows)), *(sweeps.table[name][rows] for name in end if name in sweeps.table)])
    if (port := sweeps.table.get(end[3])) is not None:
        groups.sort(key=lambda group: port[rows[group[0]]])
    number = np.empty(len(rows), np.intp)
    for count, group in enumerate(groups):
        number[group] = count
    return number, rows[[group[0] for group in groups]]


def _snapshots(sweeps: Sweeps, rows: Index, pair: Index) -> list[Index]:
    """Which of these rows belong together: those that agree in each coordinate that a whole matrix can share.

    A time is often no such coordinate, as the links are swept in turn. Then a pair's second sweep starts the second.
    """
    pairs = len(np.unique(pair))
    further = [sweeps.table[name][rows] for name in dict.fromkeys((*sweeps.varying, "time_s")) if name not in LINK]
    shared = [c for c in further if any(len(np.unique(pair[group])) == pairs for group in grouped_rows([c]))]
    turn = np.empty(len(rows), np.intp)
    for group in grouped_rows([pair, *shared]):
        turn[group[np.argsort(sweeps.table["order"][rows[group]])]] = np.arange(len(group))
    return grouped_rows([turn, *shared])
