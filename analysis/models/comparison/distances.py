"""How far one model's channels are from measured ones, through the same band, window and threshold."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from analysis.channel.metrics import Metrics, metrics
from analysis.core.errors import AnalysisError
from analysis.core.rows import Complex, Real
from analysis.core.sweeps import Sweeps
from analysis.diagnostics import Diagnostic
from analysis.diagnostics.catalogue import models as entries
from analysis.models.catalogue import find_generator
from analysis.models.generating import SHORTEST_S
from analysis.models.model_file import Model
from analysis.models.settings import FitSettings
from analysis.statistics.ks import two_sample_statistic

RESPONSES_PER_ROOM = 10  # many rooms, so that no single draw of the ripple decides a rank
PROFILE_SMOOTHING_S = 1e-9  # one cluster's length: finer detail is the pulse's, not the room's
PROFILE_DB_PER_UNIT = 10.0  # a choice: in the score, 1 dB of profile weighs as much as 10 % of delay spread
RANGE_FRACTION = 0.75  # longer responses would reach the end of the delay range, which counts as negative delay


@dataclass(frozen=True)
class Match:
    """How close one model comes. A lower `score` is closer; `cannot_cover` says why it has none."""

    model: str
    rank: int | None = None
    score: float | None = None
    rms_delay_spread_ns: float | None = None
    delay_spread_error: float | None = None
    delay_spread_distance: float | None = None
    profile_distance_db: float | None = None
    fading_distance: float | None = None
    cannot_cover: str | None = None


def match_model(
    name: str,
    model: str | Model,
    sweeps: Sweeps,
    measured: Metrics,
    count: int = 200,
    seed: int = 0,
    per_room: int = RESPONSES_PER_ROOM,
) -> Match:
    """How close a preset or a fitted model comes to sweeps whose metrics are `measured`."""
    if reason := find_generator(model).shortfall(*sweeps.band_hz):
        return Match(name, cannot_cover=reason)
    if generated := generated_metrics(sweeps, model, measured, count, seed, per_room):
        return match_metrics(name, measured, generated, measured.settings["threshold_db"])
    return Match(name, cannot_cover="its echoes fill the whole delay range at this frequency step")


def generated_metrics(
    sweeps: Sweeps, model: str | Model, measured: Metrics, count: int, seed: int, per_room: int = RESPONSES_PER_ROOM
) -> Metrics | None:
    """Of a model's channels, with the settings of `measured`. None if no path is detected in them."""
    generated = Sweeps(sweeps.frequency_hz, generate_like(sweeps, model, count, seed, per_room))
    try:
        return metrics(generated, measured.settings["threshold_db"], measured.settings["window"], link_figures=False)
    except AnalysisError:
        return None


def regions_drawn(model: str | Model) -> dict[str | None, float]:
    """Regions that make up a model's grid are mixed in their proportions. None stands for the whole."""
    if isinstance(model, Model) and sum(part.positions for part in model.regions.values()) == model.positions > 0:
        return {name: part.positions / model.positions for name, part in model.regions.items()}
    return {None: 1.0}


def generate_like(
    sweeps: Sweeps, model: str | Model, count: int, seed: int, per_room: int = RESPONSES_PER_ROOM
) -> Complex:
    """Channels (about `count`, F) on the measured axis, so long that the threshold ends the tail."""
    duration_s = find_generator(model).full_duration_s if isinstance(model, Model) else None
    if duration_s:
        duration_s = max(min(duration_s, RANGE_FRACTION / sweeps.step_hz), SHORTEST_S)
    fractions, parts = regions_drawn(model), []
    conditions, counts = np.unique(sweeps.coords.get("condition", []), return_counts=True)
    if isinstance(model, Model) and len(conditions) and set(conditions) <= model.regions.keys():
        fractions = dict(zip(conditions.tolist(), (counts / counts.sum()).tolist(), strict=True))
    for offset, (region, fraction) in enumerate(fractions.items()):
        source, size = find_generator(model, region), max(round(fraction * count), 1)
        rooms = max(size // per_room, 1) if source.shares_room else None
        s21 = source.transfer_functions(sweeps.frequency_hz, size, seed + offset, rooms=rooms, duration_s=duration_s)
        if source.draws_sites and not {"site", "distance_m"} & set(sweeps.varying):  # or the nearest would dominate
            s21 = s21 / np.sqrt(np.mean(np.abs(s21) ** 2, axis=1, keepdims=True))
        # At the recording's own delay, the delay range starts where the measured one does.
        parts.append(s21 * np.exp(-2j * np.pi * sweeps.frequency_hz * source.first_arrival_s))
    return np.concatenate(parts)


def spreads_ns(result: Metrics) -> Real:
    spreads = result.positions["rms_delay_spread_ns"]
    return np.asarray(spreads[np.isfinite(spreads)])


def _profile_db(result: Metrics) -> Real:
    width = max(round(PROFILE_SMOOTHING_S / (result.delay_s[1] - result.delay_s[0])), 1)
    fraction = result.profile / result.profile.sum()
    return np.asarray(10 * np.log10(ndimage.correlate1d(fraction, np.full(width, 1 / width)) + 1e-30))


def _fading(result: Metrics, threshold_db: float) -> Real:
    """Powers in the tail, relative to their position's energy and to the mean at their delay."""
    power = result.aligned_power / result.aligned_power.sum(axis=1, keepdims=True)
    mean = power.mean(axis=0)
    above_threshold = mean > mean.max() * 10 ** (-threshold_db / 10)
    tail = above_threshold & (result.excess_delay_s >= 1e-9)
    kept = tail if tail.any() else above_threshold
    return np.asarray((power[:: max(len(power) // 500, 1), kept] / mean[kept]).ravel())


def match_metrics(name: str, measured: Metrics, generated: Metrics, threshold_db: float) -> Match:
    """score = abs(ln(ratio of delay spreads)) + RMS distance of the profiles / 10 dB + KS distance of the fading"""

    def distance(first: Real, second: Real) -> float:
        return float(two_sample_statistic(first[None], second[None])[0])

    spreads = spreads_ns(measured), spreads_ns(generated)
    profiles = np.array([_profile_db(measured), _profile_db(generated)])
    floor_db = profiles[0].max() - min(threshold_db, measured.mean_profile["threshold_db"])
    difference_db = np.diff(np.maximum(profiles, floor_db), axis=0)[0, (profiles > floor_db).any(axis=0)]
    profile_db = float(np.sqrt(np.mean(difference_db**2)))
    step_ns = (measured.delay_s[1] - measured.delay_s[0]) * 1e9  # a peak that barely clears the noise has no spread
    ratio = float(max(spreads[1].mean(), step_ns) / max(spreads[0].mean(), step_ns))
    fading = distance(_fading(measured, threshold_db), _fading(generated, threshold_db))
    return Match(
        name,
        score=abs(float(np.log(ratio))) + profile_db / PROFILE_DB_PER_UNIT + fading,
        rms_delay_spread_ns=float(spreads[1].mean()),
        delay_spread_error=ratio - 1,
        delay_spread_distance=distance(*spreads),
        profile_distance_db=profile_db,
        fading_distance=fading,
    )


CHANNELS = 64  # of each kind; the distances then scatter by about 0.1 dB and 3 %, and cost a tenth of a second
FEWEST_CHANNELS, MOST_POINTS = 16, 1 << 17  # long sweeps take fewer, so that the check stays cheaper than the fit
SWEEP_PROFILE_DB, SWEEP_SPREAD_ERROR = 5.6, 0.3  # one sweep's own fading puts it up to this far from its mean
LARGEST_PROFILE_DB, LARGEST_SPREAD_ERROR = 2.0, 0.2  # a smooth room misses by less than half of each


def channel_count(sweeps: Sweeps) -> int:
    return int(np.clip(MOST_POINTS // len(sweeps.frequency_hz), FEWEST_CHANNELS, CHANNELS))


def with_misfit(
    model: Model, sweeps: Sweeps, settings: FitSettings, judge: Callable[[float, float], list[Diagnostic]]
) -> Model:
    """The model with the distances in its `goodness_of_fit`.

    `judge` turns the profile's distance in dB and the delay spread's relative error into warnings.
    """
    count = channel_count(sweeps)
    numbers = np.unique(np.linspace(0, len(sweeps) - 1, count).round().astype(np.intp))
    some = replace(sweeps.take(numbers), position_m=None, regions={}, coords={})
    try:
        measured = metrics(some, settings.threshold_db, settings.window, link_figures=False)
        match = match_model(model.kind, model, some, measured, count, settings.seed, per_room=1)
        reason = match.cannot_cover
    except AnalysisError as error:
        reason = str(error)
    if reason:
        return model.warned([entries.NOT_COMPARED(reason=reason)])
    distances = {
        "profile_distance_db": match.profile_distance_db,
        "delay_spread_error": match.delay_spread_error,
        "generated_delay_spread_ns": match.rms_delay_spread_ns,
    }
    model = model.model_copy(update={"goodness_of_fit": model.goodness_of_fit | distances})
    return model.warned(judge(match.profile_distance_db or 0.0, match.delay_spread_error or 0.0))


def is_close(profile_db: float, spread_error: float, sweeps: int, largest_db: float = LARGEST_PROFILE_DB) -> bool:
    """Whether these distances are small, or no more than the fading of so few sweeps explains."""
    is_profile_close = profile_db <= math.hypot(largest_db, SWEEP_PROFILE_DB / math.sqrt(sweeps))
    return is_profile_close and abs(spread_error) <= math.hypot(
        LARGEST_SPREAD_ERROR, SWEEP_SPREAD_ERROR / math.sqrt(sweeps)
    )


def misses_text(profile_db: float, spread_error: float) -> str:
    """The distances as every model's warning gives them."""
    return f"misses the mean profile by {profile_db:.1f} dB and the delay spread by {spread_error:+z.0%}"


def misfit_text(distances: dict[str, Any]) -> str:
    generated_ns, error = distances["generated_delay_spread_ns"], distances["delay_spread_error"]
    return (
        f"The model's channels miss the measured mean profile by {distances['profile_distance_db']:.1f} dB (RMS), and "
        f"the delay spread by {error:+z.0%} (as a mean over single positions, about {generated_ns:.2g} ns for "
        f"{generated_ns / (1 + error):.2g} ns)."
    )
