"""The hands at a served bench. A run tells `sounder simulate` what its operator has just done, a line at a time.

Nothing else can: a real rig has no wire that says which cable is connected, or at which site the antennas stand.
"""

import json
import socket
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from acquire.errors import RunStopped
from acquire.measuring.operator import Task
from acquire.measuring.rig import Lab
from acquire.measuring.simulation import Simulation
from drivers.simulated.links.server import HOST, Conversation

CABLING = ("isolation", "reference", "antennas")
TIMEOUT_S = 30.0  # the bench answers at once, unless it is working out a sweep
LONGEST_LINE = 4096


def with_served_bench(lab: Lab, port: int) -> Lab:
    """The same lab, whose operator's work also reaches the bench at this loopback port."""

    def send(*request: Any) -> None:
        try:
            with socket.create_connection((HOST, port), TIMEOUT_S) as link, link.makefile("rb") as replies:
                link.sendall(json.dumps(request).encode() + b"\n")
                reply = replies.readline(LONGEST_LINE).decode(errors="replace").strip()
        except OSError as error:
            reply = str(error)
        if reply != "ok":
            raise RunStopped(
                f"the simulated bench on port {port} did not follow ({reply or 'no answer'}). Start `sounder simulate` "
                "with this campaign; for real instruments, remove `instruments.bench_port`"
            )

    def operator(task: Task, message: str) -> str | None:
        answer = lab.operator(task, message)
        if task in CABLING:
            send("connect", task)
        elif task == "confirm":  # a killed run may have left anything connected
            send("connect", "antennas")
        return answer

    return replace(
        lab,
        operator=operator,
        arrive=partial(send, "arrive"),
        begin_pass=partial(send, "begin_pass"),
        set_by_hand=partial(send, "set_by_hand"),
    )


def hands(simulation: Simulation, recables: bool = True) -> Conversation:
    """The bench's side of one connection. Unless it `recables`, the antennas stay connected."""
    actions: dict[str, Callable[..., None]] = {
        "connect": lambda what: simulation.bench.connect(what if recables else "antennas"),
        "arrive": simulation.carry_to,
        "set_by_hand": simulation.bench.by_hand.update,
        "begin_pass": lambda index, time_s: simulation.bench.begin_pass(int(index), float(time_s)),
    }
    received = b""

    def converse(data: bytes) -> bytes | None:
        nonlocal received
        line, ended, rest = (received + data).partition(b"\n")
        if not ended:
            received = line
            return b"" if len(line) < LONGEST_LINE else None
        received = rest
        try:
            action, *arguments = json.loads(line)
            actions[action](*arguments)
        except (ValueError, TypeError, KeyError) as error:
            return f"it does not know {error}\n".encode()
        return b"ok\n"

    return converse
