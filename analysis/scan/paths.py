"""From a scan to its list of paths."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from analysis.array.path import Path
from analysis.array.results import Paths, Profiles
from analysis.array.search.spectra import power_law
from analysis.array.search.waves import Wave
from analysis.core.errors import AnalysisError
from analysis.core.sweeps import Complex, Real, Sweeps
from analysis.pdp.decay import frequency_exponent
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.estimating import estimate_pdp
from analysis.scan import caveats
from analysis.scan.extraction import DEPTH_DB, MOST_PATHS, Extraction, Found
from analysis.scan.padp import padp_of
from analysis.scan.pointings import PLACE, scanned_places
from analysis.scan.synthesis import Synthesis, synthesise

Z_95 = float(special.ndtri(0.975))
DELAY_SCATTER_CELLS = 0.49  # a delay's standard deviation under the Hann window, times the path's amplitude ratio
# A real main lobe is not Gaussian. These standard deviations are what an aperture's lobe does to the fit.
SHAPE_ERROR_WIDTHS, SHAPE_ERROR_DB = 0.02, 0.2
OFFSET_ERROR_CELLS = 0.08  # the standard deviation of the phase centre's offset, as a delay


@dataclass(frozen=True)
class ScanPath(Path):
    """A path in a scan, with its direction at the second antenna where that is turned too."""

    other_azimuth_deg: float | None = None
    other_elevation_deg: float | None = None


def scan_paths(sweeps: Sweeps, chance: float, most_paths: int | None = None) -> Paths:
    """What `find_paths` gives for a scan. Of several places, it takes the one nearest the middle."""
    pdp = estimate_pdp(sweeps)
    pdp.require_paths()
    places, warnings = scanned_places(pdp.sweeps, pdp.total_gains > 0)
    if not places or (scan := synthesise(padp_of(pdp, places[0]))) is None:
        raise AnalysisError("the scan nearest the middle has no path above its noise floor; choose one with --select")
    padp = scan.padp
    s21 = np.concatenate([block for _, block in padp.sweeps.chunks()])
    extraction = Extraction(scan, s21, _tilt(scan, pdp), pdp.decay_s, chance)
    measured = scan.weights @ extraction.power
    extraction.run()
    if len(extraction.found) >= MOST_PATHS:
        warnings.append(f"The search stopped at {MOST_PATHS} paths; weaker ones count as diffuse.")
    extraction.keep_only_strongest(most_paths or MOST_PATHS)
    pairs = sorted(zip(extraction.found, extraction.whole_tracks(), strict=True), key=lambda pair: pair[0].delay_s)
    left, noise = scan.weights @ extraction.power, extraction.noise * scan.weights.sum()
    profiles = Profiles(padp.delay_s + scan.to_axis_s, measured, left, noise)

    if len(places) > 1:
        x_cm, y_cm = padp.sweeps.coordinates_m[0] * 100
        where = f", at x = {x_cm:g} cm, y = {y_cm:g} cm" if math.isfinite(x_cm) else ""
        warnings.append(
            f"There are scans at {len(places)} places, and these are the paths of one{where}. "
            "Choose another with --select."
        )
    if sweeps.beam is None:
        warnings.append(
            "Without a beamwidth, the width of the strongest path stands in for it. Directions and powers are then "
            f"less certain than their intervals say. {caveats.no_beamwidth(scan)}"
        )
    depth = f"Paths more than {DEPTH_DB:g} dB under the strongest are not listed, as sidelobes can mimic them."
    return Paths(
        paths=tuple(_path(found, extraction) for found, _ in pairs),
        pulse=extraction.pulse,
        diffuse_share=_diffuse_share(profiles, scan.profile),
        profiles=profiles,
        shift_s=np.zeros(len(s21)),
        false_path_chance=chance,
        measured=padp.sweeps,
        aperture=None,
        tracks=tuple(track for _, track in pairs),
        warnings=(*pdp.warnings(using=PLACE), *warnings, *caveats.warnings(scan)),
        is_scan=True,
        reading=pdp,
        notes=(*caveats.notes(scan), depth),
    )


def _tilt(scan: Synthesis, pdp: PdpEstimate) -> Complex:
    """The power law in frequency that all paths share, with a mean square of 1."""
    frequency_hz = pdp.sweeps.frequency_hz
    exponent = frequency_exponent(frequency_hz, (scan.spectrum / scan.padp.evened)[None], pdp.frame.measured)[0]
    return power_law(frequency_hz, float(exponent))


def _diffuse_share(profiles: Profiles, signal: Real) -> float:
    """What the paths leave of the omnidirectional power, at the delays that the noise rule counts."""
    counted = signal != 0
    taken = np.sum((profiles.measured - profiles.residual)[counted])
    return float(np.clip(1 - taken / signal.sum(), 0, 1))


def _path(found: Found, extraction: Extraction) -> ScanPath:
    """The intervals are those of least squares, with the diffuse power as the noise, and allow for the lobe's shape."""
    lobe, antennas = found.lobe, extraction.antennas
    overlap = math.prod(antenna.overlap(lobe.rows) for antenna in antennas)
    amplitude_error, *angle_errors_deg = lobe.errors * max(math.sqrt(found.level.power * overlap / 2), lobe.scatter)

    delay_cells = math.hypot(DELAY_SCATTER_CELLS * math.sqrt(found.level.power) / lobe.amplitude, OFFSET_ERROR_CELLS)
    values = {"delay_ns": (found.delay_s * 1e9, delay_cells * extraction.cell_s * 1e9)}
    for antenna, source in zip(antennas, lobe.sources, strict=True):
        end = antenna.directions
        for name, turns, angle_deg, width_deg in zip(
            ("azimuth", "elevation"), end.turns, source, antenna.beam.widths_deg, strict=True
        ):
            if turns:
                error_deg = math.hypot(angle_errors_deg.pop(0), SHAPE_ERROR_WIDTHS * width_deg)
                values[f"{end.prefix}{name}_deg"] = angle_deg, error_deg
    error_db = math.hypot(20 / math.log(10) * amplitude_error / lobe.amplitude, SHAPE_ERROR_DB)
    values["power_db"] = 20 * math.log10(lobe.amplitude), error_db
    value = {name: float(middle) for name, (middle, _) in values.items()}
    return ScanPath(
        delay_ns=value["delay_ns"],
        azimuth_deg=value.get("azimuth_deg"),
        elevation_deg=value.get("elevation_deg"),
        range_m=None,
        power_db=value["power_db"],
        intervals={name: (float(v - Z_95 * error), float(v + Z_95 * error)) for name, (v, error) in values.items()},
        wave=Wave(found.delay_s, complex(lobe.amplitude)),
        other_azimuth_deg=value.get("other_azimuth_deg"),
        other_elevation_deg=value.get("other_elevation_deg"),
    )
