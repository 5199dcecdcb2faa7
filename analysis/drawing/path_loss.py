"""Path loss against distance, and the distributions across sites."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike
from scipy import special

from analysis.core.rows import Real
from analysis.drawing.axes import BLUE, GREEN, GREY, ORANGE, RED, label_axes, plain
from analysis.models.model_file import Estimate, Model
from analysis.models.sites import indoor_office as standard
from analysis.models.sites.indoor_office import IndoorOffice
from analysis.sites.distributions import Distribution
from analysis.sites.path_loss import PathLoss, free_space_loss_db
from analysis.sites.site import Site
from analysis.sites.study import Condition, Study

COLOURS, MARKERS = (BLUE, RED, GREEN, ORANGE, "black"), "osD^"  # shapes keep the conditions apart in print


def plot_path_loss(ax: Axes, distance_m: ArrayLike, path_gain_db: ArrayLike, law: PathLoss) -> None:
    """The sites (S,) that `analysis.fit_path_loss` was given, its line with the shadowing, and any close-in fit."""
    pairs = zip(np.ravel(distance_m), np.ravel(path_gain_db), strict=True)
    plot_condition(ax, Condition(tuple(Site("", at_m, -gain_db) for at_m, gain_db in pairs), law, law.close_in))


def plot_condition(ax: Axes, condition: Condition, office: IndoorOffice | None = None) -> None:
    """One of `Study.conditions`: its sites, both fits and free space. `office` adds TR 38.901 where that is valid."""
    ends_m = _ends_m(condition.sites)
    if fit := condition.floating:
        line_db, shadowing_db = fit.loss_db(ends_m), fit.parameters["shadowing_db"]
        ax.plot(ends_m, line_db, color=BLUE, label=_in_short(fit))
        ax.fill_between(ends_m, line_db - shadowing_db, line_db + shadowing_db, color=BLUE, alpha=0.15, linewidth=0)
    if fit := condition.close_in:
        ax.plot(ends_m, fit.loss_db(ends_m), color=RED, linestyle="--", label=_in_short(fit))
    if office and ends_m[1] > standard.DISTANCES_M[0]:
        valid_m = np.geomspace(*np.clip(ends_m, *standard.DISTANCES_M))
        label = "{} office, {:g} to {:g} m".format(standard.NAME, *standard.DISTANCES_M)
        ax.plot(valid_m, office.loss_db(valid_m), color=GREEN, linestyle="-.", label=label)
    if fit := condition.close_in:
        free_db = free_space_loss_db(fit.frequency_hz) + 20 * np.log10(ends_m)
        ax.plot(ends_m, free_db, color=GREY, linestyle=":", linewidth=1, label="Free space")
    _plot_sites(ax, condition.sites, "black", "o", "Sites")
    _over_distance(ax, ends_m, legend_columns=2)


def plot_fit(ax: Axes, fit: PathLoss) -> None:
    """A path-loss model with its sites. One that was made without any is drawn from 1 to 100 m."""
    if fit.sites:
        return plot_condition(ax, Condition.of(fit))
    return _plot_lines(ax, {"Path loss": fit.parameters | {"nearest_m": 1.0, "farthest_m": 100.0}})


def plot_model_loss(ax: Axes, model: Model) -> None:
    """The path loss of a model across sites, for each of its conditions."""
    parts: Mapping[str, Estimate] = model.regions or {"All sites": model}
    _plot_lines(ax, {name: part.parameters for name, part in parts.items()})


def _plot_lines(ax: Axes, lines: Mapping[str, Mapping[str, float]]) -> None:
    """Each over its own distances, in a band of one standard deviation of its shadowing."""
    every_m = []
    for (name, of), colour in zip(lines.items(), cycle(COLOURS)):
        every_m.append(ends_m := np.array([of["nearest_m"], of["farthest_m"]]))
        line_db, shadowing_db = of["loss_at_1m_db"] + 10 * of["exponent"] * np.log10(ends_m), of["shadowing_db"]
        label = f"{plain(name)}: exponent {of['exponent']:.2f}, $\\sigma$ = {shadowing_db:.1f} dB"
        ax.plot(ends_m, line_db, color=colour, label=label)
        ax.fill_between(ends_m, line_db - shadowing_db, line_db + shadowing_db, color=colour, alpha=0.15, linewidth=0)
    _over_distance(ax, np.array([np.min(every_m) / 1.3, np.max(every_m) * 1.3]), legend_columns=1)


def plot_study(ax: Axes, study: Study) -> None:
    """Path loss against distance for all conditions, each with its floating-intercept fit over its own distances."""
    series = [
        (name + f", {part.sites[0].frequency_hz / 1e9:.3g} GHz" * (part is not whole), part)
        for name, whole in study.conditions.items()
        for part in whole.by_frequency
    ]
    for (name, part), colour, marker in zip(series, cycle(COLOURS), cycle(MARKERS)):
        _plot_sites(ax, part.sites, colour, marker, plain(name) + (f": {_in_short(part.line)}" if part.line else ""))
        if part.line:
            own_m = np.array([extreme(site.distance_m for site in part.sites) for extreme in (min, max)])
            ax.plot(own_m, part.line.loss_db(own_m), color=colour)
    _over_distance(ax, _ends_m(study.sites), legend_columns=1)


def plot_distributions(
    ax: Axes, spreads: Mapping[str, Distribution | None], standards: Mapping[str, tuple[float, float]] | None = None
) -> None:
    """One metric's empirical and fitted distribution functions, by the name of each condition.

    A condition without that metric may have None, so that the others keep their colours.
    `standards` holds the mean and deviation of TR 38.901 for some of those names, and adds its curves.
    """
    quantity = next(filter(None, spreads.values())).quantity
    deviates = np.linspace(-2.6, 2.6, 80)

    def shown(values: Real) -> Real:
        return np.asarray(10**values if quantity.is_log_normal else values)

    for (name, spread), colour, marker in zip(spreads.items(), cycle(COLOURS), cycle(MARKERS)):
        if spread is None:
            continue
        count = len(spread.values)
        label = f"{plain(name)}, {count} sites"
        ax.plot(
            shown(np.sort(spread.values)), (np.arange(count) + 0.5) / count, marker, color=colour, ms=3.5, label=label
        )
        ax.plot(shown(spread.mean + spread.std * deviates), special.ndtr(deviates), color=colour, linewidth=1)
        if standards and name in standards:
            mean, std = standards[name]
            label = f"{standard.NAME} {name}"
            ax.plot(shown(mean + std * deviates), special.ndtr(deviates), "-.", color=colour, linewidth=1, label=label)
    if quantity.is_log_normal:
        _logarithmic(ax)
    ax.set(ylim=(0, 1))
    label_axes(ax, f"{quantity.label} ({quantity.unit})", "Cumulative probability", legend_columns=2)


def _in_short(fit: PathLoss) -> str:
    """Papers keep the letter n for the close-in exponent."""
    name = r"Floating, $\alpha$" if "loss_at_1m_db" in fit.intervals else "Close-in, n"
    exponent, shadowing_db = fit.parameters["exponent"], fit.parameters["shadowing_db"]
    return f"{name} = {exponent:.2f}" + f", $\\sigma$ = {shadowing_db:.1f} dB" * (shadowing_db >= 0)


def _ends_m(sites: Sequence[Site]) -> Real:
    distances_m = [site.distance_m for site in sites]
    return np.array([min(distances_m) / 1.3, max(distances_m) * 1.3])


def _plot_sites(ax: Axes, sites: Sequence[Site], colour: str, marker: str, label: str) -> None:
    """A site under the noise is an open triangle at its limit, pointing to where its loss lies."""
    distance_m, loss_db, lost = np.array([(s.distance_m, s.loss_or_limit_db, s.below_noise) for s in sites]).T
    ax.plot(distance_m[lost == 0], loss_db[lost == 0], marker, color=colour, markersize=4, label=label, zorder=3)
    if lost.any():
        label = "" if "Under the noise" in ax.get_legend_handles_labels()[1] else "Under the noise"
        ax.plot(distance_m[lost > 0], loss_db[lost > 0], "^", color=colour, mfc="white", label=label, zorder=3)


def _logarithmic(ax: Axes) -> None:
    ax.set(xscale="log")
    decades = np.ptp(np.log10(ax.get_xlim()))
    steps = (1,) if decades > 3 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7)
    ax.xaxis.set(major_locator=LogLocator(subs=steps), major_formatter="{x:g}", minor_formatter=NullFormatter())


def _over_distance(ax: Axes, ends_m: Real, legend_columns: int) -> None:
    ax.set(xlim=ends_m)
    _logarithmic(ax)
    label_axes(ax, "Distance (m)", "Path loss (dB)", legend_columns)
