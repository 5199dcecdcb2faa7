"""Commands that describe and rescue recordings."""

from collections import Counter
from typing import Annotated, Any

from typer import Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import show, show_json, show_table, warn
from analysis.core.units import duration_text
from sounder_moved import forwarding

SHOWN_EVENTS = 20
SHOWN_VALUES = 6  # of a text coordinate: about a line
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
        ("Sites", sites_text(about["sites"]) if about["sites"] else ""),
        *(
            (name, _values_text(values))
            for name, values in about["coordinates"].items()
            if not (about["sites"] and name in ("site", "distance_m", "condition"))
        ),
        ("Series", _series_text(**about["repeat"]) if about["repeat"] else ""),
        ("Sub-bands", bands),
        ("Calibration", about["calibration"]),
        *(
            ("Closing reference", f"{drift['gain_db']:+.2f} dB, {drift['delay_s'] * 1e12:+.1f} ps")
            for drift in about["closing_references"]
        ),
        ("Distance", f"{about['distance_m']:g} m" if about["distance_m"] else ""),
        ("Beamwidth", f"{about['beamwidth_deg']:g} degrees" if about["beamwidth_deg"] else ""),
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
    if about["sites"]:
        show_table([("site", "condition", "status", "distance", "positions"), *map(_site_row, about["sites"])], left=3)
        show()
    if not all_events and len(events) > SHOWN_EVENTS:
        show(f"The last {SHOWN_EVENTS} events; --all-events shows every one:")
        events = events[-SHOWN_EVENTS:]
    show_table([(event["time"], event["kind"], event["message"]) for event in events], left=3)
    warn(about["warnings"])


def _series_text(count: int | None, interval_s: float | None, late_passes: int, **_: Any) -> str:
    pace = f"{interval_s:g} s apart" if interval_s else "as fast as the rig goes"
    return f"{f'{count} passes' if count else 'passes until stopped'}, {pace}" + f", {late_passes} late" * bool(
        late_passes
    )


def sites_text(sites: list[dict[str, Any]]) -> str:
    """Such as `24 (12 los, 12 nlos), from 1.5 to 42 m`."""
    conditions = Counter(site["condition"] for site in sites if site["condition"])
    text = str(len(sites)) + (f" ({', '.join(f'{n} {name}' for name, n in conditions.items())})" if conditions else "")
    if distances_m := sorted({site["distance_m"] for site in sites if site["distance_m"]}):
        text += (
            f", from {distances_m[0]:g} to {distances_m[-1]:g} m" if distances_m[1:] else f", at {distances_m[0]:g} m"
        )
    return text


def _site_row(site: dict[str, Any]) -> tuple[str, ...]:
    distance = f"{site['distance_m']:g} m" if site["distance_m"] else ""
    positions = f"{site['positions']} of {site['planned_positions']}"
    return site["name"], site["condition"], site["status"], distance, positions


def _values_text(described: dict[str, Any]) -> str:
    count = described["count"]
    if "range" in described:
        low, high = described["range"]
        return f"{count} values from {low:g} to {high:g}" if count > 1 else f"{low:g}"
    more = f" and {count - SHOWN_VALUES} more" if count > SHOWN_VALUES else ""
    return ", ".join(described["values"][:SHOWN_VALUES]) + more


def recover(recording: o.Rec, out: o.NewRec) -> None:
    """Save what is still whole in a damaged recording."""
    result = acquire.recover(recording, out)
    warn(result.warnings())
    show(f"{out}: {len(result.by_index)} of {result.planned_positions} positions were saved.")
