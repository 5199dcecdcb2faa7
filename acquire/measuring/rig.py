"""The instruments of a campaign, put together. Real, simulated and replayed rigs look alike."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TextIO, cast

from acquire.campaign.instrument_schema import Instrument, Instruments
from acquire.errors import SounderError
from acquire.measuring.operator import Operator, Task
from acquire.recording.reader import Recording
from acquire.recording.writer import Step
from drivers import (
    Analyser,
    Clock,
    Identity,
    InstrumentError,
    Point,
    Pointing,
    Rotator,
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
from drivers.protocols import Releasing, Resuming, SteppedAnalyser, SteppedSource
from drivers.registry import Role
from drivers.rotation import RotaryAxes, pointing_text, require_within_turn

Links = Callable[[Role, Instrument], Transport]
MOVING = {"stage": "positioner", "rotator": "rotator"}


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
    _placed: Point | None = None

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
        for role, driver in drivers.items():
            if isinstance(driver, Resuming):
                driver.resume_from(recorded.get(role, {}))

    def connect_rf(self) -> None:
        if self.source:
            self.identities["source"] = self.source.connect()
        self.identities["analyser"] = self.analyser.connect()

    def connect_stage(self) -> None:
        self.identities["stage"] = self.stage.connect()

    def connect_rotator(self) -> None:
        """After the stage, whose controller it may share."""
        if self.rotator:
            self.identities["rotator"] = self.rotator.connect()

    def configure(self, settings: SweepSettings) -> None:
        if self.source:
            self.source.configure(settings)
        self.analyser.configure(settings)

    def measure(self, settings: SweepSettings) -> Sweep:
        self.configure(settings)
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
        self._placed = None
        self.stage.home()
        if self.rotator:
            self.rotator.home()

    def reach(self, step: Step) -> None:
        """Bring the antenna to a step's coordinates. The height is the second axis of an upright positioner."""
        x, y = step.position_m
        place = x, float(step.coords.get("z_m", y))
        if not (self.rotator and place == self._placed):  # the positioner rests during a scan
            self.go_to(place)
        if self.rotator:
            self.turn_to((float(step.coords.get("azimuth_deg", 0.0)), float(step.coords.get("elevation_deg", 0.0))))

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
        if self.rotator:
            self.rotator.verify()

    def rf_off(self) -> None:
        for instrument in (self.source, self.analyser):
            if instrument:
                instrument.rf_off()

    def make_safe(self) -> list[str]:
        """RF off and all motion stopped, even after a broken exchange. Returns what could not be done."""
        with suppress(OSError):  # a full disk must not keep RF on
            self.before_shutdown()
        tries: dict[str, list[Callable[[], object]]] = {"stage": [self.stage.stop, self.stage.connect]}
        if self.rotator:
            tries["rotator"] = [self.rotator.stop, self.rotator.connect]
        for role, instrument in (("source", self.source), ("analyser", self.analyser)):
            if instrument:  # connecting gets back in step, and switches RF off
                tries[role] = [instrument.rf_off, instrument.connect, instrument.connect]
        problems = []
        for role in sorted(tries.keys() & self.identities.keys(), key=["source", "analyser", "stage", "rotator"].index):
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
    seconds since the first.
    """

    clock: Clock
    links: Links
    operator: Operator
    place: Callable[[Point], None] | None = None
    point: Callable[[Pointing], None] | None = None
    arrive: Callable[[str], None] = lambda site: None
    begin_pass: Callable[[int, float], None] = lambda index, time_s: None


@contextmanager
def open_rig(
    instruments: Instruments,
    lab: Lab,
    trace: Path | None = None,
    resume: bool = False,
    earlier: Recording | None = None,
    upright: bool = False,
) -> Iterator[Rig]:
    """Builds the drivers, without connecting, and closes their links afterwards.

    With `resume`, a trace may be added to. `earlier` is the recording that the run continues.
    """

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
            options = dict(section) | {"own_source": instruments.source is None} | section.options
            setup = Setup(lab.clock, partial(connection, role, section), place, section.timeout, options, **further)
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
