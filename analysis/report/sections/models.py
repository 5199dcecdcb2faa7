"""The fitted models: their parameters, their channels against the measured ones, and the Gamma model's fits."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from analysis import plots
from analysis.core.errors import AnalysisError
from analysis.core.table import Cell, Table
from analysis.models.aligned.power import FEW_SWEEPS
from analysis.models.catalogue import find_generator
from analysis.models.comparison import generated_metrics
from analysis.models.comparison.distances import channel_count, misfit_text
from analysis.models.gamma.fit import GammaFit
from analysis.models.model_file import Model
from analysis.report.findings import Findings
from analysis.report.html import Item, Remark
from analysis.report.panel import Panel
from analysis.report.tables import Estimate, Listing, number
from analysis.report.words import capitalised, counted
from analysis.statistics.ks import acceptance_table

MODEL_NAMES = {"gamma": "Gamma model", "room": "Room model"}
GAMMA, ROOM = "The Gamma model", "The room model"
LEAD_S = 2e-9  # shown before the first arrival


def models(found: Findings) -> Iterator[Item]:
    """The model that comes closer to the measured mean profile is first."""
    if found.figures.scan:
        return
    for model in found.models:
        yield from _gamma_model(found, found.fit) if found.fit and model.kind == "gamma" else _room_model(found, model)
    for section, is_missing, why in ((ROOM, not found.room, found.no_room), (GAMMA, not found.fit, found.no_model)):
        if is_missing:
            yield Remark(section, f"There is no {section.removeprefix('The ')}: {why.removesuffix('.')}.")


def parameter_table(model: Model, title: str, further: Sequence[Sequence[str]] = ()) -> Table:
    """The model's own table for a paper, with its marks, and the ends of its intervals for a spreadsheet."""
    table, parts = model.paper_table(), [(None, model), *model.regions.items()]
    rows: list[Sequence[str]] = []
    for label, unit, *cells in table.rows:
        for at, ((region, part), cell) in enumerate(zip(parts, cells, strict=True)):
            if cell:
                texts, latex = cell.partition(" ")[::2], cell.latex.partition(" ")[::2]
                value, beside = (Cell(text, cell.value, form) for text, form in zip(texts, latex, strict=True))
                mark = model.marks(region).get(label.value, "")
                cells[at] = Estimate.of(value, beside, part.intervals.get(label.value), mark)
        rows.append((Cell(label, latex=label.latex), unit, *cells))
    return replace(table, title=title, rows=[*rows, *further])


def parameter_labels(model: Model) -> dict[str, str]:
    return {label.value: label.partition(" (")[0] for label, *_ in model.paper_table().rows}


def _misfit(model: Model) -> str:
    return misfit_text(model.goodness_of_fit) if "delay_spread_error" in model.goodness_of_fit else ""


def _room_model(found: Findings, model: Model) -> Iterator[Item]:
    yield Remark(ROOM, "", found.model_warnings(model), parameter_labels(model))
    counts = [number(part.details["paths_kept"], ".0f") for part in (model, *model.regions.values())]
    table = parameter_table(model, "Room model: parameters", [("Paths", "", *counts)])
    caption = f"Distinct paths over a diffuse tail, with 95 % intervals. {_misfit(model)}"
    yield Listing(ROOM, "room-parameters", table, caption)
    yield from _against_measured(found, ROOM)


def _against_measured(found: Findings, section: str) -> Iterator[Panel]:
    if not found.has_one_profile:
        return
    generated = {}
    for model in sorted(found.models, key=lambda model: model.kind):
        if "profile_distance_db" in model.goodness_of_fit:  # else it cannot generate, and has said so
            count = channel_count(found.sweeps) // 2  # enough for a picture
            if drawn := generated_metrics(found.sweeps, model, found.figures, count, seed=0, per_room=1):
                generated[MODEL_NAMES[model.kind]] = drawn
    if generated:
        caption = "Mean profiles of the measured channels and of those that each model generates, smoothed over 1 ns."
        draw = partial(plots.plot_mean_profiles, measured=found.figures, generated=generated)
        yield Panel(section, "model-profiles", caption, draw)


def _gamma_parameters(model: Model) -> Listing:
    parts = [model, *model.regions.values()]
    counts = [
        ("Positions", "", *(number(part.positions, ".0f") for part in parts)),
        ("Independent ones, in the fitted tail", "", *(number(part.effective_positions, ".0f") for part in parts)),
    ]
    caption = "The 95 % intervals allow for correlated neighbours and for this room's own ripple."
    if model.range_ns:
        left_out_ns = model.details.get("left_out_ns")
        caption += " The lines are fitted from {:.1f} to {:.1f} ns".format(*model.range_ns)
        caption += f", without {left_out_ns:.1f} ns of distinct echoes." if left_out_ns else "."
    slopes = " and ".join(row[-1] for row in model.table().rows if row[-1])
    caption += f" Per sample of 62.5 ps, as the thesis gives them, the slopes are {slopes}. {_misfit(model)}"
    return Listing(GAMMA, "parameters", parameter_table(model, "Gamma model: parameters", counts), caption)


def _test_of_fit(model: Model) -> Listing:
    test = model.goodness_of_fit
    rows = [
        (
            capitalised(name) + " (closest)" * (name == test["best"]),
            *(number(100 * cell.value, ".0f") for cell in accepted),
            number(test["mean_statistic"][name], ".3f"),
        )
        for name, *accepted in acceptance_table(test).rows
    ]
    header = ("Distribution", "Accepted at 5 % (%)", "Accepted at 1 % (%)", "Mean D")
    caption = (
        f"The percentage of {test['delays']} delays at which each distribution is accepted ({test['test']}), from the "
        f"{counted(test['positions'], 'position')} that lie far enough apart to test."
    )
    return Listing(GAMMA, "ks", Table("Kolmogorov-Smirnov test", rows, header, left=1), caption)


def _gamma_model(found: Findings, fit: GammaFit) -> Iterator[Item]:
    yield Remark(GAMMA, "", found.model_warnings(fit.model), parameter_labels(fit.model))
    yield _gamma_parameters(fit.model)
    yield _test_of_fit(fit.model)
    if not found.room:
        yield from _against_measured(found, GAMMA)
    panel = partial(Panel, GAMMA)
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
    return Panel(GAMMA, "generated", "One measured and one generated channel, through the same band and window.", draw)
