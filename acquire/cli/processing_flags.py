"""The flags that every command which reads calibrated sweeps takes. They are defined here, once."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import acquire
from acquire.cli import options as o
from acquire.errors import SounderError

if TYPE_CHECKING:
    from acquire import Processing
    from analysis import Beam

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
        Path | None,
        Option(metavar="REC", help="Take out the antennas by this anechoic recording. A turned one gives the beam."),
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
    beamwidth: Annotated[
        str | None,
        Option(metavar="20deg", help="The turned antenna's half-power width; 20deg,15deg in azimuth and elevation."),
    ] = None,
    other_beamwidth: Annotated[
        str | None, Option(metavar="20deg", help="The same of the second antenna, if it is turned too and differs.")
    ] = None,
    background: Annotated[
        str | None, Option(metavar="REC|mean", help="Subtract that recording's matching sweeps, or the mean over time.")
    ] = None,
    align_background: Annotated[
        bool, Option("--align-background", help="First fit each sweep's complex gain and delay to its background.")
    ] = False,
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
        beam=_beam(beamwidth, other_beamwidth),
        antenna_gain=None if antenna_gain is None else acquire.read_antenna_gain(antenna_gain),
        regions=o.regions(region),
        select=select or (),
        exclude=exclude or (),
        delays_s=o.span("--delays", delays, "time"),
        antennas=antennas,
        background=background,
        align_background=align_background,
        antennas_distance_m=o.optional("--antennas-distance", antennas_distance, "length"),
    )


def _beam(beamwidth: str | None, other_beamwidth: str | None) -> "Beam | None":
    from analysis import Beam

    def widths_deg(flag: str, text: str) -> tuple[float, float | None]:
        azimuth, *elevation = re.split(r"(?<=[gG°])\s*[,x]", text, maxsplit=1)  # 2,5deg is one angle
        return o.value(flag, azimuth, "angle"), o.optional(flag, next(iter(elevation), None), "angle")

    if beamwidth is None:
        if other_beamwidth is not None:
            raise SounderError("--other-beamwidth needs --beamwidth, the width of the first antenna's beam")
        return None
    other = None if other_beamwidth is None else Beam(*widths_deg("--other-beamwidth", other_beamwidth))
    return Beam(*widths_deg("--beamwidth", beamwidth), other=other)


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
