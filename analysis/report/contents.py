"""The report: which analyses a set of sweeps allows, and their figures in order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self, TypeVar

from analysis.channel.metrics import metrics
from analysis.channel.paths import find_paths
from analysis.core.errors import AnalysisError
from analysis.core.results import Summarised
from analysis.core.sweeps import Sweeps
from analysis.core.table import Table
from analysis.models.gamma.fit import fit_gamma
from analysis.models.room.fit import fit_room
from analysis.models.settings import FitSettings
from analysis.report import measured_panels, room_panels, scan_panels
from analysis.report.findings import Background, Findings
from analysis.report.gamma_panels import gamma_model
from analysis.report.panel import FIGURE_FORMATS, Panel

PRINT_DPI = 300
ANALYSES = ("metrics", "Gamma model", "paths", "room model")
MODEL_NAMES = {"gamma": "Gamma model", "room": "Room model"}
T = TypeVar("T")
Begin = Callable[[str], None]


def _quietly(step: str) -> None:
    """Nobody watches the progress."""


def _attempt(analyse: Callable[[], T]) -> tuple[T | None, str]:
    """The result, or why there is none. A report shows what it can."""
    try:
        return analyse(), ""
    except AnalysisError as error:
        return None, str(error)


@dataclass(frozen=True, eq=False, repr=False)
class Report(Findings, Summarised):
    @classmethod
    def of(cls, sweeps: Sweeps, background: Background, settings: FitSettings, begin: Begin = _quietly) -> Self:
        """`begin` is told the name of each of `ANALYSES` as it starts."""
        begin("metrics")
        figures = metrics(sweeps, settings.threshold_db, settings.window, link_figures=False)
        begin("Gamma model")
        fit, no_model = _attempt(lambda: fit_gamma(sweeps, settings))
        begin("paths")
        paths, no_paths = _attempt(lambda: find_paths(sweeps))
        begin("room model")
        # Without directions the room model looks for weaker paths itself, and the page must agree with `fit`.
        shared = paths if paths and paths.geometry != "none" else None
        room, no_room = _attempt(lambda: fit_room(sweeps, settings, shared))
        return cls(sweeps, background, figures, fit, no_model, paths, no_paths, room, no_room)

    @property
    def warnings(self) -> list[str]:
        """All that the page gives: those of the data, of the paths, and then of each model under its name."""
        of_models = [f"{MODEL_NAMES[m.kind]}: {text}" for m in self.models for text in self.model_warnings(m)]
        return list(dict.fromkeys([*self.figures.warnings, *self.data_warnings, *self.path_warnings, *of_models]))

    def panels(self) -> Iterator[Panel]:
        if self.figures.scan:
            yield from scan_panels.scan(self.figures.scan, self.paths)
        elif self.paths:
            yield from room_panels.room(self.paths)
        yield from room_panels.models_against_measured(self)
        yield from measured_panels.one_position(self)
        yield from measured_panels.all_positions(self)
        if self.fit:
            yield from gamma_model(self, self.fit)
        yield from measured_panels.rig(self.background)

    def summary(self) -> Table:
        return Table(f"Report: {self.background.title}, {len(self.sweeps)} positions", warnings=self.warnings)


def figure_files(report: Report, format: str) -> dict[str, bytes]:
    if format not in FIGURE_FORMATS:
        raise AnalysisError(f"the figure format is one of {', '.join(FIGURE_FORMATS)}, not {format!r}")
    return {f"{panel.name}.{format}": panel.rendered(format, PRINT_DPI) for panel in report.panels()}
