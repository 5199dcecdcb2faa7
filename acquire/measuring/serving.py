"""The simulated lab on loopback, for real pyvisa and pyserial clients."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, repeat
from pathlib import Path
from typing import Any

import yaml

from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.schema import Spec
from acquire.campaign.yaml_tree import parse_tree
from acquire.errors import CampaignError, SounderError
from acquire.measuring.bench_link import hands
from acquire.measuring.simulation import Simulation, simulate
from drivers import SystemClock
from drivers.registry import is_hislip
from drivers.rotation import AXIS_NAMES
from drivers.simulated import NanoVnaEmulator, NanoVnaV2Emulator
from drivers.simulated.links import hislip
from drivers.simulated.links.server import HOST, Conversation, Prologix, Server, stream

# The factory settings of the instruments on GPIB.
ADDRESSES = {"wiltron360": 6, "wiltron68b": 5, "hp87xx": 16}
_LINK_KEYS = ("resource", "adapter", "port")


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
    terminals: bool = False,
) -> Iterator[Served]:
    """Serve a campaign's simulated instruments on loopback, for as long as the `with` block lasts.

    Nobody recables this bench, so it follows the positioner: the reference path is in place from the moment a client
    greets the positioner until it homes it. That is too little for sites, a series, both ends, an isolation sweep
    or a closing reference. A run then tells the bench what its operator has done, at `instruments.bench_port`. A manual
    stage or rotator is served as a GRBL one, and a turntable without a switch goes to its mark by itself.

    Parameters
    ----------
    campaign : str, Path or Campaign
        A file, or the name of a bundled campaign.
    seed : int or None
        Of the room, in place of the campaign's.
    speed : float
        How many times as fast as real ones the instruments run. With `simulation.movers` it is 1.
    antennas : bool
        Keep the antennas connected all the time.
    port : int or None
        The first of up to seven consecutive TCP ports. None takes any free ones.
    terminals : bool
        Put the serial instruments on pseudo-terminals, which any program can open as a port. Not on Windows.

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
    document = parse_tree(campaign.text, campaign.name).data
    sections: dict[str, Any] = document["instruments"]
    notes = _replace_hands(campaign.spec, sections)
    campaign = replace(campaign, spec=Spec.model_validate(document))
    spec, instruments = campaign.spec, campaign.spec.instruments
    told = len(spec.sites) > 1 or spec.repeat or spec.calibration.isolation or spec.calibration.closing_reference
    told = told or spec.has_both_ends
    if spec.simulation.movers and speed != 1:
        speed, notes = 1.0, (*notes, "This rig runs in real time, so that its movers keep to the clock of a run.")
    simulation = simulate(campaign, seed, SystemClock(speed))
    emulators, bench, turntable = simulation.emulators, simulation.bench, simulation.turntable
    if not {"analyser", "stage"} <= emulators.keys() or (instruments.rotator and instruments.rotator.driver != "grbl"):
        raise CampaignError("only the built-in drivers have emulators to serve")
    if turntable:
        turntable.on_count_lost = turntable.set_to_marks
    if not (antennas or told):
        simulation.carriage.on_greeted = partial(setattr, bench, "antennas_connected", False)
        simulation.carriage.on_homed = partial(setattr, bench, "antennas_connected", True)
    ports = count(port) if port else repeat(0)

    def point(role: str, **address: str) -> None:
        kept = {k: v for k, v in (sections.get(role) or {}).items() if k not in _LINK_KEYS}
        sections[role] = kept | address

    def listen(begin: Callable[[], Conversation], connections: int = 1) -> int:
        wanted = next(ports)
        try:
            return server.listen(begin, wanted, connections)
        except (OSError, OverflowError) as error:
            raise SounderError(f"cannot serve on port {wanted}: {error}. Choose another --port") from error

    def serial_port(role: str) -> str:
        if terminals and sys.platform == "win32":
            raise SounderError("Windows has no pseudo-terminals; leave out --pty")
        if terminals:
            return server.terminal(emulators[role])
        return f"socket://{HOST}:{listen(partial(stream, emulators[role]))}"

    with closing(Server()) as server:
        on_gpib = {"source": ADDRESSES["wiltron68b"]} if "source" in emulators else {}
        if instruments.analyser.driver in ADDRESSES:
            on_gpib["analyser"] = ADDRESSES[instruments.analyser.driver]
        elif isinstance(emulators["analyser"], NanoVnaEmulator | NanoVnaV2Emulator):
            point("analyser", port=serial_port("analyser"))
        elif is_hislip(instruments.analyser.resource):
            number = listen(partial(hislip.Hislip, emulators["analyser"]), hislip.CHANNELS)
            point("analyser", resource=f"TCPIP0::{HOST}::hislip0,{number}::INSTR")
        else:
            point("analyser", resource=f"TCPIP0::{HOST}::{listen(partial(stream, emulators['analyser']))}::SOCKET")
        if on_gpib:
            number = listen(partial(Prologix, {address: emulators[role] for role, address in on_gpib.items()}))
            for role, address in on_gpib.items():
                point(role, resource=f"GPIB0::{address}::INSTR", adapter=f"PRLGX-TCPIP0::{HOST}::{number}::INTFC")
        for role in ("stage", "other_stage", "rotator", "switch"):
            if role in emulators:
                point(role, port=serial_port(role), settle="0 s")
            elif role == "rotator" and turntable:  # on the positioner's controller
                point(role, settle="0 s")
        sections.pop("bench_port", None)
        if told:
            sections["bench_port"] = listen(partial(hands, simulation, recables=not antennas))
        server.start()
        yield Served(simulation, _as_yaml({"instruments": sections}), _as_yaml(document), notes)


def _replace_hands(spec: Spec, sections: dict[str, Any]) -> tuple[str, ...]:
    """Put motors in `sections` where the campaign has a person. Returns notes on how the served rig differs."""
    notes, rotator = [], spec.instruments.rotator
    if spec.instruments.stage.driver == "manual":
        sections["stage"] = (sections.get("stage") or {}) | {"driver": "grbl"}
        notes.append(
            "A GRBL positioner stands in for the manual stage, so a run will not ask you to place the antenna."
        )
    if spec.instruments.other_stage and spec.instruments.other_stage.driver == "manual":
        sections["other_stage"] = (sections.get("other_stage") or {}) | {"driver": "grbl"}
        notes.append("A GRBL positioner stands in for the hands at the other antenna.")
    if rotator and rotator.driver == "manual":
        sections["rotator"] = {"driver": "grbl", "port": "not yet known"}
        for name, axis in zip(AXIS_NAMES, rotator.axes, strict=True):
            if axis:
                angles = [axis.home_deg, *(scanned.values if (scanned := getattr(spec.grid, name)) else [0.0])]
                travel = [f"{angle:g} deg" for angle in (min(angles) - 1, max(angles) + 1)]
                sections["rotator"][name] = {"travel": travel, "home": f"{axis.home_deg:g} deg"}
        notes.append("A GRBL rotator stands in for the manual one, so a run will not ask you to turn the antenna.")
    return tuple(notes)


def _as_yaml(document: dict[str, Any]) -> str:
    return yaml.safe_dump(document, sort_keys=False, allow_unicode=True)
