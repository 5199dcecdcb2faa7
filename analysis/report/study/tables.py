"""A study's results as rows of text, with a column for each condition and, on request, for TR 38.901's."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

from analysis.models.sites import indoor_office as standard
from analysis.models.sites.indoor_office import IndoorOffice, indoor_office
from analysis.sites.distributions import METRICS, QUANTITIES
from analysis.sites.path_loss import PathLoss, several_frequencies
from analysis.sites.site import Site
from analysis.sites.study import Condition, Study
from analysis.statistics.intervals import Interval


@dataclass(frozen=True)
class Cell:
    """A value, and under it its 95 % interval or another note."""

    value: str = ""
    note: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[tuple[str, list[Cell]]]


Column = dict[str, Cell]  # by the row's label
FIT_ROWS = {
    "loss_at_1m_db": ("loss at 1 m (dB)", 1),
    "exponent": ("exponent", 2),
    "frequency_exponent": ("frequency exponent", 2),
    "shadowing_db": ("shadowing (dB)", 2),
}


def standard_for(name: str, condition: Condition) -> IndoorOffice | None:
    """At the condition's frequency, if it has just one."""
    return None if several_frequencies(condition.sites) else indoor_office(name, condition.sites[0].frequency_hz)


def tables(study: Study, with_standard: bool = False) -> dict[str, Table]:
    """Those that have a row, by a short name."""

    def table(title: str, own: Callable[[Condition], Column], of_standard: Callable[[IndoorOffice], Column]) -> Table:
        columns = {name: own(part) for name, part in study.conditions.items()}
        labels = dict.fromkeys(label for column in sorted(columns.values(), key=len, reverse=True) for label in column)
        for name, part in study.conditions.items():
            office = standard_for(name, part) if with_standard else None
            if office and labels.keys() & of_standard(office).keys():
                columns[f"{standard.NAME} {name}"] = of_standard(office)
        rows = [(label, [column.get(label, Cell()) for column in columns.values()]) for label in labels]
        return Table(title, list(columns), rows)

    found = {
        "path-loss": table("Path loss", _path_loss, _standard_path_loss),
        "bands": table("By band", _bands, lambda office: {}),
        "spreads": table("Across sites", _spreads, _standard_spreads),
        "correlations": table("Correlation", _correlations, _standard_correlations),
    }
    return {name: one for name, one in found.items() if one.rows}


def _cell(value: float, ends: Interval | None, decimals: int) -> Cell:
    if not math.isfinite(value):
        return Cell("unknown")
    known = [f"{end:z.{decimals}f}" for end in ends or () if end is not None]
    return Cell(f"{value:z.{decimals}f}", " to ".join(known) if len(known) == 2 else "no interval" if ends else "")


def _of_fit(title: str, fit: PathLoss | None) -> Iterator[tuple[str, Cell]]:
    for name, (label, decimals) in FIT_ROWS.items():
        if fit and name in fit.parameters:
            cell = _cell(fit.parameters[name], fit.intervals.get(name), decimals)
            if name == "loss_at_1m_db" and "frequency_exponent" in fit.parameters:
                label = f"loss at 1 m and {fit.frequency_hz / 1e9:.3g} GHz (dB)"
            yield f"{title}: {label}", cell if name in fit.intervals else Cell(cell.value, "free space")


def _path_loss(condition: Condition) -> Column:
    lost = f"{condition.below_noise} under the noise" if condition.below_noise else ""
    span = "{:.4g} to {:.4g}".format(*condition.distances_m) if math.isfinite(condition.distances_m[0]) else ""
    return {
        "Sites": Cell(str(condition.count), lost),
        "Distances (m)": Cell(span, "above the noise" * bool(lost and span)),
        **dict(_of_fit("Close-in", condition.close_in)),
        **dict(_of_fit("Floating intercept", condition.floating)),
    }


def _standard_path_loss(office: IndoorOffice) -> Column:
    """Without a line of sight, the standard's line is that of longer distances; nearer, the loss is the greater."""
    title = "Close-in" if office.has_line_of_sight else "Floating intercept"
    at_1m_db = float(office.loss_db(100.0)) - 20 * office.exponent
    values = {"loss_at_1m_db": at_1m_db, "exponent": office.exponent, "shadowing_db": office.shadowing_db}
    rows = {f"{title}: {FIT_ROWS[name][0]}": _cell(value, None, FIT_ROWS[name][1]) for name, value in values.items()}
    return rows | {"Distances (m)": Cell("{:g} to {:g}".format(*standard.DISTANCES_M), "valid range")}


def band_text(site: Site) -> str:
    if site.band_hz:
        return f"{site.band_hz[0] / 1e9:.4g} to {site.band_hz[1] / 1e9:.4g} GHz"
    return f"{site.frequency_hz / 1e9:.4g} GHz" if math.isfinite(site.frequency_hz) else "frequency unknown"


def _bands(condition: Condition) -> Column:
    column: Column = {}
    for band in condition.bands:
        title = band_text(band.sites[0])
        rows = dict(_of_fit(f"{title}, close-in", band.close_in)) | dict(_of_fit(f"{title}, floating", band.floating))
        column |= {label: cell for label, cell in rows.items() if cell.note != "free space"}
        column |= {f"{title}, {label}": cell for label, cell in _spreads(band).items()}
    return column | dict(_of_fit("Alpha-beta-gamma", condition.abg))


def _spread_labels(name: str) -> tuple[str, str]:
    about = METRICS[name]
    if about.is_log_normal:
        return f"{about.label}: median ({about.unit})", f"{about.label}: deviation of lg"
    return f"{about.label}: mean ({about.unit})", f"{about.label}: deviation ({about.unit})"


def _spreads(condition: Condition) -> Column:
    column: Column = {}
    for name, spread in condition.spreads.items():
        middle, std = spread.parameters.values()
        decimals = (max(2 - math.floor(spread.mean), 0), 2) if spread.quantity.is_log_normal else (1, 1)
        cells = map(_cell, (middle, std), spread.intervals.values(), decimals)
        column |= zip(_spread_labels(name), cells, strict=True)
    return column


def _standard_spreads(office: IndoorOffice) -> Column:
    column: Column = {}
    for name, (mean, std) in office.spreads.items():
        texts = (f"{10**mean:.1f}", f"{std:.2f}") if METRICS[name].is_log_normal else (f"{mean:.1f}", f"{std:.1f}")
        column |= zip(_spread_labels(name), map(Cell, texts), strict=True)
    return column


def _by_pair(cells: Mapping[tuple[str, str], Cell]) -> Column:
    pairs = (pair for pair in combinations(QUANTITIES, 2) if pair in cells)
    return {" / ".join(QUANTITIES[name].label for name in pair): cells[pair] for pair in pairs}


def _correlations(condition: Condition) -> Column:
    return _by_pair({pair: _cell(one.value, one.interval, 2) for pair, one in condition.correlations.items()})


def _standard_correlations(office: IndoorOffice) -> Column:
    return _by_pair({pair: _cell(value, None, 2) for pair, value in office.correlations.items()})


def site_rows(study: Study) -> list[list[str]]:
    """A header, and a row for each site. Columns that are empty throughout are left out."""

    def number(value: float, decimals: int = 1) -> str:
        return f"{value:z.{decimals}f}" if math.isfinite(value) else ""

    labels = {name: f"{about.label} ({about.unit})" for name, about in METRICS.items()}
    labels["threshold_db"] = "Spread's dynamic range (dB)"
    several = several_frequencies(study.sites)
    rows = [["Site", "Condition", "Band", "Distance (m)", "Path loss (dB)", *labels.values()]]
    for site in study.sites:
        loss = f"over {site.loss_limit_db:.1f}" if site.below_noise else number(site.path_loss_db)
        metrics = (number(site.metrics.get(name, math.nan)) for name in labels)
        rows.append([site.name, site.condition, band_text(site) * several, f"{site.distance_m:.4g}", loss, *metrics])
    used = [any(column[1:]) for column in zip(*rows, strict=True)]
    return [[cell for cell, is_used in zip(row, used, strict=True) if is_used] for row in rows]
