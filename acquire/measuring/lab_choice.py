"""Which lab a command works in: the real one, the simulated one, or a trace of either."""

import time
from pathlib import Path
from typing import Any

from acquire.campaign.instrument_schema import Instrument
from acquire.campaign.loading import Campaign
from acquire.errors import CampaignError, SounderError
from acquire.measuring import simulation
from acquire.measuring.operator import Operator, terminal_operator
from acquire.measuring.rig import Lab, Links
from acquire.recording.reader import Recording
from drivers import Clock, SystemClock, TracePlayback, Transport, VirtualClock, find_driver
from drivers.registry import Role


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


def real_links() -> Links:
    adapters: dict[str, Any] = {}

    def link(role: Role, section: Instrument) -> Transport:
        if bool(section.port) == bool(section.resource):
            raise CampaignError(f"instruments.{role} needs either `resource` (VISA) or `port` (serial)")
        if section.port:
            from drivers.links.serial_port import SerialTransport

            return SerialTransport(section.port, section.baud_rate or find_driver(role, section.driver).baud_rate)
        from drivers.links.visa import PrologixAdapter, PrologixTransport, visa_transport

        if section.adapter:
            adapter = adapters.setdefault(section.adapter, PrologixAdapter(section.adapter))
            return PrologixTransport(section.resource or "", adapter)
        return visa_transport(section.resource or "", section.visa_library, section.baud_rate)

    return link


def playback_links(trace: Path, clock: Clock, positions: int = 0) -> Links:
    return lambda role, section: TracePlayback(trace, role, clock, positions)
