"""Figures of models of any kind, and of the channels that they give."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from analysis.core.errors import AnalysisError
from analysis.core.rows import Real
from analysis.drawing.axes import BLUE, GREEN, GREY, ORANGE, RED, decibels, label_axes, plain
from analysis.models.catalogue import find_generator
from analysis.models.comparison import Comparison
from analysis.models.model_file import Model

DRAWN_CHANNELS = 200  # their mean scatters by 0.3 dB
PROFILE_RANGE_DB = 45.0  # well beyond the usual thresholds
MOST_POINTS = 400  # taps are averaged in blocks, which also hides the carrier of a real response
MOST_REGIONS = 3  # as many as there are further colours


def plot_profiles(ax: Axes, profiles: Mapping[str, tuple[Real, Real]], label: str = "Delay (ns)") -> None:
    """Mean profiles by their names, each as evenly spaced delays in seconds and the power of each tap."""
    top_db, last_ns = -np.inf, 0.0
    for (name, (delay_s, power)), colour in zip(profiles.items(), cycle((BLUE, ORANGE, GREEN, RED))):
        count = max(np.flatnonzero(power >= power.max() * 10 ** (-PROFILE_RANGE_DB / 10))[-1] + 1, 20)
        block = max(count // MOST_POINTS, 1)
        delay_ns, mean = (v[: len(v) // block * block].reshape(-1, block).mean(axis=1) for v in (delay_s * 1e9, power))
        ax.plot(delay_ns, decibels(mean), color=colour, linewidth=0.9, label=plain(name))
        top_db, last_ns = max(top_db, decibels(mean).max()), max(last_ns, delay_s[:count][-1] * 1e9)
    first_ns = min(delay_s[0] for delay_s, _ in profiles.values()) * 1e9
    ax.set(xlim=(first_ns - (last_ns - first_ns) / 30, last_ns), ylim=(top_db - PROFILE_RANGE_DB, top_db + 3))
    label_axes(ax, label, "Mean power of a tap (dB)")


def plot_model(ax: Axes, model: Model) -> None:
    """The mean profile of the channels that a `Model` of any kind generates, and that of each of its regions."""
    profiles = {}
    for region in (None, *list(model.regions)[:MOST_REGIONS]):
        try:
            drawn = find_generator(model, region).impulse_responses(DRAWN_CHANNELS)
        except AnalysisError:
            if region is None:
                raise
            continue  # the model's warnings say why this region cannot generate
        name = region or f"All {model.fitted_to}s" * bool(model.regions)
        profiles[name] = drawn.delay_s, np.mean(np.abs(drawn.h * drawn.tap_gain) ** 2, axis=0)
    plot_profiles(ax, profiles)


def plot_comparison(ax: Axes, comparison: Comparison) -> None:
    """The score of each model that `analysis.compare` ranked, and what a true model may score by chance."""
    ranked = [match for match in comparison.matches if match.rank]
    if not ranked:
        raise AnalysisError("no model covers the measured band, so there is no score to draw")
    ax.barh(range(len(ranked)), [match.score or 0.0 for match in ranked], color=BLUE, height=0.6, zorder=2)
    ax.set_yticks(range(len(ranked)), [plain(match.model) for match in ranked])
    ax.invert_yaxis()
    if comparison.chance:
        ax.axvline(comparison.chance.score[1], color=GREY, linestyle="--", zorder=3, label="A true model, at most")
    label_axes(ax, "Score (lower is closer)", "Model")
