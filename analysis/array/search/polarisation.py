"""A path's cross-polar ratio: its mean power where `pol` is `other_pol`, over that where it is not.

The tail and the noise add their variance T to each fitted power P. Of n links, the amplitude sqrt(P - T) has the
standard deviation sqrt(T / 2n). Where P may be T alone, the ratio has only a bound.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from analysis.array.path import Path
from analysis.core.coordinates import grouped_rows
from analysis.core.rows import Index
from analysis.core.sweeps import Sweeps
from analysis.core.vocabulary import POLARISATIONS

Links = tuple[tuple[str, str], ...]

Z_95 = float(special.ndtri(0.975))
DETECTION_CHANCE = 1e-3  # that the tail alone passes for a path's power: once in ten lists of a hundred paths


def links_of(sweeps: Sweeps) -> tuple[Index | None, Links]:
    """Each sweep's number (N,) among the pairs of `pol` and `other_pol`, and those. None if all have one pair."""
    labels = [sweeps.coords.get(name, np.full(len(sweeps), "")).astype(str) for name in POLARISATIONS]
    groups, link = grouped_rows(labels), np.zeros(len(sweeps), np.intp)
    for number, rows in enumerate(groups):
        link[rows] = number
    links = tuple((str(labels[0][rows[0]]), str(labels[1][rows[0]])) for rows in groups)
    return (link, links) if len(links) > 1 else (None, ())


def polarisations(links: Links) -> tuple[list[int], list[int]]:
    """The numbers of the co-polar links and of the cross-polar ones. Without any of the first, link 0 stands alone.

    These are the sweeps of the mean profile in `metrics`, so a path's power is theirs too.
    """
    stated = [(number, one.upper() == other.upper()) for number, (one, other) in enumerate(links) if one and other]
    co, cross = ([number for number, is_co in stated if is_co == wanted] for wanted in (True, False))
    return (co, cross) if co else ([0], [])


@dataclass(frozen=True)
class LinkPower:
    """P, T and n."""

    power: float
    tail: float
    count: float

    @property
    def is_detected(self) -> bool:
        return bool(self.count * self.power > self.tail * special.gammainccinv(self.count, DETECTION_CHANCE))

    @property
    def amplitude(self) -> float:
        return math.sqrt(max(self.power - self.tail, 0.0))

    @property
    def half_width(self) -> float:
        return Z_95 * math.sqrt(self.tail / (2 * self.count))

    @property
    def most(self) -> float:
        """The upper end of the amplitude's interval, also where the tail's power is not safely taken off."""
        return math.sqrt(self.power) + self.half_width


def polarised(path: Path, mean_power: float, powers: list[LinkPower], ripple: float) -> Path:
    """A path that was fitted with this `mean_power` over all links, given its co-polar and any cross-polar `powers`.

    `ripple` is the relative RMS error that unresolved rays give either amplitude.
    """
    path = _with_power_of(path, mean_power, powers[0])
    return _with_cross_polar_ratio(path, powers[0], powers[1], ripple) if powers[1:] else path


def _with_power_of(path: Path, mean_power: float, co: LinkPower) -> Path:
    """Its interval is as wide as the mean power's, or as these links' own where that is wider."""
    by_db = 10 * math.log10(max(co.power, 1e-300) / mean_power)
    power_db, (low_db, high_db) = path.power_db + by_db, path.intervals["power_db"]
    relative = co.half_width / math.sqrt(max(co.power, 1e-300))
    has_low = low_db is not None and co.is_detected
    ends = (
        min((low_db or 0.0) + by_db, power_db + 20 * math.log10(1 - relative)) if has_low else None,
        None if high_db is None else max(high_db + by_db, power_db + 20 * math.log10(1 + relative)),
    )
    return replace(path, power_db=power_db, intervals=path.intervals | {"power_db": ends})


def _with_cross_polar_ratio(path: Path, co: LinkPower, cross: LinkPower, ripple: float) -> Path:
    if not (co.is_detected or cross.is_detected):
        return path
    ratio_db, low_db, high_db = None, None, None
    if not cross.is_detected:
        low_db = 20 * math.log10((co.amplitude - co.half_width) / cross.most)
    elif not co.is_detected:
        high_db = 20 * math.log10(co.most / (cross.amplitude - cross.half_width))
    else:
        ratio_db = 20 * math.log10(co.amplitude / cross.amplitude)
        relative = math.hypot(co.half_width / co.amplitude, cross.half_width / cross.amplitude, Z_95 * ripple)
        low_db, high_db = (ratio_db + sign * 20 / math.log(10) * relative for sign in (-1, 1))
    intervals = path.intervals | {"cross_polar_ratio_db": (low_db, high_db)}
    return replace(path, cross_polar_ratio_db=ratio_db, intervals=intervals)
