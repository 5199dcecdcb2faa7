"""The command that lists a recording's distinct paths."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import csv_text, progress_bar, show, show_json, show_table, warn
from acquire.cli.processing_flags import takes_processing
from acquire.errors import SounderError

if TYPE_CHECKING:
    from acquire import Processing
    from analysis.array.results import Path, Paths

KEYS = ("delay_ns", "azimuth_deg", "elevation_deg", "range_m", "power_db")


@takes_processing(regions=True)
def paths(
    recording: o.Rec,
    json: o.Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print one row for each path.")] = False,
    false_path: Annotated[str, Option(metavar="1%", help="The chance that the list holds a false path.")] = "1%",
    *,
    processing: "Processing",
) -> None:
    """Each multipath component's delay, angle and power; the walls; a check of the positioner."""
    from analysis.channel.paths import find_paths

    if json and as_csv:
        raise SounderError("choose either --json or --csv")
    chance = o.value("--false-path", false_path, "share")
    sweeps = acquire.load_sweeps(recording, processing)
    with progress_bar("steps") as update:
        found = find_paths(sweeps, chance, progress=update)
    warn(found.warnings)
    if json:
        show_json(found.as_dict())
    elif as_csv:
        print(csv_text(_columns(found)), end="")
    else:
        _show("All positions", found)
        if found.aperture:
            show(_table_check(found))
        for name, region in found.regions.items():
            _show(f"\nRegion {name}", region)
        show(f"\nIntervals are 95 %. The chance of a false path in a list is {chance * 100:g} %.")


def _keys(found: "Paths") -> list[str]:
    """A scan of both ends adds the other antenna's angles."""
    return list(dict.fromkeys([*KEYS, *(key for path in found.paths for key in path.intervals)]))


def _columns(found: "Paths") -> dict[str, list[Any]]:
    """What is unknown is empty, as is the region of the rows for all positions."""
    rows = [(name, path) for name, part in [("", found), *found.regions.items()] for path in part.paths]
    columns: dict[str, list[Any]] = {key: [getattr(path, key) for _, path in rows] for key in _keys(found)}
    for key in _keys(found):
        for end, side in enumerate(("low", "high")):
            columns[f"{key}_{side}"] = [path.intervals.get(key, (None, None))[end] for _, path in rows]
    return columns | {"seen_share": [path.seen_share for _, path in rows], "region": [name for name, _ in rows]}


def _show(title: str, found: "Paths") -> None:
    count = len(found.paths)
    where = ""
    if aperture := found.aperture:
        where = f", seen from ({', '.join(f'{m:.3f}' for m in aperture.origin_m[: 2 if aperture.is_level else 3])}) m"
    show(f"{title}: {count or 'no'} path{'s' * (count != 1)} in {len(found.measured)} sweeps{where}")
    if found.paths:
        keys = [key for key in _keys(found) if key in found.paths[0].intervals]
        rows = [[cell for key in keys for cell in (path.text(key), path.interval_text(key))] for path in found.paths]
        show_table([[cell for key in keys for cell in (key, "")], *rows], left=0)
    for note in found.notes:
        show(note)
    for path in found.paths:
        if path.seen_from:
            show(_where_seen(path, path.seen_from))
    if found.diffuse_share is not None:
        show(f"Diffuse share: {found.diffuse_share * 100:.1f} % of the power")
    if found.azimuth_spread_deg is not None:
        show(f"Azimuth spread of the paths: {found.azimuth_spread_deg:.1f} degrees")
    if found.total_azimuth_spread_deg is not None:
        show(f"Azimuth spread with the diffuse power: {found.total_azimuth_spread_deg:.1f} degrees")
    if found.k_factor_db is not None:
        show(f"K-factor (strongest path over the rest): {found.k_factor_db:.1f} dB")
    for line in found.layout.lines():
        show(line)


def _table_check(found: "Paths") -> str:
    if not (table := found.table):
        return (
            "Positioner: not checked; that needs a clear line of sight, and 12 positions or more that give directions"
        )
    verdict = "see the warnings" if table.warnings else "none is off"
    return f"Positioner: {table.checked} positions checked to {max(table.scatter_m * 1e3, 0.01):.2g} mm; {verdict}"


def _where_seen(path: "Path", box: dict[str, tuple[float, float]]) -> str:
    ranges = ", ".join(f"{name[0]} from {low:.3f} to {high:.3f} m" for name, (low, high) in box.items())
    return f"The path at {path.delay_ns:.2f} ns is seen by {path.seen_share * 100:.0f} % of the positions: {ranges}"
