"""The report's plots of a scan with a turned antenna."""

import math
from collections.abc import Iterator
from functools import partial

from matplotlib.axes import Axes

from analysis.array.results import Paths
from analysis.drawing.room import plot_paths_taken_out
from analysis.drawing.scan import angle_label, plot_angle_and_delay, plot_angular_spectrum
from analysis.report.panel import Panel
from analysis.scan.omni import Scan

SECTION = "The scan"
TALL_INCHES = (4.4, 3.9)  # a polar plot needs both directions, and the map beside it the room for its delays


def scan(result: Scan, found: Paths | None) -> Iterator[Panel]:
    panel, angle = partial(Panel, SECTION), angle_label(result)
    scope = " Over the other angles, the highest is shown." if result.pointings > len(result.angle_deg) else ""
    scope += " This is the scan nearest the middle." if len(result.places) > 1 else ""
    rings = ", with a ring round each path" if found and found.paths else ""
    caption = f"Power over {angle} and delay{rings}. A strong path's sidelobes show at all angles.{scope}"
    yield panel("angle-delay", caption, partial(plot_angle_and_delay, scan=result, found=found), TALL_INCHES)

    caption = f"Angular spectrum: the path gain at each {angle}.{scope}"
    if math.isfinite(result.half_power_width_deg):
        caption += (
            " One path dominates, so apart from its echoes this is the antenna's pattern. Its half-power width is "
            f"{result.half_power_width_deg:.0f} degrees."
        )
    yield panel("angular-spectrum", caption, partial(_polar, scan=result), TALL_INCHES)
    if found:
        caption = "The omnidirectional profile, with its noise, before and after the paths are taken out."
        yield panel("paths-profile", caption, partial(plot_paths_taken_out, found=found))


def _polar(ax: Axes, scan: Scan) -> None:
    """A panel is handed a Cartesian axis."""
    figure = ax.figure
    ax.remove()
    plot_angular_spectrum(figure.add_subplot(projection="polar"), scan)
