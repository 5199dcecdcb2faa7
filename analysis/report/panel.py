"""One figure of the report, and how it becomes a file."""

import io
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from analysis.core.rows import Real

FIGURE_FORMATS = ("pdf", "svg", "png")
COLUMN_INCHES = 3.5  # one column of an IEEE journal, 89 mm
FIGURE_INCHES = (COLUMN_INCHES, 2.35)
TALL_INCHES = (COLUMN_INCHES, 3.1)  # for a plan or a polar plot, and the map that stands beside it
SCREEN_DPI = 190  # of the parts of a figure that are pixels
STYLE: Any = {"font.size": 8, "pdf.fonttype": 42, "svg.hashsalt": "uwb-sounder", "axes.formatter.useoffset": False}
STYLE |= {"axes.linewidth": 0.6, "lines.linewidth": 1.2, "xtick.major.size": 2.5, "ytick.major.size": 2.5}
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
    legends, has_colour_bar = [legend for ax in figure.axes if (legend := ax.get_legend())], len(figure.axes) > 1
    lines = max((math.ceil(len(legend.texts) / getattr(legend, "_ncols", 1)) for legend in legends), default=0)
    left, bottom, right, top = 0.66, 0.4, 0.32 if has_colour_bar else 0.13, min(0.09 + 0.15 * lines, inches[1] / 2)
    if has_colour_bar:  # there is room for -100; each further digit takes this much
        bar = figure.axes[-1].yaxis
        digits = max(map(len, bar.get_major_formatter().format_ticks(list(bar.get_majorticklocs()))), default=0)
        right += 0.08 * max(digits - 4, 0)
    if figure.axes[0].name == "polar":  # its labels go all round
        left, bottom, right, top = 0.4, 0.42, 0.4, top + 0.2
    else:  # placing the labels here saves measuring every tick's text twice
        ax = figure.axes[0]
        ax.xaxis.set_label_coords(0.5, 0, offset_copy(ax.transAxes, figure, y=-0.22))
        ax.yaxis.set_label_coords(0, 0.5, offset_copy(ax.transAxes, figure, x=-0.5))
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
