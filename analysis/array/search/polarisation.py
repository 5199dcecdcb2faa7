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
from analysis.core.sweeps import Index, Sweeps

Links = tuple[tuple[str, str], ...]

POLARISATION = ("pol", "other_pol")
Z_95 = float(special.ndtri(0.975))
DETECTION_CHANCE = 1e-3  # that the tail alone passes for a path's power: once in ten lists of a hundred paths


def links_of(sweeps: Sweeps) -> tuple[Index | None, Links]:
    """Each sweep's number (N,) among the pairs of `pol` and `other_pol`, and those. None if all have one pair."""
    labels = [sweeps.coords.get(name, np.full(len(sweeps), "")).astype(str) for name in POLARISATION]
    groups, link = grouped_rows(labels), np.zeros(len(sweeps), np.intp)
    for number, rows in enumerate(groups):
        link[rows] = number
    links = tuple((str(labels[0][rows[0]]), str(labels[1][rows[0]])) for rows in groups)
    return (link, links) if len(links) > 1 else (None, ())


def polarisations(links: Links) -> tuple[list[int], list[int]] | None:
    """The numbers of the co-polar links and of the cross-polar ones, if there are both."""
    co = [number for number, pair in enumerate(links) if pair in (("V", "V"), ("H", "H"))]
    cross = [number for number, pair in enumerate(links) if pair in (("V", "H"), ("H", "V"))]
    return (co, cross) if co and cross else None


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


def with_cross_polar_ratio(path: Path, co: LinkPower, cross: LinkPower, ripple: float) -> Path:
    """`ripple` is the relative RMS error that unresolved rays give either amplitude."""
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
