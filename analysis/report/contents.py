"""The report: which analyses a set of sweeps allows, and their figures in order."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from analysis.errors import AnalysisError
from analysis.models.gamma.fit import fit_gamma
from analysis.models.settings import FitSettings
from analysis.report import measured_panels
from analysis.report.findings import Background, Findings
from analysis.report.gamma_panels import gamma_model
from analysis.report.panel import FIGURE_FORMATS, Panel
from analysis.responses.delay_figures import metrics
from analysis.summaries import Summarised, Summary
from analysis.sweeps import Sweeps

PRINT_DPI = 300


@dataclass(frozen=True, eq=False, repr=False)
class Report(Findings, Summarised):
    @classmethod
    def of(cls, sweeps: Sweeps, background: Background, settings: FitSettings) -> Self:
        figures = metrics(sweeps, settings.threshold_db, settings.window)
        try:
            return cls(sweeps, background, figures, fit_gamma(sweeps, settings))
        except AnalysisError as error:
            return cls(sweeps, background, figures, None, str(error))

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys([*self.figures.warnings, *(self.fit.model.warnings if self.fit else ())]))

    def panels(self) -> Iterator[Panel]:
        yield from measured_panels.one_position(self)
        yield from measured_panels.all_positions(self)
        if self.fit:
            yield from gamma_model(self, self.fit)
        yield from measured_panels.rig(self.background)

    def summary(self) -> Summary:
        return Summary(f"Report: {self.background.title}, {len(self.sweeps)} positions", warnings=self.warnings)


def figure_files(report: Report, format: str) -> dict[str, bytes]:
    if format not in FIGURE_FORMATS:
        raise AnalysisError(f"the figure format is one of {', '.join(FIGURE_FORMATS)}, not {format!r}")
    return {f"{panel.name}.{format}": panel.rendered(format, PRINT_DPI) for panel in report.panels()}
