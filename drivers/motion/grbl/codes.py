"""The alarms and errors of GRBL, grblHAL and FluidNC: what each means, and whether a retry can cure it.

A retry resets the controller, homes and moves again. So only a fault that homing cures is retried, and a code that is
not listed here stops the run. The numbers are those of GRBL's documentation, grblHAL's `alarms.h` and `errors.h`, and
FluidNC's `Alarm.h`.
"""

from drivers.errors import FatalError, InstrumentError
from drivers.motion.grbl.axes import Firmware
from drivers.motion.limit_trips import LimitTripped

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
