"""One figure of the report, and how it becomes a file."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from analysis.core.sweeps import Real

FIGURE_FORMATS = ("pdf", "svg", "png")
FIGURE_INCHES = (4.4, 2.9)  # half a page's width, with type that stays legible in one column of a paper
SCREEN_DPI = 150  # of the parts of a figure that are pixels
STYLE: Any = {"font.size": 9.5, "pdf.fonttype": 42, "svg.hashsalt": "uwb-sounder", "axes.formatter.useoffset": False}
PAGE_STYLE: Any = STYLE | {"svg.fonttype": "none", "axes.titley": 1.0}  # the browser sets the text; no title is fitted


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
        """As a file for a paper, with margins that are fitted to its labels."""
        return self.rendered_with_marks(format, dpi)[0]

    def rendered_with_marks(self, format: str, dpi: int) -> tuple[bytes, list[Mark]]:
        return self._saved(format, dpi, fitted=True)

    def for_page(self) -> tuple[bytes, list[Mark]]:
        """As SVG with set margins. They line up from figure to figure, and fitting them would take twice as long."""
        return self._saved("svg", SCREEN_DPI, fitted=False)

    def _saved(self, format: str, dpi: int, fitted: bool) -> tuple[bytes, list[Mark]]:
        with matplotlib.rc_context(STYLE if fitted else PAGE_STYLE):
            figure, buffer = Figure(self.inches, layout="compressed" if fitted else None), io.BytesIO()
            ax = figure.add_subplot()
            marked = self.draw(ax)
            if not fitted:
                _set_margins(figure, self.inches)
            figure.savefig(buffer, format=format, dpi=dpi)
        return buffer.getvalue(), [] if marked is None else _marks(ax, marked)


def _set_margins(figure: Figure, inches: tuple[float, float]) -> None:
    """In inches: room for tick labels of five digits, a legend above the plot, and a colour bar's label."""
    has_legend, has_colour_bar = any(ax.get_legend() for ax in figure.axes), len(figure.axes) > 1
    left, bottom, right, top = 0.86, 0.48, 0.36 if has_colour_bar else 0.16, 0.3 if has_legend else 0.12
    if figure.axes[0].name == "polar":  # its labels go all round
        left, bottom, right, top = 0.5, 0.35, 0.5, top + 0.23
    else:  # placing the labels here saves measuring every tick's text twice
        ax = figure.axes[0]
        ax.xaxis.set_label_coords(0.5, 0, offset_copy(ax.transAxes, figure, y=-0.28))
        ax.yaxis.set_label_coords(0, 0.5, offset_copy(ax.transAxes, figure, x=-0.64))
    width, height = inches
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)


def _marks(ax: Axes, marked: Real) -> list[Mark]:
    in_axes = (ax.transScale + ax.transLimits).transform(marked.reshape(-1, 2))
    box = ax.get_position()
    return [
        Mark(path, float(box.x0 + x * box.width), float(1 - box.y0 - y * box.height))
        for path, (x, y) in enumerate(np.asarray(in_axes))
        if 0 <= x <= 1 and 0 <= y <= 1
    ]
