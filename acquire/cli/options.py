"""Arguments and options that several commands share, and how their text becomes values."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from typer import Argument, Option

from acquire.errors import SounderError
from analysis.core.units import quantity, quantity_range

if TYPE_CHECKING:
    from acquire.processing.regions import Region
    from analysis import FitSettings

T = TypeVar("T")


class Method(StrEnum):
    default = "default"
    thesis = "thesis"


CampaignName = Annotated[str, Argument(metavar="CAMPAIGN", help="A campaign file, or a bundled campaign's name.")]
Rec = Annotated[Path, Argument(metavar="REC", help="A recording.")]
NewRec = Annotated[Path, Option("--out", metavar="REC", help="The recording to write.")]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else, on standard output.")]
Simulate = Annotated[bool, Option("--simulate", help="Use the simulated rig.")]
Yes = Annotated[bool, Option("--yes", "-y", help="Do not ask for consent. Steps that need hands still wait.")]
Seed = Annotated[int, Option(min=0, help="Seed of the random draws.")]
RoomSeed = Annotated[int | None, Option("--seed", min=0, help="Seed of the simulated room and its noise.")]
Trace = Annotated[Path | None, Option(metavar="FILE", help="Log all bus traffic to a new file.")]
Playback = Annotated[Path | None, Option(metavar="FILE", help="Take the instruments' replies from a trace.")]
UntilPrecise = Annotated[str | None, Option(metavar="3%", help="Stop once the model is known this well.")]
Threshold = Annotated[str, Option(metavar="25dB", help="Drop what is this far under the peak.")]
Window = Annotated[str, Option(metavar="NAME", help="hann, hamming, blackman, kaiser or none.")]
Attenuation = Annotated[str | None, Option(metavar="40dB", help="The reference path's true attenuation.")]
Regions = Annotated[
    list[str] | None, Option("--region", metavar="los:x=0cm:39cm", help="Name a region; may be repeated.")
]
FitMethod = Annotated[Method, Option("--method", help="`thesis` is the published procedure.")]
Smoothing = Annotated[str, Option(metavar="0.5ns", help="Length of the sliding mean; 0ns for none.")]
Range = Annotated[str | None, Option("--range", metavar="1ns:50ns", help="The delays to fit.")]


def parsed(flag: str, parse: Callable[[], T]) -> T:
    try:
        return parse()
    except ValueError as error:
        raise SounderError(f"{flag}: {error}") from None


def value(flag: str, text: str, kind: str) -> float:
    return parsed(flag, lambda: quantity(text, kind))


def optional(flag: str, text: str | None, kind: str) -> float | None:
    return None if text is None else value(flag, text, kind)


def span(flag: str, text: str | None, kind: str) -> tuple[float, float] | None:
    return None if text is None else parsed(flag, lambda: quantity_range(text, kind))


def regions(texts: list[str] | None) -> "dict[str, Region] | None":
    from acquire.processing.regions import parse_region

    named = parsed("--region", lambda: dict(map(parse_region, texts or ())))
    if len(named) < len(texts or ()):
        raise SounderError("--region: each region needs a name of its own")
    return named or None


def fit_settings(
    method: Method, window: str, smoothing: str, fitted_range: str | None, threshold: str, seed: int
) -> "FitSettings":
    from analysis import FitSettings
    from analysis.pdp.transform import window_weights

    window_weights(window, 8)  # refuse an unknown name now
    return FitSettings(
        "thesis" if method is Method.thesis else "default",
        window,
        value("--smoothing", smoothing, "time"),
        span("--range", fitted_range, "time"),
        value("--threshold", threshold, "level"),
        seed,
    )
