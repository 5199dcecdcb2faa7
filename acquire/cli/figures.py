"""Commands that give a recording's delay and power figures."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import csv_text, show, show_json, show_table, warn
from acquire.cli.processing_flags import takes_processing
from acquire.errors import SounderError

if TYPE_CHECKING:
    from acquire import Processing


@takes_processing()
def metrics(
    recording: o.Rec,
    json: o.Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print one row for each position.")] = False,
    threshold: o.Threshold = "25dB",
    window: o.Window = "hann",
    *,
    processing: "Processing",
) -> None:
    """Delay and power figures."""
    import numpy as np

    import analysis

    if json and as_csv:
        raise SounderError("choose either --json or --csv")
    sweeps = acquire.load_sweeps(recording, processing)
    figures = analysis.metrics(sweeps, o.value("--threshold", threshold, "level"), window)
    warn(figures.warnings)
    if json:
        show_json(figures.as_dict())
    elif as_csv:
        print(csv_text({name: values.tolist() for name, values in figures.positions.items()}), end="")
    else:
        rows = [("figure", "mean profile", "least", "median", "most")]
        for name, mean in figures.mean_profile.items():
            known = figures.positions[name][np.isfinite(figures.positions[name])]
            least, median, most = np.percentile(known, [0, 50, 100]) if len(known) else [math.nan] * 3
            rows.append((name, f"{mean:.4g}", f"{least:.4g}", f"{median:.4g}", f"{most:.4g}"))
        show_table(rows)
        near = figures.correlation.as_dict()
        if pairs := list(zip(near["distance_m"], near["power_correlation"], strict=True))[:5]:
            show("\nSpatial correlation: " + ", ".join(f"{rho:.2f} at {at * 100:.3g} cm" for at, rho in pairs))
        show(
            f"\n{len(sweeps)} positions ({figures.correlation.effective_positions:.0f} independent), {window} "
            f"window, threshold {threshold}. --csv or --json gives each position."
        )


@takes_processing()
def pathloss(
    recordings: Annotated[list[Path], Argument(metavar="REC...", help="One recording for each site.")],
    distance: Annotated[
        list[str] | None, Option(metavar="4m", help="Once for each recording. Default: its campaign's.")
    ] = None,
    *,
    processing: "Processing",
    json: o.Json = False,
) -> None:
    """Path-loss exponent and shadowing from several sites."""
    import analysis
    from analysis.models.model_file import Estimate
    from analysis.models.parameter_tables import parameter_rows

    if distance and len(distance) != len(recordings):
        raise SounderError(f"give --distance {len(recordings)} times, in the order of the recordings")
    sites: list[dict[str, Any]] = []
    for index, path in enumerate(recordings):
        recording = acquire.Recording(path)
        distance_m = o.value("--distance", distance[index], "length") if distance else recording.manifest.distance_m
        if distance_m is None:
            raise SounderError(f"{path} does not say how far apart the antennas were; give --distance")
        sweeps = acquire.load_sweeps(recording, processing)
        warn(f"{path}: {warning}" for warning in sweeps.warnings)
        gain_db = analysis.mean_path_gain_db(sweeps)
        sites.append({"file": path.name, "distance_m": distance_m, "path_gain_db": gain_db, "band_hz": sweeps.band_hz})
        if not all(map(math.isclose, sweeps.band_hz, sites[0]["band_hz"])):
            raise SounderError(f"{path} covers another band than {recordings[0]}; choose a shared one with --band")
    law = analysis.fit_path_loss([site["distance_m"] for site in sites], [site["path_gain_db"] for site in sites])
    if json:
        show_json(vars(law) | {"sites": sites})
        return
    show_table([(site["file"], f"{site['distance_m']:g} m", f"{site['path_gain_db']:.2f} dB") for site in sites])
    show()
    rows = [(row.name, row.value, row.interval) for row in parameter_rows(Estimate(**vars(law)))]
    show_table([("parameter", "value", "95 % interval"), *rows])
