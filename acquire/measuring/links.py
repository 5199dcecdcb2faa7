"""Where an instrument's bytes go: to the bus that the campaign names, or to a trace."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from acquire.campaign.instrument_schema import Instrument
from acquire.errors import CampaignError
from drivers import Clock, TracePlayback, Transport, find_driver
from drivers.registry import Role

Links = Callable[[Role, Instrument], Transport]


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
