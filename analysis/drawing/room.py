"""Figures of a room's paths. Each returns where it has marked them: (K, 2) in the axis' units."""

import numpy as np
from matplotlib.axes import Axes

from analysis.array.geometry.walls import Wall
from analysis.array.results import Paths
from analysis.core.errors import AnalysisError
from analysis.core.sweeps import Real
from analysis.drawing.axes import BLUE, GREEN, ORANGE, RED, decibels, label_axes, thickened

MAP_RANGE_DB = 45.0  # the beams' sidelobes and the tail fill what lies deeper
MARKED_RANGE_DB = 30.0  # over which a mark shrinks from its largest to its smallest
PROFILE_RANGE_DB = 55.0  # the weakest paths, and the tail under them
PLAN_MARGIN = 0.08  # of the room's size, on each side
FEWEST_SHOWN_CELLS = 60  # so that a lone path has surroundings


def _sizes(found: Paths) -> Real:
    """Marker areas in square points, by power."""
    power_db = np.array([path.power_db for path in found.paths])
    strength = 1 + (power_db - power_db.max(initial=-np.inf)) / MARKED_RANGE_DB
    return np.asarray(10 + 60 * strength.clip(0, 1))


def plot_delay_and_azimuth(ax: Axes, found: Paths) -> Real:
    """The measured power over azimuth and delay, with a ring round each path of `analysis.find_paths`."""
    if (beams := found.power_map()) is None:
        raise AnalysisError("these sweeps have no coordinates, and so no directions")
    level_db = thickened(decibels(beams.power))
    top_db = level_db.max()
    mesh = ax.pcolormesh(
        beams.azimuth_deg, beams.delay_s * 1e9, level_db.T, vmin=top_db - MAP_RANGE_DB, vmax=top_db, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="Power (dB)")
    marks = np.array([(path.azimuth_deg, path.delay_ns) for path in found.paths], float).reshape(-1, 2)
    ax.scatter(marks[:, 0], marks[:, 1], s=_sizes(found), facecolors="none", edgecolors="white", linewidths=0.7)
    on_line = found.geometry == "line"
    ax.set(xlabel="Angle to the line (degrees)" if on_line else "Azimuth (degrees)", ylabel="Delay (ns)")
    ax.set_xticks(range(0, 181, 45) if on_line else range(-180, 181, 90))
    ax.set(xlim=beams.azimuth_deg[[0, -1]], ylim=beams.delay_s[[0, -1]] * 1e9)
    return marks


def plot_paths_taken_out(ax: Axes, found: Paths) -> Real:
    """The mean profile before and after the paths are taken out, with each path at its own delay and power."""
    profiles = found.profiles
    delay_ns, measured_db = profiles.delay_s * 1e9, decibels(profiles.measured)
    ax.plot(delay_ns, measured_db, color=BLUE, linewidth=0.8, label="Measured")
    ax.plot(delay_ns, decibels(profiles.residual), color=ORANGE, linewidth=0.8, label="Without the paths")
    marks = np.array([(path.delay_ns, path.power_db) for path in found.paths]).reshape(-1, 2)
    ax.plot(marks[:, 0], marks[:, 1], "o", color=RED, markersize=2.5, label="Paths")
    top_db = max(measured_db.max(), marks[:, 1].max(initial=-np.inf))
    bottom_db = max(top_db - PROFILE_RANGE_DB, float(decibels(profiles.noise)) - 3)
    shown_ns = np.append(delay_ns[measured_db > min(bottom_db + 10, measured_db.max() - 1)], marks[:, 0])
    length_ns = max(np.ptp(shown_ns), FEWEST_SHOWN_CELLS * 1e9 / np.ptp(found.frequency_hz))
    ax.set_xlim(max(shown_ns.min() - length_ns / 15, delay_ns[0]), min(shown_ns.min() + 1.1 * length_ns, delay_ns[-1]))
    ax.set_ylim(min(bottom_db, marks[:, 1].min(initial=np.inf) - 3), top_db + 4)
    label_axes(ax, "Delay (ns)", "Power (dB)")
    return marks


def plot_room_plan(ax: Axes, found: Paths) -> Real:
    """The room from above: the grid, the other antenna, the walls, and the rays that they reflect.

    A wall's first echo is marked at its point of reflection. Other paths are marked at their mirror images, most of
    which lie outside the figure.
    """
    if (plan := found.plan) is None:
        raise AnalysisError(f"there is no plan of the room. {found.layout.note}")
    marks_m = plan.images_m.copy()
    for number, wall in enumerate(plan.walls):
        marks_m[wall.path] = _reflection_m(found.centre_m, plan.images_m[wall.path], wall)
        ax.plot(*wall.ends_m.T, color="black", linewidth=2.2, label=None if number else "Wall")
        ax.plot(*np.array([found.centre_m, marks_m[wall.path], plan.source_m]).T, color=ORANGE, linewidth=0.6)
    ax.plot(*np.array([found.centre_m, plan.source_m]).T, color=ORANGE, linewidth=0.6)
    low_m, high_m = found.measured.coordinates_m.min(axis=0), found.measured.coordinates_m.max(axis=0)
    outline_m = np.array([low_m, (high_m[0], low_m[1]), high_m, (low_m[0], high_m[1])])
    ax.fill(*outline_m.T, color=GREEN, linewidth=2, zorder=3, label="Grid")
    ax.plot(*plan.source_m, "*", color=RED, markersize=9, linestyle="none", zorder=4, label="Antenna")
    room_m = np.vstack([outline_m, plan.source_m, *(wall.ends_m for wall in plan.walls)])
    margin_m = PLAN_MARGIN * np.ptp(room_m, axis=0).max()
    frame_m = np.array([room_m.min(axis=0) - margin_m, room_m.max(axis=0) + margin_m])
    is_shown = ((frame_m[0] < marks_m) & (marks_m < frame_m[1])).all(axis=1)
    marks_m[~is_shown] = np.nan
    is_shown[plan.direct] = False
    x_m, y_m = marks_m[is_shown].T
    ax.scatter(x_m, y_m, s=_sizes(found)[is_shown], facecolors="none", edgecolors=BLUE, linewidths=0.8, label="Echo")
    ax.update_datalim(frame_m)
    ax.margins(0)
    ax.set_aspect("equal", adjustable="datalim")
    label_axes(ax, "x (m)", "y (m)")
    return np.asarray(marks_m)


def _reflection_m(centre_m: Real, image_m: Real, wall: Wall) -> Real:
    """Where the line from the grid to the image crosses the wall."""
    normal = np.array([np.cos(np.radians(wall.azimuth_deg)), np.sin(np.radians(wall.azimuth_deg))])
    towards_m = image_m - centre_m
    return np.asarray(centre_m + towards_m * wall.distance_m / (towards_m @ normal))
