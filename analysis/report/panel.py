"""One figure of the report, and how it becomes a file."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.sweeps import Real

FIGURE_FORMATS = ("pdf", "svg", "png")
FIGURE_INCHES = (4.4, 2.9)  # half a page's width, with type that stays legible in one column of a paper
STYLE: Any = {"font.size": 9.5, "pdf.fonttype": 42, "svg.hashsalt": "uwb-sounder", "axes.formatter.useoffset": False}


@dataclass(frozen=True)
class Mark:
    """Where a path shows in a figure, as shares of its width from the left and of its height from the top."""

    path: int
    left: float
    top: float


@dataclass(frozen=True)
class Panel:
    """`draw` may return where it has marked each path, (K, 2) in the axis' units and NaN where it has not."""

    section: str
    name: str
    caption: str
    draw: Callable[[Axes], Real | None]
    inches: tuple[float, float] = FIGURE_INCHES

    def rendered(self, format: str, dpi: int) -> bytes:
        return self.rendered_with_marks(format, dpi)[0]

    def rendered_with_marks(self, format: str, dpi: int) -> tuple[bytes, list[Mark]]:
        with matplotlib.rc_context(STYLE):
            figure, buffer = Figure(self.inches, layout="compressed"), io.BytesIO()
            ax = figure.add_subplot()
            marked = self.draw(ax)
            figure.savefig(buffer, format=format, dpi=dpi)
        return buffer.getvalue(), [] if marked is None else _marks(ax, marked)


def _marks(ax: Axes, marked: Real) -> list[Mark]:
    in_axes = (ax.transScale + ax.transLimits).transform(marked.reshape(-1, 2))
    box = ax.get_position()
    return [
        Mark(path, float(box.x0 + x * box.width), float(1 - box.y0 - y * box.height))
        for path, (x, y) in enumerate(np.asarray(in_axes))
        if 0 <= x <= 1 and 0 <= y <= 1
    ]
