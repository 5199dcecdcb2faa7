"""Figures of the Gamma fit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from analysis.core.rows import Real
from analysis.drawing.axes import BLUE, EXCESS_DELAY, GREEN, ORANGE, RED, SHOWN_RANGE_DB, decibels, label_axes
from analysis.models.gamma.fit import GammaFit
from analysis.statistics.laws import DISTRIBUTIONS


def typical_delay(fit: GammaFit) -> int:
    """The sample a third of the way along the fitted delays."""
    used = np.flatnonzero(fit.tail.used)
    return int(used[len(used) // 3])


def plot_histogram(ax: Axes, fit: GammaFit, sample: int | None = None) -> None:
    """The powers at the delay with the index `sample`, by default a typical one, with the fitted distributions."""
    sample = typical_delay(fit) if sample is None else sample
    power = fit.aligned.power[:, sample]
    mean = power.mean()
    edges = np.linspace(0, power.max() / mean * 1.05, int(np.clip(np.sqrt(len(power)) + 2, 6, 32)) + 1)
    ax.hist(power / mean, edges.tolist(), density=True, color="#CCCCCC", edgecolor="white", linewidth=0.4)
    x = np.linspace(1e-6, edges[-1], 300)
    for (name, distribution), colour, style in zip(
        DISTRIBUTIONS.items(), (GREEN, ORANGE, RED, BLUE), (":", "--", "-.", "-"), strict=True
    ):
        cdf = distribution.cdf(x * mean, *(values[sample] for values in fit.distributions[name].values()))
        ax.plot(x, np.gradient(cdf, x), style, color=colour, label=name.capitalize())
    ax.margins(x=0)
    label_axes(ax, f"Power at {fit.aligned.delay_s[sample] * 1e9:.1f} ns, over its mean", "Probability density")


def _with_line(ax: Axes, fit: GammaFit, values: Real, names: Sequence[str], label: str) -> None:
    delay_ns = fit.aligned.delay_s * 1e9
    ax.plot(delay_ns, values, color="#BBBBBB", linewidth=0.7, label=None if fit.tail.used.all() else "Left out")
    ax.plot(delay_ns, np.where(fit.tail.used, values, np.nan), color=BLUE, linewidth=0.7, label="Fitted")
    ends_ns = delay_ns[fit.tail.inside][[0, -1]]
    intercept, slope = (fit.model.parameters[name] for name in names)
    ax.plot(ends_ns, intercept + slope * ends_ns, color=RED, linestyle="--", label="Line")
    ax.margins(x=0)
    label_axes(ax, EXCESS_DELAY, label)


def plot_shape(ax: Axes, fit: GammaFit) -> None:
    """a(t) and its line."""
    shape = fit.distributions["gamma"]["a"]
    _with_line(ax, fit, shape, ("a0", "a_slope_per_ns"), "Shape a")
    ax.set_ylim(0, 1.3 * shape[fit.tail.used].max())  # a steady direct path is far off the scale


def plot_scale(ax: Axes, fit: GammaFit) -> None:
    """20 log10 b(t) and its line."""
    level_db = 2 * decibels(fit.distributions["gamma"]["b"])
    _with_line(ax, fit, level_db, ("b0_db", "b_slope_db_per_ns"), "Scale, 20 log₁₀ b (dB)")


def plot_decay(ax: Axes, fit: GammaFit) -> None:
    """The mean power that a Gamma `fit` was made to, and its fitted decay."""
    delay_ns, level_db = fit.aligned.delay_s * 1e9, decibels(fit.aligned.power.mean(axis=0))
    ax.plot(delay_ns, level_db, color="#BBBBBB", linewidth=0.7, label=None if fit.tail.used.all() else "Left out")
    ax.plot(delay_ns, np.where(fit.tail.used, level_db, np.nan), color=BLUE, linewidth=0.7, label="Fitted")
    plot_decay_line(ax, fit)
    ax.margins(x=0.02)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], level_db.max() - SHOWN_RANGE_DB))
    label_axes(ax, EXCESS_DELAY, "Mean power (dB)")


def plot_decay_line(ax: Axes, fit: GammaFit, factor: float = 1.0) -> None:
    details, decay_ns = fit.model.details, fit.model.parameters["decay_ns"]
    ends_ns = np.array(details["decay_range_ns"])
    line_db = details["mean_power_at_zero_db"] + decibels(factor * np.exp(-ends_ns / decay_ns))
    ax.plot(ends_ns, line_db, color=RED, linestyle="--", label=f"Gamma fit, {decay_ns:.1f} ns")
