"""One file's sweeps, for callers that make no recording of them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquire.coordinates import position_in
from acquire.importing.containers.kinds import read_blocks
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.interpretation import interpret
from acquire.importing.options import ReadOptions
from analysis.core.sweeps import Real
from drivers import Sweep


@dataclass(frozen=True, eq=False)
class ArraySweeps:
    """The sub-bands of each sweep, and the sweeps' positions (N, 2), which are NaN where unknown."""

    sweeps: list[list[Sweep]]
    position_m: Real


def read_arrays(path: Path, options: ReadOptions, wants_positions: bool = True) -> ArraySweeps:
    """Warnings go to `options.notes`."""
    placed = interpret(read_blocks(path, options)[1], Account(path, options, wants_positions, notes=options.notes))
    return ArraySweeps([each.sweeps for each in placed], np.array([position_in(each.coords) for each in placed]))


def read_table(path: Path, options: ReadOptions) -> list[Sweep]:
    """A sweep for each run of rising frequencies."""
    return [sweep for sweeps in read_arrays(path, options, wants_positions=False).sweeps for sweep in sweeps]


def read_touchstone(path: Path, parameter: str) -> list[Sweep]:
    return read_table(path, ReadOptions(parameter))


def read_citi(path: Path, parameter: str) -> list[Sweep]:
    return read_table(path, ReadOptions(parameter))
