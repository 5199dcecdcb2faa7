"""The command that writes a recording in other tools' formats."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Option

import acquire
from acquire.cli import options as o
from acquire.cli.display import show, warn
from acquire.cli.processing_flags import takes_processing
from analysis.diagnostics.catalogue import importing as catalogue

if TYPE_CHECKING:
    from acquire import Processing


class Data(StrEnum):
    calibrated = "calibrated"
    raw = "raw"
    impulse = "impulse"
    envelope = "envelope"


@takes_processing()
def export(
    recording: o.Rec,
    out: Annotated[Path, Option("--out", metavar="PATH", help="A .npz, .mat or .nc file, or a folder.")],
    format: Annotated[
        str | None, Option(metavar="NAME", help="touchstone or csv, for a folder; sionna, tdl or cdl, for a simulator.")
    ] = None,
    data: Annotated[Data, Option(help="impulse and envelope add responses to the sweeps.")] = Data.calibrated,
    window: o.Window = "hann",
    *,
    processing: "Processing",
) -> None:
    """Write a recording's sweeps in another tool's format."""
    sweeps = acquire.export(
        recording,
        out,
        data=cast(Any, data.value),
        format=format and format.lower(),
        processing=processing,
        window=window,
    )
    warn(sweeps.warnings)
    if window != "hann" and data in (Data.calibrated, Data.raw):
        warn(
            [catalogue.IDLE_FLAG(flag="--window", reason="it shapes only the responses of --data impulse and envelope")]
        )
    show(f"Wrote {len(sweeps)} positions to {out}.")
