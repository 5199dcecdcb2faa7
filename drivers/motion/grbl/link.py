"""The lines that pass between the PC and a GRBL 1.1, grblHAL or FluidNC controller, and what its alarms mean.

A retry resets the controller, homes and moves again. So only a fault that homing cures is retried, and a code that is
not listed here stops the run. The numbers are those of GRBL's documentation, grblHAL's `alarms.h` and `errors.h`, and
FluidNC's `Alarm.h`.
"""

import math
import re
from contextlib import suppress
from typing import Literal

from drivers.clock import Clock
from drivers.errors import FatalError, InstrumentError, InstrumentTimeout, LimitTripped
from drivers.protocols import Transport
from drivers.replies import QUIET_S

Firmware = Literal["grbl", "grblhal", "fluidnc"]
HARD_LIMIT, SOFT_LIMIT, RESET_IN_MOTION, NO_SWITCH_FOUND = "1", "2", "3", "9"
NEEDS_HOMING: dict[Firmware, str | None] = {"grbl": None, "grblhal": "11", "fluidnc": "14"}

_ALARMS = {
    HARD_LIMIT: "a limit switch tripped",
    SOFT_LIMIT: "the target is beyond the controller's soft limits; compare $20 and $130 onwards with the campaign",
    RESET_IN_MOTION: "it was reset while moving",
    "6": "it was reset while homing",
    "7": "its door input opened while homing",
    "8": "a switch stayed active after homing; check its wiring, its polarity ($5) and the pull-off ($27)",
    NO_SWITCH_FOUND: "homing found no switch; check the switches' wiring and the homing direction ($23)",
}
_OWN_ALARMS: dict[Firmware, dict[str, str]] = {
    "grbl": {},
    "grblhal": {
        "10": "the emergency stop is pressed",
        "12": "a limit switch is pressed; move the axis off it",
        "15": "homing found only one of an axis' two switches",
        "16": "its self-test failed",
        "17": "a motor reports a fault",
        "18": "homing is set up wrongly",
    },
    "fluidnc": {
        "11": "a switch or a button was pressed when it started",
        "12": "a switch that both ends share is pressed; move the axis off it",
        "13": "it was stopped abruptly",
    },
}
# Noise on the line spoils a letter or a number, and a busy or locked controller is freed by the reset and by homing.
_PASSING_ERRORS = {"1": "a garbled command", "2": "a garbled number", "8": "it is busy", "9": "it is locked"}
_LASTING_ERRORS = {
    "5": "homing is switched off ($22)",
    "7": "it has lost its settings",
    "13": "its door input is open",
    "20": "it does not know that command or axis",
    "45": "a limit switch is pressed",
    "46": "it must be homed first",
    "50": "the emergency stop is pressed",
    "51": "a motor reports a fault",
}


def firmware_named(text: str) -> Firmware:
    """The firmware that a banner or the answer to `$I` names."""
    return "fluidnc" if "fluidnc" in text.lower() else "grblhal" if "grblhal" in text.lower() else "grbl"


def alarm(machine: str, firmware: Firmware, code: str) -> InstrumentError:
    """The error for `ALARM:code`."""
    meaning = (_ALARMS | _OWN_ALARMS[firmware]).get(code, "see the controller's manual")
    kind = {HARD_LIMIT: LimitTripped, RESET_IN_MOTION: InstrumentError}.get(code, FatalError)
    return kind(f"the {machine} raised ALARM:{code}: {meaning}")


def refusal(machine: str, command: str, code: str) -> InstrumentError:
    """The error for a command that was answered with `error:code`."""
    meaning = (_PASSING_ERRORS | _LASTING_ERRORS).get(code, "see the controller's manual")
    kind = InstrumentError if code in _PASSING_ERRORS else FatalError
    return kind(f"the {machine} answered '{command}' with error:{code}: {meaning}")


BOOT_S = 2.5  # an Arduino's bootloader waits up to 2 s after the port is opened
POLL_S = 0.2  # the firmware asks for no more than five status queries a second
SOFT_RESET = b"\x18"
DEAF_AFTER_ALARM_S = 0.7  # GRBL discards a reset that comes within 0.5 s of a limit alarm
_STATE = re.compile(rb"<([\w:]+)\|")
_MOVING = (b"Run", b"Jog", b"Hold:1", b"Door:2", b"Door:3")
_UPSET = re.compile(rb"^(grbl|ALARM:[13]\b)", re.IGNORECASE | re.MULTILINE)


class GrblLink:
    """Sends commands and reads replies, and watches for the alarms and restarts that may come between them.

    `upsets` counts the events after which the controller's step counts cannot be trusted: an opened port, which
    reboots most boards, a restart, an alarm, and a reset of an axis that was not seen to stand still.
    """

    def __init__(self, transport: Transport, clock: Clock, timeout_s: float, machine: str) -> None:
        self._transport, self._clock, self._timeout_s = transport, clock, timeout_s
        self.machine = machine
        self.firmware: Firmware = "grbl"
        self.banner = ""
        self.upsets = 0
        self._deaf_until = -math.inf
        self._ignores_hold = False  # while homing, and after a limit alarm; GRBL then gives no status either

    def open(self) -> None:
        self.upsets += 1
        self._transport.open()
        with suppress(InstrumentTimeout):  # most boards reboot and greet when opened, some do not
            self._transport.read_line(BOOT_S)

    def reset(self, braking_s: float) -> None:
        """Brake, then reset: the one way to drop queued moves without losing steps."""
        heard = self._transport.drain(QUIET_S)
        self._transport.write(b"!")
        since_hold, standing = (b"", False) if self._ignores_hold else self._await_standstill(braking_s)
        if not standing or _UPSET.search(heard + since_hold):
            self.upsets += 1
        if b"ALARM:" in heard + since_hold:
            self._deaf_until = self._clock.now() + DEAF_AFTER_ALARM_S
        self._clock.sleep(self._deaf_until - self._clock.now())
        self._transport.write(SOFT_RESET)
        deadline = self._clock.now() + self._timeout_s
        while not (line := self._line(deadline)).lower().startswith("grbl"):
            pass
        self.banner, self.firmware, self._ignores_hold = line, firmware_named(line), False
        self._transport.drain(QUIET_S)

    def command(self, command: str, timeout_s: float | None = None) -> list[str]:
        """Send one line, and return the lines that come before its `ok`."""
        self._ignores_hold |= command == "$H"
        self._transport.write(command.encode("ascii") + b"\n")  # CR LF would earn two replies
        deadline = self._clock.now() + (timeout_s or self._timeout_s)
        payload = []
        while (line := self._healthy_line(deadline)) != "ok":
            if line.startswith("error:"):
                raise refusal(self.machine, command, line.removeprefix("error:"))
            payload.append(line)
        self._ignores_hold = False
        return payload

    def report(self) -> tuple[str, dict[str, str]]:
        """The state and the named fields of a status report."""
        self._transport.write(b"?")
        deadline = self._clock.now() + self._timeout_s
        while not (line := self._healthy_line(deadline)).startswith("<"):
            pass
        state, *rest = line.strip("<>").split("|")
        return state, {name: value for name, _, value in (item.partition(":") for item in rest)}

    def _await_standstill(self, braking_s: float) -> tuple[bytes, bool]:
        """What the controller said, and whether it reported a standstill. Silence is not one: a reply may be slow."""
        heard, deadline = b"", self._clock.now() + braking_s
        while self._clock.now() < deadline:
            self._transport.write(b"?")
            heard += self._transport.drain(POLL_S)
            states = _STATE.findall(heard)
            if states and states[-1] not in _MOVING:
                return heard, states[-1] != b"Home"  # only a reset ends homing
        return heard, False

    def _healthy_line(self, deadline: float) -> str:
        line = self._line(deadline)
        if line.startswith("ALARM:"):
            code = line.removeprefix("ALARM:")
            if code == NEEDS_HOMING[self.firmware]:  # only a reminder, which follows a banner
                return ""
            self.upsets += 1
            self._ignores_hold, self._deaf_until = True, self._clock.now() + DEAF_AFTER_ALARM_S
            raise alarm(self.machine, self.firmware, code)
        if line.lower().startswith("grbl"):
            self.upsets += 1
            raise InstrumentError(f"the {self.machine}'s controller restarted, so its position is unknown")
        return line

    def _line(self, deadline: float) -> str:
        remaining_s = deadline - self._clock.now()
        if remaining_s <= 0:
            raise InstrumentTimeout(f"the {self.machine} keeps talking but does not answer; is it a GRBL 1.1 board?")
        return self._transport.read_line(remaining_s).decode("latin-1").strip()
