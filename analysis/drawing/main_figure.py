"""The one figure of each result that a person wants first. `result.plot()` draws it."""

import numpy as np
from matplotlib.axes import Axes

from analysis.array.results import Paths
from analysis.channel.metrics import Metrics
from analysis.channel.taps import Taps
from analysis.core.errors import AnalysisError
from analysis.core.results import Result
from analysis.drawing import gamma, grid, mimo, models, path_loss, room, scan, series
from analysis.drawing.axes import EXCESS_DELAY
from analysis.mimo.metrics import Mimo
from analysis.models.comparison import Comparison
from analysis.models.drawn import Responses
from analysis.models.gamma.fit import GammaFit
from analysis.models.model_file import Model
from analysis.scan.omni import Scan
from analysis.series.metrics import Series
from analysis.sites.path_loss import PathLoss
from analysis.sites.study import Study


def draw(result: Result, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise AnalysisError(f"plot takes a matplotlib axis, such as figure.add_subplot(), not {type(ax).__name__}")
    match result:
        case Metrics(scan=Scan() as part) | Metrics(time=Series() as part):
            draw(part, ax)
        case Metrics(mimo=Mimo() as matrices) if len(matrices.eigenvalues):
            draw(matrices, ax)
        case Metrics():
            grid.plot_mean_profile(ax, result)
        case Scan():
            scan.plot_angle_and_delay(ax, result)
        case Series():
            series.plot_delay_and_time(ax, result)
        case Mimo():
            (mimo.plot_capacity if len(result.eigenvalues) else mimo.plot_cross_polar_ratio)(ax, result)
        case Paths():
            (room.plot_delay_and_azimuth if result.aperture and result.paths else room.plot_paths_taken_out)(ax, result)
        case Taps():
            models.plot_profiles(ax, {"": (result.delay_s, np.nanmean(abs(result.gains) ** 2, axis=0))}, EXCESS_DELAY)
        case Responses():
            models.plot_profiles(ax, {"": (result.delay_s, np.mean(abs(result.h * result.tap_gain) ** 2, axis=0))})
        case GammaFit():
            gamma.plot_decay(ax, result)
        case Model():
            (path_loss.plot_model_loss if result.kind == "sites" else models.plot_model)(ax, result)
        case Comparison():
            models.plot_comparison(ax, result)
        case Study():
            path_loss.plot_study(ax, result)
        case PathLoss():
            path_loss.plot_fit(ax, result)
        case _:
            raise AnalysisError(f"{type(result).__name__} has no figure")
    return ax
