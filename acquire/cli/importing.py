"""The command that makes a recording from other tools' files."""

import math
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import progress_bar, show, show_table, warn
from acquire.errors import SounderError

if TYPE_CHECKING:
    from acquire.importing.reading import Decision
    from acquire.recording.reader import Recording


class Domain(StrEnum):
    frequency = "frequency"
    delay = "delay"


class PhaseUnit(StrEnum):
    deg = "deg"
    rad = "rad"


def import_(
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Files, folders or zip archives.")],
    out: Annotated[Path | None, Option("--out", metavar="REC", help="The recording to write.")] = None,
    parameter: Annotated[
        list[str] | None, Option(metavar="S21", help="The link, or several as in S31,S41; may be repeated.")
    ] = None,
    pattern: Annotated[
        str | None,
        Option(metavar="x{x}_y{y}_b{band}.s2p", help="Coordinates in names; also {z}, {angle}, {site}, {time}."),
    ] = None,
    unit: Annotated[str | None, Option(metavar="cm", help="The unit of lengths that name none.")] = None,
    positions: Annotated[Path | None, Option(metavar="TABLE.csv", help="Coordinates in a table.")] = None,
    reference: Annotated[list[Path] | None, Option(metavar="PATH", help="Reference sweeps; may be repeated.")] = None,
    attenuation: o.Attenuation = None,
    isolation: Annotated[
        list[Path] | None, Option(metavar="PATH", help="Sweeps with both ports terminated; may be repeated.")
    ] = None,
    cable_length: Annotated[str | None, Option(metavar="5m", help="A cable removed after the reference.")] = None,
    velocity_factor: Annotated[float | None, Option(min=0.01, max=1, help="That cable's velocity factor.")] = None,
    cable_loss: Annotated[str, Option(metavar="0.25dB/m", help="That cable's loss at 1 GHz.")] = "0dB/m",
    variable: Annotated[
        str | None, Option(metavar="NAME", help="The array, trace or sheet that holds the sweeps.")
    ] = None,
    frequency: Annotated[str | None, Option(metavar="55GHz:65GHz", help="Where the file has no axis.")] = None,
    frequency_axis: Annotated[
        int | None, Option(metavar="N", help="Its dimension, from 0; 1 for a table with a sweep in each row.")
    ] = None,
    frequency_unit: Annotated[str | None, Option(metavar="GHz", help="Where the file names none.")] = None,
    columns: Annotated[str | None, Option(metavar="GHz,dB,deg", help="Name the columns of a table or matrix.")] = None,
    dimensions: Annotated[
        str | None, Option(metavar="port,other_port", help="Name an array's leading dimensions.")
    ] = None,
    title: Annotated[str, Option(help="A title for reports.")] = "",
    distance: Annotated[
        str | None, Option(metavar="4m", help="Between the antennas; replaces any in the files.")
    ] = None,
    region: o.Regions = None,
    phase_unit: Annotated[PhaseUnit | None, Option(help="Where the file names none.")] = None,
    x_variable: Annotated[str | None, Option(metavar="NAME", help="The array or column that holds x.")] = None,
    y_variable: Annotated[str | None, Option(metavar="NAME", help="The array or column that holds y.")] = None,
    domain: Annotated[Domain | None, Option(help="Give delay for impulse responses.")] = None,
    carrier: Annotated[str | None, Option(metavar="6GHz", help="Of a complex envelope or a baseband axis.")] = None,
    sample_interval: Annotated[str | None, Option(metavar="1ns", help="Of impulse responses.")] = None,
    band: Annotated[str | None, Option(metavar="3GHz:10GHz", help="What to keep of impulse responses.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Say how the files are read, and write nothing.")] = False,
) -> None:
    """Make a recording from other tools' sweeps or impulse responses."""
    from acquire.recording.log import require_new

    if out:
        require_new(out)
    elif not dry_run:
        raise SounderError("name the recording to write with --out, or ask for --dry-run")
    cable, loss = None, o.value("--cable-loss", cable_loss, "loss")
    if cable_length and velocity_factor:
        cable = acquire.NominalCable(o.value("--cable-length", cable_length, "length"), velocity_factor, loss)
    if (cable is None and (cable_length or velocity_factor or loss)) or (cable and min(cable.length_m, loss) < 0):
        raise SounderError("a removed cable needs --cable-length and --velocity-factor, and no negative value")
    options = acquire.ReadOptions(
        unit=unit,
        variable=variable,
        frequency_hz=o.span("--frequency", frequency, "frequency"),
        frequency_axis=frequency_axis,
        frequency_unit=frequency_unit,
        columns=tuple(name.strip() for name in columns.split(",")) if columns else None,
        dimensions=tuple(name.strip() for name in dimensions.split(",")) if dimensions else None,
        domain=domain.value if domain else None,
        carrier_hz=o.optional("--carrier", carrier, "frequency"),
        sample_interval_s=o.optional("--sample-interval", sample_interval, "time"),
        band_hz=o.span("--band", band, "frequency"),
        x_variable=x_variable,
        y_variable=y_variable,
        phase_unit=phase_unit.value if phase_unit else None,
    )
    # A dry run writes a recording too, and throws it away, so that it meets every check of the real one.
    with TemporaryDirectory() as scratch, progress_bar("files") as update:
        recording = acquire.import_sweeps(
            paths,
            Path(scratch, "dry-run.db") if dry_run or not out else out,
            options=replace(options, parameter=",".join(parameter)) if parameter else options,
            pattern=pattern,
            positions=positions,
            reference=reference or (),
            attenuation_db=o.optional("--attenuation", attenuation, "level"),
            isolation=isolation or (),
            cable=cable,
            title=title,
            distance_m=o.optional("--distance", distance, "length"),
            regions=o.regions(region),
            progress=lambda done, total: update(done, total, ""),
            explain=_show_decision if dry_run else lambda decision: None,
        )
        warnings, summary = recording.warnings(), _summary(recording, dry_run)
    warn(warnings)
    show(f"Nothing was written. The recording would have {summary}." if dry_run else f"{out}: {summary}.")


def _show_decision(decision: "Decision") -> None:
    others = len(decision.files) - 1
    show(f"{decision.files[0]}" + f" and {others} more" * bool(others))
    show_table([(f"  {topic}", text) for topic, text in decision.topics.items()], left=2)


def _summary(recording: "Recording", with_extent: bool) -> str:
    from acquire.recording.reader import coordinate_arrays
    from analysis.core.vocabulary import is_known

    bands = recording.manifest.bands
    summary = (
        f"{len(recording.by_index)} positions, {bands[0].start_hz / 1e9:g} to "
        f"{max(band.stop_hz for band in bands) / 1e9:g} GHz, {' + '.join(str(band.points) for band in bands)} points"
    )
    places = [visit.position_m for visit in recording.positions if not math.isnan(sum(visit.position_m))]
    for axis, values in zip("xy", zip(*places, strict=True), strict=False) if with_extent else ():
        summary += f", {axis} from {min(values):g} to {max(values):g} m"
    for name, array in coordinate_arrays(recording.positions).items():
        known = sorted({value for value in array.tolist() if is_known(value)})
        if isinstance(known[0], str):
            summary += f", {name} {' or '.join(known)}" if len(known) <= 3 else f", {len(known)} values of {name}"
        else:
            summary += f", {name} from {known[0]:g} to {known[-1]:g}" if len(known) > 1 else f", {name} {known[0]:g}"
    return summary
