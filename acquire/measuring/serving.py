"""The simulated lab on loopback, for real pyvisa and pyserial clients."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.yaml_tree import parse_tree
from acquire.errors import CampaignError
from acquire.measuring.simulation import Simulation, simulate
from drivers import SystemClock
from drivers.simulated.server import HOST, Prologix, Server, stream

ADDRESSES = {"analyser": 6, "source": 5}


@dataclass(frozen=True)
class Served:
    """`instruments` is the section that points a campaign at this rig; `campaign_text` has it in place."""

    simulation: Simulation
    instruments: str
    campaign_text: str


@contextmanager
def serve(
    campaign: str | Path | Campaign, seed: int | None = None, speed: float = 1000.0, antennas: bool = False
) -> Iterator[Served]:
    """Instruments run `speed` times as fast as real ones.

    Nobody recables this bench, so it follows the table: the reference path is in place from the moment a
    client greets the table until it homes it. With `antennas`, the antennas are always connected.
    """
    campaign = load_campaign(campaign)
    simulation = simulate(campaign, seed, SystemClock(speed))
    emulators, bench = simulation.emulators, simulation.bench
    if not {"analyser", "stage"} <= emulators.keys():
        raise CampaignError("only the built-in drivers have emulators to serve")
    if not antennas:
        simulation.carriage.on_greeted = partial(setattr, bench, "antennas_connected", False)
        simulation.carriage.on_homed = partial(setattr, bench, "antennas_connected", True)
    document = parse_tree(campaign.text, campaign.name).data
    sections: dict[str, Any] = document["instruments"]

    def point(role: str, **address: str) -> None:
        kept = {k: v for k, v in (sections.get(role) or {}).items() if k not in ("resource", "adapter", "port")}
        sections[role] = kept | address

    with closing(Server()) as server:
        on_gpib = ["analyser"] if campaign.spec.instruments.analyser.driver == "wiltron360" else []
        if not on_gpib:
            port = server.listen(partial(stream, emulators["analyser"]))
            point("analyser", resource=f"TCPIP0::{HOST}::{port}::SOCKET")
        if on_gpib := on_gpib + (["source"] if "source" in emulators else []):
            port = server.listen(partial(Prologix, {ADDRESSES[role]: emulators[role] for role in on_gpib}))
            for role in on_gpib:
                point(role, resource=f"GPIB0::{ADDRESSES[role]}::INSTR", adapter=f"PRLGX-TCPIP0::{HOST}::{port}::INTFC")
        port = server.listen(partial(stream, emulators["stage"]))
        driver = "isel" if campaign.spec.instruments.stage.driver == "isel" else "grbl"
        point("stage", driver=driver, port=f"socket://{HOST}:{port}", settle="0 s")
        server.start()
        yield Served(simulation, _as_yaml({"instruments": sections}), _as_yaml(document))


def _as_yaml(document: dict[str, Any]) -> str:
    return yaml.safe_dump(document, sort_keys=False, allow_unicode=True)
