"""Commands that try a rig, or stand in for one."""

import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import say, show
from acquire.errors import SounderError

if TYPE_CHECKING:
    from acquire.measuring.checking import Finding


def check(
    campaign: o.CampaignName,
    simulate: o.Simulate = False,
    yes: o.Yes = False,
    trace: o.Trace = None,
    playback: o.Playback = None,
) -> None:
    """Try the rig: identify, home, visit the corners and the extreme angles, sweep."""
    from acquire.measuring.operator import terminal_operator

    def report(finding: "Finding") -> None:
        show(f"{'ok  ' if finding.ok else 'FAIL'}  {finding.item}: {finding.result}")

    operator = terminal_operator(yes)
    findings = acquire.check(
        campaign, simulate=simulate, operator=operator, report=report, trace=trace, playback=playback
    )
    if not all(finding.ok for finding in findings):
        raise SounderError("the rig is not ready; mend what failed, and check again")
    show("The rig is ready.")


def simulate(
    campaign: o.CampaignName,
    seed: o.RoomSeed = None,
    speed: Annotated[float, Option(min=0.01, max=1e6, help="How much faster than real instruments.")] = 1000.0,
    antennas: Annotated[bool, Option("--antennas", help="Never connect the reference path.")] = False,
    write: Annotated[Path | None, Option(metavar="FILE", help="Also write a campaign that uses this rig.")] = None,
    port: Annotated[
        int | None, Option(min=1, max=65535, metavar="N", help="Serve on this port and up to six after it.")
    ] = None,
    pty: Annotated[bool, Option("--pty", help="Put the serial instruments on pseudo-terminals.")] = False,
) -> None:
    """Serve the simulated rig on loopback, until Ctrl-C."""
    from acquire.files.outputs import write_text

    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with acquire.serve(campaign, seed, speed, antennas, port, pty) as served:
        if write and not write.exists():
            write_text(write, served.campaign_text)
        elif write and write.read_bytes().splitlines() != served.campaign_text.encode().splitlines():
            raise SounderError(f"{write} exists and holds something else; choose another name")
        for note in served.notes:
            say(note)
        say("Serving until Ctrl-C. The bench recables itself, so just press Enter when a run asks.")
        show(f"# Put this in the campaign file:\n{served.instruments}")
        while not stop.wait(0.2):
            pass
