"""How far c times the first arrival is from the true distance."""

import numpy as np
from numpy.typing import ArrayLike

from analysis.core.errors import AnalysisError
from analysis.core.rows import Real
from analysis.core.sweeps import Sweeps
from analysis.pdp.transform import LIGHT_M_PER_S

CLEAR_PATH_M = 0.005  # a clear path's range scatters by a few millimetres; larger errors count less in the fit
FEWEST_FOR_BEARING = 5  # two more than the fit has unknowns


def true_distances(sweeps: Sweeps, first_s: Real, antenna_m: ArrayLike | None) -> tuple[Real, str] | None:
    """Each position's distance (N,) to the other antenna, and how that is known; None if it is not."""
    position_m = sweeps.coordinates_m
    placed = bool(np.isfinite(position_m).all())
    if antenna_m is not None:
        antenna = np.asarray(antenna_m, float)
        if antenna.shape not in ((2,), (3,)) or not np.isfinite(antenna).all() or not placed:
            raise AnalysisError("the other antenna's place is (x, y) or (x, y, z), and needs sweeps with coordinates")
        along_m = np.linalg.norm(position_m - antenna[:2], axis=1)
        return np.hypot(along_m, np.linalg.norm(antenna[2:])), "from the other antenna's place"
    if placed and np.isfinite(sweeps.other_place_m[:, :2]).all():
        apart_m = np.nan_to_num(sweeps.other_place_m - sweeps.place_m)  # an unknown height is the other's
        if sweeps.distance_m is None and "distance_m" not in sweeps.coords and _is_one_frame(apart_m):
            return np.linalg.norm(apart_m, axis=1), "from the places of both antennas"
    if "distance_m" in sweeps.varying or (sweeps.distance_m is None and "distance_m" in sweeps.coords):
        return np.asarray(sweeps.coords["distance_m"], float), "that of each sweep"
    if sweeps.distance_m is None or not 0 < sweeps.distance_m < np.inf:
        return None
    offset_m = position_m - sweeps.middle_m
    if not placed or not offset_m.any():
        return np.full(len(sweeps), sweeps.distance_m), "the same for every sweep"
    if np.isfinite(first_s).sum() < FEWEST_FOR_BEARING:
        return None
    distances_m = _at_fitted_bearing(offset_m, sweeps.distance_m, LIGHT_M_PER_S * first_s)
    return distances_m, "from the grid's middle, at the bearing that fits the first arrivals"


def _is_one_frame(apart_m: Real) -> bool:
    """Each array's elements are often given about its own middle. The arrays then seem to lie in one another."""
    return bool(np.linalg.norm(apart_m.mean(axis=0)) > np.linalg.norm(np.ptp(apart_m, axis=0)))


def _at_fitted_bearing(offset_m: Real, distance_m: float, range_m: Real) -> Real:
    """The distance is known and the bearing is not. The fit has a bias of its own, so it hides none."""
    from scipy.optimize import least_squares

    def distances_m(towards: Real) -> Real:
        """`towards` is the (x, y) of the unit vector to the other antenna."""
        towards = towards / max(float(np.linalg.norm(towards)), 1.0)
        squared = distance_m**2 - 2 * distance_m * offset_m @ towards + np.sum(offset_m**2, axis=1)
        return np.asarray(np.sqrt(np.maximum(squared, 0.0)))

    known = np.isfinite(range_m)
    fit = least_squares(
        lambda guess: (range_m - distances_m(guess[:2]) - guess[2])[known],
        [0.0, 0.0, np.median(range_m[known]) - distance_m],
        loss="soft_l1",
        f_scale=CLEAR_PATH_M,
    )
    return distances_m(fit.x[:2])


def error_metrics(error_m: Real) -> dict[str, float]:
    """The bias, the RMS, and the size that 90 % of the errors stay under."""
    known = error_m[np.isfinite(error_m)] if np.isfinite(error_m).any() else np.array([np.nan])
    return {
        "ranging_error_m": float(known.mean()),
        "ranging_rms_m": float(np.sqrt(np.mean(known**2))),
        "ranging_90_percent_m": float(np.percentile(np.abs(known), 90)),
    }
