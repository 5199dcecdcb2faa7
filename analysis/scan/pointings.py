"""Which sweeps form a scan, and where their antennas stand."""

import numpy as np

from analysis.core.beam import wrapped_deg
from analysis.core.errors import AnalysisError
from analysis.core.sweeps import POINTING_ANGLES, SAME_ANGLE_DEG, Index, Mask, Real, Sweeps

PLACE = ("site", "distance_m", "z_m", "other_x_m", "other_y_m", "other_z_m")  # with x and y
ON_CIRCLE = 0.1  # of the radius: room for coordinates that were rounded


def is_scan(sweeps: Sweeps) -> bool:
    """Whether an antenna points in more than one direction from one place."""
    return sweeps.is_turned and bool(scanned_places(sweeps)[0])


def no_scan_warnings(sweeps: Sweeps) -> list[str]:
    """For sweeps that differ in a pointing angle, and are still analysed as a virtual array."""
    if not sweeps.is_turned or is_scan(sweeps):
        return []
    remedy = " If it is a horn whose x and y follow the turntable, give --beamwidth." if _goes_round(sweeps) else ""
    return [
        "The antenna turns, but has only one direction at each place. So these sweeps are analysed as a virtual "
        f"array and not as a scan, which holds only for an omnidirectional antenna.{remedy}"
    ]


def refuse_scan(sweeps: Sweeps, what: str) -> None:
    """Raise an error if these sweeps are a scan. `what` names an analysis that takes sweeps for samples of fading."""
    if is_scan(sweeps):
        raise AnalysisError(
            f"these sweeps are a scan with a turned antenna, and {what} would mistake the beam for fading. Use "
            "metrics, paths or study for a scan, or choose one direction, as with --select azimuth_deg=0"
        )


def angles_deg(sweeps: Sweeps) -> Real:
    """Each sweep's pointing angles (N, 4). One that no sweep has is 0, and one that only some lack is NaN."""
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
    known = np.asarray(np.isfinite(angle_deg).all(axis=1) & has_data)
    for rows in (rows[known[rows]] for rows in places(sweeps)):
        if (np.abs(wrapped_deg(angle_deg[rows] - angle_deg[rows[:1]])) > SAME_ANGLE_DEG).any():
            found.append(rows)
    found.sort(key=lambda rows: np.nan_to_num(np.hypot(*(sweeps.coordinates_m[rows[0]] - sweeps.middle_m))))
    left_out = len(sweeps) - sum(map(len, found))
    said = f"{left_out} of {len(sweeps)} sweeps are left out: they are empty, or belong to no scan."
    return found, [said] if left_out else []


def places(sweeps: Sweeps) -> list[Index]:
    """The rows of each placement of the antennas."""
    position_m = np.zeros((len(sweeps), 2)) if sweeps.beam and _goes_round(sweeps) else sweeps.coordinates_m
    columns = [*position_m.T, *(sweeps.coords[name] for name in PLACE if name in sweeps.coords)]
    labels = np.column_stack([np.unique(column, return_inverse=True)[1] for column in columns])
    place = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(place == number) for number in np.unique(place)]


def _goes_round(sweeps: Sweeps) -> bool:
    """Whether x and y are those of an antenna on the turntable's arm: centre + arm exp(j azimuth)."""
    place = sweeps.coordinates_m @ [1, 1j]
    turn = np.column_stack([np.ones(len(sweeps)), np.exp(1j * np.radians(angles_deg(sweeps)[:, 0]))])
    if not (np.isfinite(place).all() and np.isfinite(turn).all()):
        return False
    centre_and_arm = np.linalg.lstsq(turn, place, rcond=None)[0]
    return bool(np.abs(turn @ centre_and_arm - place).max() < ON_CIRCLE * np.abs(place - place.mean()).max())
