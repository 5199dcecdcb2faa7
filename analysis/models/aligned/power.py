"""Powers against excess delay: responses aligned on their first arrival, squared and smoothed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage

from analysis.core.errors import AnalysisError
from analysis.core.rows import Index, Mask, Real
from analysis.core.sweeps import REGION, Sweeps
from analysis.diagnostics import Diagnostic
from analysis.diagnostics.catalogue import models as entries
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.origin import NEGATIVE_FRACTION
from analysis.pdp.transform import advanced, impulse_response, noise_bandwidth, real_samples
from analysis.scan.pointings import no_scan_warnings
from analysis.statistics.jackknife import FEWEST_SWEEPS

STEADY_SHAPE = 50.0  # a diffuse field gives about 2, and a line-of-sight room under 10
FEW_SWEEPS = 48  # with these, the decay is known to about 3 %
LATEST_FRACTION = 1 - NEGATIVE_FRACTION  # of the delay range: what lies beyond may be early, not late
MOST_VALUES = 1 << 29  # 4 GB of powers


@dataclass(frozen=True, eq=False)
class AlignedPower:
    """`power` is (N, T) from the first arrival on; `leading` (N,) sums the pulse's front before it.

    `noise` is the noise's power in h(t)^2, or 0 where the tail hides it. `signs` (N, 2) holds the fraction of
    positive samples and of sign changes. `tap_gain` turns samples of h into taps with the measured gain.
    """

    delay_s: Real
    power: Real
    leading: Real
    signs: Real
    position_m: Real
    band_hz: tuple[float, float]
    resolution_s: float
    tap_gain: float
    noise: float = 0.0
    record_s: float = math.inf
    regions: dict[str, Mask] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.power.min(initial=1.0) > 0:
            raise AnalysisError("a response is exactly zero at some delay, which no Gamma distribution allows")

    @property
    def step_s(self) -> float:
        return float(self.delay_s[1])

    def select(self, rows: Mask | Index) -> Self:
        return replace(
            self,
            power=self.power[rows],
            leading=self.leading[rows],
            signs=self.signs[rows],
            position_m=self.position_m[rows],
            regions={name: mask[rows] for name, mask in self.regions.items()},
        )

    def by_region(self) -> Iterator[tuple[str, Self]]:
        """A region keeps the alignment and the noise of the whole."""
        return ((name, self.select(mask)) for name, mask in self.regions.items())


def region_rows(sweeps: Sweeps) -> list[tuple[str, Index]]:
    return sweeps.groups(REGION) if sweeps.regions else []


def sample_size_warnings(count: int, effective: float, has_coordinates: bool) -> list[Diagnostic]:
    if count < FEW_SWEEPS:
        return [entries.FEW_SWEEPS(count=count)]
    few = [entries.FEW_INDEPENDENT(count=count, effective=effective)] if effective < FEW_SWEEPS / 2 else []
    return few if has_coordinates else [*few, entries.UNKNOWN_NEIGHBOURS()]


def require_enough(count: int) -> None:
    if count < FEWEST_SWEEPS:
        raise AnalysisError(f"a fit needs at least {FEWEST_SWEEPS} sweeps from different places, not {count}")


def _signs(h: Real) -> Real:
    positive = h > 0
    return np.asarray(np.c_[positive.mean(axis=1), (positive[:, 1:] != positive[:, :-1]).mean(axis=1)])


def align(pdp: PdpEstimate, smoothing_s: float = 0.5e-9, span_s: float = 50e-9) -> AlignedPower:
    """Step 1 of the Gamma model. `smoothing_s` is the length of the sliding mean; 0 turns it off."""
    pdp.require_paths()
    sweeps, window, first_s = pdp.sweeps, pdp.frame.window, pdp.alignment_s
    frequency_hz, points = sweeps.frequency_hz, len(sweeps.frequency_hz)
    record_s, bandwidth_hz = 1 / sweeps.step_hz, float(np.ptp(frequency_hz))
    samples = real_samples(frequency_hz)
    step_s = record_s / samples
    if not 0 <= smoothing_s <= min(span_s, record_s) / 10:
        raise AnalysisError("the smoothing must be between 0 and a tenth of the delays that are fitted")
    width = max(round(smoothing_s / step_s), 1)
    lead = min(math.ceil(2 / bandwidth_hz / step_s) + width, samples // 10)
    length = round(min(span_s, LATEST_FRACTION * record_s) / step_s)
    if not 8 <= length <= MOST_VALUES / max(len(sweeps), 1):
        raise AnalysisError(f"{length} delays for each of {len(sweeps)} sweeps cannot be fitted; change --range")
    power, leading, signs = np.empty((len(sweeps), length)), np.empty(len(sweeps)), np.empty((len(sweeps), 2))
    for rows, s21 in sweeps.chunks(samples):
        shifted = advanced(frequency_hz, s21, np.nan_to_num(first_s[rows]) - lead * step_s)
        h = impulse_response(frequency_hz, shifted, window, lead + length + width)[1]
        smoothed = ndimage.correlate1d(h**2, np.full(width, 1 / width), mode="constant")
        power[rows], leading[rows] = smoothed[:, lead : lead + length], smoothed[:, :lead].sum(axis=1)
        signs[rows] = _signs(h[:, lead : lead + length])
    power[np.isnan(first_s)] = 1.0  # these rows are dropped below
    if sweeps.delays_s:  # beyond the gate there is nothing to fit
        length = min(length, int((sweeps.delays_s[1] - np.nanmax(first_s)) / step_s))
        if length < 8:
            raise AnalysisError("--delays ends too soon after the latest first arrival to leave a tail to fit")
    noise = 0.0 if pdp.frame.tail_aliased else pdp.aligned.floor / 2  # h(t)^2 averages half the squared envelope
    aligned = AlignedPower(
        delay_s=np.arange(length) * step_s,
        power=power[:, :length],
        leading=leading - lead * noise,
        signs=signs,
        position_m=sweeps.plane_m,
        band_hz=sweeps.band_hz,
        resolution_s=2 / bandwidth_hz + smoothing_s / 2,
        tap_gain=math.sqrt(2 * points / samples / noise_bandwidth(window, points)),
        noise=noise,
        record_s=record_s,
        regions={name: np.isin(np.arange(len(sweeps)), rows) for name, rows in region_rows(sweeps)},
        settings={"window": window, "smoothing_ns": smoothing_s * 1e9, "threshold_db": pdp.frame.threshold_db},
        source=dict(sweeps.source),
        warnings=(*pdp.warnings(), *no_scan_warnings(sweeps)),
    )
    return aligned.select(np.isfinite(first_s)) if np.isnan(first_s).any() else aligned


def already_aligned(delay_s: Real, h: Real, position_m: Real | None = None) -> AlignedPower:
    """Generated responses (N, T), which start at their first arrival and must not be smoothed again."""
    delay_s, h = np.asarray(delay_s, float), np.asarray(h)
    if h.ndim != 2 or delay_s.shape != h.shape[1:] or len(delay_s) < 8 or not np.isfinite(h).all():
        raise AnalysisError("the responses must be finite, with the shape (N, T) and T delays, 8 or more")
    step_s = float(delay_s[1] - delay_s[0])
    return AlignedPower(
        delay_s=np.arange(len(delay_s)) * step_s,
        power=np.abs(h) ** 2,
        leading=np.zeros(len(h)),
        signs=_signs(h.real),
        position_m=np.full((len(h), 2), np.nan) if position_m is None else np.asarray(position_m, float),
        band_hz=(0.0, 0.5 / step_s),
        resolution_s=step_s,
        tap_gain=1.0,
        settings={"window": None, "smoothing_ns": 0.0},
        warnings=(entries.NOT_SMOOTHED(),),
    )
