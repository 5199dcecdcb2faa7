"""Which lab a command works in: the real one, the simulated one, or a trace of either."""

import time
from pathlib import Path

from acquire.campaign.loading import Campaign
from acquire.errors import SounderError
from acquire.measuring import simulation
from acquire.measuring.links import playback_links, real_links
from acquire.measuring.operator import Operator, terminal_operator
from acquire.measuring.rig import Lab
from acquire.recording.reader import Recording
from drivers import SystemClock, VirtualClock


def choose_lab(
    campaign: Campaign,
    simulate: bool,
    seed: int | None = None,
    operator: Operator | None = None,
    playback: str | Path | None = None,
    earlier: Recording | None = None,
) -> Lab:
    if simulate and playback:
        raise SounderError("choose either --simulate or --playback")
    if seed is not None and (not simulate or seed < 0):
        raise SounderError("a seed is 0 or more, and only has a meaning with --simulate")
    if not simulate and not playback:
        return Lab(SystemClock(), real_links(), operator or terminal_operator())
    clock = VirtualClock(
        max([time.time(), *(item.time for item in (earlier.events + earlier.visits if earlier else ()))])
    )
    if playback:
        links = playback_links(Path(playback), clock, len(earlier.by_index) if earlier else 0)
        return Lab(clock, links, lambda task, message: None)
    return simulation.simulate(campaign, seed, clock, earlier.manifest.created if earlier else None).lab
