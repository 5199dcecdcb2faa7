"""Commands that fit, draw from and compare channel models."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import csv_text, show, show_json, show_model, show_table, warn
from acquire.cli.processing_flags import takes_processing
from acquire.errors import SounderError
from acquire.files.outputs import require_replaceable, write_text

if TYPE_CHECKING:
    from acquire import Processing


class Kind(StrEnum):
    gamma = "gamma"
    ar = "ar"
    cassioli = "cassioli"


@takes_processing(regions=True)
def fit(
    recording: Annotated[Path, Argument(metavar="REC", help="A recording, or generated responses.")],
    out: Annotated[Path | None, Option("--out", metavar="MODEL.json", help="The model file to write.")] = None,
    kind: Annotated[Kind, Option(help="The model to fit.")] = Kind.gamma,
    method: o.FitMethod = o.Method.default,
    *,
    processing: "Processing",
    window: o.Window = "hann",
    smoothing: o.Smoothing = "0.5ns",
    fitted_range: o.Range = None,
    threshold: o.Threshold = "25dB",
    seed: o.Seed = 0,
    per_delay: Annotated[Path | None, Option(metavar="FILE.csv", help="Also write every delay's fits.")] = None,
    json: o.Json = False,
) -> None:
    """Fit a channel model to the raw sweeps."""
    from acquire.fitting import fit_in_detail, stamped

    for path in filter(None, (out, per_delay)):
        require_replaceable(path)
    settings = o.fit_settings(method, window, smoothing, fitted_range, threshold, seed)
    if kind is Kind.gamma:
        result = fit_in_detail(recording, settings, processing)
        model = stamped(result.model)
        if per_delay:
            write_text(per_delay, csv_text(result.per_delay()))
    elif per_delay or method is o.Method.thesis:
        raise SounderError("--per-delay and --method belong to the Gamma model")
    else:
        model = acquire.fit(recording, cast(Any, kind.value), settings, processing)
    if out:
        write_text(out, model.to_json() + "\n")
    if json:
        print(model.to_json())
    else:
        show_model(model)
    warn(model.warnings)


def generate(
    model: Annotated[str | None, Argument(metavar="MODEL", help="A model file, or a preset's name.")] = None,
    count: Annotated[int, Option("-n", "--count", min=1, help="How many channels.")] = 100,
    seed: o.Seed = 0,
    out: Annotated[Path | None, Option("--out", metavar="X.npz", help="A .npz, .mat or .nc file.")] = None,
    list_presets: Annotated[bool, Option("--list", help="List the presets.")] = False,
    region: Annotated[str | None, Option(metavar="NAME", help="Use this region's parameters.")] = None,
    rooms: Annotated[int | None, Option(min=1, help="How many rooms the channels are drawn from.")] = None,
    frequency: Annotated[str | None, Option(metavar="2GHz:8GHz", help="Give transfer functions.")] = None,
    step: Annotated[str, Option(metavar="4MHz", help="Their frequency step.")] = "4MHz",
    band_limited: Annotated[bool, Option("--band-limited", help="Filter to the model's band.")] = False,
    duration: Annotated[str | None, Option(metavar="50ns", help="The responses' length.")] = None,
    distance: Annotated[str | None, Option(metavar="4m", help="Apply path loss and shadowing.")] = None,
) -> None:
    """Draw channels from a fitted model or a preset."""
    import numpy as np

    import analysis
    from acquire.exporting import array_writers
    from acquire.exporting import exporter as exporting
    from acquire.files import limits

    if list_presets:
        presets = analysis.presets().values()
        show_table(
            [(g.name, f"{g.band_hz[0] / 1e9:g}-{g.band_hz[1] / 1e9:g} GHz", g.description) for g in presets], left=3
        )
        return
    if model is None or out is None:
        raise SounderError("name a MODEL and an --out file; --list shows the presets")
    array_writers.array_format(out)
    source = analysis.generator(model, region)
    options: dict[str, Any] = {
        "rooms": rooms,
        "band_limited": band_limited,
        "duration_s": o.optional("--duration", duration, "time"),
        "distance_m": o.optional("--distance", distance, "length"),
    }
    about = {"model": Path(model).name, "region": region, "seed": seed} | options
    if band_hz := o.span("--frequency", frequency, "frequency"):
        steps = (band_hz[1] - band_hz[0]) / max(o.value("--step", step, "frequency"), 1e-9)
        if not 1 <= steps < limits.POINTS or abs(steps - round(steps)) > 1e-6:
            raise SounderError(f"--frequency must span a whole number of --step, from 1 to {limits.POINTS - 1}")
        frequency_hz = np.linspace(*band_hz, round(steps) + 1)
        s21 = source.transfer_functions(frequency_hz, count, seed, **options)
        exporting.save_transfer_functions(out, frequency_hz, s21, about)
    else:
        exporting.save_responses(out, source.impulse_responses(count, seed, **options), about)
    show(f"Wrote {count} channels of {source.name} to {out}.")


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

    result = analysis.compare(
        acquire.load_sweeps(recording, processing),
        {name: name for name in models or analysis.presets()},
        count=count,
        seed=seed,
        threshold_db=o.value("--threshold", threshold, "level"),
        window=window,
    )
    warn(result.measured.warnings)
    summary = result.as_dict()
    if json:
        show_json(summary)
        return
    rows = [
        ("rank", "model", "score", "delay spread", "spread KS", "profile", "fading KS"),
        ("", "measured", "", f"{summary['measured']['rms_delay_spread_ns']:.2f} ns", "", "", ""),
    ]
    rows += [
        (
            str(m.rank),
            m.model,
            f"{m.score:.3f}",
            f"{m.rms_delay_spread_ns:.2f} ns",
            f"{m.delay_spread_distance:.2f}",
            f"{m.profile_distance_db:.1f} dB",
            f"{m.fading_distance:.3f}",
        )
        for m in result.matches
        if m.rank
    ]
    show_table(rows, left=2)
    for match in result.matches:
        if match.cannot_cover:
            show(f"{match.model} cannot cover this band: {match.cannot_cover}.")
