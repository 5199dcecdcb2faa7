"""Checks of a matrix: its links against each other, and its capacity against the errors of the measurement."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from analysis.core.rows import Index, Real
from analysis.core.sweeps import ELEMENT, OTHER_ELEMENT, Sweeps
from analysis.diagnostics import Diagnostic
from analysis.diagnostics.catalogue import mimo as found
from analysis.mimo.capacity import equal_power
from analysis.mimo.matrices import Matrix, element_name
from analysis.pdp.transform import LIGHT_M_PER_S

DEAD_DB = 15.0  # a wideband link fades by a few dB, and a switch isolates by 20 dB or more
ARRAY_SIZE_S = 3e-9  # a prior: the elements of an end whose places are unknown lie within a metre
INVENTED_FRACTION = 0.04  # capacities are compared to 10 %, and a second error adds less than the first did
SIMULATED_VALUES = 1 << 16  # enough for a mean, and quick
SWAP_CHANCE = 1e-4  # that the scatter of delays alone looks like a swap
MOST_SWAPPED = 16  # elements; larger arrays are made by a positioner, and have no cables to swap


def link_name(sweeps: Sweeps, matrix: Matrix, first: int, second: int) -> str:
    ends = zip(matrix.elements, (first, second), (ELEMENT, OTHER_ELEMENT), strict=True)
    return " ".join(element_name(sweeps, rows[at], end) for rows, at, end in ends)


def dead_links(sweeps: Sweeps, matrix: Matrix, power: Real, is_cross: Index) -> Iterator[Diagnostic]:
    """Each link's `power` (N,) is held against the upper quartile of its own kind, co-polar or cross-polar."""
    level_db, kind = 10 * np.log10(np.maximum(power[matrix.rows], 1e-300)), is_cross[matrix.rows]
    under_db = np.zeros_like(level_db)
    for each in np.unique(kind):
        under_db[kind == each] = np.percentile(level_db[kind == each], 75, method="higher") - level_db[kind == each]
    if (dead := under_db > DEAD_DB).any():
        whole = [element_name(sweeps, row, ELEMENT) for row in matrix.elements[0][dead.all(axis=1)]]
        whole += [element_name(sweeps, row, OTHER_ELEMENT) for row in matrix.elements[1][dead.all(axis=0)]]
        names = whole or [link_name(sweeps, matrix, *at) for at in np.argwhere(dead)]
        name = "; ".join(names[:3]) + "; and more" * (len(names) > 3)
        least_db = min(under_db[dead].min(), 300)
        yield found.DEAD_LINK(count=dead.sum(), links=dead.size, under_db=least_db, name=name, rows=matrix.rows[dead])


def misplaced_links(sweeps: Sweeps, matrix: Matrix, first_s: Real) -> Iterator[Diagnostic]:
    """The first arrivals (N,) of a matrix differ by no more than its arrays' sizes, and follow the elements' order."""
    delay_s, cell_s = first_s[matrix.rows], 1 / float(np.ptp(sweeps.frequency_hz))
    if np.isnan(delay_s).any():
        return
    places_m = [
        np.nan_to_num(all_m[rows])
        for all_m, rows in zip((sweeps.place_m, sweeps.other_place_m), matrix.elements, strict=True)
    ]
    size_s = sum(float(np.linalg.norm(np.ptp(each, axis=0))) for each in places_m) / LIGHT_M_PER_S
    early_s = np.median(delay_s) - delay_s
    if early_s.max() > size_s + ARRAY_SIZE_S + 2 * cell_s and "pol" not in sweeps.varying:
        at = np.unravel_index(early_s.argmax(), early_s.shape)
        name = link_name(sweeps, matrix, *map(int, at))
        yield found.EARLY_LINK(name=name, early_ns=early_s.max() * 1e9, rows=[matrix.rows[at]])
        return
    for end, rows, place_m, of_end_s in zip(
        (ELEMENT, OTHER_ELEMENT), matrix.elements, places_m, (delay_s, delay_s.T), strict=True
    ):
        if end[3] in sweeps.varying and 4 <= len(rows) <= MOST_SWAPPED:
            along = place_m if np.ptp(place_m, axis=0).any() else np.arange(len(rows), dtype=float)[:, None]
            if pairs := _swapped(of_end_s / cell_s, along):
                names = (" and ".join(element_name(sweeps, rows[at], end) for at in pair) for pair in pairs)
                yield found.SWAPPED_ELEMENTS(names=", or else ".join(names), rows=rows[np.ravel(pairs)])


def _swapped(delay: Real, place: Real) -> list[tuple[int, int]]:
    """Two elements whose exchange turns a misfit into a plane wave, delay[i, j] = u . place[i] + b[j].

    On a short line a second pair may do as well, by reversing the whole. The scatter is what no cable explains: the
    residual of delay[i, j] = a[i] + b[j].
    """
    of_element, (count, others) = delay.mean(axis=1), delay.shape
    residual = delay - of_element[:, None] - delay.mean(axis=0) + delay.mean()
    freedom = (count - 1) * (others - 1)
    variance = max(float((residual**2).sum()) / freedom / others, 1e-6)  # no delay is known to a thousandth of a cell
    design = np.column_stack([np.ones(count), place])
    projection, left = np.eye(count) - design @ np.linalg.pinv(design), count - int(np.linalg.matrix_rank(design))
    if left < 1:
        return []

    def misfit(i: int, j: int) -> float:
        exchanged = of_element.copy()
        exchanged[[i, j]] = of_element[[j, i]]
        return float(((projection @ exchanged) ** 2).sum() / left / variance)

    misfits = {pair: misfit(*pair) for pair in itertools.combinations(range(count), 2)}
    best, limit = min(misfits.values()), special.fdtri(left, freedom, 1 - SWAP_CHANCE)
    if not best < limit < misfit(0, 0) - best:
        return []
    return sorted((pair for pair in misfits if math.isclose(misfits[pair], best, abs_tol=1e-3)), key=np.ptp)


def invented_capacity(
    gains: Real, shape: tuple[int, ...], snr: float, noise: float, drift_deg: float
) -> Iterator[Diagnostic]:
    """Noise and drift are errors that are independent from link to link, and so raise the rank.

    As much error is added again, and what the capacity then gains is about what it has gained already (simulation
    and extrapolation; Cook and Stefanski, 1994). A steady drift's RMS is its range over the root of 12.
    """
    drift = math.radians(drift_deg) ** 2 / 12
    if not (error := min(noise + drift, 0.99)):
        return
    some = gains[:: math.ceil(len(gains) * math.prod(shape) / SIMULATED_VALUES)]
    # Such errors look the same in every basis, so a matrix may stand as the diagonal of its singular values.
    random, h = np.random.default_rng(0), np.sqrt(some)[..., None] * np.eye(min(shape), max(shape))
    h = h + random.normal(0, math.sqrt(error / 2), (*h.shape, 2)) @ [1, 1j]
    worse = np.linalg.svd(h, compute_uv=False) ** 2 / (1 + error)
    before, after = (float(equal_power(each, snr, shape[1]).mean()) for each in (some, worse))
    if after - before > INVENTED_FRACTION * before:
        cause, remedy = ("The noise", "Gate out the delays without echoes with `delays_s`, average more")
        if drift > noise:
            cause, remedy = "The error from the rig's drift", "Give `correct_drift=True`"
        under_db = -10 * math.log10(error)
        yield found.INVENTED_CAPACITY(cause=cause, remedy=remedy, under_db=under_db, invented=after - before)
    if count := int((gains.mean(axis=0) < 4 * error * max(shape)).sum()):  # the error's own share is over 1 dB
        yield found.NOISY_EIGENVALUES(count=count, modes=gains.shape[1])
