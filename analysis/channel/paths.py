"""From sweeps to paths: the steps, in their order."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analysis.array.geometry.coordinates import NO_WAVEFRONT, scale_warnings, wavefront_warnings
from analysis.array.geometry.resolution import size_warnings, spacing_warnings
from analysis.array.geometry.table_check import check_table
from analysis.array.geometry.walls import Layout, layout_of
from analysis.array.results import Path, Paths
from analysis.array.search.aperture import Aperture, aperture_of
from analysis.array.search.estimation.intervals import directed_paths, undirected_paths
from analysis.array.search.extraction import MOST_PATHS, Extraction
from analysis.array.search.spectra import Spectra
from analysis.array.search.waves import LIGHT_M_PER_S, Track
from analysis.array.search.with_directions import WithDirections
from analysis.array.stages import Step, extracted
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.sweeps import Index, Real, Sweeps
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.estimating import estimate_pdp, part_of
from analysis.scan.paths import scan_paths
from analysis.scan.pointings import is_scan, no_scan_warnings

Progress = Callable[[int, int, str], None]

DEFAULT_CHANCE = 0.01
STEPS = 5


@explains_types()
def find_paths(
    sweeps: Sweeps,
    false_path_chance: float = DEFAULT_CHANCE,
    *,
    most_paths: int | None = None,
    progress: Progress | None = None,
) -> Paths:
    """Find each multipath component's delay, angle of arrival, range and power, with the positions as an array.

    Paths are spherical waves that share one pulse. They are subtracted one by one (CLEAN) and refitted in turn
    (SAGE), until nothing stands out of the diffuse tail. docs/paths.md gives the method and its limits.

    Parameters
    ----------
    sweeps : Sweeps
        Their positions may form a level or an upright plane (a grid, a circle, scattered points) or a line. The
        height is ``coords["z_m"]``. With a turned antenna the directions come from the beam; see docs/scans.md.
        Without coordinates, only delays and powers are found. Each region is also analysed by itself.
    false_path_chance : float
        The chance that the tail and the noise add one or more false paths to the list.
    most_paths : int, optional
        Keep only so many, the strongest. The others then count as diffuse.
    progress : callable, optional
        Called after each step with the steps done, their total, and a note.

    Returns
    -------
    Paths
        The paths with their 95 % intervals, the diffuse share, the walls and the check of the positioner.

    Examples
    --------
    >>> frequency_hz, rng = np.linspace(3e9, 6e9, 201), np.random.default_rng(1)
    >>> position_m = rng.uniform(-0.1, 0.1, (30, 2))
    >>> distance_m = np.hypot(*(position_m - (0.0, 3.0)).T)
    >>> s21 = np.exp(-2j * np.pi * np.outer(distance_m / 299792458, frequency_hz)) / distance_m[:, None]
    >>> (path,) = find_paths(Sweeps(frequency_hz, s21 + rng.normal(0, 0.01, s21.shape), position_m)).paths
    >>> round(path.delay_ns), round(path.azimuth_deg), round(path.range_m)
    (10, 90, 3)
    """
    _check_settings(false_path_chance, most_paths)
    if "site" in sweeps.varying:
        raise AnalysisError(
            "these sweeps come from several sites, and each site has its own paths. Choose one with --select "
            "site=NAME, or compare them with sounder study"
        )
    if is_scan(sweeps):
        return scan_paths(sweeps, false_path_chance, most_paths)
    done = 0

    def step(note: str) -> None:
        nonlocal done
        done += 1
        if progress:
            progress(done, STEPS * (1 + len(sweeps.regions)), f", {note}")

    order = np.arange(len(sweeps)) if sweeps.measured_order is None else np.asarray(sweeps.measured_order)
    pdp = estimate_pdp(sweeps)
    whole = _analysed(pdp, false_path_chance, most_paths, step, order)
    warnings = list(pdp.warnings(using=("z_m",), aligning=bool(whole.shift_s.any())))
    warnings += [*no_scan_warnings(sweeps), *whole.warnings]
    parts = {}
    for number, (name, mask) in enumerate(sweeps.regions.items(), 1):
        done = STEPS * number
        try:
            if not mask.any():
                raise AnalysisError("it holds no position")
            parts[name] = _analysed(part_of(pdp, mask), false_path_chance, most_paths, step)
        except AnalysisError as error:
            warnings.append(f"Region {name} is left out: {error}.")
    warnings += [f"Region {name}: {w}" for name, part in parts.items() for w in part.warnings if w not in warnings]
    return replace(whole, regions=parts, warnings=tuple(warnings))


def _check_settings(false_path_chance: float, most_paths: int | None) -> None:
    if not 1e-12 <= false_path_chance <= 0.5:
        raise AnalysisError(f"the chance of a false path must be from 1e-12 to 0.5 (50 %), not {false_path_chance:g}")
    if most_paths is not None and most_paths < 1:
        raise AnalysisError(f"most_paths must be 1 or more, not {most_paths}")


def _analysed(pdp: PdpEstimate, chance: float, most_paths: int | None, step: Step, order: Index | None = None) -> Paths:
    """With the `order` of measuring, the positioner is checked too."""
    sweeps = pdp.sweeps
    low_hz, high_hz = sweeps.band_hz
    aperture, warnings = aperture_of(_position_m(sweeps), 2 * LIGHT_M_PER_S / (low_hz + high_hz))
    spectra = Spectra.of(pdp) if aperture else Spectra.of(pdp).aligned()
    step("sweeps read")
    extraction = extracted(spectra, aperture, chance, step)
    misfit = extraction.share_without_wavefront() if isinstance(extraction, WithDirections) else 0.0
    if aperture:
        warnings += wavefront_warnings(misfit, aperture, pdp.first_s)
    if misfit > NO_WAVEFRONT:
        aperture, spectra = None, spectra.aligned()
        extraction = extracted(spectra, None, chance, lambda note: None)
    warnings += _search_warnings(extraction, spectra)
    if most_paths:
        extraction.keep_only_strongest(most_paths)
    doubts, notes = _about_doubtful(extraction)

    found = list(extraction.found)
    paths = directed_paths(extraction) if isinstance(extraction, WithDirections) else undirected_paths(extraction)
    paths = [_scaled(path, spectra.scale) for path in sorted(paths, key=lambda path: path.delay_ns)]
    profiles, diffuse_share = spectra.without(tuple(path.track for path in found), extraction.pulse.spectrum)
    layout, table = _layout(paths, aperture, sweeps.distance_m), None
    if aperture:
        ambiguous = spacing_warnings(aperture, high_hz - low_hz)
        if wrong_scale := scale_warnings(paths, aperture):
            layout = Layout(note="The scale of the coordinates is in doubt, so the other antenna is not placed.")
        elif order is not None and not ambiguous:  # against a grating lobe's wavefront, every position is off
            extraction.keep_only_strongest(0)  # the check needs the sweeps as they were measured
            table = check_table(extraction.residual, found, aperture, order)
        warnings += [*wrong_scale, *size_warnings(aperture), *ambiguous, *(table.warnings if table else ())]
    step(f"{len(paths)} paths")
    return Paths(
        paths=tuple(paths),
        pulse=extraction.pulse.spectrum,
        diffuse_share=diffuse_share,
        profiles=profiles,
        shift_s=spectra.shift_s,
        false_path_chance=chance,
        measured=sweeps,
        aperture=aperture,
        tracks=tuple(
            Track(track.delay_s + spectra.shift_s, track.gain * spectra.scale, track.taps)
            for track in (path.track for path in found)
        ),
        plan=layout.plan,
        table=table,
        warnings=(*warnings, *doubts, *layout.warnings),
        layout=layout,
        notes=(*(aperture.notes() if aperture else ()), *notes),
        reading=pdp,
    )


def _position_m(sweeps: Sweeps) -> Real:
    """x, y and z (N, 3); NaN where unknown."""
    height_m = sweeps.coords.get("z_m", np.full(len(sweeps), np.nan))
    if height_m.dtype.kind not in "fiu":
        raise AnalysisError("the coordinate z_m must hold heights in metres, not text")
    return np.asarray(np.c_[sweeps.coordinates_m, height_m], float)


def _search_warnings(extraction: Extraction, spectra: Spectra) -> list[str]:
    if not extraction.found and spectra.required_s:
        first_ns, peak_ns = (delay_s * 1e9 for delay_s in spectra.required_s)
        return [
            f"Nothing stands out of the diffuse power, so no path is listed. The first arrival is at {first_ns:.2f} ns "
            f"and the strongest peak at {peak_ns:.2f} ns."
        ]
    if len(extraction.found) >= MOST_PATHS:
        return [f"The search stopped at {MOST_PATHS} paths; weaker ones count as diffuse."]
    return []


def _about_doubtful(extraction: Extraction) -> tuple[list[str], list[str]]:
    """Warnings and notes. A doubtful first path is a warning, since it is easily taken for the line of sight."""
    warnings: list[str] = []
    notes: list[str] = []
    for delay_s in extraction.doubtful_s():
        is_first = delay_s == min(path.wave.delay_s for path in extraction.found)
        (warnings if is_first else notes).append(
            f"The path at {delay_s * 1e9:.2f} ns is listed because it is the "
            f"{'first arrival' if is_first else 'strongest peak'}. It does not stand out of the diffuse power, so it "
            "may be many weak waves, and any direction may be chance."
        )
    return warnings, notes


def _layout(paths: list[Path], aperture: Aperture | None, distance_m: float | None) -> Layout:
    if aperture and aperture.orientation == "tilted":
        return Layout(note="The positions are neither level nor upright, so the other antenna is not placed.")
    return layout_of(paths, aperture, distance_m, upright=aperture is not None and not aperture.is_level)


def _scaled(path: Path, scale: float) -> Path:
    by_db = 20 * float(np.log10(scale))
    low, high = (None if end is None else end + by_db for end in path.intervals["power_db"])
    return replace(
        path,
        power_db=path.power_db + by_db,
        intervals=path.intervals | {"power_db": (low, high)},
        wave=replace(path.wave, gain=path.wave.gain * scale),
    )
