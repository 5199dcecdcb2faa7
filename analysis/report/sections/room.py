"""The paths and the walls."""

from collections.abc import Iterator, Mapping
from functools import partial

from analysis import plots
from analysis.array.path import Path
from analysis.array.results import Paths
from analysis.core.table import UNKNOWN, Cell, Table
from analysis.diagnostics import marks
from analysis.drawing.room import wall_letter
from analysis.report.findings import Findings
from analysis.report.html import Item, Remark
from analysis.report.panel import TALL_INCHES, Panel
from analysis.report.tables import Estimate, Listing, between, number, table_of_values
from analysis.report.words import counted, heading, unit_of

SECTION = "The paths"
WALLS = "Only walls with enough evidence are listed. They run to the next wall: doors and openings are not seen."


def room(findings: Findings) -> Iterator[Item]:
    if (found := findings.paths) is None:
        yield Remark(SECTION, f"There is no list of paths: {findings.no_paths.removesuffix('.')}.")
        return
    yield Remark(SECTION, warnings=findings.path_warnings)
    yield from _panels(found)
    marked = marks(found.warnings)
    if found.layout.walls:
        yield _walls(found, marked)
    if (table := _of_all_paths(found)).rows:
        yield Listing(SECTION, "room", table, f"The second antenna. {found.layout.note}" * bool(found.layout.source))
    if found.paths:
        yield _paths(found, marked)
    else:
        yield Remark(SECTION, "No distinct path was found.")


def _panels(found: Paths) -> Iterator[Panel]:
    panel = partial(Panel, SECTION)
    if found.plan:
        caption = (
            "The room from above. Each path's number stands where it last met a wall, or else at its mirror image."
            + " No wall has enough evidence." * (not found.plan.walls)
        )
        yield panel("room-plan", caption, partial(plots.plot_room_plan, found=found), TALL_INCHES)
    if found.aperture and found.aperture.other:
        caption = "The joint angular spectrum: power over the azimuths at both ends, with a ring round each path."
        yield panel("joint-spectrum", caption, partial(plots.plot_joint_spectrum, found=found), TALL_INCHES)
    if found.aperture:
        caption = "Power over angle of arrival and delay, with a ring round each path."
        yield panel("delay-azimuth", caption, partial(plots.plot_delay_and_azimuth, found=found))
    profile = "omnidirectional profile, with its noise," if found.is_scan else "mean power delay profile"
    caption = f"The {profile} before and after the paths are subtracted."
    if found.aperture:
        caption += " A path's delay changes across the grid, so it stands above its own peak in the mean."
    yield panel("paths-profile", caption, partial(plots.plot_paths_taken_out, found=found))


def _of_all_paths(found: Paths) -> Table:
    values = {key: getattr(found, key) for key in ("diffuse_share", "strongest_path_k_factor_db", "azimuth_spread_deg")}
    values |= {"floor_z_m": found.layout.floor_z_m, "ceiling_z_m": found.layout.ceiling_z_m}
    labels = {"azimuth_spread_deg": "azimuth spread of the paths"}
    table = table_of_values("All paths together", values, found.warnings, labels=labels)
    mark = marks(found.warnings).get("source_m", "")
    place = zip("xy", found.plan.source_m, strict=True) if found.plan else ()
    rows = [(f"Second antenna's {axis}", Estimate.of(number(at_m, ".2f"), mark=mark), "m") for axis, at_m in place]
    return Table(table.title, [*table.rows, *rows], table.header, left=1)


def _walls(found: Paths, marked: Mapping[str, str]) -> Listing:
    rows = [
        (
            wall_letter(at),
            Estimate.of(number(wall.distance_m, ".2f"), mark=marked.get("walls", "")),
            Estimate.of(number(wall.azimuth_deg, ".1f"), mark=marked.get("walls", "")),
            number(wall.evidence.reflection_db, ".1f"),
            number(wall.path + 1, ".0f"),
            number(len(wall.evidence.later_paths), ".0f"),
        )
        for at, wall in enumerate(found.layout.walls)
    ]
    header = ("Wall", "Distance (m)", "Towards (°)", "Reflection (dB)", "First path", "Later paths")
    caption = f"From the middle of the grid. The later paths are those that only this wall explains. {WALLS}"
    return Listing(SECTION, "walls", Table("Walls", rows, header, left=1), caption)


def _paths(found: Paths, marked: Mapping[str, str]) -> Listing:
    paths = found.paths
    keys = [key for key in found.keys if any(getattr(p, key) is not None or key in p.intervals for p in paths)]
    header = ["Path", *map(heading, keys)]
    if found.geometry == "line" and "azimuth_deg" in keys:
        header[1 + keys.index("azimuth_deg")] = "Angle to the line (°)"
    rows = [
        [number(at, ".0f"), *(_value(path, key, marked.get(key, "")) for key in keys)]
        for at, path in enumerate(paths, 1)
    ]
    if any(path.seen_share < 1 for path in paths):
        header.append("Seen by (% of positions)")
        rows = [[*row, number(100 * path.seen_share, ".0f")] for row, path in zip(rows, paths, strict=True)]
    briefly = [key for key in ("delay_ns", "azimuth_deg", "power_db") if key in keys]
    pointed = [
        f"Path {at}: " + ", ".join(f"{path.text(key)} {unit_of(key)[0]}".replace(" °", "°") for key in briefly)
        for at, path in enumerate(paths, 1)
    ]
    caption = f"{counted(len(paths), 'path')}, with 95 % intervals."
    caption += " The list itself is in doubt; see the warnings." * ("paths" in marked)
    return Listing(SECTION, "paths", Table("Paths", rows, header, left=1), caption, pointed)


def _value(path: Path, key: str, mark: str) -> Cell:
    """A value that is unknown may still have a bound."""
    value, ends = getattr(path, key), path.intervals.get(key)
    shown = Cell(UNKNOWN, None) if value is None else Cell(path.text(key), value, f"${path.text(key)}$")
    if ends is None or ends == (None, None) or (value is None and None not in ends):
        return Estimate.of(shown, mark=mark * (value is not None))
    text = path.interval_text(key)
    low, is_range, high = text.partition("..")
    beside = (
        between(low, high)
        if is_range
        else Cell(text.replace("+-", "±"), None, "${}$".format(text.replace("+-", r"\pm ")))
    )
    return Estimate.of(beside, None, ends, mark) if value is None else Estimate.of(shown, beside, ends, mark)
