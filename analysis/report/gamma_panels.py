"""The report's figures of the Gamma model."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from analysis import plots
from analysis.core.errors import AnalysisError
from analysis.models.aligned.power import FEW_SWEEPS
from analysis.models.catalogue import find_generator
from analysis.models.gamma.fit import GammaFit
from analysis.report.findings import Findings
from analysis.report.panel import Panel

SECTION = "The Gamma model"
LEAD_S = 2e-9  # shown before the first arrival


def gamma_model(found: Findings, fit: GammaFit) -> Iterator[Panel]:
    panel = partial(Panel, SECTION)
    caption = "Powers at one delay, with the four fitted distributions."
    yield panel("histogram", caption, partial(plots.plot_histogram, fit=fit))
    left_out = "Grey delays are left out: the direct path, a gap, distinct echoes or noise."
    corrected = fit.model.settings["method"] == "default" and (fit.model.effective_positions or 0) < FEW_SWEEPS
    biased = " With so few positions the estimates run high, and the line is corrected for that." * corrected
    yield panel("shape", f"The Gamma shape at each delay. {left_out}{biased}", partial(plots.plot_shape, fit=fit))
    yield panel("scale", f"The Gamma scale at each delay. {left_out}", partial(plots.plot_scale, fit=fit))
    with suppress(AnalysisError):  # the warnings say why a model cannot generate
        yield _measured_and_generated(found, fit)


def _measured_and_generated(found: Findings, fit: GammaFit) -> Panel:
    frequency_hz, length_s = found.sweeps.frequency_hz, float(fit.aligned.delay_s[-1])
    region = next((name for name in fit.model.regions if found.sweeps.regions[name][found.example]), None)
    generated = find_generator(fit.model, region).transfer_functions(frequency_hz, 1)
    delay_ns, generated_db = plots.responses_db(frequency_hz, generated, (-LEAD_S, length_s - LEAD_S / 2), found.window)
    start_s = found.example_first_s - LEAD_S
    measured_db = plots.responses_db(frequency_hz, found.example_s21, (start_s, start_s + 2 * length_s), found.window)[
        1
    ]
    draw = partial(
        plots.plot_measured_and_generated,
        delay_ns=delay_ns,
        measured_db=measured_db[0, : len(delay_ns)],
        generated_db=generated_db[0],
    )
    return Panel(
        SECTION, "generated", "One measured and one generated channel, through the same band and window.", draw
    )
