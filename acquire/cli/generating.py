"""The command that draws channels from a model."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from acquire.cli import options as o
from acquire.cli.display import show, show_table, warn
from acquire.errors import SounderError
from acquire.files import outputs

if TYPE_CHECKING:
    from analysis import Generator, Responses
    from analysis.sweeps import Real

STEP = "4MHz"  # the thesis' own, which leaves 250 ns of delay
COUNT = 100


def generate(
    model: Annotated[str | None, Argument(metavar="MODEL", help="A model file, or a preset's name.")] = None,
    count: Annotated[int, Option("-n", "--count", min=1, help="How many channels.")] = COUNT,
    seed: o.Seed = 0,
    out: Annotated[Path | None, Option("--out", metavar="X.npz", help="A .npz, .mat or .nc file.")] = None,
    list_presets: Annotated[bool, Option("--list", help="List the presets.")] = False,
    region: Annotated[str | None, Option(metavar="NAME", help="Use this region's parameters.")] = None,
    rooms: Annotated[int | None, Option(min=1, help="How many rooms the channels are drawn from.")] = None,
    frequency: Annotated[str | None, Option(metavar="2GHz:8GHz", help="Give transfer functions.")] = None,
    step: Annotated[str | None, Option(metavar="4MHz", help=f"Their frequency step. Default: {STEP}.")] = None,
    band_limited: Annotated[bool, Option("--band-limited", help="Filter to the model's band.")] = False,
    duration: Annotated[str | None, Option(metavar="50ns", help="The responses' length.")] = None,
    distance: Annotated[str | None, Option(metavar="4m", help="Apply path loss and shadowing.")] = None,
    format: Annotated[str | None, Option(metavar="NAME", help="sionna (.npz) or tdl (.csv), for a simulator.")] = None,
) -> None:
    """Draw channels from a fitted model or a preset."""
    from acquire.exporting import array_writers, simulators
    from acquire.exporting import exporter as exporting
    from analysis.models.catalogue import find_generator

    if list_presets:
        _list_presets()
        shaping = (region, rooms, frequency, step, band_limited, duration, distance, format)
        if any((model, count != COUNT, seed, out, *shaping)):
            warn(["--list only lists the presets; nothing was generated."])
        return
    if model is None or out is None:
        raise SounderError("name a MODEL and an --out file; --list shows the presets")
    files = simulators.hand_over(format.lower(), out, [model]) if format else None
    if files is None:
        array_writers.array_format(out)
        outputs.claim(out, outputs.GENERATED, [Path(model)])
    source = find_generator(model, region)
    options: dict[str, Any] = {
        "rooms": rooms,
        "band_limited": band_limited,
        "duration_s": o.optional("--duration", duration, "time"),
        "distance_m": o.optional("--distance", distance, "length"),
    }
    about = {"model": Path(model).name, "region": region, "seed": seed, "warnings": source.warnings} | options
    warnings = source.warnings
    if files:
        band_hz = o.span("--frequency", frequency, "frequency") or simulators.widest_band(source)
        responses = source.responses_for(band_hz, count, seed, **options)
        warnings = files.write_responses(responses, band_hz, about, warnings)
    elif (frequency_hz := _frequency_axis(frequency, step)) is None:
        responses = source.impulse_responses(count, seed, **options)
        exporting.save_responses(out, responses, about)
    else:
        responses = source.responses_for(frequency_hz, count, seed, **options)
        exporting.save_transfer_functions(out, frequency_hz, responses.transfer_functions(frequency_hz), about)
    show(f"Wrote {count} channels of {source.name} to {out}.")
    warn(warnings)
    warn(_idle_flags(source, responses, **options))
    if step and (files or not frequency):
        warn([f"--step has no effect {'with --format' if files else 'without --frequency'}."])


def _list_presets() -> None:
    import analysis

    presets = analysis.presets().values()
    show_table([(g.name, f"{g.band_hz[0] / 1e9:g}-{g.band_hz[1] / 1e9:g} GHz", g.description) for g in presets], left=3)


def _frequency_axis(frequency: str | None, step: str | None) -> "Real | None":
    import numpy as np

    from acquire.files import limits

    band_hz = o.span("--frequency", frequency, "frequency")
    if band_hz is None:
        return None
    steps = (band_hz[1] - band_hz[0]) / max(o.value("--step", step or STEP, "frequency"), 1e-9)
    if not 1 <= steps < limits.POINTS or abs(steps - round(steps)) > 1e-6:
        raise SounderError(f"--frequency must span a whole number of --step, from 1 to {limits.POINTS - 1}")
    return np.linspace(*band_hz, round(steps) + 1)


def _idle_flags(
    source: "Generator",
    responses: "Responses",
    rooms: int | None,
    band_limited: bool,
    duration_s: float | None,
    distance_m: float | None,
) -> Iterator[str]:
    if rooms and not source.has_rooms and distance_m is None:
        yield f"--rooms has no effect: the responses of {source.name} have no slow parameters to share."
    if band_limited and responses.carrier_hz:
        yield f"--band-limited has no effect: {source.name} gives a complex envelope, which has a band already."
    if duration_s and (end_s := responses.delay_s[-1] + responses.step_s) < duration_s - responses.step_s:
        yield f"--duration has no effect: the echoes of {source.name} end earlier, at {end_s * 1e9:.0f} ns."
