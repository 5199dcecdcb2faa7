"""A recording's report: its sections in order, and the picture that it opens with."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from analysis.core.results import Summarised
from analysis.core.table import Table
from analysis.diagnostics import ranked
from analysis.report.findings import Findings
from analysis.report.html import Item, Page
from analysis.report.panel import Panel
from analysis.report.sections import coordinates, measured, models, opening, room

# The first of these that a report has says most about what was measured.
PICTURES = ("delay-time", "angle-delay", "joint-spectrum", "capacity", "room-plan", "delay-azimuth", "mean-profile")


@dataclass(frozen=True, eq=False, repr=False)
class Report(Findings, Summarised):
    @property
    def warnings(self) -> list[str]:
        """All that the page gives, the most severe first. Those of one model are under its name."""
        of_models = [
            found.changed(message=f"{models.MODEL_NAMES[model.kind]}: {found.message}")
            for model in self.models
            for found in self.model_warnings(model)
        ]
        return list(ranked([*self.data_warnings, *self.path_warnings, *of_models]))

    @cached_property
    def page(self) -> Page:
        items = list(self._items())
        panels = {item.name: item for item in items if isinstance(item, Panel)}
        if self.paths and self.paths.plan and not self.paths.plan.walls:  # a plan without walls shows little
            del panels["room-plan"]
        picture = next(panels[name] for name in PICTURES if name in panels)
        return Page(
            self.background,
            opening.summary(self.sweeps),
            picture,
            opening.quoted(self),
            self.data_warnings,
            opening.methods(self),
            [item for item in items if item is not picture],
        )

    def _items(self) -> Iterator[Item]:
        figures = self.figures
        if figures.time:
            yield from coordinates.series(figures.time, figures.warnings)
        if figures.scan:
            yield from coordinates.scan(figures.scan, self.paths)
        if figures.mimo:
            yield from coordinates.matrix(figures.mimo, self.sweeps, figures.warnings)
        yield from room.room(self)
        yield from models.models(self)
        yield measured.mean_profile(self)
        yield opening.all_metrics(figures)
        yield from measured.all_positions(self)
        yield from measured.explorer(self)
        yield from measured.one_position(self)
        yield from measured.rig(self.background)

    def panels(self) -> Iterator[Panel]:
        return iter(self.page.panels())

    def summary(self) -> Table:
        return Table(f"Report: {self.background.title}, {len(self.sweeps)} positions", warnings=self.warnings)
