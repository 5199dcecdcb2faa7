"""Fit a box's materials to one measured room, and check its stated size against the walls that the paths show.

The tail is the room model's. The reflections are fitted to the listed paths without pairing them with images, which a
size that is a few centimetres off would not allow. Both sets are smoothed over delay by a Gaussian kernel k,

    M(t) = sum over paths of p k(t - delay) + floor,    B(t) = the same over the images,

with delays and powers relative to the direct path. The materials minimise a robust norm of ln(M / B), so that a metal
cabinet or a hidden wall moves them little. The floor is the power of the weakest path that could have been listed.
Images under it belong to the tail, so on both sides a power counts with the weight p^2 / (p^2 + floor^2).
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import ValidationError

from analysis.array.results import Paths
from analysis.channel.paths import find_paths
from analysis.core.errors import AnalysisError
from analysis.core.rows import Real
from analysis.core.sweeps import Sweeps
from analysis.core.vocabulary import POLARISATIONS
from analysis.diagnostics import Diagnostic, carried, keys, ranked
from analysis.diagnostics.catalogue import models as entries
from analysis.models.box.generator import Setting, box_generator
from analysis.models.box.images import LATTICE, Box, Materials
from analysis.models.comparison.distances import is_close, misses_text, with_misfit
from analysis.models.drawn import Clusters
from analysis.models.model_file import Estimate, Family, Model, Parameter, Progress, first_fault
from analysis.models.room.fit import chance_for, fit_room, require_one_site
from analysis.models.room.scene import LONGEST_NS
from analysis.models.room.tail import Tail
from analysis.models.settings import FitSettings, without_repeats
from analysis.pdp.transform import LIGHT_M_PER_S
from analysis.statistics.intervals import Interval, interval
from analysis.statistics.jackknife import student

KERNEL_FRACTION = 0.1  # of the mean free path: 25 cm in an office, for a size from a tape measure
DEPTH = 1e-3  # of the strongest path: the floor is no lower, as weaker echoes shape no delay spread
REFLECTION_DB = (-40.0, -0.1)  # from an absorber to metal
OUTLIER_NEPERS = 0.5  # 2 dB: the norm is quadratic up to here, and linear beyond
FEWEST_ECHOES = 3  # one for each parameter
SQUARE_DEG = 20.0  # a wall further askew is none of the box's. The room's axes are known only from the direct path
LARGEST_REFLECTION_HALF_DB = 2.0  # a decibel moves the delay spread by about 15 %
LARGEST_PROFILE_DB = 4.0  # the model has no furniture, and the profile's distance counts each echo that it lacks
MATERIALS = ("wall_reflection_db", "floor_reflection_db", "incidence_exponent")
TAIL = ("decay_ns", "diffuse_share")
OF_ROOM_ALONE = (entries.ROOM_MISFIT.code, entries.STEEP_AT_FIRST.code)
_OF_PATHS = ("paths", "power_db")
PARAMETERS = {
    "wall_reflection_db": Parameter("One reflection at a wall, head-on", "dB", "$g$", rests_on=_OF_PATHS),
    "floor_reflection_db": Parameter(
        "One reflection at the floor or the ceiling", "dB", r"$g_\mathrm{f}$", required=False, rests_on=_OF_PATHS
    ),
    "incidence_exponent": Parameter(
        "Rise of the reflection towards grazing", "", "$p$", required=False, rests_on=_OF_PATHS
    ),
    "diffuse_share": Parameter("Diffuse fraction of the power", "", "$s$", required=False, rests_on=("diffuse_share",)),
    "decay_ns": Parameter(
        "Decay time (diffuse tail, paths subtracted)", "ns", r"$\tau$", required=False, own_key="residual_decay_ns"
    ),
    "gain_at_1m_db": Parameter("Direct path's gain at 1 m", "dB", "$G_1$", required=False, rests_on=keys.GAIN),
}


def fit_box(sweeps: Sweeps, settings: FitSettings, progress: Progress | None = None) -> Model:
    if settings.room_size_m is None or settings.antennas_at_m is None:
        raise AnalysisError("the box model needs `room_size_m` and `antennas_at_m`")
    box = Box.of_size(settings.room_size_m)
    ends_m = box.antennas(settings.antennas_at_m)
    require_one_site(sweeps)
    if set(POLARISATIONS) & set(sweeps.varying):
        raise AnalysisError("a box model has one polarisation; choose it with `select`")
    sweeps = replace(without_repeats(sweeps), regions={})
    found = find_paths(sweeps, chance_for(sweeps), progress=progress)
    room = fit_room(sweeps, FitSettings(range_s=settings.range_s, threshold_db=settings.threshold_db), found)
    materials, intervals = _materials(found, box, ends_m)
    parameters = dict(
        zip(MATERIALS, (materials.wall_db, materials.floor_db, materials.incidence_exponent), strict=True)
    )
    parameters |= {name: room.parameters[name] for name in TAIL if "decay_ns" in room.parameters}
    intervals |= {name: room.intervals[name] for name in TAIL if name in parameters}
    if "knee_ns" in room.parameters:  # the one exponential with the bent tail's RMS delay spread
        parameters["decay_ns"] = Clusters(*Tail.from_parameters(room.parameters).profile(), {}).rms_delay_spread_ns
        legs_ns = [end for name in ("decay_ns", "late_decay_ns") for end in room.intervals[name]]
        intervals["decay_ns"] = min(filter(None, legs_ns)), None if None in legs_ns else max(filter(None, legs_ns))
    scene: dict[str, Any] = {name: (room.model_extra or {})[name] for name in ("pulse", "diffuse_spectrum_db")}
    scene |= {"room_size_m": box.size_m.tolist(), "antennas_at_m": ends_m.tolist()}
    scene |= {"area_radius_m": found.aperture.radius_m} if found.aperture else {}
    model = Model(
        kind="box",
        parameters={"diffuse_share": 0.0} | parameters,
        intervals=intervals,
        positions=len(sweeps),
        band=room.band,
        sample_interval_ns=room.sample_interval_ns,
        frequency_step_hz=room.frequency_step_hz,
        details={"paths_found": len(found.paths), "eyring_decay_ns": box.eyring_decay_ns(materials)},
        settings=room.settings,
        source=room.source,
        **scene,
    )
    model = _with_gain(model, room)
    of_room = [each for each in ranked(room.warnings) if each.code not in OF_ROOM_ALONE]
    inherited = carried(of_room, {name: (name, *PARAMETERS[name].rests_on) for name in model.parameters})
    model = model.warned([*inherited, *_diagnostics(found, model, box, ends_m)])
    return with_misfit(
        model, found.measured, FitSettings(threshold_db=settings.threshold_db), partial(_misfit, len(sweeps))
    )


def _with_gain(model: Model, room: Model) -> Model:
    """G_1, so that the images and the tail together have the measured path gain."""
    setting = Setting.of_model(model, model)
    offset_db = -10 * math.log10(setting.power(setting.cells) + setting.tail_power)
    low_db, high_db = (end and end + offset_db for end in room.intervals["path_gain_db"])
    parameters = model.parameters | {"gain_at_1m_db": room.parameters["path_gain_db"] + offset_db}
    return model.model_copy(
        update={"parameters": parameters, "intervals": model.intervals | {"gain_at_1m_db": (low_db, high_db)}}
    )


def _direct(found: Paths) -> int:
    """The earliest path that is no precursor: one within 10 dB of the strongest."""
    power_db = np.array([path.power_db for path in found.paths])
    return int(np.argmax(power_db > power_db.max() - 10))


def _materials(found: Paths, box: Box, ends_m: Real) -> tuple[Materials, dict[str, Interval]]:
    from scipy.optimize import least_squares

    if not found.paths or len(paths := found.paths[_direct(found) :]) <= FEWEST_ECHOES:
        raise AnalysisError(
            f"the box model needs the direct path and {FEWEST_ECHOES} distinct echoes or more, and these sweeps show "
            f"{len(found.paths)} paths. A grid with coordinates and a wider band show more"
        )
    path_m = np.array([path.delay_ns - paths[0].delay_ns for path in paths]) * 1e-9 * LIGHT_M_PER_S
    path_power = 10 ** (np.array([path.power_db - paths[0].power_db for path in paths]) / 10)
    towards_m = box.images(ends_m[1], LATTICE) - ends_m[0]
    image_m = np.linalg.norm(towards_m, axis=1) - math.dist(*ends_m)
    width_m = max(_kernel_m(box), LIGHT_M_PER_S / float(np.ptp(found.frequency_hz)))
    sample_m = np.arange(0, 1.5 * path_m.max() + 2 * width_m, width_m)
    of_paths, of_images = (np.exp(-0.5 * ((sample_m[:, None] - at_m) / width_m) ** 2) for at_m in (path_m, image_m))
    floor = max(path_power.min(), DEPTH * path_power.max())

    def listed(power: Real) -> Real:
        return np.asarray(power * power**2 / (power**2 + floor**2))

    measured = of_paths @ listed(path_power)

    def boxed(values: Real) -> Real:
        power = Materials(*values.tolist()).power(LATTICE, towards_m)
        return np.asarray(of_images @ listed(power / power[0]))

    def residuals(values: Real) -> Real:
        return np.asarray(np.log((measured + floor) / (boxed(values) + floor)))

    bounds = np.array([REFLECTION_DB, REFLECTION_DB, (0.0, 1.0)]).T
    fit = least_squares(
        residuals, (-8.0, -8.0, 0.5), bounds=bounds, loss="soft_l1", f_scale=OUTLIER_NEPERS, x_scale=(1, 1, 0.2)
    )
    # Samples count where there is an echo. Those a kernel's width apart are worth 1 / (2 sqrt(pi)) of a sample each.
    has_echo = np.maximum(measured, boxed(fit.x)) > floor / 2
    freedom = max(has_echo.sum() / (2 * math.sqrt(math.pi)) - len(MATERIALS), 1.0)
    variance = float(np.sum(fit.fun[has_echo] ** 2)) / freedom
    within_bounds = np.diag(
        12 / np.ptp(bounds, axis=0) ** 2
    )  # what is known of a parameter that the echoes do not show
    half = student(freedom) * np.sqrt(
        np.diag(np.linalg.inv(fit.jac.T @ fit.jac / max(variance, 1e-12) + within_bounds))
    )
    low, high = np.maximum(fit.x - half, bounds[0]), np.minimum(fit.x + half, bounds[1])
    return Materials(*fit.x.tolist()), dict(zip(MATERIALS, map(interval, low, high), strict=True))


def _kernel_m(box: Box) -> float:
    return KERNEL_FRACTION * box.mean_free_time_ns * 1e-9 * LIGHT_M_PER_S


def _tolerance_m(found: Paths, box: Box) -> float:
    return max(_kernel_m(box), 1.5 * LIGHT_M_PER_S / float(np.ptp(found.frequency_hz)))


def _diagnostics(found: Paths, model: Model, box: Box, ends_m: Real) -> list[Diagnostic]:
    """Only the first cause: without a direct path the geometry seems wrong, and a wrong one widens the intervals."""
    if _is_blocked(found, box, ends_m) or model.parameters["wall_reflection_db"] > 2 * REFLECTION_DB[1]:
        return [entries.DIRECT_PATH_BLOCKED(affects=[*MATERIALS, "diffuse_share", "gain_at_1m_db"])]
    warnings = _of_geometry(found, box, ends_m)
    half_db = float(np.ptp(np.array(model.intervals["wall_reflection_db"], float))) / 2
    if half_db > LARGEST_REFLECTION_HALF_DB and not any(each.affects for each in warnings):
        warnings.append(entries.UNCERTAIN_REFLECTION(half_db=half_db))
    return warnings


def _is_blocked(found: Paths, box: Box, ends_m: Real) -> bool:
    """No echo of a passive wall is stronger than the direct path; two that coincide are up to 6 dB stronger.

    Where only a precursor arrives at the stated distance, that is the direct path.
    """
    off_m = np.array([path.delay_ns for path in found.paths]) * 1e-9 * LIGHT_M_PER_S - math.dist(*ends_m)
    in_time, direct = np.abs(off_m) <= _tolerance_m(found, box), _direct(found)
    gained_db = max(path.power_db for path in found.paths) - found.paths[direct].power_db
    return bool(gained_db > 6 or (in_time[:direct].any() and not in_time[direct]))


def _of_geometry(found: Paths, box: Box, ends_m: Real) -> list[Diagnostic]:
    """The grid may be turned against the room, so the direction of the other antenna tells which wall is which."""
    within_m = _tolerance_m(found, box)
    found_m, stated_m = found.paths[_direct(found)].delay_ns * 1e-9 * LIGHT_M_PER_S, math.dist(*ends_m)
    warnings, confirmed, affects = [], 0, ("room_size_m", "antennas_at_m", *MATERIALS)
    if abs(found_m - stated_m) > within_m and abs(found_m - (found.layout.delay_offset_m or 0.0) - stated_m) > within_m:
        warnings.append(
            entries.PLACES_CONTRADICTED(found_m=found_m, stated_m=stated_m, affects=[*affects, "gain_at_1m_db"])
        )
    if plan := found.layout.plan:
        turn = np.angle(complex(*(plan.source_m - found.centre_m)) / (complex(*(ends_m[1] - ends_m[0])[:2]) or 1))
        walls_m = np.r_[(box.size_m - ends_m[0])[:2], ends_m[0, :2]]
        for quarter, (towards, wall_m) in enumerate(zip(("+x", "+y", "-x", "-y"), walls_m, strict=True)):
            normal_deg = 90 * quarter + math.degrees(turn)
            seen_m = [
                w.distance_m for w in plan.walls if abs((w.azimuth_deg - normal_deg + 180) % 360 - 180) < SQUARE_DEG
            ]
            if any(abs(each_m - wall_m) <= within_m for each_m in seen_m):
                confirmed += 1
            elif seen_m:
                warnings.append(
                    entries.SIZE_CONTRADICTED(found_m=max(seen_m), stated_m=wall_m, towards=towards, affects=affects)
                )
    return [*warnings, entries.SIZE_CHECKED(count=confirmed)]


def _misfit(sweeps: int, profile_db: float, spread_error: float) -> list[Diagnostic]:
    if is_close(profile_db, spread_error, sweeps, LARGEST_PROFILE_DB):
        return []
    return [entries.BOX_MISFIT(misses=misses_text(profile_db, spread_error), affects=[*MATERIALS, "gain_at_1m_db"])]


def _check(model: Model, estimate: Estimate) -> None:
    try:
        Setting.of_model(model, estimate)
    except ValidationError as error:
        raise ValueError(first_fault(error)) from None
    limits = dict.fromkeys(MATERIALS[:2], (-200, -0.01)) | {"incidence_exponent": (0, 1), "diffuse_share": (0, 0.999)}
    for name, (low, high) in (limits | {"decay_ns": (1e-3, LONGEST_NS), "gain_at_1m_db": (-1000, 1000)}).items():
        if not low <= estimate.parameters.get(name, low) <= high:
            raise ValueError(f"{name} must be from {low:g} to {high:g}")


FAMILY = Family(
    fit=fit_box,
    fit_with_progress=fit_box,
    settings=("range_s", "threshold_db", "room_size_m", "antennas_at_m"),
    generator=lambda model, estimate: box_generator(Setting.of_model(model, estimate)),
    parameters=PARAMETERS,
    check=_check,
)
