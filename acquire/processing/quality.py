"""How good one position's sweeps are, judged as they arrive."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from acquire.processing.stitch import Calibrator, joined
from analysis.core.rows import Complex, Real
from analysis.core.sweeps import unevenness
from analysis.pdp.aliased_tail import tail_is_aliased
from analysis.pdp.checks.discontinuities import first_outliers, prediction_errors
from analysis.pdp.noise import noise_floor
from analysis.pdp.transform import noise_bandwidth, window_weights
from drivers import Sweep

SEAM_NOISE_SIGMAS = 6.0  # noise alone never reaches this, even in thousands of seams
PROBLEMS = {
    "non_finite": "non-finite values",
    "empty": "nothing but zeros",
    "overload": "an overloaded receiver (lower the power)",
    "low_snr": "a low signal-to-noise ratio (raise the power or narrow the IF bandwidth)",
    "seam": "sub-bands that disagree at a seam (did something move?)",
}
UNUSABLE = {"non_finite", "empty"}


@dataclass(frozen=True)
class QualityLimits:
    """`overload` is the largest raw magnitude that is still linear, if that is known."""

    min_dynamic_range_db: float = 30.0
    max_seam_step: float = 0.15
    overload: float | None = None
    max_drift_db: float = 0.5
    max_phase_drift_deg: float = 10.0

    def overloaded(self, sweeps: Sequence[Sweep], raw: Complex) -> bool:
        """`raw` is the sweeps end to end."""
        return any(sweep.overloaded for sweep in sweeps) or bool(np.abs(raw).max() > (self.overload or math.inf))

    def drifted(self, gain_db: float, phase_deg: float) -> bool:
        return abs(gain_db) > self.max_drift_db or abs(phase_deg) > self.max_phase_drift_deg


def _profile(s21: Complex) -> Real:
    # Runs for every position, so it oversamples less than the analysis does: the peak may read 0.4 dB low.
    envelope = fft.ifft(s21 * window_weights("hann", len(s21)), fft.next_fast_len(2 * len(s21), True), norm="forward")
    return np.asarray(envelope.real**2 + envelope.imag**2)


def peak_and_noise(s21: Complex) -> tuple[float, float]:
    """The peak-to-floor ratio of an even sweep's impulse response in dB, and the noise power in one point."""
    return _peak_and_noise(_profile(s21), len(s21))[:2]


def _peak_and_noise(power: Real, points: int) -> tuple[float, float, float]:
    """The last is the profile's floor."""
    peak = max(float(power.max()), 1e-270)
    floor = max(float(noise_floor(power[None], points)[0]), 1e-30 * peak)
    return 10 * math.log10(peak / floor), floor * points / noise_bandwidth("hann", points), floor


def _is_noise(floor: float, s21: Complex, power: Real) -> bool:
    """Where echoes fill the delay range or spikes make the floor, more power would lift it as well."""
    if tail_is_aliased(power, floor, len(s21)):
        return False
    return bool(first_outliers(prediction_errors(s21[None], power[None]), np.abs(s21[None]) ** 2)[0] < 0)


class Inspector:
    def __init__(self, calibrator: Calibrator, limits: QualityLimits) -> None:
        self.calibrator, self.limits = calibrator, limits
        self.frequency_hz = calibrator.stitcher.frequency_hz
        self.has_delays = len(self.frequency_hz) > 96 and not unevenness(self.frequency_hz)

    def assess(self, sweeps: Sequence[Sweep]) -> dict[str, Any]:
        """`flags` names the problems found; the other keys are the values behind them."""
        raw = joined(sweeps)
        if not np.isfinite(raw).all():
            return {"flags": ["non_finite"]}
        if not raw.any():
            return {"flags": ["empty"]}
        limits, flags = self.limits, []
        if limits.overloaded(sweeps, raw):
            flags.append("overload")
        calibrated = self.calibrator.sub_bands(raw)
        values, noise = {}, 0.0
        if self.has_delays:
            s21 = self.calibrator.stitcher.merge(calibrated)
            power, points = _profile(s21), len(s21)
            range_db, noise, floor = _peak_and_noise(power, points)
            values["dynamic_range_db"] = round(range_db, 1)
            if range_db < limits.min_dynamic_range_db and _is_noise(floor, s21, power):
                flags.append("low_snr")
        if step := self.calibrator.stitcher.disagreement(calibrated).max(initial=0.0):
            level = math.sqrt(np.vdot(calibrated, calibrated).real / len(calibrated))
            values["seam_step"] = round(float(step / level), 5)
            if step > max(limits.max_seam_step * level, SEAM_NOISE_SIGMAS * math.sqrt(2 * noise)):
                flags.append("seam")
        return {"flags": flags, **values}
