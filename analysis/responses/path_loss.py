"""The large-scale law: loss = loss at 1 m + 10 n log10(d) + shadowing."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from analysis.errors import AnalysisError
from analysis.statistics import jackknife
from analysis.statistics.intervals import Interval, interval
from analysis.sweeps import Sweeps


@dataclass(frozen=True)
class PathLoss:
    """`loss_at_1m_db`, `exponent` and `shadowing_db`, with 95 % intervals."""

    parameters: dict[str, float]
    intervals: dict[str, Interval]


def mean_path_gain_db(sweeps: Sweeps) -> float:
    """The local mean: power averaged over frequency and positions, which removes small-scale fading."""
    total = sum(float(np.mean(np.abs(s21) ** 2, axis=1).sum()) for _, s21 in sweeps.chunks())
    return 10 * math.log10(total / len(sweeps))


def fit_path_loss(distance_m: ArrayLike, path_gain_db: ArrayLike) -> PathLoss:
    """Each value is the local mean at one site; the sites are taken as independent."""
    distance, loss_db = np.asarray(distance_m, float), -np.asarray(path_gain_db, float)
    if distance.shape != loss_db.shape or distance.size < 3 or not distance.min() > 0 or not np.ptp(distance):
        raise AnalysisError("path loss needs three or more recordings, at two or more distances above zero")
    decades = 10 * np.log10(distance)
    weights, freedom = jackknife.line_weights(decades), len(distance) - 2
    line = loss_db @ weights
    shadowing = math.sqrt(np.sum(jackknife.residuals(decades, loss_db) ** 2) / freedom)
    half = jackknife.student(freedom) * shadowing * np.linalg.norm(weights, axis=0)
    return PathLoss(
        {"loss_at_1m_db": float(line[0]), "exponent": float(line[1]), "shadowing_db": shadowing},
        {
            "loss_at_1m_db": interval(line[0] - half[0], line[0] + half[0]),
            "exponent": interval(line[1] - half[1], line[1] + half[1]),
            "shadowing_db": interval(*(shadowing * np.sqrt(freedom / special.chdtri(freedom, [0.025, 0.975])))),
        },
    )
