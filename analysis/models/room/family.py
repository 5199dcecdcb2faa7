"""The room model as the commands see it."""

from pydantic import ValidationError

from analysis.models.family import Family, Parameter, extrapolation
from analysis.models.model_file import Estimate, Model, first_fault
from analysis.models.room.fit import fit_room
from analysis.models.room.generator import room_generator
from analysis.models.room.scene import Room, Scene

AGREEMENT_DB = 0.1  # a K-factor that was rounded by hand is this close


def _check(model: Model, estimate: Estimate) -> None:
    try:
        scene = Scene.model_validate(estimate.model_extra)
    except ValidationError as error:
        raise ValueError(first_fault(error)) from None
    values = estimate.parameters
    if not 0 <= values["diffuse_share"] <= 1 or (values["diffuse_share"] < 1 and not scene.paths):
        raise ValueError("diffuse_share must be from 0 to 1, and 1 if there are no paths")
    if values["diffuse_share"] and "decay_ns" not in values:
        raise ValueError("a room model with a diffuse share needs decay_ns")
    if ("late_decay_ns" in values) != ("knee_ns" in values) or values.get("late_decay_ns", 1.0) <= 0:
        raise ValueError("a second slope needs knee_ns, and a late_decay_ns above zero")
    has_cluster = 0 <= values.get("cluster_share", -1.0) < 1 and values.get("cluster_decay_ns", 0.0) > 0
    if values.keys() & {"cluster_share", "cluster_decay_ns"} and not has_cluster:
        raise ValueError("a cluster needs a cluster_share from 0 to under 1, and a cluster_decay_ns above zero")
    if min(values.get(name, 0.0) for name in ("onset_ns", "rise_ns", "knee_ns")) < 0:
        raise ValueError("onset_ns, rise_ns and knee_ns cannot be negative")
    if abs(values["path_gain_db"]) > 1000:
        raise ValueError("path_gain_db is absurd")


def _doubts(model: Model, estimate: Estimate) -> list[str]:
    room, doubts = Room.of_model(model, estimate), []
    if room.tail and estimate.range_ns:
        late_ns = room.tail.energy(room.front_ns(room.typical_m), after_ns=estimate.range_ns[1])
        doubts += extrapolation(estimate.parameters["diffuse_share"] * late_ns / room.tail_energy_ns, estimate)
    stated_db = estimate.parameters.get("k_factor_db", room.k_factor_db)
    if abs(stated_db - room.k_factor_db) > AGREEMENT_DB:
        doubts.append(
            f"k_factor_db ({stated_db:.1f}) contradicts the paths and diffuse_share, which give "
            f"{room.k_factor_db:.1f} dB. The generator follows those."
        )
    return doubts


FAMILY = Family(
    fit=fit_room,
    settings=("range_s", "threshold_db"),
    generator=lambda model, estimate: room_generator(Room.of_model(model, estimate)),
    parameters={
        "decay_ns": Parameter("Decay time of the tail", "ns", r"$\tau$", required=False),
        "late_decay_ns": Parameter("Decay time after the knee", "ns", r"$\tau_2$", required=False),
        "knee_ns": Parameter("Knee", "ns", r"$t_\mathrm{k}$", required=False),
        "onset_ns": Parameter("Onset of the tail", "ns", r"$t_0$", required=False),
        "rise_ns": Parameter("Rise of the tail", "ns", r"$t_\mathrm{r}$", required=False),
        "cluster_share": Parameter("First cluster's share of the diffuse power", "", r"$s_\mathrm{c}$", required=False),
        "cluster_decay_ns": Parameter("First cluster's decay time", "ns", r"$\tau_\mathrm{c}$", required=False),
        "diffuse_share": Parameter("Diffuse share", "", "$s$"),
        "k_factor_db": Parameter("K-factor of the strongest path", "dB", "$K$", required=False),
        "path_gain_db": Parameter("Path gain", "dB", "$G$"),
    },
    check=_check,
    doubts=_doubts,
)
