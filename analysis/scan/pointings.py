"""The geometry of a scan: which sweeps form one, its distinct pointings, and the angle that each stands for.

A sum over the pointings stands for an integral over the circle or the sphere::

    integral of P(angle) = sum over k of w_k P_k

The cell w_k reaches halfway to the neighbouring pointings. A direction that comes twice has one cell.
"""

from dataclasses import dataclass

import numpy as np

from analysis.core.beam import Beam, wrapped_deg
from analysis.core.coordinates import grouped_rows
from analysis.core.errors import AnalysisError
from analysis.core.rows import Index, Mask, Real
from analysis.core.sweeps import POINTING_ANGLES, SAME_ANGLE_DEG, Sweeps
from analysis.diagnostics import Diagnostic
from analysis.diagnostics.catalogue import scan as catalogue

Direction = tuple[float, float]  # azimuth and elevation, in degrees

JITTER_DEG = 1.0  # angles that were read back from a rig differ by less; at most a tenth of the beam is merged
SITE = ("site", "distance_m")  # either tells sites apart
PLACE = ("x_m", "y_m", "z_m", "other_x_m", "other_y_m", "other_z_m")  # where the antennas stand within a site
ON_CIRCLE = 0.1  # of the radius: room for coordinates that were rounded
OPEN_GAP = 1.5  # times the steps beside it: one missing pointing makes 2
WIDEST_STEP_DEG = 90.0  # beside finer steps, anything wider is a gap
STEP_SLACK = 1.05  # so that steps of 20 degrees pass with a beam of 19.5
STIFFNESS = 0.02  # of the beam's own overlap: it keeps balanced cells positive, and near the plain ones


def is_scan(sweeps: Sweeps) -> bool:
    """Whether an antenna points in more than one direction from one place."""
    return sweeps.is_turned and bool(scanned_places(sweeps)[0])


def no_scan_warnings(sweeps: Sweeps) -> list[Diagnostic]:
    """For sweeps that differ in a pointing angle, and are still analysed as a virtual array."""
    if not sweeps.is_turned or is_scan(sweeps):
        return []
    found = catalogue.NO_SCAN()
    return [found if _goes_round(sweeps) else found.changed(remedy="")]


def refuse_scan(sweeps: Sweeps, what: str) -> None:
    """Raise an error if these sweeps are a scan. `what` names an analysis that takes sweeps for samples of fading."""
    if is_scan(sweeps):
        raise AnalysisError(
            f"these sweeps are a scan with a turned antenna, and {what} would mistake the beam for fading. Use "
            "metrics, paths or study for a scan, or choose one direction, as with --select azimuth_deg=0"
        )


def angles_text(sweeps: Sweeps, row: int) -> str:
    """For example "azimuth 30 degrees"."""
    names = [name for name in POINTING_ANGLES if name in sweeps.varying]
    angles = (f"{name.removesuffix('_deg').replace('_', ' ')} {sweeps.coords[name][row]:g}" for name in names)
    return f"{', '.join(angles)} degrees"


def _angles_deg(sweeps: Sweeps) -> Real:
    """Each sweep's pointing angles (N, 4). One that no sweep has is 0, and one that only some lack is NaN."""
    angle_deg = np.zeros((len(sweeps), len(POINTING_ANGLES)))
    for column, name in enumerate(POINTING_ANGLES):
        if name in sweeps.coords:
            if sweeps.coords[name].dtype.kind not in "fiu":
                raise AnalysisError(f"the coordinate {name} must hold numbers, in degrees")
            if np.isfinite(sweeps.coords[name]).any():
                angle_deg[:, column] = sweeps.coords[name]
    return angle_deg


def scanned_places(sweeps: Sweeps, has_data: Mask | bool = True) -> tuple[list[Index], list[Diagnostic]]:
    """The rows of each place that has a scan, nearest the middle first, and warnings of the sweeps left out."""
    angle_deg, found = _angles_deg(sweeps), []
    known = np.asarray(np.isfinite(angle_deg).all(axis=1) & has_data)
    for rows in (rows[known[rows]] for rows in _places(sweeps)):
        if (np.abs(wrapped_deg(angle_deg[rows] - angle_deg[rows[:1]])) > SAME_ANGLE_DEG).any():
            found.append(rows)
    found.sort(key=lambda rows: np.nan_to_num(np.hypot(*(sweeps.coordinates_m[rows[0]] - sweeps.middle_m))))
    left_out = np.setdiff1d(np.arange(len(sweeps)), np.concatenate(found) if found else [])
    return found, [catalogue.OUTSIDE_SCAN(count=len(left_out), total=len(sweeps), rows=left_out)] if len(
        left_out
    ) else []


def _places(sweeps: Sweeps) -> list[Index]:
    """The rows of each placement of the antennas. They are in the order of the coordinates, and not of the rows."""
    on_arm = ("x_m", "y_m") if sweeps.beam and _goes_round(sweeps) else ()
    columns = [sweeps.table[name] for name in (*PLACE, *SITE) if name in sweeps.table and name not in on_arm]
    if not columns:
        return [np.arange(len(sweeps))]
    rank = np.argsort(np.lexsort(columns[::-1]))
    return sorted(grouped_rows(columns), key=lambda rows: rank[rows[0]])


def _goes_round(sweeps: Sweeps) -> bool:
    """Whether x and y are those of an antenna on the turntable's arm: centre + arm exp(j azimuth)."""
    place = sweeps.coordinates_m @ [1, 1j]
    turn = np.column_stack([np.ones(len(sweeps)), np.exp(1j * np.radians(_angles_deg(sweeps)[:, 0]))])
    if not (np.isfinite(place).all() and np.isfinite(turn).all()):
        return False
    centre_and_arm = np.linalg.lstsq(turn, place, rcond=None)[0]
    return bool(np.abs(turn @ centre_and_arm - place).max() < ON_CIRCLE * np.abs(place - place.mean()).max())


@dataclass(frozen=True, eq=False)
class Directions:
    """Where one antenna points in each of K pointings.

    `prefix` begins the names of its coordinates, and `beam` is the stated one. `turns` says whether its azimuth and its
    elevation change. `number` (K,) is the same for equal directions. `cell` (K,) is in degrees, or in square degrees
    where both angles change.
    """

    prefix: str
    beam: Beam | None
    azimuth_deg: Real
    elevation_deg: Real
    turns: tuple[bool, bool]
    number: Index
    cell: Real
    widest_steps_deg: tuple[float, float]
    scanned_deg: float

    def of(self, pointing: int) -> Direction:
        return float(self.azimuth_deg[pointing]), float(self.elevation_deg[pointing])

    def off_axis_deg(self, source: Direction, rows: Index | Mask | slice = slice(None)) -> tuple[Real, Real]:
        """How far each pointing is turned beside and above a source, in the antenna's own frame."""
        forward, across, up = self._frame(source, rows)
        return np.degrees(np.arctan2(across, forward)), np.degrees(np.arcsin(np.clip(up, -1, 1)))

    def cosine(self, source: Direction) -> Real:
        """Of the angle between each pointing and a source."""
        return self._frame(source, slice(None))[0]

    def _frame(self, source: Direction, rows: Index | Mask | slice) -> tuple[Real, Real, Real]:
        turn, tilt = np.radians(self.azimuth_deg[rows] - source[0]), np.radians(self.elevation_deg[rows])
        level, height = np.cos(np.radians(source[1])), np.sin(np.radians(source[1]))
        return (
            level * np.cos(turn) * np.cos(tilt) + height * np.sin(tilt),
            level * np.sin(turn),
            level * np.cos(turn) * np.sin(tilt) - height * np.cos(tilt),
        )

    @property
    def whose(self) -> str:
        return "second antenna's " if self.prefix else ""


def distinct_pointings(sweeps: Sweeps) -> tuple[Index, list[Directions]]:
    """The pointing (N,) that each sweep of one place belongs to, and the directions of each antenna that turns."""
    angle_deg, beams = _angles_deg(sweeps), (sweeps.beam, sweeps.beam and (sweeps.beam.other or sweeps.beam))
    jitter_deg = min([JITTER_DEG, *(min(beam.widths_deg) / 10 for beam in beams if beam)])
    merged_deg = _merged_angles(angle_deg, jitter_deg)
    if not np.ptp(merged_deg, axis=0).any():  # the whole scan is that small
        merged_deg = _merged_angles(angle_deg, 0.0)
    distinct, pointing = np.unique(merged_deg, axis=0, return_inverse=True)
    ends = zip(("", "other_"), (distinct[:, :2], distinct[:, 2:]), beams, strict=True)
    turned = [_directions(prefix, angles, beam) for prefix, angles, beam in ends if np.ptp(angles, axis=0).any()]
    return pointing.ravel(), turned


def _merged_angles(angle_deg: Real, jitter_deg: float) -> Real:
    """Where both angles change, an antenna that is tilted over the zenith looks towards the opposite azimuth."""
    columns = []
    for azimuth_deg, elevation_deg in (angle_deg.T[:2], angle_deg.T[2:]):
        tilt_deg = _merged(elevation_deg, jitter_deg)
        over = (np.abs(tilt_deg) > 90) & (np.ptp(_merged(azimuth_deg, jitter_deg)) > 0)
        columns += [azimuth_deg + 180 * over, np.where(over, 180 - tilt_deg, tilt_deg)]
    return np.column_stack([_merged(column, jitter_deg) for column in columns])


def _merged(angle_deg: Real, jitter_deg: float) -> Real:
    """The angles from -180 to 180, with those that differ only by jitter made equal. Fine steps are no jitter."""
    order = np.argsort(wrapped_deg(angle_deg))
    rising = wrapped_deg(angle_deg)[order]
    first = int(np.diff(rising, prepend=rising[-1] - 360).argmax())  # after the widest gap, so that no group is cut
    order, rising = np.roll(order, -first), np.r_[rising[first:], rising[:first] + 360]
    for apart_deg in (jitter_deg, 0.0):
        groups = np.split(rising, np.flatnonzero(np.diff(rising) > apart_deg) + 1)
        if max(map(np.ptp, groups)) <= 2 * apart_deg:
            break
    merged = np.empty(len(order))
    merged[order] = np.concatenate([np.full(len(group), group[len(group) // 2]) for group in groups])
    return np.asarray(wrapped_deg(merged.round(6)))


def _directions(prefix: str, angle_deg: Real, beam: Beam | None) -> Directions:
    distinct, number = np.unique(angle_deg, axis=0, return_inverse=True)
    number, (azimuth_deg, elevation_deg) = number.ravel(), distinct.T
    turns = bool(np.ptp(azimuth_deg) > 0), bool(np.ptp(elevation_deg) > 0)
    width_deg, height_deg = beam.widths_deg if beam else (None, None)
    rings_deg, ring = np.unique(elevation_deg, return_inverse=True)
    tilts = _axis_of(rings_deg, height_deg) if turns[1] else _Axis(np.ones(1), 0.0, 0.0)
    cell, step_deg, scanned_deg = tilts.cell_deg[ring], 0.0, 360.0
    if turns[0]:
        around = [_axis_of(azimuth_deg[ring == k], width_deg) for k in range(len(rings_deg))]
        # A ring of azimuths shrinks with the cosine of its elevation. Over a band of elevations, the mean counts.
        half_deg = tilts.cell_deg / 2 if turns[1] else SAME_ANGLE_DEG
        top, bottom = (np.sin(np.radians(np.clip(rings_deg + side * half_deg, -90, 90))) for side in (1, -1))
        shrunk = (top - bottom) / np.radians(2 * half_deg)
        for k, axis in enumerate(around):
            at_pole = abs(rings_deg[k]) > 90 - SAME_ANGLE_DEG
            cell[ring == k] *= shrunk[k] * (360 / len(axis.cell_deg) if at_pole else axis.cell_deg)
            if not at_pole:
                step_deg = max(step_deg, axis.widest_step_deg * shrunk[k])
                scanned_deg = min(scanned_deg, axis.scanned_deg)
    steps_deg = step_deg, tilts.widest_step_deg
    return Directions(
        prefix, beam, angle_deg[:, 0], angle_deg[:, 1], turns, number, cell[number], steps_deg, scanned_deg
    )


@dataclass(frozen=True, eq=False)
class _Axis:
    """The cells (A,) of distinct angles, the widest step that is not an unscanned gap, and the angle covered."""

    cell_deg: Real
    widest_step_deg: float
    scanned_deg: float


def _axis_of(angle_deg: Real, width_deg: float | None) -> _Axis:
    """Of distinct, rising angles, for a beam of this width."""
    below_deg, above_deg = cells_deg(angle_deg, width_deg)
    cell_deg, step_deg = below_deg + above_deg, 2 * float(above_deg.max()) if len(angle_deg) > 1 else 0.0
    scanned_deg = float(cell_deg.sum())
    is_uneven_circle = scanned_deg > 360 - SAME_ANGLE_DEG and np.ptp(above_deg) > SAME_ANGLE_DEG
    if is_uneven_circle and width_deg and step_deg <= STEP_SLACK * width_deg:
        return _Axis(_balanced(angle_deg, cell_deg, width_deg), step_deg, scanned_deg)
    return _Axis(cell_deg, step_deg, scanned_deg)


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

    Neighbours meet halfway, unless the gap between them was left unscanned. At such a gap, the cell reaches as far as
    on its other side.
    """
    if len(angle_deg) == 1:  # a lone pointing stands for its beam
        return (np.array([(width_deg or 1.0) / 2]),) * 2
    gap_deg = np.diff(angle_deg, append=angle_deg[0] + 360)
    before, is_open = np.roll(gap_deg, 1), _is_unscanned(gap_deg, width_deg)
    alone, typical_deg = is_open & np.roll(is_open, 1), np.median(gap_deg[~is_open])
    above = np.where(alone, typical_deg, np.where(is_open, before, gap_deg))
    below = np.where(alone, typical_deg, np.where(np.roll(is_open, 1), gap_deg, before))
    return below / 2, above / 2


def _is_unscanned(gap_deg: Real, width_deg: float | None) -> Mask:
    """Which gaps round the circle are no steps: g > W, and g > 1.5 min(the gaps beside it).

    Without a beam, twice the median gap stands for W. Where fine steps round a path change to coarse ones, the coarse
    step repeats, and is no gap. The two gaps beside a lone look backwards are equal too, but wider than any step.
    """
    before, after = np.roll(gap_deg, 1), np.roll(gap_deg, -1)
    bridged_deg = STEP_SLACK * (width_deg or 2 * np.quantile(gap_deg, 0.5, method="lower"))
    repeats = np.isclose(gap_deg, before, rtol=0.2) | np.isclose(gap_deg, after, rtol=0.2)
    is_coarse_step = repeats & (gap_deg <= WIDEST_STEP_DEG)
    return np.asarray((gap_deg > bridged_deg) & (gap_deg > OPEN_GAP * np.minimum(before, after)) & ~is_coarse_step)
