"""A study's report."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from analysis.core.errors import AnalysisError
from analysis.core.table import Cell, Table
from analysis.diagnostics import MARKS
from analysis.drawing.models import plot_model
from analysis.drawing.path_loss import plot_condition, plot_distributions, plot_study
from analysis.models.catalogue import find_generator
from analysis.models.model_file import Model
from analysis.models.sites import indoor_office as standard
from analysis.report.findings import Background
from analysis.report.html import Item, Page, Remark
from analysis.report.panel import COLUMN_INCHES, Panel
from analysis.report.sections import opening
from analysis.report.sections.models import parameter_labels, parameter_table
from analysis.report.study.tables import EMPTY, band_text, site_table, standard_for, study_tables
from analysis.report.tables import Estimate, Listing, between, estimate, number
from analysis.report.words import counted, listed
from analysis.sites.distributions import METRICS, QUANTITIES, SHADOWING, Distribution, normal_values
from analysis.sites.study import Condition, Study
from analysis.statistics.intervals import Interval

INCHES = (COLUMN_INCHES, 2.7)  # taller than other figures, for the three lines of the legend
MOST_PLOTTED = 12  # conditions and bands; the tables hold them all
LOSS, SPREADS, CLUSTERS, SITES = "Path loss", "Distributions across sites", "Clusters", "Sites"
CAPTIONS = {
    "path-loss": "Loss = loss at 1 m + 10 · exponent · lg(d / 1 m) + Gaussian shadowing. "
    "The close-in model fixes the loss at 1 m at that of free space. Both are maximum-likelihood fits, in which a site "
    "under the noise is censored at its limit. Without such sites, the shadowing is the RMS residual.",
    "bands": "Each band is fitted separately. The alpha-beta-gamma model fits them together, with a further term in "
    "lg(f / 1 GHz). A site's bands are not independent, so its intervals come from leaving out whole sites.",
    "spreads": "Of the sites above the noise. A median is 10 to the mean of the logarithms.",
    "correlations": "Pearson's coefficient between the logarithms of the spreads, K in dB and the shadowing. Positive "
    f"shadowing is more power, as in {standard.NAME}. Where an interval holds zero, these sites do not establish a "
    "correlation.",
}
OF_SWEEPS = (
    " Delay spreads are those of each site's mean power delay profile. K is the power of the first path over all the "
    "rest. It cannot fall under about one over the product of bandwidth and decay time, the tail's own fraction in one "
    "delay cell; near that it is an upper bound, and follows the decay."
)


def study_report(
    study: Study, command: str = "", measurements: Sequence[str] = (), clusters: Model | None = None
) -> Page:
    """`command` makes it again, `measurements` tell how the recordings were made, and `clusters` is a fitted model."""
    sites = counted(len({site.place for site in study.sites}), "site")
    facts = {source["file"]: _identity(source) for source in study.sources}
    facts |= {"Analysed by": study.settings["software"]} if "software" in study.settings else {}
    simulated = any(source.get("simulated") for source in study.sources)
    about = Background(f"A study of {sites}", simulated=simulated, command=command, facts=facts)
    distances_m = [site.distance_m for site in study.sites]
    summary = f"{sites} at {min(distances_m):.3g} to {max(distances_m):.3g} m"
    summary += f" ({listed([f'{part.count} {name}' for name, part in study.conditions.items()])})" * (
        len(study.conditions) > 1
    )
    summary += f"; {', '.join(dict.fromkeys(map(band_text, study.sites)))}"
    caption = "Path loss against distance, with each condition's fit over its own distances."
    lines = sum(len(part.by_frequency) for part in study.conditions.values())
    inches = COLUMN_INCHES, INCHES[1] + 0.15 * max(lines - 2, 0)
    picture = Panel(LOSS, "study", caption, partial(plot_study, study=study), inches)
    items = [*_items(study), *(_clusters(study, clusters) if clusters else ())]
    items += [Remark(SITES, warnings=study.site_warnings), Listing(SITES, "sites", _marked(site_table(study)))]
    methods = _methods(study, summary, measurements)
    return Page(about, f"{summary}.", picture, _quoted(study), study.general_warnings, methods, items)


def _identity(source: Mapping[str, Any]) -> str:
    of_recording = ", {status}; {id}, sweeps {sweeps_digest}".format(**source) if "id" in source else ""
    return f"{source.get('origin', 'sweeps in memory')}{of_recording}"


def _methods(study: Study, summary: str, measurements: Sequence[str]) -> str:
    tables = [source["file"] for source in study.sources if source.get("origin") == "table"]
    ranges_db = [site.metrics["threshold_db"] for site in study.sites if site.metrics.get("threshold_db", 0) > 0]
    lost = sum(part.below_noise for part in study.conditions.values())
    sentences = [
        f"The study has {summary}.",
        *dict.fromkeys(measurements),
        f"The sites' values were read from {listed(tables)}." * bool(tables),
        opening.profile_settings(study.settings) if "threshold_db" in study.settings else "",
        f"The sites' delay spreads have a dynamic range of {min(ranges_db, default=0):.0f} dB or more."
        * bool(ranges_db),
        "Path loss was fitted by maximum likelihood"
        + (f", with {counted(lost, 'site')} under the noise censored at the limit of measurement." if lost else "."),
        "Intervals are at 95 %, and take the sites as independent.",
        opening.software(study.settings.get("software", "uwb-sounder"), list(study.sources)),
    ]
    return " ".join(filter(None, sentences))


def _quoted(study: Study) -> Listing:
    """Of the line in the picture, and the middle of each distribution."""
    columns: list[dict[str, Cell]] = []
    for name, part in study.conditions.items():
        marked, column = study.marks(name), dict[str, Cell]()
        if fit := part.line:
            path, model = ("parameters.", "") if fit is part.floating else ("close_in.parameters.", ", close-in")
            for key, label in (
                ("exponent", "Exponent{}"),
                ("loss_at_1m_db", "Loss at 1 m{} (dB)"),
                (SHADOWING, "Shadowing{} (dB)"),
            ):
                value = estimate(key, fit.parameters[key], fit.intervals.get(key), marked.get(path + key, ""))
                column[label.format(model)] = value
        for key, spread in part.spreads.items():
            about, (middle, _), (ends, _) = METRICS[key], spread.parameters.values(), spread.intervals.values()
            label = f"{about.label}, {'median' if about.is_log_normal else 'mean'} ({about.unit})"
            column[label] = estimate(key, middle, ends, marked.get(f"spreads.{key}", ""))
        columns.append({"Sites": number(part.count, ".0f")} | column)
    labels = dict.fromkeys(label for column in sorted(columns, key=len, reverse=True) for label in column)
    rows = [(label, *(column.get(label, EMPTY) for column in columns)) for label in labels]
    caption = "With 95 % intervals, which take the sites as independent. The path loss has a floating intercept."
    caption += " The decay is the diffuse tail's, and K the first path over the rest." * (
        "threshold_db" in study.settings
    )
    return Listing("", "quoted", Table("To quote", rows, ("Quantity", *study.conditions), left=1), caption)


def _items(study: Study) -> Iterator[Item]:
    yield Remark(LOSS, _validity(study))
    yield from list(_loss_panels(study))[:MOST_PLOTTED]
    yield from _distribution_panels(study)
    for name, table in study_tables(study, with_standard=True).items():
        caption = CAPTIONS.get(name, "") + OF_SWEEPS * (name == "spreads" and "threshold_db" in study.settings)
        section = LOSS if name in ("path-loss", "bands") else SPREADS
        yield Listing(section, name, _with_intervals_beside(table, len(study.conditions)), caption)


def _validity(study: Study) -> str:
    if not any(standard_for(name, part) for name, part in study.conditions.items()):
        return (
            f"3GPP {standard.NAME} is not shown. It needs the conditions los or nlos at one frequency, and is valid "
            f"only for {standard.VALIDITY}."
        )
    return (
        f"{standard.NAME} is 3GPP's indoor-office model at this study's frequency, with its values as the simulators "
        f"Sionna and QuaDRiGa hold them. It is valid only for {standard.VALIDITY}, and is drawn only there. Below "
        "6 GHz its spreads are those at 6 GHz. Without a line of sight, its loss is never less than with one. It is a "
        "yardstick: its spreads were taken with other bandwidths, antennas and thresholds."
    )


def _with_intervals_beside(table: Table, conditions: int) -> Table:
    """Each condition's three columns as one."""

    def joined(value: Cell, low: Cell, high: Cell) -> Cell:
        if not high:  # no interval, or a word on why there is none
            return _as_estimate(value, Cell(f"({low})") if low else None)
        ends = [end if end.value is not None else "" for end in (low, high)]
        return _as_estimate(value, between(*ends), (low.value, high.value))

    firsts, rest = range(1, 1 + 3 * conditions, 3), slice(1 + 3 * conditions, None)
    rows = [(row[0], *(joined(*row[at : at + 3]) for at in firsts), *row[rest]) for row in table.rows]
    return replace(table, rows=rows, header=("Quantity", *(table.header[at] for at in firsts), *table.header[rest]))


def _as_estimate(cell: Cell, beside: Cell | None = None, ends: Interval | None = None) -> Cell:
    mark = cell[-1:] if cell[-1:] in MARKS.values() else ""
    value = Cell(cell.removesuffix(mark), cell.value, cell.latex.removesuffix(mark))
    return Estimate.of(value, beside, ends, mark) if mark or beside else cell


def _marked(table: Table) -> Table:
    labels = table.left or 0
    return replace(table, rows=[(*row[:labels], *map(_as_estimate, row[labels:])) for row in table.rows])


def _clusters(study: Study, model: Model) -> Iterator[Item]:
    file, digest = model.source.get("file", "sweeps in memory"), model.source.get("sweeps_digest")
    is_ours = digest is not None and digest in [source.get("sweeps_digest") for source in study.sources]
    yield Remark(
        CLUSTERS,
        f"Fitted to {file}{', which is not among the inputs of this study' * (not is_ours)}.",
        model.warnings,
        parameter_labels(model),
    )
    caption = "With 95 % intervals. The fit simulates campaigns through the measurement's own band, window and noise."
    yield Listing(CLUSTERS, "clusters", parameter_table(model, "Saleh-Valenzuela model: parameters"), caption)
    with suppress(AnalysisError):  # its warnings say why it cannot generate
        find_generator(model)
        yield Panel(
            CLUSTERS, "cluster-profile", "The mean profile of the model's channels.", partial(plot_model, model=model)
        )


def _loss_panels(study: Study) -> Iterator[Panel]:
    for index, (name, whole) in enumerate(study.conditions.items()):
        for at, part in enumerate(whole.by_frequency):
            caption = f"{name}, {band_text(part.sites[0])}: {part.count} sites."
            if part.floating and part.line is part.floating:
                caption += " The shaded band is one standard deviation of the shadowing about the floating intercept."
            if part.below_noise:
                caption += " Each open triangle is a site under the noise, drawn at its limit; its loss is greater."
            draw = partial(plot_condition, condition=part, office=standard_for(name, part))
            yield Panel(LOSS, f"loss-{index}-{at}", caption, draw, INCHES)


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
            yield Panel(SPREADS, about.short, caption, draw, INCHES)
