"""Commands that fit laws over many sites."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import show, show_json, show_table, warn
from acquire.cli.processing_flags import takes_processing
from acquire.errors import SounderError
from acquire.files import outputs

if TYPE_CHECKING:
    from acquire import Processing
    from analysis import Sweeps

PLOT_FORMATS = ("pdf", "svg", "png")
PLOT_DPI = 300  # what journals ask of a bitmap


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
