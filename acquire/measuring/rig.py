"""The instruments of a campaign, put together. Real, simulated and replayed rigs look alike."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TextIO, cast

from acquire.campaign.instrument_schema import Instrument, StageSection
from acquire.campaign.schema import Spec
from acquire.errors import SounderError
from acquire.measuring.operator import Operator, Task
from acquire.recording.reader import Recording
from acquire.recording.writer import Step
from drivers import (
    Analyser,
    Clock,
    Identity,
    InstrumentError,
    ManualStage,
    Point,
    Pointing,
    Rotator,
    SettingRefused,
    Setup,
    Source,
    Stage,
    Sweep,
    SweepSettings,
    TracingTransport,
    Transport,
    find_driver,
)
from drivers.links.trace import TraceMismatch, is_trace, mark_shutdown, mark_start
from drivers.protocols import Multiport, Releasing, Resuming, SteppedAnalyser, SteppedSource, Switch
from drivers.registry import Role
from drivers.rotation import RotaryAxes, pointing_text, require_within_turn

Links = Callable[[Role, Instrument], Transport]
_BY_HAND = {
    "pol": "turn the antenna to the polarisation {}",
    "other_pol": "turn the OTHER antenna to the polarisation {}",
    "port": "connect antenna {:g}",
    "other_port": "connect antenna {:g} at the OTHER end",
}
MOVING = {"stage": "positioner", "other_stage": "other positioner", "rotator": "rotator"}


Elements = Mapping[str, float | str]


@dataclass
class SignalPaths:
    """What chooses among the antennas and polarisations: a `switch`, the analyser's ports, and the operator.

    `values` are the grid's, by coordinate, and `switches` names the switch for those that have one. `ports_of` holds
    each S-parameter's coordinates. `ask` has the operator make the given changes.
    """

    values: Mapping[str, list[float | str]] = field(default_factory=dict)
    switch: Switch | None = None
    switches: Mapping[str, str] = field(default_factory=dict)
    settle_s: float = 0.0
    ports_of: Mapping[str, Elements] = field(default_factory=dict)
    ask: Callable[[Elements], None] = lambda changes: None
    parameter: str = ""
    wanted: dict[str, int] = field(default_factory=dict)  # each switch's throw
    thrown: dict[str, int] | None = None
    _by_hand: dict[str, float | str] = field(default_factory=dict)

    def select(self, coords: Elements) -> None:
        self.wanted = {name: self.values[key].index(coords[key]) for key, name in self.switches.items()}
        self.parameter = next((name for name, ports in self.ports_of.items() if ports.items() <= coords.items()), "")

    def set_by_hand(self, coords: Elements) -> None:
        unswitched = (key for key in self.values if key not in self.switches)
        if changes := {key: coords[key] for key in unswitched if coords[key] != self._by_hand.get(key)}:
            self.ask(changes)
            self._by_hand |= changes


@dataclass
class Rig:
    analyser: Analyser
    stage: Stage
    clock: Clock
    source: Source | None = None
    to_positioner: Callable[[Point], Point] = lambda point: point
    settle_s: float = 0.0
    identities: dict[str, Identity] = field(default_factory=dict)
    before_shutdown: Callable[[], None] = lambda: None
    rotator: Rotator | None = None
    axes: RotaryAxes = (None, None)
    turn_settle_s: float = 0.0
    on_lost_zero: Callable[[str], None] = lambda message: None
    other_stage: Stage | None = None
    other_section: StageSection = field(default_factory=lambda: StageSection(driver="manual"))
    paths: SignalPaths = field(default_factory=SignalPaths)
    _blamed: tuple[InstrumentError, str] | None = None
    _placed: Point | None = None
    _other_placed: Point | None = None
    _reached: dict[str, object] | None = None  # the last step's coordinates, but for its S-parameter
    _swept_along: dict[tuple[SweepSettings, str], Sweep] = field(default_factory=dict)  # for the next steps there

    @property
    def stepped(self) -> bool:
        """Whether the PC sets the source and the analyser to each frequency in turn."""
        return isinstance(self.source, SteppedSource) and isinstance(self.analyser, SteppedAnalyser)

    @property
    def rf_stays_on(self) -> bool:
        """Whether the connected analyser cannot switch its source off."""
        return "analyser" in self.identities and self.identities["analyser"].limits.rf_stays_on

    @property
    def rf_state(self) -> str:
        """What a person who is about to touch the rig must be told."""
        return "RF stays on: this analyser cannot switch it off." if self.rf_stays_on else "RF is off."

    def resume_from(self, recorded: Mapping[str, Mapping[str, str]]) -> None:
        """Show each driver what the recording holds of its instrument."""
        drivers = {"analyser": self.analyser, "source": self.source, "stage": self.stage, "rotator": self.rotator}
        for role, driver in (*drivers.items(), ("other_stage", self.other_stage)):
            if isinstance(driver, Resuming):
                driver.resume_from(recorded.get(role, {}))

    def connect_rf(self) -> None:
        self._swept_along.clear()
        if self.source:
            self.identities["source"] = self.source.connect()
        self.identities["analyser"] = self.analyser.connect()
        if self.paths.switch:
            self.paths.thrown = None
            with self._blaming("switch"):
                self.identities["switch"] = self.paths.switch.connect()

    def connect_stage(self) -> None:
        self.identities["stage"] = self.stage.connect()
        if self.other_stage:
            with self._blaming("other_stage"):
                self.identities["other_stage"] = self.other_stage.connect()

    def connect_rotator(self) -> None:
        """After the stage, whose controller it may share."""
        if self.rotator:
            self.identities["rotator"] = self.rotator.connect()

    def configure(self, settings: SweepSettings) -> None:
        if self.source:
            self.source.configure(settings)
        self.analyser.configure(settings)

    def select(self, path: Elements) -> None:
        """Choose the signal path of the sweeps that follow. Nothing is sent yet, and nothing moves."""
        self.paths.select(path)
        self._reached = None
        self._swept_along.clear()

    def is_swept_already(self, settings: SweepSettings) -> bool:
        """Whether `measure` would hand out what the last step's trigger has measured."""
        return (settings, self.paths.parameter) in self._swept_along

    def measure(self, settings: SweepSettings) -> Sweep:
        """A sweep of the chosen signal path. Asked for twice, it is measured twice."""
        paths = self.paths
        if along := self._swept_along.pop((settings, paths.parameter), None):
            return along
        if paths.switch and paths.wanted != paths.thrown:
            self.rf_off()  # contacts that move under power wear, and an amplifier would be left without a load
            paths.thrown = None
            with self._blaming("switch"):
                paths.switch.select(paths.wanted)
            self.clock.sleep(paths.settle_s)
            paths.thrown = paths.wanted
        self.configure(settings)
        sweeps = {paths.parameter: self._sweep()} if len(paths.ports_of) < 2 else self._sweep_parameters()
        if paths.switch:
            with self._blaming("switch"):
                paths.switch.verify()
        names = list(sweeps)
        if self._reached is not None:
            self._swept_along |= {(settings, n): sweeps[n] for n in names[names.index(paths.parameter) + 1 :]}
        return sweeps[paths.parameter]

    def _sweep_parameters(self) -> dict[str, Sweep]:
        if self.source or not isinstance(self.analyser, Multiport):
            raise SettingRefused("this analyser and source cannot measure several parameters at once")
        return self.analyser.sweep_parameters()

    def _sweep(self) -> Sweep:
        if not self.source:
            return self.analyser.sweep()
        self.source.rf_on()
        if self.stepped:
            sweep = cast(SteppedAnalyser, self.analyser).sweep_in_steps(cast(SteppedSource, self.source).step_to)
        else:
            sweep = self.analyser.sweep()
        self.source.verify()
        return sweep

    def home(self) -> None:
        self._placed = self._reached = None
        self.stage.home()
        if self.other_stage and not isinstance(self.other_stage, ManualStage):  # nobody need be called for that one
            self._other_placed = None
            with self._blaming("other_stage"):
                self.other_stage.home()
        if self.rotator:
            self.rotator.home()

    def reach(self, step: Step) -> None:
        """Bring the antennas to a step's coordinates. The height is the second axis of an upright positioner."""
        coords, paths, (x, y) = step.coords, self.paths, step.position_m
        earlier, names = paths.parameter, list(paths.ports_of)
        paths.select(coords)
        ports = paths.ports_of.get(paths.parameter, {})
        reached: dict[str, object] = {key: value for key, value in coords.items() if key not in ports} | {"xy": (x, y)}
        before, self._reached = self._reached, None
        if reached == before and ports and names.index(paths.parameter) > names.index(earlier):
            self._reached = reached  # the same trigger has measured this one
            return
        self._swept_along.clear()
        place, has_more = (x, float(coords.get("z_m", y))), bool(self.other_stage or paths.values or ports)
        if not ((self.rotator or has_more) and place == self._placed):  # it rests while anything else changes
            self.go_to(place)
        if (
            self.other_stage
            and (other := (float(coords["other_x_m"]), float(coords["other_y_m"]))) != self._other_placed
        ):
            self.other_go_to(other)
        angles = ("azimuth_deg", "elevation_deg")
        if self.rotator and not (has_more and before and all(before.get(key) == coords.get(key) for key in angles)):
            self.turn_to((float(coords.get(angles[0], 0.0)), float(coords.get(angles[1], 0.0))))
        paths.set_by_hand(coords)
        self._reached = reached

    def other_go_to(self, grid_m: Point) -> None:
        if self.other_stage:
            self._other_placed = None
            with self._blaming("other_stage"):
                self.other_stage.move_to(self.other_section.to_positioner(grid_m))
            self.clock.sleep(self.other_section.settle)
            self._other_placed = grid_m

    def go_to(self, grid_m: Point) -> None:
        self.stage.move_to(self.to_positioner(grid_m))
        self.clock.sleep(self.settle_s)
        self._placed = grid_m

    def turn_to(self, target_deg: Pointing) -> None:
        require_within_turn(target_deg, self.axes)  # another package's driver may not check
        if self.rotator:
            self.rotator.turn_to(target_deg)
            self.clock.sleep(self.turn_settle_s)

    def unwind(self) -> None:
        """Turn back to the marks, where the cable is slack and the next run expects the antenna."""
        azimuth, elevation = (axis.home_deg if axis else 0.0 for axis in self.axes)
        self.turn_to((azimuth, elevation))

    def verify(self) -> None:
        self.stage.verify()
        if self.other_stage:
            with self._blaming("other_stage"):
                self.other_stage.verify()
        if self.rotator:
            self.rotator.verify()

    @contextmanager
    def _blaming(self, role: str) -> Iterator[None]:
        try:
            yield
        except InstrumentError as error:
            self._blamed = error, role
            raise

    def role_behind(self, error: InstrumentError, otherwise: str) -> str:
        """The switch works within a sweep and the second positioner within a move, but each has its own faults."""
        return self._blamed[1] if self._blamed and self._blamed[0] is error else otherwise

    def rf_off(self) -> None:
        for instrument in (self.source, self.analyser):
            if instrument:
                instrument.rf_off()

    def make_safe(self) -> list[str]:
        """RF off and all motion stopped, even after a broken exchange. Returns what could not be done."""
        with suppress(OSError):  # a full disk must not keep RF on
            self.before_shutdown()
        tries: dict[str, list[Callable[[], object]]] = {"stage": [self.stage.stop, self.stage.connect]}
        for role, mover in (("other_stage", self.other_stage), ("rotator", self.rotator)):
            if mover:
                tries[role] = [mover.stop, mover.connect]
        for role, instrument in (("source", self.source), ("analyser", self.analyser)):
            if instrument:  # connecting gets back in step, and switches RF off
                tries[role] = [instrument.rf_off, instrument.connect, instrument.connect]
        problems = []
        for role in sorted(tries.keys() & self.identities.keys(), key=["source", "analyser", *MOVING].index):
            for attempt in tries[role]:
                try:
                    attempt()
                    break
                except TraceMismatch:  # a playback that has ended early has no rig to make safe
                    break
                except InstrumentError as error:
                    failure = error
            else:
                what = (
                    f"The {MOVING[role]} may still be moving" if role in MOVING else f"RF MAY STILL BE ON at the {role}"
                )
                problems.append(f"{what}; see to it by hand: {failure}")
        if isinstance(self.analyser, Releasing) and "analyser" in self.identities:
            with suppress(InstrumentError):  # a frozen screen harms nobody, and switching the unit off cures it
                self.analyser.release()
        return problems


@dataclass(frozen=True)
class Lab:
    """Where a rig's bytes go, who lends a hand, and what time it is there.

    A simulation has hands of its own: `place` and `point` then stand in for the operator's, and `arrive` is told the
    name of each site at which the rig comes to stand. `begin_pass` is told each pass of a series: its index, and the
    seconds since the first. `place_other` stands in for the hands at the other antenna, and `set_by_hand` is told
    the polarisations and ports that the operator has just set.
    """

    clock: Clock
    links: Links
    operator: Operator
    place: Callable[[Point], None] | None = None
    point: Callable[[Pointing], None] | None = None
    arrive: Callable[[str], None] = lambda site: None
    begin_pass: Callable[[int, float], None] = lambda index, time_s: None
    place_other: Callable[[Point], None] | None = None
    set_by_hand: Callable[[Elements], None] = lambda changes: None


@contextmanager
def open_rig(
    spec: Spec, lab: Lab, trace: Path | None = None, resume: bool = False, earlier: Recording | None = None
) -> Iterator[Rig]:
    """Builds the drivers, without connecting, and closes their links afterwards.

    With `resume`, a trace may be added to. `earlier` is the recording that the run continues.
    """
    instruments, upright, ports_of = spec.instruments, spec.grid.z is not None, spec.sweep.ports_of

    def ask(task: Task, message: str, hand: Callable[[], None] | None = None) -> None:
        """A person is about to handle the antenna."""
        try:
            rig.rf_off()
        except InstrumentError:  # the runner would take this for the stage's fault, and not reconnect the analyser
            rig.connect_rf()
        if hand:
            hand()
        else:
            lab.operator(task, f"{rig.rf_state} {message}" if rig.rf_stays_on else message)

    def place(positioner_m: Point) -> None:
        x, second = instruments.stage.to_grid(positioner_m)
        where = f"x = {x * 100:g} cm, {'z' if upright else 'y'} = {second * 100:g} cm"
        ask("place", f"Put the antenna at {where} and step away.", lab.place and partial(lab.place, positioner_m))

    def place_other(positioner_m: Point) -> None:
        x, y = rig.other_section.to_grid(positioner_m)
        message = f"Put the OTHER antenna at x = {x * 100:g} cm, y = {y * 100:g} cm and step away."
        ask("place", message, lab.place_other and partial(lab.place_other, positioner_m))

    def set_by_hand(changes: Elements) -> None:
        tasks = [_BY_HAND[key].format(value) for key, value in changes.items()]
        ask("point", f"Please {', '.join(tasks)}, and step away.")
        lab.set_by_hand(changes)

    def point(target_deg: Pointing) -> None:
        message = f"Turn the antenna to {pointing_text(target_deg, rig.axes)}, and step away."
        ask("point", message, lab.point and partial(lab.point, target_deg))

    def set_zero(message: str, lost: bool) -> None:
        if lost:
            rig.on_lost_zero(message)
        ask("zero", message)

    with ExitStack() as stack:
        log = stack.enter_context(_open_trace(trace, resume)) if trace else None

        def connection(role: Role, section: Instrument) -> Transport:
            link = lab.links(role, section)
            stack.callback(link.close)
            return TracingTransport(link, role, log, lab.clock) if log else link

        def build(role: Role, section: Instrument, **further: Any) -> object:
            options = dict(section) | {"own_source": instruments.source is None, "parameters": tuple(ports_of)}
            hands = place_other if role == "other_stage" else place
            link = partial(connection, role, section)
            setup = Setup(lab.clock, link, hands, section.timeout, options | section.options, **further)
            return find_driver(role, section.driver).build(setup)

        rig = Rig(
            cast(Analyser, build("analyser", instruments.analyser)),
            cast(Stage, build("stage", instruments.stage)),
            lab.clock,
            cast(Source, build("source", instruments.source)) if instruments.source else None,
            instruments.stage.to_positioner,
            instruments.stage.settle,
        )
        if section := instruments.rotator:
            shared = None if section.has_own_link else rig.stage
            built = build("rotator", section, axes=section.axes, point=point, set_zero=set_zero, stage=shared)
            rig.rotator, rig.axes, rig.turn_settle_s = cast(Rotator, built), section.axes, section.settle
        if other := instruments.other_stage:
            rig.other_stage, rig.other_section = cast(Stage, build("other_stage", other)), other
        rig.paths = SignalPaths(
            spec.grid.elements, ports_of=ports_of, ask=set_by_hand, parameter=next(iter(ports_of), "")
        )
        if switch := instruments.switch:
            rig.paths.switch = cast(Switch, build("switch", switch))
            rig.paths.switches, rig.paths.settle_s = switch.names, switch.settle
            rig.paths.wanted = dict.fromkeys(switch.names.values(), 0)
        if log:
            mark_start(log, len(earlier.by_index) if earlier else 0)
            rig.before_shutdown = partial(mark_shutdown, log)
        if earlier:
            rig.resume_from(earlier.manifest.instruments)
        yield rig


def _open_trace(path: Path, resume: bool) -> TextIO:
    if path.exists() and not (resume and is_trace(path)):
        raise SounderError(
            f"{path} exists{' and is no bus trace' if resume else ''}; choose another name for the trace"
        )
    return path.open("a", encoding="ascii")
