"""A campaign's simulated lab: the room, the bench and an emulator for each instrument."""

import time
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from acquire.campaign.instrument_schema import Instrument, StageSection
from acquire.campaign.loading import Campaign
from acquire.campaign.parts import measured_part
from acquire.campaign.schema import Spec
from acquire.errors import CampaignError
from acquire.measuring.operator import Task
from acquire.measuring.rig import Lab
from acquire.measuring.scene import simulated_room
from drivers import Clock, Point, Transport, VirtualClock, simulated
from drivers.analysers.nanovna_v2 import V2_LIMITS
from drivers.registry import Role, is_hislip
from drivers.simulated.analysers.nanovna_v2 import Model
from drivers.simulated.analysers.scpi import MODELS
from drivers.simulated.bench import Elements, crosstalk
from drivers.simulated.switches import SWITCHES

ELEMENT_SPACING_M = 0.05  # half a wavelength at 3 GHz
DEFAULT_TRAVEL_M = (1.0, 0.5)  # holds every grid of the thesis


@dataclass(frozen=True)
class Simulation:
    bench: simulated.Bench
    carriage: simulated.Carriage
    emulators: dict[str, simulated.Emulator]
    faults: simulated.Faults
    turntable: simulated.Turntable | None = None
    rooms: dict[str, simulated.Room] = field(default_factory=dict)
    other_carriage: simulated.Carriage | None = None

    def carry_to(self, site: str) -> None:
        self.bench.room = replace(self.rooms[site])  # a copy, whose cached spectra go when the rig moves on

    @property
    def lab(self) -> Lab:
        """In this process, with an operator who does at once what is asked."""

        def link(role: Role, section: Instrument) -> Transport:
            if role not in self.emulators:
                raise CampaignError(f"the {role} driver {section.driver} has no emulator")
            return simulated.EmulatedTransport(self.emulators[role])

        def operator(task: Task, message: str) -> None:
            if task in ("isolation", "reference", "antennas"):
                self.bench.connect(task)
            elif task == "zero" and self.turntable:
                self.turntable.set_to_marks()

        def place(carriage: simulated.Carriage, positioner_m: Point) -> None:
            carriage.target_mm = (positioner_m[0] * 1e3, positioner_m[1] * 1e3)

        return Lab(
            self.bench.clock,
            link,
            operator,
            partial(place, self.carriage),
            self.turntable.point if self.turntable else None,
            self.carry_to,
            self.bench.begin_pass,
            partial(place, self.other_carriage) if self.other_carriage else None,
            self.bench.by_hand.update,
        )


def simulate(
    campaign: Campaign, seed: int | None = None, clock: Clock | None = None, since: float | None = None
) -> Simulation:
    """`since` is when the rig began to drift."""
    spec, clock = campaign.spec, clock or VirtualClock(time.time())
    settings, stage = spec.simulation, spec.instruments.stage
    travel_m = settings.table_travel or stage.travel or DEFAULT_TRAVEL_M
    carriage = simulated.Carriage(clock, (round(travel_m[0] * 1e3, 6), round(travel_m[1] * 1e3, 6)))
    turntable = simulated.Turntable(clock, spec.instruments.rotator.axes) if spec.instruments.rotator else None
    rooms = {site.name: simulated_room(campaign, seed, site.name) for site in spec.sites}
    always, reference_only = _rf_chain(campaign)
    bench = simulated.Bench(
        simulated_room(campaign, seed),
        clock,
        tuple(always),
        tuple(reference_only),
        noise_dbm=settings.noise,
        drift_db_per_s=settings.drift.gain_per_hour / 3600,
        drift_delay_per_s=settings.drift.delay_per_hour / 3600,
        drift_start=clock.now() if since is None else since,
        series_start=clock.now(),
        antenna_position=lambda: stage.to_grid(tuple(np.divide(carriage.position_mm, 1e3).tolist())),
        leakage=simulated.leakage(settings.leakage.gain, settings.leakage.delay) if settings.leakage else None,
        slip=simulated.Slip(settings.slip.after, settings.slip.by) if settings.slip else None,
        upright=spec.grid.z is not None,
        antenna_pointing=lambda: turntable.pointing_deg if turntable else None,
        crosstalk=crosstalk(leak.gain, spec.band.stop, leak.delay) if (leak := settings.crosstalk) else None,
    )
    faults = simulated.Faults(settings.seed if seed is None else seed, settings.faults.rate, settings.faults.kinds)
    emulators = _emulators(spec, bench, carriage, turntable, faults)
    other_carriage = _add_other_positioner(spec, bench, emulators, faults)
    _add_signal_paths(spec, bench, emulators, faults)
    return Simulation(bench, carriage, emulators, faults, turntable, rooms, other_carriage)


def _add_other_positioner(
    spec: Spec, bench: simulated.Bench, emulators: dict[str, simulated.Emulator], faults: simulated.Faults
) -> simulated.Carriage | None:
    stage, axes = spec.instruments.other_stage, spec.grid.other_axes
    if not (stage and axes):
        return None
    width_m, depth_m = stage.travel or DEFAULT_TRAVEL_M
    carriage = simulated.Carriage(bench.clock, (round(width_m * 1e3, 6), round(depth_m * 1e3, 6)))

    def from_centre() -> Point:
        place_m = stage.to_grid((carriage.position_mm[0] / 1e3, carriage.position_mm[1] / 1e3))
        x, y = (at - (axis.start + axis.stop) / 2 for at, axis in zip(place_m, axes, strict=True))
        return x, y

    bench.other_offset = from_centre
    if emulator := _positioner(stage, bench.clock, carriage, faults):
        emulators["other_stage"] = emulator
    return carriage


def _add_signal_paths(
    spec: Spec, bench: simulated.Bench, emulators: dict[str, simulated.Emulator], faults: simulated.Faults
) -> None:
    """The antennas on the ports of one end stand in a row along x, in the order of their numbers."""
    values, switch = spec.grid.elements, spec.instruments.switch
    if unknown := {*values.get("pol", ()), *values.get("other_pol", ())} - {"V", "H"}:
        raise CampaignError(f"the simulated room knows the polarisations V and H, and not {unknown.pop()}")
    bench.ports_of, bench.port_offsets_m = spec.sweep.ports_of, {}
    for end in ("port", "other_port"):
        ports = sorted({*values.get(end, ()), *(ports[end] for ports in bench.ports_of.values() if ports)})
        offsets_m = (np.arange(len(ports)) - (len(ports) - 1) / 2) * (
            spec.simulation.element_spacing or ELEMENT_SPACING_M
        )
        bench.port_offsets_m |= {(end, port): float(x) for port, x in zip(ports, offsets_m, strict=True)}
    if not switch or switch.driver not in SWITCHES:
        return
    unit = emulators["switch"] = SWITCHES[switch.driver](bench.clock, faults)

    def switched() -> Elements | None:
        chosen = {}
        for key, name in switch.names.items():
            if (throw := unit.throw(name)) is None or throw >= len(values[key]):
                return None
            chosen[key] = values[key][throw]
        return chosen

    bench.switched = switched


def _positioner(
    stage: StageSection,
    clock: Clock,
    carriage: simulated.Carriage,
    faults: simulated.Faults,
    turntable: simulated.Turntable | None = None,
) -> simulated.Emulator | None:
    if stage.driver == "isel":
        return simulated.IselEmulator(clock, carriage, stage.steps_per_mm or 1, faults)
    if stage.driver == "marlin":
        return simulated.MarlinEmulator(clock, carriage, faults)
    return (
        simulated.GrblEmulator(clock, carriage, faults, turntable=turntable)
        if stage.driver in ("grbl", "manual")
        else None
    )


def _rf_chain(campaign: Campaign) -> tuple[list[simulated.Response], list[simulated.Response]]:
    """The parts that are always in the path, and those that only the reference sweep passes."""
    settings, calibration = campaign.spec.simulation, campaign.spec.calibration
    always = [simulated.amplifier(a.gain, a.corner, a.ripple) for a in (settings.hpa, settings.lna) if a]
    attenuators = calibration.attenuators if settings.attenuation is None else (settings.attenuation,)
    reference_only = [
        measured_part(campaign, part).response if isinstance(part, str) else simulated.flat(-part)
        for part in attenuators
    ]
    if cable := calibration.cable:
        response = simulated.coax(cable.length or 0.0, cable.velocity_factor or 0.7, cable.loss, cable.loss_at)
        response = measured_part(campaign, cable.file).response if cable.file else response
        (reference_only if cable.removed else always).append(response)
    return always, reference_only


def _emulators(
    spec: Spec,
    bench: simulated.Bench,
    carriage: simulated.Carriage,
    turntable: simulated.Turntable | None,
    faults: simulated.Faults,
) -> dict[str, simulated.Emulator]:
    instruments, emulators = spec.instruments, dict[str, simulated.Emulator]()
    source = None
    if instruments.source and instruments.source.driver == "wiltron68b":
        source = emulators["source"] = simulated.Wiltron68BEmulator(bench.clock, faults)
    model = spec.simulation.analyser if instruments.analyser.driver == "scpi" else instruments.analyser.driver
    if model == "wiltron360":
        emulators["analyser"] = simulated.Wiltron360Emulator(bench, faults, source)
    elif model == "librevna":
        emulators["analyser"] = simulated.LibreVnaEmulator(bench, faults)
    elif model == "hp87xx":
        emulators["analyser"] = simulated.Hp87xxEmulator(bench, faults)
    elif model == "nanovna":
        emulators["analyser"] = simulated.NanoVnaEmulator(bench, faults)
    elif model == "litevna":
        emulators["analyser"] = simulated.NanoVnaV2Emulator(bench, faults)
    elif model == "nanovna-v2":  # the model that the band needs
        board: Model = "plus4" if spec.band.stop > V2_LIMITS.frequency_hz[1] else "v2"
        emulators["analyser"] = simulated.NanoVnaV2Emulator(bench, faults, board)
    elif model in MODELS:
        emulators["analyser"] = simulated.ScpiEmulator(
            model, bench, faults, hislip=is_hislip(instruments.analyser.resource)
        )
    shared = None
    if instruments.rotator and instruments.rotator.driver == "grbl":
        if instruments.rotator.has_own_link:
            emulators["rotator"] = simulated.GrblEmulator(bench.clock, None, faults, turntable=turntable)
        else:
            shared = turntable
    if emulator := _positioner(instruments.stage, bench.clock, carriage, faults, shared):
        emulators["stage"] = emulator
    return emulators
