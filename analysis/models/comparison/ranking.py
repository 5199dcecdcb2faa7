"""Models ranked by their distance from the sweeps, and how near the true model could come by chance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from analysis.channel.estimate import pdp_of
from analysis.channel.metrics import Metrics, metrics
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.results import Result
from analysis.core.sweeps import Sweeps
from analysis.core.table import Table
from analysis.diagnostics import LEGEND, as_diagnostic, carried, for_json, marks, ranked
from analysis.models.catalogue import drawing_diagnostics, find_generator, presets
from analysis.models.comparison.distances import (
    Match,
    generated_metrics,
    match_metrics,
    match_model,
    regions_drawn,
    spreads_ns,
)
from analysis.models.model_file import Model, load_model
from analysis.pdp.arrivals import DEFAULT_THRESHOLD_DB
from analysis.scan.pointings import refuse_scan

RESTS_ON = dict.fromkeys(
    ("rms_delay_spread_ns", "delay_spread_error", "delay_spread_distance", "profile_distance_db", "score", "rank"),
    ("rms_delay_spread_ns",),
)
CHANCE_CHANNELS = 320  # drawn for the trials of chance, in sets of at most 32: 10 to 40 sets


@dataclass(frozen=True)
class Chance:
    """How far a true model lies from so few `sweeps` of its own, by their fading alone.

    `model` stands in for the true one. Each pair is the typical value and a limit that holds about 19 times in 20.
    """

    model: str
    sweeps: int
    profile_distance_db: tuple[float, float]
    delay_spread_error: tuple[float, float]
    score: tuple[float, float]

    def in_words(self) -> str:
        (profile_db, most_db), (error, most_error) = self.profile_distance_db, self.delay_spread_error
        return (
            f"Even the true model would miss {self.sweeps} independent sweep{'s' * (self.sweeps > 1)} by chance: the "
            f"profile by {profile_db:.1f} dB (at most {most_db:.1f}), and the delay spread by {error:.0%} (at most "
            f"{most_error:.0%}), with a score of {self.score[0]:.2f} (at most {self.score[1]:.2f}). These come from "
            f"comparing {self.model} with its own channels."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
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
        The diagnostics of drawing from these models.
    chance : Chance or None
        How near the true model could come to so few sweeps: its `profile_distance_db`, `delay_spread_error` and
        `score`, each as (typical, at most). None if no model covers the band.
    """

    measured: Metrics
    matches: list[Match]
    model_warnings: tuple[str, ...] = ()
    chance: Chance | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the measured sweeps and those of the models, the most severe first."""
        return ranked([*carried(self.measured.warnings, RESTS_ON), *self.model_warnings])

    def columns(self) -> dict[str, list[Any]]:
        """A row for each model, with the fields of its `Match`."""
        return {each.name: [getattr(match, each.name) for match in self.matches] for each in fields(Match)}

    def as_dict(self) -> dict[str, Any]:
        """Plain data, as `sounder compare --json` prints it."""
        return {
            "measured": {"rms_delay_spread_ns": float(spreads_ns(self.measured).mean())},
            "models": [vars(match) for match in self.matches],
            "chance": self.chance and vars(self.chance),
            "settings": self.measured.settings,
            **for_json(self.warnings),
        }

    def notes(self) -> list[str]:
        """How to read the table."""
        about_spread = "The delay spread is the RMS delay spread of each sweep, as a mean over positions."
        return [
            about_spread,
            *([self.chance.in_words()] if self.chance else []),
            *[LEGEND] * bool(marks(self.warnings)),
        ]

    def summary(self) -> Table:
        marked = marks(self.warnings)
        spread = f"{spreads_ns(self.measured).mean():.2f} ns{marked.get('rms_delay_spread_ns', '')}"
        rows = [("", "measured", "", spread, "", "", "")]
        rows += [
            (
                str(match.rank),
                match.model,
                f"{match.score:.3f}" + marked.get("score", marked.get(f"models.{match.model}", "")),
                f"{match.rms_delay_spread_ns:.2f} ns",
                f"{match.delay_spread_distance:.2f}",
                f"{match.profile_distance_db:.1f} dB",
                f"{match.fading_distance:.3f}",
            )
            for match in self.matches
            if match.rank
        ]
        if chance := self.chance:
            error, profile_db = chance.delay_spread_error[0], chance.profile_distance_db[0]
            rows.append(
                (
                    "",
                    "true model, by chance",
                    f"{chance.score[0]:.3f}",
                    f"+-{error:.0%}",
                    "",
                    f"{profile_db:.1f} dB",
                    "",
                )
            )
        unranked = [match.model for match in self.matches if match.cannot_cover]
        title = "Comparison" + (f" (this band is beyond {', '.join(unranked)})" if unranked else "")
        header = ("rank", "model", "score", "delay spread", "spread KS", "profile", "fading KS")
        return Table(title, rows, header, self.warnings)


@explains_types()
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
    abs(ln(ratio of delay spreads)) + profile distance / 10 dB + fading distance. Levels are not compared. A few
    sweeps keep their own fading, so the result also says how near the true model could come to them.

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
    refuse_scan(sweeps, "a comparison with a model")
    loaded = {name: _loaded(model) for name, model in models.items()}
    measured = metrics(sweeps, threshold_db, window, link_figures=False)
    matches, warnings = [], []
    for name, model in loaded.items():
        matches.append(match_model(name, model, sweeps, measured, count, seed))
        if isinstance(model, Model):
            warnings += [
                found.changed(message=f"{name}: {found.message}", affects=[f"models.{name}"])
                for found in map(as_diagnostic, drawing_diagnostics(model, *regions_drawn(model)))
            ]
        if progress:
            progress(len(matches), len(loaded), name)
    scored = sorted((match for match in matches if not match.cannot_cover), key=lambda match: match.score or 0.0)
    unranked = [match for match in matches if match.cannot_cover]
    chance = _chance(scored[0].model, loaded[scored[0].model], sweeps, measured, count, seed) if scored else None
    in_order = [replace(match, rank=rank) for rank, match in enumerate(scored, 1)] + unranked
    return Comparison(measured, in_order, tuple(warnings), chance)


def _chance(name: str, model: str | Model, sweeps: Sweeps, measured: Metrics, count: int, seed: int) -> Chance | None:
    """A parametric bootstrap: sets of the model's own channels, each from one room, take the place of the sweeps."""
    threshold_db, window = measured.settings["threshold_db"], measured.settings["window"]
    size = min(round(pdp_of(sweeps, window, threshold_db).looks), CHANCE_CHANNELS // 10)
    trials = []
    if reference := generated_metrics(sweeps, model, measured, count, seed):
        for number in range(min(CHANCE_CHANNELS // size, 40)):
            if own := generated_metrics(sweeps, model, measured, size, seed + 1000 * (number + 1), per_room=size):
                match = match_metrics(name, own, reference, threshold_db)
                trials.append((match.profile_distance_db, match.delay_spread_error, match.score))
    if len(trials) < 2:
        return None
    values = np.abs(np.array(trials, float))
    limits = values.mean(axis=0) + 2 * values.std(axis=0, ddof=1)
    return Chance(name, size, *zip(np.median(values, axis=0).tolist(), limits.tolist(), strict=True))


def _loaded(model: str | Path | Model) -> str | Model:
    if isinstance(model, Model):
        return model
    if str(model) not in presets() and Path(model).is_file():
        return load_model(model)
    return find_generator(model).name
