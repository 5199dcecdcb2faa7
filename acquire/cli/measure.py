"""Commands that plan and take measurements."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import run_listener, say, show, show_json, show_table, warn
from acquire.cli.files import sites_text
from acquire.errors import SounderError
from analysis.core.units import duration_text
from sounder_moved import forwarding

if TYPE_CHECKING:
    from acquire.recording.reader import Recording

INTERRUPTED = 130
__getattr__ = forwarding(__name__, "acquire.cli.rig", "acquire.cli.demo")


def init(
    file: Annotated[Path, Argument(metavar="FILE", help="The campaign file to write.")],
    start_from: Annotated[
        str,
        Option(
            "--from", metavar="NAME", help="A bundled campaign; building has many sites, and horn-scan a turntable."
        ),
    ] = "demo",
) -> None:
    """Write a commented campaign file to edit."""
    from acquire.campaign.loading import bundled_text
    from acquire.files.outputs import write_text

    if file.exists():
        raise SounderError(f"{file} exists; choose another name")
    write_text(file, bundled_text(start_from))
    show(f"Wrote {file}. Edit it, then try `sounder plan {shlex.quote(str(file))}`.")


def schema() -> None:
    """Print the campaign file's JSON Schema, for editors."""
    from acquire.campaign.loading import json_schema

    show_json(json_schema())


def plan(campaign: o.CampaignName, json: o.Json = False, until_precise: o.UntilPrecise = None) -> None:
    """Validate a campaign, and say what it will take."""
    from acquire.campaign.parts import calibration_of
    from acquire.campaign.planning import CARRYING_S

    loaded = acquire.load_campaign(campaign)
    calibration = calibration_of(loaded)
    summary = acquire.plan(loaded, o.optional("--until-precise", until_precise, "share")).as_dict()
    warn(summary["warnings"])
    if json:
        show_json(summary)
        return
    bands = ", ".join(f"{band['start_hz'] / 1e9:g}-{band['stop_hz'] / 1e9:g}" for band in summary["sub_bands"])
    early, sites = summary["until_precise"], summary["sites"]
    carrying = f", with {duration_text(CARRYING_S)} for setting up each site"
    repeat, each = summary["repeat"], f"{summary['positions']}, about {duration_text(summary['position_s'])} each"
    rows = [
        *([("Sites", sites_text(sites))] if sites else []),
        ("Grid at each site" if sites else "Grid", _grid_text(summary["grid"])),
        *_element_rows(summary["elements"], len(summary["signal_paths"])),
        ("Series", _series_text(repeat)) if repeat else ("Positions", each),
        ("Sub-bands", f"{bands} GHz; {summary['points']} points in all"),
        ("Sweeps", str(summary["sweeps"])),
        ("Duration", duration_text(summary["duration_s"]) + (carrying if sites else "")),
        ("Disk", f"{summary['disk_bytes'] / 1e6:.1f} MB"),
        ("Delays", f"up to {summary['delay_range_ns']:.4g} ns, resolved to {summary['delay_resolution_ns']:.3g} ns"),
        ("Reference", "none" if loaded.spec.calibration.reference.lower() == "none" else calibration.describe()),
    ]
    if early["expected_positions"] < summary["positions"]:
        saving = 1 - early["expected_duration_s"] / summary["duration_s"]
        expected = f"about {early['expected_positions']} positions in {duration_text(early['expected_duration_s'])}"
        rows.append((f"--until-precise {early['target'] * 100:g}%", f"{expected}, saving {saving:.0%}"))
    show(summary["title"] or loaded.name)
    show_table(rows, left=2)


def _element_rows(elements: dict[str, list[object]], signal_paths: int) -> list[tuple[str, str]]:
    listed = [
        f"{name} {', '.join(f'{value:g}' if isinstance(value, float) else str(value) for value in values)}"
        for name, values in elements.items()
        if values != ["S21"]
    ]
    paths = f"{signal_paths}, each with its own reference" if signal_paths > 1 else ""
    return [row for row in (("Elements", "; ".join(listed)), ("Signal paths", paths)) if row[1]]


def _series_text(repeat: dict[str, float]) -> str:
    pace = f"one every {repeat['interval_s']:.3g} s"
    return (
        f"{repeat['count']} passes, {pace}" if repeat["count"] else f"passes until Ctrl-C, {pace}; totals are for one"
    )


def _grid_text(grid: dict[str, dict[str, float]]) -> str:
    parts = []
    for name, axis in grid.items():
        scale, unit = (1, "degrees") if name.endswith("_deg") else (100, "cm")
        start, stop, step = (f"{axis[key] * scale:g}" for key in ("start", "stop", "step"))
        if axis["count"] > 1:
            parts.append(
                f"{name.removesuffix('_m').removesuffix('_deg')} from {start} to {stop} {unit} in steps of {step}"
            )
    return "; ".join(parts) or "a single sweep"


def run(
    campaign: o.CampaignName,
    out: o.NewRec,
    simulate: o.Simulate = False,
    seed: o.RoomSeed = None,
    resume: Annotated[bool, Option("--resume", help="Continue the recording, or start it.")] = False,
    yes: o.Yes = False,
    until_precise: o.UntilPrecise = None,
    full_grid: Annotated[bool, Option("--full-grid", help="Ignore any precision target.")] = False,
    reference: Annotated[Path | None, Option(metavar="REC", help="Reuse this recording's reference.")] = None,
    accept_changed_rig: Annotated[
        bool, Option("--accept-changed-rig", help="Resume although the rig measures differently.")
    ] = False,
    trace: o.Trace = None,
    playback: o.Playback = None,
) -> None:
    """Measure a campaign."""
    from acquire.measuring.operator import terminal_operator

    with _resumable(), run_listener() as listener:
        recording = acquire.run(
            campaign,
            out,
            simulate=simulate,
            seed=seed,
            resume=resume,
            until_precise=o.optional("--until-precise", until_precise, "share"),
            full_grid=full_grid,
            reference=reference,
            accept_changed_rig=accept_changed_rig,
            operator=terminal_operator(yes),
            listeners=[listener],
            trace=trace,
            playback=playback,
        )
    _summarise(recording)
    if not recording.complete:
        say("Continue with --resume.")
        raise Exit(INTERRUPTED)


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        with suppress(OSError):
            say("Stopped at once. Every finished position is saved; continue with --resume.")
        raise Exit(INTERRUPTED) from None


def _summarise(recording: "Recording") -> None:
    warn(recording.warnings())
    last = recording.last_event("finished", "stopped")
    sites = recording.sites
    of_sites = f", {sum(site.complete for site in sites)} of {len(sites)} sites" if sites else ""
    of_planned = "" if recording.is_open_ended else f" of {recording.planned_positions}"
    show(
        f"{recording.path}: {recording.status}, {len(recording.by_index)}{of_planned} positions{of_sites}. "
        f"{last.message if last else ''}"
    )


def replay(
    recording: o.Rec,
    out: o.NewRec,
    campaign: Annotated[
        str | None, Option(metavar="FILE", help="Another calibration, a sub-grid or some sites.")
    ] = None,
    speed: Annotated[float | None, Option(metavar="X", help="Times real time. Default: at once.")] = None,
    resume: Annotated[bool, Option("--resume", help="Continue the replay, or start it.")] = False,
) -> None:
    """Run a recording through the runner again."""
    with _resumable(), run_listener() as listener:
        result = acquire.replay(recording, out, campaign=campaign, speed=speed, listeners=[listener], resume=resume)
    _summarise(result)
    if result.events[-1].details.get("interrupted"):
        say("Continue with --resume.")
        raise Exit(INTERRUPTED)
