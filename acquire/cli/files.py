"""Commands that describe and rescue recordings."""

from typing import Annotated

from typer import Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import show, show_json, show_table, warn
from acquire.units import duration_text
from analysis.moved import forwarding

SHOWN_EVENTS = 20
__getattr__ = forwarding(__name__, "acquire.cli.importing", "acquire.cli.exporting")


def info(
    recording: o.Rec,
    json: o.Json = False,
    all_events: Annotated[bool, Option("--all-events", help="Not only the latest.")] = False,
) -> None:
    """Describe a recording, and verify its checksums."""
    opened = acquire.Recording(recording)
    opened.verify()
    about = opened.info()
    if json:
        show_json(about)
        return
    provenance, events = about["provenance"], about["events"]
    bands = ", ".join(
        f"{b['start_hz'] / 1e9:g}-{b['stop_hz'] / 1e9:g} GHz ({b['points']} points)" for b in about["sub_bands"]
    )
    seed = "from a simulation" if provenance["seed"] is None else f"seed {provenance['seed']}"
    rows = [
        ("Title", about["title"]),
        (
            "Status",
            f"{about['status']}. {'It is being written.' if about['being_written'] else about['stop_reason'] or ''}",
        ),
        ("Positions", f"{about['positions']} of {about['planned_positions']}"),
        ("Sub-bands", bands),
        ("Calibration", about["calibration"]),
        ("Distance", f"{about['distance_m']:g} m" if about["distance_m"] else ""),
        ("Regions", ", ".join(about["regions"])),
        ("Origin", about["origin"] + (f", {seed}" if about["simulated"] else "")),
        ("Created", f"{provenance['created']} by {provenance['software']}"),
        ("Rig time", duration_text(about["duration_s"]) if about["duration_s"] else ""),
        *((role.capitalize(), who["name"]) for role, who in provenance["instruments"].items()),
        ("Identity", f"{about['id']}, sweeps {about['sweeps_digest']}"),
        ("Events", f"{len(events)}, of which {sum(event['kind'] == 'fault' for event in events)} faults"),
    ]
    show_table([row for row in rows if row[1]], left=2)
    show()
    if not all_events and len(events) > SHOWN_EVENTS:
        show(f"The last {SHOWN_EVENTS} events; --all-events shows every one:")
        events = events[-SHOWN_EVENTS:]
    show_table([(event["time"], event["kind"], event["message"]) for event in events], left=3)
    warn(about["warnings"])


def recover(recording: o.Rec, out: o.NewRec) -> None:
    """Save what is still whole in a damaged recording."""
    result = acquire.recover(recording, out)
    warn(result.warnings())
    show(f"{out}: {len(result.by_index)} of {result.manifest.planned_positions} positions were saved.")
