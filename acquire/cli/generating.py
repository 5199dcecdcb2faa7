"""The command that draws channels from a model."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from acquire.cli import options as o
from acquire.cli.display import show, show_table, warn
from acquire.errors import SounderError
from acquire.files import outputs
from analysis.diagnostics import for_json
from analysis.diagnostics.catalogue import models as entries

if TYPE_CHECKING:
    from analysis import Generator, Responses
    from analysis.core.rows import Real

STEP = "4MHz"  # the thesis' own, which leaves 250 ns of delay
COUNT = 100
MOST_LINKS = 1 << 20  # their shortest responses reach the limit of generated values
Columns = dict[str, list[Any]]
NOTICED_FRACTION = 0.02  # of the energy: 0.1 dB, and as a late tail it holds a tenth of the delay spread
COUNT_HELP = f"How many channels. Default: {COUNT}. With --positions: how many at each place. Default: 1."
RoomSize = Annotated[str | None, Option(metavar="6m,5m,3m", help="A box model's room: x, y and height.")]
AntennasAt = Annotated[
    str | None,
    Option(
        metavar="X,Y,Z:X,Y,Z", help="A box model's grid middle and other antenna, from a corner: 2m,1m,1m:5m,3m,1m."
    ),
]


def box_geometry(room_size: str | None, antennas_at: str | None) -> tuple[list[float] | None, list[list[float]] | None]:
    def lengths(flag: str, text: str) -> list[float]:
        return [o.value(flag, part.strip(), "length") for part in text.split(",")]

    size_m = None if room_size is None else lengths("--room-size", room_size)
    return size_m, None if antennas_at is None else [
        lengths("--antennas-at", place) for place in antennas_at.split(":")
    ]


def generate(
    model: Annotated[str | None, Argument(metavar="MODEL", help="A model file, or a preset's name.")] = None,
    count: Annotated[int | None, Option("-n", "--count", min=1, help=COUNT_HELP)] = None,
    seed: o.Seed = 0,
    out: Annotated[Path | None, Option("--out", metavar="X.npz", help="A .npz, .mat or .nc file.")] = None,
    list_presets: Annotated[bool, Option("--list", help="List the presets.")] = False,
    region: Annotated[str | None, Option(metavar="NAME", help="Use this region's or condition's parameters.")] = None,
    rooms: Annotated[int | None, Option(min=1, help="How many rooms or sites the channels are drawn from.")] = None,
    frequency: Annotated[str | None, Option(metavar="2GHz:8GHz", help="Give transfer functions.")] = None,
    step: Annotated[str | None, Option(metavar="4MHz", help=f"Their frequency step. Default: {STEP}.")] = None,
    band_limited: Annotated[bool, Option("--band-limited", help="Filter to the model's band.")] = False,
    duration: Annotated[str | None, Option(metavar="50ns", help="The responses' length.")] = None,
    distance: Annotated[str | None, Option(metavar="4m", help="Apply path loss; in a box, random places.")] = None,
    positions: Annotated[
        Path | None, Option(metavar="TABLE.csv", help="Places for a room or a box, in columns such as x_cm, y_cm.")
    ] = None,
    unit: Annotated[str | None, Option(metavar="cm", help="Their unit, if the table names none.")] = None,
    format: Annotated[str | None, Option(metavar="NAME", help="For a simulator: sionna, tdl or cdl.")] = None,
    other_positions: Annotated[
        Path | None, Option(metavar="TABLE.csv", help="Places of the second antenna, each paired with all --positions.")
    ] = None,
    room_size: RoomSize = None,
    antennas_at: AntennasAt = None,
) -> None:
    """Draw channels from a fitted model or a preset."""
    from acquire.exporting import array_writers, simulators
    from analysis.models.catalogue import find_generator

    if list_presets:
        _list_presets()
        shaping = (region, rooms, frequency, step, band_limited, duration, distance, positions, unit, format)
        if any((model, count, seed, out, other_positions, room_size, antennas_at, *shaping)):
            warn([entries.ONLY_LISTED()])
        return
    if model is None or out is None:
        raise SounderError("name a MODEL and an --out file; --list shows the presets")
    for_simulator = simulators.hand_over(format.lower(), out, [model, positions, other_positions]) if format else None
    if not for_simulator:
        array_writers.array_format(out)
        outputs.claim(out, outputs.GENERATED, [model, positions, other_positions])
    source = find_generator(model, region)
    if room_size or antennas_at:
        source = source.in_room(*box_geometry(room_size, antennas_at))
    if distance and (antennas_at or positions) and source.takes_distance:
        raise SounderError("--distance draws random places, so it goes without --antennas-at and --positions")
    if positions and for_simulator and for_simulator.format == "cdl":
        raise SounderError("a clustered delay line holds directions and no places; give the arrays to the simulator")
    if other_positions and not positions:
        raise SounderError("--other-positions needs the first antenna's --positions too")
    if positions:
        links = _links(_read_places(positions, unit), _read_places(other_positions, unit) if other_positions else None)
        source = source.quietly_at(list(zip(links.pop("x_m"), links.pop("y_m"), strict=True)), **links)
    given_count, count = count, count or (1 if positions else COUNT)
    options: dict[str, Any] = {
        "rooms": rooms,
        "band_limited": band_limited,
        "duration_s": o.optional("--duration", duration, "time"),
        "distance_m": o.optional("--distance", distance, "length"),
    }
    if distance_m := options["distance_m"]:
        source = replace(source, warnings=(*source.warnings, *source.distance_doubts(distance_m)))
    about = {"model": Path(model).name, "region": region, "seed": seed, **for_json(source.warnings)} | options
    about |= {name: text for name, text in (("room_size", room_size), ("antennas_at", antennas_at)) if text}
    if for_simulator and for_simulator.format == "cdl" and source.clusters and not distance:
        found = list(
            for_simulator.write_clusters(source.clusters(), source.warnings, about | {"band_hz": source.band_hz})
        )
        drawing = {
            "-n": given_count,
            "--rooms": rooms,
            "--frequency": frequency,
            "--step": step,
            "--duration": duration,
        }
        idle = {flag: ": this model's clusters are not drawn" for flag, given in drawing.items() if given}
        warn([*found, *(entries.IDLE_SETTING(flag=flag, why=why) for flag, why in idle.items())])
        show(f"Wrote the clusters of {source.name} to {out}.")
        return
    if for_simulator:
        band_hz = o.span("--frequency", frequency, "frequency") or simulators.widest_band(source)
        responses = source.responses_for(band_hz, count, seed, **options)
        found = list(for_simulator.write_responses(responses, band_hz, about, source.warnings))
    else:
        frequency_hz = _frequency_axis(frequency, step)
        responses = _write_arrays(out, source, frequency_hz, count, seed, options, about)
        found = [*source.warnings, *_aliasing(responses, frequency_hz)]
    if responses.cut_share > NOTICED_FRACTION:
        found.append(entries.CUT_RESPONSES(fraction=responses.cut_share))
    if source.draws_sites and not distance and (format or "").lower() in ("tdl", "cdl"):
        found.append(entries.MIXED_DISTANCES())
    idle = dict(_idle_flags(source, responses, **options))
    if step and (format or not frequency):
        idle["--step"] = " with --format" if format else " without --frequency"
    if unit and not positions:
        idle["--unit"] = " without --positions"
    warn([*found, *(entries.IDLE_SETTING(flag=flag, why=why) for flag, why in idle.items())])
    show(f"Wrote {len(responses.h)} channels of {source.name} to {out}.")


def _write_arrays(
    out: Path,
    source: "Generator",
    frequency_hz: "Real | None",
    count: int,
    seed: int,
    options: dict[str, Any],
    about: dict[str, Any],
) -> "Responses":
    from acquire.exporting import exporter

    if frequency_hz is None:
        responses = source.impulse_responses(count, seed, **options)
        exporter.save_responses(out, responses, about)
    else:
        responses = source.responses_for(frequency_hz, count, seed, **options)
        s21 = responses.transfer_functions(frequency_hz)
        exporter.save_transfer_functions(out, frequency_hz, s21, about, responses.position_m, responses.coords)
    return responses


def _read_places(table: Path, unit: str | None) -> Columns:
    """x and y, and what else tells one link from another."""
    from acquire.importing.placement import read_positions
    from analysis.models.generating import LINK_COORDINATES

    notes: list[str] = []
    rows = o.parsed("--unit", lambda: read_positions(table, unit, notes))
    warn(notes)
    if unknown := [row.line for row in rows if math.isnan(sum(row.position_m))]:
        raise SounderError(f"{table}, line {unknown[0]}: a channel needs a place, and nan is none")
    names = [name for name in LINK_COORDINATES if any(name in row.coords for row in rows)]
    if lacking := [(row.line, name) for row in rows for name in names if name not in row.coords]:
        raise SounderError("{}, line {}: this place lacks its {}".format(table, *lacking[0]))
    place = {"x_m": [row.position_m[0] for row in rows], "y_m": [row.position_m[1] for row in rows]}
    return place | {name: [row.coords[name] for row in rows] for name in names}


def _links(first: Columns, second: Columns | None) -> Columns:
    """Every pair, with the second antenna changing fastest."""
    if second is None:
        return first
    if any(name.startswith("other_") for name in (*first, *second)):
        raise SounderError("with --other-positions, each table holds one antenna's places, in columns without other_")
    if (pairs := len(first["x_m"]) * len(second["x_m"])) > MOST_LINKS:
        raise SounderError(f"these tables make {pairs} pairs of places, and the limit is {MOST_LINKS}")
    links = {name: [value for value in values for _ in second["x_m"]] for name, values in first.items()}
    return links | {f"other_{name}": values * len(first["x_m"]) for name, values in second.items()}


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


def _aliasing(responses: "Responses", frequency_hz: "Real | None") -> Iterator[str]:
    if frequency_hz is not None:
        step_hz = float(frequency_hz[1] - frequency_hz[0])
        if (fraction := responses.wrapped_share(step_hz)) > NOTICED_FRACTION:
            yield entries.ALIASED_RESPONSES(fraction=fraction, range_ns=1e9 / step_hz)


def _idle_flags(
    source: "Generator",
    responses: "Responses",
    rooms: int | None,
    band_limited: bool,
    duration_s: float | None,
    distance_m: float | None,
) -> Iterator[tuple[str, str]]:
    if rooms and not source.has_rooms and distance_m is None:
        yield "--rooms", f": the responses of {source.name} have no slow parameters to share"
    if band_limited and responses.carrier_hz:
        yield "--band-limited", f": {source.name} gives a complex envelope, which has a band already"
    if duration_s and (end_s := responses.delay_s[-1] + responses.step_s) < duration_s - responses.step_s:
        yield "--duration", f": the echoes of {source.name} end earlier, at {end_s * 1e9:.0f} ns"
