"""The command that gives a recording's delay and power metrics."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import csv_text, show, show_json, show_table, warn
from acquire.cli.processing_flags import takes_processing
from acquire.errors import SounderError
from analysis.core.table import Table
from analysis.diagnostics import LEGEND, for_json, marks
from analysis.diagnostics.catalogue.profile import NO_RANGING

if TYPE_CHECKING:
    from acquire import Processing, Recording
    from analysis import Metrics
    from analysis.mimo.metrics import Mimo

SHOWN_CORRELATIONS = 5  # on a 1 cm grid they reach to where the powers are nearly independent


@takes_processing(regions=True)
def metrics(
    recording: o.Rec,
    json: o.Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print one row for each position.")] = False,
    threshold: o.Threshold = "25dB",
    window: o.Window = "hann",
    *,
    everything: Annotated[bool, Option("--all", help="Show every metric, not only the main ones.")] = False,
    distance: Annotated[
        str | None, Option(metavar="4m", help="From the grid's middle to the other antenna, for the ranging error.")
    ] = None,
    other_antenna: Annotated[
        str | None, Option(metavar="40cm,4m", help="Or that antenna's x,y or x,y,z on the grid's axes.")
    ] = None,
    by: Annotated[
        list[str] | None, Option(metavar="NAME", help="Also give the metrics for each value of this coordinate.")
    ] = None,
    snr: Annotated[str, Option(help="The signal-to-noise ratio for a matrix's capacity.")] = "10dB",
    processing: "Processing",
) -> None:
    """Delay, power, fading, rake and ranging metrics."""
    import analysis
    from analysis.core.sweeps import has_delays
    from analysis.mimo.matrices import matrices

    if json + as_csv + everything > 1:
        raise SounderError("choose either --json, --csv or --all; each gives every metric")
    if distance and other_antenna:
        raise SounderError("choose either --distance or --other-antenna")
    opened = acquire.Recording(recording)
    sweeps = acquire.load_sweeps(opened, processing)
    if distance:
        if (distance_m := o.value("--distance", distance, "length")) <= 0:
            raise SounderError(f"--distance must be above zero, not {distance}")
        sweeps = replace(sweeps, distance_m=distance_m)
    threshold_db = o.value("--threshold", threshold, "level")
    snr_db = o.value("--snr", snr, "level")
    if not has_delays(sweeps) and matrices(sweeps):
        _show_matrix_alone(analysis.mimo_metrics(sweeps, snr_db), json)
        return
    found = analysis.metrics(sweeps, threshold_db, window, antenna_m=_place(other_antenna), by=by or (), snr_db=snr_db)
    notes = []
    if found.scan and (distance or other_antenna):
        notes.append(NO_RANGING(reason="in a scan, a first arrival off the beam need not be the direct path"))
    elif distance and "ranging_error_m" not in found.positions:
        notes.append(NO_RANGING(reason="so few positions do not show the other antenna's bearing; give `antenna_m`"))
    warn([*found.warnings, *notes])
    if not json and not as_csv:
        _show_metrics(found, everything)
        return
    regions = {f"in_{name}": rows.astype(int).tolist() for name, rows in sweeps.regions.items()}
    files = _files(opened, processing)
    if json:
        content, added = found.as_dict(), regions | ({"file": files} if any(files) else {})
        for number, row in enumerate(content["positions"]):
            row |= {name: values[number] for name, values in added.items()}
        show_json(content)
    else:
        columns = found.columns() | regions | ({"file": files} if any(files) else {})
        show(csv_text(columns).removesuffix("\n"))


def _show_matrix_alone(mimo: "Mimo", json: bool) -> None:
    warn(mimo.warnings)
    if json:
        show_json({"mimo": mimo.as_dict()} | for_json(mimo.warnings))
    else:
        _show_titled(mimo.summary())


def _show_titled(table: Table) -> None:
    show(table.title)
    show_table(table)
    show()


def _place(text: str | None) -> list[float] | None:
    """Only a comma after a unit separates, as `2,5m` is a length."""
    if text is None:
        return None
    return [o.value("--other-antenna", part, "length") for part in re.split(r"(?<=[a-zA-Z])\s*[,;:]", text)]


def _files(recording: "Recording", processing: "Processing") -> list[str]:
    """The file that each sweep was imported from; empty for one that was measured."""
    from acquire.recording.calibrated import choose_positions

    return [visit.label for visit in choose_positions(recording, processing).visits]


def _show_metrics(found: "Metrics", everything: bool) -> None:
    from analysis.channel.metric_table import Column, extremes, metric_table

    count = len(found.positions["x_m"])
    columns = found.table_columns("omnidirectional" if found.scan else "mean profile" if count > 1 else "value")
    if count > 1:
        columns += map(Column, ("least", "median", "most"), extremes(found.positions))
    show_table(metric_table(columns, found.intervals, everything))
    if marks(found.warnings):
        show(LEGEND)
    show()
    for part in filter(None, (found.mimo, found.time)):
        _show_titled(part.summary())
    if found.time and found.time.blockages:
        _show_titled(found.time.blockage_table())
    near, settings = found.correlation.as_dict(), found.settings
    pairs = list(zip(near["distance_m"], near["power_correlation"], strict=True))[:SHOWN_CORRELATIONS]
    worth = round(near["effective_positions"])
    sample = f"{count} positions (worth {worth} independent one{'s' * (worth != 1)}, echoes included)"
    if found.scan:
        sample = f"{count} sweeps"
        for line in found.scan.lines():
            show(line)
    elif pairs:
        show("Spatial correlation: " + ", ".join(f"{rho:.2f} at {at * 100:.3g} cm" for at, rho in pairs))
    if "true_distance" in settings:
        show(f"The true distance is {settings['true_distance']}.")
    show("; ".join(f"{name} is {meaning}" for name, meaning in settings["definitions"].items()) + ".")
    gate = ", gate from {:g} to {:g} ns".format(*settings["delays_ns"]) if settings["delays_ns"] else ""
    sample = sample if count > 1 else "One position"
    show(f"{sample}, {settings['window']} window, threshold {settings['threshold_db']:g} dB{gate}.")
    show(("" if everything else "--all shows every metric; ") + "--csv or --json gives each position.")
