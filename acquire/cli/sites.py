"""Commands that fit models over many sites."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from acquire.cli import options as o
from acquire.cli import pages
from acquire.cli.display import csv_text, progress_bar, say, show, show_json, show_table, warn
from acquire.cli.processing_flags import takes_processing
from acquire.errors import SounderError
from acquire.files import outputs
from analysis.diagnostics import LEGEND, as_diagnostic, for_json
from analysis.diagnostics.catalogue.sites import IDLE_FLAG

if TYPE_CHECKING:
    from acquire import Processing
    from analysis import Site, Study

PLOT_FORMATS = ("pdf", "svg", "png")
PLOT_DPI = 300  # what journals ask of a bitmap
DEFAULT_SUB_BANDS = 4  # for a frequency exponent: enough for a line, and each still averages out the fading
MOST_SUB_BANDS = 1000

Distances = Annotated[
    list[str] | None, Option("--distance", metavar="4m", help="Once for each recording. Default: its campaign's.")
]
Plot = Annotated[Path | None, Option(metavar="FILE.pdf", help="Draw loss over distance, as .pdf, .svg or .png.")]


@takes_processing()
def study(
    context: Context,
    inputs: Annotated[
        list[Path], Argument(metavar="INPUT...", help="Recordings of one site or many, or tables with a row for each.")
    ],
    json: o.Json = False,
    csv: Annotated[bool, Option("--csv", help="Print the table of sites, which study reads back.")] = False,
    out: Annotated[
        Path | None,
        Option("--out", metavar="MODEL.json", help="Write the model across sites; as NAME.conf, for QuaDRiGa."),
    ] = None,
    report: Annotated[Path | None, Option(metavar="X.html", help="Write a page with figures and tables.")] = None,
    figures: pages.Figures = None,
    figure_format: pages.FigureFormat = "pdf",
    clusters: pages.Clusters = None,
    plot: Plot = None,
    sub_bands: Annotated[
        str | None, Option(metavar="3", help="Also fit so many equal sub-bands, or these: 2GHz:4GHz,4GHz:8GHz.")
    ] = None,
    frequency_exponent: Annotated[
        bool, Option("--frequency-exponent", help=f"Fit it to the sub-bands; by default {DEFAULT_SUB_BANDS}.")
    ] = False,
    distance: Distances = None,
    condition: Annotated[
        list[str] | None,
        Option(metavar="los", help="Once for each input. Default: what it says. For a .conf: the one to write."),
    ] = None,
    frequency: Annotated[
        str | None, Option(metavar="28GHz", help="The frequency or band (27GHz:29GHz) of a table that has none.")
    ] = None,
    no_angles: Annotated[bool, Option("--no-angles", help="Save the time that grids' azimuth spreads take.")] = False,
    threshold: o.Threshold = "25dB",
    window: o.Window = "hann",
    *,
    processing: "Processing",
) -> None:
    """Path loss, spreads, K and their correlations over many sites."""
    from acquire.studying import inputs as gathering
    from acquire.studying.site_table import table_columns
    from analysis.sites.measuring import SiteSettings

    if json and csv:
        raise SounderError("choose either --json or --csv")
    is_scenario = out is not None and out.suffix.lower() == ".conf"
    model_file = outputs.claim(out, outputs.MODEL, [*inputs, report, plot]) if out and not is_scenario else None
    wanted = condition.pop().strip().lower() if is_scenario and condition and len(condition) == 1 else ""
    if out and is_scenario:
        outputs.require_folder_for(out)
    write_report = pages.study_writer(context, inputs, processing, report, figures, figure_format, clusters, [plot])
    plot_file = _claim_plot(plot, inputs)
    bands = _sub_bands(sub_bands) if sub_bands else DEFAULT_SUB_BANDS if frequency_exponent else ()
    with progress_bar("sites") as update:
        result = gathering.study(
            inputs,
            SiteSettings(o.value("--threshold", threshold, "level"), window, bands, not no_angles),
            processing,
            distances_m=_distances_m(distance),
            conditions=condition or (),
            frequency_hz=_frequency_hz(frequency),
            progress=update,
        )
    if frequency_exponent and not any(part.abg for part in result.conditions.values()):
        result = result.warned(IDLE_FLAG(flag="--frequency-exponent", why=": it needs sites at several frequencies"))
    if json:
        show_json(result.as_dict())
    elif csv:
        show(csv_text(table_columns(result.sites)).removesuffix("\n"))
    else:
        _show_study(result)
    warn([*result.general_warnings, *result.site_warnings])
    write_report(result)
    if plot_file:
        from analysis.drawing.path_loss import plot_study

        _write_plot(plot_file, partial(plot_study, study=result))
    if model_file:
        from analysis.models.sites.fit import SITES_HAVE_WARNINGS, sites_model

        model = sites_model(result)
        model_file.write_text(model.to_json() + "\n")
        said = {as_diagnostic(text).code for text in (*result.warnings, SITES_HAVE_WARNINGS)}
        warn(text for text in model.warnings if as_diagnostic(text).code not in said)
    files = _write_scenarios(result, out, wanted, [*inputs, report, plot]) if out and is_scenario else [out]
    if written := [str(path) for path in (*files, report, figures, plot) if path]:
        say(f"Wrote {', '.join(written)}.")


def _write_scenarios(result: "Study", out: Path, wanted: str, others: list[Path | None]) -> list[Path | None]:
    """The `wanted` condition, or the only one, goes to `out`. Else each goes to a file of its own, as NAME_los.conf."""
    from analysis.models.sites.quadriga import SCENARIO, Scenario

    names = list(result.conditions)
    if wanted and any(site.condition for site in result.sites):
        if wanted not in names:
            raise SounderError(f"--condition {wanted} names none of the sites' conditions: {', '.join(names)}")
        names = [wanted]
    found: dict[outputs.Output, Scenario] = {}
    for name in names:
        if result.conditions[name].line is None and any(result.conditions[other].line for other in names):
            say(f"There is no scenario for {name}, which has too few sites.")
            continue
        path = out.with_stem(f"{out.stem}_{re.sub(r'[^a-z0-9]+', '-', name)}") if len(names) > 1 else out
        found[outputs.claim(path, SCENARIO, [*others, *(file.path for file in found)])] = Scenario.of(
            result, name, wanted
        )
    for file, scenario in found.items():
        file.write_text(scenario.text)
        warn(scenario.warnings)
    return [file.path for file in found]


def _sub_bands(text: str) -> int | tuple[tuple[float, float], ...]:
    if text.strip().isdecimal() and 2 <= int(text) <= MOST_SUB_BANDS:
        return int(text)
    if ":" not in text and ".." not in text:
        raise SounderError(
            f"--sub-bands takes a count from 2 to {MOST_SUB_BANDS}, or ranges such as 2GHz:4GHz,4GHz:8GHz"
        )
    return tuple(dict.fromkeys(filter(None, (o.span("--sub-bands", part, "frequency") for part in text.split(",")))))


def _frequency_hz(text: str | None) -> float | tuple[float, float] | None:
    is_band = text and (":" in text or ".." in text)
    return o.span("--frequency", text, "frequency") if is_band else o.optional("--frequency", text, "frequency")


def _distances_m(texts: list[str] | None) -> list[float]:
    return [o.value("--distance", text, "length") for text in texts or ()]


def _show_study(result: "Study") -> None:
    from analysis.report.study.tables import study_tables

    for table in study_tables(result).values():
        show_table(table)
        show()
    show("Low and high are the ends of the 95 % interval.")
    show("Shadowing is the maximum-likelihood value: the RMS residual, if no site is under the noise.")
    show("In a correlation, positive shadowing is more power. --csv lists the sites.")
    if any(map(result.marks, result.conditions)):
        show(LEGEND)


def _claim_plot(plot: Path | None, inputs: list[Path]) -> outputs.Output | None:
    if plot and plot.suffix.lower()[1:] not in PLOT_FORMATS:
        raise SounderError(f"{plot} needs the suffix .pdf, .svg or .png")
    return outputs.claim(plot, outputs.FIGURE, inputs) if plot else None


def _write_plot(file: outputs.Output, draw: Callable[[Any], None]) -> None:
    from analysis.report.panel import Panel

    file.write_bytes(Panel("", "", "", draw).rendered(file.path.suffix.lower()[1:], PLOT_DPI))


@takes_processing()
def pathloss(
    recordings: Annotated[list[Path], Argument(metavar="REC...", help="Recordings, each of one site or many.")],
    distance: Distances = None,
    *,
    processing: "Processing",
    json: o.Json = False,
    plot: Plot = None,
) -> None:
    """One path-loss exponent and shadowing through all sites; study gives more."""
    from acquire.studying.inputs import pooled_study

    plot_file = _claim_plot(plot, recordings)
    found = pooled_study(recordings, processing, _distances_m(distance))
    fit = found.fit
    warn([*found.study.general_warnings, *found.study.site_warnings])
    if plot_file:
        from analysis.drawing.path_loss import plot_condition
        from analysis.sites.study import Condition

        _write_plot(plot_file, partial(plot_condition, condition=Condition.of(fit)))
    if json:
        sites = [site.as_dict() | {"band_hz": site.band_hz, "source": found.sources[site.file]} for site in found.sites]
        close_in = fit.close_in and fit.close_in.as_dict()
        show_json(fit.as_dict() | {"sites": sites, "close_in": close_in} | for_json(found.study.warnings))
        return
    show_table([(site.name, f"{site.distance_m:g} m", _gain_text(site)) for site in found.sites])
    show()
    table = fit.summary()
    marked = found.study.marks("all")
    paths = (
        name.replace("close-in ", "close_in.parameters.") if " " in name else f"parameters.{name}"
        for name, *_ in table.rows
    )
    show_table(
        [table.header, *((n, v + marked.get(at, ""), ends) for (n, v, ends), at in zip(table.rows, paths, strict=True))]
    )
    if marked:
        show(LEGEND)
    show("\nShadowing allows for the fitted parameters here, so it is a little more than the RMS residual.")


def _gain_text(site: "Site") -> str:
    return f"{'under ' * site.below_noise}{-site.loss_or_limit_db:.2f} dB"
