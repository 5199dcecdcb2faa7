"""From an array's sweeps to its paths: the steps, in their order.

The pulse needs the strong paths, and the weak paths need the pulse.
So both are found twice, on a sample of the sweeps. The last stage refits the paths to all sweeps, gives each its own
spectrum, and searches for the faint ones.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analysis.array.checks import (
    NO_WAVEFRONT,
    drift_warnings,
    incoherence_warnings,
    mirrored_rows_warnings,
    scale_warnings,
    size_warnings,
    spacing_warnings,
    wavefront_warnings,
)
from analysis.array.geometry.positioner import check_positioner
from analysis.array.geometry.walls import Layout, layout_of
from analysis.array.rebuilding import early_path_warnings, profile_warnings
from analysis.array.results import Path, Paths
from analysis.array.search.aperture import ENOUGH_ROWS, OTHERS, Aperture, aperture_of, both_ends, drawn
from analysis.array.search.envelopes import Band, Envelopes
from analysis.array.search.extraction import MOST_PATHS, Extraction
from analysis.array.search.intervals import directed_paths, undirected_paths
from analysis.array.search.polarisation import links_of
from analysis.array.search.pulse import MOST_PROBES, Pulse, shared_pulse
from analysis.array.search.spectra import Spectra
from analysis.array.search.waves import LIGHT_M_PER_S, Track
from analysis.array.search.with_directions import WithDirections
from analysis.array.search.without_directions import WithoutDirections
from analysis.core.errors import AnalysisError
from analysis.core.rows import Complex, Index
from analysis.core.sweeps import Sweeps
from analysis.core.vocabulary import OTHER
from analysis.diagnostics import ranked
from analysis.diagnostics.catalogue import paths as catalogue
from analysis.pdp.estimate import PdpEstimate

PLACE = ("x_m", "y_m", "z_m", "other_x_m", "other_y_m", "other_z_m")
NAMED_RINGING = 0.01  # of the power: a weaker peak changes no result, whatever it is
# Each of these puts every position off the direct path's wavefront, by no fault of the positioner.
HIDE_THE_POSITIONER = (
    catalogue.SCALE_TOO_LARGE,
    catalogue.GRATING_LOBES,
    catalogue.PHASE_DRIFT,
    catalogue.MIRRORED_ROWS,
)

Step = Callable[[str], None]


def array_paths(
    pdp: PdpEstimate, chance: float, most_paths: int | None, step: Step, order: Index | None = None
) -> Paths:
    """With the `order` of measuring, the positioner is checked too."""
    sweeps, (link, links) = pdp.sweeps, links_of(pdp.sweeps)
    aperture, warnings, is_reversed = _aperture(sweeps)
    aperture = aperture and replace(aperture, link=link, links=links)
    is_one_place = len(links) == len(sweeps)  # in several polarisations, which share their delays
    spectra = Spectra.of(pdp) if aperture or is_one_place else Spectra.of(pdp).aligned()
    step("sweeps read")
    extraction = extracted(spectra, aperture, chance, step)
    misfit, of_phases = _phase_warnings(extraction, spectra)
    if misfit > NO_WAVEFRONT:
        aperture, spectra = None, spectra.aligned()
        extraction = extracted(spectra, None, chance, lambda note: None)
    warnings += [*of_phases, *_search_warnings(extraction, spectra)]
    is_whole_list = len(extraction.found) <= min(most_paths or MOST_PATHS, MOST_PATHS - 1)
    if most_paths:
        extraction.keep_only_strongest(most_paths)
    warnings += _undetected_warnings(extraction)

    found, whose = list(extraction.found), OTHERS * is_reversed
    paths = (
        directed_paths(extraction)
        if isinstance(extraction, WithDirections)
        else undirected_paths(extraction, link, links)
    )
    paths = [_scaled(path, spectra.scale) for path in sorted(paths, key=lambda path: path.delay_ns)]
    profiles, diffuse_share = spectra.without(tuple(path.track for path in found), extraction.pulse.spectrum)
    if is_whole_list:
        warnings += profile_warnings(
            profiles, paths, 1 / extraction.residual.band.width_hz, extraction.residual.margin_s
        )

    layout, positioner = _layout(paths, aperture, sweeps.distance_m), None
    if sweeps.source.get("background"):
        layout, order = Layout(note="With a background subtracted, the paths show only what has changed."), None
    if order is not None:
        warnings += early_path_warnings(paths, pdp)
    if aperture:
        warnings += _array_warnings(paths, aperture, spectra, order, whose)
        codes = {each.code for each in ranked(warnings)}
        if catalogue.SCALE_TOO_LARGE.code in codes:
            layout = Layout(note="The scale of the coordinates seems wrong, so the other antenna is not placed.")
        if order is not None and codes.isdisjoint(entry.code for entry in HIDE_THE_POSITIONER):
            extraction.keep_only_strongest(0)  # the check needs the sweeps as they were measured
            positioner = check_positioner(extraction.residual, found, aperture, order)
            warnings += positioner.warnings if positioner else ()
    step(f"{len(paths)} paths")
    notes = tuple(aperture.notes(whose) if aperture else ())
    if is_reversed:
        paths, aperture, layout = [_reversed(path) for path in paths], None, Layout()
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
        table=positioner,
        warnings=ranked((*warnings, *layout.warnings)),
        layout=layout,
        notes=notes,
        reading=pdp,
    )


def _aperture(sweeps: Sweeps) -> tuple[Aperture | None, list[str], bool]:
    """The array of all ends that move, the warnings, and whether only the second end does."""
    if text := [name for name in PLACE if name in sweeps.table and sweeps.table[name].dtype.kind not in "fiu"]:
        raise AnalysisError(f"the coordinate {text[0]} must hold lengths in metres, not text")
    wavelength_m = 2 * LIGHT_M_PER_S / sum(sweeps.band_hz)
    (first, warnings), (other, of_other) = (
        aperture_of(m, wavelength_m) for m in (sweeps.place_m, sweeps.other_place_m)
    )
    faults, other_faults = ([each for each in ranked(some) if each.severity != "note"] for some in (warnings, of_other))
    if (faults and not first) or (other_faults and not other):  # an end moves, and forms no array
        return None, [*faults, *other_faults], False
    if first and other:
        both, of_both = both_ends(first, other)
        return both, [*warnings, *of_other, *of_both], False
    return (other, of_other, True) if other else (first, warnings, False)


def _reversed(path: Path) -> Path:
    """Found on the second antenna's array, so its angles are that one's."""
    intervals = {OTHER * key.endswith("_deg") + key: ends for key, ends in path.intervals.items() if key != "range_m"}
    angles = {"other_azimuth_deg": path.azimuth_deg, "other_elevation_deg": path.elevation_deg}
    return replace(path, azimuth_deg=None, elevation_deg=None, range_m=None, intervals=intervals, **angles)  # type: ignore[arg-type]


def _phase_warnings(extraction: Extraction, spectra: Spectra) -> tuple[float, list[str]]:
    """The fraction of the sweeps whose peak fits no wavefront, and the most telling diagnostic of the phases."""
    if not isinstance(extraction, WithDirections):
        return 0.0, []
    misfit = extraction.fraction_without_wavefront()
    strongest = max((path.track.power for path in extraction.found), default=0.0)
    return misfit, (
        mirrored_rows_warnings(spectra, extraction.aperture)
        or wavefront_warnings(misfit, extraction.aperture, spectra.pdp.first_s)
        or incoherence_warnings(extraction.incoherent_fraction(), strongest / float(np.mean(np.abs(spectra.s21) ** 2)))
    )


def _array_warnings(
    paths: list[Path], aperture: Aperture, spectra: Spectra, order: Index | None, whose: str
) -> list[str]:
    warnings = scale_warnings(paths, aperture)
    for end, its in zip(aperture.ends, (whose, OTHERS), strict=False):
        warnings += size_warnings(end, its) or spacing_warnings(end, float(np.ptp(spectra.frequency_hz)), its)
    return warnings + (drift_warnings(spectra.s21, aperture, order) if order is not None else [])


def _search_warnings(extraction: Extraction, spectra: Spectra) -> list[str]:
    if not extraction.found and spectra.required_s:
        first_ns, peak_ns = (delay_s * 1e9 for delay_s in spectra.required_s)
        return [catalogue.NO_PATH(first_ns=first_ns, peak_ns=peak_ns)]
    warnings: list[str] = [catalogue.SEARCH_STOPPED(most=MOST_PATHS)] if len(extraction.found) >= MOST_PATHS else []
    lag_s, amplitude = extraction.pulse.unconfirmed or (0.0, 0.0)
    if amplitude**2 > NAMED_RINGING:
        warnings.append(catalogue.RINGING_OR_ECHO(lag_ns=lag_s * 1e9, under_db=-20 * np.log10(amplitude)))
    return warnings


def _undetected_warnings(extraction: Extraction) -> list[str]:
    """An undetected first path is more than a note, since it is easily taken for the line of sight."""
    first_s = min((path.wave.delay_s for path in extraction.found), default=None)
    return [
        catalogue.UNDETECTED_PATH(delay_ns=delay_s * 1e9, role="first arrival")
        if delay_s == first_s
        else catalogue.UNDETECTED_PATH(delay_ns=delay_s * 1e9, role="strongest peak", severity="note")
        for delay_s in extraction.undetected_s()
    ]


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


def extracted(
    spectra: Spectra, aperture: Aperture | None, chance: float, step: Step
) -> WithDirections | WithoutDirections:
    smooth, decay_s = spectra.frequency_decay, spectra.pdp.decay_s
    margin_s = aperture.crossing_m / LIGHT_M_PER_S if aperture else 0.0

    def begun(s21: Complex, array: Aperture | None, pulse: Pulse) -> WithDirections | WithoutDirections:
        residual = Envelopes(s21, Band(spectra.frequency_hz, pulse.spectrum), spectra.span_s, margin_s)
        decay = np.inf if np.isnan(decay_s) else decay_s / residual.step_s
        return WithDirections(residual, chance, decay, array) if array else WithoutDirections(residual, chance, decay)

    def better_pulse() -> Pulse:
        tracks = [path.track for path in first.found]
        return (
            shared_pulse(sample, tracks, first.residual.band, smooth) if tracks else replace(first.pulse, later_s=0.0)
        )

    rows = drawn(np.arange(len(spectra.s21)), 2 * ENOUGH_ROWS)
    sample, is_all = spectra.s21[rows], len(rows) == len(spectra.s21)
    part = aperture if is_all or not aperture else aperture.take(rows)
    first = begun(sample, part, Pulse(smooth))
    first.is_sample = not is_all
    first.search(most=2 * MOST_PROBES)
    first.settle()
    first.keep_only_leaders()
    if first.found:
        first.restart(better_pulse(), first.found, is_final=False)
    step("pulse found")
    first.exhaust()
    step(f"{len(first.found)} paths")

    pulse, last = better_pulse(), first
    if not is_all:
        last = begun(spectra.s21, aperture, pulse)
        last.measured_profile = first.measured_profile
    if first.found or not is_all:
        last.restart(pulse, first.found, is_final=True)
        last.exhaust()
    last.require(spectra.required_s)
    step(f"{len(last.found)} paths refitted")
    return last
