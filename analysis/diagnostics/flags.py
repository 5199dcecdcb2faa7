"""The command line's flag for each argument that a diagnostic or an error may name."""

import ast
import re
import shlex
from typing import Any

# An argument's flag; and for numbers, the flag's unit and the size of that in the argument's own.
FLAGS: dict[str, tuple[str, str, float]] = {
    "antenna_gain": ("--antenna-gain", "dBi", 1),
    "antenna_m": ("--other-antenna", "m", 1),
    "antennas_at_m": ("--antennas-at", "m", 1),
    "antennas_distance_m": ("--antennas-distance", "m", 1),
    "attenuation_db": ("--attenuation", "dB", 1),
    "band_hz": ("--band", "GHz", 1e9),
    "beam": ("--beamwidth", "deg", 1),
    "delays_s": ("--delays", "ns", 1e-9),
    "distance_m": ("--distance", "m", 1),
    "false_path_chance": ("--false-path", "%", 0.01),
    "range_s": ("--range", "ns", 1e-9),
    "regions": ("--region", "", 1),
    "room_size_m": ("--room-size", "m", 1),
    "smoothing_s": ("--smoothing", "ns", 1e-9),
    "snr_db": ("--snr", "dB", 1),
    "threshold_db": ("--threshold", "dB", 1),
} | {
    name: (f"--{name.replace('_', '-')}", "", 1)
    for name in (
        *("align_background", "antennas", "background", "by", "conjugate", "correct_drift", "exclude", "kind"),
        *("method", "resample", "seed", "select", "unit", "window"),
    )
}
_ARGUMENT = re.compile(r"`(\w+)(?:=([^`]+))?`")


def with_flags(sentence: str) -> str:
    """The sentence as the command line says it.

    Examples
    --------
    >>> with_flags("Give `delays_s=(5e-09, 2e-07)`, `conjugate=True`, `exclude='3,7'` or another `band_hz`.")
    'Give --delays 5ns:200ns, --conjugate, --exclude 3,7 or another --band.'
    """
    return _ARGUMENT.sub(_as_flag, sentence)


def _as_flag(argument: re.Match[str]) -> str:
    name, literal = argument.groups()
    if name not in FLAGS:
        return argument[0]
    flag, unit, size = FLAGS[name]
    try:
        value: Any = ast.literal_eval(literal or "True")
    except (ValueError, SyntaxError):
        return f"{flag} {literal}"

    def typed(item: Any) -> str:
        if isinstance(item, tuple):
            return ":".join(map(typed, item))
        return f"{item / size:g}{unit}" if isinstance(item, int | float) else shlex.quote(str(item))

    if value is True:
        return flag
    return " ".join(f"{flag} {typed(item)}" for item in (value if isinstance(value, list) else [value]))
