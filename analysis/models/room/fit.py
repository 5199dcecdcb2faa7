"""Fit the room model: find the paths, then fit a diffuse tail to what they leave."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from analysis.array.results import Paths
from analysis.array.search.extraction import DEPTH
from analysis.array.search.waves import Wave
from analysis.channel.paths import DEFAULT_CHANCE, Progress, find_paths
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.sweeps import Real, Sweeps
from analysis.models.misfit import with_misfit
from analysis.models.model_file import Band, Estimate, Model
from analysis.models.room import area
from analysis.models.room.estimation import leftover
from analysis.models.room.estimation.caveats import NO_DECAY, misfit_warnings, warnings_of
from analysis.models.room.estimation.extending import extended_waves
from analysis.models.room.estimation.levels import levels_of
from analysis.models.room.estimation.tail_fit import TailFit, fit_tail
from analysis.models.room.generator import OVERSAMPLING
from analysis.models.room.scene import Area, Room, Scene, StoredPath
from analysis.models.room.spectra import diffuse_power_at, pulse_knots
from analysis.models.settings import FitSettings
from analysis.pdp.estimating import estimate_pdp
from analysis.pdp.transform import FRONT_CELLS, window_weights
from analysis.scan.pointings import refuse_scan

MOST_PATHS = 48  # a model, and no copy of the profile: weaker paths join the tail
# Without directions weak echoes hardly stand out. A missed one lifts the whole tail; a false one only holds some of it.
CHANCE_WITHOUT_PLACES = 0.1


@explains_types()
def fit_room(
    sweeps: Sweeps, settings: FitSettings | None = None, paths: Paths | None = None, *, progress: Progress | None = None
) -> Model:
    """Fit distinct paths, the pulse that they share, and a diffuse tail.

    `find_paths` gives the paths, of which the 48 strongest are kept. The tail is fitted to the mean power delay profile
    that they leave, and takes a second slope if the data call for one. docs/models.md gives the model and its limits.

    Parameters
    ----------
    sweeps : Sweeps
        Of one site, from a grid or a line. Without coordinates, or for one sweep, the paths have no directions.
        Each region is also fitted by itself.
    settings : FitSettings, optional
        Its `range_s` and `threshold_db` apply.
    paths : Paths, optional
        Those of these sweeps, if they have been found already.
    progress : callable, optional
        Called after each step with the steps done, their total, and a note.

    Returns
    -------
    Model
        With `decay_ns` (and perhaps `late_decay_ns` from `knee_ns` on), the tail's `onset_ns` and `rise_ns`,
        `diffuse_share`, `k_factor_db` (the strongest path over all the rest) and `path_gain_db`. Its `paths` are
        plain dictionaries, as in the model file.

    Examples
    --------
    >>> frequency_hz, rng = np.linspace(3e9, 5e9, 301), np.random.default_rng(0)
    >>> delay_ns = np.arange(10, 110, 0.25)
    >>> rays = rng.normal(size=(20, 400, 2)) @ [1, 1j] * np.exp(-(delay_ns - 10) / 2 / 8) / 8  # a decay of 8 ns
    >>> rays[:, 0] += 2
    >>> s21 = 1e-3 * rays @ np.exp(-2j * np.pi * np.outer(delay_ns * 1e-9, frequency_hz))
    >>> model = fit_room(Sweeps(frequency_hz, s21))
    >>> len(model.paths), round(model.parameters["decay_ns"]), round(model.parameters["diffuse_share"], 1)
    (1, 8, 0.2)
    """
    settings = settings or FitSettings()
    _require_one_site(sweeps)
    if settings.range_s and settings.range_s[1] > (longest_s := 1 / sweeps.step_hz):
        raise AnalysisError(f"at this frequency step the range must end by {longest_s * 1e9:.4g} ns")
    searched = 0

    def tell(done: int, total: int, note: str) -> None:
        """The search's steps, and two more."""
        nonlocal searched
        searched = total
        if progress:
            progress(done, total + 2, note)

    has_places = len(sweeps) > 1 and np.isfinite(sweeps.coordinates_m).all()
    found = paths or find_paths(sweeps, DEFAULT_CHANCE if has_places else CHANCE_WITHOUT_PLACES, progress=tell)
    whole, regions = _estimate(found, settings), {}
    warnings = [*found.warnings, *warnings_of(whole, found)]
    for name, part in found.regions.items():
        try:
            regions[name] = _estimate(part, settings)
        except AnalysisError as error:
            warnings.append(f"The region {name} was not fitted: {error}.")
        else:
            warnings += [f"Region {name}: {w}" for w in warnings_of(regions[name], part) if w not in warnings]
    tell(searched + 1, searched, ", tail fitted")
    model = Model(
        **dict(whole),
        kind="room",
        band=Band(start_hz=sweeps.band_hz[0], stop_hz=sweeps.band_hz[1]),
        sample_interval_ns=1e9 / (OVERSAMPLING * float(np.ptp(sweeps.frequency_hz))),
        frequency_step_hz=sweeps.step_hz,
        regions=regions,
        settings={
            "threshold_db": settings.threshold_db,
            "range_ns": settings.range_s and [end * 1e9 for end in settings.range_s],
            "false_path_chance": found.false_path_chance,
        },
        source=dict(sweeps.source),
        warnings=warnings,
    )
    checked = FitSettings(threshold_db=settings.threshold_db)
    model = with_misfit(model, found.measured, checked, partial(misfit_warnings, sweeps))
    tell(searched + 2, searched, ", model checked")
    return model


def _require_one_site(sweeps: Sweeps) -> None:
    refuse_scan(sweeps, "the room model")
    if "site" in sweeps.varying:
        raise AnalysisError(
            "these sweeps come from several sites, and a room model describes one. Choose one with --select "
            "site=NAME, or use study for a model of all"
        )


def _estimate(found: Paths, settings: FitSettings) -> Estimate:
    room = Room.of_scene(_scene(found, settings.threshold_db), found.measured.band_hz)
    range_ns = settings.range_s and (settings.range_s[0] * 1e9, settings.range_s[1] * 1e9)
    fitted = fit_tail(leftover.profile(found, room), range_ns)
    bandwidth_ghz = np.ptp(found.frequency_hz) / 1e9
    if fitted and fitted.level * fitted.tail.energy(np.zeros(1)) * bandwidth_ghz < DEPTH * room.path_gains.sum():
        fitted = None  # no wave is subtracted better, so this is what the paths leave behind
    if fitted is None and range_ns:
        raise AnalysisError("no tail decays above the noise in these delays; choose others with --range")
    if fitted is None and not found.paths:
        raise AnalysisError(f"the sweeps hold no distinct path, and {NO_DECAY}")
    if found.paths and not room.scene.area:
        room = _with_echoes(room, *leftover.echoes_without_phases(found, room, fitted))
    if fitted:
        room = _with_tail(room, found, fitted)
    room = _with_strongest_paths(room)
    half_tail = fitted.half_energy if fitted else 0.0
    levels, intervals = levels_of(room, _path_gain(found, room), half_tail, leftover.reading_of(found).looks)
    scene: dict[str, Any] = room.scene.model_dump(mode="json")
    return Estimate(
        parameters=(fitted.tail.parameters() if fitted else {}) | levels,
        intervals=(fitted.intervals if fitted else {}) | intervals,
        goodness_of_fit={"tail_ripple_db": fitted.ripple_db} if fitted else {},
        positions=len(found.measured),
        range_ns=fitted.range_ns if fitted else None,
        details={"geometry": found.geometry, "paths_found": len(found.paths), "paths_kept": len(room.waves)},
        **scene,
    )


def _scene(found: Paths, threshold_db: float) -> Scene:
    waves, measured_area = extended_waves(found.paths, found.aperture, found.layout.delay_offset_m), None
    paths = [
        StoredPath(**(path.as_dict() | StoredPath.from_wave(wave).model_dump(exclude={"intervals"})))
        for path, wave in zip(found.paths, waves, strict=True)
    ]
    if aperture := found.aperture:
        offset_m = aperture.offset_m @ aperture.axes.T @ aperture.axes  # a line's small errors across it are not used
        outline_m = area.outline(offset_m + aperture.centre_m).round(9).tolist()
        measured_area = Area(centre_m=aperture.centre_m.tolist(), outline_m=outline_m, is_level=aperture.is_level)
    first = _first_arrival(found, waves, threshold_db)
    return Scene(
        paths=paths, first_arrival=first, area=measured_area, pulse=pulse_knots(found.frequency_hz, found.pulse)
    )


def _first_arrival(found: Paths, waves: list[Wave], threshold_db: float) -> StoredPath:
    """The front of the earliest path that the reading sees as the first arrival in a quarter of the sweeps.

    If there is none, the tail itself comes first, and the front is flat.
    """
    pdp = leftover.reading_of(found)
    if threshold_db != pdp.frame.threshold_db:
        pdp = estimate_pdp(found.measured, threshold_db=threshold_db)
    first_s, axis = pdp.first_s - found.shift_s, pdp.axis
    if np.isnan(first_s).all():  # only the mean profile, or a beam, stands out of the noise
        first_s = np.full(len(first_s), waves[0].delay_s if waves else found.profiles.delay_s[0])
    offset_m = found.aperture.offset_m if found.aperture else np.zeros((1, 2))
    for wave in waves:
        is_first = np.abs(wave.front(offset_m)[0] - first_s) < FRONT_CELLS * axis.cell * axis.step_s
        if is_first.sum() >= np.isfinite(first_s).sum() / 4:
            return StoredPath.from_wave(Wave(wave.delay_s, 1.0, wave.direction, wave.curvature_per_m))
    return StoredPath(delay_ns=float(np.nanquantile(first_s, 1 / 4)) * 1e9)


def _path_gain(found: Paths, room: Room) -> float:
    """The reading's, and any part of the tail that a gate has cut off. The fit's own, if the noise hides the rest."""
    gain = leftover.reading_of(found).path_gain
    if gain and room.tail and (gate_s := found.measured.delays_s):
        late_ns = room.tail.energy(room.front_ns(room.typical_m), (gate_s[1] - room.first_arrival_s) * 1e9)
        gain += room.diffuse_gain * late_ns / room.tail_energy_ns
    return gain if gain and (room.tail or not found.diffuse_share) else room.paths_gain + room.diffuse_gain


def _with_echoes(room: Room, powers: Real, jitters_s: Real) -> Room:
    paths = []
    for path, power, jitter_s in zip(room.scene.paths, powers.tolist(), jitters_s.tolist(), strict=True):
        power_db = 10 * math.log10(power)
        moved = tuple(end and end + power_db - path.power_db for end in path.intervals["power_db"] or (None, None))
        changes = {"power_db": power_db, "jitter_ns": round(jitter_s * 1e9, 4)}
        paths.append(path.model_copy(update=changes | {"intervals": path.intervals | {"power_db": moved}}))
    return Room.of_scene(room.scene.model_copy(update={"paths": paths}), room.band_hz)


def _with_tail(room: Room, found: Paths, fitted: TailFit) -> Room:
    spectrum_db = leftover.spectrum_db(found, room, fitted)
    # The profile has seen the tail through a window, which favours the middle of its spectrum.
    weights = window_weights("hann", len(found.frequency_hz)) ** 2
    seen_ns = (
        float(weights @ diffuse_power_at(spectrum_db, room.band_hz, found.frequency_hz)) * 1e9 / found.measured.step_hz
    )
    scene = room.scene.model_copy(update={"diffuse_spectrum_db": spectrum_db})
    room = Room.of_scene(scene, room.band_hz, fitted.tail)
    return replace(room, diffuse_gain=fitted.level / seen_ns * room.tail_energy_ns)


def _with_strongest_paths(room: Room) -> Room:
    """The others' power joins the tail. They have not bent its shape, which was fitted without them."""
    ranked = np.argsort(-room.path_gains)
    paths = [room.scene.paths[number] for number in np.sort(ranked[:MOST_PATHS])]
    weak_gain = float(room.path_gains[ranked[MOST_PATHS:]].sum()) if room.tail else 0.0
    fewer = Room.of_scene(room.scene.model_copy(update={"paths": paths}), room.band_hz, room.tail)
    return replace(fewer, diffuse_gain=room.diffuse_gain + weak_gain)
