"""Commands that turn recordings into figures, models and pages."""

import csv
import io
import math
import shlex
from collections.abc import Iterable, Mapping
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Context, Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import say, show, show_json, show_model, show_table, warn
from acquire.errors import SounderError
from acquire.outputs import require_replaceable, write_text


class Kind(StrEnum):
    gamma = "gamma"
    ar = "ar"
    cassioli = "cassioli"


def _csv(columns: Mapping[str, Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
    return text.getvalue()


def metrics(
    recording: o.Rec,
    json: o.Json = False,
    as_csv: Annotated[bool, Option("--csv", help="Print one row for each position.")] = False,
    threshold: o.Threshold = "25dB",
    window: o.Window = "hann",
    band: o.Band = None,
    attenuation: o.Attenuation = None,
    correct_drift: o.CorrectDrift = False,
    resample: o.Resample = False,
) -> None:
    """Delay and power figures."""
    import numpy as np

    import analysis

    if json and as_csv:
        raise SounderError("choose either --json or --csv")
    sweeps = acquire.load_sweeps(recording, o.processing(band, attenuation, correct_drift, resample))
    figures = analysis.metrics(sweeps, o.value("--threshold", threshold, "level"), window)
    warn(figures.warnings)
    if json:
        show_json(figures.as_dict())
    elif as_csv:
        print(_csv({name: values.tolist() for name, values in figures.positions.items()}), end="")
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


def fit(
    recording: Annotated[Path, Argument(metavar="REC", help="A recording, or generated responses.")],
    out: Annotated[Path | None, Option("--out", metavar="MODEL.json", help="The model file to write.")] = None,
    kind: Annotated[Kind, Option(help="The model to fit.")] = Kind.gamma,
    method: o.FitMethod = o.Method.default,
    region: o.Regions = None,
    band: o.Band = None,
    window: o.Window = "hann",
    smoothing: o.Smoothing = "0.5ns",
    delays: o.Range = None,
    threshold: o.Threshold = "25dB",
    seed: o.Seed = 0,
    attenuation: o.Attenuation = None,
    correct_drift: o.CorrectDrift = False,
    resample: o.Resample = False,
    per_delay: Annotated[Path | None, Option(metavar="FILE.csv", help="Also write every delay's fits.")] = None,
    json: o.Json = False,
) -> None:
    """Fit a channel model to the raw sweeps."""
    from acquire.fitting import fit_in_detail, stamped

    for path in filter(None, (out, per_delay)):
        require_replaceable(path)
    settings = o.fit_settings(method, window, smoothing, delays, threshold, seed)
    processing = o.processing(band, attenuation, correct_drift, resample, region)
    if kind is Kind.gamma:
        result = fit_in_detail(recording, settings, processing)
        model = stamped(result.model)
        if per_delay:
            write_text(per_delay, _csv(result.per_delay()))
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


def pathloss(
    recordings: Annotated[list[Path], Argument(metavar="REC...", help="One recording for each site.")],
    distance: Annotated[
        list[str] | None, Option(metavar="4m", help="Once for each recording. Default: its campaign's.")
    ] = None,
    band: o.Band = None,
    json: o.Json = False,
) -> None:
    """Path-loss exponent and shadowing from several sites."""
    import analysis
    from analysis.model import Estimate
    from analysis.tables import parameter_rows

    if distance and len(distance) != len(recordings):
        raise SounderError(f"give --distance {len(recordings)} times, in the order of the recordings")
    sites: list[dict[str, Any]] = []
    for index, path in enumerate(recordings):
        recording = acquire.Recording(path)
        distance_m = o.value("--distance", distance[index], "length") if distance else recording.manifest.distance_m
        if distance_m is None:
            raise SounderError(f"{path} does not say how far apart the antennas were; give --distance")
        sweeps = acquire.load_sweeps(recording, o.processing(band, None, False, False))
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
    from acquire import array_writers, exporting, limits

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
    band: o.Band = None,
    attenuation: o.Attenuation = None,
    correct_drift: o.CorrectDrift = False,
    resample: o.Resample = False,
) -> None:
    """Rank models by how close they come to a recording."""
    import analysis

    result = analysis.compare(
        acquire.load_sweeps(recording, o.processing(band, attenuation, correct_drift, resample)),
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


def report(
    context: Context,
    recording: o.Rec,
    out: Annotated[Path, Option("--out", metavar="X.html", help="The page to write.")],
    figures: Annotated[Path | None, Option(metavar="DIR", help="Also write each figure, and LaTeX.")] = None,
    figure_format: Annotated[
        str, Option("--figure-format", "--format", metavar="pdf", help="pdf, svg or png.")
    ] = "pdf",
    method: o.FitMethod = o.Method.default,
    region: o.Regions = None,
    band: o.Band = None,
    window: o.Window = "hann",
    smoothing: o.Smoothing = "0.5ns",
    delays: o.Range = None,
    threshold: o.Threshold = "25dB",
    seed: o.Seed = 0,
    attenuation: o.Attenuation = None,
    correct_drift: o.CorrectDrift = False,
    resample: o.Resample = False,
) -> None:
    """Write one self-contained page about a recording."""
    result = acquire.report(
        recording,
        out,
        figures=figures,
        figure_format=figure_format.lower(),
        settings=o.fit_settings(method, window, smoothing, delays, threshold, seed),
        processing=o.processing(band, attenuation, correct_drift, resample, region),
        command=_command_line(context),
    )
    warn(result.warnings)
    show(f"Wrote {out}" + (f", and the figures in {figures}." if figures else "."))


def _command_line(context: Context) -> str:
    """This command again, with paths cut to their names: a report is published, and they are private."""
    words = ["sounder", "report"]
    for parameter in context.command.params:
        given = context.params[parameter.name or ""]
        if given in (parameter.default, None, ()):
            continue
        for item in given if isinstance(given, list | tuple) else [given]:
            words += [parameter.opts[0]] if parameter.opts[0].startswith("-") else []
            if item is not True:
                words.append(Path(item).name if parameter.name in ("recording", "out", "figures") else str(item))
    return shlex.join(words)


def watch(
    recording: o.Rec,
    port: Annotated[int, Option(min=0, max=65535, help="Default: any free port.")] = 0,
    host: Annotated[str, Option(help="The address to listen on. The page has no password.")] = "127.0.0.1",
) -> None:
    """Serve a live, read-only view of a running campaign."""
    from acquire.watching import WatchServer

    with WatchServer(recording, host, port) as server, suppress(KeyboardInterrupt):
        if not server.loopback:
            warn(["Anyone who can reach this address can see the campaign."])
        show(server.url)
        say("Open that address in a browser. Ctrl-C ends the view, not the run.")
        server.serve_forever()
