"""The simulated lab on loopback, for real pyvisa and pyserial clients."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import count, repeat
from pathlib import Path
from typing import Any

import yaml

from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.yaml_tree import parse_tree
from acquire.errors import CampaignError, SounderError
from acquire.measuring.simulation import Simulation, simulate
from drivers import SystemClock
from drivers.registry import is_hislip
from drivers.simulated import hislip
from drivers.simulated.server import HOST, Conversation, Prologix, Server, stream

ADDRESSES = {"analyser": 6, "source": 5}  # the factory settings of the 360B and the 68169B


@dataclass(frozen=True)
class Served:
    """`instruments` is the section that points a campaign at this rig; `campaign_text` has it in place."""

    simulation: Simulation
    instruments: str
    campaign_text: str
    notes: tuple[str, ...] = ()


@contextmanager
def serve(
    campaign: str | Path | Campaign,
    seed: int | None = None,
    speed: float = 1000.0,
    antennas: bool = False,
    port: int | None = None,
) -> Iterator[Served]:
    """Serve a campaign's simulated instruments on loopback, for as long as the `with` block lasts.

    Nobody recables this bench, so it follows the table: the reference path is in place from the moment a client
    greets the table until it homes it. A manual stage is therefore served as a GRBL table.

    Parameters
    ----------
    campaign : str, Path or Campaign
        A file, or the name of a bundled campaign.
    seed : int or None
        Of the room, in place of the campaign's.
    speed : float
        How many times as fast as real ones the instruments run.
    antennas : bool
        Keep the antennas connected all the time.
    port : int or None
        The first of two or three consecutive TCP ports. None takes any free ones.

    Yields
    ------
    Served
        `campaign_text` is the campaign with these addresses, and `instruments` that section alone. `simulation`
        holds the emulators, and `notes` says where the rig differs from the campaign's.

    Examples
    --------
    >>> from acquire import parse_campaign
    >>> with serve("anechoic") as served:
    ...     parse_campaign(served.campaign_text).spec.instruments.stage.port.startswith("socket://127.0.0.1:")
    True
    """
    campaign = load_campaign(campaign)
    instruments = campaign.spec.instruments
    simulation = simulate(campaign, seed, SystemClock(speed))
    emulators, bench = simulation.emulators, simulation.bench
    if not {"analyser", "stage"} <= emulators.keys():
        raise CampaignError("only the built-in drivers have emulators to serve")
    if not antennas:
        simulation.carriage.on_greeted = partial(setattr, bench, "antennas_connected", False)
        simulation.carriage.on_homed = partial(setattr, bench, "antennas_connected", True)
    document = parse_tree(campaign.text, campaign.name).data
    sections: dict[str, Any] = document["instruments"]
    ports = count(port) if port else repeat(0)

    def point(role: str, **address: str) -> None:
        kept = {k: v for k, v in (sections.get(role) or {}).items() if k not in ("resource", "adapter", "port")}
        sections[role] = kept | address

    def listen(begin: Callable[[], Conversation], connections: int = 1) -> int:
        wanted = next(ports)
        try:
            return server.listen(begin, wanted, connections)
        except (OSError, OverflowError) as error:
            raise SounderError(f"cannot serve on port {wanted}: {error}. Choose another --port") from error

    with closing(Server()) as server:
        on_gpib = ["source"] if "source" in emulators else []
        if instruments.analyser.driver == "wiltron360":
            on_gpib.append("analyser")
        elif is_hislip(instruments.analyser.resource):
            number = listen(partial(hislip.Hislip, emulators["analyser"]), hislip.CHANNELS)
            point("analyser", resource=f"TCPIP0::{HOST}::hislip0,{number}::INSTR")
        else:
            point("analyser", resource=f"TCPIP0::{HOST}::{listen(partial(stream, emulators['analyser']))}::SOCKET")
        if on_gpib:
            number = listen(partial(Prologix, {ADDRESSES[role]: emulators[role] for role in on_gpib}))
            adapter = f"PRLGX-TCPIP0::{HOST}::{number}::INTFC"
            for role in on_gpib:
                point(role, resource=f"GPIB0::{ADDRESSES[role]}::INSTR", adapter=adapter)
        number = listen(partial(stream, emulators["stage"]))
        driver = "isel" if instruments.stage.driver == "isel" else "grbl"
        point("stage", driver=driver, port=f"socket://{HOST}:{number}", settle="0 s")
        stand_in = "A GRBL table stands in for the manual stage, so a run will not ask you to place the antenna."
        notes = (stand_in,) if instruments.stage.driver == "manual" else ()
        server.start()
        yield Served(simulation, _as_yaml({"instruments": sections}), _as_yaml(document), notes)


def _as_yaml(document: dict[str, Any]) -> str:
    return yaml.safe_dump(document, sort_keys=False, allow_unicode=True)
