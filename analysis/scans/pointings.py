"""Which sweeps form a scan."""

import numpy as np

from analysis.beam import wrapped_deg
from analysis.sweeps import Index, Real, Sweeps

ANGLES = ("azimuth_deg", "elevation_deg", "other_azimuth_deg", "other_elevation_deg")
PLACE = ("site", "z_m", "other_x_m", "other_y_m", "other_z_m")  # with x and y, these say where the antennas stand


def is_scan(sweeps: Sweeps) -> bool:
    """Whether an antenna points in more than one direction from one place."""
    angles = [wrapped_deg(sweeps.coords[name]) for name in ANGLES if name in sweeps.coords]
    if not angles:
        return False
    angle_deg: Real = np.nan_to_num(np.column_stack(angles)).round(1)
    return any(np.ptp(angle_deg[rows], axis=0).any() for rows in places(sweeps))


def places(sweeps: Sweeps) -> list[Index]:
    """The rows of each placement of the antennas."""
    columns = [*sweeps.coordinates_m.T, *(sweeps.coords[name] for name in PLACE if name in sweeps.coords)]
    labels = np.column_stack([np.unique(column, return_inverse=True)[1] for column in columns])
    place = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(place == number) for number in np.unique(place)]
