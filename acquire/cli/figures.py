"""Commands that give a recording's delay and power figures."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import csv_text, show, show_json, show_table, warn
from acquire.cli.processing_flags import takes_processing
from acquire.errors import SounderError
from acquire.files import outputs
from acquire.files.text import spreadsheet_safe

if TYPE_CHECKING:
    from acquire import Processing, Recording
    from analysis import Metrics, Sweeps

SHOWN_CORRELATIONS = 5  # on a 1 cm grid they reach to where the powers are nearly independent
PLOT_FORMATS = ("pdf", "svg", "png")
PLOT_DPI = 300  # what journals ask of a bitmap


@takes_processing(regions=True)
def metrics(
    recording: o.Rec,
    json: o.Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print one row for each position.")] = False,
    threshold: o.Threshold = "25dB",
    window: o.Window = "hann",
    *,
    everything: Annotated[bool, Option("--all", help="Show every figure, not only the main ones.")] = False,
    distance: Annotated[
        str | None, Option(metavar="4m", help="From the grid's middle to the other antenna, for the ranging error.")
    ] = None,
    other_antenna: Annotated[
        str | None, Option(metavar="40cm,4m", help="Or that antenna's x,y or x,y,z on the grid's axes.")
    ] = None,
    processing: "Processing",
) -> None:
    """Delay, power, fading, rake and ranging figures."""
    import analysis

    if json + as_csv + everything > 1:
        raise SounderError("choose either --json, --csv or --all; each gives every figure")
    if distance and other_antenna:
        raise SounderError("choose either --distance or --other-antenna")
    opened = acquire.Recording(recording)
    sweeps = acquire.load_sweeps(opened, processing)
    if distance:
        if (distance_m := o.value("--distance", distance, "length")) <= 0:
            raise SounderError(f"--distance must be above zero, not {distance}")
        sweeps = replace(sweeps, distance_m=distance_m)
    threshold_db = o.value("--threshold", threshold, "level")
    figures = analysis.metrics(sweeps, threshold_db, window, antenna_m=_place(other_antenna))
    warn(figures.warnings)
    warn(f"The region {name} holds no position." for name, rows in sweeps.regions.items() if not rows.any())
    if distance and "ranging_error_m" not in figures.positions:
        warn(["So few positions do not show the other antenna's bearing; for the ranging error give --other-antenna."])
    if not json and not as_csv:
        _show_figures(figures, everything)
        return
    regions = {f"in_{name}": rows.astype(int).tolist() for name, rows in sweeps.regions.items()}
    files = _files(opened, processing)
    if json:
        content, added = figures.as_dict(), regions | ({"file": files} if any(files) else {})
        for number, row in enumerate(content["positions"]):
            row |= {name: values[number] for name, values in added.items()}
        show_json(content)
    else:
        columns = {name: values.tolist() for name, values in figures.positions.items()} | regions
        columns |= {"file": list(map(spreadsheet_safe, files))} if any(files) else {}
        show(csv_text(columns).removesuffix("\n"))


def _place(text: str | None) -> list[float] | None:
    """Only a comma after a unit separates, as `2,5m` is a length."""
    if text is None:
        return None
    return [o.value("--other-antenna", part, "length") for part in re.split(r"(?<=[a-zA-Z])\s*[,;:]", text)]


def _files(recording: "Recording", processing: "Processing") -> list[str]:
    """The file that each sweep was imported from; empty for one that was measured."""
    from acquire.recording.calibrated import choose_positions

    return [visit.label for visit in choose_positions(recording, processing).visits]


def _show_figures(figures: "Metrics", everything: bool) -> None:
    from analysis.responses.figure_table import extremes, figure_rows

    count = len(figures.positions["x_m"])
    columns = [("mean profile" if count > 1 else "value", figures.mean_profile)]
    columns += [(f"{name} ({part['positions']})", part) for name, part in figures.regions.items()]
    if count > 1:
        columns += zip(("least", "median", "most"), extremes(figures.positions), strict=True)
    titles, values = zip(*columns, strict=True)
    show_table([("figure", *titles), *figure_rows(values, everything)])
    show()
    near, settings = figures.correlation.as_dict(), figures.settings
    if pairs := list(zip(near["distance_m"], near["power_correlation"], strict=True))[:SHOWN_CORRELATIONS]:
        show("Spatial correlation: " + ", ".join(f"{rho:.2f} at {at * 100:.3g} cm" for at, rho in pairs))
    if "true_distance" in settings:
        show(f"The true distance is {settings['true_distance']}.")
    sample = f"{count} positions ({near['effective_positions']:.0f} independent)" if count > 1 else "One position"
    show(f"{sample}, {settings['window']} window, threshold {settings['threshold_db']:g} dB.")
    show(("" if everything else "--all shows every figure; ") + "--csv or --json gives each position.")


@takes_processing()
def pathloss(
    recordings: Annotated[list[Path], Argument(metavar="REC...", help="One recording for each site.")],
    distance: Annotated[
        list[str] | None, Option(metavar="4m", help="Once for each recording. Default: its campaign's.")
    ] = None,
    *,
    processing: "Processing",
    json: o.Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE.pdf", help="Draw the fit, as .pdf, .svg or .png.")] = None,
) -> None:
    """Path-loss exponent and shadowing from several sites."""
    import analysis
    from acquire.recording.exclusion import meant_for
    from analysis.responses.antennas import antennas_are_out

    if distance and len(distance) != len(recordings):
        raise SounderError(f"give --distance {len(recordings)} times, in the order of the recordings")
    if plot and plot.suffix.lower()[1:] not in PLOT_FORMATS:
        raise SounderError(f"{plot} needs the suffix .pdf, .svg or .png")
    plot_file = outputs.claim(plot, outputs.FIGURE, recordings) if plot else None
    sites: list[dict[str, Any]] = []
    for index, path in enumerate(recordings):
        own = replace(processing, exclude=meant_for(path, processing.exclude, recordings))
        sweeps = acquire.load_sweeps(path, own)
        sites.append(_site(path, sweeps, distance[index] if distance else None))
        if not all(map(math.isclose, sweeps.band_hz, sites[0]["band_hz"])):
            raise SounderError(f"{path} covers another band than {recordings[0]}; choose a shared one with --band")
    distance_m, gain_db = ([site[key] for site in sites] for key in ("distance_m", "path_gain_db"))
    law = analysis.fit_path_loss(distance_m, gain_db, sweeps.frequency_hz if sweeps.band_hz[0] > 0 else None)
    warnings = _site_warnings(recordings, sites)
    if not law.close_in:
        warnings.append("Free space has no loss at 0 Hz, so the close-in fit needs a --band that starts above it.")
    elif not antennas_are_out(sweeps):
        warnings.append(
            "The close-in fit takes the antennas' gain for the room's, unless they are isotropic or were calibrated "
            "out; --antennas takes them out."
        )
    warn(warnings)
    if plot_file:
        from analysis.drawing.path_loss import plot_path_loss
        from analysis.report.panel import Panel

        draw = partial(plot_path_loss, distance_m=distance_m, path_gain_db=gain_db, law=law)
        plot_file.write_bytes(Panel("", "", "", draw).rendered(plot_file.path.suffix.lower()[1:], PLOT_DPI))
    if json:
        close_in = law.close_in and {"parameters": law.close_in.parameters, "intervals": law.close_in.intervals}
        fits = {"parameters": law.parameters, "intervals": law.intervals}
        show_json(fits | {"sites": sites, "close_in": close_in, "warnings": warnings})
        return
    show_table([(site["file"], f"{site['distance_m']:g} m", f"{site['path_gain_db']:.2f} dB") for site in sites])
    show()
    table = law.summary()
    show_table([table.header, *table.rows])


def _site(path: Path, sweeps: "Sweeps", distance: str | None) -> dict[str, Any]:
    import analysis

    distance_m = o.value("--distance", distance, "length") if distance else sweeps.distance_m
    if distance_m is None:
        raise SounderError(f"{path} does not say how far apart the antennas were; give --distance")
    return {
        "file": path.name,
        "distance_m": distance_m,
        "path_gain_db": analysis.mean_path_gain_db(sweeps),
        "band_hz": sweeps.band_hz,
        "source": dict(sweeps.source),
        "warnings": sweeps.warnings,
    }


def _site_warnings(recordings: list[Path], sites: list[dict[str, Any]]) -> list[str]:
    """What all sites share is said once."""
    shared = [text for text in sites[0]["warnings"] if all(text in site["warnings"] for site in sites)]
    named = zip(recordings, sites, strict=True)
    return shared + [f"{path}: {text}" for path, site in named for text in site["warnings"] if text not in shared]
