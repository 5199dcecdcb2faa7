"""The radio checks the positioner: a clear direct path measures each position's distance from the other antenna.

The wavefront is smooth, and lost steps are not: they move every position that is measured after them.
The wavefront was fitted to the same positions and hides most of a step, so both are fitted together.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage, spatial

from analysis.array.search.aperture import Aperture
from analysis.array.search.envelopes import Envelopes
from analysis.array.search.extraction import Found
from analysis.array.search.waves import LIGHT_M_PER_S, STRONG_FRACTION, Wave
from analysis.core.rows import Index, Mask, Real
from analysis.diagnostics.catalogue import paths as catalogue

FEWEST_POSITIONS = 12
FURTHEST_CELLS = 3.0  # how far from its wavefront the path is sought at each position
FIRST_PEAK = 0.45  # of the highest there: over any sidelobe, and under a direct path that the floor outdoes
CLEAR_LEVELS = (0.7, 1.4)  # of the usual amplitude; outside them, a shadow or another wave turns the phase too
FADING = 0.17  # between the amplitude's quartiles: other waves are then 15 dB under the direct one
SURE_TURNS = 0.25  # of a period, between the envelope's peak and the phase; at 0.5 the period would be wrong
CLEAR_FRACTION = 0.25  # of the positions must be clear
WIDEST_SCATTER = 1 / 25  # of a wavelength: more is other waves, and says nothing of the positioner
SMALLEST_ERROR = 1 / 40  # of a wavelength, 9 degrees: a cable that flexes does as much
LONE_SIGMAS = 10.0  # one position has no neighbours to bear it out, and the tail is stronger at some
NAMED = 3  # positions or slips in a warning

SIGMAS = 6.0  # chance reaches this at none of ten thousand positions, and real errors have heavier tails
SHORTEST_RUN = 3  # fewer positions in a row are wrong by themselves
NEIGHBOURS = 4  # on each side of a step, which must show half of it
MOST_STEPS = 8
MEDIAN_DEVIATIONS = 0.6745  # the median size of a normal error


@dataclass(frozen=True)
class Slip:
    """From the sweep `row`, at `position_m`, the antenna stood `by_m` nearer to the other antenna than before.

    `after` positions were measured before it. `position_m` is x and y, and z where the positions are not level.
    """

    row: int
    after: int
    position_m: tuple[float, ...]
    by_m: float


@dataclass(frozen=True, eq=False)
class PositionerCheck:
    """`error_m` (N,) is each position's error towards the other antenna, and NaN where the direct path is not clear.

    `scatter_m` is the check's own precision at one position. `off` are the rows that are wrong by themselves.
    """

    error_m: Real
    scatter_m: float
    slips: tuple[Slip, ...]
    off: tuple[int, ...]
    warnings: tuple[str, ...]

    @property
    def checked(self) -> int:
        return int(np.isfinite(self.error_m).sum())

    def as_dict(self) -> dict[str, Any]:
        return {
            "positions_checked": self.checked,
            "scatter_m": self.scatter_m,
            "slips": [vars(slip) | {"position_m": list(slip.position_m)} for slip in self.slips],
            "off": [{"row": row, "by_m": float(self.error_m[row])} for row in self.off],
        }


def check_positioner(
    measured: Envelopes, found: list[Found], aperture: Aperture, order: Index
) -> PositionerCheck | None:
    """`order` lists the rows as they were measured. None without a clear direct path, or if both antennas move."""
    if not found or len(aperture.distinct) < FEWEST_POSITIONS * aperture.link_count or aperture.other:
        return None
    strongest = max(path.track.power for path in found)
    direct = min((p.wave for p in found if p.track.power >= STRONG_FRACTION * strongest), key=lambda wave: wave.delay_s)
    nearer_m, clear = _nearer_m(measured, direct, aperture)
    rows = order[clear[order]]
    if len(rows) < max(FEWEST_POSITIONS, CLEAR_FRACTION * len(order) / aperture.link_count):
        return None
    gradients = direct.gradients(aperture.offset_m[rows])
    tree = spatial.KDTree(aperture.offset_m[rows])
    fit = StepFit(
        nearer_m[rows],
        smooth=np.vstack([gradients[0], aperture.basis @ gradients[1:]]).T,
        smallest_m=SMALLEST_ERROR * aperture.wavelength_m,
        alike=tree.count_neighbors(tree, aperture.wavelength_m / 2) / len(rows),
    )
    starts = fit.starts()
    sizes_m, left_m, scatter_m = fit.with_steps(starts)
    if scatter_m > WIDEST_SCATTER * aperture.wavelength_m:
        return None
    error_m = np.full(len(order), np.nan)
    error_m[rows] = left_m + fit.steps(starts) @ sizes_m
    position_m, turn = aperture.in_room_m(aperture.offset_m)[:, : 2 if aperture.is_level else 3], np.argsort(order)
    slips = tuple(
        Slip(int(row), int(turn[row]), tuple(position_m[row].round(9).tolist()), float(by_m))
        for row, by_m in zip(rows[starts], sizes_m, strict=True)
    )
    off = tuple(rows[np.abs(left_m) > max(LONE_SIGMAS * scatter_m, 2 * fit.smallest_m)].tolist())
    return PositionerCheck(error_m, scatter_m, slips, off, _warnings(slips, off, error_m, position_m, order))


def _nearer_m(measured: Envelopes, direct: Wave, aperture: Aperture) -> tuple[Real, Mask]:
    """How much earlier than its wavefront the direct path comes at each position, and where it is clear.

    The envelope's peak says which period, and the phase how far into it. The sweeps are taken as measured, since
    a large slip makes a second path of the first.
    """
    delay_s, amplitude = aperture.front(replace(direct, visibility=None))
    band = measured.band
    peak_s = _first_peak_s(measured, delay_s)
    value = measured.read(peak_s)[0] / amplitude
    level = np.abs(value)
    seen = direct.visibility.at(aperture.offset_m) >= CLEAR_LEVELS[0] if direct.visibility else level > 0
    if aperture.link is not None:  # a weak polarisation shows mostly other waves
        seen &= np.abs(np.array(direct.link_gains))[aperture.link] >= CLEAR_LEVELS[0]
        level = level * seen
    lower, usual, upper = np.quantile(level[seen], [0.25, 0.5, 0.75])
    clear = (CLEAR_LEVELS[0] * usual < level) & (level < CLEAR_LEVELS[1] * usual) & (upper - lower < FADING * usual)
    turns = np.angle(value * value[clear].sum().conj()) / (2 * np.pi)
    if clear.any() and np.median(np.abs(turns[clear])) < SURE_TURNS / 3:
        return (delay_s - peak_s + turns / band.mean_hz) * LIGHT_M_PER_S, clear & (np.abs(turns) < SURE_TURNS)
    # In a narrow band the envelope is too blunt to count periods, and only the phase is left.
    return np.angle(measured.read(delay_s)[0] / (direct.gain * amplitude)) / (
        2 * np.pi * band.mean_hz
    ) * LIGHT_M_PER_S, clear


def _first_peak_s(measured: Envelopes, delay_s: Real) -> Real:
    """Of each envelope, near these delays."""
    lags_s = np.arange(-FURTHEST_CELLS, FURTHEST_CELLS + 0.25, 0.5) * measured.band.cell_s
    sizes = np.array([np.abs(measured.read(delay_s + lag_s)[0]) for lag_s in lags_s])
    is_peak = (sizes >= ndimage.maximum_filter1d(sizes, 3, axis=0)) & (sizes >= FIRST_PEAK * sizes.max(axis=0))
    peak_s = delay_s + lags_s[is_peak.argmax(axis=0)]
    for _ in range(2):
        value, weighted_hz = measured.read(peak_s)
        peak_s = peak_s + measured.band.towards_peak_s((value.conj() * weighted_hz).imag, np.abs(value) ** 2)
    return np.asarray(peak_s)


def _warnings(
    slips: tuple[Slip, ...], off: tuple[int, ...], error_m: Real, position_m: Real, order: Index
) -> tuple[str, ...]:
    def place(*position_m: float) -> str:
        return f"({', '.join(f'{round(m * 100, 2) + 0.0:g}' for m in position_m)}) cm"

    more = f" The errors jump {len(slips) - 1} more times: is there backlash, or a loose belt?" * (len(slips) > NAMED)
    warnings = [
        catalogue.SLIP(
            after=slip.after,
            place=place(*slip.position_m),
            by_mm=abs(slip.by_m) * 1e3,
            way="nearer to" if slip.by_m > 0 else "further from",
            more=more,
            rows=np.sort(order[slip.after :]),
        )
        for slip in slips[: 1 if more else None]
    ]
    if off:
        named = ", ".join(f"{place(*position_m[row])} by {error_m[row] * 1e3:+.1f} mm" for row in off[:NAMED])
        named += ", ..." if len(off) > NAMED else "."
        warnings.append(catalogue.OFF_POSITIONS(count=len(off), named=named, rows=sorted(off)))
    return tuple(warnings)


@dataclass(frozen=True, eq=False)
class StepFit:
    """`error_m` (N,) as a sum of the `smooth` columns (N, P) and of steps no smaller than `smallest_m`.

    Other waves give `alike` neighbouring positions much the same error.
    """

    error_m: Real
    smooth: Real
    smallest_m: float
    alike: float

    def steps(self, starts: list[int]) -> Real:
        return np.asarray(np.arange(len(self.error_m))[:, None] >= np.array(starts, int), float)

    def with_steps(self, starts: list[int]) -> tuple[Real, Real, float]:
        """Least squares without the outliers: the steps' sizes, what is left, and its scatter."""
        columns, kept = np.c_[self.smooth, self.steps(starts)], np.ones(len(self.error_m), bool)
        free_fraction = max(len(columns) - columns.shape[1], 1) / len(columns)
        for _ in range(3):
            coefficients = np.linalg.lstsq(columns[kept], self.error_m[kept], rcond=None)[0]
            left_m = self.error_m - columns @ coefficients
            scatter_m = float(np.median(np.abs(left_m))) / MEDIAN_DEVIATIONS / math.sqrt(free_fraction)
            kept = np.abs(left_m) <= max(SIGMAS * scatter_m, self.smallest_m)
        return coefficients[self.smooth.shape[1] :], left_m, scatter_m

    def starts(self) -> list[int]:
        """Where steps begin. One step hides another, so the likeliest are all taken before any is judged."""
        starts: list[int] = []
        while len(starts) < min(MOST_STEPS, len(self.error_m) // (2 * SHORTEST_RUN)):
            gain = self._gain_of_a_step(starts)
            if not gain.any():
                break
            starts = sorted([*starts, int(gain.argmax())])
        while starts and (evidence := self._evidence(starts)).min() < 1:
            del starts[int(evidence.argmin())]
        return starts

    def _gain_of_a_step(self, starts: list[int]) -> Real:
        """By how much one more step at each place would lower the sum of squares."""
        _, left_m, scatter_m = self.with_steps(starts)
        steady_m = ndimage.median_filter(left_m, 2 * SHORTEST_RUN - 1, mode="mirror")
        left_m = np.where(np.abs(left_m - steady_m) > max(SIGMAS * scatter_m, self.smallest_m), steady_m, left_m)
        basis, place = np.linalg.qr(np.c_[self.smooth, self.steps(starts)])[0], np.arange(len(left_m))
        overlap_m = np.cumsum((left_m - basis @ (basis.T @ left_m))[::-1])[::-1]
        not_mimicked = len(place) - place - np.sum(np.cumsum(basis[::-1], axis=0)[::-1] ** 2, axis=1)
        is_free = np.abs(place[:, None] - [0, len(place), *starts]).min(axis=1) >= SHORTEST_RUN
        return np.asarray(np.where(is_free, overlap_m**2 / np.maximum(not_mimicked, 0.1), 0.0))

    def _evidence(self, starts: list[int]) -> Real:
        """For each step, 1 or more if it is large, sure and sudden. Another wave makes errors that swell and fade."""
        sizes_m, left_m, scatter_m = self.with_steps(starts)
        columns = np.c_[self.smooth, self.steps(starts)]
        deviation_m = scatter_m * np.sqrt(self.alike * np.diag(np.linalg.pinv(columns.T @ columns))[-len(starts) :])
        size = np.abs(sizes_m) / np.maximum(SIGMAS * deviation_m, self.smallest_m)
        left_jump_m = np.array(
            [np.median(left_m[at:][:NEIGHBOURS]) - np.median(left_m[:at][-NEIGHBOURS:]) for at in starts]
        )
        shown_fraction = 1 + left_jump_m / (sizes_m + 1e-300)
        return np.asarray(np.minimum(size, 2 * shown_fraction))
