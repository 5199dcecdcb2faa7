"""What a report knows of its sweeps, before anything is drawn."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from analysis.array.results import Paths
from analysis.channel.metrics import Metrics, metrics
from analysis.channel.paths import find_paths
from analysis.core.errors import AnalysisError
from analysis.core.rows import Complex, Index, Real
from analysis.core.sweeps import Sweeps
from analysis.diagnostics import Diagnostic, ranked
from analysis.diagnostics.catalogue.models import GAMMA_MISFIT
from analysis.drawing.axes import decibels
from analysis.models.gamma.fit import GammaFit, fit_gamma
from analysis.models.model_file import Model
from analysis.models.room.fit import fit_room
from analysis.models.settings import FitSettings

ANALYSES = ("metrics", "Gamma model", "paths", "room model")
SHOWN_FALL_DB = 45.0  # well beyond the usual thresholds
FEWEST_SHOWN_CELLS = 40  # so that a lone pulse has surroundings
LONGEST_SHOWN_FRACTION = 0.8  # of the delay range; with the lead before the first arrival, still less than one turn
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Background:
    """What the sweeps alone do not tell. `drift` has the columns time in s, gain in dB, phase in degrees.

    `instruments` and `calibration` are whole sentences for the paragraph on the methods.
    """

    title: str = "Radio channel"
    notes: str = ""
    simulated: bool = False
    command: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    campaign_text: str = ""
    events: list[tuple[str, str, str]] = field(default_factory=list)
    seams_hz: Real = field(default_factory=lambda: np.zeros(0))
    reference: tuple[Real, Complex] | None = None
    drift: Real = field(default_factory=lambda: np.zeros((0, 3)))
    instruments: str = ""
    calibration: str = ""
    software: str = "uwb-sounder"


def _quietly(step: str) -> None:
    """Nobody watches the progress."""


def _attempt(analyse: Callable[[], T]) -> tuple[T | None, str]:
    """The result, or why there is none. A report shows what it can."""
    try:
        return analyse(), ""
    except AnalysisError as error:
        return None, str(error)


def _one_pass(sweeps: Sweeps, figures: Metrics) -> Index:
    return np.sort([rows[0] for rows in figures.time.links]) if figures.time else np.arange(len(sweeps))


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The Gamma `fit`, the `paths` and the `room` model are None where the sweeps allow none; the texts say why."""

    sweeps: Sweeps
    background: Background
    figures: Metrics
    fit: GammaFit | None
    no_model: str = ""
    paths: Paths | None = None
    no_paths: str = ""
    room: Model | None = None
    no_room: str = ""

    @classmethod
    def of(
        cls, sweeps: Sweeps, background: Background, settings: FitSettings, begin: Callable[[str], None] = _quietly
    ) -> Self:
        """`begin` is told the name of each of `ANALYSES` as it starts."""
        begin("metrics")
        figures = metrics(sweeps, settings.threshold_db, settings.window)
        still = sweeps[_one_pass(sweeps, figures)] if figures.time else sweeps
        begin("Gamma model")
        fit, no_model = _attempt(lambda: fit_gamma(still, settings))
        begin("paths")
        paths, no_paths = _attempt(lambda: find_paths(still))
        begin("room model")
        # Without directions the room model looks for weaker paths itself, and the page must agree with `fit`.
        shared = paths if paths and paths.geometry != "none" else None
        room, no_room = _attempt(lambda: fit_room(still, settings, shared))
        return cls(sweeps, background, figures, fit, no_model, paths, no_paths, room, no_room)

    @cached_property
    def rows(self) -> Index:
        """The sweeps that the paths, the models and the maps are of: all, or the first pass of a series."""
        return _one_pass(self.sweeps, self.figures)

    @property
    def has_one_profile(self) -> bool:
        """Whether the models are of the mean profile's sweeps. That holds all of a series, and one polarisation."""
        return not (self.figures.time or self.figures.groups)

    @property
    def models(self) -> list[Model]:
        """Those that could be fitted. The one whose channels come closest to the measured mean profile is first."""
        fitted = [model for model in (self.room, self.fit.model if self.fit else None) if model]
        return sorted(fitted, key=lambda model: model.goodness_of_fit.get("profile_distance_db") or math.inf)

    @property
    def data_warnings(self) -> list[Diagnostic]:
        """The diagnostics of the sweeps and their coordinates, which bear on every result."""
        of_positioner = self.paths.table.warnings if self.paths and self.paths.table else ()
        return list(ranked([*self.figures.warnings, *of_positioner]))

    @property
    def path_warnings(self) -> list[Diagnostic]:
        return _without(self.paths.warnings if self.paths else (), self.data_warnings)

    def model_warnings(self, model: Model) -> list[Diagnostic]:
        """Those of this model alone, without the advice to fit a model that is already on the page."""
        own = _without(model.warnings, [*self.data_warnings, *self.path_warnings])
        return [each.changed(remedy="") if self.room and each.code == GAMMA_MISFIT.code else each for each in own]

    @property
    def window(self) -> str:
        return str(self.figures.settings["window"])

    @cached_property
    def plane(self) -> tuple[str, Real]:
        """The names of the two axes that the grid spans, and each of `rows` (K, 2) along them. NaN where unknown."""
        place_m = self.sweeps.place_m[self.rows]
        moves = np.ptp(place_m, axis=0) > 0
        axes = np.sort(np.argsort(~moves, kind="stable")[:2])
        plane_m = place_m[:, axes]
        return "".join("xyz"[axis] for axis in axes), np.nan_to_num(plane_m) if moves.any() else plane_m

    @property
    def one_sweep(self) -> str:
        """The title of the section on the example."""
        return "The strongest pointing" if self.figures.scan else "One sweep" if self.figures.time else "One position"

    @cached_property
    def example(self) -> int:
        """The first position that has a path, or the strongest pointing of a scan."""
        if self.figures.scan:
            return int(np.nanargmax(self.figures.positions["path_gain_db"]))
        return int(np.isfinite(self.figures.positions["first_arrival_ns"]).argmax())

    @property
    def example_s21(self) -> Complex:
        return np.asarray(self.sweeps.s21[self.example : self.example + 1][0])

    @property
    def example_first_s(self) -> float:
        return float(self.figures.positions["first_arrival_ns"][self.example]) * 1e-9

    @cached_property
    def span_s(self) -> tuple[float, float]:
        """From a little before the first arrivals until the mean profile is far down, or in the noise."""
        profile_db = decibels(self.figures.profile)
        is_strong = profile_db > max(profile_db.max() - SHOWN_FALL_DB, self.figures.noise_limit_db)
        last_s = self.figures.delay_s[np.flatnonzero(is_strong).max(initial=0)]
        first_s = float(np.nanmin(self.figures.positions["first_arrival_ns"])) * 1e-9
        shortest_s = FEWEST_SHOWN_CELLS / float(np.ptp(self.sweeps.frequency_hz))
        length_s = min(max(last_s - first_s, shortest_s), LONGEST_SHOWN_FRACTION / self.sweeps.step_hz)
        return first_s - length_s / 8, first_s + length_s


def _without(warnings: Sequence[str], shown_elsewhere: Sequence[str]) -> list[Diagnostic]:
    return [found for found in ranked(warnings) if found not in shown_elsewhere]
