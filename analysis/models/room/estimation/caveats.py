"""The room fit's own warnings. Those about the sweeps come from the reading."""

import math

from analysis.array.results import Paths
from analysis.core.sweeps import Sweeps
from analysis.models.misfit import LARGEST_PROFILE_DB, LARGEST_SPREAD_ERROR, misses_text
from analysis.models.model_file import Estimate

POOR_DECAY = 0.4  # an interval wider than this share of the decay is worth a warning
LEFT_OUT_SHARE = 0.05  # less changes the level by under a quarter of a decibel
NO_DECAY = (
    "the tail's decay cannot be timed. It needs a smooth tail, a wide band, a fine frequency step and little noise"
)
SWEEP_PROFILE_DB, SWEEP_SPREAD_ERROR = 5.6, 0.3  # one sweep's own fading puts it up to this far from its mean


def warnings_of(estimate: Estimate, found: Paths) -> list[str]:
    if "decay_ns" not in estimate.parameters:
        return _warnings_without_tail(estimate, found)
    warnings = []
    low, high = estimate.intervals["decay_ns"]
    if low is None or high is None or high - low > POOR_DECAY * estimate.parameters["decay_ns"]:
        warnings.append("The decay is poorly known: the tail is short, rough or close to the noise.")
    is_steep_at_first = estimate.parameters["decay_ns"] < estimate.parameters.get("late_decay_ns", 0.0)
    if is_steep_at_first:
        warnings.append(
            "The tail falls faster at first. Early echoes that are too dense to be told apart, or that move from sweep "
            "to sweep, may cause that, and then late_decay_ns is the room's own decay."
        )
    if estimate.intervals["k_factor_db"][0] is None:
        warnings.append("No path is stronger than the tail's own peak, so k_factor_db is only an upper bound.")
    return warnings


def _warnings_without_tail(estimate: Estimate, found: Paths) -> list[str]:
    if (found.diffuse_share or 0.0) < LEFT_OUT_SHARE:
        warnings = ["No diffuse tail decays above the noise, so the model holds paths alone."]
    else:
        warnings = [f"The model holds paths alone, and lacks {found.diffuse_share:.0%} of the power: {NO_DECAY}."]
    if len(found.paths) == 1:
        stated_db = estimate.parameters["k_factor_db"]
        warnings.append(f"With one path and no tail, k_factor_db has no finite value; {stated_db:.0f} dB stands in.")
    return warnings


def misfit_warnings(sweeps: Sweeps, profile_db: float, spread_error: float) -> list[str]:
    largest_db = math.hypot(LARGEST_PROFILE_DB, SWEEP_PROFILE_DB / math.sqrt(len(sweeps)))
    largest_error = math.hypot(LARGEST_SPREAD_ERROR, SWEEP_SPREAD_ERROR / math.sqrt(len(sweeps)))
    if profile_db <= largest_db and abs(spread_error) <= largest_error:
        return []
    return [
        f"The room model {misses_text(profile_db, spread_error)}. "
        "If the sweeps come from several sites, fit each by itself."
    ]
