"""Figures of a room's paths. Each returns where it has marked them: (K, 2) in the axis' units."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties

from analysis.array.geometry.walls import Wall
from analysis.array.results import Paths
from analysis.core.errors import AnalysisError
from analysis.core.rows import Mask, Real
from analysis.drawing.axes import BLUE, GREEN, ORANGE, RED, decibels, label_axes, thickened

MAP_RANGE_DB = 45.0  # the beams' sidelobes and the tail fill what lies deeper
MARKED_RANGE_DB = 30.0  # over which a mark shrinks from its largest to its smallest
PROFILE_RANGE_DB = 55.0  # the weakest paths, and the tail under them
JOINT_RANGE_DB = 30.0  # two small arrays' sidelobes fill what lies deeper
SHARED_POINTS, LABEL_GAP_POINTS = 7.0, 4.0  # the widest mark, and a little more than its radius
SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1))
MOST_NUMBERED = 60  # more numbers would cover the plan
PLAN_MARGIN = 0.1  # of the room's size, on each side
FEWEST_SHOWN_CELLS = 60  # so that a lone path has surroundings


def _sizes(found: Paths) -> Real:
    """Marker areas in square points, by power."""
    power_db = np.array([path.power_db for path in found.paths])
    strength = 1 + (power_db - power_db.max(initial=-np.inf)) / MARKED_RANGE_DB
    return np.asarray(8 + 42 * strength.clip(0, 1))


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


def plot_joint_spectrum(ax: Axes, found: Paths) -> Real:
    """The measured power over the azimuths at both ends, with a ring round each path of `analysis.find_paths`."""
    if (joint := found.joint_spectrum()) is None:
        raise AnalysisError("a joint angular spectrum needs sweeps in which both antennas were moved")
    level_db = decibels(joint.power)
    limits = {"vmin": level_db.max() - JOINT_RANGE_DB, "vmax": level_db.max()}
    mesh = ax.pcolormesh(joint.azimuth_deg, joint.other_azimuth_deg, level_db.T, rasterized=True, **limits)
    ax.figure.colorbar(mesh, ax=ax, label="Power (dB)")
    marks = np.array([(path.azimuth_deg, path.other_azimuth_deg) for path in found.paths], float).reshape(-1, 2)
    ax.scatter(marks[:, 0], marks[:, 1], s=_sizes(found), facecolors="none", edgecolors="white", linewidths=0.7)
    for axis, angle_deg, end in ((ax.xaxis, joint.azimuth_deg, "first"), (ax.yaxis, joint.other_azimuth_deg, "second")):
        on_line = angle_deg[0] == 0
        axis.set_ticks(range(0, 181, 45) if on_line else range(-180, 181, 90))
        axis.set_label_text(f"{'Angle to the line' if on_line else 'Azimuth'}, {end} end (degrees)")
    ax.set(xlim=joint.azimuth_deg[[0, -1]], ylim=joint.other_azimuth_deg[[0, -1]])
    return marks


def plot_room_plan(ax: Axes, found: Paths) -> Real:
    """The room from above: the grid, the other antenna, the walls with their letters, and the paths by their numbers.

    A path is marked where it last met a wall, or else at its mirror image. If that lies outside the figure, a triangle
    on the edge gives its direction.
    """
    if (plan := found.plan) is None:
        raise AnalysisError(f"there is no plan of the room. {found.layout.note}")
    low_m, high_m = found.measured.coordinates_m.min(axis=0), found.measured.coordinates_m.max(axis=0)
    outline_m = np.array([low_m, (high_m[0], low_m[1]), high_m, (low_m[0], high_m[1])])
    room_m = np.vstack([outline_m, plan.source_m, *(wall.ends_m for wall in plan.walls)])
    size_m = np.ptp(room_m, axis=0).max()
    middle_m = (room_m.min(axis=0) + room_m.max(axis=0)) / 2
    frame_m = middle_m + np.outer([-1, 1], np.maximum(np.ptp(room_m, axis=0), 0.7 * size_m) / 2 + PLAN_MARGIN * size_m)
    marks_m, is_beyond = _plan_marks(found, frame_m)

    for number, wall in enumerate(plan.walls):
        ax.plot(*wall.ends_m.T, color="black", linewidth=1.8, label=None if number else "Wall")
        ax.plot(*np.array([found.centre_m, marks_m[wall.path], plan.source_m]).T, color=ORANGE, linewidth=0.6)
        # At the end that is further from its own echo, and inside the room.
        far_m = max(wall.ends_m, key=lambda end_m: float(np.hypot(*(end_m - marks_m[wall.path]))))
        at_m = far_m + (wall.ends_m.mean(axis=0) - far_m) / 4 - 0.035 * size_m * _normal(wall)
        ax.text(at_m[0], at_m[1], wall_letter(number), ha="center", va="center", fontweight="bold", fontsize="small")
    ax.plot(*np.array([found.centre_m, plan.source_m]).T, color=ORANGE, linewidth=0.6)
    ax.fill(*outline_m.T, color=GREEN, linewidth=2, zorder=3, label="Grid")
    ax.plot(*plan.source_m, "*", color=RED, markersize=8, linestyle="none", zorder=4, label="Antenna")
    is_echo = np.arange(len(marks_m)) != plan.direct
    for chosen, marker, label in ((is_echo & ~is_beyond, "o", "Echo"), (is_beyond, "^", "Beyond")):
        if chosen.any():
            ring: dict[str, Any] = {
                "facecolors": "none",
                "edgecolors": BLUE,
                "linewidths": 0.8,
                "zorder": 3,
                "label": label,
            }
            ax.scatter(marks_m[chosen, 0], marks_m[chosen, 1], s=_sizes(found)[chosen], marker=marker, **ring)
    _number_paths(ax, marks_m, frame_m)
    ax.update_datalim(frame_m)
    ax.margins(0.04 * is_beyond.any())
    ax.set_aspect("equal", adjustable="datalim")
    label_axes(ax, "x (m)", "y (m)", legend_columns=5)
    return marks_m


def wall_letter(number: int) -> str:
    return chr(ord("A") + number % 26) * (number // 26 + 1)


def _normal(wall: Wall) -> Real:
    return np.array([np.cos(np.radians(wall.azimuth_deg)), np.sin(np.radians(wall.azimuth_deg))])


def _plan_marks(found: Paths, frame_m: Real) -> tuple[Real, Mask]:
    """Where the line from the grid to each image first meets a wall, the image or the frame; and if it is the frame."""
    assert found.plan is not None
    towards_m = found.plan.images_m - found.centre_m
    with np.errstate(divide="ignore", invalid="ignore"):
        to_frame = np.nanmax((frame_m - found.centre_m)[:, None] / towards_m, axis=0).min(axis=1)
        along = np.minimum(to_frame, 1.0)
        for wall in found.plan.walls:
            to_wall, span_m = wall.distance_m / (towards_m @ _normal(wall)), wall.ends_m[1] - wall.ends_m[0]
            on_wall = (found.centre_m + to_wall[:, None] * towards_m - wall.ends_m[0]) @ span_m / (span_m @ span_m)
            meets = (to_wall > 0) & (abs(on_wall - 0.5) < 0.501)
            along = np.where(meets, np.minimum(along, to_wall), along)
    along[found.plan.direct] = 1.0
    return found.centre_m + along[:, None] * towards_m, along == to_frame


def _number_paths(ax: Axes, marks_m: Real, frame_m: Real) -> None:
    """From 1, as the report's table counts them. Marks that nearly coincide share a label.

    Each label takes the side of its mark on which it covers least of other labels, marks and the figure's edge.
    """
    point_m = float(np.max(np.ptp(frame_m, axis=0) / ax.bbox.size)) * ax.figure.dpi / 72
    shared: dict[int, list[int]] = {}
    for path in np.flatnonzero(np.isfinite(marks_m).all(axis=1))[:MOST_NUMBERED].tolist():
        near = (first for first in shared if np.hypot(*(marks_m[first] - marks_m[path])) < SHARED_POINTS * point_m)
        shared.setdefault(next(near, path), []).append(path)
    em_m = FontProperties(size="x-small").get_size_in_points() * point_m
    taken = [marks_m[first] + np.array([[-3], [3]]) * point_m for first in shared]
    room_m = frame_m.mean(axis=0) + np.array([[-0.5], [0.5]]) * ax.bbox.size * 72 / ax.figure.dpi * point_m
    for first, paths in sorted(shared.items(), key=lambda pair: -len(pair[1])):
        lines = textwrap.wrap(", ".join(str(path + 1) for path in paths), 16)
        size_m = np.array([0.6 * max(map(len, lines)), 1.2 * len(lines)]) * em_m
        outwards = (marks_m[first] - frame_m.mean(axis=0)) / np.ptp(frame_m, axis=0)
        boxes = {}
        for side in sorted(SIDES, key=lambda side: (-abs(outwards @ side), -(outwards @ side))):
            middle_m = marks_m[first] + np.multiply(side, size_m / 2 + LABEL_GAP_POINTS * point_m)
            boxes[side] = middle_m + np.outer([-0.5, 0.5], size_m)
        covered = {
            side: sum(_overlap(box, other) for other in taken) + size_m.prod() - _overlap(box, room_m)
            for side, box in boxes.items()
        }
        right, up = min(covered, key=lambda side: round(covered[side] / em_m**2, 2))
        taken.append(boxes[right, up])
        place: dict[str, Any] = {"ha": ("center", "left", "right")[right], "va": ("center", "bottom", "top")[up]}
        place |= {"xytext": (LABEL_GAP_POINTS * right, LABEL_GAP_POINTS * up), "textcoords": "offset points"}
        ax.annotate("\n".join(lines), tuple(marks_m[first]), color=BLUE, fontsize="x-small", **place)


def _overlap(first: Real, second: Real) -> float:
    """The area that two boxes share. Each is its lower left and its upper right corner."""
    return float((np.minimum(first[1], second[1]) - np.maximum(first[0], second[0])).clip(0).prod())
