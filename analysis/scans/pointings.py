"""Which sweeps form a scan, and where their antennas stand."""

import numpy as np

from analysis.beam import wrapped_deg
from analysis.errors import AnalysisError
from analysis.sweeps import Index, Real, Sweeps

ANGLES = ("azimuth_deg", "elevation_deg", "other_azimuth_deg", "other_elevation_deg")
PLACE = ("site", "distance_m", "z_m", "other_x_m", "other_y_m", "other_z_m")  # with x and y
SAME_ANGLE_DEG = 0.1  # more than an encoder's jitter, and less than the step of any scan


def is_scan(sweeps: Sweeps) -> bool:
    """Whether an antenna points in more than one direction from one place."""
    if not len(sweeps) or not any(name in sweeps.coords for name in ANGLES):
        return False
    angle_deg = angles_deg(sweeps)
    known = np.isfinite(angle_deg).all(axis=1)
    at_each_place = (angle_deg[rows[known[rows]]] for rows in places(sweeps))
    return any((np.abs(wrapped_deg(angles - angles[:1])) > SAME_ANGLE_DEG).any() for angles in at_each_place)


def refuse_scan(sweeps: Sweeps, what: str) -> None:
    """Raise an error if these sweeps are a scan. `what` names an analysis that takes sweeps for samples of fading."""
    if is_scan(sweeps):
        raise AnalysisError(
            f"these sweeps are a scan with a turned antenna, and {what} would mistake the beam for fading. Use "
            "metrics, paths or study for a scan, or choose one direction, as with --select azimuth_deg=0"
        )


def angles_deg(sweeps: Sweeps) -> Real:
    """The four `ANGLES` of each sweep, (N, 4). One that no sweep has is 0, and one that only some lack is NaN."""
    angle_deg = np.zeros((len(sweeps), len(ANGLES)))
    for column, name in enumerate(ANGLES):
        if name in sweeps.coords:
            if sweeps.coords[name].dtype.kind not in "fiu":
                raise AnalysisError(f"the coordinate {name} must hold numbers, in degrees")
            if np.isfinite(sweeps.coords[name]).any():
                angle_deg[:, column] = sweeps.coords[name]
    return angle_deg


def places(sweeps: Sweeps) -> list[Index]:
    """The rows of each placement of the antennas."""
    columns = [*sweeps.coordinates_m.T, *(sweeps.coords[name] for name in PLACE if name in sweeps.coords)]
    labels = np.column_stack([np.unique(column, return_inverse=True)[1] for column in columns])
    place = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(place == number) for number in np.unique(place)]
