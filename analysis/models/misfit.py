"""How far a fitted model's channels are from those that it was fitted to, in the terms of `compare`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.channel.metrics import metrics
from analysis.core.errors import AnalysisError
from analysis.core.sweeps import Sweeps
from analysis.models.comparison import match_model
from analysis.models.model_file import Model
from analysis.models.settings import FitSettings

CHANNELS = 64  # of each kind; the distances then scatter by about 0.1 dB and 3 %, and cost a tenth of a second
FEWEST_CHANNELS, MOST_POINTS = 16, 1 << 17  # long sweeps take fewer, so that the check stays cheaper than the fit
LARGEST_PROFILE_DB, LARGEST_SPREAD_ERROR = 2.0, 0.2  # a smooth room misses by less than half of each


def channel_count(sweeps: Sweeps) -> int:
    return int(np.clip(MOST_POINTS // len(sweeps.frequency_hz), FEWEST_CHANNELS, CHANNELS))


def with_misfit(
    model: Model, sweeps: Sweeps, settings: FitSettings, judge: Callable[[float, float], list[str]]
) -> Model:
    """The model with the distances in its `goodness_of_fit`.

    `judge` turns the profile's distance in dB and the delay spread's relative error into warnings.
    """
    count = channel_count(sweeps)
    numbers = np.unique(np.linspace(0, len(sweeps) - 1, count).round().astype(np.intp))
    some = replace(sweeps.take(numbers), position_m=None, regions={})
    try:
        measured = metrics(some, settings.threshold_db, settings.window, link_figures=False)
        match = match_model(model.kind, model, some, measured, count, settings.seed, per_room=1)
        reason = match.cannot_cover
    except AnalysisError as error:
        reason = str(error)
    if reason:
        return _with(model, {}, [f"The model could not be compared with the measured channels: {reason}."])
    figures = {
        "profile_distance_db": match.profile_distance_db,
        "delay_spread_error": match.delay_spread_error,
        "generated_delay_spread_ns": match.rms_delay_spread_ns,
    }
    return _with(model, figures, judge(match.profile_distance_db or 0.0, match.delay_spread_error or 0.0))


def misses_text(profile_db: float, spread_error: float) -> str:
    """The distances as every model's warning gives them."""
    return f"misses the mean profile by {profile_db:.1f} dB and the delay spread by {spread_error:+z.0%}"


def misfit_text(figures: dict[str, Any]) -> str:
    generated_ns, error = figures["generated_delay_spread_ns"], figures["delay_spread_error"]
    return (
        f"The model's channels miss the measured mean profile by {figures['profile_distance_db']:.1f} dB (RMS), and "
        f"the delay spread by {error:+z.0%} (as a mean over single positions, about {generated_ns:.2g} ns for "
        f"{generated_ns / (1 + error):.2g} ns)."
    )


def _with(model: Model, figures: dict[str, Any], warnings: list[str]) -> Model:
    changes = {"goodness_of_fit": model.goodness_of_fit | figures, "warnings": [*model.warnings, *warnings]}
    return model.model_copy(update=changes)
