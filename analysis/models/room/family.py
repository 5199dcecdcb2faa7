"""The room model as the commands see it."""

import math
from collections.abc import Iterator

from pydantic import ValidationError

from analysis.diagnostics import Diagnostic
from analysis.diagnostics.catalogue import models as entries
from analysis.models.model_file import Estimate, Family, Model, extrapolation, first_fault, unknown_keys
from analysis.models.room.fit import fit_room
from analysis.models.room.generator import room_generator
from analysis.models.room.scene import LONGEST_NS, PARAMETERS, Room, Scene, StoredPath

AGREEMENT_DB = 0.1  # a K-factor that was rounded by hand is this close
SHORTEST_NS = 1e-3  # a decay that no band resolves
# The length of a direction. A fitted one may be any length for a tiny array or wrong units, so only edits are refused.
WARNED_LENGTH, REFUSED_LENGTH = 1.2, 2.0
FOR_THE_READER: tuple[str, ...] = ("azimuth_deg", "elevation_deg", "range_m", "seen_share", "seen_from")
FOR_THE_READER += ("other_azimuth_deg", "other_elevation_deg", "cross_polar_ratio_db")


def _unknown_path_keys(scene: Scene) -> Iterator[str]:
    for number, path in enumerate(scene.paths):
        given, known = [*path.model_fields_set], [*StoredPath.model_fields, *FOR_THE_READER]
        for key in unknown_keys(given, known, f"path {number}"):
            if key not in path.intervals:
                yield key


def _is_as_fitted(path: StoredPath, scene: Scene) -> bool:
    """Whether its stored azimuth bears its direction out, as far as that can be told. Only a level plane's can."""
    angles = path.model_extra or {}
    if angles.get("elevation_deg") is None or not (scene.area and scene.area.is_level):
        return "azimuth_deg" in angles
    return (
        isinstance(stored := angles.get("azimuth_deg"), float)
        and abs(stored - math.degrees(math.atan2(*path.direction[::-1]))) < 1
    )


def _check(model: Model, estimate: Estimate) -> None:
    try:
        scene = Scene.model_validate(estimate.model_extra)
    except ValidationError as error:
        raise ValueError(first_fault(error)) from None
    list(_unknown_path_keys(scene))  # a misspelt one is refused
    for path in scene.paths:
        if math.hypot(*path.direction) > REFUSED_LENGTH and not _is_as_fitted(path, scene):
            raise ValueError(f"a direction is the x and y of a unit vector, so {list(path.direction)} is too long")
    if not any(re or im for re, im in scene.pulse):
        raise ValueError("the pulse cannot be zero throughout")
    values = estimate.parameters
    for name, value in values.items():
        least = SHORTEST_NS if name.endswith("decay_ns") else 0.0
        if name.endswith("_ns") and not least <= value <= LONGEST_NS:
            raise ValueError(f"{name} must be from {least:g} to {LONGEST_NS:g}, not {value:g}")
    if not 0 <= values["diffuse_share"] <= 1 or (values["diffuse_share"] < 1 and not scene.paths):
        raise ValueError("diffuse_share must be from 0 to 1, and 1 if there are no paths")
    if values["diffuse_share"] and "decay_ns" not in values:
        raise ValueError("a room model with a diffuse share needs decay_ns")
    if ("late_decay_ns" in values) != ("knee_ns" in values):
        raise ValueError("a second slope needs both knee_ns and late_decay_ns")
    has_cluster = 0 <= values.get("cluster_share", -1.0) < 1 and "cluster_decay_ns" in values
    if values.keys() & {"cluster_share", "cluster_decay_ns"} and not has_cluster:
        raise ValueError("a cluster needs a cluster_share from 0 to under 1, and a cluster_decay_ns")
    if abs(values["path_gain_db"]) > 1000:
        raise ValueError("path_gain_db is absurd")


def _drawing_diagnostics(model: Model, estimate: Estimate) -> list[Diagnostic]:
    room, found = Room.of_model(model, estimate), []
    if room.tail and estimate.range_ns:
        late_ns = room.tail.energy(room.front_ns(room.typical_m), after_ns=estimate.range_ns[1])
        found += extrapolation(estimate.parameters["diffuse_share"] * late_ns / room.tail_energy_ns, estimate)
    if unknown := sorted(set(_unknown_path_keys(room.scene))):
        found.append(entries.UNKNOWN_KEY(owner="A path", noun="key", names=" or ".join(unknown)))
    if long := [path.direction for path in room.scene.paths if math.hypot(*path.direction) > WARNED_LENGTH]:
        found.append(entries.LONG_DIRECTION(direction=list(long[0])))
    stated_db = estimate.parameters.get("k_factor_db", room.k_factor_db)
    if abs(stated_db - room.k_factor_db) > AGREEMENT_DB:
        found.append(entries.K_CONTRADICTS(stated_db=stated_db, drawn_db=room.k_factor_db))
    return found


FAMILY = Family(
    fit=fit_room,
    fit_with_progress=lambda sweeps, settings, progress: fit_room(sweeps, settings, progress=progress),
    settings=("range_s", "threshold_db"),
    generator=lambda model, estimate: room_generator(Room.of_model(model, estimate)),
    parameters=PARAMETERS,
    check=_check,
    diagnostics=_drawing_diagnostics,
)
