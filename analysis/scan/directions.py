"""The distinct pointings at one place, and the angle that each of them stands for.

A sum over the pointings stands for an integral over the circle or the sphere. So each pointing is weighted by its
cell, which reaches halfway to its neighbours. A direction that comes twice has one cell.
"""

from dataclasses import dataclass

import numpy as np

from analysis.core.beam import Beam, wrapped_deg
from analysis.core.sweeps import SAME_ANGLE_DEG, Index, Mask, Real
from analysis.scan.cells import STEP_SLACK, Axis, axis_of

Direction = tuple[float, float]  # azimuth and elevation, in degrees

JITTER_DEG = 1.0  # angles that were read back from a rig differ by less; at most a tenth of the beam is merged


@dataclass(frozen=True, eq=False)
class Directions:
    """Where one antenna points in each of K pointings.

    `prefix` begins the names of its coordinates. `turns` says whether its azimuth and its elevation change. `number`
    (K,) is the same for equal directions. `cell` (K,) is in degrees, or in square degrees where both angles change.
    """

    prefix: str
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

    def warnings(self, beam: Beam | None) -> list[str]:
        whose = "second antenna's " if self.prefix else ""
        said = []
        if self.turns[0] and self.scanned_deg < 360 - SAME_ANGLE_DEG:
            said.append(
                f"The {whose}azimuths cover only {self.scanned_deg:.0f} of the 360 degrees of the circle. Power from "
                "the rest is missing, so the omnidirectional gain is a lower bound, and the spreads hold for the "
                "scanned part only."
            )
        names, widths_deg = ("azimuth", "elevation"), beam.widths_deg if beam else (np.inf, np.inf)
        for name, step_deg, width_deg in zip(names, self.widest_steps_deg, widths_deg, strict=True):
            if step_deg > STEP_SLACK * width_deg:
                said.append(
                    f"The {whose}{name} steps of up to {step_deg:.3g} degrees are wider than the beam of "
                    f"{width_deg:.3g} degrees. A path between two pointings is seen too weak or not at all, "
                    "so gains, spreads and angles are uncertain."
                )
        return said


def distinct_pointings(angle_deg: Real, beams: tuple[Beam | None, Beam | None]) -> tuple[Index, list[Directions]]:
    """From the four angles of each sweep (N, 4): the pointing that each belongs to, and each antenna that turns."""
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
    tilts = axis_of(rings_deg, height_deg) if turns[1] else Axis(np.ones(1), 0.0, 0.0)
    cell, step_deg, scanned_deg = tilts.cell_deg[ring], 0.0, 360.0
    if turns[0]:
        around = [axis_of(azimuth_deg[ring == k], width_deg) for k in range(len(rings_deg))]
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
    return Directions(prefix, angle_deg[:, 0], angle_deg[:, 1], turns, number, cell[number], steps_deg, scanned_deg)
