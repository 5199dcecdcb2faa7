"""From a recording to calibrated sweeps. They are computed from the raw ones whenever they are needed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from acquire.errors import RecordingError, SounderError
from acquire.files import limits
from acquire.processing.drift import drift_response
from acquire.processing.regions import Region
from acquire.processing.stitch import Calibrator, joined
from acquire.recording.reader import Recording, Visit
from analysis import Sweeps
from analysis.sweeps import Complex, Real

ROWS_AT_ONCE = 64


@dataclass(frozen=True)
class Processing:
    """Choices made after measuring. `attenuation_db` and `regions` replace those in the recording."""

    band_hz: tuple[float, float] | None = None
    attenuation_db: float | None = None
    correct_drift: bool = False
    resample: bool = False
    regions: Mapping[str, Region] | None = None


class LazyRows:
    """An array (N, F) that is read from the recording a slice at a time. `np.asarray` gives all of it."""

    def __init__(self, visits: Sequence[Visit], points: int, compute: Callable[[Sequence[Visit]], Complex]) -> None:
        self.visits, self._compute = visits, compute
        self.shape = (len(visits), points)

    def __len__(self) -> int:
        return len(self.visits)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer):
            return self._compute([self.visits[int(key)]])[0]
        if not isinstance(key, slice):
            return self[:][key]
        visits = self.visits[key]
        rows = np.empty((len(visits), self.shape[1]), complex)
        for start in range(0, len(visits), ROWS_AT_ONCE):
            rows[start : start + ROWS_AT_ONCE] = self._compute(visits[start : start + ROWS_AT_ONCE])
        return rows

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self[:], dtype)


def opened(recording: str | Path | Recording) -> Recording:
    return recording if isinstance(recording, Recording) else Recording(recording)


def raw_rows(recording: Recording, visits: Sequence[Visit]) -> Complex:
    """The sub-bands of each visit, end to end."""
    return np.array([joined(sweeps) for sweeps in recording.read(visits)])


def calibrator_of(recording: Recording, attenuation_db: float | None = None) -> Calibrator:
    if not recording.by_index:
        raise RecordingError(f"{recording.path} holds no position yet")
    calibration = recording.manifest.calibration
    if attenuation_db is not None:
        if not recording.reference or not 0 <= attenuation_db <= 300:
            raise SounderError("an attenuation is 0 to 300 dB, and needs a recording with a reference sweep")
        calibration = replace(calibration, attenuation_db=attenuation_db, attenuators=())
    return Calibrator(recording.axes, recording.sweeps(recording.reference), calibration)


def load_sweeps(
    recording: str | Path | Recording, processing: Processing | None = None, *, visits: Sequence[Visit] | None = None
) -> Sweeps:
    """Stitched, calibrated sweeps in grid order. Unless `visits` names them, unusable ones are left out."""
    recording, processing = opened(recording), processing or Processing()
    calibrator = calibrator_of(recording, processing.attenuation_db)
    measured_hz = calibrator.stitcher.frequency_hz
    warnings = recording.warnings(of_drift=not processing.correct_drift)
    warnings += recording.manifest.calibration.notes(measured_hz)
    if visits is None:
        visits = [visit for visit in recording.positions if visit.usable]
        if not visits:
            raise SounderError(f"every sweep in {recording.path} is empty or has non-finite values")
        if left_out := len(recording.by_index) - len(visits):
            warnings.append(f"{left_out} positions with non-finite or empty sweeps are left out.")
    history = recording.drift if processing.correct_drift else []
    if processing.correct_drift:
        if not history:
            raise SounderError(f"{recording.path} holds no drift check, so its drift cannot be corrected")
        if late := sum(visit.time > history[-1][0] for visit in visits):
            warnings.append(f"{late} positions come after the last drift check and get its correction.")
    columns = _columns(measured_hz, processing.band_hz, calibrator.stitcher.tolerance_hz)
    frequency_hz = given_hz = measured_hz[columns]
    if processing.resample:
        frequency_hz = _even_axis(given_hz)
        warnings.append(
            f"The sweeps were resampled from steps of up to {np.diff(given_hz).max() / 1e6:g} MHz; delays "
            f"more than {0.2e9 / np.diff(given_hz).max():.3g} ns from the main path are unreliable."
        )

    def compute(some: Sequence[Visit]) -> Complex:
        s21 = calibrator.calibrated(raw_rows(recording, some))
        if history:
            s21 /= drift_response(history, np.array([visit.time for visit in some]), measured_hz)
        return _resampled(given_hz, s21[:, columns], frequency_hz) if processing.resample else s21[:, columns]

    position_m = np.array([visit.position_m for visit in visits]).reshape(-1, 2)
    regions = recording.manifest.regions if processing.regions is None else processing.regions
    chosen = vars(processing) | {"regions": {name: vars(region) for name, region in regions.items()}}
    return Sweeps(
        frequency_hz,
        LazyRows(visits, len(frequency_hz), compute),
        position_m,
        {name: region.contains(position_m) for name, region in regions.items()},
        recording.identity() | {"processing": chosen},
        tuple(warnings),
    )


def _columns(frequency_hz: Real, band_hz: tuple[float, float] | None, tolerance_hz: float) -> slice:
    if band_hz is None:
        return slice(None)
    first, last = np.searchsorted(frequency_hz, [band_hz[0] - tolerance_hz, band_hz[1] + tolerance_hz])
    outside = band_hz[0] < frequency_hz[0] - tolerance_hz or band_hz[1] > frequency_hz[-1] + tolerance_hz
    if outside or last - first < 2:
        raise SounderError(
            f"the band must lie within the measured {frequency_hz[0] / 1e9:.9g} to "
            f"{frequency_hz[-1] / 1e9:.9g} GHz, and hold two or more points"
        )
    return slice(first, last)


def _even_axis(frequency_hz: Real) -> Real:
    points = round(np.ptp(frequency_hz) / np.median(np.diff(frequency_hz))) + 1 if len(frequency_hz) > 3 else 0
    if not 4 <= points <= limits.POINTS:
        raise SounderError(f"this axis cannot be resampled: it would have {points} points")
    return np.linspace(frequency_hz[0], frequency_hz[-1], points)


def _resampled(frequency_hz: Real, s21: Complex, even_hz: Real) -> Complex:
    """A cubic spline, with each sweep's mean delay taken out so that its phase turns slowly."""
    from scipy.interpolate import CubicSpline

    if not np.isfinite(s21).all():
        raise SounderError("sweeps with non-finite values cannot be resampled")
    steps_hz = np.diff(frequency_hz)
    usual = np.argsort(np.abs(steps_hz - np.median(steps_hz)))[: max(len(steps_hz) // 4, 1)]
    turn = np.angle((s21[:, usual + 1] * s21[:, usual].conj()).sum(axis=1))
    delay_s = ((-turn / (2 * np.pi) + 0.2) % 1 - 0.2)[:, None] / steps_hz[usual].mean()
    slow = CubicSpline(frequency_hz, s21 * np.exp(2j * np.pi * frequency_hz * delay_s), axis=1)
    return np.asarray(slow(even_hz) * np.exp(-2j * np.pi * even_hz * delay_s))
