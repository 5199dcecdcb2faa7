"""A study's results as tables. Each condition has three columns: the value, and the ends of its 95 % interval."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import combinations

from analysis.core.table import Cell, Table
from analysis.diagnostics import marks
from analysis.models.sites import indoor_office as standard
from analysis.models.sites.indoor_office import IndoorOffice, indoor_office
from analysis.sites.distributions import METRICS, QUANTITIES
from analysis.sites.path_loss import PathLoss, several_frequencies
from analysis.sites.site import Site
from analysis.sites.study import Condition, Study
from analysis.statistics.intervals import Interval

EMPTY, FREE_SPACE = Cell("", None), Cell("free space", None)
Estimate = tuple[Cell, Cell, Cell]  # a value, and the low and the high end of its interval
Column = dict[str, Estimate]  # by the row's label
Marks = Mapping[str, str]  # by a result's path
OfCondition = Callable[[Condition, Marks], Column]
OWN_LABELS = {"decay_ns": "Tail decay time", "k_factor_db": "First-path K-factor"}  # where sweeps were measured
FIT_ROWS = {
    "loss_at_1m_db": ("loss at 1 m (dB)", ".1f"),
    "exponent": ("exponent", ".2f"),
    "frequency_exponent": ("frequency exponent", ".2f"),
    "shadowing_db": ("shadowing (dB)", ".2f"),
}


def standard_for(name: str, condition: Condition) -> IndoorOffice | None:
    """At the condition's frequency, if it has just one."""
    return None if several_frequencies(condition.sites) else indoor_office(name, condition.sites[0].frequency_hz)


def study_tables(study: Study, with_standard: bool = False) -> dict[str, Table]:
    """Those that have a row, by a short name. `with_standard` adds a column for TR 38.901, where that is valid."""

    def table(title: str, own: OfCondition, of_standard: Callable[[IndoorOffice], Column]) -> Table:
        columns = {name: own(part, study.marks(name)) for name, part in study.conditions.items()}
        labels = dict.fromkeys(label for column in sorted(columns.values(), key=len, reverse=True) for label in column)
        cells = {title: list(labels)}
        for name, column in columns.items():
            for at, heading in enumerate((name, f"{name} low", f"{name} high")):
                cells[heading] = [column.get(label, (EMPTY,) * 3)[at] for label in labels]
        for name, part in study.conditions.items():
            office = standard_for(name, part) if with_standard else None
            if office and labels.keys() & (column := of_standard(office)).keys():
                cells[f"{standard.NAME} {name}"] = [column.get(label, (EMPTY,))[0] for label in labels]
        cells[title] = [_defined(label, study) for label in labels]
        return Table(title, list(zip(*cells.values(), strict=True)), list(cells), left=1)

    found = {
        "path-loss": table("Path loss", _path_loss, _standard_path_loss),
        "bands": table("By band", _bands, lambda office: {}),
        "spreads": table("Across sites", _spreads, _standard_spreads),
        "correlations": table("Correlation", _correlations, _standard_correlations),
    }
    return {name: one for name, one in found.items() if one.rows}


def _defined(label: str, study: Study) -> str:
    """With the names of the definitions, if all sites were measured by them. A table's K may be any K."""
    for name, own in OWN_LABELS.items():
        if all(len(part.keys_of(name)) > 1 for part in study.conditions.values()):
            label = label.replace(METRICS[name].label, own)
    return label


def _number(value: float | None, form: str = ".1f", unknown: str = "", mark: str = "") -> Cell:
    if value is None or not math.isfinite(value):
        return Cell(unknown, None)
    text = f"{value:z{form}}"
    return Cell(text + mark, value, f"${text}${mark}")


def _estimate(value: float, ends: Interval | None = None, form: str = ".2f", mark: str = "") -> Estimate:
    low, high = (_number(end, form, "open") for end in ends) if ends and math.isfinite(value) else (EMPTY, EMPTY)
    return _number(value, form, "unknown", mark), low, high


def _of_fit(title: str, fit: PathLoss | None, marked: Marks) -> Iterator[tuple[str, Estimate]]:
    path = "parameters." if fit and "loss_at_1m_db" in fit.intervals else "close_in.parameters."
    for name, (label, form) in FIT_ROWS.items():
        if fit and name in fit.parameters:
            cells = _estimate(fit.parameters[name], fit.intervals.get(name), form, marked.get(path + name, ""))
            if name == "loss_at_1m_db" and "frequency_exponent" in fit.parameters:
                label = f"loss at 1 m and {fit.frequency_hz / 1e9:.3g} GHz (dB)"
            yield f"{title}: {label}", cells if name in fit.intervals else (cells[0], FREE_SPACE, EMPTY)


def _distances(nearest_m: float, farthest_m: float) -> Column:
    return {"Nearest (m)": _estimate(nearest_m, form=".4g"), "Farthest (m)": _estimate(farthest_m, form=".4g")}


def _path_loss(condition: Condition, marked: Marks) -> Column:
    return {
        "Sites": _estimate(condition.count, form=".0f"),
        "Sites under the noise": _estimate(condition.below_noise, form=".0f"),
        **_distances(*condition.distances_m),
        **dict(_of_fit("Close-in", condition.close_in, marked)),
        **dict(_of_fit("Floating intercept", condition.floating, marked)),
    }


def _standard_path_loss(office: IndoorOffice) -> Column:
    """Without a line of sight, the standard's line is that of longer distances; nearer, the loss is the greater."""
    title = "Close-in" if office.has_line_of_sight else "Floating intercept"
    at_1m_db = float(office.loss_db(100.0)) - 20 * office.exponent
    values = {"loss_at_1m_db": at_1m_db, "exponent": office.exponent, "shadowing_db": office.shadowing_db}
    rows = {
        f"{title}: {FIT_ROWS[name][0]}": _estimate(value, None, FIT_ROWS[name][1]) for name, value in values.items()
    }
    return rows | _distances(*standard.DISTANCES_M)


def band_text(site: Site) -> str:
    if site.band_hz:
        return f"{site.band_hz[0] / 1e9:.4g} to {site.band_hz[1] / 1e9:.4g} GHz"
    return f"{site.frequency_hz / 1e9:.4g} GHz" if math.isfinite(site.frequency_hz) else "frequency unknown"


def _bands(condition: Condition, marked: Marks) -> Column:
    column: Column = {}
    for band in condition.bands:
        title = band_text(band.sites[0])
        rows = dict(_of_fit(f"{title}, close-in", band.close_in, marked)) | dict(
            _of_fit(f"{title}, floating", band.floating, marked)
        )
        column |= {label: cells for label, cells in rows.items() if cells[1] is not FREE_SPACE}
        column |= {f"{title}, {label}": cell for label, cell in _spreads(band, marked).items()}
    return column | dict(_of_fit("Alpha-beta-gamma", condition.abg, marked))


def _spread_labels(name: str) -> tuple[str, str]:
    about = METRICS[name]
    if about.is_log_normal:
        return f"{about.label}: median ({about.unit})", f"{about.label}: deviation of lg"
    return f"{about.label}: mean ({about.unit})", f"{about.label}: deviation ({about.unit})"


def _spreads(condition: Condition, marked: Marks) -> Column:
    column: Column = {}
    for name, spread in condition.spreads.items():
        middle, std = spread.parameters.values()
        decimals = (max(2 - math.floor(spread.mean), 0), 2) if spread.quantity.is_log_normal else (1, 1)
        cells = map(
            _estimate,
            (middle, std),
            spread.intervals.values(),
            (f".{count}f" for count in decimals),
            [marked.get(f"spreads.{name}", "")] * 2,
        )
        column |= zip(_spread_labels(name), cells, strict=True)
    return column


def _standard_spreads(office: IndoorOffice) -> Column:
    column: Column = {}
    for name, (mean, std) in office.spreads.items():
        middle, form = (10**mean, ".2f") if METRICS[name].is_log_normal else (mean, ".1f")
        column |= zip(_spread_labels(name), (_estimate(middle, form=".1f"), _estimate(std, form=form)), strict=True)
    return column


def _by_pair(cells: Mapping[tuple[str, str], Estimate]) -> Column:
    pairs = (pair for pair in combinations(QUANTITIES, 2) if pair in cells)
    return {" / ".join(QUANTITIES[name].label for name in pair): cells[pair] for pair in pairs}


def _correlations(condition: Condition, marked: Marks) -> Column:
    """Each has the more severe mark of its two quantities; "!" sorts first."""

    def mark(pair: tuple[str, str]) -> str:
        found = (marked.get(f"spreads.{name}" if name in METRICS else f"parameters.{name}") for name in pair)
        return min(filter(None, found), default="")

    found = condition.correlations.items()
    return _by_pair({pair: _estimate(one.value, one.interval, mark=mark(pair)) for pair, one in found})


def _standard_correlations(office: IndoorOffice) -> Column:
    return _by_pair({pair: _estimate(value) for pair, value in office.correlations.items()})


def site_table(study: Study) -> Table:
    """A row for each site. Columns that are empty throughout are left out."""
    sites, several = study.sites, several_frequencies(study.sites)
    labels = {name: _defined(f"{about.label} ({about.unit})", study) for name, about in METRICS.items()}
    labels["threshold_db"] = "Spread's dynamic range (dB)"
    marked = [marks(site.warnings) for site in sites]

    def column(key: str, values: Iterable[float | None], form: str = ".1f") -> list[Cell]:
        return [_number(value, form, mark=own.get(key, "")) for value, own in zip(values, marked, strict=True)]

    texts = {
        "Site": [site.name for site in sites],
        "Condition": [site.condition for site in sites],
        "Band": [band_text(site) * several for site in sites],
    }
    numbers = {
        "Distance (m)": column("distance_m", (site.distance_m for site in sites), ".4g"),
        "Path loss (dB)": column("path_loss_db", (site.path_loss_db for site in sites)),
        "Loss over (dB)": column("path_loss_db", (site.loss_limit_db if site.below_noise else None for site in sites)),
    } | {label: column(name, (site.metrics.get(name) for site in sites)) for name, label in labels.items()}
    used = {heading: cells for heading, cells in (texts | numbers).items() if any(cells)}
    return Table("Sites", list(zip(*used.values(), strict=True)), list(used), left=len(used.keys() & texts))
