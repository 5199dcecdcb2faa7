"""Named rectangles of the grid."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.core.rows import Mask, Real
from analysis.core.units import quantity_range

EDGE_M = 1e-9  # absorbs the rounding of coordinates, so that a position on an edge is inside


@dataclass(frozen=True)
class Region:
    """A rectangle of the grid, to analyse by itself or to leave out.

    Parameters
    ----------
    x_m, y_m : (low, high), optional
        Its edges in metres, which belong to it. An axis that is None has no bounds.

    Examples
    --------
    >>> Region(x_m=(0.0, 0.39)).contains(np.array([[0.39, 0.1], [0.40, 0.1]]))
    array([ True, False])
    """

    x_m: tuple[float, float] | None = None
    y_m: tuple[float, float] | None = None

    def contains(self, position_m: Real) -> Mask:
        """Which of the positions (N, 2), in metres, lie inside (N,). An unknown coordinate lies within no bounds."""
        inside = np.ones(len(position_m), bool)
        for values, ends in zip(position_m.T, (self.x_m, self.y_m), strict=True):
            if ends:
                inside &= (values >= ends[0] - EDGE_M) & (values <= ends[1] + EDGE_M)
        return inside

    def describe(self) -> str:
        """As a flag gives it: `x=0cm:39cm`."""
        axes = {"x": self.x_m, "y": self.y_m}
        return ",".join(f"{axis}={e[0] * 100:.9g}cm:{e[1] * 100:.9g}cm" for axis, e in axes.items() if e) or "all"


def regions_from(stored: Mapping[str, Mapping[str, Any]]) -> dict[str, Region]:
    """From JSON, which makes lists of the edges."""
    return {name: Region(**{axis: e and tuple(e) for axis, e in edges.items()}) for name, edges in stored.items()}


def parse_region(text: str) -> tuple[str, Region]:
    """`los:x=0cm:39cm` or `corner:x=0cm:9cm,y=0cm:5cm`."""
    name, _, bounds = text.partition(":")
    axes = [part.partition("=") for part in re.split(r",\s*(?=[xy]\s*=)", bounds)]
    ends = {axis.strip(): span for axis, _, span in axes}
    if not name.strip() or len(ends) != len(axes) or not ends.keys() <= {"x", "y"}:
        raise ValueError(f"{text!r} is not a region; write it as los:x=0cm:39cm or near:x=0cm:9cm,y=0cm:5cm")
    return name.strip(), Region(**{f"{axis}_m": quantity_range(span, "length") for axis, span in ends.items()})
