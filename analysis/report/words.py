"""JSON keys and coordinates as a reader meets them: in words, with their units."""

import re
from collections.abc import Sequence
from typing import Any

from analysis.diagnostics import keys
from analysis.scan.omni import VALUES

UNITS = {
    "_bit_s_hz": "bit/s/Hz",
    "_m_per_s": "m/s",
    "_db_per_ns": "dB/ns",
    "_per_ns": "1/ns",
    "_db": "dB",
    "_ns": "ns",
    "_hz": "Hz",
    "_deg": "°",
    "_m": "m",
    "_s": "s",
}
# Where the key without its unit does not say it well.
LABELS = {
    "coherence_bandwidth_hz": "coherence bandwidth",
    "coherence_bandwidth_90_hz": "coherence bandwidth at a correlation of 0.9",
    "k_factor_db": "K-factor",
    "paths_85_percent": "paths that hold 85 % of the power",
    "taps_85_percent": "taps that hold 85 % of the power",
    "ranging_rms_m": "RMS ranging error",
    "ranging_90_percent_m": "ranging error, 90th percentile",
    "effective_positions": "independent positions",
    "capacity_10_percent_bit_s_hz": "capacity, 10th percentile",
    "water_filling_bit_s_hz": "capacity with water-filling",
    "cross_polar_ratio_db": "cross-polar ratio",
    "mean_doppler_hz": "mean Doppler shift",
    "max_doppler_hz": "greatest unaliased Doppler shift",
    "max_speed_m_per_s": "fastest change of a path's length that is followed",
    "moving_fraction": "fraction of the power that changes",
    "interval_s": "interval between sweeps",
    "omni_path_gain_db": "omnidirectional path gain",
    "omni_maximum_gain_db": "omnidirectional path gain by the maximum",
    "best_beam_gain_db": "path gain of the best beam",
    "diffuse_share": "diffuse fraction of the power",
    "strongest_path_share": VALUES["strongest_path_share"][0].lower(),
    "seen_share": "fraction of the positions that see it",
    **keys.LABELS,
}
_REWORDED = (
    (r"^delay window (\d+)$", r"delay window of \1 %"),
    (r"^delay interval (\d+)db$", r"delay interval at \1 dB"),
    (r"^rake (\w+) 1$", r"rake capture, \1 path"),
    (r"^rake (\w+) (\d+)$", r"rake capture, \1 \2 paths"),
    (r"\bother\b", "second antenna's"),
    (r"\bpol\b", "polarisation"),
    (r"\bdoppler\b", "Doppler"),
    (r"\b(rms|snr)\b", lambda found: found[0].upper()),
)


def words(key: str) -> str:
    """What a key stands for.

    Examples
    --------
    >>> words("rms_delay_spread_ns"), words("other_azimuth_deg"), words("rake_first_4")
    ('RMS delay spread', "second antenna's azimuth", 'rake capture, first 4 paths')
    """
    text = key.removesuffix(_ending(key)).replace("_", " ")
    for pattern, replacement in _REWORDED:
        text = re.sub(pattern, replacement, text)
    return LABELS.get(key, text)


def _ending(key: str) -> str:
    return next((ending for ending in UNITS if key.endswith(ending)), "")


def unit_of(key: str) -> tuple[str, float]:
    """The unit in which a report shows this key's value, and its size in the key's own."""
    if key in keys.COHERENCE:
        return "MHz", 1e6
    if key.startswith("ranging_"):
        return "cm", 0.01
    if key.startswith("rake_") or key.endswith(("_share", "_fraction")):
        return "%", 0.01
    return UNITS.get(_ending(key), ""), 1.0


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def heading(key: str) -> str:
    unit = unit_of(key)[0]
    return capitalised(words(key)) + f" ({unit})" * bool(unit)


def stated(name: str, value: Any) -> str:
    """One coordinate of a sweep.

    Examples
    --------
    >>> stated("azimuth_deg", 90.0), stated("z_m", 1.5), stated("site", "lab")
    ('azimuth 90°', 'z = 1.5 m', 'site lab')
    """
    label, unit = words(name), unit_of(name)[0]
    number = value if isinstance(value, str) else f"{value:zg} {unit}".replace(" °", "°").strip()
    return f"{label} {'= ' * bool(re.search(r'(^| )[xyz]$', label))}{number}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def frequency_text(hertz: float) -> str:
    unit, size = next(pair for pair in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3), ("Hz", 0)) if hertz >= pair[1])
    return f"{hertz / (size or 1):.6g} {unit}"


def length_text(metres: float) -> str:
    return (
        f"{metres:.4g} m" if metres >= 1 else f"{metres * 100:.4g} cm" if metres >= 0.01 else f"{metres * 1e3:.4g} mm"
    )
