"""The radio checks the table: a clear direct path measures each position's distance from the other antenna.

The wavefront is smooth, and lost steps are not: they move every position that is measured after them.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from analysis.multipath.aperture import Aperture
from analysis.multipath.envelopes import Band, Envelopes
from analysis.multipath.extraction import Found
from analysis.multipath.waves import LIGHT_M_PER_S, Wave
from analysis.sweeps import Complex, Index, Mask, Real

FEWEST_POSITIONS = 12
DIRECT_SHARE = 0.1  # the direct path is the first that has this share of the strongest's power
FURTHEST_CELLS = 3.0  # how far from its wavefront the path is sought at each position
CLEAR_LEVELS = (0.7, 1.4)  # of the usual amplitude; outside them, a shadow or another wave turns the phase too
CLEAR_SHARE = 0.25  # of the positions must be clear
WIDEST_SCATTER = 1 / 25  # of a wavelength: more is other waves, and says nothing of the table
SMALLEST_ERROR = 1 / 40  # of a wavelength, 9 degrees: a cable that flexes does as much
SIGMAS = 6.0
SHORTEST_RUN = 3  # fewer positions in a row are named one by one
NEIGHBOURS = 4  # on each side of a slip, which must show it by themselves
MOST_SLIPS = 8
MEDIAN_DEVIATIONS = 0.6745  # the median size of a normal error
NAMED = 5


@dataclass(frozen=True)
class Slip:
    """From the sweep `row`, at `position_m`, the table stood `by_m` nearer to the other antenna than before.

    `after` positions were measured before it.
    """

    row: int
    after: int
    position_m: tuple[float, float]
    by_m: float


@dataclass(frozen=True, eq=False)
class TableCheck:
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


def check_table(
    spectra: Complex, band: Band, found: list[Found], aperture: Aperture, order: Index
) -> TableCheck | None:
    """`order` lists the rows as they were measured. None where there is no clear direct path."""
    if not found or len(order) < FEWEST_POSITIONS:
        return None
    strongest = max(path.track.power for path in found)
    direct = min((p.wave for p in found if p.track.power >= DIRECT_SHARE * strongest), key=lambda wave: wave.delay_s)
    nearer_m, clear = _nearer_m(spectra, band, direct, aperture)
    rows = order[clear[order]]
    if len(rows) < max(FEWEST_POSITIONS, CLEAR_SHARE * len(order)):
        return None
    gradients = direct.gradients(aperture.offset_m[rows])
    smooth = np.vstack([gradients[0], aperture.axes @ gradients[1:3], gradients[3]]).T
    smallest_m = SMALLEST_ERROR * aperture.wavelength_m
    starts = _slip_starts(nearer_m[rows], smooth, smallest_m)
    steps = np.arange(len(rows))[:, None] >= np.array(starts, int)
    sizes, left_m, scatter_m = _robust_fit(np.c_[smooth, steps], nearer_m[rows], smallest_m)
    if scatter_m > WIDEST_SCATTER * aperture.wavelength_m:
        return None
    sizes_m = sizes[smooth.shape[1] :]
    error_m = np.full(len(order), np.nan)
    error_m[rows] = left_m + steps @ sizes_m
    position_m, turn = aperture.offset_m + aperture.centre_m, np.argsort(order)
    slips = tuple(
        Slip(int(row), int(turn[row]), tuple(position_m[row].round(9).tolist()), float(by_m))
        for row, by_m in zip(rows[starts], sizes_m, strict=True)
    )
    off = tuple(rows[np.abs(left_m) > max(SIGMAS * scatter_m, 2 * smallest_m)].tolist())
    return TableCheck(error_m, scatter_m, slips, off, _warnings(slips, off, error_m, position_m))


def _nearer_m(spectra: Complex, band: Band, direct: Wave, aperture: Aperture) -> tuple[Real, Mask]:
    """How much earlier than its wavefront the direct path comes at each position, and where it is clear.

    The envelope's peak says which period, and the phase how far into it. The sweeps are taken as measured, since
    a large slip makes a second path of the first.
    """
    delay_s, amplitude = Wave(direct.delay_s, 1.0, direct.direction, direct.curvature_per_m).front(aperture.offset_m)
    reach_s = FURTHEST_CELLS * band.cell_s
    measured = Envelopes(spectra, band, (float(delay_s.min()), float(delay_s.max())), reach_s)
    lags_s = np.linspace(-reach_s, reach_s, round(4 * FURTHEST_CELLS) + 1)
    peak_s = delay_s + lags_s[np.argmax([np.abs(measured.read(delay_s + lag_s)[0]) for lag_s in lags_s], axis=0)]
    for _ in range(2):
        value, weighted_hz = measured.read(peak_s)
        step_s = -(value.conj() * weighted_hz).imag / (2 * np.pi * band.spread_hz**2 * np.abs(value) ** 2 + 1e-300)
        peak_s = peak_s + np.clip(step_s, -band.cell_s / 3, band.cell_s / 3)
    value = measured.read(peak_s)[0]
    level = np.abs(value) / amplitude
    level /= np.median(level[level >= CLEAR_LEVELS[0] * np.quantile(level, 0.8)])
    clear = (CLEAR_LEVELS[0] < level) & (level < CLEAR_LEVELS[1])
    turns = np.angle(value * value[clear].sum().conj()) / (2 * np.pi)
    nearer_s = delay_s - peak_s + turns / band.mean_hz
    # In a narrow band the envelope is too blunt to count periods, and only the phase is left.
    is_blunt = np.median(np.abs(turns[clear])) > 1 / 12
    if is_blunt:
        nearer_s = np.angle(measured.read(delay_s)[0] / direct.gain) / (2 * np.pi * band.mean_hz)
    return nearer_s * LIGHT_M_PER_S, clear


def _robust_fit(columns: Real, values_m: Real, smallest_m: float) -> tuple[Real, Real, float]:
    """Least squares without the outliers: the coefficients, what is left, and its scatter."""
    kept, free_share = np.ones(len(values_m), bool), max(len(columns) - columns.shape[1], 1) / len(columns)
    for _ in range(3):
        coefficients = np.linalg.lstsq(columns[kept], values_m[kept], rcond=None)[0]
        left_m = values_m - columns @ coefficients
        scatter_m = float(np.median(np.abs(left_m))) / MEDIAN_DEVIATIONS / math.sqrt(free_share)
        kept = np.abs(left_m) <= max(SIGMAS * scatter_m, smallest_m)
    return coefficients, left_m, scatter_m


def _slip_starts(nearer_m: Real, smooth: Real, smallest_m: float) -> list[int]:
    """Where the errors step. The wavefront was fitted to them, and hides most of a step, so both are fitted anew."""
    number, starts = np.arange(len(nearer_m)), list[int]()
    for _ in range(MOST_SLIPS):
        columns = np.c_[smooth, number[:, None] >= np.array(starts, int)]
        _, left_m, scatter_m = _robust_fit(columns, nearer_m, smallest_m)
        basis = np.linalg.qr(columns)[0]
        steady_m = ndimage.median_filter(left_m, 2 * SHORTEST_RUN - 1, mode="mirror")
        is_lone = np.abs(left_m - steady_m) > max(SIGMAS * scatter_m, smallest_m)
        left_m = np.where(is_lone, steady_m, left_m)
        left_m -= basis @ (basis.T @ left_m)
        # For a step at each place: its overlap with what is left, and how much of it the columns cannot mimic.
        overlap_m = np.cumsum(left_m[::-1])[::-1]
        unlike = len(number) - number - np.sum(np.cumsum(basis[::-1], axis=0)[::-1] ** 2, axis=1)
        free = np.abs(number[:, None] - [0, len(number), *starts]).min(axis=1) >= SHORTEST_RUN
        gain = np.where(free & (unlike > 0.1), overlap_m**2 / np.maximum(unlike, 0.1), 0.0)
        if not gain.any():
            break
        starts.append(int(gain.argmax()))
    while starts:
        starts.sort()
        evidence = _evidence(starts, nearer_m, smooth, smallest_m)
        if evidence.min() >= 1:
            break
        del starts[int(evidence.argmin())]
    return starts


def _evidence(starts: list[int], nearer_m: Real, smooth: Real, smallest_m: float) -> Real:
    """For each step, 1 or more if it is large, sure and sudden. Another wave makes errors that swell and fade."""
    steps = np.arange(len(nearer_m))[:, None] >= np.array(starts)
    columns = np.c_[smooth, steps]
    sizes, left_m, scatter_m = _robust_fit(columns, nearer_m, smallest_m)
    sizes_m = sizes[-len(starts) :]
    error_m = scatter_m * np.sqrt(np.diag(np.linalg.pinv(columns.T @ columns))[-len(starts) :])
    near_m = [np.median(left_m[at:][:NEIGHBOURS]) - np.median(left_m[:at][-NEIGHBOURS:]) for at in starts]
    suddenness = 2 * (1 + np.array(near_m) / (sizes_m + 1e-300))
    size = np.abs(sizes_m) / np.maximum(np.maximum(SIGMAS * error_m, 3 * scatter_m), smallest_m)
    return np.asarray(np.minimum(size, suddenness))


def _warnings(slips: tuple[Slip, ...], off: tuple[int, ...], error_m: Real, position_m: Real) -> tuple[str, ...]:
    def place(x: float, y: float) -> str:
        return f"({round(x * 100, 2) + 0.0:g}, {round(y * 100, 2) + 0.0:g}) cm"

    warnings = [
        f"The table seems to have slipped after {slip.after} positions: from {place(*slip.position_m)} on, the antenna "
        f"stood {abs(slip.by_m) * 1e3:.1f} mm {'nearer to' if slip.by_m > 0 else 'further from'} the other one than "
        "recorded. Directions and walls are then off; home the table and measure again, or use --region."
        for slip in slips
    ]
    if off:
        named = ", ".join(f"{place(*position_m[row])} by {error_m[row] * 1e3:+.1f} mm" for row in off[:NAMED])
        warnings.append(
            f"By the direct path, {len(off)} positions are not where they are recorded (+ is towards the other "
            f"antenna): {named}{', ...' if len(off) > NAMED else '.'}"
        )
    return tuple(warnings)
