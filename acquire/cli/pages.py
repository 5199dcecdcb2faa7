"""Commands that show a recording in a browser."""

import shlex
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import progress_bar, say, show, warn
from acquire.cli.processing_flags import takes_processing
from acquire.errors import SounderError

if TYPE_CHECKING:
    from acquire import Processing
    from analysis import Study

_NAMING_FILES = (
    "recording",
    "inputs",
    "out",
    "report",
    "plot",
    "figures",
    "antennas",
    "antenna_gain",
    "background",
    "clusters",
)

Figures = Annotated[Path | None, Option(metavar="DIR", help="Write each figure and table of the report as a file.")]
FigureFormat = Annotated[str, Option("--figure-format", "--format", metavar="pdf", help="pdf, svg or png.")]
Clusters = Annotated[
    Path | None, Option(metavar="MODEL.json", help="Show this fit of --kind saleh-valenzuela in the report.")
]


@takes_processing(regions=True)
def report(
    context: Context,
    recording: o.Rec,
    out: Annotated[Path, Option("--out", metavar="X.html", help="The page to write.")],
    figures: Figures = None,
    figure_format: FigureFormat = "pdf",
    method: o.FitMethod = o.Method.default,
    *,
    processing: "Processing",
    window: o.Window = "hann",
    smoothing: o.Smoothing = "0.5ns",
    fitted_range: o.Range = None,
    threshold: o.Threshold = "25dB",
    seed: o.Seed = 0,
) -> None:
    """Write one self-contained page about a recording."""
    with progress_bar("steps") as update:
        result = acquire.report(
            recording,
            out,
            figures=figures,
            figure_format=figure_format.lower(),
            settings=o.fit_settings(method, window, smoothing, fitted_range, threshold, seed),
            processing=processing,
            command=command_line(context),
            progress=update,
        )
    warn(result.warnings)
    show(f"Wrote {out}" + (f", and the figures in {figures}." if figures else "."))


def study_writer(
    context: Context,
    inputs: list[Path],
    processing: "Processing",
    report: Path | None,
    figures: Path | None,
    figure_format: str,
    clusters: Path | None,
    others: list[Path | None],
) -> Callable[["Study"], None]:
    """What writes a study's report and its files. A mistake in these options is refused now, before the work."""
    if not (report or figures):
        if clusters:
            raise SounderError("--clusters belongs to --report or --figures")
        return lambda study: None
    from acquire.exporting.publishing import write_study
    from acquire.files import outputs
    from analysis import load_model
    from analysis.report.html import require_figure_format

    require_figure_format(figure_format := figure_format.lower())
    page = outputs.claim(report, outputs.REPORT, [*inputs, *others, figures, clusters]) if report else None
    model = load_model(clusters) if clusters else None
    if model and model.kind != "saleh-valenzuela":
        raise SounderError(f"{clusters} is a {model.kind} model; --clusters takes one of fit --kind saleh-valenzuela")
    command = command_line(context)
    return lambda study: write_study(study, page, figures, figure_format, inputs, processing, command, model)


def command_line(context: Context) -> str:
    """This command again, with paths cut to their names: a report is published, and they are private."""
    words = ["sounder", context.command.name or ""]
    for parameter in context.command.params:
        given = context.params[parameter.name or ""]
        if given in (parameter.default, None, ()):
            continue
        for item in given if isinstance(given, list | tuple) else [given]:
            words += [parameter.opts[0]] if parameter.opts[0].startswith("-") else []
            if item is not True:
                words.append(Path(item).name if parameter.name in _NAMING_FILES else str(item))
    return shlex.join(words)


def watch(
    recording: o.Rec,
    port: Annotated[int, Option(min=0, max=65535, help="Default: any free port.")] = 0,
    host: Annotated[str, Option(help="The address to listen on. The page has no password.")] = "127.0.0.1",
) -> None:
    """Serve a live, read-only view of a running campaign."""
    from acquire.measuring.watching import WatchServer

    with WatchServer(recording, host, port) as server, suppress(KeyboardInterrupt):
        if not server.loopback:
            warn(["Anyone who can reach this address can see the campaign."])
        show(server.url)
        if not Path(recording).exists():
            say(f"{recording} does not exist yet. The page will follow a run into it.")
        say("Open that address in a browser. Ctrl-C ends the view, not the run.")
        server.serve_forever()
