"""The angle that each pointing stands for, along one axis."""

from dataclasses import dataclass

import numpy as np

from analysis.core.beam import Beam, wrapped_deg
from analysis.core.sweeps import SAME_ANGLE_DEG, Real

OPEN_GAP = 1.5  # times the steps beside it: one missing pointing makes 2
WIDEST_STEP_DEG = 90.0  # beside finer steps, anything wider is a gap
STEP_SLACK = 1.05  # so that steps of 20 degrees pass with a beam of 19.5
STIFFNESS = 0.02  # of the beam's own overlap: it keeps balanced cells positive, and near the plain ones


@dataclass(frozen=True, eq=False)
class Axis:
    """The cells (A,) of distinct angles, the widest step that is not an unscanned gap, and the angle covered."""

    cell_deg: Real
    widest_step_deg: float
    scanned_deg: float


def axis_of(angle_deg: Real, width_deg: float | None) -> Axis:
    """Of distinct, rising angles, for a beam of this width."""
    below_deg, above_deg = cells_deg(angle_deg, width_deg)
    cell_deg, step_deg = below_deg + above_deg, 2 * float(above_deg.max()) if len(angle_deg) > 1 else 0.0
    scanned_deg = float(cell_deg.sum())
    is_uneven_circle = scanned_deg > 360 - SAME_ANGLE_DEG and np.ptp(above_deg) > SAME_ANGLE_DEG
    if is_uneven_circle and width_deg and step_deg <= STEP_SLACK * width_deg:
        return Axis(_balanced(angle_deg, cell_deg, width_deg), step_deg, scanned_deg)
    return Axis(cell_deg, step_deg, scanned_deg)


def _balanced(angle_deg: Real, cell_deg: Real, width_deg: float) -> Real:
    """The cells w for which the sum of w G(angle - arrival) is most nearly the same for all arrivals.

    With plain cells, a path that arrives at a missing pointing reads up to 1 dB low. The normal equations hold the
    overlaps of two Gaussian beams, which form a Gaussian that is sqrt(2) times as wide.
    """
    overlap = np.sqrt(Beam(width_deg).main_lobe(wrapped_deg(angle_deg - angle_deg[:, None])))
    shortfall = np.sqrt(np.pi / (2 * np.log(2))) * width_deg - overlap @ cell_deg
    change_deg = np.linalg.solve(overlap + STIFFNESS * np.eye(len(overlap)), shortfall)
    return np.asarray(np.maximum(cell_deg + change_deg, cell_deg / 10))


def cells_deg(angle_deg: Real, width_deg: float | None) -> tuple[Real, Real]:
    """How far the cell of each of these distinct, rising angles reaches below and above it.

    Neighbours meet halfway, unless the gap between them was left unscanned. That is a gap wider than the beam, and
    clearly wider than a step beside it. At such a gap, the cell reaches as far as on its other side.
    """
    if len(angle_deg) == 1:  # a lone pointing stands for its beam
        return (np.array([(width_deg or 1.0) / 2]),) * 2
    gap_deg = np.diff(angle_deg, append=angle_deg[0] + 360)
    before, after = np.roll(gap_deg, 1), np.roll(gap_deg, -1)
    bridged_deg = STEP_SLACK * (width_deg or 2 * np.quantile(gap_deg, 0.5, method="lower"))
    is_open = (gap_deg > OPEN_GAP * np.minimum(before, after)) & (gap_deg > bridged_deg)
    # Where fine steps change to coarse ones, the coarse step repeats, and is no gap.
    repeats = np.isclose(gap_deg, before, rtol=0.2) | np.isclose(gap_deg, after, rtol=0.2)
    is_open &= ~repeats | (gap_deg > WIDEST_STEP_DEG)
    alone, typical_deg = is_open & np.roll(is_open, 1), np.median(gap_deg[~is_open])
    above = np.where(alone, typical_deg, np.where(is_open, before, gap_deg))
    below = np.where(alone, typical_deg, np.where(np.roll(is_open, 1), gap_deg, before))
    return below / 2, above / 2
