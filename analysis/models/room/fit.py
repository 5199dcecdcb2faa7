"""Fit the room model: find the paths, then fit a diffuse tail to what they leave."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from analysis.array.finding import PLACE
from analysis.array.results import Path, Paths
from analysis.array.search.aperture import Aperture
from analysis.array.search.extraction import DEPTH
from analysis.array.search.polarisation import links_of
from analysis.array.search.waves import Wave
from analysis.channel.estimate import pdp_of
from analysis.channel.paths import DEFAULT_CHANCE, Progress, find_paths
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.rows import Real
from analysis.core.sweeps import Sweeps
from analysis.core.vocabulary import POLARISATIONS
from analysis.diagnostics import Diagnostic, carried, ranked
from analysis.diagnostics.catalogue import models as entries
from analysis.models.comparison.distances import is_close, misses_text, with_misfit
from analysis.models.model_file import Band, Estimate, Model, by_region, carried_to, uncertain_decay
from analysis.models.room import area, residual
from analysis.models.room.extending import extended_waves
from analysis.models.room.generator import OVERSAMPLING
from analysis.models.room.scene import PARAMETERS, Area, Room, Scene, StoredPath, diffuse_power_at, pulse_knots
from analysis.models.room.tail import Tail
from analysis.models.room.tail_estimate import TailFit, fit_tail
from analysis.models.settings import FitSettings, without_repeats
from analysis.pdp.transform import FRONT_CELLS, window_weights
from analysis.scan.pointings import refuse_scan
from analysis.statistics.intervals import Interval, interval

MOST_PATHS = 48  # a model, and no copy of the profile: weaker paths join the tail
# Without directions weak echoes are hard to detect. A missed one lifts the whole tail; a false one only holds some.
CHANCE_WITHOUT_PLACES = 0.1


@explains_types()
def fit_room(
    sweeps: Sweeps, settings: FitSettings | None = None, paths: Paths | None = None, *, progress: Progress | None = None
) -> Model:
    """Fit distinct paths, the pulse that they share, and a diffuse tail.

    `find_paths` gives the paths, of which the 48 strongest are kept. The tail is fitted to the mean power delay profile
    that they leave, and takes a second slope if the data call for one. docs/room-model.md has the details.

    Parameters
    ----------
    sweeps : Sweeps
        Of one site, from a grid or a line. Without coordinates, or for one sweep, the paths have no directions.
        Each region is also fitted by itself. If the second antenna moved, or the polarisations differ, the model
        keeps both.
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
    require_one_site(sweeps)
    paths = None if sweeps.repeats else paths
    sweeps = without_repeats(sweeps)
    if settings.range_s and settings.range_s[1] > (longest_s := 1 / sweeps.step_hz):
        raise AnalysisError(f"at this frequency step the range must end by {longest_s * 1e9:.4g} ns")
    searched = 0

    def tell(done: int, total: int, note: str) -> None:
        """The search's steps, and two more."""
        nonlocal searched
        searched = total
        if progress:
            progress(done, total + 2, note)

    found = paths or find_paths(sweeps, chance_for(sweeps), progress=tell)

    def fit(part: Paths) -> tuple[Estimate, list[Diagnostic]]:
        estimate = _estimate(part, settings)
        return estimate, _diagnostics(estimate, part)

    whole, warnings = fit(found)
    regions, region_warnings = by_region(found.regions.items(), fit, warnings)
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
        warnings=[*_carried(found, whole), *warnings, *region_warnings],
    )
    checked = FitSettings(threshold_db=settings.threshold_db)
    model = with_misfit(model, found.measured, checked, partial(_misfit, whole))
    tell(searched + 2, searched, ", model checked")
    return model


def chance_for(sweeps: Sweeps) -> float:
    """Of a false path."""
    return DEFAULT_CHANCE if len(sweeps) > 1 and np.isfinite(sweeps.coordinates_m).all() else CHANCE_WITHOUT_PLACES


def require_one_site(sweeps: Sweeps) -> None:
    refuse_scan(sweeps, "the room model")
    if "site" in sweeps.varying:
        raise AnalysisError(
            "these sweeps come from several sites, and a room model describes one. Choose one with --select "
            "site=NAME, or use study for a model of all"
        )


def _estimate(found: Paths, settings: FitSettings) -> Estimate:
    room = Room.of_scene(_scene(found, settings.threshold_db), found.measured.band_hz)
    range_ns = settings.range_s and (settings.range_s[0] * 1e9, settings.range_s[1] * 1e9)
    fitted = fit_tail(residual.profile(found, room), range_ns)
    bandwidth_ghz = np.ptp(found.frequency_hz) / 1e9
    if fitted and fitted.level * fitted.tail.energy(np.zeros(1)) * bandwidth_ghz < DEPTH * room.path_gains.sum():
        fitted = None  # no wave is subtracted better, so this is what the paths leave behind
    if fitted is None and range_ns:
        raise AnalysisError("no tail decays above the noise in these delays; choose others with --range")
    if fitted is None and not found.paths:
        raise AnalysisError(
            "the sweeps hold no distinct path, and the tail's decay cannot be timed. It needs a smooth tail, a wide "
            "band, a fine frequency step and little noise"
        )
    if found.paths and not room.scene.area:
        room = _with_echoes(room, *residual.echoes_without_phases(found, room, fitted))
    if fitted:
        room = _with_tail(room, found, fitted)
    room = _with_strongest_paths(room)
    half_tail = fitted.half_energy if fitted else 0.0
    levels, intervals = levels_of(room, _path_gain(found, room), half_tail, residual.pdp_behind(found).looks)
    scene: dict[str, Any] = room.scene.model_dump(mode="json")
    return Estimate(
        parameters=(fitted.tail.parameters() if fitted else {}) | levels,
        intervals=(fitted.intervals if fitted else {}) | intervals,
        goodness_of_fit={"tail_ripple_db": fitted.ripple_db} if fitted else {},
        positions=len(found.measured),
        range_ns=fitted.range_ns if fitted else None,
        details={"geometry": found.geometry, "paths_found": len(found.paths), "paths_kept": len(room.waves)}
        | ({} if room.cross_polar_ratio_db is None else {"cross_polar_ratio_db": room.cross_polar_ratio_db}),
        **scene,
    )


def _scene(found: Paths, threshold_db: float) -> Scene:
    waves, aperture = extended_waves(found.paths, found.aperture, found.layout.delay_offset_m), found.aperture
    return Scene(
        paths=list(map(_stored, found.paths, waves)),
        first_arrival=_first_arrival(found, waves, threshold_db),
        area=_area(aperture),
        other_area=_area(aperture and aperture.other),
        polarisations=list(links_of(found.measured)[1]),
        pulse=pulse_knots(found.frequency_hz, found.pulse),
    )


def _stored(path: Path, wave: Wave) -> StoredPath:
    """With polarisations, a path's listed power is the co-polar one, and the stored one the mean over all links."""
    stored = StoredPath(**(path.as_dict() | StoredPath.from_wave(wave).model_dump(exclude={"intervals"})))
    return (
        _with_power(stored.model_copy(update={"power_db": path.power_db}), stored.power_db)
        if wave.link_gains
        else stored
    )


def _with_power(path: StoredPath, power_db: float) -> StoredPath:
    moved = tuple(end and end + power_db - path.power_db for end in path.intervals["power_db"] or (None, None))
    return path.model_copy(update={"power_db": power_db, "intervals": path.intervals | {"power_db": moved}})


def _area(aperture: Aperture | None) -> Area | None:
    if aperture is None:
        return None
    offset_m = aperture.offset_m @ aperture.axes.T @ aperture.axes  # a line's small errors across it are not used
    outline_m = area.outline(offset_m + aperture.centre_m).round(9).tolist()
    return Area(centre_m=aperture.centre_m.tolist(), outline_m=outline_m, is_level=aperture.is_level)


def _first_arrival(found: Paths, waves: list[Wave], threshold_db: float) -> StoredPath:
    """The front of the earliest path that is the first arrival in a quarter of the sweeps.

    If there is none, the tail itself comes first, and the front is flat.
    """
    pdp = residual.pdp_behind(found)
    if threshold_db != pdp.frame.threshold_db:
        pdp = pdp_of(found.measured, threshold_db=threshold_db)
    first_s, axis = pdp.first_s - found.shift_s, pdp.axis
    if np.isnan(first_s).all():  # only the mean profile, or a beam, exceeds the detection threshold
        first_s = np.full(len(first_s), waves[0].delay_s if waves else found.profiles.delay_s[0])
    offset_m = found.aperture.pairs_m if found.aperture else np.zeros((1, 2))
    for wave in waves:
        is_first = np.abs(wave.front(offset_m)[0] - first_s) < FRONT_CELLS * axis.cell * axis.step_s
        if is_first.sum() >= np.isfinite(first_s).sum() / 4:
            return StoredPath.from_wave(Wave(0.0, 1.0).with_shape(wave.delay_s, wave.shape))
    return StoredPath(delay_ns=float(np.nanquantile(first_s, 1 / 4)) * 1e9)


def _path_gain(found: Paths, room: Room) -> float:
    """The PDP estimate's, and any part of the tail that a gate has cut off. The fit's own, if noise hides the rest."""
    gain = residual.pdp_behind(found).path_gain
    if gain and room.tail and (gate_s := found.measured.delays_s):
        late_ns = room.tail.energy(room.front_ns(room.typical_m), (gate_s[1] - room.first_arrival_s) * 1e9)
        gain += room.diffuse_gain * late_ns / room.tail_energy_ns
    return gain if gain and (room.tail or not found.diffuse_share) else room.paths_gain + room.diffuse_gain


def _with_echoes(room: Room, powers: Real, jitters_s: Real) -> Room:
    paths = []
    for path, power, jitter_s in zip(room.scene.paths, powers.tolist(), jitters_s.tolist(), strict=True):
        paths.append(
            _with_power(path, 10 * math.log10(power)).model_copy(update={"jitter_ns": round(jitter_s * 1e9, 4)})
        )
    return Room.of_scene(room.scene.model_copy(update={"paths": paths}), room.band_hz)


def _with_tail(room: Room, found: Paths, fitted: TailFit) -> Room:
    spectrum_db = residual.spectrum_db(found, room, fitted)
    # The profile has seen the tail through a window, which favours the middle of its spectrum.
    weights = window_weights("hann", len(found.frequency_hz)) ** 2
    seen_ns = (
        float(weights @ diffuse_power_at(spectrum_db, room.band_hz, found.frequency_hz)) * 1e9 / found.measured.step_hz
    )
    scene = room.scene.model_copy(
        update={"diffuse_spectrum_db": spectrum_db, "diffuse_link_db": residual.link_levels_db(found, room, fitted)}
    )
    room = Room.of_scene(scene, room.band_hz, fitted.tail)
    return replace(room, diffuse_gain=fitted.level / seen_ns * room.tail_energy_ns)


def _with_strongest_paths(room: Room) -> Room:
    """The others' power joins the tail. They have not bent its shape, which was fitted without them."""
    ranked = np.argsort(-room.path_gains)
    paths = [room.scene.paths[number] for number in np.sort(ranked[:MOST_PATHS])]
    weak_gain = float(room.path_gains[ranked[MOST_PATHS:]].sum()) if room.tail else 0.0
    fewer = Room.of_scene(room.scene.model_copy(update={"paths": paths}), room.band_hz, room.tail)
    return replace(fewer, diffuse_gain=room.diffuse_gain + weak_gain)


DB_PER_NEPER = 10 / math.log(10)
GREATEST_HALF = 50.0  # in nepers: it says as much as any greater one, and cannot overflow


def levels_of(room: Room, gain: float, half_tail: float, looks: float) -> tuple[dict[str, float], dict[str, Interval]]:
    """The fitted room says how the paths and the tail share the `gain` that was measured in `looks` independent sweeps.

    Their own sum is too high where the echoes' spectra differ from the pulse's, because each path is matched under a
    window that favours the middle of the band. A "half" is half the 95 % interval of a power's logarithm. Those of the
    paths and the tail count as independent, so a sum of powers P has sqrt(sum((P half)^2)) / sum(P).
    """
    fraction = room.diffuse_gain / (room.paths_gain + room.diffuse_gain)
    gain_db, k_factor_db = 10 * math.log10(gain), room.k_factor_db
    powers = np.append(room.path_gains, room.diffuse_gain)
    halves = np.array([*map(_half, room.scene.paths), half_tail])
    odds = math.exp(min(math.hypot(half_tail, _half_of_sum(powers[:-1], halves[:-1])), GREATEST_HALF))
    half_gain = _half_of_gain(room, room.tail, half_tail, looks) / gain if room.tail else _half_of_sum(powers, halves)
    intervals = {
        "diffuse_share": interval(*(fraction * by / (fraction * by + 1 - fraction) for by in (1 / odds, odds))),
        "k_factor_db": _k_factor_interval(room, powers, halves),
        "path_gain_db": _about(gain_db, half_gain),
    }
    return {"diffuse_share": fraction, "k_factor_db": k_factor_db, "path_gain_db": gain_db}, intervals


def _half_of_gain(room: Room, tail: Tail, half_tail: float, looks: float) -> float:
    """In power. A measured gain varies with the tail's energy, and as each path adds to the tail at its delay.

    A path of power P over a tail of power p in its delay cell adds the variance 2 P p / looks.
    """
    cell_ns = 1e9 / (room.band_hz[1] - room.band_hz[0])
    delay_ns = np.array([wave.delay_s - room.first_arrival_s for wave in room.waves]) * 1e9
    in_cell = tail.power(delay_ns, np.zeros(1), cell_ns)[0] * room.diffuse_gain * cell_ns / room.tail_energy_ns
    return math.hypot(room.diffuse_gain * half_tail, 1.96 * math.sqrt(2 * room.path_gains @ in_cell / looks))


def _k_factor_interval(room: Room, powers: Real, halves: Real) -> Interval:
    """The last power is the tail's."""
    if room.path_gains.max(initial=0.0) < room.tail_peak:
        return None, _about(room.k_factor_db, halves[-1])[1]
    strongest = int(powers[:-1].argmax())
    rest = np.arange(len(powers)) != strongest
    if not powers[rest].any():
        return None, None
    return _about(room.k_factor_db, math.hypot(halves[strongest], _half_of_sum(powers[rest], halves[rest])))


def _half(path: StoredPath) -> float:
    """From the interval's upper end, as the lower end of a weak path's may be open."""
    _, high_db = path.intervals["power_db"] or (None, None)
    return 0.0 if high_db is None else (high_db - path.power_db) / DB_PER_NEPER


def _half_of_sum(powers: Real, halves: Real) -> float:
    return float(np.linalg.norm(powers * halves) / max(powers.sum(), 1e-300))


def _about(value_db: float, half: float) -> Interval:
    return interval(value_db - DB_PER_NEPER * half, value_db + DB_PER_NEPER * half)


LEFT_OUT_FRACTION = 0.05  # less changes the level by under a quarter of a decibel


def _carried(found: Paths, estimate: Estimate) -> tuple[Diagnostic, ...]:
    """The diagnostics of the paths and of the profile, as they concern the model."""
    of_paths: dict[str, tuple[str, ...]] = {name: (name,) for name in estimate.parameters}
    of_paths["paths"] = ("paths", *(found.paths[0].as_dict() if found.paths else ()))
    of_profile = carried_to(
        PARAMETERS,
        estimate,
        residual.pdp_behind(found).warnings(using=(*PLACE, *POLARISATIONS), aligning=bool(found.shift_s.any())),
    )
    both = [*carried(found.warnings, of_paths), *of_profile]
    return ranked(each.changed(affects=[key for same in both if same == each for key in same.affects]) for each in both)


def _diagnostics(estimate: Estimate, found: Paths) -> list[Diagnostic]:
    values = estimate.parameters
    if "decay_ns" not in values:
        is_negligible = (found.diffuse_share or 0.0) < LEFT_OUT_FRACTION
        no_tail = entries.NO_TAIL() if is_negligible else entries.TAIL_MISSING(fraction=found.diffuse_share)
        return [no_tail, entries.K_IS_INFINITE(stated_db=values["k_factor_db"])] if len(found.paths) == 1 else [no_tail]
    warnings = uncertain_decay(estimate)
    if values["decay_ns"] < values.get("late_decay_ns", 0.0):
        warnings.append(entries.STEEP_AT_FIRST())
    if estimate.intervals["k_factor_db"][0] is None:
        warnings.append(entries.K_IS_A_BOUND())
    return warnings


def _misfit(estimate: Estimate, profile_db: float, spread_error: float) -> list[Diagnostic]:
    if is_close(profile_db, spread_error, estimate.positions):
        return []
    affects = [name for name in estimate.parameters if name != "path_gain_db"]  # that one is measured directly
    return [entries.ROOM_MISFIT(misses=misses_text(profile_db, spread_error), affects=affects)]
