"""Which sweeps form a scan, and where their antennas stand."""

import numpy as np

from analysis.beam import wrapped_deg
from analysis.errors import AnalysisError
from analysis.sweeps import POINTING_ANGLES, SAME_ANGLE_DEG, Index, Mask, Real, Sweeps

PLACE = ("site", "distance_m", "z_m", "other_x_m", "other_y_m", "other_z_m")  # with x and y


def is_scan(sweeps: Sweeps) -> bool:
    """Whether an antenna points in more than one direction from one place."""
    return sweeps.is_turned and bool(scanned_places(sweeps)[0])


def refuse_scan(sweeps: Sweeps, what: str) -> None:
    """Raise an error if these sweeps are a scan. `what` names an analysis that takes sweeps for samples of fading."""
    if is_scan(sweeps):
        raise AnalysisError(
            f"these sweeps are a scan with a turned antenna, and {what} would mistake the beam for fading. Use "
            "metrics, paths or study for a scan, or choose one direction, as with --select azimuth_deg=0"
        )


def angles_deg(sweeps: Sweeps) -> Real:
    """The four pointing angles of each sweep, (N, 4). One that no sweep has is 0, and one that only some lack is NaN."""
    angle_deg = np.zeros((len(sweeps), len(POINTING_ANGLES)))
    for column, name in enumerate(POINTING_ANGLES):
        if name in sweeps.coords:
            if sweeps.coords[name].dtype.kind not in "fiu":
                raise AnalysisError(f"the coordinate {name} must hold numbers, in degrees")
            if np.isfinite(sweeps.coords[name]).any():
                angle_deg[:, column] = sweeps.coords[name]
    return angle_deg


def scanned_places(sweeps: Sweeps, has_data: Mask | bool = True) -> tuple[list[Index], list[str]]:
    """The rows of each place that has a scan, nearest the middle first, and warnings of the sweeps left out."""
    angle_deg, found = angles_deg(sweeps), []
    known = np.isfinite(angle_deg).all(axis=1) & has_data
    for rows in (rows[known[rows]] for rows in places(sweeps)):
        if (np.abs(wrapped_deg(angle_deg[rows] - angle_deg[rows[:1]])) > SAME_ANGLE_DEG).any():
            found.append(rows)
    found.sort(key=lambda rows: np.nan_to_num(np.hypot(*(sweeps.coordinates_m[rows[0]] - sweeps.middle_m))))
    left_out = len(sweeps) - sum(map(len, found))
    said = f"{left_out} of {len(sweeps)} sweeps are left out: they are empty, have no angle, or belong to no scan."
    return found, [said] if left_out else []


def places(sweeps: Sweeps) -> list[Index]:
    """The rows of each placement of the antennas."""
    columns = [*sweeps.coordinates_m.T, *(sweeps.coords[name] for name in PLACE if name in sweeps.coords)]
    labels = np.column_stack([np.unique(column, return_inverse=True)[1] for column in columns])
    place = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(place == number) for number in np.unique(place)]
