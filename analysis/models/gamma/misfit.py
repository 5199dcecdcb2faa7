"""How far a Gamma model's channels are from those that it was fitted to, in the terms of `compare`."""

from typing import Any

import numpy as np

from analysis.errors import AnalysisError
from analysis.models.comparison import match_model
from analysis.models.model_file import Model
from analysis.models.settings import FitSettings
from analysis.responses.delay_figures import metrics
from analysis.responses.gating import gated
from analysis.sweeps import Sweeps, rows_at

CHANNELS = 64  # of each kind; the figures then scatter by about 0.1 dB and 3 %, and cost a tenth of a second
LARGEST_PROFILE_DB, LARGEST_SPREAD_ERROR = 2.0, 0.2  # a smooth room misses by less than half of each


def with_misfit(model: Model, sweeps: Sweeps, settings: FitSettings) -> Model:
    """The model with the figures in its `goodness_of_fit`, and with a warning if they are large."""
    numbers = np.unique(np.linspace(0, len(sweeps) - 1, CHANNELS).round().astype(np.intp))
    some = Sweeps(sweeps.frequency_hz, rows_at(getattr(sweeps.s21, "ungated", sweeps.s21), numbers))
    try:
        measured = metrics(
            gated(some, sweeps.delays_s) if sweeps.delays_s else some,
            settings.threshold_db,
            settings.window,
            link_figures=False,
        )
        match = match_model("gamma", model, some, measured, CHANNELS, settings.seed, per_room=1)
        reason = match.cannot_cover
    except AnalysisError as error:
        reason = str(error)
    if reason:
        return _with(model, {}, [f"The Gamma model could not be held against the measured channels: {reason}."])
    figures = {
        "profile_distance_db": match.profile_distance_db,
        "delay_spread_error": match.delay_spread_error,
        "generated_delay_spread_ns": match.rms_delay_spread_ns,
    }
    return _with(model, figures, _warnings(figures))


def misfit_text(figures: dict[str, Any]) -> str:
    generated_ns, error = figures["generated_delay_spread_ns"], figures["delay_spread_error"]
    return (
        f"The model's channels miss the measured mean profile by {figures['profile_distance_db']:.1f} dB (RMS), and "
        f"the delay spread by {error:+.0%} ({generated_ns:.3g} ns for {generated_ns / (1 + error):.3g} ns)."
    )


def _warnings(figures: dict[str, Any]) -> list[str]:
    profile_db, error = figures["profile_distance_db"], figures["delay_spread_error"]
    if profile_db <= LARGEST_PROFILE_DB and abs(error) <= LARGEST_SPREAD_ERROR:
        return []
    return [
        f"The Gamma model does not describe this room: it misses the mean profile by {profile_db:.1f} dB and the "
        f"delay spread by {error:+.0%}, so its decay need not be the diffuse tail's, whatever its interval. "
        "`sounder fit --kind room` models the distinct echoes too."
    ]


def _with(model: Model, figures: dict[str, Any], warnings: list[str]) -> Model:
    changes = {"goodness_of_fit": model.goodness_of_fit | figures, "warnings": [*model.warnings, *warnings]}
    return model.model_copy(update=changes)
