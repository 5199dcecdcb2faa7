"""The command that lists a recording's distinct paths."""

from collections import defaultdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import csv_text, progress_bar, show, show_json, show_table, warn
from acquire.cli.processing_flags import takes_processing
from acquire.errors import SounderError
from analysis.core.table import Table
from analysis.diagnostics import LEGEND, marks
from analysis.diagnostics.flags import with_flags
from analysis.diagnostics.keys import LABELS

if TYPE_CHECKING:
    from acquire import Processing
    from analysis.array.results import Path, Paths

TOTALS = (
    ("diffuse_share", "Diffuse fraction", 100, "% of the power"),
    ("azimuth_spread_deg", "Azimuth spread of the paths", 1, "degrees"),
    ("total_azimuth_spread_deg", "Azimuth spread with the diffuse power", 1, "degrees"),
    ("strongest_path_k_factor_db", LABELS["strongest_path_k_factor_db"], 1, "dB"),
)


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
            show(_positioner_check(found))
        for name, region in found.regions.items():
            _show(f"\nRegion {name}", region)
        show(f"\nIntervals are 95 %. The chance of a false path in a list is {chance * 100:g} %.")
        if marks(found.warnings):
            show(LEGEND)


def _columns(found: "Paths") -> dict[str, list[Any]]:
    """What is unknown is empty, as is the region of the rows for all positions."""
    parts = [
        part.columns() | {"region": [name] * len(part.paths)} for name, part in [("", found), *found.regions.items()]
    ]
    return {key: [value for part in parts for value in part.get(key, [None] * len(part["region"]))] for key in parts[0]}


def _show(title: str, found: "Paths") -> None:
    count, marked = len(found.paths), defaultdict(str, marks(found.warnings))
    where = ""
    if aperture := found.aperture:
        where = f", seen from ({', '.join(f'{m:.3f}' for m in aperture.origin_m[: 2 if aperture.is_level else 3])}) m"
    show(f"{title}: {count or 'no'}{marked['paths']} path{'s' * (count != 1)} in {len(found.measured)} sweeps{where}")
    if found.paths:
        keys = [key for key in found.keys if any(key in path.intervals for path in found.paths)]
        rows = [[c for key in keys for c in (path.cell(key, marked), path.interval_text(key))] for path in found.paths]
        show_table(Table("", rows, [cell for key in keys for cell in (key, "")], left=0))
    for note in found.notes:
        show(note)
    for path in found.paths:
        if path.seen_from:
            show(_where_seen(path, path.seen_from))
    for key, label, factor, unit in TOTALS:
        if (value := getattr(found, key)) is not None:
            show(f"{label}: {value * factor:.1f}{marked[key]} {unit}")
    for line in found.layout.lines(marked):
        show(with_flags(line))


def _positioner_check(found: "Paths") -> str:
    if found.aperture and found.aperture.other:
        return "Positioner: not checked, as both antennas move; --select one place of the other antenna for that"
    if not (check := found.table):
        return "Positioner: not checked; that needs a clear line of sight, a steady phase, and 12 positions or more"
    verdict = "see the warnings" if check.warnings else "none is off"
    return f"Positioner: {check.checked} positions checked to {max(check.scatter_m * 1e3, 0.01):.2g} mm; {verdict}"


def _where_seen(path: "Path", box: dict[str, tuple[float, float]]) -> str:
    ranges = ", ".join(f"{name[0]} from {low:.3f} to {high:.3f} m" for name, (low, high) in box.items())
    return f"The path at {path.delay_ns:.2f} ns is seen by {path.seen_share * 100:.0f} % of the positions: {ranges}"
