"""What is wired to an emulated GRBL controller: a carriage on X and Y, a turntable on its own letters, or both."""

from collections.abc import Mapping

from drivers.motion.grbl.link import Firmware
from drivers.protocols import Point
from drivers.rotation import AXIS_LETTERS
from drivers.simulated.motion.mechanics import Carriage, Turntable

Position = dict[str, float]
STEPS_PER_MM, STEPS_PER_DEG = 250, 200
UNUSED_TRAVEL_MM = 200  # the firmware's default
_DEFAULTS = {10: 1, 13: 0, 21: 0, 23: 3, 25: 3000, 27: 1}


class Motors:
    """Positions are those of the mechanics, by axis letter. An axis that drives nothing stays at 0."""

    def __init__(self, carriage: Carriage | None, turntable: Turntable | None) -> None:
        self._bodies: list[tuple[Carriage, list[str]]] = [(carriage, ["X", "Y"])] if carriage else []
        if turntable:
            self._bodies.append((turntable.motors, [axis.letter if axis else "" for axis in turntable.axes]))
        self.wired = {letter for _, letters in self._bodies for letter in letters if letter}
        self.letters = AXIS_LETTERS[: max(map(AXIS_LETTERS.index, {"Z", *self.wired})) + 1]

    @property
    def moving(self) -> bool:
        return any(body.moving for body, _ in self._bodies)

    @property
    def arrives(self) -> float:
        return max(body.arrives for body, _ in self._bodies)

    @property
    def position(self) -> Position:
        return self._by_letter([body.position_mm for body, _ in self._bodies])

    @property
    def target(self) -> Position:
        return self._by_letter([body.target_mm for body, _ in self._bodies])

    def move(self, target: Mapping[str, float], speed_per_s: float, acceleration_per_s2: float = 100.0) -> None:
        for body, letters in self._bodies:
            if target.keys() & set(letters):
                first, second = (target.get(letter, at) for letter, at in zip(letters, body.target_mm, strict=True))
                body.move((first, second), speed_per_s, acceleration_per_s2)

    def halt(self, fraction: float | None = None) -> None:
        for body, _ in self._bodies:
            body.halt(fraction if body.moving else None)

    def brake(self, duration_s: float) -> None:
        for body, _ in self._bodies:
            body.brake(duration_s)

    def _by_letter(self, points: list[tuple[float, float]]) -> Position:
        found = {
            letter: at
            for (_, letters), point in zip(self._bodies, points, strict=True)
            for letter, at in zip(letters, point, strict=True)
        }
        return {letter: found.get(letter, 0.0) for letter in self.letters}


class Machine:
    """The controller's settings and step counts, and the switches. `zero` is where each motor stands at count 0."""

    def __init__(
        self, carriage: Carriage | None, turntable: Turntable | None, firmware: Firmware, homed_mm: Point | None
    ) -> None:
        self._carriage, self._turntable, self._firmware = carriage, turntable, firmware
        self._homed_mm = homed_mm or ((0.0, 0.0) if firmware == "fluidnc" else None)
        self.zero_at_home = self._homed_mm == (0, 0) and firmware != "fluidnc"
        self.motors = Motors(carriage, turntable)
        self.zero = self.motors.position
        self._linear = dict(zip("XY", carriage.travel_mm, strict=True)) if carriage else {}
        rotary = [axis for axis in turntable.axes if axis] if turntable else []
        self.switched = "".join([*self._linear, *(axis.letter for axis in rotary if axis.switch)])
        self.settings: dict[int, float] = {**_DEFAULTS, 20: int(not rotary), 22: int(bool(self.switched))}
        travel = self._linear | {axis.letter: min(axis.travel_deg[1] - axis.travel_deg[0], 1e4) for axis in rotary}
        for index, letter in enumerate(self.motors.letters):
            steps = STEPS_PER_DEG if letter in travel.keys() - self._linear.keys() else STEPS_PER_MM
            self.settings |= {100 + index: steps, 110 + index: 3000, 120 + index: 100}
            self.settings[130 + index] = travel.get(letter, UNUSED_TRAVEL_MM)

    @property
    def counts(self) -> Position:
        return {letter: at - self.zero[letter] for letter, at in self.motors.position.items()}

    def move(self, counts: Position) -> None:
        """Targets snap to whole steps."""
        target = {letter: self._on_step(letter, self.zero[letter] + count) for letter, count in counts.items()}
        first = next(iter(counts))
        self.motors.move(target, self._setting(110, first) / 60, self._setting(120, first))

    def halt(self, fraction: float | None = None) -> None:
        """Stop at once, or after this fraction of the move. A turntable's motors come to rest on whole steps."""
        self.motors.halt(fraction)
        if self._turntable:
            at = self.motors.position
            first, second = (self._on_step(a.letter, at[a.letter]) if a else 0.0 for a in self._turntable.axes)
            self._turntable.motors.target_mm = (first, second)

    def home(self, letters: str) -> None:
        pull_off, target = self.settings[27], {}
        for index, (letter, travel_mm) in enumerate(self._linear.items()):
            inside_mm = 0.0 if self._homed_mm else pull_off
            target[letter] = inside_mm if self._homes_low(letter) else travel_mm - inside_mm
            self.zero[letter] = target[letter] - self._homed_mm[index] if self._homed_mm else travel_mm
        for index, axis in enumerate(self._turntable.axes) if self._turntable else ():
            if self._turntable and axis and axis.letter in letters:
                target[axis.letter] = self._turntable.motor_at(index, axis.home_deg)
                count = pull_off - self._setting(130, axis.letter) if self._homes_low(axis.letter) else -pull_off
                self.zero[axis.letter] = target[axis.letter] - (0.0 if self._homed_mm else count)
        self.motors.move(target, self.settings[25] / 60)
        if self._carriage:
            self._carriage.on_homed()

    def search_in_vain(self, letter: str) -> None:
        """The motor stalls at the end of its axis, while the count runs on for 1.5 times the travel."""
        searched = 1.5 * self._setting(130, letter)
        self.zero[letter] = self.motors.position[letter] + (searched if self._homes_low(letter) else -searched)

    def within_soft_limits(self, counts: Position) -> bool:
        return all(self._within_soft_limits(letter, count) for letter, count in counts.items())

    def destination(self, counts: Position) -> str:
        """Where the mechanics that these counts move are bound, whatever their zero."""
        if self._turntable and not counts.keys() & self._linear.keys():
            return "{:.2f} and {:.2f} degrees".format(*self._turntable.heading_deg)
        return str(counts)

    def runs_into_switch(self) -> bool:
        target = self.motors.target
        return bool(self.settings[21]) and any(self._from_switch_mm(key, target[key]) <= 0 for key in self._linear)

    def _setting(self, first: int, letter: str) -> float:
        return self.settings[first + AXIS_LETTERS.index(letter)]

    def _on_step(self, letter: str, at: float) -> float:
        steps_per_unit = self._setting(100, letter) or 1.0
        return self.zero[letter] + round((at - self.zero[letter]) * steps_per_unit) / steps_per_unit

    def _homes_low(self, letter: str) -> bool:
        return bool(int(self.settings[23]) >> AXIS_LETTERS.index(letter) & 1)

    def _from_switch_mm(self, letter: str, at_mm: float) -> float:
        from_end_mm = at_mm if self._homes_low(letter) else self._linear[letter] - at_mm
        return from_end_mm + (self.settings[27] if self._homed_mm else 0.0)

    def _within_soft_limits(self, letter: str, count: float) -> bool:
        """With hard limits on as well, grblHAL keeps the pull-off from both ends."""
        if letter in self.switched and letter not in self._linear and self._firmware == "grblhal":
            return -self._setting(130, letter) <= count <= 0
        if letter not in self._linear:  # GRBL holds every axis to negative counts, even one that is never homed
            return self._firmware != "grbl" or -self._setting(130, letter) <= count <= 0
        margin_mm = self.settings[27] if self._firmware == "grblhal" and self.settings[21] else 0.0
        at_mm, travel_mm = round(self.zero[letter] + count, 6), self._linear[letter]
        from_far_end_mm = travel_mm - at_mm if self._homes_low(letter) else at_mm
        return 0 <= at_mm <= travel_mm and min(self._from_switch_mm(letter, at_mm), from_far_end_mm) >= margin_mm
