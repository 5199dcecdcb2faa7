"""A table of links, with a row for each site: from another rig, from a paper, or from `study --csv`."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from acquire.errors import ImportProblem, SounderError
from acquire.importing.containers import cells
from acquire.importing.containers.listing import Listing, read_listing
from acquire.recording.calibrated import Processing
from acquire.recording.selecting import selected_rows
from acquire.studying.columns import quantity_named, require_distinct, values_of
from analysis.core.coordinates import as_texts
from analysis.core.errors import AnalysisError
from analysis.core.vocabulary import as_label, coordinate_named, own_coordinate
from analysis.diagnostics.catalogue import sites as entries
from analysis.sites.antenna_gain import AntennaGain, as_antenna_gain
from analysis.sites.distributions import OWN_KEYS
from analysis.sites.site import Site

Frequency = float | tuple[float, float]
USED_BY_TABLES = ("band_hz", "antenna_gain", "select")
EXAMPLE = "site,condition,distance_m,frequency_ghz,path_loss_db"
COORDINATES = ("site", "condition", "distance_m")
LOSSES = {"path_loss_db": 1, "path_gain_db": -1}  # with the sign that makes each a loss
BAND = ("frequency_hz", "band_start_hz", "band_stop_hz", "bandwidth_hz")
WRITTEN = ("frequency_decay_exponent", *OWN_KEYS.values())  # by `--csv`, and only carried along
SUMMARY_ROWS = ("total", "sum", "mean", "average", "median")
OTHER_CONDITION = {"los": "nlos", "nlos": "los"}  # a column of such a name may hold yes or no
YES, NO = ("1", "1.0", "true", "yes", "y"), ("0", "0.0", "false", "no", "n")
GREATEST_LOSS_DB = 300.0  # no rig measures nearly as much, so this is a placeholder such as 999
AGREEMENT_DB = 0.1  # between a loss and a gain that were rounded separately


def read_site_table(path: Path, notes: list[str]) -> list[Site]:
    """`notes` hears of columns that are not used. A row inside the band of another row of its site is a sub-band."""
    listing = read_listing(path, _rating, EXAMPLE)
    meanings = [_meaning(name) for name in listing.names]
    require_distinct(listing, meanings)
    if "distance_m" not in meanings or not LOSSES.keys() & set(meanings):
        lacking = "distance_m" if "distance_m" not in meanings else "path_loss_db or path_gain_db"
        raise ImportProblem(f"{path} has no column {lacking}; its columns are {', '.join(listing.names)}")
    columns, unused = {}, []
    for at, (name, meaning) in enumerate(zip(listing.names, meanings, strict=True)):
        if meaning:
            columns[meaning] = _column(listing, at)
        elif any(listing.text(at)):
            unused += [name or f"number {at + 1}"] * (name not in WRITTEN)
            columns |= _carried_along(listing, at)
    if unused:
        notes.append(entries.UNUSED_COLUMNS(file=path.name, s="s" * (len(unused) > 1), names=", ".join(unused)))
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    stated = listing.text(next(at for at, meaning in enumerate(meanings) if meaning in LOSSES))  # such as "nan"
    sites, earlier = [], Counter[object]()
    for at, row in enumerate(rows):
        if stated[at] and all(math.isnan(row.get(key, math.nan)) for key in (*LOSSES, "loss_limit_db")):
            notes.append(
                entries.FAILED_ROW(file=f"{path.name}, line {listing.lines[at]}", site=_name(row), text=stated[at])
            )
            continue
        site = _site(listing, at, row)
        if not (row.get("site") or row.get("name")):  # the k-th row at a distance is then one site in every band
            earlier[key := (site.place, str(site.frequency_hz))] += 1
            site = replace(site, name=site.name + f" ({earlier[key]})" * (earlier[key] > 1))
        sites.append(site)
    if not sites:
        raise ImportProblem(f"no row of {path} has a path loss")
    return _with_sub_bands_nested(sites)


def _meaning(name: str) -> str | None:
    if (coordinate := coordinate_named(name)) and coordinate.name in COORDINATES:
        return coordinate.name
    if own_coordinate(name).name in ("name", "link", "location"):
        return "name"
    if own_coordinate(name).name.removeprefix("is_") in OTHER_CONDITION:
        return "condition"
    found = quantity_named(name)
    return found.name if found and found.name != "gain_db" else None  # a plain gain may be the antennas'


def _rating(names: list[str]) -> int:
    """Of a line as the header. One known name alone could be a title."""
    return max(len(set(map(_meaning, names)) - {None}) - 1, 0)


def _column(listing: Listing, at: int) -> list[Any]:
    header = listing.names[at]
    coordinate = coordinate_named(header)
    if coordinate and coordinate.kind == "length":
        if not coordinate.unit and not any(listing.numbers(at)[1]):
            raise ImportProblem(f"{listing.path}: the column {header} has no unit; name it as in distance_m")
        return list(listing.converted(at, coordinate).tolist())
    if not coordinate and (quantity := quantity_named(header)):
        return list(values_of(listing, at, quantity).tolist())
    labels = [as_label(text) for text in listing.text(at)]
    if (asked := own_coordinate(header).name.removeprefix("is_")) in OTHER_CONDITION:
        answers = dict.fromkeys(YES, asked) | dict.fromkeys(NO, OTHER_CONDITION[asked])
        return [answers.get(label.lower(), label) for label in labels]
    return labels


def _carried_along(listing: Listing, at: int) -> dict[str, list[float]]:
    """Any other column of plain numbers stays with its sites, as a metric."""
    if not listing.names[at] or not all(cells.looks_numeric(text) for text in listing.text(at) if text):
        return {}
    try:
        return {own_coordinate(listing.names[at]).name: listing.numbers(at)[0].tolist()}
    except ImportProblem:  # a date, say
        return {}


def _name(row: dict[str, Any]) -> str:
    return row.get("site") or row.get("name") or f"at {row['distance_m']:g} m"


def _site(listing: Listing, at: int, row: dict[str, Any]) -> Site:
    name = _name(row)
    if name.lower().rstrip(":s") in SUMMARY_ROWS:
        raise listing.problem(at, f"{name} seems to sum up the other rows; delete it, or rename it if it is a site")
    losses_db = [sign * row[key] for key, sign in LOSSES.items() if not math.isnan(row.get(key, math.nan))]
    if losses_db and np.ptp(losses_db) > AGREEMENT_DB:
        raise listing.problem(at, "the gain is not the negative of the loss; rename the column that is not meant")
    if losses_db and abs(losses_db[0]) > GREATEST_LOSS_DB:
        raise listing.problem(at, "this loss cannot have been measured; under the noise, leave it empty beside a limit")
    used = {*COORDINATES, *LOSSES, *BAND, "name", "loss_limit_db"}
    metrics = {key: value for key, value in row.items() if key not in used}
    if negative := [
        key for key in ("rms_delay_spread_ns", "decay_ns", "azimuth_spread_deg") if metrics.get(key, 0) < 0
    ]:
        raise listing.problem(at, f"{negative[0]} is negative; give the value itself, and not its logarithm")
    frequency_hz, start_hz, stop_hz, width_hz = (row.get(key, math.nan) for key in BAND)
    if math.isnan(start_hz):
        start_hz, stop_hz = frequency_hz - width_hz / 2, frequency_hz + width_hz / 2
    if start_hz < 0 or start_hz >= stop_hz:
        raise listing.problem(at, "the band must start at 0 Hz or above, and below its stop")
    if math.isnan(frequency_hz) and start_hz > 0:
        frequency_hz = math.sqrt(start_hz * stop_hz)
    try:
        return Site(
            name,
            row["distance_m"],
            losses_db[0] if losses_db else math.nan,
            row.get("condition", ""),
            row.get("loss_limit_db", math.nan),
            frequency_hz,
            (start_hz, stop_hz) if start_hz < stop_hz else None,
            metrics,
            file=listing.path.name,
        )
    except AnalysisError as error:
        raise listing.problem(at, str(error)) from None


def _with_sub_bands_nested(rows: list[Site]) -> list[Site]:
    def contains(whole: Site, part: Site) -> bool:
        if not (whole.band_hz and part.band_hz) or whole.band_hz == part.band_hz:
            return False
        return whole.band_hz[0] <= part.band_hz[0] and part.band_hz[1] <= whole.band_hz[1]

    at_place = defaultdict(list)
    for row in rows:
        at_place[row.place].append(row)
    return [
        replace(row, sub_bands=tuple(part for part in at_place[row.place] if contains(row, part)))
        for row in rows
        if not any(contains(whole, row) for whole in at_place[row.place])
    ]


def processed(sites: list[Site], path: Path, processing: Processing, frequency_hz: Frequency | None) -> list[Site]:
    """The rows that `--select` and `--band` choose, with `--frequency` filled in and `--antenna-gain` added."""
    sites = [_at_frequency(site, frequency_hz) for site in sites]
    if processing.select:
        rows = [site.row() for site in sites]
        arrays = {name: np.array([row[name] for row in rows]) for name in ("site", "condition", "distance_m")}
        arrays |= {name: np.array([site.metrics[name] for site in sites]) for name in sites[0].metrics}
        sites = list(compress(sites, selected_rows(arrays, as_texts(processing.select), path)))
    if processing.band_hz:
        sites = [row for site in sites for row in _inside(site, processing.band_hz)]
        if not sites:
            raise SounderError(f"no row of {path} has its frequency, and its whole band, within --band")
    if processing.antenna_gain is not None:
        sites = [_without_gain(site, as_antenna_gain(processing.antenna_gain)) for site in sites]
    return sites


def _at_frequency(site: Site, given_hz: Frequency | None) -> Site:
    """What the row itself states stays, and must agree."""
    if given_hz is None:
        return site
    start_hz, stop_hz = given_hz if isinstance(given_hz, tuple) else (given_hz, given_hz)
    if math.isnan(site.frequency_hz):
        site = replace(site, frequency_hz=math.sqrt(start_hz * stop_hz))
    elif not start_hz * (1 - 1e-9) <= site.frequency_hz <= stop_hz * (1 + 1e-9):
        raise SounderError(f"--frequency contradicts the {site.frequency_hz / 1e9:g} GHz of {site.name} in {site.file}")
    return replace(site, band_hz=(start_hz, stop_hz)) if start_hz < stop_hz and not site.band_hz else site


def _inside(site: Site, band_hz: tuple[float, float]) -> list[Site]:
    """The site if its band lies within `band_hz`, or else those of its sub-bands that do."""
    start_hz, stop_hz = site.band_hz or (site.frequency_hz, site.frequency_hz)
    if band_hz[0] * (1 - 1e-9) <= start_hz and stop_hz <= band_hz[1] * (1 + 1e-9):
        return [site]
    return [row for part in site.sub_bands for row in _inside(part, band_hz)]


def _without_gain(site: Site, gain: AntennaGain) -> Site:
    if gain.frequency_hz and math.isnan(site.frequency_hz):
        raise SounderError(f"a table of antenna gains needs the frequency of {site.file}; give --frequency")
    gain_db = float(gain.at(site.frequency_hz))
    return replace(
        site,
        path_loss_db=site.path_loss_db + gain_db,
        loss_limit_db=site.loss_limit_db + gain_db,
        sub_bands=tuple(_without_gain(part, gain) for part in site.sub_bands),
    )


def table_columns(sites: Iterable[Site]) -> dict[str, list[Any]]:
    """The table that `read_site_table` reads back. A site's sub-bands follow it, and unknown values are empty."""
    rows = [part.row() for site in sites for part in (site, *site.sub_bands)]
    columns = {name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}
    texts = {name: list(map(str, columns[name])) for name in ("site", "condition")}
    always = (*EXAMPLE.split(","), "loss_limit_db")
    kept = {name: values for name, values in columns.items() if name in always or values.count(None) < len(values)}
    return kept | texts
