"""The command that makes a recording from other tools' files."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import progress_bar, show, warn
from acquire.errors import SounderError
from acquire.units import unit_scale


def import_(
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Files or folders.")],
    out: o.NewRec,
    parameter: Annotated[str, Option(metavar="S21", help="The S-parameter that holds the link.")] = "S21",
    pattern: Annotated[str | None, Option(metavar="x{x}_y{y}_b{band}.s2p", help="Positions in names.")] = None,
    unit: Annotated[str | None, Option(metavar="cm", help="The unit of coordinates.")] = None,
    positions: Annotated[Path | None, Option(metavar="TABLE.csv", help="Positions in a table.")] = None,
    reference: Annotated[list[Path] | None, Option(metavar="PATH", help="Reference sweeps; may be repeated.")] = None,
    attenuation: o.Attenuation = None,
    cable_length: Annotated[str | None, Option(metavar="5m", help="A cable removed after the reference.")] = None,
    velocity_factor: Annotated[float | None, Option(min=0.01, max=1, help="That cable's.")] = None,
    cable_loss: Annotated[str, Option(metavar="0.25dB/m", help="That cable's loss at 1 GHz.")] = "0dB/m",
    variable: Annotated[str | None, Option(metavar="NAME", help="The array that holds the sweeps.")] = None,
    frequency: Annotated[str | None, Option(metavar="55GHz:65GHz", help="Where the file has no axis.")] = None,
    frequency_axis: Annotated[int | None, Option(metavar="N", help="Its dimension, counting from 0.")] = None,
    frequency_unit: Annotated[str | None, Option(metavar="GHz", help="Where the file names none.")] = None,
    columns: Annotated[str | None, Option(metavar="GHz,dB,deg", help="Name a table's columns.")] = None,
    title: Annotated[str, Option(help="A title for reports.")] = "",
    distance: Annotated[str | None, Option(metavar="4m", help="Between the antennas.")] = None,
    region: o.Regions = None,
) -> None:
    """Make a recording from other tools' sweep files."""
    if unit:
        o.parsed("--unit", lambda: unit_scale(unit, "length"))
    if frequency_unit:
        o.parsed("--frequency-unit", lambda: unit_scale(frequency_unit, "frequency"))
    cable, loss = None, o.value("--cable-loss", cable_loss, "loss")
    if cable_length and velocity_factor:
        cable = acquire.NominalCable(o.value("--cable-length", cable_length, "length"), velocity_factor, loss)
    if (cable is None and (cable_length or velocity_factor or loss)) or (cable and min(cable.length_m, loss) < 0):
        raise SounderError("a removed cable needs --cable-length and --velocity-factor, and no negative value")
    options = acquire.ReadOptions(
        parameter=parameter,
        unit=unit,
        variable=variable,
        frequency_hz=o.span("--frequency", frequency, "frequency"),
        frequency_axis=frequency_axis,
        frequency_unit=frequency_unit,
        columns=tuple(name.strip() for name in columns.split(",")) if columns else None,
    )
    with progress_bar("files") as update:
        recording = acquire.import_sweeps(
            paths,
            out,
            options=options,
            pattern=pattern,
            positions=positions,
            reference=reference or (),
            attenuation_db=o.optional("--attenuation", attenuation, "level"),
            cable=cable,
            title=title,
            distance_m=o.optional("--distance", distance, "length"),
            regions=o.regions(region),
            progress=lambda done, total: update(done, total, ""),
        )
    warn(recording.warnings())
    bands = recording.manifest.bands
    show(
        f"{out}: {len(recording.by_index)} positions, {bands[0].start_hz / 1e9:g} to "
        f"{max(band.stop_hz for band in bands) / 1e9:g} GHz, {' + '.join(str(band.points) for band in bands)} points."
    )
