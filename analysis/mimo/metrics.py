"""What `metrics` gives for arrays at both ends: capacity, eigenvalues, correlation and the cross-polar ratio."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.results import Result
from analysis.core.rows import Index, Real
from analysis.core.sweeps import Sweeps, has_delays
from analysis.core.table import Table, marked_rows
from analysis.core.vocabulary import POLARISATIONS
from analysis.diagnostics import Diagnostic, carried, keys, ranked
from analysis.diagnostics.catalogue import mimo as found
from analysis.mimo import capacity, checks
from analysis.mimo.matrices import MISSING, Matrix, matrices
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.estimating import estimate_pdp

DEFAULT_SNR_DB = 10.0
LISTED_ELEMENTS = 256  # a correlation matrix of more would outweigh all other output
SWAPPED_DB = 3.0  # rich scattering brings the cross-polar ratio down to 0 dB, and no further
CO_POLAR, CROSS_POLAR, UNLABELLED = 0, 1, 2


@dataclass(frozen=True, eq=False, repr=False)
class Mimo(Result):
    """The figures of channel matrices H[first, second, frequency], as `Metrics.mimo` gives them.

    Each matrix is normalised so that the mean of its squared magnitudes is 1. The second end transmits.

    Attributes
    ----------
    shape : (first, second) or None
        The elements at each end. None where the sweeps give only a cross-polar ratio.
    snr_db : float
    frequency_hz : (F,) array
    eigenvalues : (M, F, K) array
        Those of H H^H for each of the M complete matrices, the largest first.
    correlation, other_correlation : arrays or None
        Magnitudes, between the elements of the first end and of the second.
    cross_polar_ratio_db : float
        Co-polar over cross-polar power, without the noise; NaN unless both ends are labelled V or H.
    warnings : tuple of Diagnostic

    Examples
    --------
    >>> s21 = np.outer([1, 0, 0, 1], np.exp(-2j * np.pi * np.linspace(3, 5, 101) * 20))  # two separate links
    >>> ports = {"port": [3, 3, 4, 4], "other_port": [1, 2, 1, 2]}
    >>> mimo_metrics(Sweeps(np.linspace(3e9, 5e9, 101), s21, coords=ports)).as_dict()["shape"]
    [2, 2]
    """

    shape: tuple[int, int] | None
    snr_db: float
    frequency_hz: Real
    eigenvalues: Real
    correlation: Real | None
    other_correlation: Real | None
    cross_polar_ratio_db: float
    warnings: tuple[Diagnostic, ...]

    @property
    def capacities(self) -> Real:
        """In bit/s/Hz, of each matrix at each frequency (M, F), with equal power on all transmitters."""
        return capacity.equal_power(self.eigenvalues, 10 ** (self.snr_db / 10), self.shape[1] if self.shape else 1)

    @property
    def eigenvalues_db(self) -> Real:
        """Of the mean of each ordered eigenvalue (K,)."""
        return (
            10 * np.log10(np.maximum(self.eigenvalues.mean(axis=(0, 1)), 1e-30))
            if len(self.eigenvalues)
            else np.empty(0)
        )

    def values(self) -> dict[str, float]:
        """The single numbers, by their JSON keys."""
        each: list[Any] = [math.nan] * 3
        if len(self.eigenvalues):
            filled = capacity.water_filling(self.eigenvalues, 10 ** (self.snr_db / 10))
            each = [self.capacities.mean(), np.percentile(self.capacities, 10), filled.mean()]
        figures = dict(zip(found.CAPACITY, map(float, each), strict=True))
        return {"snr_db": self.snr_db} | figures | {"cross_polar_ratio_db": self.cross_polar_ratio_db}

    def columns(self) -> dict[str, list[Any]]:
        """A list for each quantity, with a row for each matrix and frequency."""
        count, points, modes = self.eigenvalues.shape
        place = {"matrix": np.repeat(np.arange(count), points), "frequency_hz": np.tile(self.frequency_hz, count)}
        gains = {f"eigenvalue_{mode + 1}": self.eigenvalues[..., mode] for mode in range(modes)}
        return {
            name: v.ravel().tolist() for name, v in (place | {"capacity_bit_s_hz": self.capacities} | gains).items()
        }

    def summary(self) -> Table:
        shown: dict[str, Any] = {name: value for name, value in self.values().items() if math.isfinite(value)}
        if len(self.eigenvalues):
            shown["eigenvalues_db"] = ", ".join(f"{level:z.1f}" for level in self.eigenvalues_db[:8])
        for name, matrix in (("correlation", self.correlation), ("other_correlation", self.other_correlation)):
            if matrix is not None:
                shown[name] = f"{matrix[0, 1]:.2f} between the first two"
        count = len(self.eigenvalues)
        title = (
            "MIMO: {} x {}, ".format(*self.shape) + f"{count} matri{'x' if count == 1 else 'ces'}"
            if self.shape
            else "MIMO"
        )
        return Table(title, marked_rows(shown, self.warnings), ("metric", "value"), self.warnings, left=1)

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON: what is unknown is None."""
        ends = {"correlation": self.correlation, "other_correlation": self.other_correlation}
        return (
            {"shape": self.shape and list(self.shape), "matrices": len(self.eigenvalues)}
            | {name: value if math.isfinite(value) else None for name, value in self.values().items()}
            | {"eigenvalues_db": self.eigenvalues_db.tolist() or None}
            | {name: None if matrix is None else matrix.tolist() for name, matrix in ends.items()}
        )


@explains_types()
def mimo_metrics(sweeps: Sweeps, snr_db: float = DEFAULT_SNR_DB) -> Mimo:
    """Capacity, eigenvalues, correlation and the cross-polar ratio alone. They need no even frequency axis.

    Parameters
    ----------
    sweeps : Sweeps
        They differ in a place, `port` or `pol`, and in `other_x_m` and its kin, `other_port` or `other_pol`.
    snr_db : float, optional
        The mean signal-to-noise ratio at each receiving element.

    Returns
    -------
    Mimo

    Examples
    --------
    One path gives a matrix of rank one, whose capacity is lg2(1 + 2 snr):

    >>> s21 = np.outer(np.ones(4), np.exp(-2j * np.pi * np.linspace(3, 5, 101) * 20))
    >>> ports = {"port": [3, 3, 4, 4], "other_port": [1, 2, 1, 2]}
    >>> round(mimo_metrics(Sweeps(np.linspace(3e9, 5e9, 101), s21, coords=ports)).values()["capacity_bit_s_hz"], 2)
    4.39
    """
    pdp = estimate_pdp(sweeps) if has_delays(sweeps) else None
    if (result := mimo_of(sweeps, pdp, snr_db)) is None:
        raise AnalysisError(
            "these sweeps form no matrix: that needs several elements at each end, told apart by port, pol or a "
            "place, and by other_port, other_pol or other_x_m"
        )
    of_sweeps = carried(sweeps.warnings, dict.fromkeys(found.MATRIX, keys.SHAPE))
    return replace(result, warnings=ranked((*of_sweeps, *result.warnings)))


def mimo_of(sweeps: Sweeps, pdp: PdpEstimate | None, snr_db: float) -> Mimo | None:
    """With only its own warnings; None if the sweeps have neither a matrix nor both polarisations."""
    if not -100 <= snr_db <= 100:
        raise AnalysisError(f"the signal-to-noise ratio must be between -100 and 100 dB, not {snr_db:g}")
    every, kind = matrices(sweeps), _polarisation(sweeps)
    if not every and not {CO_POLAR, CROSS_POLAR} <= set(kind.tolist()):
        return None
    power = np.concatenate([(np.abs(s21) ** 2).mean(axis=1) for _, s21 in sweeps.chunks()])
    noise = pdp.point_noise if pdp else np.zeros(len(sweeps))
    ratio_db, said = _cross_polar_ratio_db(power, noise, kind)
    shape = Counter(matrix.rows.shape for matrix in every).most_common(1)[0][0] if every else None
    whole = [
        matrix for matrix in every if matrix.is_complete and matrix.rows.shape == shape and power[matrix.rows].any()
    ]
    if not whole:
        said += [_missing(sweeps, matrix) for matrix in every[:1]]
        nothing = np.empty((0, len(sweeps.frequency_hz), 0))
        return Mimo(shape, snr_db, sweeps.frequency_hz, nothing, None, None, ratio_db, ranked(said))

    gains, covariances = [], list[Any]([0.0, 0.0])
    for matrix in whole:
        h = matrix.of(sweeps)
        gains.append(capacity.eigenvalues(h))
        for end, of_end in enumerate((h, h.swapaxes(0, 1))):
            covariances[end] += capacity.covariance(of_end) if len(of_end) <= LISTED_ELEMENTS else 0.0
    first, second = (capacity.correlation(each) if np.ndim(each) else None for each in covariances)
    if first is None or second is None:
        said.append(found.LARGE_ARRAY(count=LISTED_ELEMENTS))
    if len(whole) < len(every):
        said.append(found.INCOMPLETE(count=len(every) - len(whole), matrices=len(every)))
    said += _check_links(sweeps, whole, power, kind, pdp)
    noise_fraction = float(np.mean([noise[matrix.rows].sum() / power[matrix.rows].sum() for matrix in whole]))
    is_corrected = sweeps.source.get("processing", {}).get("correct_drift")
    drift_deg = 0.0 if is_corrected else sweeps.source.get("rig", {}).get("drift_deg") or 0.0
    said += checks.invented_capacity(
        np.concatenate(gains), whole[0].rows.shape, 10 ** (snr_db / 10), noise_fraction, drift_deg
    )
    said += [] if pdp else [found.NO_DELAYS()]
    return Mimo(shape, snr_db, sweeps.frequency_hz, np.array(gains), first, second, ratio_db, ranked(said))


def _check_links(
    sweeps: Sweeps, whole: list[Matrix], power: Real, kind: Index, pdp: PdpEstimate | None
) -> list[Diagnostic]:
    """The first matrix that shows each fault speaks for the others, and the rows of all are named."""
    by_code: dict[str, list[Diagnostic]] = {}
    for matrix in whole:
        faults = list(checks.dead_links(sweeps, matrix, power, kind))
        if pdp and not faults:
            faults += checks.misplaced_links(sweeps, matrix, pdp.first_s)
        for each in faults:
            by_code.setdefault(each.code, []).append(each)
    # Cables stay swapped, so what few matrices show is chance.
    lasting = [same for code, same in by_code.items() if code == found.DEAD_LINK.code or 2 * len(same) > len(whole)]
    return [same[0].changed(rows=[row for each in same for row in each.rows]) for same in lasting]


def _missing(sweeps: Sweeps, matrix: Matrix) -> Diagnostic:
    absent = np.argwhere(matrix.rows == MISSING)
    if not len(absent):
        raise AnalysisError("every sweep of the matrix is zero")
    return found.MISSING_LINK(
        count=len(absent), links=matrix.rows.size, name=checks.link_name(sweeps, matrix, *absent[0])
    )


def _polarisation(sweeps: Sweeps) -> Index:
    """Whether each sweep is co-polar, cross-polar, or has a label other than V and H."""
    blank = np.full(len(sweeps), "")
    first, second = (np.char.upper(sweeps.coords.get(name, blank).astype(str)) for name in POLARISATIONS)
    is_labelled = np.isin(first, ("V", "H")) & np.isin(second, ("V", "H"))
    return np.where(is_labelled, np.where(first == second, CO_POLAR, CROSS_POLAR), UNLABELLED)


def _cross_polar_ratio_db(power: Real, noise: Real, kind: Index) -> tuple[float, list[Diagnostic]]:
    """Where the cross-polar power is under the noise, the noise takes its place, and the ratio is a lower bound."""
    if not {CO_POLAR, CROSS_POLAR} <= set(kind.tolist()):
        return math.nan, []
    co, cross = (float((power - noise)[kind == each].mean()) for each in (CO_POLAR, CROSS_POLAR))
    floor = float(noise[kind == CROSS_POLAR].mean())
    if min(co, max(cross, floor)) <= 0:
        return math.nan, []
    ratio_db = 10 * math.log10(co / max(cross, floor))
    if ratio_db < -SWAPPED_DB:
        return ratio_db, [found.SWAPPED_POLARISATIONS(ratio_db=-ratio_db)]
    return ratio_db, [found.CROSS_POLAR_BOUND()] if cross < floor else []
