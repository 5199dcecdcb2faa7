"""Seeded faults. Each sweep and each move is one chance for one."""

import random
from collections import Counter, deque
from collections.abc import Collection
from enum import StrEnum


class Fault(StrEnum):
    TIMEOUT = "timeout"
    LATE_REPLY = "late_reply"
    CUT_BLOCK = "cut_block"
    GARBLED_BLOCK = "garbled_block"
    DROPPED_CONNECTION = "dropped_connection"
    ANALYSER_RESET = "analyser_reset"
    LOST_LOCK = "lost_lock"
    TABLE_REBOOT = "table_reboot"
    TABLE_ALARM = "table_alarm"
    FALSE_OK = "false_ok"
    EARLY_IDLE = "early_idle"


LINK_FAULTS = (Fault.TIMEOUT, Fault.LATE_REPLY, Fault.DROPPED_CONNECTION)
BLOCK_FAULTS = (Fault.CUT_BLOCK, Fault.GARBLED_BLOCK)
ANALYSER_FAULTS = (*LINK_FAULTS, *BLOCK_FAULTS, Fault.ANALYSER_RESET, Fault.LOST_LOCK)
POSITIONER_FAULTS = (*LINK_FAULTS, Fault.TABLE_REBOOT, Fault.TABLE_ALARM, Fault.FALSE_OK, Fault.EARLY_IDLE)
# A NanoVNA cannot report a lost lock. A printer ignores its switches outside homing, and reports no state.
NANOVNA_FAULTS = (*LINK_FAULTS, *BLOCK_FAULTS, Fault.ANALYSER_RESET)
SWITCH_FAULTS = (*LINK_FAULTS, Fault.ANALYSER_RESET)  # that one stands for a power cut
PRINTER_FAULTS = (*LINK_FAULTS, Fault.TABLE_REBOOT, Fault.FALSE_OK)


def move_faults(retry_after_alarm: bool) -> tuple[Fault, ...]:
    """The faults that can strike a move. Noise does not trip a limit switch twice on the way to one target."""
    return tuple(fault for fault in POSITIONER_FAULTS if not (retry_after_alarm and fault is Fault.TABLE_ALARM))


class Faults:
    """Draws faults at `rate`. Those put in `scripted` come first; `injected` counts all of them."""

    def __init__(self, seed: int = 0, rate: float = 0.0, kinds: Collection[Fault] = tuple(Fault)) -> None:
        self.random = random.Random(seed)
        self.scripted: deque[Fault] = deque()
        self.injected: Counter[Fault] = Counter()
        self._rate, self._kinds = rate, kinds

    def draw(self, possible: Collection[Fault]) -> Fault | None:
        if self.scripted and self.scripted[0] in possible:
            fault = self.scripted.popleft()
        elif self.random.random() < self._rate and (kinds := [k for k in possible if k in self._kinds]):
            fault = self.random.choice(kinds)
        else:
            return None
        self.injected[fault] += 1
        return fault
