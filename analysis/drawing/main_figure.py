"""The one figure of each result that a person wants first. `result.plot()` draws it."""

from typing import Any

from matplotlib.axes import Axes

from analysis.array.results import Paths
from analysis.channel.metrics import Metrics
from analysis.drawing.grid import plot_mean_profile
from analysis.drawing.path_loss import plot_study
from analysis.drawing.room import plot_delay_and_azimuth, plot_paths_taken_out
from analysis.sites.study import Study


def draw(result: Any, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    match result:
        case Metrics():
            plot_mean_profile(ax, result)
        case Paths():
            (plot_delay_and_azimuth if result.aperture and result.paths else plot_paths_taken_out)(ax, result)
        case Study():
            plot_study(ax, result)
    return ax
