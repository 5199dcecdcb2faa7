"""The report's figures of the room's paths."""

from collections.abc import Iterator
from functools import partial

from analysis import plots
from analysis.multipath.results import Paths
from analysis.report.panel import Panel

SECTION = "The room"
TALL_INCHES = (4.4, 3.9)  # a plan needs both directions, and the map beside it the room for its delays


def room(found: Paths) -> Iterator[Panel]:
    panel = partial(Panel, SECTION)
    if found.plan:
        walls = "Only walls that the echoes bear out are drawn." if found.plan.walls else "The echoes bear out no wall."
        caption = f"The room from above. Images in floor and ceiling lie on those in the walls. {walls}"
        yield panel("room-plan", caption, partial(plots.plot_room_plan, found=found), TALL_INCHES)
    if found.geometry != "none":
        caption = "Power over direction and delay, with a ring round each path."
        draw = partial(plots.plot_delay_and_azimuth, found=found)
        yield (
            panel("delay-azimuth", caption, draw, TALL_INCHES) if found.plan else panel("delay-azimuth", caption, draw)
        )
    caption = "The mean profile before and after the paths are taken out."
    if found.geometry != "none":
        caption += " A path's delay changes across the grid, so it stands above its own peak in the mean."
    yield panel("paths-profile", caption, partial(plots.plot_paths_taken_out, found=found))
