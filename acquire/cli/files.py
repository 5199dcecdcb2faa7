"""Commands that describe, import and export recordings."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import progress_bar, show, show_json, show_table, warn
from acquire.errors import SounderError
from acquire.units import duration_text, unit_scale

SHOWN_EVENTS = 20


class Data(StrEnum):
    calibrated = "calibrated"
    raw = "raw"
    impulse = "impulse"
    envelope = "envelope"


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
    rows = [
        ("Title", about["title"]),
        (
            "Status",
            f"{about['status']}. {'It is being written.' if about['being_written'] else about['stop_reason'] or ''}",
        ),
        ("Positions", f"{about['positions']} of {about['planned_positions']}"),
        ("Sub-bands", bands),
        ("Calibration", about["calibration"]),
        ("Origin", about["origin"] + ("" if provenance["seed"] is None else f", seed {provenance['seed']}")),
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


def import_(
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Files or folders.")],
    out: o.NewRec,
    parameter: Annotated[str, Option(metavar="S21", help="The S-parameter that holds the link.")] = "S21",
    pattern: Annotated[str | None, Option(metavar="x{x}_y{y}_b{band}.s2p", help="Positions in names.")] = None,
    unit: Annotated[str | None, Option(metavar="cm", help="The unit of coordinates.")] = None,
    positions: Annotated[Path | None, Option(metavar="TABLE.csv", help="Positions in a table.")] = None,
    reference: Annotated[list[Path] | None, Option(metavar="PATH", help="Reference sweeps; may be repeated.")] = None,
    attenuation: o.Attenuation = None,
    cable_length: Annotated[str | None, Option(metavar="5m", help="A cable removed after the reference.")] = None,
    velocity_factor: Annotated[float | None, Option(min=0.01, max=1, help="That cable's.")] = None,
    cable_loss: Annotated[str, Option(metavar="0.25dB/m", help="That cable's loss at 1 GHz.")] = "0dB/m",
    variable: Annotated[str | None, Option(metavar="NAME", help="The array that holds the sweeps.")] = None,
    frequency: Annotated[str | None, Option(metavar="55GHz:65GHz", help="Where the file has no axis.")] = None,
    frequency_axis: Annotated[int | None, Option(metavar="N", help="Its dimension, counting from 0.")] = None,
    frequency_unit: Annotated[str | None, Option(metavar="GHz", help="Where the file names none.")] = None,
    columns: Annotated[str | None, Option(metavar="GHz,dB,deg", help="Name a table's columns.")] = None,
    title: Annotated[str, Option(help="A title for reports.")] = "",
    distance: Annotated[str | None, Option(metavar="4m", help="Between the antennas.")] = None,
    region: o.Regions = None,
) -> None:
    """Make a recording from other tools' sweep files."""
    if unit:
        o.parsed("--unit", lambda: unit_scale(unit, "length"))
    if frequency_unit:
        o.parsed("--frequency-unit", lambda: unit_scale(frequency_unit, "frequency"))
    cable, loss = None, o.value("--cable-loss", cable_loss, "loss")
    if cable_length and velocity_factor:
        cable = acquire.NominalCable(o.value("--cable-length", cable_length, "length"), velocity_factor, loss)
    if (cable is None and (cable_length or velocity_factor or loss)) or (cable and min(cable.length_m, loss) < 0):
        raise SounderError("a removed cable needs --cable-length and --velocity-factor, and no negative value")
    options = acquire.ReadOptions(
        parameter=parameter,
        unit=unit,
        variable=variable,
        frequency_hz=o.span("--frequency", frequency, "frequency"),
        frequency_axis=frequency_axis,
        frequency_unit=frequency_unit,
        columns=tuple(name.strip() for name in columns.split(",")) if columns else None,
    )
    with progress_bar("files") as update:
        recording = acquire.import_sweeps(
            paths,
            out,
            options=options,
            pattern=pattern,
            positions=positions,
            reference=reference or (),
            attenuation_db=o.optional("--attenuation", attenuation, "level"),
            cable=cable,
            title=title,
            distance_m=o.optional("--distance", distance, "length"),
            regions=o.regions(region),
            progress=lambda done, total: update(done, total, ""),
        )
    warn(recording.warnings())
    bands = recording.manifest.bands
    show(
        f"{out}: {len(recording.by_index)} positions, {bands[0].start_hz / 1e9:g} to "
        f"{max(band.stop_hz for band in bands) / 1e9:g} GHz, {' + '.join(str(band.points) for band in bands)} points."
    )


def export(
    recording: o.Rec,
    out: Annotated[Path, Option("--out", metavar="PATH", help="A .npz, .mat or .nc file, or a folder.")],
    format: Annotated[str | None, Option(metavar="NAME", help="touchstone or csv, for a folder.")] = None,
    data: Annotated[Data, Option(help="impulse and envelope add responses to the sweeps.")] = Data.calibrated,
    window: o.Window = "hann",
    band: o.Band = None,
    attenuation: o.Attenuation = None,
    correct_drift: o.CorrectDrift = False,
    resample: o.Resample = False,
) -> None:
    """Write a recording's sweeps in another tool's format."""
    sweeps = acquire.export(
        recording,
        out,
        data=cast(Any, data.value),
        format=format and format.lower(),
        processing=o.processing(band, attenuation, correct_drift, resample),
        window=window,
    )
    warn(sweeps.warnings)
    show(f"Wrote {len(sweeps)} positions to {out}.")


def recover(recording: o.Rec, out: o.NewRec) -> None:
    """Save what is still whole in a damaged recording."""
    result = acquire.recover(recording, out)
    warn(result.warnings())
    show(f"{out}: {len(result.by_index)} of {result.manifest.planned_positions} positions were saved.")
