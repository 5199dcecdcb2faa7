"""A campaign's simulated room."""

from pathlib import Path

import numpy as np

from acquire.campaign.loading import Campaign, load_campaign
from acquire.errors import CampaignError
from drivers import simulated

DEFAULT_DISTANCE_M = 4.0


def simulated_room(campaign: str | Path | Campaign, seed: int | None = None) -> simulated.Room:
    """The room behind `--simulate`: the truth that a simulated run measures.

    Parameters
    ----------
    campaign : str, Path or Campaign
        A campaign file, a bundled campaign's name, or a loaded campaign.
    seed : int, optional
        Replaces the campaign's `simulation.seed`.

    Returns
    -------
    drivers.simulated.Room
        `channel(position_m, frequency_hz)` gives the true S21, `paths(frequency_hz)` the true paths, and
        `walls_m` the room's corners.

    Examples
    --------
    >>> direct, *echoes = simulated_room("office").paths(np.linspace(2e9, 8e9, 61))
    >>> round(direct.delay_s * 1e9, 2), len(echoes)
    (13.34, 24)
    """
    spec = load_campaign(campaign).spec
    room, x, y = spec.simulation.room, spec.grid.x, spec.grid.y
    distance_m, half_depth_m = spec.distance or DEFAULT_DISTANCE_M, (y.stop - y.start) / 2
    rise_m = abs(room.mirrors.heights[1] - room.mirrors.heights[0]) if room.mirrors else 0.0
    along_floor_m = np.sqrt(max(distance_m**2 - rise_m**2, 0.0))
    # The link stands off centre, so that the walls' echoes differ.
    if room.decay and (x.stop - x.start > 0.8 * room.size[0] or half_depth_m >= 0.37 * (room.size[1] - distance_m)):
        raise CampaignError("the grid and the other antenna do not fit in `simulation.room.size`")
    if along_floor_m <= half_depth_m or (room.sheet and not half_depth_m < room.sheet.distance < along_floor_m):
        raise CampaignError("the other antenna must be beyond the grid, and the sheet between the two")
    return simulated.Room(
        seed=spec.simulation.seed if seed is None else seed,
        grid_corners_m=((x.start, y.start), (x.stop, y.stop)),
        distance_m=distance_m,
        size_m=room.size,
        decay_s=room.decay,
        gap_s=room.gap,
        wall_reflection_db=room.wall_reflection,
        sheet=simulated.Sheet(room.sheet.from_x, room.sheet.width, room.sheet.distance) if room.sheet else None,
        brick_wall=simulated.BrickWall(room.brick_wall.thickness) if room.brick_wall else None,
        mirrors=simulated.Mirrors(room.mirrors.order, room.mirrors.heights) if room.mirrors else None,
        diffuse_share=room.diffuse_share,
    )
