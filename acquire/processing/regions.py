"""Named rectangles of the grid."""

import re
from dataclasses import dataclass

import numpy as np

from acquire.units import quantity_range
from analysis.sweeps import Mask, Real

EDGE_M = 1e-9


@dataclass(frozen=True)
class Region:
    """Edges belong to it. An axis that is None has no bounds."""

    x_m: tuple[float, float] | None = None
    y_m: tuple[float, float] | None = None

    def contains(self, position_m: Real) -> Mask:
        inside = np.ones(len(position_m), bool)
        for values, ends in zip(position_m.T, (self.x_m, self.y_m), strict=True):
            if ends:
                inside &= (values >= ends[0] - EDGE_M) & (values <= ends[1] + EDGE_M)
        return inside


def parse_region(text: str) -> tuple[str, Region]:
    """`los:x=0cm:39cm` or `corner:x=0cm:9cm,y=0cm:5cm`."""
    name, _, bounds = text.partition(":")
    axes = [part.partition("=") for part in re.split(r",\s*(?=[xy]\s*=)", bounds)]
    ends = {axis.strip(): span for axis, _, span in axes}
    if not name.strip() or len(ends) != len(axes) or not ends.keys() <= {"x", "y"}:
        raise ValueError(f"{text!r} is not a region; write it as los:x=0cm:39cm or near:x=0cm:9cm,y=0cm:5cm")
    return name.strip(), Region(**{f"{axis}_m": quantity_range(span, "length") for axis, span in ends.items()})
