"""The flags that every command which reads calibrated sweeps takes. They are defined here, once."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import acquire
from acquire.cli import options as o

if TYPE_CHECKING:
    from acquire import Processing

Command = Callable[..., None]


def _processing(
    *,
    region: o.Regions = None,
    band: Annotated[str | None, Option(metavar="3GHz:5GHz", help="Use only this part of the band.")] = None,
    delays: Annotated[
        str | None, Option(metavar="0ns:200ns", help="Keep only these delays; the others are gated out.")
    ] = None,
    select: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Use only sweeps such as site=lab or azimuth_deg=0:90; may be repeated."),
    ] = None,
    exclude: Annotated[
        list[str] | None,
        Option(metavar="WHICH", help="Leave out positions: 3,10-14, a file's name or x=0cm:9cm; may be repeated."),
    ] = None,
    antennas: Annotated[
        Path | None, Option(metavar="REC", help="Take out the antennas, as this anechoic recording shows them.")
    ] = None,
    antennas_distance: Annotated[
        str | None, Option(metavar="3m", help="How far apart they were there. Default: what it says.")
    ] = None,
    antenna_gain: Annotated[
        str | None,
        Option(
            metavar="17dBi|TABLE.csv", help="Take out both antennas' peak gains together, as a data sheet gives them."
        ),
    ] = None,
    attenuation: o.Attenuation = None,
    correct_drift: Annotated[bool, Option("--correct-drift", help="Take out the drift that the checks show.")] = False,
    resample: Annotated[bool, Option("--resample", help="Interpolate an uneven frequency axis.")] = False,
    conjugate: Annotated[bool, Option("--conjugate", help="Reverse the sign of the phase.")] = False,
) -> "Processing":
    return acquire.Processing(
        band_hz=o.span("--band", band, "frequency"),
        attenuation_db=o.optional("--attenuation", attenuation, "level"),
        correct_drift=correct_drift,
        resample=resample,
        conjugate=conjugate,
        antenna_gain=None if antenna_gain is None else acquire.read_antenna_gain(antenna_gain),
        regions=o.regions(region),
        select=select or (),
        exclude=exclude or (),
        delays_s=o.span("--delays", delays, "time"),
        antennas=antennas,
        antennas_distance_m=o.optional("--antennas-distance", antennas_distance, "length"),
    )


def takes_processing(regions: bool = False) -> Callable[[Command], Command]:
    """Typer sees the flags above in place of the command's `processing` argument, which receives their values."""
    flags = {
        name: flag for name, flag in inspect.signature(_processing).parameters.items() if regions or name != "region"
    }

    def decorate(command: Command) -> Command:
        own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "processing"]

        @wraps(command)
        def with_flags(*arguments: Any, **given: Any) -> None:
            chosen = {name: given.pop(name) for name in flags if name in given}
            command(*arguments, processing=_processing(**chosen), **given)

        parameters = [*own, *flags.values()]
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_flags

    return decorate
