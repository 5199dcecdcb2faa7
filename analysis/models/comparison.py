"""Measured against generated channels, through the same band, window and threshold (sections 5.5, 5.6)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from analysis.errors import AnalysisError
from analysis.models.catalogue import generator, presets
from analysis.models.generating import SHORTEST_S
from analysis.models.model_file import Model, load_model
from analysis.responses.arrivals import DEFAULT_THRESHOLD_DB
from analysis.responses.delay_figures import Metrics, metrics
from analysis.statistics.ks import two_sample_statistic
from analysis.sweeps import Complex, Real, Sweeps

RESPONSES_PER_ROOM = 10
PROFILE_SMOOTHING_S = 1e-9
PROFILE_DB_PER_UNIT = 10.0
LONGEST_DECAYS = 8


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


@dataclass(frozen=True, eq=False)
class Comparison:
    measured: Metrics
    matches: list[Match]

    def as_dict(self) -> dict[str, Any]:
        return {
            "measured": {"rms_delay_spread_ns": float(_spreads(self.measured).mean())},
            "models": [vars(match) for match in self.matches],
            "settings": self.measured.settings,
            "warnings": list(self.measured.warnings),
        }


def compare(
    sweeps: Sweeps,
    models: Mapping[str, str | Path | Model],
    *,
    count: int = 200,
    seed: int = 0,
    threshold_db: float = DEFAULT_THRESHOLD_DB,
    window: str = "hann",
) -> Comparison:
    """Rank models, each a preset's name, a file or a fitted model, under the names given."""
    loaded = {name: _loaded(model) for name, model in models.items()}
    measured = metrics(sweeps, threshold_db, window)
    ranked, unranked = [], []
    for name, model in loaded.items():
        if reason := generator(model).shortfall(*sweeps.band_hz):
            unranked.append(Match(name, cannot_cover=reason))
            continue
        s21 = _generate_like(sweeps, model, count, seed)
        try:
            generated = metrics(Sweeps(sweeps.frequency_hz, s21), threshold_db, window)
        except AnalysisError:
            unranked.append(Match(name, cannot_cover="its echoes fill the whole record at this frequency step"))
        else:
            ranked.append(_match(name, measured, generated, threshold_db))
    ranked.sort(key=lambda match: match.score or 0.0)
    return Comparison(measured, [replace(match, rank=n) for n, match in enumerate(ranked, 1)] + unranked)


def _loaded(model: str | Path | Model) -> str | Model:
    if isinstance(model, Model):
        return model
    if str(model) not in presets() and Path(model).is_file():
        return load_model(model)
    return generator(model).name


def _generate_like(sweeps: Sweeps, model: str | Model, count: int, seed: int) -> Complex:
    """Channels on the measured axis. Regions that make up a model's grid are mixed in their proportions."""
    if count < 2:
        raise AnalysisError("a comparison needs two or more generated channels")
    shares: dict[str | None, float] = {None: 1.0}
    duration_s = None
    if isinstance(model, Model):
        if model.regions and sum(part.positions for part in model.regions.values()) == model.positions > 0:
            shares = {name: part.positions / model.positions for name, part in model.regions.items()}
        if model.kind == "gamma":  # long enough that the threshold ends the tail, not the generator
            decays_s = LONGEST_DECAYS * model.parameters.get("decay_ns", 0.0) * 1e-9
            duration_s = max(min(max(decays_s, 50e-9), 0.75 / sweeps.step_hz), SHORTEST_S)
    parts = []
    for offset, (region, share) in enumerate(shares.items()):
        source, size = generator(model, region), max(round(share * count), 1)
        rooms = max(size // RESPONSES_PER_ROOM, 1) if source.shares_room else None
        parts.append(
            source.transfer_functions(sweeps.frequency_hz, size, seed + offset, rooms=rooms, duration_s=duration_s)
        )
    return np.concatenate(parts)


def _spreads(figures: Metrics) -> Real:
    spreads = figures.positions["rms_delay_spread_ns"]
    return np.asarray(spreads[np.isfinite(spreads)])


def _profile_db(figures: Metrics) -> Real:
    width = max(round(PROFILE_SMOOTHING_S / (figures.delay_s[1] - figures.delay_s[0])), 1)
    share = figures.profile / figures.profile.sum()
    return np.asarray(10 * np.log10(ndimage.correlate1d(share, np.full(width, 1 / width)) + 1e-30))


def _fading(figures: Metrics, threshold_db: float) -> Real:
    """Powers in the tail, relative to their position's energy and to the mean at their delay."""
    power = figures.aligned_power / figures.aligned_power.sum(axis=1, keepdims=True)
    mean = power.mean(axis=0)
    loud = mean > mean.max() * 10 ** (-threshold_db / 10)
    tail = loud & (figures.excess_delay_s >= 1e-9)
    kept = tail if tail.any() else loud
    return np.asarray((power[:: max(len(power) // 500, 1), kept] / mean[kept]).ravel())


def _match(name: str, measured: Metrics, generated: Metrics, threshold_db: float) -> Match:
    def distance(first: Real, second: Real) -> float:
        return float(two_sample_statistic(first[None], second[None])[0])

    spreads = _spreads(measured), _spreads(generated)
    profiles = np.array([_profile_db(measured), _profile_db(generated)])
    floor_db = profiles[0].max() - min(threshold_db, measured.mean_profile["threshold_db"])
    difference_db = np.diff(np.maximum(profiles, floor_db), axis=0)[0, (profiles > floor_db).any(axis=0)]
    profile_db = float(np.sqrt(np.mean(difference_db**2)))
    ratio = float(spreads[1].mean() / spreads[0].mean())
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
