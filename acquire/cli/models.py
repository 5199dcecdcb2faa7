"""Commands that fit and compare channel models."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import csv_text, progress_bar, show, show_json, show_table, warn
from acquire.cli.generating import AntennasAt, RoomSize, box_geometry
from acquire.cli.generating import generate as generate
from acquire.cli.model_display import show_model
from acquire.cli.processing_flags import takes_processing
from acquire.errors import SounderError
from acquire.files import outputs
from analysis.diagnostics import as_diagnostic
from analysis.diagnostics.catalogue import models as entries
from analysis.diagnostics.flags import with_flags
from analysis.models import kinds

if TYPE_CHECKING:
    from acquire import Processing


@takes_processing(regions=True)
def fit(
    recording: Annotated[Path, Argument(metavar="REC", help="A recording, or generated responses.")],
    out: Annotated[Path | None, Option("--out", metavar="MODEL.json", help="The model file to write.")] = None,
    kind: Annotated[str, Option(metavar="NAME", help=f"The model to fit: {kinds.kinds_in_words()}.")] = "gamma",
    method: o.FitMethod = o.Method.default,
    *,
    processing: "Processing",
    window: o.Window = "hann",
    smoothing: o.Smoothing = "0.5ns",
    fitted_range: o.Range = None,
    threshold: o.Threshold = "25dB",
    seed: o.Seed = 0,
    per_delay: Annotated[Path | None, Option(metavar="FILE.csv", help="Also write every delay's fits.")] = None,
    room_size: RoomSize = None,
    antennas_at: AntennasAt = None,
    json: o.Json = False,
) -> None:
    """Fit a channel model to the raw sweeps."""
    from acquire.fitting import fit_in_detail, stamped, unused_settings
    from analysis.models.model_file import family

    model_file = outputs.claim(out, outputs.MODEL, [recording]) if out else None
    table_file = outputs.claim(per_delay, outputs.PER_DELAY, [recording, out]) if per_delay else None
    settings = o.fit_settings(method, window, smoothing, fitted_range, threshold, seed)
    size_m, places_m = box_geometry(room_size, antennas_at)
    settings = replace(settings, room_size_m=size_m, antennas_at_m=places_m)
    unused = unused_settings(recording, kind, settings)
    if "method" in unused or (table_file and kind != "gamma"):
        raise SounderError("--per-delay and --method belong to the Gamma model")
    if table_file:
        result = fit_in_detail(recording, settings, processing)
        model = stamped(result.model)
        table_file.write_text(csv_text(result.per_delay()))
    elif slow_fit := family(kind).fit_with_progress:
        sweeps = acquire.load_sweeps(recording, processing)
        with progress_bar("steps") as update:
            model = stamped(slow_fit(sweeps, settings, update))
    else:
        model = acquire.fit(recording, kind, settings, processing)
    found = map(as_diagnostic, model.warnings)  # the file, like the terminal, names flags
    flagged = [each.changed(message=with_flags(each.message), remedy=with_flags(each.remedy)) for each in found]
    model = model.model_copy(update={"warnings": flagged})
    if model_file:
        model_file.write_text(model.to_json() + "\n")
    if json:
        print(model.to_json())
    else:
        show_model(model)
    flags = {with_flags(f"`{name}`"): why for name, why in unused.items()}
    warn([*model.warnings, *(entries.IDLE_SETTING(flag=flag, why=f": {why}") for flag, why in flags.items())])


@takes_processing()
def compare(
    recording: o.Rec,
    models: Annotated[
        list[str] | None, Argument(metavar="MODEL...", help="Model files and presets. Default: all presets.")
    ] = None,
    count: Annotated[int, Option("-n", "--count", min=2, help="Channels from each model.")] = 200,
    seed: o.Seed = 0,
    json: o.Json = False,
    threshold: o.Threshold = "25dB",
    window: o.Window = "hann",
    *,
    processing: "Processing",
) -> None:
    """Rank models by how close they come to a recording."""
    import analysis

    threshold_db = o.value("--threshold", threshold, "level")
    sweeps = acquire.load_sweeps(recording, processing)
    with progress_bar("models") as update:
        result = analysis.compare(
            sweeps,
            {name: name for name in models or analysis.presets()},
            count=count,
            seed=seed,
            threshold_db=threshold_db,
            window=window,
            progress=lambda done, total, name: update(done, total, f" ({name})"),
        )
    warn(result.warnings)
    if json:
        show_json(result.as_dict())
        return
    summary = result.summary()
    show_table([summary.header, *summary.rows], left=2)
    for note in result.notes():
        show(note)
    for match in result.matches:
        if match.cannot_cover:
            show(f"{match.model} cannot cover this band: {match.cannot_cover}.")
