"""Which positions of a recording `--select` picks, by any of their coordinates."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from acquire.errors import SounderError
from acquire.recording.reader import Recording, Visit, coordinate_arrays
from analysis.core import coordinates
from analysis.core.coordinates import Columns
from analysis.core.errors import AnalysisError
from analysis.core.rows import Mask, Real
from analysis.core.vocabulary import PLANE
from analysis.diagnostics.flags import with_flags


def selected_visits(recording: Recording, select: Sequence[str]) -> list[Visit]:
    """The positions that `selected_rows` picks; all of them if `select` is empty."""
    visits = recording.positions
    if not select:
        return list(visits)
    position_m, time_s = np.array([visit.position_m for visit in visits]).reshape(-1, 2), times_s(recording, visits)
    plane = dict(zip(PLANE, position_m.T, strict=True)) if np.isfinite(position_m).any() else {}
    columns = plane | ({"time_s": time_s} if np.isfinite(time_s).any() else {}) | coordinate_arrays(visits)
    return [visits[row] for row in np.flatnonzero(selected_rows(columns, select, recording.path))]


def selected_rows(columns: Columns, select: Sequence[str], holder: Path | str) -> Mask:
    """As `Sweeps.sel` chooses them, with this package's error."""
    try:
        return coordinates.selected_rows(columns, select, str(holder), "--select")
    except AnalysisError as error:
        raise SounderError(with_flags(str(error))) from None


def times_s(recording: Recording, visits: Sequence[Visit]) -> Real:
    """The middle of each of these sweeps, in seconds since that of the recording's first; NaN where unknown."""

    def clock_s(some: Sequence[Visit]) -> Real:
        if is_stated:
            return np.array([visit.coords.get("time_s", np.nan) for visit in some], float)
        return np.array([((visit.began or visit.time) + visit.time) / 2 for visit in some], float)

    every = recording.positions
    is_stated = any(isinstance(visit.coords.get("time_s"), float | int) for visit in every)
    # An import stamps all its sweeps with the one moment of importing, which a replay keeps.
    is_import = recording.manifest.origin == "imported" or (len(every) > 1 and len({v.time for v in every}) == 1)
    if not every or (is_import and not is_stated):
        return np.full(len(visits), np.nan)
    return np.asarray(clock_s(visits) - np.nanmin(clock_s(every)))
