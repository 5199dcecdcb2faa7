"""The beam of an antenna, from a recording in which it is turned before one source."""

import math
from dataclasses import replace

import numpy as np

from analysis.core.beam import WIDEST_DEG, Beam, Pattern, half_power_points_deg, wrapped_deg
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.rows import Index, Real, rows_at
from analysis.core.sweeps import SAME_ANGLE_DEG, Sweeps
from analysis.diagnostics import as_diagnostic
from analysis.diagnostics.catalogue import scan as catalogue
from analysis.pdp.antennas import without_antennas
from analysis.pdp.estimating import estimate_pdp
from analysis.pdp.transform import advanced
from analysis.scan.omni import DOMINANT_FRACTION
from analysis.scan.padp import padp_of
from analysis.scan.pointings import is_scan, scanned_places
from analysis.scan.synthesis import Synthesis, synthesise

PART_OF_BAND = 0.1  # relative width: a horn's beam changes by about as much within it
FEWEST_IN_PART = 16  # frequencies, over which the noise and the chamber's ripple average out
DEEPEST_NULL = 1e-9  # keeps the pattern's logarithm finite


@explains_types()
def measured_beam(turned: Sweeps) -> Beam:
    """The beam of an antenna that was turned once round in azimuth, before one source and with few echoes.

    Parameters
    ----------
    turned : Sweeps
        With the coordinate `azimuth_deg`. Of a scan in elevation too, the ring through the peak is taken.

    Returns
    -------
    Beam
        With the power pattern in each tenth of the band. Its axis is midway between the half-power points.

    Examples
    --------
    >>> frequency_hz, azimuth_deg = np.linspace(27e9, 29e9, 201), np.arange(-180, 180, 5)
    >>> s21 = np.outer(Beam(20.0).main_lobe(azimuth_deg - 7) ** 0.5, np.exp(-2j * np.pi * frequency_hz * 10e-9))
    >>> round(measured_beam(Sweeps(frequency_hz, 1e-3 * s21, coords={"azimuth_deg": azimuth_deg})).width_deg, 1)
    20.0
    """
    return _measured(turned)[0]


def with_turned_antenna(sweeps: Sweeps, turned: Sweeps, distance_m: float | None = None) -> Sweeps:
    """The sweeps with the beam that a turntable recording shows.

    If the distance from the turntable's axis to the source is known, the antennas' response on the beam's axis is
    also taken out, as `without_antennas` does.
    """
    beam, scan, facing = _measured(turned)
    distance_m = turned.distance_m if distance_m is None else distance_m
    (low_hz, high_hz), slack_hz = turned.band_hz, turned.step_hz
    if distance_m is not None:
        sweeps, warnings = without_antennas(sweeps, _on_the_axis(beam, scan, facing), distance_m), []
    elif sweeps.band_hz[0] < low_hz - slack_hz or sweeps.band_hz[1] > high_hz + slack_hz:
        raise AnalysisError(
            f"the antenna's pattern was measured only from {low_hz / 1e9:g} to {high_hz / 1e9:g} GHz; choose that "
            "part of the sweeps with --band, or give --beamwidth in place of --antennas"
        )
    else:
        inherited = map(as_diagnostic, turned.warnings)
        warnings = [
            catalogue.GAINS_LEFT_IN(),
            *(
                each.changed(message=f"In the turntable recording: {each.message}", rows=(), site=None)
                for each in inherited
            ),
        ]
    assert beam.pattern is not None
    circle_deg = beam.pattern.offset_deg
    low_deg, high_deg = half_power_points_deg(circle_deg, beam.pattern.at(circle_deg, float(np.mean(sweeps.band_hz))))
    given = sweeps.beam
    beam = replace(
        beam,
        width_deg=high_deg - low_deg if 0 < high_deg - low_deg <= WIDEST_DEG else beam.width_deg,
        elevation_width_deg=given.elevation_width_deg if given else None,
        other=given and given.other,
    )
    return replace(sweeps, beam=beam, warnings=(*sweeps.warnings, *warnings))


def _measured(turned: Sweeps) -> tuple[Beam, Synthesis, int]:
    """The beam, the scan, and the pointing that faces the source best."""
    scan, ring = _ring(turned)
    padp = scan.padp
    azimuth_deg = padp.ends[0].azimuth_deg[ring]
    low_deg, high_deg = half_power_points_deg(azimuth_deg, scan.strongest_gains[ring])
    if not 0 < high_deg - low_deg <= WIDEST_DEG:
        raise AnalysisError(
            f"the antenna in the turntable recording has no main lobe of {WIDEST_DEG:g} degrees or less. To take out "
            "such antennas, import only the sweep in which they face each other"
        )
    if (step_deg := padp.ends[0].widest_steps_deg[0]) > high_deg - low_deg + SAME_ANGLE_DEG:
        raise AnalysisError(
            f"the turntable recording's steps of {step_deg:g} degrees are wider than its beam, so it does not show "
            "the pattern; measure it in finer steps, or give --beamwidth"
        )
    if scan.strongest_fraction < DOMINANT_FRACTION:
        raise AnalysisError(
            f"the strongest path in the turntable recording holds only {scan.strongest_fraction:.0%} of its power, "
            "so it shows a room and not the antenna's pattern; measure it with fewer echoes, or give --beamwidth"
        )
    offset_deg = wrapped_deg(azimuth_deg - (low_deg + high_deg) / 2)
    frequency_hz, order = turned.frequency_hz, np.argsort(offset_deg)
    count = math.ceil(np.ptp(frequency_hz) / frequency_hz.mean() / PART_OF_BAND)
    parts = np.array_split(np.arange(len(frequency_hz)), max(min(count, len(frequency_hz) // FEWEST_IN_PART), 1))
    whole = padp.spectrum[ring]  # of which only the direct path's fraction is kept, without echoes and noise
    signal = whole * (scan.strongest_gains[ring] / np.maximum(whole.mean(axis=1), 1e-300))[:, None]
    power = np.column_stack([signal[order][:, part].mean(axis=1) for part in parts])
    power = np.maximum(power / power.max(axis=0), DEEPEST_NULL)
    on_axis = [_peak_power(offset_deg[order], column) for column in power.T]
    pattern = Pattern(offset_deg[order], np.array([frequency_hz[part].mean() for part in parts]), power / on_axis)
    return Beam(high_deg - low_deg, pattern=pattern), scan, int(ring[np.abs(offset_deg).argmin()])


def _peak_power(offset_deg: Real, power: Real) -> float:
    """The power at the offset 0, from a parabola through the decibels of the three nearest pointings."""
    nearest = np.argsort(np.abs(offset_deg))[:3]
    return float(np.exp(np.polyfit(offset_deg[nearest], np.log(power[nearest]), 2)[-1]))


def _on_the_axis(beam: Beam, scan: Synthesis, facing: int) -> Sweeps:
    """The sweep that faces the source best, as if it did so exactly, with its phase centre on the turntable's axis."""
    antenna, source, turned = scan.antennas[0], scan.strongest.lobe.sources[0], scan.padp.sweeps
    sweep = rows_at(turned.s21, np.flatnonzero(scan.padp.pointing == facing)[:1])
    sweep = advanced(turned.frequency_hz, sweep, -antenna.earlier_s(source)[[facing]])
    sweep /= np.sqrt(beam.main_lobe(antenna.directions.off_axis_deg(source)[0][facing]))
    chamber = Sweeps(turned.frequency_hz, sweep, source=turned.source, warnings=turned.warnings)
    return replace(chamber, antennas_removed=turned.antennas_removed)


def _ring(turned: Sweeps) -> tuple[Synthesis, Index]:
    """The scan, and its full circle of azimuths through the strongest pointing."""
    if not is_scan(turned):
        raise AnalysisError("a beam is measured by turning the antenna, but these sweeps do not differ in azimuth_deg")
    pdp = estimate_pdp(replace(turned, beam=None), directional=True)
    if (scan := synthesise(padp_of(pdp, scanned_places(turned)[0][0]))) is None:
        raise AnalysisError("the turntable recording has no path above its noise floor")
    end, best = scan.padp.ends[0], int(scan.gains.argmax())
    if not end.turns[0] or end.scanned_deg < 360 - SAME_ANGLE_DEG:
        raise AnalysisError(
            "the turntable recording must go once round in azimuth, as the sidelobes and the back lobe count too; "
            "otherwise give --beamwidth in place of --antennas"
        )
    rows = scan.padp.turning_alone(end, best)
    return scan, rows[end.elevation_deg[rows] == end.elevation_deg[best]]
