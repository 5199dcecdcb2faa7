"""Optional steps after the calibration: taking out the drift, narrowing the band, and resampling."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from acquire.errors import SounderError
from acquire.processing import bands
from acquire.processing.drift import drift_response, is_broken, split_at_steps
from acquire.recording.reader import Recording, Visit
from analysis.core.rows import Complex, ComputedRows, Index, rows_at
from analysis.core.sweeps import Sweeps
from analysis.diagnostics.catalogue import measuring as catalogue


def without_drift(sweeps: Sweeps, recording: Recording, visits: Sequence[Visit], conjugate: bool) -> Sweeps:
    """Each site's sweeps are corrected by that site's own checks, interpolated in time.

    Those count from the site's first position. A closing reference gives the drift up to that moment, and all of it
    at a site without checks.
    """
    # A step is no drift: interpolating it would spoil the good sweeps before it. The recording's warning of it stays.
    steady = {site: split_at_steps(history)[0] for site, history in recording.drift_by_site.items()}
    histories = {site: history for site, history in steady.items() if len(history) > 1}
    overall = [] if any(is_broken(drift) for _, drift in recording.reference_drift) else recording.reference_drift
    if not (recording.drift_by_site or recording.reference_drift):
        raise SounderError(
            f"{recording.path} holds no drift check, so its drift cannot be corrected. If it was imported "
            "from an export, export the original with --correct-drift"
        )
    times, sites = np.array([visit.time for visit in visits]), np.array([visit.site for visit in visits])
    checked_from = np.array(
        [histories[visit.site][0][0] if visit.site in histories else visit.time for visit in visits]
    )

    def corrected(rows: Index) -> Complex:
        drift = np.ones((len(rows), len(sweeps.frequency_hz)), complex)
        if overall:
            drift = drift_response(overall, checked_from[rows], sweeps.frequency_hz, wrapped=False)
        for site in histories.keys() & set(sites[rows]):
            own = sites[rows] == site
            drift[own] *= drift_response(histories[site], times[rows][own], sweeps.frequency_hz)
        return rows_at(sweeps.s21, rows) / (drift.conj() if conjugate else drift)

    s21 = ComputedRows((len(sweeps), len(sweeps.frequency_hz)), corrected)
    last_check = {site: history[-1][0] for site, history in histories.items()}
    warnings = _drift_warnings(visits, last_check, overall[-1][0] if overall else None)
    return replace(sweeps, s21=s21, warnings=(*sweeps.warnings, *warnings))


def _drift_warnings(visits: Sequence[Visit], last_check: Mapping[str, float], closed: float | None) -> Iterator[str]:
    sites = dict.fromkeys(visit.site for visit in visits)
    if late := sum(visit.time > min(last_check.get(visit.site, np.inf), closed or np.inf) for visit in visits):
        yield catalogue.AFTER_LAST_CHECK(count=late)
    if closed:
        yield catalogue.STEADY_DRIFT()
        return
    if unchecked := [site for site in sites if site and site not in last_check]:
        yield catalogue.UNCHECKED_SITES(names=", ".join(unchecked))
    if len(sites) > 1:
        yield catalogue.DRIFT_BETWEEN_SITES()


def within(sweeps: Sweeps, band_hz: tuple[float, float], tolerance_hz: float) -> Sweeps:
    columns = bands.columns_within(sweeps.frequency_hz, band_hz, tolerance_hz)
    frequency_hz = sweeps.frequency_hz[columns]
    part = ComputedRows((len(sweeps), len(frequency_hz)), lambda rows: rows_at(sweeps.s21, rows)[:, columns])
    return replace(sweeps, frequency_hz=frequency_hz, s21=part)


def resampled(sweeps: Sweeps) -> Sweeps:
    given_hz, even_hz = sweeps.frequency_hz, bands.even_axis(sweeps.frequency_hz)
    even = ComputedRows(
        (len(sweeps), len(even_hz)), lambda rows: bands.resampled(given_hz, rows_at(sweeps.s21, rows), even_hz)
    )
    warnings = (*sweeps.warnings, bands.resampling_warning(given_hz))
    return replace(sweeps, frequency_hz=even_hz, s21=even, warnings=warnings)
