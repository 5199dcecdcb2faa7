"""Measured against generated channels, through the same band, window and threshold (sections 5.5, 5.6)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from analysis.errors import AnalysisError
from analysis.models.catalogue import doubts, find_generator, presets
from analysis.models.generating import SHORTEST_S
from analysis.models.model_file import Model, load_model
from analysis.reading.arrivals import DEFAULT_THRESHOLD_DB
from analysis.responses.delay_figures import Metrics, metrics
from analysis.statistics.ks import two_sample_statistic
from analysis.summaries import Summarised, Summary
from analysis.sweeps import Complex, Real, Sweeps

RESPONSES_PER_ROOM = 10  # many rooms, so that no single draw of the ripple decides a rank
PROFILE_SMOOTHING_S = 1e-9  # one cluster's length: finer detail is the pulse's, not the room's
PROFILE_DB_PER_UNIT = 10.0  # a choice: in the score, 1 dB of profile weighs as much as 10 % of delay spread
RECORD_SHARE = 0.75  # longer responses would reach the end of the record, which counts as negative delay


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


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Summarised):
    """Models ranked by how close their channels come to measured ones. `compare` makes it, and has an example.

    Attributes
    ----------
    measured : Metrics
        Of the measured sweeps.
    matches : list of Match
        The closest first, and those that cannot cover the band last. Each has the `model`'s name, its `rank`,
        its mean `rms_delay_spread_ns` and the relative `delay_spread_error`, the RMS `profile_distance_db`, the
        Kolmogorov-Smirnov `delay_spread_distance` and `fading_distance`, and the `score`.
    model_warnings : tuple of str
        Doubts about drawing from these models.
    """

    measured: Metrics
    matches: list[Match]
    model_warnings: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the measured sweeps, then those of the models."""
        return (*self.measured.warnings, *self.model_warnings)

    def as_dict(self) -> dict[str, Any]:
        """Plain data, as `sounder compare --json` prints it."""
        return {
            "measured": {"rms_delay_spread_ns": float(_spreads(self.measured).mean())},
            "models": [vars(match) for match in self.matches],
            "settings": self.measured.settings,
            "warnings": list(self.warnings),
        }

    def summary(self) -> Summary:
        rows = [("", "measured", "", f"{_spreads(self.measured).mean():.2f} ns", "", "", "")]
        rows += [
            (
                str(match.rank),
                match.model,
                f"{match.score:.3f}",
                f"{match.rms_delay_spread_ns:.2f} ns",
                f"{match.delay_spread_distance:.2f}",
                f"{match.profile_distance_db:.1f} dB",
                f"{match.fading_distance:.3f}",
            )
            for match in self.matches
            if match.rank
        ]
        unranked = [match.model for match in self.matches if match.cannot_cover]
        title = "Comparison" + (f" (this band is beyond {', '.join(unranked)})" if unranked else "")
        header = ("rank", "model", "score", "delay spread", "spread KS", "profile", "fading KS")
        return Summary(title, rows, header, self.warnings)


def compare(
    sweeps: Sweeps,
    models: Mapping[str, str | Path | Model],
    *,
    count: int = 200,
    seed: int = 0,
    threshold_db: float = DEFAULT_THRESHOLD_DB,
    window: str = "hann",
    progress: Callable[[int, int, str], None] | None = None,
) -> Comparison:
    """Rank models by how close their channels come to measured ones (after Moorfeld 2002, sections 5.5 and 5.6).

    Generated channels go through the same frequencies, window and threshold as the sweeps. The score is
    abs(ln(ratio of delay spreads)) + profile distance / 10 dB + fading distance. Levels are not compared.

    Parameters
    ----------
    sweeps : Sweeps
    models : mapping of name to model
        Each is a preset's name, a model file or a fitted `Model`.
    count, seed : int
        How many channels to draw from each model, and their seed.
    threshold_db, window
        As for `metrics`.
    progress : callable, optional
        Called after each model with the number done, their total and its name.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import analysis
    >>> frequency_hz = np.linspace(3e9, 4e9, 251)
    >>> sweeps = Sweeps(frequency_hz, analysis.generator("room-iii").transfer_functions(frequency_hz, 20, seed=9))
    >>> ranking = compare(sweeps, {"farm": "802.15.4a-cm9", "lab": "room-iii"}, count=20)
    >>> [match.model for match in ranking.matches]
    ['lab', 'farm']
    """
    if count < 2:
        raise AnalysisError("a comparison needs two or more generated channels")
    loaded = {name: _loaded(model) for name, model in models.items()}
    measured = metrics(sweeps, threshold_db, window, link_figures=False)
    matches, warnings = [], []
    for name, model in loaded.items():
        matches.append(match_model(name, model, sweeps, measured, count, seed))
        if isinstance(model, Model):
            warnings += [f"{name}: {doubt}" for doubt in doubts(model, *_regions_drawn(model))]
        if progress:
            progress(len(matches), len(loaded), name)
    ranked = sorted((match for match in matches if not match.cannot_cover), key=lambda match: match.score or 0.0)
    unranked = [match for match in matches if match.cannot_cover]
    return Comparison(measured, [replace(m, rank=n) for n, m in enumerate(ranked, 1)] + unranked, tuple(warnings))


def match_model(
    name: str,
    model: str | Model,
    sweeps: Sweeps,
    measured: Metrics,
    count: int = 200,
    seed: int = 0,
    per_room: int = RESPONSES_PER_ROOM,
) -> Match:
    """How close a preset or a fitted model comes to sweeps whose figures are `measured`."""
    if reason := find_generator(model).shortfall(*sweeps.band_hz):
        return Match(name, cannot_cover=reason)
    threshold_db, window = measured.settings["threshold_db"], measured.settings["window"]
    s21 = generate_like(sweeps, model, count, seed, per_room)
    try:
        generated = metrics(Sweeps(sweeps.frequency_hz, s21), threshold_db, window, link_figures=False)
    except AnalysisError:
        return Match(name, cannot_cover="its echoes fill the whole record at this frequency step")
    return _match(name, measured, generated, threshold_db)


def _loaded(model: str | Path | Model) -> str | Model:
    if isinstance(model, Model):
        return model
    if str(model) not in presets() and Path(model).is_file():
        return load_model(model)
    return find_generator(model).name


def _regions_drawn(model: str | Model) -> dict[str | None, float]:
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
        duration_s = max(min(duration_s, RECORD_SHARE / sweeps.step_hz), SHORTEST_S)
    parts = []
    for offset, (region, share) in enumerate(_regions_drawn(model).items()):
        source, size = find_generator(model, region), max(round(share * count), 1)
        rooms = max(size // per_room, 1) if source.shares_room else None
        s21 = source.transfer_functions(sweeps.frequency_hz, size, seed + offset, rooms=rooms, duration_s=duration_s)
        # At the recording's own delay, the circular record is cut as the measured one is.
        parts.append(s21 * np.exp(-2j * np.pi * sweeps.frequency_hz * source.first_arrival_s))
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
