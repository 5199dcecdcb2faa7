"""One GRBL-family controller, which a positioner and a rotator may share: its settings, homing and verified moves.

Positions are the controller's machine coordinates by axis letter: millimetres, or degrees on a rotary axis.
"""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

from drivers.clock import Clock
from drivers.errors import FatalError, InstrumentError, InstrumentTimeout, SettingRefused
from drivers.motion.grbl.link import POLL_S, Firmware, GrblLink, firmware_named
from drivers.protocols import Transport
from drivers.replies import number
from drivers.rotation import AXIS_LETTERS

ARRIVAL_GRACE_S = 2.0  # a report just after a move may still show the old position
HOLD_DEADLINE_S = 5.0  # braking from 50 mm/s at the default 10 mm/s² takes this long
REPORTS_PER_OFFSET = 11  # an idle controller adds its work offset to every tenth report, grblHAL sometimes one later
STEPS_PER_UNIT, TOP_SPEED, ACCELERATION, TRAVEL = 100, 110, 120, 130  # the X axis' settings; the others follow
HOMING_CYCLES = range(44, 50)  # grblHAL's settings, each a mask of axes
REPORT_ROUNDING_MM = 0.002  # the last digit of a report: 0.001 mm, or 0.0001 inch
_GRBLHAL_ZERO_AT_HOME = 8  # a bit of $22
Position = dict[str, float]


def firmware_of(settings: Mapping[int, float], about: str) -> Firmware:
    """`settings` is the answer to `$$`, and `about` the banner and the answer to `$I`."""
    return firmware_named(about) if 27 in settings else "fluidnc"  # only FluidNC lists no pull-off


def has_zero_at_home(settings: Mapping[int, float], about: str) -> bool:
    """Whether this build of GRBL or grblHAL counts from where homing leaves an axis."""
    return bool(re.search(r"\[OPT:[^,\]]*Z", about) or int(settings.get(22, 0)) & _GRBLHAL_ZERO_AT_HOME)


class GrblController:
    """An `ok` means queued, and an interrupted line gets one too, so only a status report proves arrival."""

    def __init__(self, transport: Transport, clock: Clock, timeout_s: float, machine: str) -> None:
        self.link = GrblLink(transport, clock, timeout_s, machine)
        self._clock, self._timeout_s, self._machine = clock, timeout_s, machine
        self.settings: dict[int, float] = {}
        self.details: dict[str, str] = {}
        self.letters = ""
        self.keeps_port_open = False  # set for an axis without a switch, whose zero a reboot would lose
        self.homed_letters = ""  # only FluidNC says which axes it has homed
        self._homed: tuple[int, Position] | None = None
        self._work_offset: Position | None = None

    @property
    def name(self) -> str:
        version = re.search(r"VER:([^:\]]*)", self.details["$I"])
        return f"GRBL {version[1].strip() if version else 'of unknown version'}"

    @property
    def about(self) -> str:
        """The banner and the answer to `$I`."""
        return f"{self.link.banner} {self.details['$I']}"

    @property
    def homed_at(self) -> Position | None:
        """Where homing left the axes; None if they have not been homed since the last connection or upset."""
        return self._homed[1] if self._homed and self._homed[0] == self.link.upsets else None

    def setting(self, first: int, letter: str) -> float:
        """One axis' value of the settings that begin at `first`."""
        key = first + self.letters.index(letter)
        if key not in self.settings:
            raise SettingRefused(f"the {self._machine} did not report ${key}; is it a GRBL 1.1 board?")
        return self.settings[key]

    @property
    def homing_cycles(self) -> dict[str, int] | None:
        """For each axis that homing moves, the setting that names it. None unless the firmware lists them."""
        if self.link.firmware == "fluidnc" or HOMING_CYCLES[0] not in self.settings:
            return None
        masks = {key: int(self.settings.get(key, 0)) for key in HOMING_CYCLES}
        return {
            letter: key for key, mask in masks.items() for bit, letter in enumerate(self.letters) if mask >> bit & 1
        }

    def require_homed_by_a_cycle(self, letters: Iterable[str], otherwise: str = "") -> None:
        """An axis in no cycle stays where it is, and may then count as if it had been homed."""
        cycles = self.homing_cycles
        for letter in letters:
            if cycles is not None and letter not in cycles:
                bit = 1 << self.letters.index(letter)
                raise SettingRefused(
                    f"the homing cycles have left out axis {letter}; add {bit} to one of $44 to $49{otherwise}"
                )

    def connect(self) -> None:
        """Get in step, stop any move, and read the settings."""
        self._homed = self._work_offset = None
        if not self._stopped_on_open_port():
            self.link.open()
            self.stop()
        self.details = {query: " ".join(self.link.command(query)) for query in ("$I", "$$")}
        listed = re.findall(r"\$(\d+)=(-?\d+\.?\d*)", self.details["$$"])
        self.settings = {int(key): float(value) for key, value in listed}
        self.link.firmware = firmware_of(self.settings, self.about)
        named = re.search(r"\[AXS:\d+:([A-Z]+)", self.about)  # only grblHAL names its axes
        self.letters = named[1] if named else AXIS_LETTERS
        self.letters = "".join(self.status()[1])

    def stop(self) -> None:
        """Halt, and drop queued moves."""
        braking_s = [
            self.settings.get(TOP_SPEED + axis, 0.0) / 60 / acceleration
            for axis in range(len(self.letters))
            if (acceleration := self.settings.get(ACCELERATION + axis))
        ]
        self.link.reset(HOLD_DEADLINE_S + max(braking_s, default=0.0))

    def home(self) -> Position:
        """Run the homing cycle. Whatever breaks it off is fatal, because the next try would search as blindly."""
        self._homed = None
        before = self.status()[1]
        longest = 1.5 * sum(self.settings.get(TRAVEL + axis, 0.0) for axis in range(len(self.letters)))
        try:
            lines = self.link.command("$H", longest / max(self.settings.get(25, 500.0), 1.0) * 60 + 60)
        except SettingRefused:
            raise
        except InstrumentError as error:
            advice = self._stop_homing(before)
            raise FatalError(f"homing failed, and is not tried again: {error}{advice}") from error
        self.homed_letters = "".join(re.findall(r"Homed:\s*([A-Z]+)", " ".join(lines)))
        state, position = self.status()
        if state != "Idle":
            raise FatalError(f"the {self._machine} is in state {state} after homing")
        self._homed = (self.link.upsets, position)
        return position

    def move(self, start: Position, target: Position) -> None:
        """Return once the axes of `target` are reported to stand there."""
        slowest_per_s = max(min(self.setting(TOP_SPEED, letter) for letter in target), 1.0) / 60
        travel_s = sum(abs(target[letter] - start[letter]) for letter in target) / slowest_per_s
        try:
            self.link.command("G21 G90 G53 G0 " + " ".join(f"{letter}{at:.3f}" for letter, at in target.items()))
            self.link.command("G4 P0.01", 2 * travel_s + 10 + self._timeout_s)
        except InstrumentTimeout:
            self.status()  # a hold button also withholds replies, and must not be overruled by a retry
            raise
        deadline = self._clock.now() + ARRIVAL_GRACE_S
        while problem := self._arrival_problem(target):
            if self._clock.now() > deadline:
                raise InstrumentError(problem)
            self._clock.sleep(POLL_S)

    def verify(self, target: Position) -> None:
        """Raise unless the controller is idle with these axes at the target."""
        if problem := self._arrival_problem(target):
            raise InstrumentError(problem)

    def tolerance(self, letter: str) -> float:
        """How far a report may be from its target: one step, and the rounding."""
        return 1 / self.setting(STEPS_PER_UNIT, letter) + REPORT_ROUNDING_MM

    def status(self) -> tuple[str, Position]:
        """The state and the machine position. A hold that this driver did not ask for is fatal."""
        for _ in range(REPORTS_PER_OFFSET):
            state, fields = self.link.report()
            if state.startswith(("Hold", "Door")):
                raise FatalError(f"the {self._machine} was stopped by its hold button or its door input ({state})")
            if "WCO" in fields:
                self._work_offset = self._position(fields["WCO"])
            if "MPos" in fields:
                return state, self._position(fields["MPos"])
            if "WPos" not in fields:
                raise InstrumentError(f"the {self._machine}'s status report gives no position")
            if offset := self._work_offset:
                return state, {key: at + offset.get(key, 0.0) for key, at in self._position(fields["WPos"]).items()}
            self._clock.sleep(POLL_S)
        raise SettingRefused(f"the {self._machine} reports neither its machine position nor its work offset; set $10=1")

    def _stopped_on_open_port(self) -> bool:
        if not (self.keeps_port_open and self.settings):
            return False
        try:
            self.stop()
        except InstrumentError as error:
            if not error.retryable:
                raise
            return False
        return True

    def _stop_homing(self, before: Position) -> str:
        """Halt the search. Returns advice, if the counts show that only Z has moved."""
        with suppress(InstrumentError):
            self.stop()
            if [letter for letter, at in self.status()[1].items() if at != before.get(letter)] == ["Z"]:
                return ". It was searching on Z, which stock firmware homes first; without a switch, leave Z out"
        return ""

    def _arrival_problem(self, target: Position) -> str | None:
        state, position = self.status()
        if not target.keys() <= position.keys():
            return f"the {self._machine}'s status report lacks an axis"
        if state == "Idle" and all(abs(position[key] - at) <= self.tolerance(key) for key, at in target.items()):
            return None
        found = {letter: position[letter] for letter in target}
        return f"the {self._machine} is {state} at {_words(found)}, not Idle at {_words(target)}"

    def _position(self, field: str) -> Position:
        scale = 25.4 if self.settings.get(13) else 1.0
        values = [number(value, "the status query") * scale for value in field.split(",")]
        return dict(zip(self.letters, values, strict=False))


def _words(position: Mapping[str, float]) -> str:
    return ", ".join(f"{letter} = {at:.3f}" for letter, at in position.items())
