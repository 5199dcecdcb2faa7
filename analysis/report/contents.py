"""The report: which figures a set of sweeps allows."""

import io
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis import plots
from analysis.errors import AnalysisError
from analysis.models.catalogue import find_generator
from analysis.models.gamma.fit import GammaFit, fit_gamma
from analysis.models.settings import FitSettings
from analysis.responses.delay_figures import Metrics, metrics
from analysis.sweeps import Complex, Real, Sweeps

FIGURE_FORMATS = ("pdf", "svg", "png")
FIGURE_INCHES = (4.4, 2.9)
STYLE: Any = {"font.size": 9.5, "pdf.fonttype": 42, "svg.hashsalt": "uwb-sounder", "axes.formatter.useoffset": False}


@dataclass(frozen=True, eq=False)
class Background:
    """What the sweeps alone do not tell. `drift` has the columns time in s, gain in dB, phase in degrees."""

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


@dataclass(frozen=True)
class Panel:
    section: str
    name: str
    caption: str
    draw: Callable[[Axes], None]

    def rendered(self, format: str, dpi: int) -> bytes:
        with matplotlib.rc_context(STYLE):
            figure, buffer = Figure(FIGURE_INCHES, layout="compressed"), io.BytesIO()
            self.draw(figure.add_subplot())
            figure.savefig(buffer, format=format, dpi=dpi)
        return buffer.getvalue()


@dataclass(frozen=True, eq=False)
class Report:
    """`fit` is None where the sweeps allow no model, and `no_model` then says why."""

    sweeps: Sweeps
    background: Background
    figures: Metrics
    fit: GammaFit | None
    no_model: str = ""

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

    @property
    def window(self) -> str:
        return str(self.figures.settings["window"])

    @cached_property
    def example(self) -> int:
        """The first position that has a path."""
        return int(np.isfinite(self.figures.positions["first_arrival_ns"]).argmax())

    @cached_property
    def span_s(self) -> tuple[float, float]:
        """From a little before the first arrivals until the mean profile is 45 dB down, or in the noise."""
        profile_db = plots.decibels(self.figures.profile)
        loud = profile_db > max(profile_db.max() - 45, self.figures.noise_limit_db)
        first_s = float(np.nanmin(self.figures.positions["first_arrival_ns"])) * 1e-9
        resolution_s = 1 / float(np.ptp(self.sweeps.frequency_hz))
        length_s = max(self.figures.delay_s[np.flatnonzero(loud).max(initial=0)] - first_s, 40 * resolution_s)
        length_s = min(length_s, 0.8 / self.sweeps.step_hz)
        return first_s - length_s / 8, first_s + length_s

    def panels(self) -> Iterator[Panel]:
        yield from self._one_position()
        yield from self._all_positions()
        if self.fit:
            yield from self._model(self.fit)
        yield from self._rig()

    def _one_position(self) -> Iterator[Panel]:
        panel, seams_hz = partial(Panel, "One position"), self.background.seams_hz
        sweep = {"frequency_hz": self.sweeps.frequency_hz, "s21": self.sweeps.s21[self.example : self.example + 1][0]}
        first_s = self.figures.positions["first_arrival_ns"][self.example] * 1e-9
        x_cm, y_cm = self.sweeps.coordinates_m[self.example] * 100
        where = f"x = {x_cm:g} cm, y = {y_cm:g} cm" if np.isfinite(x_cm) else f"sweep {self.example}"
        yield panel("magnitude", f"Magnitude at {where}.", partial(plots.plot_magnitude, **sweep, seams_hz=seams_hz))
        yield panel(
            "phase",
            f"Unwrapped phase there, less the first arrival's delay of {first_s * 1e9:.2f} ns.",
            partial(plots.plot_phase, **sweep, seams_hz=seams_hz, delay_s=first_s),
        )
        early_s = (first_s - (self.span_s[1] - first_s) / 12, first_s + (self.span_s[1] - first_s) / 2)
        yield panel(
            "impulse-response",
            "The early part of its real impulse response.",
            partial(plots.plot_impulse_response, **sweep, span_s=early_s, window=self.window),
        )
        yield panel(
            "window",
            "Its envelope. The window widens each path and suppresses its sidelobes.",
            partial(plots.plot_windows, **sweep, span_s=self.span_s, window=self.window),
        )

    def _all_positions(self) -> Iterator[Panel]:
        several = len(self.sweeps) > 1
        panel = partial(Panel, "All positions" if several else "One position")
        yield panel(
            "mean-profile",
            "Mean power delay profile, with the responses aligned on their first arrivals."
            if several
            else "Power delay profile.",
            partial(plots.plot_mean_profile, figures=self.figures, fit=self.fit),
        )
        if not several:
            return
        yield self._delay_against_position(panel)
        for name, key, label in (
            ("path-gain", "path_gain_db", "Path gain (dB)"),
            ("delay-spread", "rms_delay_spread_ns", "RMS delay spread (ns)"),
        ):
            values = self.figures.positions[key]
            draw = partial(plots.plot_map, position_m=self.sweeps.coordinates_m, values=values, label=label)
            yield panel(name, f"{label.partition(' (')[0]} at each position.", draw)
        correlation = self.figures.correlation
        if correlation.has_coordinates and np.any(correlation.distance_m):
            caption = "Spatial correlation of the power at one delay, averaged over the delays."
            yield panel("correlation", caption, partial(plots.plot_correlation, correlation=correlation))

    def _delay_against_position(self, panel: Callable[..., Panel]) -> Panel:
        """Along the fullest line of the grid, or else along the sweeps in their order."""
        position_m = self.sweeps.coordinates_m
        rows, label, caption = np.arange(len(position_m)), "Sweep", "Each sweep's envelope."
        along = rows.astype(float)
        if np.isfinite(position_m).all():
            axis = int(np.ptp(position_m[:, 1]) > np.ptp(position_m[:, 0]))
            across, counts = np.unique(position_m[:, 1 - axis], return_counts=True)
            line = np.flatnonzero(position_m[:, 1 - axis] == across[counts.argmax()])
            places_m, first = np.unique(position_m[line, axis], return_index=True)
            if len(first) > 1:
                rows, along, label = line[first], places_m * 100, f"{'xy'[axis]} (cm)"
                caption = f"Envelopes along the line {'yx'[axis]} = {across[counts.argmax()] * 100:g} cm."
        stride = math.ceil(len(rows) / 300)
        s21 = np.concatenate([self.sweeps.s21[row : row + 1] for row in rows[::stride]])
        start_s, stop_s = self.span_s
        span_s = (start_s + (stop_s - start_s) / 12, (start_s + stop_s) / 2)
        delay_ns, level_db = plots.responses_db(self.sweeps.frequency_hz, s21, span_s, self.window)
        draw = partial(
            plots.plot_delay_against_position, along=along[::stride], delay_ns=delay_ns, level_db=level_db, label=label
        )
        return panel("delay-position", caption, draw)

    def _model(self, fit: GammaFit) -> Iterator[Panel]:
        panel = partial(Panel, "The Gamma model")
        corrected = fit.model.settings["method"] == "default" and (fit.model.effective_positions or 0) < 48
        biased = " With so few positions the estimates run high, and the line is corrected for that." * corrected
        left_out = "Grey delays are left out: the direct path, a gap, distinct echoes or noise."
        yield panel(
            "histogram", "Powers at one delay, with the four fitted laws.", partial(plots.plot_histogram, fit=fit)
        )
        yield panel(
            "shape", f"The Gamma law's shape at each delay. {left_out}{biased}", partial(plots.plot_shape, fit=fit)
        )
        yield panel("scale", f"The Gamma law's scale at each delay. {left_out}", partial(plots.plot_scale, fit=fit))
        with suppress(AnalysisError):  # the warnings say why a model cannot generate
            frequency_hz, length_s = self.sweeps.frequency_hz, float(fit.aligned.delay_s[-1])
            region = next((n for n in fit.model.regions if self.sweeps.regions[n][self.example]), None)
            s21 = find_generator(fit.model, region).transfer_functions(frequency_hz, 1)
            delay_ns, generated_db = plots.responses_db(frequency_hz, s21, (-2e-9, length_s - 1e-9), self.window)
            start_s = self.figures.positions["first_arrival_ns"][self.example] * 1e-9 - 2e-9
            s21 = self.sweeps.s21[self.example : self.example + 1]
            measured_db = plots.responses_db(frequency_hz, s21, (start_s, start_s + 2 * length_s), self.window)[1]
            yield panel(
                "generated",
                "One measured and one generated channel, through the same band and window.",
                partial(
                    plots.plot_measured_and_generated,
                    delay_ns=delay_ns,
                    measured_db=measured_db[0, : len(delay_ns)],
                    generated_db=generated_db[0],
                ),
            )

    def _rig(self) -> Iterator[Panel]:
        panel, background = partial(Panel, "The rig"), self.background
        if background.reference:
            frequency_hz, s21 = background.reference
            draw = partial(plots.plot_magnitude, frequency_hz=frequency_hz, s21=s21, seams_hz=background.seams_hz)
            yield panel("reference", "The reference sweep: amplifiers, cable and attenuators.", draw)
        if len(background.drift) > 1:
            time_s, gain_db, phase_deg = background.drift.T
            for name, values, unit, at_least in (("gain", gain_db, "dB", 0.5), ("phase", phase_deg, "degrees", 10)):
                label = f"{name.capitalize()} drift ({unit})"
                draw = partial(plots.plot_drift, time_s=time_s, values=values, label=label, at_least=at_least)
                yield panel(f"drift-{name}", f"Change of {name} at the check position.", draw)


def figure_files(report: Report, format: str) -> dict[str, bytes]:
    if format not in FIGURE_FORMATS:
        raise AnalysisError(f"the figure format is one of {', '.join(FIGURE_FORMATS)}, not {format!r}")
    return {f"{panel.name}.{format}": panel.rendered(format, dpi=300) for panel in report.panels()}
