"""A study as one self-contained page."""

import base64
from collections.abc import Iterator
from functools import partial

from analysis.drawing.path_loss import plot_condition, plot_distributions
from analysis.models.sites import indoor_office as standard
from analysis.report.panel import Panel
from analysis.report.study.tables import band_text, site_rows, standard_for, tables
from analysis.report.templating import render
from analysis.sites.distributions import METRICS, QUANTITIES, SHADOWING, Distribution, normal_values
from analysis.sites.study import Condition, Study

SCREEN_DPI = 150
INCHES = (4.4, 3.2)  # taller than other figures, for the three lines of the legend
MOST_PLOTTED = 12  # conditions and bands; the tables hold them all


def study_page(study: Study, command: str = "") -> str:
    """The report. `command` is the command line that makes it again."""
    sections: dict[str, list[tuple[Panel, str]]] = {"loss": [], "distributions": []}
    for panel in (*list(_loss_panels(study))[:MOST_PLOTTED], *_distribution_panels(study)):
        sections[panel.section].append((panel, base64.b64encode(panel.rendered("svg", SCREEN_DPI)).decode()))
    return render(
        "study.html",
        study=study,
        count=len({site.place for site in study.sites}),
        bands=", ".join(dict.fromkeys(map(band_text, study.sites))),
        simulated=any(source.get("simulated") for source in study.sources),
        tables=tables(study, with_standard=True),
        sections=sections,
        sites=site_rows(study),
        standard=standard,
        has_standard=any(standard_for(name, part) for name, part in study.conditions.items()),
        command=command,
    )


def _loss_panels(study: Study) -> Iterator[Panel]:
    for number, (name, whole) in enumerate(study.conditions.items()):
        for at, part in enumerate(whole.by_frequency):
            caption = f"{name}, {band_text(part.sites[0])}: {part.count} sites."
            if part.floating and part.line is part.floating:
                caption += " The shaded band is one standard deviation of the shadowing about the floating intercept."
            if part.below_noise:
                caption += " Each open triangle is a site under the noise, drawn at its limit; its loss is greater."
            draw = partial(plot_condition, condition=part, office=standard_for(name, part))
            yield Panel("loss", f"loss-{number}-{at}", caption, draw, INCHES)


def _with_shadowing(condition: Condition) -> dict[str, Distribution]:
    """The residuals of a censored fit lack their weakest values, so they would not follow the fitted distribution."""
    if not condition.line or condition.below_noise:
        return condition.spreads
    residuals_db = normal_values(condition.sites, condition.line)[SHADOWING]
    return condition.spreads | {SHADOWING: Distribution(QUANTITIES[SHADOWING], residuals_db)}


def _distribution_panels(study: Study) -> Iterator[Panel]:
    found = {name: _with_shadowing(part) for name, part in study.conditions.items()}
    offices = {name: office for name, part in study.conditions.items() if (office := standard_for(name, part))}
    for metric in (*METRICS, SHADOWING):
        about, spreads = QUANTITIES[metric], {name: of.get(metric) for name, of in found.items()}
        if any(spreads.values()):
            standards = {name: office.spreads[metric] for name, office in offices.items() if metric in office.spreads}
            caption = f"{about.label} at each site, and the fitted {'log-' * about.is_log_normal}normal distribution."
            if metric == SHADOWING:
                caption += " Positive is more power."
                caption += " Conditions with sites under the noise are left out." * (None in spreads.values())
            draw = partial(plot_distributions, spreads=spreads, standards=standards)
            yield Panel("distributions", about.short, caption, draw, INCHES)
