"""The report's figures of the room's paths, and of the models against it."""

from collections.abc import Iterator
from functools import partial

from analysis import plots
from analysis.array.results import Paths
from analysis.models.comparison import generated_metrics
from analysis.models.comparison.distances import channel_count
from analysis.report.findings import Findings
from analysis.report.panel import Panel

SECTION = "The room"
WALLS = "Only walls with enough evidence are drawn. They run to the next wall: doors and openings are not seen."
TALL_INCHES = (4.4, 3.9)  # a plan needs both directions, and the map beside it the room for its delays


def room(found: Paths) -> Iterator[Panel]:
    panel = partial(Panel, SECTION)
    if found.plan:
        walls = WALLS if found.plan.walls else "No wall has enough evidence."
        caption = f"The room from above. A ring is a point of reflection on a wall, or else a mirror image. {walls}"
        yield panel("room-plan", caption, partial(plots.plot_room_plan, found=found), TALL_INCHES)
    if found.geometry != "none":
        caption = "Power over angle of arrival and delay, with a ring round each path."
        draw = partial(plots.plot_delay_and_azimuth, found=found)
        yield (
            panel("delay-azimuth", caption, draw, TALL_INCHES) if found.plan else panel("delay-azimuth", caption, draw)
        )
    caption = "The mean power delay profile before and after the paths are subtracted."
    if found.geometry != "none":
        caption += " A path's delay changes across the grid, so it stands above its own peak in the mean."
    yield panel("paths-profile", caption, partial(plots.plot_paths_taken_out, found=found))


def models_against_measured(found: Findings) -> Iterator[Panel]:
    models = {"Gamma model": found.fit and found.fit.model, "Room model": found.room}
    generated = {}
    for name, model in models.items():
        if model and "profile_distance_db" in model.goodness_of_fit:  # else it cannot generate, and has said so
            count = channel_count(found.sweeps) // 2  # enough for a picture
            if drawn := generated_metrics(found.sweeps, model, found.figures, count, seed=0, per_room=1):
                generated[name] = drawn
    if generated:
        caption = "Mean profiles of the measured channels and of those that each model generates, smoothed over 1 ns."
        draw = partial(plots.plot_mean_profiles, measured=found.figures, generated=generated)
        yield Panel(SECTION, "model-profiles", caption, draw)
