"""A campaign's simulated room."""

import math
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquire.campaign.grid_schema import SiteSection
from acquire.campaign.loading import Campaign, load_campaign
from acquire.campaign.schema import Spec
from acquire.campaign.simulation_schema import CrossPolar, Room
from acquire.errors import CampaignError
from drivers import simulated
from drivers.simulated.room import LIGHT_M_PER_S, Horn

DEFAULT_DISTANCE_M = 4.0
DEFAULT_BEAMWIDTH_DEG = 30.0
WIDEST_HORN_DEG = 120.0  # an aperture that shrinks to a point gives 131
DEFAULT_BLOCKAGE_DB = 20.0  # a cabinet or a lift shaft, well past a person's few dB
RAYS_PER_DELAY_CELL = 1.25  # in a site's tail: more than one, and few, so that dozens of rooms are simulated quickly


def simulated_room(campaign: str | Path | Campaign, seed: int | None = None, site: str | None = None) -> simulated.Room:
    """The room behind `--simulate`: the truth that a simulated run measures.

    Parameters
    ----------
    campaign : str, Path or Campaign
        A campaign file, a bundled campaign's name, or a loaded campaign.
    seed : int, optional
        Replaces the campaign's `simulation.seed`.
    site : str, optional
        Of a campaign with `sites`, the name of the one whose room is wanted. Default: the first.

    Returns
    -------
    drivers.simulated.Room
        `channel(position_m, frequency_hz)` gives the true S21, `paths(frequency_hz)` the true paths,
        `tail(frequency_hz)` the diffuse power by direction, and `walls_m` the room's corners. A scan's room has the
        turned antenna as `horn`.

    Examples
    --------
    >>> direct, *echoes = simulated_room("office").paths(np.linspace(2e9, 8e9, 61))
    >>> round(direct.delay_s * 1e9, 2), len(echoes)
    (13.34, 24)
    >>> simulated_room("building", site="hall-3").distance_m
    14.0
    """
    spec = load_campaign(campaign).spec
    seed = spec.simulation.seed if seed is None else seed
    if not spec.sites and site is None:
        return _room(spec, spec.simulation.room, spec.distance or DEFAULT_DISTANCE_M, seed, "`simulation.room`")
    for section in spec.sites:
        if site in (section.name, None):
            return _room_of_site(spec, section, seed)
    raise CampaignError(f"the campaign has no site {site}; it has {', '.join(s.name for s in spec.sites) or 'none'}")


def _room_of_site(spec: Spec, site: SiteSection, seed: int) -> simulated.Room:
    """It depends on the site's name, and not on its place in the list, so that adding a site changes no other."""
    scene, rooms = site.simulation, spec.simulation.rooms
    if scene.room and scene.room not in rooms:
        raise CampaignError(f"site {site.name} is in the room {scene.room}, which `simulation.rooms` does not hold")
    section = rooms[scene.room] if scene.room else spec.simulation.room
    if "size" not in section.model_fields_set:  # then it is as much longer as the link is
        width, length, height = section.size
        section = section.model_copy(update={"size": (width, length + site.distance - DEFAULT_DISTANCE_M, height)})
    own_seed = seed << 32 | zlib.crc32(site.name.encode())
    room = _room(spec, section, site.distance, own_seed, f"the simulated room of site {site.name}")
    if scene.walls is not None:
        wall = replace(room.brick_wall or simulated.BrickWall(), count=scene.walls)
        room = replace(room, brick_wall=wall if scene.walls else None)
    blockage_db = DEFAULT_BLOCKAGE_DB * (site.condition == "nlos") if scene.blockage is None else scene.blockage
    bandwidth_hz = spec.band.stop - spec.band.start
    return replace(room, blockage_db=blockage_db, ray_spacing_s=1 / (RAYS_PER_DELAY_CELL * bandwidth_hz))


def _room(spec: Spec, room: Room, distance_m: float, seed: int, called: str) -> simulated.Room:
    x, y, z, mirrors, wall = spec.grid.x, spec.grid.y, spec.grid.z, room.mirrors, room.brick_wall
    _require_fit(spec, room, distance_m, called)
    leak = spec.simulation.cross_polar or CrossPolar()
    return simulated.Room(
        seed=seed,
        grid_corners_m=((x.start, y.start), (x.stop, y.stop)),
        distance_m=distance_m,
        size_m=room.size,
        decay_s=room.decay,
        gap_s=room.gap + _further_reach_m(spec) / LIGHT_M_PER_S,
        wall_reflection_db=room.wall_reflection,
        sheet=simulated.Sheet(room.sheet.from_x, room.sheet.width, room.sheet.distance) if room.sheet else None,
        brick_wall=simulated.BrickWall(wall.thickness, count=wall.count) if wall else None,
        mirrors=simulated.Mirrors(mirrors.order, mirrors.heights, mirrors.floor_reflection) if mirrors else None,
        diffuse_share=room.diffuse_share,
        grid_heights_m=(z.start, z.stop) if z else (0.0, 0.0),
        horn=_horn(spec) if spec.grid.turns else None,
        ideal_antennas=room.ideal_antennas,
        cross_polar=simulated.CrossPolar(leak.antennas, leak.reflection, leak.tail),
        movers=tuple(simulated.Mover(m.at, m.velocity, m.width, m.blockage, m.echo) for m in spec.simulation.movers),
    )


def _further_reach_m(spec: Spec) -> float:
    """The diagonal of the other antenna's grid. The tail starts that much later, so that it never comes first."""
    return math.hypot(*(axis.stop - axis.start for axis in spec.grid.other_axes or ()))


def _require_fit(spec: Spec, room: Room, distance_m: float, called: str) -> None:
    x, y, z = spec.grid.x, spec.grid.y, spec.grid.z
    half_depth_m = (y.stop - y.start) / 2
    rise_m = abs(room.mirrors.heights[1] - room.mirrors.heights[0]) if room.mirrors else 0.0
    along_floor_m = np.sqrt(max(distance_m**2 - rise_m**2, 0.0))
    # The link stands off centre, so that the walls' echoes differ.
    if room.decay and (x.stop - x.start > 0.8 * room.size[0] or half_depth_m >= 0.37 * (room.size[1] - distance_m)):
        raise CampaignError(f"the grid and the other antenna do not fit in the `size` of {called}")
    if (
        _further_reach_m(spec)
        >= min(0.8 * room.size[0], 1.2 * (room.size[1] - distance_m), along_floor_m - half_depth_m)
        > 0
    ):
        raise CampaignError(f"the other antenna's grid does not fit in {called}")
    if along_floor_m <= half_depth_m or (room.sheet and not half_depth_m < room.sheet.distance < along_floor_m):
        raise CampaignError(f"in {called}, the other antenna must be beyond the grid, and the sheet between the two")
    if spec.simulation.movers and spec.grid.turns:
        raise CampaignError("`simulation.movers` cannot be simulated with a turned antenna")
    if z and room.mirrors:
        above_m, below_m = room.size[2] - room.mirrors.heights[0], room.mirrors.heights[0]
        if (z.stop - z.start) / 2 >= min(above_m, below_m):
            raise CampaignError(f"the upright grid does not fit between the floor and the ceiling of {called}")


def _horn(spec: Spec) -> Horn:
    horn, centre_hz = spec.simulation.horn, (spec.band.start + spec.band.stop) / 2
    beamwidth_deg = horn.beamwidth or spec.beamwidth or DEFAULT_BEAMWIDTH_DEG
    if beamwidth_deg > WIDEST_HORN_DEG:
        raise CampaignError(f"a simulated horn is at most {WIDEST_HORN_DEG:g} degrees wide; set `simulation.horn`")
    return Horn(beamwidth_deg, centre_hz, horn.offset, horn.back_lobe)
